/**
 * alknet in a browser, over a WebSocket, with the API of the Node package. A page cannot load the
 * engine, so this speaks the protocol itself. The build bundles it into one file.
 */

import { type ConnectOptions, Peer, refuseOptions } from "./browser/peer.mjs";
import { type Definition, type Handler, serve } from "./browser/serving.mjs";
import type { OperationType } from "./discovery.js";

export type { CallOptions, ConnectOptions, Peer } from "./browser/peer.mjs";
export type { Context, Handler } from "./browser/serving.mjs";
export type { OperationDescription, OperationSummary, OperationType } from "./discovery.js";
export {
  AbortError,
  AlknetError,
  ConnectionLostError,
  DirectionNotSupportedError,
  ForbiddenError,
  IncompatibleDirectionError,
  InternalError,
  InvalidInputError,
  NotFoundError,
  OperationError,
  OverCapacityError,
  TimeoutError,
  TooLargeError,
  UnavailableError,
} from "./errors.js";

type LogListener = (entry: { level: "error"; message: string; error: unknown }) => void;

/** Operations for a server to call. */
export class Node {
  readonly #operations = new Map<string, Definition>();
  readonly #peers = new Set<Peer>();
  readonly #logListeners = new Set<LogListener>();

  /** A page's node has no options. */
  constructor(options?: Record<string, never>) {
    refuseOptions(options);
  }

  /** The only option is `opType`: a page checks no schema and no access. */
  operation<Input = any>(name: string, handler: Handler<Input>): this;
  operation<Input = any>(name: string, options: { opType?: OperationType }, handler: Handler<Input>): this;
  operation(name: string, ...rest: [Handler] | [{ opType?: OperationType }, Handler]): this {
    const [{ opType, ...unknown }, handler] = rest.length === 1 ? [{ opType: undefined }, rest[0]] : rest;
    refuseOptions(unknown);
    if (typeof handler !== "function") throw new TypeError(`the handler of ${name} must be a function`);
    const generates = Object.prototype.toString.call(handler).endsWith("GeneratorFunction]");
    if (opType !== undefined && !["query", "mutation", "subscription", "pub", "duplex"].includes(opType))
      throw new TypeError(`${name}: unknown opType ${JSON.stringify(opType)}`);
    if (generates && opType && opType !== "subscription" && opType !== "duplex")
      throw new TypeError(`${name}: a generator serves a subscription or a duplex, and not a ${opType}`);
    this.#operations.set(name.replace(/^\//, ""), {
      opType: opType ?? (generates ? "subscription" : "query"),
      handler,
    });
    return this;
  }

  /** Hears what handlers throw that their callers are not told. */
  on(event: "log", listener: LogListener): this {
    this.#listeners(event).add(listener);
    return this;
  }

  off(event: "log", listener: LogListener): this {
    this.#listeners(event).delete(listener);
    return this;
  }

  /** Connects to a ws:// or wss:// URL. The browser verifies the certificate, so a pin is ignored. */
  async connect(url: string, options?: ConnectOptions): Promise<Peer> {
    const report = (message: string, error: unknown): void =>
      this.#logListeners.forEach((listener) => listener({ level: "error", message, error }));
    const peer = await Peer.open(url, (...request) => serve(...request, this.#operations, report), options);
    this.#peers.add(peer);
    void peer.waitClosed().then(() => this.#peers.delete(peer));
    return peer;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#peers].map((peer) => peer.close()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #listeners(event: string): Set<LogListener> {
    if (event !== "log") throw new TypeError(`unknown event ${JSON.stringify(event)}: a page has only "log"`);
    return this.#logListeners;
  }
}

/** Connects from a node with no operations. */
export const connect: Node["connect"] = (url, options) => new Node().connect(url, options);
