// Builds dist/: the JavaScript with its declarations, the browser client, the addon and the library.
// With --without-library it leaves the last to the caller, as `make node` has one already.
import { spawnSync } from "node:child_process";
import { rmSync } from "node:fs";
import { fileURLToPath } from "node:url";

import headers from "node-api-headers";

const local = (path) => fileURLToPath(new URL(path, import.meta.url));

// Progress goes to stderr, because `npm pack` prints the tarball's name on stdout.
function run(command, ...args) {
  const { error, status } = spawnSync(command, args, { stdio: ["ignore", 2, 2] });
  if (status !== 0) {
    console.error(`Building alknet needs ${command}, which ${error ? "was not found" : "failed"}.`);
    process.exit(1);
  }
}

const work = local("../../build/node/cmake");
rmSync(local("dist"), { recursive: true, force: true });
run("tsc", "--project", local("."));
run("tsc", "--project", local("tsconfig.browser.json"));
run(
  "esbuild",
  local("src/browser.mts"),
  "--bundle",
  "--format=esm",
  "--target=es2022",
  "--log-level=warning",
  `--outfile=${local("dist/browser.mjs")}`,
);
run("cmake", "-S", local("."), "-B", work, "-DCMAKE_BUILD_TYPE=Release", `-DNODE_API_HEADERS=${headers.include_dir}`);
const withoutLibrary = process.argv.includes("--without-library");
run("cmake", "--build", work, "--parallel", ...(withoutLibrary ? ["--target", "alknet"] : []));
run("cmake", "--install", work, "--prefix", local("dist"), ...(withoutLibrary ? ["--component", "addon"] : []));
