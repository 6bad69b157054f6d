/* When two times are the same instant, and the wall clock. Every comparison of simulated times goes
 * through here, so that `3 * 0.1` and `0.3` are one instant everywhere. */
#pragma once

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <time.h>

/* Times this close are one: `offset + k * period` has up to four roundings, of its three operands
 * as typed and of its result. */
static inline double bs_time_slack(double time) { return 4 * DBL_EPSILON * fabs(time); }

/* A caller that adds up its steps may be this many times as far off. */
#define BS_SUMMED_ROUNDINGS 1e3

static inline bool bs_is_earlier(double first, double second) {
    return first + bs_time_slack(first) < second;
}

/* In seconds, from any origin. */
static inline double bs_clock_seconds(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static inline double bs_wall_clock(void) { return bs_clock_seconds(CLOCK_MONOTONIC); }

/* For less than a second. A signal may cut it short. */
static inline void bs_pause(double seconds) {
    nanosleep(&(struct timespec){.tv_nsec = (long)(seconds * 1e9)}, NULL);
}
