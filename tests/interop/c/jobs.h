/* The requests that outlive their event: found by handle, and woken at a time. */
#ifndef INTEROP_JOBS_H
#define INTEROP_JOBS_H

#include <alknet.h>

typedef struct job {
    alknet_handle request;
    void (*step)(struct job *); /* Runs at `due`, or when the request has room again. */
    double due;                 /* In milliseconds; INFINITY for never. */
    double next, count, interval;
    size_t pad;
    alknet_handle call; /* What test/callback or test/compose waits for. */
    struct job *after;
} job;

job *job_start(alknet_handle request, void (*step)(job *));
job *job_find(alknet_handle request);
void job_free(job *ended);
void job_wake_in(job *waiting, double milliseconds);

/* Steps the jobs that are due, and returns the milliseconds until the next is. */
uint32_t jobs_run_due(void);

#endif
