// @grpc/grpc-js with TLS, as a contender: one channel, reused for every call.
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";

import { endOfInput, Load } from "./contender.mjs";

const definition = loadSync(fileURLToPath(new URL("../echopb/echo.proto", import.meta.url)));
const { Bench } = grpc.loadPackageDefinition(definition).bench;
const identity = readFileSync(process.env.BENCH_IDENTITY);

const [mode, address, inFlight, milliseconds] = process.argv.slice(2);
if (mode === "serve") {
  const server = new grpc.Server();
  server.addService(Bench.service, { echo: (call, reply) => reply(null, call.request) });
  const credentials = grpc.ServerCredentials.createSsl(null, [{ private_key: identity, cert_chain: identity }]);
  console.log(`127.0.0.1:${await promisify(server.bindAsync.bind(server))("127.0.0.1:0", credentials)}`);
  await endOfInput();
  server.forceShutdown();
} else {
  const options = { "grpc.ssl_target_name_override": "localhost", "grpc.enable_http_proxy": 0 };
  const client = new Bench(address, grpc.credentials.createSsl(identity), options);
  console.log(await new Load(promisify(client.echo.bind(client)), inFlight).callsPerSecond(milliseconds));
  client.close();
}
