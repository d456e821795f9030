import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";

import express from "express";
import { NO_RESOURCE } from "rightsd";
import { guard } from "rightsd/express";

import { EXAMPLE, serve } from "./support.js";

test("an Express app runs a handler only when the check is allowed", async (t) => {
  const server = await serve(t, EXAMPLE);
  const principal = (request) => request.get("x-user");
  const can = guard(server.client, { principal, env: (request) => ({ freeze: "freeze" in request.query }) });
  const hidden = guard(server.client, {
    principal,
    onDenied: ({ reason }, _, response) => response.status(404).send(reason),
  });
  const byId = (request) => request.params.id;
  let handled = 0;
  const handler = (_, response) => response.send(`handled ${++handled}`);

  const app = express().set("env", "test");
  app.put("/services/:id", can("iupd", byId), handler);
  app.put("/config", can("system.config"), handler);
  app.put("/config/:user", can("system.config", NO_RESOURCE, { target: (request) => request.params.user }), handler);
  app.put("/use/:user", can("use", "acrobat", { target: (request) => request.params.user }), handler);
  app.put(
    "/do/:right",
    can((request) => request.params.right, "logo"),
    handler,
  );
  app.put("/hidden/:id", hidden("read", byId), handler);
  app.put(
    "/missing",
    can("system.config", async () => undefined),
    handler,
  );
  app.put(
    "/malformed",
    can("read", () => ({ ID: "acrobat" })),
    handler,
  );
  app.put(
    "/throws/route",
    can("read", () => Promise.reject("route")),
    handler,
  );
  app.put(
    "/throws/nothing",
    can("read", () => Promise.reject()),
    handler,
  );
  app.put("/throws/*rest", handler);
  app.put("/inside", async (request, response) => {
    await server.client.require(principal(request), "idel", "acrobat");
    handler(request, response);
  });
  const listener = app.listen(0, "127.0.0.1");
  t.after(() => listener.close().closeAllConnections());
  await once(listener, "listening");
  const put = async (path, user) => {
    const headers = user ? { "x-user": user } : {};
    const response = await fetch(`http://127.0.0.1:${listener.address().port}${path}`, { method: "PUT", headers });
    return [response.status, await response.text()];
  };

  const cases = [
    [200, "/services/acrobat", "wendy"],
    [403, "/services/acrobat?freeze", "wendy"],
    [403, "/services/acrobat", "dora"],
    [401, "/services/acrobat"],
    [200, "/config", "jamie"],
    [200, "/config/wendy", "jamie"],
    [403, "/config", "wendy"],
    [200, "/use/wendy", "wendy"],
    [403, "/use/carl", "wendy"],
    [200, "/do/download", "wendy"],
    [403, "/do/write", "wendy"],
    [200, "/hidden/acrobat", "wendy"],
    [404, "/missing", "jamie"],
    [500, "/malformed", "jamie"],
    [500, "/throws/route", "jamie"],
    [500, "/throws/nothing", "jamie"],
    [200, "/inside", "jamie"],
    [403, "/inside", "carl"],
  ];
  const statuses = await Promise.all(cases.map(async ([, path, user]) => (await put(path, user))[0]));
  assert.deepEqual(
    statuses,
    cases.map(([status]) => status),
  );
  assert.deepEqual(await put("/services/nothing", "wendy"), [403, "Forbidden"]);
  assert.deepEqual(await put("/hidden/payroll", "wendy"), [404, "NO_GRANT"]);

  process.kill(server.pid, "SIGKILL");
  assert.equal((await put("/services/acrobat", "wendy"))[0], 503);
  assert.equal(handled, cases.filter(([status]) => status === 200).length);
});
