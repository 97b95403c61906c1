/* Listening, importing, draining and closing without blocking. */
#include "support.h"

#define ANY_PORT "quic://127.0.0.1:0"

static pair p;
static outcome o;
static sem_t asked;

static void listening(void) {
    alknet_handle second;
    alknet_bytes info;
    pair_open(&p, NULL, NULL);
    MUST(alknet_listen_async(p.server, ANY_PORT, NULL, outcome_init(&o), &p.listener, NULL));
    MUST(outcome_wait(&o));
    MUST(alknet_info(p.listener, &info, NULL));
    CHECK(strstr(o.output, "quic://") && !strncmp(info.data, o.output, strlen(o.output)));
    alknet_bytes_free(&info);
    expect_output(pair_dial(&p), "t/echo", "1", "1");

    MUST(alknet_listen_async(p.server, "nonsense", NULL, outcome_init(&o), &second, NULL));
    EXPECT(outcome_wait(&o), INVALID_INPUT);
    EXPECT(alknet_close(second), INVALID_HANDLE);
    FAILS(alknet_listen_async(p.server, ANY_PORT, "{\"x\":1}", outcome_init(&o), NULL, &error),
          INVALID_INPUT, "\"x\"");
    FAILS(alknet_listen_async(p.server, ANY_PORT, NULL, NULL, NULL, &error), INVALID_ARGUMENT,
          "receiver");

    MUST(alknet_listen_async(p.server, ANY_PORT, NULL, outcome_init(&o), &second, NULL));
    MUST(alknet_close(second));
    alknet_status status = outcome_wait(&o); /* It may have been bound by then. */
    CHECK(status == ALKNET_OK || status == ALKNET_UNAVAILABLE);
    EXPECT(alknet_close(second), INVALID_HANDLE);

    MUST(alknet_listen_async(p.server, ANY_PORT, NULL, outcome_init(&o), NULL, NULL));
    pair_close(&p);
    CHECK(o.over);
}

static void importing(void) {
    pair_start(&p);
    MUST(alknet_import_async(p.peer, "{\"prefix\":\"far\",\"only\":[\"t/echo\"]}", outcome_init(&o),
                             NULL, NULL));
    MUST(outcome_wait(&o));
    CHECK(!strcmp(o.output, "[\"far/t/echo\"]"));
    EXPECT(alknet_import_async(p.listener, NULL, outcome_init(&o), NULL, NULL), INVALID_HANDLE);
    pair_close(&p);
}

static void leave_unanswered(void *user_data, alknet_handle request, alknet_handle peer,
                             alknet_bytes input) {
    (void)user_data, (void)request, (void)peer, (void)input;
    sem_post(&asked);
}

static void end_aborted(void *user_data, alknet_handle request, const alknet_error *reason) {
    (void)user_data, (void)reason;
    alknet_close(request);
    sem_post(&p.aborted);
}

static void giving_up_an_import(void) {
    alknet_handle call, queue;
    alknet_responder silent = {
        .size = sizeof silent, .on_request = leave_unanswered, .on_abort = end_aborted};
    sem_init(&asked, 0, 0);
    pair_open(&p, NULL, NULL);
    MUST(alknet_register_interceptor(p.server, &silent, NULL));
    pair_connect(&p);

    MUST(alknet_import_async(p.peer, NULL, outcome_init(&o), &call, NULL));
    AWAIT(&asked);
    MUST(alknet_abort(call));
    EXPECT(outcome_wait(&o), ABORTED);
    AWAIT(&p.aborted);
    EXPECT(alknet_abort(call), INVALID_HANDLE);

    MUST(alknet_queue_open(&queue, NULL, NULL));
    alknet_receiver queued = {.size = sizeof queued, .queue = queue};
    MUST(alknet_import_async(p.peer, NULL, &queued, NULL, NULL));
    AWAIT(&asked);
    MUST(alknet_close(queue));
    AWAIT(&p.aborted);

    MUST(alknet_import_async(p.peer, NULL, outcome_init(&o), NULL, NULL));
    AWAIT(&asked);
    MUST(alknet_close(p.peer));
    CHECK(o.over && o.status != ALKNET_OK);
    pair_close(&p);
}

/* Starts to drain the server, and returns the request that holds that up. */
static alknet_handle start_drain(uint32_t timeout_ms, outcome *held, alknet_handle *call) {
    pair_start(&p);
    MUST(alknet_call_async(p.peer, "t/hold", NOTHING, NULL, outcome_init(held), NULL, NULL));
    alknet_handle request = pair_next_held(&p);
    MUST(alknet_drain_async(p.server, timeout_ms, outcome_init(&o), call, NULL));
    return request;
}

static void draining(void) {
    static outcome held;
    alknet_handle call, request = start_drain(PATIENCE_MS, &held, NULL);
    CHECK(!o.over);
    MUST(alknet_respond(request, NOTHING, NULL));
    MUST(outcome_wait(&o));
    MUST(outcome_wait(&held));
    pair_close(&p);

    start_drain(1, &held, NULL);
    EXPECT(outcome_wait(&o), TIMEOUT);
    pair_close(&p);

    start_drain(2 * PATIENCE_MS, &held, &call);
    MUST(alknet_abort(call));
    EXPECT(outcome_wait(&o), ABORTED);
    CHECK(outcome_wait(&held) != ALKNET_OK);
    pair_close(&p);
}

static void closing(void) {
    alknet_handle queue, call;
    pair_start(&p);
    MUST(alknet_close_async(p.listener, outcome_init(&o), NULL, NULL));
    MUST(outcome_wait(&o));
    EXPECT(alknet_close(p.listener), INVALID_HANDLE);

    MUST(alknet_queue_open(&queue, NULL, NULL));
    alknet_receiver queued = {.size = sizeof queued, .queue = queue};
    FAILS(alknet_close_async(queue, &queued, NULL, &error), INVALID_HANDLE, "peer or listener");
    alknet_handle closed[] = {p.peer, p.client, p.server};
    for (size_t i = 0; i < sizeof closed / sizeof *closed; i++) {
        alknet_batch batch;
        MUST(alknet_close_async(closed[i], &queued, &call, NULL));
        MUST(alknet_queue_drain(queue, PATIENCE_MS, &batch));
        const alknet_event *e = batch.first;
        CHECK(e && e->kind == ALKNET_EVENT_DONE && e->handle == call && !e->error && !e->next);
        alknet_batch_release(&batch);
        EXPECT(alknet_close_async(closed[i], &queued, NULL, NULL), INVALID_HANDLE);
    }
    MUST(alknet_close(queue));
}

int main(void) {
    RUN(listening);
    RUN(importing);
    RUN(giving_up_an_import);
    RUN(draining);
    RUN(closing);
    return 0;
}
