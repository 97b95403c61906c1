/* on_done comes exactly once while results, aborts, timeouts and a close race for each call. */
#include "support.h"

enum { ROUNDS = 40, THREADS = 4, CALLS = 100 };

static pair p;
static alknet_handle closed;

typedef struct caller {
    pthread_t thread;
    unsigned seed;
    int close_at;
    outcome outcomes[CALLS];
    bool started[CALLS];
    long expected_items[CALLS];
    alknet_handle calls[CALLS];
} caller;

static void *start_and_abort(void *argument) {
    caller *c = argument;
    for (int i = 0; i < CALLS; i++) {
        int dice = rand_r(&c->seed);
        alknet_call_options options = {.size = sizeof options,
                                       .timeout_ms = (uint64_t)(dice / 16 % 3)};
        const alknet_receiver *receiver = outcome_init(&c->outcomes[i]);
        alknet_status status;
        if (dice % 4 == 0) {
            c->expected_items[i] = 50;
            status = alknet_subscribe(p.peer, "t/count", alknet_text("50"), &options, receiver,
                                      &c->calls[i], NULL);
        } else {
            status = alknet_call_async(p.peer, dice % 4 == 1 ? "t/hold" : "t/echo", NOTHING,
                                       &options, receiver, &c->calls[i], NULL);
        }
        c->started[i] = status == ALKNET_OK;
        if (dice / 4 % 4 == 0) {
            alknet_abort(c->calls[rand_r(&c->seed) % (i + 1)]);
        } else if (dice / 4 % 4 == 1) {
            alknet_respond(p.held, NOTHING, NULL);
            /* Once the server has gone, it waits for that to come back. */
            alknet_call_options brief = {.size = sizeof brief, .timeout_ms = 5};
            alknet_call(p.peer, "t/echo", NOTHING, &brief, NULL, NULL);
        }
        if (i == c->close_at) {
            alknet_close(closed);
        }
    }
    return NULL;
}

static void every_call_ends_exactly_once(void) {
    long succeeded = 0, failed = 0;
    for (unsigned round = 0; round < ROUNDS; round++) {
        pair_start(&p);
        closed = (alknet_handle[]){p.peer, p.client, p.listener, p.server}[round % 4];
        /* Freed right after the close, so that a later callback is a use after free. */
        caller *callers = calloc(THREADS, sizeof *callers);
        for (unsigned t = 0; t < THREADS; t++) {
            callers[t].seed = round * THREADS + t;
            callers[t].close_at = rand_r(&callers[t].seed) % (2 * CALLS);
            CHECK(!pthread_create(&callers[t].thread, NULL, start_and_abort, &callers[t]));
        }
        for (int t = 0; t < THREADS; t++) {
            pthread_join(callers[t].thread, NULL);
        }
        pair_close(&p);
        for (caller *c = callers; c < callers + THREADS; c++) {
            for (int i = 0; i < CALLS; i++) {
                outcome *o = &c->outcomes[i];
                CHECK(o->over == c->started[i]);
                CHECK(!o->over || o->status != ALKNET_OK || o->items == c->expected_items[i]);
                succeeded += o->over && o->status == ALKNET_OK;
                failed += o->status != ALKNET_OK;
            }
        }
        free(callers);
        CHECK(alknet_handle_count() == 0);
    }
    CHECK(succeeded > 0 && failed > 0);
}

int main(void) {
    RUN(every_call_ends_exactly_once);
    return 0;
}
