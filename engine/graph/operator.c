/* The columns of the operator table that are data, and the slopes. */
#include "engine/graph/node.h"

#define ROUTINE(function) .routine = (void (*)(void))(function)

const bs_operator_info bs_operators[] = {
#define NODE(number, operands, traits, ...) {.op = number, __VA_ARGS__},
#define OPERATOR(number, text, operands, traits, value, slopes, tangent, bounds, ...)              \
    {.name = text, .op = number, __VA_ARGS__},
#include "engine/graph/operator_table.h"
};

const size_t bs_operator_count = sizeof bs_operators / sizeof *bs_operators;

const uint8_t bs_operand_counts[BS_OPERATOR_LIMIT] = {
#define NODE(number, operands, ...) [number] = (operands),
#define OPERATOR(number, name, operands, ...) [number] = (operands),
#include "engine/graph/operator_table.h"
};

const uint32_t bs_operator_traits[BS_OPERATOR_LIMIT] = {
#define NODE(number, operands, traits, ...) [number] = (traits),
#define OPERATOR(number, name, operands, traits, ...) [number] = BS_IS_FORMULA | (traits),
#include "engine/graph/operator_table.h"
};

const bs_operator_info *bs_operator_info_of(unsigned op) {
    enum {
#define NODE(number, ...) ROW_OF_##number,
#define OPERATOR(number, ...) ROW_OF_##number,
#include "engine/graph/operator_table.h"
    };
    static const uint8_t rows[BS_OPERATOR_LIMIT] = {
#define NODE(number, ...) [number] = ROW_OF_##number,
#define OPERATOR(number, ...) [number] = ROW_OF_##number,
#include "engine/graph/operator_table.h"
    };
    return &bs_operators[rows[op]];
}

#define SLOPES(...) ((bs_slopes){{__VA_ARGS__}})

/* The square of the radius could overflow, so it divides twice. */
static bs_slopes angle_slopes(double a, double b) {
    double radius = hypot(a, b);
    return radius != 0 ? SLOPES(b / radius / radius, -a / radius / radius) : SLOPES(0);
}

bs_slopes bs_operator_slopes(unsigned op, double a, double b, double y) {
    switch (op) {
#define OPERATOR(number, name, operands, traits, value, slopes, ...) BS_CASE(number, slopes)
#include "engine/graph/operator_table.h"
    default: return SLOPES(0);
    }
}

double bs_break_distance(unsigned op, const bs_table *table, double a, double b) {
    const bs_operator_info *info = bs_operator_info_of(op);
    switch (info->where) {
    case BS_AT_NO_POINT: break;
    case BS_AT_ENDS: return fmin(fabs(a - info->domain.low), fabs(a - info->domain.high));
    case BS_AT_ZERO: return fabs(a);
    case BS_AT_ZERO_SECOND: return fabs(b);
    case BS_AT_ZERO_EITHER: return fmin(fabs(a), fabs(b));
    case BS_AT_ORIGIN: return hypot(a, b);
    case BS_AT_CUT: return b < 0 ? fabs(a) : hypot(a, b);
    case BS_AT_EQUALITY: return fabs(a - b);
    case BS_AT_GRID: {
        double periods = (a - info->phase) / info->period;
        return info->period * fabs(periods - round(periods));
    }
    case BS_AT_ENTRIES: {
        double index = bs_table_segment(*table, a);
        return fmin(fabs(a - bs_table_fetch(*table, index - 1)),
                    fabs(a - bs_table_fetch(*table, index)));
    }
    }
    return INFINITY;
}

unsigned bs_node_breaks(const bs_node *nodes, const bs_node *node) {
    if (node->op == BS_DIVIDE && nodes[node->b].level <= BS_LEVEL_PARAMETER) return 0;
    if (node->op != BS_POWER || nodes[node->b].op != BS_OP_CONSTANT)
        return bs_operator_traits[node->op] & BS_BREAKS;
    double exponent = bs_node_value(&nodes[node->b]);
    return (exponent != floor(exponent) ? BS_HAS_EDGE : 0U) | (exponent < 0 ? BS_HAS_POLE : 0U);
}
