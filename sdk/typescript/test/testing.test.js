import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readdirSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";

import { startServer } from "rightsd/testing";

import { BINARY, eventually, EXAMPLE, scratch, timeout } from "./support.js";

test("a server starts from a URL, and is gone when it has been stopped", async () => {
  const server = await startServer(pathToFileURL(EXAMPLE));
  assert.equal(await server.client.allowed("wendy", "read", "acrobat"), true);
  await server.stop();
  assert.throws(() => process.kill(server.pid, 0), { code: "ESRCH" });
  await server.stop();
});

test("a server that cannot start says why", async (t) => {
  await assert.rejects(startServer({ users: { ann: { roles: ["staf"] } } }), /before it was ready.*staf/s);
  await assert.rejects(startServer(EXAMPLE, { args: ["--nonsense"] }), /--nonsense/);
  await assert.rejects(startServer(EXAMPLE, { binary: join(scratch(t), "none") }), /ENOENT.*RIGHTSD_BINARY/);
  await assert.rejects(startServer(undefined), /policy must be/);
});

test("a server ignores the developer's settings, and leaves nothing behind if it is forgotten", async (t) => {
  const program = `import { startServer } from "rightsd/testing";
    const { client, address } = await startServer({ roles: { staff: {} } });
    console.log((await client.listRoles()).roles[0].name, address.split(":")[1]);`;
  const env = { RIGHTSD_BINARY: BINARY, RIGHTSD_NO_LOOKUPS: "true", TMPDIR: scratch(t) };
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", program], {
    env,
    timeout,
  });
  const [role, port] = stdout.trim().split(" ");
  assert.equal(role, "staff");
  assert.deepEqual(readdirSync(env.TMPDIR), []);
  const isRefused = (resolve) => {
    const socket = connect(Number(port), "127.0.0.1", () => resolve(!socket.destroy()));
    socket.on("error", () => resolve(true));
  };
  await eventually(() => new Promise(isRefused));
});
