/* What a solver's type tells those who choose among solvers, and the rule for a step's size. */
#include "solvers/automatic/candidates.h"
#include "solvers/stepping/control.h"
#include "tests/support/simulate.h"

/* Two decays, whose eigenvalues are these. */
static const double eigenvalues[2] = {-1, -1000};

static bs_status derivative(bs_problem *problem, double time, const double *states, double *rates) {
    problem->statistics->rhs_evaluations++;
    for (size_t i = 0; i < 2; i++) rates[i] = eigenvalues[i] * states[i];
    return BS_OK;
}

static const bs_pattern *pattern(bs_problem *problem) {
    static uint32_t starts[] = {0, 1, 2}, indices[] = {0, 1};
    static const bs_pattern diagonal = {2, 2, starts, indices};
    return &diagonal;
}

static bs_status jacobian(bs_problem *problem, double time, const double *states, double *values) {
    for (size_t i = 0; i < 2; i++) values[i] = eigenvalues[i];
    return BS_OK;
}

/* Returns the slow state at t = 1. `stiffness`, if given, is estimated after each step. */
static double decay(const bs_solver_type *type, double *stiffness) {
    static const double initial[2] = {1, 1}, atol[2] = {1e-6, 1e-6};
    bs_settings settings = {.stop = 1, .rtol = 1e-6, .atol = 1e-6};
    bs_statistics statistics = {0};
    bs_problem problem = {.size = 2,
                          .atol = atol,
                          .settings = &settings,
                          .statistics = &statistics,
                          .derivative = derivative,
                          .pattern = pattern,
                          .jacobian = jacobian};
    void *solver = NULL;
    assert_int_equal(type->create(type, &problem, &solver, NULL), BS_OK);
    assert_int_equal(type->start(solver, 0, initial, NULL), BS_OK);
    for (double time = 0; time < 1;) {
        assert_int_equal(type->step(solver, 1, &time, NULL), BS_OK);
        uint64_t evaluations = statistics.rhs_evaluations;
        if (stiffness) *stiffness = type->stiffness(solver);
        assert_int_equal(statistics.rhs_evaluations, evaluations);
    }
    double slow = type->states(solver)[0];
    type->destroy(solver);
    return slow;
}

static void stiffness_is_the_largest_eigenvalue_and_disturbs_no_step(void **state) {
    size_t tested = 0;
    for (size_t k = 0; bs_solver_at(k); k++) {
        const bs_solver_type *type = bs_solver_at(k);
        if (!type->stiffness) continue;
        double stiffness = 0, slow = decay(type, &stiffness);
        assert_near(stiffness, 1000, 50);
        assert_near(slow, exp(-1), 1e-4);
        assert_true(slow == decay(type, NULL));
        tested++;
    }
    assert_true(tested >= 3);
}

static void each_candidate_has_what_its_role_needs(void **state) {
    const bs_candidate *last[BS_ROLE_VISIT + 1] = {0};
    for (const bs_candidate *row = bs_candidates; row < bs_candidates + bs_candidate_count; row++) {
        last[row->role] = row;
        if (row->role != BS_ROLE_WHOLE_RUN) assert_non_null(row->type->costs);
        if (row->role == BS_ROLE_EXPLICIT || row->role == BS_ROLE_STIFF)
            assert_non_null(row->type->stiffness);
        if (row->role == BS_ROLE_STIFF) assert_true(row->type->handles_stiffness);
    }
    assert_true(last[BS_ROLE_EXPLICIT] && !last[BS_ROLE_EXPLICIT]->suits);
    assert_true(last[BS_ROLE_STIFF] && !last[BS_ROLE_STIFF]->suits);
}

/* An error of 32 that goes as the fifth power of the step needs half the step. */
static void the_step_rule_aims_just_short_of_the_tolerance(void **state) {
    bs_controller controller = bs_controller_make(BS_CONTROL_I, 4);
    assert_near(bs_step_factor(32, 4), 0.9 / 2, 1e-15);
    assert_near(bs_controller_accept(&controller, 1. / 32), 0.9 * 2, 1e-14);
    assert_near(bs_controller_reject(&controller, 32), 0.9 / 2, 1e-15);
    assert_near(bs_controller_accept(&controller, 1. / 32), 1, 0); /* no growth after a rejection */
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(stiffness_is_the_largest_eigenvalue_and_disturbs_no_step),
        cmocka_unit_test(each_candidate_has_what_its_role_needs),
        cmocka_unit_test(the_step_rule_aims_just_short_of_the_tolerance),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
