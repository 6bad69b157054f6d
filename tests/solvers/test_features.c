/* No solver may pass over a corner, a bump or a pole, whether time or a state drives it. */
#include "engine/support/memory.h"
#include "tests/support/simulate.h"

#define INTEGRAL(rate, end)                                                                        \
    JSON({"blocks": {"x": {"type": "integrator", "in": rate}}, "simulation": {"stop": end}})

/* Each corner costs some accuracy, but a pulse that is missed costs far more. */
static void check_integral(const char *diagram, double exact) {
    static const char *const solvers[] = {"auto", "cvode",  "adams", "ida",      "dopri5",
                                          "erk",  "esdirk", "radau", "multirate"};
    for (size_t k = 0; k < BS_COUNT(solvers); k++)
        assert_near(final_value(simulate(diagram, WITH("solver", solvers[k])), "x"), exact,
                    3e-3 * exact);
}

static void a_lone_pulse_is_found(void **state) {
    check_integral(INTEGRAL("exp(-((t - 50) / 0.1)^2)", 100), 0.1 * sqrt(M_PI));
    check_integral(INTEGRAL("max(0, 1 - abs(t - 5))", 10), 1);
    check_integral(INTEGRAL("tanh(50 * (t - 70)) - tanh(50 * (t - 71))", 100), 2);
}

static void every_crest_is_found(void **state) {
    check_integral(INTEGRAL("max(0, sin(t) - 0.99)", 100),
                   32 * (sqrt(1 - 0.99 * 0.99) - 0.99 * acos(0.99)));
    check_integral(INTEGRAL("t < 90 ? 0 : max(0, cos(10 * pi * t) - 0.9)", 100),
                   10 / M_PI * (sqrt(1 - 0.9 * 0.9) - 0.9 * acos(0.9)));
}

/* The tank is empty, or a rounding below, long before the pulse. All that flows in flows out. */
static void a_pulse_into_an_empty_tank_is_found(void **state) {
    check_integral(JSON({"blocks": {
        "tank": {"type": "integrator", "initial": 0.58,
                 "in": "max(exp(-((t - 1e8 - 3.15) * 17)^2), 0) - sqrt(1.27 * tank)"},
        "x": {"type": "integrator", "initial": -0.58, "in": "sqrt(1.27 * tank)"}},
        "simulation": {"start": 1e8, "stop": 100000005}}),
        sqrt(M_PI) / 17);
}

static void the_crests_of_a_chirp_are_found(void **state) {
    double sum = 0;
    for (int k = 0; k < 100000; k++) sum += fmax(sin(pow((k + 0.5) * 5e-4, 2) / 20) - 0.9, 0);
    check_integral(INTEGRAL("max(0, sin(t^2 / 20) - 0.9)", 50), 5e-4 * sum);
}

#define DRIVEN(rate, end)                                                                          \
    JSON({"blocks": {"a": {"type": "integrator", "in": 1}, "x": {"type": "integrator", "in": rate}}, \
          "simulation": {"stop": end}})

static void features_that_a_state_drives_are_found(void **state) {
    check_integral(DRIVEN("max(0, sin(a) - 0.99)", 100),
                   32 * (sqrt(1 - 0.99 * 0.99) - 0.99 * acos(0.99)));
    check_integral(DRIVEN("max(0, 1 - abs(a - 70))^2", 100), 2.0 / 3);
    check_integral(DRIVEN("1e-12 * exp(-((a - 50) / 1e-3)^2)", 100), 1e-15 * sqrt(M_PI));
    check_integral(DRIVEN("1 / (1 + ((a - 50) / 1e-3)^2)", 100), 2e-3 * atan(5e4));
    /* Wallis's integral, over three half periods. */
    check_integral(DRIVEN("sin(a)^2000", "3 * pi"),
                   3 * sqrt(M_PI) * exp(lgamma(1000.5) - lgamma(1001)));
}

/* The loop's solution is a itself, and the delay gives a - 10. */
static void features_behind_an_opaque_function_are_found(void **state) {
    check_integral(JSON({"blocks": {"a": {"type": "integrator", "in": 1},
        "y": {"type": "constraint", "in": "y + y^3 / 100 - a - a^3 / 100"},
        "x": {"type": "integrator", "in": "exp(-((y - 70) / 0.01)^2)"}}, "simulation": {"stop": 100}}),
        0.01 * sqrt(M_PI));
    check_integral(JSON({"blocks": {"a": {"type": "integrator", "in": 1},
        "y": {"type": "delay", "in": "a", "delay": 10},
        "x": {"type": "integrator", "in": "max(0, 1 - abs(y - 73.3) * 10)"}}, "simulation": {"stop": 100}}),
                                          0.1);
}

/* u / (1 - exp(-u)) less its mirror image is u. */
static void zero_over_zero_is_no_pole_unless_the_zeros_differ(void **state) {
    check_integral(DRIVEN("(a - 1.3) / (1 - exp(1.3 - a)) - (1.3 - a) / (1 - exp(a - 1.3))", 5), 6);
    assert_failed(attempt(INTEGRAL("(t - 5.301) / (t - 5.3)", 10), WITH("solver", "auto")), "x");
}

static void one_pulse_among_many_terms_is_found(void **state) {
    check_integral(JSON({"blocks": {"a": {"type": "integrator", "count": 40, "in": "i == 7 ? 1 : 0"},
        "y": {"type": "integrator", "count": 40, "in": "max(0, 1 - abs(a[i] - 70))"}},
        "outputs": {"x": "sum(y)"}, "simulation": {"stop": 100}}), 1);
}

/* Only the waves are fast, and one of them passes through 0 at a speed of 1, 16 times. */
static void a_pulse_that_a_fast_state_drives_is_found(void **state) {
    const char *diagram = JSON({"blocks": {
        "s": {"type": "integrator", "count": 8, "initial": 0.6, "in": "c[i]"},
        "c": {"type": "integrator", "count": 8, "initial": 0.8, "in": "-s[i]"},
        "rest": {"type": "integrator", "count": 2000, "initial": 1, "in": "-abs(rest[i]) / 1000"},
        "x": {"type": "integrator", "in": "exp(-(s[8] / 1e-3)^2)"}},
        "outputs": {"x": "x"}, "simulation": {"stop": 50, "solver": "multirate"}});
    assert_near(final_value(simulate(diagram, NULL), "x"), 16e-3 * sqrt(M_PI), 1e-5);
}

static void a_saturated_uptake_stops_short_of_its_pole(void **state) {
    const char *diagram =
        JSON({"blocks": {"x": {"type": "integrator", "initial": 10,
        "in": "-x / (1e-6 + x)"}}, "simulation": {"stop": 100}});
    static const char *const solvers[] = {"auto", "cvode", "ida", "esdirk", "radau", "multirate"};
    for (size_t k = 0; k < BS_COUNT(solvers); k++)
        assert_near(final_value(simulate(diagram, WITH("solver", solvers[k])), "x"), 0, 1e-7);
}

static void a_feature_within_the_tolerance_costs_nothing(void **state) {
    const char *diagram = INTEGRAL("1 + 1e-12 * abs(sin(1e5 * t))", 10);
    assert_true(simulate(diagram, NULL)->statistics.steps < 20);
}

/* The reference is that of the test set for initial value problems, in unscaled time. */
static void a_jacobian_from_a_jump_does_not_outlive_it(void **state) {
    const char *diagram =
        JSON({"blocks": {"x": {"type": "integrator", "initial": 2, "in": "v"},
        "v": {"type": "integrator", "in": "1000 * (1 - x^2) * v - x"}},
        "simulation": {"stop": 2000, "rtol": 1e-3, "solver": "esdirk"}});
    assert_near(final_value(simulate(diagram, NULL), "x"), 1.7061677, 5e-3);
}

static void steps_do_not_keep_time_with_a_source(void **state) {
    const outcome *run = simulate(INTEGRAL("sin(2 * pi * t)^2", 500), WITH("solver", "ida"));
    assert_near(final_value(run, "x"), 250, 0.5);
}

static void a_source_that_is_off_costs_nothing(void **state) {
    const char *diagram = INTEGRAL("1 + (t > 20 ? abs(sin(1e5 * t)) : 0)", 10);
    assert_true(simulate(diagram, NULL)->statistics.steps < 20);
}

static void fixed_steps_keep_their_grid(void **state) {
    const char *diagram = INTEGRAL("abs(sin(7 * t))", 10);
    assert_int_equal(simulate(diagram, WITH("solver", "rk4", "step", "1"))->statistics.steps, 10);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_lone_pulse_is_found),
        cmocka_unit_test(every_crest_is_found),
        cmocka_unit_test(a_pulse_into_an_empty_tank_is_found),
        cmocka_unit_test(the_crests_of_a_chirp_are_found),
        cmocka_unit_test(features_that_a_state_drives_are_found),
        cmocka_unit_test(features_behind_an_opaque_function_are_found),
        cmocka_unit_test(zero_over_zero_is_no_pole_unless_the_zeros_differ),
        cmocka_unit_test(one_pulse_among_many_terms_is_found),
        cmocka_unit_test(a_pulse_that_a_fast_state_drives_is_found),
        cmocka_unit_test(a_saturated_uptake_stops_short_of_its_pole),
        cmocka_unit_test(a_feature_within_the_tolerance_costs_nothing),
        cmocka_unit_test(a_jacobian_from_a_jump_does_not_outlive_it),
        cmocka_unit_test(steps_do_not_keep_time_with_a_source),
        cmocka_unit_test(a_source_that_is_off_costs_nothing),
        cmocka_unit_test(fixed_steps_keep_their_grid),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
