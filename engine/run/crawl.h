/* A switch under `noevent` that chatters makes no events for the guard to count. It shows only as
 * a solver that crawls, so the switches of such a run are watched for a few steps now and then. */
#pragma once

#include "engine/evaluate/program.h"
#include "engine/run/run.h"

/* Looking at so many switches, for so many steps of each period, costs a run less than 1%. */
enum { BS_CRAWL_PERIOD = 1 << 16, BS_CRAWL_LOOK = 512, BS_CRAWL_SWITCHES = 64 };

typedef struct bs_crawl {
    size_t steps;
    double since; /* when the period began */

    bs_program program; /* its roots are the switches */
    double *values;     /* NULL unless they are being watched */
    struct {
        double last, change; /* of its distance from the boundary */
        unsigned flips;
        bool strayed; /* from its boundary */
    } switches[BS_CRAWL_SWITCHES];
} bs_crawl;

/* Counts a step, and tells whether to call bs_crawl_look. */
static inline bool bs_crawl_is_due(bs_crawl *crawl) { return ++crawl->steps >= BS_CRAWL_PERIOD; }

/* Looks at the states at the end of a step. Fails the run if a switch chatters. */
bs_status bs_crawl_look(bs_crawl *crawl, bs_run *run, double time, const double *states,
                        bs_error *error);
/* Frees what it holds, and begins a period. */
void bs_crawl_reset(bs_crawl *crawl, double time);
