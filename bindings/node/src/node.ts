import { debuglog, inspect } from "node:util";

import { throwIfAborted } from "./abort.js";
import { serveBuiltin } from "./builtin.js";
import { Dispatcher } from "./dispatcher.js";
import { type AlknetError, closedError, InvalidInputError, printable, toError } from "./errors.js";
import { showFailure } from "./failure-log.js";
import { Import, locateMCP, locateOpenAPI, type MCPImportOptions, type OpenAPIImportOptions } from "./import.js";
import type { OutgoingInterceptor } from "./intercept.js";
import { Listener } from "./listener.js";
import { describe, EventKind, type Handle, native, type Open } from "./native.js";
import { type Host, type IncomingInterceptor, Registrar, Session } from "./operation.js";
import {
  type ConnectOptions,
  type ListenOptions,
  type NodeOptions,
  toTimeout,
  type UpdateOptions,
  withOptions,
} from "./options.js";
import { Peer, type PeerInfo, type TypedPeer } from "./peer.js";
import { serveIdentities, serveTokens } from "./providers.js";
import { asksForBytes } from "./reader.js";
import { Request } from "./request.js";
import { type Stats, toStats } from "./stats.js";
import type { TokenFunction } from "./token.js";
import type { IfNamed } from "./typed.js";

/** What a listener of the `log` event gets. */
export interface LogEntry {
  /** How serious it is. Refused requests are "info". */
  level: "debug" | "info" | "warn" | "error";
  /** The whole line, for people. */
  message: string;
  /** The error that a handler or a listener threw. */
  error?: unknown;
  /**
   * The parts of a line from the library: its `message` alone, and for a refusal `operation`, `caller`, `address`,
   * `reason`, `code` and `cause`.
   */
  fields?: Record<string, string | number>;
}

/** The events of a node, each with the arguments that its listeners get. */
export interface NodeEvents {
  /** A peer has connected, or has connected again. */
  connect: [peer: Peer];
  /** A connection has ended. If the reason is `retryable`, the peer is reconnecting. */
  disconnect: [peer: Peer, reason: AlknetError];
  /**
   * Something happened that no caller can be told of, such as a handler's `error`. With no listener, errors are
   * printed.
   */
  log: [entry: { level: "debug" | "info" | "warn" | "error"; message: string; error?: unknown }];
}

const LEVELS = { 10: "debug", 20: "info", 30: "warn", 40: "error" } as const;
const MAX_FRAME_BYTES = 256 << 20;
const MAX_SHOWN_ERROR = 8 << 10;
const debug = debuglog("alknet");

/** Serves operations, listens for connections and connects to other nodes. */
export class Node extends Registrar {
  /** A peer that calls this node's own operations, with no socket. */
  readonly local: Peer;
  /** @internal */
  readonly handle: Handle;
  /** @internal */
  protected readonly host: Host;

  readonly #dispatcher: Dispatcher;
  readonly #peers = new Map<Handle, Peer>();
  readonly #listeners = { connect: new Set<Function>(), disconnect: new Set<Function>(), log: new Set<Function>() };
  #tokenFunctions: Map<Handle, TokenFunction> | undefined;
  #hasHandlers = false;

  /**
   * Starts a node. Register its operations before it first listens or connects.
   * @param options - Its certificate, identities and limits.
   */
  constructor({ identityProvider, ...options }: NodeOptions = {}) {
    super();
    if ((options.maxFrameBytes ?? 0) > MAX_FRAME_BYTES) {
      throw new InvalidInputError(`maxFrameBytes must be at most ${MAX_FRAME_BYTES}, to fit a string`);
    }
    // The library has this option for hosts that take callbacks, and a node here reads a queue.
    for (const key of ["maxCallbackThreads", "max_callback_threads"]) {
      if (key in options) throw new InvalidInputError(`config has an unknown key "${key}"`);
    }
    const { interceptAll = false, bytes = false, ...config } = options;
    if (typeof interceptAll !== "boolean") throw new InvalidInputError('"interceptAll" must be a boolean');
    if (typeof bytes !== "boolean") throw new InvalidInputError('"bytes" must be a boolean');
    const mayBeCalled = (): boolean => this.#hasHandlers && this.#peers.size > 1; // One is the local peer.
    this.#dispatcher = withOptions(
      config,
      (json) => new Dispatcher(json, bytes, this.#onEvent.bind(this), mayBeCalled),
    );
    this.handle = this.#dispatcher.node;
    this.local = new Peer(this.#dispatcher, this.handle, {});
    this.#peers.set(this.handle, this.local);
    this.host = {
      dispatcher: this.#dispatcher,
      incoming: [],
      peer: (handle) => this.#peers.get(handle) ?? this.#addPeer(handle),
      serve: this.#serve.bind(this),
      reportFailure: (message, error) => this.#log({ level: "error", message, error }),
    };
    if (identityProvider) {
      serveIdentities(this.host, identityProvider);
      this.#hasHandlers = true;
    }
    if (interceptAll) {
      this.#dispatcher.onRequests(
        (queue, key) => native.registerInterceptor(this.handle, queue, key),
        (request, peer, input) => serveBuiltin(this.host, request, peer, input),
      );
    }
  }

  /** The fingerprint of the node's certificate, as it appears in its listeners' URLs. */
  get fingerprint(): string {
    return this.#describe().fingerprint;
  }

  /** The peers that are connected, whichever side opened the connection, oldest first. */
  get peers(): Peer[] {
    return this.#describe().peers.map(this.host.peer);
  }

  /** Returns a snapshot of the counters. */
  stats(): Stats {
    return toStats(this.#describe().stats);
  }

  /** Returns the counters as Prometheus text. With `internal`, it names internal operations. */
  metrics(options: { internal?: boolean } = {}): string {
    return withOptions(options, (json) => native.metrics(this.handle, json));
  }

  /** Adds an interceptor that runs around each handler, after the checks of access and schema. */
  interceptIncoming(interceptor: IncomingInterceptor): this {
    this.host.incoming.push(interceptor);
    return this;
  }

  /** Adds an interceptor that runs around each call that this node makes, including streams and nested calls. */
  interceptOutgoing(interceptor: OutgoingInterceptor): this {
    this.#dispatcher.outgoing.push(interceptor);
    return this;
  }

  /** Returns an empty `Session`, whose operations may declare any authority. */
  newSession(): Session {
    return new Session(this.host, this.handle);
  }

  /** Replaces the certificate for new connections, or the identities for new requests. */
  update(options: UpdateOptions): void {
    withOptions(options, (json) => native.update(this.handle, json));
  }

  /** Accepts connections at a URL such as "quic://127.0.0.1:4433". Port 0 picks a free one. */
  async listen(url: string, options: ListenOptions = {}): Promise<Listener> {
    const handle = withOptions(options, (json) => native.listen(this.handle, this.#dispatcher.queue, url, json));
    return new Listener(this.#dispatcher, handle, (await this.#dispatcher.output(handle)).url);
  }

  /** Connects to a node that has mounted a router of the type `Api`, with outputs typed as bytes. */
  connect<Api extends object = never>(
    url: IfNamed<Api, string | readonly string[]>,
    options: ConnectOptions & { bytes: true },
  ): Promise<TypedPeer<Api, true>>;
  /** Connects to a node that has mounted a router of the type `Api`, and checks calls against that. */
  connect<Api extends object = never>(
    url: IfNamed<Api, string | readonly string[]>,
    options?: ConnectOptions,
  ): Promise<TypedPeer<Api>>;
  /**
   * Connects to a URL, or to the first that works in an array. The other side can then call this node's operations
   * too.
   * @param url - A listener's URL, or several.
   * @param options - How to verify the server, and the token to send it.
   */
  connect(url: string | readonly string[], options?: ConnectOptions): Promise<Peer>;
  async connect(url: string | readonly string[], { signal, bytes, ...options }: ConnectOptions = {}): Promise<unknown> {
    const asks = asksForBytes(bytes, this.#dispatcher.bytes);
    throwIfAborted(signal);
    const urls = Array.isArray(url) ? url.join(",") : (url as string);
    const handle = this.#dial(urls, options);
    try {
      await this.#dispatcher.opened(handle, signal);
    } catch (error) {
      this.#tokenFunctions?.delete(handle);
      throw error;
    }
    return Object.assign(this.host.peer(handle), { bytes: asks });
  }

  /**
   * Imports a web API's operations from its OpenAPI document, or the URL or path of one.
   * @param source - The document, or its URL or path.
   * @param options - What to import, and the credentials to call it with.
   */
  async importOpenAPI(
    source: string | URL | object,
    { signal, ...options }: OpenAPIImportOptions = {},
  ): Promise<Import> {
    return this.#import(native.importOpenAPI, ...locateOpenAPI(source, options), signal);
  }

  /**
   * Imports an MCP server's tools as operations, given its URL or a command that runs it.
   * @param source - The URL, or the command as an array.
   * @param options - What to import, and the credentials to call it with.
   */
  async importMCP(
    source: string | URL | readonly string[],
    { signal, ...options }: MCPImportOptions = {},
  ): Promise<Import> {
    return this.#import(native.importMCP, ...locateMCP(source, options), signal);
  }

  /** Listens for the node's log. With no listener, errors are printed to standard error. */
  on(event: "log", listener: (entry: LogEntry) => unknown): this;
  /** Listens for an event. If the listener throws, that becomes a `log` event. */
  on<Event extends keyof NodeEvents>(event: Event, listener: (...args: NodeEvents[Event]) => unknown): this;
  on(event: keyof NodeEvents, listener: Function): this {
    if (!Object.hasOwn(this.#listeners, event)) throw new TypeError(`unknown event ${JSON.stringify(event)}`);
    this.#listeners[event].add(listener);
    return this;
  }

  /** Removes a listener that `on` added. */
  off<Event extends keyof NodeEvents>(event: Event, listener: (...args: NodeEvents[Event]) => unknown): this {
    this.#listeners[event].delete(listener);
    return this;
  }

  /**
   * Refuses new requests, waits for those in flight, and closes the node. Resolves to false if the timeout passed
   * and some requests were cut off.
   * @param options - `timeoutMs` is how long to wait. The default is the node's `callTimeoutMs`.
   */
  async drain({ timeoutMs }: { timeoutMs?: number } = {}): Promise<boolean> {
    const wait = toTimeout(timeoutMs === 0 ? 1 : timeoutMs);
    try {
      const call = native.drainNode(this.handle, this.#dispatcher.queue, Math.min(wait, 2 ** 32 - 1));
      return !(await this.#dispatcher.outcome(call)).failure;
    } finally {
      await this.close();
    }
  }

  /** Waits until the node is closed. It holds the process open. */
  waitClosed(): Promise<void> {
    return this.local.waitClosed();
  }

  /** Closes the node's listeners and peers, and aborts its handlers' signals. */
  close(): Promise<void> {
    return this.#dispatcher.close();
  }

  /** Calls `close`, at the end of `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #describe(): { fingerprint: string; peers: Handle[]; stats: object } {
    const info = describe<any>(this.handle);
    if (!info) throw closedError();
    return info;
  }

  #dial(urls: string, { token, ...options }: ConnectOptions): Handle {
    const dial = (json: string): Handle => native.connect(this.handle, this.#dispatcher.queue, urls, json);
    if (typeof token !== "function") return withOptions({ ...options, token }, dial);
    this.#tokenFunctions ??= serveTokens(this.#dispatcher);
    const handle = withOptions({ ...options, provideToken: true }, dial);
    this.#tokenFunctions.set(handle, token);
    return handle;
  }

  async #import(open: Open, location: string | undefined, options: object, signal?: AbortSignal): Promise<Import> {
    throwIfAborted(signal);
    const handle = withOptions(options, (json) => open(this.handle, this.#dispatcher.queue, location, json));
    await this.#dispatcher.opened(handle, signal);
    return new Import(this.#dispatcher, handle);
  }

  #serve(...[register, operation, handler]: Parameters<Host["serve"]>): void {
    const check = operation.checks?.input;
    this.#dispatcher.onRequests(register, (handle, peer, input) => {
      new Request(this.host, operation, handle, peer, input).receive(check, handler);
    });
    this.#hasHandlers = true;
  }

  /** The end of a dial or a first request may come before the news of a peer, and a last request after it has gone. */
  #addPeer(handle: Handle): Peer {
    const info = describe<PeerInfo>(handle) ?? { state: "closed" };
    const peer = new Peer(this.#dispatcher, handle, info);
    // No event tells of an indirect peer's end, so it would be kept for ever.
    if (info.state !== "closed" && !info.indirect) this.#peers.set(handle, peer);
    this.#dispatcher.updateRef();
    return peer;
  }

  #onEvent(kind: EventKind, handle: Handle, level: number, data: any): void {
    if (kind === EventKind.Log) {
      this.#log({ level: LEVELS[level as keyof typeof LEVELS], message: data[0], fields: data[1] });
    } else if (kind === EventKind.Connect) {
      const peer = this.#peers.get(handle) ?? new Peer(this.#dispatcher, handle, data);
      this.#peers.set(handle, peer);
      peer.onConnect(data);
      this.#emit("connect", peer);
    } else if (kind === EventKind.Disconnect) {
      const peer = this.#peers.get(handle)!;
      if (!data.retryable) {
        this.#peers.delete(handle);
        this.#tokenFunctions?.delete(handle);
        peer.onClose();
      }
      this.#emit("disconnect", peer, toError(data));
    } else {
      this.local.onClose();
    }
  }

  #log(entry: LogEntry): void {
    debug("%O", entry);
    if (this.#listeners.log.size > 0) this.#emit("log", entry);
    else if (entry.level === "error") showFailure(entry.message, entry.error, formatError);
  }

  #emit<Event extends keyof NodeEvents>(event: Event, ...args: NodeEvents[Event]): void {
    for (const listener of this.#listeners[event]) {
      (async () => listener(...args))().catch((error: unknown) => {
        if (event !== "log") this.host.reportFailure(`a listener for ${event} failed`, error);
      });
    }
  }
}

/** An error's text may quote a peer's input. */
function formatError(error: unknown): string {
  const text = inspect(error);
  return printable(text.length > MAX_SHOWN_ERROR ? `${text.slice(0, MAX_SHOWN_ERROR)}...` : text);
}

/** Connects to a node that has mounted a router of the type `Api`, with outputs typed as bytes. */
export function connect<Api extends object = never>(
  url: IfNamed<Api, string | readonly string[]>,
  options: ConnectOptions & { bytes: true },
): Promise<TypedPeer<Api, true>>;
/** Connects to a node that has mounted a router of the type `Api`, and checks calls against that. */
export function connect<Api extends object = never>(
  url: IfNamed<Api, string | readonly string[]>,
  options?: ConnectOptions,
): Promise<TypedPeer<Api>>;
/** Connects to a URL as a client. It makes a node with no operations, which closes with the peer. */
export function connect(url: string | readonly string[], options?: ConnectOptions): Promise<Peer>;
export async function connect(url: string | readonly string[], options?: ConnectOptions): Promise<unknown> {
  const node = new Node();
  try {
    return (await node.connect(url, options)).ownNode();
  } catch (error) {
    await node.close();
    throw error;
  }
}
