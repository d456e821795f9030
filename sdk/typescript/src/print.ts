/** Decisions and explanations as text, in the form that the `rightsd` command prints. */

import type { Decision } from "./decision.js";
import { Effect, type Evidence, Outcome, type Step } from "./generated/rightsd/v1/policy.js";

const ESCAPES: Partial<Record<string, string>> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };
const OUTCOMES: Partial<Record<Outcome, string>> = { [Outcome.PASSED]: "passed", [Outcome.FAILED]: "failed" };
const EFFECTS: Partial<Record<Effect, string>> = { [Effect.ALLOWS]: "allows", [Effect.DENIES]: "denies" };

/** Escapes the characters with which users' text could steer a terminal or forge a line of a log. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
    (character) => ESCAPES[character] ?? `\\u{${character.charCodeAt(0).toString(16)}}`,
  );
}

export function decisionLine({ allowed, reason, message }: Decision): string {
  return `${allowed ? "ALLOW" : "DENY"} (${reason})${message && `: ${printable(message)}`}`;
}

function evidenceLine({ effect, gives, requestPath, file, line, summary }: Evidence): string {
  const word = gives.length > 0 && effect in EFFECTS ? "gives" : (EFFECTS[effect] ?? "skipped");
  return `${word} ${requestPath || `${file}:${line}`}: ${summary}`;
}

function stepLines(step: Step): string[] {
  const children = [
    ...step.evidence.map((evidence) => [evidenceLine(evidence)]),
    ...step.steps.map(stepLines),
    ...step.hints.map((hint) => [`hint: ${hint}`]),
  ];
  const branches = children.flatMap((lines, index) => {
    const [first, rest] = index === children.length - 1 ? ["└─ ", "   "] : ["├─ ", "│  "];
    return lines.map((line, number) => (number === 0 ? first : rest) + line);
  });
  return [`${OUTCOMES[step.outcome] ?? "undecided"}: ${step.summary}`, ...branches];
}

/** A decision with its reasons. It prints as a tree. It reveals the policy, so keep it from end users. */
export class Explanation {
  constructor(
    readonly decision: Decision,
    /** The roles that could grant, sorted. */
    readonly roles: string[],
    readonly trace: Step,
  ) {}

  toString(): string {
    const lines = [decisionLine(this.decision), `roles: ${this.roles.join(", ") || "none"}`, ...stepLines(this.trace)];
    return lines.map(printable).join("\n");
  }

  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return this.toString();
  }
}
