import type { status } from "@grpc/grpc-js";

import type { Decision } from "./decision.js";
import { decisionLine } from "./print.js";

/** The name of a gRPC status, such as `UNAVAILABLE` or `DEADLINE_EXCEEDED`. */
export type ErrorCode = keyof typeof status;

/** The base of `CallFailedError` and `DeniedError`. */
export abstract class RightsdError extends Error {
  /** The HTTP status that Express answers with when nothing catches the error. */
  abstract readonly statusCode: number;
}

/** A call got no answer. Treat it as a denial. */
export class CallFailedError extends RightsdError {
  override readonly name = "CallFailedError";
  readonly statusCode = 503;

  constructor(
    readonly code: ErrorCode,
    details: string,
    options?: { cause?: unknown },
  ) {
    super(`${code}: ${details}`, options);
  }
}

/** `require` got an answer, and it was not an allow. */
export class DeniedError extends RightsdError {
  override readonly name = "DeniedError";
  readonly statusCode = 403;

  constructor(readonly decision: Decision) {
    // Some frameworks show a 403's message to the end user, and the decision's message can reveal the policy.
    super(decisionLine({ ...decision, message: "" }));
  }
}

/** Returns a part of an answer that the server always sends. */
export function present<T>(value: T | undefined, name: string): T {
  if (value === undefined) throw new CallFailedError("INTERNAL", `the server's answer has no ${name}`);
  return value;
}
