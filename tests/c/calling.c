/* The caller's side, with callbacks. */
#include "support.h"

static pair p;
static outcome o;

static void calls(void) {
    pair_start(&p);
    expect_output(p.peer, "t/echo", "[9223372036854775808,\"é\"]", "[9223372036854775808,\"é\"]");
    expect_output(p.server, "t/echo", NULL, "null");
    FAILS(alknet_call(p.peer, "t/absent", NOTHING, NULL, NULL, &error), NOT_FOUND, "t/absent");
    FAILS(alknet_call(p.peer, "t/echo", alknet_text("1}"), NULL, NULL, &error), INVALID_INPUT,
          "not JSON");
    MUST(alknet_call_async(p.peer, "t/echo", alknet_text("5"), NULL, outcome_init(&o), NULL, NULL));
    MUST(outcome_wait(&o));
    CHECK(!strcmp(o.output, "5"));
    expect_output(p.peer, "t/count", "-1", "0");
    AWAIT(&p.counted);

    alknet_call_options hurried = {.size = sizeof hurried, .timeout_ms = 20};
    EXPECT(alknet_call(p.peer, "t/hold", NOTHING, &hurried, NULL, NULL), TIMEOUT);
    pair_close(&p);
}

static void subscriptions(void) {
    pair_start(&p);
    MUST(
        alknet_subscribe(p.peer, "t/count", alknet_text("-1"), NULL, outcome_init(&o), NULL, NULL));
    MUST(alknet_close(p.peer));
    CHECK(o.over && o.status != ALKNET_OK);
    pair_close(&p);

    pair_start(&p);
    outcome_init(&o);
    o.stop_after = 3;
    MUST(alknet_subscribe(p.peer, "t/count", alknet_text("-1"), NULL, &o.receiver, NULL, NULL));
    EXPECT(outcome_wait(&o), ABORTED);
    CHECK(o.items == 3);
    AWAIT(&p.counted);

    MUST(alknet_subscribe(p.peer, "t/count", alknet_text("20000"), NULL, outcome_init(&o), NULL,
                          NULL));
    MUST(outcome_wait(&o));
    CHECK(o.items == 20000);
    MUST(alknet_subscribe(p.peer, "t/echo", alknet_text("0"), NULL, outcome_init(&o), NULL, NULL));
    MUST(outcome_wait(&o));
    CHECK(o.items == 1);
    pair_close(&p);
}

static void paused_reader_stalls_the_producer(void) {
    alknet_handle call;
    pair_start(&p);
    MUST(alknet_subscribe(p.peer, "t/hold-stream", NOTHING, NULL, outcome_init(&o), &call, NULL));
    MUST(alknet_pause(call));
    alknet_handle request = pair_next_held(&p);
    long sent = -1;
    char item[24];
    do {
        CHECK(++sent < 1000);
        snprintf(item, sizeof item, "%ld", sent);
    } while (alknet_try_emit(request, alknet_text(item), NULL) == ALKNET_OK);
    expect_output(p.peer, "t/echo", "1", "1");
    EXPECT(alknet_try_emit(request, alknet_text(item), NULL), WOULD_BLOCK);
    CHECK(o.items == 0);

    MUST(alknet_resume(call));
    AWAIT(&p.writable);
    MUST(alknet_try_emit(request, alknet_text(item), NULL));
    MUST(alknet_complete(request, NULL));
    MUST(outcome_wait(&o));
    CHECK(o.items == sent + 1);
    pair_close(&p);
}

static void call_from_on_done(void *user_data, alknet_handle call, alknet_bytes output,
                              const alknet_error *error) {
    CHECK(user_data == (void *)1 && !error);
    EXPECT(alknet_abort(call), INVALID_HANDLE);
    expect_output(p.peer, "t/echo", output.data, "7");
    MUST(alknet_subscribe(p.peer, "t/count", output, NULL, &o.receiver, NULL, NULL));
}

static void calls_from_inside_a_callback(void) {
    pair_start(&p);
    outcome_init(&o);
    alknet_receiver r = {.size = sizeof r, .user_data = (void *)1, .on_done = call_from_on_done};
    MUST(alknet_call_async(p.peer, "t/echo", alknet_text("7"), NULL, &r, NULL, NULL));
    MUST(outcome_wait(&o));
    CHECK(o.items == 7);
    pair_close(&p);
}

static void *call_often(void *number) {
    for (int i = 0; i < 200; i++) {
        char text[32];
        snprintf(text, sizeof text, "[%d,%d]", (int)(intptr_t)number, i);
        expect_output(i % 4 ? p.peer : p.server, "t/echo", text, text);
    }
    return NULL;
}

static void many_threads(void) {
    pthread_t threads[32];
    pair_start(&p);
    for (intptr_t i = 0; i < 32; i++) {
        CHECK(!pthread_create(&threads[i], NULL, call_often, (void *)i));
    }
    for (int i = 0; i < 32; i++) {
        pthread_join(threads[i], NULL);
    }
    pair_close(&p);
}

static void a_batch_waits_for_its_own_calls(void) {
    pair q;
    outcome first, second;
    alknet_call_options options = {.size = sizeof options};
    pair_open(&q, "{\"max_in_flight\":1}", NULL);
    pair_connect(&q);
    MUST(alknet_call_async(q.server, "t/hold", NOTHING, &options, outcome_init(&first), NULL, NULL));
    const alknet_receiver *next = outcome_init(&second);
    EXPECT(alknet_call_async(q.server, "t/echo", NOTHING, &options, next, NULL, NULL),
           OVER_CAPACITY);
    options.batch_pending = 1;
    EXPECT(alknet_call_async(q.server, "t/echo", NOTHING, &options, next, NULL, NULL), WOULD_BLOCK);
    MUST(alknet_respond(pair_next_held(&q), NOTHING, NULL));
    MUST(outcome_wait(&first));
    options.batch_pending = 1024;
    EXPECT(alknet_call_async(q.server, "t/echo", NOTHING, &options, next, NULL, NULL), WOULD_BLOCK);

    /* The options of a program that was built before they had the field end before it. */
    options.size = offsetof(alknet_call_options, batch_pending);
    MUST(alknet_call_async(q.server, "t/echo", NOTHING, &options, next, NULL, NULL));
    MUST(outcome_wait(&second));
    pair_close(&q);
}

int main(void) {
    RUN(a_batch_waits_for_its_own_calls);
    RUN(many_threads);
    RUN(calls);
    RUN(subscriptions);
    RUN(paused_reader_stalls_the_producer);
    RUN(calls_from_inside_a_callback);
    return 0;
}
