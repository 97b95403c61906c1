#define _POSIX_C_SOURCE 200809L

#include "jobs.h"

#include <math.h>
#include <stdlib.h>
#include <time.h>

enum { BUCKETS = 1024 };

static job *buckets[BUCKETS];
static double earliest = INFINITY;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec * 1e3 + (double)time.tv_nsec / 1e6;
}

static job **place_of(alknet_handle request) {
    job **place = &buckets[request % BUCKETS];
    while (*place && (*place)->request != request) {
        place = &(*place)->after;
    }
    return place;
}

job *job_start(alknet_handle request, void (*step)(job *)) {
    job *started = malloc(sizeof *started);
    if (!started) {
        abort();
    }
    *started = (job){.request = request, .step = step, .due = INFINITY};
    return *place_of(request) = started;
}

job *job_find(alknet_handle request) { return *place_of(request); }

void job_free(job *ended) {
    *place_of(ended->request) = ended->after;
    free(ended);
}

void job_wake_in(job *waiting, double milliseconds) {
    waiting->due = now() + milliseconds;
    earliest = fmin(earliest, waiting->due);
}

uint32_t jobs_run_due(void) {
    double start = now();
    if (earliest <= start) {
        earliest = INFINITY;
        for (size_t i = 0; i < BUCKETS; i++) {
            for (job *j = buckets[i], *after; j; j = after) {
                after = j->after;
                if (j->due <= start) {
                    j->due = INFINITY;
                    j->step(j);
                } else {
                    earliest = fmin(earliest, j->due);
                }
            }
        }
    }
    return (uint32_t)fmin(fmax(ceil(earliest - now()), 0), 60000);
}
