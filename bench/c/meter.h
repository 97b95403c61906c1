/* What the C and C++ contenders share. The atomic builtins are the same in both languages. */
#ifndef BENCH_METER_H
#define BENCH_METER_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <time.h>

/* Durations are counted in steps of 0.1 microseconds, up to a second. */
enum { PAYLOAD = 100, STEP_NS = 100, LAST_STEP = 10000000 };
enum { WARMING, MEASURING, STOPPED };

static int phase = WARMING;
static uint32_t histogram[LAST_STEP + 1];
static long measured_calls;

static void say(const char *line) {
    puts(line);
    fflush(stdout);
}

static inline void await_line(void) {
    for (int c = 0; c != '\n' && c != EOF;) {
        c = getchar();
    }
}

static void await_end_of_input(void) {
    while (getchar() != EOF) {
    }
}

static int64_t now_ns(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (int64_t)time.tv_sec * 1000000000 + time.tv_nsec;
}

static void sleep_ms(long ms) {
    struct timespec time = {ms / 1000, ms % 1000 * 1000000};
    while (nanosleep(&time, &time)) {
    }
}

/* Counts a call that has just ended, from any thread. Returns whether to make another. */
static bool record_call(int64_t start_ns) {
    int current = __atomic_load_n(&phase, __ATOMIC_RELAXED);
    if (current == MEASURING) {
        int64_t step = (now_ns() - start_ns) / STEP_NS;
        __atomic_fetch_add(&histogram[step < LAST_STEP ? step : (int64_t)LAST_STEP], 1,
                           __ATOMIC_RELAXED);
        __atomic_fetch_add(&measured_calls, 1, __ATOMIC_RELEASE);
    }
    return current != STOPPED;
}

static double percentile_us(long calls, long percent) {
    long step = -1;
    for (long seen = 0; step < 0 || seen * 100 < calls * percent;) {
        seen += __atomic_load_n(&histogram[++step], __ATOMIC_RELAXED);
    }
    return (double)(step * STEP_NS) / 1e3;
}

/* Takes a running load through its phases, and prints the result. */
static void measure_calls(long ms) {
    sleep_ms(ms / 2);
    say("warm");
    int64_t start = now_ns();
    __atomic_store_n(&phase, MEASURING, __ATOMIC_RELAXED);
    sleep_ms(ms);
    __atomic_store_n(&phase, STOPPED, __ATOMIC_RELAXED);
    double seconds = (double)(now_ns() - start) / 1e9;
    long calls = __atomic_load_n(&measured_calls, __ATOMIC_ACQUIRE);
    printf("%.1f %.1f %.1f\n", (double)calls / seconds, percentile_us(calls, 50),
           percentile_us(calls, 99));
    fflush(stdout);
}

#endif
