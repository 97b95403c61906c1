// Programs that copies.test.mjs runs, each in a process of its own.
import assert from "node:assert/strict";
import { once } from "node:events";
import { cpSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { compileFunction, createContext, runInContext } from "node:vm";
import { Worker } from "node:worker_threads";

const require = createRequire(import.meta.url);
const ROOT = dirname(require.resolve("alknet/package.json"));

function reload(purged = /\.js$/) {
  for (const key of Object.keys(require.cache)) if (purged.test(key)) delete require.cache[key];
  return require("alknet");
}

/** As Jest does it: scripts run in the context, and addons and Node's own modules are shared. */
function loadInContext() {
  const context = createContext({
    process,
    performance,
    setImmediate: globalThis.setImmediate,
    Buffer,
    AbortController,
  });
  const modules = new Map();
  const load = (path) => {
    if (!path.endsWith(".js")) return require(path);
    if (!modules.has(path)) {
      modules.set(path, {});
      const run = compileFunction(readFileSync(path, "utf8"), ["exports", "require", "__dirname"], {
        parsingContext: context,
      });
      run(modules.get(path), (name) => load(createRequire(path).resolve(name)), dirname(path));
    }
    return modules.get(path);
  };
  return { ...load(require.resolve("alknet")), realm: runInContext("globalThis", context) };
}

const open = (copy) => new copy.Node().operation("t/echo", (input) => input);

/** Opens a node in each copy, and only then uses them, so that a later copy has had its chance to interfere. */
async function checkSideBySide(...copies) {
  const nodes = copies.map(open);
  const { url } = await nodes[0].listen("tls://127.0.0.1:0");
  for (const [i, { NotFoundError, InvalidInputError, TimeoutError, realm = globalThis }] of copies.entries()) {
    const node = nodes[i];
    // An error is thrown by the addon, or comes from one of its threads, or comes as an event.
    assert.throws(() => node.operation("t/echo", () => {}), InvalidInputError);
    await assert.rejects(node.listen("nonsense"), InvalidInputError);
    await assert.rejects(node.local.call("no/such"), NotFoundError);
    await assert.rejects(node.local.call(7), realm.TypeError);
    const signal = AbortSignal.abort(new DOMException("late", "TimeoutError"));
    await assert.rejects(node.local.call("t/echo", 1, { signal }), TimeoutError);
    for (const lost of [new Date(NaN), Object.assign(new Map(), { label: "a" })]) {
      await assert.rejects(node.local.call("t/echo", [lost]), InvalidInputError);
    }
    assert.ok((await (await node.connect(url)).call("t/echo", [1])) instanceof realm.Array);
  }
  await Promise.all(nodes.map((node) => node.close()));
}

const programs = {
  async purgedCache() {
    await checkSideBySide(reload(), reload(), reload(/\.(js|node)$/));
  },

  async installedTwice() {
    const elsewhere = mkdtempSync(join(tmpdir(), "alknet-"));
    process.on("exit", () => rmSync(elsewhere, { recursive: true }));
    for (const part of ["package.json", "bindings/node/dist"])
      cpSync(join(ROOT, part), join(elsewhere, part), { recursive: true });
    const [first, second] = [require("alknet"), require(elsewhere)];
    await checkSideBySide(first, second);

    // A copy that shares the first one's addon, and not its library, leaves the first one's handles valid.
    const node = open(first).operation("t/use", (_, context) => {
      assert.throws(() => context.useSession(new second.Node().newSession()), /this copy/);
    });
    process.env.ALKNET_LIBRARY = join(elsewhere, "bindings/node/dist/libalknet.so.1");
    open(reload());
    await node.local.call("t/use");
  },

  async vmContexts() {
    const first = reload();
    const dropped = await (async (copy) => {
      await checkSideBySide(first, copy, loadInContext());
      return new WeakRef(copy.AlknetError);
    })(loadInContext());
    for (let i = 0; dropped.deref(); i++) {
      assert.ok(i < 100, "the copy is still held");
      await setImmediate();
      globalThis.gc();
    }
  },

  async workers() {
    const copy = reload();
    const node = open(copy);
    const workers = [1, 2].map(() => new Worker(new URL(import.meta.url), { argv: ["purgedCache"] }));
    assert.deepEqual(await Promise.all(workers.map((each) => once(each, "exit"))), [[0], [0]]);
    await assert.rejects(node.listen("nonsense"), copy.InvalidInputError);
  },

  async dozen(url) {
    await Promise.all(Array.from({ length: 12 }, () => reload().connect(url)));
    process.exit(0);
  },
};

await programs[process.argv[2]](...process.argv.slice(3));
