import { Batcher, decideAll } from "./batcher.js";
import { type Call, Connection } from "./connection.js";
import { type Decision, toDecision } from "./decision.js";
import { DeniedError, present } from "./errors.js";
import * as lookup from "./generated/rightsd/v1/lookup.js";
import * as policy from "./generated/rightsd/v1/policy.js";
import * as messages from "./messages.js";
import type {
  AccessOptions,
  ClientOptions,
  Filter,
  FilterFacts,
  FilterOptions,
  FilterTree,
  FilterTreeOptions,
  KeepOptions,
  ListOptions,
  ObjectOptions,
} from "./options.js";
import { allPages, type Paged, pages, type Listing } from "./pages.js";
import { Explanation } from "./print.js";
import { activeTrace } from "./trace.js";
import type { About, CallOptions, Check, CheckOptions, Id, Principal, Query, Resource } from "./types.js";
import { flag, id, invalid, optionalId, record, struct, text } from "./values.js";

interface Method<Request, Response> {
  name: string;
  requestType: policy.MessageFns<Request>;
  responseType: policy.MessageFns<Response>;
}

const POLICY = policy.PolicyServiceDefinition;
const LOOKUP = lookup.LookupServiceDefinition;
const DIALECTS = new Map([
  ["postgres", lookup.Dialect.POSTGRES],
  ["sqlite", lookup.Dialect.SQLITE],
]);

// The keys that each kind of options may have.
const CLIENT = ["timeout", "trace", "tls", "token", "tokenFile", "channelOptions"];
const CALL = ["timeout", "signal"];
const CHECK = [...CALL, "target", "env"];
const LIST = [...CALL, "pageSize"];
const ACCESS = [...CHECK, "pageSize"];
const FILTER = [...CHECK, "table", "allowInexact"];

/** Node's timers overflow at 2^31 milliseconds. */
const LONGEST_TIMEOUT = 2 ** 31 - 1;

function milliseconds(timeout: unknown): number {
  if (typeof timeout === "number" && timeout >= 0 && timeout <= LONGEST_TIMEOUT) return timeout;
  throw invalid("timeout", `a number of milliseconds up to ${LONGEST_TIMEOUT}`, timeout);
}

function count(value: number | undefined, path: string): number {
  if (value === undefined || (Number.isInteger(value) && value > 0 && value < 2 ** 32)) return value ?? 0;
  throw invalid(path, "a positive integer", value);
}

/**
 * Asks a rightsd server. Make one client, and use it for the life of the process.
 *
 * A method rejects with a `TypeError` if its arguments are malformed, and with a `CallFailedError` if it gets no answer.
 */
export class Client {
  readonly #connection: Connection;
  readonly #batcher: Batcher;
  readonly #timeout: number;
  readonly #traces: boolean;

  /**
   * The client connects at its first call.
   *
   * @param server `HOST:PORT`, `https://HOST:PORT`, `unix:PATH`, or the `IP:PORT` of several replicas with commas
   * between them. The default is the variable `RIGHTSD_SERVER`, and failing that `127.0.0.1:50051`.
   */
  constructor(server?: string, options: ClientOptions = {}) {
    record(options, "options", CLIENT);
    this.#timeout = milliseconds(options.timeout ?? 5000);
    this.#traces = flag(options.trace, "trace") ?? true;
    const address = text(server ?? (process.env.RIGHTSD_SERVER || "127.0.0.1:50051"), "server");
    this.#connection = new Connection(address, options);
    this.#batcher = new Batcher(this.#connection);
  }

  /** Whether the principal passes the query. Always `await` it, since a promise is truthy. */
  async allowed(principal: Principal, query: Query, ...about: About<CheckOptions>): Promise<boolean> {
    return (await this.#check(principal, query, about)).allowed;
  }

  /** Rejects with a `DeniedError` unless the principal passes the query. */
  async require(principal: Principal, query: Query, ...about: About<CheckOptions>): Promise<void> {
    const decision = await this.#check(principal, query, about);
    if (!decision.allowed) throw new DeniedError(decision);
  }

  /** The decision with its reason. Enforce its `allowed` field, since the object itself is truthy. */
  async check(principal: Principal, query: Query, ...about: About<CheckOptions>): Promise<Decision> {
    return this.#check(principal, query, about);
  }

  /** Decides the checks in order, in one call. A batch that is over the server's limits is sent as several calls. */
  async checkMany(principal: Principal, checks: readonly Check[], options: CallOptions = {}): Promise<Decision[]> {
    return decideAll(this.#connection, messages.batch(principal, checks), this.#call(options, CALL));
  }

  /** The items on which the principal passes the query, in their order. */
  keepAllowed<T extends Resource>(
    principal: Principal,
    query: Query,
    items: Iterable<T>,
    options?: KeepOptions<T>,
  ): Promise<T[]>;
  keepAllowed<T>(
    principal: Principal,
    query: Query,
    items: Iterable<T>,
    options: KeepOptions<T> & Required<Pick<KeepOptions<T>, "resource">>,
  ): Promise<T[]>;
  async keepAllowed<T>(
    principal: Principal,
    query: Query,
    items: Iterable<T>,
    options: KeepOptions<T> = {},
  ): Promise<T[]> {
    const call = this.#call(options, [...CHECK, "resource"]);
    const { resource = (item: T): unknown => item, target, env } = options;
    const all = [...items];
    const checks = all.map((item) => ({ query, resource: resource(item), target, env }));
    const decisions = await decideAll(this.#connection, messages.batch(principal, checks), call);
    return all.filter((_, index) => decisions[index]?.allowed);
  }

  /** Decides as `check` does, and says why. Print the result to read it. */
  async explain(principal: Principal, query: Query, ...about: About<CheckOptions>): Promise<Explanation> {
    const [resource, options] = messages.about(about);
    const call = this.#call(options, CHECK);
    const checks = [messages.item(principal, query, resource, options)];
    const { explanations, revision } = await this.#ask(POLICY, POLICY.methods.explain, { checks }, call);
    const { decision, roles, trace } = present(explanations[0], "explanation");
    return new Explanation(toDecision(present(decision, "decision"), revision), roles, present(trace, "trace"));
  }

  /** The rows of a type that pass the query, as SQL text with values in the form that `pg` takes. */
  async filter(principal: Principal, query: Query, type: string, options: FilterOptions): Promise<Filter> {
    const call = this.#call(options, [...FILTER, "dialect", "firstParameter"]);
    const dialect = DIALECTS.get(options.dialect ?? "postgres");
    if (!dialect) throw new TypeError(`dialect must be one of ${[...DIALECTS.keys()].join(", ")}`);
    const sql = { dialect, firstParameter: count(options.firstParameter, "firstParameter") };
    const [facts, answer] = await this.#filter(principal, query, type, options, call, sql);
    return { text: `(${present(answer.sql || undefined, "SQL")})`, values: answer.parameters, ...facts };
  }

  /** The rows of a type that pass the query, as a tree to translate for a store that does not speak SQL. */
  async filterTree(
    principal: Principal,
    query: Query,
    type: string,
    options: FilterTreeOptions = {},
  ): Promise<FilterTree> {
    const [facts, answer] = await this.#filter(principal, query, type, options, this.#call(options, FILTER), {});
    return { tree: present(answer.tree, "tree"), ...facts };
  }

  /** The policy's objects on which the principal passes the query. */
  async listObjects(
    principal: Principal,
    query: Query,
    options: ObjectOptions = {},
  ): Promise<Listing<lookup.ListObjectsResponse>> {
    return allPages(this.#objects(principal, query, options));
  }

  /** Gives what `listObjects` does a page at a time. It throws `ABORTED` if the policy changes between two pages. */
  async *listObjectPages(
    principal: Principal,
    query: Query,
    options: ObjectOptions = {},
  ): AsyncGenerator<Listing<lookup.ListObjectsResponse>> {
    yield* pages(this.#objects(principal, query, options));
  }

  /** What the principal may do with a resource, or its system rights if there is no resource. */
  async listAccess(principal: Principal, ...about: About<AccessOptions>): Promise<Listing<lookup.ListAccessResponse>> {
    const [resource, options] = messages.about(about);
    const request = { principal: messages.principal(principal), resource, ...messages.circumstances(options) };
    return this.#list(LOOKUP.methods.listAccess, request, options, ACCESS);
  }

  /** The policy's roles and users that pass the query on a resource. */
  async listPrincipals(query: Query, ...about: About<AccessOptions>): Promise<Listing<lookup.ListPrincipalsResponse>> {
    const [resource, options] = messages.about(about);
    const request = { query: messages.query(query), resource, ...messages.circumstances(options) };
    return this.#list(LOOKUP.methods.listPrincipals, request, options, ACCESS);
  }

  /** The roles and users that hold a local role on a resource. `holdings` says which role, and why. */
  async holders(resource: Resource, options: AccessOptions = {}): Promise<Listing<lookup.ListPrincipalsResponse>> {
    const request = { byLocalRole: true, resource: messages.resource(resource), ...messages.circumstances(options) };
    return this.#list(LOOKUP.methods.listPrincipals, request, options, ACCESS);
  }

  /** The contexts and views in which the principal has a content permission for a type. */
  async contentFilter(
    principal: Principal,
    permission: string,
    type: string,
    options: ListOptions = {},
  ): Promise<Listing<lookup.GetContentFilterResponse>> {
    const request = { permission: text(permission, "permission"), type: text(type, "type") };
    return this.#list(
      LOOKUP.methods.getContentFilter,
      { ...request, principal: messages.principal(principal) },
      options,
    );
  }

  /** The rights that the policy declares, or those of one type. */
  async listRights(options: ListOptions & { type?: string } = {}): Promise<Listing<lookup.ListRightsResponse>> {
    return this.#list(LOOKUP.methods.listRights, { type: optionalId(options.type, "type") }, options, [
      ...LIST,
      "type",
    ]);
  }

  /** The roles that the policy defines. */
  async listRoles(options: ListOptions = {}): Promise<Listing<lookup.ListRolesResponse>> {
    return this.#list(LOOKUP.methods.listRoles, {}, options);
  }

  /** The nodes of the permission tree, depth-first. */
  async listPermissions(
    options: ListOptions & { search?: string; under?: string } = {},
  ): Promise<Listing<lookup.ListPermissionsResponse>> {
    const request = { search: optionalId(options.search, "search"), under: optionalId(options.under, "under") };
    return this.#list(LOOKUP.methods.listPermissions, request, options, [...LIST, "search", "under"]);
  }

  /** The tree of objects, depth-first. */
  async listObjectTree(
    options: ListOptions & { under?: Id; levels?: number } = {},
  ): Promise<Listing<lookup.ListObjectTreeResponse>> {
    const request = { under: optionalId(options.under, "under"), levels: count(options.levels, "levels") };
    return this.#list(LOOKUP.methods.listObjectTree, request, options, [...LIST, "under", "levels"]);
  }

  /** The entries in force on an object of the policy, and where each comes from. */
  async getAcl(object: Id, options: ListOptions = {}): Promise<Listing<lookup.GetAclResponse>> {
    return this.#list(LOOKUP.methods.getAcl, { object: id(object, "object") }, options);
  }

  /** The contexts that new content gets when its creator names none. */
  async resolveContexts(principal: Principal, resource: Resource, options: CallOptions = {}): Promise<string[]> {
    const request = { principal: messages.principal(principal), resource: messages.resource(resource) };
    return (await this.#ask(POLICY, POLICY.methods.resolveContexts, request, this.#call(options, CALL))).contexts;
  }

  /** The revision in force, and the outcome of the last reload. */
  async status(options: CallOptions = {}): Promise<policy.GetStatusResponse> {
    return this.#ask(POLICY, POLICY.methods.getStatus, {}, this.#call(options, CALL));
  }

  /** Lets the calls under way finish, and disconnects. An idle client does not keep the process alive in any case. */
  close(): Promise<void> {
    this.#batcher.flush();
    return this.#connection.close();
  }

  #call(options: CallOptions, known: readonly string[]): Call {
    record(options, "options", known);
    const { timeout, signal } = options;
    if (signal !== undefined && typeof signal?.throwIfAborted !== "function") {
      throw invalid("signal", "an AbortSignal", signal);
    }
    return { timeout: milliseconds(timeout ?? this.#timeout), signal, trace: this.#traces ? activeTrace() : undefined };
  }

  #check(principal: Principal, query: Query, about: About<CheckOptions>): Promise<Decision> {
    const [resource, options] = messages.about(about);
    const call = this.#call(options, CHECK);
    return this.#batcher.check(messages.item(principal, query, resource, options), call);
  }

  #ask<Request, Response>(
    service: { fullName: string },
    { name, requestType, responseType }: Method<Request, Response>,
    request: Partial<Request>,
    call: Call,
  ): Promise<Response> {
    const bytes = Buffer.from(requestType.encode(requestType.create(request as policy.DeepPartial<Request>)).finish());
    return this.#connection.call(`/${service.fullName}/${name}`, bytes, (answer) => responseType.decode(answer), call);
  }

  /** Returns a function that fetches the page with a token. */
  #pager<Request, Page>(
    method: Method<Request, Page>,
    request: Partial<Request>,
    options: ListOptions,
    known: readonly string[],
  ): (token: string) => Promise<Page> {
    const call = this.#call(options, known);
    const size = count(options.pageSize, "pageSize");
    return (token) => this.#ask(LOOKUP, method, { ...request, page: { size, token } }, call);
  }

  #list<Request, Page extends Paged>(
    method: Method<Request, Page>,
    request: Partial<Request>,
    options: ListOptions,
    known = LIST,
  ): Promise<Listing<Page>> {
    return allPages(this.#pager(method, request, options, known));
  }

  #objects(
    principal: Principal,
    query: Query,
    options: ObjectOptions,
  ): (token: string) => Promise<lookup.ListObjectsResponse> {
    const request = {
      ...messages.question(principal, query, options),
      type: optionalId(options.type, "type"),
      under: optionalId(options.under, "under"),
    };
    return this.#pager(LOOKUP.methods.listObjects, request, options, [...ACCESS, "type", "under"]);
  }

  async #filter(
    principal: Principal,
    query: Query,
    type: string,
    options: FilterTreeOptions,
    call: Call,
    sql: Partial<lookup.GetFilterRequest>,
  ): Promise<[FilterFacts, lookup.GetFilterResponse]> {
    const request = {
      ...messages.question(principal, query, options),
      ...sql,
      type: text(type, "type"),
      table: struct(options.table, "table"),
      allowInexact: flag(options.allowInexact, "allowInexact"),
    };
    const answer = await this.#ask(LOOKUP, LOOKUP.methods.getFilter, request, call);
    const { rows, exact, inexactParts, warnings, revision } = answer;
    return [{ rows, exact, inexactParts, warnings, revision }, answer];
  }
}
