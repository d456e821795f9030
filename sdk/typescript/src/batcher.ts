/**
 * Lets concurrent checks share a call.
 *
 *     check ─┐
 *     check ─┼─ queue ── the end of this turn of the event loop ──> one Check call
 *     check ─┘
 *
 * Node writes to an HTTP/2 connection at the end of a turn in any case, so a lone check loses no time. A busy process
 * has longer turns, and so larger batches. No check waits for an earlier call to return.
 *
 * CheckStream would cost less for each call. But a stream has one deadline, one trace and one replica, gRPC does not
 * retry its batches, and a slow or refused batch holds up or ends all that follow it.
 */

import { setImmediate } from "node:timers";

import { BinaryWriter } from "@bufbuild/protobuf/wire";

import type { Call, Connection } from "./connection.js";
import { type Decision, toDecision } from "./decision.js";
import { type ErrorCode, CallFailedError } from "./errors.js";
import { type CheckItem, CheckRequest, CheckResponse } from "./generated/rightsd/v1/policy.js";

const CHECK = "/rightsd.v1.PolicyService/Check";

/** The server's limits on one call. */
const CALL_CHECKS = 10_000;
const CALL_BYTES = 4 << 20;

/** Far below the server's limits, so that a shared call is quick and a very large check travels alone. */
const SHARED_CHECKS = 500;
const SHARED_BYTES = 256 << 10;

/** The statuses with which one item can fail a whole call. */
const ITEM_FAULTS: readonly ErrorCode[] = ["INVALID_ARGUMENT", "OUT_OF_RANGE", "RESOURCE_EXHAUSTED"];

const writer = new BinaryWriter();

interface Pending {
  /** The result of `encodeItem`. */
  request: Uint8Array;
  call: Call;
  resolve(result: Decision): void;
  reject(reason: unknown): void;
}

/** Returns a CheckRequest with one item. Protobuf reads several in a row as one request with all their items. */
export function encodeItem(item: CheckItem): Uint8Array {
  try {
    return CheckRequest.encode({ principal: undefined, checks: [item] }, writer).finish();
  } catch (error) {
    // Finishing empties the writer, so that half of this item is not sent with the next caller's.
    writer.finish();
    throw error;
  }
}

async function decide(connection: Connection, parts: Uint8Array[], count: number, call: Call): Promise<Decision[]> {
  const decode = (bytes: Buffer): CheckResponse => CheckResponse.decode(bytes);
  const { decisions, revision } = await connection.call(CHECK, Buffer.concat(parts), decode, call);
  // Decisions are matched to checks by position.
  if (decisions.length !== count) {
    throw new CallFailedError("INTERNAL", `the server gave ${decisions.length} decisions for ${count} checks`);
  }
  return decisions.map((decision) => toDecision(decision, revision));
}

/** Decides one caller's batch, in as few calls as the server's limits allow. */
export async function decideAll(connection: Connection, batch: CheckRequest, call: Call): Promise<Decision[]> {
  const head = CheckRequest.encode({ principal: batch.principal, checks: [] }).finish();
  const parts: Uint8Array[][] = [];
  let room = 0;
  for (const item of batch.checks.map(encodeItem)) {
    if (item.length > room || parts.at(-1)?.length === CALL_CHECKS) {
      parts.push([]);
      room = CALL_BYTES - head.length;
    }
    parts.at(-1)?.push(item);
    room -= item.length;
  }
  const decisions: Decision[] = [];
  for (const items of parts) decisions.push(...(await decide(connection, [head, ...items], items.length, call)));
  return decisions;
}

/** Splits the queue into calls. A call has one trace, so each sampled span gets calls of its own. */
function batches(queue: readonly Pending[]): Pending[][] {
  const all: Pending[][] = [];
  const open = new Map<string, { checks: Pending[]; bytes: number }>();
  for (const check of queue) {
    const key = check.call.trace?.isSampled ? check.call.trace.parent : "";
    let batch = open.get(key);
    if (!batch || batch.checks.length === SHARED_CHECKS || batch.bytes + check.request.length > SHARED_BYTES) {
      batch = { checks: [], bytes: 0 };
      open.set(key, batch);
      all.push(batch.checks);
    }
    batch.checks.push(check);
    batch.bytes += check.request.length;
  }
  return all;
}

/** The checks of one shared call. Each may leave early, and the call is cancelled when the last one has left. */
class Waiters {
  readonly waiting: Set<Pending>;
  readonly call: Call;
  readonly #cleanups: (() => void)[] = [];
  readonly #abandoned: AbortController | undefined;

  constructor(checks: readonly Pending[]) {
    this.waiting = new Set(checks);
    const timeout = Math.max(...checks.map((check) => check.call.timeout));
    const bySignal = new Map<AbortSignal, Pending[]>();
    for (const check of checks) {
      const { signal, timeout: own } = check.call;
      if (signal && !bySignal.has(signal)) bySignal.set(signal, []);
      if (signal) bySignal.get(signal)?.push(check);
      if (own < timeout) {
        const expire = (): void =>
          this.#leave(check, new CallFailedError("DEADLINE_EXCEEDED", `no answer in ${own} ms`));
        const timer = setTimeout(expire, own);
        this.#cleanups.push(() => clearTimeout(timer));
      }
    }
    // One listener serves all the checks of a signal, since Node warns of a leak at eleven.
    for (const [signal, members] of bySignal) {
      const abort = (): void => members.forEach((check) => this.#leave(check, signal.reason));
      signal.addEventListener("abort", abort);
      this.#cleanups.push(() => signal.removeEventListener("abort", abort));
    }
    this.#abandoned = bySignal.size > 0 ? new AbortController() : undefined;
    const trace = checks[0]?.call.trace;
    const isOneTrace = checks.every((check) => check.call.trace?.parent === trace?.parent);
    this.call = { timeout, signal: this.#abandoned?.signal, trace: isOneTrace ? trace : undefined };
  }

  #leave(check: Pending, reason: unknown): void {
    check.reject(reason);
    this.waiting.delete(check);
    if (this.waiting.size === 0) this.#abandoned?.abort();
  }

  release(): void {
    for (const cleanup of this.#cleanups) cleanup();
  }
}

export class Batcher {
  readonly #connection: Connection;
  #queue: Pending[] = [];

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  check(item: CheckItem, call: Call): Promise<Decision> {
    call.signal?.throwIfAborted();
    this.#connection.throwIfClosed();
    const request = encodeItem(item);
    return new Promise((resolve, reject) => {
      if (this.#queue.push({ request, call, resolve, reject }) === 1) setImmediate(() => this.flush());
    });
  }

  flush(): void {
    const queue = this.#queue.filter((check) => {
      const { signal } = check.call;
      if (signal?.aborted) check.reject(signal.reason);
      return !signal?.aborted;
    });
    this.#queue = [];
    for (const checks of batches(queue)) void this.#send(checks);
  }

  /** Settles every check, and never rejects. */
  async #send(checks: readonly Pending[]): Promise<void> {
    const sentAt = performance.now();
    const waiters = new Waiters(checks);
    try {
      const parts = checks.map((check) => check.request);
      const results = await decide(this.#connection, parts, checks.length, waiters.call);
      results.forEach((result, index) => checks[index]?.resolve(result));
    } catch (error) {
      const mayBeOneItem = checks.length > 1 && error instanceof CallFailedError && ITEM_FAULTS.includes(error.code);
      const spent = performance.now() - sentAt;
      for (const check of waiters.waiting) {
        // Sent alone, only the check at fault fails.
        if (mayBeOneItem) void this.#send([{ ...check, call: { ...check.call, timeout: check.call.timeout - spent } }]);
        else check.reject(error);
      }
    } finally {
      waiters.release();
    }
  }
}
