/** A node's tie to the event loop: it routes the library's events, and holds the process open. */

import { setImmediate } from "node:timers/promises";

import type { Failure } from "./errors.js";
import type { OutgoingInterceptor } from "./intercept.js";
import { EventKind, type Events, type Handle, load, native, type Port, Status } from "./native.js";
import { type Cursor, isThenable, type Source } from "./source.js";

/** Gets the events of a call, a subscription or an attempt to connect. */
export interface Receiver {
  item(value: unknown, size: number): void;
  done(failure: Failure | undefined, output: unknown): void;
}

/** Gets the events of a node or an operation. */
export interface Sink {
  onEvent(kind: EventKind, handle: Handle, detail: number, data: any): void;
}

/** The process exits without closing the nodes that are left after this long. */
const EXIT_MS = 250;

/** A producer that never has to wait still lets the loop run after this many items. */
const ITEMS_PER_TURN = 128;

const open = new Set<Runtime>();

// Their peers would otherwise wait for a timeout.
function closeAtExit(): void {
  const deadline = performance.now() + EXIT_MS;
  for (const runtime of open) {
    if (performance.now() < deadline) native.release(runtime.port);
  }
}

export class Runtime {
  readonly port: Port;
  /** Events come only between turns of the loop, so a handle is filed before its first. */
  readonly receivers = new Map<Handle, Receiver>();
  readonly outgoing: OutgoingInterceptor[] = [];
  /** By the key that their events carry. The node's is 0. */
  readonly #sinks = new Map<number, Sink>();
  readonly #blocked = new Map<Handle, () => void>();
  readonly #sources = new Map<Handle, Source>();
  #lastKey = 0;
  #holds = 0;
  #hasPeers = false;
  #held = false;
  #draining = false;
  #closed: Promise<void> | undefined;

  constructor(config: string, observer: Sink) {
    load();
    this.port = native.open(config, () => this.#drain());
    this.#sinks.set(0, observer);
    if (open.add(this).size === 1) process.on("exit", closeAtExit);
  }

  get isOpen(): boolean {
    return this.#closed === undefined;
  }

  /** A node that serves anything holds the process while it has peers, because they may call it. */
  set hasPeers(value: boolean) {
    this.#hasPeers = value;
    this.#updateHold();
  }

  /** Gives a sink the events of whatever `register` makes with its key. */
  attach(sink: Sink, register: (key: number) => void): void {
    register(this.#lastKey + 1);
    this.#sinks.set(++this.#lastKey, sink);
  }

  /** Sends the items of a call or a request while its consumer keeps up. Returns false if it ended first. */
  async pump(
    handle: Handle,
    source: Source,
    offer: (handle: Handle, item: string) => Status,
    encode: (item: unknown) => string,
  ): Promise<boolean> {
    this.#sources.set(handle, source);
    try {
      return await source.read((cursor) => this.#offerAll(handle, cursor, offer, encode));
    } finally {
      this.#sources.delete(handle);
    }
  }

  /** Ends the pump of a handle that has ended, if there is one, and closes its source. */
  stopPump(handle: Handle): void {
    if (this.#sources.size === 0) return;
    this.#sources.get(handle)?.close();
    this.#blocked.get(handle)?.();
  }

  async #offerAll(
    handle: Handle,
    cursor: Cursor,
    offer: (handle: Handle, item: string) => Status,
    encode: (item: unknown) => string,
  ): Promise<boolean> {
    for (let sent = 1; ; sent++) {
      // An await costs more than the rest of an item, so only a promise gets one.
      const step = cursor.next();
      const { done, value } = "then" in step ? await step : step;
      if (done) return true;
      const json = encode(isThenable(value) ? await value : value);
      let status: Status;
      while ((status = offer(handle, json)) === Status.WouldBlock) {
        await new Promise<void>((resolve) => this.#blocked.set(handle, resolve));
        this.#blocked.delete(handle);
      }
      if (status !== Status.Ok) return false;
      if (sent % ITEMS_PER_TURN === 0) await setImmediate();
    }
  }

  /** Keeps the process alive until a matching `letGo`. */
  hold(): void {
    if (this.#holds++ === 0) this.#updateHold();
  }

  letGo(): void {
    if (--this.#holds === 0 && !this.#draining) this.#updateHold();
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    await native.close(this.port.node);
    while (this.#drain());
    for (const handle of this.#sources.keys()) this.stopPump(handle);
    native.release(this.port);
    open.delete(this);
    if (open.size === 0) process.off("exit", closeAtExit);
  }

  #updateHold(): void {
    const needed = this.#holds > 0 || (this.#hasPeers && this.#lastKey > 0);
    if (this.#held !== needed) native.hold(this.port, (this.#held = needed));
  }

  /** Delivers one batch, and reports whether there was any. */
  #drain(): boolean {
    const batch = native.drain(this.port.queue);
    if (batch === undefined) return false;
    const events: Events = JSON.parse(batch);
    this.#draining = true;
    for (let i = 0; i < events.length; i += 5) {
      const kind: EventKind = events[i];
      const handle: Handle = events[i + 2];
      const detail: number = events[i + 3];
      const data = events[i + 4];
      if (kind === EventKind.Item) {
        this.receivers.get(handle)?.item(data, detail);
      } else if (kind === EventKind.Done) {
        const receiver = this.receivers.get(handle);
        this.receivers.delete(handle);
        receiver?.done(detail ? data : undefined, data);
        this.stopPump(handle);
      } else if (kind !== EventKind.Writable) {
        this.#sinks.get(events[i + 1])?.onEvent(kind, handle, detail, data);
        if (kind === EventKind.Close && events[i + 1] !== 0) this.#sinks.delete(events[i + 1]);
      }
      if (this.#blocked.size > 0 && kind !== EventKind.Item) this.#blocked.get(handle)?.();
    }
    this.#draining = false;
    this.#updateHold();
    return true;
  }
}

/** The one outcome of a call or an attempt to connect, which holds the process until it comes. */
export class Outcome implements Receiver {
  failure: Failure | undefined;
  output: unknown;
  readonly settled: Promise<void>;
  readonly #runtime: Runtime;
  #settle!: () => void;

  constructor(runtime: Runtime, handle: Handle) {
    this.#runtime = runtime;
    this.settled = new Promise((resolve) => (this.#settle = resolve));
    runtime.receivers.set(handle, this);
    runtime.hold();
  }

  item(): void {}

  done(failure: Failure | undefined, output: unknown): void {
    this.failure = failure;
    this.output = output;
    this.#runtime.letGo();
    this.#settle();
  }
}
