/*
 * libalknet as the bindings reach it: opened at run time, so that importing a package starts no
 * Go runtime, and so that ALKNET_LIBRARY can name another build.
 */
#ifndef ALKNET_BINDINGS_LIBRARY_H
#define ALKNET_BINDINGS_LIBRARY_H

#include <dlfcn.h>

#include "alknet.h"

/* clang-format off */
#define LIBRARY_FUNCTIONS(X)                                                                       \
    X(abi_version) X(abort) X(batch_release) X(bytes_free) X(call_async) X(cast) X(close)          \
    X(close_async) X(close_send) X(complete) X(connect_async) X(drain_async) X(duplex) X(emit)     \
    X(emit_value) X(error_free) X(fail) X(fail_from) X(gather) X(handle_count) X(import_async)     \
    X(import_mcp_async) X(import_openapi_async) X(info) X(listen_async) X(metrics) X(open)         \
    X(proceed) X(publish) X(queue_drain) X(queue_open) X(read_ahead) X(receive) X(receive_value)   \
    X(register) X(register_identity_provider) X(register_interceptor) X(register_token_provider)   \
    X(request_wait) X(respond) X(respond_value) X(send) X(send_value) X(session_open)              \
    X(set_request_state) X(set_token) X(start) X(subscribe) X(try_emit) X(try_send) X(update)      \
    X(use_session) X(value_free)
/* clang-format on */

typedef struct library {
#define DECLARE(name) __typeof__(alknet_##name) *alknet_##name;
    LIBRARY_FUNCTIONS(DECLARE)
#undef DECLARE
} library;

/* Returns NULL, or why it failed. The library is never closed: Go cannot be unloaded. */
static inline const char *library_open(library *lib, const char *path) {
    void *opened = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (!opened) {
        return dlerror();
    }
#define RESOLVE(name)                                                                              \
    if (!(*(void **)&lib->alknet_##name = dlsym(opened, "alknet_" #name))) {                       \
        return dlerror();                                                                          \
    }
    LIBRARY_FUNCTIONS(RESOLVE)
#undef RESOLVE
    return lib->alknet_abi_version() < ALKNET_ABI_VERSION ? "it is older than this package" : NULL;
}

#endif
