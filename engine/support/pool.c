#include "engine/support/pool.h"

#include "engine/support/inline.h"
#include "engine/support/time.h"

#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>

/* Reading the clock costs as much as several spins. */
enum { CACHE_LINE = 64, SPINS_BETWEEN_LOOKS = 64 };

/* Where threads sleep. Ringing it takes no lock, and no system call unless one sleeps. */
typedef struct bell {
    atomic_uint sleepers;
    sem_t rings;
} bell;

/* What different threads write lies on different cache lines. */
struct bs_pool {
    /* The parts that are still open: the first, plus 2^32 times the end. */
    alignas(CACHE_LINE) _Atomic uint64_t open;
    bs_job *job;
    void *data;
    alignas(CACHE_LINE) _Atomic size_t finished; /* by the helpers, ever */
    alignas(CACHE_LINE) atomic_bool closing;
    bell has_work, has_finished;
    double spin_seconds;
    atomic_uint named; /* the helpers that have taken their number */
    /* The owner's own: */
    alignas(CACHE_LINE) size_t handed_over; /* to the helpers, ever */
    size_t helpers;
    pthread_t threads[];
};

static bool has_parts(uint64_t open) { return (uint32_t)open < open >> 32; }
static bool needs_helper(bs_pool *self) { return has_parts(self->open) || self->closing; }
static bool is_finished(bs_pool *self) { return self->finished == self->handed_over; }

static void ring(bell *signal) {
    if (!signal->sleepers) return;
    for (unsigned count = atomic_exchange(&signal->sleepers, 0); count; count--)
        sem_post(&signal->rings);
}

/* Returns the seconds waited, or 0 if they were too few to read the clock. A sleeper is counted
 * before its last look, so no ring is lost; one too many only starts a round of spinning. */
BS_INLINE double await(bs_pool *self, bool (*is_ready)(bs_pool *), bell *signal) {
    double start = 0, awake_since = 0;
    for (size_t spins = 1; !is_ready(self); spins++) {
#ifdef __x86_64__
        __builtin_ia32_pause();
#endif
        if (spins % SPINS_BETWEEN_LOOKS) continue;
        double now = bs_wall_clock();
        if (start == 0) start = now;
        if (awake_since == 0) awake_since = now;
        if (now - awake_since < self->spin_seconds) continue;
        signal->sleepers++;
        if (!is_ready(self)) sem_wait(&signal->rings);
        awake_since = 0;
    }
    return start > 0 ? bs_wall_clock() - start : 0;
}

static bool claim(bs_pool *self, bool from_end, size_t *part) {
    uint64_t open = self->open;
    while (has_parts(open)) {
        *part = from_end ? (open >> 32) - 1 : (uint32_t)open;
        if (atomic_compare_exchange_weak(&self->open, &open,
                                         from_end ? open - (1ULL << 32) : open + 1))
            return true;
    }
    return false;
}

static void *help(void *pool) {
    bs_pool *self = pool;
    unsigned worker = ++self->named;
    for (size_t part = 0; !self->closing; await(self, needs_helper, &self->has_work)) {
        if (!claim(self, true, &part)) continue;
        self->job(self->data, part, worker);
        self->finished++;
        ring(&self->has_finished);
    }
    return NULL;
}

bs_pool *bs_pool_new(size_t helpers, double spin_seconds) {
    size_t lines = (sizeof(bs_pool) + helpers * sizeof(pthread_t)) / CACHE_LINE + 1;
    bs_pool *self = aligned_alloc(CACHE_LINE, lines * CACHE_LINE);
    if (!self) return NULL;
    *self = (bs_pool){.spin_seconds = spin_seconds};
    sem_init(&self->has_work.rings, 0, 0);
    sem_init(&self->has_finished.rings, 0, 0);
    while (self->helpers < helpers &&
           !pthread_create(&self->threads[self->helpers], NULL, help, self))
        self->helpers++;
    return self;
}

size_t bs_pool_helpers(const bs_pool *pool) { return pool->helpers; }

void bs_pool_free(bs_pool *pool) {
    if (!pool) return;
    pool->closing = true;
    ring(&pool->has_work);
    for (size_t k = 0; k < pool->helpers; k++) pthread_join(pool->threads[k], NULL);
    sem_destroy(&pool->has_work.rings);
    sem_destroy(&pool->has_finished.rings);
    free(pool);
}

void bs_pool_start(bs_pool *pool, bs_job *job, void *data, size_t parts) {
    pool->job = job;
    pool->data = data;
    pool->open = (uint64_t)parts << 32;
    ring(&pool->has_work);
}

double bs_pool_run(bs_pool *pool, bs_job *job, void *data, size_t parts) {
    bs_pool_start(pool, job, data, parts);
    for (size_t part = 0; claim(pool, false, &part); parts--) job(data, part, 0);
    pool->handed_over += parts;
    return await(pool, is_finished, &pool->has_finished);
}

size_t bs_processors(void) {
    cpu_set_t set;
    return sched_getaffinity(0, sizeof set, &set) ? 1 : (size_t)CPU_COUNT(&set);
}
