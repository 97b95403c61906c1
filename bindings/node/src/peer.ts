/** The other end of a connection. */

import { camelCased, type OperationDescription, type OperationSummary, toDescription } from "./discovery.js";
import { describe, type Handle, native } from "./native.js";
import { type CallOptions, type ImportOptions, withOptions } from "./options.js";
import type { Dispatcher } from "./dispatcher.js";
import { Target } from "./target.js";
import type { Agreement } from "./trust.js";
import type { Signatures, TypedPeerCalls } from "./typed.js";

/** Whether a peer is connected, connecting again after a lost connection, or closed for good. */
export type PeerState = "connected" | "reconnecting" | "closed";

/** One of the servers of a peer that was connected with `balance`. */
export interface Replica {
  /** The server's host and port. */
  address: string;
  /** The state of the connection to this server. */
  state: PeerState | "connecting";
  /** Why it is not connected, or null. */
  error: string | null;
}

/** @internal */
export interface PeerInfo {
  replicas?: Replica[];
  address?: string | null;
  fingerprint?: string | null;
  dialed?: boolean;
  indirect?: boolean;
  state?: PeerState;
  extensions?: string[];
  services?: Record<string, object>;
}

/**
 * A peer whose calls the compiler checks against the router type `Api`. `Bytes` says whether they ask for bytes by
 * default.
 */
export interface TypedPeer<Api, Bytes extends boolean = false>
  extends TypedPeerCalls<Signatures<Api>, CallOptions, Bytes>, Omit<Peer, keyof TypedPeerCalls<never, never, never>> {}

/**
 * The node at the other end of a connection, whichever side opened it. Each has one object, which can be a key in a
 * Map. An HTTP client has one for each request.
 */
export class Peer extends Target {
  readonly #dispatcher: Dispatcher;
  readonly #handle: Handle;
  #info: PeerInfo;
  #ownsNode = false;
  #closed: Promise<void> | undefined;
  #resolveClosed: (() => void) | undefined;

  /** @internal */
  constructor(dispatcher: Dispatcher, handle: Handle, info: PeerInfo) {
    super(dispatcher, handle);
    this.#dispatcher = dispatcher;
    this.#handle = handle;
    this.#info = info;
  }

  /** The other side's host and port, or null for `node.local`. */
  get address(): string | null {
    return this.#info.address ?? null;
  }

  /** The fingerprint of the other side's certificate, or null if it showed none. */
  get fingerprint(): string | null {
    return this.#info.fingerprint ?? null;
  }

  /** Whether this side opened the connection. */
  get dialed(): boolean {
    return this.#info.dialed ?? false;
  }

  /** The names of the protocol's extensions that the connection uses. */
  get extensions(): string[] {
    const { extensions = [] } = describe<PeerInfo>(this.#handle) ?? this.#info;
    return [...extensions];
  }

  /** What the two sides agreed for each service that either has declared. */
  get services(): Record<string, Agreement> {
    const { services = {} } = describe<PeerInfo>(this.#handle) ?? this.#info;
    return Object.fromEntries(Object.entries(services).map(([name, agreement]) => [name, camelCased(agreement)]));
  }

  /** The servers of a peer that was connected with `balance`. It is empty for any other. */
  get replicas(): Replica[] {
    return describe<PeerInfo>(this.#handle)?.replicas ?? [];
  }

  /** Whether it is connected, reconnecting or closed. While it reconnects, calls wait within their deadlines. */
  get state(): PeerState {
    if (!this.#dispatcher.isOpen) return "closed";
    return this.#isLocal ? "connected" : (describe<PeerInfo>(this.#handle)?.state ?? "closed");
  }

  /** Whether the peer is connected now, so that a call would be sent at once. */
  get connected(): boolean {
    return this.state === "connected";
  }

  /** Replaces the token or the token function for later calls. Null sends no token. */
  setToken(token: string | null): void {
    native.setToken(this.#handle, token);
  }

  /** Makes a one-way call, which gets no answer. It resolves once the request is on its way. */
  async cast(operation: string, input?: unknown, options?: CallOptions): Promise<void> {
    await this.exchange({ shape: "cast", operation, input, options });
  }

  /** Returns this same object, typed so that the compiler checks its calls against the router type `Api`. */
  typed<Api extends object, Bytes extends boolean = false>(): TypedPeer<Api, Bytes> {
    return this as any;
  }

  /** Lists the peer's operations that this node is allowed to call. */
  async operations(options?: CallOptions): Promise<OperationSummary[]> {
    return (await this.call("services/list", {}, options)).operations.map(camelCased);
  }

  /** Returns the description, schemas and access rules of one of the peer's operations. */
  async schema(operation: string, options?: CallOptions): Promise<OperationDescription> {
    return toDescription(await this.call("services/schema", { name: operation }, options));
  }

  /** Adds the peer's operations to this node while it is connected, and returns their names. */
  async importOperations(options: ImportOptions = {}): Promise<string[]> {
    const call = withOptions(options, (json) => native.importFrom(this.#handle, this.#dispatcher.queue, json));
    return this.#dispatcher.output(call);
  }

  /** Waits until the peer is closed for good, for whatever reason. It holds the process open. */
  async waitClosed(): Promise<void> {
    if (this.state === "closed") return;
    this.#dispatcher.ref();
    await (this.#closed ??= new Promise((resolve) => (this.#resolveClosed = resolve)));
    this.#dispatcher.unref();
  }

  /** Closes the connection. Calls in flight fail, and the peer's requests are aborted. */
  async close(): Promise<void> {
    if (this.#ownsNode) await this.#dispatcher.close();
    else if (!this.#isLocal) await this.#dispatcher.closeHandle(this.#handle);
  }

  /** Calls `close`, at the end of `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  ownNode(): this {
    this.#ownsNode = true;
    return this;
  }

  /** @internal */
  onConnect(info: PeerInfo): void {
    this.#info = info;
  }

  /** @internal */
  onClose(): void {
    this.#resolveClosed?.();
  }

  /** @internal */
  protected override peerAddress(): string | undefined {
    return this.address ?? undefined;
  }

  get #isLocal(): boolean {
    return this.#handle === this.#dispatcher.node;
  }
}
