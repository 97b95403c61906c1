/** Closes the open nodes when the process exits. Their peers would otherwise wait for a timeout. */

/** The process exits without closing the nodes that are left after this long. */
const EXIT_MS = 250;

/** Every copy of the package shares one listener, marked with this: Node prints a warning at the eleventh. */
const CLOSERS: unique symbol = Symbol.for("alknet.closers");

type Listener = (() => void) & { [CLOSERS]: Set<() => void> };

function addListener(): Listener {
  const closers = new Set<() => void>();
  const closeAll = (): void => {
    const deadline = performance.now() + EXIT_MS;
    for (const close of closers) if (performance.now() < deadline) close();
  };
  process.on("exit", closeAll);
  return Object.assign(closeAll, { [CLOSERS]: closers });
}

/** Returns a function that cancels it. */
export function closeAtExit(close: () => void): () => void {
  const listener = process.listeners("exit").find((each): each is Listener => CLOSERS in each) ?? addListener();
  const closers = listener[CLOSERS].add(close);
  return () => {
    closers.delete(close);
    if (closers.size === 0) process.off("exit", listener);
  };
}
