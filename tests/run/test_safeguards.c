/* The safeguards of the step loop that no sound model needs, each against a part that misbehaves.
 */
#include "engine/run/driver.h"
#include "tests/blocks/exact.h"
#include "tests/run/rig.h"

/* ---- A solver whose steps get nowhere ---- */

enum { PATIENCE = 1000000 }; /* of the tests, in calls */
static size_t calls;

static bs_status idle_create(const bs_solver_type *type, bs_problem *problem, void **self,
                             bs_error *error) {
    *self = problem;
    return BS_OK;
}

static void idle_destroy(void *self) {}
static bs_status idle_start(void *self, double time, const double *states, bs_error *error) {
    return BS_OK;
}

static bs_status idle_step(void *self, double limit, double *reached, bs_error *error) {
    assert_true(++calls < PATIENCE);
    *reached = (double)calls * DBL_EPSILON;
    return BS_OK;
}

static const double *idle_states(void *self) {
    static const double state = 1;
    return &state;
}

TEST(steps_that_time_cannot_show_end_the_run) {
    static const bs_solver_type idle = {.name = "idle",
                                        .create = idle_create,
                                        .destroy = idle_destroy,
                                        .start = idle_start,
                                        .step = idle_step,
                                        .states = idle_states};
    rig r;
    rig_open(&r,
             "{\"blocks\": {\"x\": {\"type\": \"integrator\", \"in\": 1}}, \"simulation\": "
             "{\"start\": 1}}",
             NULL);
    calls = 0;
    assert_ok(&r, bs_run_start_under(r.run, &idle, &r.out.error));
    r.out.status = bs_run_advance(r.run, 2, &r.out.error);
    assert_failed(&r.out, "gave up", "too short for time to show");
    rig_close(&r);
}

/* ---- A function that gives the search another value than it gives settling ---- */

#define ROUGHNESS 1e-7

static const bs_run *watched;

/* Like an iteration that is exact only where the run stands, and rough where it looks ahead. */
static bs_status refine(const bs_call *call, double *output) {
    assert_true(++calls < PATIENCE);
    *output = call->inputs[0] + (call->time == bs_run_time(watched) ? 0 : ROUGHNESS);
    return BS_OK;
}

TEST(a_crossing_that_settling_denies_does_not_hold_time_up) {
    const bs_block_type rough = {.name = "rough",
                                 .inputs = (const bs_port_info[]){{.name = "u"}, {0}},
                                 .outputs =
                                     (const bs_port_info[]){{.name = "y", .feedthrough = "u"}, {0}},
                                 .callbacks = &(const bs_callbacks){.output = refine}};
    rig r = {0};
    bs_error *error = &r.out.error;
    bs_block *diagram = bs_composite_new(), *source = bs_block_of_type(&rough),
             *counter = bs_block_new("counter");
    assert_ok(&r, bs_block_set(source, "in", "t", error));
    assert_ok(&r, bs_block_set(counter, "in", "source > 1.005", error));
    assert_ok(&r, bs_composite_add(diagram, "source", source, error));
    assert_ok(&r, bs_composite_add(diagram, "n", counter, error));
    assert_ok(&r, bs_composite_add_output(diagram, "n", "n", error));
    assert_non_null(r.model = bs_compile(diagram, NULL, error));
    assert_non_null(r.run = bs_run_new(r.model, error));
    assert_non_null(r.out.result = bs_result_attach(r.run, error));
    calls = 0;
    watched = r.run;
    assert_ok(&r, bs_run_simulate(r.run, error));
    size_t row = 0;
    while (column(&r.out, "n")[row] == 0 && row + 1 < bs_result_rows(r.out.result)) row++;
    assert_near(column(&r.out, "time")[row], 1.005, 2 * ROUGHNESS);
    assert_near(final_value(&r.out, "n"), 1, 0);
    rig_close(&r);
    bs_block_free(source);
    bs_block_free(counter);
    bs_block_free(diagram);
}

/* ---- A state far below the absolute tolerance ---- */

// clang-format off
TEST(a_nominal_value_scales_the_absolute_tolerance) {
    FOR_EACH_SOLVER(solver) {
        const outcome *run = simulate(JSON({"blocks": {"p": {"type": "equations",
            "states": {"x": 1e-12, "v": 0}, "nominal": {"x": 1e-12, "v": 1e-12},
            "der": {"x": "v", "v": "-x"}}}, "outputs": {"x": "p.x"}}),
            WITH("solver", solver, "atol", "1e-8"));
        assert_exact(run, "x", 1e-12 * cos(t), 1e-16);
    }
}
// clang-format on

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(steps_that_time_cannot_show_end_the_run),
        cmocka_unit_test(a_crossing_that_settling_denies_does_not_hold_time_up),
        cmocka_unit_test(a_nominal_value_scales_the_absolute_tolerance),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
