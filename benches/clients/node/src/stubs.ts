/** What an application has without the client: stubs that `@grpc/proto-loader` makes from the proto file. */

import { fileURLToPath } from "node:url";

import * as grpc from "@grpc/grpc-js";
import { loadSync, type MethodDefinition } from "@grpc/proto-loader";

interface Response {
  decisions: { allowed?: boolean }[];
}

export type Send = (request: object) => Promise<boolean[]>;

const includeDirs = [fileURLToPath(new URL("../../../../proto", import.meta.url))];
const service = loadSync("rightsd/v1/policy.proto", { includeDirs })["rightsd.v1.PolicyService"];
const { Check, CheckStream } = service as Record<"Check" | "CheckStream", MethodDefinition<object, Response>>;

function answers(response: Response): boolean[] {
  return response.decisions.map((decision) => decision.allowed === true);
}

export function stubs(address: string): { unary: Send; streamed: Send; close: () => void } {
  const client = new grpc.Client(address, grpc.credentials.createInsecure());
  const unary: Send = (request) =>
    new Promise((resolve, reject) => {
      const { path, requestSerialize, responseDeserialize } = Check;
      const options = { deadline: Date.now() + 5000 };
      client.makeUnaryRequest(path, requestSerialize, responseDeserialize, request, options, (error, response) =>
        error ? reject(error) : resolve(answers(response as Response)),
      );
    });

  const { path, requestSerialize, responseDeserialize } = CheckStream;
  const stream = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
  const waiting: ((allowed: boolean[]) => void)[] = [];
  stream.on("data", (response: Response) => waiting.shift()?.(answers(response)));
  const streamed: Send = (request) =>
    new Promise((resolve) => {
      waiting.push(resolve);
      stream.write(request);
    });
  return { unary, streamed, close: () => stream.end() };
}
