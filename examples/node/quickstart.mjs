import { Node, connect } from "alknet";

const node = new Node();
node.operation("math/add", ({ a, b }) => a + b);
const { url } = await node.listen("quic://127.0.0.1:0");

const peer = await connect(url);
console.log(await peer.call("math/add", { a: 1, b: 2 }));
await peer.close();
await node.close();
