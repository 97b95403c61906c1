/* Reads members of JSON that the library has validated and a schema has checked. */
#ifndef INTEROP_JSON_H
#define INTEROP_JSON_H

#include <alknet.h>

/* Returns the member's JSON, or empty bytes if the object has none. */
alknet_bytes json_member(alknet_bytes object, const char *key);

/* Returns 0 if the object has no such member. */
double json_number(alknet_bytes object, const char *key);

/* Decodes a string into `size` bytes. It fails on one that is longer, or that holds a NUL or an
   escape beyond ASCII. */
bool json_string(alknet_bytes string, char *text, size_t size);

/* Ends a request with a sum, or with INVALID_INPUT if that is not finite. */
void json_respond_number(alknet_handle request, double sum);

#endif
