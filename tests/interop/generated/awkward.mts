// Uses the client of the service in generate_test.go.
import assert from "node:assert/strict";

import { connect, tensor } from "alknet";

import { createClient, type Directory, isError } from "./awkward_client.mjs";

await using peer = await connect(process.argv[2]!);
const client = await Promise.resolve(createClient(peer)); // An operation named "then" must not make it a thenable.
const { names_2: names, odd } = client;
// oxlint-disable-next-line no-underscore-dangle -- It is how a reserved name is spelled.
assert.equal(await client.then_(), "then");
assert.equal(await client.import.proto(), "import/__proto__");
assert.equal(await names.getUser(), "names/getUser");
assert.equal(await names.new(), "names/new");
assert.equal(await names.exit3(), 'names/");exit(3)#\\');

assert.deepEqual(await odd.json({ a: [1, { b: null }] }), { a: [1, { b: null }] });
assert.deepEqual(await odd.shadow(), {});

// The service gives each of these back in base64.
const bytes = Uint8Array.of(1, 2);
assert.deepEqual(await odd.bytes(bytes), bytes);
assert.deepEqual(await odd.tuple([1, bytes]), [1, bytes]);
assert.deepEqual(await odd.tagged({ kind: "image", body: bytes }), { kind: "image", body: bytes });
assert.deepEqual(await odd.tagged({ kind: "text", body: "AQI=" }), { kind: "text", body: "AQI=" });
assert.equal(await odd.either(bytes), "AQI=");
const floats = tensor(Float32Array.of(1, 2), [2, 1]);
const array = await odd.array(floats);
assert.deepEqual([array.shape, array.at(1)], [[2, 1], 2]);
assert.deepEqual((await odd.array(array)).shape, [2, 1]);
assert.deepEqual(await odd.array({ dtype: ">f4", shape: [1], data: "P4AAAA==" } as any), Float32Array.of(1));
await assert.rejects(odd.array({ dtype: "<f4", shape: [2], data: "P4AAAA==" } as any), RangeError);
assert.deepEqual(await odd.arrays([floats, bytes, null]), [floats, bytes, null]);

const tree: Directory = { name: "a", children: [{ name: "b", files: { c: Buffer.of(0, 255) } }] };
const walk = client.files.walk([tree]);
assert.deepEqual((await walk.next()).value, tree);
await assert.rejects(walk.next(), (error) => isError(error, "TOO_DEEP") && error.details.at[1] === 2);

export function wrong(): void {
  // @ts-expect-error There is no such kind.
  void odd.tagged({ kind: "sound", body: "" });
  // @ts-expect-error Bytes are no string.
  void odd.bytes("AQI=");
  // @ts-expect-error Its elements are of four bytes.
  void odd.array(tensor(new Float64Array(1)));
  // @ts-expect-error a is missing.
  void odd.merged({ b: 1 });
  // @ts-expect-error A name is a string at any depth.
  void client.files.walk([{ name: "a", children: [{ name: 1 }] }]);
}
