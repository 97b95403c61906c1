/** Where operations are registered: a node, or a session. */

import { types } from "node:util";

import { type Handle, native } from "./native.js";
import { type OperationOptions, withOptions } from "./options.js";
import { type Handler, type Host, Responder } from "./responder.js";
import { Secret } from "./trust.js";

export abstract class Registrar {
  /** @internal */
  protected abstract readonly host: Host;
  /** @internal */
  abstract readonly handle: Handle;

  /**
   * Registers "service/operation". An AlknetError that the handler throws reaches the caller. Any
   * other is a `log` event, and the caller gets INTERNAL.
   */
  operation<Input = any>(name: string, handler: Handler<Input>): this;
  operation<Input = any>(name: string, options: OperationOptions, handler: Handler<Input>): this;
  operation(name: string, ...rest: [Handler] | [OperationOptions, Handler]): this {
    const [options, handler] = rest.length === 1 ? [{} as OperationOptions, rest[0]] : rest;
    if (typeof handler !== "function") throw new TypeError(`the handler of ${name} must be a function`);
    const generates = types.isGeneratorFunction(handler);
    const { errors, capabilities = {}, opType = generates ? "subscription" : "query", ...spec } = options;
    const responder = new Responder(this.host, {
      name,
      handler,
      emits: opType === "subscription" || opType === "duplex",
      receives: opType === "pub" || opType === "duplex",
      capabilities: new Map(Object.entries(capabilities).map(([key, text]) => [key, new Secret(text)])),
    });
    if (generates && !responder.definition.emits) {
      throw new TypeError(`${name}: a generator serves a subscription or a duplex, and not a ${opType}`);
    }
    const { runtime } = this.host;
    withOptions({ ...spec, opType, errorSchemas: errors }, (json) =>
      runtime.attach(responder, (key) => native.register(this.handle, runtime.port.queue, key, name, json)),
    );
    return this;
  }
}

const dropped = new FinalizationRegistry<Handle>((handle) => native.closeNow(handle));

/** An overlay of internal operations, for the requests that use it. Dropping it closes it. */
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

  /** Takes its operations away. Those that are running go on. */
  close(): void {
    native.closeNow(this.handle);
    this.handle = 0;
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
