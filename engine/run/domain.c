/* What a run does at the edge of a domain, beyond which sqrt, log and their like have no value. */
#include "engine/run/stepper.h"

/* ---- Guarded domains, such as `h > 0 ? sqrt(h) : 0` ---- */

bool bs_compare_time_exactly(bs_run *run, bool on) {
    if (!run->plan->timed.count || run->values.discretes[BS_DISCRETE_STARTED] != on) return false;
    bs_put_discrete(run, BS_DISCRETE_STARTED, !on);
    return true;
}

/* Returns whether all are finite now. */
static bool fill_in(double *values, const double *others, size_t count) {
    bool finite = true;
    for (size_t k = 0; k < count; k++) {
        if (!isfinite(values[k]) && !isnan(others[k])) values[k] = others[k];
        finite = finite && isfinite(values[k]);
    }
    return finite;
}

bs_status bs_run_unguarded(bs_run *run, bs_phase phase, const bs_frame *frame, double *values,
                           double *scratch, bs_error *error) {
    size_t count = run->plan->root_counts[phase];
    bs_frame exact = *frame;
    exact.discrete_epoch = run->frame.discrete_epoch;
    BS_TRY(bs_run_tape(run, run->values.phases[phase], &exact, scratch, error));
    if (fill_in(values, scratch, count) || !bs_compare_time_exactly(run, true)) return BS_OK;
    exact.discrete_epoch = run->frame.discrete_epoch;
    bs_status status = bs_run_tape(run, run->values.phases[phase], &exact, scratch, error);
    bs_compare_time_exactly(run, false);
    if (status == BS_OK) fill_in(values, scratch, count);
    return status;
}

/* ---- Edges that a solver meets ---- */

/* Whether every `when` has a value at the frame. */
static bool are_conditions_defined(bs_run *run) {
    const bs_system *system = run->system;
    const bs_indices *watching = &run->plan->watching;
    if (bs_run_phase(run, BS_PHASE_SETTLE, run->values.results, NULL) != BS_OK) return false;
    const double *values = bs_settled_watched(run);
    for (size_t k = 0; k < watching->count; k++)
        if (isnan(values[k]) && !isnan(run->rounds.watched[watching->items[k]]) &&
            system->triggers.items[watching->items[k]].kind != BS_TRIGGER_JUMP &&
            isnan(bs_run_value_within_error(run, &run->frame,
                                            system->triggers.items[watching->items[k]].watched,
                                            BS_VIEW_SETTLE)))
            return false;
    return true;
}

static bool is_undefined_at(bs_time_loop *loop, const bs_crossing *found) {
    bool undefined = false;
    for (size_t k = 0; k < found->count && !undefined; k++) {
        double argument = 0, slope = 0;
        bs_crossings_probe(loop->crossings, found->relations[k], found->time, &argument, &slope);
        undefined = isnan(argument);
    }
    return undefined && bs_span_go_to_crossing(loop, NULL) == BS_OK &&
           !are_conditions_defined(loop->run);
}

bs_status bs_domain_doubt_crossing(bs_time_loop *loop, bs_crossing *found, bs_error *error) {
    static const double least_share = 1e-12; /* of the run; nearer than that, it is really there */
    bs_run *run = loop->run;
    double from = loop->from, middle = from + (found->time - from) / 2;
    if (!loop->solver || !run->plan->conditions_may_fail ||
        !(middle - from > least_share * (run->settings.stop - run->settings.start)) ||
        !bs_is_earlier(from, middle) || !is_undefined_at(loop, found))
        return BS_OK;
    BS_TRY(bs_withdraw(loop, (bs_step_ends){.end = middle, .pause = INFINITY}, error));
    *found = (bs_crossing){.time = from};
    return BS_OK;
}
