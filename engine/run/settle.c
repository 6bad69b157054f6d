/* Settling: relations take the values that their arguments give, and latches move to a fixed point.
 *
 * Latches move all at once at first, which is quick where it works. Then only the first that is
 * wrong moves. That is Murty's least-index rule (Opsearch 11, 1974), which ends for any
 * complementarity problem with a P-matrix, such as a network of resistors and diodes. */
#include "engine/evaluate/errors.h"
#include "engine/run/parts.h"

enum {
    JOINT_PASSES = 8,
    /* Far more than Murty's rule needs in practice, though not in the worst case. */
    LEAST_PASSES = 100,
    PASSES_FOR_EACH = 10,
    /* On its very boundary, rounding can make each side of a switch ask for the other. It is left
     * standing once it has gone over, back and over again; or once such moves, of any latches, have
     * gone twice round them all and then some. */
    FUTILE_MOVES = 3,
    SPARE_MOVES = 20
};

/* Whether the argument is within its own error of the boundary, so that nothing tells the sides
 * apart. Behind a loop that error depends on how the switches stand, so it is found afresh. */
static bool is_on_boundary(bs_run *run, const bs_latch_move *move) {
    const bs_system *system = run->system;
    uint32_t relation = bs_latch_relation(system, run->plan, move->latch);
    if (relation == BS_NONE) return false;
    const bs_relation *found = &system->relations.items[relation];
    double distance = bs_boundary_distance(system, found, move->argument);
    return distance <= bs_condition_tolerance(run, relation) ||
           distance <= bs_error_of_signal(run, found->argument, BS_GATHERED_TOLERANCES);
}

/* Makes up to `most` of the moves, and returns how many. */
static size_t move_latches(const bs_happening *now, size_t count, size_t most,
                           bs_latch_move *last) {
    bs_run *run = now->run;
    size_t moved = 0;
    for (size_t k = 0; k < count && moved < most; k++) {
        const bs_latch_move *move = &run->rounds.moves[k];
        if (run->rounds.standing[move->latch] && is_on_boundary(run, move)) continue;
        uint32_t slot = run->system->latches.items[move->latch].slot;
        if (now->evaluator->assign)
            now->evaluator->assign(now->self, (uint32_t)run->system->states.count + slot,
                                   move->value);
        bs_run_store(run, slot, move->value);
        *last = *move;
        moved++;
    }
    return moved;
}

static bs_status settle_latches(const bs_happening *now, bool *any_stands) {
    bs_run *run = now->run;
    const bs_system *system = run->system;
    size_t latches = system->latches.count, futile = 0, repeats = 0;
    bs_latch_move last = {.latch = BS_NONE};
    for (size_t pass = 0; pass < LEAST_PASSES + PASSES_FOR_EACH * latches; pass++) {
        uint32_t previous = last.latch;
        size_t wrong = now->evaluator->find_moves(now->self, run->rounds.moves);
        size_t moved = move_latches(now, wrong, pass < JOINT_PASSES ? latches : 1, &last);
        if (!moved) {
            /* The next crossing would be missed if a standing latch and its relation disagreed. */
            for (size_t k = 0; k < wrong; k++)
                now->evaluator->overrule(now->self, run->rounds.moves[k].latch);
            return BS_OK;
        }
        /* One move is the rule, and is not worth a look at the errors. */
        futile = pass > 0 && moved == 1 && is_on_boundary(run, &last) ? futile + 1 : 0;
        repeats = futile && last.latch == previous ? repeats + 1 : futile > 0;
        if (repeats >= FUTILE_MOVES || futile > 2 * latches + SPARE_MOVES)
            run->rounds.standing[last.latch] = *any_stands = true;
        BS_TRY(now->evaluator->refresh(now->self, now->error));
    }
    return bs_run_fail(
        run, system->discretes.items[system->latches.items[last.latch].slot].label.block,
        now->error,
        "the switches of an algebraic loop chatter, with no consistent setting: each "
        "one leads to another; break the loop with a delay or a lag, or add hysteresis");
}

bs_status bs_settle(const bs_happening *now) {
    bs_run *run = now->run;
    size_t latches = run->system->latches.count;
    BS_TRY(now->evaluator->refresh(now->self, now->error));
    bool any_stands = false;
    bs_status status = latches ? settle_latches(now, &any_stands) : BS_OK;
    if (any_stands) memset(run->rounds.standing, 0, latches * sizeof(bool));
    BS_TRY(status);
    run->rounds.unsettled = false;
    return now->evaluator->report(now->self);
}
