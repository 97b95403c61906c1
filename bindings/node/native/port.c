/*
 * A port ties a node and its queue to an event loop, which watches the queue's descriptor. The
 * library's threads never enter JavaScript. A port that is left open closes with its worker.
 */
#define _GNU_SOURCE
#include <signal.h>
#include <stdlib.h>

#include "addon.h"

/* Node-API's headers lack libuv's. Its 1.x ABI is stable, and these handles stay opaque. */
typedef struct uv_handle uv_handle;
enum { UV_POLL = 8, UV_SIGNAL = 16, UV_READABLE = 1 };
size_t uv_handle_size(int type);
void *uv_handle_get_data(const uv_handle *);
void uv_handle_set_data(uv_handle *, void *data);
int uv_poll_init(struct uv_loop_s *, uv_handle *, int fd);
int uv_poll_start(uv_handle *, int events, void (*)(uv_handle *, int status, int events));
int uv_signal_init(struct uv_loop_s *, uv_handle *);
int uv_signal_start(uv_handle *, void (*)(uv_handle *, int number), int number);
void uv_ref(uv_handle *);
void uv_unref(uv_handle *);
void uv_close(uv_handle *, void (*)(uv_handle *));

typedef struct port {
    napi_env env;
    const library *lib;
    alknet_handle node, queue;
    uv_handle *poll, *child_signal;
    int open_handles;
    bool stopped;
    napi_ref on_readable;
    napi_async_context context;
    napi_async_cleanup_hook_handle cleanup;
} port;

/*
 * A signal can arrive while its thread is inside the library, on a goroutine's stack of a few KiB.
 * A handler without SA_ONSTACK, such as libuv's, would overrun that.
 */
napi_value protect_signal_handlers(invocation *in) {
    (void)in;
    for (int number = 1; number < NSIG; number++) {
        struct sigaction action;
        if (!sigaction(number, NULL, &action) && !(action.sa_flags & SA_ONSTACK) &&
            action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN) {
            action.sa_flags |= SA_ONSTACK;
            sigaction(number, &action, NULL);
        }
    }
    return NULL;
}

static void on_handle_closed(uv_handle *handle) {
    port *p = uv_handle_get_data(handle);
    free(handle);
    if (--p->open_handles == 0) {
        napi_remove_async_cleanup_hook(p->cleanup);
        free(p);
    }
}

static void stop(port *p) {
    if (p->stopped) {
        return;
    }
    p->stopped = true;
    uv_close(p->poll, on_handle_closed); /* Before the queue closes the descriptor. */
    if (p->child_signal) {
        uv_close(p->child_signal, on_handle_closed);
    }
    p->lib->alknet_close(p->node);
    p->lib->alknet_close(p->queue);
    napi_async_destroy(p->env, p->context);
    napi_delete_reference(p->env, p->on_readable);
}

static void on_worker_exit(napi_async_cleanup_hook_handle hook, void *p) {
    (void)hook;
    stop(p);
}

static void on_readable(uv_handle *poll, int status, int events) {
    (void)status, (void)events;
    port *p = uv_handle_get_data(poll);
    napi_env env = p->env;
    napi_handle_scope scope;
    if (napi_open_handle_scope(env, &scope) != napi_ok) {
        return;
    }
    napi_value function = NULL, thrown;
    bool pending = false;
    napi_get_reference_value(env, p->on_readable, &function);
    if (napi_make_callback(env, p->context, function, function, 0, NULL, NULL) != napi_ok &&
        napi_is_exception_pending(env, &pending) == napi_ok && pending &&
        napi_get_and_clear_last_exception(env, &thrown) == napi_ok) {
        napi_fatal_exception(env, thrown);
    }
    napi_close_handle_scope(env, scope);
}

static void ignore_signal(uv_handle *handle, int number) { (void)handle, (void)number; }

static void adopt(port *p, uv_handle *handle) {
    uv_handle_set_data(handle, p);
    uv_unref(handle);
    p->open_handles++;
}

/* libuv would otherwise install its handler at the first spawn, too late to be protected. */
static void watch_children(port *p, struct uv_loop_s *loop) {
    uv_handle *handle = malloc(uv_handle_size(UV_SIGNAL));
    if (!handle || uv_signal_init(loop, handle)) {
        free(handle);
        return;
    }
    adopt(p, p->child_signal = handle);
    uv_signal_start(handle, ignore_signal, SIGCHLD);
}

static port *watch(invocation *in, int fd, napi_value callback) {
    struct uv_loop_s *loop;
    port *p = calloc(1, sizeof *p);
    uv_handle *poll = malloc(uv_handle_size(UV_POLL));
    if (!p || !poll || napi_get_uv_event_loop(in->env, &loop) != napi_ok ||
        uv_poll_init(loop, poll, fd)) {
        free(p);
        free(poll);
        return NULL;
    }
    *p = (port){.env = in->env, .lib = in->lib, .poll = poll};
    adopt(p, poll);
    uv_poll_start(poll, UV_READABLE, on_readable);
    watch_children(p, loop);
    protect_signal_handlers(in);
    napi_create_reference(in->env, callback, 1, &p->on_readable);
    napi_async_init(in->env, callback, make_string(in->env, alknet_text("alknet")), &p->context);
    napi_add_async_cleanup_hook(in->env, on_worker_exit, p, &p->cleanup);
    return p;
}

napi_value port_open(invocation *in) {
    const char *config = next_string(in, "the options");
    napi_value callback = next_value(in), object = NULL;
    if (in->thrown) {
        return NULL;
    }
    alknet_observer observer = {.size = sizeof observer};
    alknet_handle node = 0;
    alknet_error *error;
    int fd;
    alknet_status status = in->lib->alknet_queue_open(&observer.queue, &fd, &error);
    if (status == ALKNET_OK) {
        status = in->lib->alknet_open(config, &observer, &node, &error);
    }
    port *p = status == ALKNET_OK ? watch(in, fd, callback) : NULL;
    if (!p) {
        in->lib->alknet_close(node);
        in->lib->alknet_close(observer.queue);
        return error ? result_or_throw(in, status, error, NULL) : throw_out_of_memory(in);
    }
    p->node = node;
    p->queue = observer.queue;
    napi_create_object(in->env, &object);
    napi_set_named_property(in->env, object, "node", make_number(in->env, p->node));
    napi_set_named_property(in->env, object, "queue", make_number(in->env, p->queue));
    napi_wrap(in->env, object, p, NULL, NULL, NULL);
    return object;
}

napi_value port_hold(invocation *in) {
    void *p;
    if (napi_unwrap(in->env, next_value(in), &p) == napi_ok) {
        (next_flag(in) ? uv_ref : uv_unref)(((port *)p)->poll);
    }
    return NULL;
}

napi_value port_release(invocation *in) {
    void *p;
    if (napi_remove_wrap(in->env, next_value(in), &p) == napi_ok) {
        stop(p);
    }
    return NULL;
}
