import * as wire from "./generated/rightsd/v1/policy.js";

/** Why a check came out as it did, such as `GRANTED` or `NO_GRANT`. A newer server's reasons are `UNRECOGNIZED`. */
export type Reason = keyof typeof wire.Reason;

/** The answer to one question. Enforce `allowed`; the rest is for people. */
export interface Decision {
  allowed: boolean;
  reason: Reason;
  /** Names the cause when the question could not be decided, and is otherwise empty. */
  message: string;
  /** The revision of the policy that decided. */
  revision: string;
}

const REASONS = new Map(Object.entries(wire.Reason).map(([name, value]) => [value, name as Reason]));

export function toDecision({ allowed, reason, message }: wire.Decision, revision: string): Decision {
  return { allowed, reason: REASONS.get(reason) ?? "UNRECOGNIZED", message, revision };
}
