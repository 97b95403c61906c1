/**
 * \file
 * The C API of alknet: two-way calls and streams over QUIC, TLS, Unix sockets, WebSockets and
 * NATS. The same operations can be served as a web API, and as MCP tools.
 *
 * \par Terms
 * A node serves operations, which are functions with names such as "math/add". A peer is the
 * node at the other end of a connection. A call is what one side makes, and a request is the
 * same thing at the side that serves it. An item is one value of a stream. A nested call is
 * one that a handler makes to another operation of its own node.
 *
 * \par Handles
 * Every object is an alknet_handle, which is never zero and never reused. A handle goes stale
 * when its object has ended. One that is zero, stale, closed or of the wrong kind gives
 * ALKNET_INVALID_HANDLE.
 *
 * \par Memory
 * The library copies what it needs of every argument before it returns. What it passes to a
 * callback is valid until the callback returns. What it hands out through a pointer argument
 * is yours, and the function's comment says how to free it.
 *
 * \par Errors
 * A function that can explain a failure takes `alknet_error **error` last. Pass NULL, or free
 * the error with alknet_error_free. It is NULL after success. After a failure the other
 * outputs are zero, or -1 for a descriptor.
 *
 * \par Threads
 * Every function may be called from any thread, including from inside a callback. Callbacks
 * run on the library's threads, never inside the function that set them up, and may start
 * before it returns. Those of one handle come in order and never overlap. Those of different
 * handles run concurrently, so one that blocks holds up no other, within
 * "max_callback_threads". A callback must return: it must not longjmp, throw or end its
 * thread.
 *
 * \par Queues
 * Wherever callbacks are given, a queue can be given instead. The same events then wait there
 * until you drain them, on a thread of your own.
 *
 * \par Structs that grow
 * A struct that you fill in begins with its size: zero it, then set `size` to sizeof the
 * struct. alknet_error and alknet_event, which the library allocates, may gain fields at their
 * end, and enums may gain values. You allocate alknet_bytes, alknet_part, alknet_value and
 * alknet_batch, so those never grow.
 *
 * \par Signals
 * Install handlers at any time. Only those for SIGSEGV, SIGBUS and SIGFPE need SA_ONSTACK. A
 * handler may run while its thread is inside the library, and must then return, without
 * calling the library. The library's threads block asynchronous signals, except that callbacks
 * run with your mask, which their children inherit. So for sigwait or signalfd, block the
 * signals before you listen or connect.
 *
 * \par Fork
 * The library does not survive fork. In the child, its sockets are closed, and every function
 * that returns a status returns ALKNET_FORKED. Do not call it from a pthread_atfork handler.
 *
 * \par Environment
 * The environment is read again by alknet_open, alknet_update, and the blocking and
 * non-blocking forms of listen and connect. No other thread may change it during one of those.
 */
#ifndef ALKNET_H
#define ALKNET_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(_WIN32) || defined(__CYGWIN__)
#error "alknet's library is for Linux and macOS, and not for Windows. Use WSL or a Linux container."
#elif defined(__linux__) && !defined(__GLIBC__)
/* Not an error, since a Go program that has the C interface built in needs no library. */
#pragma GCC warning "alknet's library cannot load with musl. Use a system or a container with glibc."
#endif

#ifdef __cplusplus
extern "C" {
#endif

/** The version of this header. */
#define ALKNET_VERSION "0.1.0"

/** Rises when something is added. A later library runs every earlier program. */
#define ALKNET_ABI_VERSION 2

/** Returns ALKNET_VERSION as it was when the library was built. */
const char *alknet_version(void);

/** Returns ALKNET_ABI_VERSION as it was when the library was built. */
uint32_t alknet_abi_version(void);

/**
 * \defgroup data Data and errors
 * The types that all functions share.
 * @{
 */

/** Stands for a node, a peer, a call or any other object of the library. */
typedef uint64_t alknet_handle;

/**
 * JSON or text, in UTF-8. As JSON, a length of zero stands for null. Bytes that come from the
 * library are followed by a NUL, which `len` does not count.
 */
typedef struct alknet_bytes {
    const char *data; /**< The first byte. */
    size_t len;       /**< How many there are. */
} alknet_bytes;

/** Views a C string, or NULL, as bytes. */
static inline alknet_bytes alknet_text(const char *text) {
    alknet_bytes bytes = {text, text ? strlen(text) : 0};
    return bytes;
}

/** Frees bytes that a function handed out, and zeroes them. NULL is ignored. */
void alknet_bytes_free(alknet_bytes *bytes);

/** Raw bytes that take the place of an empty string in a value's JSON. */
typedef struct alknet_part {
    size_t offset;    /**< Where that string's quotes are in the JSON. It cannot be a key. */
    const void *data; /**< The first byte. */
    size_t len;       /**< How many there are. */
} alknet_part;

/**
 * An input, an output or an item that has raw bytes beside its JSON. It is equivalent to that
 * JSON with each part written in as a base64 string, which is what a receiver gets if it takes
 * only JSON. Bytes that were sent as base64 arrive as base64, so a receiver must take both
 * forms. Parts that come from the library have no particular alignment.
 */
typedef struct alknet_value {
    alknet_bytes json;        /**< The JSON, with "" in the place of each part. */
    const alknet_part *parts; /**< The parts, in the order of their offsets. */
    size_t part_count;        /**< How many there are. */
} alknet_value;

/** Frees a value that a function handed out, with its parts, and zeroes it. NULL is ignored. */
void alknet_value_free(alknet_value *value);

/**
 * The outcome of a function. Values below 100 are the protocol's error codes, which either
 * side can raise. The others are the library's own, and never cross the network.
 */
typedef enum alknet_status {
    ALKNET_OK = 0, /**< Success. */

    ALKNET_NOT_FOUND = 1,     /**< No such operation. */
    ALKNET_FORBIDDEN = 2,     /**< The caller may not call it. */
    ALKNET_INVALID_INPUT = 3, /**< Bad JSON, URL, option or file, or a schema mismatch. */
    ALKNET_INTERNAL = 4,      /**< The handler or the connection failed. This is also
                                 the status of an operation's own error codes. */
    ALKNET_TIMEOUT = 5,       /**< The deadline passed. The operation may have run. */
    ALKNET_ABORTED = 6,       /**< Either side gave the call up. */
    ALKNET_UNAVAILABLE = 7,   /**< Nothing was sent, so it is safe to try again. */
    ALKNET_OVER_CAPACITY = 8, /**< A limit on requests, memory or threads was reached. */
    ALKNET_TOO_LARGE = 9,     /**< A request or a reply exceeds "max_frame_bytes". */
    ALKNET_DIRECTION_NOT_SUPPORTED = 10, /**< It may be called only in the other direction. */
    ALKNET_INCOMPATIBLE_DIRECTION = 11,  /**< Neither side of the service can call the other. */

    ALKNET_INVALID_HANDLE = 100,   /**< Zero, stale, closed or of the wrong kind. */
    ALKNET_INVALID_ARGUMENT = 101, /**< A NULL where data is needed, or a struct's wrong size. */
    ALKNET_FORKED = 102,      /**< This process is a fork of the one that loaded the library. */
    ALKNET_WOULD_BLOCK = 103, /**< Nothing was sent: try again later. See alknet_try_send. */
    ALKNET_CLOSING = 104,     /**< The close goes on in the background. See alknet_close. */
    ALKNET_END = 105          /**< The stream has no more items. See alknet_receive. */
} alknet_status;

/** Returns a static string such as "NOT_FOUND", or "UNKNOWN". */
const char *alknet_status_name(alknet_status status);

/** Explains a failure. */
typedef struct alknet_error {
    alknet_status status; /**< The code as a number. */
    bool retryable;       /**< The same call may succeed later. */
    bool remote;          /**< The peer sent it. Otherwise it arose in this process. */
    alknet_bytes code;    /**< As it was sent, such as "TIMEOUT" or "FILE_NOT_FOUND". */
    alknet_bytes message; /**< For people. One from a peer may hold any character. */
    alknet_bytes details; /**< JSON, or empty. */
    bool connection_lost; /**< It is ALKNET_INTERNAL because the connection ended. */
} alknet_error;

/** Frees an error that a function handed out. NULL is ignored. */
void alknet_error_free(alknet_error *error);

/** @} */

/**
 * \defgroup nodes Nodes
 * Opening, inspecting and closing a node.
 * @{
 */

/** How serious a line of the log is. */
typedef enum alknet_log_level {
    ALKNET_LOG_DEBUG = 10,   /**< Detail for debugging. */
    ALKNET_LOG_INFO = 20,    /**< Routine, such as a refused request. */
    ALKNET_LOG_WARNING = 30, /**< Such as a cast that failed. */
    ALKNET_LOG_ERROR = 40    /**< Such as a handler's mistake. */
} alknet_log_level;

/** Callbacks for what happens to a node. Any of them may be NULL. */
typedef struct alknet_observer {
    size_t size;         /**< Set it to sizeof this struct. */
    void *user_data;     /**< Passed to each callback. */
    alknet_handle queue; /**< If not zero, it gets the events and the callbacks are unused. */

    /**
     * A peer has connected, whichever side opened the connection, or has connected again.
     * `info` is as from alknet_info. The peer's requests do not wait for this to return.
     */
    void (*on_connect)(void *user_data, alknet_handle peer, alknet_bytes info);
    /**
     * A connection has ended. This follows each on_connect. If `reason` is retryable, the peer
     * is reconnecting, and otherwise it has closed for good. The handle of an accepted peer
     * goes stale once this has returned and its calls and requests have ended.
     */
    void (*on_disconnect)(void *user_data, alknet_handle peer, const alknet_error *reason);
    /** One line of the log, with text from peers escaped. The library never prints. */
    void (*on_log)(void *user_data, alknet_log_level level, alknet_bytes line);
    /** The node has closed. This comes last, so `user_data` can be freed here. */
    void (*on_close)(void *user_data);

    /**
     * Takes the place of on_log. `fields` has the line's parts as a JSON object: its
     * "message", and for a refused request "operation", "caller", "address", "reason", "code"
     * and "cause".
     */
    void (*on_log_fields)(void *user_data, alknet_log_level level, alknet_bytes line,
                          alknet_bytes fields);
} alknet_observer;

/**
 * Opens a node, which serves operations, listens and connects. `observer` may be NULL.
 * `config` is NULL or a JSON object with any of these keys:
 *
 * - "identity_file": a file that stores the certificate and key; created if it is missing
 * - "cert_file", "key_file": or a certificate chain and key of your own, as PEM files
 * - "identities": the callers that the node knows, as [{"id", "scopes", "resources",
 *   "fingerprints", "tokens", "token_hashes", "expires_at"}]; the last is an RFC 3339 time
 * - "services": {name: {"direction", "versions", "features"}}, where the direction is "both",
 *   "caller" or "responder"
 * - "include": the names of Go services to serve, if you built them into this library
 * - "max_frame_bytes", "max_depth", "max_in_flight", "max_connections",
 *   "max_connection_bytes", "max_node_bytes", "max_callback_threads", "call_timeout_ms",
 *   "idle_timeout_ms", "stall_timeout_ms": see docs/limits.md
 * - "max_identity_in_flight", "max_identity_rate", "max_identity_burst": how many requests one
 *   identity may have in flight, start each second, and start at once. Callers with no
 *   identity are counted by address. A refusal's details are {"retry_after_ms"}
 *
 * Here and in all options, an unknown key is an error that names it.
 */
alknet_status alknet_open(const char *config, const alknet_observer *observer, alknet_handle *node,
                          alknet_error **error);

/**
 * Replaces the certificate or the identities of a running node. `config` may have
 * "identity_file", "cert_file", "key_file" and "identities". After an error nothing has
 * changed. New connections get the new certificate, and the new identities hold from the next
 * request.
 */
alknet_status alknet_update(alknet_handle node, const char *config, alknet_error **error);

/**
 * Shuts a node down gracefully. It takes no more connections, refuses new requests as
 * retryable, and blocks until those in flight have ended and the connections have closed.
 * ALKNET_TIMEOUT means that some were cut off at the deadline. A timeout of zero is the node's
 * "call_timeout_ms". Keep draining your queues meanwhile, and close the node afterwards.
 */
alknet_status alknet_drain(alknet_handle node, uint32_t timeout_ms, alknet_error **error);

/**
 * Closes a handle. What that does depends on its kind:
 *
 * - A node: closes its listeners and peers, and ends all of their handles.
 * - A peer: ends the connection, or the attempts to connect. Its calls get on_done, and its
 *   requests get on_abort and go stale. Replies that were already made get up to half a second
 *   to arrive.
 * - A listener: ends the connections that it accepted, and frees its port.
 * - An import: removes its operations, fails their requests, and ends its command.
 * - A session: removes its operations. Each gets on_close after its last request.
 * - A queue: aborts whatever reports to it, drops its events, and closes its descriptor.
 *   Batches that you hold stay valid.
 * - A request: releases it unanswered. The caller gets INTERNAL.
 *
 * For a node or a peer this waits for its callbacks, so do not hold a lock that they take.
 * After ALKNET_OK none of them runs again. From inside any callback it cannot wait: it starts
 * the close and returns ALKNET_CLOSING, and the remaining callbacks follow. Events in a queue
 * are not waited for, and stay there.
 */
alknet_status alknet_close(alknet_handle handle);

/**
 * Describes a handle as a JSON object, which may gain keys in later releases. Free `info` with
 * alknet_bytes_free.
 *
 * - A node: {"fingerprint", "peers", "stats"}
 * - A listener: {"url"}
 * - A peer: {"address", "fingerprint", "dialed", "state", "extensions", "services"}, and with
 *   "balance" also "replicas": [{"address", "state", "error"}]
 * - An import: {"names", "skipped": [{"name", "reason"}]}, as they are now
 * - A request: {"id", "operation", "provenance", "caller", "internal", "parent_id", "is_cast",
 *   "meta", "timeout_ms", "fingerprint", "op_type", "forwards_to"}
 *
 * The keys that need explaining are these:
 *
 * - "indirect": true for a peer that is an HTTP client or calls through NATS, and otherwise
 *   absent. Such a peer is not among "peers", and has no events. An HTTP client cannot be
 *   called back
 * - "peers": the handles of the connected peers, oldest first
 * - "stats": {"connections", "calls", "requests"}, where the last two are {"in_flight",
 *   "results": {code or "OK": count}}; and "calls_by_operation", "requests_by_operation",
 *   "connections_by_transport", "refusals", "redials", "retries", "budget_bytes" and
 *   "budget_limit_bytes"
 * - "state": "connecting", "connected", "reconnecting" or "closed"
 * - "services": {name: {"version", "features", "can_call", "can_respond"}}
 * - "caller": {"id", "scopes", "resources"} with any "claims" and "expires_at", or null
 * - "provenance": where the operation came from: "local", "session", "from_call",
 *   "from_openapi" or "from_mcp"
 * - "internal": true for a nested call, which also has a "parent_id"
 * - "is_cast": true for a one-way call, which gets no answer but must still be ended
 * - "timeout_ms": the time left, or null
 * - "forwards_to": the name that an imported operation has at its peer, or null
 * - "fingerprint": of a peer or a request, that of the other side's certificate, or null
 */
alknet_status alknet_info(alknet_handle handle, alknet_bytes *info, alknet_error **error);

/**
 * Gives a node's counters in the text format of Prometheus. Free `text` with
 * alknet_bytes_free. `options` is NULL, or {"internal": true} to name internal operations.
 */
alknet_status alknet_metrics(alknet_handle node, const char *options, alknet_bytes *text,
                             alknet_error **error);

/** Returns how many handles are alive in the process, for finding leaks. */
size_t alknet_handle_count(void);

/** @} */

/**
 * \defgroup connections Connections
 * Listening and connecting, with and without blocking.
 * @{
 */

/**
 * Accepts connections at a URL such as "quic://127.0.0.1:4433". Port 0 picks a free one. The
 * schemes are quic, tls, unix, wss, ws, rpcex+wss and rpcex+ws. With https or http it serves a
 * web API with OpenAPI and MCP (docs/http.md). With nats or nats+tls, as in
 * "nats://host:4222/name", it joins a queue group (docs/nats.md).
 *
 * `dial_url` gets the URL that clients connect to, with the real port and the certificate's
 * fingerprint. Free it with alknet_bytes_free. `listener` and `dial_url` may be NULL.
 * `options` is NULL or a JSON object with any of these keys:
 *
 * - "require_identity": true refuses every request whose caller has no identity
 * - "origins": the web pages that may connect, such as ["https://app.example.com"]
 * - "allow_unencrypted": true allows ws, http and nats on a host that is not loopback
 * - "hosts": the names that an HTTP request's Host may have besides loopback
 * - "reuse_port": true shares the port with other processes (docs/deployment.md)
 *
 * For http or https it may also have:
 *
 * - "metrics": true serves the text of alknet_metrics at /metrics
 * - "metrics_scope": a scope that a caller needs in order to read that
 * - "metrics_internal": true shows the names of internal operations there
 * - "authorization_servers": the URLs of the servers that issue its tokens, for MCP clients
 * - "resource_url": the listener's URL as clients see it, if it is behind a proxy
 * - "resource_scopes": the scopes that clients should ask for
 */
alknet_status alknet_listen(alknet_handle node, const char *url, const char *options,
                            alknet_handle *listener, alknet_bytes *dial_url, alknet_error **error);

/**
 * Connects to a URL, and blocks until that has worked or failed. Of several URLs with commas
 * between them, it uses the first that works. The server is verified by the fingerprint in the
 * URL, else by "ca_file", else by the system's CAs. The handle lasts until you close it or the
 * node.
 *
 * After a lost connection the peer connects again. The calls that were in flight fail unless
 * they are `idempotent`, and new ones wait within their deadlines. A peer at a NATS URL calls
 * whichever member of the group NATS picks. `options` is NULL or a JSON object with any of
 * these keys:
 *
 * - "timeout_ms": how long the attempt may take; by default 10 seconds
 * - "ca_file": a PEM file with CA certificates
 * - "server_name": the name to verify, in place of the URL's host
 * - "insecure_skip_verify": true accepts any server if the URL has no fingerprint
 * - "token": the token to send with every request
 * - "provide_token": true gets each token from alknet_register_token_provider instead
 * - "balance": true connects to every URL and address, and spreads the calls over them
 * - "reconnect": false closes the peer when its connection is lost
 * - "allow_unencrypted": true allows ws and nats to a host that is not loopback
 */
alknet_status alknet_connect(alknet_handle node, const char *url, const char *options,
                             alknet_handle *peer, alknet_error **error);

/** Callbacks for the outcome of something that was started without blocking. */
typedef struct alknet_receiver {
    size_t size;         /**< Set it to sizeof this struct. */
    void *user_data;     /**< Passed to each callback. */
    alknet_handle queue; /**< If not zero, it gets the events and the callbacks are unused. */

    /**
     * Gets one item of a subscription or a duplex, for which it is required. The handler waits
     * while this is behind. Returning false aborts the call.
     */
    bool (*on_item)(void *user_data, alknet_handle call, alknet_bytes item);
    /**
     * Gets the outcome, and is required. If the start returned ALKNET_OK, this comes exactly
     * once and last, so `user_data` can be freed here. Otherwise it never comes. `error` is
     * NULL on success. `output` is a call's result, and otherwise empty. A call's handle is
     * stale by now.
     */
    void (*on_done)(void *user_data, alknet_handle handle, alknet_bytes output,
                    const alknet_error *error);
    /** The item that alknet_try_send turned away may be offered again. */
    void (*on_writable)(void *user_data, alknet_handle call);

    /** Takes the place of on_item, and gets raw bytes as parts and not as base64. */
    bool (*on_item_value)(void *user_data, alknet_handle call, alknet_value item);
    /** Takes the place of on_done in the same way. */
    void (*on_done_value)(void *user_data, alknet_handle handle, alknet_value output,
                          const alknet_error *error);
    bool raw_parts; /**< Asks for parts in a queue's events: see alknet_event.parts. */
} alknet_receiver;

/**
 * Like alknet_connect, but does not block. `peer` is set at once, and can be closed to give
 * up. on_done gets the same handle, which is stale after a failure.
 */
alknet_status alknet_connect_async(alknet_handle node, const char *url, const char *options,
                                   const alknet_receiver *receiver, alknet_handle *peer,
                                   alknet_error **error);

/**
 * Like alknet_listen, but does not block. `listener`, which may be NULL, is set at once, and
 * can be closed to give up. on_done gets the same handle, with its alknet_info as the output.
 * After a failure the handle is stale.
 */
alknet_status alknet_listen_async(alknet_handle node, const char *url, const char *options,
                                  const alknet_receiver *receiver, alknet_handle *listener,
                                  alknet_error **error);

/**
 * Like alknet_drain, but does not block. `call` is set to the handle that on_done gets, and
 * may be NULL. Aborting it cuts off the requests that are left.
 */
alknet_status alknet_drain_async(alknet_handle node, uint32_t timeout_ms,
                                 const alknet_receiver *receiver, alknet_handle *call,
                                 alknet_error **error);

/**
 * Like alknet_close for a node, a peer, a listener or an import, but does not block. on_done
 * comes when alknet_close would have returned. `call` is set to the handle that on_done gets,
 * and may be NULL. Aborting that, or closing the receiver's queue, does not stop the close.
 */
alknet_status alknet_close_async(alknet_handle handle, const alknet_receiver *receiver,
                                 alknet_handle *call, alknet_error **error);

/** @} */

/**
 * \defgroup calling Calling
 * Making calls and reading streams. In each function, `peer` is one of these:
 *
 * - A peer.
 * - A node, to call its own operations with no socket.
 * - A request, to make a nested call. That can call only the operations in the "reach" of the
 *   request's own. It is checked as that operation's "authority" and never as its caller, and
 *   is aborted when the request ends.
 *
 * `options` may be NULL. For a batch, call alknet_call_async several times in a row: the calls
 * share packets. With `batch_pending`, a batch of any length keeps within the limits.
 * @{
 */

/** The options that every kind of call takes. */
typedef struct alknet_call_options {
    size_t size;         /**< Set it to sizeof this struct. */
    uint64_t timeout_ms; /**< Zero is the node's default for a call, and none for a stream. */
    alknet_bytes meta;   /**< A JSON object to send beside the input, or empty. */
    const char *token;   /**< This call's own token, or NULL. */
    /**
     * Lets a nested call run to its end, even after the request that made it has ended. From
     * then on, alknet_abort stops only your wait for it.
     */
    bool continue_running;
    /**
     * Keeps a long batch of calls with receivers within the limits. Set it to how many earlier
     * calls of the batch you have not yet seen the end of. If that is 1,024, or if they may be
     * why a limit turns this call away, the status is ALKNET_WOULD_BLOCK, which sets no error.
     * Try again once one of them has ended.
     */
    size_t batch_pending;
    /** Running the call twice does no harm, so it is sent again if its connection is lost. */
    bool idempotent;
    /** Sends all calls with this key to the same replica, if the peer has "balance". Or NULL. */
    const char *key;
} alknet_call_options;

/**
 * Calls an operation and blocks until its result. If the operation is a subscription, it takes
 * the first item and stops the handler. Free `output` with alknet_bytes_free, or pass NULL.
 */
alknet_status alknet_call(alknet_handle peer, const char *operation, alknet_bytes input,
                          const alknet_call_options *options, alknet_bytes *output,
                          alknet_error **error);

/** Like alknet_call, but does not block. `call` is set before any callback, and may be NULL. */
alknet_status alknet_call_async(alknet_handle peer, const char *operation, alknet_bytes input,
                                const alknet_call_options *options, const alknet_receiver *receiver,
                                alknet_handle *call, alknet_error **error);

/**
 * Calls an operation that streams its results, without blocking. The receiver's on_item gets
 * each. A query or a mutation gives one item.
 */
alknet_status alknet_subscribe(alknet_handle peer, const char *operation, alknet_bytes input,
                               const alknet_call_options *options, const alknet_receiver *receiver,
                               alknet_handle *call, alknet_error **error);

/**
 * Makes a one-way call, which gets no answer. on_done comes once the request is on its way,
 * which takes longer while the peer has many casts unfinished. With no receiver, this blocks
 * until then.
 */
alknet_status alknet_cast(alknet_handle peer, const char *operation, alknet_bytes input,
                          const alknet_call_options *options, const alknet_receiver *receiver,
                          alknet_handle *call, alknet_error **error);

/**
 * Starts a call of a "pub" operation, which takes a stream of items and has one result. With a
 * receiver, on_done gets that. With none, alknet_finish or alknet_abort must end the call.
 */
alknet_status alknet_publish(alknet_handle peer, const char *operation, alknet_bytes input,
                             const alknet_call_options *options, const alknet_receiver *receiver,
                             alknet_handle *call, alknet_error **error);

/**
 * Starts a call of a "duplex" operation, which has a stream of items each way. With no
 * receiver, take its items with alknet_receive until that fails or ends, or abort it.
 */
alknet_status alknet_duplex(alknet_handle peer, const char *operation, alknet_bytes input,
                            const alknet_call_options *options, const alknet_receiver *receiver,
                            alknet_handle *call, alknet_error **error);

/**
 * Sends an item of a call's input stream, and blocks while the handler is behind. After a
 * failure the call is over, and its outcome says why.
 */
alknet_status alknet_send(alknet_handle call, alknet_bytes item, alknet_error **error);

/**
 * Like alknet_send, but does not block. ALKNET_WOULD_BLOCK, which sets no error, means that
 * the item was not sent. on_writable or on_done follows.
 */
alknet_status alknet_try_send(alknet_handle call, alknet_bytes item, alknet_error **error);

/** Ends a call's input stream. Its results still come. */
alknet_status alknet_close_send(alknet_handle call, alknet_error **error);

/**
 * Ends the input stream of a call from alknet_publish that has no receiver, and blocks until
 * its result. The handle is then stale. Free `output` with alknet_bytes_free, or pass NULL.
 */
alknet_status alknet_finish(alknet_handle call, alknet_bytes *output, alknet_error **error);

/**
 * Blocks until the next item of a request's input stream, or of a call that has no receiver.
 * Free `item` with alknet_bytes_free. ALKNET_END, which sets no error, follows the last. After
 * that or a failure, a call's handle is stale.
 */
alknet_status alknet_receive(alknet_handle handle, alknet_bytes *item, alknet_error **error);

/**
 * Aborts a call of any kind. The remote handler is told, undelivered items are dropped, and
 * on_done follows, with ALKNET_ABORTED unless the outcome had already arrived. Given a
 * request, it ends that, and the caller gets ABORTED.
 */
alknet_status alknet_abort(alknet_handle handle);

/**
 * Holds back the items of a call or of a request's input stream, and their end, until it is
 * resumed or aborted. The sender soon has to wait.
 */
alknet_status alknet_pause(alknet_handle handle);

/** Delivers a paused stream's items again. */
alknet_status alknet_resume(alknet_handle handle);

/**
 * Resumes a stream for about 256 KiB of items, counted from now, and then pauses it. If you
 * keep a queue's items for a consumer of your own, call this when the stream starts and
 * whenever that consumer runs out. You then never hold more.
 */
alknet_status alknet_read_ahead(alknet_handle handle);

/** @} */

/**
 * \defgroup serving Serving
 * Registering operations, and answering their requests.
 * @{
 */

/** The callbacks that serve one operation. Only on_request is required. */
typedef struct alknet_responder {
    size_t size;         /**< Set it to sizeof this struct. */
    void *user_data;     /**< Passed to each callback. */
    alknet_handle queue; /**< If not zero, it gets the events and the callbacks are unused. */

    /**
     * Gets a request. `input` is valid JSON that has passed any schema. `peer` is the caller,
     * which you can call back, except over HTTP.
     *
     * End `request` exactly once, now or later and from any thread, even after an abort. Each
     * of alknet_respond, alknet_complete, alknet_fail, alknet_fail_from, alknet_abort and
     * alknet_close ends it, whatever status it returns.
     */
    void (*on_request)(void *user_data, alknet_handle request, alknet_handle peer,
                       alknet_bytes input);
    /**
     * The caller has stopped waiting for a request that you have not ended: it was aborted,
     * timed out or lost its connection. This comes only after on_request has returned, so an
     * on_request that blocks should use alknet_request_wait instead. It can arrive just as you
     * end the request on another thread.
     */
    void (*on_abort)(void *user_data, alknet_handle request, const alknet_error *reason);
    /** The item that alknet_try_emit turned away may be offered again. */
    void (*on_writable)(void *user_data, alknet_handle request);
    /** The node or the session has closed. This comes last, so `user_data` can be freed here. */
    void (*on_close)(void *user_data);

    /**
     * An item of the request's input stream, which matches its schema. Returning false pauses
     * the stream. With a queue, or without this callback, a request starts paused: resume it,
     * or take its items with alknet_receive.
     */
    bool (*on_item)(void *user_data, alknet_handle request, alknet_bytes item);
    /** The input stream is complete. One that was cut short gives on_abort instead. */
    void (*on_end)(void *user_data, alknet_handle request);

    /** Takes the place of on_request, and gets raw bytes as parts and not as base64. */
    void (*on_request_value)(void *user_data, alknet_handle request, alknet_handle peer,
                             alknet_value input);
    /** Takes the place of on_item in the same way. */
    bool (*on_item_value)(void *user_data, alknet_handle request, alknet_value item);
    bool raw_parts; /**< Asks for parts in a queue's events: see alknet_event.parts. */
} alknet_responder;

/**
 * Registers an operation under a name such as "math/add". Register with a node before it first
 * listens, connects or opens a session, or with a session at any time. `spec` is NULL or a
 * JSON object with any of these keys:
 *
 * - "op_type": "query" (the default), "mutation", "subscription", "pub" or "duplex"
 * - "description": what it does, for people and agents; a listing shows the first line
 * - "input_schema": a JSON Schema that each input must match
 * - "publish_schema": the same for each item of an input stream
 * - "check_formats": true also checks the "format" keywords of those two schemas
 * - "check_input": false only publishes those schemas, and leaves the check to the handler
 * - "input_advice": {"keys", "text"}; the text is added to the error when the input schema
 *   refuses an object whose keys are all among those
 * - "output_schema": published, and not enforced
 * - "error_schemas": published, as [{"code", "description", "schema", "http_status"}]
 * - "internal": true hides it from peers, so that only nested calls reach it
 * - "access_control": what it requires of its caller, as {"required_scopes",
 *   "required_scopes_any", "resource_type", "resource_action"}
 * - "authority": the identity that its nested calls are checked as, as {"label", "scopes",
 *   "resources"}
 * - "reach": the names of the operations that it may call; the last segment of one may be an
 *   asterisk
 * - "capabilities": secrets that its handler reads with alknet_capability, as {name: text}
 *
 * An input that does not match gets INVALID_INPUT, whose details are {"errors": [{"path": a
 * JSON Pointer, "reason": text}]}.
 */
alknet_status alknet_register(alknet_handle node, const char *name, const char *spec,
                              const alknet_responder *responder, alknet_error **error);

/**
 * Ends a query, a mutation or a pub with its output. If the caller has stopped waiting, the
 * status says why. If `output` is not JSON, the caller gets INTERNAL.
 */
alknet_status alknet_respond(alknet_handle request, alknet_bytes output, alknet_error **error);

/**
 * Sends an item of a subscription or a duplex, and blocks while the consumer is behind. After
 * a failure the subscription is over, and you still end the request.
 */
alknet_status alknet_emit(alknet_handle request, alknet_bytes item, alknet_error **error);

/**
 * Like alknet_emit, but does not block. ALKNET_WOULD_BLOCK, which sets no error, means that
 * the item was not sent. on_writable or on_abort follows.
 */
alknet_status alknet_try_emit(alknet_handle request, alknet_bytes item, alknet_error **error);

/** Ends a subscription or a duplex after its last item. */
alknet_status alknet_complete(alknet_handle request, alknet_error **error);

/** Ends a request with an error. `code` is required; `details` is JSON, or empty. */
alknet_status alknet_fail(alknet_handle request, const char *code, alknet_bytes message,
                          bool retryable, alknet_bytes details, alknet_error **error);

/**
 * Ends a request with the error of a call that its handler made. UNAVAILABLE and a retryable
 * OVER_CAPACITY would tell the caller that this handler never ran, so the first becomes
 * INTERNAL and the second loses "retryable". The library's own statuses become INTERNAL too.
 * Only the fields up to `details` are read, so `cause` may be a copy of your own.
 */
alknet_status alknet_fail_from(alknet_handle request, const alknet_error *cause,
                               alknet_error **error);

/**
 * Waits up to `timeout_ms` for a request to be cancelled; zero only looks. Returns ALKNET_OK
 * if the caller still waits, and otherwise the reason: ALKNET_ABORTED, ALKNET_TIMEOUT, or
 * ALKNET_INTERNAL for a lost connection.
 */
alknet_status alknet_request_wait(alknet_handle request, uint32_t timeout_ms);

/**
 * Registers an interceptor for the requests that the library would otherwise serve by itself:
 * those of discovery, of imported operations and of included Go services. Each has passed the
 * checks of access and schema. End it as you would any request: at once, to refuse it or to
 * answer in the library's place, or after alknet_proceed. A node has one interceptor at most.
 */
alknet_status alknet_register_interceptor(alknet_handle node, const alknet_responder *responder,
                                          alknet_error **error);

/**
 * Runs the library's own handler for an intercepted request, without blocking. Items pass
 * between that handler and the caller directly. When on_done comes, end the request:
 *
 * - If it has an error, pass that to alknet_fail_from.
 * - If it has an output, pass that to alknet_respond.
 * - If it has neither, the handler has emitted its last item: call alknet_complete.
 *
 * Or proceed again, unless the operation has a stream. The meta and the token of `options` go
 * on the call that an imported operation makes. `call` is for alknet_abort, and may be NULL.
 */
alknet_status alknet_proceed(alknet_handle request, const alknet_call_options *options,
                             const alknet_receiver *receiver, alknet_handle *call,
                             alknet_error **error);

/** @} */

/**
 * \defgroup parts Binary parts
 * Sending and receiving raw bytes beside the JSON. These functions take an alknet_value where
 * the others take alknet_bytes. Free a value that they hand out with alknet_value_free.
 * @{
 */

/** The kind of a call, for alknet_start. */
typedef enum alknet_shape {
    ALKNET_SHAPE_CALL = 0,      /**< As alknet_call_async. */
    ALKNET_SHAPE_SUBSCRIBE = 1, /**< As alknet_subscribe. */
    ALKNET_SHAPE_CAST = 2,      /**< As alknet_cast. */
    ALKNET_SHAPE_PUBLISH = 3,   /**< As alknet_publish. */
    ALKNET_SHAPE_DUPLEX = 4     /**< As alknet_duplex. */
} alknet_shape;

/** Like alknet_call, with raw bytes. */
alknet_status alknet_call_value(alknet_handle peer, const char *operation, alknet_value input,
                                const alknet_call_options *options, alknet_value *output,
                                alknet_error **error);

/** Starts a call with raw bytes, as the function that `shape` names does. */
alknet_status alknet_start(alknet_shape shape, alknet_handle peer, const char *operation,
                           alknet_value input, const alknet_call_options *options,
                           const alknet_receiver *receiver, alknet_handle *call,
                           alknet_error **error);

/** Like alknet_send with raw bytes, or like alknet_try_send if `wait` is false. */
alknet_status alknet_send_value(alknet_handle call, alknet_value item, bool wait,
                                alknet_error **error);

/** Like alknet_finish, with raw bytes. */
alknet_status alknet_finish_value(alknet_handle call, alknet_value *output, alknet_error **error);

/** Like alknet_receive, with raw bytes. */
alknet_status alknet_receive_value(alknet_handle handle, alknet_value *item, alknet_error **error);

/** Like alknet_respond, with raw bytes. */
alknet_status alknet_respond_value(alknet_handle request, alknet_value output,
                                   alknet_error **error);

/** Like alknet_emit with raw bytes, or like alknet_try_emit if `wait` is false. */
alknet_status alknet_emit_value(alknet_handle request, alknet_value item, bool wait,
                                alknet_error **error);

/** @} */

/**
 * \defgroup trust Trust
 * Identities, tokens, secrets, sessions, and importing a peer's operations.
 * @{
 */

/**
 * Registers the handler that identifies callers whose credentials are not in "identities".
 * Each input is {"token"}, or once for a connection {"fingerprint"}, or for an RpcEx handshake
 * {"auth", "token"}. Respond with {"id", "scopes", "resources"}, or with null for no identity.
 * An identity may also have these keys:
 *
 * - "claims": any JSON, which handlers find in their request's "caller"
 * - "expires_at": when its requests start to be refused and its streams end, as seconds since
 *   1970 or an RFC 3339 time. Zero means never. One that cannot be read is ignored, with a
 *   warning
 * - "cache_ms": how long the answer may be used for the same credentials
 *
 * Respond with {"refuse": message} to give the caller FORBIDDEN with that message. If the
 * handler fails, so does the request that it was for, and the handler's message is not shown.
 */
alknet_status alknet_register_identity_provider(alknet_handle node,
                                                const alknet_responder *responder,
                                                alknet_error **error);

/**
 * Registers the handler that supplies tokens to the peers that were connected with
 * "provide_token". It is asked for each request that has no token of its own, including those
 * of imports, and for an RpcEx handshake. on_request's `peer` is the one that the token is
 * for. Respond with a JSON string, or with null for no token.
 *
 * If the handler fails, nothing is sent, and the call fails with ALKNET_UNAVAILABLE. A call
 * that the handler makes on the same peer needs a token of its own. A node has one token
 * provider at most, and may register it at any time.
 */
alknet_status alknet_register_token_provider(alknet_handle node, const alknet_responder *responder,
                                             alknet_error **error);

/** Replaces a peer's token, or its token provider, for later calls. NULL sends no token. */
alknet_status alknet_set_token(alknet_handle peer, const char *token, alknet_error **error);

/**
 * Stores bytes with a request under a key, for whatever handles the request next. Each request
 * starts with none, and they are never sent. An included Go service gets a []byte.
 */
alknet_status alknet_set_request_state(alknet_handle request, const char *key, alknet_bytes value,
                                       alknet_error **error);

/**
 * Gives the bytes that alknet_set_request_state stored, or ALKNET_NOT_FOUND. Free `value` with
 * alknet_bytes_free.
 */
alknet_status alknet_request_state(alknet_handle request, const char *key, alknet_bytes *value,
                                   alknet_error **error);

/**
 * Gives a secret from the "capabilities" of a request's operation. Free `secret` with
 * alknet_bytes_free.
 */
alknet_status alknet_capability(alknet_handle request, const char *name, alknet_bytes *secret,
                                alknet_error **error);

/**
 * Opens a session: a set of internal operations that can be added while the node runs. If
 * `creator` is a request, they can have no more authority or reach than its operation has. If
 * it is a node, they can have any. The session lasts until you close it or the node.
 */
alknet_status alknet_session_open(alknet_handle creator, alknet_handle *session,
                                  alknet_error **error);

/** Lets the request's nested calls, at any depth, call a session's operations. */
alknet_status alknet_use_session(alknet_handle request, alknet_handle session,
                                 alknet_error **error);

/**
 * Adds a peer's operations to this node, and blocks until it has. Each forwards its requests
 * to the peer. They are removed when the connection ends, and imported again if this node
 * reconnects. `names` gets a JSON array of their names: free it with alknet_bytes_free, or
 * pass NULL. `options` is NULL or a JSON object with any of these keys:
 *
 * - "prefix": goes before each name, followed by a slash
 * - "only": the operations to import, written as for "reach"
 * - "shared": true lets handlers call them for any caller, and not only while they serve this
 *   peer
 * - "external": true lets peers call them directly
 * - "access_control": what each requires of its caller, in place of what the peer declares
 */
alknet_status alknet_import(alknet_handle peer, const char *options, alknet_bytes *names,
                            alknet_error **error);

/**
 * Like alknet_import, but does not block. on_done's output is the names. `call` is for
 * alknet_abort, and may be NULL.
 */
alknet_status alknet_import_async(alknet_handle peer, const char *options,
                                  const alknet_receiver *receiver, alknet_handle *call,
                                  alknet_error **error);

/** @} */

/**
 * \defgroup importing Importing web APIs and MCP servers
 * Adding another service's operations to a node. Any handler that has them in its "reach" can
 * call them. They last until you close `imported`, which may be NULL, or the node. alknet_info
 * gives their names, and what was skipped. `options` is NULL or a JSON object with any of
 * these keys, and of those that each function adds:
 *
 * - "prefix", "only", "external", "access_control": as for alknet_import
 * - "token": a token to send as "Authorization: Bearer"
 * - "headers": {name: value}, sent with each request
 * - "ca_file": a PEM file with the CAs to trust, in place of the system's
 * - "allow_unencrypted": true lets credentials go over http to a host that is not loopback
 * - "max_response_bytes": the size limit of a response or an event; the default is 16 MiB
 * - "timeout_ms": how long the import itself may take; the default is a minute
 * @{
 */

/**
 * Imports the operations of an OpenAPI 3.0 or 3.1 document, as JSON or YAML, and blocks until
 * it has. `location` is an http or https URL, a path, or NULL if the options have "document".
 * It takes these further options:
 *
 * - "document": the document itself, as an object or as its text in a string
 * - "base_url": the URL to call, in place of the document's server
 * - "credentials": {name of a security scheme: its key, token or "user:password"}
 * - "allow_slashes": true allows slashes in path parameters, which are sent percent-encoded
 */
alknet_status alknet_import_openapi(alknet_handle node, const char *location, const char *options,
                                    alknet_handle *imported, alknet_error **error);

/**
 * Imports an MCP server's tools, blocks until it has, and then follows changes to them. `url`
 * is that of streamable HTTP, or NULL if the options have "command". It takes these further
 * options:
 *
 * - "command": [program, arguments...], to run as a server on its standard input and output
 * - "env": {name: value}, its variables; it inherits only PATH, HOME and a few like them
 * - "cwd": its working directory
 */
alknet_status alknet_import_mcp(alknet_handle node, const char *url, const char *options,
                                alknet_handle *imported, alknet_error **error);

/**
 * Like alknet_import_openapi, but does not block. `imported` is valid at once, and can be
 * closed to give up. on_done gets the same handle, with its alknet_info as the output. After a
 * failure the handle is stale.
 */
alknet_status alknet_import_openapi_async(alknet_handle node, const char *location,
                                          const char *options, const alknet_receiver *receiver,
                                          alknet_handle *imported, alknet_error **error);

/** Like alknet_import_mcp, but does not block. The rest is as for alknet_import_openapi_async. */
alknet_status alknet_import_mcp_async(alknet_handle node, const char *url, const char *options,
                                      const alknet_receiver *receiver, alknet_handle *imported,
                                      alknet_error **error);

/** @} */

/**
 * \defgroup queues Queues
 * Getting events on a thread of your own, such as an event loop's, in place of callbacks.
 * @{
 */

/** Which callback an event stands for. Each kind lists the fields of alknet_event that it sets. */
typedef enum alknet_event_kind {
    ALKNET_EVENT_ITEM = 1,       /**< handle, data */
    ALKNET_EVENT_DONE = 2,       /**< handle, data, error */
    ALKNET_EVENT_REQUEST = 3,    /**< handle, peer, data */
    ALKNET_EVENT_ABORT = 4,      /**< handle, error */
    ALKNET_EVENT_WRITABLE = 5,   /**< handle */
    ALKNET_EVENT_CONNECT = 6,    /**< handle, data */
    ALKNET_EVENT_DISCONNECT = 7, /**< handle, error */
    ALKNET_EVENT_LOG = 8,        /**< level, data, fields */
    ALKNET_EVENT_CLOSE = 9,      /**< only user_data */
    ALKNET_EVENT_END = 10        /**< handle */
} alknet_event_kind;

/** One event from a queue. It has the arguments of the callback that its kind stands for. */
typedef struct alknet_event {
    const struct alknet_event *next; /**< NULL after the batch's last. */
    alknet_event_kind kind;          /**< Skip a kind that you do not know. */
    alknet_log_level level;          /**< Of a log line. */
    void *user_data;                 /**< That of the observer, the receiver or the responder. */
    alknet_handle handle;      /**< The call, the request or the peer that the event is about. */
    alknet_handle peer;        /**< The caller of a request. */
    alknet_bytes data;         /**< The input, output, item, peer's info or log line. */
    const alknet_error *error; /**< The failure or the reason, or NULL. */
    /** With `raw_parts`, these and `data` make an alknet_value. Otherwise there are none. */
    const alknet_part *parts;
    size_t part_count;   /**< How many parts there are. */
    alknet_bytes fields; /**< Of a log line, as on_log_fields gets them. Otherwise empty. */
} alknet_event;

/** Events from a queue. They, and all that they point to, are valid until alknet_batch_release. */
typedef struct alknet_batch {
    const alknet_event *first; /**< NULL if there are none. */
    void *owner;               /**< For the library's own use. */
} alknet_batch;

/**
 * Opens a queue, which any number of nodes can share. `fd`, which may be NULL, gets a
 * descriptor that is readable while there is something to drain. Only poll it: the queue reads
 * it and closes it.
 */
alknet_status alknet_queue_open(alknet_handle *queue, int *fd, alknet_error **error);

/**
 * Takes a bounded batch of events, waiting up to `timeout_ms` for the first; zero does not
 * wait. An empty batch is ALKNET_OK. An event may name a handle that has gone stale since.
 * While a call's result is due and the last came quickly, the wait begins with a spin of up to
 * 0.4 ms.
 */
alknet_status alknet_queue_drain(alknet_handle queue, uint32_t timeout_ms, alknet_batch *batch);

/**
 * Lets many small messages share packets. An event loop passes true before it answers a batch
 * of events, and false afterwards. What the process sends in between waits for 1 ms at most.
 */
void alknet_gather(bool gathering);

/** Frees a batch and zeroes it. NULL, and an empty batch, are ignored. */
void alknet_batch_release(alknet_batch *batch);

/** @} */

#ifdef __cplusplus
}
#endif

#endif
