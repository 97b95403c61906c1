/*
 * A watcher owns a node and its queue, and has the event loop poll the queue's descriptor. The
 * library's threads never enter JavaScript. A watcher that is left open closes with its worker.
 */
#include <stdlib.h>

#include "addon.h"

/* Node-API's headers lack libuv's. Its 1.x ABI is stable, and these handles stay opaque. */
typedef struct uv_handle uv_handle;
enum { UV_POLL = 8, UV_READABLE = 1 };
size_t uv_handle_size(int type);
void *uv_handle_get_data(const uv_handle *);
void uv_handle_set_data(uv_handle *, void *data);
int uv_poll_init(struct uv_loop_s *, uv_handle *, int fd);
int uv_poll_start(uv_handle *, int events, void (*)(uv_handle *, int status, int events));
void uv_ref(uv_handle *);
void uv_unref(uv_handle *);
void uv_close(uv_handle *, void (*)(uv_handle *));

typedef struct watcher {
    napi_env env;
    const library *lib;
    alknet_handle node, queue;
    uv_handle *poll;
    bool stopped;
    napi_ref on_readable;
    napi_async_context context;
    napi_async_cleanup_hook_handle cleanup;
} watcher;

static void on_poll_closed(uv_handle *poll) {
    watcher *w = uv_handle_get_data(poll);
    napi_remove_async_cleanup_hook(w->cleanup);
    free(poll);
    free(w);
}

static void stop(watcher *w) {
    if (w->stopped) {
        return;
    }
    w->stopped = true;
    uv_close(w->poll, on_poll_closed); /* Before the queue closes the descriptor. */
    w->lib->alknet_close(w->node);
    w->lib->alknet_close(w->queue);
    napi_async_destroy(w->env, w->context);
    napi_delete_reference(w->env, w->on_readable);
}

static void on_worker_exit(napi_async_cleanup_hook_handle hook, void *w) {
    (void)hook;
    stop(w);
}

static void on_readable(uv_handle *poll, int status, int events) {
    (void)status, (void)events;
    watcher *w = uv_handle_get_data(poll);
    napi_env env = w->env;
    napi_handle_scope scope;
    if (napi_open_handle_scope(env, &scope) != napi_ok) {
        return;
    }
    napi_value function = NULL, thrown;
    bool pending = false;
    napi_get_reference_value(env, w->on_readable, &function);
    if (napi_make_callback(env, w->context, function, function, 0, NULL, NULL) != napi_ok &&
        napi_is_exception_pending(env, &pending) == napi_ok && pending &&
        napi_get_and_clear_last_exception(env, &thrown) == napi_ok) {
        napi_fatal_exception(env, thrown);
    }
    napi_close_handle_scope(env, scope);
}

static watcher *watch(invocation *in, int fd, napi_value callback) {
    struct uv_loop_s *loop;
    watcher *w = calloc(1, sizeof *w);
    uv_handle *poll = malloc(uv_handle_size(UV_POLL));
    if (!w || !poll || napi_get_uv_event_loop(in->env, &loop) != napi_ok ||
        uv_poll_init(loop, poll, fd)) {
        free(w);
        free(poll);
        return NULL;
    }
    *w = (watcher){.env = in->env, .lib = in->lib, .poll = poll};
    uv_handle_set_data(poll, w);
    uv_unref(poll);
    uv_poll_start(poll, UV_READABLE, on_readable);
    napi_create_reference(in->env, callback, 1, &w->on_readable);
    napi_async_init(in->env, callback, make_string(in->env, alknet_text("alknet")), &w->context);
    napi_add_async_cleanup_hook(in->env, on_worker_exit, w, &w->cleanup);
    return w;
}

napi_value watcher_open(invocation *in) {
    const char *config = next_string(in, "the options");
    napi_value callback = next_value(in), object = NULL;
    if (in->thrown) {
        return NULL;
    }
    alknet_observer observer = {.size = sizeof observer};
    alknet_handle node = 0;
    int fd;
    alknet_status status = in->lib->alknet_queue_open(&observer.queue, &fd, &in->error);
    if (status == ALKNET_OK) {
        status = in->lib->alknet_open(config, &observer, &node, &in->error);
    }
    watcher *w = status == ALKNET_OK ? watch(in, fd, callback) : NULL;
    if (!w) {
        in->lib->alknet_close(node);
        in->lib->alknet_close(observer.queue);
        return in->error ? made_or_throw(in, status) : throw_out_of_memory(in);
    }
    w->node = node;
    w->queue = observer.queue;
    napi_create_object(in->env, &object);
    napi_set_named_property(in->env, object, "node", make_number(in->env, w->node));
    napi_set_named_property(in->env, object, "queue", make_number(in->env, w->queue));
    napi_wrap(in->env, object, w, NULL, NULL, NULL);
    return object;
}

napi_value watcher_ref(invocation *in) {
    void *w;
    if (napi_unwrap(in->env, next_value(in), &w) == napi_ok) {
        (next_flag(in) ? uv_ref : uv_unref)(((watcher *)w)->poll);
    }
    return NULL;
}

napi_value watcher_close(invocation *in) {
    void *w;
    if (napi_remove_wrap(in->env, next_value(in), &w) == napi_ok) {
        stop(w);
    }
    return NULL;
}
