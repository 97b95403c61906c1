/*
 * The functions of alknet.h. Each refuses to enter Go after a fork, zeroes its
 * outputs, reads the host's structs by their stated size, and calls its Go half.
 */
#include <stdatomic.h>
#include <stdlib.h>

#include "_cgo_export.h"
#include "bridge.h"

/* `message` must be static. */
static alknet_status refuse(alknet_status status, const char *message, alknet_error **error) {
    if (error && (*error = malloc(sizeof **error))) {
        **error = (alknet_error){
            .status = status,
            .code = alknet_text(alknet_status_name(status)),
            .message = alknet_text(message),
            .details = alknet_text(""),
        };
    }
    return status;
}

static alknet_status enter(alknet_error **error) {
    if (error) {
        *error = NULL;
    }
    if (bridge_forked) {
        return refuse(
            ALKNET_FORKED,
            "alknet cannot be used after fork; spawn a new process, or load it after forking",
            error);
    }
    return ALKNET_OK;
}

#define TRY(call)                                                                                  \
    do {                                                                                           \
        alknet_status status_ = (call);                                                            \
        if (status_ != ALKNET_OK) {                                                                \
            return status_;                                                                        \
        }                                                                                          \
    } while (0)

/* Hosts that use only queues never pay for reading the signal mask. */
static atomic_bool host_has_callbacks;

static void refresh_host_mask(void) {
    if (host_has_callbacks && !bridge_in_callback()) {
        bridge_note_host_mask();
    }
}

static void note_sink(const bridge_sink *sink) {
    if (sink->queue) {
        return;
    }
    if (!host_has_callbacks) {
        host_has_callbacks = true;
    }
    refresh_host_mask();
}

/* Enters a function that configures, listens or dials, and so catches up with the host. */
static alknet_status enter_to_set_up(alknet_error **error) {
    TRY(enter(error));
    refresh_host_mask();
    goRefreshEnvironment();
    return ALKNET_OK;
}

#define CLEAR(output) ((output) ? (void)memset((output), 0, sizeof *(output)) : (void)0)

static alknet_status enter_for(bridge_output output, alknet_error **error) {
    CLEAR(output.json);
    CLEAR(output.value);
    return enter(error);
}

/* The pointer of empty bytes may be anything, and Go must not see that. */
static alknet_bytes tidy(alknet_bytes bytes) { return bytes.len ? bytes : alknet_text(NULL); }

static alknet_value tidy_value(alknet_value value) {
    return (alknet_value){tidy(value.json), value.part_count ? value.parts : NULL,
                          value.part_count};
}

static alknet_value without_parts(alknet_bytes json) { return (alknet_value){.json = json}; }

/*
 * Copies a struct that begins with its size, or zeroes the copy for NULL. A
 * program built against a later header works if it sets nothing that we lack.
 * `first` is the struct's size in its first release.
 */
static alknet_status read_sized(void *copy, size_t first, size_t known, const void *given,
                                alknet_error **error) {
    enum { LARGEST = 4096 };
    memset(copy, 0, known);
    if (!given) {
        return ALKNET_OK;
    }
    size_t size = *(const size_t *)given;
    if (size < first || size > LARGEST) {
        return refuse(ALKNET_INVALID_ARGUMENT, "a struct's size field must be sizeof the struct",
                      error);
    }
    for (size_t i = known; i < size; i++) {
        if (((const char *)given)[i]) {
            return refuse(ALKNET_INVALID_ARGUMENT,
                          "a struct sets a field that this version of the library lacks", error);
        }
    }
    memcpy(copy, given, size < known ? size : known);
    return ALKNET_OK;
}

static alknet_status read_observer(bridge_sink *sink, const alknet_observer *given,
                                   alknet_error **error) {
    alknet_observer o;
    TRY(read_sized(&o, offsetof(alknet_observer, on_log_fields), sizeof o, given, error));
    *sink = (bridge_sink){.user_data = (uintptr_t)o.user_data, .queue = o.queue};
    sink->callbacks[ALKNET_EVENT_CONNECT] = (uintptr_t)o.on_connect;
    sink->callbacks[ALKNET_EVENT_DISCONNECT] = (uintptr_t)o.on_disconnect;
    sink->callbacks[ALKNET_EVENT_LOG] =
        o.on_log_fields ? (uintptr_t)o.on_log_fields : (uintptr_t)o.on_log;
    sink->raw_parts[ALKNET_EVENT_LOG] = o.on_log_fields != NULL;
    sink->callbacks[ALKNET_EVENT_CLOSE] = (uintptr_t)o.on_close;
    if (given) {
        note_sink(sink);
    }
    return ALKNET_OK;
}

/* Sets where the events of a kind that has a value go. */
static void take_values(bridge_sink *sink, alknet_event_kind kind, uintptr_t on_json,
                        uintptr_t on_value, bool raw_parts) {
    sink->callbacks[kind] = on_value ? on_value : on_json;
    sink->raw_parts[kind] = sink->queue ? raw_parts : on_value != 0;
}

static alknet_status read_receiver(bridge_sink *sink, const alknet_receiver *given, bool with_items,
                                   alknet_error **error) {
    alknet_receiver r;
    TRY(read_sized(&r, offsetof(alknet_receiver, on_item_value), sizeof r, given, error));
    bool takes_items = r.on_item || r.on_item_value;
    if (!r.queue && (!(r.on_done || r.on_done_value) || (with_items && !takes_items))) {
        return refuse(ALKNET_INVALID_ARGUMENT,
                      with_items ? "the receiver needs on_item and on_done, or a queue"
                                 : "the receiver needs on_done, or a queue",
                      error);
    }
    *sink = (bridge_sink){.user_data = (uintptr_t)r.user_data, .queue = r.queue};
    take_values(sink, ALKNET_EVENT_ITEM, (uintptr_t)r.on_item, (uintptr_t)r.on_item_value,
                r.raw_parts);
    take_values(sink, ALKNET_EVENT_DONE, (uintptr_t)r.on_done, (uintptr_t)r.on_done_value,
                r.raw_parts);
    sink->callbacks[ALKNET_EVENT_WRITABLE] = (uintptr_t)r.on_writable;
    note_sink(sink);
    return ALKNET_OK;
}

static alknet_status read_responder(bridge_sink *sink, const alknet_responder *given,
                                    alknet_error **error) {
    alknet_responder r;
    TRY(read_sized(&r, offsetof(alknet_responder, on_request_value), sizeof r, given, error));
    if (!r.queue && !r.on_request && !r.on_request_value) {
        return refuse(ALKNET_INVALID_ARGUMENT, "the responder needs on_request, or a queue", error);
    }
    *sink = (bridge_sink){.user_data = (uintptr_t)r.user_data, .queue = r.queue};
    take_values(sink, ALKNET_EVENT_REQUEST, (uintptr_t)r.on_request, (uintptr_t)r.on_request_value,
                r.raw_parts);
    take_values(sink, ALKNET_EVENT_ITEM, (uintptr_t)r.on_item, (uintptr_t)r.on_item_value,
                r.raw_parts);
    sink->callbacks[ALKNET_EVENT_ABORT] = (uintptr_t)r.on_abort;
    sink->callbacks[ALKNET_EVENT_WRITABLE] = (uintptr_t)r.on_writable;
    sink->callbacks[ALKNET_EVENT_CLOSE] = (uintptr_t)r.on_close;
    sink->callbacks[ALKNET_EVENT_END] = (uintptr_t)r.on_end;
    note_sink(sink);
    return ALKNET_OK;
}

static alknet_status read_options(alknet_call_options *options, const alknet_call_options *given,
                                  alknet_error **error) {
    TRY(read_sized(options, offsetof(alknet_call_options, batch_pending), sizeof *options, given,
                   error));
    options->meta = tidy(options->meta);
    return ALKNET_OK;
}

const char *alknet_version(void) { return ALKNET_VERSION; }

uint32_t alknet_abi_version(void) { return ALKNET_ABI_VERSION; }

const char *alknet_status_name(alknet_status status) {
#define NAME(name)                                                                                 \
    case ALKNET_##name:                                                                            \
        return #name
    switch (status) {
        NAME(OK);
        NAME(NOT_FOUND);
        NAME(FORBIDDEN);
        NAME(INVALID_INPUT);
        NAME(INTERNAL);
        NAME(TIMEOUT);
        NAME(ABORTED);
        NAME(UNAVAILABLE);
        NAME(OVER_CAPACITY);
        NAME(TOO_LARGE);
        NAME(DIRECTION_NOT_SUPPORTED);
        NAME(INCOMPATIBLE_DIRECTION);
        NAME(INVALID_HANDLE);
        NAME(INVALID_ARGUMENT);
        NAME(FORKED);
        NAME(WOULD_BLOCK);
        NAME(CLOSING);
        NAME(END);
    }
#undef NAME
    return "UNKNOWN";
}

void alknet_bytes_free(alknet_bytes *bytes) {
    if (bytes) {
        free((void *)(uintptr_t)bytes->data);
        CLEAR(bytes);
    }
}

void alknet_value_free(alknet_value *value) {
    if (value) {
        alknet_bytes_free(&value->json);
        CLEAR(value);
    }
}

void alknet_error_free(alknet_error *error) { free(error); }

alknet_status alknet_open(const char *config, const alknet_observer *observer, alknet_handle *node,
                          alknet_error **error) {
    bridge_sink sink;
    CLEAR(node);
    TRY(enter_to_set_up(error));
    TRY(read_observer(&sink, observer, error));
    return goOpen(alknet_text(config), &sink, node, error);
}

alknet_status alknet_close(alknet_handle handle) {
    TRY(enter(NULL));
    return goClose(handle, bridge_in_callback());
}

alknet_status alknet_close_async(alknet_handle handle, const alknet_receiver *receiver,
                                 alknet_handle *call, alknet_error **error) {
    bridge_sink sink;
    CLEAR(call);
    TRY(enter(error));
    TRY(read_receiver(&sink, receiver, false, error));
    return goCloseAsync(handle, &sink, call, error);
}

alknet_status alknet_update(alknet_handle node, const char *config, alknet_error **error) {
    TRY(enter_to_set_up(error));
    return goUpdate(node, alknet_text(config), error);
}

alknet_status alknet_drain(alknet_handle node, uint32_t timeout_ms, alknet_error **error) {
    TRY(enter(error));
    return goDrain(node, timeout_ms, error);
}

alknet_status alknet_drain_async(alknet_handle node, uint32_t timeout_ms,
                                 const alknet_receiver *receiver, alknet_handle *call,
                                 alknet_error **error) {
    bridge_sink sink;
    CLEAR(call);
    TRY(enter(error));
    TRY(read_receiver(&sink, receiver, false, error));
    return goDrainAsync(node, timeout_ms, &sink, call, error);
}

alknet_status alknet_info(alknet_handle handle, alknet_bytes *info, alknet_error **error) {
    CLEAR(info);
    TRY(enter(error));
    return goInfo(handle, info, error);
}

alknet_status alknet_metrics(alknet_handle node, const char *options, alknet_bytes *text,
                             alknet_error **error) {
    CLEAR(text);
    TRY(enter(error));
    return goMetrics(node, alknet_text(options), text, error);
}

size_t alknet_handle_count(void) { return bridge_forked ? 0 : goHandleCount(); }

alknet_status alknet_listen(alknet_handle node, const char *url, const char *options,
                            alknet_handle *listener, alknet_bytes *dial_url, alknet_error **error) {
    CLEAR(listener);
    CLEAR(dial_url);
    TRY(enter_to_set_up(error));
    return goListen(node, alknet_text(url), alknet_text(options), listener, dial_url, error);
}

alknet_status alknet_listen_async(alknet_handle node, const char *url, const char *options,
                                  const alknet_receiver *receiver, alknet_handle *listener,
                                  alknet_error **error) {
    bridge_sink sink;
    CLEAR(listener);
    TRY(enter_to_set_up(error));
    TRY(read_receiver(&sink, receiver, false, error));
    return goListenAsync(node, alknet_text(url), alknet_text(options), &sink, listener, error);
}

alknet_status alknet_connect(alknet_handle node, const char *url, const char *options,
                             alknet_handle *peer, alknet_error **error) {
    CLEAR(peer);
    TRY(enter_to_set_up(error));
    return goConnect(node, alknet_text(url), alknet_text(options), peer, error);
}

alknet_status alknet_connect_async(alknet_handle node, const char *url, const char *options,
                                   const alknet_receiver *receiver, alknet_handle *peer,
                                   alknet_error **error) {
    bridge_sink sink;
    CLEAR(peer);
    TRY(enter_to_set_up(error));
    TRY(read_receiver(&sink, receiver, false, error));
    return goConnectAsync(node, alknet_text(url), alknet_text(options), &sink, peer, error);
}

static alknet_status call_and_wait(alknet_handle peer, const char *operation, alknet_value input,
                                   const alknet_call_options *options, bridge_output output,
                                   alknet_error **error) {
    alknet_call_options known;
    TRY(enter_for(output, error));
    TRY(read_options(&known, options, error));
    refresh_host_mask();
    return goCall(peer, alknet_text(operation), tidy_value(input), &known, output, error);
}

alknet_status alknet_call(alknet_handle peer, const char *operation, alknet_bytes input,
                          const alknet_call_options *options, alknet_bytes *output,
                          alknet_error **error) {
    return call_and_wait(peer, operation, without_parts(input), options,
                         (bridge_output){.json = output}, error);
}

alknet_status alknet_call_value(alknet_handle peer, const char *operation, alknet_value input,
                                const alknet_call_options *options, alknet_value *output,
                                alknet_error **error) {
    return call_and_wait(peer, operation, input, options, (bridge_output){.value = output}, error);
}

alknet_status alknet_start(alknet_shape shape, alknet_handle peer, const char *operation,
                           alknet_value input, const alknet_call_options *options,
                           const alknet_receiver *receiver, alknet_handle *call,
                           alknet_error **error) {
    alknet_call_options known;
    bridge_sink sink;
    CLEAR(call);
    TRY(enter(error));
    if ((unsigned)shape > ALKNET_SHAPE_DUPLEX) {
        return refuse(ALKNET_INVALID_ARGUMENT, "the shape is none of alknet_shape", error);
    }
    TRY(read_options(&known, options, error));
    bool blocking = !receiver && shape != ALKNET_SHAPE_CALL && shape != ALKNET_SHAPE_SUBSCRIBE;
    if (!blocking) {
        TRY(read_receiver(&sink, receiver,
                          shape == ALKNET_SHAPE_SUBSCRIBE || shape == ALKNET_SHAPE_DUPLEX, error));
    }
    return goStart(shape, peer, alknet_text(operation), tidy_value(input), &known,
                   blocking ? NULL : &sink, call, error);
}

alknet_status alknet_call_async(alknet_handle peer, const char *operation, alknet_bytes input,
                                const alknet_call_options *options, const alknet_receiver *receiver,
                                alknet_handle *call, alknet_error **error) {
    return alknet_start(ALKNET_SHAPE_CALL, peer, operation, without_parts(input), options, receiver,
                        call, error);
}

alknet_status alknet_subscribe(alknet_handle peer, const char *operation, alknet_bytes input,
                               const alknet_call_options *options, const alknet_receiver *receiver,
                               alknet_handle *call, alknet_error **error) {
    return alknet_start(ALKNET_SHAPE_SUBSCRIBE, peer, operation, without_parts(input), options,
                        receiver, call, error);
}

alknet_status alknet_cast(alknet_handle peer, const char *operation, alknet_bytes input,
                          const alknet_call_options *options, const alknet_receiver *receiver,
                          alknet_handle *call, alknet_error **error) {
    return alknet_start(ALKNET_SHAPE_CAST, peer, operation, without_parts(input), options, receiver,
                        call, error);
}

alknet_status alknet_publish(alknet_handle peer, const char *operation, alknet_bytes input,
                             const alknet_call_options *options, const alknet_receiver *receiver,
                             alknet_handle *call, alknet_error **error) {
    return alknet_start(ALKNET_SHAPE_PUBLISH, peer, operation, without_parts(input), options,
                        receiver, call, error);
}

alknet_status alknet_duplex(alknet_handle peer, const char *operation, alknet_bytes input,
                            const alknet_call_options *options, const alknet_receiver *receiver,
                            alknet_handle *call, alknet_error **error) {
    return alknet_start(ALKNET_SHAPE_DUPLEX, peer, operation, without_parts(input), options,
                        receiver, call, error);
}

alknet_status alknet_send_value(alknet_handle call, alknet_value item, bool wait,
                                alknet_error **error) {
    TRY(enter(error));
    return goSend(call, tidy_value(item), wait, error);
}

alknet_status alknet_send(alknet_handle call, alknet_bytes item, alknet_error **error) {
    return alknet_send_value(call, without_parts(item), true, error);
}

alknet_status alknet_try_send(alknet_handle call, alknet_bytes item, alknet_error **error) {
    return alknet_send_value(call, without_parts(item), false, error);
}

alknet_status alknet_close_send(alknet_handle call, alknet_error **error) {
    TRY(enter(error));
    return goCloseSend(call, error);
}

alknet_status alknet_finish(alknet_handle call, alknet_bytes *output, alknet_error **error) {
    bridge_output to = {.json = output};
    TRY(enter_for(to, error));
    return goFinish(call, to, error);
}

alknet_status alknet_finish_value(alknet_handle call, alknet_value *output, alknet_error **error) {
    bridge_output to = {.value = output};
    TRY(enter_for(to, error));
    return goFinish(call, to, error);
}

alknet_status alknet_receive(alknet_handle handle, alknet_bytes *item, alknet_error **error) {
    bridge_output to = {.json = item};
    TRY(enter_for(to, error));
    return goReceive(handle, to, error);
}

alknet_status alknet_receive_value(alknet_handle handle, alknet_value *item, alknet_error **error) {
    bridge_output to = {.value = item};
    TRY(enter_for(to, error));
    return goReceive(handle, to, error);
}

alknet_status alknet_abort(alknet_handle handle) {
    TRY(enter(NULL));
    return goAbort(handle);
}

alknet_status alknet_pause(alknet_handle handle) {
    TRY(enter(NULL));
    return goSetFlow(handle, BRIDGE_PAUSE);
}

alknet_status alknet_resume(alknet_handle handle) {
    TRY(enter(NULL));
    return goSetFlow(handle, BRIDGE_RESUME);
}

alknet_status alknet_read_ahead(alknet_handle handle) {
    TRY(enter(NULL));
    return goSetFlow(handle, BRIDGE_READ_AHEAD);
}

alknet_status alknet_register(alknet_handle node, const char *name, const char *spec,
                              const alknet_responder *responder, alknet_error **error) {
    bridge_sink sink;
    TRY(enter(error));
    TRY(read_responder(&sink, responder, error));
    return goRegister(node, alknet_text(name), alknet_text(spec), &sink, error);
}

alknet_status alknet_respond_value(alknet_handle request, alknet_value output,
                                   alknet_error **error) {
    TRY(enter(error));
    return goRespond(request, tidy_value(output), error);
}

alknet_status alknet_respond(alknet_handle request, alknet_bytes output, alknet_error **error) {
    return alknet_respond_value(request, without_parts(output), error);
}

alknet_status alknet_emit_value(alknet_handle request, alknet_value item, bool wait,
                                alknet_error **error) {
    TRY(enter(error));
    return goEmit(request, tidy_value(item), wait, error);
}

alknet_status alknet_emit(alknet_handle request, alknet_bytes item, alknet_error **error) {
    return alknet_emit_value(request, without_parts(item), true, error);
}

alknet_status alknet_try_emit(alknet_handle request, alknet_bytes item, alknet_error **error) {
    return alknet_emit_value(request, without_parts(item), false, error);
}

alknet_status alknet_complete(alknet_handle request, alknet_error **error) {
    TRY(enter(error));
    return goComplete(request, error);
}

alknet_status alknet_fail(alknet_handle request, const char *code, alknet_bytes message,
                          bool retryable, alknet_bytes details, alknet_error **error) {
    TRY(enter(error));
    return goFail(request, alknet_text(code), tidy(message), retryable, tidy(details), error);
}

alknet_status alknet_fail_from(alknet_handle request, const alknet_error *cause,
                               alknet_error **error) {
    TRY(enter(error));
    alknet_error none = {0}; /* It has no code, so the request ends as for any bad argument. */
    cause = cause ? cause : &none;
    return goFailFrom(request, cause->status, tidy(cause->code), tidy(cause->message),
                      cause->retryable, tidy(cause->details), error);
}

alknet_status alknet_register_interceptor(alknet_handle node, const alknet_responder *responder,
                                          alknet_error **error) {
    bridge_sink sink;
    TRY(enter(error));
    TRY(read_responder(&sink, responder, error));
    return goRegisterInterceptor(node, &sink, error);
}

alknet_status alknet_proceed(alknet_handle request, const alknet_call_options *options,
                             const alknet_receiver *receiver, alknet_handle *call,
                             alknet_error **error) {
    alknet_call_options known;
    bridge_sink sink;
    CLEAR(call);
    TRY(enter(error));
    TRY(read_options(&known, options, error));
    TRY(read_receiver(&sink, receiver, false, error));
    return goProceed(request, &known, &sink, call, error);
}

alknet_status alknet_request_wait(alknet_handle request, uint32_t timeout_ms) {
    TRY(enter(NULL));
    return goRequestWait(request, timeout_ms);
}

alknet_status alknet_register_identity_provider(alknet_handle node,
                                                const alknet_responder *responder,
                                                alknet_error **error) {
    bridge_sink sink;
    TRY(enter(error));
    TRY(read_responder(&sink, responder, error));
    return goRegisterIdentityProvider(node, &sink, error);
}

alknet_status alknet_register_token_provider(alknet_handle node, const alknet_responder *responder,
                                             alknet_error **error) {
    bridge_sink sink;
    TRY(enter(error));
    TRY(read_responder(&sink, responder, error));
    return goRegisterTokenProvider(node, &sink, error);
}

alknet_status alknet_set_token(alknet_handle peer, const char *token, alknet_error **error) {
    TRY(enter(error));
    return goSetToken(peer, alknet_text(token), error);
}

alknet_status alknet_set_request_state(alknet_handle request, const char *key, alknet_bytes value,
                                       alknet_error **error) {
    TRY(enter(error));
    return goSetState(request, alknet_text(key), tidy(value), error);
}

alknet_status alknet_request_state(alknet_handle request, const char *key, alknet_bytes *value,
                                   alknet_error **error) {
    CLEAR(value);
    TRY(enter(error));
    return goState(request, alknet_text(key), value, error);
}

alknet_status alknet_capability(alknet_handle request, const char *name, alknet_bytes *secret,
                                alknet_error **error) {
    CLEAR(secret);
    TRY(enter(error));
    return goCapability(request, alknet_text(name), secret, error);
}

alknet_status alknet_session_open(alknet_handle creator, alknet_handle *session,
                                  alknet_error **error) {
    CLEAR(session);
    TRY(enter(error));
    return goSessionOpen(creator, session, error);
}

alknet_status alknet_use_session(alknet_handle request, alknet_handle session,
                                 alknet_error **error) {
    TRY(enter(error));
    return goUseSession(request, session, error);
}

alknet_status alknet_import(alknet_handle peer, const char *options, alknet_bytes *names,
                            alknet_error **error) {
    CLEAR(names);
    TRY(enter(error));
    return goImport(peer, alknet_text(options), names, error);
}

alknet_status alknet_import_async(alknet_handle peer, const char *options,
                                  const alknet_receiver *receiver, alknet_handle *call,
                                  alknet_error **error) {
    bridge_sink sink;
    CLEAR(call);
    TRY(enter(error));
    TRY(read_receiver(&sink, receiver, false, error));
    return goImportAsync(peer, alknet_text(options), &sink, call, error);
}

alknet_status alknet_import_openapi(alknet_handle node, const char *location, const char *options,
                                    alknet_handle *imported, alknet_error **error) {
    CLEAR(imported);
    TRY(enter_to_set_up(error));
    return goImportOpenAPI(node, alknet_text(location), alknet_text(options), NULL, imported,
                           error);
}

alknet_status alknet_import_openapi_async(alknet_handle node, const char *location,
                                          const char *options, const alknet_receiver *receiver,
                                          alknet_handle *imported, alknet_error **error) {
    bridge_sink sink;
    CLEAR(imported);
    TRY(enter_to_set_up(error));
    TRY(read_receiver(&sink, receiver, false, error));
    return goImportOpenAPI(node, alknet_text(location), alknet_text(options), &sink, imported,
                           error);
}

alknet_status alknet_import_mcp(alknet_handle node, const char *url, const char *options,
                                alknet_handle *imported, alknet_error **error) {
    CLEAR(imported);
    TRY(enter_to_set_up(error));
    return goImportMCP(node, alknet_text(url), alknet_text(options), NULL, imported, error);
}

alknet_status alknet_import_mcp_async(alknet_handle node, const char *url, const char *options,
                                      const alknet_receiver *receiver, alknet_handle *imported,
                                      alknet_error **error) {
    bridge_sink sink;
    CLEAR(imported);
    TRY(enter_to_set_up(error));
    TRY(read_receiver(&sink, receiver, false, error));
    return goImportMCP(node, alknet_text(url), alknet_text(options), &sink, imported, error);
}

alknet_status alknet_queue_open(alknet_handle *queue, int *fd, alknet_error **error) {
    CLEAR(queue);
    if (fd) {
        *fd = -1;
    }
    TRY(enter(error));
    return goQueueOpen(queue, fd, error);
}

alknet_status alknet_queue_drain(alknet_handle queue, uint32_t timeout_ms, alknet_batch *batch) {
    CLEAR(batch);
    TRY(enter(NULL));
    return goQueueDrain(queue, timeout_ms, batch);
}

void alknet_batch_release(alknet_batch *batch) {
    void *owner = batch ? batch->owner : NULL;
    CLEAR(batch);
    if (owner && !bridge_forked) {
        goBatchRelease(owner);
    }
}

void alknet_gather(bool gathering) {
    if (!bridge_forked) {
        goGather(gathering);
    }
}
