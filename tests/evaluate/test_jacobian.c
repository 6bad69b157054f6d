#include "engine/evaluate/jacobian.h"
#include "engine/evaluate/partials.h"
#include "tests/evaluate/graphs.h"

typedef struct matrix {
    bs_program program;
    bs_jacobian *jacobian;
    const bs_pattern *pattern;
    double *values;
} matrix;

static bs_jacobian_columns by_states(const fixture *f) {
    return (bs_jacobian_columns){0, BS_NONE, BS_NONE, BS_NONE, f->size, false};
}

/* Evaluates twice, since the first time must leave nothing behind. */
static void differentiate(fixture *f, bs_jacobian_columns columns, matrix *m) {
    m->program = extract(f, BS_VIEW_CONTINUOUS);
    m->jacobian = bs_jacobian_new(&m->program, columns);
    m->pattern = bs_jacobian_pattern(m->jacobian);
    m->values = calloc(m->pattern->starts[m->pattern->rows] + 1, sizeof(double));
    for (int k = 0; k < 2; k++) bs_jacobian_evaluate(m->jacobian, &f->frame, m->values);
    for (size_t row = 0; row < m->pattern->rows; row++)
        for (size_t k = m->pattern->starts[row] + 1; k < m->pattern->starts[row + 1]; k++)
            assert_true(m->pattern->indices[k - 1] < m->pattern->indices[k]);
}

static void finish(fixture *f, matrix *m) {
    free(m->values);
    bs_jacobian_free(m->jacobian);
    bs_program_free(&m->program);
    fixture_free(f);
}

static double entry(const matrix *m, size_t row, size_t column) {
    for (size_t k = m->pattern->starts[row]; k < m->pattern->starts[row + 1]; k++)
        if (m->pattern->indices[k] == column) return m->values[k];
    return 0;
}

static void assert_column(fixture *f, const matrix *m, size_t column, double *variable) {
    const double step = 1e-6, centre = *variable;
    *variable = centre + step;
    double *above = plain_results(&m->program, &f->frame);
    *variable = centre - step;
    double *below = plain_results(&m->program, &f->frame);
    *variable = centre;
    for (size_t row = 0; row < m->pattern->rows; row++) {
        double want = (above[row] - below[row]) / (2 * step), got = entry(m, row, column);
        if (!(fabs(got - want) <= 1e-5 * (1 + fabs(want) + fabs(above[row]))))
            fail_msg("row %zu, column %zu: %g, not %g", row, column, got, want);
    }
    free(above);
    free(below);
}

static void every_operation_agrees_with_differences(void **unused) {
    fixture f;
    fixture_init(&f, 3, 1);
    memcpy(f.leaves[BS_OP_STATE], (double[]){0.3, 0.8, -1.4}, 3 * sizeof(double));
    for (size_t k = 0; k < bs_operator_count; k++) {
        unsigned op = bs_operators[k].op;
        if (!bs_has_trait(op, BS_IS_FORMULA)) continue;
        add_root(&f, node(&f, op, state(&f, 0), state(&f, 1), state(&f, 2)));
        if (bs_operand_count(op) == 2) add_root(&f, binary(&f, op, state(&f, 1), state(&f, 2)));
    }
    add_root(&f, unary(&f, BS_ABS, state(&f, 2)));
    add_root(&f, binary(&f, BS_POWER, state(&f, 2), number(&f, 5)));
    matrix m;
    differentiate(&f, by_states(&f), &m);
    for (size_t k = 0; k < 3; k++) assert_column(&f, &m, k, &f.leaves[BS_OP_STATE][k]);
    finish(&f, &m);
}

static bs_id random_operation(fixture *f, const bs_id *nodes, size_t count) {
    static const unsigned ops[] = {BS_ADD, BS_SUBTRACT, BS_MULTIPLY, BS_MAX, BS_HYPOT};
    bs_id a = nodes[count - 1 - random_below(f, 4)], b = nodes[random_below(f, count)];
    switch (random_below(f, 8)) {
    case 0: return unary(f, BS_SIN, a);
    case 1: return call_pair(f, unary(f, BS_TANH, a), b, NULL, false) + random_below(f, 2);
    case 2: return node(f, BS_OP_SELECT, binary(f, BS_LESS, nodes[0], nodes[1]), a, b);
    case 3: return leaf(f, BS_OP_TIME + random_below(f, LEAF_KINDS - 1), random_below(f, f->size));
    default: return binary(f, ops[random_below(f, 5)], a, unary(f, BS_ATAN, b));
    }
}

static void random_graphs_agree_with_differences(void **unused) {
    const uint32_t size = 4;
    for (uint64_t seed = 0; seed < 200; seed++) {
        fixture f;
        fixture_init(&f, size, seed);
        bs_id nodes[50];
        for (size_t k = 0; k < BS_COUNT(nodes); k++)
            nodes[k] = k < size ? state(&f, k) : random_operation(&f, nodes, k);
        for (size_t k = 0; k <= seed % 9; k++)
            add_root(&f, nodes[random_below(&f, BS_COUNT(nodes))]);
        matrix m;
        bs_jacobian_columns columns = {size, 0, 2 * size, 3 * size, 3 * size + 1, seed % 2};
        differentiate(&f, columns, &m);
        for (size_t k = 0; k < size; k++) {
            assert_column(&f, &m, columns.states + k, &f.leaves[BS_OP_STATE][k]);
            assert_column(&f, &m, columns.unknowns + k, &f.leaves[BS_OP_UNKNOWN][k]);
            assert_column(&f, &m, columns.inputs + k, &f.leaves[BS_OP_INPUT][k]);
        }
        assert_column(&f, &m, columns.time, &f.frame.time);
        finish(&f, &m);
    }
}

static void the_pattern_has_only_what_varies_and_the_diagonal(void **unused) {
    fixture f;
    fixture_init(&f, 3, 2);
    add_root(&f, state(&f, 2));
    add_root(&f, binary(&f, BS_ADD, state(&f, 0), unary(&f, BS_FLOOR, state(&f, 2))));
    add_root(&f, leaf(&f, BS_OP_INPUT, 0));
    bs_jacobian_columns columns = by_states(&f);
    columns.diagonal = true;
    matrix m;
    differentiate(&f, columns, &m);
    assert_memory_equal(m.pattern->starts, ((uint32_t[]){0, 2, 4, 5}), 4 * sizeof(uint32_t));
    assert_memory_equal(m.pattern->indices, ((uint32_t[]){0, 2, 0, 1, 2}), 5 * sizeof(uint32_t));
    assert_memory_equal(m.values, ((double[]){0, 1, 1, 0, 0}), 5 * sizeof(double));
    finish(&f, &m);
}

static void a_branch_not_taken_adds_nothing(void **unused) {
    fixture f;
    fixture_init(&f, 1, 3);
    f.leaves[BS_OP_STATE][0] = -1;
    bs_id x = state(&f, 0), root = unary(&f, BS_SQRT, x);
    bs_id guard = binary(&f, BS_LESS, number(&f, 0), x);
    add_root(&f, node(&f, BS_OP_SELECT, guard, root, x));
    add_root(&f, node(&f, BS_OP_SELECT, guard, root, number(&f, 0)));
    add_root(&f, unary(&f, BS_SQRT, binary(&f, BS_MAX, x, number(&f, 0))));
    matrix m;
    differentiate(&f, by_states(&f), &m);
    assert_true(entry(&m, 0, 0) == 1 && entry(&m, 1, 0) == 0 && entry(&m, 2, 0) == 0);
    finish(&f, &m);
}

/* Quadratic work on either would take minutes and many gigabytes. */
static void long_sums_and_shared_chains_stay_sparse(void **unused) {
    const size_t size = 100000;
    fixture f;
    fixture_init(&f, size, 4);
    bs_id sum = number(&f, 0), chain = state(&f, 0);
    for (size_t k = 0; k < size; k++) {
        bs_id doubled = binary(&f, BS_ADD, sum, sum);
        sum = binary(&f, BS_ADD, binary(&f, BS_SUBTRACT, doubled, sum), state(&f, k));
        add_root(&f, chain = unary(&f, BS_NEGATE, chain));
    }
    add_root(&f, sum);
    matrix m;
    differentiate(&f, by_states(&f), &m);
    assert_int_equal(m.pattern->starts[size + 1], 2 * size);
    for (size_t k = 0; k < size; k++) assert_true(m.values[k] == (k % 2 ? 1 : -1));
    for (size_t k = 0; k < size; k++) assert_true(m.values[size + k] == 1);
    finish(&f, &m);
}

enum { BAND = 12 };

/* r[k] = x[k] * x[k + 1] */
static bs_status evaluate_band(const bs_function *function, void *object, const double *x,
                               double *r, bs_error *error) {
    ++*(int *)function->data;
    for (size_t k = 0; k < BAND; k++) r[k] = x[k] * x[k + 1];
    return BS_OK;
}

static bs_status band_partials(const bs_function *function, void *object, const double *x,
                               double *partials, bs_error *error) {
    for (size_t k = 0; k < BAND; k++) {
        partials[2 * k] = x[k + 1];
        partials[2 * k + 1] = x[k];
    }
    return BS_OK;
}

static void functions_give_partials_or_get_coloured_differences(void **unused) {
    const bs_function_type types[] = {{evaluate_band, band_partials}, {evaluate_band, NULL}};
    uint32_t starts[BAND + 1], arguments[2 * BAND];
    for (uint32_t k = 0; k <= BAND; k++) starts[k] = 2 * k;
    for (uint32_t k = 0; k < 2 * BAND; k++) arguments[k] = (k + 1) / 2;
    for (int differenced = 0; differenced < 2; differenced++) {
        fixture f;
        fixture_init(&f, BAND + 1, 5);
        bs_id x[BAND + 1];
        for (size_t k = 0; k <= BAND; k++) x[k] = state(&f, k);
        int calls = 0;
        bs_function function = {
            &types[differenced], &calls, BS_NONE, 0, BAND + 1, BAND, false, starts, arguments};
        bs_id first = bs_graph_call(&f.graph, function, x);
        for (bs_id k = 0; k < BAND; k++) add_root(&f, first + k);
        matrix m;
        differentiate(&f, by_states(&f), &m);
        assert_int_equal(calls, 2 * (1 + 2 * differenced));
        assert_int_equal(m.pattern->starts[BAND], 2 * BAND);
        for (size_t k = 0; k <= BAND; k++) assert_column(&f, &m, k, &f.leaves[BS_OP_STATE][k]);
        finish(&f, &m);
    }
}

static void differences_turn_back_at_the_edge_of_a_domain(void **unused) {
    fixture f;
    fixture_init(&f, 1, 6);
    f.leaves[BS_OP_STATE][0] = 100;
    add_root(&f, call_pair(&f, state(&f, 0), number(&f, 3), NULL, false));
    matrix m;
    differentiate(&f, by_states(&f), &m);
    assert_int_equal(f.fault.status, BS_OK);
    assert_true(fabs(entry(&m, 0, 0) - 3) < 1e-6);
    finish(&f, &m);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_operation_agrees_with_differences),
        cmocka_unit_test(random_graphs_agree_with_differences),
        cmocka_unit_test(the_pattern_has_only_what_varies_and_the_diagonal),
        cmocka_unit_test(a_branch_not_taken_adds_nothing),
        cmocka_unit_test(long_sums_and_shared_chains_stay_sparse),
        cmocka_unit_test(functions_give_partials_or_get_coloured_differences),
        cmocka_unit_test(differences_turn_back_at_the_edge_of_a_domain),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
