#include "engine/support/partner.h"
#include "engine/support/time.h"

#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { CACHE_LINE = 64, SPINS_BETWEEN_LOOKS = 64 };

static const double idle_seconds = 200e-6;  /* after which the partner sleeps */
static const double stall_seconds = 500e-6; /* a wait that means that it had lost its processor */
static const double rest_factor = 30;       /* it then rests for so many times that wait */

struct bs_partner {
    /* The parts that are still open: the first, and 2^32 times the end. */
    alignas(CACHE_LINE) _Atomic uint64_t open;
    bs_job *job;
    void *data;
    alignas(CACHE_LINE) _Atomic size_t finished; /* by the partner, ever */
    alignas(CACHE_LINE) atomic_bool asleep, closing;
    sem_t alarm;
    pthread_t thread;
    /* The caller's own: */
    alignas(CACHE_LINE) size_t handed_over;
    double rests_until; /* or 0 */
};

static void relax(void) {
#ifdef __x86_64__
    __builtin_ia32_pause();
#endif
}

static bool claim(bs_partner *self, unsigned worker, size_t *part) {
    uint64_t open = atomic_load(&self->open);
    while ((uint32_t)open < open >> 32) {
        *part = worker ? (open >> 32) - 1 : (uint32_t)open;
        if (atomic_compare_exchange_weak(&self->open, &open,
                                         worker ? open - (1ULL << 32) : open + 1))
            return true;
    }
    return false;
}

/* A job that opens just as the partner falls asleep is done without it. */
static void *serve(void *partner) {
    bs_partner *self = partner;
    double idle_since = 0;
    for (size_t spins = 0, part = 0; !atomic_load(&self->closing);) {
        if (claim(self, 1, &part)) {
            self->job(self->data, part, 1);
            atomic_fetch_add(&self->finished, 1);
            spins = 0;
            continue;
        }
        relax();
        if (++spins % SPINS_BETWEEN_LOOKS) continue;
        if (spins == SPINS_BETWEEN_LOOKS) idle_since = bs_wall_clock();
        if (bs_wall_clock() - idle_since < idle_seconds) continue;
        atomic_store(&self->asleep, true);
        sem_wait(&self->alarm);
        spins = 0;
    }
    return NULL;
}

/* Signals stay with the threads of the program that hosts the library. */
static bool start_thread(bs_partner *self) {
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    bool started = !pthread_create(&self->thread, NULL, serve, self);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return started;
}

bs_partner *bs_partner_new(void) {
    cpu_set_t processors;
    if (sched_getaffinity(0, sizeof processors, &processors) || CPU_COUNT(&processors) < 2)
        return NULL;
    bs_partner *self = aligned_alloc(CACHE_LINE, sizeof *self);
    if (!self) return NULL;
    memset(self, 0, sizeof *self);
    sem_init(&self->alarm, 0, 0);
    if (start_thread(self)) return self;
    sem_destroy(&self->alarm);
    free(self);
    return NULL;
}

void bs_partner_free(bs_partner *partner) {
    if (!partner) return;
    atomic_store(&partner->closing, true);
    sem_post(&partner->alarm);
    pthread_join(partner->thread, NULL);
    sem_destroy(&partner->alarm);
    free(partner);
}

/* On a busy machine the partner can lose its processor in the middle of a part. Resting it keeps
 * such waits to a small share of the time. */
static void await(bs_partner *self) {
    double start = 0;
    for (size_t spins = 1; atomic_load(&self->finished) != self->handed_over; spins++) {
        relax();
        if (spins % SPINS_BETWEEN_LOOKS) continue;
        if (spins == SPINS_BETWEEN_LOOKS) start = bs_wall_clock();
        else if (bs_wall_clock() - start > idle_seconds) sched_yield();
    }
    double end = start > 0 ? bs_wall_clock() : 0;
    if (end - start > stall_seconds) self->rests_until = end + rest_factor * (end - start);
}

void bs_partner_share(bs_partner *partner, bs_job *job, void *data, size_t parts) {
    if (partner && partner->rests_until > 0 && bs_wall_clock() > partner->rests_until)
        partner->rests_until = 0;
    if (!partner || partner->rests_until > 0 || parts < 2) {
        for (size_t part = 0; part < parts; part++) job(data, part, 0);
        return;
    }
    partner->job = job;
    partner->data = data;
    atomic_store(&partner->open, (uint64_t)parts << 32);
    if (atomic_load(&partner->asleep) && atomic_exchange(&partner->asleep, false))
        sem_post(&partner->alarm);
    for (size_t part = 0; claim(partner, 0, &part); parts--) job(data, part, 0);
    partner->handed_over += parts;
    await(partner);
}
