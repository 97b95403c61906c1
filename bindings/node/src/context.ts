/** What a handler can know of its request. Nothing is fetched until it is asked for. */

import { describe, type Handle, native } from "./native.js";
import type { Peer } from "./peer.js";
import type { Session } from "./registrar.js";
import type { Responder } from "./responder.js";
import { Target } from "./target.js";
import type { Identity, Secret } from "./trust.js";

interface RequestInfo {
  id: string;
  provenance: "local" | "session";
  caller: Required<Identity> | null;
  internal: boolean;
  is_cast: boolean;
  parent_id: string | null;
  meta: Record<string, any> | null;
  timeout_ms: number | null;
}

/** Holds the session that a request uses, since dropping it would close it. */
const sessions = new WeakMap<Context, Session>();

export class Context {
  /** The peer that sent the request, or the first of its ancestors. It can be called in turn. */
  readonly peer: Peer;
  /** For a stream of items, this is what came before them. */
  readonly input: any;

  readonly #responder: Responder;
  readonly #request: Handle;
  #fetched: { info: RequestInfo; at: number } | undefined;
  #controller: AbortController | undefined;
  #reason: Error | undefined;

  /** @internal */
  constructor(responder: Responder, request: Handle, peer: Peer, input: unknown) {
    this.#responder = responder;
    this.#request = request;
    this.peer = peer;
    this.input = input;
  }

  /** Aborts when nobody waits any more: after an abort, a timeout or a lost connection. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.#reason) this.#controller.abort(this.#reason);
    }
    return this.#controller.signal;
  }

  /** Invokes operations within this one's reach, with its authority and never its caller's. */
  get env(): Target {
    return new Target(this.#responder.host.runtime, this.#request);
  }

  /** The caller's ID for the request. */
  get requestId(): string {
    return this.fetch().info.id;
  }

  /** The ID of the request that invoked this one. */
  get parentId(): string | null {
    return this.fetch().info.parent_id;
  }

  /** The name that the operation is registered under. */
  get operation(): string {
    return this.#responder.definition.name;
  }

  get provenance(): "local" | "session" {
    return this.fetch().info.provenance;
  }

  /** Who the request was checked as. For a nested call, that is its parent's authority. */
  get caller(): Required<Identity> | null {
    return this.fetch().info.caller;
  }

  /** Whether the request is a nested call. Nothing else can make it so. */
  get internal(): boolean {
    return this.fetch().info.internal;
  }

  /** Whether the request gets no answer, so that the handler's output is dropped. */
  get isCast(): boolean {
    return this.fetch().info.is_cast;
  }

  /** What the caller sent beside the input. */
  get meta(): Record<string, any> {
    return (this.fetch().info.meta ??= {});
  }

  /** The time until the deadline, or undefined if there is none. */
  get timeLeftMs(): number | undefined {
    const { info, at } = this.fetch();
    return info.timeout_ms === null ? undefined : Math.max(0, info.timeout_ms - (performance.now() - at));
  }

  /** Returns one of the operation's own `capabilities`, and throws if it has none of that name. */
  capability(name: string): Secret {
    const secret = this.#responder.definition.capabilities.get(name);
    if (!secret) throw new RangeError(`the operation has no capability ${JSON.stringify(name)}`);
    return secret;
  }

  /** Returns an empty session, with no more authority or reach than this operation has. */
  newSession(): Session {
    return this.#responder.host.newSession(this.#request);
  }

  /** Lets this request's nested calls, and theirs in turn, reach the session's operations. */
  useSession(session: Session): void {
    // One that is closed has no operations.
    if (session.handle) native.useSession(this.#request, session.handle);
    sessions.set(this, session);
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

  /** @internal */
  fetch(): { info: RequestInfo; at: number } {
    if (!this.#fetched) {
      const info = describe<RequestInfo>(this.#request);
      if (!info) throw new Error("the request has ended; read its context before");
      this.#fetched = { info, at: performance.now() };
    }
    return this.#fetched;
  }
}
