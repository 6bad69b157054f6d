#include "solvers/multirate/part.h"

#include "engine/linear/kernels.h"
#include "engine/plan/plan.h"

#include <stdlib.h>

/* The most that a slow interpolant has. */
enum { COEFFICIENTS = 5 };

BS_KERNEL static void scatter(const bs_part *self, const double *values, double *whole) {
    for (size_t run = 0; run < self->run_count; run++) {
        size_t first = self->run_starts[run], count = self->run_starts[run + 1] - first;
        double *target = whole + self->states[first];
        BS_EACH(i, count) target[i] = values[first + i];
    }
}

void bs_part_scatter(const bs_part *part, const double *values, double *whole) {
    scatter(part, values, whole);
}

static bs_frame frame_at(bs_part *self, double time, const double *states) {
    double share = (time - self->time) * self->inverse_step;
    for (size_t j = 0; j < self->border_count; j++)
        self->values[self->border[j]] = bs_polynomial_at(
            self->border_polynomials + j, self->border_count, self->slow->degree, share);
    scatter(self, states, self->values);
    bs_frame frame = *self->whole->frame;
    frame.time = self->whole->origin + time;
    frame.states = self->values;
    frame.fault = &self->fault;
    self->fault.status = BS_OK;
    return frame;
}

/* Only the engine knows how to keep a guarded domain, and whom to blame for a fault. */
static bs_status ask_whole(bs_part *self, double time, const double *states, double *rates) {
    bs_interpolant_evaluate(self->slow, (time - self->time) * self->inverse_step, self->values);
    scatter(self, states, self->values);
    bs_status status = self->whole->derivative(self->whole, time, self->values, self->rates);
    for (size_t k = 0; k < self->problem.size; k++) rates[k] = self->rates[self->states[k]];
    return status;
}

static bs_status derivative(bs_problem *problem, double time, const double *states, double *rates) {
    bs_part *self = (bs_part *)problem;
    if (self->whole->blends_time) return ask_whole(self, time, states, rates);
    bs_frame frame = frame_at(self, time, states);
    self->statistics.rhs_evaluations++;
    bs_tape_run(self->workspace, &frame, rates);
    if (!self->whole->model->plan->derivatives_may_fail) return BS_OK;
    if (self->fault.status == BS_OK && bs_all_finite(rates, problem->size)) return BS_OK;
    return ask_whole(self, time, states, rates);
}

static size_t add_row(bs_part *self, const bs_pattern *wide, uint32_t row, size_t count) {
    bool has_diagonal = false;
    for (size_t k = wide->starts[row]; k < wide->starts[row + 1]; k++) {
        uint32_t column = self->places[wide->indices[k]];
        if (column == BS_NONE) continue;
        if (column > row && !has_diagonal) self->pattern.indices[count++] = row;
        has_diagonal = column >= row;
        self->pattern.indices[count++] = column;
    }
    if (!has_diagonal) self->pattern.indices[count++] = row;
    return count;
}

static const bs_pattern *pattern(bs_problem *problem) {
    bs_part *self = (bs_part *)problem;
    if (self->jacobian) return &self->pattern;
    bs_jacobian_columns columns = {0, BS_NONE, BS_NONE, BS_NONE, self->whole->size, false};
    self->jacobian = bs_jacobian_new(&self->program, columns);
    if (!self->jacobian) return NULL;
    const bs_pattern *wide = bs_jacobian_pattern(self->jacobian);
    size_t size = problem->size, entries = wide->starts[size];
    self->wide_values = calloc(entries + 1, sizeof *self->wide_values);
    self->pattern =
        (bs_pattern){size, size, calloc(2 * size + 1 + entries, sizeof(uint32_t)), NULL};
    if (!self->wide_values || !self->pattern.starts) return NULL;
    self->pattern.indices = self->pattern.starts + size + 1;
    for (uint32_t row = 0; row < size; row++)
        self->pattern.starts[row + 1] =
            (uint32_t)add_row(self, wide, row, self->pattern.starts[row]);
    return &self->pattern;
}

static bs_status jacobian(bs_problem *problem, double time, const double *states, double *values) {
    bs_part *self = (bs_part *)problem;
    const bs_pattern *wide = bs_jacobian_pattern(self->jacobian);
    bs_frame frame = frame_at(self, time, states);
    self->statistics.jacobian_evaluations++;
    bs_jacobian_evaluate(self->jacobian, &frame, self->wide_values);
    memset(values, 0, self->pattern.starts[problem->size] * sizeof *values);
    for (size_t row = 0; row < problem->size; row++) {
        size_t entry = self->pattern.starts[row];
        for (size_t k = wide->starts[row]; k < wide->starts[row + 1]; k++) {
            uint32_t column = self->places[wide->indices[k]];
            if (column == BS_NONE || !isfinite(self->wide_values[k])) continue;
            while (self->pattern.indices[entry] < column) entry++;
            values[entry] = self->wide_values[k];
        }
    }
    return BS_OK;
}

bool bs_part_init(bs_part *self, bs_problem *whole, size_t capacity) {
    size_t size = whole->size;
    self->whole = whole;
    self->states = calloc(2 * capacity + 1 + 2 * size, sizeof *self->states);
    self->values = calloc((2 + COEFFICIENTS) * size + capacity, sizeof *self->values);
    self->extractor = bs_extractor_new(&whole->model->system.graph);
    if (!self->states || !self->values || !self->extractor) return false;
    self->run_starts = self->states + capacity;
    self->places = self->run_starts + capacity + 1;
    self->border = self->places + size;
    self->rates = self->values + size;
    self->border_polynomials = self->rates + size;
    self->atol = self->border_polynomials + COEFFICIENTS * size;
    for (size_t i = 0; i < size; i++) self->places[i] = BS_NONE;
    self->problem = (bs_problem){.atol = self->atol,
                                 .settings = whole->settings,
                                 .frame = whole->frame,
                                 .statistics = &self->statistics,
                                 .derivative = derivative,
                                 .pattern = pattern,
                                 .jacobian = jacobian};
    return true;
}

void bs_part_clear(bs_part *self) {
    for (size_t k = 0; k < self->problem.size; k++) self->places[self->states[k]] = BS_NONE;
    self->problem.size = self->run_count = self->border_count = 0;
    if (self->jacobian) bs_jacobian_free(self->jacobian);
    if (self->workspace) bs_workspace_free(self->workspace);
    if (self->tape) bs_tape_free(self->tape);
    bs_program_free(&self->program);
    free(self->pattern.starts);
    free(self->wide_values);
    self->jacobian = NULL;
    self->workspace = NULL;
    self->tape = NULL;
    self->program = (bs_program){0};
    self->pattern.starts = NULL;
    self->wide_values = NULL;
}

void bs_part_free(bs_part *self) {
    bs_part_clear(self);
    if (self->extractor) bs_extractor_free(self->extractor);
    free(self->states);
    free(self->values);
}

bool bs_part_select(bs_part *self, const uint8_t *chosen) {
    bs_part_clear(self);
    bs_id *roots = self->border; /* free until the program is there */
    uint32_t count = 0;
    for (uint32_t i = 0; i < self->whole->size; i++) {
        if (!chosen[i]) continue;
        if (i == 0 || !chosen[i - 1]) self->run_starts[self->run_count++] = count;
        roots[count] = self->whole->model->system.states.items[i].derivative;
        self->atol[count] = self->whole->atol[i];
        self->places[i] = count;
        self->states[count++] = i;
    }
    self->problem.size = self->run_starts[self->run_count] = count;
    if (!bs_extract(self->extractor, roots, count, BS_VIEW_CONTINUOUS, &self->program))
        return false;
    for (size_t k = 0; k < self->program.node_count; k++) {
        const bs_node *node = &self->program.nodes[k];
        if (node->op == BS_OP_STATE && !chosen[node->a])
            self->border[self->border_count++] = node->a;
    }
    self->tape = bs_tape_compile(&self->program);
    if (self->tape) self->workspace = bs_workspace_new(self->tape);
    return self->workspace != NULL;
}

void bs_part_follow(bs_part *self, const bs_interpolant *slow, double time, double end) {
    self->slow = slow;
    self->problem.origin = self->whole->origin;
    self->time = time;
    self->inverse_step = 1 / (end - time);
    bs_interpolant_coefficients(slow, self->border, self->border_count, self->border_polynomials);
}
