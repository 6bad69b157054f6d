#include "engine/crossing/polynomial.h"
#include "tests/crossing/random.h"
#include "tests/support/simulate.h"

static void first_negative_is_the_first_root(void **state) {
    uint64_t seed = 2;
    for (unsigned count = 0; count < 2000; count++) {
        double terms[BS_POLYNOMIAL_TERMS] = {pow(10, uniform(&seed, -200, 200))}, first = 1;
        unsigned degree = 0, roots = 1 + count % 6;
        for (unsigned k = 0; k < roots; k++) {
            double root = -1 + 3 * (k + uniform(&seed, 0.1, 0.9)) / roots;
            add_root(terms, &degree, root);
            if (root > 0 && root < first) first = root;
        }
        for (unsigned k = degree + 1; k-- > 0;) terms[k] *= terms[0] < 0 ? -1 : 1;
        assert_near(bs_polynomial_first_negative(terms, degree), first, 1e-12);
    }
}

static void first_negative_from_a_flat_start(void **state) {
    assert_near(bs_polynomial_first_negative((double[]){0, 0, 0, 1, -4}, 4), 0.25, 1e-15);
    assert_near(bs_polynomial_first_negative((double[]){0, 0, -1, 4}, 3), 0, 0);
    assert_near(bs_polynomial_first_negative((double[]){1e-30, 0, 0, 0, 0, -1}, 5), 1e-6, 1e-20);
    assert_near(bs_polynomial_first_negative((double[]){0, 0, 0}, 2), 1, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(first_negative_is_the_first_root),
        cmocka_unit_test(first_negative_from_a_flat_start),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
