// A server streams tokens, asks its client for a name, and stops when the client leaves the loop.
import { Node } from "alknet";

let producerStopped;
const stopped = new Promise((resolve) => (producerStopped = resolve));

const server = new Node();
server.operation("chat/tokens", async function* ({ text }, { peer, signal }) {
  try {
    yield await peer.call("user/name", null, { signal });
    yield "said";
    for (;;) yield text;
  } finally {
    producerStopped();
  }
});
const { url } = await server.listen("quic://127.0.0.1:0");

const client = new Node().operation("user/name", () => "Guest");
const peer = await client.connect(url);
for await (const token of peer.subscribe("chat/tokens", { text: "hello" })) {
  console.log(token);
  if (token === "hello") break;
}
await stopped;
console.log("the producer has stopped");
await Promise.all([client.close(), server.close()]);
