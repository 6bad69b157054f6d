/* Threads that share out the parts of a job. A helper takes only the parts that it gets to in time,
 * so a job must give the same result whoever does which part. Only the thread that owns a pool
 * calls these functions, with one job at a time. */
#pragma once

#include <stddef.h>

typedef struct bs_pool bs_pool;

/* `worker` is 0 for the owner and counts the helpers from 1, for choosing scratch. */
typedef void bs_job(void *data, size_t part, unsigned worker);

/* A thread with nothing to do keeps its processor for `spin_seconds` before it sleeps, which pays
 * where jobs are shorter than a wake-up. The helpers inherit the owner's mask of signals. There are
 * fewer of them if the system refuses a thread. NULL if memory runs out. */
bs_pool *bs_pool_new(size_t helpers, double spin_seconds);
size_t bs_pool_helpers(const bs_pool *pool);
/* Waits for the parts that have begun, and drops the others. `pool` may be NULL. */
void bs_pool_free(bs_pool *pool);

/* Returns once every part is done, with the seconds spent waiting for the helpers' last parts. The
 * owner works from the first part up and the helpers from the last down, so that of two threads
 * each finds its share of the data in its own cache again. */
double bs_pool_run(bs_pool *pool, bs_job *job, void *data, size_t parts);
/* Leaves the pool's last job to the helpers, and returns at once. */
void bs_pool_start(bs_pool *pool, bs_job *job, void *data, size_t parts);

/* How many this process may run on; at least 1. */
size_t bs_processors(void);
