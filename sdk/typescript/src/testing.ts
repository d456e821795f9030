/** Starts a real server for an application's tests. */

import { spawn } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

import { Client } from "./client.js";
import type { ClientOptions } from "./options.js";
import { invalid, isRecord, record } from "./values.js";

export interface ServerOptions {
  /** The `rightsd` command. The default is the variable `RIGHTSD_BINARY`, and failing that `rightsd` on the PATH. */
  binary?: string;
  /** Where to listen. The default is a free port on loopback. */
  listen?: string;
  /** More flags for `rightsd serve`. */
  args?: readonly string[];
  /** Options for the server's `client`. */
  client?: ClientOptions;
  /** Milliseconds to wait for the server to load its policy. The default is 30,000. */
  timeout?: number;
}

export interface TestServer {
  /** The value for `RIGHTSD_SERVER`. */
  address: string;
  client: Client;
  pid: number;
  /** Closes the client, stops the server, and waits for it to exit. */
  stop(): Promise<void>;
}

/** What must be undone if the tests end without stopping their servers. */
const leftovers = new Set<() => void>();
process.once("exit", () => leftovers.forEach((remove) => remove()));

/** A line of the server's JSON log. The report on a broken policy is not JSON. */
function logEvent(line: string): Record<string, unknown> {
  try {
    const event: unknown = JSON.parse(line);
    return isRecord(event) ? event : {};
  } catch {
    return {};
  }
}

/**
 * Serves a policy, and resolves when the server is ready. It rejects with the server's own report if the policy is
 * broken. A server that is not stopped does not keep the process alive, and is killed when the process exits.
 *
 * @param policy The path or URL of a policy's file or directory, or the policy itself as an object.
 */
export async function startServer(policy: string | URL | object, options: ServerOptions = {}): Promise<TestServer> {
  record(options, "options", ["binary", "listen", "args", "client", "timeout"]);
  const { binary = process.env.RIGHTSD_BINARY || "rightsd", listen = "127.0.0.1:0", timeout = 30_000 } = options;
  let directory: string | undefined;
  let path: string;
  if (typeof policy === "string" || policy instanceof URL) {
    path = typeof policy === "string" ? policy : fileURLToPath(policy);
  } else if (isRecord(policy)) {
    const json = JSON.stringify(policy, null, 2);
    path = directory = mkdtempSync(join(tmpdir(), "rightsd-"));
    writeFileSync(join(directory, "policy.json"), json);
  } else {
    throw invalid("policy", "a path, a URL or an object", policy);
  }

  // The developer's own settings could open other listeners, or send telemetry from a test.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(RIGHTSD|OTEL)_/.test(name)));
  const args = ["serve", `--policy=${path}`, `--listen=${listen}`, "--log-format=json", ...(options.args ?? [])];
  const child = spawn(binary, args, { env, stdio: ["ignore", "inherit", "pipe"] });
  const exited = new Promise<void>((resolve) => child.once("close", () => resolve()));
  const remove = (): void => {
    child.kill("SIGKILL");
    if (directory) rmSync(directory, { recursive: true, force: true });
    leftovers.delete(remove);
  };
  leftovers.add(remove);

  let timer: NodeJS.Timeout | undefined;
  const ready = new Promise<string>((resolve, reject) => {
    let log: string[] | undefined = [];
    let address: string | undefined;
    const fail = (why: string): void => reject(new Error([why, ...(log ?? [])].join("\n")));
    createInterface({ input: child.stderr }).on("line", (line) => {
      if (!log) return;
      const event = logEvent(line);
      if (event.level !== "INFO") log.push(line);
      if (event.message === "listening" && event.protocol === "grpc") address ??= String(event.address);
      if (event.message === "ready" && address) {
        log = undefined;
        resolve(address);
      }
    });
    child.on("error", (error) => fail(`cannot run ${binary}: ${error.message}. Install it, or set RIGHTSD_BINARY.`));
    child.once("close", (code, signal) => fail(`rightsd exited with ${code ?? signal} before it was ready`));
    timer = setTimeout(() => fail(`rightsd was not ready after ${timeout} ms`), timeout);
  });

  try {
    const address = await ready;
    const client = new Client(address, options.client);
    child.unref();
    (child.stderr as Socket).unref();
    const stop = async (): Promise<void> => {
      await client.close();
      child.ref();
      (child.stderr as Socket).ref();
      child.kill();
      await exited;
      remove();
    };
    return { address, client, pid: child.pid as number, stop };
  } catch (error) {
    remove();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}
