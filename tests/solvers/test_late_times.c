/* A fast transient runs after a year, or from a late start, as it does at t = 0. */
#include "engine/support/memory.h"
#include "tests/support/simulate.h"

static const char *const solvers[] = {"auto",   "cvode", "ida",   "esdirk",   "radau",
                                      "dopri5", "erk",   "adams", "multirate"};
enum { STIFF_SOLVERS = 5 }; /* the first so many */

static void check(const char *diagram, size_t count, const char *name, double exact,
                  double tolerance) {
    for (size_t k = 0; k < count; k++) {
        const outcome *run = simulate(diagram, WITH("solver", solvers[k]));
        assert_near(final_value(run, name), exact, tolerance);
    }
}

static void a_fast_lag_is_stepped_after_a_year(void **state) {
    const char *diagram =
        JSON({
        "blocks": {
            "u": {"type": "step", "time": 3e7},
            "y": {"type": "first_order", "in": "u", "time_constant": 1e-10}
        },
        "outputs": {"y": "y"},
        "simulation": {"stop": 3.1e7}
    });
    check(diagram, STIFF_SOLVERS, "y", 1, 1e-6);
}

/* The run is 2^-18 s long, which is 256 roundings of t and 16 radians. */
static void an_oscillator_starts_late(void **state) {
    const char *diagram = JSON({
        "blocks": {
            "x": {"type": "integrator", "in": "2^22 * v", "initial": 1},
            "v": {"type": "integrator", "in": "-(2^22) * x"}
        },
        "outputs": {"x": "x"},
        "simulation": {"start": 1e8, "stop": "1e8 + 2^-18", "interval": 1}
    });
    check(diagram, BS_COUNT(solvers), "x", cos(16), 5e-4);
}

/* A sawtooth of period 3e-6 is reset 162 times in 2^-11 s; the roundings of t must not add up. */
static void late_events_do_not_drift(void **state) {
    const char *diagram = JSON({
        "blocks": {
            "saw": {
                "type": "equations",
                "states": {"x": 0},
                "der": {"x": "1 / 3e-6"},
                "events": [{"when": "x > 1", "set": {"x": 0}}]
            }
        },
        "outputs": {"x": "saw.x"},
        "simulation": {"start": 1e8, "stop": "1e8 + 2^-11", "interval": "2^-11"}
    });
    check(diagram, BS_COUNT(solvers), "x", 0x1p-11 / 3e-6 - 162, 1e-5);
}

/* A lag follows a ramp by its time constant, which is less than a rounding of t. */
static void a_late_source_is_no_staircase(void **state) {
    const char *diagram = JSON({
        "blocks": {"y": {"type": "first_order", "in": "(t - 1e8) * 2^18", "time_constant": 1e-8}},
        "outputs": {"y": "y"},
        "simulation": {"start": 1e8, "stop": "1e8 + 2^-18", "interval": 1}
    });
    check(diagram, BS_COUNT(solvers), "y", 1 - 1e-8 * 0x1p18, 1e-5);
}

/* No event announces the ignition: x' = x^2 (1 - x) / e leaps to 1 at t = e / x(0). */
static void a_late_transient_needs_no_event(void **state) {
    const char *diagram = JSON({
        "blocks": {"x": {"type": "integrator", "in": "1e9 * x^2 * (1 - x)", "initial": 1e-16}},
        "outputs": {"x": "x"},
        "simulation": {"stop": 2e7}
    });
    check(diagram, STIFF_SOLVERS, "x", 1, 1e-6);
}

/* The rounding of t makes the rate noisy within each bump, which must not loosen all the steps. */
static void late_bumps_add_up_as_early_ones(void **state) {
    const char *diagram = JSON({
        "blocks": {
            "u": {"type": "sine", "amplitude": 1.5, "frequency": 2},
            "x": {"type": "integrator", "in": "12 * exp(-((u - 0.29) * 22)^2)"}
        },
        "outputs": {"x": "x"},
        "simulation": {"start": 1e8, "stop": 100000004}
    });
    double mean = 0;
    for (int k = 0; k < 10000; k++)
        mean += exp(-pow((1.5 * sin(2e-4 * M_PI * k) - 0.29) * 22, 2)) / 10000;
    check(diagram, BS_COUNT(solvers), "x", 4 * 12 * mean, 3e-4);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_fast_lag_is_stepped_after_a_year),
        cmocka_unit_test(an_oscillator_starts_late),
        cmocka_unit_test(late_events_do_not_drift),
        cmocka_unit_test(late_bumps_add_up_as_early_ones),
        cmocka_unit_test(a_late_source_is_no_staircase),
        cmocka_unit_test(a_late_transient_needs_no_event),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
