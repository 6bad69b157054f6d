/* The operator table: one row for each thing that a node can be. Nothing else knows which
 * operators exist, and no code depends on the order of their numbers.
 *
 * A file that needs a column defines OPERATOR or NODE, and includes this one where the rows should
 * expand, usually as the cases of a switch. So the table costs nothing at run time.
 *
 * OPERATOR(number, name, operands, traits, value, slopes, tangent, bounds, facts...)
 *   name     as a diagram writes it; one that starts with a letter is a function there
 *   value    of the numbers a, b and c (operator.h). NaN stands for "not defined here" and is never
 *            swallowed, except by a branch not taken, `false && x` and `true || x`
 *   slopes   the partial derivatives, as numbers; y is the value (operator.c)
 *   tangent  the derivative as new nodes, from the nodes a, b and y and the operands' derivatives
 *            da, db and dc (tangent.c)
 *   bounds   the interval that holds the value, from the intervals a, b and c (interval.c)
 *   facts    further fields of bs_operator_info
 *
 * The slopes are written to stay finite at corners, and the tangent to reuse nodes that exist.
 *
 * NODE(number, operands, traits, facts...) is a node whose value is no formula of its operands.
 *
 * tests/graph/test_operators.c checks every column of every row against the value. */
#ifndef OPERATOR
#define OPERATOR(...)
#endif
#ifndef NODE
#define NODE(...)
#endif

// clang-format off
// NOLINTBEGIN(bugprone-branch-clone): rows may agree in a column
NODE(BS_OP_CONSTANT, 0, BS_IS_LEAF)
NODE(BS_OP_TIME, 0, BS_IS_LEAF)
NODE(BS_OP_PARAMETER, 0, BS_IS_LEAF)
NODE(BS_OP_DISCRETE, 0, BS_IS_LEAF)
NODE(BS_OP_INPUT, 0, BS_IS_LEAF)
NODE(BS_OP_STATE, 0, BS_IS_LEAF)
NODE(BS_OP_UNKNOWN, 0, BS_IS_LEAF)
NODE(BS_OP_DERIVATIVE, 0, BS_IS_LEAF | BS_IS_UNLINKED)
NODE(BS_OP_WIRE, 1, BS_IS_SUM | BS_IS_UNLINKED)
NODE(BS_OP_RATE, 1, BS_IS_UNLINKED)
NODE(BS_OP_CALL, 0, 0)
NODE(BS_OP_RESULT, 1, 0)
NODE(BS_OP_HOLD, 1, BS_IS_VIEWED)
NODE(BS_OP_SOLVED, 1, BS_IS_VIEWED)
NODE(BS_OP_SAMPLE, 3, BS_IS_VIEWED)
NODE(BS_OP_SEGMENT, 1, BS_READS_TABLE | BS_IS_FLAT | BS_IS_STEP | BS_HAS_JUMP,
     .where = BS_AT_ENTRIES, ROUTINE(bs_table_segment))
NODE(BS_OP_FETCH, 1, BS_READS_TABLE | BS_IS_FLAT | BS_HAS_JUMP,
     .where = BS_AT_GRID, .period = 1, ROUTINE(bs_table_fetch))

/* ---- Arithmetic ---- */

OPERATOR(BS_NEGATE, "-", 1, BS_IS_INLINE | BS_IS_SUM,
         -a, SLOPES(-1), MINUS(da), monotone(op, a))
OPERATOR(BS_ADD, "+", 2, BS_IS_INLINE | BS_IS_SUM | BS_COMMUTES,
         a + b, SLOPES(1, 1), PLUS(da, db), between(a.low + b.low, a.high + b.high))
OPERATOR(BS_SUBTRACT, "-", 2, BS_IS_INLINE | BS_IS_SUM,
         a - b, SLOPES(1, -1), PLUS(da, MINUS(db)), between(a.low - b.high, a.high - b.low))
OPERATOR(BS_MULTIPLY, "*", 2, BS_IS_INLINE | BS_IS_PRODUCT | BS_COMMUTES,
         a * b, SLOPES(b, a), PLUS(TIMES(da, b), TIMES(db, a)),
         node->a == node->b ? product(magnitude(a), magnitude(a)) : product(a, b))
OPERATOR(BS_DIVIDE, "/", 2, BS_IS_INLINE | BS_IS_QUOTIENT | BS_HAS_POLE,
         a / b, SLOPES(1 / b, -y / b), OVER(PLUS(da, MINUS(TIMES(db, y))), b),
         holds_zero(b) ? BS_UNBOUNDED : by_corners(op, a, b), .where = BS_AT_ZERO_SECOND)
OPERATOR(BS_POWER, "^", 2, BS_HAS_EDGE | BS_HAS_POLE,
         isunordered(a, b) ? NAN : pow(a, b),
         SLOPES(bs_chain(b, pow(a, b - 1)), bs_chain(y, log(a))),
         power_rule(graph, y, a, b, da, db), power(a, b),
         .where = BS_AT_ENDS, .domain = {0, INFINITY})

/* ---- Functions. Of two names that are equally like a misspelt one, the first is suggested. ---- */

OPERATOR(BS_SIN, "sin", 1, BS_IS_PERIODIC | BS_IS_WAVE,
         sin(a), SLOPES(cos(a)), TIMES(da, OF(BS_COS, a)), wave(op, a, M_PI_2), ROUTINE(sin))
OPERATOR(BS_COS, "cos", 1, BS_IS_PERIODIC | BS_IS_WAVE,
         cos(a), SLOPES(-sin(a)), MINUS(TIMES(da, OF(BS_SIN, a))), wave(op, a, 0), ROUTINE(cos))
OPERATOR(BS_TAN, "tan", 1, BS_IS_PERIODIC | BS_HAS_POLE,
         tan(a), SLOPES(1 + y * y), TIMES(da, one_and_square(graph, BS_ADD, y)),
         holds_phase(a, M_PI_2, M_PI) ? BS_UNBOUNDED : monotone(op, a),
         .where = BS_AT_GRID, .phase = M_PI_2, .period = M_PI, ROUTINE(tan))
OPERATOR(BS_ASIN, "asin", 1, BS_HAS_EDGE,
         asin(a), SLOPES(1 / sqrt((1 - a) * (1 + a))), OVER(da, OF(BS_COS, y)), monotone(op, a),
         .where = BS_AT_ENDS, .domain = {-1, 1}, ROUTINE(asin))
OPERATOR(BS_ACOS, "acos", 1, BS_HAS_EDGE,
         acos(a), SLOPES(-1 / sqrt((1 - a) * (1 + a))), MINUS(OVER(da, OF(BS_SIN, y))),
         monotone(op, a), .where = BS_AT_ENDS, .domain = {-1, 1}, ROUTINE(acos))
OPERATOR(BS_ATAN, "atan", 1, 0,
         atan(a), SLOPES(1 / (1 + a * a)), OVER(da, one_and_square(graph, BS_ADD, a)),
         monotone(op, a), ROUTINE(atan))
OPERATOR(BS_SINH, "sinh", 1, BS_IS_EXPONENTIAL,
         sinh(a), SLOPES(cosh(a)), TIMES(da, OF(BS_COSH, a)), monotone(op, a), ROUTINE(sinh))
OPERATOR(BS_COSH, "cosh", 1, BS_IS_EXPONENTIAL,
         cosh(a), SLOPES(sinh(a)), TIMES(da, OF(BS_SINH, a)), monotone(op, magnitude(a)),
         ROUTINE(cosh))
OPERATOR(BS_TANH, "tanh", 1, 0,
         tanh(a), SLOPES(1 / cosh(a) / cosh(a)), TIMES(da, one_and_square(graph, BS_SUBTRACT, y)),
         monotone(op, a), ROUTINE(tanh))
OPERATOR(BS_EXP, "exp", 1, BS_IS_EXPONENTIAL,
         exp(a), SLOPES(y), TIMES(da, y), monotone(op, a), ROUTINE(exp))
OPERATOR(BS_LOG, "log", 1, BS_HAS_EDGE | BS_HAS_POLE,
         log(a), SLOPES(1 / a), OVER(da, a), monotone(op, a),
         .where = BS_AT_ENDS, .domain = {0, INFINITY}, ROUTINE(log))
OPERATOR(BS_LOG10, "log10", 1, BS_HAS_EDGE | BS_HAS_POLE,
         log10(a), SLOPES(M_LOG10E / a), OVER(da, TIMES(a, bs_graph_constant(graph, M_LN10))),
         monotone(op, a), .where = BS_AT_ENDS, .domain = {0, INFINITY}, ROUTINE(log10))
OPERATOR(BS_SQRT, "sqrt", 1, BS_IS_INLINE | BS_HAS_EDGE,
         sqrt(a), SLOPES(0.5 / y), OVER(da, PLUS(y, y)), monotone(op, a),
         .where = BS_AT_ENDS, .domain = {0, INFINITY})
OPERATOR(BS_ABS, "abs", 1, BS_IS_INLINE | BS_HAS_CORNER,
         fabs(a), SLOPES(a < 0 ? -1 : 1), TIMES(da, OF(BS_SIGN, a)), magnitude(a),
         .where = BS_AT_ZERO)
OPERATOR(BS_SIGN, "sign", 1, BS_IS_INLINE | BS_IS_FLAT | BS_IS_STEP | BS_IS_SWITCH | BS_HAS_JUMP,
         isnan(a) ? a : (a > 0) - (a < 0), SLOPES(0), 0, monotone(op, a), .where = BS_AT_ZERO)
OPERATOR(BS_FLOOR, "floor", 1, BS_IS_INLINE | BS_IS_FLAT | BS_IS_STEP | BS_REPEATS | BS_HAS_JUMP,
         floor(a), SLOPES(0), 0, monotone(op, a), .where = BS_AT_GRID, .period = 1)
OPERATOR(BS_CEIL, "ceil", 1, BS_IS_INLINE | BS_IS_FLAT | BS_IS_STEP | BS_REPEATS | BS_HAS_JUMP,
         ceil(a), SLOPES(0), 0, monotone(op, a), .where = BS_AT_GRID, .period = 1)
OPERATOR(BS_ROUND, "round", 1, BS_IS_FLAT | BS_IS_STEP | BS_REPEATS | BS_HAS_JUMP,
         round(a), SLOPES(0), 0, monotone(op, a),
         .where = BS_AT_GRID, .phase = 0.5, .period = 1, ROUTINE(round))
OPERATOR(BS_MIN, "min", 2, BS_IS_INLINE | BS_IS_EXTREME | BS_HAS_CORNER,
         a < b || isnan(a) ? a : b, a < b || isnan(a) ? SLOPES(1, 0) : SLOPES(0, 1),
         chosen(graph, binary(graph, BS_LESS, a, b), da, db), by_corners(op, a, b),
         .where = BS_AT_EQUALITY)
OPERATOR(BS_MAX, "max", 2, BS_IS_INLINE | BS_IS_EXTREME | BS_HAS_CORNER,
         a > b || isnan(a) ? a : b, a > b || isnan(a) ? SLOPES(1, 0) : SLOPES(0, 1),
         chosen(graph, binary(graph, BS_LESS, b, a), da, db), by_corners(op, a, b),
         .where = BS_AT_EQUALITY)
OPERATOR(BS_OP_TRIM_BELOW, "<trim", 2, BS_IS_VIEWED,
         b > a || isnan(b) ? b : a, SLOPES(1, 0), da, by_corners(op, a, b))
OPERATOR(BS_OP_TRIM_ABOVE, ">trim", 2, BS_IS_VIEWED,
         b < a || isnan(b) ? b : a, SLOPES(1, 0), da, by_corners(op, a, b))
OPERATOR(BS_ATAN2, "atan2", 2, BS_HAS_JUMP,
         atan2(a, b), angle_slopes(a, b), angle_rule(graph, a, b, da, db),
         holds_zero(a) && !(b.low > 0) ? BS_UNBOUNDED : by_corners(op, a, b),
         .where = BS_AT_CUT, ROUTINE(atan2))
OPERATOR(BS_HYPOT, "hypot", 2, BS_COMMUTES | BS_HAS_CORNER,
         hypot(a, b), y != 0 ? SLOPES(a / y, b / y) : SLOPES(0),
         OVER(PLUS(TIMES(da, a), TIMES(db, b)), y), by_corners(op, magnitude(a), magnitude(b)),
         .where = BS_AT_ORIGIN, ROUTINE(hypot))

/* ---- Comparisons and logic ---- */

OPERATOR(BS_LESS, "<", 2,
         BS_IS_INLINE | BS_IS_FLAT | BS_IS_STEP | BS_IS_SWITCH | BS_COMPARES | BS_HAS_JUMP,
         isunordered(a, b) ? NAN : (double)(a < b), SLOPES(0), 0, by_corners(op, a, b),
         .where = BS_AT_EQUALITY)
OPERATOR(BS_LESS_EQUAL, "<=", 2,
         BS_IS_INLINE | BS_IS_FLAT | BS_IS_STEP | BS_IS_SWITCH | BS_COMPARES | BS_HAS_JUMP,
         isunordered(a, b) ? NAN : (double)(a <= b), SLOPES(0), 0, by_corners(op, a, b),
         .where = BS_AT_EQUALITY)
OPERATOR(BS_EQUAL, "==", 2, BS_IS_INLINE | BS_IS_FLAT | BS_COMMUTES | BS_HAS_JUMP,
         isunordered(a, b) ? NAN : (double)(a == b), SLOPES(0), 0,
         monotone(BS_NOT, inequality(a, b)), .where = BS_AT_EQUALITY)
OPERATOR(BS_NOT_EQUAL, "!=", 2, BS_IS_INLINE | BS_IS_FLAT | BS_COMMUTES | BS_HAS_JUMP,
         isunordered(a, b) ? NAN : (double)(a != b), SLOPES(0), 0, inequality(a, b),
         .where = BS_AT_EQUALITY)
OPERATOR(BS_NOT, "!", 1, BS_IS_INLINE | BS_IS_FLAT | BS_HAS_JUMP,
         isnan(a) ? a : a == 0, SLOPES(0), 0, monotone(op, truth(a)), .where = BS_AT_ZERO)
OPERATOR(BS_AND, "&&", 2, BS_IS_INLINE | BS_IS_FLAT | BS_COMMUTES | BS_HAS_JUMP,
         a == 0 || b == 0 ? 0 : isunordered(a, b) ? NAN : 1, SLOPES(0), 0,
         by_corners(op, truth(a), truth(b)), .where = BS_AT_ZERO_EITHER)
OPERATOR(BS_OR, "||", 2, BS_IS_INLINE | BS_IS_FLAT | BS_COMMUTES | BS_HAS_JUMP,
         fabs(a) > 0 || fabs(b) > 0 ? 1 : isunordered(a, b) ? NAN : 0, SLOPES(0), 0,
         by_corners(op, truth(a), truth(b)), .where = BS_AT_ZERO_EITHER)
OPERATOR(BS_OP_SELECT, "?", 3, BS_IS_INLINE | BS_IS_CHOICE | BS_HAS_JUMP,
         isnan(a) ? a : a != 0 ? b : c, a != 0 ? SLOPES(0, 1, 0) : SLOPES(0, 0, 1),
         chosen(graph, a, db, dc), selection(truth(a), b, c), .where = BS_AT_ZERO)
// NOLINTEND(bugprone-branch-clone)
// clang-format on

#undef OPERATOR
#undef NODE
