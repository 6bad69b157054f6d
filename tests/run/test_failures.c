/* Runs that cannot go on end with the block, the condition and the time, and never in silence. */
#include "tests/support/simulate.h"

#include <stdio.h>
#include <string.h>

static const char *const solvers[] = {"auto", "cvode", "adams", "dopri5", "rk4", NULL};
#define EACH_SOLVER(name) for (const char *const *name = solvers; *name; name++)

static double lowest(const outcome *run, const char *name) {
    double low = INFINITY;
    for (size_t k = 0; k < bs_result_rows(run->result); k++) low = fmin(low, column(run, name)[k]);
    return low;
}

// clang-format off
static const outcome *drop_ball(const char *solver, double floor, const char *event) {
    char diagram[512];
    snprintf(diagram, sizeof diagram, JSON({
        "parameters": {"ground": %g},
        "blocks": {"ball": {"type": "equations", "states": {"h": "ground + 1", "v": 0}, "der": {"h": "v", "v": -9.81}, "events": [%s]}},
        "simulation": {"stop": 10}}), floor, event);
    return attempt(diagram, WITH("solver", solver));
}

static void a_ball_never_falls_through_its_floor(void **state) {
    const char *events[] = {
        JSON({"when": "h < ground", "set": {"v": "-0.5 * v"}}),
        JSON({"when": "h <= ground", "set": {"v": "-0.5 * v"}}),
        JSON({"when": "!(h > ground)", "set": {"v": "0.5 * abs(v)"}}),
        JSON({"when": "h < ground", "set": {"h": "ground", "v": "-0.5 * v"}}),
        JSON({"when": "h <= ground", "set": {"h": "ground", "v": "-0.5 * v"}}),
        JSON({"when": "h < ground && v < 0", "set": {"v": "-0.5 * v"}})};
    EACH_SOLVER(solver) {
        for (size_t k = 0; k < 2 * sizeof events / sizeof *events; k++) {
            double floor = k % 2 ? 100 : 0;
            const outcome *run = drop_ball(*solver, floor, events[k / 2]);
            if (run->status == BS_OK || lowest(run, "ball.h") < floor - 1e-3)
                fail_msg("%s, %g, %s: %s", *solver, floor, events[k / 2], run->error.message);
            assert_failed(run, "ball", "ground", "at t = 1.3");
        }
    }
}

static void a_ball_that_is_only_stopped_sinks_with_a_warning(void **state) {
    const outcome *run = drop_ball("dopri5", 0, JSON({"when": "h < 0", "set": {"v": 0}}));
    assert_int_equal(run->status, BS_OK);
    assert_non_null(strstr(run->warnings, "ball: the event 'h < 0' stopped the motion"));
}

static void a_ball_may_rest_or_break_through_by_design(void **state) {
    EACH_SOLVER(solver) {
        const outcome *run = simulate(JSON({
            "blocks": {"ball": {"type": "equations", "states": {"h": 1, "v": 0}, "discrete": {"g": 9.81}, "der": {"h": "v", "v": "-g"},
                "events": [{"when": "h < 0", "set": {"v": "v < -0.1 ? -0.5 * v : 0", "g": "v < -0.1 ? g : 0"}},
                           {"at": 3, "set": {"g": 2}}]}},
            "simulation": {"stop": 4}}), WITH("solver", *solver));
        assert_near(final_value(run, "ball.h"), -1, 1e-4);
        assert_string_equal(run->warnings, "");
        run = drop_ball(*solver, 0, JSON({"when": "h < 0", "set": {"v": "v < -1 ? -0.3 * v : 0.9 * v"}}));
        assert_int_equal(run->status, BS_OK);
    }
}

static void chatter_is_named_soon(void **state) {
    const char *diagrams[] = {
        JSON({"blocks": {"slider": {"type": "integrator", "in": "slider < 1 ? 1 : -1"}}}),
        JSON({"blocks": {"slider": {"type": "integrator", "in": "-sign(slider - 0.3 * t) + 0.1"}}}),
        JSON({"blocks": {"slider": {"type": "integrator", "initial": 1e7, "in": "slider < 1e7 + 1 ? 1 : -1"}}}),
        JSON({"blocks": {"slider": {"type": "equations", "states": {"x": 0}, "discrete": {"m": 1}, "der": {"x": "m"},
              "events": [{"when": "x > 1", "set": {"m": -1}}, {"when": "x < 1", "set": {"m": 1}}]}}})};
    EACH_SOLVER(solver) {
        for (size_t k = 0; k < sizeof diagrams / sizeof *diagrams; k++) {
            const outcome *run = attempt(diagrams[k], WITH("solver", *solver));
            if (run->status == BS_OK) fail_msg("%s: %s", *solver, diagrams[k]);
            assert_failed(run, "slider", "chatter", "hysteresis");
            assert_true(run->statistics.restarts < 30000);
        }
    }
}

static void fast_switching_is_not_chatter(void **state) {
    const outcome *run = simulate(JSON({
        "blocks": {"x": {"type": "integrator", "in": "drive"},
                   "drive": {"type": "relay", "in": "x", "lower": -1e-7, "upper": 1e-7, "below": 1, "above": -1},
                   "end": {"type": "equations", "events": [{"at": 1e-3, "stop": true}]}},
        "outputs": {"x": "x"}, "simulation": {"stop": 1e6, "event_rows": false, "solver": "dopri5"}}), NULL);
    assert_int_equal(run->statistics.state_events, 5000);
}

static void timers_that_pile_up_are_named(void **state) {
    const outcome *run = attempt(JSON({
        "blocks": {"halves": {"type": "equations", "discrete": {"due": 1, "gap": 1},
            "events": [{"when": "t >= due", "set": {"due": "t + max(gap / 2, 1e-14)", "gap": "gap / 2"}}]}}}), NULL);
    assert_failed(run, "halves", "pile up", "t >= due", "at t = 2");
}

static void endless_rounds_are_named(void **state) {
    const outcome *run = attempt(JSON({
        "blocks": {"flip": {"type": "equations", "discrete": {"a": 0}, "events": [{"at": 1, "set": {"a": 1}},
            {"when": "a > 0.5", "set": {"a": -1}}, {"when": "a < -0.5", "set": {"a": 1}}]}}}), NULL);
    assert_failed(run, "flip", "do not settle", "0.5'", "at t = 1:");
}

static void a_loop_with_no_consistent_switches_is_named(void **state) {
    assert_failed(attempt(JSON({"blocks": {"gap": {"type": "constraint", "in": "gap + (gap > 0 ? 1 : -1) - 3 + t"}}}), NULL),
                  "gap", "chatter", "at t = 2");
    assert_failed(attempt(JSON({"blocks": {"y": {"type": "expression", "in": "t - 2 - (y > 0 ? 1 : 0)", "expression": "u"}}}), NULL),
                  "y", "chatter", "at t = 2");
}

static void a_derivative_is_traced_to_its_first_bad_block(void **state) {
    EACH_SOLVER(solver) {
        const outcome *run = attempt(JSON({
            "blocks": {"root": {"type": "expression", "in": "1 - t", "expression": "sqrt(u)"},
                       "amplifier": {"type": "gain", "gain": 2, "in": "root"}, "x": {"type": "integrator", "in": "amplifier"}},
            "outputs": {"x": "x"}, "simulation": {"stop": 2, "interval": 0.25}}), WITH("solver", *solver));
        assert_failed(run, ": root: sqrt(-", "derivative of 'x");
        assert_near(value_at(run, "x", 0.75), 7.0 / 6, 1e-3);
    }
}

static void a_run_that_cannot_start_writes_nothing(void **state) {
    const outcome *run = attempt(JSON({
        "blocks": {"x": {"type": "integrator", "in": "log(x)"}}}), NULL);
    assert_failed(run, "log(0) is infinite");
    assert_int_equal(bs_result_rows(run->result), 0);
}

static void a_sampled_value_is_traced_too(void **state) {
    const outcome *run = attempt(JSON({
        "blocks": {"root": {"type": "expression", "in": "1 - t", "expression": "sqrt(u)"},
                   "hold": {"type": "sample_hold", "period": 0.7, "in": "root"},
                   "late": {"type": "unit_delay", "period": 0.7, "in": "hold"}},
        "outputs": {"y": "late"}}), NULL);
    assert_failed(run, "at t = 2.1: root", "output 'y'");
}

static void a_state_cannot_be_set_to_nothing(void **state) {
    assert_failed(attempt(JSON({
        "blocks": {"p": {"type": "equations", "states": {"x": -1}, "der": {"x": 0}, "events": [{"at": 1, "set": {"x": "log(x)"}}]}}}),
        NULL), "at t = 1: p: log(-1)", "new value of 'p.x'");
}

static void a_condition_that_loses_its_value_fails(void **state) {
    EACH_SOLVER(solver) {
        assert_failed(attempt(JSON({
            "blocks": {"x": {"type": "integrator", "initial": 1, "in": -1},
                       "root": {"type": "expression", "in": "x", "expression": "sqrt(u)"},
                       "watch": {"type": "equations", "in": {"r": "root"}, "events": [{"when": "r > 5", "stop": true}]}},
            "outputs": {"x": "x"}}), WITH("solver", *solver)), "root: sqrt", "r > 5", "watch");
    }
}

static void a_condition_that_only_error_spoils_has_a_value(void **state) {
    const outcome *run = simulate(JSON({
        "blocks": {"p": {"type": "equations", "states": {"x": 1}, "der": {"x": "-x"}, "events": [{"when": "sqrt(x) > 5", "stop": true}]}},
        "simulation": {"stop": 60, "solver": "cvode"}}), NULL);
    assert_near(final_value(run, "time"), 60, 0);
}

static void a_guarded_domain_just_works(void **state) {
    EACH_SOLVER(solver) {
        const outcome *run = simulate(JSON({
            "blocks": {"h": {"type": "integrator", "initial": 1, "in": "h > 0 ? -sqrt(h) : 0"},
                       "w": {"type": "equations", "in": {"h": "h"}, "events": [{"when": "h > 0 && log(h) > 1", "stop": true}]}},
            "outputs": {"h": "h"}, "simulation": {"stop": 4}}), WITH("solver", *solver));
        assert_near(value_at(run, "h", 1), 0.25, 1e-4);
        assert_near(value_at(run, "h", 4), 0, 1e-6);
    }
}

static void a_solver_that_gives_up_names_the_state(void **state) {
    const char *adaptive[] = {"auto", "cvode", "adams", "dopri5"};
    for (size_t k = 0; k < 4; k++) {
        const outcome *run = attempt(JSON({
            "blocks": {"plant": {"type": "equations", "states": {"calm": 1, "runaway": 1}, "der": {"calm": "-calm", "runaway": "runaway^2"}}},
            "simulation": {"stop": 2}}), WITH("solver", adaptive[k]));
        assert_failed(run, "plant.runaway");
        assert_near(value_at(run, "plant.runaway", 0.9), 10, 1e-2);
    }
}

static void a_start_value_that_feeds_on_itself_is_named(void **state) {
    assert_failed(attempt(JSON({
        "blocks": {"p": {"type": "equations", "in": {"u": "p.x"}, "states": {"x": "u + 1"}, "der": {"x": 0}}}}), NULL),
        "p.x", "depends on itself");
}

static void an_assert_sees_only_settled_values(void **state) {
    const outcome *run = simulate(JSON({
        "blocks": {"p": {"type": "equations", "states": {"x": 0}, "der": {"x": 1}, "events": [{"when": "x >= 1", "set": {"x": 0}}]},
                   "check": {"type": "assert", "in": "p.x < 1", "message": "overflow"}},
        "outputs": {"x": "p.x"}, "simulation": {"stop": 2.5}}), NULL);
    assert_near(final_value(run, "x"), 0.5, 1e-9);
}
// clang-format on

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_ball_never_falls_through_its_floor),
        cmocka_unit_test(a_ball_that_is_only_stopped_sinks_with_a_warning),
        cmocka_unit_test(a_ball_may_rest_or_break_through_by_design),
        cmocka_unit_test(chatter_is_named_soon),
        cmocka_unit_test(fast_switching_is_not_chatter),
        cmocka_unit_test(timers_that_pile_up_are_named),
        cmocka_unit_test(endless_rounds_are_named),
        cmocka_unit_test(a_loop_with_no_consistent_switches_is_named),
        cmocka_unit_test(a_derivative_is_traced_to_its_first_bad_block),
        cmocka_unit_test(a_run_that_cannot_start_writes_nothing),
        cmocka_unit_test(a_sampled_value_is_traced_too),
        cmocka_unit_test(a_state_cannot_be_set_to_nothing),
        cmocka_unit_test(a_condition_that_loses_its_value_fails),
        cmocka_unit_test(a_condition_that_only_error_spoils_has_a_value),
        cmocka_unit_test(a_guarded_domain_just_works),
        cmocka_unit_test(a_solver_that_gives_up_names_the_state),
        cmocka_unit_test(a_start_value_that_feeds_on_itself_is_named),
        cmocka_unit_test(an_assert_sees_only_settled_values),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
