#include "engine/graph/interval.h"

#include <float.h>

static bs_interval between(double a, double b) {
    if (isunordered(a, b)) return BS_UNBOUNDED;
    return a < b ? (bs_interval){a, b} : (bs_interval){b, a};
}

static bs_interval hull(bs_interval a, bs_interval b) {
    if (isunordered(a.low, b.low)) return BS_UNBOUNDED;
    return (bs_interval){a.low < b.low ? a.low : b.low, a.high > b.high ? a.high : b.high};
}

static bool holds_zero(bs_interval a) { return !(a.low > 0 || a.high < 0); }
static bool is_point(bs_interval a) { return a.low == a.high; }

static bs_interval magnitude(bs_interval a) {
    bs_interval result = between(fabs(a.low), fabs(a.high));
    if (a.low < 0 && a.high > 0) result.low = 0;
    return result;
}

static bs_interval monotone(unsigned op, bs_interval a) {
    return between(bs_compute(op, a.low, 0, 0), bs_compute(op, a.high, 0, 0));
}

/* For an operation that is monotone in each operand while the other is fixed. */
static bs_interval by_corners(unsigned op, bs_interval a, bs_interval b) {
    if (op == BS_MIN && !isunordered(a.low, b.low))
        return (bs_interval){a.low < b.low ? a.low : b.low, a.high < b.high ? a.high : b.high};
    if (op == BS_MAX && !isunordered(a.low, b.low))
        return (bs_interval){a.low > b.low ? a.low : b.low, a.high > b.high ? a.high : b.high};
    return hull(between(bs_compute(op, a.low, b.low, 0), bs_compute(op, a.low, b.high, 0)),
                between(bs_compute(op, a.high, b.low, 0), bs_compute(op, a.high, b.high, 0)));
}

static bs_interval product(bs_interval a, bs_interval b) {
    return hull(between(a.low * b.low, a.low * b.high), between(a.high * b.low, a.high * b.high));
}

/* Whether `a` may hold phase + k * period for a whole k. The slack covers the rounding of pi and of
 * the sums below. */
static bool holds_phase(bs_interval a, double phase, double period) {
    double slack = 4 * DBL_EPSILON * (fabs(a.low) + fabs(a.high) + period);
    return ceil((a.low - slack - phase) / period) <= (a.high + slack - phase) / period;
}

static bs_interval wave(unsigned op, bs_interval a, double crest) {
    bs_interval result = monotone(op, a);
    if (isnan(result.low) || is_point(a)) return result;
    if (holds_phase(a, crest, 2 * M_PI)) result.high = 1;
    if (holds_phase(a, crest + M_PI, 2 * M_PI)) result.low = -1;
    return result;
}

static bs_interval power(bs_interval a, bs_interval b) {
    if (a.low > 0 || (a.low == 0 && b.low > 0)) return by_corners(BS_POWER, a, b);
    if (!is_point(b) || b.low != floor(b.low) || (b.low < 0 && holds_zero(a))) return BS_UNBOUNDED;
    return by_corners(BS_POWER, fmod(b.low, 2) == 0 ? magnitude(a) : a, b);
}

/* 0 for false, 1 for true, or both. */
static bs_interval truth(bs_interval a) {
    if (isnan(a.low)) return a;
    return (bs_interval){!holds_zero(a), a.low != 0 || a.high != 0};
}

static bs_interval inequality(bs_interval a, bs_interval b) {
    return truth(between(a.low - b.high, a.high - b.low));
}

static bs_interval selection(bs_interval condition, bs_interval yes, bs_interval no) {
    if (isnan(condition.low)) return condition;
    return condition.low == 1 ? yes : condition.high == 0 ? no : hull(yes, no);
}

/* A table's values are in no order, so a fetch is bounded only between two neighbours. */
static bs_interval table_bounds(unsigned op, bs_table table, bs_interval a) {
    if (op == BS_OP_FETCH && !(a.high - a.low <= 1)) return BS_UNBOUNDED;
    return between(bs_table_read(op, table, a.low), bs_table_read(op, table, a.high));
}

bs_interval bs_interval_apply(const bs_node *node, const bs_interval *bounds,
                              const bs_table *tables) {
    unsigned op = node->op;
    switch (op) {
#define OPERATOR(number, name, count, traits, value, slopes, tangent, result, ...)                 \
    case number: {                                                                                 \
        __attribute__((unused)) bs_interval a = bounds[node->a],                                   \
                                            b = (count) > 1 ? bounds[node->b] : a,                 \
                                            c = (count) > 2 ? bounds[node->c] : a;                 \
        return result;                                                                             \
    }
#include "engine/graph/operator_table.h"
    default:
        if (!bs_has_trait(op, BS_READS_TABLE)) return BS_UNBOUNDED;
        return table_bounds(op, tables[node->b], bounds[node->a]);
    }
}

double bs_step_value(unsigned op, const bs_table *table, double argument) {
    return op == BS_OP_SEGMENT ? bs_table_segment(*table, argument)
                               : bs_compute(op, argument, 0, 0);
}

static double below(double value) { return nextafter(value, -INFINITY); }
static double above(double value) { return nextafter(value, INFINITY); }

static bs_interval segment_range(const bs_table *table, size_t segment) {
    return (bs_interval){segment > 0 ? table->values[segment - 1] : -INFINITY,
                         segment < table->count ? below(table->values[segment]) : INFINITY};
}

bs_interval bs_step_range(unsigned op, const bs_table *table, double held) {
    const bs_interval negative = {-INFINITY, -DBL_TRUE_MIN}, positive = {DBL_TRUE_MIN, INFINITY};
    if (isnan(held)) return BS_UNBOUNDED;
    /* From there on, every double is a whole number. */
    if (fabs(held) >= 1 / DBL_EPSILON) return (bs_interval){held, held};
    switch (op) {
    case BS_LESS: return held != 0 ? negative : (bs_interval){0, INFINITY};
    case BS_LESS_EQUAL: return held != 0 ? (bs_interval){-INFINITY, 0} : positive;
    case BS_SIGN: return held > 0 ? positive : held < 0 ? negative : (bs_interval){0, 0};
    case BS_FLOOR: return (bs_interval){held, below(held + 1)};
    case BS_CEIL: return (bs_interval){above(held - 1), held};
    case BS_ROUND:
        return (bs_interval){held > 0 ? held - 0.5 : above(held - 0.5),
                             held < 0 ? held + 0.5 : below(held + 0.5)};
    case BS_OP_SEGMENT: return segment_range(table, (size_t)held);
    default: return BS_UNBOUNDED;
    }
}

double bs_step_boundary(unsigned op, const bs_table *table, double held, bool rising) {
    switch (op) {
    case BS_LESS:
    case BS_LESS_EQUAL: return held == (rising ? 1 : 0) ? 0 : NAN;
    case BS_SIGN: return (rising ? held < 1 : held > -1) ? 0 : NAN;
    case BS_FLOOR: return rising ? held + 1 : held;
    case BS_CEIL: return rising ? held : held - 1;
    case BS_ROUND: return rising ? held + 0.5 : held - 0.5;
    case BS_OP_SEGMENT: {
        double index = rising ? held : held - 1;
        return index >= 0 && index < (double)table->count ? table->values[(size_t)index] : NAN;
    }
    default: return NAN;
    }
}
