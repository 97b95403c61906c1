// alknet, as a contender.
import { connect, Node } from "../../bindings/node/dist/index.js";
import { endOfInput, Load, readLine } from "./contender.mjs";

const ITEMS_BEFORE_STALL = 20_000;

const load = (peer, inFlight) => new Load((message) => peer.call("bench/echo", message), inFlight);

const clients = {
  async calls(peer, inFlight, milliseconds) {
    console.log(await load(peer, inFlight).callsPerSecond(milliseconds));
  },

  async stall(peer) {
    console.log("connected");
    await readLine();
    const items = peer.subscribe("bench/flood");
    for (let i = 0; i < ITEMS_BEFORE_STALL; i++) await items.next();
    console.log("stalled");
    await endOfInput();
    await items.return();
  },

  async soak(peer) {
    await load(peer, 64).run(100_000);
    console.log("warm");
    await readLine();
    await load(peer, 64).run(1_000_000);
    console.log("done");
    await endOfInput();
  },
};

const [mode, url, ...rest] = process.argv.slice(2);
if (mode === "serve") {
  const node = new Node();
  node.operation("bench/echo", (message) => message);
  node.operation("bench/flood", function* () {
    for (const item = "x".repeat(1024); ;) yield item;
  });
  console.log((await node.listen("quic://127.0.0.1:0")).url);
  await endOfInput();
  await node.close();
} else {
  await clients[mode](await connect(url), ...rest);
}
