/* The quantized-state methods on smooth models. */
#include "engine/model/model.h"
#include "solvers/qss/network.h"
#include "tests/support/simulate.h"

#include <stdio.h>
#include <string.h>

#define EACH(name, ...) for (const char *const *name = WITH(__VA_ARGS__); *name; name++)
#define EACH_METHOD(name) EACH(name, "qss1", "qss2", "qss3", "qss5", "liqss1", "liqss2", "liqss3")
#define EACH_HIGHER(name) EACH(name, "qss2", "qss3", "qss5", "liqss2", "liqss3")
#define QUANTUM(size) "rtol", "0", "atol", size

// clang-format off
static void first_order_by_hand(void **state) {
    /* x falls at the rate q, which is 4, 3, 2 and 1 in turn, so it takes 1/4, 1/3, 1/2 and 1. */
    const outcome *run = simulate(JSON({"blocks": {"x": {"type": "integrator", "in": "-x", "initial": 4}},
        "simulation": {"stop": 3, "times": [0.25, 0.5, 1.5]}}), WITH("solver", "qss1", QUANTUM("1")));
    assert_near(value_at(run, "x", 0.25), 3, 1e-14);
    assert_near(value_at(run, "x", 0.5), 2.25, 1e-14);
    assert_near(value_at(run, "x", 1.5), 1 - (1.5 - 13.0 / 12), 1e-14);
    assert_near(final_value(run, "x"), 0, 1e-14);
    assert_int_equal(run->statistics.steps, 4);
    assert_string_equal(run->statistics.solver, "qss1");
}

static const char oscillator[] = JSON({"blocks": {"x": {"type": "integrator", "in": "v", "initial": 1},
    "v": {"type": "integrator", "in": "-x"}}});

static void steps_and_errors_follow_the_order(void **state) {
    EACH_METHOD(solver) {
        const outcome *coarse = simulate(oscillator, WITH("solver", *solver, QUANTUM("1e-3 / 2")));
        const outcome *fine = simulate(oscillator, WITH("solver", *solver, QUANTUM("1e-3 / 64")));
        double order = (*solver)[strlen(*solver) - 1] - '0';
        assert_follows(coarse, "x", cos, 20 * 1e-3 / 2);
        assert_follows(fine, "x", cos, 20 * 1e-3 / 64);
        assert_near((double)fine->statistics.steps / coarse->statistics.steps / pow(32, 1 / order), 1, 0.2);
    }
}

static void the_unit_of_time_does_not_matter(void **state) {
    EACH_HIGHER(solver) {
        double steps = 0;
        for (int power = -12; power <= 12; power += 12) {
            char diagram[512];
            snprintf(diagram, sizeof diagram, JSON({"parameters": {"s": 1e%d}, "blocks": {"p": {"type": "equations",
                "states": {"x": 1, "v": 0}, "der": {"x": "v / s", "v": "-x / s"},
                "events": [{"when": "x * x + x < 0", "stop": true}]}}, "simulation": {"stop": 1e%d}}), power, power + 1);
            const outcome *run = simulate(diagram, WITH("solver", *solver, QUANTUM("1e-7")));
            assert_near(final_value(run, "time") / pow(10, power), M_PI_2, 1e-6);
            if (steps == 0) steps = (double)run->statistics.steps;
            assert_near((double)run->statistics.steps, steps, 1 + 0.02 * steps);
        }
    }
}

static double follower(double t) { return (1e8 * cos(t) + 1e4 * sin(t)) / (1e8 + 1); }

static void a_stiff_diagonal_is_damped(void **state) {
    EACH(solver, "liqss1", "liqss2", "liqss3", "qss5") {
        const outcome *run = simulate(JSON({"blocks": {"x": {"type": "integrator", "in": "1e4 * (c - x)", "initial": 1},
            "c": {"type": "integrator", "in": "s", "initial": 1}, "s": {"type": "integrator", "in": "-c"}}}),
            WITH("solver", *solver, QUANTUM("1e-2")));
        assert_follows(run, "x", follower, 0.12);
        assert_in_range(run->statistics.steps, 1, 3000);
        assert_string_equal(run->warnings, "");
    }
}

static void a_stiff_nonlinear_state_comes_to_rest(void **state) {
    EACH(solver, "liqss2", "liqss3", "qss5") {
        const outcome *run = simulate(JSON({"blocks": {"x": {"type": "integrator", "in": "1e3 * (2 - x^2)"}},
            "simulation": {"stop": 1000}}), WITH("solver", *solver, QUANTUM("1e-3")));
        assert_near(final_value(run, "x"), M_SQRT2, 2e-3);
        assert_in_range(run->statistics.steps, 1, 100);
    }
}

static double sine_to_the_fourth(double t) { return 3 * t / 8 - sin(2 * t) / 4 + sin(4 * t) / 32; }
static double past_the_corner(double t) { return t > 7 ? pow(t - 7, 3) / 3 : 0; }

static void nothing_is_slept_through(void **state) {
    EACH_METHOD(solver) {
        const outcome *run = simulate(JSON({"blocks": {"flat": {"type": "integrator", "in": "sin(t)^4"},
            "ramp": {"type": "integrator", "in": 1}, "corner": {"type": "integrator", "in": "max(ramp - 7, 0)^2"},
            "bump": {"type": "integrator", "in": "100 * exp(-((t - 6.1) / 0.01)^2)"},
            "hidden": {"type": "integrator", "in": "10 * exp(-((ramp - 6.1) / 0.1)^2)"}}}),
            WITH("solver", *solver, QUANTUM("2e-4")));
        assert_follows(run, "flat", sine_to_the_fourth, 2e-3);
        assert_follows(run, "corner", past_the_corner, 4e-3);
        assert_near(final_value(run, "bump"), sqrt(M_PI), 2e-3);
        assert_near(final_value(run, "hidden"), sqrt(M_PI), 2e-3);
    }
}

static void a_branch_not_taken_costs_little(void **state) {
    EACH_HIGHER(solver) {
        const outcome *run = simulate(JSON({"blocks": {"x": {"type": "integrator", "in": "min(1, 3 + sin(50 * t * t))"}}}),
                                      WITH("solver", *solver));
        assert_near(final_value(run, "x"), 10, 1e-12);
        assert_in_range(run->statistics.rhs_evaluations, 1, 20000);
    }
}

static void a_pulse_passes_along_inverters(void **state) {
    /* The time is that of CVODE and ARKODE at rtol 1e-11, on the equations written by hand. */
    EACH(solver, "liqss2", "liqss3") {
        const outcome *run = simulate(JSON({"blocks": {
            "source": {"type": "timetable", "points": [[0, 0], [5, 0], [10, 5], [15, 5], [17, 0]]},
            "gate": {"type": "equations", "count": 100, "in": {"u": "i > 1 ? gate[i-1] : source"},
                     "states": {"w": "mod(i, 2) == 1 ? 5 : 6.247e-3"},
                     "der": {"w": "5 - w - 100 * (max(u - 1, 0)^2 - max(u - w - 1, 0)^2)"}},
            "end": {"type": "equations", "in": {"w": "gate[100]"}, "events": [{"when": "w > 2.5", "stop": true}]}},
            "outputs": {"w": "gate[100]"}, "simulation": {"stop": 130}}), WITH("solver", *solver, QUANTUM("1e-4")));
        assert_near(final_value(run, "time"), 27.77195544, 5e-3);
    }
}

static double draining(double t) { return t < 2 ? (1 - t / 2) * (1 - t / 2) : 0; }

static void domains_are_kept(void **state) {
    EACH_HIGHER(solver) {
        const outcome *run = simulate(JSON({"blocks": {
            "h": {"type": "integrator", "in": "h > 0 ? -sqrt(h) : 0", "initial": 1},
            "filled": {"type": "integrator", "in": "1 - sqrt(filled)"},
            "p": {"type": "equations", "states": {"x": 1}, "der": {"x": "-x"}, "events": [{"when": "sqrt(x) > 5", "stop": true}]}},
            "simulation": {"stop": 50}}), WITH("solver", *solver));
        assert_follows(run, "h", draining, 1e-5);
        assert_near(final_value(run, "filled"), 1, 1e-5);
        assert_near(final_value(run, "time"), 50, 0);
    }
}

static void failures_are_named(void **state) {
    EACH(solver, "qss2", "liqss3") {
        const outcome *run = attempt(JSON({"blocks": {"root": {"type": "expression", "in": "1 - t", "expression": "sqrt(u)"},
            "x": {"type": "integrator", "in": "root"}}, "outputs": {"x": "x"}}), WITH("solver", *solver));
        assert_failed(run, "root", "t = 1", "sqrt");
        assert_near(final_value(run, "x"), 2.0 / 3, 5e-3);
        assert_failed(attempt(JSON({"blocks": {"grow": {"type": "integrator", "in": "grow^2", "initial": 1}}}),
                              WITH("solver", *solver, "rtol", "1e-4")), "grow", "t = 1.0");
    }
    assert_failed(attempt(JSON({"blocks": {"late": {"type": "integrator", "in": 1}}, "simulation": {"start": 1e9, "stop": 1000000001}}),
                          WITH("solver", "qss1")), "late", "quantum", "rtol");
}

static void a_state_leaves_zero_without_atol(void **state) {
    EACH_HIGHER(solver)
        assert_near(final_value(simulate(JSON({"blocks": {"x": {"type": "integrator", "in": "1 - x"}}}),
                                         WITH("solver", *solver, "atol", "0")), "x"), 1 - exp(-10), 1e-5);
}

static void oscillation_is_reported(void **state) {
    const char *coupled = JSON({"blocks": {"a": {"type": "integrator", "in": "999 * b - 1000 * a + sin(t)", "initial": 1},
        "b": {"type": "integrator", "in": "999 * a - 1000 * b"}}});
    const char *diagonal = JSON({"blocks": {"x": {"type": "integrator", "in": "1000 * (sin(t) - x)"}}});
    const char *warning = simulate(coupled, WITH("solver", "liqss2", QUANTUM("1e-3")))->warnings;
    assert_true(strstr(warning, "oscillate") && strstr(warning, "off the diagonal") && strstr(warning, "cvode"));
    assert_non_null(strstr(simulate(diagonal, WITH("solver", "qss2", QUANTUM("1e-3")))->warnings, "'liqss2'"));
    EACH_METHOD(solver)
        assert_string_equal(simulate(oscillator, WITH("solver", *solver, "stop", "300", QUANTUM("1e-2")))->warnings, "");
}

static bs_model *cut(const char *text, bs_network *network) {
    bs_block *diagram = bs_diagram_parse(text, "model.json", NULL, NULL);
    bs_model *model = bs_compile(diagram, NULL, NULL);
    bs_block_free(diagram);
    assert_int_equal(bs_network_build(network, &model->system, NULL), BS_OK);
    return model;
}

static void copies_share_their_programs(void **state) {
    bs_network network;
    bs_model *model = cut(JSON({"blocks": {"x": {"type": "integrator", "count": 500,
        "in": "sin(x[mod(i, 500) + 1]) / (i + 1) - x[i]"}}}), &network);
    assert_int_equal(network.form_count, 1);
    bs_network_free(&network);
    bs_model_free(model);
}

static double towards_the_mean(double t) { return 100.5 - 99.5 * exp(-t); }

static void shared_work_is_done_once(void **state) {
    const char *diagram = JSON({"blocks": {"mean": {"type": "gain", "gain": "1 / 200", "in": "sum(x)"},
        "x": {"type": "integrator", "count": 200, "initial": "i", "in": "mean - x[i]"}},
        "outputs": {"first": "x[1]"}, "simulation": {"stop": 2}});
    bs_network network;
    bs_model *model = cut(diagram, &network);
    assert_in_range(network.bindings.count, 200, 1000);
    bs_network_free(&network);
    bs_model_free(model);
    assert_follows(simulate(diagram, WITH("solver", "qss5", "rtol", "1e-4")), "first", towards_the_mean, 2e-2);
}
// clang-format on

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(first_order_by_hand),
        cmocka_unit_test(steps_and_errors_follow_the_order),
        cmocka_unit_test(the_unit_of_time_does_not_matter),
        cmocka_unit_test(a_stiff_diagonal_is_damped),
        cmocka_unit_test(a_stiff_nonlinear_state_comes_to_rest),
        cmocka_unit_test(nothing_is_slept_through),
        cmocka_unit_test(a_branch_not_taken_costs_little),
        cmocka_unit_test(a_pulse_passes_along_inverters),
        cmocka_unit_test(domains_are_kept),
        cmocka_unit_test(failures_are_named),
        cmocka_unit_test(a_state_leaves_zero_without_atol),
        cmocka_unit_test(oscillation_is_reported),
        cmocka_unit_test(copies_share_their_programs),
        cmocka_unit_test(shared_work_is_done_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
