// The operations that use the process itself: children and signals.
import { spawn } from "node:child_process";
import { once } from "node:events";

export function addHost(node) {
  let handled = 0;
  process.on("SIGWINCH", () => handled++);
  node.operation("test/signals", () => handled);
  node.operation("test/spawn", { inputSchema: { type: "integer", minimum: 0, maximum: 255 } }, async (status) => {
    const [got] = await once(spawn("sh", ["-c", `exit ${status}`], { stdio: "ignore" }), "exit");
    return got;
  });
}
