/* The threads of one process, which take runs from a range of positions and return outcomes.
 * Outcomes come in any order, and none depends on the thread that made it. */
#pragma once

#include "engine/support/pool.h"
#include "engine/support/time.h"
#include "engine/sweep/study.h"

#include <pthread.h>

typedef struct bs_worker bs_worker;

typedef enum bs_crew_state {
    BS_CREW_BUSY,
    BS_CREW_HUNGRY, /* a thread has nothing to do */
    BS_CREW_IDLE,   /* none has */
    BS_CREW_STARVED
} bs_crew_state;

/* All that can change is guarded by `lock`. */
typedef struct bs_crew {
    const bs_study *study;
    const uint8_t *known; /* a bit for each position that needs no run, or NULL */
    pthread_mutex_t lock;
    pthread_cond_t has_work, has_news;
    bs_worker **workers;
    bs_pool *pool; /* each helper serves one worker, until the crew stops */
    size_t thread_count, busy;
    uint64_t next, end;
    bs_outcomes finished;
    bs_crew_state reported;
    size_t warnings;
    bool stopping, starved; /* the latter: memory ran out */
} bs_crew;

/* Free the crew in any case. */
bs_status bs_crew_start(bs_crew *crew, const bs_study *study, const uint8_t *known, size_t jobs,
                        bs_error *error);
/* Interrupts the runs under way, and waits for the threads. What they finished can be collected. */
void bs_crew_stop(bs_crew *crew);
void bs_crew_free(bs_crew *crew);

/* Gives it a range, once it has none left. */
void bs_crew_assign(bs_crew *crew, uint64_t first, uint64_t count);
/* Takes up to `most` runs in a row away from it, for one of `sharers` processes. Returns how many.
 */
uint64_t bs_crew_share(bs_crew *crew, uint64_t most, size_t sharers, uint64_t *first);

/* Waits for at most `seconds`, or until the state changes. Then it swaps the empty `outcomes` for
 * those finished so far. */
bs_crew_state bs_crew_collect(bs_crew *crew, double seconds, bs_outcomes *outcomes);

/* ---- worker.c: one thread's model and run ---- */

bs_worker *bs_worker_new(bs_crew *crew);
void bs_worker_free(bs_worker *worker);
/* NULL if memory runs out. */
bs_outcome *bs_worker_run(bs_worker *worker, uint64_t position);
/* With the crew's lock held. */
void bs_worker_interrupt(bs_worker *worker);
