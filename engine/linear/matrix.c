#include "engine/linear/matrix.h"

#include "engine/linear/kernels.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { LARGEST_TOTAL_PIVOTING = 1500 };

/* With rows and columns scaled to 1, a smaller pivot is rounding. */
#define LEAST_PIVOT 1e-14

bool bs_matrix_init(bs_matrix *matrix, const bs_pattern *pattern, bs_lu_method method,
                    bool always_total) {
    size_t size = pattern->rows, entries = pattern->starts[size];
    *matrix = (bs_matrix){.pattern = pattern,
                          .lu = bs_lu_new(pattern, method, false),
                          .always_total = always_total && size <= LARGEST_TOTAL_PIVOTING,
                          .values = calloc(entries + 3 * size, sizeof(double))};
    if (matrix->values) matrix->probe = matrix->values + entries;
    return matrix->lu && matrix->values;
}

void bs_matrix_free(bs_matrix *matrix) {
    bs_lu_free(matrix->lu);
    free(matrix->values);
    free(matrix->dense);
    free(matrix->order);
}

void bs_matrix_reset(bs_matrix *matrix) {
    bs_lu_reset(matrix->lu);
    matrix->factored = matrix->singular = false;
    matrix->factorizations = 0;
}

const char *bs_matrix_method(const bs_matrix *matrix) {
    return matrix->singular || matrix->always_total ? "total pivoting" : bs_lu_name(matrix->lu);
}

static double *row_sizes(const bs_matrix *matrix) { return matrix->probe + matrix->pattern->rows; }

static double *column_sizes(const bs_matrix *matrix) {
    return matrix->probe + 2 * matrix->pattern->rows;
}

static void equilibrate(bs_matrix *matrix) {
    const bs_pattern *pattern = matrix->pattern;
    double *rows = row_sizes(matrix), *columns = column_sizes(matrix);
    memset(rows, 0, 2 * pattern->rows * sizeof *rows);
    for (size_t row = 0; row < pattern->rows; row++) {
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            rows[row] = bs_larger(rows[row], fabs(matrix->values[k]));
        if (rows[row] == 0) rows[row] = 1;
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            columns[pattern->indices[k]] =
                bs_larger(columns[pattern->indices[k]], fabs(matrix->values[k]) / rows[row]);
    }
    for (size_t k = 0; k < pattern->rows; k++)
        if (columns[k] == 0) columns[k] = 1;
}

/* One solution with an irregular right-hand side bounds the condition from below. */
static bool seems_singular(bs_matrix *matrix) {
    size_t size = matrix->pattern->rows;
    equilibrate(matrix);
    for (size_t k = 0; k < size; k++)
        matrix->probe[k] = row_sizes(matrix)[k] * (0.4 + (double)((k + 1) * 40503 % 1021) / 1021);
    bs_lu_solve(matrix->lu, matrix->probe);
    for (size_t k = 0; k < size; k++)
        if (!(fabs(matrix->probe[k]) * column_sizes(matrix)[k] < 0.1 / LEAST_PIVOT)) return true;
    return false;
}

static void swap_indices(uint32_t *left, uint32_t *right) {
    uint32_t kept = *left;
    *left = *right;
    *right = kept;
}

/* Brings the largest entry that is left to the place `step`. False if all are rounding. */
static bool choose_pivot(bs_matrix *matrix, size_t step) {
    size_t size = matrix->pattern->rows, best_row = step, best_column = step;
    uint32_t *rows = matrix->order, *columns = rows + size;
    double largest = 0;
    for (size_t i = step; i < size; i++)
        for (size_t j = step; j < size; j++) {
            double candidate = fabs(matrix->dense[rows[i] * size + columns[j]]);
            if (candidate <= largest) continue;
            largest = candidate;
            best_row = i;
            best_column = j;
        }
    swap_indices(&rows[step], &rows[best_row]);
    swap_indices(&columns[step], &columns[best_column]);
    return largest > LEAST_PIVOT;
}

static void eliminate_below(bs_matrix *matrix, size_t step) {
    size_t size = matrix->pattern->rows;
    const uint32_t *rows = matrix->order, *columns = rows + size;
    const double *pivot_row = matrix->dense + rows[step] * size;
    for (size_t i = step + 1; i < size; i++) {
        double *row = matrix->dense + rows[i] * size;
        double factor = row[columns[step]] /= pivot_row[columns[step]];
        for (size_t j = step + 1; factor != 0 && j < size; j++)
            row[columns[j]] -= factor * pivot_row[columns[j]];
    }
}

static bs_status factor_totally(bs_matrix *matrix) {
    const bs_pattern *pattern = matrix->pattern;
    size_t size = pattern->rows;
    if (size > LARGEST_TOTAL_PIVOTING) return BS_RETRY;
    if (!matrix->dense) matrix->dense = malloc(size * size * sizeof(double));
    if (!matrix->order) matrix->order = malloc(2 * size * sizeof(uint32_t));
    if (!matrix->dense || !matrix->order) return BS_FAILED;
    equilibrate(matrix);
    memset(matrix->dense, 0, size * size * sizeof(double));
    for (uint32_t row = 0; row < size; row++) {
        matrix->order[row] = matrix->order[size + row] = row;
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            matrix->dense[row * size + pattern->indices[k]] =
                matrix->values[k] / row_sizes(matrix)[row] /
                column_sizes(matrix)[pattern->indices[k]];
    }
    for (matrix->rank = 0; matrix->rank < size && choose_pivot(matrix, matrix->rank);)
        eliminate_below(matrix, matrix->rank++);
    return BS_OK;
}

static void solve_totally(bs_matrix *matrix, double *vector) {
    size_t size = matrix->pattern->rows;
    const uint32_t *rows = matrix->order, *columns = rows + size;
    double *work = matrix->probe;
    for (size_t i = 0; i < matrix->rank; i++) {
        work[i] = vector[rows[i]] / row_sizes(matrix)[rows[i]];
        for (size_t j = 0; j < i; j++)
            work[i] -= matrix->dense[rows[i] * size + columns[j]] * work[j];
    }
    memset(vector, 0, size * sizeof *vector);
    for (size_t i = matrix->rank; i--;) {
        const double *row = matrix->dense + rows[i] * size;
        for (size_t j = i + 1; j < matrix->rank; j++) work[i] -= row[columns[j]] * work[j];
        work[i] /= row[columns[i]];
        vector[columns[i]] = work[i] / column_sizes(matrix)[columns[i]];
    }
}

static bs_status factor_afresh(bs_matrix *matrix, bool wary) {
    size_t size = matrix->pattern->rows;
    matrix->singular = false;
    matrix->rank = SIZE_MAX;
    if (!bs_all_finite(matrix->values, matrix->pattern->starts[size])) return BS_RETRY;
    if (size == 1 && matrix->values[0] != 0) return BS_OK;
    bs_status status = matrix->always_total ? BS_RETRY : bs_lu_factor(matrix->lu, matrix->values);
    if (status == BS_FAILED || (status == BS_OK && !(wary && seems_singular(matrix))))
        return status;
    status = factor_totally(matrix);
    matrix->singular = status != BS_OK || matrix->rank < size;
    return status;
}

bs_status bs_matrix_factor(bs_matrix *matrix, const double *values, bool wary) {
    size_t bytes = matrix->pattern->starts[matrix->pattern->rows] * sizeof *values;
    if (matrix->factored && !memcmp((const void *)values, (const void *)matrix->values, bytes))
        return matrix->status;
    memcpy(matrix->values, values, bytes);
    matrix->factorizations++;
    matrix->status = factor_afresh(matrix, wary);
    matrix->factored = matrix->status != BS_FAILED;
    return matrix->status;
}

void bs_matrix_solve(bs_matrix *matrix, double *vector) {
    if (matrix->rank != SIZE_MAX) solve_totally(matrix, vector);
    else if (matrix->pattern->rows == 1) vector[0] /= matrix->values[0];
    else bs_lu_solve(matrix->lu, vector);
}
