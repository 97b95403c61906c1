/** The five shapes of call. */

import { batch, type BatchCall } from "./batch.js";
import { InternalError, toError } from "./errors.js";
import { guardRetries, intercept, type OutgoingCall, type Shape } from "./intercept.js";
import { checkItems, encode, type Items } from "./json.js";
import { type Handle, native } from "./native.js";
import { type CallOptions, toTimeout } from "./options.js";
import { Outcome, type Runtime } from "./runtime.js";
import { abortedBy, onAbort, throwIfAborted } from "./signals.js";
import { Source } from "./source.js";
import { Inbox, Subscription } from "./subscription.js";

/** Something to make calls on: a Peer, or a handler's `env`. */
export class Target {
  readonly #runtime: Runtime;
  readonly #handle: Handle;

  /** @internal The handle is a peer's, a node's or a request's. */
  constructor(runtime: Runtime, handle: Handle) {
    this.#runtime = runtime;
    this.#handle = handle;
  }

  /** Calls an operation. On a subscription, it takes the first item and stops the producer. */
  call<Output = any>(operation: string, input?: unknown, options?: CallOptions): Promise<Output> {
    return this.exchange("call", operation, input, options);
  }

  /** Starts a subscription. The producer waits while the loop over it is behind. */
  subscribe<Item = any>(operation: string, input?: unknown, options?: CallOptions): Subscription<Item> {
    return this.#open("subscribe", operation, input, options);
  }

  /** Sends items as fast as the handler takes them, and resolves to its output. */
  async publish<Output = any>(
    operation: string,
    items: Items,
    input?: unknown,
    options?: CallOptions,
  ): Promise<Output> {
    const source = new Source(checkItems(items));
    const attempt = (given?: CallOptions): Promise<any> => this.#exchange("publish", operation, input, given, source);
    try {
      if (this.#runtime.outgoing.length === 0) return await attempt(options);
      const guarded = guardRetries(() => source.started, attempt);
      return (await this.#intercept("publish", operation, options, guarded)) as Output;
    } finally {
      source.close();
    }
  }

  /** Sends items in the background, and gives the handler's, which may go on after them. */
  duplex<Item = any>(operation: string, items: Items, input?: unknown, options?: CallOptions): Subscription<Item> {
    return this.#open("duplex", operation, input, options, new Source(checkItems(items)));
  }

  /** Makes calls concurrently, up to 1,024 at a time. The results are as from Promise.allSettled. */
  batch(calls: Iterable<BatchCall>, options?: CallOptions): Promise<PromiseSettledResult<any>[]> {
    return batch(calls, (operation, input) => this.call(operation, input, options));
  }

  /** @internal A call that has one outcome. */
  protected exchange(shape: Shape, operation: string, input: unknown, options?: CallOptions): Promise<any> {
    return this.#runtime.outgoing.length === 0
      ? this.#exchange(shape, operation, input, options)
      : this.#intercept(shape, operation, options, (changed) => this.#exchange(shape, operation, input, changed));
  }

  async #exchange(
    shape: Shape,
    operation: string,
    input: unknown,
    options?: CallOptions,
    source?: Source,
  ): Promise<unknown> {
    const call = this.#start(shape, operation, input, options);
    const outcome = new Outcome(this.#runtime, call);
    const signal = options?.signal;
    const unwatch = signal && onAbort(signal, () => native.abort(call));
    let thrown: [unknown] | undefined;
    if (source) {
      this.#sendAll(call, source).catch((error: unknown) => {
        thrown = [error];
        native.abort(call);
      });
    }
    await outcome.settled;
    unwatch?.();
    if (!outcome.failure) return outcome.output;
    throw thrown ? thrown[0] : signal?.aborted ? abortedBy(signal) : toError(outcome.failure);
  }

  #open<Item>(
    shape: Shape,
    operation: string,
    input: unknown,
    options?: CallOptions,
    source?: Source,
  ): Subscription<Item> {
    const inbox = new Inbox(this.#runtime);
    const fail = (error: unknown): void => inbox.abort(() => error);
    const start = (given: CallOptions | undefined): void => {
      const call = this.#start(shape, operation, input, given);
      inbox.attach(call, given?.signal);
      if (source) this.#sendAll(call, source).catch(fail);
    };
    if (this.#runtime.outgoing.length > 0) {
      let whole = false;
      const attempt = guardRetries(
        () => inbox.received || !!source?.started,
        async (changed: CallOptions) => {
          whole = false;
          start(changed);
          await inbox.finished();
          whole = true;
        },
      );
      const intercepted = this.#intercept(shape, operation, options, attempt).then(() => {
        if (!whole) throw new InternalError("an interceptor hid the failure of a stream, or did not wait for its end");
      });
      inbox.endWith(intercepted.finally(() => source?.close()));
    } else {
      try {
        start(options);
      } catch (error) {
        fail(error);
        source?.close();
      }
    }
    return new Subscription(inbox);
  }

  #intercept(
    shape: Shape,
    operation: string,
    options: CallOptions | undefined,
    last: (changed: CallOptions) => unknown,
  ): Promise<unknown> {
    const call: OutgoingCall = { operation, shape, meta: { ...options?.meta }, token: options?.token };
    return intercept(this.#runtime.outgoing, call, () =>
      last({ ...options, meta: Object.keys(call.meta).length > 0 ? call.meta : undefined, token: call.token }),
    );
  }

  async #sendAll(call: Handle, source: Source): Promise<void> {
    if (await this.#runtime.pump(call, source, native.trySend, (item) => encode(item, "an item")))
      native.closeSend(call);
  }

  #start(shape: Shape, operation: string, input: unknown, options: CallOptions | undefined): Handle {
    const { queue } = this.#runtime.port;
    const json = encode(input, "the input");
    if (options === undefined) return native[shape](this.#handle, queue, operation, json);
    const { signal, timeoutMs, meta, token, continueRunning, ...unknown } = options;
    for (const key in unknown) throw new TypeError(`unknown option ${JSON.stringify(key)}`);
    throwIfAborted(signal);
    const metaJSON = meta && encode(meta, "meta");
    return native[shape](
      this.#handle,
      queue,
      operation,
      json,
      toTimeout(timeoutMs),
      metaJSON,
      token,
      !!continueRunning,
    );
  }
}
