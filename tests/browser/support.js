// Starts the built binary and a real Chromium, for the tests, the screenshot and the benchmark.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

import { chromium } from "playwright-core";

/** @type {(path: string) => string} */
export const project = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

export const BINARY = process.env.BENCH_RIGHTSD ?? project("target/debug/rightsd");

/**
 * Runs `rightsd explore` on a free port, and waits for its URL.
 * @type {(flags: string[], cwd?: string) => Promise<{url: string, stop: () => Promise<unknown>}>}
 */
export async function explore(flags, cwd) {
  const child = spawn(BINARY, ["explore", "--listen=127.0.0.1:0", ...flags], { cwd, stdio: ["ignore", "pipe", "pipe"] });
  const ended = once(child, "close");
  let errors = "";
  child.stderr.on("data", (text) => (errors += text));
  process.once("exit", () => child.kill());
  for await (const line of createInterface(child.stdout)) {
    return { url: line.replace(/\/$/, ""), stop: () => (child.kill(), ended) };
  }
  await ended;
  throw new Error(`the explorer did not start: ${errors}`);
}

/** Playwright itself turns off background networking. No name resolves, so nothing else can leave the machine. */
export function launch() {
  const args = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"];
  return chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium", args });
}
