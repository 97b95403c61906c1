/** Serves the requests of the server. */

import type { OperationType } from "../discovery.js";
import { AlknetError, failures, InvalidInputError, NotFoundError, TimeoutError } from "../errors.js";
import { encode, encodeOutput, type Items } from "../json.js";
import { refuseIterator, Source } from "../source.js";
import { FIRST_CREDIT, LONGEST_TIMER, type Stream, WINDOW } from "./stream.mjs";
import type { Peer } from "./peer.mjs";

export interface Context {
  /** The server, which can be called in turn. */
  readonly peer: Peer;
  /** Aborts when the request is over. */
  readonly signal: AbortSignal;
  readonly operation: string;
  /** For a stream of items, this is what came before them. */
  readonly input: any;
  readonly meta: Record<string, any>;
}

/** As in the Node package. */
export type Handler<Input = any> = (input: Input, context: Context) => unknown;

export interface Definition {
  opType: OperationType;
  handler: Handler;
}

type Operations = ReadonlyMap<string, Definition>;
type Report = (message: string, error: unknown) => void;

function find(operations: Operations, name: string): Definition {
  const summary = (listed: string): object => ({
    name: listed,
    namespace: listed.split("/")[0],
    op_type: find(operations, listed).opType,
  });
  const builtins: Record<string, Handler> = {
    "services/list": () => ({ operations: [...operations.keys()].map(summary) }),
    "services/schema": (query) => ({
      ...summary(String(query?.name).replace(/^\//, "")),
      visibility: "external",
      input_schema: {},
      output_schema: {},
    }),
  };
  const found = Object.hasOwn(builtins, name)
    ? { opType: "query" as const, handler: builtins[name]! }
    : operations.get(name);
  if (!found) throw new NotFoundError(`operation not found: ${JSON.stringify(name)}`);
  return found;
}

export async function serve(
  stream: Stream,
  request: any,
  peer: Peer,
  operations: Operations,
  report: Report,
): Promise<void> {
  const operation = String(request.operationId).replace(/^\//, "");
  const { signal } = stream.ending;
  const expire = (): void => stream.end({ error: new TimeoutError("deadline exceeded") }, true);
  const timer = request.timeout_ms <= LONGEST_TIMER ? setTimeout(expire, request.timeout_ms) : undefined;
  try {
    const { opType, handler } = find(operations, operation);
    const receives = opType === "pub" || opType === "duplex";
    if (request.publish && !receives)
      throw new InvalidInputError(
        `operation ${JSON.stringify(operation)} is a ${opType}, and takes no stream of items`,
      );
    const context = { peer, signal, operation, input: request.input ?? null, meta: request.meta ?? {} };
    if (request.publish) stream.send("credit", `{"credit":${WINDOW - FIRST_CREDIT}}`);
    else stream.endItems();
    const items = { [Symbol.asyncIterator]: () => ({ next: () => stream.next() }) };
    const result = await handler(receives ? items : context.input, context);

    const respond = (output: unknown): [string, string] => ["responded", `{"output":${encodeOutput(output)}}`];
    const emits = opType === "subscription" || opType === "duplex";
    if (!emits) refuseIterator(result);
    stream.credit += request.credit > 0 ? request.credit : Infinity;
    await stream.sendAll(new Source(emits ? (result as Items) : [result]), respond, emits && request.once);
    if (emits || request.credit > 0) stream.send("completed");
  } catch (error) {
    fail(stream, error, (cause) => report(`the handler of ${operation} failed`, cause));
  }
  clearTimeout(timer);
  stream.end();
}

/** What a handler's caller may see of what it threw. Any other error may hold secrets. */
function forCaller(error: unknown): object | undefined {
  if (!(error instanceof AlknetError)) return undefined;
  const { code, message, retryable, details } = error;
  // UNAVAILABLE and a retryable OVER_CAPACITY promise that nothing ran. Those of a call that the
  // handler made say nothing of this one.
  const nested = failures.has(error);
  if (nested && code === "UNAVAILABLE") return undefined;
  return { code, message, details, retryable: retryable && !(nested && code === "OVER_CAPACITY") };
}

function fail(stream: Stream, error: unknown, report: (error: unknown) => void): void {
  try {
    const failure = forCaller(error);
    if (failure) return void stream.send("error", encode(failure, "the error"));
  } catch (unsendable) {
    error = unsendable;
  }
  if (!stream.over) report(error);
  stream.send("error", '{"code":"INTERNAL","message":"internal error","retryable":false}');
}
