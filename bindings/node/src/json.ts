/** Values to JSON. They come back through JSON.parse. */

import { InvalidInputError } from "./errors.js";

function refuseNonFinite(_key: string, value: unknown): unknown {
  if (typeof value === "number" && !Number.isFinite(value)) throw new RangeError(`it holds ${value}`);
  return value;
}

/** JSON.stringify, but for what that would silently turn into null. */
export function encode(value: unknown, what: string): string {
  if (value === undefined || value === null) return "null";
  try {
    const text: string | undefined = JSON.stringify(value);
    if (text === undefined) throw new TypeError(`it is a ${typeof value}`);
    return text.includes("null") ? JSON.stringify(value, refuseNonFinite) : text;
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message.split("\n")[0] : "its toJSON threw";
    throw new InvalidInputError(`${what} cannot be JSON: ${reason}`, { cause });
  }
}

/** @internal A failure here is the handler's mistake, and not its caller's. */
export function encodeOutput(output: unknown): string {
  try {
    return encode(output, "the output");
  } catch (error) {
    throw new TypeError((error as Error).message, { cause: error });
  }
}

export type Items = Iterable<unknown> | AsyncIterable<unknown>;

/** @internal */
export function checkItems(items: Items): Items {
  if (typeof items === "object" && items !== null && (Symbol.iterator in items || Symbol.asyncIterator in items))
    return items;
  throw new TypeError("items must be an iterable or an async iterable of them");
}
