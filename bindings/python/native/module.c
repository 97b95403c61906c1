/*
 * alknet._native: the functions of alknet.h, as Python calls them. _native.pyi
 * describes each.
 *
 * The library is opened by load() and not linked, because the Go runtime starts
 * as it loads and does not survive fork. Its threads never enter Python: all
 * events come from drain(). Only a function that may wait, or that copies
 * large binary parts, releases the GIL.
 */
#ifndef Py_LIMITED_API
#define Py_LIMITED_API 0x030A0000
#endif
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "../../library.h"
#include "data.h"
#include "search.h"

/* Each import has its own, so a subinterpreter or a second copy disturbs no other. */
typedef struct state {
    library lib;
    PyObject *to_exception; /* Makes an exception of a failure tuple. */
} state;

/* What the format "K" reads and writes. */
typedef unsigned long long number;

#define METHOD(name) static PyObject *py_##name(PyObject *module, PyObject *args)

/* These three use the `module` and `args` of a METHOD. */
#define STATE ((state *)PyModule_GetState(module))
#define LIB(name) (STATE->lib.alknet_##name)
#define PARSE(...) TRY(PyArg_ParseTuple(args, __VA_ARGS__))

#define TRY(succeeded)                                                                             \
    do {                                                                                           \
        if (!(succeeded)) {                                                                        \
            return NULL;                                                                           \
        }                                                                                          \
    } while (0)

/* Evaluates to the status of a library function, which runs without the GIL if it is `slow`. */
#define WITHOUT_GIL_IF(slow, name, ...)                                                            \
    __extension__({                                                                                \
        __typeof__(alknet_##name) *function_ = LIB(name);                                          \
        PyThreadState *thread_ = (slow) ? PyEval_SaveThread() : NULL;                              \
        alknet_status status_ = function_(__VA_ARGS__);                                            \
        if (thread_) {                                                                             \
            PyEval_RestoreThread(thread_);                                                         \
        }                                                                                          \
        status_;                                                                                   \
    })
#define WITHOUT_GIL(...) WITHOUT_GIL_IF(true, __VA_ARGS__)

/* An observer, a receiver or a responder whose events go to a queue, marked with a key. */
#define SINK_FIELDS(type, to, key)                                                                 \
    .size = sizeof(type), .user_data = (void *)(uintptr_t)(key), .queue = (to)
#define SINK(type, to, key) (&(type){SINK_FIELDS(type, to, key)})
/* The same, which gets binary parts as they are if `raw`, and otherwise as base64. */
#define DATA_SINK(type, to, key, raw) (&(type){SINK_FIELDS(type, to, key), .raw_parts = (raw)})

/* ---- Conversions ---- */

static PyObject *from_status(alknet_status status) { return PyLong_FromLong((long)status); }

static PyObject *from_text(alknet_bytes text) {
    return PyUnicode_DecodeUTF8(text.len ? text.data : "", (Py_ssize_t)text.len, "replace");
}

static PyObject *from_error(const alknet_error *error) {
    return Py_BuildValue("(iNNNNNN)", (int)error->status, from_text(error->code),
                         from_text(error->message), PyBool_FromLong(error->retryable),
                         PyBool_FromLong(error->remote), PyBool_FromLong(error->connection_lost),
                         from_bytes(error->details));
}

static void raise_error(PyObject *module, const alknet_error *error) {
    PyObject *exception = PyObject_CallFunction(STATE->to_exception, "(N)", from_error(error));
    if (exception) {
        PyErr_SetObject((PyObject *)Py_TYPE(exception), exception);
        Py_DECREF(exception);
    }
}

/* Reports whether a function succeeded. If not, raises its error, if any, and frees that. */
static bool check(PyObject *module, alknet_status status, alknet_error **error) {
    if (status != ALKNET_OK) {
        raise_error(module, *error ? *error : &(alknet_error){.status = status});
        LIB(error_free)(*error);
    }
    return status == ALKNET_OK;
}

/* Returns from a METHOD if a call, which passes `&error`, fails. */
#define CHECK(call)                                                                                \
    do {                                                                                           \
        alknet_error *error = NULL;                                                                \
        TRY(check(module, call, &error));                                                          \
    } while (0)

/* Converts bytes that the library handed out, and frees them. */
static PyObject *take_bytes(PyObject *module, alknet_bytes bytes) {
    PyObject *result = from_bytes(bytes);
    LIB(bytes_free)(&bytes);
    return result;
}

/* A user's str, borrowed as a C string. `what` names it in an error. */
typedef struct string {
    PyObject *module;
    const char *what, *text;
} string;

/* A converter for "O&" to a string. It refuses one that would not arrive whole. */
static int to_string(PyObject *object, void *out) {
    string *s = out;
    if (!PyUnicode_Check(object)) {
        PyErr_Format(PyExc_TypeError, "%s must be a str, not %R", s->what, Py_TYPE(object));
        return 0;
    }
    Py_ssize_t len;
    s->text = PyUnicode_AsUTF8AndSize(object, &len);
    if (s->text && strlen(s->text) == (size_t)len) {
        return 1;
    }
    if (!s->text && !PyErr_ExceptionMatches(PyExc_UnicodeEncodeError)) {
        return 0;
    }
    PyErr_Clear();
    char message[80];
    snprintf(message, sizeof message, "%s contains %s", s->what,
             s->text ? "a NUL character" : "a lone surrogate");
    raise_error(s->module, &(alknet_error){.status = ALKNET_INVALID_INPUT,
                                           .code = alknet_text("INVALID_INPUT"),
                                           .message = alknet_text(message)});
    return 0;
}

/* The same, which leaves the text NULL for None. */
static int to_optional_string(PyObject *object, void *out) {
    return object == Py_None || to_string(object, out);
}

static bool to_options(PyObject *module, PyObject *given, alknet_call_options *options) {
    *options = (alknet_call_options){.size = sizeof *options};
    if (given == Py_None) {
        return true;
    }
    number timeout_ms;
    string token = {module, "the token", NULL}, key = {module, "the key", NULL};
    int continue_running, idempotent;
    if (!PyArg_ParseTuple(given, "KO&O&ppO&", &timeout_ms, to_bytes, &options->meta,
                          to_optional_string, &token, &continue_running, &idempotent,
                          to_optional_string, &key)) {
        return false;
    }
    options->timeout_ms = timeout_ms;
    options->token = token.text;
    options->continue_running = continue_running;
    options->idempotent = idempotent;
    options->key = key.text;
    return true;
}

/* ---- The library ---- */

METHOD(load) {
    const char *path;
    PyObject *to_exception;
    PARSE("yO", &path, &to_exception);
    const char *failure = library_open(&STATE->lib, path);
    if (failure) {
        return PyErr_Format(PyExc_OSError, "%s", failure);
    }
    Py_XDECREF(STATE->to_exception);
    STATE->to_exception = Py_NewRef(to_exception);
    Py_RETURN_NONE;
}

METHOD(in_main_interpreter) {
    (void)module;
    PARSE("");
    return PyBool_FromLong(PyInterpreterState_GetID(PyInterpreterState_Get()) == 0);
}

METHOD(gather) {
    int gathering;
    PARSE("p", &gathering);
    LIB(gather)(gathering);
    Py_RETURN_NONE;
}

METHOD(handle_count) {
    PARSE("");
    return PyLong_FromSize_t(LIB(handle_count)());
}

/* ---- Functions of a handle, or of a handle and a value, that give only a status ---- */

#define OF_HANDLE(name, call)                                                                      \
    METHOD(name) {                                                                                 \
        number handle;                                                                             \
        PARSE("K", &handle);                                                                       \
        return from_status(call);                                                                  \
    }

OF_HANDLE(abort, LIB(abort)(handle))
OF_HANDLE(close, WITHOUT_GIL(close, handle))
OF_HANDLE(close_send, LIB(close_send)(handle, NULL))
OF_HANDLE(complete, LIB(complete)(handle, NULL))
OF_HANDLE(read_ahead, LIB(read_ahead)(handle))

/* These run for each item, where parsing a format would show. */
#define OF_VALUE(name, call)                                                                       \
    METHOD(name) {                                                                                 \
        PyObject *first, *second;                                                                  \
        TRY(PyArg_UnpackTuple(args, #name, 2, 2, &first, &second));                                \
        number handle = PyLong_AsUnsignedLongLong(first);                                          \
        borrowed data;                                                                             \
        TRY(!PyErr_Occurred() && borrow(second, &data));                                           \
        alknet_status status = call;                                                               \
        give_back(&data);                                                                          \
        return from_status(status);                                                                \
    }

OF_VALUE(respond, WITHOUT_GIL_IF(data.is_large, respond_value, handle, data.value, NULL))
OF_VALUE(try_emit, WITHOUT_GIL_IF(data.is_large, emit_value, handle, data.value, false, NULL))
OF_VALUE(try_send, WITHOUT_GIL_IF(data.is_large, send_value, handle, data.value, false, NULL))
OF_VALUE(emit, WITHOUT_GIL(emit_value, handle, data.value, true, NULL))
OF_VALUE(send, WITHOUT_GIL(send_value, handle, data.value, true, NULL))

/* ---- Nodes and connections ---- */

METHOD(open) {
    const char *config;
    number queue, key;
    PARSE("yKK", &config, &queue, &key);
    alknet_handle node;
    CHECK(WITHOUT_GIL(open, config, SINK(alknet_observer, queue, key), &node, &error));
    return PyLong_FromUnsignedLongLong(node);
}

METHOD(info) {
    number handle;
    PARSE("K", &handle);
    alknet_bytes info;
    CHECK(LIB(info)(handle, &info, &error));
    return take_bytes(module, info);
}

METHOD(metrics) {
    number node;
    const char *options;
    PARSE("Ky", &node, &options);
    alknet_bytes text;
    CHECK(WITHOUT_GIL(metrics, node, options, &text, &error));
    return take_bytes(module, text);
}

METHOD(update) {
    number node;
    const char *config;
    PARSE("Ky", &node, &config);
    CHECK(WITHOUT_GIL(update, node, config, &error));
    Py_RETURN_NONE;
}

METHOD(drain_node) {
    number node, queue;
    unsigned int timeout_ms;
    PARSE("KIK", &node, &timeout_ms, &queue);
    alknet_handle call;
    CHECK(LIB(drain_async)(node, timeout_ms, SINK(alknet_receiver, queue, 0), &call, &error));
    return PyLong_FromUnsignedLongLong(call);
}

static PyObject *open_url(PyObject *module, PyObject *args, int (*to_url)(PyObject *, void *),
                          __typeof__(alknet_connect_async) *function) {
    number node, queue;
    string url = {module, "the URL", NULL};
    const char *options;
    PARSE("KO&yK", &node, to_url, &url, &options, &queue);
    alknet_handle opened;
    CHECK(function(node, url.text, options, SINK(alknet_receiver, queue, 0), &opened, &error));
    return PyLong_FromUnsignedLongLong(opened);
}

METHOD(listen) { return open_url(module, args, to_string, LIB(listen_async)); }
METHOD(connect) { return open_url(module, args, to_string, LIB(connect_async)); }
METHOD(import_mcp) { return open_url(module, args, to_optional_string, LIB(import_mcp_async)); }

METHOD(import_openapi) {
    return open_url(module, args, to_optional_string, LIB(import_openapi_async));
}

METHOD(set_token) {
    number peer;
    string token = {module, "the token", NULL};
    PARSE("KO&", &peer, to_optional_string, &token);
    CHECK(LIB(set_token)(peer, token.text, &error));
    Py_RETURN_NONE;
}

METHOD(import_from) {
    number peer, queue;
    const char *options;
    PARSE("KyK", &peer, &options, &queue);
    alknet_handle call;
    CHECK(LIB(import_async)(peer, options, SINK(alknet_receiver, queue, 0), &call, &error));
    return PyLong_FromUnsignedLongLong(call);
}

/* ---- Calling ---- */

static PyObject *start(PyObject *module, PyObject *args, alknet_shape shape) {
    number peer, queue, pending = 0;
    string name = {module, "the operation's name", NULL};
    PyObject *data, *given;
    int raw;
    alknet_call_options options;
    borrowed input;
    PARSE("KO&OOKp|K", &peer, to_string, &name, &data, &given, &queue, &raw, &pending);
    TRY(to_options(module, given, &options) && borrow(data, &input));
    options.batch_pending = (size_t)pending;
    alknet_handle call;
    alknet_error *error;
    alknet_status status =
        WITHOUT_GIL_IF(input.is_large, start, shape, peer, name.text, input.value, &options,
                       DATA_SINK(alknet_receiver, queue, 0, raw), &call, &error);
    give_back(&input);
    TRY(status == ALKNET_WOULD_BLOCK || check(module, status, &error));
    return PyLong_FromUnsignedLongLong(call);
}

METHOD(call) { return start(module, args, ALKNET_SHAPE_CALL); }
METHOD(subscribe) { return start(module, args, ALKNET_SHAPE_SUBSCRIBE); }
METHOD(cast) { return start(module, args, ALKNET_SHAPE_CAST); }
METHOD(publish) { return start(module, args, ALKNET_SHAPE_PUBLISH); }
METHOD(duplex) { return start(module, args, ALKNET_SHAPE_DUPLEX); }

/* ---- Serving ---- */

METHOD(register) {
    number node, queue, key;
    string name = {module, "the operation's name", NULL};
    const char *spec;
    int raw;
    PARSE("KO&ypKK", &node, to_string, &name, &spec, &raw, &queue, &key);
    const alknet_responder *responder = DATA_SINK(alknet_responder, queue, key, raw);
    CHECK(LIB(register)(node, name.text, spec, responder, &error));
    Py_RETURN_NONE;
}

#define REGISTER(name, raw)                                                                        \
    METHOD(name) {                                                                                 \
        number node, queue, key;                                                                   \
        PARSE("KKK", &node, &queue, &key);                                                         \
        CHECK(LIB(name)(node, DATA_SINK(alknet_responder, queue, key, raw), &error));              \
        Py_RETURN_NONE;                                                                            \
    }

REGISTER(register_identity_provider, false)
REGISTER(register_interceptor, true)
REGISTER(register_token_provider, false)

METHOD(set_state) {
    number request;
    string key = {module, "a key of the state", NULL};
    alknet_bytes value;
    PARSE("KO&O&", &request, to_string, &key, to_bytes, &value);
    CHECK(LIB(set_request_state)(request, key.text, value, &error));
    Py_RETURN_NONE;
}

METHOD(proceed) {
    number request, queue;
    PyObject *given;
    alknet_call_options options;
    PARSE("KOK", &request, &given, &queue);
    TRY(to_options(module, given, &options));
    alknet_handle call;
    const alknet_receiver *receiver = DATA_SINK(alknet_receiver, queue, 0, true);
    CHECK(LIB(proceed)(request, &options, receiver, &call, &error));
    return PyLong_FromUnsignedLongLong(call);
}

METHOD(receive) {
    number request;
    PARSE("K", &request);
    alknet_bytes item;
    alknet_error *error;
    alknet_status status = WITHOUT_GIL(receive, request, &item, &error);
    if (status == ALKNET_END) {
        Py_RETURN_NONE;
    }
    TRY(check(module, status, &error));
    return take_bytes(module, item);
}

METHOD(fail) {
    number request;
    int status, retryable;
    string code = {module, "the error's code", NULL};
    alknet_bytes message, details;
    PARSE("KiO&O&pO&", &request, &status, to_string, &code, to_bytes, &message, &retryable,
          to_bytes, &details);
    if (status == ALKNET_OK) {
        return from_status(LIB(fail)(request, code.text, message, retryable, details, NULL));
    }
    alknet_error cause = {.status = (alknet_status)status,
                          .retryable = retryable,
                          .code = alknet_text(code.text),
                          .message = message,
                          .details = details};
    return from_status(LIB(fail_from)(request, &cause, NULL));
}

METHOD(request_wait) {
    number request;
    unsigned int timeout_ms;
    PARSE("KI", &request, &timeout_ms);
    return from_status(timeout_ms ? WITHOUT_GIL(request_wait, request, timeout_ms)
                                  : LIB(request_wait)(request, 0));
}

METHOD(session_open) {
    number creator;
    PARSE("K", &creator);
    alknet_handle session;
    CHECK(LIB(session_open)(creator, &session, &error));
    return PyLong_FromUnsignedLongLong(session);
}

METHOD(use_session) {
    number request, session;
    PARSE("KK", &request, &session);
    CHECK(LIB(use_session)(request, session, &error));
    Py_RETURN_NONE;
}

/* ---- Queues ---- */

METHOD(queue_open) {
    PARSE("");
    alknet_handle queue;
    int fd;
    CHECK(LIB(queue_open)(&queue, &fd, &error));
    return Py_BuildValue("(Ki)", (number)queue, fd);
}

/* Takes over `item`, which is NULL after a failure. Drops the list if it cannot be added. */
static void append(PyObject **list, PyObject *item) {
    if (!item || PyList_Append(*list, item) < 0) {
        Py_CLEAR(*list);
    }
    Py_XDECREF(item);
}

/* Converts the event at *next, or a run of one stream's items, and moves past it. */
static PyObject *take_event(const alknet_event **next) {
    const alknet_event *event = *next;
    PyObject *data;
    if (event->kind == ALKNET_EVENT_ITEM) {
        data = PyList_New(0);
        for (; data && *next && (*next)->kind == event->kind && (*next)->handle == event->handle;
             *next = (*next)->next) {
            append(&data, from_event_data(*next));
        }
    } else if (event->kind == ALKNET_EVENT_LOG) {
        data = Py_BuildValue("(NN)", from_text(event->data), from_bytes(event->fields));
        *next = event->next;
    } else {
        data = event->error ? from_error(event->error) : from_event_data(event);
        *next = event->next;
    }
    number detail = event->kind == ALKNET_EVENT_LOG ? (number)event->level : event->peer;
    number fields[] = {event->kind, (uintptr_t)event->user_data, event->handle, detail};
    /* Py_BuildValue would spend more on its format than on the tuple. */
    PyObject *tuple = data ? PyTuple_New(5) : NULL;
    for (Py_ssize_t i = 0; tuple && i < 5; i++) {
        PyObject *field = i < 4 ? PyLong_FromUnsignedLongLong(fields[i]) : Py_NewRef(data);
        if (!field || PyTuple_SetItem(tuple, i, field) < 0) {
            Py_CLEAR(tuple);
        }
    }
    Py_XDECREF(data);
    return tuple;
}

METHOD(drain) {
    number queue;
    unsigned int timeout_ms;
    PARSE("KI", &queue, &timeout_ms);
    alknet_batch batch;
    CHECK(timeout_ms ? WITHOUT_GIL(queue_drain, queue, timeout_ms, &batch)
                     : LIB(queue_drain)(queue, 0, &batch));
    PyObject *events = PyList_New(0);
    for (const alknet_event *next = batch.first; next && events;) {
        append(&events, take_event(&next));
    }
    LIB(batch_release)(&batch);
    return events;
}

/* ---- JSON ---- */

METHOD(all_finite) {
    (void)module;
    PyObject *value;
    PARSE("O", &value);
    return PyBool_FromLong(all_finite(value));
}

/* It runs for every value that is sent, where even a tuple of arguments would show. */
static PyObject *py_holds(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    (void)module;
    if (count != 2) {
        return PyErr_Format(PyExc_TypeError, "holds takes 2 arguments");
    }
    search s = {.attributes = args[1]};
    int found = holds(args[0], &s);
    end_search(&s);
    return found < 0 ? NULL : Py_NewRef(found ? Py_True : Py_False);
}

/* ---- The module ---- */

/* clang-format off */
#define METHODS(X)                                                                                 \
    X(abort) X(all_finite) X(call) X(cast) X(close) X(close_send) X(complete) X(connect) X(drain)  \
    X(drain_node) X(duplex) X(emit) X(fail) X(gather) X(handle_count) X(import_from) X(import_mcp) \
    X(import_openapi) X(in_main_interpreter) X(info) X(listen) X(load) X(metrics) X(open)          \
    X(proceed) X(publish) X(queue_open) X(read_ahead) X(receive) X(register)                       \
    X(register_identity_provider) X(register_interceptor) X(register_token_provider)               \
    X(request_wait) X(respond) X(send) X(session_open) X(set_state) X(set_token) X(subscribe)      \
    X(try_emit) X(try_send) X(update) X(use_session)
#define CONSTANTS(X)                                                                               \
    X(OK) X(UNAVAILABLE) X(INVALID_HANDLE) X(FORKED) X(WOULD_BLOCK) X(EVENT_ITEM) X(EVENT_DONE)    \
    X(EVENT_REQUEST) X(EVENT_ABORT) X(EVENT_WRITABLE) X(EVENT_CONNECT) X(EVENT_DISCONNECT)         \
    X(EVENT_LOG) X(EVENT_CLOSE) X(EVENT_END)
/* clang-format on */

#define ENTRY(name) {#name, py_##name, METH_VARARGS, NULL},
#define FAST_ENTRY(name) {#name, (PyCFunction)(void (*)(void))py_##name, METH_FASTCALL, NULL},
#define FAILS_TO_ADD(name) PyModule_AddIntConstant(module, #name, ALKNET_##name) < 0 ||

static int add_constants(PyObject *module) {
    return CONSTANTS(FAILS_TO_ADD) PyModule_AddStringConstant(module, "VERSION", ALKNET_VERSION) < 0
               ? -1
               : 0;
}

static int traverse(PyObject *module, visitproc visit, void *arg) {
    Py_VISIT(STATE->to_exception);
    return 0;
}

static void release(void *module) { Py_CLEAR(STATE->to_exception); }

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "alknet._native",
    .m_size = sizeof(state),
    .m_methods = (PyMethodDef[]){METHODS(ENTRY) FAST_ENTRY(holds){0}},
    .m_slots = (PyModuleDef_Slot[]){{Py_mod_exec, __extension__(void *) add_constants}, {0}},
    .m_traverse = traverse,
    .m_free = release,
};

PyMODINIT_FUNC PyInit__native(void) { return PyModuleDef_Init(&definition); }
