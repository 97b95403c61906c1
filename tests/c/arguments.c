/* Misuse of handles, pointers and options is an error, and harms nothing. */
#include "support.h"

enum { NODE = 1, PEER = 2, LISTENER = 4, QUEUE = 8, CALL = 16, REQUEST = 32 };

/* Gives h to every function that does not take its kind. */
static void misuse(alknet_handle h, int kind) {
#define UNLESS(kinds, call) ((kind & (kinds)) ? (void)0 : EXPECT(call, INVALID_HANDLE))
    outcome o;
    const alknet_receiver *receiver = outcome_init(&o);
    alknet_responder responder = {.size = sizeof responder, .queue = 1};
    alknet_handle out;
    alknet_bytes bytes;
    alknet_batch batch;
    const char *url = "quic://127.0.0.1:1";
    UNLESS(~CALL, alknet_close(h));
    UNLESS(~(CALL | QUEUE), alknet_info(h, &bytes, NULL));
    UNLESS(NODE, alknet_listen(h, url, NULL, &out, &bytes, NULL));
    UNLESS(NODE, alknet_connect(h, url, NULL, &out, NULL));
    UNLESS(NODE, alknet_connect_async(h, url, NULL, receiver, &out, NULL));
    UNLESS(NODE, alknet_register(h, "a/b", NULL, &responder, NULL));
    UNLESS(NODE | PEER | REQUEST, alknet_call(h, "a/b", NOTHING, NULL, &bytes, NULL));
    UNLESS(NODE | PEER | REQUEST, alknet_call_async(h, "a/b", NOTHING, NULL, receiver, &out, NULL));
    UNLESS(NODE | PEER | REQUEST, alknet_subscribe(h, "a/b", NOTHING, NULL, receiver, &out, NULL));
    UNLESS(CALL | REQUEST, alknet_abort(h));
    UNLESS(CALL | REQUEST, alknet_pause(h));
    UNLESS(CALL | REQUEST, alknet_resume(h));
    UNLESS(REQUEST, alknet_respond(h, NOTHING, NULL));
    UNLESS(REQUEST, alknet_emit(h, NOTHING, NULL));
    UNLESS(REQUEST, alknet_try_emit(h, NOTHING, NULL));
    UNLESS(REQUEST, alknet_complete(h, NULL));
    UNLESS(REQUEST, alknet_fail(h, "X", NOTHING, false, NOTHING, NULL));
    UNLESS(REQUEST, alknet_request_wait(h, 0));
    UNLESS(NODE | PEER | REQUEST, alknet_cast(h, "a/b", NOTHING, NULL, NULL, &out, NULL));
    UNLESS(NODE | PEER | REQUEST, alknet_publish(h, "a/b", NOTHING, NULL, NULL, &out, NULL));
    UNLESS(NODE | PEER | REQUEST, alknet_duplex(h, "a/b", NOTHING, NULL, NULL, &out, NULL));
    UNLESS(CALL, alknet_send(h, NOTHING, NULL));
    UNLESS(CALL, alknet_try_send(h, NOTHING, NULL));
    UNLESS(CALL, alknet_close_send(h, NULL));
    UNLESS(0, alknet_finish(h, &bytes, NULL));
    UNLESS(REQUEST, alknet_receive(h, &bytes, NULL));
    UNLESS(NODE, alknet_update(h, NULL, NULL));
    UNLESS(NODE, alknet_drain(h, 0, NULL));
    UNLESS(NODE, alknet_register_identity_provider(h, &responder, NULL));
    UNLESS(REQUEST, alknet_capability(h, "key", &bytes, NULL));
    UNLESS(NODE | REQUEST, alknet_session_open(h, &out, NULL));
    UNLESS(0, alknet_use_session(h, h, NULL));
    UNLESS(NODE | PEER, alknet_import(h, NULL, &bytes, NULL));
    UNLESS(QUEUE, alknet_queue_drain(h, 0, &batch));
    CHECK(!o.over);
}

static void wrong_and_stale_handles(void) {
    pair p;
    outcome o;
    alknet_handle queue, call;
    pair_start(&p);
    MUST(alknet_queue_open(&queue, NULL, NULL));
    MUST(alknet_call_async(p.peer, "t/hold", NOTHING, NULL, outcome_init(&o), &call, NULL));
    alknet_handle request = pair_next_held(&p);
    alknet_handle live[] = {p.client, p.peer, p.listener, queue, call, request};
    for (int i = 0; i < 6; i++) {
        misuse(live[i], 1 << i);
    }
    misuse(0, 0);
    misuse(UINT64_MAX, 0);
    outcome unused;
    outcome_init(&unused);
    unused.receiver.queue = p.peer;
    FAILS(alknet_call_async(p.peer, "t/echo", NOTHING, NULL, &unused.receiver, NULL, &error),
          INVALID_HANDLE, "queue");

    MUST(alknet_respond(request, alknet_text("1"), NULL));
    MUST(outcome_wait(&o));
    MUST(alknet_close(queue));
    pair_close(&p);
    for (int i = 0; i < 6; i++) {
        misuse(live[i], 0);
    }
}

static void null_pointers(void) {
    alknet_handle node, queue, out = 7;
    EXPECT(alknet_open(NULL, NULL, NULL, NULL), INVALID_ARGUMENT);
    EXPECT(alknet_queue_open(NULL, NULL, NULL), INVALID_ARGUMENT);
    MUST(alknet_open(NULL, NULL, &node, NULL));
    MUST(alknet_queue_open(&queue, NULL, NULL));
    alknet_responder responder = {.size = sizeof responder, .queue = queue};
    FAILS(alknet_listen(node, NULL, NULL, &out, NULL, &error), INVALID_ARGUMENT, "url");
    CHECK(out == 0);
    FAILS(alknet_connect(node, NULL, NULL, &out, &error), INVALID_ARGUMENT, "url");
    FAILS(alknet_connect(node, "quic://127.0.0.1:1", NULL, NULL, &error), INVALID_ARGUMENT, "peer");
    FAILS(alknet_info(node, NULL, &error), INVALID_ARGUMENT, "info");
    FAILS(alknet_register(node, NULL, NULL, &responder, &error), INVALID_ARGUMENT, "name");
    FAILS(alknet_register(node, "a/b", NULL, NULL, &error), INVALID_ARGUMENT, "on_request");
    FAILS(alknet_call(node, NULL, NOTHING, NULL, NULL, &error), INVALID_ARGUMENT, "operation");
    FAILS(alknet_call(node, "a/b", (alknet_bytes){NULL, 1}, NULL, NULL, &error), INVALID_ARGUMENT,
          "input");
    FAILS(alknet_call(node, "a/b", (alknet_bytes){"1", SIZE_MAX}, NULL, NULL, &error), TOO_LARGE,
          "input");
    FAILS(alknet_subscribe(node, "a/b", NOTHING, NULL, NULL, NULL, &error), INVALID_ARGUMENT,
          "on_item");
    EXPECT(alknet_queue_drain(queue, 0, NULL), INVALID_ARGUMENT);
    MUST(alknet_call(node, "services/list", (alknet_bytes){(char *)1, 0}, NULL, NULL, NULL));
    alknet_bytes_free(NULL);
    alknet_error_free(NULL);
    alknet_batch_release(NULL);
    MUST(alknet_close(node));
    MUST(alknet_close(queue));
}

static void options_and_struct_sizes(void) {
    alknet_handle node;
    FAILS(alknet_open("{\"max_inflight\":1}", NULL, &node, &error), INVALID_INPUT,
          "unknown key \"max_inflight\"");
    FAILS(alknet_open("{\"max_depth\":\"1\"}", NULL, &node, &error), INVALID_INPUT, "max_depth");
    FAILS(alknet_open("{", NULL, &node, &error), INVALID_INPUT, "not JSON");
    FAILS(alknet_open("[]", NULL, &node, &error), INVALID_INPUT, "not a JSON object");
    MUST(alknet_open("{}", NULL, &node, NULL));
    FAILS(alknet_listen(node, "quic://127.0.0.1:0", "{\"x\":1}", NULL, NULL, &error), INVALID_INPUT,
          "\"x\"");

    struct {
        alknet_call_options known;
        uint64_t later;
    } grown = {{0}, 0};
    FAILS(alknet_call(node, "services/list", NOTHING, &grown.known, NULL, &error), INVALID_ARGUMENT,
          "size");
    grown.known.size = sizeof grown;
    MUST(alknet_call(node, "services/list", NOTHING, &grown.known, NULL, NULL));
    grown.later = 1;
    FAILS(alknet_call(node, "services/list", NOTHING, &grown.known, NULL, &error), INVALID_ARGUMENT,
          "lacks");
    MUST(alknet_close(node));
}

int main(void) {
    RUN(wrong_and_stale_handles);
    RUN(null_pointers);
    RUN(options_and_struct_sizes);
    return 0;
}
