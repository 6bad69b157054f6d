#include "solvers/automatic/automatic.h"

#include "solvers/automatic/review.h"
#include "solvers/qss/choice.h"

#include <stdlib.h>

typedef struct automatic {
    bs_automatic choice;
    const bs_solver_type *type; /* of the method at work, and its instance */
    void *solver;
    bool may_change;
    bs_locality locality;
    bs_contender contenders[];
} automatic;

static const double *states(void *solver) {
    automatic *self = solver;
    return self->type->states(self->solver);
}

/* ---- Changing methods ---- */

static bs_status begin_turn(automatic *self, bs_contender *next, const double *from,
                            bs_error *error) {
    bs_automatic *choice = &self->choice;
    BS_TRY(bs_contender_prepare(choice, next, error));
    choice->problem->local_steps = false;
    choice->current = next;
    choice->began = choice->time;
    self->type = next->row->type;
    self->solver = next->solver;
    self->may_change =
        next->row->role != BS_ROLE_WHOLE_RUN && choice->options.control != BS_CONTROL_FIXED;
    BS_TRY(self->type->start(self->solver, choice->time, from, error));
    next->linear_solver = choice->problem->statistics->linear_solver;
    bs_review_begin_turn(choice);
    return BS_OK;
}

static bs_status change(automatic *self, bs_contender *next, bs_error *error) {
    bs_automatic *choice = &self->choice;
    bs_problem *problem = choice->problem;
    problem->statistics->solver_switches++;
    if (problem->settings->log_topics & BS_LOG_SOLVER)
        bs_log(problem->logger, "solver", "t = %.15g: from %s to %s", choice->time,
               self->type->name, next->row->type->name);
    choice->current->covered += choice->time - choice->began;
    return begin_turn(self, next, states(self), error);
}

/* After a step has failed. Only a method that gives up names a state; other faults are final. */
static bs_status fall_back(automatic *self, double limit, double *reached, bs_error *error) {
    bs_automatic *choice = &self->choice;
    const bs_contender *failed = choice->current;
    bs_status status = BS_FAILED;
    for (bs_contender *each = choice->contenders; each < choice->end && status != BS_OK; each++) {
        if (!self->may_change || choice->problem->worst_state == BS_NONE) break;
        if (!each->row->is_fallback || each == failed) continue;
        choice->problem->worst_state = BS_NONE;
        BS_TRY(change(self, each, error));
        status = self->type->step(self->solver, limit, reached, error);
    }
    return status;
}

/* The statistics name the method that has covered most of the time, and its linear solver. */
static void name_leader(const bs_automatic *choice) {
    bs_statistics *statistics = choice->problem->statistics;
    bs_contender *leader = choice->current;
    leader->linear_solver = statistics->linear_solver;
    double longest = leader->covered + choice->time - choice->began;
    for (bs_contender *each = choice->contenders; each < choice->end; each++) {
        if (each->covered <= longest) continue;
        longest = each->covered;
        leader = each;
    }
    statistics->solver = leader->row->type->name;
    statistics->linear_solver = leader->linear_solver;
}

/* ---- The slots ---- */

static bs_status start(void *solver, double time, const double *given, bs_error *error) {
    automatic *self = solver;
    bs_automatic *choice = &self->choice;
    if (choice->options.tableau && time == choice->problem->settings->start)
        bs_log(choice->problem->logger, "warning",
               "the solver 'auto' ignores 'tableau'; set 'solver' to erk, esdirk or radau");
    choice->time = choice->first_time = time;
    for (bs_contender *each = choice->contenders; each < choice->end; each++) each->covered = 0;
    bs_review_start(choice);
    bs_locality_start(&self->locality, choice->problem, time);
    bs_contender *first = bs_contender_for(choice, BS_ROLE_WHOLE_RUN);
    return begin_turn(self, first ? first : bs_contender_for(choice, BS_ROLE_EXPLICIT), given,
                      error);
}

static bs_status restart(void *solver, double time, const double *given, bs_error *error) {
    automatic *self = solver;
    self->choice.time = time;
    bs_review_note_restart(&self->choice);
    bs_locality_restart(&self->locality);
    return self->type->restart(self->solver, time, given, error);
}

static bs_status step(void *solver, double limit, double *reached, bs_error *error) {
    automatic *self = solver;
    bs_automatic *choice = &self->choice;
    if (bs_review_is_due(choice) && self->may_change) {
        bs_contender *best = bs_review(choice);
        if (best != choice->current) BS_TRY(change(self, best, error));
    }

    bool has_changed = choice->began > choice->first_time;
    if (has_changed) choice->problem->statistics->linear_solver = choice->current->linear_solver;
    if (self->type->step(self->solver, limit, reached, error) != BS_OK)
        BS_TRY(fall_back(self, limit, reached, error));

    choice->last_step = *reached - choice->time;
    choice->time = *reached;
    choice->steps++;
    choice->cut_steps += *reached == limit;
    choice->unbroken_steps++;
    if (choice->began > choice->first_time) name_leader(choice);
    if (self->may_change && !self->locality.is_out && !choice->problem->local_steps)
        bs_locality_step(&self->locality, choice->problem, states(self));
    return BS_OK;
}

static bs_status interpolate(void *solver, double time, double *result) {
    automatic *self = solver;
    return self->type->interpolate(self->solver, time, result);
}

static bs_status polynomial(void *solver, const uint32_t *indices, size_t count,
                            double *coefficients, unsigned *degree) {
    automatic *self = solver;
    return self->type->polynomial(self->solver, indices, count, coefficients, degree);
}

static void destroy(void *solver) {
    automatic *self = solver;
    if (!self) return;
    for (bs_contender *each = self->contenders; each < self->choice.end; each++)
        if (each->solver) each->row->type->destroy(each->solver);
    free(self);
}

static bs_status create(const bs_solver_type *type, bs_problem *problem, void **made,
                        bs_error *error) {
    (void)type;
    automatic *self = calloc(1, sizeof *self + bs_candidate_count * sizeof(bs_contender));
    if (!self) return bs_out_of_memory(error);
    for (size_t k = 0; k < bs_candidate_count; k++) self->contenders[k].row = &bs_candidates[k];
    double size = (double)problem->size, derivative_cost = bs_derivative_cost(problem);
    self->choice = (bs_automatic){.problem = problem,
                                  .options = bs_solver_options_of(problem->settings),
                                  .size = size,
                                  .derivative_cost = derivative_cost,
                                  .explicit_cost = bs_explicit_step_cost(derivative_cost, size),
                                  .contenders = self->contenders,
                                  .end = self->contenders + bs_candidate_count};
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
