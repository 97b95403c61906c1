/*
 * What the C and Go halves of the library share. The host's pointers reach Go
 * as integers: user_data may be any bit pattern, which Go's collector would
 * take for a corrupt pointer.
 */
#ifndef ALKNET_BRIDGE_H
#define ALKNET_BRIDGE_H

#include "alknet.h"

#pragma GCC visibility push(hidden)

enum { BRIDGE_KINDS = ALKNET_EVENT_END + 1 };

typedef enum bridge_shape {
    BRIDGE_CALL,
    BRIDGE_SUBSCRIBE,
    BRIDGE_CAST,
    BRIDGE_PUBLISH,
    BRIDGE_DUPLEX
} bridge_shape;

typedef enum bridge_flow { BRIDGE_PAUSE, BRIDGE_READ_AHEAD, BRIDGE_RESUME } bridge_flow;

/* An observer, a receiver or a responder. */
typedef struct bridge_sink {
    uintptr_t user_data;
    alknet_handle queue;
    uintptr_t callbacks[BRIDGE_KINDS]; /* By event kind. */
} bridge_sink;

/* Bytes in an arena, where a NUL follows them. */
typedef struct bridge_span {
    size_t offset, len;
} bridge_span;

/* An alknet_error in an arena. */
typedef struct bridge_error {
    alknet_status status; /* ALKNET_OK for none. */
    bool retryable, remote, connection_lost;
    bridge_span code, message, details;
} bridge_error;

/* An alknet_event in an arena. */
typedef struct bridge_record {
    alknet_event_kind kind;
    alknet_log_level level;
    uintptr_t user_data;
    alknet_handle handle, peer;
    bridge_span data;
    bridge_error error;
} bridge_record;

/* Room for an event and its error. */
typedef struct bridge_slot {
    alknet_event event;
    alknet_error error;
} bridge_slot;

/* Runs a callback, and returns false if it asked for no more items. */
bool bridge_invoke(uintptr_t callback, const bridge_record *record, const char *arena);
bool bridge_in_callback(void);

/* Turns count records into a list of events, in room for count slots. */
void bridge_link(const bridge_record *records, size_t count, const char *arena, char *room,
                 alknet_batch *batch);

/* These allocate, and leave the output zero if they cannot. */
void bridge_new_error(const bridge_error *error, const char *arena, size_t len, alknet_error **out);
bool bridge_new_bytes(const char *data, size_t len, alknet_bytes *out);

/* Remembers this thread's signal mask, which bridge_use_host_mask gives to a callback's thread. */
void bridge_note_host_mask(void);
void bridge_use_host_mask(void);

/* Whether this process is a fork of the one that loaded the library. */
extern bool bridge_forked;

/* A forked child closes the marked sockets. Open or close one, and mark it, while fork is held off. */
void bridge_hold_off_fork(void);
void bridge_allow_fork(void);
void bridge_mark_socket(int fd, bool open);

/* Both ends close on exec. */
bool bridge_open_pipe(int ends[2]);

/* The host's environment, as it is now. */
char **bridge_environment(void);

#pragma GCC visibility pop

#endif
