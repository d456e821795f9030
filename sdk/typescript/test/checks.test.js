import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { inspect } from "node:util";

import { DeniedError, NO_RESOURCE, RightsdError } from "rightsd";

import { BINARY, EXAMPLE, serve, serveChanging, serveObserved } from "./support.js";

test("every kind of query gets its decision", async (t) => {
  const { client } = await serve(t, EXAMPLE);
  const upload = (bytes) => ({ rightsSpec: { upload_limit: { max_bytes: bytes } } });
  const article = (context) => ({ type: "article", contexts: [context] });
  const cases = [
    ["GRANTED", "wendy", "iupd+owner", "acrobat"],
    ["DENIED", "wendy", "iupd", "acrobat", { env: { freeze: true } }],
    ["DENIED", "carl", { rights: "idel" }, { id: "acrobat" }],
    ["GRANTED", "wendy", "use", "acrobat", { target: "wendy" }],
    ["NO_GRANT", "wendy", "use", "acrobat", { target: "carl" }],
    ["GRANTED", "wendy", upload(1024), "logo"],
    ["NO_GRANT", "wendy", upload(2n ** 40n), "logo"],
    ["GRANTED", "jamie", "system.config"],
    ["GRANTED", "jamie", "system.config", NO_RESOURCE, { timeout: 30_000 }],
    ["GRANTED", "jamie", { paths: "/businessObjects/shipment/read" }],
    ["GRANTED", "wendy", { content: "Update" }, article("sports")],
    ["NO_GRANT", "wendy", { content: "Update" }, article("news")],
    ["GRANTED", { contexts: { news: "editor" } }, { content: "Update" }, article("news")],
    ["GRANTED", {}, { content: "Read" }, { type: "article", view: "live" }],
    ["GRANTED", "wendy", { rule: "unpublish" }, "acrobat"],
    ["GRANTED", "wendy", { all: ["read", { any: ["manage", "view"] }, { none: ["manage"] }] }, "acrobat"],
    ["NO_GRANT", "wendy", { all: ["read", "manage"] }, "acrobat"],
    ["GRANTED", { id: 7, roles: new Set(["staff"]) }, "read", { type: "service", id: 1n, parent: "catalogue" }],
    ["NO_GRANT", { id: "jamie", activeRole: "staff" }, "manage", "acrobat"],
    ["UNKNOWN_RIGHT", "jamie", "reed", "acrobat"],
    ["UNKNOWN_OBJECT", "jamie", "read", "nothing"],
  ];
  const { revision } = await client.status();
  for (const [reason, ...question] of cases) {
    const decision = await client.check(...question);
    const allowed = reason === "GRANTED";
    assert.deepEqual({ ...decision, message: "" }, { allowed, reason, message: "", revision }, inspect(question));
    assert.equal(await client.allowed(...question), allowed);
  }
});

test("require rejects unless the check is allowed, and keeps the cause out of its message", async (t) => {
  const { client } = await serve(t, EXAMPLE);
  await client.require("wendy", "read", "acrobat");
  const error = await client.require("wendy", "reed", "acrobat").catch((error) => error);
  assert.ok(error instanceof DeniedError && error instanceof RightsdError);
  assert.equal(error.message, "DENY (UNKNOWN_RIGHT)");
  assert.match(error.decision.message, /reed/);
});

test("a resource brings its entries and ancestors", async (t) => {
  const { client } = await serve(t, {
    settings: { user_entries: true },
    rights: [{ name: "upload", parameters: [{ name: "bytes", type: "integer" }] }],
    types: { doc: { caller_acl: true, rights: ["upload"] } },
  });
  const allowed = (query, fields, options) =>
    client.allowed({ id: 7, roles: [12] }, query, { type: "doc", ...fields }, options);
  const folder = (entry) => ({ ancestors: [{ id: 3, acl: [{ user: 7, allow: "read", ...entry }] }] });
  assert.equal(await allowed("read", folder()), true);
  assert.equal(await allowed("read", { ...folder(), inherit: null, acl: null, parent: null }), true);
  assert.equal(await allowed("read", { ...folder(), inherit: false }), false);
  assert.equal(await allowed("read", { ...folder({ sticky: true }), inherit: false }), true);
  assert.equal(await allowed("read", { ancestors: [{ inherit: false }, ...folder().ancestors] }), false);
  assert.equal(await allowed("read", { ...folder(), acl: [{ role: 12, deny: "full_control" }] }), false);
  assert.equal(await allowed("read", folder({ scope: "owner" })), false);
  assert.equal(await allowed("read", { ...folder({ scope: "owner" }), owners: 7 }), true);
  const limited = folder({ allow: { upload: { bytes: 10 } } });
  assert.equal(await allowed({ rightsSpec: { upload: { bytes: 10 } } }, limited), true);
  assert.equal(await allowed({ rightsSpec: { upload: { bytes: 11 } } }, limited), false);
});

test("conditions see native values as they were when the check was made", async (t) => {
  const when = `resource.attributes.n == 0 && resource.attributes.big == 5 && resource.attributes.text == ""
    && resource.attributes.nothing == null && !has(resource.attributes.absent) && !resource.attributes.no
    && "é😀" in principal.attributes.tags && env.deep.list[1].x == 1.5
    && timestamp(env.at) == timestamp("2030-01-02T03:04:05Z")`;
  const { client } = await serve(t, { types: { doc: { acl: [{ role: "system:everyone", allow: ["read"], when }] } } });
  const attributes = { n: 0, big: 5n, text: "", nothing: null, absent: undefined, no: false };
  const env = { deep: { list: [null, { x: 1.5 }] }, at: new Date("2030-01-02T03:04:05Z") };
  const ask = () =>
    client.check({ attributes: { tags: new Set(["é😀"]) } }, "read", { type: "doc", attributes }, { env });
  const before = ask();
  attributes.n = 1;
  const decisions = await Promise.all([before, ask()]);
  assert.deepEqual(
    decisions.map(({ reason, message }) => reason + message),
    ["GRANTED", "NO_GRANT"],
  );
});

test("a malformed question names its fault, and is never sent", async (t) => {
  const { client, counts } = await serveObserved(t, EXAMPLE);
  const cycle = {};
  cycle.self = cycle;
  const loop = { all: [] };
  loop.all.push(loop);
  const withEnv = (env) => ["ann", "read", "acrobat", { env }];
  const cases = [
    [/principal must be an id or an object, but is undefined/, undefined, "read", "acrobat"],
    [/principal must be .* Promise/, Promise.resolve("ann"), "read", "acrobat"],
    [/principal has the unknown key "active_role"/, { active_role: "staff" }, "read"],
    [/principal.roles\[1\] must be/, { roles: ["staff", undefined] }, "read"],
    [/principal.contexts must be a plain object, but is of type Map/, { contexts: new Map() }, "read"],
    [/principal must be a string or a safe integer/, 2 ** 53, "read"],
    [/lone surrogate/, "ann\ud800", "read"],
    [/query must be a string or an object/, "ann", ["read"]],
    [/exactly one of the keys/, "ann", { rights: "read", rule: "unpublish" }],
    [/exactly one of the keys/, "ann", {}],
    [/nested too deeply/, "ann", loop],
    [/resource must be .* null/, "jamie", "system.config", null],
    [/resource must be .* undefined/, "jamie", "system.config", undefined],
    [/resource has the unknown key "owner"/, "ann", "read", { type: "service", owner: "ann" }],
    [/resource.inherit must be a boolean/, "ann", "read", { inherit: "false" }],
    [
      /resource.ancestors\[0\].acl\[0\] has the unknown key "when"/,
      "ann",
      "read",
      { ancestors: [{ acl: [{ when: "" }] }] },
    ],
    [/options has the unknown key "freeze"/, "ann", "read", "acrobat", { freeze: true }],
    [/timeout must be/, "ann", "read", "acrobat", { timeout: NaN }],
    [/signal must be/, "ann", "read", "acrobat", { signal: new AbortController() }],
    [/nested too deeply/, ...withEnv(cycle)],
    [/env.n must be a finite number/, ...withEnv({ n: NaN })],
    [/env.n is 2\^53 or more/, ...withEnv({ n: 2n ** 53n })],
    [/env.at is an invalid Date/, ...withEnv({ at: new Date("never") })],
    [/env.f must be/, ...withEnv({ f() {} })],
    [/env.list\[0\] must be/, ...withEnv({ list: [undefined] })],
    [/env.row must be a plain object, but is of type Row/, ...withEnv({ row: new (class Row {})() })],
    [/__proto__/, ...withEnv(JSON.parse('{"__proto__": {}}'))],
  ];
  for (const [message, ...question] of cases) {
    await assert.rejects(client.allowed(...question), { name: "TypeError", message });
  }
  await assert.rejects(client.checkMany("jamie", [{ query: "read" }, { query: "read", principal: undefined }]), {
    message: /^checks\[1\]: principal must be/,
  });
  await assert.rejects(client.keepAllowed("jamie", "system.config", [1], { resource() {} }), /resource must be/);
  assert.equal((await counts()).calls, 0);
});

test("a batch keeps its order, and is split at the server's limits", async (t) => {
  const { client, counts } = await serveObserved(t, EXAMPLE);
  const checks = [
    { query: "idel", resource: "acrobat" },
    { query: "idel", resource: "acrobat", principal: "carl" },
    { query: "reed", resource: "acrobat" },
    { query: "system.config" },
  ];
  const reasons = (await client.checkMany("jamie", checks)).map((decision) => decision.reason);
  assert.deepEqual(reasons, ["GRANTED", "DENIED", "UNKNOWN_RIGHT", "GRANTED"]);
  assert.deepEqual(await client.checkMany("jamie", []), []);

  const rows = Array.from({ length: 10_001 }, (_, number) => number);
  const resource = (number) => (number % 1000 ? "payroll" : "acrobat");
  const kept = await client.keepAllowed("wendy", "read", rows, { resource });
  assert.deepEqual(
    kept,
    rows.filter((number) => number % 1000 === 0),
  );
  const env = { text: "x".repeat(3 << 19) };
  assert.deepEqual(await client.keepAllowed("wendy", "read", ["logo", "payroll", "acrobat"], { env }), [
    "logo",
    "acrobat",
  ]);
  assert.deepEqual(await counts(), { calls: 1 + 2 + 2, checks: 4 + 10_001 + 3 });
});

test("an explanation prints as the command prints it", async (t) => {
  const { client, address } = await serve(t, EXAMPLE);
  const questions = [
    ["carl", "idel|reed;read", "acrobat"],
    ["wendy", "read", "payroll"],
    ["eve\n\x1b[2J", "read", "no\u202ething\n"],
  ];
  for (const [principal, rights, resource] of questions) {
    const flags = ["--server", address, "--principal", principal, "--rights", rights, "--resource", resource];
    const explanation = await client.explain(principal, rights, resource);
    assert.equal(`${explanation}\n`, spawnSync(BINARY, ["explain", ...flags], { encoding: "utf8" }).stdout);
    assert.equal(inspect(explanation), String(explanation));
  }
});

test("no decision is cached", async (t) => {
  const policy = (effect) => ({ types: { doc: { acl: [{ role: "system:everyone", [effect]: ["read"] }] } } });
  const { client, reload } = await serveChanging(t, policy("allow"));
  assert.equal(await client.allowed("ann", "read", { type: "doc" }), true);
  await reload(policy("deny"));
  assert.equal(await client.allowed("ann", "read", { type: "doc" }), false);
});

test("the types of a table have the keys of the server's schema", () => {
  const schema = execFileSync(BINARY, ["schema", "table"], { encoding: "utf8" });
  const keys = new Set();
  JSON.parse(schema, (key, value) => {
    if (key === "properties") Object.keys(value).forEach((name) => keys.add(name));
    return value;
  });
  const source = readFileSync(new URL("../src/types.ts", import.meta.url), "utf8");
  const types = source.slice(source.indexOf("interface Join"));
  assert.ok(keys.size > 20);
  assert.deepEqual(
    [...keys].filter((key) => !key.startsWith("$") && !new RegExp(`\\b${key}\\??:`).test(types)),
    [],
  );
});
