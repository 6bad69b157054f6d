/* The search alone, on systems built by hand, with states that are given polynomials. */
#include "engine/crossing/crossing.h"
#include "engine/crossing/polynomial.h"
#include "engine/evaluate/program.h"
#include "engine/graph/interval.h"
#include "tests/crossing/random.h"
#include "tests/support/simulate.h"

#include <stdlib.h>

enum { MOST = 64, MOST_CHANGES = 30000 };

typedef struct bench {
    bs_system system;
    double terms[MOST][BS_POLYNOMIAL_TERMS], states[MOST], discretes[2 * MOST];
    unsigned state_count;
    bs_fault fault;
    bs_frame frame;
    bs_crossing_plan *plan;
    bs_crossings *search;
    double times[MOST_CHANGES];
    uint32_t relations[MOST_CHANGES];
    size_t count;
} bench;

static void reset(bench *b) {
    bs_crossings_free(b->search);
    bs_crossing_plan_free(b->plan);
    bs_system_free(&b->system);
    memset(b, 0, sizeof *b);
}

static int set_up(void **state) {
    *state = calloc(1, sizeof(bench));
    return !*state || !bs_system_init(*state);
}

static int tear_down(void **state) {
    reset(*state);
    free(*state);
    return 0;
}

static bs_id number(bench *b, double value) { return bs_graph_constant(&b->system.graph, value); }

static bs_id apply(bench *b, unsigned op, bs_id left, bs_id right) {
    return bs_graph_apply(&b->system.graph, op, left, right, 0);
}

static bs_id with(bench *b, unsigned op, bs_id left, double right) {
    return apply(b, op, left, number(b, right));
}

static bs_id now(bench *b) {
    return bs_graph_append(&b->system.graph, (bs_node){.op = BS_OP_TIME});
}

static bs_id state_of(bench *b, const double *terms, size_t count) {
    memcpy(b->terms[b->state_count], terms, count * sizeof *terms);
    return bs_graph_append(&b->system.graph, (bs_node){.op = BS_OP_STATE, .a = b->state_count++});
}

#define STATE(b, ...) state_of(b, (double[]){__VA_ARGS__}, BS_COUNT(((double[]){__VA_ARGS__})))

static void watch(bench *b, unsigned op, bs_id argument) {
    bs_relation relation = {
        .argument = argument, .op = (uint8_t)op, .slot = (uint32_t)b->system.relations.count};
    assert_true(BS_PUSH(b->system.relations, relation));
}

static bs_status polynomial(void *self, const uint32_t *indices, size_t count, double *coefficients,
                            unsigned *degree) {
    const bench *b = self;
    *degree = 9;
    for (size_t k = 0; k <= *degree; k++)
        for (size_t j = 0; j < count; j++) coefficients[k * count + j] = b->terms[indices[j]][k];
    return BS_OK;
}

/* Returns whether the held value is new. */
static bool settle(bench *b, uint32_t index) {
    const bs_relation *relation = &b->system.relations.items[index];
    bs_program program;
    double values[256];
    assert_true(
        bs_program_init(&program, &b->system.graph, &relation->argument, 1, BS_VIEW_CONTINUOUS));
    bs_program_evaluate(&program, &b->frame, values);
    double before = b->discretes[index];
    b->discretes[index] = bs_step_value(relation->op, NULL, values[program.roots[0]]);
    b->frame.discrete_epoch++;
    bs_program_free(&program);
    return before != b->discretes[index] && !(isnan(before) && isnan(b->discretes[index]));
}

static void begin(bench *b, double start, double end) {
    for (unsigned k = 0; k < b->state_count; k++) b->states[k] = b->terms[k][0];
    b->frame = (bs_frame){.time = start,
                          .states = b->states,
                          .discretes = b->discretes,
                          .parameter_epoch = 1,
                          .discrete_epoch = 1,
                          .fault = &b->fault};
    b->plan = bs_crossing_plan_new(&b->system);
    b->search = bs_crossings_new(b->plan, &b->frame);
    bs_crossings_start(b->search, 1e-6, 1e-8);
    for (uint32_t k = 0; k < b->system.relations.count; k++) settle(b, k);
    assert_int_equal(bs_crossings_load(b->search, &(bs_span){start, end, 0, NULL, b, polynomial}),
                     BS_OK);
}

/* Goes through one span. Each crossing must be a change by the plain evaluation too. */
static size_t scan(bench *b, double start, double end) {
    begin(b, start, end);
    while (b->frame.time < end) {
        bs_crossing found;
        assert_int_equal(bs_crossings_find(b->search, b->frame.time, end, &found), BS_OK);
        assert_true(found.time > b->frame.time);
        b->frame.time = found.time;
        bs_crossings_align(b->search, found.time, b->states);
        for (size_t k = 0; k < found.count; k++) {
            assert_true(settle(b, found.relations[k]));
            assert_true(b->count < MOST_CHANGES);
            b->relations[b->count] = found.relations[k];
            b->times[b->count++] = found.time;
        }
    }
    return b->count;
}

static void random_polynomials_cross_at_their_roots(void **state) {
    bench *b = *state;
    uint64_t seed = 3;
    for (unsigned trial = 0; trial < 150; trial++) {
        double roots[MOST][9], length = pow(10, uniform(&seed, -9, 9));
        unsigned watches = 1 + trial % 23, seen[MOST] = {0}, expected = 0;
        for (unsigned j = 0; j < watches; j++) {
            double terms[BS_POLYNOMIAL_TERMS] = {pow(10, uniform(&seed, -6, 6))};
            unsigned degree = 0, count = 1 + (unsigned)uniform(&seed, 0, 9);
            for (unsigned k = 0; k < count; k++) {
                roots[j][k] = (k + uniform(&seed, 0.05, 0.95)) / count;
                add_root(terms, &degree, roots[j][k]);
            }
            bs_id x = state_of(b, terms, degree + 1);
            watch(b, j % 2 ? BS_LESS : BS_LESS_EQUAL, j % 3 ? x : apply(b, BS_ATAN, x, 0));
            expected += count;
        }
        assert_int_equal(scan(b, -length, length), expected);
        for (size_t k = 0; k < b->count; k++) {
            uint32_t j = b->relations[k];
            assert_near((b->times[k] / length + 1) / 2, roots[j][seen[j]++], 1e-8);
        }
        reset(b);
        assert_true(bs_system_init(&b->system));
    }
}

static void crossings_a_hair_apart(void **state) {
    bench *b = *state;
    bs_id offset = with(b, BS_SUBTRACT, STATE(b, 0, 100), 61.3);
    watch(b, BS_LESS, with(b, BS_SUBTRACT, with(b, BS_POWER, offset, 2), 1e-22));
    assert_int_equal(scan(b, 0, 100), 2);
    assert_near(b->times[0], 61.3 - 1e-11, 3e-14);
    assert_near(b->times[1], 61.3 + 1e-11, 3e-14);
}

static void ten_thousand_periods_with_no_state(void **state) {
    bench *b = *state;
    watch(b, BS_LESS,
          with(b, BS_SUBTRACT, apply(b, BS_SIN, with(b, BS_MULTIPLY, now(b), 2e4 * M_PI), 0), 0.5));
    assert_int_equal(scan(b, 0, 1), 20000);
    assert_near(b->times[19998], (9999 + 1.0 / 12) / 1e4, 1e-15);
}

static void a_narrow_bump_is_found(void **state) {
    bench *b = *state;
    bs_id scaled = with(b, BS_DIVIDE, with(b, BS_SUBTRACT, now(b), 61), 1e-7);
    bs_id bump = apply(b, BS_EXP, apply(b, BS_NEGATE, with(b, BS_POWER, scaled, 2), 0), 0);
    watch(b, BS_LESS, with(b, BS_SUBTRACT, bump, 0.5));
    assert_int_equal(scan(b, 0, 100), 2);
    assert_near(b->times[0], 61 - 1e-7 * sqrt(M_LN2), 2e-14);
}

static void conditions_that_stay_at_zero(void **state) {
    bench *b = *state;
    bs_id x = STATE(b, 0, 3, -1, 0.5, 1, 0, 0, 0, 1, 1),
          y = STATE(b, 0, 3, -1, 0.5, 1, 0, 0, 0, 1, 1);
    bs_id waves = apply(b, BS_SUBTRACT, apply(b, BS_SIN, x, 0), apply(b, BS_SIN, y, 0));
    watch(b, BS_SIGN, STATE(b, 0));
    watch(b, BS_SIGN, apply(b, BS_SUBTRACT, x, y));
    watch(b, BS_SIGN, waves);
    watch(b, BS_SIGN, apply(b, BS_ABS, waves, 0));
    watch(b, BS_SIGN, apply(b, BS_SQRT, waves, 0));
    assert_int_equal(scan(b, 0, 1), 0);
}

static void rounding_alone_changes_nothing(void **state) {
    bench *b = *state;
    bs_id x = STATE(b, 0, 20);
    bs_id one = apply(b, BS_ADD, with(b, BS_POWER, apply(b, BS_SIN, x, 0), 2),
                      with(b, BS_POWER, apply(b, BS_COS, x, 0), 2));
    watch(b, BS_LESS, with(b, BS_SUBTRACT, one, 1));
    assert_int_equal(scan(b, 0, 1), 0);
}

static void conditions_that_start_at_zero(void **state) {
    bench *b = *state;
    watch(b, BS_LESS, STATE(b, 0, 0, 0, 1, -2));
    watch(b, BS_LESS_EQUAL, STATE(b, 0, 0, 1));
    assert_int_equal(scan(b, 0, 1), 2);
    assert_int_equal(b->relations[0], 1);
    assert_near(b->times[0], 0, 1e-18);
    assert_near(b->times[1], 0.5, 2e-16);
}

static void turning_undefined_is_a_change(void **state) {
    bench *b = *state;
    bs_id x = STATE(b, 0.1875, -1, 1); /* negative from 1/4 to 3/4 */
    watch(b, BS_LESS, with(b, BS_SUBTRACT, apply(b, BS_SQRT, x, 0), sqrt(0.0975)));
    const double expected[] = {0.1, 0.25, 0.75, 0.9};
    assert_int_equal(scan(b, 0, 1), 4);
    for (size_t k = 0; k < 4; k++) assert_near(b->times[k], expected[k], 1e-15);
}

static void a_pole_is_a_change(void **state) {
    bench *b = *state;
    watch(b, BS_LESS, with(b, BS_SUBTRACT, apply(b, BS_TAN, STATE(b, 0, 3), 0), 1));
    assert_int_equal(scan(b, 0, 3), 2);
    assert_near(b->times[0], M_PI_4, 1e-15);
    assert_near(b->times[1], M_PI_2, 1e-15);
}

static void located_to_the_rounding_of_a_large_time(void **state) {
    bench *b = *state;
    watch(b, BS_FLOOR, STATE(b, 0.5, 3));
    assert_int_equal(scan(b, 1e9, 1e9 + 3), 3);
    for (size_t k = 0; k < 3; k++) assert_near(b->times[k], 1e9 + 0.5 + (double)k, 0);
}

static void twins_cross_together(void **state) {
    bench *b = *state;
    for (int k = 0; k < 3; k++)
        watch(b, BS_LESS, with(b, BS_SUBTRACT, STATE(b, 0, 1, 0.3, 0.2), 0.7));
    assert_int_equal(scan(b, 0, 1), 3);
    assert_near(b->times[0], b->times[2], 0);
}

static void thresholds_follow_the_discretes(void **state) {
    bench *b = *state;
    bs_id x = STATE(b, 0, 4, -4);
    bs_id passed = bs_graph_append(&b->system.graph, (bs_node){.op = BS_OP_DISCRETE, .a = 0});
    bs_id falling = with(b, BS_ADD, apply(b, BS_SUBTRACT, x, passed), 0.25);
    watch(b, BS_LESS, apply(b, BS_SUBTRACT, number(b, 0.5), now(b)));
    watch(b, BS_LESS,
          bs_graph_apply(&b->system.graph, BS_OP_SELECT, passed, falling, number(b, 1)));
    assert_int_equal(scan(b, 0, 1), 2);
    assert_near(b->times[1], 0.75, 2e-16);
}

static bs_status fast_wave(const bs_function *function, void *object, const double *arguments,
                           double *results, bs_error *error) {
    results[0] = sin(200 * M_PI * arguments[0]);
    results[1] = arguments[0] > 0.3 ? 1 : -1;
    return arguments[0] > 1 ? BS_FAILED : BS_OK;
}

static void opaque_conditions_are_sampled(void **state) {
    static const bs_function_type type = {.evaluate = fast_wave};
    bench *b = *state;
    bs_id time = now(b);
    bs_function function = {
        .type = &type, .object = BS_NONE, .argument_count = 1, .result_count = 2};
    bs_id results = bs_graph_call(&b->system.graph, function, &time);
    watch(b, BS_LESS, with(b, BS_SUBTRACT, results, 0.999));
    watch(b, BS_LESS, results + 1);
    assert_int_equal(scan(b, 0, 1), 201);
    assert_near(b->times[0], asin(0.999) / (200 * M_PI), 1e-15);
    assert_near(b->times[60], 0.3, 1e-16);
}

static void narrowing_and_probing(void **state) {
    bench *b = *state;
    watch(b, BS_LESS, with(b, BS_SUBTRACT, STATE(b, 0, 0, -4), 1));
    begin(b, 0, 2);
    bs_crossing found;
    double argument = 0, slope = 0;
    bs_crossings_narrow(b->search, 0, -2, INFINITY);
    bs_crossings_find(b->search, 0, 2, &found);
    assert_int_equal(found.count, 1);
    assert_near(found.time, 1, 1e-15);
    bs_crossings_probe(b->search, 0, 2, &argument, &slope);
    assert_near(argument, -5, 0);
    assert_near(slope, -4, 1e-14);
    bs_crossings_probe_frame(b->search, 0, (double[]){7}, &argument, &slope);
    assert_near(argument, -1, 0);
    assert_near(slope, 7, 1e-14);
    bs_crossings_narrow(b->search, 0, -INFINITY, INFINITY);
    bs_crossings_find(b->search, 0, 2, &found);
    assert_int_equal(found.count, 0);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(random_polynomials_cross_at_their_roots),
        TEST(crossings_a_hair_apart),
        TEST(ten_thousand_periods_with_no_state),
        TEST(a_narrow_bump_is_found),
        TEST(conditions_that_stay_at_zero),
        TEST(rounding_alone_changes_nothing),
        TEST(conditions_that_start_at_zero),
        TEST(turning_undefined_is_a_change),
        TEST(a_pole_is_a_change),
        TEST(located_to_the_rounding_of_a_large_time),
        TEST(thresholds_follow_the_discretes),
        TEST(twins_cross_together),
        TEST(opaque_conditions_are_sampled),
        TEST(narrowing_and_probing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
