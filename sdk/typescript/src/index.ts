export { Client } from "./client.js";
export type { TlsOptions } from "./connection.js";
export type { Decision, Reason } from "./decision.js";
export { CallFailedError, DeniedError, type ErrorCode, RightsdError } from "./errors.js";
export { AclState, FilterNode_Op as FilterOp, Rows } from "./generated/rightsd/v1/lookup.js";
export type {
  AclEntry,
  FilterNode,
  GrantedRight,
  Holding,
  ObjectNode,
  PermissionNode,
  RightDescription,
  RoleDescription,
} from "./generated/rightsd/v1/lookup.js";
export { Effect, Outcome } from "./generated/rightsd/v1/policy.js";
export type { Evidence, Step } from "./generated/rightsd/v1/policy.js";
export type * from "./options.js";
export type { Listing, Undecided } from "./pages.js";
export { Explanation } from "./print.js";
export * from "./types.js";
