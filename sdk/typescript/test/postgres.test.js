import assert from "node:assert/strict";
import { test } from "node:test";

import pg from "pg";
import { Rows } from "rightsd";

import { serve } from "./support.js";

const url = process.env.RIGHTSD_TEST_POSTGRES;
const skip = !url && "RIGHTSD_TEST_POSTGRES names no database";

const policy = {
  settings: { user_entries: true },
  roles: { staff: {}, editor: {}, suspended: {} },
  types: {
    drive: {},
    doc: {
      caller_acl: true,
      rights: ["print"],
      acl: [
        { role: "system:owner", allow: "full_control" },
        { role: "suspended", deny: "full_control" },
        {
          role: "editor",
          allow: ["write"],
          when: "resource.attributes.size in [1, 3] || resource.attributes.score > 0.5",
        },
        {
          role: "system:everyone",
          deny: ["write"],
          when: "has(resource.attributes.locked) && resource.attributes.locked",
        },
        { role: "staff", allow: ["read"], when: "principal.attributes.team in resource.attributes.tags" },
        { role: "staff", allow: ["delete"], when: "timestamp(resource.attributes.due) < timestamp(env.today)" },
        { role: "staff", allow: ["print"], when: "resource.attributes.size * resource.attributes.size == 4" },
      ],
    },
  },
  objects: { drive: { type: "drive", acl: [{ role: "staff", allow: ["read"] }] } },
};

const entries = (from, key, of) => ({
  from: `${from} s`,
  key,
  of,
  role: "s.role",
  user: "s.grantee",
  rights: { array: "s.rights" },
  deny: "s.deny",
});
const table = {
  id: "d.id::text",
  parent: "d.parent",
  owner: "d.owner",
  context: "d.tenant",
  inherit: "d.inherit",
  attributes: {
    size: { column: "d.size", type: "int" },
    score: { column: "d.score", type: "double" },
    locked: { column: "d.locked", type: "bool" },
    due: { column: "d.due", type: "timestamp" },
    tags: { array: "d.tags", type: "list" },
  },
  acl: entries("shares", "s.doc", "d.id"),
  ancestors: {
    from: "folders f",
    key: "f.doc",
    of: "d.id",
    depth: "f.depth",
    inherit: "f.inherit",
    acl: entries("shares", "s.folder", "f.id"),
  },
};

// These names would break out of a string or an array if any layer pasted them into SQL.
const USERS = ["ann", "o'brien; --", 'a"b\\,{$1}', "NULL"];
const GROUPS = ["group-1", '{"x",NULL}'];

/** Fills temporary tables from a seeded generator, and returns their rows as the resources of checks. */
async function fill(database) {
  await database.query(`
    CREATE TEMP TABLE docs (id int, parent text, owner text, tenant text, inherit bool, size int, score float8,
                            locked bool, due timestamptz, tags text[]);
    CREATE TEMP TABLE folders (id int, doc int, depth int, inherit bool);
    CREATE TEMP TABLE shares (doc int, folder int, role text, grantee text, rights text[], deny bool)`);
  let seed = 1;
  const pick = (...choices) => choices[(seed = (seed * 48271) % 2147483647) % choices.length];
  const rows = { docs: [], folders: [], shares: [] };
  const share = (place) => {
    for (let left = pick(0, 1, 2); left > 0; left--) {
      const trustee = pick({ role: pick("staff", ...GROUPS) }, { grantee: pick(...USERS) });
      rows.shares.push({
        ...place,
        ...trustee,
        rights: pick(["read"], ["read", "write"], ["full_control"]),
        deny: pick(false, false, true),
      });
    }
  };
  for (let id = 1; id <= 200; id++) {
    rows.docs.push({
      id,
      parent: pick(null, null, "drive", "drive", "gone"),
      owner: pick(null, ...USERS),
      tenant: pick(null, "acme", "globex"),
      inherit: pick(null, true, false),
      size: pick(null, 1, 2, 3),
      score: pick(null, 0.25, 0.75),
      locked: pick(null, true, false),
      due: pick(null, "2030-01-01T00:00:00Z", "2030-06-01T00:00:00Z"),
      tags: pick(null, ["red"], ["blue", USERS[2]]),
    });
    share({ doc: id });
    for (let depth = pick(0, 1, 2); depth > 0; depth--) {
      share({
        folder: rows.folders.push({ id: rows.folders.length + 1, doc: id, depth, inherit: pick(true, true, false) }),
      });
    }
  }
  for (const [name, list] of Object.entries(rows)) {
    await database.query(`INSERT INTO ${name} SELECT * FROM json_populate_recordset(NULL::${name}, $1)`, [
      JSON.stringify(list),
    ]);
    rows[name] = (await database.query(`SELECT * FROM ${name} ORDER BY 1`)).rows;
  }
  await database.query("ANALYZE docs, folders, shares");
  const acl = (key, id) =>
    rows.shares
      .filter((row) => row[key] === id)
      .map((row) => ({ role: row.role, user: row.grantee, [row.deny ? "deny" : "allow"]: row.rights }));
  return rows.docs.map(({ id, parent, owner, tenant, inherit, ...columns }) => ({
    type: "doc",
    id,
    parent,
    owners: owner,
    contexts: tenant,
    inherit,
    // A filter reads NULL as an attribute that the row lacks.
    attributes: Object.fromEntries(Object.entries(columns).filter(([, value]) => value !== null)),
    acl: acl("doc", id),
    ancestors: rows.folders
      .filter((folder) => folder.doc === id)
      .sort((a, b) => a.depth - b.depth)
      .map((folder) => ({ inherit: folder.inherit, acl: acl("folder", folder.id) })),
  }));
}

test("filters on PostgreSQL", { skip }, async (t) => {
  const { client } = await serve(t, policy);
  const database = new pg.Client(url);
  await database.connect();
  t.after(() => database.end());
  // PostgreSQL would spend far longer compiling each of these filters than running it.
  await database.query("SET jit = off");
  const resources = await fill(database);
  const env = { today: new Date("2030-03-01T00:00:00Z") };
  const allowed = async (principal, query) =>
    (await client.keepAllowed(principal, query, resources, { env })).map((it) => it.id);
  const select = async (where, values) =>
    (await database.query(`SELECT d.id FROM docs d WHERE ${where} ORDER BY d.id`, values)).rows.map((row) => row.id);
  const staff = { id: "ann", roles: ["staff"], attributes: { team: "red" } };

  await t.test("select the rows that Check allows", async () => {
    const principals = [
      staff,
      { id: USERS[1], roles: GROUPS, contexts: { acme: ["editor"] } },
      { id: USERS[2], roles: ["staff", "editor"], contexts: { globex: ["suspended"] }, attributes: { team: USERS[2] } },
      USERS[3],
    ];
    for (const principal of principals) {
      for (const query of ["read", "write", "delete", "read;write", { all: ["read", { none: ["write"] }] }]) {
        const filter = await client.filter(principal, query, "doc", { table, env });
        const expected = await allowed(principal, query);
        assert.ok(expected.length > 0 && expected.length < resources.length);
        assert.deepEqual(await select(filter.text, filter.values), expected, JSON.stringify([principal, query]));
      }
    }
  });

  await t.test("combine with a statement's own values", async () => {
    const filter = await client.filter(staff, "read|write", "doc", { table, firstParameter: 2 });
    const expected = (await allowed(staff, "read|write")).filter((id) => id > 100);
    assert.deepEqual(await select(`d.id > $1 AND ${filter.text}`, [100, ...filter.values]), expected);
  });

  await t.test("select nothing for a principal who is denied everything", async () => {
    const filter = await client.filter({ ...staff, roles: "suspended" }, "read", "doc", { table });
    assert.deepEqual([filter.rows, await select(filter.text, filter.values)], [Rows.NONE, []]);
  });

  await t.test("are inexact only on request, and then select too much", async () => {
    await assert.rejects(client.filter(staff, "print", "doc", { table }), { code: "FAILED_PRECONDITION" });
    const filter = await client.filter(staff, "print", "doc", { table, allowInexact: true });
    assert.deepEqual([filter.exact, filter.inexactParts.length], [false, 1]);
    const [selected, expected] = [await select(filter.text, filter.values), await allowed(staff, "print")];
    assert.ok(selected.length > expected.length && expected.every((id) => selected.includes(id)));
  });
});
