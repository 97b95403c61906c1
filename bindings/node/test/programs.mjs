// Programs that process.test.mjs runs, each in a process or a worker of its own.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { isMainThread, parentPort, Worker } from "node:worker_threads";

import { connect, Node } from "alknet";

const handleCount = () => createRequire(import.meta.url)("../dist/native.js").native.handleCount();
const worker = (...argv) => new Worker(new URL(import.meta.url), { argv });

/** Keeps calls in flight until `pending` settles. */
async function duringTraffic(peer, pending) {
  const traffic = { over: false };
  const callers = Array.from({ length: 32 }, async (_, i) => {
    while (!traffic.over) assert.equal(await peer.call("t/echo", i), i);
  });
  await Promise.all([pending.finally(() => (traffic.over = true)), ...callers]);
  return pending;
}

const programs = {
  importOnly() {
    assert.doesNotMatch(readFileSync("/proc/self/maps", "utf8"), /libalknet/);
  },

  async idleClient(url) {
    await (await connect(url)).call("t/echo");
  },

  async idleInterceptingClient(url) {
    await (await new Node({ interceptAll: true }).connect(url)).call("t/echo");
  },

  async pendingCall(url) {
    (await connect(url)).call("t/hold").then(console.log);
  },

  async listener() {
    const node = new Node().operation("t/stop", () => void listener.close());
    const listener = await node.listen("quic://127.0.0.1:0");
    console.log(listener.url);
  },

  async servingClient(url) {
    await new Node().operation("user/name", () => "Guest").connect(url, { reconnect: false });
    console.log("connected");
  },

  async exitMidStream(url, how) {
    const peer = await connect(url);
    await peer.subscribe("t/endless").next();
    for (let i = 0; i < 3000; i++) peer.subscribe("t/echo", i);
    console.log("leaving");
    if (how === "exit") process.exit(0);
  },

  async idleCost(url) {
    const peer = await connect(url);
    await peer.call("t/echo");
    await sleep(300);
    const before = process.cpuUsage();
    await sleep(2000);
    const { user, system } = process.cpuUsage(before);
    console.log((user + system) / 2e6);
  },

  async sharedSignal(url) {
    const [peer, { signal }] = [await connect(url), new AbortController()];
    await Promise.all(Array.from({ length: 100 }, () => peer.call("t/echo", 1, { signal })));
  },

  async droppedSubscription(url) {
    const peer = await connect(url);
    const before = handleCount();
    await peer.subscribe("t/endless").next();
    while (handleCount() > before) await setImmediate(globalThis.gc());
    await peer.close();
    assert.equal(handleCount(), 0);
  },

  async children(url) {
    const listing = promisify(execFile)("sh", ["-c", "for i in $(seq 20); do ls -l /proc/self/fd; done"]);
    const { stdout } = await duringTraffic(await connect(url), listing);
    assert.doesNotMatch(stdout, / ([3-9]|\d\d+) -> (socket|anon_inode)/);
  },

  async signals(url) {
    const peer = await connect(url);
    let received = 0;
    process.on("SIGUSR2", () => received++);
    const storm = `i=0; while [ $((i += 1)) -lt 30000 ]; do kill -USR2 ${process.pid}; kill -CHLD ${process.pid}; done`;
    await duringTraffic(peer, promisify(execFile)("sh", ["-c", storm]));
    assert.ok(received > 0);
  },

  // V8 catches these with a SIGSEGV handler, which Go's must pass them on to.
  async webAssemblyTrap(url) {
    await (await connect(url)).call("t/echo");
    // A module that exports f, which reads beyond its memory.
    const bytes = Buffer.from(
      "0061736d010000000105016000017f030201000503010001070501016600000a09010700417f2802000b",
      "hex",
    );
    const { instance } = await WebAssembly.instantiate(bytes);
    assert.throws(instance.exports.f, /out of bounds/);
  },

  async workers(url) {
    const [victim, ...others] = [1, 2, 3].map(() => worker("streamingWorker", url));
    await Promise.all([victim, ...others].map((each) => once(each, "message")));
    await victim.terminate();
    for (const other of others) {
      other.postMessage("finish"); // oxlint-disable-line unicorn/require-post-message-target-origin
      assert.deepEqual(await once(other, "exit"), [0]);
    }
    const node = new Node();
    await node.close();
    assert.equal(handleCount(), 0);
  },

  async streamingWorker(url) {
    assert.ok(!isMainThread);
    await new Node().listen("quic://127.0.0.1:0");
    const peer = await connect(url);
    const items = peer.subscribe("t/endless");
    await items.next();
    parentPort.once("message", async () => process.exit((await peer.call("t/echo", 7)) - 7));
    parentPort.postMessage("streaming"); // oxlint-disable-line unicorn/require-post-message-target-origin
    for await (const _ of items);
  },
};

await programs[process.argv[2]](...process.argv.slice(3));
