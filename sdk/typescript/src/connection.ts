/** The gRPC channel, with its credentials, deadlines and retries. */

import { readFileSync } from "node:fs";

import * as grpc from "@grpc/grpc-js";
import { context, ROOT_CONTEXT } from "@opentelemetry/api";

import { parseAddress } from "./address.js";
import { type ErrorCode, CallFailedError } from "./errors.js";
import { printable } from "./print.js";
import type { Trace } from "./trace.js";
import { record } from "./values.js";

/** The contents of PEM files, as `node:tls` takes them. */
export interface TlsOptions {
  /** The authorities to trust, in place of Node's own. */
  ca?: string | Uint8Array;
  /** The client's certificate, for mutual TLS. */
  cert?: string | Uint8Array;
  /** The private key of `cert`. */
  key?: string | Uint8Array;
  /** The name that the server's certificate must have, if not its host. */
  serverName?: string;
}

export interface ConnectionOptions {
  /** Turns TLS on, as an `https://` address does. */
  tls?: boolean | TlsOptions;
  /** A bearer token. */
  token?: string;
  /** A file whose first token is sent. It is read again each second, so the token can be rotated. */
  tokenFile?: string;
  /** Channel options of `@grpc/grpc-js`, which override the client's own. */
  channelOptions?: Readonly<Record<string, string | number>>;
}

export interface Call {
  timeout: number;
  signal?: AbortSignal;
  trace?: Trace;
}

const TOKEN_FILE_LIFETIME_MS = 1000;

const CHANNEL_OPTIONS: grpc.ChannelOptions = {
  "grpc.service_config": JSON.stringify({
    loadBalancingConfig: [{ round_robin: {} }],
    methodConfig: [
      {
        name: [{ service: "rightsd.v1.PolicyService" }, { service: "rightsd.v1.LookupService" }],
        // No call changes anything, so each is safe to repeat. The waits add up to about a second.
        retryPolicy: {
          maxAttempts: 5,
          initialBackoff: "0.025s",
          maxBackoff: "0.7s",
          backoffMultiplier: 3,
          retryableStatusCodes: ["UNAVAILABLE"],
        },
      },
    ],
  }),
  "grpc.service_config_disable_resolution": 1,
  // gRPC's own waits grow to two minutes, for which a restarted sidecar would go unused.
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 500,
  "grpc.dns_min_time_between_resolutions_ms": 1000,
  // Pings find a replica that vanished without closing its connections.
  "grpc.keepalive_time_ms": 10_000,
  "grpc.keepalive_timeout_ms": 10_000,
  // The server's largest answer is 64 MiB of explanations, plus the revision.
  "grpc.max_receive_message_length": 65 << 20,
  // `http_proxy` is meant for the internet, and must not carry the questions for a sidecar.
  "grpc.enable_http_proxy": 0,
  "grpc.enable_channelz": 0,
};

function bearer(token: unknown, source: string): string {
  // The message leaves the token out, since errors are logged.
  if (typeof token !== "string" || !/^[!-~]+$/.test(token.trim())) {
    throw new TypeError(`${source} must hold a token of printable ASCII characters without spaces`);
  }
  return `Bearer ${token.trim()}`;
}

function readToken(file: string): string {
  const lines = readFileSync(file, "utf8").split("\n");
  const token = lines.map((line) => line.trim()).find((line) => line && !line.startsWith("#"));
  return bearer(token, file);
}

/** Returns a function that gives the `authorization` header, if there is to be one. */
function authorization({ token, tokenFile }: ConnectionOptions): () => string | undefined {
  if (tokenFile === undefined) {
    const header = token === undefined ? undefined : bearer(token, "`token`");
    return () => header;
  }
  if (token !== undefined) throw new TypeError("give `token` or `tokenFile`, and not both");
  let header = readToken(tokenFile);
  let readAt = performance.now();
  return () => {
    if (performance.now() - readAt > TOKEN_FILE_LIFETIME_MS) {
      readAt = performance.now();
      try {
        header = readToken(tokenFile);
      } catch {
        // The file is being replaced. The last good token stays in use, as it does in the server.
      }
    }
    return header;
  };
}

function tlsCredentials(tls: TlsOptions): grpc.ChannelCredentials {
  record(tls, "tls", ["ca", "cert", "key", "serverName"]);
  const [ca, key, cert] = (["ca", "key", "cert"] as const).map((name) => {
    const given = tls[name];
    const pem = given === undefined ? null : Buffer.from(given);
    if (pem?.includes("-----BEGIN") === false) throw new TypeError(`tls.${name} must be the contents of a PEM file`);
    return pem;
  });
  return grpc.credentials.createSsl(ca, key, cert);
}

export class Connection {
  readonly #client: grpc.Client;
  readonly #authorization: () => string | undefined;
  #calls = 0;
  #onIdle: (() => void) | undefined;
  #closed: Promise<void> | undefined;

  constructor(server: string, options: ConnectionOptions) {
    const { target, isHttps } = parseAddress(server);
    const tls = options.tls === true ? {} : options.tls || (isHttps ? {} : undefined);
    this.#authorization = authorization(options);
    this.#client = new grpc.Client(
      target,
      tls === undefined ? grpc.credentials.createInsecure() : tlsCredentials(tls),
      {
        ...CHANNEL_OPTIONS,
        ...(tls?.serverName && { "grpc.ssl_target_name_override": tls.serverName }),
        ...options.channelOptions,
      },
    );
  }

  /** Sends an encoded request to the method at `path`. */
  async call<T>(path: string, request: Buffer, decode: (bytes: Buffer) => T, call: Call): Promise<T> {
    const { timeout, signal, trace } = call;
    signal?.throwIfAborted();
    this.throwIfClosed();
    const metadata = this.#metadata(trace);
    let cancel = (): void => {};
    this.#calls++;
    try {
      return await new Promise<T>((resolve, reject) => {
        const finish = (error: grpc.ServiceError | null, response?: T): void => {
          if (!error) return resolve(response as T);
          reject(new CallFailedError(grpc.status[error.code] as ErrorCode, printable(error.details), { cause: error }));
        };
        const options = { deadline: Date.now() + timeout };
        // An instrumented gRPC library makes its span in the active context, which here may be another caller's.
        const sent = context.with(trace?.context ?? ROOT_CONTEXT, () =>
          this.#client.makeUnaryRequest(path, (bytes: Buffer) => bytes, decode, request, metadata, options, finish),
        );
        cancel = () => {
          reject(signal?.reason);
          sent.cancel();
        };
        signal?.addEventListener("abort", cancel);
      });
    } finally {
      signal?.removeEventListener("abort", cancel);
      if (--this.#calls === 0) this.#onIdle?.();
    }
  }

  #metadata(trace: Trace | undefined): grpc.Metadata {
    const metadata = new grpc.Metadata();
    const header = this.#authorization();
    if (header) metadata.set("authorization", header);
    if (trace) metadata.set("traceparent", trace.parent);
    if (trace?.state) metadata.set("tracestate", trace.state);
    return metadata;
  }

  throwIfClosed(): void {
    if (this.#closed) throw new CallFailedError("CANCELLED", "the client is closed");
  }

  /** Refuses new calls, and closes the channel when those under way have ended. */
  close(): Promise<void> {
    this.#closed ??= new Promise<void>((resolve) => {
      this.#onIdle = resolve;
      if (this.#calls === 0) resolve();
    }).then(() => this.#client.close());
    return this.#closed;
  }
}
