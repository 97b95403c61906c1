/*
 * The functions that may wait for the network, as promises. Each has a thread of its own: on
 * Node's pool of four, a few slow peers would hold up the process's files and DNS.
 */
#define _GNU_SOURCE
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "addon.h"

typedef struct job {
    library lib; /* A copy, since the job may outlast its worker. */
    void (*run)(struct job *);
    napi_deferred promise;
    pthread_mutex_t lock;          /* Guards `done`. */
    napi_threadsafe_function done; /* NULL once the worker is on its way out. */
    atomic_int owners;             /* The thread, and `done`. */

    alknet_handle handle; /* The first argument; after a listen, the listener. */
    char *url, *options;
    uint32_t timeout_ms;
    alknet_bytes text;
    alknet_status status;
    alknet_error *error;
} job;

static void disown(job *j) {
    if (--j->owners == 0) {
        j->lib.alknet_bytes_free(&j->text);
        j->lib.alknet_error_free(j->error);
        free(j->url);
        free(j->options);
        free(j);
    }
}

static void settle(napi_env env, napi_value unused, void *context, void *data) {
    (void)unused, (void)data;
    job *j = context;
    void *state;
    if (!env || napi_get_instance_data(env, &state) != napi_ok) {
        return;
    }
    if (j->status == ALKNET_OK) {
        napi_value result = NULL;
        napi_create_object(env, &result);
        napi_set_named_property(env, result, "handle", make_number(env, j->handle));
        napi_set_named_property(env, result, "text", make_string(env, j->text));
        napi_resolve_deferred(env, j->promise, result);
    } else {
        napi_reject_deferred(env, j->promise, make_error(env, state, j->status, j->error));
        j->error = NULL;
    }
}

static void forget_worker(napi_env env, void *data, void *hint) {
    (void)env, (void)hint;
    job *j = data;
    pthread_mutex_lock(&j->lock);
    j->done = NULL;
    pthread_mutex_unlock(&j->lock);
    disown(j);
}

static void *work(void *data) {
    job *j = data;
    j->run(j);
    pthread_mutex_lock(&j->lock);
    if (j->done && napi_call_threadsafe_function(j->done, NULL, napi_tsfn_nonblocking) == napi_ok) {
        napi_release_threadsafe_function(j->done, napi_tsfn_release);
    }
    pthread_mutex_unlock(&j->lock);
    disown(j);
    return NULL;
}

/* `given` has the function and its arguments, whose strings are copied. */
static napi_value start(invocation *in, job given, const char *url, const char *options) {
    if (in->thrown) {
        return NULL;
    }
    job *j = malloc(sizeof *j);
    if (!j) {
        return throw_out_of_memory(in);
    }
    *j = given;
    j->lib = *in->lib;
    j->owners = 1;
    j->url = strdup(url ? url : "");
    j->options = strdup(options ? options : "");
    pthread_mutex_init(&j->lock, NULL);
    napi_value promise, name = make_string(in->env, alknet_text("alknet"));
    if (!j->url || !j->options || napi_create_promise(in->env, &j->promise, &promise) != napi_ok ||
        napi_create_threadsafe_function(in->env, NULL, NULL, name, 0, 1, j, forget_worker, j,
                                        settle, &j->done) != napi_ok) {
        disown(j);
        return throw_out_of_memory(in);
    }
    j->owners++;
    pthread_t thread;
    if (pthread_create(&thread, NULL, work, j)) {
        work(j); /* Late is better than never. */
    } else {
        pthread_detach(thread);
    }
    return promise;
}

static void run_listen(job *j) {
    j->status =
        j->lib.alknet_listen(j->handle, j->url, j->options, &j->handle, &j->text, &j->error);
}

napi_value listen_in_background(invocation *in) {
    job given = {.run = run_listen, .handle = next_number(in)};
    const char *url = next_string(in, "the URL");
    return start(in, given, url, next_string(in, "the options"));
}

static void run_import(job *j) {
    j->status = j->lib.alknet_import(j->handle, j->options, &j->text, &j->error);
}

napi_value import_in_background(invocation *in) {
    job given = {.run = run_import, .handle = next_number(in)};
    return start(in, given, NULL, next_string(in, "the options"));
}

static void run_drain(job *j) {
    j->status = j->lib.alknet_drain(j->handle, j->timeout_ms, &j->error);
}

napi_value drain_in_background(invocation *in) {
    job given = {.run = run_drain, .handle = next_number(in)};
    given.timeout_ms = (uint32_t)next_number(in);
    return start(in, given, NULL, NULL);
}

/* A stale handle is closed already. */
static void run_close(job *j) { j->lib.alknet_close(j->handle); }

napi_value close_in_background(invocation *in) {
    return start(in, (job){.run = run_close, .handle = next_number(in)}, NULL, NULL);
}
