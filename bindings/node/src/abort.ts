/** AbortSignals. Any number of calls share one listener: Node prints a warning at the eleventh. */

import { AbortError, type AlknetError, TimeoutError } from "./errors.js";

const watchers = new WeakMap<AbortSignal, Set<() => void>>();

export function abortedBy({ reason }: AbortSignal): AlknetError {
  return reason?.name === "TimeoutError"
    ? new TimeoutError("deadline exceeded", { cause: reason })
    : new AbortError("aborted", { cause: reason });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal === undefined) return;
  if (typeof signal?.addEventListener !== "function") throw new TypeError("signal must be an AbortSignal");
  if (signal.aborted) throw abortedBy(signal);
}

/** Returns a function that stops the watch. */
export function onAbort(signal: AbortSignal, watcher: () => void): () => void {
  const all = watchers.get(signal) ?? new Set();
  if (!watchers.has(signal)) {
    watchers.set(signal, all);
    signal.addEventListener("abort", () => all.forEach((each) => each()), { once: true });
  }
  all.add(watcher);
  if (signal.aborted) watcher();
  return () => all.delete(watcher);
}
