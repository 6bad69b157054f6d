/* Driving a run from C: steps, inputs, parameters, sinks and threads. */
#include "engine/run/master.h"
#include "engine/run/run.h"
#include "tests/run/rig.h"

#include <pthread.h>
#include <stdlib.h>

// clang-format off
static const char lag[] = JSON({
    "parameters": {"tau": 1, "period": 0.5, "top": 10}, "inputs": {"u": 0},
    "blocks": {"x": {"type": "integrator", "in": "(u - x) / tau"},
               "lid": {"type": "saturation", "lower": 0, "upper": "top", "in": "x"},
               "n": {"type": "unit_delay", "period": "period", "in": "n + 1"},
               "edge": {"type": "equations", "in": {"u": "u"}, "discrete": {"count": 0},
                        "events": [{"when": "u > 0.5", "set": {"count": "count + 1"}}]}},
    "outputs": {"x": "x", "drive": "u"}, "simulation": {"stop": 4, "interval": 1, "rtol": 1e-10, "atol": 1e-12}});

static const char hybrid[] = JSON({
    "parameters": {"k": 1},
    "blocks": {"w": {"type": "noise", "period": 0.1},
               "late": {"type": "delay", "delay": 0.37, "in": "x + w"},
               "heat": {"type": "relay", "lower": -0.2, "upper": 0.2, "below": 1, "above": -1, "in": "x"},
               "x": {"type": "integrator", "in": "heat - k * x + 0.3 * late"}},
    "outputs": {"x": "x"}, "simulation": {"stop": 5}});
// clang-format on

static void inputs_change_between_steps_as_events(void **state) {
    rig r;
    rig_open(&r, lag, NULL);
    bs_error *error = &r.out.error;
    assert_ok(&r, bs_run_start(r.run, error));
    assert_int_equal(bs_result_rows(r.out.result), 1);
    assert_ok(&r, bs_run_advance(r.run, 1, error));
    assert_ok(&r, bs_run_set_input(r.run, "u", 7, error));
    assert_ok(&r, bs_run_set_input(r.run, "u", 2, error));
    assert_near(rig_read(&r, "edge.count"), 1, 0);
    assert_ok(&r, bs_run_advance(r.run, 2.5, error));
    assert_near(bs_run_time(r.run), 2.5, 0);
    assert_near(rig_read(&r, "x"), 2 * (1 - exp(-1.5)), 1e-8);
    assert_near(rig_read(&r, "n"), 5, 0);
    assert_false(bs_run_is_done(r.run));
    assert_ok(&r, bs_run_advance(r.run, 99, error));
    assert_true(bs_run_is_done(r.run));
    assert_ok(&r, bs_run_finish(r.run, error));

    double times[] = {0, 1, 1, 2, 3, 4}, drive[] = {0, 0, 2, 2, 2, 2};
    assert_int_equal(bs_result_rows(r.out.result), 6);
    assert_memory_equal(column(&r.out, "time"), times, sizeof times);
    assert_memory_equal(column(&r.out, "drive"), drive, sizeof drive);
    assert_near(rig_read(&r, "x"), 2 * (1 - exp(-3)), 1e-8);
    rig_close(&r);
}

static void parameters_change_between_steps_and_persist(void **state) {
    rig r;
    rig_open(&r, lag, NULL);
    bs_error *error = &r.out.error;
    assert_ok(&r, bs_run_set_input(r.run, "u", 1, error));
    assert_ok(&r, bs_run_start(r.run, error));
    assert_ok(&r, bs_run_advance(r.run, 1, error));
    assert_ok(&r, bs_run_set_parameter(r.run, "tau", 3, error));
    assert_ok(&r, bs_run_set_parameter(r.run, "period", 1, error));
    assert_ok(&r, bs_run_advance(r.run, 4, error));
    assert_near(rig_read(&r, "x"), 1 - exp(-2), 1e-8);
    assert_near(rig_read(&r, "n"), 2 + 3, 0);
    assert_ok(&r, bs_run_simulate(r.run, error));
    assert_near(final_value(&r.out, "x"), 1 - exp(-4.0 / 3), 1e-8);
    rig_close(&r);
}

static void a_bad_parameter_is_refused_and_can_be_mended(void **state) {
    rig r;
    rig_open(&r, lag, NULL);
    bs_error *error = &r.out.error;
    assert_invalid(&r, bs_run_set_parameter(r.run, "tua", 1, error), "tua", "tau");
    assert_invalid(&r, bs_run_set_parameter(r.run, "tau", NAN, error), "tau", "NaN");
    assert_ok(&r, bs_run_set_parameter(r.run, "top", -1, error));
    assert_invalid(&r, bs_run_start(r.run, error), "lid", "upper");
    assert_ok(&r, bs_run_set_parameter(r.run, "top", 1, error));
    assert_ok(&r, bs_run_start(r.run, error));
    assert_ok(&r, bs_run_set_parameter(r.run, "period", 0, error));
    assert_invalid(&r, bs_run_advance(r.run, 1, error), "n", "period");
    assert_ok(&r, bs_run_set_parameter(r.run, "period", 0.25, error));
    assert_ok(&r, bs_run_advance(r.run, 1, error));
    assert_near(rig_read(&r, "n"), 4, 0);
    rig_close(&r);
}

static void calls_out_of_order_say_so(void **state) {
    rig r;
    rig_open(&r, lag, NULL);
    bs_error *error = &r.out.error;
    double value = 0;
    assert_invalid(&r, bs_run_advance(r.run, 1, error), "bs_run_start");
    assert_invalid(&r, bs_run_read(r.run, "x", &value, error), "bs_run_start");
    assert_ok(&r, bs_run_finish(r.run, error));
    assert_ok(&r, bs_run_start(r.run, NULL));
    assert_ok(&r, bs_run_advance(r.run, 2, NULL));
    assert_invalid(&r, bs_run_advance(r.run, 1, error), "cannot go");
    assert_invalid(&r, bs_run_advance(r.run, NAN, error), "cannot go");
    assert_invalid(&r, bs_run_read(r.run, "nothing", &value, error), "nothing");
    assert_int_equal(bs_run_read(r.run, "nothing", &value, NULL), BS_INVALID);
    assert_ok(&r, bs_run_advance(r.run, 2, error));
    rig_close(&r);
}

static void settings_apply_from_the_next_start(void **state) {
    rig r;
    rig_open(&r, lag, NULL);
    bs_error *error = &r.out.error;
    assert_ok(&r, bs_run_start(r.run, error));
    assert_invalid(&r, bs_run_configure(r.run, "solver", "none", error), "none");
    assert_ok(&r, bs_run_configure(r.run, "start", "20", error));
    assert_ok(&r, bs_run_advance(r.run, INFINITY, error));
    assert_near(bs_run_time(r.run), 4, 0);
    assert_invalid(&r, bs_run_start(r.run, error), "'stop'");
    assert_ok(&r, bs_run_configure(r.run, "stop", "3 * 7", error));
    assert_ok(&r, bs_run_configure(r.run, "times", "[20.25]", error));
    assert_ok(&r, bs_run_configure(r.run, "solver", "cvode", error));
    assert_ok(&r, bs_run_simulate(r.run, error));
    assert_int_equal(bs_result_rows(r.out.result), 3);
    assert_near(column(&r.out, "time")[1], 20.25, 0);
    assert_string_equal(bs_run_statistics(r.run)->solver, "cvode");
    rig_close(&r);
}

typedef struct tally {
    bs_run *run;
    int begins, rows, ends, failures, releases;
    int interrupt_at, fail_at;
} tally;

static bs_status count_begin(void *data, const bs_run *run, bs_error *error) {
    ((tally *)data)->begins++;
    return BS_OK;
}

static bs_status count_row(void *data, double time, const double *values, bs_error *error) {
    tally *counts = data;
    if (++counts->rows == counts->interrupt_at) bs_run_interrupt(counts->run);
    return counts->rows == counts->fail_at ? BS_RETRY : BS_OK;
}

static bs_status count_end(void *data, const bs_run *run, const bs_error *failure,
                           bs_error *error) {
    ((tally *)data)->ends++;
    ((tally *)data)->failures += failure != NULL;
    return BS_OK;
}

static void count_release(void *data) { ((tally *)data)->releases++; }

static void every_sink_that_begins_also_ends(void **state) {
    rig r;
    rig_open(&r, hybrid, NULL);
    bs_error *error = &r.out.error;
    tally counts = {r.run, .interrupt_at = 3, .fail_at = 10};
    bs_sink sink = {&counts, count_begin, count_row, NULL, count_end, count_release};
    assert_ok(&r, bs_run_add_sink(r.run, &sink, error));
    r.out.status = bs_run_simulate(r.run, error);
    assert_failed(&r.out, "interrupted");
    assert_int_equal(bs_result_rows(r.out.result), 3);
    r.out.status = bs_run_simulate(r.run, error);
    assert_failed(&r.out, "could not be written");
    assert_ok(&r, bs_run_start(r.run, error));
    assert_ok(&r, bs_run_start(r.run, error));
    rig_close(&r);
    assert_int_equal(counts.begins, 4);
    assert_int_equal(counts.ends, 4);
    assert_int_equal(counts.failures, 2);
    assert_int_equal(counts.releases, 1);
}

typedef struct job {
    const bs_model *model;
    const char *solver;
    double finals[3];
} job;

static void *run_job(void *data) {
    job *work = data;
    bs_run *run = bs_run_new(work->model, NULL);
    if (!run || bs_run_configure(run, "solver", work->solver, NULL) != BS_OK) abort();
    for (size_t k = 0; k < 3; k++) {
        bs_run_set_parameter(run, "k", k == 1 ? 5 : 1, NULL);
        if (bs_run_simulate(run, NULL) == BS_OK) bs_run_read(run, "x", &work->finals[k], NULL);
    }
    bs_run_free(run);
    return NULL;
}

static void threads_share_a_model_and_every_run_gives_the_same_bits(void **state) {
    enum { JOBS = 6 };
    const char *solvers[] = {"auto", "cvode", "dopri5"};
    rig r;
    rig_open(&r, hybrid, NULL);
    pthread_t threads[JOBS];
    job jobs[JOBS];
    for (size_t k = 0; k < JOBS; k++) {
        jobs[k] = (job){r.model, solvers[k % 3], {NAN, NAN, NAN}};
        assert_int_equal(pthread_create(&threads[k], NULL, run_job, &jobs[k]), 0);
    }
    for (size_t k = 0; k < JOBS; k++) pthread_join(threads[k], NULL);
    for (size_t k = 0; k < JOBS; k++) {
        double alone = final_value(simulate(hybrid, WITH("solver", jobs[k].solver)), "x");
        assert_near(jobs[k].finals[0], alone, 0);
        assert_near(jobs[k].finals[2], alone, 0);
        assert_true(fabs(jobs[k].finals[1] - alone) > 1e-6);
    }
    rig_close(&r);
}

static void a_quiet_trial_can_be_rolled_back(void **state) {
    rig r;
    rig_open(&r, hybrid, NULL);
    bs_error *error = &r.out.error;
    bs_archive snapshot = {0};
    assert_ok(&r, bs_run_configure(r.run, "rtol", "1e-10", error));
    assert_ok(&r, bs_run_start(r.run, error));
    assert_ok(&r, bs_run_advance(r.run, 2, error));
    assert_ok(&r, bs_run_snapshot(r.run, &snapshot, error));
    bs_run_set_trial(r.run, true);
    assert_ok(&r, bs_run_reach(r.run, 5, error));
    assert_ok(&r, bs_run_settle(r.run, error));
    assert_ok(&r, bs_run_roll_back(r.run, &snapshot, error));
    bs_run_set_trial(r.run, false);
    assert_near(bs_run_time(r.run), 2, 0);
    assert_ok(&r, bs_run_advance(r.run, 5, error));
    const outcome *straight = simulate(hybrid, WITH("rtol", "1e-10"));
    assert_int_equal(bs_result_rows(r.out.result), bs_result_rows(straight->result));
    assert_int_equal(bs_result_events(r.out.result), bs_result_events(straight->result));
    assert_near(final_value(&r.out, "x"), final_value(straight, "x"), 1e-5);
    free(snapshot.bytes.items);
    rig_close(&r);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(inputs_change_between_steps_as_events),
        cmocka_unit_test(parameters_change_between_steps_and_persist),
        cmocka_unit_test(a_bad_parameter_is_refused_and_can_be_mended),
        cmocka_unit_test(calls_out_of_order_say_so),
        cmocka_unit_test(settings_apply_from_the_next_start),
        cmocka_unit_test(every_sink_that_begins_also_ends),
        cmocka_unit_test(threads_share_a_model_and_every_run_gives_the_same_bits),
        cmocka_unit_test(a_quiet_trial_can_be_rolled_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
