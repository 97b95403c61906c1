/* The functions that may wait for the network, as promises on Node's thread pool. */
#define _GNU_SOURCE
#include <stdlib.h>

#include "addon.h"

typedef struct job {
    addon *addon;
    napi_async_work work;
    napi_deferred promise;
    alknet_handle handle; /* What to close; or the node, and then its listener. */
    char *url, *options;
    alknet_bytes dial_url;
    alknet_status status;
    alknet_error *error;
} job;

static void free_job(job *j) {
    free(j->url);
    free(j->options);
    free(j);
}

static void settle(napi_env env, napi_status status, void *data) {
    (void)status;
    job *j = data;
    if (j->status == ALKNET_OK) {
        napi_value result = NULL;
        napi_create_object(env, &result);
        napi_set_named_property(env, result, "handle", make_number(env, j->handle));
        napi_set_named_property(env, result, "url", make_string(env, j->dial_url));
        napi_resolve_deferred(env, j->promise, result);
    } else {
        napi_reject_deferred(env, j->promise, make_error(env, j->addon, j->status, j->error));
    }
    j->addon->lib.alknet_bytes_free(&j->dial_url);
    napi_delete_async_work(env, j->work);
    free_job(j);
}

static napi_value start(invocation *in, job *j, napi_async_execute_callback run) {
    napi_value promise, name = make_string(in->env, alknet_text("alknet"));
    j->addon = in->addon;
    if (napi_create_promise(in->env, &j->promise, &promise) != napi_ok ||
        napi_create_async_work(in->env, NULL, name, run, settle, j, &j->work) != napi_ok) {
        free_job(j);
        return NULL;
    }
    napi_queue_async_work(in->env, j->work);
    return promise;
}

static void run_listen(napi_env env, void *data) {
    (void)env;
    job *j = data;
    j->status = j->addon->lib.alknet_listen(j->handle, j->url, j->options, &j->handle, &j->dial_url,
                                            &j->error);
}

napi_value listen_in_background(invocation *in) {
    alknet_handle node = next_number(in);
    const char *url = next_string(in, "the URL");
    const char *options = next_string(in, "the options");
    if (in->thrown) {
        return NULL;
    }
    job *j = calloc(1, sizeof *j);
    if (!j) {
        return throw_out_of_memory(in);
    }
    *j = (job){.handle = node, .url = strdup(url ? url : ""), .options = strdup(options)};
    if (!j->url || !j->options) {
        free_job(j);
        return throw_out_of_memory(in);
    }
    return start(in, j, run_listen);
}

static void run_close(napi_env env, void *data) {
    (void)env;
    job *j = data;
    j->addon->lib.alknet_close(j->handle); /* A stale handle is closed already. */
}

napi_value close_in_background(invocation *in) {
    job *j = calloc(1, sizeof *j);
    if (!j) {
        return throw_out_of_memory(in);
    }
    j->handle = next_number(in);
    return start(in, j, run_close);
}
