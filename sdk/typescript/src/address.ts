import { isIP } from "node:net";

export interface Address {
  /** The name that gRPC resolves. */
  target: string;
  isHttps: boolean;
}

const FORMS = "HOST:PORT, https://HOST:PORT, unix:PATH, or several IP:PORT with commas between them";

/** Reads an address in the forms that `rightsd --server` takes, as a `dns:` name of gRPC, or as a list of replicas. */
export function parseAddress(server: string): Address {
  if (/^(unix:.|dns:\/\/)/.test(server)) return { target: server, isHttps: false };
  const unusable = (why: string): TypeError =>
    new TypeError(`cannot use the address ${JSON.stringify(server)}: ${why}`);
  const replicas = server.split(",").map((part) => {
    const [, scheme, host, port] = /^(?:(https?):\/\/)?([\w.-]+|\[[\da-f:.]+\]):(\d+)\/?$/i.exec(part.trim()) ?? [];
    if (!host || !(Number(port) > 0 && Number(port) < 65536)) throw unusable(`write ${FORMS}`);
    return {
      isHttps: scheme?.toLowerCase() === "https",
      family: isIP(host.replace(/[[\]]/g, "")),
      at: `${host}:${port}`,
    };
  });
  // One `https` turns TLS on for all, so that no replica is reached in the clear by mistake.
  const isHttps = replicas.some((replica) => replica.isHttps);
  const list = replicas.map((replica) => replica.at).join(",");
  if (replicas.length === 1) return { target: `dns:///${list}`, isHttps };
  const family = [4, 6].find((version) => replicas.every((replica) => replica.family === version));
  if (!family)
    throw unusable("a list holds IP addresses of one family; to use a name, give one that lists every replica");
  return { target: `ipv${family}:${list}`, isHttps };
}
