#include "engine/evaluate/jacobian.h"
#include "engine/run/parts.h"
#include "tests/properties/random_diagram.h"
#include "tests/support/simulate.h"

#include <stdlib.h>

enum { SEEDS = 12 };

static void assert_agree(const outcome *a, const outcome *b, double tolerance, uint64_t seed,
                         const char *how) {
    assert_int_equal(bs_result_rows(a->result), bs_result_rows(b->result));
    assert_int_equal(bs_result_events(a->result), bs_result_events(b->result));
    for (size_t k = 1; k < bs_result_columns(a->result); k++) {
        const char *name = bs_result_name(a->result, k);
        for (size_t row = 0; row < bs_result_rows(a->result); row++) {
            double difference = fabs(column(a, name)[row] - column(b, name)[row]);
            if (!(difference <= tolerance))
                fail_msg("seed %d, %s: %s differs by %g in row %zu", (int)seed, how, name,
                         difference, row);
        }
    }
}

static void writing_a_diagram_another_way_changes_nothing(void **state) {
    const style styles[] = {
        {.reversed = true}, {.renamed = true}, {.nested = true}, {true, true, true}};
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        const outcome *plain = simulate(random_diagram(seed, (style){0}), WITH(TIGHT));
        for (size_t k = 0; k < BS_COUNT(styles); k++)
            assert_agree(plain, simulate(random_diagram(seed, styles[k]), WITH(TIGHT)), 1e-7, seed,
                         "restyled");
    }
}

static void the_solvers_agree(void **state) {
    static const char *const solvers[] = {"auto",   "cvode", "adams",     "ida",  "erk",
                                          "esdirk", "radau", "multirate", "qss3", "liqss3"};
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        const char *diagram = random_diagram(seed, (style){0});
        const outcome *reference = simulate(diagram, WITH("solver", "dopri5", TIGHT));
        for (size_t k = 0; k < BS_COUNT(solvers); k++)
            assert_agree(
                reference,
                simulate(diagram, WITH("solver", solvers[k], "rtol", "1e-8", "atol", "1e-8")), 2e-5,
                seed, solvers[k]);
    }
}

static void check_jacobian(const bs_program *program, bs_workspace *workspace, bs_run *run) {
    size_t size = run->system->states.count;
    bs_jacobian *jacobian =
        bs_jacobian_new(program, (bs_jacobian_columns){0, BS_NONE, BS_NONE, BS_NONE, size});
    const bs_pattern *pattern = bs_jacobian_pattern(jacobian);
    double values[2 * BLOCKS * BLOCKS], exact[2 * BLOCKS][BLOCKS] = {{0}}, ahead[2 * BLOCKS],
                                                  behind[2 * BLOCKS];
    bs_jacobian_evaluate(jacobian, &run->frame, values);
    for (size_t row = 0; row < pattern->rows; row++)
        for (size_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            exact[row][pattern->indices[k]] = values[k];
    for (size_t k = 0; k < size; k++) {
        double x = run->values.states[k];
        run->values.states[k] = x + 1e-5;
        bs_tape_run(workspace, &run->frame, ahead);
        run->values.states[k] = x - 1e-5;
        bs_tape_run(workspace, &run->frame, behind);
        run->values.states[k] = x;
        for (size_t row = 0; row < program->root_count; row++)
            assert_near(exact[row][k], (ahead[row] - behind[row]) / 2e-5, 1e-5);
    }
    bs_jacobian_free(jacobian);
}

static void check_evaluation(bs_run *run) {
    const bs_system *system = run->system;
    bs_id roots[2 * BLOCKS];
    size_t count = 0;
    for (size_t k = 0; k < system->states.count; k++)
        roots[count++] = system->states.items[k].derivative;
    for (size_t k = 0; k < system->columns.count; k++)
        roots[count++] = system->columns.items[k].node;
    bs_program program;
    assert_true(bs_program_init(&program, &system->graph, roots, count, BS_VIEW_CONTINUOUS));
    bs_tape *tape = bs_tape_compile(&program);
    bs_workspace *workspace = bs_workspace_new(tape);
    double taped[2 * BLOCKS], *plain = calloc(bs_program_value_count(&program), sizeof *plain);
    bs_tape_run(workspace, &run->frame, taped);
    bs_program_evaluate(&program, &run->frame, plain);
    /* A loop is solved twice here, from different guesses. */
    for (size_t k = 0; k < count; k++)
        assert_near(taped[k], plain[program.roots[k]], run->model->implicit ? 1e-11 : 0);
    check_jacobian(&program, workspace, run);
    free(plain);
    bs_workspace_free(workspace);
    bs_tape_free(tape);
    bs_program_free(&program);
}

static void tapes_and_jacobians_agree_with_plain_evaluation(void **state) {
    for (uint64_t seed = 1; seed <= 5 * SEEDS; seed++) {
        bs_block *diagram = bs_diagram_parse(random_diagram(seed, (style){0}), NULL, NULL, NULL);
        bs_model *model = bs_compile(diagram, NULL, NULL);
        bs_run *run = bs_run_new(model, NULL);
        assert_int_equal(bs_run_start(run, NULL), BS_OK);
        assert_int_equal(bs_run_advance(run, 1.234, NULL), BS_OK);
        check_evaluation(run);
        bs_run_free(run);
        bs_model_free(model);
        bs_block_free(diagram);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(writing_a_diagram_another_way_changes_nothing),
        cmocka_unit_test(the_solvers_agree),
        cmocka_unit_test(tapes_and_jacobians_agree_with_plain_evaluation)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
