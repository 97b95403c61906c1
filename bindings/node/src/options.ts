/** Options as JavaScript spells them, and as the library does. */

import type { ErrorSpec, OperationType } from "./discovery.js";
import { InvalidInputError, TimeoutError } from "./errors.js";
import { encode } from "./json.js";

export interface NodeOptions {
  /** Keeps the certificate and key, so that the pin survives a restart. Created if missing. */
  identityFile?: string;
  /** A certificate chain and key of your own, as PEM files. */
  certFile?: string;
  keyFile?: string;
  /** At most 256 MiB, so that a message fits a string. */
  maxFrameBytes?: number;
  maxDepth?: number;
  maxInFlight?: number;
  maxConnections?: number;
  maxConnectionBytes?: number;
  maxNodeBytes?: number;
  callTimeoutMs?: number;
  idleTimeoutMs?: number;
  stallTimeoutMs?: number;
}

export interface ConnectOptions {
  /** Gives up the attempt. It has no hold on the connection. */
  signal?: AbortSignal;
  /** For the attempt. The default is 10 seconds. */
  timeoutMs?: number;
  /** CA certificates, as PEM, for a URL without a pin. The default is the system's. */
  caFile?: string;
  /** The name to verify, in place of the URL's host. */
  serverName?: string;
  /** Accepts any server whose URL has no pin. */
  insecureSkipVerify?: boolean;
  /** Sent as the auth_token of every request. */
  token?: string;
}

export interface CallOptions {
  /** Aborts the call, here and at the peer. */
  signal?: AbortSignal;
  /** The default is the node's callTimeoutMs for a call, and none for a subscription. */
  timeoutMs?: number;
  /** Sent beside the input, for trace context and the like. */
  meta?: Record<string, unknown>;
  /** This request's auth_token. */
  token?: string;
}

export interface OperationOptions {
  /** The default is "subscription" for a generator function, and otherwise "query". */
  opType?: OperationType;
  /** A JSON Schema that each input must match. */
  inputSchema?: unknown;
  /** Published, and not enforced. */
  outputSchema?: unknown;
  errors?: readonly ErrorSpec[];
}

/** @internal Respells an object's own keys, and leaves those of its values, which may be schemas. */
export function snakeCased(fields: object): Record<string, unknown> {
  const respell = (key: string): string => key.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);
  return Object.fromEntries(Object.entries(fields).map(([key, value]) => [respell(key), value]));
}

/** @internal Gives `use` the options as the library's JSON, and names a bad one as it was written. */
export function withOptions<T>(options: object, use: (json: string) => T): T {
  const spelled = snakeCased(options);
  for (const [key, value] of Object.entries(spelled)) {
    if (key.endsWith("_ms") && typeof value === "number") spelled[key] = Math.ceil(value);
  }
  try {
    return use(encode(spelled, "an option"));
  } catch (error) {
    if (!(error instanceof InvalidInputError)) throw error;
    const [given, sent] = [Object.keys(options), Object.keys(spelled)];
    const respell = (message: string, key: string, i: number): string => message.replace(`"${sent[i]}"`, `"${key}"`);
    throw new InvalidInputError(given.reduce(respell, error.message));
  }
}

/** @internal Rounds up, because zero would select the default. */
export function toTimeout(timeoutMs: number | undefined): number {
  if (timeoutMs === undefined) return 0;
  if (typeof timeoutMs !== "number" || Number.isNaN(timeoutMs)) throw new TypeError("timeoutMs must be a number");
  if (timeoutMs <= 0) throw new TimeoutError("the deadline passed before the call was sent");
  return Math.min(Math.ceil(timeoutMs), Number.MAX_SAFE_INTEGER);
}
