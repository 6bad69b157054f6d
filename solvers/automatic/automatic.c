#include "solvers/automatic/automatic.h"

#include "solvers/automatic/review.h"

#include <stdlib.h>

static const double *states(void *solver) {
    bs_automatic *self = solver;
    return self->type->states(self->solver);
}

/* ---- Changing methods ---- */

static void put_in_charge(bs_automatic *self, bs_contender *next) {
    self->problem->local_steps = false;
    self->problem->method = next->row->type->name;
    self->current = next;
    self->began = self->time;
    self->type = next->row->type;
    self->solver = next->solver;
    self->may_change =
        next->row->role != BS_ROLE_WHOLE_RUN && self->options.control != BS_CONTROL_FIXED;
    bs_review_begin_turn(self);
}

static bs_status begin_turn(bs_automatic *self, bs_contender *next, const double *from,
                            bs_error *error) {
    BS_TRY(bs_contender_prepare(self, next, error));
    put_in_charge(self, next);
    bs_status status = self->type->start(self->solver, self->time, from, error);
    next->linear_solver = self->problem->statistics->linear_solver;
    return status;
}

static void end_turn(bs_automatic *self, const bs_contender *next) {
    bs_problem *problem = self->problem;
    problem->statistics->solver_switches++;
    if (problem->settings->log_topics & BS_LOG_SOLVER)
        bs_log(problem->logger, "solver", "t = %.15g: from %s to %s", self->origin + self->time,
               self->type->name, next->row->type->name);
    self->current->covered += self->time - self->began;
}

static bs_status change(bs_automatic *self, bs_contender *next, const double *from,
                        bs_error *error) {
    end_turn(self, next);
    return begin_turn(self, next, from, error);
}

/* The statistics name the method that has covered most of the time, and its linear solver. */
static void name_leader(bs_automatic *self) {
    bs_statistics *statistics = self->problem->statistics;
    bs_contender *leader = self->current;
    leader->linear_solver = statistics->linear_solver;
    double longest = leader->covered + self->time - self->began;
    for (bs_contender *each = self->contenders; each < self->end; each++) {
        if (each->covered <= longest) continue;
        longest = each->covered;
        leader = each;
    }
    statistics->solver = leader->row->type->name;
    statistics->linear_solver = leader->linear_solver;
}

/* The method at work has given up at `from`, so the others try in turn: to start, and unless
 * `reached` is NULL, to take a step. If none can, the first is in charge again with its reason,
 * since it has seen the trouble come. */
static bs_status fall_back(bs_automatic *self, const double *from, double limit, double *reached,
                           bs_error *error) {
    if (self->options.control == BS_CONTROL_FIXED) return BS_RETRY;
    bs_problem *problem = self->problem;
    bs_contender *failed = self->current;
    uint32_t worst_state = problem->worst_state;
    for (bs_contender *each = self->contenders; each < self->end; each++) {
        if (each->row->role == BS_ROLE_VISIT || each == failed) continue;
        bs_error reason = {0};
        bs_status status = change(self, each, from, &reason);
        if (status == BS_OK && reached)
            status = self->type->step(self->solver, limit, reached, &reason);
        if (status == BS_RETRY) continue;
        if (status != BS_OK && error) *error = reason;
        return status;
    }
    end_turn(self, failed);
    put_in_charge(self, failed);
    problem->worst_state = worst_state;
    problem->statistics->linear_solver = failed->linear_solver;
    name_leader(self);
    if (error) {
        bs_error reason = *error;
        bs_fail(error, "%s, and no other method gets further", reason.message);
    }
    return BS_RETRY;
}

/* ---- The slots ---- */

static bs_status start(void *solver, double time, const double *given, bs_error *error) {
    bs_automatic *self = solver;
    self->origin = self->problem->origin;
    if (self->options.tableau && self->origin + time == self->problem->settings->start)
        bs_log(self->problem->logger, "warning",
               "the solver 'auto' ignores 'tableau'; set 'solver' to erk, esdirk or radau");
    self->time = self->first_time = time;
    for (bs_contender *each = self->contenders; each < self->end; each++) each->covered = 0;
    bs_review_start(self);
    bs_locality_start(&self->locality, self->problem, self->origin + time);
    bs_contender *first = bs_contender_for(self, BS_ROLE_WHOLE_RUN);
    if (!first) first = bs_contender_for(self, BS_ROLE_EXPLICIT);
    bs_status status = begin_turn(self, first, given, error);
    return status == BS_RETRY ? fall_back(self, given, time, NULL, error) : status;
}

static bs_status restart(void *solver, double time, const double *given, bs_error *error) {
    bs_automatic *self = solver;
    double shift = self->problem->origin - self->origin;
    self->origin = self->problem->origin;
    self->first_time -= shift;
    self->began -= shift;
    self->stretch.time -= shift;
    self->time = time;
    bs_review_note_restart(self);
    bs_locality_restart(&self->locality);
    bs_status status = self->type->restart(self->solver, time, given, error);
    return status == BS_RETRY ? fall_back(self, given, time, NULL, error) : status;
}

static bs_status step(void *solver, double limit, double *reached, bs_error *error) {
    bs_automatic *self = solver;
    if (bs_review_is_due(self) && self->may_change) {
        bs_contender *best = bs_review(self);
        if (best != self->current) BS_TRY(change(self, best, states(self), error));
    }

    bool has_changed = self->began > self->first_time;
    if (has_changed) self->problem->statistics->linear_solver = self->current->linear_solver;
    bs_status status = self->type->step(self->solver, limit, reached, error);
    if (status == BS_RETRY) status = fall_back(self, states(self), limit, reached, error);
    BS_TRY(status);

    self->last_step = *reached - self->time;
    self->time = *reached;
    self->steps++;
    self->cut_steps += *reached == limit;
    self->unbroken_steps++;
    if (self->began > self->first_time) name_leader(self);
    if (self->may_change && !self->locality.is_out && !self->problem->local_steps)
        bs_locality_step(&self->locality, self->problem, states(self));
    return BS_OK;
}

static bs_status interpolate(void *solver, double time, double *result) {
    bs_automatic *self = solver;
    return self->type->interpolate(self->solver, time, result);
}

static bs_status polynomial(void *solver, const uint32_t *indices, size_t count,
                            double *coefficients, unsigned *degree) {
    bs_automatic *self = solver;
    return self->type->polynomial(self->solver, indices, count, coefficients, degree);
}

static void destroy(void *solver) {
    bs_automatic *self = solver;
    if (!self) return;
    for (bs_contender *each = self->contenders; each < self->end; each++)
        if (each->solver) each->row->type->destroy(each->solver);
    free(self);
}

static bs_status create(const bs_solver_type *type, bs_problem *problem, void **made,
                        bs_error *error) {
    (void)type;
    bs_automatic *self = calloc(1, sizeof *self + bs_candidate_count * sizeof(bs_contender));
    if (!self) return bs_out_of_memory(error);
    self->problem = problem;
    self->options = bs_solver_options_of(problem->settings);
    problem->has_fixed_steps = self->options.control == BS_CONTROL_FIXED;
    self->size = (double)problem->size;
    self->derivative_cost = bs_derivative_cost(problem);
    self->explicit_cost = bs_explicit_step_cost(self->derivative_cost, self->size);
    self->end = self->contenders + bs_candidate_count;
    for (size_t k = 0; k < bs_candidate_count; k++) self->contenders[k].row = &bs_candidates[k];
    *made = self;
    return BS_OK;
}

const bs_solver_type bs_automatic_solver = {
    .name = "auto",
    .summary = "chooses from the model, and switches as stiffness comes and goes",
    .family = BS_FAMILY_MIXED,
    .handles_stiffness = true,
    .check = bs_solver_options_check,
    .create = create,
    .destroy = destroy,
    .start = start,
    .restart = restart,
    .step = step,
    .states = states,
    .interpolate = interpolate,
    .polynomial = polynomial,
};
