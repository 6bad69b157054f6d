/* A held output plus a signal that moves the other way is a sawtooth, which can cross a boundary
 * many times where the true sum crosses it once. Its sign is a stair that flips a comparison which
 * the signal will flip back within a step. The trigger is then not armed anew. */
#include "engine/run/parts.h"

static double value_of(bs_run *run, bs_id node) {
    return bs_run_value_within_error(run, &run->frame, node, BS_VIEW_CONTINUOUS);
}

static void foresee(bs_run *run, bs_stair *stair, double step) {
    const bs_relation *relation = &run->system->relations.items[stair->relation];
    double argument = value_of(run, relation->argument), slope = 0;
    double side = bs_step_value(relation->op, NULL, argument);
    stair->was_true = bs_rounds_is_true(run, stair->trigger);
    stair->flips = !isnan(side) && side != run->values.discretes[relation->slot];
    stair->returns = false;
    if (!stair->flips && !bs_rounds_has_slipped(run, stair->trigger)) return;
    if (relation->scale) slope = 1 / value_of(run, relation->scale);
    else run->driving.driver->probe(run->driving.driver_self, stair->relation, &argument, &slope);
    stair->returns =
        isfinite(slope) && bs_step_value(relation->op, NULL, argument + slope * step) != side;
}

bs_status bs_run_settle_stairs(bs_run *run, bs_stair *stairs, size_t count, double step,
                               bool is_half, bs_error *error) {
    if (!bs_is_running(run)) return BS_OK;
    for (size_t k = 0; k < count; k++) foresee(run, &stairs[k], step);
    /* The last stair of each trigger speaks for all. */
    for (size_t k = 0; k < count; k++) {
        bs_stair *stair = &stairs[k];
        if (k + 1 < count && stair[1].trigger == stair->trigger) {
            stair[1].flips |= stair->flips;
            stair[1].returns |= stair->returns;
            continue;
        }
        bool slipped = bs_rounds_has_slipped(run, stair->trigger);
        bs_rounds_set_slipped(run, stair->trigger,
                              slipped
                                  ? is_half || (stair->returns && (stair->flips || stair->was_true))
                                  : stair->returns && !stair->was_true);
        if (slipped && stair->flips) bs_rounds_keep_true(run, stair->trigger);
    }
    BS_TRY(bs_run_settle(run, error));
    for (size_t k = 0; k < count; k++) {
        if (k + 1 < count && stairs[k + 1].trigger == stairs[k].trigger) continue;
        if (!stairs[k].flips || !stairs[k].returns) continue;
        if (stairs[k].was_true) bs_rounds_keep_true(run, stairs[k].trigger);
        else if (!bs_rounds_is_true(run, stairs[k].trigger))
            bs_rounds_set_slipped(run, stairs[k].trigger, false);
    }
    return BS_OK;
}
