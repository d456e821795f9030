import assert from "node:assert/strict";
import { execFile, execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

import { Client } from "rightsd";

import {
  connect,
  eventually,
  EXAMPLE,
  freeAddress,
  replaceFile,
  scratch,
  serve,
  serveObserved,
  timeout,
  whilePaused,
} from "./support.js";

const ask = (client) => client.allowed("wendy", "read", "acrobat");

test("a Unix socket needs no option", async (t) => {
  const { address, client } = await serve(t, EXAMPLE, { listen: `unix:${join(scratch(t), "rightsd.sock")}` });
  assert.match(address, /^unix:/);
  assert.equal(await ask(client), true);
});

test("RIGHTSD_SERVER gives the address, a proxy is ignored, and an idle client lets the process exit", async (t) => {
  const { address } = await serve(t, EXAMPLE);
  const program = `const { Client } = require("rightsd");
    new Client(undefined, { timeout: ${timeout} }).allowed("wendy", "read", "acrobat").then(console.log)`;
  const env = { RIGHTSD_SERVER: address, http_proxy: `http://${await freeAddress()}` };
  const { stdout } = await promisify(execFile)(process.execPath, ["-e", program], { env, timeout });
  assert.equal(stdout, "true\n");
});

test("bad settings are refused when the client is made", () => {
  const server = "127.0.0.1:1";
  const cases = [
    [/cannot use the address "localhost"/, "localhost"],
    [/cannot use the address ""/, ""],
    [/cannot use the address/, "127.0.0.1:65536"],
    [/cannot use the address/, "grpcs://127.0.0.1:1"],
    [/IP addresses of one family/, "localhost:1,localhost:2"],
    [/server must be a string/, { server }],
    [/unknown key "tsl"/, server, { tsl: true }],
    [/tls must be an object/, server, { tls: "yes" }],
    [/tls.ca must be the contents of a PEM file/, server, { tls: { ca: "ca.pem" } }],
    [/^(?!.*secret).*printable ASCII/s, server, { token: "secret\nx: y" }],
    [/printable ASCII/, server, { token: "" }],
    [/not both/, server, { token: "a", tokenFile: "b" }],
    [/timeout must be/, server, { timeout: "5s" }],
  ];
  for (const [message, ...settings] of cases) assert.throws(() => new Client(...settings), { message });
});

test("tokens are sent, and a token file may be rotated", async (t) => {
  const [accepted, tokenFile] = ["accepted", "own"].map((name) => join(scratch(t), name));
  const [first, second, wrong] = ["a", "b", "c"].map((letter) => letter.repeat(32));
  writeFileSync(accepted, `${first}\n${second}\n`);
  writeFileSync(tokenFile, `# a comment\n\n${wrong}\n`);
  const { address, client } = await serve(t, EXAMPLE, { args: ["--token-file", accepted] });
  await assert.rejects(ask(client), { name: "CallFailedError", code: "UNAUTHENTICATED" });
  assert.equal(await ask(connect(t, address, { token: first })), true);

  const rotating = connect(t, address, { tokenFile });
  await assert.rejects(ask(rotating), { code: "UNAUTHENTICATED" });
  replaceFile(tokenFile, `# a comment\n\n${second}\r\n`);
  await eventually(() => ask(rotating).catch(() => false));
  writeFileSync(tokenFile, "");
  await new Promise((resolve) => setTimeout(resolve, 1100));
  assert.equal(await ask(rotating), true);
});

test("TLS verifies the server, and presents the client's certificate", async (t) => {
  const cwd = scratch(t);
  const issue = (name, ...more) => {
    const flags = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=${name}`;
    execFileSync("openssl", [...flags.split(" "), "-keyout", `${name}.key`, "-out", `${name}.pem`, ...more], {
      cwd,
      stdio: "pipe",
    });
    return { cert: readFileSync(join(cwd, `${name}.pem`)), key: readFileSync(join(cwd, `${name}.key`), "utf8") };
  };
  const leaf = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext".split(" ");
  const ca = issue("ca").cert;
  issue("server", ...leaf, "subjectAltName=DNS:localhost,DNS:rightsd.test");
  const own = issue("client", ...leaf, "extendedKeyUsage=clientAuth");
  const files = { "--tls-cert": "server.pem", "--tls-key": "server.key", "--tls-client-ca": "ca.pem" };
  const { address } = await serve(t, EXAMPLE, {
    args: Object.entries(files).map(([flag, name]) => `${flag}=${join(cwd, name)}`),
  });
  const named = address.replace("127.0.0.1", "localhost");

  assert.equal(await ask(connect(t, `https://${named}`, { tls: { ca, ...own } })), true);
  assert.equal(await ask(connect(t, address, { tls: { ca, ...own, serverName: "rightsd.test" } })), true);
  const refused = (server, tls, message) =>
    assert.rejects(ask(connect(t, server, { tls })), { code: "UNAVAILABLE", message });
  await Promise.all([
    refused(address, { ca, ...own, serverName: "other.test" }, /other\.test/),
    refused(address, { ...own, serverName: "rightsd.test" }, /certificate/),
    refused(address, { ca, serverName: "rightsd.test" }, /./),
    refused(address, undefined, /./),
  ]);
});

test("an https address never falls back to plain text", async (t) => {
  const { address } = await serve(t, EXAMPLE);
  await assert.rejects(ask(connect(t, `https://${address.replace("127.0.0.1", "localhost")}`)), {
    code: "UNAVAILABLE",
  });
});

test("a server that is gone or stuck gives an error, and a restarted one is used again", async (t) => {
  const server = await serve(t, EXAMPLE);
  const client = connect(t, server.address);
  assert.equal(await ask(client), true);
  await whilePaused(server, () =>
    assert.rejects(ask(connect(t, server.address, { timeout: 50 })), { code: "DEADLINE_EXCEEDED" }),
  );
  await server.stop();
  await assert.rejects(ask(client), { code: "UNAVAILABLE", message: /ECONNREFUSED/ });
  await serve(t, EXAMPLE, { listen: server.address });
  await eventually(() => ask(client).catch(() => false));
});

test("calls take turns over replicas, and one that dies with a call is retried on another", async (t) => {
  const replicas = [await serveObserved(t, EXAMPLE), await serveObserved(t, EXAMPLE)];
  const client = connect(t, replicas.map((replica) => replica.address).join(", "));
  const calls = async () => Promise.all(replicas.map(async (replica) => (await replica.counts()).calls));
  await eventually(async () => (await ask(client)) && (await calls()).every(Boolean));
  const before = await calls();
  for (let call = 0; call < 10; call++) await ask(client);
  assert.deepEqual(
    await calls(),
    before.map((count) => count + 5),
  );

  // Of two calls, one goes to the paused replica and is under way when that replica dies.
  process.kill(replicas[0].pid, "SIGSTOP");
  const both = [
    client.checkMany("wendy", [{ query: "read", resource: "acrobat" }]),
    client.checkMany("wendy", [{ query: "read", resource: "logo" }]),
  ];
  await Promise.race(both).finally(() => process.kill(replicas[0].pid, "SIGKILL"));
  assert.deepEqual(
    (await Promise.all(both)).map(([decision]) => decision.allowed),
    [true, true],
  );
});
