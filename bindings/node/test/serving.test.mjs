import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { Readable } from "node:stream";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import * as alknet from "alknet";

import { collect, event, holder, LOOPBACK, openNode, pair } from "./support.mjs";

test("a handler's mistake is logged, and its caller learns nothing of it", async (t) => {
  const gone = new alknet.Node();
  await gone.close();
  const mistakes = {
    "t/throws": () => {
      throw new Error("secret");
    },
    "t/rejects": () => Promise.reject("secret"),
    "t/rejects-nothing": () => Promise.reject(),
    "t/nan": () => NaN,
    "t/bad-details": () => Promise.reject(new alknet.OperationError("X", "secret", { details: 1n })),
    "t/bad-code": () => Promise.reject(new alknet.OperationError(7, "secret")),
    "t/iterator": () => Readable.from([1]),
    "t/nested-unavailable": () => gone.local.call("t/echo"),
    "t/no-iterator": [{ opType: "subscription" }, () => 7],
    *"t/bad-item"() {
      yield Infinity;
    },
  };
  const { peer, logs } = await pair(t, mistakes);
  for (const name of Object.keys(mistakes)) {
    await assert.rejects(peer.call(name), { name: "InternalError", message: "internal error" }, name);
    assert.equal(logs.at(-1).message, `the handler of ${name} failed`);
  }
  assert.equal(logs[0].error.message, "secret");
});

test("a nested call's error does not promise that nothing ran", async (t) => {
  const { local } = openNode(t)
    .operation("t/own", () => Promise.reject(new alknet.OverCapacityError("full")))
    .operation("t/nested", { reach: ["t/own"] }, (_, { env }) => env.call("t/own"));
  await assert.rejects(local.call("t/own"), { code: "OVER_CAPACITY", retryable: true });
  await assert.rejects(local.call("t/nested"), { code: "OVER_CAPACITY", message: "full", retryable: false });
});

test("a subscription may return any iterable", async (t) => {
  const opType = "subscription";
  const { peer } = await pair(t, {
    "t/array": [{ opType }, () => [1, 2]],
    "t/stream": [{ opType }, async () => Readable.from([1, 2])],
  });
  for (const name of ["t/array", "t/stream"]) assert.deepEqual(await collect(peer.subscribe(name)), [1, 2]);
});

test("the context, and a call back", async (t) => {
  const client = openNode(t).operation("user/name", () => "Guest");
  const describe = async (_, { peer, requestId, operation, meta, timeLeftMs }) => ({
    name: await peer.call("user/name"),
    fingerprint: peer.fingerprint,
    rest: [typeof requestId, operation, meta, timeLeftMs > 0 && timeLeftMs <= 9000],
  });
  const { peer } = await pair(t, { "t/describe": describe }, { client });
  assert.deepEqual(await peer.call("t/describe", null, { meta: { trace: "a" }, timeoutMs: 9000 }), {
    name: "Guest",
    fingerprint: client.fingerprint,
    rest: ["string", "t/describe", { trace: "a" }, true],
  });
});

test("a slow handler delays no other call, and heeding its signal is no failure", async (t) => {
  const ended = event();
  const slow = (_, { signal }) => sleep(60_000, null, { signal }).finally(ended.fire);
  const { peer, logs } = await pair(t, { "t/slow": slow });
  const controller = new AbortController();
  const call = peer.call("t/slow", null, { signal: controller.signal });
  assert.equal(await peer.call("t/echo", 1), 1);
  controller.abort();
  await Promise.all([assert.rejects(call), ended]);
  await peer.call("t/echo");
  assert.deepEqual(logs, []);
});

test("bad registrations are named", async (t) => {
  const node = openNode(t).operation("t/a", () => {});
  assert.throws(() => node.operation("t/a", () => {}), /already registered/);
  assert.throws(() => node.operation("t/b", {}), /must be a function/);
  assert.throws(() => node.operation("t/b", { opType: "query" }, function* () {}), /a generator serves/);
  assert.throws(() => node.operation("t/b", { inputShema: {} }, () => {}), /unknown key "inputShema"/);
  assert.throws(() => node.operation("t/b", { inputSchema: { type: 7 } }, () => {}), /input schema/);
  await node.listen(LOOPBACK);
  assert.throws(() => node.operation("t/b", () => {}), /before the node first listens/);
});

test("connect and disconnect events name one peer, and a listener's failure is logged", async (t) => {
  const [connected, disconnected] = [event(), event()];
  const server = openNode(t)
    .on("connect", connected.fire)
    .on("connect", () => Promise.reject(new Error("oops")))
    .on("disconnect", (...args) => disconnected.fire(args));
  const { peer, logs } = await pair(
    t,
    { "t/same": async (_, context) => context.peer === (await connected) },
    { server },
  );
  assert.deepEqual([await peer.call("t/same"), peer.dialed, peer.connected], [true, true, true]);
  await peer[Symbol.asyncDispose]();
  const [gone, reason] = await disconnected;
  assert.equal(gone, await connected);
  assert.match(reason.message, /closed by the peer/);
  assert.equal(logs[0].error.message, "oops");
  await assert.rejects(peer.call("t/echo"), alknet.UnavailableError);
});

for (const part of ["server", "client", "listener", "peer"]) {
  test(`closing the ${part} ends everything in flight`, async (t) => {
    const { handler, started, aborted } = holder();
    const parts = await pair(t, { "t/hold": handler });
    const failures = [parts.peer.call("t/hold"), collect(parts.peer.subscribe("t/hold"))].map((pending) =>
      assert.rejects(pending, alknet.AlknetError),
    );
    await started;
    await Promise.all([parts[part].close(), parts[part].close(), aborted, ...failures]);
    await parts.peer.close();
    await parts.peer.waitClosed();
    assert.equal(parts.peer.connected, false);
  });
}

test("an attempt to connect can be aborted, or time out", async (t) => {
  const silent = createSocket("udp4").bind(0, "127.0.0.1");
  t.after(() => silent.close());
  await once(silent, "listening");
  const url = `quic://127.0.0.1:${silent.address().port}`;
  const controller = new AbortController();
  silent.once("message", () => controller.abort());
  await assert.rejects(alknet.connect(url, { signal: controller.signal }), alknet.AbortError);
  await assert.rejects(alknet.connect(url, { timeoutMs: 50 }), { code: "UNAVAILABLE", message: /127\.0\.0\.1/ });
});

test("a peer has extensions, and a handler knows a cast", async (t) => {
  const noted = event();
  const { peer, server } = await pair(t, {
    "t/ask": (_, { isCast }) => isCast,
    "t/note": (_, { isCast }) => noted.fire(isCast),
  });
  assert.equal(await peer.call("t/ask"), false);
  await peer.cast("t/note");
  assert.equal(await noted, true);
  assert.ok(peer.extensions.includes("casts"));
  assert.deepEqual(server.local.extensions, []);
});

test("waitClosed lasts as long as the node", async (t) => {
  const node = openNode(t);
  const closed = node.waitClosed();
  assert.equal(await Promise.race([closed, sleep(20, "open")]), "open");
  await Promise.all([closed, node.close()]);
  await node.waitClosed();
});

test("whatever is under way when the node closes still settles", { timeout: 30_000 }, async (t) => {
  const { client, peer } = await pair(t, {});
  const listener = await client.listen(LOOPBACK);
  const others = Promise.allSettled([client.listen(LOOPBACK), peer.importOperations(), client.drain()]);
  await Promise.all([listener.close(), peer.close(), client.close()]);
  for (const { status, reason } of await others) assert(status === "fulfilled" || reason instanceof alknet.AlknetError);
  await Promise.all([listener.close(), peer.close()]);
  await assert.rejects(client.listen(LOOPBACK), alknet.UnavailableError);
});

test("the package has its version", () => assert.match(alknet.version, /^\d+\.\d+\.\d+/));
