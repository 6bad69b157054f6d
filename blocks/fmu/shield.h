/* Calls foreign code so that a crash, an exit or a hang comes back as a result. Calls must not
 * nest. No handler is installed until a time limit or bs_fmu_contain_faults asks for one. */
#pragma once

#include "engine/blocksim.h"

/* Positive faults are signals. */
enum { BS_SHIELD_EXIT = -1, BS_SHIELD_TIMEOUT = -2, BS_SHIELD_ABANDONED = -3 };

typedef bs_status bs_shielded(void *owner, void *data);

/* `seconds` is 0 for no limit. Sets *fault, and fails, if `action` was cut short; whatever it held
 * is then lost. */
bs_status bs_shield_call(bs_shielded *action, void *owner, void *data, double seconds, int *fault);
/* Of the call that this thread is in, or NULL. */
void *bs_shield_owner(void);
