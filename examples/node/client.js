// Asks `rightsd serve --demo` two questions in one call, then lists what the principal may read.
//
//   npm ci --prefix examples/node
//   node examples/node/client.js [HOST:PORT | unix:PATH]

import { fileURLToPath } from "node:url";

import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const definition = protoLoader.loadSync("rightsd/v1/lookup.proto", {
  includeDirs: [fileURLToPath(new URL("../../proto", import.meta.url))],
  enums: String,
  defaults: true,
});
const rightsd = new grpc.Client(process.argv[2] ?? "127.0.0.1:50051", grpc.credentials.createInsecure());

/**
 * @param {string} service
 * @param {string} name
 * @param {object} request
 * @returns {Promise<any>}
 */
function call(service, name, request) {
  const methods = /** @type {protoLoader.ServiceDefinition} */ (definition[`rightsd.v1.${service}`]);
  const { path, requestSerialize, responseDeserialize } = methods[name];
  const options = { deadline: Date.now() + 5000 };
  return new Promise((resolve, reject) => {
    rightsd.makeUnaryRequest(path, requestSerialize, responseDeserialize, request, options, (error, response) =>
      error ? reject(error) : resolve(response),
    );
  });
}

const principal = { id: "wendy" };
const checks = [
  { query: { rights: "iupd+owner" }, resource: { id: "acrobat" } },
  { query: { content: "Update" }, resource: { type: "article", contexts: ["news"] } },
];
const { decisions } = await call("PolicyService", "Check", { principal, checks });
for (const { allowed, reason } of decisions) {
  console.log(allowed ? "allow" : "deny", reason);
}

let token = "";
do {
  const page = await call("LookupService", "ListObjects", { principal, query: { rights: "read" }, page: { token } });
  console.log("may read:", page.ids.join(", "));
  token = page.nextPageToken;
} while (token);
rightsd.close();
