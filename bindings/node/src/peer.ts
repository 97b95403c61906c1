/** The other end of a connection. */

import { camelCased, type OperationDescription, type OperationSummary, toDescription } from "./discovery.js";
import { OverCapacityError, toError } from "./errors.js";
import { encode } from "./json.js";
import { describe, type Handle, native, type Start } from "./native.js";
import { type CallOptions, toTimeout } from "./options.js";
import { Outcome, type Runtime } from "./runtime.js";
import { abortedBy, onAbort, throwIfAborted } from "./signals.js";
import { Inbox, Subscription } from "./subscription.js";

const BATCH_WINDOW = 1024;

/** @internal */
export interface PeerInfo {
  address?: string | null;
  fingerprint?: string | null;
  dialed?: boolean;
  connected?: boolean;
}

/** A connection, whoever dialed it. There is one object for each, so it can be a key. */
export class Peer {
  /** The other side's host and port. Null for a node's local peer. */
  readonly address: string | null;
  /** That of the other side's certificate, if it showed one. */
  readonly fingerprint: string | null;
  /** Whether this side opened the connection. */
  readonly dialed: boolean;

  readonly #runtime: Runtime;
  readonly #handle: Handle;
  #ownsNode = false;
  #departed: Promise<void> | undefined;
  #depart: (() => void) | undefined;

  /** @internal */
  constructor(runtime: Runtime, handle: Handle, info: PeerInfo) {
    this.#runtime = runtime;
    this.#handle = handle;
    this.address = info.address ?? null;
    this.fingerprint = info.fingerprint ?? null;
    this.dialed = info.dialed ?? false;
  }

  /** Whether a call can still be sent. */
  get connected(): boolean {
    return this.#runtime.isOpen && (this.#isLocal || describe<PeerInfo>(this.#handle)?.connected === true);
  }

  /** Calls an operation. On a subscription, it takes the first item and stops the producer. */
  async call<Output = any>(operation: string, input?: unknown, options?: CallOptions): Promise<Output> {
    const call = this.#start(native.call, operation, input, options);
    const outcome = new Outcome(this.#runtime, call);
    const signal = options?.signal;
    const unwatch = signal && onAbort(signal, () => native.abort(call));
    await outcome.settled;
    unwatch?.();
    if (outcome.failure) throw signal?.aborted ? abortedBy(signal) : toError(outcome.failure);
    return outcome.output as Output;
  }

  /** Starts a subscription. The producer waits while the loop over it is behind. */
  subscribe<Item = any>(operation: string, input?: unknown, options?: CallOptions): Subscription<Item> {
    const start = (): Handle => this.#start(native.subscribe, operation, input, options);
    return new Subscription(new Inbox(this.#runtime, start, options?.signal));
  }

  /** Makes calls concurrently, up to 1,024 at a time. The results are as from Promise.allSettled. */
  async batch(
    calls: Iterable<readonly [operation: string, input?: unknown]>,
    options?: CallOptions,
  ): Promise<PromiseSettledResult<any>[]> {
    const listed = [...calls];
    const results: PromiseSettledResult<any>[] = [];
    const turnedAway: number[] = [];
    let next = 0;
    let callers = Math.min(listed.length, BATCH_WINDOW);
    const callInTurn = async (): Promise<void> => {
      for (let i: number; (i = turnedAway.pop() ?? next++) < listed.length;) {
        const [operation, input] = listed[i]!;
        try {
          results[i] = { status: "fulfilled", value: await this.call(operation, input, options) };
        } catch (reason) {
          // It did not run, and our own other calls may be what is in its way.
          if (reason instanceof OverCapacityError && reason.retryable && !reason.remote && callers > 1) {
            turnedAway.push(i);
            break;
          }
          results[i] = { status: "rejected", reason };
        }
      }
      callers--;
    };
    await Promise.all(Array.from({ length: callers }, callInTurn));
    return results;
  }

  /** Lists what the peer serves. */
  async operations(options?: CallOptions): Promise<OperationSummary[]> {
    return (await this.call("services/list", {}, options)).operations.map(camelCased);
  }

  /** Returns what one of the peer's operations declares. */
  async schema(operation: string, options?: CallOptions): Promise<OperationDescription> {
    return toDescription(await this.call("services/schema", { name: operation }, options));
  }

  /** Waits until the connection has ended, for whatever reason. It holds the process open. */
  async waitClosed(): Promise<void> {
    if (!this.connected) return;
    this.#runtime.hold();
    await (this.#departed ??= new Promise((resolve) => (this.#depart = resolve)));
    this.#runtime.letGo();
  }

  /** Ends the connection. Its calls fail, and its handlers' signals abort. */
  async close(): Promise<void> {
    if (this.#ownsNode) await this.#runtime.close();
    else if (!this.#isLocal) await native.close(this.#handle);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  ownNode(): this {
    this.#ownsNode = true;
    return this;
  }

  /** @internal */
  depart(): void {
    this.#depart?.();
  }

  get #isLocal(): boolean {
    return this.#handle === this.#runtime.port.node;
  }

  #start(start: Start, operation: string, input: unknown, options: CallOptions | undefined): Handle {
    const { queue } = this.#runtime.port;
    const json = encode(input, "the input");
    if (options === undefined) return start(this.#handle, queue, operation, json);
    const { signal, timeoutMs, meta, token, ...unknown } = options;
    for (const key in unknown) throw new TypeError(`unknown option ${JSON.stringify(key)}`);
    throwIfAborted(signal);
    return start(this.#handle, queue, operation, json, toTimeout(timeoutMs), meta && encode(meta, "meta"), token);
  }
}
