/** What a handler can know of its request. Nothing is fetched until it is asked for. */

import { describe, type Handle } from "./native.js";
import type { Peer } from "./peer.js";

interface RequestInfo {
  id: string;
  operation: string;
  meta: Record<string, any> | null;
  timeout_ms: number | null;
}

export class Context {
  /** The caller, which can be called in turn. */
  readonly peer: Peer;

  readonly #request: Handle;
  #fetched: { info: RequestInfo; at: number } | undefined;
  #controller: AbortController | undefined;
  #reason: Error | undefined;

  /** @internal */
  constructor(request: Handle, peer: Peer) {
    this.#request = request;
    this.peer = peer;
  }

  /** Aborts when nobody waits any more: after an abort, a timeout or a lost connection. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.#reason) this.#controller.abort(this.#reason);
    }
    return this.#controller.signal;
  }

  /** The caller's ID for the request. */
  get requestId(): string {
    return this.#fetch().info.id;
  }

  /** The name that the operation is registered under. */
  get operation(): string {
    return this.#fetch().info.operation;
  }

  /** What the caller sent beside the input. */
  get meta(): Record<string, any> {
    return (this.#fetch().info.meta ??= {});
  }

  /** The time until the deadline, or undefined if there is none. */
  get timeLeftMs(): number | undefined {
    const { info, at } = this.#fetch();
    return info.timeout_ms === null ? undefined : Math.max(0, info.timeout_ms - (performance.now() - at));
  }

  /** @internal */
  get abortReason(): Error | undefined {
    return this.#reason;
  }

  /** @internal */
  abort(reason: Error): void {
    this.#reason = reason;
    this.#controller?.abort(reason);
  }

  #fetch(): { info: RequestInfo; at: number } {
    if (!this.#fetched) {
      const info = describe<RequestInfo>(this.#request);
      if (!info) throw new Error("the request has ended; read its context before");
      this.#fetched = { info, at: performance.now() };
    }
    return this.#fetched;
  }
}
