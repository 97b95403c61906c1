/** Typed arrays, which travel as {"dtype": "<f4", "shape": [2, 3], "data": bytes}, with NumPy's type strings. */

import { viewBytes } from "./bytes.js";
import { InvalidInputError } from "./errors.js";

export type TypedArray = ArrayBufferView & ArrayLike<number | bigint> & { readonly BYTES_PER_ELEMENT: number };

/** A typed array that knows its dimensions. Its elements are in row-major order. */
export type Tensor<Data extends TypedArray = TypedArray> = Data & {
  /** NumPy's type string, such as "<f4". */
  readonly dtype: string;
  /** The length of each dimension. */
  readonly shape: readonly number[];
};

/** A program's own array may have a `shape` too. Every copy of the package knows this mark. */
const TENSOR = Symbol.for("alknet.tensor");

/** As in NumPy. */
const MAX_DIMENSIONS = 64;

/** @internal By the class's name. Every platform that this runs on is little-endian. */
export const DTYPES: ReadonlyMap<string, string> = new Map([
  ["Uint8Array", "|u1"],
  ["Uint8ClampedArray", "|u1"],
  ["Int8Array", "|i1"],
  ["Uint16Array", "<u2"],
  ["Int16Array", "<i2"],
  ["Uint32Array", "<u4"],
  ["Int32Array", "<i4"],
  ["BigUint64Array", "<u8"],
  ["BigInt64Array", "<i8"],
  ["Float16Array", "<f2"],
  ["Float32Array", "<f4"],
  ["Float64Array", "<f8"],
]);

/** The class that holds each type of element. A complex number takes two of its places. */
const CLASSES: ReadonlyMap<string, string> = new Map([
  ...[...DTYPES].map(([name, dtype]) => [dtype.slice(1), name] as const),
  ["u1", "Uint8Array"],
  ["b1", "Uint8Array"],
  ["f2", "Float16Array" in globalThis ? "Float16Array" : "Uint16Array"],
  ["c8", "Float32Array"],
  ["c16", "Float64Array"],
  ["M8", "BigInt64Array"],
  ["m8", "BigInt64Array"],
]);

const nameOf = (data: unknown): string => (data as { [Symbol.toStringTag]: string })[Symbol.toStringTag];

/** Checks that the three agree, and returns the name of the class for them. */
function classFor(dtype: unknown, shape: unknown, byteLength: number): string {
  const [, kind = "", size = ""] =
    /^[<>|](?:([biufcmMSUV])(\d{1,9}))(?:(?<=[mM]8)\[\w{1,16}\])?$/.exec(`${dtype}`) ?? [];
  // Strings, records and long doubles have no class, and stay bytes.
  const name = CLASSES.get(kind + size) ?? (/^([SUV][1-9]\d*|f16|c32)$/.test(kind + size) ? "Uint8Array" : undefined);
  if (!name) throw new InvalidInputError(`an array cannot have the dtype ${JSON.stringify(`${dtype}`.slice(0, 40))}`);
  const isShape = Array.isArray(shape) && shape.length <= MAX_DIMENSIONS;
  if (!isShape || !shape.every((length) => Number.isSafeInteger(length) && length >= 0)) {
    throw new InvalidInputError(`an array's shape must be a list of up to ${MAX_DIMENSIONS} whole numbers`);
  }
  const needed = shape.reduce((product, length) => product * length, Number(size) * (kind === "U" ? 4 : 1));
  if (needed !== byteLength) {
    throw new InvalidInputError(
      `an array of ${dtype} with the shape [${shape}] needs ${needed} bytes, not ${byteLength}`,
    );
  }
  return name;
}

function view(name: string, data: ArrayBufferView, dtype: string, shape: readonly number[]): any {
  const Class = (globalThis as any)[name];
  const elements = new Class(data.buffer, data.byteOffset, data.byteLength / Class.BYTES_PER_ELEMENT);
  return Object.defineProperties(elements, {
    [TENSOR]: { value: true },
    dtype: { value: dtype },
    shape: { value: Object.freeze([...shape]) },
  });
}

/**
 * Returns a view of `data` that is sent as an array of this shape, which NumPy reads as an ndarray. Give
 * a `dtype` for elements that have no class of their own, such as "|b1" for booleans in a Uint8Array.
 */
export function tensor<Data extends TypedArray>(data: Data, shape?: readonly number[], dtype?: string): Tensor<Data> {
  const name = ArrayBuffer.isView(data) ? nameOf(data) : "";
  const usual = DTYPES.get(name);
  if (!usual) throw new TypeError("a tensor's data must be a typed array");
  shape ??= [data.length];
  dtype ??= usual;
  const needed = classFor(dtype, shape, data.byteLength);
  const fits = DTYPES.get(needed) === usual || (dtype === "<f2" && name === "Uint16Array");
  if (!fits || dtype.startsWith(">")) throw new InvalidInputError(`a ${name} cannot hold the dtype ${dtype}`);
  return view(name, data, dtype, shape);
}

/** @internal */
export function isTensor(value: object): value is Tensor {
  return TENSOR in value;
}

/** @internal The form in which a typed array travels. */
export function toArrayForm(data: TypedArray): object {
  const { dtype, shape } = isTensor(data) ? data : { dtype: DTYPES.get(nameOf(data)), shape: [data.length] };
  return { dtype, shape, data: viewBytes(data) };
}

/** @internal Whether an object claims to be that form. One with another key, or a dtype such as "float32", does not. */
export function isArrayForm(value: any): value is { dtype: string; shape: unknown; data: unknown } {
  const claims = typeof value?.dtype === "string" && /^[<>|]/.test(value.dtype);
  return claims && "shape" in value && "data" in value && Object.keys(value).length === 3;
}

/** @internal Takes over `data`, which must be aligned. */
export function fromArrayForm(dtype: string, shape: unknown, data: Uint8Array): Tensor {
  const name = classFor(dtype, shape, data.length);
  const width: number = (globalThis as any)[name].BYTES_PER_ELEMENT;
  if (dtype.startsWith(">") && width > 1) {
    for (let start = 0; start < data.length; start += width) {
      for (let i = start, j = start + width - 1; i < j; i++, j--) [data[i], data[j]] = [data[j]!, data[i]!];
    }
    dtype = `<${dtype.slice(1)}`;
  }
  return view(name, data, dtype, shape as number[]);
}
