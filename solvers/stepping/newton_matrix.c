#include "solvers/stepping/newton_matrix.h"

#include "engine/linear/kernels.h"

#include <stdlib.h>

static size_t entry_count(const bs_newton_matrix *matrix) {
    return matrix->pattern->starts[matrix->pattern->rows];
}

bool bs_newton_matrix_init(bs_newton_matrix *matrix, bs_problem *problem, bool is_complex) {
    const bs_pattern *pattern = problem->pattern(problem);
    *matrix = (bs_newton_matrix){.problem = problem, .pattern = pattern};
    if (!pattern) return false;
    matrix->jacobian = calloc(entry_count(matrix), sizeof(double));
    matrix->values = calloc(entry_count(matrix), (1U + is_complex) * sizeof(double));
    matrix->diagonal = calloc(pattern->rows, sizeof *matrix->diagonal);
    if (!matrix->jacobian || !matrix->values || !matrix->diagonal) return false;
    for (size_t row = 0; row < pattern->rows; row++)
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            if (pattern->indices[k] == row) matrix->diagonal[row] = k;
    return true;
}

void bs_newton_matrix_free(bs_newton_matrix *matrix) {
    free(matrix->jacobian);
    free(matrix->values);
    free(matrix->diagonal);
}

bs_status bs_newton_matrix_update(bs_newton_matrix *matrix, double time, const double *states) {
    matrix->predates_event = false;
    matrix->radius = NAN;
    return matrix->problem->jacobian(matrix->problem, time, states, matrix->jacobian);
}

bool bs_newton_matrix_disturbs_rest(const bs_newton_matrix *matrix, const double *rates) {
    const bs_pattern *pattern = matrix->pattern;
    for (size_t row = 0; matrix->predates_event && row < pattern->rows; row++)
        for (uint32_t k = pattern->starts[row]; rates[row] == 0 && k < pattern->starts[row + 1];
             k++)
            if (matrix->jacobian[k] != 0 && k != matrix->diagonal[row]) return true;
    return false;
}

void bs_newton_matrix_form(bs_newton_matrix *matrix, double re, double im, bool is_complex) {
    const double *jacobian = matrix->jacobian;
    double *values = matrix->values;
    size_t count = entry_count(matrix), width = 1U + is_complex;
    if (is_complex) {
        BS_EACH(k, count) {
            values[2 * k] = -re * jacobian[k];
            values[2 * k + 1] = -im * jacobian[k];
        }
    } else {
        BS_EACH(k, count) values[k] = -re * jacobian[k];
    }
    for (size_t row = 0; row < matrix->pattern->rows; row++)
        values[matrix->diagonal[row] * width] += 1;
}

/* Returns the length of the product, which it leaves in `result`. */
static double multiply(const bs_newton_matrix *matrix, const double *vector, double scale,
                       double *result) {
    const bs_pattern *pattern = matrix->pattern;
    for (size_t row = 0; row < pattern->rows; row++) {
        double sum = 0;
        for (size_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            sum += matrix->jacobian[k] * vector[pattern->indices[k]];
        result[row] = sum * scale;
    }
    return sqrt(bs_dot(result, result, pattern->rows));
}

/* The power method: |J^k v| grows as radius^k. Growth is averaged over two products, since a pair
 * of complex eigenvalues makes it alternate. The first vector is scattered by Knuth's
 * multiplicative hash, with a mean that is not 0, so that no regular structure is orthogonal to it.
 */
static double estimate_radius(const bs_newton_matrix *matrix, double *vector, double *product) {
    enum { ROUNDS = 3 }; /* choosing a method needs only the order of magnitude */
    double first = 1, second = 1;
    for (uint32_t i = 0; i < matrix->pattern->rows; i++)
        vector[i] = ((i + 1) * 2654435761U >> 8) / 0x1p24 - 0.45;
    for (int round = 0; round < ROUNDS; round++) {
        first = multiply(matrix, vector, 1 / second, product);
        if (!(first > 0)) return 0;
        second = multiply(matrix, product, 1 / first, vector);
        if (!(second > 0)) return 0;
    }
    return sqrt(first * second);
}

double bs_newton_matrix_radius(bs_newton_matrix *matrix, double *vector, double *product) {
    if (isnan(matrix->radius)) matrix->radius = estimate_radius(matrix, vector, product);
    return matrix->radius;
}
