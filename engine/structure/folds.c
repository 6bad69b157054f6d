/* sign(x) * sqrt(abs(x)), the law of a valve, is continuous and rises with x. With its sign held it
 * folds back at 0 instead, so that a loop through it has two solutions or none. Such a switch makes
 * nothing jump, and so it is taken as it stands. */
#include "engine/structure/closing.h"

/* How many operations deep a law is recognised; the search is exponential in this. */
enum { DEEPEST = 8 };

/* A switch that changes where two nodes are equal; `right` is 0 for the number 0. */
typedef struct edge {
    bs_id hold, left, right;
} edge;

static const bs_node *source_of(const bs_closing *closing, bs_id id) {
    return bs_node_at(closing, bs_closing_source(closing, id));
}

static bool is_zero(const bs_closing *closing, bs_id id) {
    const bs_node *node = source_of(closing, id);
    return !id || (node->op == BS_OP_CONSTANT && bs_node_value(node) == 0);
}

static bool are_equal(const bs_closing *closing, bs_id left, bs_id right, unsigned depth) {
    const bs_node *a = source_of(closing, left), *b = source_of(closing, right);
    if (a == b) return true;
    if (a->op != b->op || a->op == BS_OP_CALL || !depth) return false;
    for (unsigned k = 0; k < 3; k++)
        if (k < bs_operand_count(a->op)
                ? !are_equal(closing, a->operands[k], b->operands[k], depth - 1)
                : a->operands[k] != b->operands[k])
            return false;
    return true;
}

static edge edge_of(const bs_closing *closing, bs_id hold) {
    const bs_node *step = source_of(closing, bs_node_at(closing, hold)->a);
    if (!bs_has_trait(step->op, BS_IS_SWITCH)) return (edge){0};
    edge found = {hold, step->a, bs_has_trait(step->op, BS_COMPARES) ? step->b : 0};
    if (is_zero(closing, found.left)) found = (edge){hold, found.right, 0};
    if (!is_zero(closing, found.right)) return found;
    const bs_node *argument = source_of(closing, found.left);
    return argument->op == BS_SUBTRACT ? (edge){hold, argument->a, argument->b}
                                       : (edge){hold, found.left, 0};
}

static bool is_gap(const bs_closing *closing, bs_id id, edge at) {
    if (is_zero(closing, at.right)) return are_equal(closing, id, at.left, DEEPEST);
    const bs_node *node = source_of(closing, id);
    if (node->op != BS_SUBTRACT) return false;
    bool swapped = !are_equal(closing, node->a, at.left, DEEPEST);
    return are_equal(closing, node->operands[swapped], at.left, DEEPEST) &&
           are_equal(closing, node->operands[!swapped], at.right, DEEPEST);
}

/* Whether a node is 0 at the edge; unless `is_even` already, it must also not go on
 * to the other sign, as abs and sqrt do not. */
static bool touches_zero(const bs_closing *closing, bs_id id, edge at, bool is_even,
                         unsigned depth) {
    if (is_gap(closing, id, at)) return is_even;
    const bs_node *node = source_of(closing, id);
    if (!depth--) return false;
    switch (node->op) {
    case BS_ABS:
    case BS_SQRT: return touches_zero(closing, node->a, at, true, depth);
    case BS_NEGATE:
    case BS_DIVIDE: return touches_zero(closing, node->a, at, is_even, depth);
    case BS_POWER: {
        const bs_node *exponent = source_of(closing, node->b);
        double power = exponent->op == BS_OP_CONSTANT ? bs_node_value(exponent) : 1;
        return power > 0 &&
               touches_zero(closing, node->a, at, is_even || fmod(power, 2) != 1, depth);
    }
    case BS_MULTIPLY:
        is_even = is_even || are_equal(closing, node->a, node->b, DEEPEST);
        return touches_zero(closing, node->a, at, is_even, depth) ||
               touches_zero(closing, node->b, at, is_even, depth);
    default: return false;
    }
}

/* The other factors of a product. */
typedef struct factors {
    bs_id node;
    const struct factors *next;
} factors;

static bool fold_back(const bs_closing *closing, const factors *others, edge at) {
    for (bool any = false; others; others = others->next) {
        if (touches_zero(closing, others->node, at, any, DEEPEST)) return true;
        any = any || touches_zero(closing, others->node, at, true, DEEPEST);
    }
    return false;
}

/* A factor with the switch that the `others` fold at no longer held; 0 if it has none. Whoever else
 * may read the factor keeps the held one. */
static bs_id release(bs_closing *closing, bs_id id, const factors *others, bool is_shared,
                     unsigned depth) {
    id = bs_closing_source(closing, id);
    is_shared = is_shared || bs_fact_of(closing, id)->name || bs_fact_of(closing, id)->local > 1;
    bs_node node = *bs_node_at(closing, id);
    if (node.op == BS_OP_HOLD) {
        edge at = edge_of(closing, id);
        if (!at.hold || !fold_back(closing, others, at)) return 0;
        if (!is_shared) bs_closing_redirect(closing, id, node.a);
        return node.a;
    }
    bool passes = node.op == BS_MULTIPLY || node.op == BS_DIVIDE || node.op == BS_NEGATE ||
                  node.op == BS_OP_SELECT;
    for (unsigned k = 0; passes && depth && k <= (node.op == BS_MULTIPLY); k++) {
        factors more = {node.operands[1 - k], others};
        bs_id released = release(closing, node.operands[k], node.op == BS_MULTIPLY ? &more : others,
                                 is_shared, depth - 1);
        if (!released) continue;
        if (!is_shared) return id;
        node.operands[k] = released;
        return bs_closing_cover(closing, bs_graph_append(closing->graph, node));
    }
    return 0;
}

static void unfold(bs_closing *closing, bs_id id) {
    bs_node node = *bs_node_at(closing, id);
    closing->graph->block = closing->graph->blocks[id];
    for (unsigned k = 0; node.op == BS_MULTIPLY && k < 2; k++) {
        bs_id released = release(closing, node.operands[k], &(factors){node.operands[1 - k], NULL},
                                 false, DEEPEST / 2);
        if (released) bs_node_at(closing, id)->operands[k] = released;
    }
    if (node.op != BS_OP_SELECT) return;
    factors first = {is_zero(closing, node.b) ? node.c : node.b, NULL};
    factors second = {is_zero(closing, node.c) ? node.b : node.c, NULL};
    if (!release(closing, node.a, &first, true, 0)) return;
    bs_id released = release(closing, node.a, &second, false, 0);
    if (released) bs_node_at(closing, id)->a = released;
}

static bool has_switches(const bs_closing *closing) {
    for (size_t id = 0; id < closing->graph->nodes.count; id++)
        if (closing->graph->nodes.items[id].op == BS_OP_HOLD) return true;
    return false;
}

/* In `local`. What a wire reads counts as shared. */
static void count_readers(bs_closing *closing) {
    for (bs_id id = 0; id < closing->graph->nodes.count; id++) bs_fact_of(closing, id)->local = 0;
    for (bs_id id = 0; id < closing->graph->nodes.count; id++) {
        const bs_node *node = bs_node_at(closing, id);
        bs_id_list operands = bs_operands_of(closing, id);
        for (size_t k = 0; k < operands.count; k++)
            bs_fact_of(closing, operands.items[k])->local += node->op == BS_OP_WIRE ? 2 : 1;
    }
}

bs_status bs_unfold_switches(bs_closing *closing) {
    if (!has_switches(closing)) return BS_OK;
    BS_TRY(bs_find_components(closing, BS_EDGES_PLAIN));
    for (size_t component = 0; component + 1 < closing->starts.count; component++) {
        bool is_cyclic = bs_is_cyclic(closing, component, BS_EDGES_PLAIN);
        for (uint32_t k = closing->starts.items[component];
             k < closing->starts.items[component + 1]; k++) {
            bs_id id = closing->order.items[k];
            const bs_node *node = bs_node_at(closing, id);
            bool open = is_cyclic || node->op == BS_OP_UNKNOWN;
            for (unsigned j = 0; j < bs_operand_count(node->op); j++)
                open |= bs_fact_of(closing, node->operands[j])->open;
            bs_fact_of(closing, id)->open = open;
        }
    }
    count_readers(closing);
    for (size_t k = 0; k < closing->order.count; k++)
        if (bs_fact_of(closing, closing->order.items[k])->open)
            unfold(closing, closing->order.items[k]);
    return bs_closing_status(closing);
}
