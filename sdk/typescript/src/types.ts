/** The plain values that questions are made of. `null` is taken as absent, as a database's NULL is. */

/** An id. A number must be a safe integer, and is sent as its decimal text. */
export type Id = string | number | bigint;

/** A value that conditions can read. A `Date` is sent as RFC 3339 text, and a `Set` as a list. */
export type Value =
  string | number | bigint | boolean | null | Date | readonly Value[] | ReadonlySet<Value> | Attributes;

export interface Attributes {
  readonly [name: string]: Value | undefined;
}

/** One name, or several. */
export type Names = Id | readonly Id[] | ReadonlySet<Id>;

/** Who is asking: a user's id, or a description. `{}` is the anonymous principal. */
export type Principal = Id | PrincipalFields;

export interface PrincipalFields {
  id?: Id | null;
  /** Held everywhere, on top of the roles that the policy gives `id`. */
  roles?: Names | null;
  /** The roles held in each context. */
  contexts?: Readonly<Record<string, Names>> | null;
  /** When set, only this role grants. */
  activeRole?: string | null;
  attributes?: Attributes | null;
}

/** What is being accessed: the id of an object of the policy, or a description. */
export type Resource = Id | ResourceFields;

/** Stands in for the resource of a question that has none, when options have to follow it. */
export const NO_RESOURCE: unique symbol = Symbol.for("rightsd.NO_RESOURCE");

/**
 * The last arguments of a question. Without a resource, it asks for system rights or absolute paths. `undefined` is
 * refused, since it is what a failed look-up gives.
 */
export type About<Options> = [] | [resource: Resource | typeof NO_RESOURCE, options?: Options];

export interface ResourceFields extends Ancestor {
  /** Needed unless `id` names an object of the policy. */
  type?: string | null;
  /** The object of the policy that the resource inherits from. */
  parent?: Id | null;
  owners?: Names | null;
  /** The view through which content is read. */
  view?: string | null;
  attributes?: Attributes | null;
  /** The ancestors that the policy does not list, nearest first. The type needs `caller_acl: true`. */
  ancestors?: readonly Ancestor[] | null;
}

/** An ancestor from the application's database, such as a folder. */
export interface Ancestor {
  id?: Id | null;
  /** Its own entries. The resource's type needs `caller_acl: true`. */
  acl?: readonly Entry[] | null;
  /** `false` cuts off the entries above it, except sticky ones. */
  inherit?: boolean | null;
  contexts?: Names | null;
}

/** Rights with their parameters, such as `{upload_limit: {max_bytes: 500}}`. */
export type Specification = Readonly<Record<string, Attributes>>;

/** An ACL entry, written as in a policy. It has one of `role` and `user`, and one of `allow`, `deny` and `give`. */
export interface Entry {
  role?: Id | null;
  user?: Id | null;
  allow?: Names | Specification | null;
  deny?: Names | null;
  /** Local roles. */
  give?: Names | null;
  types?: Names | null;
  scope?: Names | null;
  targets?: Names | null;
  sticky?: boolean | null;
  /** When the entry ends. Text is RFC 3339, with an offset. */
  until?: string | Date | null;
}

/** What is being asked. A string is a rights expression, such as `read` or `iupd;idel|manage`. */
export type Query =
  | string
  | { rights: string }
  | { rightsSpec: Specification }
  | { paths: string }
  | { content: string }
  | { rule: string }
  | { all: readonly Query[] }
  | { any: readonly Query[] }
  | { none: readonly Query[] };

/** The circumstances of a question. */
export interface Circumstances {
  /** The user on whose behalf the action is taken. */
  target?: Id | null;
  /** Facts about the call, which conditions read as `env`. */
  env?: Attributes | null;
}

/** One question of a batch. */
export interface Check extends Circumstances {
  query: Query;
  /** Absent for system rights and absolute paths. */
  resource?: Resource;
  /** Replaces the batch's principal for this check. */
  principal?: Principal;
}

export interface CallOptions {
  /** Milliseconds to wait for the answer, in place of the client's `timeout`. */
  timeout?: number;
  /** Cancels the call, which then rejects with the signal's reason. */
  signal?: AbortSignal;
}

export interface CheckOptions extends Circumstances, CallOptions {}

/** How the rows of another table belong to a row. Every value is SQL. */
export interface Join {
  /** The other table and its alias, as after FROM. */
  from: string;
  /** The column of the other table that refers to the row. */
  key: string;
  /** The column of the row that `key` refers to. */
  of: string;
  /** Which rows of the other table count. */
  where?: string;
}

type Several = { array: string } | ({ column: string } & Join);

/** Where a list is: in one column with at most one value, in an array, or in a column of a joined table. */
export type ListColumn = string | { column: string } | Several;

export type AttributeColumn =
  { type: "string" | "int" | "double" | "bool" | "timestamp"; column: string } | ({ type: "list" } & Several);

/** A table with one row for each ACL entry. It needs `rights` or `give`, and may have both. */
export interface EntryTable extends Join {
  role?: string;
  user?: string;
  rights?: ListColumn;
  give?: ListColumn;
  until?: string;
  deny?: string;
  sticky?: string;
  types?: ListColumn;
  scope?: ListColumn;
  targets?: ListColumn;
}

interface NodeColumns {
  id?: string;
  inherit?: string;
  context?: ListColumn;
  contexts?: ListColumn;
  acl?: EntryTable;
}

/**
 * Where the fields of a resource are, with the keys of a table file. Every value is SQL that comes back in the filter
 * unchanged, so it must never be made from users' input.
 */
export interface Table extends NodeColumns {
  parent?: string;
  owner?: ListColumn;
  owners?: ListColumn;
  view?: string;
  attributes?: Readonly<Record<string, AttributeColumn>>;
  /** A table with one row for each ancestor of each resource. `depth` is smaller for a nearer ancestor. */
  ancestors?: NodeColumns & Join & { depth?: string };
  folded_user_ids?: boolean;
  /** Says that the database's constraints keep every entry well-formed, so the filter need not test that. */
  valid_entries?: boolean;
}
