/* A pool of one helper for jobs of some microseconds, such as one pass over a large model's states.
 * It spins between jobs, gets no signals, and stands aside while the machine is busy. A NULL
 * partner is allowed, and leaves every part to the caller. */
#pragma once

#include "engine/support/pool.h"

typedef struct bs_partner bs_partner;

/* Below this many states, handing work over costs more than it saves. */
enum { BS_PARTNER_STATES = 8192, BS_MOST_PARTS = 16 };

/* NULL if there is no second processor, thread or memory; everything works without one. */
bs_partner *bs_partner_new(void);
void bs_partner_free(bs_partner *partner);
/* As bs_pool_run. */
void bs_partner_share(bs_partner *partner, bs_job *job, void *data, size_t parts);
