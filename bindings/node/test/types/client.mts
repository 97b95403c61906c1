// typed.test.mjs compiles this, and again with "alknet/browser" for "alknet".
import { connect, Node, type Peer, type Tensor, tensor, type TypedPeer } from "alknet";

import { same } from "./same.mjs";
import type { Api } from "./server.mjs";

await using peer = await connect<Api>("ws://127.0.0.1:1");

// Where no router is named, the last overload applies. The browser's node has the same.
same<ReturnType<Node["connect"]>, Promise<Peer>>(true);

const sum = await peer.call("math/add", { a: 1, b: 2 }, { timeoutMs: 100 });
same<typeof sum, number>(true);
const pi = await peer.call("math/pi");
same<typeof pi, number>(true);
for await (const step of peer.subscribe("math/count", 3)) same<typeof step, { i: number; at: string }>(true);
for await (const digit of peer.subscribe("math/digits")) same<typeof digit, number>(true);
for await (const square of peer.subscribe("math/squares", 3)) same<typeof square, number>(true);
const total = await peer.publish("math/sum", ["1", "2"]);
same<typeof total, number>(true);
await using scaled = peer.duplex("math/scale", [1, 2], 10);
for await (const n of scaled) same<typeof n, number>(true);
await peer.cast("shop/clear");

// A caller gives a schema's input, and gets its output as JSON leaves that.
const order = await peer.call("shop/order", { item: "tea", tags: "a,b" });
same<typeof order, { id: string; at: string; note: string | undefined }>(true);
const [price, nothing, stock] = [
  await peer.call("shop/price"),
  await peer.call("shop/clear"),
  await peer.call("front/stock", "tea"),
];
same<[typeof price, typeof nothing, typeof stock], [string, null, number]>(true);
const status = await peer.call("shop/status");
same<typeof status.state, "open" | "shut">(true);
await peer.call("shop/search");
await peer.call("shop/due", { by: new Date() });
await peer.call("libraries/zod3", {});
await peer.call("libraries/valibot", "1");
await peer.call("libraries/arktype", { n: "1" });
await peer.call("libraries/json", 1);
await peer.call("libraries/converted", "1");
await peer.call("values/fails");
await peer.call("trees", { name: "oak", children: [{ name: "acorn", children: [] }] });
const { planted } = (await peer.call("values/tree")).children[0].children[0];
same<typeof planted, string>(true);
const { bytes, url, pair } = await peer.call("values/mixed");
same<[typeof bytes, typeof url, typeof pair], [string, string, [number, string]]>(true);
const loose = await peer.call("values/loose", Math);
same<typeof loose, any>(true);

// Bytes are strings, unless the call or its peer asks for them.
type Inlined = { data: string; mean: { dtype: string; shape: number[]; data: string } };
type Raw = { data: Uint8Array; mean: Tensor<Float32Array<ArrayBuffer>> };
const asking = await connect<Api>("ws://127.0.0.1:1", { bytes: true });
const blobs = [
  await peer.call("values/blob", new ArrayBuffer(1)),
  await peer.call("values/blob", Uint8Array.of(1), { bytes: true, timeoutMs: 1 }),
  await asking.call("values/blob", Uint8Array.of(1), { timeoutMs: 1 }),
  await asking.call("values/blob", Uint8Array.of(1), { bytes: false }),
] as const;
same<typeof blobs, readonly [Inlined, Raw, Raw, Inlined]>(true);
const batched = await peer.batch([["values/blob", Uint8Array.of(1)]], { bytes: true });
same<typeof batched, [PromiseSettledResult<Raw>]>(true);
const image = await peer.typed<Api, true>().call("values/checked", Uint8Array.of(1));
same<typeof image, Tensor<Uint8Array>>(true);
for await (const row of asking.subscribe("values/rows", tensor(Float64Array.of(1)))) same<typeof row, Uint8Array>(true);
// @ts-expect-error The handler wants bytes.
await peer.call("values/blob", "AA==");
// @ts-expect-error The elements have the wrong type.
peer.subscribe("values/rows", tensor(Float32Array.of(1)));

const results = await peer.batch([["math/add", { a: 1, b: 2 }], ["shop/price"]]);
same<typeof results, [PromiseSettledResult<number>, PromiseSettledResult<string>]>(true);
const sums = await peer.batch([1, 2].map((a) => ["math/add", { a, b: 1 }]));
same<typeof sums, PromiseSettledResult<number>[]>(true);

export const watch = () => peer.subscribe("math/count", 3);

// The rest of a peer is as ever, and so is one that names no type.
await Promise.all([peer.operations(), peer.waitClosed(), peer.close(), peer.connected]);
const [plain, dialed] = [await connect("ws://127.0.0.1:1"), await new Node().connect<Api>("ws://127.0.0.1:1")];
const [retyped, returned] = [plain.typed<Api>(), null as unknown as ReturnType<typeof connect>];
same<[typeof plain, typeof returned], [Peer, Promise<Peer>]>(true);
same<[typeof dialed, typeof retyped], [TypedPeer<Api>, TypedPeer<Api>]>(true);
await peer.typed<any>().call("any/name", 1);
peer.typed<any>().subscribe("any/name");

// An interface describes a server that is written in another language.
interface Handwritten {
  users: { find(query: { id: number }): { name: string } };
}
const user = await plain.typed<Handwritten>().call("users/find", { id: 1 });
same<typeof user, { name: string }>(true);

// @ts-expect-error There is no such operation.
await peer.call("math/subtract", { a: 1, b: 2 });
// @ts-expect-error It is a router.
await peer.call("math");
// @ts-expect-error It is internal.
await peer.call("shop/stock", "tea");
// @ts-expect-error A field has the wrong type.
await peer.call("math/add", { a: 1, b: "2" });
// @ts-expect-error A field is missing.
await peer.call("math/add", { a: 1 });
// @ts-expect-error A field is unknown.
await peer.call("math/add", { a: 1, b: 2, c: 3 });
// @ts-expect-error The input is missing.
await peer.call("math/add");
// @ts-expect-error It takes no input, so these options are in the wrong place.
await peer.call("math/pi", { timeoutMs: 1 });
// @ts-expect-error The option is timeoutMs.
await peer.call("math/pi", undefined, { timeout: 1 });
// @ts-expect-error This is the schema's output, and not its input.
await peer.call("shop/order", { item: "tea", tags: ["a"] });
// @ts-expect-error The same, in Valibot.
await peer.call("libraries/valibot", 1);
// @ts-expect-error The same, in ArkType.
await peer.call("libraries/arktype", { n: 1 });
// @ts-expect-error The handler's own type decides.
await peer.call("libraries/json", "1");
// @ts-expect-error With no schema, the handler would get a string.
await peer.call("values/dated", { at: new Date() });
// @ts-expect-error It is a subscription.
await peer.call("math/count", 3);
// @ts-expect-error It takes items.
await peer.call("math/sum", ["1"]);
// @ts-expect-error It is a query.
peer.subscribe("math/add", { a: 1, b: 2 });
// @ts-expect-error The items have the wrong type.
await peer.publish("math/sum", [1, 2]);
// @ts-expect-error The same, by the handler's own type.
peer.duplex("math/scale", ["1"], 10);
// @ts-expect-error What comes before the items is missing.
peer.duplex("math/scale", [1]);
// @ts-expect-error A cast is checked too.
await peer.cast("math/add", {});
// @ts-expect-error So is each call of a batch.
await peer.batch([["math/pi"], ["math/add", "tea"]]);
