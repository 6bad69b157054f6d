/* Conditions that rest on their boundaries. There the least error changes a relation, so a crossing
 * that the search finds on the interpolant must be borne out by the equations. */
#include "engine/run/stepper.h"

/* A false start is a crossing by a condition that began its step within `near` tolerances of its
 * boundary, and at a pace of less than `slow` tolerances a step. */
static const double near = 1e-3, slow = 100;

/* The time at which the step began, as the frame had it. A span counts from its own origin. */
static double start_time(const bs_time_loop *loop) { return loop->span.origin + loop->span.start; }

/* A relation's slope by the equations, rather than by the interpolant, at a time in the step. */
static double true_slope(bs_time_loop *loop, uint32_t relation, double time) {
    bs_run *run = loop->run;
    double argument = 0, slope = 0;
    if (time == loop->span.start) {
        memcpy(run->values.states, loop->span.states, loop->ode.problem.size * sizeof(double));
        bs_loop_set_time(loop, time);
        loop->holding = BS_HOLDS_STATES;
    } else if (bs_span_go_to(loop, time, NULL) != BS_OK) {
        slope = NAN;
    }
    if (slope == 0) bs_span_probe(loop, relation, &argument, &slope);
    bs_loop_set_time(loop, loop->from);
    loop->holding = BS_HOLDS_TIME;
    return slope;
}

/* How far the interpolant may be off within the step, by how far it misses the equations. A method
 * controls its error only at the end, if at all. */
static double interpolation_error(bs_time_loop *loop, uint32_t relation) {
    static const double early_part = 0.2; /* not the middle, where a cubic's slope is best */
    double length = loop->span.end - loop->span.start,
           time = loop->span.start + early_part * length;
    double argument = 0, slope = 0;
    bs_crossings_probe(loop->crossings, relation, time, &argument, &slope);
    return fabs(slope - true_slope(loop, relation, time)) * length;
}

/* How a relation's argument moves over the step, by the interpolant. */
typedef struct course {
    uint32_t relation;
    double time; /* of its crossing */
    double first, last, drift;
    double distance, tolerance; /* from its boundary at first; and what that is measured in */
    bool is_slow, resets;
} course;

/* How fast the equations drive it across as the step sets off. The instant before may have come
 * some roundings early, as a timer's does, so a push that has turned by then does not count. */
static double first_push(bs_time_loop *loop, uint32_t relation, double outward) {
    const bs_span *span = &loop->span;
    double push = outward * true_slope(loop, relation, span->start);
    if (!(push > 0)) return push;
    double soon = span->start + BS_SUMMED_ROUNDINGS * bs_span_resolution(loop, span->start);
    double later = outward * true_slope(loop, relation, fmin(soon, span->end));
    return later < 0 ? later : push;
}

/* From a boundary, an interpolant can cross by its own error where the solution rests or moves
 * away, and it would do so again after each restart. Returns the margin that it needs, or 0. */
static double margin_of_false_start(bs_time_loop *loop, const course *seen) {
    const bs_span *span = &loop->span;
    if (!seen->is_slow || seen->distance > near * seen->tolerance ||
        bs_pileup_last_change(loop->run, seen->relation) > start_time(loop))
        return 0;
    double beyond = 0, outward = 0;
    bs_crossings_probe(loop->crossings, seen->relation, seen->time, &beyond, &outward);
    outward = (outward > 0) - (outward < 0);
    double leaving = first_push(loop, seen->relation, outward);
    if (outward == 0 || !(leaving <= 0)) return 0;
    /* A bounce that lands late gains speed, and would never die down. */
    bool is_false = (leaving < 0 && outward * seen->drift > 0 && !seen->resets) ||
                    outward * true_slope(loop, seen->relation, span->end) <= 0;
    if (!is_false) return 0;
    bool returns = outward * (seen->last - seen->first) <= 0;
    return fmax(seen->tolerance / 2, returns ? interpolation_error(loop, seen->relation) : 0);
}

/* Whether it keeps changing, would go straight back, or is moved by rounding alone. */
static bool wavers(bs_time_loop *loop, const course *seen) {
    static const double roundings = 4;
    bs_run *run = loop->run;
    if (bs_pileup_is_restless(run, seen->relation)) return true;
    if (seen->is_slow && bs_pileup_last_change(run, seen->relation) == start_time(loop))
        return true;
    double travel = seen->distance + fabs(seen->last - seen->first);
    bs_id argument = run->system->relations.items[seen->relation].argument;
    return travel <= near * seen->tolerance &&
           travel <= roundings * bs_error_of_signal(run, argument, 0);
}

/* Where the derivatives are continuous, either side will do. So a relation that wavers need not
 * decide until the equations give it a direction. */
static bool is_undecided(bs_time_loop *loop, const course *seen) {
    return !seen->resets && seen->distance <= seen->tolerance && wavers(loop, seen) &&
           bs_has_no_direction(loop->run, seen->relation,
                               true_slope(loop, seen->relation, loop->span.start));
}

static bool excuse(bs_time_loop *loop, uint32_t index, double time) {
    bs_run *run = loop->run;
    const bs_span *span = &loop->span;
    const bs_relation *relation = &run->system->relations.items[index];
    course seen = {index, .time = time};
    double slope = 0;
    bs_crossings_probe(loop->crossings, index, span->start, &seen.first, &seen.drift);
    bs_crossings_probe(loop->crossings, index, span->end, &seen.last, &slope);
    seen.distance = bs_boundary_distance(run->system, relation, seen.first);
    seen.tolerance =
        bs_condition_tolerance(run, index) + run->settings.rtol * fabs(seen.last - seen.first);
    seen.resets = run->plan->feeds[run->system->states.count + relation->slot] & BS_FEEDS_RESET;
    seen.is_slow = fabs(seen.drift) * (span->end - span->start) < slow * seen.tolerance;
    double margin =
        is_undecided(loop, &seen) ? seen.tolerance / 2 : margin_of_false_start(loop, &seen);
    return bs_crossings_excuse(loop->crossings, index, margin);
}

static bool excuse_any(bs_time_loop *loop, const bs_crossing *found) {
    if (!loop->solver || !loop->span.states) return false;
    bool any = false;
    for (size_t k = 0; k < found->count; k++) any |= excuse(loop, found->relations[k], found->time);
    return any;
}

bs_status bs_contact_find_crossing(bs_time_loop *loop, bs_crossing *found, bs_error *error) {
    double from = loop->from + loop->blind_time, to = found->time;
    if (from < to) {
        do {
            if (bs_crossings_find(loop->crossings, from, to, found) != BS_OK)
                return bs_run_report_fault(loop->run, error);
        } while (found->count && excuse_any(loop, found));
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
