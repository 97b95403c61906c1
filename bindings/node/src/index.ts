/** Two-way calls and streams over encrypted QUIC. */

export type { Context } from "./context.js";
export type { ErrorSpec, OperationDescription, OperationSummary, OperationType } from "./discovery.js";
export {
  AbortError,
  AlknetError,
  type AlknetErrorOptions,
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
export type { Listener } from "./listener.js";
export { connect, Node, type NodeEvents } from "./node.js";
export type { CallOptions, ConnectOptions, NodeOptions, OperationOptions } from "./options.js";
export type { Peer } from "./peer.js";
export type { Handler } from "./responder.js";
export type { Subscription } from "./subscription.js";
