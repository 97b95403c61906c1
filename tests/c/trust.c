/* Identity, composition, sessions and imports. */
#include "support.h"

static pair p;
static outcome o;
static sem_t closed;

static void hold(void *data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)data, (void)input;
    p.held = request;
    p.caller = peer;
    sem_post(&p.holding);
}

static void on_close(void *data) { sem_post(data); }

static const alknet_responder holding = {.size = sizeof holding, .on_request = hold};

static alknet_handle start_composer(void) {
    pair_open(&p, NULL, NULL);
    const char *spec = "{\"authority\":{\"label\":\"composer\",\"scopes\":[\"inner\"]},"
                       "\"reach\":[\"t/hold\",\"s/*\",\"w/*\"],\"capabilities\":{\"key\":\"k\"}}";
    MUST(alknet_register(p.server, "t/compose", spec, &holding, NULL));
    MUST(alknet_register(p.client, "t/work", NULL, &holding, NULL));
    pair_connect(&p);
    MUST(alknet_call_async(p.peer, "t/compose", NOTHING, NULL, outcome_init(&o), NULL, NULL));
    return pair_next_held(&p);
}

static void identify(void *data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)data, (void)peer;
    bool known = !strcmp(input.data, "{\"token\":\"provided\"}");
    alknet_respond(request, alknet_text(known ? "{\"id\":\"guest\"}" : "null"), NULL);
}

static void is_seen_as(const char *token, const char *mention) {
    alknet_call_options options = {.size = sizeof options, .token = token};
    MUST(alknet_call_async(p.peer, "t/hold", NOTHING, &options, outcome_init(&o), NULL, NULL));
    alknet_handle request = pair_next_held(&p);
    CHECK(info_has(request, mention) && !info_has(request, token));
    MUST(alknet_respond(request, NOTHING, NULL));
    MUST(outcome_wait(&o));
}

static void identities(void) {
    alknet_responder provider = {.size = sizeof provider, .on_request = identify};
    pair_open(&p, "{\"identities\":[{\"id\":\"admin\",\"tokens\":[\"listed\"]}]}", NULL);
    MUST(alknet_register_identity_provider(p.server, &provider, NULL));
    pair_connect(&p);
    is_seen_as("listed", "\"caller\":{\"id\":\"admin\"");
    is_seen_as("provided", "\"caller\":{\"id\":\"guest\"");
    FAILS(alknet_update(p.server, "{\"identities\":[{\"id\":\"a\"}]}", &error), INVALID_INPUT,
          "no fingerprint");
    MUST(alknet_update(p.server, "{\"identities\":[]}", NULL));
    is_seen_as("listed", "\"caller\":null");
    pair_close(&p);
}

static void nested_calls(void) {
    outcome dependent, continuing;
    alknet_bytes secret;
    alknet_handle parent = start_composer(), call;
    MUST(alknet_capability(parent, "key", &secret, NULL));
    CHECK(!strcmp(secret.data, "k"));
    alknet_bytes_free(&secret);
    FAILS(alknet_call(parent, "t/echo", NOTHING, NULL, NULL, &error), NOT_FOUND, "t/echo");

    MUST(alknet_call_async(parent, "t/hold", NOTHING, NULL, outcome_init(&dependent), NULL, NULL));
    alknet_handle first = pair_next_held(&p);
    CHECK(info_has(first, "\"id\":\"composer\"") && info_has(first, "\"internal\":true"));
    EXPECT(alknet_capability(first, "key", &secret, NULL), NOT_FOUND);
    alknet_call_options options = {.size = sizeof options, .continue_running = true};
    MUST(alknet_call_async(parent, "t/hold", NOTHING, &options, outcome_init(&continuing), &call,
                           NULL));
    alknet_handle second = pair_next_held(&p);

    MUST(alknet_close(p.peer));
    EXPECT(alknet_request_wait(first, PATIENCE_MS), ABORTED);
    EXPECT(outcome_wait(&dependent), ABORTED);
    EXPECT(alknet_call(parent, "t/hold", NOTHING, &options, NULL, NULL), ABORTED);
    MUST(alknet_respond(second, alknet_text("2"), NULL));
    MUST(outcome_wait(&continuing));
    pair_close(&p);
}

static void sessions(void) {
    outcome nested;
    alknet_handle parent = start_composer(), session;
    alknet_responder tool = {
        .size = sizeof tool, .user_data = &closed, .on_request = hold, .on_close = on_close};
    sem_init(&closed, 0, 0);
    MUST(alknet_session_open(parent, &session, NULL));
    FAILS(alknet_register(session, "s/tool", "{\"reach\":[\"*\"]}", &tool, &error), FORBIDDEN,
          "reach");
    MUST(alknet_register(session, "s/tool", NULL, &tool, NULL));
    EXPECT(alknet_call(parent, "s/tool", NOTHING, NULL, NULL, NULL), NOT_FOUND);
    MUST(alknet_use_session(parent, session, NULL));
    MUST(alknet_call_async(parent, "s/tool", NOTHING, NULL, outcome_init(&nested), NULL, NULL));
    alknet_handle request = pair_next_held(&p);
    CHECK(info_has(request, "\"provenance\":\"session\""));

    MUST(alknet_close(session));
    EXPECT(alknet_call(parent, "s/tool", NOTHING, NULL, NULL, NULL), NOT_FOUND);
    CHECK(sem_trywait(&closed) != 0);
    MUST(alknet_respond(request, NOTHING, NULL));
    MUST(outcome_wait(&nested));
    AWAIT(&closed);
    MUST(alknet_session_open(p.server, &session, NULL));
    pair_close(&p); /* That closes it too. */
}

static void imports(void) {
    outcome nested;
    alknet_bytes names;
    alknet_handle parent = start_composer(), call;
    FAILS(alknet_import(p.caller, "{\"prefx\":1}", NULL, &error), INVALID_INPUT, "prefx");
    MUST(alknet_import(p.caller, "{\"prefix\":\"w\",\"only\":[\"t/work\"]}", &names, NULL));
    CHECK(!strcmp(names.data, "[\"w/t/work\"]"));
    alknet_bytes_free(&names);
    MUST(alknet_call_async(parent, "w/t/work", NOTHING, NULL, outcome_init(&nested), &call, NULL));
    alknet_handle at_worker = pair_next_held(&p);
    MUST(alknet_abort(parent));
    EXPECT(alknet_request_wait(at_worker, PATIENCE_MS), ABORTED);
    pair_close(&p);
}

int main(void) {
    RUN(identities);
    RUN(nested_calls);
    RUN(sessions);
    RUN(imports);
    return 0;
}
