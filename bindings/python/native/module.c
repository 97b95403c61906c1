/*
 * alknet._native: the functions of alknet.h, as Python calls them. _native.pyi
 * describes each.
 *
 * The library is opened by load() and not linked, because the Go runtime starts
 * as it loads and does not survive fork. Its threads never enter Python: all
 * events come from drain(). Only a function that may wait releases the GIL.
 */
#ifndef Py_LIMITED_API
#define Py_LIMITED_API 0x030A0000
#endif
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <math.h>

#include "../../library.h"

static library lib;

/* Makes an exception of a failure tuple. */
static PyObject *to_exception;

/* What the format "K" reads and writes. */
typedef unsigned long long number;

#define WITHOUT_GIL(statement)                                                                     \
    do {                                                                                           \
        PyThreadState *thread_ = PyEval_SaveThread();                                              \
        statement;                                                                                 \
        PyEval_RestoreThread(thread_);                                                             \
    } while (0)

#define METHOD(name) static PyObject *py_##name(PyObject *Py_UNUSED(module), PyObject *args)

/* ---- Conversions ---- */

static PyObject *from_bytes(alknet_bytes bytes) {
    return PyBytes_FromStringAndSize(bytes.data, (Py_ssize_t)bytes.len);
}

static PyObject *from_text(alknet_bytes text) {
    return PyUnicode_DecodeUTF8(text.len ? text.data : "", (Py_ssize_t)text.len, "replace");
}

static PyObject *from_error(const alknet_error *error) {
    return Py_BuildValue("(iNNNNN)", (int)error->status, from_text(error->code),
                         from_text(error->message), PyBool_FromLong(error->retryable),
                         PyBool_FromLong(error->remote), from_bytes(error->details));
}

static PyObject *raise_error(const alknet_error *error) {
    PyObject *exception = PyObject_CallFunction(to_exception, "(N)", from_error(error));
    if (exception) {
        PyErr_SetObject((PyObject *)Py_TYPE(exception), exception);
        Py_DECREF(exception);
    }
    return NULL;
}

/* Raises the error of a failed function, which may be NULL, and frees it. */
static PyObject *raise_failure(alknet_status status, alknet_error *error) {
    raise_error(error ? error : &(alknet_error){.status = status});
    lib.alknet_error_free(error);
    return NULL;
}

/* A converter for "O&" from bytes, which it borrows, to alknet_bytes. */
static int to_bytes(PyObject *object, void *out) {
    char *data;
    Py_ssize_t len;
    if (PyBytes_AsStringAndSize(object, &data, &len) < 0) {
        return 0;
    }
    *(alknet_bytes *)out = (alknet_bytes){data, (size_t)len};
    return 1;
}

/* Borrows a str as a C string, and refuses one that would not arrive whole. */
static bool to_string(PyObject *object, const char *what, const char **out) {
    if (!PyUnicode_Check(object)) {
        PyErr_Format(PyExc_TypeError, "%s must be a str, not %R", what, Py_TYPE(object));
        return false;
    }
    Py_ssize_t len;
    *out = PyUnicode_AsUTF8AndSize(object, &len);
    if (*out && strlen(*out) == (size_t)len) {
        return true;
    }
    if (!*out && !PyErr_ExceptionMatches(PyExc_UnicodeEncodeError)) {
        return false;
    }
    PyErr_Clear();
    char message[80];
    snprintf(message, sizeof message, "%s contains %s", what,
             *out ? "a NUL character" : "a lone surrogate");
    raise_error(&(alknet_error){.status = ALKNET_INVALID_INPUT,
                                .code = alknet_text("INVALID_INPUT"),
                                .message = alknet_text(message)});
    return false;
}

static PyObject *none_or_raise(alknet_status status, alknet_error *error) {
    return status == ALKNET_OK ? Py_NewRef(Py_None) : raise_failure(status, error);
}

static PyObject *bytes_or_raise(alknet_status status, alknet_bytes bytes, alknet_error *error) {
    PyObject *result = status == ALKNET_OK ? from_bytes(bytes) : raise_failure(status, error);
    lib.alknet_bytes_free(&bytes);
    return result;
}

static PyObject *from_status(alknet_status status) { return PyLong_FromLong((long)status); }

/* ---- The library ---- */

METHOD(load) {
    const char *path;
    PyObject *converter;
    if (!PyArg_ParseTuple(args, "yO", &path, &converter)) {
        return NULL;
    }
    const char *failure = library_open(&lib, path);
    if (failure) {
        return PyErr_Format(PyExc_OSError, "%s", failure);
    }
    to_exception = Py_NewRef(converter);
    Py_RETURN_NONE;
}

METHOD(handle_count) {
    return PyArg_ParseTuple(args, "") ? PyLong_FromSize_t(lib.alknet_handle_count()) : NULL;
}

/* ---- Any handle ---- */

static PyObject *apply(alknet_status (*function)(alknet_handle), PyObject *args) {
    number handle;
    return PyArg_ParseTuple(args, "K", &handle) ? from_status(function(handle)) : NULL;
}

METHOD(abort) { return apply(lib.alknet_abort, args); }
METHOD(pause) { return apply(lib.alknet_pause, args); }
METHOD(resume) { return apply(lib.alknet_resume, args); }

METHOD(close) {
    number handle;
    alknet_status status;
    if (!PyArg_ParseTuple(args, "K", &handle)) {
        return NULL;
    }
    WITHOUT_GIL(status = lib.alknet_close(handle));
    return from_status(status);
}

METHOD(info) {
    number handle;
    if (!PyArg_ParseTuple(args, "K", &handle)) {
        return NULL;
    }
    alknet_bytes info;
    alknet_error *error;
    alknet_status status = lib.alknet_info(handle, &info, &error);
    return bytes_or_raise(status, info, error);
}

/* ---- Nodes and connections ---- */

METHOD(open) {
    const char *config;
    number queue, key;
    if (!PyArg_ParseTuple(args, "yKK", &config, &queue, &key)) {
        return NULL;
    }
    alknet_observer observer = {
        .size = sizeof observer, .user_data = (void *)(uintptr_t)key, .queue = queue};
    alknet_handle node;
    alknet_error *error;
    alknet_status status;
    WITHOUT_GIL(status = lib.alknet_open(config, &observer, &node, &error));
    return status == ALKNET_OK ? PyLong_FromUnsignedLongLong(node) : raise_failure(status, error);
}

METHOD(register) {
    number node, queue, key;
    PyObject *given_name;
    const char *name, *spec;
    if (!PyArg_ParseTuple(args, "KOyKK", &node, &given_name, &spec, &queue, &key) ||
        !to_string(given_name, "the operation's name", &name)) {
        return NULL;
    }
    alknet_responder responder = {
        .size = sizeof responder, .user_data = (void *)(uintptr_t)key, .queue = queue};
    alknet_error *error;
    alknet_status status = lib.alknet_register(node, name, spec, &responder, &error);
    return none_or_raise(status, error);
}

METHOD(update) {
    number node;
    const char *config;
    if (!PyArg_ParseTuple(args, "Ky", &node, &config)) {
        return NULL;
    }
    alknet_error *error;
    alknet_status status;
    WITHOUT_GIL(status = lib.alknet_update(node, config, &error));
    return none_or_raise(status, error);
}

METHOD(drain_node) {
    number node;
    unsigned int timeout_ms;
    alknet_status status;
    if (!PyArg_ParseTuple(args, "KI", &node, &timeout_ms)) {
        return NULL;
    }
    WITHOUT_GIL(status = lib.alknet_drain(node, timeout_ms, NULL));
    return from_status(status);
}

METHOD(listen) {
    number node;
    PyObject *given_url;
    const char *url, *options;
    if (!PyArg_ParseTuple(args, "KOy", &node, &given_url, &options) ||
        !to_string(given_url, "the URL", &url)) {
        return NULL;
    }
    alknet_handle listener;
    alknet_bytes dial_url;
    alknet_error *error;
    alknet_status status;
    WITHOUT_GIL(status = lib.alknet_listen(node, url, options, &listener, &dial_url, &error));
    if (status != ALKNET_OK) {
        return raise_failure(status, error);
    }
    PyObject *result = Py_BuildValue("(KN)", (number)listener, from_text(dial_url));
    lib.alknet_bytes_free(&dial_url);
    return result;
}

METHOD(connect) {
    number node, queue;
    PyObject *given_url;
    const char *url, *options;
    if (!PyArg_ParseTuple(args, "KOyK", &node, &given_url, &options, &queue) ||
        !to_string(given_url, "the URL", &url)) {
        return NULL;
    }
    alknet_receiver receiver = {.size = sizeof receiver, .queue = queue};
    alknet_handle peer;
    alknet_error *error;
    alknet_status status = lib.alknet_connect_async(node, url, options, &receiver, &peer, &error);
    return status == ALKNET_OK ? PyLong_FromUnsignedLongLong(peer) : raise_failure(status, error);
}

/* ---- Calling ---- */

static bool to_options(PyObject *given, alknet_call_options *options) {
    number timeout_ms;
    PyObject *token;
    int continue_running;
    if (!PyArg_ParseTuple(given, "KO&Op", &timeout_ms, to_bytes, &options->meta, &token,
                          &continue_running)) {
        return false;
    }
    options->timeout_ms = timeout_ms;
    options->continue_running = continue_running;
    return token == Py_None || to_string(token, "the token", &options->token);
}

static PyObject *start(__typeof__(alknet_call_async) *function, PyObject *args) {
    number peer, queue;
    PyObject *given_name, *given_options;
    const char *name;
    alknet_bytes input;
    alknet_call_options options = {.size = sizeof options};
    if (!PyArg_ParseTuple(args, "KOO&OK", &peer, &given_name, to_bytes, &input, &given_options,
                          &queue) ||
        !to_string(given_name, "the operation's name", &name) ||
        (given_options != Py_None && !to_options(given_options, &options))) {
        return NULL;
    }
    alknet_receiver receiver = {.size = sizeof receiver, .queue = queue};
    alknet_handle call;
    alknet_error *error;
    alknet_status status = function(peer, name, input, &options, &receiver, &call, &error);
    return status == ALKNET_OK ? PyLong_FromUnsignedLongLong(call) : raise_failure(status, error);
}

METHOD(call) { return start(lib.alknet_call_async, args); }
METHOD(subscribe) { return start(lib.alknet_subscribe, args); }
METHOD(cast) { return start(lib.alknet_cast, args); }
METHOD(publish) { return start(lib.alknet_publish, args); }
METHOD(duplex) { return start(lib.alknet_duplex, args); }

/* ---- Outputs and items ---- */

static PyObject *send_value(__typeof__(alknet_respond) *function, bool waits, PyObject *args) {
    number handle;
    alknet_bytes value;
    if (!PyArg_ParseTuple(args, "KO&", &handle, to_bytes, &value)) {
        return NULL;
    }
    if (!waits) {
        return from_status(function(handle, value, NULL));
    }
    alknet_status status;
    WITHOUT_GIL(status = function(handle, value, NULL));
    return from_status(status);
}

METHOD(respond) { return send_value(lib.alknet_respond, false, args); }
METHOD(try_emit) { return send_value(lib.alknet_try_emit, false, args); }
METHOD(try_send) { return send_value(lib.alknet_try_send, false, args); }
METHOD(emit) { return send_value(lib.alknet_emit, true, args); }
METHOD(send) { return send_value(lib.alknet_send, true, args); }

static PyObject *end_items(__typeof__(alknet_complete) *function, PyObject *args) {
    number handle;
    return PyArg_ParseTuple(args, "K", &handle) ? from_status(function(handle, NULL)) : NULL;
}

METHOD(complete) { return end_items(lib.alknet_complete, args); }
METHOD(close_send) { return end_items(lib.alknet_close_send, args); }

METHOD(receive) {
    number request;
    if (!PyArg_ParseTuple(args, "K", &request)) {
        return NULL;
    }
    alknet_bytes item;
    alknet_error *error;
    alknet_status status;
    WITHOUT_GIL(status = lib.alknet_receive(request, &item, &error));
    return status == ALKNET_END ? Py_NewRef(Py_None) : bytes_or_raise(status, item, error);
}

METHOD(fail) {
    number request;
    PyObject *given_code;
    const char *code;
    alknet_bytes message, details;
    int retryable;
    if (!PyArg_ParseTuple(args, "KOO&pO&", &request, &given_code, to_bytes, &message, &retryable,
                          to_bytes, &details) ||
        !to_string(given_code, "the error's code", &code)) {
        return NULL;
    }
    return from_status(lib.alknet_fail(request, code, message, retryable, details, NULL));
}

METHOD(request_wait) {
    number request;
    unsigned int timeout_ms;
    alknet_status status;
    if (!PyArg_ParseTuple(args, "KI", &request, &timeout_ms)) {
        return NULL;
    }
    if (timeout_ms == 0) {
        return from_status(lib.alknet_request_wait(request, 0));
    }
    WITHOUT_GIL(status = lib.alknet_request_wait(request, timeout_ms));
    return from_status(status);
}

/* ---- Trust ---- */

METHOD(register_provider) {
    number node, queue, key;
    if (!PyArg_ParseTuple(args, "KKK", &node, &queue, &key)) {
        return NULL;
    }
    alknet_responder responder = {
        .size = sizeof responder, .user_data = (void *)(uintptr_t)key, .queue = queue};
    alknet_error *error;
    alknet_status status = lib.alknet_register_identity_provider(node, &responder, &error);
    return none_or_raise(status, error);
}

METHOD(session_open) {
    number creator;
    if (!PyArg_ParseTuple(args, "K", &creator)) {
        return NULL;
    }
    alknet_handle session;
    alknet_error *error;
    alknet_status status = lib.alknet_session_open(creator, &session, &error);
    return status == ALKNET_OK ? PyLong_FromUnsignedLongLong(session)
                               : raise_failure(status, error);
}

METHOD(use_session) {
    number request, session;
    if (!PyArg_ParseTuple(args, "KK", &request, &session)) {
        return NULL;
    }
    alknet_error *error;
    alknet_status status = lib.alknet_use_session(request, session, &error);
    return none_or_raise(status, error);
}

METHOD(import_from) {
    number peer;
    const char *options;
    if (!PyArg_ParseTuple(args, "Ky", &peer, &options)) {
        return NULL;
    }
    alknet_bytes names;
    alknet_error *error;
    alknet_status status;
    WITHOUT_GIL(status = lib.alknet_import(peer, options, &names, &error));
    return bytes_or_raise(status, names, error);
}

/* ---- Queues ---- */

METHOD(queue_open) {
    if (!PyArg_ParseTuple(args, "")) {
        return NULL;
    }
    alknet_handle queue;
    int fd;
    alknet_error *error;
    alknet_status status = lib.alknet_queue_open(&queue, &fd, &error);
    return status == ALKNET_OK ? Py_BuildValue("(Ki)", (number)queue, fd)
                               : raise_failure(status, error);
}

static PyObject *from_event(const alknet_event *event) {
    number detail = event->kind == ALKNET_EVENT_LOG ? (number)event->level : event->peer;
    return Py_BuildValue("(iKKKN)", (int)event->kind, (number)(uintptr_t)event->user_data,
                         (number)event->handle, detail,
                         event->error ? from_error(event->error) : from_bytes(event->data));
}

METHOD(drain) {
    number queue;
    unsigned int timeout_ms;
    if (!PyArg_ParseTuple(args, "KI", &queue, &timeout_ms)) {
        return NULL;
    }
    alknet_batch batch;
    alknet_status status;
    if (timeout_ms == 0) {
        status = lib.alknet_queue_drain(queue, 0, &batch);
    } else {
        WITHOUT_GIL(status = lib.alknet_queue_drain(queue, timeout_ms, &batch));
    }
    if (status != ALKNET_OK) {
        return raise_failure(status, NULL);
    }
    PyObject *events = PyList_New(0);
    for (const alknet_event *event = batch.first; event && events; event = event->next) {
        PyObject *converted = from_event(event);
        if (!converted || PyList_Append(events, converted) < 0) {
            Py_CLEAR(events);
        }
        Py_XDECREF(converted);
    }
    lib.alknet_batch_release(&batch);
    return events;
}

/* ---- JSON ---- */

/* The encoder has been through `value`, so it has no cycle and a depth that the stack bears. */
static bool all_finite(PyObject *value) {
    bool finite = true;
    if (PyDict_Check(value)) {
        PyObject *item;
        for (Py_ssize_t at = 0; finite && PyDict_Next(value, &at, NULL, &item);) {
            finite = all_finite(item);
        }
    } else if (PyList_Check(value)) {
        for (Py_ssize_t i = 0; finite && i < PyList_Size(value); i++) {
            finite = all_finite(PyList_GetItem(value, i));
        }
    } else if (PyTuple_Check(value)) {
        for (Py_ssize_t i = 0; finite && i < PyTuple_Size(value); i++) {
            finite = all_finite(PyTuple_GetItem(value, i));
        }
    } else if (PyFloat_Check(value)) {
        finite = isfinite(PyFloat_AsDouble(value));
    }
    return finite;
}

METHOD(all_finite) {
    PyObject *value;
    return PyArg_ParseTuple(args, "O", &value) ? PyBool_FromLong(all_finite(value)) : NULL;
}

/* ---- The module ---- */

#define ENTRY(name)                                                                                \
    { #name, py_##name, METH_VARARGS, NULL }
static PyMethodDef methods[] = {
    ENTRY(abort),
    ENTRY(all_finite),
    ENTRY(call),
    ENTRY(cast),
    ENTRY(close),
    ENTRY(close_send),
    ENTRY(complete),
    ENTRY(connect),
    ENTRY(drain),
    ENTRY(drain_node),
    ENTRY(duplex),
    ENTRY(emit),
    ENTRY(fail),
    ENTRY(handle_count),
    ENTRY(import_from),
    ENTRY(info),
    ENTRY(listen),
    ENTRY(load),
    ENTRY(open),
    ENTRY(pause),
    ENTRY(publish),
    ENTRY(queue_open),
    ENTRY(receive),
    ENTRY(register),
    ENTRY(register_provider),
    ENTRY(request_wait),
    ENTRY(respond),
    ENTRY(resume),
    ENTRY(send),
    ENTRY(session_open),
    ENTRY(subscribe),
    ENTRY(try_emit),
    ENTRY(try_send),
    ENTRY(update),
    ENTRY(use_session),
    {0},
};

#define CONSTANT(name)                                                                             \
    { #name, ALKNET_##name }
static const struct {
    const char *name;
    long value;
} constants[] = {
    CONSTANT(OK),
    CONSTANT(INVALID_HANDLE),
    CONSTANT(FORKED),
    CONSTANT(WOULD_BLOCK),
    CONSTANT(EVENT_ITEM),
    CONSTANT(EVENT_DONE),
    CONSTANT(EVENT_REQUEST),
    CONSTANT(EVENT_ABORT),
    CONSTANT(EVENT_WRITABLE),
    CONSTANT(EVENT_CONNECT),
    CONSTANT(EVENT_DISCONNECT),
    CONSTANT(EVENT_LOG),
    CONSTANT(EVENT_CLOSE),
    CONSTANT(EVENT_END),
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "alknet._native",
    .m_size = -1,
    .m_methods = methods,
};

PyMODINIT_FUNC PyInit__native(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddStringConstant(module, "VERSION", ALKNET_VERSION) < 0) {
        Py_CLEAR(module);
    }
    for (size_t i = 0; module && i < sizeof constants / sizeof *constants; i++) {
        if (PyModule_AddIntConstant(module, constants[i].name, constants[i].value) < 0) {
            Py_CLEAR(module);
        }
    }
    return module;
}
