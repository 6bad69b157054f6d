/* The evaluator that runs the whole model's tapes at each instant. */
#include "engine/run/parts.h"

static bs_status refresh(void *self, bs_error *error) {
    bs_run *run = self;
    return bs_run_phase(run, BS_PHASE_SETTLE, run->values.results, error);
}

static size_t find_moves(void *self, bs_latch_move *moves) {
    const bs_run *run = self;
    const bs_system *system = run->system;
    const double *values = run->values.results + system->relations.count;
    const double *arguments =
        run->values.results + run->plan->root_counts[BS_PHASE_SETTLE] - system->latches.count;
    size_t count = 0;
    for (uint32_t k = 0; k < system->latches.count; k++)
        if (!isnan(values[k]) && values[k] != run->values.discretes[system->latches.items[k].slot])
            moves[count++] = (bs_latch_move){k, values[k], arguments[k]};
    return count;
}

static void overrule(void *self, uint32_t latch) {
    bs_run *run = self;
    run->values.results[bs_latch_relation(run->system, run->plan, latch)] =
        run->values.discretes[run->system->latches.items[latch].slot];
}

/* The next place from `first` on where `values` may differ from `known`, or `count`. */
static inline size_t next_difference(const double *values, const void *known, size_t first,
                                     size_t count) {
    enum { STRETCH = 64 };
    if (!known) return first;
    while (first % STRETCH == 0 && first + STRETCH <= count &&
           !memcmp((const char *)(values + first), (const char *)known + first * sizeof *values,
                   STRETCH * sizeof *values))
        first += STRETCH;
    return first;
}

static void report_relations(bs_run *run, const double *values) {
    const bs_relation *relations = run->system->relations.items;
    size_t count = run->system->relations.count;
    const double *held =
        run->plan->relations_in_line ? run->values.discretes + relations[0].slot : NULL;
    for (size_t k = 0; (k = next_difference(values, held, k, count)) < count; k++)
        if (values[k] != run->values.discretes[relations[k].slot])
            bs_rounds_relation(run, (uint32_t)k, values[k]);
}

static void report_watched(bs_run *run, const double *values) {
    const bs_indices watching = run->plan->watching;
    const double *watched = run->rounds.watched;
    const double *known = watching.count == run->system->triggers.count ? watched : NULL;
    for (size_t k = 0; (k = next_difference(values, known, k, watching.count)) < watching.count;
         k++)
        if (values[k] != watched[watching.items[k]])
            bs_rounds_watched(run, watching.items[k], values[k]);
}

static bs_status report(void *self) {
    bs_run *run = self;
    const bs_plan *plan = run->plan;
    const double *values = bs_settled_watched(run);
    report_relations(run, run->values.results);
    report_watched(run, values);
    values += plan->watching.count;
    for (size_t k = 0; k < plan->gated.count; k++)
        bs_rounds_enabled(run, plan->gated.items[k], values[k]);
    values += plan->gated.count;
    for (size_t k = 0; k < plan->movable.count; k++)
        bs_schedule_move(run, plan->movable.items[k], values[2 * k], values[2 * k + 1]);
    return BS_OK;
}

/* The workspace of the clock group that is exactly these triggers, if it has its own tape. */
static inline bs_workspace *find_clock(const bs_run *run, const uint32_t *triggers, size_t count) {
    const bs_plan *plan = run->plan;
    for (size_t k = 0; k < plan->clock_count && k < BS_MOST_CLOCK_TAPES; k++)
        if (run->values.clocks[k] && plan->clocks[k].triggers.count == count &&
            !memcmp(plan->clocks[k].triggers.items, triggers, count * sizeof *triggers))
            return run->values.clocks[k];
    return NULL;
}

static bs_status evaluate(void *self, const uint32_t *triggers, size_t count, bool tick,
                          double *values, bs_error *error) {
    bs_run *run = self;
    bs_workspace *clock = tick ? find_clock(run, triggers, count) : NULL;
    BS_TRY(clock ? bs_run_tape(run, clock, &run->frame, run->values.results, error)
                 : bs_run_phase(run, tick ? BS_PHASE_TICK : BS_PHASE_ROUND, run->values.results,
                                error));
    const uint32_t *roots = run->plan->update_roots;
    const double *results = run->values.results;
    for (size_t k = 0, next = 0; k < count; k++) {
        const bs_trigger *trigger = &run->system->triggers.items[triggers[k]];
        for (size_t j = trigger->first_update, end = j + trigger->update_count; j < end; j++)
            values[j] = results[clock ? next++ : roots[j]];
    }
    return BS_OK;
}

const bs_evaluator bs_tape_evaluator = {.refresh = refresh,
                                        .find_moves = find_moves,
                                        .overrule = overrule,
                                        .report = report,
                                        .evaluate = evaluate};
