/* Walks every row of the operator table, and checks each of its columns and kernels against the
 * plain value. A new operator is covered as soon as it has a row. */
#include "engine/crossing/polynomial.h"
#include "engine/crossing/series.h"
#include "engine/graph/degree.h"
#include "engine/graph/tangent.h"
#include "engine/tape/code.h"
#include "tests/evaluate/graphs.h"
#include "tests/support/simulate.h"

#include <stdio.h>

enum { OPERANDS = 3, DEGREE = 3, TRIALS = 1000, POINTS = 24 };

static const double knots[] = {-1, -0.25, 0.5, 2};
static const bs_table table = {knots, BS_COUNT(knots)};
static uint64_t seed;

/* No program holds a trim, so there is no backend or series to check it against. */
#define EACH_ROW(row)                                                                              \
    for (const bs_operator_info *row = bs_operators; row < bs_operators + bs_operator_count;       \
         row++)                                                                                    \
        if (seed = row->op,                                                                        \
            bs_has_trait(row->op, BS_IS_FORMULA | BS_READS_TABLE) && !bs_is_trim(row->op))

#define expect(row, condition)                                                                     \
    do {                                                                                           \
        if (!(condition))                                                                          \
            fail_msg("operator %u (%s): %s", (row)->op, (row)->name ? (row)->name : "table",       \
                     #condition);                                                                  \
    } while (0)

static double uniform(double low, double high) {
    seed = seed * 6364136223846793005U + 1442695040888963407U;
    return low + (high - low) * (double)(seed >> 11) * 0x1p-53;
}

typedef struct point {
    double x[OPERANDS];
} point;

static point random_point(void) {
    return (point){{uniform(-3, 3), uniform(-3, 3), uniform(-3, 3)}};
}

static point moved(point at, unsigned operand, double step) {
    at.x[operand] += step;
    return at;
}

/* Its operands are 0, 1 and 2, and its table is 0. */
static bs_node node_of(unsigned op) {
    return (bs_node){.op = (uint8_t)op, .b = bs_operand_count(op) > 1, .c = 2};
}

static double value(unsigned op, point at) {
    bs_node node = node_of(op);
    return bs_operation_value(&node, at.x, &table);
}

static double slope(unsigned op, point at, unsigned operand) {
    return bs_operator_slopes(op, at.x[0], at.x[1], value(op, at)).by[operand];
}

static double distance(unsigned op, point at) {
    return bs_break_distance(op, &table, at.x[0], at.x[1]);
}

static bool is_regular(unsigned op, point at) {
    return distance(op, at) > 0.05 && isfinite(value(op, at));
}

static bool is_near(double got, double want, double tolerance) {
    return fabs(got - want) <= tolerance * (1 + fabs(want));
}

static bool has_bits(double got, double want) {
    return isnan(want) ? isnan(got) : got == want && signbit(got) == signbit(want);
}

/* ---- Values ---- */

static const double special[] = {0,      -0.0,  1,        -1,        0.5, -2.5,
                                 1e-310, 1e308, INFINITY, -INFINITY, NAN};
enum { SPECIALS = BS_COUNT(special), PAIRS = SPECIALS * SPECIALS, TOO_FEW_FOR_A_LOOP = 6 };

static point special_point(size_t k) {
    return (point){{special[k / SPECIALS % SPECIALS], special[k % SPECIALS], special[k % 7]}};
}

static void check_backends(const bs_operator_info *row, size_t first, size_t count) {
    fixture f;
    fixture_init(&f, OPERANDS * count, 1);
    assert_true(BS_PUSH(f.graph.tables, table));
    for (size_t k = 0; k < count; k++) {
        bs_id operands[OPERANDS] = {0};
        for (unsigned j = 0; j < bs_operand_count(row->op); j++) {
            f.leaves[BS_OP_STATE][OPERANDS * k + j] = special_point(first + k).x[j];
            operands[j] = state(&f, OPERANDS * k + j);
        }
        add_root(&f, node(&f, row->op, operands[0], operands[1], operands[2]));
    }
    bs_program program = extract(&f, BS_VIEW_CONTINUOUS);
    double *want = plain_results(&program, &f.frame), got[PAIRS];
    for (size_t k = 0; k < count; k++)
        expect(row, has_bits(want[k], value(row->op, special_point(first + k))));
    for (bs_backend backend = 0; backend <= BS_BACKEND_MACHINE; backend++) {
        bs_tape *tape = bs_tape_compile_for(&program, backend);
        bs_workspace *workspace = bs_workspace_new(tape);
        bs_tape_run(workspace, &f.frame, got);
        expect(row, (tape->loops.count > 0) == (count == PAIRS));
        for (size_t k = 0; k < count; k++) expect(row, has_bits(got[k], want[k]));
        bs_workspace_free(workspace);
        bs_tape_free(tape);
    }
    free(want);
    bs_program_free(&program);
    fixture_free(&f);
}

static void every_backend_gives_the_plain_value(void **unused) {
    EACH_ROW(row) {
        /* Machine code passes two operands to a function. */
        expect(row, bs_operand_count(row->op) <= 2 || bs_has_trait(row->op, BS_IS_INLINE));
        check_backends(row, 0, PAIRS);
        for (size_t first = 0; first < PAIRS; first += TOO_FEW_FOR_A_LOOP)
            check_backends(row, first, TOO_FEW_FOR_A_LOOP);
    }
}

static void a_diagram_reaches_each_by_its_name(void **unused) {
    EACH_ROW(row) {
        unsigned count = bs_operand_count(row->op);
        if (!row->name || count > 2) continue;
        char formula[64], diagram[256];
        if (count == 1) snprintf(formula, sizeof formula, "%s(a)", row->name);
        else if (bs_is_function(row)) snprintf(formula, sizeof formula, "%s(a, b)", row->name);
        else snprintf(formula, sizeof formula, "a %s b", row->name);
        snprintf(diagram, sizeof diagram,
                 "{\"parameters\": {\"a\": 0.625, \"b\": 1.5}, \"outputs\": {\"y\": \"%s\"},"
                 " \"simulation\": {\"stop\": 1}}",
                 formula);
        expect(row,
               final_value(simulate(diagram, NULL), "y") == value(row->op, (point){{0.625, 1.5}}));
    }
}

/* ---- Derivatives ---- */

static double difference(unsigned op, point at, unsigned operand) {
    const double step = 1e-6;
    return (value(op, moved(at, operand, step)) - value(op, moved(at, operand, -step))) /
           (2 * step);
}

static void slopes_agree_with_differences(void **unused) {
    EACH_ROW(row) {
        bool moves = false;
        for (int trial = 0; trial < TRIALS; trial++) {
            point at = random_point();
            for (unsigned k = 0; k < bs_operand_count(row->op) && is_regular(row->op, at); k++) {
                expect(row, is_near(slope(row->op, at, k), difference(row->op, at, k), 1e-6));
                moves |= slope(row->op, at, k) != 0;
            }
        }
        expect(row, moves == bs_has_partials(row->op));
    }
}

/* Each state moves at the rate of the input with its index, if its bit of `moving` is set. */
typedef struct motion {
    bs_graph *graph;
    unsigned moving;
} motion;

static bs_id seed_by_input(void *data, bs_id leaf) {
    const motion *self = data;
    uint32_t index = self->graph->nodes.items[leaf].a;
    if (!(self->moving >> index & 1)) return 0;
    return bs_graph_append(self->graph, (bs_node){.op = BS_OP_INPUT, .a = index});
}

static void check_tangent(const bs_operator_info *row, unsigned moving) {
    bs_system system;
    assert_true(bs_system_init(&system) && BS_PUSH(system.graph.tables, table));
    bs_graph *graph = &system.graph;
    bs_node operation = {.op = row->op};
    for (unsigned k = 0; k < bs_operand_count(row->op); k++)
        operation.operands[k] = bs_graph_append(graph, (bs_node){.op = BS_OP_STATE, .a = k});
    bs_tangent tangent = {
        .system = &system, .seed = seed_by_input, .data = &(motion){graph, moving}};
    bs_id root = bs_tangent_of(&tangent, bs_graph_append(graph, operation));
    if (!root) root = bs_graph_constant(graph, 0);
    bs_program program;
    assert_true(bs_program_init(&program, graph, &root, 1, BS_VIEW_CONTINUOUS));
    for (int trial = 0; trial < TRIALS; trial++) {
        point at = random_point(), rates = random_point();
        if (!is_regular(row->op, at)) continue;
        double want = 0,
               *got = plain_results(&program, &(bs_frame){.states = at.x, .inputs = rates.x});
        for (unsigned k = 0; k < OPERANDS; k++)
            if (moving >> k & 1) want += difference(row->op, at, k) * rates.x[k];
        expect(row, is_near(*got, want, 1e-5));
        free(got);
    }
    bs_program_free(&program);
    bs_tangent_free(&tangent);
    bs_system_free(&system);
}

static void tangents_agree_with_differences(void **unused) {
    EACH_ROW(row) {
        for (unsigned moving = 1; moving < 1U << bs_operand_count(row->op); moving++)
            check_tangent(row, moving);
    }
}

/* ---- Intervals and series ---- */

/* Each operand as a polynomial on [0, 1]. Some stand still, and some start on a whole number. */
typedef struct path {
    double terms[OPERANDS][DEGREE + 1];
} path;

static path random_path(void) {
    path drawn = {0};
    double size = pow(10, uniform(-2, 0.5));
    for (int j = 0; j < OPERANDS; j++) {
        double kind = uniform(0, 1), start = uniform(-2, 2);
        drawn.terms[j][0] = kind < 0.1 || kind > 0.9 ? round(2 * start) + 0.0 : start;
        for (int k = 1; k <= DEGREE && kind > 0.25; k++)
            drawn.terms[j][k] = uniform(-1, 1) * pow(size, k);
    }
    return drawn;
}

static point along(const path *drawn, double share) {
    point at;
    for (int j = 0; j < OPERANDS; j++)
        at.x[j] = bs_polynomial_value(drawn->terms[j], DEGREE, share);
    return at;
}

static void intervals_enclose_the_value(void **unused) {
    EACH_ROW(row) {
        bs_node node = node_of(row->op);
        int known = 0;
        for (int trial = 0; trial < TRIALS; trial++) {
            path drawn = random_path();
            bs_interval operands[OPERANDS];
            for (int j = 0; j < OPERANDS; j++)
                operands[j] =
                    (bs_interval){drawn.terms[j][0], drawn.terms[j][0] + fabs(drawn.terms[j][1])};
            bs_interval bound = bs_interval_apply(&node, operands, &table);
            known += !isnan(bound.low);
            for (int k = 0; k < POINTS && !isnan(bound.low); k++) {
                point at;
                for (int j = 0; j < OPERANDS; j++)
                    at.x[j] = k ? uniform(operands[j].low, operands[j].high) : operands[j].low;
                expect(row, bs_interval_holds(bound, value(row->op, at)));
            }
        }
        expect(row, known > TRIALS / 4);
    }
}

static bs_series expand(unsigned op, const path *drawn, unsigned order) {
    bs_node node = node_of(op);
    bs_series operands[OPERANDS], result;
    for (int j = 0; j < OPERANDS; j++)
        bs_series_set(&operands[j], order, drawn->terms[j], DEGREE, 1, 0);
    bs_series_apply(&node, operands, &table, order, &result);
    return result;
}

static void series_enclose_the_value_and_start_with_its_slope(void **unused) {
    EACH_ROW(row) {
        int useful_series = 0;
        for (unsigned trial = 0; trial < TRIALS; trial++) {
            path drawn = random_path();
            unsigned order = 1 + trial % (BS_SERIES_TERMS - 1);
            bs_series series = expand(row->op, &drawn, order);
            useful_series += series.valid == 1 && series.remainder < 1e-2;
            for (int k = 0; k < POINTS && series.valid > 0; k++) {
                double share = series.valid * k / POINTS,
                       want = value(row->op, along(&drawn, share));
                double got = bs_polynomial_value(series.terms, series.degree, share);
                double allowed =
                    series.remainder * pow(share, order + 1) + 1e-12 * (1 + fabs(want));
                expect(row, bs_same_value(got, want) || fabs(got - want) <= allowed);
            }
            point start = along(&drawn, 0);
            if (!is_regular(row->op, start) || series.valid == 0) continue;
            double rate = 0;
            for (unsigned k = 0; k < bs_operand_count(row->op); k++)
                rate += bs_chain(slope(row->op, start, k), drawn.terms[k][1]);
            expect(row, is_near(series.terms[1], rate, 1e-10));
        }
        /* An operator with no kernel gives none but those of constants, a quarter of the trials. */
        expect(row, useful_series > TRIALS / 3);
    }
}

/* ---- Domains and breaks ---- */

static bool is_in_domain(const bs_operator_info *row, point at) {
    return !bs_has_trait(row->op, BS_HAS_EDGE) || bs_interval_holds(row->domain, at.x[0]);
}

/* Goes in short steps along a line through `at`, and looks for a change in the value or slope. */
static void check_line(const bs_operator_info *row, point at, unsigned operand) {
    const double step = 1.0 / 1024;
    for (at.x[operand] = -4; at.x[operand] < 4; at.x[operand] += step) {
        point next = moved(at, operand, step);
        if (!(distance(row->op, at) > 0.05) || !is_in_domain(row, at)) continue;
        double first = slope(row->op, at, operand), last = slope(row->op, next, operand);
        double secant = (value(row->op, next) - value(row->op, at)) / step;
        expect(row, is_near(secant, (first + last) / 2, 0.01) && is_near(last, first, 0.2));
    }
}

static void each_is_smooth_away_from_its_breaks(void **unused) {
    EACH_ROW(row) {
        for (unsigned k = 0; k < bs_operand_count(row->op); k++) {
            check_line(row, (point){{0, 0, 1}}, k);
            for (int line = 0; line < 8; line++) check_line(row, random_point(), k);
        }
    }
}

static void each_is_defined_just_on_its_domain(void **unused) {
    EACH_ROW(row) {
        for (int trial = 0; trial < TRIALS; trial++) {
            point at = random_point();
            expect(row, is_in_domain(row, at) == !isnan(value(row->op, at)));
        }
    }
}

/* What can be seen on passing through a point. */
static unsigned breaks_seen(unsigned op, point at, unsigned operand) {
    const double near = 1e-12, far = 1e-6;
    double centre = value(op, at), sides[2], secants[2];
    unsigned seen = 0;
    for (int side = 0; side < 2; side++) {
        double sign = side ? 1 : -1, outer = value(op, moved(at, operand, sign * far));
        sides[side] = value(op, moved(at, operand, sign * near));
        secants[side] = sign * (outer - centre) / far;
        if (isinf(outer) || fabs(sides[side]) > 1.5 * fabs(outer) + 1) seen |= BS_HAS_POLE;
    }
    if (isnan(sides[0]) != isnan(sides[1])) seen |= BS_HAS_EDGE;
    if (seen) return seen;
    if (fabs(sides[0] - centre) > 0.01 || fabs(sides[1] - centre) > 0.01) return BS_HAS_JUMP;
    return fabs(secants[0] - secants[1]) > 0.01 || fabs(secants[0]) > 1000 ? BS_HAS_CORNER : 0;
}

static void each_has_the_breaks_that_it_claims(void **unused) {
    static const double places[] = {-2, -1, -0.5, 0, 0.5, 1, M_PI_2, 2, M_PI};
    EACH_ROW(row) {
        unsigned seen = 0;
        for (size_t k = 0; k < BS_COUNT(places) * BS_COUNT(places); k++) {
            point at = {{places[k / BS_COUNT(places)], places[k % BS_COUNT(places)], 7}};
            for (unsigned j = 0; j < bs_operand_count(row->op) && distance(row->op, at) == 0; j++)
                seen |= breaks_seen(row->op, at, j);
        }
        expect(row, seen == (bs_operator_traits[row->op] & BS_BREAKS));
        expect(row, !seen == (row->where == BS_AT_NO_POINT));
    }
}

static void a_node_has_only_the_breaks_that_it_can_meet(void **unused) {
    fixture f;
    fixture_init(&f, 2, 1);
    bs_id x = state(&f, 0), y = state(&f, 1), fixed = leaf(&f, BS_OP_PARAMETER, 0);
    const struct {
        bs_id node;
        unsigned breaks;
    } cases[] = {{binary(&f, BS_DIVIDE, x, y), BS_HAS_POLE},
                 {binary(&f, BS_DIVIDE, x, fixed), 0},
                 {binary(&f, BS_POWER, x, number(&f, 5)), 0},
                 {binary(&f, BS_POWER, x, number(&f, -2)), BS_HAS_POLE},
                 {binary(&f, BS_POWER, x, number(&f, 1.5)), BS_HAS_EDGE},
                 {binary(&f, BS_POWER, x, fixed), BS_HAS_EDGE | BS_HAS_POLE},
                 {unary(&f, BS_ABS, x), BS_HAS_CORNER}};
    const bs_node *nodes = f.graph.nodes.items;
    for (size_t k = 0; k < BS_COUNT(cases); k++)
        assert_int_equal(bs_node_breaks(nodes, &nodes[cases[k].node]), cases[k].breaks);
    fixture_free(&f);
}

/* ---- Traits ---- */

static void steps_change_at_their_boundaries(void **unused) {
    EACH_ROW(row) {
        for (int quarter = -10; quarter <= 10 && bs_has_trait(row->op, BS_IS_STEP); quarter++) {
            double held = bs_step_value(row->op, &table, quarter / 4.0);
            bs_interval range = bs_step_range(row->op, &table, held);
            for (int rising = 0; rising < 2; rising++) {
                double end = rising ? range.high : range.low;
                double beyond = nextafter(end, rising ? INFINITY : -INFINITY);
                double boundary = bs_step_boundary(row->op, &table, held, rising);
                expect(row, bs_step_value(row->op, &table, end) == held);
                expect(row, !isinf(end) == !isnan(boundary));
                if (isinf(end)) continue;
                double change = bs_step_value(row->op, &table, beyond) - held;
                expect(row, (rising != bs_has_trait(row->op, BS_COMPARES) ? change : -change) > 0);
                expect(row, boundary == end || boundary == beyond);
                expect(row, bs_break_distance(row->op, &table, boundary, 0) == 0);
                expect(row, boundary == 0 || !bs_has_trait(row->op, BS_IS_SWITCH));
            }
        }
    }
}

static bool overflows(unsigned op) {
    return isinf(value(op, (point){{1000, 1, 1}})) || isinf(value(op, (point){{-1000, 1, 1}}));
}

/* The traits that hold at one point. */
static unsigned traits_at(unsigned op, point at) {
    double a = at.x[0], b = at.x[1], y = value(op, at), quarter = round(a) * M_PI_2;
    bool is_binary = bs_operand_count(op) == 2;
    point landmark = {{quarter}};
    unsigned found = 0;
    if (is_binary && bs_same_value(y, value(op, (point){{b, a}}))) found |= BS_COMMUTES;
    if (is_binary && (y == a || y == b)) found |= BS_IS_EXTREME;
    if (is_binary && y == (a < b)) found |= BS_COMPARES;
    if (bs_has_trait(op, BS_IS_FLAT) && value(op, moved(at, 0, 1)) == y + 1) found |= BS_REPEATS;
    if (bs_operand_count(op) == 1 && bs_has_partials(op) &&
        is_near(value(op, moved(at, 0, 2 * M_PI)), y, 1e-9))
        found |= BS_IS_PERIODIC;
    if ((found & BS_IS_PERIODIC) && fabs(value(op, landmark) * slope(op, landmark, 0)) < 1e-9)
        found |= BS_IS_WAVE;
    return found | (overflows(op) ? BS_IS_EXPONENTIAL : 0);
}

static void each_has_just_the_traits_that_hold_everywhere(void **unused) {
    const unsigned checked = BS_COMMUTES | BS_IS_EXTREME | BS_COMPARES | BS_REPEATS |
                             BS_IS_PERIODIC | BS_IS_WAVE | BS_IS_EXPONENTIAL;
    EACH_ROW(row) {
        unsigned found = checked;
        for (int trial = 0; trial < TRIALS; trial++) found &= traits_at(row->op, random_point());
        /* Of 0 and -0, these pass on the second. */
        if (found & BS_IS_EXTREME) found &= ~BS_COMMUTES;
        expect(row, found == (bs_operator_traits[row->op] & checked));
    }
}

/* Whether the value lies on a line while the operands whose bits are set move. */
static bool stays_on_a_line(unsigned op, unsigned moving) {
    for (int trial = 0; trial < TRIALS; trial++) {
        point from = random_point(), to = from, middle = from;
        for (unsigned k = 0; k < OPERANDS; k++) {
            if (moving >> k & 1) to.x[k] = uniform(-3, 3);
            middle.x[k] = (from.x[k] + to.x[k]) / 2;
        }
        if (!is_near(value(op, middle), (value(op, from) + value(op, to)) / 2, 1e-9)) return false;
    }
    return true;
}

static void degrees_say_which_operands_enter_linearly(void **unused) {
    EACH_ROW(row) {
        for (unsigned moving = 1; moving < 1U << bs_operand_count(row->op); moving++) {
            bs_degree degrees[OPERANDS];
            for (unsigned k = 0; k < OPERANDS; k++)
                degrees[k] = moving >> k & 1 ? BS_DEGREE_SCALED : BS_DEGREE_STEADY;
            bs_degree degree = bs_degree_of(row->op, degrees[0], degrees[1], degrees[2]);
            /* Between points that are never 0 or equal, logic does not move at all. */
            if (bs_has_trait(row->op, BS_IS_FLAT) || (row->op == BS_OP_SELECT && moving & 1))
                expect(row, degree == BS_DEGREE_NONLINEAR);
            else expect(row, (degree == BS_DEGREE_SCALED) == stays_on_a_line(row->op, moving));
        }
    }
    assert_int_equal(bs_degree_of(BS_MULTIPLY, BS_DEGREE_VARYING, BS_DEGREE_SCALED, 0),
                     BS_DEGREE_LINEAR);
    assert_int_equal(bs_degree_of(BS_ADD, BS_DEGREE_VARYING, BS_DEGREE_SCALED, 0),
                     BS_DEGREE_SCALED);
    assert_int_equal(bs_degree_of(BS_SIN, BS_DEGREE_VARYING, 0, 0), BS_DEGREE_VARYING);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_backend_gives_the_plain_value),
        cmocka_unit_test(a_diagram_reaches_each_by_its_name),
        cmocka_unit_test(slopes_agree_with_differences),
        cmocka_unit_test(tangents_agree_with_differences),
        cmocka_unit_test(intervals_enclose_the_value),
        cmocka_unit_test(series_enclose_the_value_and_start_with_its_slope),
        cmocka_unit_test(each_is_smooth_away_from_its_breaks),
        cmocka_unit_test(each_is_defined_just_on_its_domain),
        cmocka_unit_test(each_has_the_breaks_that_it_claims),
        cmocka_unit_test(a_node_has_only_the_breaks_that_it_can_meet),
        cmocka_unit_test(steps_change_at_their_boundaries),
        cmocka_unit_test(each_has_just_the_traits_that_hold_everywhere),
        cmocka_unit_test(degrees_say_which_operands_enter_linearly),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
