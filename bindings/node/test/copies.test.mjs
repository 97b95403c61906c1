// Several copies of the package in one process. Each is a program of ./copies.mjs.
import assert from "node:assert/strict";
import { describe, test } from "node:test";

import { event, LOOPBACK, openNode, start } from "./support.mjs";

const program = (...args) => start(["--expose-gc", "bindings/node/test/copies.mjs", ...args]).finished;

describe("copies of the package", { concurrency: 2 }, () => {
  for (const [name, title] of Object.entries({
    purgedCache: "one loaded after the cache was purged keeps to its own classes",
    installedTwice: "so does one that is installed elsewhere, with a library of its own",
    vmContexts: "so does one in a vm context, which can be collected",
    workers: "so do those in workers",
  })) {
    test(title, async () => void (await program(name)));
  }

  test("a dozen print no warning, and all tell their peers of the exit", async (t) => {
    const [reasons, allGone] = [[], event()];
    const server = openNode(t).on("disconnect", (_, { message }) => reasons.push(message) === 12 && allGone.fire());
    const { url } = await server.listen(LOOPBACK);
    await Promise.all([program("dozen", url), allGone]);
    for (const reason of reasons) assert.match(reason, /closed by the peer/);
  });
});
