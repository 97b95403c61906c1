import assert from "node:assert/strict";
import { test } from "node:test";
import { inspect } from "node:util";

import * as alknet from "alknet";

import { collect, event, openNode, pair } from "./support.mjs";

test("identities, and their replacement", async (t) => {
  const server = openNode(t, {
    identities: [{ id: "admin", resources: { someFile: ["read"] }, tokens: ["listed"] }],
    async identityProvider({ token }) {
      if (token === "broken") throw new RangeError(token);
      return token === "provided" ? { id: "guest" } : undefined;
    },
  });
  const accessControl = { resourceType: "someFile", resourceAction: "read" };
  const who = (_, { caller }) => caller?.id;
  const { peer, logs } = await pair(t, { "t/who": who, "t/file": [{ accessControl }, who] }, { server });
  assert.equal(await peer.call("t/file", null, { token: "listed" }), "admin");
  assert.equal(await peer.call("t/who", null, { token: "provided" }), "guest");
  await assert.rejects(peer.call("t/file", null, { token: "provided" }), alknet.ForbiddenError);
  await assert.rejects(peer.call("t/who", null, { token: "broken" }), /could not be checked/);
  assert.match(inspect(logs), /RangeError/);
  assert.doesNotMatch(inspect(logs), /broken/);
  assert.throws(() => server.update({ identities: [{ id: "a", tokenHash: [] }] }), /unknown key "tokenHash"/);
  server.update({ identities: [] });
  assert.equal(await peer.call("t/who", null, { token: "listed" }), null);
});

test("a capability stays in its handler", async (t) => {
  let secret;
  const use = (_, context) => {
    assert.throws(() => context.capability("absent"), /no capability "absent"/);
    return { key: (secret = context.capability("key")) };
  };
  const { peer, logs } = await pair(t, { "t/use": [{ capabilities: { key: "hunter2" } }, use] });
  await assert.rejects(peer.call("t/use"), alknet.InternalError);
  assert.equal(secret.reveal(), "hunter2");
  assert.doesNotMatch(`${secret} ${inspect([secret, structuredClone(secret), logs], { showHidden: true })}`, /hunter2/);
});

test("an interceptor supplies each caller's session", async (t) => {
  const sessions = new Map();
  const server = openNode(t).interceptIncoming((context, next) => {
    if (sessions.has(context.meta.session)) context.useSession(sessions.get(context.meta.session));
    return next();
  });
  const define = (name, context) => {
    const session = context.newSession().operation("tool/name", (_, { provenance }) => `${name} from a ${provenance}`);
    assert.throws(() => session.operation("tool/more", { reach: ["*"] }, () => {}), alknet.ForbiddenError);
    sessions.set(name, session);
  };
  const reach = ["tool/*"];
  const { peer } = await pair(
    t,
    { "t/define": [{ reach }, define], "t/run": [{ reach }, (_, { env }) => env.call("tool/name")] },
    { server },
  );
  await Promise.all(["a", "b"].map((name) => peer.call("t/define", name)));
  assert.equal(await peer.call("t/run", null, { meta: { session: "a" } }), "a from a session");
  sessions.get("b").close();
  for (const meta of [{}, { session: "b" }])
    await assert.rejects(peer.call("t/run", null, { meta }), alknet.NotFoundError);
});

test("a hub imports from a worker that dialed in", async (t) => {
  const imported = event();
  const server = openNode(t).on("connect", (peer) =>
    imported.fire(peer.importOperations({ prefix: "w", shared: true, external: true })),
  );
  const { client } = await pair(t, {}, { server, client: openNode(t).operation("job/do", (n) => n + 1) });
  assert.deepEqual(await imported, ["w/job/do"]);
  assert.deepEqual(
    server.peers.map((peer) => peer.fingerprint),
    [client.fingerprint],
  );
  assert.equal(await server.local.call("w/job/do", 1), 2);
});

test("direction", async (t) => {
  const server = openNode(t, { services: { t: { direction: "caller", versions: [1, 2], features: ["a"] } } });
  const { peer } = await pair(t, {}, { server });
  assert.deepEqual(peer.services, { t: { version: 2, features: [], canCall: false, canRespond: true } });
  await assert.rejects(peer.call("t/echo"), { name: "DirectionNotSupportedError", remote: false });
});

test("interceptors see every shape, and counters count them", async (t) => {
  const seen = [];
  const node = openNode(t)
    .interceptOutgoing(async (call, next) => {
      call.meta.shape = call.shape;
      try {
        const output = await next();
        seen.push(call.shape);
        return output;
      } catch (error) {
        seen.push(error.code);
        throw error;
      }
    })
    .interceptIncoming(({ input }, next) => {
      if (input === "refuse") throw new alknet.OperationError("RATE_LIMITED");
      return input === "hide" ? next().catch(() => {}) : next();
    })
    .operation("t/shape", (_, { meta }) => meta.shape)
    .operation("t/chat", { opType: "duplex" }, (items) => items)
    .operation("t/cut", function* () {
      yield 1;
      throw new Error("cut");
    });
  const { local } = node;
  assert.equal(await local.call("t/shape"), "call");
  assert.deepEqual(await collect(local.subscribe("t/shape")), ["subscribe"]);
  assert.deepEqual(await collect(local.duplex("t/chat", [1])), [1]);
  await assert.rejects(collect(local.subscribe("t/shape", "refuse")), { code: "RATE_LIMITED" });
  await assert.rejects(collect(local.subscribe("t/cut", "hide")), alknet.InternalError);
  assert.deepEqual(seen, ["call", "subscribe", "duplex", "RATE_LIMITED", "INTERNAL"]);
  assert.deepEqual(node.stats().calls, { inFlight: 0, results: { OK: 3, RATE_LIMITED: 1, INTERNAL: 1 } });
});

test("an outgoing interceptor cannot make a cut stream look complete", async (t) => {
  const { local } = openNode(t)
    .interceptOutgoing((_, next) => next().catch(() => {}))
    .operation("t/cut", function* (cut) {
      yield 1;
      if (cut) throw new alknet.OperationError("CUT");
    });
  assert.deepEqual(await collect(local.subscribe("t/cut", false)), [1]);
  await assert.rejects(collect(local.subscribe("t/cut", true)), /hid the failure/);
});
