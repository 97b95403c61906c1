import { debuglog, types } from "node:util";

import { type AlknetError, closedError, InvalidInputError, toError } from "./errors.js";
import { Listener } from "./listener.js";
import { describe, EventKind, type Handle, native } from "./native.js";
import { type ConnectOptions, type NodeOptions, type OperationOptions, snakeCased, withOptions } from "./options.js";
import { Peer, type PeerInfo } from "./peer.js";
import { type Handler, type Host, Responder } from "./responder.js";
import { Outcome, Runtime } from "./runtime.js";
import { onAbort, throwIfAborted } from "./signals.js";

export interface NodeEvents {
  /** A peer, dialed or accepted, is connected. */
  connect: [peer: Peer];
  disconnect: [peer: Peer, reason: AlknetError];
  /** What no caller can be told, such as the `error` that a handler threw. */
  log: [entry: { level: "debug" | "info" | "warn" | "error"; message: string; error?: unknown }];
}

const LEVELS = { 10: "debug", 20: "info", 30: "warn", 40: "error" } as const;
const MAX_FRAME_BYTES = 256 << 20;
const debug = debuglog("alknet");

/** A certificate, operations, and any number of connections. */
export class Node {
  /** A peer that calls this node's own operations, with no socket. */
  readonly local: Peer;
  /** That of the node's certificate, as in its listeners' URLs. */
  readonly fingerprint: string;

  readonly #runtime: Runtime;
  readonly #peers = new Map<Handle, Peer>();
  readonly #listeners = { connect: new Set<Function>(), disconnect: new Set<Function>(), log: new Set<Function>() };
  readonly #host: Host = {
    peer: (handle) => this.#peers.get(handle) ?? this.#meet(handle, describe<PeerInfo>(handle) ?? {}),
    reportFailure: (message, error) => this.#emit("log", { level: "error", message, error }),
  };
  #serves = false;

  constructor(options: NodeOptions = {}) {
    if ((options.maxFrameBytes ?? 0) > MAX_FRAME_BYTES) {
      throw new InvalidInputError(`maxFrameBytes must be at most ${MAX_FRAME_BYTES}, to fit a string`);
    }
    const observer = { onEvent: this.#onEvent.bind(this) };
    this.#runtime = withOptions(options, (config) => new Runtime(config, observer));
    const { node } = this.#runtime.port;
    this.local = new Peer(this.#runtime, node, {});
    this.fingerprint = describe<{ fingerprint: string }>(node)!.fingerprint;
    this.#peers.set(node, this.local);
  }

  /**
   * Registers "service/operation", before the first listen or connect. An AlknetError that the
   * handler throws reaches the caller. Any other is a `log` event, and the caller gets INTERNAL.
   */
  operation<Input = any>(name: string, handler: Handler<Input>): this;
  operation<Input = any>(name: string, options: OperationOptions, handler: Handler<Input>): this;
  operation(name: string, ...rest: [Handler] | [OperationOptions, Handler]): this {
    const [{ errors, ...spec }, handler] = rest.length === 1 ? [{} as OperationOptions, rest[0]] : rest;
    if (typeof handler !== "function") throw new TypeError(`the handler of ${name} must be a function`);
    if (types.isGeneratorFunction(handler) && (spec.opType ??= "subscription") !== "subscription") {
      throw new TypeError(`${name}: a generator serves a subscription, and not a ${spec.opType}`);
    }
    const { port, sinks } = this.#runtime;
    withOptions({ ...spec, errorSchemas: errors?.map(snakeCased) }, (json) =>
      native.register(port.node, port.queue, sinks.size, name, json),
    );
    sinks.set(sinks.size, new Responder(this.#host, name, handler, spec.opType === "subscription"));
    this.#serves = true;
    return this;
  }

  /** Accepts connections at a URL such as "quic://127.0.0.1:4433". Port 0 picks one. */
  async listen(url: string): Promise<Listener> {
    const listening = await native.listen(this.#runtime.port.node, url, "{}");
    return new Listener(this.#runtime, listening.handle, listening.url);
  }

  /** Connects to a listener, which can then call this node's operations too. */
  async connect(url: string, { signal, ...options }: ConnectOptions = {}): Promise<Peer> {
    throwIfAborted(signal);
    const { node, queue } = this.#runtime.port;
    const handle = withOptions(options, (json) => native.connect(node, queue, url, json));
    const outcome = new Outcome(this.#runtime, handle);
    const unwatch = signal && onAbort(signal, () => void native.close(handle));
    await outcome.settled;
    unwatch?.();
    throwIfAborted(signal);
    if (outcome.failure) throw toError(outcome.failure);
    if (!this.#runtime.isOpen) throw closedError();
    return this.#host.peer(handle);
  }

  /** What a listener throws is a `log` event. */
  on<Event extends keyof NodeEvents>(event: Event, listener: (...args: NodeEvents[Event]) => unknown): this {
    if (!Object.hasOwn(this.#listeners, event)) throw new TypeError(`unknown event ${JSON.stringify(event)}`);
    this.#listeners[event].add(listener);
    return this;
  }

  off<Event extends keyof NodeEvents>(event: Event, listener: (...args: NodeEvents[Event]) => unknown): this {
    this.#listeners[event].delete(listener);
    return this;
  }

  /** Closes its listeners and peers, and aborts its handlers' signals. */
  close(): Promise<void> {
    return this.#runtime.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** A peer's first request may come before the news of it, and its last after it has gone. */
  #meet(handle: Handle, info: PeerInfo): Peer {
    const peer = new Peer(this.#runtime, handle, info);
    if (info.connected) this.#peers.set(handle, peer);
    return peer;
  }

  #onEvent(kind: EventKind, handle: Handle, level: number, data: any): void {
    if (kind === EventKind.Log) {
      this.#emit("log", { level: LEVELS[level as keyof typeof LEVELS], message: data });
    } else if (kind === EventKind.Connect) {
      // A node with operations is serving whomever it is connected to, so it is not idle.
      if (this.#serves) this.#runtime.hold();
      this.#emit("connect", this.#peers.get(handle) ?? this.#meet(handle, { ...data, connected: true }));
    } else if (kind === EventKind.Disconnect) {
      const peer = this.#peers.get(handle)!;
      this.#peers.delete(handle);
      if (this.#serves) this.#runtime.letGo();
      peer.depart();
      this.#emit("disconnect", peer, toError(data));
    } else {
      this.local.depart();
    }
  }

  #emit<Event extends keyof NodeEvents>(event: Event, ...args: NodeEvents[Event]): void {
    if (event === "log") debug("%O", ...args);
    for (const listener of this.#listeners[event]) {
      (async () => listener(...args))().catch((error: unknown) => {
        if (event !== "log") this.#host.reportFailure(`a listener for ${event} failed`, error);
      });
    }
  }
}

/** Connects from a new node with no operations, which closes with the peer. */
export async function connect(url: string, options?: ConnectOptions): Promise<Peer> {
  const node = new Node();
  try {
    return (await node.connect(url, options)).ownNode();
  } catch (error) {
    await node.close();
    throw error;
  }
}
