/* The driver for solvers that take global steps: the loop that owns hybrid time. */
#include "engine/run/crawl.h"
#include "engine/run/parts.h"
#include "engine/run/problem.h"

#include <stdlib.h>

enum { MOST_IDLE_STEPS = 10000 };

typedef struct stepper {
    bs_run_problem ode;
    bs_run *run;
    const bs_solver_type *type;
    void *solver;            /* NULL if the model has no states */
    bs_crossings *crossings; /* NULL if no relation needs a search */
    bs_span span;            /* the last step, cut short at a restart */
    double *span_states;     /* [states] at its start, if there are crossings */
    double *frontier;        /* BS_PHASE_FRONTIER, as the solver knows it */
    double *coefficients;    /* the polynomials of the states that one object samples */
    const uint32_t *sampled; /* those states, or NULL */
    unsigned degree;
    double ceiling;    /* for the next step, after a retreat */
    double blind_time; /* how long the search skips after a crossing that was none */
    double edge_time;  /* when the states were last moved over the edge of a domain */
    size_t idle_steps; /* in a row, that time hardly shows */
    bool stale;        /* the frame's states lag behind its time */
    bool restarting;
    bool has_rates; /* ode.rates hold at the frame */
    bs_crawl crawl;
} stepper;

/* ---- The frame ---- */

static bs_status states_at(stepper *s, double time, bs_error *error) {
    bs_run *run = s->run;
    run->frame.time = time;
    s->stale = false;
    if (!s->solver) return BS_OK;
    if (time == s->span.end) {
        memcpy(run->states, s->type->states(s->solver), s->ode.problem.size * sizeof(double));
        return BS_OK;
    }
    if (s->type->interpolate(s->solver, time, run->states) == BS_OK) return BS_OK;
    return bs_problem_explain(&s->ode, bs_fail(error, "it cannot interpolate its step"), error);
}

static inline bs_status make_whole(stepper *s, bs_error *error) {
    return s->stale ? states_at(s, s->run->frame.time, error) : BS_OK;
}

static bs_status sample(void *self, double time, const uint32_t *indices, size_t count,
                        double *states) {
    stepper *s = self;
    if (s->sampled != indices)
        BS_TRY(s->type->polynomial(s->solver, indices, count, s->coefficients, &s->degree));
    s->sampled = indices;
    double fraction = (time - s->span.start) / (s->span.end - s->span.start);
    for (size_t j = 0; j < count; j++) {
        double value = 0;
        for (size_t k = s->degree + 1; k-- > 0;)
            value = value * fraction + s->coefficients[k * count + j];
        states[indices[j]] = value;
    }
    return BS_OK;
}

/* ---- Steps ---- */

/* Keeps the row at the time reached, which waited to see whether an event would join it. */
static bs_status give_up(stepper *s, bs_status status, bs_error *error) {
    bs_run *run = s->run;
    status = bs_problem_explain(&s->ode, status, error);
    if (!bs_is_earlier(run->frame.time, bs_record_next(run))) bs_record_row(run, NULL);
    return status;
}

static bs_status step_solver(stepper *s, double limit, double *reached, bs_error *error) {
    bs_run *run = s->run;
    double from = run->frame.time;
    if (s->restarting) {
        s->restarting = false;
        run->statistics.restarts++;
        if (run->settings.log_topics & BS_LOG_SOLVER)
            bs_log(run->logger, "solver", "t = %.15g: restart", from);
        BS_TRY(s->type->restart(s->solver, from, run->states, error));
    }
    s->ode.problem.worst_state = BS_NONE;
    bs_status status = s->type->step(s->solver, limit, reached, error);
    if (status == BS_OK) {
        bool idle = *reached < limit && !bs_is_earlier(from, *reached);
        s->idle_steps = idle ? s->idle_steps + 1 : 0;
        if (s->idle_steps < MOST_IDLE_STEPS) return BS_OK;
        status = bs_fail(error, "its steps have become too short for time to show them");
    }
    if (s->stale)
        memcpy(run->states, s->type->states(s->solver), s->ode.problem.size * sizeof(double));
    return status;
}

static bs_status resume(void *self, unsigned changes, bs_error *error);

/* Whether the solver is stuck within its tolerance of a point where a derivative has no value but
 * an event is due, as when `h < 0` ends `h' = -sqrt(h)`. No step can get there. */
static bool is_at_edge(stepper *s) {
    bs_run *run = s->run;
    const double *beyond = s->ode.bad_states;
    if (!s->crossings || !(s->ode.bad_time >= run->frame.time) || s->ode.failure.status != BS_OK ||
        run->fault.status == BS_FAILED || s->edge_time == run->frame.time)
        return false;
    for (size_t k = 0; k < s->ode.problem.size; k++)
        if (!(fabs(beyond[k] - run->states[k]) <=
              run->atol[k] + run->settings.rtol * fabs(run->states[k])))
            return false;
    return bs_event_is_due(run, beyond);
}

/* Moves the states over it. The outputs that have no value there keep those from before. */
static bs_status cross_edge(stepper *s, bs_error *error) {
    bs_run *run = s->run;
    s->edge_time = run->frame.time;
    s->stale = false;
    BS_TRY(bs_instant_open(run, &bs_tape_evaluator, run, error));
    BS_TRY(bs_record_before(run, error));
    BS_TRY(bs_record_mend(run, error));
    memcpy(run->states, s->ode.bad_states, s->ode.problem.size * sizeof(double));
    s->ode.bad_time = NAN;
    run->rounds.unsettled = true;
    BS_TRY(bs_instant_run(run, &bs_tape_evaluator, run, error));
    run->rounds.feeds |= BS_FEEDS_DERIVATIVES;
    return resume(s, 0, error);
}

static bs_status take_step(stepper *s, double limit, bs_error *error) {
    bs_run *run = s->run;
    double from = run->frame.time, longest = run->settings.max_step;
    if (limit - from > longest * (1 + 1e-9)) limit = from + longest;
    if (s->ceiling < limit) limit = s->ceiling;
    s->ceiling = INFINITY;
    bool spared = s->stale && s->ode.problem.local_steps && !run->plan->conditions_may_fail;
    s->span.states = spared ? NULL : s->span_states;
    if (s->span.states) {
        BS_TRY(make_whole(s, error));
        memcpy(s->span_states, run->states, s->ode.problem.size * sizeof(double));
    }
    double reached = limit;
    if (s->solver) {
        bs_status status = step_solver(s, limit, &reached, error);
        if (status != BS_OK)
            return is_at_edge(s) ? cross_edge(s, error) : give_up(s, status, error);
    }
    /* A step that was cut short says nothing of the solver's pace. */
    if (s->solver && reached < limit && bs_crawl_is_due(&s->crawl))
        BS_TRY(bs_crawl_look(&s->crawl, run, reached, s->type->states(s->solver), error));
    s->span.start = from;
    s->span.end = reached;
    s->sampled = NULL;
    if (!s->crossings || reached == from || bs_crossings_load(s->crossings, &s->span) == BS_OK)
        return BS_OK;
    return give_up(s, bs_fail(error, "it cannot interpolate its step"), error);
}

/* ---- Instants ---- */

static void probe(void *self, uint32_t relation, double *argument, double *slope) {
    stepper *s = self;
    if (s->solver && !s->has_rates) bs_problem_check(&s->ode, NULL);
    s->has_rates = true;
    bs_crossings_probe_frame(s->crossings, relation, s->ode.rates, argument, slope);
    if (s->run->fault.status == BS_RETRY) s->run->fault.status = BS_OK;
}

static void narrow(void *self, uint32_t relation, double low, double high) {
    bs_crossings_narrow(((stepper *)self)->crossings, relation, low, high);
}

static const bs_prober prober = {probe, narrow};

static bs_status refresh_frontier(stepper *s, bool *moved, bs_error *error) {
    bs_run *run = s->run;
    BS_TRY(bs_run_phase(run, BS_PHASE_FRONTIER, run->results, error));
    for (size_t k = 0; k < run->plan->root_counts[BS_PHASE_FRONTIER]; k++) {
        if (!bs_same_value(s->frontier[k], run->results[k])) *moved = true;
        s->frontier[k] = run->results[k];
    }
    return BS_OK;
}

static inline void restart_here(stepper *s) {
    s->restarting = true;
    s->span.end = s->run->frame.time;
}

/* Restarts only if the continuous system has really changed. */
static bs_status resume(void *self, unsigned changes, bs_error *error) {
    (void)changes;
    stepper *s = self;
    bs_run *run = s->run;
    bool changed = run->rounds.feeds & BS_FEEDS_DERIVATIVES;
    if (run->rounds.feeds & BS_FEEDS_FRONTIER) BS_TRY(refresh_frontier(s, &changed, error));
    run->rounds.feeds = 0;
    run->rounds.changed = s->has_rates = s->stale = false;
    if (changed) restart_here(s);
    if (!run->system->relations.count && !run->rounds.fired.count) return BS_OK;
    return bs_pileup_review(run, changed, &prober, s, error);
}

/* An interpolant that is anchored at the step's end loses in rounding what moves just after its
 * start, and an event would then see a body that leaves its rest with no speed. */
static void sharpen_start(stepper *s, double fraction) {
    for (uint32_t k = 0; k < s->ode.problem.size; k++) {
        double terms[BS_MAX_DEGREE + 1], change = 0;
        unsigned degree = 0;
        if (s->span.states[k] != 0 ||
            s->type->polynomial(s->solver, &k, 1, terms, &degree) != BS_OK)
            continue;
        for (; degree > 0; degree--) change = (change + terms[degree]) * fraction;
        s->run->states[k] = change;
    }
}

static bs_status frame_at_crossing(stepper *s, double time, bs_error *error) {
    BS_TRY(states_at(s, time, error));
    double elapsed = time - s->span.start, length = s->span.end - s->span.start;
    if (elapsed < 1e-12 * length && s->span.states && s->solver) sharpen_start(s, elapsed / length);
    bs_crossings_align(s->crossings, time, s->run->states);
    return BS_OK;
}

/* A crossing lies a rounding past its boundary, where an output such as sqrt(h) is not defined.
 * Such outputs are then read from just before it. */
static bs_status mend_outputs(stepper *s, double from, bs_error *error) {
    bs_run *run = s->run;
    double time = run->frame.time, length = s->span.end - s->span.start;
    BS_TRY(bs_record_before(run, error));
    if (!bs_record_needs_mending(run)) return BS_OK;
    double back = bs_time_slack(time) + DBL_EPSILON * length;
    for (int tries = 0; tries < 6 && bs_record_needs_mending(run); tries++, back *= 16) {
        BS_TRY(states_at(s, fmax(from, time - back), error));
        BS_TRY(bs_record_mend(run, error));
    }
    return frame_at_crossing(s, time, error);
}

/* Relations that were found but have not switched have either sunk past a guard's bound, or look
 * different to the search than to settling, as an iterated loop can. */
static bs_status check_unswitched(stepper *s, const bs_crossing *found, bs_error *error) {
    bs_run *run = s->run;
    bool any = false;
    s->has_rates = false;
    for (size_t k = 0; k < found->count; k++) {
        if (run->rounds.is_switched[found->relations[k]]) continue;
        any = true;
        BS_TRY(bs_pileup_sank(run, found->relations[k], &prober, s, error));
    }
    double least = bs_time_slack(run->frame.time) + DBL_EPSILON * (s->span.end - s->span.start);
    s->blind_time = any ? fmax(2 * s->blind_time, least) : 0;
    return BS_OK;
}

static bs_status handle_instant(stepper *s, const bs_crossing *found, bs_error *error) {
    BS_TRY(bs_instant_run(s->run, &bs_tape_evaluator, s->run, error));
    if (found->count) BS_TRY(check_unswitched(s, found, error));
    return resume(s, 0, error);
}

/* ---- Crossings ---- */

static bool is_undefined_at(stepper *s, const bs_crossing *found) {
    bool undefined = false;
    for (size_t k = 0; k < found->count && !undefined; k++) {
        double argument = 0, slope = 0;
        bs_crossings_probe(s->crossings, found->relations[k], found->time, &argument, &slope);
        undefined = isnan(argument);
    }
    return undefined && frame_at_crossing(s, found->time, NULL) == BS_OK &&
           !bs_conditions_are_defined(s->run);
}

/* A condition that is not a number may be the fault of too long a step, so try half of it. */
static bs_status retreat(stepper *s, double from, const bs_crossing *found, bool *retreated,
                         bs_error *error) {
    double middle = from + (found->time - from) / 2;
    double least = 1e-12 * (s->run->settings.stop - s->run->settings.start);
    *retreated = middle - from > least && bs_is_earlier(from, middle) && is_undefined_at(s, found);
    if (!*retreated) return BS_OK;
    BS_TRY(states_at(s, from, error));
    if (from == s->span.start)
        memcpy(s->run->states, s->span_states, s->ode.problem.size * sizeof(double));
    s->ceiling = middle;
    restart_here(s);
    return BS_OK;
}

/* A relation's slope by the equations, rather than by the interpolant, at an end of the step. */
static double true_slope(stepper *s, uint32_t relation, double time) {
    bs_run *run = s->run;
    double argument = 0, slope = 0;
    const double *states = time == s->span.start ? s->span.states : s->type->states(s->solver);
    memcpy(run->states, states, s->ode.problem.size * sizeof(double));
    run->frame.time = time;
    s->has_rates = false;
    probe(s, relation, &argument, &slope);
    run->frame.time = s->span.start;
    s->stale = true;
    return slope;
}

/* From a boundary, an interpolant can cross by its own error where the solution rests or moves
 * away, and it would do so again after each restart. */
static bool excuse_false_start(stepper *s, uint32_t index, double time) {
    const bs_run *run = s->run;
    const bs_relation *relation = &run->system->relations.items[index];
    double tolerance = bs_pileup_tolerance(&run->settings), first = 0, drift = 0, beyond = 0,
           outward = 0;
    bs_crossings_probe(s->crossings, index, s->span.start, &first, &drift);
    if (!(fabs(drift) * (s->span.end - s->span.start) < 100 * tolerance) ||
        bs_boundary_distance(&run->system->graph, relation, first) > 1e-3 * tolerance)
        return false;
    bs_crossings_probe(s->crossings, index, time, &beyond, &outward);
    outward = (outward > 0) - (outward < 0);
    double leaving = outward * true_slope(s, index, s->span.start);
    if (outward == 0 || !(leaving <= 0)) return false;
    /* A bounce that lands late gains speed, and would never die down. */
    bool resets = run->plan->feeds[run->system->states.count + relation->slot] & BS_FEEDS_RESET;
    bool is_false = (leaving < 0 && outward * drift > 0 && !resets) ||
                    outward * true_slope(s, index, s->span.end) <= 0;
    return is_false && bs_crossings_excuse(s->crossings, index, tolerance / 2);
}

static bool excuse_false_starts(stepper *s, double from, const bs_crossing *found) {
    if (from != s->span.start || !s->solver || !s->span.states ||
        found->time - from > 1e-2 * (s->span.end - from))
        return false;
    bool any = false;
    for (size_t k = 0; k < found->count; k++)
        any |= excuse_false_start(s, found->relations[k], found->time);
    return any;
}

static bs_status search(stepper *s, double from, bs_crossing *found, bs_error *error) {
    bs_run *run = s->run;
    double to = found->time;
    if (from + s->blind_time < to) {
        do {
            if (bs_crossings_find(s->crossings, from + s->blind_time, to, found) != BS_OK)
                return bs_run_report_fault(run, error);
        } while (found->count && excuse_false_starts(s, from, found));
        if (run->fault.status == BS_RETRY) run->fault.status = BS_OK;
    }
    if (!found->count) s->blind_time = 0;
    return BS_OK;
}

/* ---- The loop ---- */

static bs_status record_rows(stepper *s, double from, double to, bs_error *error) {
    for (double time; bs_is_earlier(time = bs_record_next(s->run), to);) {
        BS_TRY(states_at(s, fmax(time, from), error));
        BS_TRY(bs_record_row(s->run, error));
    }
    return BS_OK;
}

/* How far time may go without an instant. `*known` tells whether one is scheduled there. */
static inline double next_limit(stepper *s, double until, bool *known) {
    bs_run *run = s->run;
    double scheduled = bs_schedule_next(run);
    *known = bs_is_earlier(scheduled, until);
    double limit = *known ? scheduled : until;
    if (!run->object_count) return limit;
    double horizon = bs_objects_horizon(run, run->frame.time);
    if (!bs_is_earlier(horizon, limit)) return limit;
    *known = false;
    return horizon;
}

static bs_status arrive_at_crossing(stepper *s, double from, const bs_crossing *found,
                                    bs_error *error) {
    bs_run *run = s->run;
    BS_TRY(frame_at_crossing(s, found->time, error));
    s->has_rates = false;
    for (size_t k = 0; k < found->count; k++)
        bs_pileup_approach(run, found->relations[k], &prober, s);
    run->rounds.unsettled = true;
    return run->plan->columns_may_fail && !run->quiet ? mend_outputs(s, from, error) : BS_OK;
}

/* Moves time to the next instant or the end of the solver's step, whichever is first. */
static bs_status move(stepper *s, double until, bs_error *error) {
    bs_run *run = s->run;
    double from = run->frame.time;
    bool known = false, wake = false, retreated = false;
    double limit = next_limit(s, until, &known);
    if (from >= s->span.end) BS_TRY(take_step(s, limit, error));
    if (from >= s->span.end) return BS_OK;

    bs_crossing found = {.time = s->span.end < limit ? s->span.end : limit};
    if (s->crossings) BS_TRY(search(s, from, &found, error));
    if (found.count && s->solver && run->plan->conditions_may_fail)
        BS_TRY(retreat(s, from, &found, &retreated, error));
    if (retreated || found.time == from) return BS_OK;

    BS_TRY(record_rows(s, from, found.time, error));
    run->frame.time = found.time;
    s->stale = true;
    if (found.count) BS_TRY(arrive_at_crossing(s, from, &found, error));
    if (run->object_count) BS_TRY(bs_objects_pass(run, from, found.time, &wake, error));
    if (found.time == until) return BS_OK;

    bool is_instant = found.count || wake || (known && found.time == limit);
    if (!is_instant && !run->settings.step_rows) return BS_OK;
    BS_TRY(make_whole(s, error));
    return is_instant ? handle_instant(s, &found, error) : bs_record_step(run, error);
}

static bs_status advance(void *self, double until, bs_error *error) {
    stepper *s = self;
    bs_run *run = s->run;
    s->ode.problem.logger = run->logger;
    while (run->frame.time < until && !run->done) {
        if (run->successor && run->frame.time >= s->span.end) break;
        BS_TRY(bs_run_poll(run, error));
        BS_TRY(move(s, until, error));
    }
    return make_whole(s, error);
}

/* ---- Its life ---- */

static bs_status start(void *self, bs_error *error) {
    stepper *s = self;
    bs_run *run = s->run;
    s->span.start = s->span.end = run->frame.time;
    s->ceiling = INFINITY;
    s->blind_time = 0;
    s->edge_time = NAN;
    bs_crawl_reset(&s->crawl, run->frame.time);
    s->idle_steps = 0;
    s->stale = s->restarting = s->has_rates = false;
    bs_problem_start(&s->ode);
    if (s->crossings) bs_crossings_start(s->crossings, run->settings.rtol, run->settings.atol);
    bool moved = false;
    BS_TRY(refresh_frontier(s, &moved, error));
    if (!s->solver) return BS_OK;
    BS_TRY(bs_problem_check(&s->ode, error));
    bs_status status = s->type->start(s->solver, run->frame.time, run->states, error);
    return status == BS_OK ? BS_OK : bs_problem_explain(&s->ode, status, error);
}

static void destroy(void *self) {
    stepper *s = self;
    if (s->solver) s->type->destroy(s->solver);
    if (s->crossings) bs_crossings_free(s->crossings);
    bs_crawl_reset(&s->crawl, 0);
    bs_problem_free(&s->ode);
    free(s->frontier);
    free(s);
}

static bool allocate(stepper *s) {
    bs_run *run = s->run;
    const bs_plan *plan = run->plan;
    size_t frontier = plan->root_counts[BS_PHASE_FRONTIER], sampled = 0;
    size_t kept = plan->crossings ? run->system->states.count : 0;
    for (size_t k = 0; k < plan->watcher_count; k++)
        if (plan->watchers[k].states.count > sampled) sampled = plan->watchers[k].states.count;
    s->frontier = calloc(frontier + kept + sampled * (BS_MAX_DEGREE + 1) + 1, sizeof(double));
    if (!s->frontier) return false;
    s->span_states = kept ? s->frontier + frontier : NULL;
    s->coefficients = s->frontier + frontier + kept;
    if (plan->crossings) s->crossings = bs_crossings_new(plan->crossings, &run->frame);
    return (s->crossings || !plan->crossings) && bs_problem_init(&s->ode, run);
}

static bs_status create(const bs_solver_type *type, bs_run *run, void **self, bs_error *error) {
    stepper *s = calloc(1, sizeof *s);
    if (!s) return bs_out_of_memory(error);
    s->run = run;
    s->type = type;
    void *solver = NULL;
    bs_status status = allocate(s) ? BS_OK : bs_out_of_memory(error);
    if (status == BS_OK && run->system->states.count)
        status = type->create(type, &s->ode.problem, &solver, error);
    if (status != BS_OK) {
        destroy(s);
        return status;
    }
    s->solver = solver;
    s->span = (bs_span){.solver = solver, .polynomial = solver ? type->polynomial : NULL};
    *self = s;
    return BS_OK;
}

const bs_driver bs_stepping_driver = {create, destroy, start, advance, resume, sample};
