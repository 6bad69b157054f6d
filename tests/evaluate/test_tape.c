#include "engine/tape/code.h"
#include "tests/evaluate/graphs.h"

#include <sys/prctl.h>

static const double table_values[] = {-1, 0, 0, 0.5, 2};

static void assert_same(const double *got, const double *want, size_t count, bs_backend backend) {
    for (size_t k = 0; k < count; k++)
        if (isnan(want[k]) ? !isnan(got[k])
                           : got[k] != want[k] || signbit(got[k]) != signbit(want[k]))
            fail_msg("backend %d, root %zu: %a, not %a", backend, k, got[k], want[k]);
}

static void stir(fixture *f, unsigned op) {
    for (size_t k = 0; k < f->size; k++) f->leaves[op][k] = f->leaves[op][(k + 1) % f->size];
    f->frame.parameter_epoch += op == BS_OP_PARAMETER;
    f->frame.discrete_epoch += op == BS_OP_DISCRETE;
}

typedef struct summary {
    size_t loops, scalars, listed_streams, batches;
    bool is_translated;
} summary;

/* Compares each backend with the plain evaluation as each kind of leaf changes. Frees `f`. */
static summary check(fixture *f) {
    bs_program program = extract(f, BS_VIEW_CONTINUOUS);
    summary found = {0};
    bs_partner *partner = program.node_count > 10000 ? bs_partner_new() : NULL;
    for (bs_backend backend = 0; backend <= BS_BACKEND_MACHINE; backend++) {
        bs_tape *tape = bs_tape_compile_for(&program, backend);
        bs_workspace *workspace = bs_workspace_new(tape);
        for (unsigned op = BS_OP_TIME; op <= BS_OP_STATE; op++) {
            if (op != BS_OP_TIME) stir(f, op);
            double *want = plain_results(&program, &f->frame);
            double *got = calloc(program.root_count + 1, sizeof *got);
            got[program.root_count] = 42;
            f->fault.status = BS_OK;
            f->frame.partner = op % 2 ? partner : NULL;
            bs_tape_run(workspace, &f->frame, got);
            assert_same(got, want, program.root_count, backend);
            assert_true(got[program.root_count] == 42);
            free(want);
            free(got);
        }
        found =
            (summary){tape->loops.count, tape->scalars.count, .is_translated = tape->machine_code};
        for (size_t k = 0; k < tape->streams.count; k++)
            found.listed_streams += tape->streams.items[k].list != BS_NONE;
        for (size_t k = 0; k < tape->steps.count; k++)
            found.batches += tape->steps.items[k].kind == BS_STEP_BATCH;
        bs_workspace_free(workspace);
        bs_tape_free(tape);
    }
    bs_partner_free(partner);
    bs_program_free(&program);
    fixture_free(f);
    return found;
}

static bool is_operation(unsigned op) { return bs_has_trait(op, BS_IS_FORMULA | BS_READS_TABLE); }

static bs_id operation(fixture *f, unsigned op, bs_id a, bs_id b, bs_id c) {
    if (!f->graph.tables.count) assert_true(BS_PUSH(f->graph.tables, (bs_table){table_values, 5}));
    return node(f, op, a, bs_operand_count(op) > 1 ? b : 0, op == BS_OP_SELECT ? c : 0);
}

static void no_roots_and_roots_that_repeat_or_are_leaves(void **unused) {
    fixture f;
    fixture_init(&f, 3, 1);
    assert_int_equal(check(&f).scalars, 0);
    fixture_init(&f, 3, 1);
    bs_id sum = binary(&f, BS_ADD, state(&f, 0), leaf(&f, BS_OP_TIME, 0));
    bs_id roots[] = {sum, state(&f, 1), sum, number(&f, 2), unary(&f, BS_NEGATE, sum), 0};
    for (size_t k = 0; k < BS_COUNT(roots); k++) add_root(&f, roots[k]);
    check(&f);
}

static bs_id spring(fixture *f, bs_id left, bs_id right) {
    bs_id d = binary(f, BS_SUBTRACT, right, left);
    bs_id cube = binary(f, BS_MULTIPLY, binary(f, BS_MULTIPLY, d, d), d);
    return binary(f, BS_ADD, d, binary(f, BS_MULTIPLY, number(f, 0.25), cube));
}

static void interleaved_copies_share_one_loop(void **unused) {
    const size_t masses = 5003;
    fixture f;
    fixture_init(&f, 2 * masses, 2);
    bs_id left = spring(&f, number(&f, 0), state(&f, 1));
    for (size_t k = 0; k < masses; k++) {
        bs_id next = k + 1 < masses ? state(&f, 2 * k + 3) : number(&f, 0);
        bs_id right = spring(&f, state(&f, 2 * k + 1), next);
        bs_id drag = binary(&f, BS_MULTIPLY, number(&f, 1 + (double)k), state(&f, 2 * k));
        add_root(&f, binary(&f, BS_SUBTRACT, binary(&f, BS_SUBTRACT, right, left), drag));
        add_root(&f, state(&f, 2 * k));
        left = right;
    }
    summary found = check(&f);
    assert_int_equal(found.loops, 1);
    assert_int_equal(found.listed_streams, 0);
    assert_in_range(found.scalars, 1, 60);
}

static void a_grid_needs_no_lists(void **unused) {
    const size_t side = 70;
    fixture f;
    fixture_init(&f, side * side, 3);
    for (size_t row = 0; row < side; row++)
        for (size_t k = 0; k < side; k++) {
            bs_id along = binary(&f, BS_ADD, state(&f, row * side + (k + 1) % side),
                                 state(&f, row * side + (k + side - 1) % side));
            bs_id across = binary(&f, BS_ADD, state(&f, (row + 1) * side + k),
                                  state(&f, (row + side - 1) * side + k));
            add_root(&f, binary(&f, BS_ADD, along, across));
        }
    summary found = check(&f);
    assert_int_equal(found.loops, 1);
    assert_int_equal(found.listed_streams + found.scalars, 0);
}

static void the_terms_of_a_long_sum_share_a_loop(void **unused) {
    const size_t terms = 2000;
    fixture f;
    fixture_init(&f, terms + 1, 4);
    bs_id sum = number(&f, 0);
    for (size_t k = 0; k < terms; k++)
        sum = binary(&f, BS_ADD, sum, spring(&f, state(&f, k), state(&f, k + 1)));
    add_root(&f, sum);
    assert_in_range(check(&f).scalars, terms, terms + 150);
}

static void a_deep_chain_needs_no_recursion(void **unused) {
    fixture f;
    fixture_init(&f, 2, 5);
    bs_id value = state(&f, 0);
    for (size_t k = 0; k < 200000; k++)
        value = k % 1000 ? binary(&f, BS_SUBTRACT, state(&f, 1), value) : unary(&f, BS_SIN, value);
    add_root(&f, value);
    assert_int_equal(check(&f).loops, 0);
}

/* Each term is computed before the rest of the sum, so all are held at once. */
static void formulas_may_need_more_registers_than_exist(void **unused) {
    for (size_t copies = 1; copies < 40; copies += 22) {
        fixture f;
        fixture_init(&f, 1000, 6);
        for (size_t copy = 0; copy < copies; copy++) {
            bs_id value = state(&f, copy);
            for (size_t k = 0; k < 40; k++) {
                bs_id term = binary(&f, BS_MAX, state(&f, copy * (k + 1) + k + 1),
                                    number(&f, (double)k / 40));
                value = binary(&f, k % 2 ? BS_SUBTRACT : BS_ADD, term, value);
            }
            add_root(&f, value);
        }
        check(&f);
    }
}

enum { MOST_PARTS = 60 };

/* One part of a block that is copied: an operation on earlier parts, or a leaf. */
typedef struct part {
    unsigned op, operands[3];
    size_t stride, shift;
    bool irregular, from_previous, is_root;
} part;

static part random_part(fixture *f, size_t index) {
    part made = {.stride = random_below(f, 4),
                 .shift = random_below(f, 5),
                 .irregular = !random_below(f, 6),
                 .from_previous = !random_below(f, 25),
                 .is_root = !random_below(f, 6)};
    if (index < 2 || !random_below(f, 3))
        made.op = random_below(f, 2) ? BS_OP_STATE : random_below(f, LEAF_KINDS);
    else if (random_below(f, 4))
        made.op = (unsigned[]){BS_ADD, BS_SUBTRACT, BS_MULTIPLY}[random_below(f, 3)];
    else do
            made.op = bs_operators[random_below(f, bs_operator_count)].op;
        while (!is_operation(made.op) && made.op != BS_OP_CALL);
    for (size_t k = 0; index && k < 3; k++)
        made.operands[k] = index - 1 - random_below(f, k || index < 3 ? index : 2);
    return made;
}

static bs_id build_part(fixture *f, const part *own, size_t copy, const bs_id *nodes,
                        const bs_id *previous) {
    size_t index = own->irregular ? random_below(f, f->size) : own->stride * copy + own->shift;
    if (own->op == BS_OP_CONSTANT || !random_below(f, 400)) return number(f, (double)index / 8);
    if (own->op < LEAF_KINDS) return leaf(f, own->op, index);
    bs_id a = nodes[own->operands[0]];
    bs_id b = (own->from_previous && copy ? previous : nodes)[own->operands[1]];
    if (own->op == BS_OP_CALL) return call_pair(f, a, b, NULL, false) + own->shift % 2;
    return operation(f, own->op, a, b, nodes[own->operands[2]]);
}

static void add_random_copies(fixture *f) {
    part parts[MOST_PARTS];
    bs_id nodes[2][MOST_PARTS] = {0};
    size_t count = 1 + random_below(f, MOST_PARTS);
    size_t copies = 1 + random_below(f, random_below(f, 12) ? 70 : 2600);
    for (size_t k = 0; k < count; k++) parts[k] = random_part(f, k);
    for (size_t copy = 0; copy < copies; copy++)
        for (size_t k = 0; k < count; k++) {
            nodes[copy % 2][k] =
                build_part(f, &parts[k], copy, nodes[copy % 2], nodes[!(copy % 2)]);
            if (parts[k].is_root || k + 1 == count) add_root(f, nodes[copy % 2][k]);
        }
}

static void random_graphs_match_the_plain_evaluation(void **unused) {
    summary total = {0};
    for (uint64_t seed = 0; seed < 300; seed++) {
        fixture f;
        fixture_init(&f, seed % 2 ? 97 : 3000, seed);
        for (size_t k = 0; k <= seed % 3; k++) add_random_copies(&f);
        summary found = check(&f);
        total.loops += found.loops;
        total.listed_streams += found.listed_streams;
    }
    assert_true(total.loops > 1000 && total.listed_streams > 100);
}

static void slow_work_is_redone_only_when_its_epoch_moves(void **unused) {
    fixture f;
    fixture_init(&f, 2, 7);
    int calls = 0, triggered_calls = 0;
    add_root(&f, call_pair(&f, leaf(&f, BS_OP_DISCRETE, 0), leaf(&f, BS_OP_PARAMETER, 0), &calls,
                           false));
    add_root(&f, call_pair(&f, number(&f, 1), number(&f, 2), &triggered_calls, true));
    bs_tape *tape = bs_tape_new(&f.graph, f.roots.items, 2, BS_VIEW_CONTINUOUS);
    bs_workspace *workspace = bs_workspace_new(tape);
    double results[2];
    for (int k = 0; k < 9; k++) {
        f.frame.discrete_epoch += k == 3;
        f.frame.parameter_epoch += k == 6;
        bs_tape_run(workspace, &f.frame, results);
        assert_int_equal(calls, 1 + k / 3);
        assert_int_equal(triggered_calls, 1 + k);
    }
    f.leaves[BS_OP_DISCRETE][0] = 101;
    f.frame.discrete_epoch++;
    for (int k = 0; k < 2; k++) {
        f.fault.status = BS_OK;
        bs_tape_run(workspace, &f.frame, results);
        assert_true(isnan(results[0]));
        assert_int_equal(f.fault.status, BS_RETRY);
    }
    bs_workspace_free(workspace);
    bs_tape_free(tape);
    fixture_free(&f);
}

static void a_call_that_fails_in_a_batch_spoils_only_its_own_results(void **unused) {
    fixture f;
    fixture_init(&f, 50, 8);
    f.leaves[BS_OP_UNKNOWN][20] = 101;
    for (size_t k = 0; k < f.size; k++)
        add_root(&f, call_pair(&f, leaf(&f, BS_OP_UNKNOWN, k), state(&f, k), NULL, false));
    assert_int_equal(check(&f).batches, 1);
    assert_int_equal(f.fault.status, BS_RETRY);
}

static void copies_that_differ_at_random_share_a_loop_for_each_kind(void **unused) {
    const size_t masses = 3000;
    fixture f;
    fixture_init(&f, masses + 2, 9);
    for (bs_id k = 0, left = 0; k <= masses; k++) {
        static const unsigned kinds[] = {BS_ADD, BS_MULTIPLY, BS_MAX};
        bs_id right = binary(&f, kinds[random_below(&f, 3)], state(&f, k), state(&f, k + 1));
        if (k) add_root(&f, binary(&f, BS_SUBTRACT, right, left));
        left = right;
    }
    assert_int_equal(check(&f).loops, 3 + 1);
}

static bool runs_as_machine_code(void) {
    fixture f;
    fixture_init(&f, 100, 10);
    for (size_t k = 0; k < f.size; k++) add_root(&f, spring(&f, state(&f, k), state(&f, k + 1)));
    return check(&f).is_translated;
}

/* The refusal lasts for the rest of the process, so this test comes last. */
static void without_executable_memory_a_tape_is_interpreted(void **unused) {
    enum { SET_MDWE = 65, REFUSE_EXEC_GAIN = 1 };
#ifdef __x86_64__
    assert_int_equal(runs_as_machine_code(), __builtin_cpu_supports("avx2") != 0);
#endif
    if (prctl(SET_MDWE, REFUSE_EXEC_GAIN, 0L, 0L, 0L)) skip();
    assert_false(runs_as_machine_code());
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_roots_and_roots_that_repeat_or_are_leaves),
        cmocka_unit_test(interleaved_copies_share_one_loop),
        cmocka_unit_test(a_grid_needs_no_lists),
        cmocka_unit_test(the_terms_of_a_long_sum_share_a_loop),
        cmocka_unit_test(a_deep_chain_needs_no_recursion),
        cmocka_unit_test(formulas_may_need_more_registers_than_exist),
        cmocka_unit_test(random_graphs_match_the_plain_evaluation),
        cmocka_unit_test(a_call_that_fails_in_a_batch_spoils_only_its_own_results),
        cmocka_unit_test(slow_work_is_redone_only_when_its_epoch_moves),
        cmocka_unit_test(copies_that_differ_at_random_share_a_loop_for_each_kind),
        cmocka_unit_test(without_executable_memory_a_tape_is_interpreted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
