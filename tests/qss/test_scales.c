/* The quantized-state methods keep their accuracy at any size and time, or say that they cannot. */
#include "tests/blocks/exact.h"

#include <string.h>

#define FOR_EACH_METHOD(solver)                                                                    \
    for (const char *const *next = WITH("qss2", "qss3", "qss5", "liqss2", "liqss3"), *solver;      \
         (solver = *next); next++)

TEST(quanta_follow_the_units) {
    FOR_EACH_METHOD(solver) {
        const outcome *run = simulate(BLOCKS(
            JSON(
            "x": {"type": "first_order", "in": "[1e-12, 1e12] * (t > 1)", "time_constant": 1},
            "y": {"type": "first_order", "in": "x", "time_constant": 1})),
            WITH("solver", solver, "stop", "5"));
        assert_near(final_value(run, "y[1]") / 1e-12, 1 - 5 * exp(-4), 2e-6);
        assert_near(final_value(run, "y[2]") / 1e12, 1 - 5 * exp(-4), 2e-6);
        assert_string_equal(run->warnings, "");
    }
}

TEST(a_tank_drains_to_nothing) {
    FOR_EACH_METHOD(solver) {
        const outcome *run =
            simulate(BLOCK(JSON("type": "integrator", "in": "-sqrt(b)", "initial": 1)),
                           WITH("solver", solver, "stop", "4"));
        assert_exact(run, "b", pow(fmax(0, 1 - t / 2), 2), 2e-6);
    }
}

TEST(pulses_in_a_shaft_angle_are_seen) {
    double each = (sqrt(1 - 0.99 * 0.99) - 0.99 * acos(0.99)) / M_PI;
    FOR_EACH_METHOD(solver) {
        const outcome *run = simulate(BLOCKS(
            JSON(
            "angle": {"type": "integrator", "in": "2 * pi"},
            "sum": {"type": "integrator", "in": "max(0, sin(angle) - 0.99)"})),
            WITH("solver", solver, "stop", "10"));
        assert_near(final_value(run, "sum") / each, 10, 1e-3);
    }
}

TEST(a_lag_is_stepped_after_a_year) {
    FOR_EACH_METHOD(solver) {
        const outcome *run = simulate(
            BLOCK(JSON("type": "first_order", "in": "t >= 31536000", "time_constant": 1e-3)),
                  WITH("solver", solver, "stop", "31536000.001"));
        assert_near(final_value(run, "b"), 1 - exp(-1), 1e-5);
    }
}

TEST(a_pole_fails_the_run) {
    FOR_EACH_METHOD(solver) {
        const outcome *run =
            attempt(BLOCKS(JSON("a": {"type": "integrator", "in": 1}, "b": {"type": "integrator", "in": "1 / (1 - a)^2"})),
                           WITH("solver", solver, "stop", "2"));
        assert_int_equal(run->status, BS_FAILED);
    }
    FOR_EACH_METHOD(solver)
    assert_failed(attempt(BLOCK(JSON("type": "integrator", "in": "1 / (1 - t)")),
                                WITH("solver", solver, "stop", "2")),
                          "without bound");
}

/* The logistic equation runs backwards, and then forwards for as long. */
TEST(an_amount_regrows_or_warns) {
    FOR_EACH_METHOD(solver) {
        const outcome *run = simulate(
            BLOCK(JSON("type": "integrator", "in": "sign(t - 30) * b * (1 - b)", "initial": 0.5)),
                  WITH("solver", solver, "stop", "60"));
        assert_near(final_value(run, "b"), 0.5, 2e-4);
        run = attempt(
            BLOCK(JSON("type": "integrator", "in": "sign(t - 90) * b * (1 - b)", "initial": 0.5)),
                  WITH("solver", solver, "stop", "180"));
        assert_non_null(strstr(run->warnings, "sunk below its tolerance"));
    }
}

TEST(a_tolerance_above_a_state_gets_a_warning) {
    FOR_EACH_METHOD(solver) {
        const outcome *run =
            attempt(BLOCK(JSON("type": "first_order", "in": 1e-12, "time_constant": 1)),
                          WITH("solver", solver, "atol", "1e-8"));
        assert_non_null(strstr(run->warnings, "never rises above"));
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(quanta_follow_the_units),
        cmocka_unit_test(a_tank_drains_to_nothing),
        cmocka_unit_test(pulses_in_a_shaft_angle_are_seen),
        cmocka_unit_test(a_lag_is_stepped_after_a_year),
        cmocka_unit_test(a_pole_fails_the_run),
        cmocka_unit_test(an_amount_regrows_or_warns),
        cmocka_unit_test(a_tolerance_above_a_state_gets_a_warning),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
