/* Results do not depend on units, and error is neither an event nor a way out of a domain. */
#include "tests/blocks/exact.h"

#include <string.h>

#define EACH(name, ...) for (const char *const *name = WITH(__VA_ARGS__); *name; name++)
#define EACH_GLOBAL(name) EACH(name, "auto", "cvode", "ida", "esdirk", "radau", "multirate", "erk")

static const char *in_unit(const char *diagram, const char *unit) {
    static char text[2048];
    snprintf(text, sizeof text, "{\"parameters\": {\"unit\": %s}, %s", unit, diagram + 1);
    return text;
}

static void assert_silent(const outcome *run) { assert_string_equal(run->warnings, ""); }
static void assert_warns(const outcome *run, const char *words) {
    assert_non_null(strstr(run->warnings, words));
}

// clang-format off
TEST(lags_from_rest_are_as_exact_and_as_quick_in_any_unit) {
    static const char lags[] = JSON({"blocks": {"p": {"type": "equations", "states": {"a": 0, "b": 0, "c": 0},
        "der": {"a": "unit - a", "b": "a / unit / unit - b", "c": "b * unit - c"}}}, "outputs": {"y": "p.c"}});
    EACH_GLOBAL(solver) {
        uint64_t usual = simulate(in_unit(lags, "1"), WITH("solver", *solver))->statistics.steps;
        EACH(unit, "1e-24", "1e-12", "1e12") {
            const outcome *run = simulate(in_unit(lags, *unit), WITH("solver", *solver));
            assert_exact(run, "y", 1 - exp(-t) * (1 + t + t * t / 2), 2e-5);
            assert_in_range(run->statistics.steps, usual / 2, 2 * usual);
            assert_silent(run);
        }
    }
}

TEST(a_state_that_sets_off_late_is_controlled) {
    static const char late[] = JSON({"blocks": {"p": {"type": "equations", "states": {"x": 0, "v": 0},
        "der": {"x": "v", "v": "(t > 2 ? unit : 0) - x"}}}, "outputs": {"y": "p.x / unit"}});
    EACH_GLOBAL(solver) EACH(unit, "1e-15", "1", "1e15")
        assert_exact(simulate(in_unit(late, *unit), WITH("solver", *solver)), "y", t > 2 ? 1 - cos(t - 2) : 0, 1e-4);
}

TEST(a_mass_that_hangs_at_rest_takes_few_steps) {
    EACH_GLOBAL(solver) {
        const outcome *run = simulate(JSON({"blocks": {"p": {"type": "equations", "states": {"x": "0.1 * 9.81 / 0.7", "v": 0, "noise": 0},
            "der": {"x": "v", "v": "9.81 - 0.7 * x / 0.1 - v", "noise": "sin(t)^2 + cos(t)^2 - 1"}}}}), WITH("solver", *solver));
        assert_near(final_value(run, "p.v"), 0, 1e-12);
        assert_in_range(run->statistics.steps, 1, 2000);
        assert_silent(run);
    }
}

/* log x = 10 (cos t - 1) goes down to -20, and comes back. */
TEST(an_amount_that_dwindles_grows_again_as_it_should) {
    EACH_GLOBAL(solver) {
        const outcome *run = simulate(JSON({"blocks": {"x": {"type": "integrator", "initial": 1, "in": "-10 * sin(t) * x"}}}),
                                      WITH("solver", *solver, "stop", "7"));
        assert_exact(run, "x", exp(10 * (cos(t) - 1)), 5e-3);
        assert_silent(run);
    }
}

TEST(an_amount_keeps_its_digits_far_below_its_peak) {
    EACH_GLOBAL(solver) {
        assert_exact(simulate(JSON({"blocks": {"x": {"type": "integrator", "initial": 1, "in": "-x"}}, "outputs": {"y": "log(x)"}}),
                              WITH("solver", *solver, "stop", "35")), "y", -t, 2e-3);
        assert_near(final_value(simulate(JSON({"blocks": {"x": {"type": "integrator", "initial": 1e6, "in": "1e-3 - x"}}}),
                                         WITH("solver", *solver, "stop", "100")), "x"), 1e-3, 1e-5);
    }
}

TEST(growth_from_nothing_but_error_is_warned_of) {
    EACH_GLOBAL(solver) {
        assert_warns(attempt(JSON({"blocks": {"x": {"type": "integrator", "initial": 1, "in": "-50 * sin(t) * x"}}}),
                             WITH("solver", *solver, "stop", "7", "max_step", "0.02")), "'x.x' had sunk below its tolerance");
    }
}

/* It sinks to 1e-39 and comes back to a half, but long implicit steps would keep it near 0. */
TEST(growth_that_the_method_damps_is_warned_of_too) {
    EACH_GLOBAL(solver) {
        assert_warns(attempt(JSON({"blocks": {"x": {"type": "integrator", "initial": 0.5, "in": "(t < 90 ? -1 : 1) * x * (1 - x)"}}}),
                             WITH("solver", *solver, "stop", "180")), "'x.x' had sunk below its tolerance");
    }
}

/* Each dwindles without changing its sign, into rounding or to nothing. */
TEST(what_is_no_amount_is_not_followed_down) {
    static const char *const diagrams[] = {
        JSON({"blocks": {"b": {"type": "second_order_integrator", "lower": -1, "upper": 1, "in": "1 - 4 * b.x - 5 * b.v"}},
              "outputs": {"y": "b.v"}}),
        JSON({"blocks": {"y": {"type": "integrator", "initial": 1, "in": "1 - exp(y)"}}}),
        JSON({"blocks": {"h": {"type": "integrator", "initial": 1, "in": "-0.1 * sqrt(h)"},
              "y": {"type": "integrator", "initial": 1, "in": "0.1 * sqrt(h) - 0.13 * sqrt(y)"}}})};
    for (size_t k = 0; k < 3; k++) EACH_GLOBAL(solver) {
        const outcome *run = simulate(diagrams[k], WITH("solver", *solver, "stop", "200"));
        assert_near(final_value(run, "y"), 0, 1e-6);
        assert_true(run->statistics.steps < 2000);
    }
}

TEST(a_state_that_is_driven_again_is_not) {
    EACH_GLOBAL(solver)
        assert_silent(simulate(JSON({"blocks": {"x": {"type": "integrator", "initial": 1, "in": "v"},
            "v": {"type": "integrator", "in": "(t > 60 && t < 60.5) - x - 2 * v"}}}), WITH("solver", *solver, "stop", "80")));
}

TEST(a_given_tolerance_that_a_state_never_reaches_is_warned_of) {
    static const char small[] = JSON({"blocks": {"idle": {"type": "integrator", "in": 0}, "q": {"type": "integrator", "in": "unit - q"}}});
    assert_warns(simulate(in_unit(small, "1e-12"), WITH("atol", "1e-8")), "'q.x' never rises above");
    assert_silent(simulate(in_unit(small, "1"), WITH("atol", "1e-8")));
}

TEST(a_value_within_its_error_of_an_edge_is_on_it) {
    static const char dose[] = JSON({"blocks": {"c": {"type": "integrator", "initial": "unit", "in": "-c"},
        "area": {"type": "integrator", "in": "(c / unit)^1.5"}, "held": {"type": "sample_hold", "period": 1, "in": "sqrt(c / unit)"}},
        "outputs": {"root": "sqrt(c / unit)", "area": "area", "held": "held", "angle": "acos(1 - c / unit)"}});
    EACH_GLOBAL(solver) EACH(unit, "1e-9", "1", "1e9") {
        const outcome *run = simulate(in_unit(dose, *unit), WITH("solver", *solver, "stop", "100"));
        assert_exact(run, "root", exp(-t / 2), 1e-3);
        assert_exact(run, "held", exp(-floor(t) / 2), 1e-3);
        assert_exact(run, "angle", acos(1 - exp(-t)), 1e-3);
        assert_near(final_value(run, "area"), 2.0 / 3, 1e-4);
    }
}

TEST(a_tank_drains_and_stays_empty) {
    static const char tank[] = JSON({"blocks": {"h": {"type": "integrator", "initial": "unit", "in": "-sqrt(h * unit)"}},
        "outputs": {"h": "h / unit"}});
    EACH_GLOBAL(solver) EACH(unit, "1e-9", "1", "1e9")
        assert_exact(simulate(in_unit(tank, *unit), WITH("solver", *solver)), "h", pow(fmax(1 - t / 2, 0), 2), 1e-4);
}

TEST(a_value_that_really_leaves_its_domain_fails) {
    static const char falling[] = JSON({"blocks": {"x": {"type": "integrator", "initial": "unit", "in": "-unit"}}, "outputs": {"y": "sqrt(x)"}});
    EACH(unit, "1e-12", "1", "1e12") assert_failed(attempt(in_unit(falling, *unit), NULL), "sqrt(-", "t = 1.02");
}

TEST(a_threshold_that_is_only_tended_to_fires_no_event_in_silence) {
    static const char lags[] = JSON({"blocks": {"down": {"type": "first_order", "in": 0, "initial": "unit", "time_constant": 0.1},
        "up": {"type": "first_order", "in": "unit", "time_constant": 0.1}, "n": {"type": "counter", "in": "down < 0 || up > unit"}}});
    EACH_GLOBAL(solver) EACH(unit, "1e-9", "1", "1e9") {
        const outcome *run = simulate(in_unit(lags, *unit), WITH("solver", *solver));
        if (final_value(run, "n") != 0) assert_warns(run, "changes only within the solver's error");
    }
}

TEST(a_slow_crossing_in_short_steps_is_not_doubted) {
    const outcome *run = simulate(JSON({"blocks": {"x": {"type": "integrator", "initial": 1, "in": 1e-5},
        "n": {"type": "counter", "in": "x > 1.00005"}}}), WITH("max_step", "0.003"));
    assert_near(final_value(run, "n"), 1, 0);
    assert_silent(run);
}
// clang-format on

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lags_from_rest_are_as_exact_and_as_quick_in_any_unit),
        cmocka_unit_test(a_state_that_sets_off_late_is_controlled),
        cmocka_unit_test(a_mass_that_hangs_at_rest_takes_few_steps),
        cmocka_unit_test(an_amount_that_dwindles_grows_again_as_it_should),
        cmocka_unit_test(an_amount_keeps_its_digits_far_below_its_peak),
        cmocka_unit_test(growth_from_nothing_but_error_is_warned_of),
        cmocka_unit_test(growth_that_the_method_damps_is_warned_of_too),
        cmocka_unit_test(what_is_no_amount_is_not_followed_down),
        cmocka_unit_test(a_state_that_is_driven_again_is_not),
        cmocka_unit_test(a_given_tolerance_that_a_state_never_reaches_is_warned_of),
        cmocka_unit_test(a_value_within_its_error_of_an_edge_is_on_it),
        cmocka_unit_test(a_tank_drains_and_stays_empty),
        cmocka_unit_test(a_value_that_really_leaves_its_domain_fails),
        cmocka_unit_test(a_threshold_that_is_only_tended_to_fires_no_event_in_silence),
        cmocka_unit_test(a_slow_crossing_in_short_steps_is_not_doubted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
