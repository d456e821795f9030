/** The options and results of the client's methods. */

import type { ConnectionOptions } from "./connection.js";
import type * as lookup from "./generated/rightsd/v1/lookup.js";
import type { CallOptions, CheckOptions, Id, Resource, Table } from "./types.js";

export interface ClientOptions extends ConnectionOptions {
  /** Milliseconds to wait for each call, with its retries. The default is 5,000. */
  timeout?: number;
  /** `false` keeps the active OpenTelemetry span from being passed on. */
  trace?: boolean;
}

export interface KeepOptions<T> extends CheckOptions {
  /** Describes an item as a resource. Without it, the items must be resources themselves. */
  resource?: (item: T) => Resource;
}

export interface ListOptions extends CallOptions {
  /** The number of items to fetch in one call, up to 10,000. */
  pageSize?: number;
}

export interface AccessOptions extends CheckOptions, ListOptions {}

export interface ObjectOptions extends AccessOptions {
  /** Only objects of this type. */
  type?: string;
  /** Only this object and those below it. */
  under?: Id;
}

export interface FilterTreeOptions extends CheckOptions {
  /** Where the fields of a row are. */
  table?: Table;
  /** Accepts a filter that selects too many rows. The caller must then check each row unless `exact` is true. */
  allowInexact?: boolean;
}

export interface FilterOptions extends FilterTreeOptions {
  table: Table;
  /** The default is `postgres`. */
  dialect?: "postgres" | "sqlite";
  /** The number of the first `$` placeholder, for a statement that has values of its own before it. */
  firstParameter?: number;
}

export type FilterFacts = Pick<lookup.GetFilterResponse, "rows" | "exact" | "inexactParts" | "warnings" | "revision">;

export interface Filter extends FilterFacts {
  /** A boolean expression for a WHERE clause, in parentheses. */
  text: string;
  /** The values of its placeholders. */
  values: unknown[];
}

export interface FilterTree extends FilterFacts {
  tree: lookup.FilterNode;
}
