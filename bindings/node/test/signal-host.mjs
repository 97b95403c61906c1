// Only a worker loads alknet. The main thread then adds handlers, and has children signal it.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFileSync, readdirSync } from "node:fs";
import { constants } from "node:os";
import { promisify } from "node:util";
import { Worker, isMainThread, parentPort } from "node:worker_threads";

if (isMainThread) {
  const worker = new Worker(new URL(import.meta.url));
  await once(worker, "message");
  const received = new Set();
  const names = ["USR2", "WINCH", "URG", "ALRM"];
  for (const name of names) process.on(`SIG${name}`, () => received.add(name));
  const rounds = `${names.join(" ")} `.repeat(20);
  // Linux offers a signal first to the thread that it names. One may have ended meanwhile.
  const script = `cd /proc/$PPID/task; for name in ${rounds}; do kill -$name * || :; done`;
  const spawn = async () => {
    for (let i = 0; i < 5; i++) await promisify(execFile)("sh", ["-c", script]);
  };
  await Promise.all(Array.from({ length: 4 }, spawn));
  worker.postMessage("stop", []);
  await once(worker, "exit");
  console.log([...received].toSorted().join(" "));
} else {
  const { Node } = await import("alknet");
  const threadsOfNode = readdirSync("/proc/self/task");
  const node = new Node();
  node.operation("t/echo", (input) => input);
  const peer = await node.connect((await node.listen("quic://127.0.0.1:0")).url);
  const payload = "x".repeat(20_000);
  const stop = new AbortController();
  parentPort.once("message", () => stop.abort());
  const call = async () => {
    while (!stop.signal.aborted) assert.equal(await peer.call("t/echo", payload), payload);
  };
  parentPort.postMessage("ready", []);
  await Promise.all(Array.from({ length: 16 }, call));

  const threadsOfGo = readdirSync("/proc/self/task").filter((id) => !threadsOfNode.includes(id));
  assert.ok(threadsOfGo.length > 0);
  for (const id of threadsOfGo) {
    const [, mask] = /SigBlk:\s*(\w+)/.exec(readFileSync(`/proc/self/task/${id}/status`, "utf8"));
    assert.ok((BigInt(`0x${mask}`) >> BigInt(constants.signals.SIGCHLD - 1)) & 1n, "a thread of Go's takes SIGCHLD");
  }
  await node.close();
}
