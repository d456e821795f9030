import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";

import { context, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";

import { connect, EXAMPLE, serve, serveObserved, whilePaused } from "./support.js";

context.setGlobalContextManager(new AsyncLocalStorageContextManager());

/** Even numbers are allowed, and odd ones are denied. */
const ask = (client, number, options) => client.allowed(number % 2 ? "carl" : "jamie", "idel", "acrobat", options);
const many = (count, make) => Array.from({ length: count }, (_, number) => make(number));
const outcome = (promise) => promise.catch((error) => error.code ?? error.message);

test("concurrent checks share a call, and each gets its own answer", async (t) => {
  const { client, counts } = await serveObserved(t, EXAMPLE);
  const expected = (count) => many(count, (number) => number % 2 === 0);
  assert.deepEqual(await Promise.all(many(100, (number) => ask(client, number))), expected(100));
  assert.deepEqual(await counts(), { calls: 1, checks: 100 });
  assert.deepEqual(await Promise.all(many(10_001, (number) => ask(client, number))), expected(10_001));
  assert.deepEqual(await counts(), { calls: 1 + 21, checks: 100 + 10_001 });
});

test("checks from separate callbacks of one turn share a call, as those of separate requests do", async (t) => {
  const { client, counts } = await serveObserved(t, EXAMPLE);
  await Promise.all(many(10, (number) => nextTurn().then(() => ask(client, number))));
  assert.deepEqual(await counts(), { calls: 1, checks: 10 });
});

test("a bad item touches no other", async (t) => {
  const { client, counts } = await serveObserved(t, EXAMPLE);
  const nest = (depth, wrap, value) => (depth ? wrap(nest(depth - 1, wrap, value)) : value);
  const deep = (depth) => nest(depth, (inner) => ({ inner }), 1);
  const attempt = (bad) => Promise.all([ask(client, 0), outcome(bad()), ask(client, 1)]);

  assert.deepEqual(await attempt(() => client.allowed("jamie", "reed", "acrobat")), [true, false, false]);
  assert.deepEqual(await attempt(() => ask(client, 0, { env: deep(24) })), [true, true, false]);
  assert.deepEqual(await counts(), { calls: 2, checks: 6 });
  assert.match(String(await attempt(() => ask(client, 0, { env: deep(25) }))), /^true,.*too deeply.*,false$/);
  const huge = { env: { text: "x".repeat(5 << 20) } };
  assert.deepEqual(await attempt(() => ask(client, 0, huge)), [true, "OUT_OF_RANGE", false]);

  // The query and its values are each within the client's limits, but together too deep for the server to decode.
  const undecodable = nest(30, (query) => ({ all: [query] }), { rightsSpec: deep(20) });
  assert.deepEqual(await attempt(() => client.allowed("jamie", undecodable)), [true, "INVALID_ARGUMENT", false]);
});

test("a deadline touches no other check", async (t) => {
  const server = await serveObserved(t, EXAMPLE);
  const { client } = server;
  await client.status();
  const { patient } = await whilePaused(server, async () => {
    const [hasty, patient] = [ask(client, 0, { timeout: 30 }), ask(client, 0)];
    assert.equal(await outcome(hasty), "DEADLINE_EXCEEDED");
    return { patient };
  });
  assert.equal(await patient, true);
  assert.deepEqual(await server.counts(), { calls: 1, checks: 2 });
});

test("a cancellation touches no other check, before or after the call is sent", async (t) => {
  const server = await serveObserved(t, EXAMPLE);
  const { client } = server;
  const [early, late, never] = many(3, () => new AbortController());
  await client.status();
  const { rest } = await whilePaused(server, async () => {
    const cancelled = [early, late].map(({ signal }) => outcome(ask(client, 0, { signal })));
    const rest = Promise.all(many(20, () => ask(client, 0, { signal: never.signal })));
    early.abort(new Error("early"));
    await nextTurn();
    late.abort(new Error("late"));
    assert.deepEqual(await Promise.all(cancelled), ["early", "late"]);
    assert.equal(getEventListeners(never.signal, "abort").length, 1);
    return { rest };
  });
  assert.deepEqual(
    await rest,
    many(20, () => true),
  );
  assert.deepEqual(await server.counts(), { calls: 1, checks: 21 });
  assert.equal(getEventListeners(never.signal, "abort").length, 0);
  assert.equal(await outcome(ask(client, 0, { signal: late.signal })), "late");
});

test("a call ends when its last caller has left", async (t) => {
  const server = await serve(t, EXAMPLE);
  const client = connect(t, server.address, { timeout: 2 ** 30 });
  await client.status();
  await whilePaused(server, async () => {
    const controller = new AbortController();
    const { signal } = controller;
    const checks = [ask(client, 0, { signal }), ask(client, 1, { signal }), client.listRoles({ signal })].map(outcome);
    await nextTurn();
    controller.abort(new Error("gone"));
    assert.deepEqual(await Promise.all(checks), ["gone", "gone", "gone"]);
    // Closing waits for calls, so it would hang if one were still under way.
    await client.close();
  });
});

test("closing lets queued checks finish, and refuses new ones", async (t) => {
  const { client } = await serve(t, EXAMPLE);
  const queued = ask(client, 0);
  const closed = client.close();
  await assert.rejects(ask(client, 0), { code: "CANCELLED", message: /closed/ });
  await closed;
  assert.equal(await queued, true);
});

test("no check is logged under another caller's trace", async (t) => {
  const { client, address, counts, decisions } = await serveObserved(t, EXAMPLE);
  const inTrace = (digit, traceFlags, asker = client) => {
    const span = { traceId: digit.repeat(32), spanId: digit.repeat(16), traceFlags };
    return context.with(trace.setSpanContext(context.active(), span), () => asker.allowed(digit, "read", "acrobat"));
  };
  await Promise.all([inTrace("1", 1), inTrace("2", 1), inTrace("1", 1), inTrace("3", 0), inTrace("4", 0)]);
  assert.deepEqual(await counts(), { calls: 3, checks: 5 });
  await inTrace("5", 0);
  await inTrace("6", 1, connect(t, address, { trace: false }));
  const logged = (await decisions(7)).map((line) => `${line.principal.id}:${line.trace_id.slice(0, 2)}`);
  assert.deepEqual(logged.sort(), ["1:11", "1:11", "2:22", "3:", "4:", "5:55", "6:"]);
});
