import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { GRPC } from "@cerbos/grpc";

const ALLOW = { actions: ["read"], effect: "EFFECT_ALLOW" };
const POLICY = {
  apiVersion: "api.cerbos.dev/v1",
  resourcePolicy: {
    version: "default",
    resource: "document",
    rules: [
      { ...ALLOW, roles: ["admin"] },
      { ...ALLOW, roles: ["*"], condition: { match: { expr: "R.attr.owner == P.id" } } },
    ],
  },
};

async function freeAddress(): Promise<string> {
  const listener = createServer().listen(0, "127.0.0.1");
  await once(listener, "listening");
  const { port } = listener.address() as AddressInfo;
  await once(listener.close(), "close");
  return `127.0.0.1:${port}`;
}

/** Serves until the process exits, with telemetry, metrics, audit and request logs off. */
export async function startCerbos(binary: string, directory: string): Promise<GRPC> {
  const policies = join(directory, "policies");
  mkdirSync(policies);
  writeFileSync(join(policies, "document.json"), JSON.stringify(POLICY));
  const address = await freeAddress();
  const settings = {
    server: {
      grpcListenAddr: address,
      httpListenAddr: await freeAddress(),
      metricsEnabled: false,
      requestLimits: { maxResourcesPerRequest: 100 },
    },
    storage: { driver: "disk", disk: { directory: policies, watchForChanges: false } },
    telemetry: { disabled: true },
  };
  const file = join(directory, "cerbos.yaml");
  writeFileSync(file, JSON.stringify(settings));
  const env = { CERBOS_NO_TELEMETRY: "1" };
  const server = spawn(binary, ["server", "--log-level=error", `--config=${file}`], { env, stdio: ["ignore", 2, 2] });
  process.once("exit", () => server.kill("SIGKILL"));
  server.unref();

  const client = new GRPC(address, { tls: false });
  for (const deadline = Date.now() + 60_000; ; await sleep(100)) {
    try {
      await client.serverInfo();
      return client;
    } catch (cause) {
      if (server.exitCode !== null || Date.now() > deadline) throw new Error("Cerbos did not start", { cause });
    }
  }
}
