#include "engine/run/problem.h"

#include "engine/linear/kernels.h"
#include "engine/run/parts.h"

#include <stdlib.h>

/* A vector load would have to wait for a small tape's scalar stores. */
static inline bool all_finite(const double *values, size_t count) {
    enum { FEW = 8 };
    if (count > FEW) return bs_all_finite(values, count);
    double sum = 0;
    for (size_t k = 0; k < count; k++) sum += values[k] * 0;
    return sum == 0;
}

static inline const bs_frame *frame_at(bs_run_problem *self, double time, const double *states) {
    self->trial.time = self->problem.origin + time;
    self->trial.states = states;
    self->trial.parameter_epoch = self->run->frame.parameter_epoch;
    self->trial.discrete_epoch = self->run->frame.discrete_epoch;
    return &self->trial;
}

/* Where a held branch has left its domain, the comparisons are taken as they stand. What is then
 * still beyond a domain by no more than its error is on the edge. */
static bs_status recover(bs_run_problem *self, const bs_frame *frame, double *rates) {
    bs_run *run = self->run;
    size_t size = self->problem.size;
    if (self->bare_rates) {
        BS_TRY(bs_run_unguarded(run, BS_PHASE_BARE_DERIVATIVES, frame, rates, self->bare_rates,
                                &self->failure));
        if (all_finite(rates, size)) return BS_OK;
    }
    if (!all_finite(frame->states, size)) return BS_RETRY;
    size_t mended = 0;
    for (; mended < size; mended++) {
        if (isnan(rates[mended]))
            rates[mended] = bs_run_value_within_error(
                run, frame, run->system->states.items[mended].derivative, BS_VIEW_SETTLE);
        if (!isfinite(rates[mended])) break;
    }
    if (mended == size) return BS_OK;
    if (self->bad_states && frame->states != self->bad_states) {
        self->bad_time = frame->time;
        self->bad_count++;
        memcpy(self->bad_states, frame->states, size * sizeof(double));
    }
    return BS_RETRY;
}

static bs_status evaluate(bs_run_problem *self, const bs_frame *frame, double *rates) {
    bs_run *run = self->run;
    bs_workspace *workspace = run->values.phases[BS_PHASE_DERIVATIVES];
    BS_TRY(bs_run_tape(run, workspace, frame, rates, &self->failure));
    if (run->rests.are_inexact) bs_rests_mend_rates(run, frame, rates);
    return all_finite(rates, self->problem.size) ? BS_OK : recover(self, frame, rates);
}

static bs_status derivative(bs_problem *problem, double time, const double *states, double *rates) {
    bs_run_problem *self = (bs_run_problem *)problem;
    problem->statistics->rhs_evaluations++;
    return evaluate(self, frame_at(self, time, states), rates);
}

/* For derivatives that are defined everywhere, so that only overflow can spoil them. */
static bs_status unchecked_derivative(bs_problem *problem, double time, const double *states,
                                      double *rates) {
    bs_run_problem *self = (bs_run_problem *)problem;
    problem->statistics->rhs_evaluations++;
    bs_tape_run(self->run->values.phases[BS_PHASE_DERIVATIVES], frame_at(self, time, states),
                rates);
    return BS_OK;
}

static bs_status blended_derivative(bs_problem *problem, double time, const double *states,
                                    double *rates) {
    double *others = ((bs_run_problem *)problem)->other_rates;
    double other = time, share = bs_problem_neighbour(problem, time, &other);
    BS_TRY(derivative(problem, time, states, rates));
    if (share == 0) return BS_OK;
    BS_TRY(derivative(problem, other, states, others));
    BS_EACH(k, problem->size) rates[k] += share * (others[k] - rates[k]);
    return BS_OK;
}

static bool extract_derivatives(const bs_run_problem *self, bs_program *program) {
    const bs_system *system = self->run->system;
    size_t size = self->problem.size;
    bs_id *roots = malloc(size * sizeof *roots);
    if (!roots) return false;
    for (size_t k = 0; k < size; k++) roots[k] = system->states.items[k].derivative;
    bool made = bs_program_init(program, &system->graph, roots, size, BS_VIEW_CONTINUOUS);
    free(roots);
    return made;
}

static bool reads_time(const bs_run_problem *self) {
    bs_program program;
    if (!extract_derivatives(self, &program)) return true;
    bool found = false;
    for (size_t k = 0; k < program.node_count; k++) found |= program.nodes[k].op == BS_OP_TIME;
    bs_program_free(&program);
    return found;
}

void bs_problem_blend_time(bs_run_problem *self, bool on) {
    if (on && self->time_use == BS_TIME_NOT_SOUGHT)
        self->time_use = reads_time(self) ? BS_TIME_READ : BS_TIME_UNREAD;
    self->problem.blends_time = on && self->time_use == BS_TIME_READ;
    self->problem.derivative = self->problem.blends_time               ? blended_derivative
                               : self->run->plan->derivatives_may_fail ? derivative
                                                                       : unchecked_derivative;
}

static bool make_jacobian(bs_run_problem *self) {
    if (!extract_derivatives(self, &self->program)) return false;
    bs_jacobian_columns columns = {0, BS_NONE, BS_NONE, BS_NONE, self->problem.size, true};
    self->jacobian = bs_jacobian_new(&self->program, columns);
    if (!self->jacobian) bs_program_free(&self->program);
    return self->jacobian;
}

static const bs_pattern *pattern(bs_problem *problem) {
    bs_run_problem *self = (bs_run_problem *)problem;
    return self->jacobian || make_jacobian(self) ? bs_jacobian_pattern(self->jacobian) : NULL;
}

/* A slope that is not finite, such as that of sqrt at 0, would only poison Newton's matrix. */
static bs_status jacobian(bs_problem *problem, double time, const double *states, double *values) {
    bs_run_problem *self = (bs_run_problem *)problem;
    bs_run *run = self->run;
    const bs_pattern *entries = pattern(problem);
    if (!entries) return bs_out_of_memory(&self->failure);

    problem->statistics->jacobian_evaluations++;
    bs_jacobian_evaluate(self->jacobian, frame_at(self, time, states), values);
    if (run->values.fault.status == BS_FAILED) return bs_run_report_fault(run, &self->failure);
    run->values.fault.status = BS_OK;
    size_t count = entries->starts[entries->rows];
    if (all_finite(values, count)) return BS_OK;
    for (size_t k = 0; k < count; k++)
        if (!isfinite(values[k])) values[k] = 0;
    return BS_OK;
}

void bs_problem_hand_over(bs_problem *problem, const bs_solver_type *successor) {
    bs_run_hand_over(((bs_run_problem *)problem)->run, successor);
}

bool bs_problem_init(bs_run_problem *self, bs_run *run) {
    size_t size = run->system->states.count;
    bool checked = run->plan->derivatives_may_fail;
    self->run = run;
    self->problem = (bs_problem){.size = size,
                                 .atol = run->values.atol,
                                 .settings = &run->settings,
                                 .statistics = &run->statistics,
                                 .logger = run->host.logger,
                                 .pattern = pattern,
                                 .jacobian = jacobian,
                                 .model = run->model,
                                 .frame = &run->frame};
    bs_problem_blend_time(self, false);

    self->rates = calloc(size * (checked ? 4 : 2) + 1, sizeof(double));
    if (!self->rates) return false;
    self->other_rates = self->rates + size;
    if (checked) self->bad_states = self->rates + 2 * size;
    if (run->values.phases[BS_PHASE_BARE_DERIVATIVES]) self->bare_rates = self->rates + 3 * size;
    return true;
}

void bs_problem_start(bs_run_problem *self) {
    self->trial = self->run->frame;
    self->bad_time = NAN;
    self->failure.status = BS_OK;
    self->problem.logger = self->run->host.logger;
    self->problem.worst_state = BS_NONE;
    self->problem.method = NULL;
    self->problem.local_steps = false;
    self->problem.fast.count = 0;
    bs_problem_blend_time(self, false);
}

void bs_problem_free(bs_run_problem *self) {
    if (self->jacobian) {
        bs_jacobian_free(self->jacobian);
        bs_program_free(&self->program);
    }
    free(self->rates);
}

static bs_status take_failure(bs_run_problem *self, bs_error *error) {
    if (error) *error = self->failure;
    self->failure.status = BS_OK;
    return BS_FAILED;
}

static bs_status check_at(bs_run_problem *self, const bs_frame *frame, bs_error *error) {
    if (evaluate(self, frame, self->rates) == BS_FAILED) return take_failure(self, error);
    if (all_finite(self->rates, self->problem.size)) return BS_OK;
    uint32_t state = 0;
    while (isfinite(self->rates[state])) state++;
    bs_id node = self->run->system->states.items[state].derivative;
    return bs_run_blame_variable(self->run, frame, node, "the derivative", state, error);
}

bs_status bs_problem_check(bs_run_problem *self, bs_error *error) {
    return check_at(self, &self->run->frame, error);
}

/* For a solver that does not say: the state that changes fastest for its tolerance. */
static uint32_t fastest_state(const bs_run_problem *self) {
    const bs_run *run = self->run;
    uint32_t fastest = 0;
    double highest = 0;
    for (uint32_t k = 0; k < self->problem.size; k++) {
        double pace = fabs(self->rates[k]) /
                      (run->settings.rtol * fabs(run->values.states[k]) + run->values.atol[k]);
        if (pace > highest) fastest = k;
        highest = fmax(highest, pace);
    }
    return fastest;
}

bs_status bs_problem_explain(bs_run_problem *self, bs_status status, bs_error *error) {
    bs_run *run = self->run;
    if (self->failure.status != BS_OK) return take_failure(self, error);
    if (run->values.fault.status == BS_FAILED) return bs_run_report_fault(run, error);
    if (status != BS_RETRY || !error) return status == BS_INVALID ? BS_INVALID : BS_FAILED;
    bs_error reason = *error;
    if (self->bad_time >= run->frame.time) {
        frame_at(self, 0, self->bad_states);
        self->trial.time = self->bad_time;
        BS_TRY(check_at(self, &self->trial, error));
    }
    BS_TRY(bs_problem_check(self, error));

    uint32_t state = self->problem.worst_state;
    if (state >= self->problem.size) state = fastest_state(self);
    bs_label label = run->system->states.items[state].label;
    return bs_run_fail(run, label.block, error,
                       "the solver '%s' gave up: %s; the trouble is in '%s', which is %g and "
                       "changes at %g a second, so see whether it runs away or jumps there",
                       self->problem.method ? self->problem.method : run->statistics.solver,
                       reason.message[0] ? reason.message : "no step succeeds",
                       bs_label_path(run->model, label).text, run->values.states[state],
                       self->rates[state]);
}

bs_status bs_problem_give_up(bs_run_problem *self, const char *reason, bs_error *error) {
    bs_fail(error, "%s", reason);
    return bs_problem_explain(self, BS_RETRY, error);
}
