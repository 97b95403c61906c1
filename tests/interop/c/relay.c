#include "relay.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "json.h"

/* A request, and the call that it waits for. */
typedef struct order {
    alknet_handle request, call;
    bool streams;
    struct order *next;
} order;

static alknet_handle node;
static _Atomic alknet_handle server;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* Guards orders. */
static order *orders;

void pass_on(alknet_handle request, const alknet_error *error) {
    alknet_fail(request, error->code.data, error->message, error->retryable, error->details, NULL);
}

static order **place_of(alknet_handle request) {
    order **place = &orders;
    while (*place && (*place)->request != request) {
        place = &(*place)->next;
    }
    return place;
}

static bool on_item(void *data, alknet_handle call, alknet_bytes item) {
    (void)call;
    return alknet_emit(((order *)data)->request, item, NULL) == ALKNET_OK;
}

static void on_done(void *data, alknet_handle call, alknet_bytes output,
                    const alknet_error *error) {
    (void)call;
    order *o = data;
    pthread_mutex_lock(&lock);
    *place_of(o->request) = o->next;
    pthread_mutex_unlock(&lock);
    if (error) {
        pass_on(o->request, error);
    } else if (o->streams) {
        alknet_complete(o->request, NULL);
    } else {
        alknet_respond(o->request, output, NULL);
    }
    free(o);
}

static void on_abort(void *data, alknet_handle request, const alknet_error *reason) {
    (void)data, (void)reason;
    pthread_mutex_lock(&lock);
    order *o = *place_of(request);
    alknet_abort(o ? o->call : 0);
    pthread_mutex_unlock(&lock);
}

static void forward(void *streams, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)peer;
    char operation[256] = "", token[64];
    json_string(json_member(input, "operation"), operation, sizeof operation);
    alknet_call_options options = {
        .size = sizeof options,
        .timeout_ms = (uint64_t)json_number(input, "timeout_ms"),
        .token = json_string(json_member(input, "token"), token, sizeof token) ? token : NULL};
    order *o = malloc(sizeof *o);
    if (!o) {
        abort();
    }
    alknet_receiver receiver = {
        .size = sizeof receiver, .user_data = o, .on_item = on_item, .on_done = on_done};
    alknet_error *error;
    pthread_mutex_lock(&lock);
    *o = (order){.request = request, .streams = streams, .next = orders};
    orders = o;
    (streams ? alknet_subscribe : alknet_call_async)(server, operation, json_member(input, "input"),
                                                     &options, &receiver, &o->call, &error);
    pthread_mutex_unlock(&lock);
    if (error) {
        on_done(o, 0, alknet_text(NULL), error);
        alknet_error_free(error);
    }
}

static void dial(void *data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)data, (void)peer;
    char url[512] = "";
    json_string(json_member(input, "url"), url, sizeof url);
    alknet_handle dialed;
    alknet_error *error;
    if (alknet_connect(node, url, NULL, &dialed, &error) == ALKNET_OK) {
        server = dialed;
        alknet_respond(request, alknet_text(NULL), NULL);
    } else {
        pass_on(request, error);
        alknet_error_free(error);
    }
}

static void twice(void *data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)data, (void)peer;
    char output[32];
    snprintf(output, sizeof output, "%.17g", 2 * strtod(input.data, NULL));
    alknet_respond(request, alknet_text(output), NULL);
}

alknet_status relay_register(alknet_handle own, alknet_error **error) {
    static struct {
        const char *name, *spec;
        void (*on_request)(void *, alknet_handle, alknet_handle, alknet_bytes);
        bool streams;
    } operations[] = {
        {"client/double", NULL, twice, false},
        {"relay/connect", "{\"input_schema\":{\"type\":\"object\"}}", dial, false},
        {"relay/call", "{\"input_schema\":{\"type\":\"object\"}}", forward, false},
        {"relay/subscribe", "{\"input_schema\":{\"type\":\"object\"},\"op_type\":\"subscription\"}",
         forward, true},
    };
    node = own;
    alknet_status status = ALKNET_OK;
    for (size_t i = 0; !status && i < sizeof operations / sizeof *operations; i++) {
        alknet_responder responder = {.size = sizeof responder,
                                      .user_data = operations[i].streams ? &operations[i] : NULL,
                                      .on_request = operations[i].on_request,
                                      .on_abort = on_abort};
        status = alknet_register(node, operations[i].name, operations[i].spec, &responder, error);
    }
    return status;
}
