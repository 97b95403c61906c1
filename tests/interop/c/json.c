#include "json.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static const char *skip_space(const char *at) { return at + strspn(at, " \t\r\n"); }

static const char *skip_value(const char *at) {
    if (!strchr("\"[{", *at)) {
        return at + strcspn(at, ",}] \t\r\n");
    }
    int depth = 0;
    do {
        if (*at == '"') {
            for (at++; *at != '"'; at++) {
                at += *at == '\\';
            }
        }
        depth += (*at == '[' || *at == '{') - (*at == ']' || *at == '}');
        at++;
    } while (depth > 0);
    return at;
}

static alknet_bytes take_value(const char **at) {
    const char *start = skip_space(*at), *end = skip_value(start);
    *at = skip_space(end);
    return (alknet_bytes){start, (size_t)(end - start)};
}

alknet_bytes json_member(alknet_bytes object, const char *key) {
    const char *at = skip_space(object.data);
    while (*at != '}' && *skip_space(++at) != '}') {
        char name[32];
        bool named = json_string(take_value(&at), name, sizeof name);
        at++;
        alknet_bytes value = take_value(&at);
        if (named && !strcmp(name, key)) {
            return value;
        }
    }
    return alknet_text(NULL);
}

double json_number(alknet_bytes object, const char *key) {
    alknet_bytes value = json_member(object, key);
    return value.len ? strtod(value.data, NULL) : 0;
}

bool json_string(alknet_bytes string, char *text, size_t size) {
    if (string.len < 2 || string.data[0] != '"') {
        return false;
    }
    static const char escapes[] = "\"\\/bfnrt", meanings[] = "\"\\/\b\f\n\r\t";
    size_t len = 0;
    for (const char *at = string.data + 1; *at != '"'; at++) {
        char c = *at;
        if (c == '\\' && *++at == 'u') {
            char digits[5] = {at[1], at[2], at[3], at[4], 0};
            long code = strtol(digits, NULL, 16);
            c = code < 0x80 ? (char)code : 0;
            at += 4;
        } else if (c == '\\') {
            c = meanings[strchr(escapes, *at) - escapes];
        }
        if (!c || len + 1 == size) {
            return false;
        }
        text[len++] = c;
    }
    text[len] = '\0';
    return true;
}

void json_respond_number(alknet_handle request, double sum) {
    char output[32];
    snprintf(output, sizeof output, "%.17g", sum);
    if (isfinite(sum)) {
        alknet_respond(request, alknet_text(output), NULL);
    } else {
        alknet_fail(request, "INVALID_INPUT", alknet_text("the sum is not finite"), false,
                    alknet_text(NULL), NULL);
    }
}
