// Counters, metrics and log fields, as the binding gives them.
import assert from "node:assert/strict";
import { test } from "node:test";

import { METRICS_CONTENT_TYPE, OverCapacityError } from "alknet";
import { z } from "zod";

import { event, openNode, pair } from "./support.mjs";

test("stats have each operation under its own name, and metrics are text", async (t) => {
  const { peer, server, client } = await pair(t, {
    "t/add_one": (n) => n + 1,
    "t/hidden": [{ internal: true }, () => 0],
  });
  await peer.call("t/add_one", 1);
  await assert.rejects(peer.call("t/absent"));
  const { requestsByOperation, refusals, connectionsByTransport, redials, retries, budgetLimitBytes } = server.stats();
  const { latency, ...counts } = requestsByOperation["t/add_one"];
  assert.deepEqual(counts, { internal: false, inFlight: 0, results: { OK: 1 }, receivedBytes: 1, sentBytes: 1 });
  assert.deepEqual([latency.count, latency.buckets.at(-1).count], [1, 1]);
  assert.deepEqual([refusals.not_found, connectionsByTransport, redials, retries], [1, { quic: 1 }, 0, 0]);
  assert.ok(budgetLimitBytes > 0);
  assert.equal(client.stats().callsByOperation["t/add_one"].results.OK, 1);
  assert.match(server.metrics({ internal: true }), /^alknet_requests_total\{.*operation="t\/add_one".*\} 1$/m);
  assert.throws(() => server.metrics({ inTernal: true }), /"inTernal"/);
});

test("an HTTP listener serves metrics to a scope, and names its authorization server", async (t) => {
  const node = openNode(t, { identities: [{ id: "scraper", scopes: ["watch"], tokens: ["t"] }] });
  const { url } = await node.listen("http://127.0.0.1:0", {
    metrics: true,
    metricsScope: "watch",
    metricsInternal: true,
    authorizationServers: ["https://auth.example"],
    resourceUrl: "https://api.example",
    resourceScopes: ["read"],
  });
  assert.equal((await fetch(`${url}/metrics`)).status, 401);
  const response = await fetch(`${url}/metrics`, { headers: { authorization: "Bearer t" } });
  assert.equal(response.headers.get("content-type"), METRICS_CONTENT_TYPE);
  assert.match(await response.text(), /^# HELP/);
  const described = await (await fetch(`${url}/.well-known/oauth-protected-resource`)).json();
  assert.deepEqual([described.authorization_servers, described.scopes_supported], [["https://auth.example"], ["read"]]);
});

for (const [reason, options] of [
  ["access", { accessControl: { requiredScopes: ["admin"] } }],
  ["schema", { inputSchema: z.number() }],
]) {
  test(`a refusal for ${reason} is counted, and logged with its fields`, async (t) => {
    const server = openNode(t, { identities: [{ id: "ada", tokens: ["t0ken"] }] });
    const logged = event();
    server.on("log", (entry) => entry.fields?.reason && logged.fire(entry));
    const { peer } = await pair(t, { "t/guarded": [options, () => 0] }, { server });
    await assert.rejects(peer.call("t/guarded", "payload", { token: "t0ken" }));
    assert.equal(server.stats().refusals[reason], 1);
    const { level, message, fields } = await logged;
    assert.deepEqual([level, fields.operation, fields.caller, fields.reason], ["info", "t/guarded", "ada", reason]);
    assert.match(fields.address, /^127\.0\.0\.1:\d+$/);
    assert.match(message, /operation="t\/guarded"/);
  });
}

test("an interceptor leaves values for the handler, which no other request sees", async (t) => {
  const server = openNode(t).interceptIncoming(({ state, operation }, next) => ((state[operation] = true), next()));
  const outer = async (_, { state, env }) => [Object.keys(state), await env.call("t/inner")];
  const operations = {
    "t/outer": [{ authority: { label: "outer" }, reach: ["t/inner"] }, outer],
    "t/inner": (_, { state }) => Object.keys(state),
  };
  const { peer } = await pair(t, operations, { server });
  assert.deepEqual(await peer.call("t/outer"), [["t/outer"], ["t/inner"]]);
});

test("an interceptor may assign to the context's state, claims and expiresAt", async (t) => {
  const given = { state: { tenant: "acme" }, claims: { sub: "7" }, expiresAt: 5 };
  const node = openNode(t).interceptIncoming((context, next) => (Object.assign(context, given), next()));
  node.operation("t/read", (_, { state, claims, expiresAt }) => ({ state, claims, expiresAt }));
  assert.deepEqual(await node.local.call("t/read"), given);
  assert.equal(Object.assign(new OverCapacityError("busy"), { retryAfterMs: 9 }).retryAfterMs, 9);
});
