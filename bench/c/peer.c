/*
 * The benchmark's server and client in C, with callbacks or with a queue. Its
 * arguments and output are those that every contender has: see contender.go.
 */
#define _POSIX_C_SOURCE 200809L

#include <alknet.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { PAYLOAD = 100, ITEM = 1024, ITEMS_BEFORE_STALL = 20000 };

static char message[PAYLOAD + sizeof "{\"text\":\"\"}"];
static char item[ITEM + sizeof "\"\""];
static alknet_handle peer;
static alknet_receiver receiver = {.size = sizeof receiver};
static atomic_long done;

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

static void say(const char *line) {
    puts(line);
    fflush(stdout);
}

static void await_line(void) {
    for (int c = 0; c != '\n' && c != EOF;) {
        c = getchar();
    }
}

static void echo(void *user_data, alknet_handle request, alknet_handle from, alknet_bytes input) {
    (void)user_data, (void)from;
    alknet_respond(request, input, NULL);
}

static void flood(void *user_data, alknet_handle request, alknet_handle from, alknet_bytes input) {
    (void)user_data, (void)from, (void)input;
    while (alknet_emit(request, alknet_text(item), NULL) == ALKNET_OK) {
    }
    alknet_close(request);
}

static void call(void) {
    check(alknet_call_async(peer, "bench/echo", alknet_text(message), NULL, &receiver, NULL, NULL));
}

static void call_again(void *user_data, alknet_handle handle, alknet_bytes output,
                       const alknet_error *error) {
    (void)user_data, (void)handle;
    check(error ? error->status : strcmp(output.data, message) ? ALKNET_INTERNAL : ALKNET_OK);
    done++;
    call();
}

static bool stall_in_time(void *user_data, alknet_handle handle, alknet_bytes data) {
    (void)user_data, (void)handle, (void)data;
    if (++done == ITEMS_BEFORE_STALL) {
        say("stalled");
        await_line();
        quit(0);
    }
    return true;
}

static void *event_loop(void *unused) {
    for (alknet_batch batch;; alknet_batch_release(&batch)) {
        check(alknet_queue_drain(receiver.queue, UINT32_MAX, &batch));
        for (const alknet_event *e = batch.first; e; e = e->next) {
            if (e->kind == ALKNET_EVENT_REQUEST) {
                echo(NULL, e->handle, e->peer, e->data);
            } else if (e->kind == ALKNET_EVENT_DONE) {
                call_again(NULL, e->handle, e->data, e->error);
            }
        }
    }
    return unused;
}

static void serve(alknet_handle node) {
    alknet_responder echoes = {.size = sizeof echoes, .queue = receiver.queue, .on_request = echo};
    alknet_responder floods = {.size = sizeof floods, .on_request = flood};
    check(alknet_register(node, "bench/echo", NULL, &echoes, NULL));
    check(alknet_register(node, "bench/flood", "{\"op_type\":\"subscription\"}", &floods, NULL));
    alknet_bytes url;
    check(alknet_listen(node, "quic://127.0.0.1:0", NULL, NULL, &url, NULL));
    say(url.data);
    await_line();
}

/* Returns the time afterwards, in seconds. */
static double sleep_ms(long ms) {
    struct timespec time = {ms / 1000, ms % 1000 * 1000000};
    while (nanosleep(&time, &time)) {
    }
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void measure_calls(long in_flight, long ms) {
    for (long i = 0; i < in_flight; i++) {
        call();
    }
    double start = sleep_ms(ms / 4);
    long before = done;
    double end = sleep_ms(ms);
    printf("%f\n", (double)(done - before) / (end - start));
}

static void stall(void) {
    say("connected");
    await_line();
    check(alknet_subscribe(peer, "bench/flood", alknet_text(NULL), NULL, &receiver, NULL, NULL));
    sleep_ms(60000);
    check(ALKNET_TIMEOUT);
}

int main(int argc, char **argv) {
    const char *mode = argc > 2 ? argv[2] : "";
    bool serving = !strcmp(mode, "serve"), calling = !strcmp(mode, "calls") && argc == 6;
    if (!serving && !calling && (strcmp(mode, "stall") || argc != 4)) {
        fputs("usage: peer callbacks|queue serve | calls URL IN_FLIGHT MILLISECONDS | stall URL\n",
              stderr);
        return 2;
    }
    snprintf(message, sizeof message, "{\"text\":\"%0*d\"}", PAYLOAD, 0);
    snprintf(item, sizeof item, "\"%0*d\"", ITEM, 0);
    receiver.on_item = stall_in_time;
    receiver.on_done = call_again;

    alknet_handle node;
    check(alknet_open(NULL, NULL, &node, NULL));
    if (!strcmp(argv[1], "queue")) {
        pthread_t loop;
        check(alknet_queue_open(&receiver.queue, NULL, NULL));
        check(pthread_create(&loop, NULL, event_loop, NULL) ? ALKNET_OVER_CAPACITY : ALKNET_OK);
    }
    if (serving) {
        serve(node);
        quit(0);
    }
    check(alknet_connect(node, argv[3], NULL, &peer, NULL));
    if (calling) {
        measure_calls(atol(argv[4]), atol(argv[5]));
    } else {
        stall();
    }
    quit(0);
}
