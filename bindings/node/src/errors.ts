/** The error classes, and how the library's failures become them. */

import { shadow } from "./shadow.js";

/** The options of an error's constructor. */
export interface AlknetErrorOptions {
  /** More about the failure, for programs: any value that JSON can hold. */
  details?: unknown;
  /** Whether the same call may succeed later. */
  retryable?: boolean;
  /** The underlying error. It stays in this process, and is never sent. */
  cause?: unknown;
}

/** The base class of every failed call. A handler throws a subclass to tell its caller why. */
export class AlknetError extends Error {
  /** The kind of failure, such as "TIMEOUT", or a code of the operation's own. */
  readonly code: string;
  /** More about the failure, for programs: any value that JSON can hold. */
  readonly details: any;
  /** Whether the same call may succeed later. */
  readonly retryable: boolean;
  /** True if the peer sent the error, and false if it arose in this process. */
  readonly remote: boolean;

  protected constructor(code: string, message = "", options: AlknetErrorOptions = {}) {
    super(message, "cause" in options ? { cause: options.cause } : undefined);
    this.code = code;
    this.details = options.details;
    this.retryable = options.retryable ?? ["TIMEOUT", "UNAVAILABLE", "OVER_CAPACITY"].includes(code);
    this.remote = false;
  }

  /** The name of the error's class. */
  override get name(): string {
    return this.constructor.name;
  }
}

/** A failure with a code of the operation's own, such as FILE_NOT_FOUND. */
export class OperationError extends AlknetError {
  /** Makes an error with a code of your choice, for a handler to throw. */
  // oxlint-disable-next-line no-useless-constructor -- It makes the constructor public.
  constructor(code: string, message?: string, options?: AlknetErrorOptions) {
    super(code, message, options);
  }
}

type ErrorClass = new (message?: string, options?: AlknetErrorOptions) => AlknetError;

function coded(code: string): ErrorClass {
  return class extends AlknetError {
    constructor(message?: string, options?: AlknetErrorOptions) {
      super(code, message, options);
    }
  };
}

/** There is no such operation. */
export class NotFoundError extends coded("NOT_FOUND") {}
/** The caller may not call the operation. */
export class ForbiddenError extends coded("FORBIDDEN") {}
/** An identity provider throws this to refuse credentials. The caller gets a ForbiddenError with the same message. */
export class UnauthenticatedError extends ForbiddenError {}
/** A value that JSON cannot hold, a schema mismatch, or a bad URL, option or file. */
export class InvalidInputError extends coded("INVALID_INPUT") {}
/** The handler or the connection failed. The operation may have run. */
export class InternalError extends coded("INTERNAL") {}
/** The connection ended while the call was in flight. The operation may have run. */
export class ConnectionLostError extends InternalError {
  /** It is "InternalError", since programs may tell this failure by that name. */
  override get name(): string {
    return "InternalError";
  }
}
/** The deadline passed. The operation may have run. */
export class TimeoutError extends coded("TIMEOUT") {}
/** The caller or the handler aborted the call. If a signal did, `cause` is its reason. */
export class AbortError extends coded("ABORTED") {}
/** Nothing was sent, so it is safe to try again. */
export class UnavailableError extends coded("UNAVAILABLE") {}
/** A limit on requests or memory was reached. */
export class OverCapacityError extends coded("OVER_CAPACITY") {
  /** How long to wait before trying again, if the peer said. */
  get retryAfterMs(): number | undefined {
    const wait: unknown = this.details?.retry_after_ms;
    return typeof wait === "number" ? wait : undefined;
  }
  /** Changes what this error says, and not its `details`, which are what is sent. */
  set retryAfterMs(value: number | undefined) {
    shadow(this, "retryAfterMs", value);
  }
}
/** A request or a reply is larger than `maxFrameBytes`. */
export class TooLargeError extends coded("TOO_LARGE") {}
/** The service may be called only in the other direction, by the `services` of the two nodes. */
export class DirectionNotSupportedError extends coded("DIRECTION_NOT_SUPPORTED") {}
/** Neither node may call the other's service, or they have no version of it in common. */
export class IncompatibleDirectionError extends coded("INCOMPATIBLE_DIRECTION") {}

const classes = new Map<string, ErrorClass>([
  ["NOT_FOUND", NotFoundError],
  ["FORBIDDEN", ForbiddenError],
  ["INVALID_INPUT", InvalidInputError],
  ["INTERNAL", InternalError],
  ["TIMEOUT", TimeoutError],
  ["ABORTED", AbortError],
  ["UNAVAILABLE", UnavailableError],
  ["OVER_CAPACITY", OverCapacityError],
  ["TOO_LARGE", TooLargeError],
  ["DIRECTION_NOT_SUPPORTED", DirectionNotSupportedError],
  ["INCOMPATIBLE_DIRECTION", IncompatibleDirectionError],
]);

// An error has the name of its class, which a bundler may have changed.
for (const [value, each] of Object.entries({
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
  UnauthenticatedError,
  UnavailableError,
})) {
  Object.defineProperty(each, "name", { value });
}

/** @internal An alknet_error. */
export interface Failure {
  status?: number;
  code: string;
  message: string;
  retryable: boolean;
  remote: boolean;
  connectionLost?: boolean;
  details?: unknown;
}

const UNAVAILABLE = 7;
const INVALID_HANDLE = 100;

/** @internal What each error was made from, unless the program made it. */
export const failures = new WeakMap<AlknetError, Failure>();

/** @internal A peer's text must not bring escape sequences to a terminal. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** @internal */
export function toError(failure: Failure): AlknetError {
  const { status, code, message, retryable, remote, connectionLost, details } = failure;
  if (status === INVALID_HANDLE) return closedError();
  const text = printable(message); // An uncaught error is printed.
  const known = connectionLost ? ConnectionLostError : classes.get(code);
  const options = { details, retryable };
  const error = known ? new known(text, options) : new OperationError(code, text, options);
  failures.set(error, failure);
  return Object.assign(error, { remote });
}

/** @internal */
export function closedError(): AlknetError {
  const message = "the peer or its node has closed";
  return toError({ status: UNAVAILABLE, code: "UNAVAILABLE", message, retryable: true, remote: false });
}
