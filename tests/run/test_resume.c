/* Checkpoints, and starting from a result. */
#include "engine/run/checkpoint.h"
#include "tests/run/rig.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static char checkpoint[] = "/tmp/blocksim-checkpoint-XXXXXX";
static char result[] = "/tmp/blocksim-result-XXXXXX.csv";
static const bs_options record_all = {.record = (const char *const[]){"all", NULL}};

// clang-format off
static const char plant[] = JSON({
    "parameters": {"k": 1}, "inputs": {"bias": 0},
    "blocks": {"w": {"type": "noise", "period": 0.1},
               "late": {"type": "delay", "delay": 0.77, "in": "x + w"},
               "n": {"type": "unit_delay", "period": 0.5, "in": "n + 1"},
               "heat": {"type": "relay", "lower": -0.2, "upper": 0.2, "below": 1, "above": -1, "in": "x"},
               "loop": {"type": "expression", "in": {"x": "x", "y": "loop"}, "expression": "x - 0.1 * y^3"},
               "x": {"type": "integrator", "in": "heat - k * loop + 0.3 * late + bias"}},
    "outputs": {"x": "x", "n": "n"}, "simulation": {"stop": 5, "interval": 0.25}});

static const char counter[] = JSON({
    "blocks": {"x": {"type": "integrator", "initial": 4, "in": "-x"},
               "n": {"type": "unit_delay", "period": 0.5, "in": "n + 1"},
               "kick": {"type": "equations", "discrete": {"count": 0}, "events": [{"at": 1, "set": {"count": "count + 1"}}]},
               "latch": {"type": "relay", "lower": 0.1, "upper": 3, "in": "x"}},
    "outputs": {"y": "x", "ticks": "n", "kicks": "kick", "on": "latch"},
    "simulation": {"stop": 2, "interval": 0.5, "rtol": 1e-10}});
// clang-format on

static void save_midway(rig *r, const char *solver, double time) {
    bs_error *error = &r->out.error;
    rig_open(r, plant, NULL);
    assert_ok(r, bs_run_configure(r->run, "solver", solver, error));
    assert_ok(r, bs_run_start(r->run, error));
    assert_ok(r, bs_run_advance(r->run, 1, error));
    assert_ok(r, bs_run_set_parameter(r->run, "k", 2, error));
    assert_ok(r, bs_run_set_input(r->run, "bias", 0.1, error));
    assert_ok(r, bs_run_advance(r->run, time, error));
    assert_ok(r, bs_run_save(r->run, checkpoint, error));
    assert_ok(r, bs_run_advance(r->run, INFINITY, error));
}

static void assert_same_tail(const outcome *whole, const outcome *tail, const char *name) {
    size_t rows = bs_result_rows(tail->result) - 1, all = bs_result_rows(whole->result);
    assert_true(rows > 10 && rows < all);
    assert_memory_equal(column(whole, name) + all - rows, column(tail, name) + 1,
                        rows * sizeof(double));
}

static void a_resumed_run_goes_on_with_the_same_bits(void **state) {
    const char *solvers[] = {"auto", "cvode", "dopri5", "rk4"};
    for (size_t k = 0; k < 8; k++) {
        rig first, second;
        double time = k % 2 ? 2 : 2.1234;
        save_midway(&first, solvers[k / 2], time);
        rig_open(&second, plant, NULL);
        assert_ok(&second, bs_run_configure(second.run, "solver", solvers[k / 2], NULL));
        assert_ok(&second, bs_run_resume(second.run, checkpoint, &second.out.error));
        assert_near(column(&second.out, "time")[0], time, 0);
        assert_ok(&second, bs_run_advance(second.run, INFINITY, &second.out.error));
        assert_same_tail(&first.out, &second.out, "time");
        assert_same_tail(&first.out, &second.out, "x");
        assert_near(final_value(&second.out, "n"), 10, 0);
        rig_close(&first);
        rig_close(&second);
    }
}

static void a_resumed_run_may_record_more_and_take_new_parameters(void **state) {
    rig first, second;
    save_midway(&first, "dopri5", 2);
    rig_open(&second, plant, &record_all);
    bs_error *error = &second.out.error;
    assert_ok(&second, bs_run_set_parameter(second.run, "k", 30, error));
    assert_ok(&second, bs_run_resume(second.run, checkpoint, error));
    assert_near(rig_read(&second, "x"), value_at(&first.out, "x", 2), 0);
    assert_ok(&second, bs_run_advance(second.run, INFINITY, error));
    assert_true(bs_result_events(second.out.result) == 0 && bs_result_events(first.out.result) > 3);
    rig_close(&first);
    rig_close(&second);
}

static void overwrite(long place, int byte) {
    FILE *file = fopen(checkpoint, "r+b");
    assert_non_null(file);
    assert_int_equal(fseek(file, place, SEEK_SET), 0);
    fputc(byte, file);
    fclose(file);
}

static void a_wrong_checkpoint_is_refused(void **state) {
    rig r, other;
    save_midway(&r, "dopri5", 2);
    bs_error *error = &r.out.error;
    char altered[sizeof plant];
    memcpy(altered, plant, sizeof plant);
    strstr(altered, "0.77")[3] = '8';
    rig_open(&other, altered, NULL);
    assert_invalid(&other, bs_run_resume(other.run, checkpoint, &other.out.error), "block 'late'");
    assert_ok(&r, bs_run_configure(r.run, "stop", "2", error));
    assert_invalid(&r, bs_run_resume(r.run, checkpoint, error), "t = 2", "--stop");
    overwrite(100, 0x5a);
    assert_invalid(&r, bs_run_resume(r.run, checkpoint, error), "damaged");
    overwrite(16, 9);
    assert_invalid(&r, bs_run_resume(r.run, checkpoint, error), "version 9");
    assert_int_equal(truncate(checkpoint, 10), 0);
    assert_invalid(&r, bs_run_resume(r.run, checkpoint, error), "no blocksim checkpoint");
    assert_invalid(&r, bs_run_save(r.run, checkpoint, error), "bs_run_start");
    rig_close(&r);
    rig_close(&other);
}

static void a_refused_checkpoint_leaves_no_value_behind(void **state) {
    rig first, second;
    save_midway(&first, "dopri5", 2);
    rig_open(&second, plant, NULL);
    assert_ok(&second, bs_run_configure(second.run, "stop", "1", NULL));
    assert_invalid(&second, bs_run_resume(second.run, checkpoint, &second.out.error), "--stop");
    assert_near(bs_run_host(second.run)->frame->parameters[BS_ENGINE_PARAMETERS], 1, 0);
    rig_close(&first);
    rig_close(&second);
}

/* The stored diagram, as if a release had changed its blocks. The relay has lost a trigger, and has
 * gained a discrete and two triggers. The ramp has gained a relation and a timer. */
// clang-format off
static const char revised[] = JSON({
    "parameters": {"tau": 2},
    "blocks": {
        "ramp": {"type": "integrator", "in": "1 + (t > 9) + (ramp < -1)"},
        "late": {"type": "delay", "delay": 0.75, "in": "ramp"},
        "count": {"type": "unit_delay", "period": 0.25, "in": "count + 1"},
        "held": {"type": "sample_hold", "period": 0.75, "in": "t"},
        "slew": {"type": "rate_limiter", "rate": 0.5, "in": "3 * (t > 0.5)"},
        "relay": {"type": "equations", "in": {"u": "ramp"}, "discrete": {"is_above": 0, "turns": 7},
                  "events": [{"when": "u > 0.6", "set": {"is_above": 1, "turns": "turns + 100"}},
                             {"when": "u > 1.5", "set": {"turns": "turns + 1"}},
                             {"when": "u > 1.7", "set": {"turns": "turns + 1"}}]},
        "control": {"type": "pid", "kp": 3, "ki": "3 / tau", "in": "1 - plant"},
        "plant": {"type": "transfer_function", "numerator": [1], "denominator": ["tau", 1], "in": "control"},
        "root": {"type": "constraint", "guess": 1, "in": "root^2 - 2 - ramp"},
        "ball": {"type": "equations", "states": {"h": 0.64, "v": 0}, "der": {"h": "v", "v": -2},
                 "events": [{"when": "h < 0", "set": {"v": "-v"}}]}},
    "simulation": {"stop": 2, "interval": 0.5, "rtol": 1e-9, "atol": 1e-11}});
// clang-format on

static void format_1_opens_after_blocks_are_revised(void **state) {
    static const char stored[] = "tests/stored/1/halfway.state";
    static const bs_revision revisions[] = {
        {"equations", BS_REVISION_ADDED, .name = "turns"},
        {"equations", BS_REVISION_ADDED, .name = "u > 1.5"},
        {"equations", BS_REVISION_ADDED, .name = "u > 1.7"},
        {"equations", BS_REVISION_REMOVED, "u <= lower", .beside = "u > 0.6", .triggers = 1},
        {0}};
    rig r;
    rig_open(&r, revised, NULL);
    assert_invalid(&r, bs_run_resume(r.run, stored, &r.out.error), "another model");
    assert_ok(&r, bs_run_resume_revised(r.run, stored, revisions, &r.out.error));
    assert_non_null(strstr(r.out.warnings, "its layout fits"));
    assert_ok(&r, bs_run_advance(r.run, INFINITY, &r.out.error));
    assert_near(rig_read(&r, "relay.is_above"), 1, 0);
    assert_near(rig_read(&r, "relay.turns"), 9, 0);
    assert_near(rig_read(&r, "late"), 1.25, 1e-7);
    assert_near(rig_read(&r, "count"), 8, 0);
    assert_near(rig_read(&r, "slew"), 0.75, 1e-7);
    assert_near(rig_read(&r, "plant"), 1 - exp(-3), 1e-7);
    assert_near(rig_read(&r, "ball.h"), 0.48, 1e-7);
    rig_close(&r);
}

static void format_2_opens_after_blocks_are_revised(void **state) {
    static const bs_revision revisions[] = {{"equations", BS_REVISION_ADDED, .name = "new"},
                                            {"equations", BS_REVISION_REMOVED, .name = "old"},
                                            {0}};
    rig before, after;
    // clang-format off
    rig_open(&before, JSON({"blocks": {"p": {"type": "equations", "states": {"x": 0},
        "discrete": {"old": 1}, "der": {"x": "old"}}}}), NULL);
    rig_open(&after, JSON({"blocks": {"p": {"type": "equations", "states": {"x": 0},
        "discrete": {"new": 2}, "der": {"x": "new"}}}}), NULL);
    // clang-format on
    assert_ok(&before, bs_run_start(before.run, &before.out.error));
    assert_ok(&before, bs_run_advance(before.run, 1, &before.out.error));
    assert_ok(&before, bs_run_save(before.run, checkpoint, &before.out.error));
    assert_invalid(&after, bs_run_resume(after.run, checkpoint, &after.out.error), "'p.new'");
    assert_ok(&after, bs_run_resume_revised(after.run, checkpoint, revisions, &after.out.error));
    assert_ok(&after, bs_run_advance(after.run, 2, &after.out.error));
    assert_near(rig_read(&after, "p.x"), 3, 1e-9);
    rig_close(&before);
    rig_close(&after);
}

static void record(const char *diagram, const bs_options *options) {
    rig r;
    rig_open(&r, diagram, options);
    bs_files files = {.results = (const char *const[]){result, NULL}};
    assert_ok(&r, bs_run_add_files(r.run, &files, &r.out.error));
    assert_ok(&r, bs_run_simulate(r.run, &r.out.error));
    rig_close(&r);
}

static void starting_from_a_result_repeats_no_event(void **state) {
    record(counter, &record_all);
    rig r;
    rig_open(&r, counter, NULL);
    assert_ok(&r, bs_run_start_from(r.run, result, 1, &r.out.error));
    assert_ok(&r, bs_run_simulate(r.run, &r.out.error));
    assert_string_equal(r.out.warnings, "");
    assert_near(column(&r.out, "time")[0], 1, 0);
    assert_near(column(&r.out, "ticks")[0], 2, 0);
    assert_near(final_value(&r.out, "y"), 4 * exp(-2), 1e-7);
    assert_near(final_value(&r.out, "ticks"), 4, 0);
    assert_near(final_value(&r.out, "kicks"), 1, 0);
    assert_near(final_value(&r.out, "on"), 1, 0);

    assert_ok(&r, bs_run_start_from(r.run, result, NAN, &r.out.error));
    assert_invalid(&r, bs_run_simulate(r.run, &r.out.error), "'stop' (2)");
    assert_invalid(&r, bs_run_start_from(r.run, result, 3, &r.out.error), "nothing at 3");
    assert_ok(&r, bs_run_start_from(r.run, result, 0.25, &r.out.error));
    assert_non_null(strstr(r.out.warnings, "interpolated"));
    assert_ok(&r, bs_run_start(r.run, &r.out.error));
    assert_near(rig_read(&r, "x"), 2 + 2 * exp(-0.5), 1e-7);
    rig_close(&r);
}

static void each_missing_state_is_named(void **state) {
    record(JSON({"blocks" : {"x" : {"type" : "integrator", "in" : 1}}}), &record_all);
    rig r;
    // clang-format off
    rig_open(&r, JSON({"blocks": {"x": {"type": "integrator", "in": 1},
        "p": {"type": "equations", "states": {"a": 7, "b": 8}, "der": {"a": 0, "b": 0}}}, "simulation": {"stop": 11}}), NULL);
    // clang-format on
    assert_ok(&r, bs_run_start_from(r.run, result, NAN, &r.out.error));
    assert_non_null(strstr(r.out.warnings, "'p.a'"));
    assert_non_null(strstr(r.out.warnings, "'p.b'"));
    assert_ok(&r, bs_run_simulate(r.run, &r.out.error));
    assert_near(final_value(&r.out, "x"), 11, 1e-9);
    assert_near(final_value(&r.out, "p.a"), 7, 0);
    rig_close(&r);
}

static void guesses_choose_among_steady_states(void **state) {
    // clang-format off
    record(JSON({"blocks": {"x": {"type": "integrator", "initial": -0.5, "in": "x - x^3"}}}), &record_all);
    const char *bistable = JSON({"blocks": {"x": {"type": "integrator", "initial": 2, "in": "x - x^3"}}});
    // clang-format on
    rig r;
    rig_open(&r, bistable, NULL);
    assert_ok(&r, bs_run_guess_from(r.run, result, NAN, &r.out.error));
    assert_ok(&r, bs_run_start(r.run, &r.out.error));
    assert_near(rig_read(&r, "x"), 2, 0);
    assert_ok(&r, bs_run_configure(r.run, "initialize", "steady", &r.out.error));
    assert_ok(&r, bs_run_start(r.run, &r.out.error));
    assert_near(bs_run_time(r.run), 0, 0);
    assert_near(rig_read(&r, "x"), -1, 1e-9);
    rig_close(&r);
}

static int make_files(void **state) {
    return close(mkstemp(checkpoint)) | close(mkstemps(result, 4));
}
static int remove_files(void **state) { return remove(checkpoint) | remove(result); }

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_resumed_run_goes_on_with_the_same_bits),
        cmocka_unit_test(a_resumed_run_may_record_more_and_take_new_parameters),
        cmocka_unit_test(a_wrong_checkpoint_is_refused),
        cmocka_unit_test(a_refused_checkpoint_leaves_no_value_behind),
        cmocka_unit_test(format_1_opens_after_blocks_are_revised),
        cmocka_unit_test(format_2_opens_after_blocks_are_revised),
        cmocka_unit_test(starting_from_a_result_repeats_no_event),
        cmocka_unit_test(each_missing_state_is_named),
        cmocka_unit_test(guesses_choose_among_steady_states),
    };
    return cmocka_run_group_tests(tests, make_files, remove_files);
}
