import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

import { blocks, project, scratch, serve } from "./support.js";

const { RIGHTSD_TARBALL: tarball, RIGHTSD_TEST_POSTGRES: database } = process.env;
const tsc = project("sdk/typescript/node_modules/typescript/bin/tsc");
const STRICT = ["--strict", "--module", "nodenext", "--target", "es2022"];

async function run(cwd, command, args, variables = {}) {
  // With NODE_TEST_CONTEXT, an example that is itself a test would report to this runner.
  const env = { ...process.env, NODE_TEST_CONTEXT: undefined, ...variables };
  const ran = promisify(execFile)(command, args, { cwd, env, timeout: 180_000 });
  return (await ran.catch((error) => assert.fail(`${error.message}${error.stdout}`))).stdout;
}

function write(directory, { name, text }) {
  mkdirSync(dirname(join(directory, name)), { recursive: true });
  writeFileSync(join(directory, name), text);
}

/** `…` matches the rest of a line. */
function pattern(shown) {
  return new RegExp(`^${shown.replace(/[$()*+.?[\\\]^{|}]/g, "\\$&").replaceAll("…", ".*")}$`);
}

test("the manual's examples compile, and print what it shows", async (t) => {
  // Inside the package, an import of "rightsd" finds the package itself.
  const directory = project("sdk/typescript/build/docs");
  rmSync(directory, { recursive: true, force: true });
  const page = blocks("docs/reference/typescript.md");
  const programs = page.filter((block) => block.language === "ts");
  assert.ok(programs.length >= 5);
  page.filter((block) => ["ts", "yaml"].includes(block.language)).forEach((block) => write(directory, block));
  await run(directory, process.execPath, [tsc, ...STRICT, "--skipLibCheck", ...programs.map((block) => block.name)]);

  const { address } = await serve(t, join(directory, "policy.yaml"));
  for (const program of programs) {
    const skip = program.text.includes("DATABASE_URL") && !database && "RIGHTSD_TEST_POSTGRES names no database";
    await t.test(program.name, { skip }, async () => {
      const variables = { RIGHTSD_SERVER: address, DATABASE_URL: database };
      const printed = await run(directory, process.execPath, [program.name.replace(/ts$/, "js")], variables);
      const next = page[page.indexOf(program) + 1];
      if (program.name.endsWith(".test.ts")) assert.match(printed, /pass 1\n/);
      else assert.match(printed, pattern(next?.language === "text" ? next.text : ""));
    });
  }
});

test(
  "the tarball, installed outside the checkout, runs the tutorial's first check",
  { skip: !tarball && "RIGHTSD_TARBALL names no tarball" },
  async (t) => {
    const directory = scratch(t);
    const text = `import { Client, type Decision } from "rightsd";
    import { startServer } from "rightsd/testing";

    const server = await startServer("policy");
    const client = new Client(server.address, { timeout: 60_000 });
    for (const right of ["read", "write"]) {
      const { allowed, reason }: Decision = await client.check("bo", right, "handbook");
      console.log(allowed ? "ALLOW" : "DENY", "(" + reason + ")");
    }
    await server.stop();

    export function mistakes(found?: string) {
      // @ts-expect-error A resource that may be missing must not pass for a question without one.
      client.allowed("bo", "read", found);
      // @ts-expect-error The key is "owners".
      client.allowed("bo", "read", { type: "document", owner: "bo" });
      // @ts-expect-error Rows that are not resources need the option "resource".
      client.keepAllowed("bo", "read", [{ title: "Handbook" }]);
    }`;
    write(directory, { name: "first.ts", text });
    write(directory, { name: "package.json", text: '{"type": "module"}' });
    write(
      directory,
      blocks("docs/learning/tutorial.md").find((block) => block.name === "policy/policy.yaml"),
    );
    await run(directory, "npm", ["install", "--no-audit", "--no-fund", "--prefer-offline", tarball, "@types/node@20"]);
    await run(directory, process.execPath, [tsc, ...STRICT, "first.ts"]);
    assert.equal(await run(directory, process.execPath, ["first.js"]), "ALLOW (GRANTED)\nDENY (NO_GRANT)\n");
  },
);
