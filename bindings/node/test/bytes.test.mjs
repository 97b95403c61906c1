// Bytes and arrays, through the engine and through alknet/browser over a port.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { describe, test } from "node:test";
import { runInNewContext } from "node:vm";

import { toStandardJsonSchema } from "@valibot/to-json-schema";
import { OperationError, tensor } from "alknet";
import { Node as PageNode, OperationError as PageError } from "alknet/browser";
import { type } from "arktype";
import * as v from "valibot";
import { z } from "zod";
import { z as z3 } from "zod3";

import { collect, event, openNode, pair, portPair } from "./support.mjs";

const RAW = { bytes: true };
const BASE64 = { type: "string", contentEncoding: "base64" };
const [short, long] = [Buffer.of(0, 255, 1), randomBytes(100_000)];
const base64 = (view) => Buffer.from(view.buffer, view.byteOffset, view.byteLength).toString("base64");

/** Each gives a peer whose other side has `operations`, and "t/raw", which echoes with bytes. */
const SIDES = {
  async engine(t, operations, options) {
    const nodes = { server: openNode(t, options), client: openNode(t, options) };
    return (await pair(t, { "t/raw": [RAW, (input) => input], ...operations }, nodes)).peer;
  },
  async port(t, operations, options) {
    const server = new PageNode(options).operation("t/echo", (input) => input);
    server.operation("t/raw", RAW, (input) => input);
    for (const [name, given] of Object.entries(operations)) server.operation(name, ...[given].flat());
    return (await portPair(t, server, new PageNode(options)))[0];
  },
};

for (const [side, open] of Object.entries(SIDES)) {
  describe(side, () => {
    test("every kind of bytes arrives raw for who asks, and as base64 for who does not", async (t) => {
      const peer = await open(t, {});
      for (const bytes of [Buffer.alloc(0), short, long]) {
        const padded = Uint8Array.from([9, ...bytes, 9]);
        const shared = new SharedArrayBuffer(bytes.length);
        const resizable = new ArrayBuffer(bytes.length, { maxByteLength: 1 << 20 });
        for (const memory of [shared, resizable]) new Uint8Array(memory).set(bytes);
        const kinds = [
          bytes,
          padded.subarray(1, -1),
          new DataView(padded.buffer, 1, bytes.length),
          Uint8ClampedArray.from(bytes),
          Uint8Array.from(bytes).buffer,
          shared,
          new Uint8Array(shared),
          resizable,
          runInNewContext("Uint8Array.from(bytes)", { bytes }),
          Object.assign(Uint8Array.from(bytes), { dtype: "|u1", shape: [bytes.length] }),
          { toJSON: () => bytes },
        ];
        for (const given of kinds) assert.deepEqual(await peer.call("t/raw", given, RAW), bytes);
        const [raw, inlined] = [bytes, base64(bytes)].map((each) => ({ é: kinds.map(() => each) }));
        assert.deepEqual(await peer.call("t/raw", { é: kinds }, RAW), raw);
        assert.deepEqual(await peer.call("t/raw", { é: kinds }), inlined);
        assert.deepEqual(await peer.call("t/echo", { é: kinds }, RAW), inlined);
      }
    });

    test("no value is mistaken for a part or an array", async (t) => {
      const peer = await open(t, {});
      t.mock.method(Math, "random", () => 0.5);
      const value = {
        b: ["", short, "", 1, 3, "0:0.5", '"', '""', "\0", "😀", long],
        "": short,
        2: "",
        1: long,
        ["__proto__"]: short,
        "1:0.5": { type: "Buffer", data: [1] },
        named: { dtype: "float32", shape: [7], data: short },
        more: { dtype: "<f4", shape: [7], data: short, unit: "m" },
        text: { dtype: "<f4", shape: [7], data: "no base64" },
        path: { dtype: ">i2", shape: [3], data: "filename" },
      };
      assert.deepEqual(await peer.call("t/raw", value, RAW), value);
    });

    test("each shape carries them, and they stay valid", async (t) => {
      const cast = event();
      const peer = await open(t, {
        "t/cast": [RAW, (input) => cast.fire(input)],
        "t/all": [{ ...RAW, opType: "pub" }, async (items, { input }) => [input, ...(await collect(items))]],
        "t/chat": [{ ...RAW, opType: "duplex" }, (items) => items],
        "t/each": [{ ...RAW, opType: "subscription" }, (list) => list],
      });
      // More than a window of credit, with small frames among the large.
      const items = Array.from({ length: 60 }, (_, i) => (i % 3 ? { i, data: randomBytes(i * 2000) } : i));
      await peer.cast("t/cast", long);
      assert.deepEqual(await cast, long);
      assert.deepEqual(await peer.publish("t/all", items, short, RAW), [short, ...items]);
      assert.deepEqual(await collect(peer.duplex("t/chat", items, null, RAW)), items);
      assert.deepEqual(await collect(peer.subscribe("t/each", items, RAW)), items);
      assert.deepEqual(await collect(peer.subscribe("t/each", [short])), ["AP8B"]);
      const calls = items.map((item) => ["t/raw", item]);
      const results = (await peer.batch(calls, RAW)).map(({ value }) => value);
      assert.deepEqual(results, items);
    });

    test("a node's option is the default, and meta and details stay base64", async (t) => {
      const Failure = side === "port" ? PageError : OperationError;
      const operations = {
        "t/text": [{ bytes: false }, (input) => typeof input],
        "t/fail": (_, { meta }) => Promise.reject(new Failure("NO", "", { details: [meta.key, short] })),
      };
      const peer = await open(t, operations, RAW);
      assert.deepEqual(await peer.call("t/echo", short), short);
      assert.equal(await peer.call("t/echo", short, { bytes: false }), "AP8B");
      assert.equal(await peer.call("t/text", short), "string");
      await assert.rejects(peer.call("t/fail", null, { meta: { key: short } }), { details: ["AP8B", "AP8B"] });
      await assert.rejects(peer.call("t/echo", null, { bytes: 1 }), TypeError);
    });

    test("a typed array keeps its class and its shape", async (t) => {
      const peer = await open(t, {});
      const numbers = [Int8Array, Int16Array, Uint16Array, Int32Array, Uint32Array, Float32Array, Float64Array];
      const arrays = [
        ...numbers.map((Class) => Class.of(9, 1, 2)),
        BigInt64Array.of(9n, -1n),
        BigUint64Array.of(9n, 1n),
      ];
      const sent = [short, ...arrays.map((array) => array.subarray(1)), new Float64Array(999).fill(NaN)];
      assert.deepEqual(await peer.call("t/raw", sent, RAW), sent);

      const matrix = Float32Array.of(1, 2, 3, 4, 5, 6);
      const inlined = { dtype: "<f4", shape: [2, 3], data: base64(matrix) };
      assert.deepEqual(await peer.call("t/echo", tensor(matrix, [2, 3])), inlined);
      const forms = [
        [tensor(matrix, [2, 3]), matrix, "<f4", [2, 3]],
        [tensor(matrix, [3], "<c8"), matrix, "<c8", [3]],
        [tensor(short, [3, 1]), Uint8Array.from(short), "|u1", [3, 1]],
        [tensor(Uint8Array.of(1), [], "|b1"), Uint8Array.of(1), "|b1", []],
        [tensor(new Int16Array(0), [0, 5]), new Int16Array(0), "<i2", [0, 5]],
        [{ dtype: ">u2", shape: [1], data: Buffer.of(1, 2) }, Uint16Array.of(0x102), "<u2", [1]],
        [{ dtype: "<M8[ns]", shape: [1], data: Buffer.alloc(8) }, BigInt64Array.of(0n), "<M8[ns]", [1]],
        [{ dtype: "<U1", shape: [1], data: Buffer.alloc(4) }, new Uint8Array(4), "<U1", [1]],
      ];
      for (const [given, ...expected] of forms) {
        const got = await peer.call("t/raw", given, RAW);
        assert.deepEqual([got, got.dtype, got.shape], expected);
      }
    });

    test("a wrong dtype or shape fails that call alone", async (t) => {
      const data = Buffer.alloc(8);
      const wrong = [
        { dtype: "|S0", shape: [10 ** 12], data: Buffer.alloc(0) },
        ...["|O", "|O8", "<f3", "<f4[s]", "<"].map((dtype) => ({ dtype, shape: [1], data })),
        ...[[3], [2 ** 40, 2 ** 40], [-1, -2], [0.5, 4], ["2"], 2, [...Array(64).fill(1), 2]].map((shape) => ({
          dtype: "<f4",
          shape,
          data,
        })),
      ];
      const swallow = (items) => collect(items).catch(() => "swallowed");
      const peer = await open(t, {
        "t/give": [{ opType: "subscription" }, (i) => [1, wrong[i], 2]],
        "t/one": (i) => wrong[i],
        "t/take": [{ ...RAW, opType: "pub" }, swallow],
      });
      for (const [i, array] of wrong.entries()) {
        const error = await peer.call("t/raw", { a: [array] }).catch((thrown) => thrown);
        assert.deepEqual([error.code, error.remote, error.details.errors[0].path], ["INVALID_INPUT", true, "/a/0"]);
        await assert.rejects(peer.call("t/one", i, RAW), { code: "INVALID_INPUT", remote: false });
      }
      await assert.rejects(peer.publish("t/take", [1, wrong[0]]), { code: "INVALID_INPUT" });
      const items = peer.subscribe("t/give", 0, RAW);
      assert.equal((await items.next()).value, 1);
      await assert.rejects(items.next(), { code: "INVALID_INPUT" });
      assert.equal((await items.next()).done, true);
    });

    test("a buffer that is gone, or too large, is refused", async (t) => {
      const peer = await open(t, {});
      const gone = Buffer.alloc(8);
      const views = [gone, gone.buffer, new DataView(gone.buffer), new Float32Array(gone.buffer)];
      structuredClone(gone.buffer, { transfer: [gone.buffer] });
      const memory = new ArrayBuffer(8, { maxByteLength: 8 });
      const cycle = { short };
      cycle.self = cycle;
      for (const given of [...views, { gone }, [memory, { toJSON: () => memory.resize(1) }]]) {
        await assert.rejects(peer.call("t/raw", given), { code: "INVALID_INPUT", message: /detached/ });
      }
      await assert.rejects(peer.call("t/raw", cycle), { code: "INVALID_INPUT", message: /circular/ });
      await assert.rejects(peer.call("t/raw", new Uint8Array(65 << 20)), { code: "TOO_LARGE" });
    });

    test("a Standard Schema asks for bytes where it has their class, however they come", async (t) => {
      const valibot = v.object({ blob: v.instance(Uint8Array), row: v.instance(Float32Array), text: v.string() });
      const fields = (lib) => ({
        blob: lib.instanceof(Uint8Array),
        row: lib.instanceof(Float32Array),
        text: lib.string(),
      });
      const publishing = {
        zod: z.object({ ...fields(z), blob: z.instanceof(Uint8Array).refine((b) => b.length), text: z.base64() }),
        arktype: type({ blob: "TypedArray.Uint8", row: "TypedArray.Float32", text: "string" }),
        wrapped: toStandardJsonSchema(valibot),
      };
      const schemas = Object.entries({ ...publishing, valibot, zod3: z3.object(fields(z3)) });
      const operations = schemas.flatMap(([name, inputSchema]) => [
        [`t/${name}`, [{ inputSchema }, (input) => input]],
        [`raw/${name}`, [{ inputSchema, ...RAW }, (input) => input]],
      ]);
      const peer = await open(t, Object.fromEntries(operations));
      const row = Float32Array.of(1.5);
      const inlined = { blob: "AP8B", row: { dtype: "<f4", shape: [1], data: base64(row) }, text: "AP8B" };
      for (const [name] of operations) {
        for (const given of [inlined, { blob: short, row, text: short }]) {
          assert.deepEqual(await peer.call(name, given, RAW), { blob: short, row, text: "AP8B" }, name);
        }
        for (const bad of [{ blob: "AP8" }, { blob: 1 }, { row: Int32Array.of(1) }, { row: short }]) {
          await assert.rejects(peer.call(name, { ...inlined, ...bad }), { code: "INVALID_INPUT" }, name);
        }
      }
      for (const name of Object.keys(publishing)) {
        const { blob, row: array } = (await peer.schema(`t/${name}`)).inputSchema.properties;
        assert.deepEqual([blob, array.properties.dtype, array.properties.data], [BASE64, { const: "<f4" }, BASE64]);
      }
    });

    test("a Standard Schema gets the class that it names, in unions and items too", async (t) => {
      const publishSchema = z.union([
        z.instanceof(Float64Array),
        z.instanceof(ArrayBuffer),
        z.object({ any: z.any() }),
      ]);
      const kinds = async (items) => (await collect(items)).map((item) => item.any ?? item.constructor.name);
      const peer = await open(t, { "t/kinds": [{ opType: "pub", publishSchema }, kinds] });
      const got = await peer.publish("t/kinds", ["AP8B", long, Float64Array.of(1), { any: short }], null, RAW);
      assert.deepEqual(got, ["ArrayBuffer", "ArrayBuffer", "Float64Array", "AP8B"]);
    });
  });
}

test("tensor refuses what does not add up", () => {
  const data = new Float32Array(6);
  for (const rest of [[[4]], [[6], "<i4"], [[6], ">f4"], [[6], "float32"]]) {
    assert.throws(() => tensor(data, ...rest), { code: "INVALID_INPUT" });
  }
  assert.throws(() => tensor([1, 2]), TypeError);
});

test("a JSON Schema says where base64 is bytes, for a handler that asks", async (t) => {
  const tagged = (kind, data) => ({ properties: { kind: { const: kind }, data } });
  const inputSchema = {
    $defs: { "a/blob": BASE64 },
    properties: {
      list: { items: { type: "string", $ref: "#/$defs/a~1blob" } },
      pair: { prefixItems: [{ type: "string" }, { anyOf: [BASE64, { type: "null" }] }] },
      either: { items: { anyOf: [BASE64, { type: "string" }] } },
      tagged: { items: { oneOf: [tagged("text", { type: "string" }), tagged("blob", BASE64)] } },
      files: { patternProperties: { "^n": { type: "string" } }, additionalProperties: BASE64 },
      array: { properties: { data: BASE64 } },
      next: { $ref: "#" },
    },
  };
  const node = openNode(t).operation("t/raw", { inputSchema, ...RAW }, (input) => input);
  node.operation("t/text", { inputSchema }, (input) => input);
  const valueWith = (bytes, text) => ({
    list: [bytes],
    pair: [text, bytes],
    either: ["AP8B", short],
    tagged: [
      { kind: "text", data: text },
      { kind: "blob", data: bytes },
    ],
    files: { name: text, other: bytes },
    next: { list: [bytes] },
  });
  const call = (name, input) => node.local.call(name, input, RAW);
  for (const given of ["AP8B", short])
    assert.deepEqual(await call("t/raw", valueWith(given, given)), valueWith(short, "AP8B"));
  const array = { dtype: "<u2", shape: [1], data: "AQA=" };
  assert.deepEqual(await call("t/raw", { array }), { array: Uint16Array.of(1) });
  assert.deepEqual(await call("t/text", { list: [short, "?"] }), { list: ["AP8B", "?"] });
  for (const bad of ["AP8", "AP8?", "A=8B", "===="]) {
    await assert.rejects(call("t/raw", { list: [bad] }), { code: "INVALID_INPUT", message: /^\/list\/0: .*base64/ });
  }
});

async function throughHub(t, hub) {
  const { listener } = await pair(t, { "t/raw": [RAW, (input) => input] });
  hub.operation("hub/nested", { ...RAW, reach: ["t/raw"] }, (input, { env }) => env.call("t/raw", input, RAW));
  await (await hub.connect(listener.url)).importOperations({ only: ["t/raw"], shared: true, external: true });
  return openNode(t).connect((await hub.listen("tls://127.0.0.1:0")).url, RAW);
}

test("they stay raw through nested calls and imports", async (t) => {
  const peer = await throughHub(t, openNode(t));
  for (const name of ["t/raw", "hub/nested"]) assert.deepEqual(await peer.call(name, { long }), { long });
});

test("an interceptor around an import sees base64", async (t) => {
  const seen = [];
  const hub = openNode(t, { interceptAll: true }).interceptIncoming(async ({ input }, next) => {
    seen.push(input, await next());
    return seen.at(-1);
  });
  const peer = await throughHub(t, hub);
  assert.deepEqual(await peer.call("t/raw", [short], { bytes: false }), ["AP8B"]);
  assert.deepEqual(seen.slice(-2), [["AP8B"], ["AP8B"]]);
});

test("an item that has to wait is sent as it was given", async (t) => {
  const [reused, offered] = [Buffer.alloc(4 << 20, 1), event()];
  const read = async (items) => (await offered, (await collect(items)).map((item) => item.at(-1)));
  const { peer } = await pair(t, { "t/last": [{ ...RAW, opType: "pub" }, read] });
  function* twice() {
    yield reused; // It uses up the credit.
    setImmediate(() => offered.fire(reused.fill(2)));
    yield reused;
  }
  assert.deepEqual(await peer.publish("t/last", twice()), [1, 1]);
});

test("a page refuses a malformed binary frame, and goes on", async (t) => {
  const { port1, port2 } = new MessageChannel();
  t.after(() => port1.close());
  const node = new PageNode(RAW).operation("t/size", (input) => input[0].length);
  await Promise.all([node.connect(port1), new PageNode().connect(port2)]);
  const send = (json, numbers, count = numbers.length / 2) => {
    const head = '{"type":"call.requested","id":"x","payload":{"operationId":"t/size","input":null}}';
    const words = (all) => Buffer.from(Uint32Array.from(all).buffer).swap32();
    const runs = ["#", words([head.length, json.length, count]), head, words(numbers), json, "abc"];
    port2.postMessage({ "alknet.frame": Uint8Array.from(Buffer.concat(runs.map((run) => Buffer.from(run)))) }, []);
    return new Promise((resolve) => {
      port2.addEventListener("message", function answered({ data }) {
        const { id, payload } = JSON.parse(data);
        if (id === "x") resolve(payload.code ?? payload.output, port2.removeEventListener("message", answered));
      });
    });
  };
  const malformed = [
    ['[""]', [0, 3]],
    ['[""]', [1, 2]],
    ['[""]', [1, 2 ** 32 - 1]],
    ['[""]', [1, 3], 2 ** 32 - 1],
    ['["",""]', [4, 1, 1, 2]],
    ['{"":1}', [1, 3]],
    ['["\\""]', [3, 3]],
  ];
  for (const frame of malformed) assert.equal(await send(...frame), "INVALID_INPUT", frame[0]);
  assert.equal(await send('[""]', [1, 3]), 3);
});
