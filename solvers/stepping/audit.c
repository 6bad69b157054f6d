#include "solvers/stepping/audit.h"

#include "engine/linear/kernels.h"

#include <float.h>
#include <stdlib.h>

static bool is_abrupt(const bs_model *model) {
    if (!model) return true;
    const bs_graph *graph = &model->system.graph;
    for (size_t k = 0; k < graph->nodes.count; k++)
        if (bs_is_abrupt(graph->nodes.items, &graph->nodes.items[k])) return true;
    return false;
}

bool bs_audit_init(bs_audit *audit, const bs_newton_matrix *matrix, bs_audit_solve *solve,
                   void *data) {
    size_t size = matrix->problem->size;
    double *vectors = calloc(6 * size, sizeof *vectors);
    *audit = (bs_audit){.matrix = matrix, .solve = solve, .data = data, .states = vectors};
    if (!vectors) return false;
    audit->is_abrupt = is_abrupt(matrix->problem->model);
    audit->slopes = vectors + size;
    audit->errors = vectors + 2 * size;
    audit->rates = vectors + 3 * size;
    audit->moves = vectors + 4 * size;
    audit->moved = vectors + 5 * size;
    return true;
}

void bs_audit_free(bs_audit *audit) { free(audit->states); }

static double weighted_length(const double *values, const double *weights, size_t size) {
    return bs_weighted_norm(values, weights, size) * sqrt((double)size);
}

/* What the rounding of the states does to a derivative. */
static double rounding_of(const bs_audit *self, size_t row) {
    const bs_pattern *pattern = self->matrix->pattern;
    double sum = 0;
    for (size_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
        sum += fabs(self->matrix->jacobian[k] * self->states[pattern->indices[k]]);
    return 2 * DBL_EPSILON * sum;
}

/* Makes the moves, and keeps only the residuals that they do not cure. */
static bs_status try_moves(bs_audit *self, double time, double gamma, const double *weights,
                           bool *is_stuck) {
    bs_problem *problem = self->matrix->problem;
    double *residuals = self->errors, *moved = self->moved, *moved_rates = self->slopes;
    size_t size = problem->size;
    *is_stuck = false;
    BS_EACH(i, size) moved[i] = self->states[i] + self->moves[i];
    bs_status status = problem->derivative(problem, time, moved, moved_rates);
    if (status != BS_OK) return status == BS_RETRY ? BS_OK : status; /* a domain's edge is near */
    for (size_t i = 0; i < size; i++) {
        double left = fabs(residuals[i]);
        double cured = fabs(self->moves[i] - gamma * (moved_rates[i] - self->rates[i]));
        bool stays = left * weights[i] > 1 && cured < 0.5 * left &&
                     left > fabs(gamma) * rounding_of(self, i);
        if (!stays) residuals[i] = 0;
        *is_stuck |= stays;
    }
    return BS_OK;
}

/* It moves along Newton's next correction, and then each state that is still suspect on its own. */
bs_status bs_audit_run(bs_audit *self, double time, double gamma, const double *weights,
                       bool *is_stuck) {
    static const double move = 0.5;        /* in tolerances */
    static const double least_stretch = 2; /* so that a sound correction cures more than enough */
    bs_problem *problem = self->matrix->problem;
    size_t size = problem->size;
    double *residuals = self->errors, *moves = self->moves;
    *is_stuck = false;
    BS_TRY(problem->derivative(problem, time, self->states, self->rates));
    BS_EACH(i, size) moves[i] = residuals[i] = gamma * (self->rates[i] - self->slopes[i]);
    if (weighted_length(residuals, weights, size) <= 1) return BS_OK;
    if (!self->solve(self->data, moves)) return BS_RETRY;
    double stretch = bs_larger(move / bs_weighted_norm(moves, weights, size), least_stretch);
    if (!isfinite(stretch)) return BS_RETRY;
    BS_EACH(i, size) moves[i] *= stretch;
    BS_TRY(try_moves(self, time, gamma, weights, is_stuck));
    if (!*is_stuck) return BS_OK;
    for (size_t i = 0; i < size; i++)
        moves[i] = residuals[i] == 0 ? 0 : copysign(move / weights[i], residuals[i]);
    return try_moves(self, time, gamma, weights, is_stuck);
}
