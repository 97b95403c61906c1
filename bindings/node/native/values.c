/* JavaScript's values to C's, and back. */
#include <stdio.h>

#include "addon.h"

static napi_value call_with(napi_env env, napi_ref reference, alknet_bytes argument) {
    napi_value function = NULL, string = make_string(env, argument), result = NULL;
    napi_get_reference_value(env, reference, &function);
    napi_call_function(env, function, function, 1, &string, &result);
    return result;
}

static void throw_type_error(invocation *in, const char *what, const char *problem) {
    char message[128];
    snprintf(message, sizeof message, "%s %s", what, problem);
    if (!in->thrown) {
        napi_throw(in->env, call_with(in->env, in->addon->to_type_error, alknet_text(message)));
    }
    in->thrown = true;
}

napi_value throw_out_of_memory(invocation *in) {
    napi_throw_range_error(in->env, NULL, "alknet is out of memory");
    in->thrown = true;
    return NULL;
}

napi_value next_value(invocation *in) { return in->arguments[in->next++]; }

uint64_t next_number(invocation *in) {
    int64_t number = 0;
    if (in->next < in->count) {
        napi_get_value_int64(in->env, in->arguments[in->next], &number);
    }
    in->next++;
    return number > 0 ? (uint64_t)number : 0;
}

bool next_flag(invocation *in) {
    bool flag = false;
    if (in->next < in->count) {
        napi_get_value_bool(in->env, in->arguments[in->next], &flag);
    }
    in->next++;
    return flag;
}

static alknet_bytes read_string(invocation *in, const char *what) {
    enum { LONGEST_CHARACTER = 4 };
    size_t position = in->next++, len;
    if (position >= in->count || in->thrown) {
        return alknet_text(NULL);
    }
    text *t = &in->addon->strings[position];
    napi_value value = in->arguments[position];
    /* Most strings fit the room that is there, and then need not be measured first. */
    if (napi_get_value_string_utf8(in->env, value, t->data, t->room, &len) != napi_ok) {
        napi_valuetype type = napi_undefined;
        napi_typeof(in->env, value, &type);
        if (type != napi_undefined && type != napi_null) {
            throw_type_error(in, what, "must be a string");
        }
        return alknet_text(NULL);
    }
    if (len + LONGEST_CHARACTER >= t->room) {
        napi_get_value_string_utf8(in->env, value, NULL, 0, &len);
        if (!text_reserve(t, len + LONGEST_CHARACTER + 1)) {
            throw_out_of_memory(in);
            return alknet_text(NULL);
        }
        napi_get_value_string_utf8(in->env, value, t->data, t->room, &len);
    }
    return (alknet_bytes){t->data, len};
}

alknet_bytes next_bytes(invocation *in) { return read_string(in, "text"); }

const char *next_string(invocation *in, const char *what) {
    alknet_bytes string = read_string(in, what);
    if (string.data && strlen(string.data) != string.len) {
        throw_type_error(in, what, "must not contain a NUL character");
    }
    return string.data;
}

napi_value make_number(napi_env env, uint64_t number) {
    napi_value value = NULL;
    napi_create_int64(env, (int64_t)number, &value);
    return value;
}

napi_value make_string(napi_env env, alknet_bytes bytes) {
    napi_value value = NULL;
    napi_create_string_utf8(env, bytes.len ? bytes.data : "", bytes.len, &value);
    return value;
}

napi_value made_or_throw(invocation *in, alknet_status status) {
    if (status == ALKNET_OK || status == ALKNET_WOULD_BLOCK) {
        return make_number(in->env, in->made);
    }
    text *json = &in->addon->output;
    text_add_error(json, in->error ? in->error : &(alknet_error){.status = status});
    in->lib->alknet_error_free(in->error);
    alknet_bytes failure = {json->data, json->len};
    napi_throw(in->env, call_with(in->env, in->addon->to_error, failure));
    text_reset(json);
    return NULL;
}
