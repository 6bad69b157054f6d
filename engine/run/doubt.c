/* Error is not an event. A signal that only tends to a threshold, as exp(-t) does to 0, crosses it
 * by the solver's error sooner or later. Nobody can tell that from a true crossing of no size, so
 * the run says so, if the crossing has any consequence that can be seen. */
#include "engine/run/stepper.h"

/* A solver's error is of the order of its tolerance, and no less for being accepted. */
static const double tolerances = 3;

/* Whether the condition was within its error of the boundary for the whole step. One that starts on
 * the boundary itself has been put there, or has rested there. */
static bool has_lingered(bs_time_loop *loop, uint32_t index) {
    static const double roundings = 16;
    bs_run *run = loop->run;
    const bs_relation *relation = &run->system->relations.items[index];
    double first = 0, last = 0, slope = 0;
    bs_crossings_probe(loop->crossings, index, loop->span.start, &first, &slope);
    double distance = bs_boundary_distance(run->system, relation, first);
    double error = bs_error_of_signal(run, relation->argument, tolerances);
    if (!(distance <= error) ||
        distance <= roundings * (bs_error_of_signal(run, relation->argument, 0) +
                                 fabs(slope) * bs_time_slack(run->frame.time)))
        return false;
    bs_crossings_probe(loop->crossings, index, loop->span.end, &last, &slope);
    return fabs(last - first) <= 2 * error;
}

static bool has_no_direction(bs_time_loop *loop, uint32_t index) {
    double argument = 0, slope = 0;
    bs_span_probe(loop, index, &argument, &slope);
    return bs_has_no_direction(loop->run, index, slope);
}

void bs_doubt_examine(bs_time_loop *loop, const bs_crossing *found) {
    bs_doubts *doubts = &loop->run->doubts;
    if (!loop->solver || doubts->has_warned || loop->run->output.is_trial) return;
    for (size_t k = 0; k < found->count && !doubts->is_open; k++) {
        doubts->relation = found->relations[k];
        doubts->is_open =
            has_lingered(loop, doubts->relation) && has_no_direction(loop, doubts->relation);
    }
}

static bool switches_loop(const bs_run *run, uint32_t relation) {
    for (size_t k = 0; k < run->system->latches.count; k++)
        if (bs_latch_relation(run->system, run->plan, k) == relation) return true;
    return false;
}

/* A trigger that belongs to initialisation only keeps a block's mode, which is sound either way. So
 * does the switch of a loop, whose signals make a jump of the error as an ideal diode turns off. */
static bool has_had_consequences(const bs_run *run) {
    const bs_indices *fired = &run->rounds.fired;
    for (size_t k = 0; k < fired->count; k++) {
        const bs_trigger *trigger = &run->system->triggers.items[fired->items[k]];
        if (trigger->kind == BS_TRIGGER_WHEN && !(trigger->flags & BS_EVENT_INITIAL)) return true;
    }
    return bs_record_has_jumped(run) && !switches_loop(run, run->doubts.relation);
}

void bs_doubt_conclude(bs_run *run) {
    bs_doubts *doubts = &run->doubts;
    doubts->is_open = false;
    if (!run->rounds.is_switched[doubts->relation] || !has_had_consequences(run)) return;
    doubts->has_warned = true;
    uint32_t block = run->system->relations.items[doubts->relation].block;
    bs_log(run->host.logger, "warning",
           "at t = %.6g: %s%s%s changes only within the solver's error, so the run cannot tell "
           "whether "
           "or when it really does; move the threshold off the value that the signal tends to, or "
           "give it hysteresis",
           run->frame.time, bs_block_path(run->model, block).text, block ? ": " : "",
           bs_relation_name(run, doubts->relation).text);
}
