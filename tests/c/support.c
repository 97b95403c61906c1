#include "support.h"

#include <errno.h>
#include <time.h>

void check(bool holds, const char *file, int line, const char *what) {
    if (!holds) {
        fprintf(stderr, "%s:%d: %s\n", file, line, what);
        _Exit(1);
    }
}

void expect(alknet_status got, alknet_status want, const char *file, int line) {
    check(got == want, file, line, alknet_status_name(got));
}

bool await(sem_t *semaphore) {
    struct timespec deadline = {time(NULL) + PATIENCE_MS / 1000, 0};
    int result;
    while ((result = sem_timedwait(semaphore, &deadline)) != 0 && errno == EINTR) {
    }
    return result == 0;
}

void expect_output(alknet_handle peer, const char *operation, const char *input,
                   const char *output) {
    alknet_bytes got;
    MUST(alknet_call(peer, operation, alknet_text(input), NULL, &got, NULL));
    CHECK(got.len == strlen(output) && !strcmp(got.data, output));
    alknet_bytes_free(&got);
}

bool info_has(alknet_handle handle, const char *text) {
    alknet_bytes info;
    MUST(alknet_info(handle, &info, NULL));
    bool has = strstr(info.data, text);
    alknet_bytes_free(&info);
    return has;
}

static void echo(void *user_data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)user_data, (void)peer;
    alknet_respond(request, input, NULL);
}

static void count(void *user_data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)peer;
    pair *p = user_data;
    for (long i = 0, n = atol(input.data); i != n; i++, p->produced++) {
        char item[24];
        snprintf(item, sizeof item, "%ld", i);
        if (alknet_emit(request, alknet_text(item), NULL) != ALKNET_OK) {
            break;
        }
    }
    alknet_complete(request, NULL);
    sem_post(&p->counted);
}

static void hold(void *user_data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)input;
    pair *p = user_data;
    p->held = request;
    p->caller = peer;
    sem_post(&p->holding);
}

static void on_abort(void *user_data, alknet_handle request, const alknet_error *reason) {
    CHECK(request && reason);
    sem_post(&((pair *)user_data)->aborted);
}

static void on_writable(void *user_data, alknet_handle request) {
    CHECK(request);
    sem_post(&((pair *)user_data)->writable);
}

void pair_open(pair *p, const char *server_config, const alknet_observer *server_observer) {
    *p = (pair){0};
    sem_init(&p->holding, 0, 0);
    sem_init(&p->aborted, 0, 0);
    sem_init(&p->writable, 0, 0);
    sem_init(&p->counted, 0, 0);
    MUST(alknet_open(server_config, server_observer, &p->server, NULL));
    MUST(alknet_open(NULL, NULL, &p->client, NULL));

    alknet_responder r = {.size = sizeof r, .user_data = p, .on_request = echo};
    MUST(alknet_register(p->server, "t/echo", NULL, &r, NULL));
    MUST(alknet_register(p->client, "t/echo", NULL, &r, NULL));
    r.on_request = count;
    MUST(alknet_register(p->server, "t/count", SUBSCRIPTION, &r, NULL));
    r.on_request = hold;
    r.on_abort = on_abort;
    r.on_writable = on_writable;
    MUST(alknet_register(p->server, "t/hold", NULL, &r, NULL));
    MUST(alknet_register(p->server, "t/hold-stream", SUBSCRIPTION, &r, NULL));
}

alknet_handle pair_dial(pair *p) {
    alknet_bytes info;
    char url[256];
    MUST(alknet_info(p->listener, &info, NULL));
    CHECK(sscanf(info.data, "{\"url\":\"%255[^\"]", url) == 1);
    alknet_bytes_free(&info);
    alknet_handle peer;
    MUST(alknet_connect(p->client, url, NULL, &peer, NULL));
    return peer;
}

void pair_connect(pair *p) {
    MUST(alknet_listen(p->server, "quic://127.0.0.1:0", NULL, &p->listener, NULL, NULL));
    p->peer = pair_dial(p);
}

void pair_start(pair *p) {
    pair_open(p, NULL, NULL);
    pair_connect(p);
}

/* Either may be closed already. */
void pair_close(pair *p) {
    alknet_close(p->client);
    alknet_close(p->server);
}

alknet_handle pair_next_held(pair *p) {
    AWAIT(&p->holding);
    return p->held;
}

static bool on_item(void *user_data, alknet_handle call, alknet_bytes item) {
    outcome *o = user_data;
    CHECK(call && !o->over && !atomic_exchange(&o->inside, true));
    CHECK(atol(item.data) == o->items);
    bool more = ++o->items != o->stop_after;
    o->inside = false;
    return more;
}

static void on_done(void *user_data, alknet_handle call, alknet_bytes output,
                    const alknet_error *error) {
    outcome *o = user_data;
    CHECK(call && !o->inside && !atomic_exchange(&o->over, true));
    snprintf(o->output, sizeof o->output, "%s", output.data);
    if (error) {
        o->status = error->status;
        o->remote = error->remote;
        o->retryable = error->retryable;
        snprintf(o->code, sizeof o->code, "%s", error->code.data);
        snprintf(o->details, sizeof o->details, "%s", error->details.data);
    }
    sem_post(&o->done);
}

const alknet_receiver *outcome_init(outcome *o) {
    *o = (outcome){
        .receiver = {
            .size = sizeof o->receiver, .user_data = o, .on_item = on_item, .on_done = on_done}};
    sem_init(&o->done, 0, 0);
    return &o->receiver;
}

alknet_status outcome_wait(outcome *o) {
    AWAIT(&o->done);
    return o->status;
}
