#include "engine/support/partner.h"

#include "engine/support/time.h"

#include <signal.h>
#include <stdlib.h>

static const double idle_seconds = 200e-6;  /* after which a thread sleeps */
static const double stall_seconds = 500e-6; /* a wait that means that it had lost its processor */
static const double rest_factor = 30;       /* it then rests for so many times that wait */

struct bs_partner {
    bs_pool *pool;
    double rests_until; /* or 0 */
};

bs_partner *bs_partner_new(void) {
    bs_partner *self = bs_processors() > 1 ? calloc(1, sizeof *self) : NULL;
    if (!self) return NULL;
    /* Signals stay with the threads of the program that hosts the library. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    self->pool = bs_pool_new(1, idle_seconds);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (self->pool && bs_pool_helpers(self->pool)) return self;
    bs_partner_free(self);
    return NULL;
}

void bs_partner_free(bs_partner *partner) {
    if (partner) bs_pool_free(partner->pool);
    free(partner);
}

/* On a busy machine the partner can lose its processor in the middle of a part. Resting it keeps
 * such waits to a small share of the time. */
void bs_partner_share(bs_partner *partner, bs_job *job, void *data, size_t parts) {
    if (partner && partner->rests_until > 0 && bs_wall_clock() > partner->rests_until)
        partner->rests_until = 0;
    if (!partner || partner->rests_until > 0 || parts < 2) {
        for (size_t part = 0; part < parts; part++) job(data, part, 0);
        return;
    }
    double waited = bs_pool_run(partner->pool, job, data, parts);
    if (waited > stall_seconds) partner->rests_until = bs_wall_clock() + rest_factor * waited;
}
