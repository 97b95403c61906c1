import assert from "node:assert/strict";
import { test } from "node:test";

import { start } from "./support.mjs";

test("the main thread handles signals and spawns while a worker makes calls", async () => {
  assert.equal(await start(["bindings/node/test/signal-host.mjs"]).finished, "ALRM URG USR2 WINCH\n");
});
