/*
 * A forked child has none of Go's threads, so it may not enter Go. It closes its copies of our
 * sockets, which would keep ports bound and connections open after the parent has closed them.
 */
#define _POSIX_C_SOURCE 200809L

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "bridge.h"

/* The longest that a fork waits for Go before it, and for the child after it. */
enum { PATIENCE_SECONDS = 1 };

bool bridge_forked;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* Guards the rest. Held across a fork. */
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static bool *is_socket; /* By descriptor. */
static size_t capacity, sockets;
static unsigned holders, waiting_forks;
static int closed_pipe[2]; /* The child closes it after the sockets. -1 if there is none. */

void bridge_hold_off_fork(void) {
    pthread_mutex_lock(&lock);
    while (waiting_forks) {
        pthread_cond_wait(&changed, &lock);
    }
    holders++;
    pthread_mutex_unlock(&lock);
}

void bridge_allow_fork(void) {
    pthread_mutex_lock(&lock);
    if (--holders == 0 && waiting_forks) {
        pthread_cond_broadcast(&changed);
    }
    pthread_mutex_unlock(&lock);
}

static void grow(size_t wanted) {
    bool *larger = realloc(is_socket, wanted * sizeof *larger);
    if (larger) {
        memset(larger + capacity, 0, (wanted - capacity) * sizeof *larger);
        is_socket = larger;
        capacity = wanted;
    }
}

void bridge_mark_socket(int fd, bool open) {
    size_t index = (size_t)fd;
    pthread_mutex_lock(&lock);
    if (open && index >= capacity) {
        grow(2 * index + 1);
    }
    if (index < capacity && is_socket[index] != open) {
        is_socket[index] = open;
        sockets = open ? sockets + 1 : sockets - 1;
    }
    pthread_mutex_unlock(&lock);
}

static void before_fork(void) {
    if (bridge_forked) {
        return;
    }
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += PATIENCE_SECONDS;
    pthread_mutex_lock(&lock);
    waiting_forks++;
    while (holders && pthread_cond_timedwait(&changed, &lock, &deadline) == 0) {
    }
    waiting_forks--;
    if (!sockets || !bridge_open_pipe(closed_pipe)) {
        closed_pipe[0] = closed_pipe[1] = -1;
    }
}

static long now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void await_hangup(int fd) {
    struct pollfd hangup = {.fd = fd, .events = POLLIN};
    long left = PATIENCE_SECONDS * 1000, deadline = now_ms() + left;
    while (left > 0 && poll(&hangup, 1, (int)left) < 0 && errno == EINTR) {
        left = deadline - now_ms();
    }
}

/* Waits for the child, so that a port which the parent closes next is free at once. */
static void after_fork_in_parent(void) {
    if (bridge_forked) {
        return;
    }
    int saved_errno = errno, reader = closed_pipe[0];
    if (reader >= 0) {
        close(closed_pipe[1]);
    }
    pthread_cond_broadcast(&changed);
    pthread_mutex_unlock(&lock);
    if (reader >= 0) {
        await_hangup(reader);
        close(reader);
    }
    errno = saved_errno;
}

static void after_fork_in_child(void) {
    if (bridge_forked) {
        return; /* The descriptors' numbers are the host's by now. */
    }
    bridge_forked = true;
    for (size_t fd = 0; fd < capacity; fd++) {
        if (is_socket[fd]) {
            close((int)fd);
        }
    }
    if (closed_pipe[0] >= 0) {
        close(closed_pipe[0]);
        close(closed_pipe[1]);
    }
}

__attribute__((constructor)) static void watch_for_fork(void) {
    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}
