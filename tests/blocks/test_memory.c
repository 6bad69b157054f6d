/* Blocks that remember their input keep all of it, in any unit and at any time. */
#include "tests/blocks/exact.h"

#include <string.h>

#define FOR_EACH_METHOD(solver)                                                                    \
    for (const char *const *next = WITH("dopri5", "cvode", "radau", "qss3"), *solver;              \
         (solver = *next); next++)

/* The blocks make a signal named `u`, whose integral after a delay is `area`. */
#define AREA(blocks, delay)                                                                        \
    BLOCKS(blocks "," JSON("area": {"type": "integrator", "in": "d"}) ", \"d\": {\"type\": \"delay\", \"delay\": 4, \"in\": " delay "}")
#define SIGNAL(text)                                                                               \
    "\"u\": {\"type\": \"expression\", \"expression\": \"" text                                    \
    "\", \"in\": \"x\"}," JSON("x": {"type": "integrator", "in": 1})

static void check_area(const char *diagram, double exact) {
    FOR_EACH_METHOD(solver) {
        const outcome *run = simulate(diagram, WITH("solver", solver, "stop", "10"));
        assert_near(final_value(run, "area") / exact, 1, 5e-4);
    }
}

TEST(no_pulse_is_too_narrow) {
    check_area(AREA(SIGNAL("exp(-((t - 3.3) / 1e-5)^2)"), "\"u\""), 1e-5 * sqrt(M_PI));
    check_area(AREA(SIGNAL("1e-12 * exp(-((u - 3.3) / 1e-5)^2)"), "\"u\""), 1e-17 * sqrt(M_PI));
    check_area(AREA(SIGNAL("1e12 * max(0, 1 - abs(u - 3.3) / 1e-4)"), "\"u\""), 1e8);
    check_area(AREA(SIGNAL("sin(t) + 1e3 * exp(-((t - 3.3) / 1e-4)^2)"), "\"u\""),
               1 - cos(6) + 0.1 * sqrt(M_PI));
}

/* From t = 6 on, the history is read at nine times its pace. */
TEST(a_shrinking_delay_squeezes_a_pulse) {
    check_area(AREA(SIGNAL("exp(-((t - 3.3) / 1e-4)^2)"),
                    JSON({"u": "u", "delay": "clamp(52 - 8 * t, 0.1, 4)"})), 1e-4 * sqrt(M_PI) / 9);
}

TEST(a_pulse_that_a_step_reads_past_gets_a_warning) {
    const outcome *run =
        attempt(BLOCK(JSON("type": "delay", "delay": 1e-9, "in": "exp(-((t - 3.3) / 1e-7)^2)")),
                      WITH("stop", "10"));
    assert_non_null(strstr(run->warnings, "shorter than a step"));
}

TEST(history_is_as_accurate_in_any_unit_and_late) {
    const outcome *run =
        simulate(BLOCK(JSON("type": "delay", "delay": 2, "in": "[1e-12, 1e12] * sin(200 * t)")),
                       WITH("stop", "10"));
    assert_exact(run, "b[1]", t < 2 ? 0 : 1e-12 * sin(200 * (t - 2)), 1e-20);
    assert_exact(run, "b[2]", t < 2 ? 0 : 1e12 * sin(200 * (t - 2)), 1e4);
    run = simulate(BLOCK(JSON("type": "delay", "delay": 2, "in": "sin(t - 1e8)")),
                         WITH("start", "1e8", "stop", "100000010"));
    assert_exact(run, "b", t < 1e8 + 2 ? 0 : sin(t - 1e8 - 2), 1e-7);
}

TEST(rounding_is_no_signal) {
    const outcome *run =
        simulate(AREA(SIGNAL("sin(t)^2 + cos(t)^2 - 1"), "\"u\""), WITH("stop", "10"));
    assert_near(final_value(run, "area"), 0, 1e-14);
    assert_true(run->statistics.steps < 1000);
}

TEST(half_the_time_is_a_sound_delay) {
    const outcome *run = simulate(
        BLOCK(JSON("type": "delay", "delay": 500, "in": {"u": "sin(t)", "delay": "t / 2"})),
              WITH("stop", "1000"));
    assert_exact(run, "b", sin(t / 2), 1e-8);
    assert_string_equal(run->warnings, "");
}

TEST(a_delay_may_tend_to_its_bound) {
    FOR_EACH_METHOD(solver) {
        const outcome *run = simulate(BLOCKS(JSON(
            "speed": {"type": "first_order", "in": 1, "initial": 2, "time_constant": 0.1},
            "d": {"type": "delay", "delay": 3, "in": {"u": "t", "delay": "3 / speed"}})),
            WITH("solver", solver, "stop", "20", "rtol", "1e-3"));
        assert_near(final_value(run, "d"), 17, 1e-2);
    }
}

TEST(followers_see_jumps_that_are_no_events) {
    FOR_EACH_METHOD(solver) {
        const outcome *run = simulate(BLOCKS(JSON(
            "step": {"type": "rate_limiter", "in": "noevent(x > 1 ? 1e-12 : 0)", "rate": 1e-12},
            "angle": {"type": "rate_limiter", "in": "atan2(sin(x), cos(x))", "rate": 2},
            "play": {"type": "backlash", "in": "noevent(mod(x, 5.5))", "width": 1},
            "x": {"type": "integrator", "in": 1})),
            WITH("solver", solver, "stop", "6"));
        assert_exact(run, "step", 1e-12 * clamp(t - 1, 0, 1), 1e-20);
        assert_exact(run, "angle", t < M_PI ? t : fmax(3 * M_PI - 2 * t, t - 2 * M_PI), 1e-8);
        assert_near(final_value(run, "play"), 0.5, 1e-8);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_pulse_is_too_narrow),
        cmocka_unit_test(a_shrinking_delay_squeezes_a_pulse),
        cmocka_unit_test(a_pulse_that_a_step_reads_past_gets_a_warning),
        cmocka_unit_test(history_is_as_accurate_in_any_unit_and_late),
        cmocka_unit_test(rounding_is_no_signal),
        cmocka_unit_test(half_the_time_is_a_sound_delay),
        cmocka_unit_test(a_delay_may_tend_to_its_bound),
        cmocka_unit_test(followers_see_jumps_that_are_no_events),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
