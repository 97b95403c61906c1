// Installs the package outside the checkout, the ways that a user would.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { after, test } from "node:test";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("../../..", import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), "alknet-"));
after(() => rmSync(scratch, { recursive: true }));

const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, encoding: "utf8", stdio: "pipe" });

function installAndRun(name, ...args) {
  const project = join(scratch, name);
  mkdirSync(project);
  writeFileSync(join(project, "package.json"), "{}");
  run(project, "npm", "install", ...args);
  writeFileSync(
    join(project, "readme.mjs"),
    readFileSync(join(ROOT, "README.md"), "utf8").match(/```js\n([^]*?)```/)[1],
  );
  assert.equal(run(project, process.execPath, "readme.mjs"), "3\n");
  copyFileSync(join(ROOT, "examples/node/errors.cjs"), join(project, "errors.cjs"));
  assert.match(run(project, process.execPath, "errors.cjs"), /^FILE_NOT_FOUND/);
  return project;
}

test("the tarball works with install scripts off, and its declarations check", () => {
  const tarball = run(ROOT, "npm", "pack", "--silent", "--pack-destination", scratch).trim();
  const project = installAndRun("packed", "--ignore-scripts", join(scratch, tarball));

  const sources = ["consumer.mts", "consumer.cts"];
  for (const source of sources) copyFileSync(join(ROOT, "bindings/node/test/consumer.ts"), join(project, source));
  const flags = ["--strict", "--module", "node16", "--target", "es2022", "--lib", "esnext,dom"];
  run(project, join(ROOT, "node_modules/.bin/tsc"), ...flags, ...sources);
  for (const built of ["consumer.mjs", "consumer.cjs"]) assert.equal(run(project, process.execPath, built), "3\n");
});

test("a git URL works", () => {
  // A repository of the files as they are now, committed or not.
  const repository = join(scratch, "repository");
  for (const file of run(ROOT, "git", "ls-files", "--cached", "--others", "--exclude-standard").trim().split("\n")) {
    mkdirSync(dirname(join(repository, file)), { recursive: true });
    copyFileSync(join(ROOT, file), join(repository, file));
  }
  run(repository, "git", "init");
  run(repository, "git", "add", ".");
  run(repository, "git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "test");
  installAndRun("cloned", `git+file://${repository}`);
});
