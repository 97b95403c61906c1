/**
 * Operations: their handlers, a handler's context, and where they are registered. Each of these
 * types names the next, since a context opens sessions, in which more handlers are registered.
 */

import { type Checks, declare, type Readers } from "./declaration.js";
import type { OperationType } from "./discovery.js";
import type { Dispatcher } from "./dispatcher.js";
import type { Interceptor } from "./intercept.js";
import { describe, type Handle, native } from "./native.js";
import { type CallOptions, type OperationOptions, withOptions } from "./options.js";
import type { Peer } from "./peer.js";
import {
  type Declared,
  define,
  flatten,
  type HandlerInput,
  type HandlerResult,
  type OperationDefinition,
  type Routes,
  type SignatureOf,
} from "./router.js";
import { shadow } from "./shadow.js";
import type { Infer } from "./standard-schema.js";
import { Target } from "./target.js";
import { type Identity, Secret } from "./trust.js";
import type { Signatures, TypedCalls } from "./typed.js";

/**
 * The function that serves an operation. It returns the output or a promise of it. For a subscription or a duplex
 * it returns an iterable or an async iterable. For a pub or a duplex, `input` is an async iterable of the caller's
 * items.
 */
export type Handler<Input = any> = (input: Input, context: Context) => unknown;

/** Runs around a handler. It calls `next` and returns what that resolves to, or throws to refuse the request. */
export type IncomingInterceptor = Interceptor<Context>;

/** @internal What operations need of their node. */
export interface Host {
  readonly dispatcher: Dispatcher;
  readonly incoming: IncomingInterceptor[];
  peer(handle: Handle): Peer;
  serve(register: (queue: Handle, key: number) => void, operation: Operation, handler: Handler): void;
  reportFailure(message: string, error: unknown): void;
}

/** @internal */
export interface Operation {
  name: string;
  emits: boolean;
  receives: boolean;
  readers: Readers;
  checks?: Checks;
  capabilities?: ReadonlyMap<string, Secret>;
}

/** @internal */
export interface RequestInfo {
  id: string;
  provenance: "local" | "session";
  caller: Required<Identity> | null;
  claims: any;
  expires_at: string | undefined;
  internal: boolean;
  is_cast: boolean;
  parent_id: string | null;
  meta: Record<string, any> | null;
  timeout_ms: number | null;
  operation: string;
  op_type: OperationType;
  forwards_to: string | null;
}

type RequestRef = { readonly host: Host; readonly operation: Operation; readonly handle: Handle };

/** Holds the session that a request uses, since dropping it would close it. */
const sessions = new WeakMap<Context, Session>();

/**
 * What a handler knows of its request. Most properties are fetched on first use, so read them before the request
 * ends.
 */
export class Context {
  /**
   * The peer that sent the request, which the handler can call back. For a nested call, it is the peer that sent
   * the outermost request.
   */
  readonly peer: Peer;
  /** The call's input. For an input stream, it is sent before the items. */
  readonly input: any;

  readonly #request: RequestRef;
  #fetched: { info: RequestInfo; at: number } | undefined;
  #controller: AbortController | undefined;
  #reason: Error | undefined;
  #state: Record<string | symbol, any> | undefined;

  /** @internal */
  constructor(request: RequestRef, peer: Peer, input: unknown) {
    this.#request = request;
    this.peer = peer;
    this.input = input;
  }

  /** Aborts when the caller no longer waits: after an abort, a timeout or a lost connection. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.#reason) this.#controller.abort(this.#reason);
    }
    return this.#controller.signal;
  }

  /**
   * Makes nested calls to the operations in this operation's `reach`. They are checked as its `authority`, and
   * never as its caller. It has no `cast`.
   */
  get env(): Target {
    return new Target(this.#request.host.dispatcher, this.#request.handle);
  }

  /** Returns `env`, with its calls checked against the router type `Api`, internal operations included. */
  typedEnv<Api extends object, Bytes extends boolean = false>(): TypedCalls<
    Signatures<Api, boolean>,
    CallOptions,
    Bytes
  > {
    return this.env as any;
  }

  /** The caller's ID for the request. */
  get requestId(): string {
    return this.fetch().info.id;
  }

  /** For a nested call, the ID of the request whose handler made it. Otherwise null. */
  get parentId(): string | null {
    return this.fetch().info.parent_id;
  }

  /** The name that the operation is registered under. */
  get operation(): string {
    return this.#request.operation.name;
  }

  /**
   * Where the operation came from. It is "local" or "session", or for an import "from_call", "from_openapi" or
   * "from_mcp".
   */
  get provenance(): "local" | "session" {
    return this.fetch().info.provenance;
  }

  /** The caller's identity, or null. For a nested call, it is the calling handler's authority. */
  get caller(): Required<Identity> | null {
    return this.fetch().info.caller;
  }

  /** What the identity provider attached to `caller`, if anything. */
  get claims(): any {
    return this.fetch().info.claims;
  }
  /** Replaces them for this context alone. */
  set claims(value: any) {
    shadow(this, "claims", value);
  }

  /** When the caller's identity expires, if it does. */
  get expiresAt(): Date | undefined {
    const { expires_at } = this.fetch().info;
    return expires_at === undefined ? undefined : new Date(expires_at);
  }
  /** Changes what this context says, and not when the identity expires. */
  set expiresAt(value: Date | undefined) {
    shadow(this, "expiresAt", value);
  }

  /** Where an interceptor leaves values for the handler. It is empty for each request, and is never sent. */
  get state(): Record<string | symbol, any> {
    return (this.#state ??= Object.create(null));
  }
  /** Replaces all of those values. */
  set state(value: Record<string | symbol, any>) {
    this.#state = value;
  }

  /** Whether another handler made this request as a nested call. A peer cannot fake that. */
  get internal(): boolean {
    return this.fetch().info.internal;
  }

  /** Whether this is a one-way call, so that the handler's output is dropped. */
  get isCast(): boolean {
    return this.fetch().info.is_cast;
  }

  /** The values that the caller sent in the option `meta`. */
  get meta(): Record<string, any> {
    return (this.fetch().info.meta ??= {});
  }

  /** The time until the deadline, or undefined if there is none. */
  get timeLeftMs(): number | undefined {
    const { info, at } = this.fetch();
    return info.timeout_ms === null ? undefined : Math.max(0, info.timeout_ms - (performance.now() - at));
  }

  /** Returns a secret from the operation's `capabilities`. An unknown name throws a RangeError. */
  capability(name: string): Secret {
    const secret = this.#request.operation.capabilities?.get(name);
    if (!secret) throw new RangeError(`the operation has no capability ${JSON.stringify(name)}`);
    return secret;
  }

  /** Returns an empty `Session`, limited to this operation's own authority and reach. */
  newSession(): Session {
    return new Session(this.#request.host, this.#request.handle);
  }

  /** Lets this request's nested calls, at any depth, call the session's operations. */
  useSession(session: Session): void {
    // Another copy of the package may have a library of its own, whose handles mean something else here.
    if (!(session instanceof Session)) throw new TypeError("session must be a Session of this copy of alknet");
    // One that is closed has no operations.
    if (session.handle) native.useSession(this.#request.handle, session.handle);
    sessions.set(this, session);
  }

  /** @internal Replaces the input with what its schema made of it. */
  accept(input: unknown): void {
    (this as { input: unknown }).input = input;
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
      const info = describe<RequestInfo>(this.#request.handle);
      if (!info) throw new Error("the request has ended; read its context before");
      if (info.caller) {
        const { claims, expires_at, ...caller } = info.caller as any;
        Object.assign(info, { caller, claims, expires_at });
      }
      this.#fetched = { info, at: performance.now() };
    }
    return this.#fetched;
  }
}

/** A context whose input has passed a schema. */
export interface CheckedContext<Schema> extends Context {
  readonly input: Infer<Schema, "output", any>;
}

/**
 * An object of operations, handlers and further routers. The keys on the way to each, joined by slashes, are its
 * name.
 */
export type Router = Routes<Context>;

/** Defines an operation for a router. */
export function operation<Run extends Handler>(handler: Run): OperationDefinition<SignatureOf<Run>, Context>;
/** Defines an operation with options for a router. Its Standard Schemas type the handler and the router's callers. */
export function operation<
  Type extends OperationType,
  Input,
  Item,
  Output,
  Internal extends boolean,
  Run extends (input: HandlerInput<Type, Input, Item>, context: CheckedContext<Input>) => HandlerResult<Type, Output>,
>(
  options: Declared<OperationOptions & { internal?: Internal }, Type, Input, Item, Output>,
  handler: Run,
): OperationDefinition<SignatureOf<Run, Type, Input, Item, Output, Internal>, Context>;
export function operation(...rest: unknown[]): OperationDefinition {
  return define(...rest);
}

/** Groups operations under names, for `node.mount`. Clients import its type for `connect<Api>`. */
export function router<Api extends Router>(routes: Api): Api {
  flatten(routes);
  return routes;
}

/** Where operations are registered: a node, or a session. */
export abstract class Registrar {
  /** @internal */
  protected abstract readonly host: Host;
  /** @internal */
  abstract readonly handle: Handle;

  /**
   * Registers a handler under a name such as "math/add". If it throws an AlknetError, the caller gets that. Any
   * other error becomes a `log` event, and the caller gets an InternalError.
   */
  operation<Input = any>(name: string, handler: Handler<Input>): this;
  /** Registers a handler with options. Standard Schemas among them give the types of its arguments. */
  operation<Type extends OperationType, Input, Item, Output>(
    name: string,
    options: Declared<OperationOptions, Type, Input, Item, Output>,
    handler: (input: HandlerInput<Type, Input, Item>, context: CheckedContext<Input>) => HandlerResult<Type, Output>,
  ): this;
  /** Registers a handler with options, whose input has the type that it declares. */
  operation<Input = any>(name: string, options: OperationOptions, handler: Handler<Input>): this;
  operation(name: string, ...rest: [Handler] | [OperationOptions, Handler]): this {
    const { options, handler, emits, receives, checks, readers } = declare(name, rest, this.host.dispatcher.bytes);
    const { errors, capabilities = {}, bytes: _, ...spec } = options;
    const secrets = new Map(Object.entries(capabilities).map(([key, text]) => [key, new Secret(text)]));
    const served = { name, emits, receives, readers, checks, capabilities: secrets };
    // The engine must not refuse what a Standard Schema would coerce, and it checks both schemas or neither.
    const checkedHere = checks.input || checks.received;
    if (
      checkedHere &&
      ((spec.inputSchema != null && !checks.input) || (spec.publishSchema != null && !checks.received))
    ) {
      throw new TypeError(`${name}: inputSchema and publishSchema must both be Standard Schemas, or both JSON Schemas`);
    }
    withOptions({ ...spec, errorSchemas: errors, ...(checkedHere && { checkInput: false }) }, (json) =>
      this.host.serve((queue, key) => native.register(this.handle, queue, key, name, json), served, handler),
    );
    return this;
  }

  /** Registers a router's operations. To give them a prefix, mount `{ prefix: routes }`. */
  mount(routes: Router): this {
    for (const [name, { options, handler }] of flatten(routes)) this.operation(name, options, handler);
    return this;
  }
}

const dropped = new FinalizationRegistry<Handle>((handle) => native.closeNow(handle));

/**
 * A set of internal operations that can be added while the node runs. Only the nested calls of a request that has
 * called `useSession` can reach them. A session closes when it is garbage-collected.
 */
export class Session extends Registrar {
  /** @internal */
  protected readonly host: Host;
  /** @internal */
  handle: Handle;

  /** @internal */
  constructor(host: Host, creator: Handle) {
    super();
    this.host = host;
    this.handle = native.sessionOpen(creator);
    dropped.register(this, this.handle);
  }

  /** Removes the session's operations. Requests that are running go on. */
  close(): void {
    native.closeNow(this.handle);
    this.handle = 0;
  }

  /** Calls `close`, at the end of `using`. */
  [Symbol.dispose](): void {
    this.close();
  }
}
