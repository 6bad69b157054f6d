/* Models that come to rest on an edge or waver on a boundary, in any unit; and those that slide or
 * pile up, which must still say so. */
#include "tests/blocks/exact.h"

#include <string.h>

#define EACH(name, ...) for (const char *const *name = WITH(__VA_ARGS__); *name; name++)
#define EACH_METHOD(name) EACH(name, "auto", "cvode", "ida", "esdirk", "radau", "multirate", "erk")
#define EACH_UNIT(name) for (double name = 0; next_unit(&name);)

static bool next_unit(double *unit) {
    *unit = *unit > 0 ? *unit * 1e8 : 1e-9;
    return *unit < 1e8;
}

/* Fills a diagram's one %s with a law, and gives it the parameter `unit`. */
static const char *in_unit(double unit, const char *blocks, const char *law) {
    static char text[2048];
    const char *place = strstr(blocks, "%s");
    snprintf(text, sizeof text, "{\"parameters\": {\"unit\": %.17g}, \"blocks\": %.*s%s%s}", unit,
             (int)(place ? (size_t)(place - blocks) : strlen(blocks)), blocks, law,
             place ? place + 2 : "");
    return text;
}

static void assert_quiet_and_quick(const outcome *run) {
    assert_string_equal(run->warnings, "");
    assert_true(run->statistics.steps < 2000);
}

// clang-format off
#define EACH_LAW(name) EACH(name, "sign(d) * sqrt(abs(d))", "d > 0 ? sqrt(d) : -sqrt(-d)", \
    "(2 * (d > 0) - 1) * abs(d) ^ 0.5", "noevent(sign(d) * sqrt(abs(d)))")

TEST(a_vessel_vents_to_exactly_nothing) {
    EACH_METHOD(solver) EACH_LAW(law) EACH_UNIT(unit) {
        const outcome *run = simulate(in_unit(unit, JSON({"b": {"type": "equations", "states": {"p": "unit"},
            "variables": {"d": "p / unit"}, "der": {"p": "-unit * (%s)"}}}), *law), WITH("solver", *solver));
        assert_exact(run, "b.p", unit * pow(fmax(1 - t / 2, 0), 2), 1e-5 * unit);
        assert_near(final_value(run, "b.p"), 0, 1e-12 * unit);
        assert_quiet_and_quick(run);
    }
}

TEST(two_tanks_level_out_and_lose_nothing) {
    EACH_METHOD(solver) EACH_LAW(law) EACH_UNIT(unit) {
        const outcome *run = simulate(in_unit(unit, JSON({"b": {"type": "equations", "states": {"x": "2 * unit", "y": 0},
            "variables": {"d": "(x - y) / unit", "flow": "unit * (%s)"}, "der": {"x": "-flow", "y": "flow"}}}), *law),
            WITH("solver", *solver));
        assert_exact(run, "b.x", unit * (1 + pow(fmax(1 - t / sqrt(2), 0), 2)), 3e-5 * unit);
        assert_near(final_value(run, "b.x") + final_value(run, "b.y"), 2 * unit, 1e-9 * unit);
        assert_quiet_and_quick(run);
    }
}

/* Error leaves the last level below 0, where the root of the drain has no value of its own. */
TEST(three_tanks_rest_once_they_have_drained) {
    EACH(solver, "auto", "cvode", "esdirk", "radau", "erk") {
        const outcome *run = simulate(JSON({"blocks": {"e": {"type": "equations", "states": {"a": 2, "b": 0, "c": 0},
            "variables": {"q": "0.1 * sign(a - b) * sqrt(abs(a - b))", "r": "0.15 * sign(b - c) * sqrt(abs(b - c))"},
            "der": {"a": "-q", "b": "q - r", "c": "r - (t > 100 ? 0.2 * sqrt(c) : 0)"}}},
            "outputs": {"first": "e.a", "second": "e.b", "third": "e.c"}}),
            WITH("solver", *solver, "stop", "200"));
        EACH(level, "first", "second", "third") assert_near(final_value(run, *level), 0, 1e-6);
        assert_quiet_and_quick(run);
    }
}

TEST(a_level_that_no_number_hits_is_rested_on) {
    EACH(solver, "auto", "cvode", "radau", "erk") {
        const outcome *run = simulate(BLOCK("\"type\": \"integrator\", \"initial\": 9, \"in\": "
            "\"-3 * sign(b * 1.9 - 3.9000000000000004) * sqrt(abs(b * 1.9 - 3.9000000000000004))\""), WITH("solver", *solver));
        assert_near(final_value(run, "b"), 3.9 / 1.9, 1e-9);
        assert_quiet_and_quick(run);
    }
}

/* From 0 under an inflow of 1, s = sqrt(p) is reached after -2 s - 2 log(1 - s). */
TEST(a_vessel_at_rest_fills_again) {
    EACH_METHOD(solver) {
        const outcome *run = simulate(BLOCK("\"type\": \"integrator\", \"initial\": 1, \"in\": \"(t > 5) - sign(b) * sqrt(abs(b))\""),
                                      WITH("solver", *solver, "stop", "7"));
        double root = sqrt(final_value(run, "b"));
        assert_near(-2 * root - 2 * log(1 - root), 2, 1e-4);
    }
}

TEST(a_vessel_follows_a_pressure_through_its_turning_points) {
    EACH_METHOD(solver) {
        const outcome *run = simulate(BLOCK("\"type\": \"integrator\", \"in\": \"3 * sign(sin(t) - b) * sqrt(abs(sin(t) - b))\""),
                                      WITH("solver", *solver, "stop", "20"));
        assert_exact(run, "b", sin(t), 1.0 / 9); /* the gap at which the flow matches the greatest slope */
    }
}

/* Not sign(b), under which a state that lands on exactly 0 rightly stays there. */
TEST(a_small_jump_beside_a_root_still_chatters) {
    EACH_METHOD(solver) EACH_UNIT(unit)
        assert_failed(attempt(in_unit(unit, JSON({"b": {"type": "integrator", "initial": "unit",
            "in": "(b > 0 ? -unit : unit) * (0.01 + sqrt(abs(b / unit)))"}}), ""), WITH("solver", *solver)), "b: ", "chatters");
}

/* The velocity is trimmed to a bound at infinity, which must not hide its slope. */
TEST(a_relay_on_a_sliding_body_chatters) {
    EACH_METHOD(solver)
        assert_failed(attempt(JSON({"blocks": {"b": {"type": "friction", "coulomb": 0.2, "in": "fast ? 0 : 1"},
            "fast": {"type": "comparator", "reference": 0.19, "in": "b.v"}}}), WITH("solver", *solver)), "fast: ", "chatters");
}

/* The force is a sawtooth, so a timer finds where it turns, and may be a rounding early. */
TEST(a_body_that_leaves_its_stop_does_not_hit_it) {
    EACH_METHOD(solver) EACH_UNIT(unit) EACH(phase, "0.3", "0.7", "1.01", "1.3", "1.9") {
        char text[512];
        snprintf(text, sizeof text, JSON({"simulation": {"stop": %.17g}, "parameters": {"unit": %.17g}, "blocks": {
            "saw": {"type": "sawtooth", "amplitude": 1.08, "frequency": "0.106 / unit", "phase": %s, "offset": -0.26},
            "b": {"type": "second_order_integrator", "upper": 0, "in": "-1.3 * saw / unit ^ 2"}}}), 6.4 * unit, unit, *phase);
        const outcome *run = simulate(text, WITH("solver", *solver));
        assert_true(final_value(run, "b.x") < 0);
        assert_int_equal(event_times(run, "b", NULL, 0), 0);
    }
}

TEST(a_ball_never_falls_through_its_floor) {
    EACH(solver, "auto", "cvode", "ida", "radau", "erk", "rk4", "qss3", "liqss3") EACH(height, "0", "unit") EACH_UNIT(unit)
        assert_failed(attempt(in_unit(unit, JSON({"ball": {"type": "equations", "states": {"h": "%s", "v": 0},
            "der": {"h": "v", "v": "-9.81 * unit"}, "events": [{"when": "h < 0", "set": {"v": "-0.5 * v"}}]}}), *height),
            WITH("solver", *solver)), "ball", "pile up");
}

TEST(a_reset_to_a_threshold_turns_nothing_back) {
    EACH(solver, "auto", "cvode", "radau", "qss3") EACH_UNIT(unit) {
        const outcome *run = simulate(in_unit(unit, JSON({
            "tank": {"type": "equations", "states": {"x": 0}, "der": {"x": "2 * unit - x"}, "events": [{"when": "x > 0.8 * unit", "set": {"x": 0}}]},
            "clock": {"type": "enabled", "in": {"enable": "tank.x > 0", "u": 1}, "reset_states": true,
                      "blocks": {"age": {"type": "integrator", "in": "u"}}, "outputs": {"y": "age"}},
            "age": {"type": "gain", "in": "clock", "gain": 1}}), ""), WITH("solver", *solver, "stop", "3"));
        assert_near(final_value(run, "age"), fmod(3, log(2 / 1.2)), 1e-4);
    }
}

TEST(a_loop_stays_on_its_side_of_a_pole) {
    EACH(law, "1e-14 * unit ^ 2 / h", "1e-14 * unit ^ 2 * h ^ -1") EACH_UNIT(unit) {
        const outcome *run = simulate(in_unit(unit, JSON({"b": {"type": "equations", "unknowns": {"h": "1e-7 * unit"},
            "residuals": ["h + unit * (0.002 * t - 0.0101) - %s"]}}), *law), NULL);
        assert_near(value_at(run, "b.h", 0), 0.0101 * unit, 1e-9 * unit);
        assert_near(final_value(run, "b.h"), 1e-14 / 0.0099 * unit, 1e-19 * unit);
    }
}

TEST(a_loop_is_solved_as_well_in_any_unit) {
    EACH(law, "sin(z / unit - 3 * t - 1)", "exp(z / unit) - exp(3 * t + 1)", "(z / unit) ^ 3 - (3 * t + 1) ^ 3")
        for (int power = -18; power <= 12; power += 6) {
            double unit = pow(10, power);
            assert_exact(simulate(in_unit(unit, JSON({"b": {"type": "equations", "unknowns": {"z": "0.9 * unit"}, "residuals": ["%s"]}}), *law),
                                  WITH("interval", "2")), "b.z", unit * (3 * t + 1), 1e-11 * unit);
        }
}

TEST(a_loop_that_would_remember_is_warned_of) {
    EACH(law, "max(s, m)", "min(s, m)", "(s + m + abs(s - m)) / 2") EACH_UNIT(unit)
        assert_non_null(strstr(simulate(in_unit(unit, JSON({"s": {"type": "sine", "amplitude": "unit"},
            "m": {"type": "expression", "in": {"s": "s", "m": "m"}, "expression": "%s"}}), *law), NULL)->warnings, "many solutions"));
}
// clang-format on

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_vessel_vents_to_exactly_nothing),
        cmocka_unit_test(two_tanks_level_out_and_lose_nothing),
        cmocka_unit_test(three_tanks_rest_once_they_have_drained),
        cmocka_unit_test(a_level_that_no_number_hits_is_rested_on),
        cmocka_unit_test(a_vessel_at_rest_fills_again),
        cmocka_unit_test(a_vessel_follows_a_pressure_through_its_turning_points),
        cmocka_unit_test(a_small_jump_beside_a_root_still_chatters),
        cmocka_unit_test(a_relay_on_a_sliding_body_chatters),
        cmocka_unit_test(a_body_that_leaves_its_stop_does_not_hit_it),
        cmocka_unit_test(a_ball_never_falls_through_its_floor),
        cmocka_unit_test(a_reset_to_a_threshold_turns_nothing_back),
        cmocka_unit_test(a_loop_stays_on_its_side_of_a_pole),
        cmocka_unit_test(a_loop_is_solved_as_well_in_any_unit),
        cmocka_unit_test(a_loop_that_would_remember_is_warned_of),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
