/* Sums, products, and the operations that are smooth only piece by piece. */
#include "engine/crossing/polynomial.h"
#include "engine/crossing/series_parts.h"

static double least(double a, double b) { return a < b ? a : b; }

void bs_series_set(bs_series *series, unsigned order, const double *terms, unsigned degree,
                   double window, double noise) {
    bs_series_hold(series, terms[0], 1);
    series->noise = noise;
    double scale = 1;
    for (unsigned k = 1; k <= degree; k++) {
        scale *= window;
        if (terms[k] == 0) continue;
        if (k > order) series->remainder += fabs(terms[k] * scale);
        else series->terms[k] = terms[k] * scale, series->degree = k;
    }
}

/* Terms are loaded and stored in pairs throughout, which the processor forwards without a stall. */
typedef double pair __attribute__((vector_size(2 * sizeof(double)), aligned(8), may_alias));
enum { PAIRS = BS_SERIES_TERMS / 2 };

static inline void add(const bs_series *a, double sign, const bs_series *b, bs_series *result) {
    const pair *left = (const pair *)a->terms, *right = (const pair *)b->terms;
    pair *sum = (pair *)result->terms;
#pragma GCC unroll 4
    for (unsigned k = 0; k < PAIRS; k++) sum[k] = left[k] + sign * right[k];
    unsigned degree = a->degree > b->degree ? a->degree : b->degree;
    while (degree > 0 && result->terms[degree] == 0) degree--;
    result->degree = degree;
    result->remainder = a->remainder + b->remainder;
    result->valid = least(a->valid, b->valid);
    result->noise = a->noise + b->noise + BS_ROUNDING * fabs(result->terms[0]);
}

void bs_series_add(const bs_series *a, double sign, const bs_series *b, bs_series *result) {
    add(a, sign, b, result);
}

void bs_series_scale(const bs_series *a, double factor, bs_series *result) {
#pragma GCC unroll 4
    for (unsigned k = 0; k < PAIRS; k++)
        ((pair *)result->terms)[k] = factor * ((const pair *)a->terms)[k];
    result->degree = factor == 0 ? 0 : a->degree;
    result->remainder = factor == 0 ? 0 : fabs(factor) * a->remainder;
    result->valid = a->valid;
    result->noise = fabs(factor) * a->noise + BS_ROUNDING * fabs(result->terms[0]);
}

static void convolve(const bs_series *a, const bs_series *b, unsigned order, bs_series *result) {
    unsigned degree = a->degree + b->degree;
    bs_series_hold(result, 0, 1);
    result->degree = degree < order ? degree : order;
    for (unsigned k = 0; k <= degree; k++) {
        unsigned first = k > b->degree ? k - b->degree : 0, last = k < a->degree ? k : a->degree;
        double sum = a->terms[first] * b->terms[k - first];
        for (unsigned j = first + 1; j <= last; j++) sum += a->terms[j] * b->terms[k - j];
        if (k <= order) result->terms[k] = sum;
        else result->remainder += fabs(sum);
    }
    if (a->remainder != 0)
        result->remainder += a->remainder * (fabs(b->terms[0]) + bs_series_travel(b));
    if (b->remainder != 0)
        result->remainder += b->remainder * (fabs(a->terms[0]) + bs_series_travel(a));
}

void bs_series_multiply(const bs_series *a, const bs_series *b, unsigned order, bs_series *result) {
    if (bs_series_is_constant(a)) bs_series_scale(b, a->terms[0], result);
    else if (bs_series_is_constant(b)) bs_series_scale(a, b->terms[0], result);
    else convolve(a, b, order, result);
    result->valid = least(a->valid, b->valid);
    result->noise = a->noise * (fabs(b->terms[0]) + b->noise) + b->noise * fabs(a->terms[0]) +
                    BS_ROUNDING * fabs(result->terms[0]);
}

/* How long gap + sign * (the series' change) stays positive, but for noise. */
static double reach_side(const bs_series *series, unsigned order, double sign, double gap,
                         double caution) {
    double margin = caution > 0 && gap > 4 * series->noise ? -series->noise : 2 * series->noise;
    double terms[BS_SERIES_TERMS + 1] = {(gap > 0 ? gap : 0) + margin};
    for (unsigned k = 1; k <= series->degree; k++)
        terms[k] = sign * series->terms[k] - caution * fabs(series->terms[k]);
    terms[order + 1] = -series->remainder;
    return bs_polynomial_first_negative(terms, series->remainder != 0 ? order + 1 : series->degree);
}

double bs_series_reach(const bs_series *series, unsigned order, bs_interval range, double caution) {
    double reach = series->valid, travel = bs_series_travel(series) * (1 + caution);
    if (travel == 0) return reach;
    double room_below = series->terms[0] - range.low, room_above = range.high - series->terms[0];
    if (range.low > -INFINITY && !(travel < room_below))
        reach = least(reach, reach_side(series, order, 1, room_below, caution));
    if (range.high < INFINITY && !(travel < room_above))
        reach = least(reach, reach_side(series, order, -1, room_above, caution));
    return reach;
}

bool bs_series_has_left(const bs_series *series, bs_interval range, double windows) {
    enum { CLEARLY = 16 };    /* times its noise: a move outwards that is no rounding */
    enum { FORGIVEN = 4096 }; /* times its noise, while it is on its way back in */
    double value = series->terms[0];
    if (bs_interval_holds(range, value)) return false;
    if (isunordered(value, range.low)) return true;
    double depth = value < range.low ? range.low - value : value - range.high;
    double outward = (value < range.low ? -windows : windows) * series->terms[1];
    return outward > CLEARLY * series->noise ||
           depth > (outward < 0 ? FORGIVEN : 1) * series->noise;
}

/* The sign just after the start, or 0 if the polynomial is 0. */
static double leading_sign(const bs_series *series) {
    for (unsigned k = fabs(series->terms[0]) > series->noise ? 0 : 1; k <= series->degree; k++)
        if (series->terms[k] != 0) return series->terms[k] > 0 ? 1 : -1;
    return (series->terms[0] > 0) - (series->terms[0] < 0);
}

/* Gives `positive` or `negative`, as `decider` is, up to the corner where that changes. */
static void choose(const bs_series *decider, const bs_series *positive, const bs_series *negative,
                   unsigned order, bs_series *result) {
    double sign = leading_sign(decider);
    *result = sign >= 0 ? *positive : *negative;
    if (sign == 0) {
        result->remainder += decider->remainder;
        bs_series_limit(result, decider->valid);
        return;
    }
    bs_interval side = sign > 0 ? (bs_interval){0, INFINITY} : (bs_interval){-INFINITY, 0};
    bs_series_limit(result, bs_series_reach(decider, order, side, 0));
}

static void extreme(unsigned op, const bs_series *a, const bs_series *b, unsigned order,
                    bs_series *result) {
    /* An infinite bound is never reached, and its difference would be all noise. */
    if (isinf(a->terms[0]) != isinf(b->terms[0]) && !isunordered(a->terms[0], b->terms[0])) {
        *result = (a->terms[0] > b->terms[0]) == (op == BS_MAX) ? *a : *b;
        bs_series_limit(result, least(a->valid, b->valid));
        return;
    }
    bs_series difference;
    add(a, -1, b, &difference);
    choose(&difference, op == BS_MAX ? a : b, op == BS_MAX ? b : a, order, result);
}

/* How long a step function of `argument` keeps its value. */
static double steady(unsigned op, const bs_table *table, const bs_series *argument,
                     unsigned order) {
    if (bs_series_is_constant(argument)) return argument->valid;
    double held = bs_step_value(op, table, argument->terms[0]);
    return bs_series_reach(argument, order, bs_step_range(op, table, held), 0);
}

static double steady_comparison(unsigned op, const bs_series *a, const bs_series *b,
                                unsigned order) {
    bs_series difference;
    bs_series_add(a, -1, b, &difference);
    return steady(op, NULL, &difference, order);
}

/* An operand that settles `&&` or `||` alone does so whatever becomes of the other. */
static double steady_logic(unsigned op, const bs_series *a, const bs_series *b, unsigned order) {
    double first = steady(BS_SIGN, NULL, a, order), second = steady(BS_SIGN, NULL, b, order);
    double both = least(first, second);
    if (isnan(bs_compute(op, a->terms[0], NAN, 0))) first = both;
    if (isnan(bs_compute(op, NAN, b->terms[0], 0))) second = both;
    return first > second ? first : second;
}

static void hold(double valid, bs_series *result) { bs_series_hold(result, 0, valid); }

static void apply_moving(const bs_node *node, const bs_series *a, const bs_series *b,
                         const bs_table *tables, unsigned order, bs_series *result) {
    bs_series negated;
    switch (node->op) {
    case BS_ADD: bs_series_add(a, 1, b, result); break;
    case BS_SUBTRACT: bs_series_add(a, -1, b, result); break;
    case BS_NEGATE: bs_series_scale(a, -1, result); break;
    case BS_MULTIPLY: bs_series_multiply(a, b, order, result); break;
    case BS_DIVIDE: bs_series_divide(a, b, order, result); break;
    case BS_ABS:
        bs_series_scale(a, -1, &negated);
        choose(a, a, &negated, order, result);
        break;
    case BS_MIN:
    case BS_MAX: extreme(node->op, a, b, order, result); break;
    case BS_NOT: hold(steady(BS_SIGN, NULL, a, order), result); break;
    case BS_OP_SEGMENT: hold(steady(node->op, &tables[node->b], a, order), result); break;
    case BS_OP_FETCH: hold(steady(BS_FLOOR, NULL, a, order), result); break;
    case BS_LESS:
    case BS_LESS_EQUAL: hold(steady_comparison(node->op, a, b, order), result); break;
    case BS_EQUAL:
    case BS_NOT_EQUAL: hold(steady_comparison(BS_SIGN, a, b, order), result); break;
    case BS_AND:
    case BS_OR: hold(steady_logic(node->op, a, b, order), result); break;
    default:
        if (bs_has_trait(node->op, BS_IS_STEP)) hold(steady(node->op, NULL, a, order), result);
        else bs_series_function(node->op, a, b, order, result);
    }
}

static void select_branch(const bs_node *node, const bs_series *values, unsigned order,
                          bs_series *result) {
    const bs_series *condition = &values[node->a];
    double value = condition->terms[0];
    *result = isnan(value) ? *condition : values[value != 0 ? node->b : node->c];
    bs_series_limit(result, steady(BS_SIGN, NULL, condition, order));
}

static __attribute__((noinline)) void apply(const bs_node *node, const bs_series *values,
                                            const bs_table *tables, unsigned order,
                                            bs_series *result) {
    if (node->op == BS_OP_SELECT) {
        select_branch(node, values, order, result);
        return;
    }
    const bs_series *a = &values[node->a];
    const bs_series *b = bs_operand_count(node->op) == 2 ? &values[node->b] : a;
    double value = bs_has_trait(node->op, BS_READS_TABLE)
                       ? bs_table_read(node->op, tables[node->b], a->terms[0])
                       : bs_compute(node->op, a->terms[0], b->terms[0], 0);
    bool finite = isfinite(a->terms[0]) && isfinite(b->terms[0]);
    bool constant = bs_series_is_constant(a) && bs_series_is_constant(b);
    if (constant || (!finite && !isfinite(value))) {
        hold(least(a->valid, b->valid), result);
    } else {
        apply_moving(node, a, b, tables, order, result);
        /* Nothing says how long an overflow or a pole lasts. */
        if (!isfinite(value))
            hold(isnan(value) && node->op != BS_DIVIDE ? result->valid : 0, result);
        if (!isfinite(result->noise)) result->noise = 0;
    }
    result->terms[0] = value;
}

/* Sums and products are most of any model, and need no care while they are finite. */
void bs_series_apply(const bs_node *node, const bs_series *values, const bs_table *tables,
                     unsigned order, bs_series *result) {
    bool is_sum = node->op == BS_ADD || node->op == BS_SUBTRACT;
    if (is_sum) add(&values[node->a], node->op == BS_ADD ? 1 : -1, &values[node->b], result);
    if (node->op == BS_MULTIPLY)
        bs_series_multiply(&values[node->a], &values[node->b], order, result);
    if (!(is_sum || node->op == BS_MULTIPLY) || !(result->noise < INFINITY))
        apply(node, values, tables, order, result);
}
