import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { test } from "node:test";

import pg from "pg";
import { FilterOp } from "rightsd";

import { allPages } from "../dist/pages.js";
import { BINARY, serve } from "./support.js";

const url = process.env.RIGHTSD_TEST_POSTGRES;
const skip = !url && "RIGHTSD_TEST_POSTGRES names no database";

const [PAST, FUTURE] = ["2001-01-01T00:00:00Z", "2101-01-01T00:00:00Z"];
const policy = {
  settings: { user_entries: true },
  attributes: { env: { incident: "bool", since: "timestamp" } },
  roles: {
    staff: {},
    viewer: { local: true },
    editor: { local: true, includes: ["viewer"] },
    blocked: { local: true },
  },
  types: {
    doc: {
      caller_acl: true,
      attributes: { due: "timestamp" },
      acl: [
        { role: "viewer", allow: ["read"] },
        { role: "editor", allow: ["write"] },
        { role: "blocked", deny: "full_control" },
      ],
    },
  },
  objects: {
    plan: {
      type: "doc",
      acl: [
        { user: "ann", give: "editor", until: FUTURE },
        { user: "bo", give: "viewer", until: PAST },
        { user: "cy", give: ["blocked", "viewer"] },
        { role: "staff", give: "viewer", when: "env.incident" },
      ],
    },
  },
  rules: {
    late: { when: "timestamp(resource.attributes.due) < timestamp(env.since)" },
    undated: { when: "!has(resource.attributes.due) && !has(env.since)" },
  },
};

const shared = (entry) => ({ type: "doc", acl: [{ user: "ann", ...entry }] });
const hoursAway = (hours) => new Date(Date.now() + hours * 3_600_000);

test("a brought entry gives local roles until it ends", async (t) => {
  const { client } = await serve(t, policy);
  const roles = async (entry) => (await client.listAccess("ann", shared(entry), { pageSize: 1 })).localRoles;
  assert.deepEqual(await roles({ give: "editor" }), ["editor", "viewer"]);
  assert.deepEqual(await roles({ give: new Set(["viewer", "blocked"]) }), ["blocked", "viewer"]);
  assert.deepEqual(await roles({ give: null, allow: "read" }), []);

  const reason = async (until) => (await client.check("ann", "read", shared({ give: "viewer", until }))).reason;
  for (const until of [null, undefined, FUTURE, hoursAway(1)]) assert.equal(await reason(until), "GRANTED");
  for (const until of [PAST, hoursAway(-1), new Date(0)]) assert.equal(await reason(until), "NO_GRANT");
  for (const until of ["", "2101-01-01", "2101-01-01T00:00:00", new Date(8e15)]) {
    assert.equal(await reason(until), "INVALID_CHECK");
  }
  for (const until of [new Date(NaN), 0, Date.now(), Infinity, false, {}]) {
    await assert.rejects(reason(until), { name: "TypeError", message: /^resource\.acl\[0\]\.until / });
  }
});

test("a Date is a declared timestamp, and null is an absent one", async (t) => {
  const { client } = await serve(t, policy);
  const check = (rule, due, since) =>
    client.check("ann", { rule }, { type: "doc", attributes: { due } }, { env: { since } });
  assert.equal((await check("late", hoursAway(0), hoursAway(1))).allowed, true);
  assert.equal((await check("undated", null, null)).allowed, true);
  assert.equal((await check("late", 0, hoursAway(1))).reason, "INVALID_CHECK");
});

test("an explanation says which entries give, as the command does", async (t) => {
  const { client, address } = await serve(t, policy);
  for (const [user, word, gives] of [
    ["ann", "gives", ["editor"]],
    ["bo", "skipped", ["viewer"]],
    ["cy", "gives", ["blocked", "viewer"]],
  ]) {
    const explanation = await client.explain(user, "read", "plan");
    const flags = ["--server", address, "--principal", user, "--rights", "read", "--resource", "plan"];
    assert.equal(`${explanation}\n`, spawnSync(BINARY, ["explain", ...flags], { encoding: "utf8" }).stdout);
    assert.match(String(explanation), new RegExp(`─ ${word} .*gives .* to the user \`${user}\``));
    assert.ok(explanation.trace.evidence.some((evidence) => String(evidence.gives.toSorted()) === String(gives)));
  }
});

test("look-ups show who holds which local role", async (t) => {
  const { client } = await serve(t, policy);
  const held = ({ holdings }) => holdings.map((it) => `${it.role || it.user} ${it.localRole}`).sort();
  const options = { env: { incident: true }, pageSize: 1 };
  const holders = await client.holders("plan", options);
  assert.deepEqual(held(holders), ["ann editor", "cy blocked", "cy viewer", "staff viewer"]);
  assert.deepEqual([holders.roles, holders.users, holders.undecided], [["staff"], ["ann", "cy"], undefined]);
  const { includes, object, until } = holders.holdings[1];
  assert.deepEqual([includes, object, until], [["viewer"], "plan", FUTURE]);
  assert.deepEqual(held(await client.listPrincipals("read", "plan", options)), ["ann editor", "staff viewer"]);

  const { undecided } = await client.holders("plan", { pageSize: 1 });
  assert.deepEqual([undecided.count, undecided.first.reason], [1, "CONDITION_ERROR"]);
  await assert.rejects(client.holders(undefined), TypeError);
  await assert.rejects(client.holders("plan", { envv: {} }), /unknown key "envv"/);

  const { entries } = await client.getAcl("plan");
  assert.deepEqual(
    entries.slice(0, 2).map(({ give, until, ended }) => [give, until, ended]),
    [
      [["editor"], FUTURE, false],
      [["viewer"], PAST, true],
    ],
  );
  const global = (await client.listRoles()).roles.filter((role) => !role.local).map((role) => role.name);
  assert.deepEqual(global, ["staff"]);
});

test("holders say once why they may be incomplete", async (t) => {
  const acl = [{ role: "system:authenticated", give: "viewer", when: "principal.id.startsWith('a')" }];
  const users = { ann: {}, axel: {} };
  const { client } = await serve(t, { ...policy, users, objects: { plan: { type: "doc", acl } } });
  const found = await client.holders("plan", { pageSize: 1 });
  assert.deepEqual([found.users, found.incomplete.length], [["ann", "axel"], 1]);
});

test("pages with very many holdings are joined", async () => {
  const page = async (token) => ({ holdings: Array(200_000).fill({}), nextPageToken: token ? "" : "more" });
  assert.equal((await allPages(page)).holdings.length, 400_000);
});

test("a filter's tree tests the type of a declared attribute", async (t) => {
  const { client } = await serve(t, policy);
  const ops = (node) => [node.op, ...node.of.flatMap(ops)];
  const found = ops((await client.filterTree("ann", "read", "doc")).tree);
  assert.ok(found.includes(FilterOp.MISTYPED) && !found.includes(FilterOp.UNRECOGNIZED));
});

test("a filter over shares that give and end selects the rows that Check allows", { skip }, async (t) => {
  const { client } = await serve(t, policy);
  const database = new pg.Client(url);
  await database.connect();
  t.after(() => database.end());
  // Each document has one of the possible pairs of shares.
  await database.query(`
    SET jit = off;
    SET TIME ZONE 'Asia/Tokyo';
    CREATE TEMP TABLE kinds AS SELECT row_number() OVER ()::int AS id, *
      FROM unnest('{ann,bo}'::text[]) grantee, unnest('{viewer,editor,blocked,retired}'::text[]) give,
           unnest(ARRAY[NULL, now() - interval '1 hour', now() + interval '1 hour']) until;
    CREATE TEMP TABLE docs AS SELECT a.id * 100 + b.id AS id FROM kinds a, kinds b WHERE a.id < b.id;
    CREATE TEMP TABLE shares AS SELECT d.id AS doc, grantee, give, until
      FROM docs d JOIN kinds k ON k.id IN (d.id / 100, d.id % 100)`);
  const shares = (await database.query(`SELECT doc, grantee AS "user", give, until FROM shares ORDER BY doc`)).rows;
  const docs = new Map(shares.map(({ doc }) => [doc, { type: "doc", id: doc, acl: [] }]));
  for (const { doc, ...entry } of shares) docs.get(doc).acl.push(entry);

  const acl = { from: "shares s", key: "s.doc", of: "d.id", user: "s.grantee", give: "s.give", until: "s.until" };
  for (const query of ["read", "write"]) {
    const { text, values } = await client.filter("ann", query, "doc", { table: { acl } });
    const { rows } = await database.query(`SELECT d.id FROM docs d WHERE ${text} ORDER BY d.id`, values);
    const expected = (await client.keepAllowed("ann", query, docs.values())).map(({ id }) => ({ id }));
    assert.ok(expected.length > 0 && expected.length < docs.size);
    assert.deepEqual(rows, expected);
  }
});
