/* Input streams, casts, redialing and drain. */
#include "support.h"

static pair p;
static outcome o;

static void hold(void *data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)data, (void)peer, (void)input;
    p.held = request;
    sem_post(&p.holding);
}

static void start(void) {
    alknet_responder holding = {.size = sizeof holding, .on_request = hold};
    pair_open(&p, NULL, NULL);
    MUST(alknet_register(p.server, "t/pub", "{\"op_type\":\"pub\"}", &holding, NULL));
    MUST(alknet_register(p.server, "t/duplex", "{\"op_type\":\"duplex\"}", &holding, NULL));
    pair_connect(&p);
}

static void expect_item(alknet_handle handle, const char *want) {
    alknet_bytes item;
    MUST(alknet_receive(handle, &item, NULL));
    CHECK(!strcmp(item.data, want));
    alknet_bytes_free(&item);
}

static void start_send_finish(void) {
    alknet_handle call;
    alknet_bytes output;
    start();
    MUST(alknet_publish(p.peer, "t/pub", NOTHING, NULL, NULL, &call, NULL));
    MUST(alknet_send(call, alknet_text("1"), NULL));
    MUST(alknet_send(call, alknet_text("2"), NULL));
    MUST(alknet_close_send(call, NULL));
    FAILS(alknet_send(call, alknet_text("3"), &error), INVALID_INPUT, "has been ended");
    alknet_handle request = pair_next_held(&p);
    expect_item(request, "1");
    expect_item(request, "2");
    EXPECT(alknet_receive(request, &output, NULL), END);
    MUST(alknet_respond(request, alknet_text("3"), NULL));

    MUST(alknet_finish(call, &output, NULL));
    CHECK(!strcmp(output.data, "3"));
    alknet_bytes_free(&output);
    EXPECT(alknet_send(call, NOTHING, NULL), INVALID_HANDLE);
    EXPECT(alknet_finish(call, NULL, NULL), INVALID_HANDLE);
    pair_close(&p);
}

static void a_bad_item_ends_the_call(void) {
    alknet_handle call;
    start();
    MUST(alknet_publish(p.peer, "t/pub", NOTHING, NULL, NULL, &call, NULL));
    alknet_handle request = pair_next_held(&p);
    FAILS(alknet_send(call, alknet_text("1}"), &error), INVALID_INPUT, "not JSON");
    EXPECT(alknet_receive(request, NULL, NULL), ABORTED);
    FAILS(alknet_finish(call, NULL, &error), INVALID_INPUT, "not JSON");
    MUST(alknet_duplex(p.peer, "t/duplex", NOTHING, NULL, NULL, &call, NULL));
    pair_close(&p); /* That ends the handles that are left. */
}

static void on_writable(void *data, alknet_handle call) {
    (void)data, (void)call;
    sem_post(&p.writable);
}

static void a_slow_handler_slows_its_caller(void) {
    alknet_handle call;
    start();
    outcome_init(&o);
    o.receiver.on_writable = on_writable;
    MUST(alknet_duplex(p.peer, "t/duplex", NOTHING, NULL, &o.receiver, &call, NULL));
    int sent = 0;
    while (alknet_try_send(call, alknet_text("7"), NULL) == ALKNET_OK) {
        CHECK(++sent < 1000);
    }
    alknet_handle request = pair_next_held(&p);
    while (sent-- > 0) {
        expect_item(request, "7");
    }
    AWAIT(&p.writable);
    MUST(alknet_try_send(call, alknet_text("8"), NULL));
    MUST(alknet_close_send(call, NULL));
    expect_item(request, "8");
    MUST(alknet_emit(request, alknet_text("0"), NULL));
    MUST(alknet_complete(request, NULL));
    MUST(outcome_wait(&o));
    CHECK(o.items == 1);
    pair_close(&p);
}

static void a_cast_outlives_its_connection(void) {
    start();
    MUST(alknet_cast(p.peer, "t/hold", NOTHING, NULL, NULL, NULL, NULL));
    MUST(alknet_close(p.peer));
    MUST(alknet_respond(pair_next_held(&p), NOTHING, NULL));
    pair_close(&p);
}

static void closing_a_peer_keeps_the_items_in_a_queue(void) {
    alknet_receiver receiver = {.size = sizeof receiver};
    alknet_batch batch;
    start();
    MUST(alknet_queue_open(&receiver.queue, NULL, NULL));
    MUST(alknet_subscribe(p.peer, "t/count", alknet_text("5"), NULL, &receiver, NULL, NULL));
    while (!info_has(p.client, "\"calls\":{\"in_flight\":0")) {
        expect_output(p.peer, "t/echo", "1", "1");
    }
    MUST(alknet_close(p.peer));
    MUST(alknet_queue_drain(receiver.queue, 0, &batch));
    int events = 0;
    for (const alknet_event *e = batch.first; e; e = e->next) {
        CHECK(!e->error && e->kind == (++events <= 5 ? ALKNET_EVENT_ITEM : ALKNET_EVENT_DONE));
    }
    CHECK(events == 6);
    alknet_batch_release(&batch);
    MUST(alknet_close(receiver.queue));
    pair_close(&p);
}

/* Counts the items that the queue has in one batch. */
static long drain_items(alknet_handle queue, uint32_t wait_ms) {
    alknet_batch batch;
    long items = 0;
    MUST(alknet_queue_drain(queue, wait_ms, &batch));
    for (const alknet_event *e = batch.first; e; e = e->next) {
        items += e->kind == ALKNET_EVENT_ITEM;
    }
    alknet_batch_release(&batch);
    return items;
}

static void reading_ahead_is_bounded(void) {
    enum { LEAST = 3500, MOST = 4096 }; /* 256 KiB, at 64 bytes more than each number has. */
    alknet_receiver receiver = {.size = sizeof receiver};
    alknet_handle call;
    start();
    MUST(alknet_queue_open(&receiver.queue, NULL, NULL));
    MUST(alknet_subscribe(p.peer, "t/count", alknet_text("99999"), NULL, &receiver, &call, NULL));
    for (int round = 0; round < 2; round++) {
        MUST(alknet_read_ahead(call));
        long items = 0;
        for (long more = 1; more > 0; items += more) {
            more = drain_items(receiver.queue, items < LEAST ? PATIENCE_MS : 100);
        }
        CHECK(items >= LEAST && items <= MOST);
    }
    MUST(alknet_close(receiver.queue));
    pair_close(&p);
}

static void a_peer_is_redialed_and_a_drain_has_a_deadline(void) {
    alknet_bytes url;
    pair_open(&p, NULL, NULL);
    MUST(alknet_listen(p.server, "tls://127.0.0.1:0", NULL, &p.listener, &url, NULL));
    MUST(alknet_connect(p.client, url.data, NULL, &p.peer, NULL));
    MUST(alknet_call_async(p.peer, "t/hold", NOTHING, NULL, outcome_init(&o), NULL, NULL));
    alknet_handle request = pair_next_held(&p);
    MUST(alknet_close(p.listener));
    EXPECT(outcome_wait(&o), INTERNAL);
    alknet_close(request);
    CHECK(info_has(p.peer, "\"state\":\"reconnecting\""));

    MUST(alknet_call_async(p.peer, "t/hold", NOTHING, NULL, outcome_init(&o), NULL, NULL));
    MUST(alknet_listen(p.server, url.data, NULL, &p.listener, NULL, NULL));
    alknet_bytes_free(&url);
    pair_next_held(&p);
    EXPECT(alknet_drain(p.server, 20, NULL), TIMEOUT);
    EXPECT(outcome_wait(&o), INTERNAL);
    pair_close(&p);
}

int main(void) {
    RUN(start_send_finish);
    RUN(a_bad_item_ends_the_call);
    RUN(a_slow_handler_slows_its_caller);
    RUN(a_cast_outlives_its_connection);
    RUN(closing_a_peer_keeps_the_items_in_a_queue);
    RUN(reading_ahead_is_bounded);
    RUN(a_peer_is_redialed_and_a_drain_has_a_deadline);
    return 0;
}
