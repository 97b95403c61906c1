/** Values to JSON. They come back through JSON.parse. */

import { InvalidInputError } from "./errors.js";

function toBase64(bytes: Uint8Array): string {
  const { Buffer } = globalThis as any;
  if (Buffer) return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("base64");
  let text = "";
  for (let i = 0; i < bytes.length; i += 8192) text += String.fromCharCode(...bytes.subarray(i, i + 8192));
  return btoa(text);
}

/** A replacer. It gets what toJSON made of a Buffer or a Date, so it finds those in their holder. */
function keepOrRefuse(this: any, key: string, value: any): unknown {
  if (typeof value === "number" && !Number.isFinite(value)) throw new RangeError(`it holds ${value}`);
  if (typeof value !== "object") return value;
  // Kinds are told by name, since `instanceof` misses a value from another vm context, as under Jest.
  if (value === null) {
    if (Object.prototype.toString.call(this[key]) === "[object Date]") throw new RangeError("it holds an invalid Date");
    return null;
  }
  if (value.type === "Buffer" && ArrayBuffer.isView(this[key])) return toBase64(this[key] as Uint8Array);
  const kind: string | undefined = value[Symbol.toStringTag];
  if (kind === undefined) return value;
  if (kind === "ArrayBuffer" || kind === "SharedArrayBuffer") return toBase64(new Uint8Array(value));
  if (kind === "Uint8Array" || kind === "Uint8ClampedArray" || kind === "DataView")
    return toBase64(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
  // A Map, a Set, a Promise and their like have contents, but no keys.
  const isCollection = kind === "Map" || kind === "Set" || value instanceof Map || value instanceof Set;
  if (isCollection || ArrayBuffer.isView(value) || Object.keys(value).length === 0)
    throw new TypeError(`it holds a ${kind}`);
  return value;
}

/** Whether JSON.stringify would lose nothing. Most values then need no replacer, which is several times slower. */
function isPlain(value: any, depthLeft: number): boolean {
  if (typeof value === "number") return Number.isFinite(value);
  if (typeof value !== "object" || value === null) return true;
  if (depthLeft === 0 || value[Symbol.toStringTag] !== undefined) return false;
  if (value.toJSON !== undefined) return value.toJSON === Date.prototype.toJSON && !Number.isNaN(+value);
  if (Array.isArray(value)) return value.every((item) => isPlain(item, depthLeft - 1));
  for (const key in value) if (!isPlain(value[key], depthLeft - 1)) return false;
  return true;
}

/** JSON.stringify, but bytes become base64, and NaN, a Map and their like are refused. */
export function encode(value: unknown, what: string): string {
  if (value === undefined || value === null) return "null";
  try {
    if (value instanceof Uint8Array) return `"${toBase64(value)}"`;
    const text: string | undefined = JSON.stringify(value, isPlain(value, 64) ? undefined : keepOrRefuse);
    if (text === undefined) throw new TypeError(`it is a ${typeof value}`);
    return text;
  } catch (cause) {
    const reason = String((cause as Error | undefined)?.message ?? "its toJSON threw").split("\n")[0];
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
