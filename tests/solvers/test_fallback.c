/* `auto` must finish what some method finishes, and say who gave up where none does. */
#include "tests/support/simulate.h"

#include <stdio.h>

static const outcome *two_decays(double fast, double slow) {
    char diagram[400];
    snprintf(diagram, sizeof diagram,
             JSON({"blocks": {"b": {"type": "equations",
        "states": {"fast": %g, "slow": %g}, "der": {"fast": "-1e4 * fast", "slow": "-slow"}}}}),
                              fast, slow);
    return simulate(diagram, WITH("stop", "4"));
}

static void stiffness_is_seen_whatever_the_states_sizes(void **state) {
    static const double sizes[][2] = {{1, 1}, {1, 1e12}, {1e-12, 1}, {1e12, 1e-12}};
    for (size_t k = 0; k < sizeof sizes / sizeof *sizes; k++) {
        const outcome *run = two_decays(sizes[k][0], sizes[k][1]);
        assert_near(final_value(run, "b.slow") / sizes[k][1], exp(-4), 1e-6);
        /* Stability would hold an explicit method to some 12,000 steps. */
        assert_true(run->statistics.steps < 500);
    }
}

/* One iteration and one failure are too few for any implicit method here. */
#define HOBBLED "max_iterations", "1", "max_convergence_failures", "1"

static void an_explicit_method_goes_on_where_the_implicit_ones_give_up(void **state) {
    const char *diagram =
        JSON({"blocks": {"x": {"type": "integrator", "initial": 1,
        "in": "-sin(t) - 3e3 * (atan(30 * x) - atan(30 * cos(t)))"}}, "simulation": {"stop": 4}});
    assert_failed(attempt(diagram, WITH("solver", "radau", HOBBLED)), "'radau' gave up");
    assert_follows(simulate(diagram, WITH(HOBBLED)), "x", cos, 1e-4);
}

static double root_of_cubic(double time) { return cbrt(cos(time) + 2); }

static void a_run_that_began_on_ida_falls_back_too(void **state) {
    const char *diagram = JSON({"blocks": {"b": {"type": "equations", "count": 60,
        "states": {"x": 3}, "unknowns": {"y": 1}, "residuals": ["y^3 - x"],
        "der": {"x": "-sin(t) - (y^3 - cos(t) - 2)"}}}, "outputs": {"y": "b[1].y"}});
    assert_string_equal(simulate(diagram, NULL)->statistics.solver, "ida");
    assert_failed(attempt(diagram, WITH("solver", "ida", "max_error_failures", "1", HOBBLED)),
                  "'ida' gave up");
    assert_follows(simulate(diagram, WITH("max_error_failures", "1", HOBBLED)), "y", root_of_cubic,
                   1e-4);
}

/* `dopri5` has most of the time, but `radau` is at work when x reaches its pole at t = 10. */
static void a_failure_names_the_method_at_work_and_the_state(void **state) {
    const char *diagram = JSON({"blocks": {
        "lag": {"type": "integrator", "in": "(t > 8 ? 1e6 : 0) * (sin(t) - lag)"},
        "x": {"type": "integrator", "initial": 0.1, "in": "x^2"}}, "simulation": {"stop": 11}});
    const outcome *run = attempt(diagram, NULL);
    assert_failed(run, "'radau' gave up", "no other method", "'x.x'");
    assert_string_equal(run->statistics.solver, "dopri5");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(stiffness_is_seen_whatever_the_states_sizes),
        cmocka_unit_test(an_explicit_method_goes_on_where_the_implicit_ones_give_up),
        cmocka_unit_test(a_run_that_began_on_ida_falls_back_too),
        cmocka_unit_test(a_failure_names_the_method_at_work_and_the_state)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
