/** Gives a received value its bytes in the form that its receiver asked for. */

import { fromBase64, toBase64 } from "./bytes.js";
import { InvalidInputError } from "./errors.js";
import { Parted } from "./parts.js";
import { Place } from "./schema-places.js";
import { DTYPES, fromArrayForm, isArrayForm } from "./tensor.js";

/** @internal Takes parsed JSON or a Parted. It throws InvalidInputError for bad base64 or a bad array. */
export type Reader = (received: unknown) => unknown;

/** @internal The classes that are sent as bytes. Each other typed array is sent as an array. */
export const BYTE_CLASSES = ["Uint8Array", "Buffer", "Uint8ClampedArray", "DataView", "ArrayBuffer"];

/** @internal Whether a schema that wants this class is asking for bytes. */
export const isBinaryClass = (name: string): boolean => BYTE_CLASSES.includes(name) || DTYPES.has(name);

const MAX_PATH = 200;

/** @internal For a receiver that has not asked. */
export const readBase64: Reader = (received) => (received instanceof Parted ? received.parse(false) : received);

const readBytes: Reader = (received) => (received instanceof Parted ? convertAll(received, undefined, true) : received);

/** @internal Reads the option `bytes`. */
export function asksForBytes(option: unknown, otherwise: boolean): boolean {
  if (option === undefined) return otherwise;
  if (typeof option !== "boolean") throw new TypeError("bytes must be a boolean");
  return option;
}

/** @internal For a receiver that has no schema. */
export function plainReader(bytes: boolean): Reader {
  return bytes ? readBytes : readBase64;
}

/** @internal Gives bytes where a JSON Schema has them, however they came. With `elsewhere`, also the other parts. */
export function schemaReader(schema: unknown, isStandard: boolean, elsewhere: boolean): Reader {
  const hasBytes = /"(contentEncoding":"base64"|~class":)/.test(JSON.stringify(schema));
  const top = (value: unknown): Place => Place.top(schema, isStandard, value);
  return (received) => (hasBytes || received instanceof Parted ? convertAll(received, top, elsewhere) : received);
}

/** @internal Makes a binary class of bytes, base64 or an array's form. Returns any other value as it is. */
export function toClass(value: any, name: string): unknown {
  if (isArrayForm(value)) return fromArrayForm(value.dtype, value.shape, toBytes(value.data));
  if (!BYTE_CLASSES.includes(name) || !(typeof value === "string" || isPart(value))) return value;
  const bytes = toBytes(value);
  const Class = (globalThis as any)[name];
  if (name === "ArrayBuffer") return bytes.buffer;
  return name === "Buffer" || bytes instanceof Class ? bytes : new Class(bytes.buffer, bytes.byteOffset, bytes.length);
}

const isPart = (value: unknown): value is Uint8Array => ArrayBuffer.isView(value) && !("dtype" in value);

function toBytes(value: unknown): Uint8Array {
  const bytes = typeof value === "string" ? fromBase64(value) : value;
  if (!isPart(bytes)) throw new InvalidInputError("expected bytes, or base64 with padding");
  return bytes;
}

function convertAll(received: unknown, top: ((value: unknown) => Place) | undefined, elsewhere: boolean): unknown {
  const keys: (string | number)[] = [];
  const convert = (value: any, place: Place | undefined): unknown => {
    const classes = place?.wantedClasses;
    const wanted = classes?.find((name) => BYTE_CLASSES.includes(name)) ?? classes?.[0];
    if (typeof value === "string") return wanted && !place?.takesText ? toClass(value, wanted) : value;
    if (typeof value !== "object" || value === null) return value;
    if (isPart(value))
      return wanted ? toClass(value, wanted) : elsewhere && !place?.takesText ? value : toBase64(value);
    if (wanted && isArrayForm(value)) return toClass(value, wanted);
    for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
      const field = value[key];
      if (typeof field !== "object" && !(place && typeof field === "string")) continue;
      keys.push(key);
      value[key] = convert(field, place?.enter(key, field));
      keys.pop();
    }
    // Base64 has become bytes only if a schema has said so: a string may be the user's own text.
    const isArray = isArrayForm(value) && isPart(value.data) && !place?.wantsObject;
    return isArray ? fromArrayForm(value.dtype, value.shape, value.data as Uint8Array) : value;
  };
  const value = received instanceof Parted ? received.parse(true) : received;
  try {
    return convert(value, top?.(value));
  } catch (error) {
    throw error instanceof InvalidInputError ? located(error.message, keys) : error;
  }
}

/** An error in the form of a schema's. */
function located(reason: string, keys: readonly (string | number)[]): InvalidInputError {
  const path = toPointer(keys.map(String));
  return new InvalidInputError(path ? `${path}: ${reason}` : reason, { details: { errors: [{ path, reason }] } });
}

/** @internal A JSON Pointer. A key may have any length, so a long path gives way to an ancestor's. */
export function toPointer(keys: readonly string[]): string {
  let path = "";
  for (const key of keys) {
    const longer = `${path}/${key.replaceAll("~", "~0").replaceAll("/", "~1")}`;
    if (longer.length > MAX_PATH) break;
    path = longer;
  }
  return path;
}
