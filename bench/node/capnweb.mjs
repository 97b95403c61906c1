// Cap'n Web over wss, as a contender: one session, reused for every call.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";

import { newWebSocketRpcSession, RpcTarget } from "capnweb";
import { WebSocket, WebSocketServer } from "ws";

import { endOfInput, measureCalls } from "./contender.mjs";

// Cap'n Web reads this global, which Node has only from version 22.
globalThis.WebSocket ??= WebSocket;

class Bench extends RpcTarget {
  echo(message) {
    return message;
  }
}

const identity = readFileSync(process.env.BENCH_IDENTITY);

const [mode, url, ...rest] = process.argv.slice(2);
if (mode === "serve") {
  const server = createServer({ key: identity, cert: identity });
  const sockets = new WebSocketServer({ server });
  sockets.on("connection", (socket) => newWebSocketRpcSession(socket, new Bench()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  console.log(`wss://127.0.0.1:${server.address().port}`);
  await endOfInput();
  for (const socket of sockets.clients) socket.terminate();
  server.close();
} else {
  const socket = new WebSocket(url, { ca: identity, servername: "localhost" });
  await once(socket, "open");
  const bench = newWebSocketRpcSession(socket);
  await measureCalls((message) => bench.echo(message), ...rest.map(Number));
  await endOfInput();
  socket.close();
}
