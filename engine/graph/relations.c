/* Turning a held step function into a relation, and seeing whether its times are known. */
#include "engine/graph/link.h"

#include <float.h>

/* An argument that is further than this from time is searched for, which is right but slower. */
enum { DEEPEST_AFFINE = 16 };
/* The origin's size is kept between these, so that its rounding is neither infinite nor 0. */
#define LARGEST_ORIGIN 1e300
#define SMALLEST_ORIGIN 1e-270

/* (t - origin) / scale */
typedef struct timing {
    bs_id origin, scale;
} timing;

static bs_id apply(bs_linker *linker, unsigned op, bs_id a, bs_id b) {
    return bs_share_operation(linker, op, a, b, 0);
}

static bool is_plain_factor(const bs_node *node) {
    return node->op == BS_OP_CONSTANT && isnormal(bs_node_value(node));
}

/* The one continuous operand of an operation that keeps it affine in time, or 0. */
static bs_id affine_operand(const bs_node *nodes, bs_node node) {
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
    return known;
}

/* Zeros unless `argument` is affine in time. */
static timing timing_of(bs_linker *linker, bs_id argument) {
    bs_id chain[DEEPEST_AFFINE + 1] = {argument};
    size_t depth = 0;
    while (linker->graph.nodes.items[chain[depth]].op != BS_OP_TIME) {
        const bs_node *nodes = linker->graph.nodes.items;
        bs_id inner = depth < DEEPEST_AFFINE ? affine_operand(nodes, nodes[chain[depth]]) : 0;
        if (!inner) return (timing){0, 0};
        chain[++depth] = inner;
    }
    timing known = {bs_share_constant(linker, 0), bs_share_constant(linker, 1)};
    for (; depth > 0; depth--)
        known = extend(linker, known, linker->graph.nodes.items[chain[depth - 1]], chain[depth]);
    return known;
}

/* The argument a few roundings after now. A strict comparison is exact until the run has started.
 */
static bs_id argument_just_after(bs_linker *linker, timing known, bool is_comparison) {
    bs_id time = bs_share(linker, (bs_node){.op = BS_OP_TIME});
    bs_id origin_size = apply(linker, BS_ABS, known.origin, 0);
    origin_size = apply(linker, BS_MIN, origin_size, bs_share_constant(linker, LARGEST_ORIGIN));
    origin_size = apply(linker, BS_MAX, origin_size, bs_share_constant(linker, SMALLEST_ORIGIN));
    bs_id rounding = bs_share_constant(linker, 8 * DBL_EPSILON);
    if (is_comparison)
        rounding =
            apply(linker, BS_MULTIPLY, rounding,
                  bs_share(linker, (bs_node){.op = BS_OP_DISCRETE, .a = BS_DISCRETE_STARTED}));
    bs_id size = apply(linker, BS_ADD, apply(linker, BS_ABS, time, 0), origin_size);
    bs_id slack = apply(linker, BS_MULTIPLY, rounding, size);
    bs_id elapsed = apply(linker, BS_ADD, apply(linker, BS_SUBTRACT, time, known.origin), slack);
    return apply(linker, BS_DIVIDE, elapsed, known.scale);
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
        node.a = relation.argument =
            argument_just_after(linker, known, bs_has_trait(node.op, BS_IS_SWITCH));
        if (compares) node.b = bs_share_constant(linker, 0);
        step = bs_share(linker, node);
    }
    size_t before = linker->graph.nodes.count;
    relation.node = bs_share(linker, (bs_node){.op = BS_OP_HOLD, .a = step, .b = relation.slot});
    bs_discrete_info slot = {.label.block = relation.block};
    if (relation.node >= before &&
        !(BS_PUSH(system->relations, relation) && BS_PUSH(system->discretes, slot)))
        linker->graph.failed = true;
    return relation.node;
}
