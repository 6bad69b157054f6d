/* Turning a held step function into a relation, and seeing whether its times are known. */
#include "engine/graph/link.h"

#include <float.h>

/* An argument that is further than this from time is searched for, which is right but slower. */
enum { MOST_AFFINE_NODES = 48 };
/* `t == T` holds for this many roundings, which is longer than instants that count as one. */
enum { EQUAL_ROUNDINGS = 32 };
/* And at T = 0 for this long, which is no time in any model, yet a step that solvers can take. */
#define SHORTEST_EQUALITY 1e-30
/* The origin's size is kept between these, so that its rounding is neither infinite nor 0. */
#define LARGEST_ORIGIN 1e300
#define SMALLEST_ORIGIN 1e-270

/* (t - origin) / scale, or zeros for any other value. */
typedef struct timing {
    bs_id origin, scale;
    bool may_rest; /* as a timer does; its scale is 0 while it stands still */
    bs_id ends[2]; /* between which trims keep it, in either order; zeros if there are none */
} timing;

static bs_id apply(bs_linker *linker, unsigned op, bs_id a, bs_id b) {
    return bs_share_operation(linker, op, a, b, 0);
}

static bool is_plain_factor(const bs_node *node) {
    return node->op == BS_OP_CONSTANT && isnormal(bs_node_value(node));
}

/* The one continuous operand of an operation that keeps it affine in time, or 0. */
static bs_id affine_operand(const bs_node *nodes, bs_node node) {
    if (bs_is_trim(node.op)) return nodes[node.b].level < BS_LEVEL_CONTINUOUS ? node.a : 0;
    if (!bs_has_trait(node.op, BS_IS_SUM | BS_IS_PRODUCT | BS_IS_QUOTIENT)) return 0;
    if (bs_operand_count(node.op) == 1) return node.a;
    bool first = nodes[node.a].level == BS_LEVEL_CONTINUOUS;
    const bs_node *other = &nodes[first ? node.b : node.a];
    if (other->level == BS_LEVEL_CONTINUOUS) return 0;
    if (node.op == BS_MULTIPLY && !is_plain_factor(other)) return 0;
    if (node.op == BS_DIVIDE &&
        !(first && (other->level == BS_LEVEL_PARAMETER || is_plain_factor(other))))
        return 0;
    return first ? node.a : node.b;
}

static timing extend(bs_linker *linker, timing known, bs_node node, bs_id inner) {
    bs_id other = node.a == inner ? node.b : node.a;
    if (node.op == BS_MULTIPLY) known.scale = apply(linker, BS_DIVIDE, known.scale, other);
    if (node.op == BS_DIVIDE) known.scale = apply(linker, BS_MULTIPLY, known.scale, other);
    if (node.op == BS_ADD || node.op == BS_SUBTRACT) {
        bs_id shift = apply(linker, BS_MULTIPLY, other, known.scale);
        known.origin = apply(linker, node.op == BS_ADD ? BS_SUBTRACT : BS_ADD, known.origin, shift);
    }
    if (node.op == BS_NEGATE || (node.op == BS_SUBTRACT && node.b == inner))
        known.scale = apply(linker, BS_NEGATE, known.scale, 0);
    for (size_t k = 0; k < BS_COUNT(known.ends) && known.ends[k]; k++)
        known.ends[k] = apply(linker, node.op, node.a == inner ? known.ends[k] : node.a,
                              node.b == inner ? known.ends[k] : node.b);
    const bs_node *below = &linker->graph.nodes.items[inner];
    if (node.op == BS_OP_TRIM_ABOVE && below->op == BS_OP_TRIM_BELOW) {
        known.ends[0] = below->b;
        known.ends[1] = node.b;
    }
    return known;
}

static timing affine_timing(bs_linker *linker, bs_id id) {
    bs_node node = linker->graph.nodes.items[id];
    if (node.op == BS_OP_TIME || node.level < BS_LEVEL_CONTINUOUS) {
        bool rests = node.op != BS_OP_TIME;
        bs_id zero = bs_share_constant(linker, 0);
        return (timing){zero, bs_share_constant(linker, !rests), .may_rest = rests};
    }
    if (node.op != BS_OP_SELECT) {
        bs_id inner = affine_operand(linker->graph.nodes.items, node);
        return extend(linker, affine_timing(linker, inner), node, inner);
    }
    timing yes = affine_timing(linker, node.b), no = affine_timing(linker, node.c);
    bs_id origin = bs_share_operation(linker, BS_OP_SELECT, node.a, yes.origin, no.origin);
    return (timing){origin, bs_share_operation(linker, BS_OP_SELECT, node.a, yes.scale, no.scale),
                    .may_rest = yes.may_rest || no.may_rest};
}

/* Whether it is affine in time between events. `budget` bounds the recursion. */
static bool is_affine(const bs_node *nodes, bs_id id, int *budget) {
    bs_node node = nodes[id];
    if (--*budget < 0) return false;
    if (node.op == BS_OP_TIME || node.level < BS_LEVEL_CONTINUOUS) return true;
    if (node.op == BS_OP_SELECT)
        return nodes[node.a].level < BS_LEVEL_CONTINUOUS && is_affine(nodes, node.b, budget) &&
               is_affine(nodes, node.c, budget);
    bs_id inner = affine_operand(nodes, node);
    return inner && is_affine(nodes, inner, budget);
}

static timing timing_of(bs_linker *linker, bs_id argument) {
    int budget = MOST_AFFINE_NODES;
    if (!is_affine(linker->graph.nodes.items, argument, &budget)) return (timing){0};
    return affine_timing(linker, argument);
}

static bs_id size_of_origin(bs_linker *linker, timing known) {
    bs_id size = apply(linker, BS_ABS, known.origin, 0);
    size = apply(linker, BS_MIN, size, bs_share_constant(linker, LARGEST_ORIGIN));
    return apply(linker, BS_MAX, size, bs_share_constant(linker, SMALLEST_ORIGIN));
}

static bs_id has_started(bs_linker *linker) {
    return bs_share(linker, (bs_node){.op = BS_OP_DISCRETE, .a = BS_DISCRETE_STARTED});
}

/* The argument a few roundings after now. A strict comparison is exact until the run has started.
 */
static bs_id argument_just_after(bs_linker *linker, timing known, bool is_comparison) {
    bs_id time = bs_share(linker, (bs_node){.op = BS_OP_TIME});
    bs_id origin_size = size_of_origin(linker, known);
    bs_id rounding = bs_share_constant(linker, 8 * DBL_EPSILON);
    if (is_comparison) rounding = apply(linker, BS_MULTIPLY, rounding, has_started(linker));
    bs_id size = apply(linker, BS_ADD, apply(linker, BS_ABS, time, 0), origin_size);
    bs_id slack = apply(linker, BS_MULTIPLY, rounding, size);
    bs_id elapsed = apply(linker, BS_ADD, apply(linker, BS_SUBTRACT, time, known.origin), slack);
    return apply(linker, BS_DIVIDE, elapsed, known.scale);
}

/* The value of a step function of `argument`. */
static bs_id step_of(bs_linker *linker, bs_node step, bs_id argument) {
    step.a = argument;
    if (step.op == BS_OP_SEGMENT) return bs_share(linker, step);
    bool compares = bs_has_trait(step.op, BS_COMPARES);
    return apply(linker, step.op, argument, compares ? bs_share_constant(linker, 0) : 0);
}

/* Keeps a timed argument between its ends. If the step function is the same at both, as that of
 * mod(t, b) < b is, there is nothing to schedule. */
static void keep_within_ends(bs_linker *linker, bs_relation *relation, bs_node step,
                             const bs_id ends[2]) {
    bs_id low = apply(linker, BS_MIN, ends[0], ends[1]);
    bs_id high = apply(linker, BS_MAX, ends[0], ends[1]);
    relation->argument =
        apply(linker, BS_MIN, high, apply(linker, BS_MAX, low, relation->argument));
    bs_id at_low = step_of(linker, step, low), at_high = step_of(linker, step, high);
    bs_id changes = apply(linker, BS_NOT_EQUAL, at_low, at_high);
    relation->scale = apply(linker, BS_MULTIPLY, changes, relation->scale);
}

bs_id bs_share_held(bs_linker *linker, bs_id step, const char *text) {
    bs_system *system = linker->system;
    bs_node node = linker->graph.nodes.items[step];
    if (node.level < BS_LEVEL_CONTINUOUS) return step;
    bool compares = bs_has_trait(node.op, BS_COMPARES);
    bs_relation relation = {.argument =
                                compares ? apply(linker, BS_SUBTRACT, node.a, node.b) : node.a,
                            .slot = (uint32_t)system->discretes.count,
                            .block = linker->graph.block,
                            .table = node.op == BS_OP_SEGMENT ? node.b : 0,
                            .op = node.op,
                            .text = text};
    timing known = timing_of(linker, relation.argument);
    if (known.scale) {
        relation.origin = known.origin;
        relation.scale = known.scale;
        bs_id timed = argument_just_after(linker, known, bs_has_trait(node.op, BS_IS_SWITCH));
        if (known.may_rest)
            timed = bs_share_operation(linker, BS_OP_SELECT, known.scale, timed, relation.argument);
        relation.argument = timed;
        if (known.ends[0]) keep_within_ends(linker, &relation, node, known.ends);
        step = step_of(linker, node, relation.argument);
    }
    size_t before = linker->graph.nodes.count;
    relation.node = bs_share(linker, (bs_node){.op = BS_OP_HOLD, .a = step, .b = relation.slot});
    bs_discrete_info slot = {.label.block = relation.block};
    if (relation.node >= before &&
        !(BS_PUSH(system->relations, relation) && BS_PUSH(system->discretes, slot)))
        linker->graph.failed = true;
    return relation.node;
}

static bs_id is_reached(bs_linker *linker, bs_id when, const char *text) {
    bs_id time = bs_share(linker, (bs_node){.op = BS_OP_TIME});
    return bs_share_held(linker, apply(linker, BS_LESS_EQUAL, when, time), text);
}

bs_id bs_share_instant(bs_linker *linker, bs_id left, bs_id right, const char *text) {
    const bs_node *nodes = linker->graph.nodes.items;
    bool left_moves = nodes[left].level == BS_LEVEL_CONTINUOUS;
    int budget = MOST_AFFINE_NODES;
    if (left_moves == (nodes[right].level == BS_LEVEL_CONTINUOUS) ||
        !is_affine(nodes, left_moves ? left : right, &budget))
        return 0;
    timing known = timing_of(linker, apply(linker, BS_SUBTRACT, left, right));
    if (!known.scale || known.may_rest) return 0;
    bs_id span = apply(linker, BS_MULTIPLY, size_of_origin(linker, known),
                       bs_share_constant(linker, EQUAL_ROUNDINGS * DBL_EPSILON));
    span = apply(linker, BS_MAX, span, bs_share_constant(linker, SHORTEST_EQUALITY));
    bs_id come = is_reached(linker, known.origin, text);
    bs_id gone = is_reached(linker, apply(linker, BS_ADD, known.origin, span), text);
    bs_id holds = apply(linker, BS_AND, come, apply(linker, BS_NOT, gone, 0));
    return apply(linker, BS_AND, holds, has_started(linker));
}
