/* Conditions that rest on their boundaries. There the least error changes a relation, so a crossing
 * that the search finds on the interpolant must be borne out by the equations. */
#include "engine/run/stepper.h"

/* A false start is a crossing within this share of a step, by a condition that began within
 * `near` tolerances of its boundary, and at a pace of less than `slow` tolerances a step. */
static const double early_share = 1e-2, near = 1e-3, slow = 100;

/* A relation's slope by the equations, rather than by the interpolant, at an end of the step. */
static double true_slope(bs_time_loop *loop, uint32_t relation, double time) {
    bs_run *run = loop->run;
    double argument = 0, slope = 0;
    const double *states =
        time == loop->span.start ? loop->span.states : loop->type->states(loop->solver);
    memcpy(run->values.states, states, loop->ode.problem.size * sizeof(double));
    run->frame.time = time;
    loop->holding = BS_HOLDS_STATES;
    bs_span_probe(loop, relation, &argument, &slope);
    run->frame.time = loop->span.start;
    loop->holding = BS_HOLDS_TIME;
    return slope;
}

/* From a boundary, an interpolant can cross by its own error where the solution rests or moves
 * away, and it would do so again after each restart. */
static bool excuse_false_start(bs_time_loop *loop, uint32_t index, double time) {
    bs_run *run = loop->run;
    const bs_span *span = &loop->span;
    const bs_relation *relation = &run->system->relations.items[index];
    double first = 0, drift = 0, last = 0, beyond = 0, outward = 0;
    bs_crossings_probe(loop->crossings, index, span->start, &first, &drift);
    bs_crossings_probe(loop->crossings, index, span->end, &last, &outward);
    double tolerance = bs_condition_tolerance(run, index) + run->settings.rtol * fabs(last - first);
    if (!(fabs(drift) * (span->end - span->start) < slow * tolerance) ||
        bs_boundary_distance(run->system, relation, first) > near * tolerance)
        return false;
    bs_crossings_probe(loop->crossings, index, time, &beyond, &outward);
    outward = (outward > 0) - (outward < 0);
    double leaving = outward * true_slope(loop, index, span->start);
    if (outward == 0 || !(leaving <= 0)) return false;
    /* A bounce that lands late gains speed, and would never die down. */
    bool resets = run->plan->feeds[run->system->states.count + relation->slot] & BS_FEEDS_RESET;
    bool is_false = (leaving < 0 && outward * drift > 0 && !resets) ||
                    outward * true_slope(loop, index, span->end) <= 0;
    return is_false && bs_crossings_excuse(loop->crossings, index, tolerance / 2);
}

static bool excuse_false_starts(bs_time_loop *loop, const bs_crossing *found) {
    const bs_span *span = &loop->span;
    if (loop->from != span->start || !loop->solver || !span->states ||
        found->time - span->start > early_share * (span->end - span->start))
        return false;
    bool any = false;
    for (size_t k = 0; k < found->count; k++)
        any |= excuse_false_start(loop, found->relations[k], found->time);
    return any;
}

bs_status bs_contact_find_crossing(bs_time_loop *loop, bs_crossing *found, bs_error *error) {
    double from = loop->from + loop->blind_time, to = found->time;
    if (from < to) {
        do {
            if (bs_crossings_find(loop->crossings, from, to, found) != BS_OK)
                return bs_run_report_fault(loop->run, error);
        } while (found->count && excuse_false_starts(loop, found));
        bs_forget_retry(loop->run);
    }
    if (!found->count) loop->blind_time = 0;
    return BS_OK;
}

/* An opaque function, such as an iterated loop, can give the search another value than it gives
 * settling. The same crossing would then be found again a rounding later, and again; so the search
 * skips twice as long each time, until the two agree. */
void bs_contact_review(bs_time_loop *loop) {
    const bs_rounds *rounds = &loop->run->rounds;
    bool all_switched = true;
    for (size_t k = 0; k < rounds->located.count; k++)
        all_switched &= rounds->is_switched[rounds->located.items[k]];
    double least = bs_span_resolution(loop, loop->located);
    loop->blind_time = all_switched ? 0 : fmax(2 * loop->blind_time, least);
}
