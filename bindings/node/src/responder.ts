/** Runs an operation's handler for each request, and ends the request exactly once. */

import { Context } from "./context.js";
import { AbortError, forCaller, toError } from "./errors.js";
import { guardRetries, type IncomingInterceptor, intercept } from "./intercept.js";
import { encode, encodeOutput, type Items } from "./json.js";
import { EventKind, type Handle, native } from "./native.js";
import type { Peer } from "./peer.js";
import type { Session } from "./registrar.js";
import type { Runtime, Sink } from "./runtime.js";
import { isThenable, refuseIterator, Source } from "./source.js";
import { Inbox } from "./subscription.js";
import type { Secret } from "./trust.js";

/**
 * Returns the output or a promise of it; or for a subscription or a duplex, an iterable of either
 * kind. For a pub or a duplex, `input` is an async iterable of the caller's items.
 */
export type Handler<Input = any> = (input: Input, context: Context) => unknown;

/** @internal What a responder needs of its node. */
export interface Host {
  readonly runtime: Runtime;
  readonly incoming: readonly IncomingInterceptor[];
  peer(handle: Handle): Peer;
  newSession(creator: Handle): Session;
  reportFailure(message: string, error: unknown): void;
}

/** @internal */
export interface Definition {
  name: string;
  handler: Handler;
  emits: boolean;
  receives: boolean;
  capabilities: ReadonlyMap<string, Secret>;
}

/** @internal */
export class Responder implements Sink {
  /** The requests that outlasted their event. */
  readonly #running = new Map<Handle, { context: Context; inbox: Inbox | undefined }>();

  constructor(
    readonly host: Host,
    readonly definition: Definition,
  ) {}

  onEvent(kind: EventKind, request: Handle, peer: Handle, data: any): void {
    if (kind === EventKind.Request) {
      this.#start(request, new Context(this, request, this.host.peer(peer), data));
      return;
    }
    const running = this.#running.get(request);
    if (kind === EventKind.End) {
      running?.inbox?.done(undefined);
    } else if (kind === EventKind.Abort) {
      running?.context.abort(toError(data));
      running?.inbox?.done(data);
      this.host.runtime.stopPump(request);
    }
  }

  #start(request: Handle, context: Context): void {
    const { handler, emits, receives } = this.definition;
    if (emits || receives || this.host.incoming.length > 0) {
      const inbox = receives ? Inbox.ofRequest(this.host.runtime, request) : undefined;
      void this.#finish(request, context, this.#run(request, context, inbox), inbox);
      return;
    }
    try {
      const result = handler(context.input, context);
      if (isThenable(result)) void this.#finish(request, context, result);
      else this.#respond(request, result);
    } catch (error) {
      this.#fail(request, context, error);
    }
  }

  async #run(request: Handle, context: Context, inbox: Inbox | undefined): Promise<unknown> {
    const { handler, emits } = this.definition;
    // Leaving the loop over its items aborts nothing: the handler may answer early.
    const input = inbox ? { [Symbol.asyncIterator]: () => ({ next: () => inbox.read() }) } : context.input;
    let streamed = false;
    let emitted = false;
    const encodeItem = (item: unknown): string => ((emitted = true), encodeOutput(item));
    const attempt = async (): Promise<unknown> => {
      const result = await handler(input, context);
      if (!emits) return result;
      const source = new Source(result as Items);
      // The request may have ended while the handler was making its source.
      if (context.abortReason || !this.#running.has(request)) source.close();
      await this.host.runtime.pump(request, source, native.tryEmit, encodeItem);
      streamed = true;
      return undefined;
    };
    const guarded = emits || inbox ? guardRetries(() => emitted || !!inbox?.received, attempt) : attempt;
    const output = await intercept(this.host.incoming, context, guarded);
    if (emits && !streamed) throw new Error("an interceptor hid the failure of a stream, which would look complete");
    return output;
  }

  async #finish(request: Handle, context: Context, result: PromiseLike<unknown>, inbox?: Inbox): Promise<void> {
    this.#running.set(request, { context, inbox });
    try {
      const output = await result;
      if (this.definition.emits) native.complete(request);
      else this.#respond(request, output);
    } catch (error) {
      this.#fail(request, context, error);
    }
    this.#running.delete(request);
    this.host.runtime.stopPump(request); // An interceptor may not have waited for it.
    if (inbox) {
      this.host.runtime.receivers.delete(request);
      inbox.abort(() => new AbortError("the request has ended"));
    }
  }

  #respond(request: Handle, output: any): void {
    refuseIterator(output);
    native.respond(request, encodeOutput(output));
  }

  #fail(request: Handle, context: Context, error: unknown): void {
    try {
      const failure = forCaller(error);
      if (failure) {
        const details = failure.details === undefined ? undefined : encode(failure.details, "the details");
        native.fail(request, failure.code, failure.message, failure.retryable, details);
        return;
      }
    } catch (unsendable) {
      error = unsendable;
    }
    native.fail(request, "INTERNAL", "internal error", false);
    // Throwing an AbortError is how most code heeds its signal.
    if (!context.abortReason || (error as Error | undefined)?.name !== "AbortError") {
      this.host.reportFailure(`the handler of ${this.definition.name} failed`, error);
    }
  }
}
