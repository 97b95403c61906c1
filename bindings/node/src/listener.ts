import type { Handle } from "./native.js";
import type { Dispatcher } from "./dispatcher.js";

/** Accepts connections, and holds the process open, until it or its node is closed. */
export class Listener {
  /** All that a peer needs to connect, with the node's pin. */
  readonly url: string;

  readonly #dispatcher: Dispatcher;
  readonly #handle: Handle;
  #closed: Promise<void> | undefined;

  /** @internal */
  constructor(dispatcher: Dispatcher, handle: Handle, url: string) {
    this.#dispatcher = dispatcher;
    this.#handle = handle;
    this.url = url;
    dispatcher.ref();
  }

  /** Ends the connections that it accepted, and frees its port. */
  async close(): Promise<void> {
    await (this.#closed ??= this.#dispatcher.closeHandle(this.#handle).then(() => this.#dispatcher.unref()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
