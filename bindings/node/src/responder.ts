/** Runs an operation's handler for each request, and ends the request exactly once. */

import { setImmediate } from "node:timers/promises";

import { Context } from "./context.js";
import { isForCaller, toError } from "./errors.js";
import { encode } from "./json.js";
import { EventKind, type Handle, native, Status } from "./native.js";
import type { Peer } from "./peer.js";
import type { Sink } from "./runtime.js";

/** Returns the output or a promise of it; or for a subscription, an iterable of either kind. */
export type Handler<Input = any> = (input: Input, context: Context) => unknown;

/** @internal What a responder needs of its node. */
export interface Host {
  peer(handle: Handle): Peer;
  reportFailure(message: string, error: unknown): void;
}

/** A producer that never has to wait still lets the loop run after this many items. */
const ITEMS_PER_TURN = 128;

function encodeOutput(output: unknown): string {
  try {
    return encode(output, "the output");
  } catch (error) {
    // It is the handler's mistake, and not the caller's.
    throw new TypeError((error as Error).message, { cause: error });
  }
}

function isThenable(value: any): value is PromiseLike<unknown> {
  return typeof value?.then === "function";
}

/** @internal */
export class Responder implements Sink {
  readonly #host: Host;
  readonly #name: string;
  readonly #handler: Handler;
  readonly #streams: boolean;
  /** The requests that outlasted their event. */
  readonly #running = new Map<Handle, Context>();
  readonly #blocked = new Map<Handle, () => void>();

  constructor(host: Host, name: string, handler: Handler, streams: boolean) {
    this.#host = host;
    this.#name = name;
    this.#handler = handler;
    this.#streams = streams;
  }

  onEvent(kind: EventKind, request: Handle, peer: Handle, data: any): void {
    if (kind === EventKind.Request) {
      this.#start(request, new Context(request, this.#host.peer(peer)), data);
      return;
    }
    if (kind === EventKind.Abort) this.#running.get(request)?.abort(toError(data));
    this.#blocked.get(request)?.();
  }

  #start(request: Handle, context: Context, input: unknown): void {
    const handler = this.#handler;
    try {
      const result = handler(input, context);
      if (this.#streams || isThenable(result)) void this.#finish(request, context, result);
      else this.#respond(request, result);
    } catch (error) {
      this.#fail(request, context, error);
    }
  }

  async #finish(request: Handle, context: Context, result: unknown): Promise<void> {
    this.#running.set(request, context);
    try {
      if (this.#streams) await this.#stream(request, (await result) as AsyncIterable<unknown>);
      else this.#respond(request, await result);
    } catch (error) {
      this.#fail(request, context, error);
    }
    this.#running.delete(request);
  }

  #respond(request: Handle, output: any): void {
    if (output?.[Symbol.asyncIterator] || output?.[Symbol.toStringTag] === "Generator") {
      throw new TypeError('it returned an iterator, so register it with { opType: "subscription" }');
    }
    native.respond(request, encodeOutput(output));
  }

  async #stream(request: Handle, items: AsyncIterable<unknown>): Promise<void> {
    let sent = 0;
    for await (const item of items) {
      const json = encodeOutput(item);
      let status: Status;
      while ((status = native.tryEmit(request, json)) === Status.WouldBlock) {
        await new Promise<void>((resolve) => this.#blocked.set(request, resolve));
        this.#blocked.delete(request);
      }
      if (status !== Status.Ok) break;
      if (++sent % ITEMS_PER_TURN === 0) await setImmediate();
    }
    native.complete(request);
  }

  #fail(request: Handle, context: Context, error: unknown): void {
    try {
      if (isForCaller(error)) {
        const details = error.details === undefined ? undefined : encode(error.details, "the details");
        native.fail(request, error.code, error.message, error.retryable, details);
        return;
      }
    } catch (unsendable) {
      error = unsendable;
    }
    native.fail(request, "INTERNAL", "internal error", false);
    // Throwing an AbortError is how most code heeds its signal.
    if (!context.abortReason || (error as Error | undefined)?.name !== "AbortError") {
      this.#host.reportFailure(`the handler of ${this.#name} failed`, error);
    }
  }
}
