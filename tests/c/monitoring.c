/* Metrics, the fields of the log, and a request's state. */
#include "support.h"

static pair p;
static outcome o;
static sem_t logged;

static void is_refusal(alknet_log_level level, alknet_bytes line, alknet_bytes fields) {
    CHECK(level == ALKNET_LOG_INFO && strstr(line.data, "request refused operation=\"t/absent\""));
    CHECK(strstr(fields.data, "\"message\":\"request refused\",\"operation\":\"t/absent\""));
    CHECK(strstr(fields.data, "\"reason\":\"not_found\"") && strstr(fields.data, "\"address\":\""));
}

static void on_log_fields(void *data, alknet_log_level level, alknet_bytes line,
                          alknet_bytes fields) {
    is_refusal(level, line, fields);
    sem_post(data);
}

static void on_log(void *data, alknet_log_level level, alknet_bytes line) {
    CHECK(level == ALKNET_LOG_INFO && strstr(line.data, "reason=\"not_found\""));
    sem_post(data);
}

static void be_refused(const alknet_observer *observer) {
    pair_open(&p, NULL, observer);
    pair_connect(&p);
    EXPECT(alknet_call(p.peer, "t/absent", NOTHING, NULL, NULL, NULL), NOT_FOUND);
}

static void log_to_callbacks(void) {
    alknet_observer observer = {.user_data = &logged, .on_log = on_log};
    observer.on_log_fields = on_log_fields;
    sem_init(&logged, 0, 0);
    const size_t sizes[] = {offsetof(alknet_observer, on_log_fields), sizeof observer};
    for (size_t i = 0; i < 2; i++) {
        observer.size = sizes[i];
        be_refused(&observer);
        AWAIT(&logged);
        pair_close(&p);
    }
}

static void log_to_a_queue(void) {
    alknet_observer observer = {.size = sizeof observer};
    MUST(alknet_queue_open(&observer.queue, NULL, NULL));
    be_refused(&observer);
    for (bool seen = false; !seen;) {
        alknet_batch batch;
        MUST(alknet_queue_drain(observer.queue, PATIENCE_MS, &batch));
        CHECK(batch.first);
        for (const alknet_event *e = batch.first; e; e = e->next) {
            if (e->kind == ALKNET_EVENT_LOG) {
                is_refusal(e->level, e->data, e->fields);
                seen = true;
            } else {
                CHECK(e->fields.len == 0);
            }
        }
        alknet_batch_release(&batch);
    }
    MUST(alknet_close(observer.queue));
    pair_close(&p);
}

static void metrics(void) {
    alknet_bytes text;
    pair_start(&p);
    expect_output(p.peer, "t/echo", "1", "1");
    MUST(alknet_metrics(p.client, "{\"internal\":true}", &text, NULL));
    CHECK(strstr(text.data, "alknet_calls_total{operation=\"t/echo\",code=\"OK\"} 1\n"));
    alknet_bytes_free(&text);
    CHECK(info_has(p.server, "\"requests_by_operation\":{\"t/echo\":"));
    FAILS(alknet_metrics(p.client, "{\"all\":true}", &text, &error), INVALID_INPUT, "all");
    EXPECT(alknet_metrics(p.client, NULL, NULL, NULL), INVALID_ARGUMENT);
    EXPECT(alknet_metrics(p.peer, NULL, &text, NULL), INVALID_HANDLE);
    FAILS(alknet_listen(p.server, "quic://127.0.0.1:0", "{\"metrics\":true}", NULL, NULL, &error),
          INVALID_INPUT, "only an HTTP listener");
    pair_close(&p);
}

static void state(void) {
    alknet_bytes value;
    pair_start(&p);
    for (int i = 0; i < 2; i++) {
        MUST(alknet_call_async(p.peer, "t/hold", NOTHING, NULL, outcome_init(&o), NULL, NULL));
        alknet_handle request = pair_next_held(&p);
        EXPECT(alknet_request_state(request, "tenant", &value, NULL), NOT_FOUND);
        EXPECT(alknet_set_request_state(request, NULL, NOTHING, NULL), INVALID_ARGUMENT);
        MUST(alknet_set_request_state(request, "tenant", alknet_text("acme"), NULL));
        MUST(alknet_set_request_state(request, "empty", NOTHING, NULL));
        MUST(alknet_request_state(request, "empty", NULL, NULL));
        MUST(alknet_request_state(request, "tenant", &value, NULL));
        CHECK(!strcmp(value.data, "acme"));
        alknet_bytes_free(&value);
        MUST(alknet_respond(request, NOTHING, NULL));
        MUST(outcome_wait(&o));
    }
    pair_close(&p);
}

int main(void) {
    RUN(log_to_callbacks);
    RUN(log_to_a_queue);
    RUN(metrics);
    RUN(state);
}
