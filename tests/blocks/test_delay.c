#include "tests/blocks/exact.h"

#include "blocks/history.h"
#include "engine/model/settings.h"

#include <stdlib.h>
#include <string.h>

static size_t rows_near(const outcome *run, double time) {
    size_t count = 0;
    for (size_t row = 0; row < bs_result_rows(run->result); row++)
        count += fabs(column(run, "time")[row] - time) < 1e-9;
    return count;
}

TEST(history_does_not_depend_on_the_rows) {
    const outcome *run =
        simulate(BLOCK(JSON("type": "delay", "in": "sin(200 * t) * abs(t - 1)", "delay": 3)),
                       WITH("times", "[3.3, 4.001, 7.7]", TIGHT));
    assert_exact(run, "b", t < 3 ? 0 : sin(200 * (t - 3)) * fabs(t - 4), 1e-9);
}

TEST(jumps_stay_sharp_along_a_chain) {
    FOR_EACH_SOLVER(solver) {
        const outcome *run = run_under(
            solver, "3",
            BLOCKS(JSON(
            "p": {"type": "pulse", "period": 10, "width": 1e-7, "time": 0.11, "high": 1e7},
            "d": {"type": "delay", "count": 3, "in": "i > 1 ? d[i-1] : p", "delay": 0.7},
            "area": {"type": "integrator", "in": "d[3]"},
            "start": {"type": "delay", "in": "[5, t]", "delay": [0.4, 0.9], "initial": [1, 0]})));
        assert_near(final_value(run, "area"), 1, 1e-7);
        assert_int_equal(rows_near(run, 2.21), 2);
        assert_exact(run, "start[1]", t < 0.4 ? 1 : 5, 0);
        assert_exact(run, "start[2]", fmax(t - 0.9, 0), 1e-8);
        assert_int_equal(rows_near(run, 0.9), 0);
    }
}

TEST(corners_are_not_stepped_over) {
    FOR_EACH_SOLVER(solver) {
        const outcome *run = simulate(BLOCKS(JSON(
            "blip": {"type": "timetable", "points": [[1, 0], [1.001, 1000], [1.002, 0]]},
            "d": {"type": "delay", "in": "blip", "delay": 5}, "area": {"type": "integrator", "in": "d"})),
                                            WITH("solver", solver, "interval", "10"));
        assert_near(final_value(run, "area"), 1, 1e-5);
        assert_int_equal(bs_result_rows(run->result), 2);
    }
}

/* By the method of steps, x = sum over k of (-1)^k (t - k + 1)^k / k!. */
static double delayed_decay(double t) {
    double x = 0;
    for (int k = 0; k <= t + 1; k++) x += pow(-(t - k + 1), k) / tgamma(k + 1);
    return x;
}

TEST(delay_differential_equation) {
    FOR_EACH_SOLVER(solver)
    assert_exact(
        run_under(solver, "8",
                  BLOCKS(JSON("x": {"type": "integrator", "in": "-d", "initial": 1},
                                                  "d": {"type": "delay", "in": "x", "delay": 1, "initial": 1}))),
                  "x", delayed_decay(t), 1e-7);
}

TEST(a_loop_of_delays_alone) {
    assert_exact(run_for("30", BLOCK(JSON("type": "delay", "in": "1 + b", "delay": 0.25))), "b",
                         floor(4 * t), 0);
}

TEST(zero_and_tiny_delays) {
    const outcome *run = simulate(
        BLOCKS(JSON(
        "x": {"type": "integrator", "in": "-d", "initial": 1},
        "d": {"type": "delay", "in": "x", "delay": [0, 1e-12], "initial": 1})),
                     WITH("stop", "3"));
    assert_exact(run, "x[1]", exp(-t), 1e-5);
    assert_exact(run, "x[2]", exp(-t), 1e-5);
}

static double staircase(double t) { return t < 0 ? -1 : floor(t) + sin(t); }

TEST(variable_delays) {
    FOR_EACH_SOLVER(solver) {
        const outcome *run =
            run_under(solver, "6",
                      BLOCKS(JSON(
            "back": {"type": "delay", "delay": 2, "initial": -1,
                     "in": {"u": "floor(t) + sin(t)", "delay": "1.1 + 0.8 * sin(3 * t)"}},
            "jumps": {"type": "delay", "delay": 3, "initial": -1,
                      "in": {"u": "floor(t) + sin(t)", "delay": "t < 3.3 ? 2.9 : t < 4.6 ? 0.1 : 2.2"}},
            "to_zero": {"type": "delay", "delay": 1, "in": {"u": "sin(t)", "delay": "sin(t)^2"}})));
        assert_exact(run, "back", staircase(t - 1.1 - 0.8 * sin(3 * t)), 1e-8);
        assert_exact(run, "jumps", staircase(t - (t < 3.3 ? 2.9 : t < 4.6 ? 0.1 : 2.2)), 1e-8);
        assert_exact(run, "to_zero", sin(t - pow(sin(t), 2)), 1e-8);
    }
}

TEST(a_variable_delay_does_not_read_ahead_across_a_corner) {
    const outcome *run = run_for("40", BLOCK(JSON("type": "delay", "delay": 1, "in": {"u": "abs(t - 20)", "delay": "t / 40"})));
    assert_exact(run, "b", fabs(0.975 * t - 20), 1e-8);
    assert_string_equal(run->warnings, "");
    run = run_for("4",
                  BLOCK(JSON("type": "delay", "delay": 1, "in": {"u": "abs(t - 2)", "delay": 0})));
    assert_non_null(strstr(run->warnings, "max_step"));
}

TEST(a_delay_keeps_recording_while_disabled) {
    const outcome *run = run_for(
        "5", BLOCK(JSON(
        "type": "enabled", "in": {"enable": "t >= 2.5"}, "outputs": {"late": "d", "switched": "r"},
        "blocks": {"d": {"type": "delay", "in": "floor(t)", "delay": 0.25},
                   "r": {"type": "relay", "in": "t", "lower": 0, "upper": 1}})));
    assert_exact(run, "b.late", t < 2.5 ? 0 : floor(t - 0.25), 0);
    assert_exact(run, "b.switched", t >= 2.5, 0);
}

/* x' = x(t / 2) has the series of t^k / (k! 2^(k (k - 1) / 2)). */
TEST(a_delay_that_vanishes_at_the_start) {
    const outcome *run = run_for(
        "2",
        BLOCKS(JSON("x": {"type": "integrator", "in": "d", "initial": 1},
                                            "d": {"type": "delay", "delay": 1, "in": {"u": "x", "delay": "t / 2"}})));
    double exact = 0;
    for (int k = 0; k < 20; k++) exact += pow(2, k - k * (k - 1) / 2.0) / tgamma(k + 1);
    assert_near(final_value(run, "x"), exact, 1e-8);
}

TEST(delays_out_of_bounds) {
    assert_refused(BLOCK(JSON("type": "delay", "in": 1, "delay": -1)), "delay", "negative");
    const outcome *run =
        attempt(BLOCK(JSON("type": "delay", "delay": 1, "in": {"u": 1, "delay": "t / 2"})), NULL);
    assert_failed(run, "bound");
}

/* Raises the parameter `length` from 1 to 3 at `when`, and reads the delay `b` at `until`. */
static bs_status lengthen(const char *block, const char *solver, double when, double until,
                          double *value, bs_error *error) {
    char text[512];
    snprintf(text, sizeof text,
             "{\"parameters\": {\"length\": 1}, \"simulation\": {\"solver\": \"%s\"}, "
             "\"blocks\": {\"b\": {\"type\": \"delay\", \"delay\": \"length\", %s}}}",
             solver, block);
    bs_block *diagram = bs_diagram_parse(text, "test", NULL, error);
    bs_model *model = bs_compile(diagram, NULL, error);
    assert_non_null(model);
    bs_run *run = bs_run_new(model, error);
    assert_int_equal(bs_run_start(run, error), BS_OK);
    assert_int_equal(bs_run_advance(run, when, error), BS_OK);
    bs_status status = bs_run_set_parameter(run, "length", 3, error);
    if (status == BS_OK) status = bs_run_advance(run, until, error);
    if (status == BS_OK) status = bs_run_read(run, "b", value, error);
    bs_run_free(run);
    bs_model_free(model);
    bs_block_free(diagram);
    return status;
}

TEST(a_lengthened_delay_reads_what_is_kept_and_fails_beyond_it) {
    static const char fixed[] = JSON("initial": -1, "in": "sin(5 * t) + floor(4 * t)");
    static const char varying[] =
        JSON("in": {"u": "sin(5 * t)", "delay": "min(length, 1 + 2 * max(0, t - 6))"});
    for (const char *const *solver = WITH("auto", "cvode", "qss3"); *solver; solver++) {
        bs_error error = {0};
        double value = 0;
        assert_int_equal(lengthen(fixed, *solver, 1.002, 2, &value, &error), BS_OK);
        assert_near(value, -1, 0);
        assert_int_equal(lengthen(fixed, *solver, 1.002, 3.6, &value, &error), BS_OK);
        assert_near(value, sin(3) + 2, 1e-6);
        assert_int_equal(lengthen(varying, *solver, 2, 8, &value, &error), BS_OK);
        assert_near(value, sin(25), 1e-6);
        assert_int_equal(lengthen(fixed, *solver, 6, 6.1, &value, &error), BS_FAILED);
        assert_non_null(strstr(error.message, "b: its delay has grown"));
        assert_int_equal(lengthen(varying, *solver, 6, 8, &value, &error), BS_FAILED);
        assert_non_null(strstr(error.message, "b: its delay has grown"));
    }
}

static bs_status sample_sine(bs_run *run, uint32_t object, double time, double *values,
                             bs_error *error) {
    *values = sin(time);
    return BS_OK;
}

static bs_status hides_nothing(bs_run *run, uint32_t object, bs_interval span, double size,
                               bool *hides, bs_error *error) {
    *hides = false;
    return BS_OK;
}

TEST(memory_follows_the_delay_and_survives_an_archive) {
    bs_history history = {0}, restored = {0};
    bs_host host = {.settings = &(bs_settings){.rtol = 1e-10, .atol = 1e-12},
                    .sample = sample_sine,
                    .may_hide = hides_nothing};
    double latest = 0;
    bs_sampler sampler = {&host, 0, &latest, INFINITY};
    for (int k = 0; k < 10000; k++) {
        if (k % 7 == 0) assert_int_equal(bs_history_jump(&history, 0.1 * k, 2, NULL), BS_OK);
        assert_int_equal(bs_history_record(&history, &sampler, 0.1 * k, 0.1 * (k + 1), false, NULL),
                         BS_OK);
        bs_history_forget(&history, 0.1 * k - 2);
        assert_true(history.pieces.count < 50 && history.breaks.count < 10);
    }
    bs_archive archive = {0};
    bs_history_transfer(&history, &archive);
    archive.reading = true;
    bs_history_transfer(&restored, &archive);
    assert_near(bs_history_value(&restored, bs_history_stretch(&restored, 998.05), 998.05, 0, NULL),
                sin(998.05), 1e-11);
    free(archive.bytes.items);
    bs_history_free(&history);
    bs_history_free(&restored);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(history_does_not_depend_on_the_rows),
        cmocka_unit_test(jumps_stay_sharp_along_a_chain),
        cmocka_unit_test(corners_are_not_stepped_over),
        cmocka_unit_test(delay_differential_equation),
        cmocka_unit_test(a_loop_of_delays_alone),
        cmocka_unit_test(zero_and_tiny_delays),
        cmocka_unit_test(variable_delays),
        cmocka_unit_test(a_variable_delay_does_not_read_ahead_across_a_corner),
        cmocka_unit_test(a_delay_keeps_recording_while_disabled),
        cmocka_unit_test(a_delay_that_vanishes_at_the_start),
        cmocka_unit_test(delays_out_of_bounds),
        cmocka_unit_test(a_lengthened_delay_reads_what_is_kept_and_fails_beyond_it),
        cmocka_unit_test(memory_follows_the_delay_and_survives_an_archive),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
