import assert from "node:assert/strict";
import { test } from "node:test";

import * as alknet from "alknet";

import { collect, event, openNode, pair } from "./support.mjs";

function* failing() {
  yield 1;
  throw new RangeError("the disk");
}

test("what the items throw reaches the caller, and an early answer stops them", async (t) => {
  const stopped = event();
  const { peer } = await pair(t, {
    "t/all": [{ opType: "pub" }, collect],
    "t/chat": [{ opType: "duplex" }, (items) => items],
    "t/first": [
      { opType: "pub" },
      async (items, { input }) => {
        for await (const item of items) return item + input;
      },
    ],
  });
  await assert.rejects(peer.publish("t/all", failing()), /the disk/);
  await assert.rejects(collect(peer.duplex("t/chat", failing())), /the disk/);
  await assert.rejects(peer.publish("t/all", [1n]), alknet.InvalidInputError);
  await assert.rejects(peer.publish("t/all", "123"), /iterable/);
  async function* endless() {
    try {
      for (;;) yield 1;
    } finally {
      stopped.fire();
    }
  }
  assert.equal(await peer.publish("t/first", endless(), 10), 11);
  await stopped;
});

test("a stalled handler stalls its caller, and loses nothing", async (t) => {
  const [goOn, total] = [event(), 10_000];
  const { peer } = await pair(t, {
    "t/slow": [{ opType: "pub" }, async (items) => (await goOn, (await collect(items)).length)],
  });
  let sent = 0;
  function* items() {
    for (; sent < total; sent++) yield "x".repeat(1000);
  }
  const publishing = peer.publish("t/slow", items());
  for (let trip = 0; trip < 200; trip++) await peer.call("t/echo");
  assert.ok(sent < 100, `${sent} were sent`);
  goOn.fire();
  assert.equal(await publishing, total);
});

test("a drain moves a peer to the next URL, and cuts nothing", async (t) => {
  const [started, finish, moved] = [event(), event(), event()];
  const nodes = ["old", "new"].map((name) =>
    openNode(t).operation("t/which", async (wait) => (wait && (started.fire(), await finish), name)),
  );
  const urls = await Promise.all(nodes.map(async (node) => (await node.listen("ws://127.0.0.1:0")).url));
  const client = openNode(t);
  const peer = await client.connect(urls);
  const first = await peer.call("t/which");
  const inFlight = peer.call("t/which", true);
  await started;
  client.on("disconnect", (_, reason) => moved.fire(reason.retryable));
  const draining = nodes[first === "old" ? 0 : 1].drain({ timeoutMs: 30_000 });
  assert.equal(await moved, true);
  assert.notEqual(await peer.call("t/which"), first);
  finish.fire();
  assert.deepEqual([await inFlight, await draining, peer.state], [first, true, "connected"]);
});
