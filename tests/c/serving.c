/* The responder's side, with callbacks. */
#include "support.h"

#include <unistd.h>

static pair p;
static outcome o;
static alknet_handle call;

static alknet_handle held_call(const alknet_call_options *options) {
    MUST(alknet_call_async(p.peer, "t/hold", NOTHING, options, outcome_init(&o), &call, NULL));
    return pair_next_held(&p);
}

static void ways_to_end_a_request(void) {
    pair_open(&p, "{\"max_frame_bytes\":4096}", NULL);
    pair_connect(&p);
    alknet_call_options options = {
        .size = sizeof options, .meta = alknet_text("{\"a\":1}"), .token = "secret"};
    alknet_handle request = held_call(&options);
    CHECK(info_has(request, "\"meta\":{\"a\":1}") &&
          info_has(request, "\"fingerprint\":\"SHA256:") && !info_has(request, "secret"));
    expect_output(p.caller, "t/echo", "\"back\"", "\"back\"");
    MUST(alknet_fail(request, "BUSY", alknet_text("later"), true, alknet_text("[5]"), NULL));
    EXPECT(outcome_wait(&o), INTERNAL);
    CHECK(o.remote && o.retryable && !strcmp(o.code, "BUSY") && !strcmp(o.details, "[5]"));

    MUST(alknet_close(held_call(NULL)));
    EXPECT(outcome_wait(&o), INTERNAL);
    MUST(alknet_abort(held_call(NULL)));
    EXPECT(outcome_wait(&o), ABORTED);
    CHECK(o.remote);
    FAILS(alknet_respond(held_call(NULL), alknet_text("{"), &error), INVALID_INPUT, "not JSON");
    EXPECT(outcome_wait(&o), INTERNAL);
    FAILS(alknet_complete(held_call(NULL), &error), INVALID_INPUT, "only a subscription");
    EXPECT(outcome_wait(&o), INTERNAL);
    FAILS(alknet_fail(held_call(NULL), NULL, NOTHING, false, NOTHING, &error), INVALID_ARGUMENT,
          "code");
    EXPECT(outcome_wait(&o), INTERNAL);
    char digits[5000];
    memset(digits, '1', sizeof digits);
    EXPECT(alknet_respond(held_call(NULL), (alknet_bytes){digits, sizeof digits}, NULL), TOO_LARGE);
    EXPECT(outcome_wait(&o), TOO_LARGE);
    pair_close(&p);
}

static void learning_of_an_abort(void) {
    pair_start(&p);
    alknet_handle request = held_call(NULL);
    MUST(alknet_request_wait(request, 1));
    MUST(alknet_abort(call));
    EXPECT(outcome_wait(&o), ABORTED);
    EXPECT(alknet_request_wait(request, PATIENCE_MS), ABORTED);
    AWAIT(&p.aborted);
    EXPECT(alknet_respond(request, NOTHING, NULL), ABORTED);
    EXPECT(alknet_respond(request, NOTHING, NULL), INVALID_HANDLE);
    pair_close(&p);
}

static void bad_item_never_looks_complete(void) {
    pair_start(&p);
    MUST(alknet_subscribe(p.peer, "t/hold-stream", NOTHING, NULL, outcome_init(&o), NULL, NULL));
    alknet_handle request = pair_next_held(&p);
    EXPECT(alknet_emit(request, alknet_text("nope"), NULL), INVALID_INPUT);
    EXPECT(alknet_complete(request, NULL), INTERNAL);
    EXPECT(outcome_wait(&o), INTERNAL);
    pair_close(&p);
}

static void block(void *user_data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)peer, (void)input;
    sem_post(&p.holding);
    AWAIT(user_data);
    MUST(alknet_respond(request, NOTHING, NULL));
}

static long thread_count(void) {
    FILE *status = fopen("/proc/self/status", "r");
    CHECK(status);
    long count = 0;
    for (char line[256]; !count && fgets(line, sizeof line, status);) {
        sscanf(line, "Threads: %ld", &count);
    }
    fclose(status);
    CHECK(count > 0);
    return count;
}

static void block_handlers_over(const char *url) {
    enum { SHARE = 50, FLOOD = 500 };
    static outcome blocked[SHARE];
    sem_t release;
    sem_init(&release, 0, 0);
    pair_open(&p, "{\"max_callback_threads\":100}", NULL);
    alknet_responder r = {.size = sizeof r, .user_data = &release, .on_request = block};
    MUST(alknet_register(p.server, "t/block", NULL, &r, NULL));
    MUST(alknet_listen(p.server, url, NULL, &p.listener, NULL, NULL));
    p.peer = pair_dial(&p);
    for (int i = 0; i < SHARE; i++) {
        MUST(alknet_call_async(p.peer, "t/block", NOTHING, NULL, outcome_init(&blocked[i]), NULL,
                               NULL));
    }
    for (int i = 0; i < SHARE; i++) {
        AWAIT(&p.holding);
    }

    /* Each refusal comes while no handler has returned, so none has waited for one. */
    static outcome refused[FLOOD];
    long threads = thread_count();
    for (int i = 0; i < FLOOD; i++) {
        MUST(alknet_call_async(p.peer, "t/block", NOTHING, NULL, outcome_init(&refused[i]), NULL,
                               NULL));
    }
    for (int i = 0; i < FLOOD; i++) {
        EXPECT(outcome_wait(&refused[i]), OVER_CAPACITY);
        CHECK(refused[i].remote && refused[i].retryable);
    }
    FAILS(alknet_call(p.peer, "t/echo", NOTHING, NULL, NULL, &error), OVER_CAPACITY, "blocked");
    expect_output(pair_dial(&p), "t/echo", "1", "1");
    CHECK(sem_trywait(&p.holding) != 0);
    /* Go keeps its threads, so this is the peak. It may add some for each core, and for the
       client's callbacks, but not one for each request. */
    CHECK(thread_count() - threads <= FLOOD / 5 + 2 * sysconf(_SC_NPROCESSORS_ONLN));

    for (int i = 0; i < SHARE; i++) {
        CHECK(!blocked[i].over);
    }
    for (int i = 0; i < SHARE; i++) {
        sem_post(&release);
    }
    for (int i = 0; i < SHARE; i++) {
        MUST(outcome_wait(&blocked[i]));
    }
    pair_close(&p);
}

static void blocked_handlers_hold_up_no_other(void) {
    char folder[] = "/tmp/alknet-XXXXXX", unix_url[64];
    CHECK(mkdtemp(folder));
    snprintf(unix_url, sizeof unix_url, "unix://%s/s", folder);
    block_handlers_over("quic://127.0.0.1:0");
    block_handlers_over("tls://127.0.0.1:0");
    block_handlers_over(unix_url);
    block_handlers_over("ws://127.0.0.1:0");
    block_handlers_over("wss://127.0.0.1:0");
    CHECK(rmdir(folder) == 0);
}

static atomic_long calls_left = 200000;
static sem_t chain_ended;

static void call_again(void *receiver, alknet_handle handle, alknet_bytes output,
                       const alknet_error *error) {
    (void)handle;
    CHECK(!error);
    if (--calls_left > 0) {
        MUST(alknet_call_async(p.peer, "t/echo", output, NULL, receiver, NULL, NULL));
    } else {
        sem_post(&chain_ended);
    }
}

static void busy_handlers_do_not_count_as_blocked(void) {
    enum { IN_FLIGHT = 9000 };
    sem_init(&chain_ended, 0, 0);
    pair_start(&p);
    alknet_receiver r = {.size = sizeof r, .user_data = &r, .on_done = call_again};
    for (int i = 0; i < IN_FLIGHT; i++) {
        MUST(alknet_call_async(p.peer, "t/echo", NOTHING, NULL, &r, NULL, NULL));
    }
    for (int i = 0; i < IN_FLIGHT; i++) {
        AWAIT(&chain_ended);
    }
    pair_close(&p);
}

int main(void) {
    RUN(ways_to_end_a_request);
    RUN(learning_of_an_abort);
    RUN(bad_item_never_looks_complete);
    RUN(blocked_handlers_hold_up_no_other);
    RUN(busy_handlers_do_not_count_as_blocked);
    return 0;
}
