import { type Handle, native } from "./native.js";
import type { Runtime } from "./runtime.js";

/** Accepts connections, and holds the process open, until it or its node is closed. */
export class Listener {
  /** All that a peer needs to connect, with the node's pin. */
  readonly url: string;

  readonly #runtime: Runtime;
  readonly #handle: Handle;
  #closed: Promise<void> | undefined;

  /** @internal */
  constructor(runtime: Runtime, handle: Handle, url: string) {
    this.#runtime = runtime;
    this.#handle = handle;
    this.url = url;
    runtime.hold();
  }

  /** Ends the connections that it accepted, and frees its port. */
  close(): Promise<void> {
    return (this.#closed ??= native.close(this.#handle).then(() => this.#runtime.letGo()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
