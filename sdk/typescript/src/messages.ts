/** Turns the plain values of a question into protobuf messages. */

import * as wire from "./generated/rightsd/v1/policy.js";
import { type About, type Circumstances, NO_RESOURCE } from "./types.js";
import {
  flag,
  id,
  invalid,
  isAbsent,
  isRecord,
  list,
  mapValues,
  names,
  optionalId,
  record,
  struct,
  text,
  time,
} from "./values.js";

/** Above the server's limit of 32 levels, so that the server is the one to name that limit. */
const QUERY_DEPTH = 40;

const PRINCIPAL = ["id", "roles", "contexts", "activeRole", "attributes"];
const ANCESTOR = ["id", "acl", "inherit", "contexts"];
const RESOURCE = [...ANCESTOR, "type", "parent", "owners", "view", "attributes", "ancestors"];
const ENTRY = ["role", "user", "allow", "deny", "give", "types", "scope", "targets", "sticky", "until"];
const QUERY = ["rights", "rightsSpec", "paths", "content", "rule", "all", "any", "none"];
const CHECK = ["query", "resource", "principal", "target", "env"];

/** An id stands for an object that has only that id. */
function described(value: unknown, path: string, known: readonly string[]): Record<string, unknown> {
  if (isRecord(value)) return record(value, path, known);
  if (["string", "number", "bigint"].includes(typeof value)) return { id: id(value, path) };
  throw invalid(path, "an id or an object", value);
}

export function principal(value: unknown): wire.Principal {
  const fields = described(value, "principal", PRINCIPAL);
  return wire.Principal.create({
    id: optionalId(fields.id, "principal.id"),
    roles: names(fields.roles, "principal.roles"),
    contexts: isAbsent(fields.contexts)
      ? undefined
      : mapValues(fields.contexts, "principal.contexts", (roles, path) => ({ roles: names(roles, path) })),
    activeRole: optionalId(fields.activeRole, "principal.activeRole"),
    attributes: struct(fields.attributes, "principal.attributes"),
  });
}

function entry(value: unknown, path: string): wire.DeepPartial<wire.BroughtEntry> {
  const fields = record(value, path, ENTRY);
  return {
    role: optionalId(fields.role, `${path}.role`),
    user: optionalId(fields.user, `${path}.user`),
    ...(isRecord(fields.allow)
      ? { allowSpec: struct(fields.allow, `${path}.allow`) }
      : { allow: names(fields.allow, `${path}.allow`) }),
    deny: names(fields.deny, `${path}.deny`),
    give: names(fields.give, `${path}.give`),
    types: names(fields.types, `${path}.types`),
    scope: names(fields.scope, `${path}.scope`),
    targets: names(fields.targets, `${path}.targets`),
    sticky: flag(fields.sticky, `${path}.sticky`),
    until: time(fields.until, `${path}.until`),
  };
}

function ancestor(value: unknown, path: string): wire.DeepPartial<wire.Ancestor> {
  const fields = record(value, path, ANCESTOR);
  return {
    id: optionalId(fields.id, `${path}.id`),
    acl: list(fields.acl, `${path}.acl`, entry),
    inherit: flag(fields.inherit, `${path}.inherit`),
    contexts: names(fields.contexts, `${path}.contexts`),
  };
}

/** `null` and `undefined` throw. A failed look-up gives them, and must not become a question about system rights. */
export function resource(value: unknown): wire.Resource | undefined {
  if (value === NO_RESOURCE) return undefined;
  const fields = described(value, "resource", RESOURCE);
  return wire.Resource.create({
    id: optionalId(fields.id, "resource.id"),
    type: optionalId(fields.type, "resource.type"),
    parent: optionalId(fields.parent, "resource.parent"),
    owners: names(fields.owners, "resource.owners"),
    contexts: names(fields.contexts, "resource.contexts"),
    view: optionalId(fields.view, "resource.view"),
    attributes: struct(fields.attributes, "resource.attributes"),
    acl: list(fields.acl, "resource.acl", entry),
    inherit: flag(fields.inherit, "resource.inherit"),
    ancestors: list(fields.ancestors, "resource.ancestors", ancestor),
  });
}

export function query(value: unknown, path = "query", depth = QUERY_DEPTH): wire.Query {
  if (typeof value === "string") return { rights: text(value, path) };
  if (!isRecord(value)) throw invalid(path, "a string or an object", value);
  if (depth === 0) throw new TypeError("the query is nested too deeply, or contains itself");
  const [only, second] = Object.entries(record(value, path, QUERY)).filter(([, operand]) => !isAbsent(operand));
  if (!only || second) throw new TypeError(`${path} must have exactly one of the keys ${QUERY.join(", ")}`);
  const [kind, operand] = only;
  const at = `${path}.${kind}`;
  switch (kind) {
    case "rightsSpec":
      return { rightsSpec: struct(operand, at) };
    case "all":
    case "any":
    case "none":
      return { [kind]: { of: list(operand, at, (item, itemPath) => query(item, itemPath, depth - 1)) } };
    default:
      return { [kind]: text(operand, at) };
  }
}

export function circumstances({ target, env }: Circumstances): Pick<wire.CheckItem, "target" | "env"> {
  return { target: optionalId(target, "target"), env: struct(env, "env") };
}

export function question(who: unknown, asked: unknown, given: Circumstances): Omit<wire.CheckItem, "resource"> {
  return { principal: principal(who), query: query(asked), ...circumstances(given) };
}

/** Reads the last arguments of a question. */
export function about<Options>(rest: About<Options>): [wire.Resource | undefined, Partial<Options>] {
  return rest.length === 0 ? [undefined, {}] : [resource(rest[0]), rest[1] ?? {}];
}

export function item(
  who: unknown,
  asked: unknown,
  on: wire.Resource | undefined,
  given: Circumstances,
): wire.CheckItem {
  const { target, env } = circumstances(given);
  return { principal: principal(who), query: query(asked), resource: on, target, env };
}

export function batch(who: unknown, checks: unknown): wire.CheckRequest {
  if (isAbsent(checks)) throw invalid("checks", "an array", checks);
  const convert = (value: unknown, path: string): wire.CheckItem => {
    const check = record(value, path, CHECK);
    try {
      return {
        principal: "principal" in check ? principal(check.principal) : undefined,
        query: query(check.query),
        resource: "resource" in check ? resource(check.resource) : undefined,
        ...circumstances(check),
      };
    } catch (error) {
      throw error instanceof TypeError ? new TypeError(`${path}: ${error.message}`) : error;
    }
  };
  return { principal: principal(who), checks: list(checks, "checks", convert) };
}
