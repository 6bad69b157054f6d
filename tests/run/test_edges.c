/* Models that start on a boundary, rest on one, or run into the edge of a function's domain. */
#include "tests/blocks/exact.h"

#include <string.h>

#define EACH(name, ...) for (const char *const *name = WITH(__VA_ARGS__); *name; name++)
#define EACH_KIND(name)                                                                            \
    EACH(name, "auto", "cvode", "ida", "esdirk", "radau", "multirate", "erk", "rk4", "qss3",       \
         "liqss3")

static double sinc(double x) { return x > 0 ? sin(x) / x : 1; }

// clang-format off
TEST(a_comparison_of_the_time_guards_a_domain) {
    EACH_KIND(solver) {
        const outcome *run = simulate(JSON({"blocks": {
            "u": {"type": "expression", "in": "t", "expression": "u > 0 ? sin(u) / u : 1"},
            "area": {"type": "integrator", "in": "u"},
            "held": {"type": "sample_hold", "in": "u", "period": 1},
            "late": {"type": "delay", "in": "u", "delay": 1},
            "zeros": {"type": "counter", "in": "u < 0"}}}), WITH("solver", *solver, "stop", "4"));
        assert_exact(run, "u", sinc(t), 1e-8);
        assert_exact(run, "held", sinc(floor(t)), 1e-8);
        assert_exact(run, "late", t < 1 ? 0 : sinc(t - 1), 1e-6);
        assert_near(final_value(run, "area"), 1.7582031389, 1e-4); /* Si(4) */
        assert_near(final_value(run, "zeros"), 1, 0);
    }
}

TEST(a_delay_records_a_guarded_domain) {
    EACH_KIND(solver) {
        const outcome *run = simulate(JSON({"blocks": {"h": {"type": "integrator", "in": -1, "initial": 1},
            "late": {"type": "delay", "in": "h > 0 ? sqrt(h) : 0", "delay": 1},
            "area": {"type": "integrator", "in": "late"}}}), WITH("solver", *solver, "stop", "3"));
        assert_near(final_value(run, "area"), 2.0 / 3, 1e-4);
    }
}

TEST(an_event_at_the_edge_of_a_domain_fires) {
    EACH_KIND(solver) {
        const outcome *run = simulate(JSON({"blocks": {"tank": {"type": "equations", "states": {"h": 1},
            "der": {"h": "-sqrt(h)"}, "variables": {"flow": "sqrt(h)"}, "events": [{"when": "h <= 0", "stop": true}]}}}),
            WITH("solver", *solver));
        assert_near(final_value(run, "time"), 2, 2e-3);
        run = simulate(JSON({"blocks": {"p": {"type": "equations", "states": {"x": 1, "y": 0},
            "der": {"x": -1, "y": "sqrt(x)"}, "events": [{"when": "x < 0", "set": {"x": 1}}]}}}),
            WITH("solver", *solver, "stop", "2.75"));
        assert_near(final_value(run, "p.y"), 2 - 1.0 / 12, 1e-3);
    }
}

TEST(a_limited_tank_drains_and_rests) {
    EACH_KIND(solver)
        assert_exact(simulate(BLOCK("\"type\": \"integrator\", \"in\": \"-sqrt(b)\", \"initial\": 1, \"lower\": 0"),
                              WITH("solver", *solver, "stop", "4")), "b", pow(fmax(1 - t / 2, 0), 2), 1e-4);
}

TEST(a_ball_that_starts_on_its_floor_does_not_fall_through) {
    EACH_KIND(solver)
        assert_failed(attempt(JSON({"blocks": {"ball": {"type": "equations", "states": {"h": 0, "v": 0},
            "der": {"h": "v", "v": -9.81}, "events": [{"when": "h < 0", "set": {"v": "-0.5 * v"}}]}}}),
            WITH("solver", *solver)), "ball", "pile up");
}

TEST(lags_that_rise_from_rest_are_never_negative) {
    EACH_KIND(solver) {
        const outcome *run = simulate(JSON({"blocks": {
            "x": {"type": "integrator", "count": 4, "in": "(i > 1 ? x[i - 1] : 1) - x[i]"},
            "limited": {"type": "integrator", "in": "x[4]", "lower": 0},
            "dips": {"type": "counter", "in": "x < 0"}}, "outputs": {"dips": "sum(dips)"}}), WITH("solver", *solver));
        assert_near(final_value(run, "dips"), 0, 0);
    }
}

TEST(a_state_rests_at_a_limit_or_on_a_knot) {
    EACH_KIND(solver) {
        const outcome *run = simulate(JSON({"blocks": {"x": {"type": "integrator", "in": "push - x"},
            "push": {"type": "integrator", "in": "2 - x", "upper": 1}}}), WITH("solver", *solver, "stop", "2", "atol", "1e-6"));
        assert_near(final_value(run, "push"), 1, 1e-6);
        run = simulate(JSON({"blocks": {"force": {"type": "lookup", "in": "x", "x": [0, 1, 2], "y": [2, 0, -50]},
            "x": {"type": "integrator", "in": "v"}, "v": {"type": "integrator", "in": "force - v"}}}),
            WITH("solver", *solver, "stop", "60"));
        assert_near(final_value(run, "x"), 1, 1e-4);
        assert_true(run->statistics.restarts < 2000);
    }
}

TEST(chatter_under_noevent_is_named) {
    EACH(solver, "cvode", "ida", "radau")
        assert_failed(attempt(BLOCK("\"type\": \"integrator\", \"in\": \"noevent(b < 1 ? 1 : -1)\""), WITH("solver", *solver)), "b: ", "chatter", "at t = 1.0");
}

TEST(a_pole_is_not_stepped_over) {
    EACH(solver, "auto", "cvode", "qss2", "qss3", "liqss3", "qss5")
        assert_failed(attempt(BLOCK("\"type\": \"integrator\", \"in\": \"1 / (1.2345 - t)\""), WITH("solver", *solver)), "at t = 1.234");
}

TEST(a_timer_that_runs_down_to_nothing_is_named) {
    assert_failed(attempt(JSON({"blocks": {"halves": {"type": "equations", "discrete": {"due": 1, "gap": 0.5},
        "events": [{"when": "t >= due", "set": {"due": "due + gap", "gap": "gap / 2"}}]}}}), NULL), "halves", "pile up", "t >= due");
}

TEST(a_transient_that_leaves_a_delay_is_not_stepped_over) {
    EACH(solver, "auto", "cvode", "ida", "radau", "multirate") {
        const outcome *run = simulate(JSON({"blocks": {
            "kick": {"type": "pulse", "period": 100, "width": 0.01, "time": 1, "high": 100},
            "smooth": {"type": "second_order", "in": "kick", "omega": 100, "damping": 1},
            "late": {"type": "delay", "in": "smooth", "delay": 5},
            "area": {"type": "integrator", "in": "late"}}}), WITH("solver", *solver, "stop", "20"));
        assert_near(final_value(run, "area"), 1, 1e-4);
    }
}

TEST(short_steps_do_not_keep_themselves_short_through_delays) {
    const outcome *run = simulate(JSON({"blocks": {"saw": {"type": "sawtooth", "frequency": 0.5},
        "echo": {"type": "delay", "in": "0.4 * (saw - 2 * echo)", "delay": 0.3},
        "held": {"type": "sample_hold", "in": "echo", "period": 0.25},
        "slew": {"type": "rate_limiter", "in": "saw - 1.5 * held", "rate": 0.5},
        "late": {"type": "delay", "in": {"u": "0.3 * (slew - 0.5 * held)", "delay": "0.6 + 0.3 * sin(t)"}, "delay": 1},
        "areas": {"type": "integrator", "in": "[echo, held, slew, late] * (1 + t / 8)"}}}),
        WITH("solver", "ida", "stop", "25", "atol", "1e-10"));
    assert_true(run->statistics.steps < 50000);
}

TEST(a_source_may_cancel_to_zero_under_qss) {
    const outcome *run = simulate(JSON({"blocks": {"peaks": {"type": "dead_zone", "in": "sin(t)", "lower": -2, "upper": 0.5},
        "area": {"type": "integrator", "in": "peaks"}}}), WITH("solver", "qss3", "stop", "6"));
    assert_near(final_value(run, "area"), sqrt(3) - M_PI / 3, 1e-5);
}

TEST(a_threshold_that_rounding_hides_is_passed_under_qss) {
    const outcome *run = simulate(JSON({"blocks": {"x": {"type": "integrator", "in": "t > 1 ? t - 1 : 0"},
        "count": {"type": "counter", "in": "1 + x > 1"}}}), WITH("solver", "qss3"));
    assert_near(final_value(run, "count"), 1, 0);
}

TEST(a_body_rests_on_its_stop_as_a_force_grows_from_nothing) {
    EACH_KIND(solver)
        assert_exact(simulate(BLOCK("\"type\": \"second_order_integrator\", \"in\": \"sin(t) < 0 ? 0 : -t\", \"lower\": 0"),
                              WITH("solver", *solver)), "b.x", 0, 1e-12);
}

TEST(a_rate_limiter_settles_in_an_algebraic_loop) {
    EACH(solver, "auto", "qss3")
        assert_exact(simulate(JSON({"blocks": {"y": {"type": "rate_limiter", "in": "2 * (1 - y)", "rate": 0.1, "initial": 0},
            "area": {"type": "integrator", "in": "y"}}}), WITH("solver", *solver)), "y", fmin(0.1 * t, 2.0 / 3), 1e-6);
}
// clang-format on

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_comparison_of_the_time_guards_a_domain),
        cmocka_unit_test(a_delay_records_a_guarded_domain),
        cmocka_unit_test(an_event_at_the_edge_of_a_domain_fires),
        cmocka_unit_test(a_limited_tank_drains_and_rests),
        cmocka_unit_test(a_ball_that_starts_on_its_floor_does_not_fall_through),
        cmocka_unit_test(lags_that_rise_from_rest_are_never_negative),
        cmocka_unit_test(a_state_rests_at_a_limit_or_on_a_knot),
        cmocka_unit_test(chatter_under_noevent_is_named),
        cmocka_unit_test(a_pole_is_not_stepped_over),
        cmocka_unit_test(a_timer_that_runs_down_to_nothing_is_named),
        cmocka_unit_test(a_transient_that_leaves_a_delay_is_not_stepped_over),
        cmocka_unit_test(short_steps_do_not_keep_themselves_short_through_delays),
        cmocka_unit_test(a_source_may_cancel_to_zero_under_qss),
        cmocka_unit_test(a_threshold_that_rounding_hides_is_passed_under_qss),
        cmocka_unit_test(a_body_rests_on_its_stop_as_a_force_grows_from_nothing),
        cmocka_unit_test(a_rate_limiter_settles_in_an_algebraic_loop),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
