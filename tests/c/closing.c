/* Closing with work pending, and from inside a callback. */
#include "support.h"

static pair p;

static void close_with_calls_pending(void) {
    enum { CALLS = 50 };
    for (int which = 0; which < 4; which++) {
        static outcome pending[CALLS], paused;
        alknet_handle subscription;
        pair_start(&p);
        MUST(alknet_subscribe(p.peer, "t/count", alknet_text("-1"), NULL, outcome_init(&paused),
                              &subscription, NULL));
        MUST(alknet_pause(subscription));
        for (int i = 0; i < CALLS; i++) {
            MUST(alknet_call_async(p.peer, "t/hold", NOTHING, NULL, outcome_init(&pending[i]), NULL,
                                   NULL));
            pair_next_held(&p);
        }
        alknet_handle closed[] = {p.peer, p.client, p.listener, p.server};
        MUST(alknet_close(closed[which]));
        for (int i = 0; i < CALLS; i++) {
            /* Closing our own side waits for our callbacks. */
            CHECK(which >= 2 || (pending[i].over && paused.over));
            EXPECT(outcome_wait(&pending[i]), INTERNAL);
            AWAIT(&p.aborted);
        }
        if (which >= 2) {
            alknet_call_options brief = {.size = sizeof brief, .timeout_ms = 100};
            EXPECT(alknet_call(p.peer, "t/echo", NOTHING, &brief, NULL, NULL), UNAVAILABLE);
        }
        pair_close(&p);
        CHECK(outcome_wait(&paused) != ALKNET_OK);
    }
}

static void *call_until_closed(void *unused) {
    FAILS(alknet_call(p.peer, "t/hold", NOTHING, NULL, NULL, &error), INTERNAL,
          "connection closed");
    return unused;
}

static void close_ends_a_blocking_call(void) {
    pthread_t thread;
    pair_start(&p);
    CHECK(!pthread_create(&thread, NULL, call_until_closed, NULL));
    pair_next_held(&p);
    pair_close(&p);
    pthread_join(thread, NULL);
}

static sem_t released;

static void quit(void *user_data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)peer;
    MUST(alknet_respond(request, input, NULL));
    EXPECT(alknet_close(p.server), CLOSING);
    *(bool *)user_data = true; /* AddressSanitizer reports this if on_close has run. */
}

static void release(void *user_data) {
    CHECK(*(bool *)user_data);
    free(user_data);
    sem_post(&released);
}

static void close_from_a_callback(void) {
    sem_init(&released, 0, 0);
    pair_open(&p, NULL, NULL);
    alknet_responder r = {.size = sizeof r,
                          .user_data = calloc(1, sizeof(bool)),
                          .on_request = quit,
                          .on_close = release};
    MUST(alknet_register(p.server, "t/quit", NULL, &r, NULL));
    pair_connect(&p);
    expect_output(p.peer, "t/quit", "\"bye\"", "\"bye\"");
    AWAIT(&released);
    pair_close(&p);
}

int main(void) {
    RUN(close_with_calls_pending);
    RUN(close_ends_a_blocking_call);
    RUN(close_from_a_callback);
    return 0;
}
