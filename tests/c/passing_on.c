/* Requests that are answered by another's work: nested errors, and the interceptor. */
#include "support.h"

static pair p;
static outcome o, inner;

static void hold(void *data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)data, (void)peer, (void)input;
    p.held = request;
    sem_post(&p.holding);
}

static const alknet_responder holding = {.size = sizeof holding, .on_request = hold};

static alknet_handle call_and_hold(alknet_handle target, const char *operation) {
    MUST(alknet_call_async(target, operation, NOTHING, NULL, outcome_init(&o), NULL, NULL));
    return pair_next_held(&p);
}

static void pass_on(alknet_status status) {
    alknet_error cause = {
        .status = status, .retryable = true, .code = alknet_text(alknet_status_name(status))};
    MUST(alknet_fail_from(call_and_hold(p.peer, "t/hold"), &cause, NULL));
    outcome_wait(&o);
}

static void a_nested_error_does_not_promise_that_nothing_ran(void) {
    pair_start(&p);
    pass_on(ALKNET_UNAVAILABLE);
    CHECK(!strcmp(o.code, "INTERNAL") && !o.retryable);
    pass_on(ALKNET_OVER_CAPACITY);
    CHECK(!strcmp(o.code, "OVER_CAPACITY") && !o.retryable);
    pass_on(ALKNET_INVALID_HANDLE);
    CHECK(!strcmp(o.code, "INTERNAL") && !o.retryable);
    pass_on(ALKNET_TIMEOUT);
    CHECK(!strcmp(o.code, "TIMEOUT") && o.retryable);
    FAILS(alknet_fail_from(call_and_hold(p.peer, "t/hold"), NULL, &error), INVALID_ARGUMENT,
          "NULL");
    EXPECT(outcome_wait(&o), INTERNAL);
    pair_close(&p);
}

/* The client imports the server's operations, and intercepts them. */
static void start_importer(void) {
    pair_start(&p);
    MUST(alknet_register_interceptor(p.client, &holding, NULL));
    MUST(alknet_import(p.peer, "{\"prefix\":\"w\",\"shared\":true,\"external\":true}", NULL, NULL));
}

static void an_interceptor_has_the_last_word(void) {
    start_importer();
    FAILS(alknet_register_interceptor(p.client, &holding, &error), INVALID_INPUT, "already");
    MUST(alknet_fail(call_and_hold(p.client, "services/list"), "FORBIDDEN", NOTHING, false, NOTHING,
                     NULL));
    EXPECT(outcome_wait(&o), FORBIDDEN);

    alknet_handle request = call_and_hold(p.client, "w/t/hold");
    CHECK(info_has(request, "\"forwards_to\":\"t/hold\"") && info_has(request, "\"query\""));
    alknet_call_options options = {.size = sizeof options, .meta = alknet_text("{\"trace\":7}")};
    for (int attempt = 0; attempt < 2; attempt++) {
        MUST(alknet_proceed(request, &options, outcome_init(&inner), NULL, NULL));
        alknet_handle at_peer = pair_next_held(&p);
        CHECK(info_has(at_peer, "\"meta\":{\"trace\":7}"));
        FAILS(alknet_proceed(at_peer, NULL, &inner.receiver, NULL, &error), INVALID_HANDLE,
              "interceptor");
        MUST(alknet_respond(at_peer, alknet_text("1"), NULL));
        MUST(outcome_wait(&inner));
        CHECK(!strcmp(inner.output, "1") && !o.over);
    }
    MUST(alknet_respond(request, alknet_text("2"), NULL));
    MUST(outcome_wait(&o));
    CHECK(!strcmp(o.output, "2"));
    pair_close(&p);
}

static void items_pass_an_interceptor_by(void) {
    start_importer();
    MUST(alknet_subscribe(p.client, "w/t/count", alknet_text("5"), NULL, outcome_init(&o), NULL,
                          NULL));
    alknet_handle request = pair_next_held(&p);
    MUST(alknet_proceed(request, NULL, outcome_init(&inner), NULL, NULL));
    MUST(outcome_wait(&inner));
    FAILS(alknet_proceed(request, NULL, &inner.receiver, NULL, &error), INTERNAL, "has begun");
    CHECK(!*inner.output && !o.over);
    MUST(alknet_complete(request, NULL));
    MUST(outcome_wait(&o));
    CHECK(o.items == 5);
    pair_close(&p);
}

static void fail_with_outcome(void *request, alknet_handle call, alknet_bytes output,
                              const alknet_error *error) {
    (void)call, (void)output;
    alknet_fail_from(*(alknet_handle *)request, error, NULL);
}

static void an_import_that_did_not_run_still_says_so(void) {
    start_importer();
    alknet_handle request = call_and_hold(p.client, "w/t/hold");
    alknet_receiver receiver = {
        .size = sizeof receiver, .user_data = &request, .on_done = fail_with_outcome};
    MUST(alknet_proceed(request, NULL, &receiver, NULL, NULL));
    MUST(alknet_fail(pair_next_held(&p), "UNAVAILABLE", NOTHING, true, NOTHING, NULL));
    EXPECT(outcome_wait(&o), UNAVAILABLE);
    pair_close(&p);
}

static void an_abort_reaches_the_peer(void) {
    alknet_handle call;
    start_importer();
    MUST(alknet_proceed(call_and_hold(p.client, "w/t/hold"), NULL, outcome_init(&inner), &call,
                        NULL));
    alknet_handle at_peer = pair_next_held(&p);
    MUST(alknet_abort(call));
    EXPECT(outcome_wait(&inner), ABORTED);
    EXPECT(alknet_request_wait(at_peer, PATIENCE_MS), ABORTED);
    pair_close(&p);
}

static void note_abort(void *data, alknet_handle request, const alknet_error *reason) {
    (void)data, (void)reason;
    MUST(alknet_abort(request));
    sem_post(&p.aborted);
}

static void an_interceptor_hears_of_each_deadline(void) {
    alknet_responder watching = {.size = sizeof watching, .on_request = hold, .on_abort = note_abort};
    alknet_call_options options = {.size = sizeof options, .timeout_ms = 20};
    pair_start(&p);
    MUST(alknet_register_interceptor(p.server, &watching, NULL));
    for (int i = 0; i < 10; i++) {
        EXPECT(alknet_call(p.server, "services/list", NOTHING, &options, NULL, NULL), TIMEOUT);
        if (sem_trywait(&p.holding) == 0) { /* On a busy machine, it may expire unseen. */
            AWAIT(&p.aborted);
        }
    }
    pair_close(&p);
}

int main(void) {
    RUN(an_interceptor_hears_of_each_deadline);
    RUN(a_nested_error_does_not_promise_that_nothing_ran);
    RUN(an_interceptor_has_the_last_word);
    RUN(items_pass_an_interceptor_by);
    RUN(an_import_that_did_not_run_still_says_so);
    RUN(an_abort_reaches_the_peer);
    return 0;
}
