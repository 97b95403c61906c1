// package.mjs compiles and runs this against the installed package, as ESM and as CommonJS.
import { AlknetError, connect, Node } from "alknet";

async function main(): Promise<void> {
  await using node = new Node({ callTimeoutMs: 5000 });
  node.operation<{ a: number; b: number }>("math/add", ({ a, b }, { signal }) => (signal.aborted ? 0 : a + b));
  node.on("disconnect", (peer, reason) => [peer.address, reason satisfies AlknetError]);
  await using listener = await node.listen("quic://127.0.0.1:0");
  await using peer = await connect(listener.url);
  await using sums = peer.subscribe<number>("math/add", { a: 1, b: 2 });
  for await (const sum of sums) console.log(sum.toFixed());
  // @ts-expect-error The option is timeoutMs.
  await peer.call("math/add", {}, { timeout: 1 }).catch(() => {});
}

void main();
