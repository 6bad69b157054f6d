/* The loop that owns hybrid time under a solver that takes global steps. */
#include "engine/run/stepper.h"

#include <stdlib.h>

/* Where time must stop, whatever the states do. */
typedef struct barrier {
    double time, offset;
    bool is_instant; /* a tick or a timed relation, rather than a horizon or the caller's `until` */
} barrier;

/* It is rounded so that nothing later than `time` is evaluated there. */
static inline double offset_of(const bs_time_loop *loop, double time) {
    double origin = loop->ode.problem.origin, offset = time - origin;
    return origin + offset > time ? nextafter(offset, -INFINITY) : offset;
}

static inline barrier next_barrier(const bs_time_loop *loop, double until) {
    bs_run *run = loop->run;
    double scheduled = bs_schedule_next(run);
    barrier next = {.time = until};
    if (bs_is_earlier(scheduled, until)) next = (barrier){.time = scheduled, .is_instant = true};
    if (run->objects.created) {
        double horizon = bs_objects_horizon(run, run->frame.time);
        if (bs_is_earlier(horizon, next.time)) next = (barrier){.time = horizon};
    }
    next.offset = offset_of(loop, next.time);
    return next;
}

/* ---- The origin ---- */

/* Beside a step of this share of a time, that time's rounding leaves only eight digits. */
static const double cramped_share = 0x1p-26;

/* What is left of `now` if the frame's time becomes the origin. It is kept, so that the roundings
 * of many events do not add up. */
static double leftover(const bs_time_loop *loop) {
    double time = loop->run->frame.time;
    return loop->now == offset_of(loop, time) ? 0 : loop->now - (time - loop->ode.problem.origin);
}

/* The guards against events that pile up go by the frame's time. So once many crossings have come
 * within its rounding, time has only that one part, until they thin out again. */
static inline bool is_piling_up(const bs_time_loop *loop) {
    enum { MOST_IDLE_CROSSINGS = 16 };
    return loop->idle_crossings > MOST_IDLE_CROSSINGS &&
           !bs_is_earlier(loop->last_crossing, loop->run->frame.time);
}

static inline void note_crossing(bs_time_loop *loop, double time) {
    loop->idle_crossings = bs_is_earlier(loop->last_crossing, time) ? 0 : loop->idle_crossings + 1;
    loop->last_crossing = time;
}

static bool can_gain_digits(const bs_time_loop *loop) {
    enum { LEAST_GAIN = 16 };
    return !loop->ode.problem.has_fixed_steps && !is_piling_up(loop) &&
           fabs(loop->now) > LEAST_GAIN * fabs(leftover(loop));
}

/* At a start, and whenever the frame's time has been set from outside, as by a rollback. */
static void count_from_frame(bs_time_loop *loop) {
    double time = loop->recorded = loop->run->frame.time;
    bool is_whole = !loop->solver || loop->ode.problem.has_fixed_steps;
    loop->span.origin = loop->ode.problem.origin = is_whole ? 0 : time;
    loop->now = loop->span.start = loop->span.end = time - loop->span.origin;
    loop->ceilings = (bs_step_ends){.end = INFINITY, .pause = INFINITY};
    loop->withdrawals = 0;
    bs_problem_blend_time(&loop->ode, loop->span.origin != 0); /* until a step proves long */
}

/* Before a new span. */
static inline bs_status move_origin(bs_time_loop *loop, bs_error *error) {
    if (loop->is_cramped && can_gain_digits(loop)) {
        BS_TRY(bs_span_make_whole(loop, error));
        loop->restarting = true;
    }
    loop->is_cramped = false;
    if (!loop->restarting || !loop->solver || loop->ode.problem.has_fixed_steps) return BS_OK;
    double time = loop->run->frame.time, offset = is_piling_up(loop) ? time : leftover(loop);
    loop->ceilings.end = offset + (loop->ceilings.end - loop->now);
    loop->ceilings.pause = offset + (loop->ceilings.pause - loop->now);
    loop->span.origin = loop->ode.problem.origin = is_piling_up(loop) ? 0 : time;
    loop->now = loop->span.start = loop->span.end = offset;
    return BS_OK;
}

/* After a step of the solver's own choosing. */
static inline void judge_length(bs_time_loop *loop, double from, double reached) {
    bs_problem *problem = &loop->ode.problem;
    double length = reached - from;
    bool is_blurred = length < cramped_share * fabs(loop->run->frame.time);
    loop->is_cramped = length < cramped_share * fabs(reached);
    if (is_blurred != problem->blends_time && !problem->has_fixed_steps)
        bs_problem_blend_time(&loop->ode, is_blurred);
}

/* ---- Step ---- */

/* A transient that t cannot show is over within so many steps, or never. Such a step that meets an
 * undefined derivative counts as many, since it is most likely pressed against the end of a domain.
 */
enum { MOST_IDLE_STEPS = 100000, BLOCKED_STEP = MOST_IDLE_STEPS / 10, STALLED_STEPS = 256 };

/* Keeps the row at the time reached, which waited to see whether an event would join it. */
static bs_status give_up(bs_time_loop *loop, bs_status status, bs_error *error) {
    bs_run *run = loop->run;
    status = bs_problem_explain(&loop->ode, status, error);
    if (!bs_is_earlier(run->frame.time, bs_record_next(run))) bs_record_row(run, NULL);
    return status;
}

/* On a failure the frame is whole, where the solver last got to. */
static bs_status step_solver(bs_time_loop *loop, double limit, double *reached, bs_error *error) {
    bs_run *run = loop->run;
    double from = loop->now;
    if (loop->restarting) {
        loop->restarting = false;
        run->statistics.restarts++;
        if (run->settings.log_topics & BS_LOG_SOLVER)
            bs_log(run->host.logger, "solver", "t = %.15g: restart", run->frame.time);
        BS_TRY(loop->type->restart(loop->solver, from, run->values.states, error));
    }
    loop->ode.problem.worst_state = BS_NONE;
    size_t bad_count = loop->ode.bad_count;
    bs_status status = loop->type->step(loop->solver, limit, reached, error);
    if (status == BS_OK) {
        bool idle = *reached < limit && *reached - from <= bs_time_slack(run->frame.time);
        size_t weight = loop->ode.bad_count == bad_count ? 1 : BLOCKED_STEP;
        loop->idle_steps = idle ? loop->idle_steps + weight : 0;
        /* It may be following the roundings of a state, for another that is just setting off. */
        if (idle && loop->idle_steps % STALLED_STEPS == 0) {
            memcpy(run->values.states, loop->type->states(loop->solver),
                   loop->ode.problem.size * sizeof(double));
            loop->holding = BS_HOLDS_TIME;
            bs_scales_relax(run);
        }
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

/* For a solver that has given up: whether it should try again, with finer time or, as the last
 * resort, with looser tolerances for states that are only just setting off. */
static bool can_try_again(bs_time_loop *loop) {
    bs_problem *problem = &loop->ode.problem;
    if (loop->idle_steps < MOST_IDLE_STEPS && !problem->has_fixed_steps) {
        bool was_blending = problem->blends_time;
        bs_problem_blend_time(&loop->ode, true);
        if (problem->blends_time != was_blending || can_gain_digits(loop)) return true;
    }
    return bs_scales_relax(loop->run);
}

/* Makes a new span, from the frame's time to `limit` at most. It may be empty. */
static bs_status step(bs_time_loop *loop, double limit, bs_error *error) {
    static const double overshoot = 1 + 1e-9; /* of max_step, rather than leave a sliver */
    bs_run *run = loop->run;
    double from = loop->now, longest = run->settings.max_step;
    if (limit - from > longest * overshoot) limit = from + longest;
    if (bs_loop_ceiling(loop) < limit) limit = bs_loop_ceiling(loop);
    BS_TRY(keep_first_states(loop, error));

    double reached = limit;
    bs_status status = loop->solver ? step_solver(loop, limit, &reached, error) : BS_OK;
    if (status == BS_RETRY && can_try_again(loop)) {
        bs_loop_restart_here(loop);
        return BS_OK;
    }
    if (status != BS_OK) return give_up(loop, status, error);
    loop->span.start = from;
    loop->span.end = reached;
    loop->sampled = NULL;
    if (loop->features && reached > from) {
        BS_TRY(bs_withdraw_if_blind(loop, error));
        if (loop->restarting) return BS_OK;
    }

    double time = loop->span.origin + reached;
    if (loop->solver && bs_scales_are_due(&run->scales))
        bs_scales_follow(run, time, reached - from, loop->type->states(loop->solver),
                         loop->ode.problem.local_steps);
    /* A step that was cut short says nothing of the solver's pace. */
    if (loop->solver && reached < limit) judge_length(loop, from, reached);
    if (reached < limit && bs_crawl_is_due(&loop->crawl))
        BS_TRY(bs_crawl_look(&loop->crawl, run, time, loop->type->states(loop->solver), error));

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
static inline bs_status record(bs_time_loop *loop, double since, const bs_crossing *found,
                               const barrier *next, bool *wake, bs_error *error) {
    bs_run *run = loop->run;
    double origin = loop->span.origin;
    double time = found->time >= next->offset ? next->time : origin + found->time;
    /* A row that differs only by rounding from an instant waits to be part of it. */
    double instant = found->count || run->settings.step_rows ? time : next->time;
    for (double row;
         (row = bs_record_next(run)) - origin < found->time && bs_is_earlier(row, instant);) {
        loop->now = fmax(row - origin, loop->from);
        run->frame.time = fmax(row, since);
        BS_TRY(bs_span_fill_states(loop, error));
        BS_TRY(bs_record_row(run, error));
    }
    loop->now = found->time;
    loop->holding = BS_HOLDS_TIME;
    if (found->count) BS_TRY(bs_span_go_to_crossing(loop, error));
    if (found->count) bs_doubt_examine(loop, found);
    if (found->count) note_crossing(loop, time);
    run->frame.time = loop->recorded = time;
    for (size_t k = 0; k < found->count; k++) bs_instant_locate(run, found->relations[k]);
    if (!run->objects.created || time <= since) return BS_OK;
    return bs_objects_pass(run, since, time, wake, error);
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
    for (bool arrived = run->frame.time >= until; !arrived && bs_is_running(run);) {
        bool span_is_used = loop->now >= loop->span.end;
        if (span_is_used && run->driving.successor) break;
        BS_TRY(bs_run_poll(run, error));
        if (span_is_used) BS_TRY(move_origin(loop, error));

        barrier next = next_barrier(loop, until);
        double since = run->frame.time;
        loop->from = loop->now;
        bs_crossing found;
        bool wake = false;
        if (span_is_used && next.offset > loop->from) BS_TRY(step(loop, next.offset, error));
        BS_TRY(locate(loop, next.offset, &found, error));
        bool at_barrier = found.time >= next.offset;
        if (found.time <= loop->from && !at_barrier) continue;
        found.time = fmax(found.time, loop->from);
        BS_TRY(record(loop, since, &found, &next, &wake, error));
        bool is_instant = found.count || wake || (next.is_instant && at_barrier);
        arrived = run->frame.time >= until && (at_barrier || is_instant);
        if (!arrived) BS_TRY(handle(loop, is_instant, error));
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
    if (loop->run->frame.time != loop->recorded) {
        count_from_frame(loop);
        *restarted = true;
    }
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
    loop->blind_time = 0;
    bs_crawl_reset(&loop->crawl, run->frame.time);
    loop->idle_steps = loop->idle_crossings = 0;
    loop->last_crossing = run->frame.time;
    loop->restarting = loop->is_cramped = false;
    loop->holding = BS_HOLDS_STATES;
    bs_problem_start(&loop->ode);
    count_from_frame(loop);
    if (loop->crossings)
        bs_crossings_start(loop->crossings, run->settings.rtol, run->settings.atol);
    if (loop->features)
        bs_features_start(
            loop->features,
            (bs_feature_tolerances){.absolute = run->values.atol,
                                    .relative = run->settings.rtol,
                                    .opaque = run->settings.atol,
                                    .is_multistep = loop->type->family == BS_FAMILY_MULTISTEP});
    bool moved = false;
    BS_TRY(refresh_frontier(loop, &moved, error));
    if (!loop->solver) return BS_OK;
    BS_TRY(bs_problem_check(&loop->ode, error));
    bs_status status = loop->type->start(loop->solver, loop->now, run->values.states, error);
    return status == BS_OK ? BS_OK : bs_problem_explain(&loop->ode, status, error);
}

static void destroy(void *self) {
    bs_time_loop *loop = self;
    if (loop->solver) loop->type->destroy(loop->solver);
    if (loop->crossings) bs_crossings_free(loop->crossings);
    bs_features_free(loop->features);
    bs_crawl_reset(&loop->crawl, 0);
    bs_problem_free(&loop->ode);
    free(loop->frontier);
    free(loop);
}

static bool allocate(bs_time_loop *loop) {
    bs_run *run = loop->run;
    const bs_plan *plan = run->plan;
    size_t frontier = plan->root_counts[BS_PHASE_FRONTIER], sampled = 0;
    size_t kept = plan->crossings || plan->features ? run->system->states.count : 0;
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
    if (status == BS_OK) loop->solver = solver;
    if (status == BS_OK && run->plan->features && !loop->ode.problem.has_fixed_steps) {
        loop->features = bs_features_new(run->plan->features, &run->frame);
        if (!loop->features) status = bs_out_of_memory(error);
    }
    if (status != BS_OK) {
        destroy(loop);
        return status;
    }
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
