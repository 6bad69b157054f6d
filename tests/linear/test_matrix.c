#include "engine/linear/matrix.h"
#include "engine/support/hash.h"
#include "tests/support/simulate.h"

static const bs_pattern full = {3, 3, (uint32_t[]){0, 3, 6, 9},
                                (uint32_t[]){0, 1, 2, 0, 1, 2, 0, 1, 2}};

/* Small whole numbers make the rule of Sarrus exact. */
static void the_sign_is_that_of_the_determinant(void **state) {
    for (uint64_t seed = 0; seed < 2000; seed++) {
        double a[9];
        for (size_t k = 0; k < 9; k++) a[k] = (double)(bs_random_bits(seed, k) % 7) - 3;
        double determinant = a[0] * (a[4] * a[8] - a[5] * a[7]) -
                             a[1] * (a[3] * a[8] - a[5] * a[6]) +
                             a[2] * (a[3] * a[7] - a[4] * a[6]);
        if (determinant) assert_int_equal(bs_determinant_sign(&full, a), determinant > 0 ? 1 : -1);
    }
}

static void a_singular_or_undefined_matrix_has_no_sign(void **state) {
    assert_int_equal(bs_determinant_sign(&full, (double[]){1, 2, 4, 2, 4, 8, 0, 1, 0}), 0);
    assert_int_equal(bs_determinant_sign(&full, (double[]){1, 0, 0, 0, NAN, 0, 0, 0, 1}), 0);
    assert_int_equal(bs_determinant_sign(&full, (double[]){1, 0, 0, 0, 1, 0, 0, 0, INFINITY}), 0);
}

/* The third row is twice the second less the first. */
static void a_singular_system_is_solved_with_its_free_variable_at_zero(void **state) {
    const double a[] = {1, 2, 3, 4, 5, 6, 7, 8, 9}, right[] = {6, 15, 24};
    double x[] = {6, 15, 24};
    bs_matrix matrix;
    assert_true(bs_matrix_init(&matrix, &full, BS_LU_AUTO, false));
    assert_int_equal(bs_matrix_factor(&matrix, a, true), BS_OK);
    assert_true(matrix.singular);
    assert_int_equal(matrix.rank, 2);
    bs_matrix_solve(&matrix, x);
    assert_true(x[0] * x[1] * x[2] == 0);
    for (size_t i = 0; i < 3; i++)
        assert_true(fabs(a[3 * i] * x[0] + a[3 * i + 1] * x[1] + a[3 * i + 2] * x[2] - right[i]) <
                    1e-13);
    bs_matrix_free(&matrix);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_sign_is_that_of_the_determinant),
        cmocka_unit_test(a_singular_or_undefined_matrix_has_no_sign),
        cmocka_unit_test(a_singular_system_is_solved_with_its_free_variable_at_zero),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
