// A worker. It listens nowhere: it dials the hub, which then calls it.
import { once } from "node:events";

import { Node } from "alknet";

const worker = new Node();
worker.operation("render/frames", async function* (scene, { signal }) {
  yield `${scene}, frame 1`;
  await once(signal, "abort"); // The second frame takes for ever.
  console.log(`worker: stopped by ${signal.reason.code}`);
});
// This runs again whenever the hub has been redialed.
worker.on("connect", async (hub) => console.log(`worker: serving ${await hub.call("hub/join")}`));
await worker.connect(process.argv[2], { token: process.env.WORKER_TOKEN });
