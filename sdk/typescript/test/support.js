import assert from "node:assert/strict";
import { mkdtempSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

import { Client } from "rightsd";
import { startServer } from "rightsd/testing";

export const project = (path) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));
export const EXAMPLE = project("config/example");
export const BINARY = (process.env.RIGHTSD_BINARY ??= project("target/debug/rightsd"));

/** Long enough for a debug build on a busy machine. */
export const timeout = 60_000;

export function scratch(t) {
  const directory = mkdtempSync(join(tmpdir(), "rightsd-test-"));
  t.after(() => rmSync(directory, { recursive: true }));
  return directory;
}

export function replaceFile(path, content) {
  writeFileSync(`${path}.new`, content);
  renameSync(`${path}.new`, path);
}

export async function serve(t, policy, options = {}) {
  const server = await startServer(policy, { ...options, client: { timeout, ...options.client } });
  t.after(() => server.stop());
  return server;
}

export function connect(t, address, options) {
  const client = new Client(address, { timeout, ...options });
  t.after(() => client.close());
  return client;
}

export async function eventually(condition) {
  for (const end = Date.now() + timeout; Date.now() < end; await sleep(20)) {
    const result = await condition();
    if (result) return result;
  }
  assert.fail(`this never held: ${condition}`);
}

export async function freeAddress() {
  const listener = createServer();
  await new Promise((resolve) => listener.listen(0, "127.0.0.1", resolve));
  const { port } = listener.address();
  await new Promise((resolve) => listener.close(resolve));
  return `127.0.0.1:${port}`;
}

/** A server that tells, from its own metrics and decision log, what reached it. */
export async function serveObserved(t, policy) {
  const [metrics, log] = [await freeAddress(), join(scratch(t), "decisions")];
  const server = await serve(t, policy, { args: ["--metrics-listen", metrics, "--decision-log", log] });
  const counts = async () => {
    const text = await (await fetch(`http://${metrics}/metrics`)).text();
    const read = (name) => Number(new RegExp(`^rightsd_batch_size_${name} (.*)`, "m").exec(text)?.[1] ?? 0);
    return { calls: read("count"), checks: read("sum") };
  };
  const decisions = (count) =>
    eventually(() => {
      const lines = readFileSync(log, "utf8").split("\n").slice(0, -1);
      return lines.length >= count && lines.map((line) => JSON.parse(line));
    });
  return { ...server, counts, decisions };
}

/** A server whose policy can be replaced. `reload` resolves when the new policy is in force. */
export async function serveChanging(t, policy) {
  const file = join(scratch(t), "policy.json");
  writeFileSync(file, JSON.stringify(policy));
  const server = await serve(t, file);
  const reload = async (next) => {
    const { revision } = await server.client.status();
    replaceFile(file, JSON.stringify(next));
    await eventually(async () => (await server.client.status()).revision !== revision);
  };
  return { ...server, reload };
}

/** Only Linux shows the state of each thread, so elsewhere this is true at once. */
function hasStopped(pid) {
  const threads = process.platform === "linux" ? readdirSync(`/proc/${pid}/task`) : [];
  return threads.every((id) => /^State:\s+T/m.test(readFileSync(`/proc/${pid}/task/${id}/status`, "utf8")));
}

/** Holds the server still while `work` runs, so that calls stay under way. */
export async function whilePaused(server, work) {
  process.kill(server.pid, "SIGSTOP");
  try {
    // Each thread stops in its own time, and until then one may still answer.
    await eventually(() => hasStopped(server.pid));
    return await work();
  } finally {
    process.kill(server.pid, "SIGCONT");
  }
}

/** The fenced blocks of a page of the docs, as `{language, name, text}`. A first-line comment gives the name. */
export function blocks(page) {
  return [...readFileSync(project(page), "utf8").matchAll(/^```(\w+)\n(.*?)^```/gms)].map(([, language, text]) => ({
    language,
    name: /^(?:#|\/\/) (\S+)\n/.exec(text)?.[1],
    text,
  }));
}
