/** Times checks from the application's side, starting from plain values and ending with a boolean. See `run`. */

import { deepStrictEqual } from "node:assert";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";

import type * as cerbos from "@cerbos/core";

import { Client, type PrincipalFields, type ResourceFields } from "../../../../sdk/typescript/dist/index.js";
import { startServer } from "../../../../sdk/typescript/dist/testing.js";
import { startCerbos } from "./cerbos.js";
import { type Send, stubs } from "./stubs.js";

const TURN_MS = 350;
/** V8 takes thousands of calls to optimise a gRPC client. */
const WARM_UP_MS = 1500;
const [STUBS, CLIENT, CERBOS] = ["Plain unary stubs", "rightsd client", "Cerbos with its SDK"];

/** An owner or an admin may read a document. Cerbos has the same policy. */
const POLICY = {
  roles: { member: {}, admin: {} },
  types: { document: { acl: ["system:owner", "admin"].map((role) => ({ role, allow: ["read"] })) } },
};

interface Question {
  user: string;
  id: string;
  owner: string;
}
type Ask = (question: Question) => Promise<boolean>;
/** Answers a list of questions in one manner, through one client. */
type Way = (questions: Question[]) => Promise<boolean[]>;

const QUESTIONS = Array.from({ length: 100 }, (_, n) => ({
  user: `user${n % 10}`,
  id: `doc${n}`,
  owner: `user${n % 4}`,
}));
const BATCH_USER = "user1";

const principal = (id: string): PrincipalFields & cerbos.Principal => ({ id, roles: ["member"] });
const resource = ({ id, owner }: Question): ResourceFields => ({ type: "document", id, owners: [owner] });
const cerbosResource = ({ id, owner }: Question): cerbos.Resource => ({ kind: "document", id, attr: { owner } });

function request(user: string, questions: Question[]): object {
  return {
    principal: principal(user),
    checks: questions.map((it) => ({ query: { rights: "read" }, resource: resource(it) })),
  };
}

function throughStub(send: Send): Ask {
  return async (question) => (await send(request(question.user, [question])))[0] === true;
}

function throughClient(client: Client): Ask {
  return (question) => client.allowed(principal(question.user), "read", resource(question));
}

function concurrently(ask: Ask): Way {
  return (questions) => Promise.all(questions.map(ask));
}

function inTurn(ask: Ask): Way {
  return async (questions) => {
    const answers = [];
    for (const question of questions) answers.push(await ask(question));
    return answers;
  };
}

async function microsecondsPerCheck(way: Way, questions: Question[], milliseconds: number): Promise<number> {
  const expected = questions.map((question) => question.user === question.owner);
  const start = performance.now();
  let checks = 0;
  for (; performance.now() - start < milliseconds; checks += questions.length) {
    deepStrictEqual(await way(questions), expected);
  }
  return ((performance.now() - start) / checks) * 1000;
}

function spread(values: number[], digits: number): string {
  const sorted = values.toSorted((a, b) => a - b).map((value) => value.toFixed(digits));
  return `${sorted[sorted.length >> 1]} (${sorted[0]} to ${sorted.at(-1)})`;
}

/** The clients take turns, and each ratio is taken within one round. */
async function compare(measure: string, ways: [string, Way][], questions: Question[], rounds: number): Promise<void> {
  for (const [, way] of ways) await microsecondsPerCheck(way, questions, WARM_UP_MS);
  const times = new Map(ways.map(([name]) => [name, [] as number[]]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, way] of round % 2 ? ways.toReversed() : ways) {
      times.get(name)?.push(await microsecondsPerCheck(way, questions, TURN_MS));
    }
  }
  const ratios = (above: string, below: string): number[] =>
    (times.get(above) ?? []).map((time, round) => time / (times.get(below)?.[round] ?? NaN));
  for (const [name, own] of times) {
    const cells = [measure, name, spread(own, 1), spread(ratios(STUBS, name), 2), spread(ratios(name, CLIENT), 2)];
    console.log(`| ${cells.join(" | ")} |`);
  }
}

const rounds = Number(parseArgs({ options: { rounds: { type: "string", default: "9" } } }).values.rounds);
const directory = mkdtempSync(join(tmpdir(), "rightsd-bench-"));
process.once("exit", () => rmSync(directory, { recursive: true }));
const socket = `unix:${join(directory, "socket")}`;
const { address, client } = await startServer(POLICY, { args: [`--listen=${socket}`] });
const peer = await startCerbos(process.env.BENCH_CERBOS ?? "cerbos", directory);
const plain = stubs(address);

const asks: [string, Ask][] = [
  [STUBS, throughStub(plain.unary)],
  [CLIENT, throughClient(client)],
  ["rightsd client, Unix socket", throughClient(new Client(socket))],
  ["Plain stubs, CheckStream", throughStub(plain.streamed)],
  [CERBOS, (it) => peer.isAllowed({ principal: principal(it.user), resource: cerbosResource(it), action: "read" })],
];
const batches: [string, Way][] = [
  [STUBS, (questions) => plain.unary(request(BATCH_USER, questions))],
  [
    CLIENT,
    async (questions) => {
      const checks = questions.map((it) => ({ query: "read", resource: resource(it) }));
      return (await client.checkMany(principal(BATCH_USER), checks)).map((decision) => decision.allowed);
    },
  ],
  [
    CERBOS,
    async (questions) => {
      const resources = questions.map((it) => ({ resource: cerbosResource(it), actions: ["read"] }));
      const { results } = await peer.checkResources({ principal: principal(BATCH_USER), resources });
      return results.map((result) => result.isAllowed("read") === true);
    },
  ],
];
const each = (manner: (ask: Ask) => Way): [string, Way][] => asks.map(([name, ask]) => [name, manner(ask)]);

console.log(
  "| Measure | Client | µs for each check | Speed, as a multiple of the stubs' | Time, as a multiple of the client's |",
);
console.log("|---|---|---|---|---|");
// This measure comes first, because in it every client makes about as many calls, and so warms up alike.
await compare("One check at a time", each(inTurn), QUESTIONS, rounds);
await compare("100 concurrent checks", each(concurrently), QUESTIONS, rounds);
await compare(
  "A batch of 100",
  batches,
  QUESTIONS.map((question) => ({ ...question, user: BATCH_USER })),
  rounds,
);
plain.close();
peer.close();
