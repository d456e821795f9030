/**
 * Checks and copies the values in a question.
 *
 * A misspelt key or a value of the wrong type throws, since dropping it could drop a deny. So does whatever the server
 * could not decode, which would fail the call that other checks share.
 */

/** Protobuf decoders stop at 100 nested messages, and each level of an object takes three. */
const VALUE_DEPTH = 24;

type Fields = Record<string, unknown>;

export function isAbsent(value: unknown): value is null | undefined {
  return value === undefined || value === null;
}

export function invalid(path: string, expected: string, found: unknown): TypeError {
  const kind = isAbsent(found) || typeof found === "number" ? String(found) : kindOf(found);
  return new TypeError(`${path} must be ${expected}, but is ${kind}`);
}

function kindOf(value: NonNullable<unknown>): string {
  return `of type ${typeof value === "object" ? (value.constructor?.name ?? "Object") : typeof value}`;
}

/** True for objects and instances of classes, and false for a Promise, a Map, an array and the like. */
export function isRecord(value: unknown): value is Fields {
  return Object.prototype.toString.call(value) === "[object Object]";
}

/** Returns an object that has no keys but the `known` ones. */
export function record(value: unknown, path: string, known: readonly string[]): Fields {
  if (!isRecord(value)) throw invalid(path, "an object", value);
  for (const key in value) {
    if (!known.includes(key)) {
      throw new TypeError(`${path} has the unknown key ${JSON.stringify(key)}; its keys are ${known.join(", ")}`);
    }
  }
  return value;
}

export function text(value: unknown, path: string): string {
  if (typeof value !== "string") throw invalid(path, "a string", value);
  // UTF-8 would turn each lone surrogate into U+FFFD, and so two different ids into one.
  if (!value.isWellFormed()) throw new TypeError(`${path} has a lone surrogate, so it is not valid Unicode`);
  return value;
}

export function id(value: unknown, path: string): string {
  if (typeof value === "string") return text(value, path);
  if (typeof value === "bigint" || Number.isSafeInteger(value)) return String(value);
  throw invalid(path, "a string or a safe integer", value);
}

export function optionalId(value: unknown, path: string): string {
  return isAbsent(value) ? "" : id(value, path);
}

export function flag(value: unknown, path: string): boolean | undefined {
  if (isAbsent(value) || typeof value === "boolean") return value ?? undefined;
  throw invalid(path, "a boolean", value);
}

export function time(value: unknown, path: string): string | undefined {
  if (isAbsent(value)) return undefined;
  if (typeof value === "string") return text(value, path);
  if (!(value instanceof Date)) throw invalid(path, "RFC 3339 text or a Date", value);
  if (Number.isNaN(value.getTime())) throw new TypeError(`${path} is an invalid Date`);
  return value.toISOString();
}

function isList(value: unknown): value is Iterable<unknown> {
  return Array.isArray(value) || value instanceof Set;
}

export function list<T>(value: unknown, path: string, convert: (item: unknown, path: string) => T): T[] {
  if (isAbsent(value)) return [];
  if (!isList(value)) throw invalid(path, "an array", value);
  const items: T[] = [];
  for (const item of value) items.push(convert(item, `${path}[${items.length}]`));
  return items;
}

export function names(value: unknown, path: string): string[] {
  return isAbsent(value) || isList(value) ? list(value, path, id) : [id(value, path)];
}

export function mapValues<T>(
  value: unknown,
  path: string,
  convert: (item: unknown, path: string) => T,
): Record<string, T> {
  // The getters of a class are not among its keys, so an instance could arrive without the field that a deny reads.
  const prototype: unknown = isRecord(value) && Object.getPrototypeOf(value);
  if (!isRecord(value) || (prototype !== null && Object.getPrototypeOf(prototype) !== null)) {
    throw invalid(path, "a plain object", value);
  }
  const converted: Record<string, T> = {};
  for (const [key, item] of Object.entries(value)) {
    // The generated encoder assigns keys to an object, where this one would vanish.
    if (key === "__proto__") throw new TypeError(`${path} has the key "__proto__", which cannot be sent`);
    if (item !== undefined) converted[text(key, `a key of ${path}`)] = convert(item, `${path}.${key}`);
  }
  return converted;
}

function json(value: unknown, path: string, depth: number): unknown {
  if (value === null || typeof value === "boolean") return value;
  if (typeof value === "string") return text(value, path);
  if (typeof value === "number") {
    if (Number.isFinite(value)) return value;
    throw invalid(path, "a finite number", value);
  }
  if (typeof value === "bigint") {
    if (Number.isSafeInteger(Number(value))) return Number(value);
    throw new TypeError(`${path} is 2^53 or more, which protobuf would round; send it as text`);
  }
  if (value instanceof Date) return time(value, path);
  if (depth === 0) throw new TypeError(`${path} is nested too deeply, or contains itself`);
  const inner = (item: unknown, at: string): unknown => json(item, at, depth - 1);
  if (isList(value)) return list(value, path, inner);
  if (isRecord(value)) return mapValues(value, path, inner);
  throw invalid(path, "a JSON value, a Date or a Set", value);
}

export function struct(value: unknown, path: string): Fields | undefined {
  return isAbsent(value) ? undefined : mapValues(value, path, (item, at) => json(item, at, VALUE_DEPTH - 1));
}
