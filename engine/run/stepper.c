/* The loop that owns hybrid time under a solver that takes global steps. */
#include "engine/run/stepper.h"

#include <stdlib.h>

/* Where time must stop, whatever the states do. */
typedef struct barrier {
    double time;
    bool is_instant; /* a tick or a timed relation, rather than a horizon or the caller's `until` */
} barrier;

static inline barrier next_barrier(bs_run *run, double until) {
    double scheduled = bs_schedule_next(run);
    barrier next =
        bs_is_earlier(scheduled, until) ? (barrier){scheduled, true} : (barrier){until, false};
    if (!run->objects.created) return next;
    double horizon = bs_objects_horizon(run, run->frame.time);
    return bs_is_earlier(horizon, next.time) ? (barrier){horizon, false} : next;
}

/* ---- Step ---- */

/* Keeps the row at the time reached, which waited to see whether an event would join it. */
static bs_status give_up(bs_time_loop *loop, bs_status status, bs_error *error) {
    bs_run *run = loop->run;
    status = bs_problem_explain(&loop->ode, status, error);
    if (!bs_is_earlier(run->frame.time, bs_record_next(run))) bs_record_row(run, NULL);
    return status;
}

/* On a failure the frame is whole, where the solver last got to. */
static bs_status step_solver(bs_time_loop *loop, double limit, double *reached, bs_error *error) {
    /* A solver grows out of steps that time cannot show within a few hundred, or never. */
    enum { MOST_IDLE_STEPS = 10000 };
    bs_run *run = loop->run;
    double from = run->frame.time;
    if (loop->restarting) {
        loop->restarting = false;
        run->statistics.restarts++;
        if (run->settings.log_topics & BS_LOG_SOLVER)
            bs_log(run->host.logger, "solver", "t = %.15g: restart", from);
        BS_TRY(loop->type->restart(loop->solver, from, run->values.states, error));
    }
    loop->ode.problem.worst_state = BS_NONE;
    bs_status status = loop->type->step(loop->solver, limit, reached, error);
    if (status == BS_OK) {
        bool idle = *reached < limit && !bs_is_earlier(from, *reached);
        loop->idle_steps = idle ? loop->idle_steps + 1 : 0;
        if (loop->idle_steps < MOST_IDLE_STEPS) return BS_OK;
        bs_fail(error, "its steps have become too short for time to show them");
        status = BS_RETRY;
    }
    if (loop->holding == BS_HOLDS_TIME)
        memcpy(run->values.states, loop->type->states(loop->solver),
               loop->ode.problem.size * sizeof(double));
    loop->holding = BS_HOLDS_STATES;
    return status;
}

/* The search compares with the states that the relations were last settled with. A solver whose
 * steps cost less than its states do is spared that, since its polynomials join exactly. */
static bs_status keep_first_states(bs_time_loop *loop, bs_error *error) {
    bool spared = loop->holding == BS_HOLDS_TIME && loop->ode.problem.local_steps &&
                  !loop->run->plan->conditions_may_fail;
    loop->span.states = spared ? NULL : loop->span_states;
    if (!loop->span.states) return BS_OK;
    BS_TRY(bs_span_make_whole(loop, error));
    memcpy(loop->span_states, loop->run->values.states, loop->ode.problem.size * sizeof(double));
    return BS_OK;
}

/* Makes a new span, from the frame's time to `limit` at most. It may be empty. */
static bs_status step(bs_time_loop *loop, double limit, bs_error *error) {
    static const double overshoot = 1 + 1e-9; /* of max_step, rather than leave a sliver */
    bs_run *run = loop->run;
    double from = run->frame.time, longest = run->settings.max_step;
    if (limit - from > longest * overshoot) limit = from + longest;
    if (loop->ceiling < limit) limit = loop->ceiling;
    loop->ceiling = INFINITY;
    BS_TRY(keep_first_states(loop, error));

    double reached = limit;
    bs_status status = loop->solver ? step_solver(loop, limit, &reached, error) : BS_OK;
    if (status == BS_RETRY && bs_scales_relax(run)) {
        bs_loop_restart_here(loop);
        return BS_OK;
    }
    if (status != BS_OK) return give_up(loop, status, error);
    if (loop->solver && bs_scales_are_due(&run->scales))
        bs_scales_follow(run, reached, reached - from, loop->type->states(loop->solver),
                         loop->ode.problem.local_steps);
    /* A step that was cut short says nothing of the solver's pace. */
    if (reached < limit && bs_crawl_is_due(&loop->crawl))
        BS_TRY(bs_crawl_look(&loop->crawl, run, reached, loop->type->states(loop->solver), error));

    loop->span.start = from;
    loop->span.end = reached;
    loop->sampled = NULL;
    if (!loop->crossings || reached == from ||
        bs_crossings_load(loop->crossings, &loop->span) == BS_OK)
        return BS_OK;
    bs_fail(error, "it cannot interpolate its step");
    return give_up(loop, BS_RETRY, error);
}

/* ---- Locate ---- */

/* How far time gets on the span with no event. That may be nowhere. */
static inline bs_status locate(bs_time_loop *loop, double limit, bs_crossing *found,
                               bs_error *error) {
    *found = (bs_crossing){.time = loop->span.end < limit ? loop->span.end : limit};
    if (!loop->crossings || loop->span.end <= loop->from) return BS_OK;
    BS_TRY(bs_contact_find_crossing(loop, found, error));
    loop->located = found->time;
    return found->count ? bs_domain_doubt_crossing(loop, found, error) : BS_OK;
}

/* ---- Record ---- */

/* Lets time pass for good up to what was found: its rows are written, and the objects take it in.
 */
static inline bs_status record(bs_time_loop *loop, const bs_crossing *found, bool *wake,
                               bs_error *error) {
    bs_run *run = loop->run;
    for (double time; bs_is_earlier(time = bs_record_next(run), found->time);) {
        BS_TRY(bs_span_go_to(loop, fmax(time, loop->from), error));
        BS_TRY(bs_record_row(run, error));
    }
    run->frame.time = found->time;
    loop->holding = BS_HOLDS_TIME;
    if (found->count) BS_TRY(bs_span_go_to_crossing(loop, error));
    if (found->count) bs_doubt_examine(loop, found);
    for (size_t k = 0; k < found->count; k++) bs_instant_locate(run, found->relations[k]);
    return run->objects.created ? bs_objects_pass(run, loop->from, found->time, wake, error)
                                : BS_OK;
}

/* ---- Handle ---- */

static inline bs_status handle(bs_time_loop *loop, bool is_instant, bs_error *error) {
    if (!is_instant && bs_rests_are_due(&loop->run->rests)) {
        BS_TRY(bs_span_make_whole(loop, error));
        is_instant = loop->run->rests.is_urgent = bs_rests_find(loop->run);
    }
    if (!is_instant && !loop->run->settings.step_rows) return BS_OK;
    BS_TRY(bs_span_make_whole(loop, error));
    return is_instant ? bs_instant_handle(loop->run, NULL, error)
                      : bs_record_step(loop->run, error);
}

/* ---- The loop ---- */

static bs_status advance(void *self, double until, bs_error *error) {
    bs_time_loop *loop = self;
    bs_run *run = loop->run;
    loop->ode.problem.logger = run->host.logger;
    while (run->frame.time < until && bs_is_running(run)) {
        loop->from = run->frame.time;
        bool span_is_used = loop->from >= loop->span.end;
        if (span_is_used && run->driving.successor) break;
        BS_TRY(bs_run_poll(run, error));

        barrier next = next_barrier(run, until);
        bs_crossing found;
        bool wake = false;
        if (span_is_used) BS_TRY(step(loop, next.time, error));
        BS_TRY(locate(loop, next.time, &found, error));
        if (found.time <= loop->from) continue;
        BS_TRY(record(loop, &found, &wake, error));
        if (found.time == until) break;
        BS_TRY(handle(loop, found.count || wake || (next.is_instant && found.time == next.time),
                      error));
    }
    return bs_span_make_whole(loop, error);
}

/* ---- After an instant ---- */

static bs_status refresh_frontier(bs_time_loop *loop, bool *moved, bs_error *error) {
    bs_run *run = loop->run;
    const double *values = run->values.results;
    BS_TRY(bs_run_phase(run, BS_PHASE_FRONTIER, run->values.results, error));
    for (size_t k = 0; k < run->plan->root_counts[BS_PHASE_FRONTIER]; k++) {
        if (!bs_same_value(loop->frontier[k], values[k])) *moved = true;
        loop->frontier[k] = values[k];
    }
    return BS_OK;
}

/* The solver restarts only if a state has changed, or a value that the derivatives read. */
static bs_status resume(void *self, unsigned changes, bool *restarted, bs_error *error) {
    bs_time_loop *loop = self;
    if (loop->run->rounds.located.count) bs_contact_review(loop);
    *restarted = changes & BS_FEEDS_DERIVATIVES;
    if (changes & BS_FEEDS_FRONTIER) BS_TRY(refresh_frontier(loop, restarted, error));
    loop->holding = BS_HOLDS_STATES;
    if (*restarted) bs_scales_restart(loop->run);
    if (*restarted) bs_loop_restart_here(loop);
    return BS_OK;
}

static void narrow(void *self, uint32_t relation, double low, double high) {
    bs_crossings_narrow(((bs_time_loop *)self)->crossings, relation, low, high);
}

/* ---- Its life ---- */

static bs_status start(void *self, bs_error *error) {
    bs_time_loop *loop = self;
    bs_run *run = loop->run;
    loop->span.start = loop->span.end = run->frame.time;
    loop->ceiling = INFINITY;
    loop->blind_time = 0;
    bs_crawl_reset(&loop->crawl, run->frame.time);
    loop->idle_steps = 0;
    loop->restarting = false;
    loop->holding = BS_HOLDS_STATES;
    bs_problem_start(&loop->ode);
    if (loop->crossings)
        bs_crossings_start(loop->crossings, run->settings.rtol, run->settings.atol);
    bool moved = false;
    BS_TRY(refresh_frontier(loop, &moved, error));
    if (!loop->solver) return BS_OK;
    BS_TRY(bs_problem_check(&loop->ode, error));
    bs_status status = loop->type->start(loop->solver, run->frame.time, run->values.states, error);
    return status == BS_OK ? BS_OK : bs_problem_explain(&loop->ode, status, error);
}

static void destroy(void *self) {
    bs_time_loop *loop = self;
    if (loop->solver) loop->type->destroy(loop->solver);
    if (loop->crossings) bs_crossings_free(loop->crossings);
    bs_crawl_reset(&loop->crawl, 0);
    bs_problem_free(&loop->ode);
    free(loop->frontier);
    free(loop);
}

static bool allocate(bs_time_loop *loop) {
    bs_run *run = loop->run;
    const bs_plan *plan = run->plan;
    size_t frontier = plan->root_counts[BS_PHASE_FRONTIER], sampled = 0;
    size_t kept = plan->crossings ? run->system->states.count : 0;
    for (size_t k = 0; k < plan->watcher_count; k++)
        if (plan->watchers[k].states.count > sampled) sampled = plan->watchers[k].states.count;
    loop->frontier = calloc(frontier + kept + sampled * (BS_MAX_DEGREE + 1) + 1, sizeof(double));
    if (!loop->frontier) return false;
    loop->span_states = kept ? loop->frontier + frontier : NULL;
    loop->coefficients = loop->frontier + frontier + kept;
    if (plan->crossings) loop->crossings = bs_crossings_new(plan->crossings, &run->frame);
    return (loop->crossings || !plan->crossings) && bs_problem_init(&loop->ode, run);
}

static bs_status create(const bs_solver_type *type, const bs_host *host, void **self,
                        bs_error *error) {
    bs_run *run = host->run;
    bs_time_loop *loop = calloc(1, sizeof *loop);
    if (!loop) return bs_out_of_memory(error);
    loop->run = run;
    loop->type = type;
    void *solver = NULL;
    bs_status status = allocate(loop) ? BS_OK : bs_out_of_memory(error);
    if (status == BS_OK && run->system->states.count)
        status = type->create(type, &loop->ode.problem, &solver, error);
    if (status != BS_OK) {
        destroy(loop);
        return status;
    }
    loop->solver = solver;
    loop->span = (bs_span){.solver = solver, .polynomial = solver ? type->polynomial : NULL};
    *self = loop;
    return BS_OK;
}

const bs_driver bs_stepping_driver = {.create = create,
                                      .destroy = destroy,
                                      .start = start,
                                      .advance = advance,
                                      .resume = resume,
                                      .sample = bs_span_sample,
                                      .probe = bs_span_probe,
                                      .narrow = narrow};
