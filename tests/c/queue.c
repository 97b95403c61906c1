/* Events through a queue instead of callbacks. */
#include "support.h"

#include <poll.h>

static pair p;
static alknet_handle queue;
static int fd;

static bool readable(int timeout_ms) {
    return poll(&(struct pollfd){fd, POLLIN, 0}, 1, timeout_ms) == 1;
}

static void one_loop_calls_and_serves(void) {
    enum { CALLS = 3000, ITEMS = 5000 };
    MUST(alknet_queue_open(&queue, &fd, NULL));
    pair_open(&p, NULL, NULL);
    alknet_responder responder = {.size = sizeof responder, .queue = queue};
    MUST(alknet_register(p.server, "t/queued", NULL, &responder, NULL));
    pair_connect(&p);
    CHECK(!readable(0));

    alknet_receiver receiver = {.size = sizeof receiver, .queue = queue};
    MUST(alknet_subscribe(p.peer, "t/count", alknet_text("5000"), NULL, &receiver, NULL, NULL));
    for (intptr_t i = 1; i <= CALLS; i++) {
        char input[16];
        snprintf(input, sizeof input, "%d", (int)i);
        receiver.user_data = (void *)i;
        MUST(
            alknet_call_async(p.peer, "t/queued", alknet_text(input), NULL, &receiver, NULL, NULL));
    }
    long items = 0;
    for (long done = 0; done <= CALLS;) {
        alknet_batch batch;
        CHECK(readable(PATIENCE_MS));
        MUST(alknet_queue_drain(queue, 0, &batch));
        for (const alknet_event *e = batch.first; e; e = e->next) {
            if (e->kind == ALKNET_EVENT_REQUEST) {
                MUST(alknet_respond(e->handle, e->data, NULL));
            } else if (e->kind == ALKNET_EVENT_ITEM) {
                CHECK(atol(e->data.data) == items++);
            } else {
                CHECK(e->kind == ALKNET_EVENT_DONE && !e->error &&
                      atol(e->data.data) == (intptr_t)e->user_data);
                done++;
            }
        }
        alknet_batch_release(&batch);
        alknet_batch_release(&batch);
    }
    CHECK(items == ITEMS);
    pair_close(&p);
    MUST(alknet_close(queue));
}

static void events_outlive_their_node_and_end_with_close(void) {
    MUST(alknet_queue_open(&queue, &fd, NULL));
    alknet_observer observer = {.size = sizeof observer, .queue = queue};
    pair_open(&p, NULL, &observer);
    pair_connect(&p);
    expect_output(p.peer, "t/echo", "1", "1");
    pair_close(&p);

    alknet_batch batch, empty;
    MUST(alknet_queue_drain(queue, PATIENCE_MS, &batch));
    CHECK(!readable(0));
    MUST(alknet_queue_drain(queue, 1, &empty));
    CHECK(!empty.first);
    MUST(alknet_close(queue));
    const alknet_event *e = batch.first;
    CHECK(e->kind == ALKNET_EVENT_CONNECT && strstr(e->data.data, "127.0.0.1"));
    CHECK(e->next->kind == ALKNET_EVENT_DISCONNECT && e->next->error->status == ALKNET_INTERNAL);
    CHECK(e->next->next->kind == ALKNET_EVENT_CLOSE && !e->next->next->next);
    alknet_batch_release(&batch);
}

static void *drain_until_closed(void *unused) {
    alknet_batch batch;
    while (alknet_queue_drain(queue, UINT32_MAX, &batch) == ALKNET_OK) {
        alknet_batch_release(&batch);
    }
    return unused;
}

static void closing_a_queue_aborts_its_calls_and_wakes_its_drains(void) {
    pthread_t threads[3];
    MUST(alknet_queue_open(&queue, NULL, NULL));
    for (int i = 0; i < 3; i++) {
        CHECK(!pthread_create(&threads[i], NULL, drain_until_closed, NULL));
    }
    pair_start(&p);
    alknet_receiver receiver = {.size = sizeof receiver, .queue = queue};
    alknet_handle call;
    MUST(alknet_subscribe(p.peer, "t/count", alknet_text("-1"), NULL, &receiver, NULL, NULL));
    MUST(alknet_call_async(p.peer, "t/hold", NOTHING, NULL, &receiver, &call, NULL));
    pair_next_held(&p);
    MUST(alknet_close(queue));
    EXPECT(alknet_abort(call), INVALID_HANDLE);
    AWAIT(&p.aborted);
    for (int i = 0; i < 3; i++) {
        pthread_join(threads[i], NULL);
    }
    pair_close(&p);
}

int main(void) {
    RUN(one_loop_calls_and_serves);
    RUN(events_outlive_their_node_and_end_with_close);
    RUN(closing_a_queue_aborts_its_calls_and_wakes_its_drains);
    return 0;
}
