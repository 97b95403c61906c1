/*
 * The benchmark's server and client in C, with callbacks or with a queue. Its
 * arguments and output are those that every contender has: see contender.go.
 */
#define _POSIX_C_SOURCE 200809L

#include "meter.h"

#include <alknet.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

enum { ITEM = 1024, ITEMS_BEFORE_STALL = 20000 };
enum { MESSAGE = PAYLOAD + sizeof "{\"text\":\"\"}" };

typedef struct {
    int64_t start;
    char message[MESSAGE];
} caller;

static char message[MESSAGE];
static char item[ITEM + sizeof "\"\""];
static alknet_handle peer;
static alknet_receiver receiver = {.size = sizeof receiver};
static atomic_long items;
static long subscriptions;

/* Callbacks are still running, so this skips exit handlers. */
static void quit(int status) {
    fflush(stdout);
    _Exit(status);
}

static void check(alknet_status status) {
    if (status != ALKNET_OK) {
        fprintf(stderr, "peer: %s\n", alknet_status_name(status));
        quit(1);
    }
}

static void echo(void *user_data, alknet_handle request, alknet_handle from, alknet_bytes input) {
    (void)user_data, (void)from;
    alknet_respond(request, input, NULL);
}

static void repeat(void *user_data, alknet_handle request, alknet_handle from, alknet_bytes input) {
    (void)user_data, (void)from;
    while (alknet_emit(request, input, NULL) == ALKNET_OK) {
    }
    alknet_close(request);
}

static void flood(void *user_data, alknet_handle request, alknet_handle from, alknet_bytes input) {
    (void)input;
    repeat(user_data, request, from, alknet_text(item));
}

/* The request stays open, with no thread, until end_request. */
static void quiet(void *user_data, alknet_handle request, alknet_handle from, alknet_bytes input) {
    (void)user_data, (void)from, (void)input;
    if (alknet_emit(request, alknet_text(message), NULL) != ALKNET_OK) {
        alknet_close(request);
    }
}

static void end_request(void *user_data, alknet_handle request, const alknet_error *reason) {
    (void)user_data, (void)reason;
    alknet_close(request);
}

static void write_message(char text[MESSAGE], int number) {
    snprintf(text, MESSAGE, "{\"text\":\"%0*d\"}", PAYLOAD, number);
}

static void call(caller *c) {
    alknet_receiver timed = receiver;
    timed.user_data = c;
    c->start = now_ns();
    check(alknet_call_async(peer, "bench/echo", alknet_text(c->message), NULL, &timed, NULL, NULL));
}

static void call_again(void *user_data, alknet_handle handle, alknet_bytes output,
                       const alknet_error *error) {
    (void)handle;
    caller *c = user_data;
    check(error ? error->status : strcmp(output.data, c->message) ? ALKNET_INTERNAL : ALKNET_OK);
    if (record_call(c->start)) {
        call(c);
    }
}

static void ended_early(void *user_data, alknet_handle handle, alknet_bytes output,
                        const alknet_error *error) {
    (void)user_data, (void)handle, (void)output;
    check(error ? error->status : ALKNET_INTERNAL);
}

static bool stall_in_time(void *user_data, alknet_handle handle, alknet_bytes data) {
    (void)user_data, (void)handle, (void)data;
    if (++items == ITEMS_BEFORE_STALL) {
        say("stalled");
        await_end_of_input();
        quit(0);
    }
    return true;
}

static bool count_open(void *user_data, alknet_handle handle, alknet_bytes data) {
    (void)user_data, (void)handle;
    check(strcmp(data.data, message) ? ALKNET_INTERNAL : ALKNET_OK);
    if (++items == subscriptions) {
        say("open");
    }
    return true;
}

/* A responder's user_data is the responder itself. */
static void *event_loop(void *unused) {
    for (alknet_batch batch;; alknet_batch_release(&batch)) {
        check(alknet_queue_drain(receiver.queue, UINT32_MAX, &batch));
        for (const alknet_event *e = batch.first; e; e = e->next) {
            const alknet_responder *responder = e->user_data;
            if (e->kind == ALKNET_EVENT_REQUEST) {
                responder->on_request(NULL, e->handle, e->peer, e->data);
            } else if (e->kind == ALKNET_EVENT_ABORT && responder->on_abort) {
                responder->on_abort(NULL, e->handle, e->error);
            } else if (e->kind == ALKNET_EVENT_ITEM) {
                receiver.on_item(e->user_data, e->handle, e->data);
            } else if (e->kind == ALKNET_EVENT_DONE) {
                receiver.on_done(e->user_data, e->handle, e->data, e->error);
            }
        }
    }
    return unused;
}

static void offer(alknet_handle node, const char *name, const char *spec,
                  alknet_responder *responder) {
    responder->size = sizeof *responder;
    responder->user_data = responder;
    check(alknet_register(node, name, spec, responder, NULL));
}

static void serve(alknet_handle node) {
    const char *subscription = "{\"op_type\":\"subscription\"}";
    static alknet_responder echoes = {.on_request = echo}, floods = {.on_request = flood};
    static alknet_responder repeats = {.on_request = repeat};
    static alknet_responder quiets = {.on_request = quiet, .on_abort = end_request};
    /* The endless producers block, so they keep to callbacks. */
    echoes.queue = quiets.queue = receiver.queue;
    offer(node, "bench/echo", NULL, &echoes);
    offer(node, "bench/flood", subscription, &floods);
    offer(node, "bench/items", subscription, &repeats);
    offer(node, "bench/quiet", subscription, &quiets);
    alknet_bytes url;
    check(alknet_listen(node, "quic://127.0.0.1:0", NULL, NULL, &url, NULL));
    say(url.data);
}

static void calls(long in_flight, long ms) {
    caller *callers = calloc((size_t)in_flight, sizeof *callers);
    check(callers ? ALKNET_OK : ALKNET_OVER_CAPACITY);
    receiver.on_done = call_again;
    for (long i = 0; i < in_flight; i++) {
        write_message(callers[i].message, (int)i);
        call(&callers[i]);
    }
    measure_calls(ms);
}

static void subscribe_on_cue(const char *operation, long count) {
    receiver.on_done = ended_early;
    say("connected");
    await_line();
    for (long i = 0; i < count; i++) {
        check(alknet_subscribe(peer, operation, alknet_text(NULL), NULL, &receiver, NULL, NULL));
    }
}

int main(int argc, char **argv) {
    bool serving = argc == 3 && !strcmp(argv[2], "serve");
    bool calling = argc == 6 && !strcmp(argv[2], "calls");
    bool stalling = argc == 4 && !strcmp(argv[2], "stall");
    bool subscribing = argc == 5 && !strcmp(argv[2], "subscriptions");
    if (!serving && !calling && !stalling && !subscribing) {
        fputs("usage: cpeer callbacks|queue serve | calls URL IN_FLIGHT MILLISECONDS | stall URL"
              " | subscriptions URL COUNT\n",
              stderr);
        return 2;
    }
    write_message(message, 0);
    snprintf(item, sizeof item, "\"%0*d\"", ITEM, 0);

    alknet_handle node;
    check(alknet_open(NULL, NULL, &node, NULL));
    if (!strcmp(argv[1], "queue")) {
        pthread_t loop;
        check(alknet_queue_open(&receiver.queue, NULL, NULL));
        check(pthread_create(&loop, NULL, event_loop, NULL) ? ALKNET_OVER_CAPACITY : ALKNET_OK);
    }
    if (serving) {
        serve(node);
    } else {
        check(alknet_connect(node, argv[3], NULL, &peer, NULL));
    }
    if (calling) {
        calls(atol(argv[4]), atol(argv[5]));
    } else if (stalling) {
        receiver.on_item = stall_in_time;
        subscribe_on_cue("bench/flood", 1);
        sleep_ms(60000);
        check(ALKNET_TIMEOUT);
    } else if (subscribing) {
        receiver.on_item = count_open;
        subscriptions = atol(argv[4]);
        subscribe_on_cue("bench/quiet", subscriptions);
    }
    await_end_of_input();
    quit(0);
}
