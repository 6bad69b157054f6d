#include "engine/graph/tangent.h"

#include <stdlib.h>

enum { UNSEEN, OPEN, DONE };

struct bs_tangent_entry {
    bs_id result; /* while OPEN: a wire that a cycle has asked for */
    uint8_t progress;
};

static bs_id unary(bs_graph *graph, unsigned op, bs_id a) {
    return bs_graph_apply(graph, op, a, 0, 0);
}

static bs_id binary(bs_graph *graph, unsigned op, bs_id a, bs_id b) {
    return bs_graph_apply(graph, op, a, b, 0);
}

/* In these helpers, node 0 is a derivative that is zero. */
static bs_id or_zero(bs_graph *graph, bs_id d) { return d ? d : bs_graph_constant(graph, 0); }
static bs_id negated(bs_graph *graph, bs_id d) { return d ? unary(graph, BS_NEGATE, d) : 0; }

static bs_id times(bs_graph *graph, bs_id d, bs_id factor) {
    return d ? binary(graph, BS_MULTIPLY, d, factor) : 0;
}

static bs_id over(bs_graph *graph, bs_id d, bs_id divisor) {
    return d ? binary(graph, BS_DIVIDE, d, divisor) : 0;
}

static bs_id plus(bs_graph *graph, bs_id left, bs_id right) {
    return left && right ? binary(graph, BS_ADD, left, right) : left | right;
}

static bs_id chosen(bs_graph *graph, bs_id condition, bs_id yes, bs_id no) {
    bs_id first = or_zero(graph, yes), second = or_zero(graph, no);
    return bs_graph_apply(graph, BS_OP_SELECT, condition, first, second);
}

static bs_id one_and_square(bs_graph *graph, unsigned op, bs_id value) {
    bs_id square = binary(graph, BS_MULTIPLY, value, value);
    return binary(graph, op, bs_graph_constant(graph, 1), square);
}

/* The words of the table's tangent column. */
#define OF(op, a) unary(graph, op, a)
#define MINUS(d) negated(graph, d)
#define PLUS(left, right) plus(graph, left, right)
#define TIMES(d, factor) times(graph, d, factor)
#define OVER(d, divisor) over(graph, d, divisor)

/* d(a^b) = da b a^(b - 1) + db y log(a) */
static bs_id power_rule(bs_graph *graph, bs_id y, bs_id a, bs_id b, bs_id da, bs_id db) {
    bs_id lowered = binary(graph, BS_SUBTRACT, b, bs_graph_constant(graph, 1));
    bs_id by_base = TIMES(da, TIMES(b, binary(graph, BS_POWER, a, lowered)));
    if (!db) return by_base;
    /* An exponent that stands still must not bring in the logarithm of a negative base. */
    bs_id by_exponent = TIMES(db, TIMES(y, OF(BS_LOG, a)));
    return PLUS(by_base, chosen(graph, db, by_exponent, 0));
}

/* d atan2(a, b) = (da b - db a) / (a^2 + b^2) */
static bs_id angle_rule(bs_graph *graph, bs_id a, bs_id b, bs_id da, bs_id db) {
    bs_id turn = PLUS(TIMES(da, b), MINUS(TIMES(db, a)));
    return OVER(turn, PLUS(TIMES(a, a), TIMES(b, b)));
}

/* The derivative of the node `y`, given those of its operands. */
static bs_id rule(bs_graph *graph, bs_id y, bs_node node, bs_id da, bs_id db, bs_id dc) {
    bs_id a = node.a, b = node.b;
    switch (node.op) {
#define OPERATOR(number, name, operands, traits, value, slopes, tangent, ...)                      \
    BS_CASE(number, tangent)
#include "engine/graph/operator_table.h"
    case BS_OP_RESULT: return da + b;
    case BS_OP_RATE: return bs_graph_append(graph, (bs_node){.op = BS_OP_RATE, .a = da});
    default: return da;
    }
}

static bool is_flat(const bs_graph *graph, bs_node node) {
    if (node.op == BS_OP_CALL) return graph->functions.items[node.a].triggered;
    return node.level < BS_LEVEL_CONTINUOUS || bs_has_trait(node.op, BS_IS_FLAT);
}

/* The derivative of an operand. One that is still open closes a cycle, and gets a wire. */
static bs_id operand_tangent(bs_tangent *tangent, bs_id operand) {
    struct bs_tangent_entry *entry = &tangent->entries.items[operand];
    if (entry->progress == OPEN && !entry->result)
        entry->result = bs_graph_append(&tangent->system->graph, (bs_node){.op = BS_OP_WIRE});
    return entry->result;
}

static bs_id call_tangent(bs_tangent *tangent, bs_id call, bs_node node) {
    bs_graph *graph = &tangent->system->graph;
    bs_id *arguments = calloc(2 * (size_t)node.c + 1, sizeof *arguments), any = 0;
    if (!arguments) {
        graph->failed = true;
        return 0;
    }
    for (size_t k = 0; k < node.c; k++) {
        arguments[k] = graph->arguments.items[node.b + k];
        bs_id d = operand_tangent(tangent, arguments[k]);
        any |= d;
        arguments[node.c + k] = or_zero(graph, d);
    }
    bs_id first = any ? bs_directional_call(tangent->system, call, arguments) : 0;
    free(arguments);
    return first;
}

static bs_id differentiate(bs_tangent *tangent, bs_id id) {
    bs_graph *graph = &tangent->system->graph;
    bs_node node = graph->nodes.items[id];
    if (is_flat(graph, node)) return 0;
    if (node.op == BS_OP_CALL) return call_tangent(tangent, id, node);
    unsigned count = bs_operand_count(node.op);
    if (!count) return tangent->seed(tangent->data, id);
    bs_id d[3] = {0};
    for (unsigned k = 0; k < count; k++) d[k] = operand_tangent(tangent, node.operands[k]);
    return d[0] | d[1] | d[2] ? rule(graph, id, node, d[0], d[1], d[2]) : 0;
}

static void finish(bs_tangent *tangent, bs_id id) {
    bs_graph *graph = &tangent->system->graph;
    uint32_t block = graph->block;
    graph->block = graph->blocks[id];
    bs_id result = differentiate(tangent, id), wire = tangent->entries.items[id].result;
    if (wire) {
        bs_id value = or_zero(graph, result);
        graph->nodes.items[wire].a = value;
    }
    tangent->entries.items[id] = (struct bs_tangent_entry){result, DONE};
    graph->block = block;
}

static bool open_node(bs_tangent *tangent, bs_id id) {
    const bs_graph *graph = &tangent->system->graph;
    tangent->entries.items[id].progress = OPEN;
    if (is_flat(graph, graph->nodes.items[id])) return true;
    bs_id_list operands = bs_graph_operands(graph, id);
    for (size_t k = 0; k < operands.count; k++)
        if (tangent->entries.items[operands.items[k]].progress == UNSEEN &&
            !BS_PUSH(tangent->stack, operands.items[k]))
            return false;
    return true;
}

bs_id bs_tangent_of(bs_tangent *tangent, bs_id node) {
    bs_graph *graph = &tangent->system->graph;
    if (!BS_RESERVE(tangent->entries, graph->nodes.count) || !BS_PUSH(tangent->stack, node))
        graph->failed = true;
    if (graph->failed) return 0;
    while (tangent->entries.count < graph->nodes.count)
        tangent->entries.items[tangent->entries.count++] = (struct bs_tangent_entry){0, UNSEEN};
    while (tangent->stack.count && !graph->failed) {
        bs_id id = tangent->stack.items[tangent->stack.count - 1];
        uint8_t progress = tangent->entries.items[id].progress;
        if (progress == UNSEEN) {
            graph->failed = !open_node(tangent, id);
            continue;
        }
        if (progress == OPEN) finish(tangent, id);
        tangent->stack.count--;
    }
    return tangent->entries.items[node].result;
}

void bs_tangent_free(bs_tangent *tangent) {
    free(tangent->entries.items);
    free(tangent->stack.items);
}

static bs_id seed_by_time(void *data, bs_id leaf) {
    bs_system *system = data;
    bs_node node = system->graph.nodes.items[leaf];
    if (node.op == BS_OP_TIME) return bs_graph_constant(&system->graph, 1);
    if (node.op != BS_OP_STATE && node.op != BS_OP_DERIVATIVE) return 0;
    bs_id rate = system->states.items[node.a].derivative;
    if (node.op == BS_OP_STATE) return rate;
    return bs_graph_append(&system->graph, (bs_node){.op = BS_OP_RATE, .a = rate});
}

bool bs_resolve_rates(bs_system *system) {
    enum { HIGHEST_ORDER = 12 }; /* a rate that depends on itself would never end */
    bs_graph *graph = &system->graph;
    bs_tangent tangent = {.system = system, .seed = seed_by_time, .data = system};
    size_t id = 0;
    /* A rate of a rate appends further rates, which the next pass meets. */
    for (int pass = 0; pass < HIGHEST_ORDER && id < graph->nodes.count; pass++) {
        for (size_t end = graph->nodes.count; id < end; id++) {
            if (graph->nodes.items[id].op != BS_OP_RATE) continue;
            bs_id value = or_zero(graph, bs_tangent_of(&tangent, graph->nodes.items[id].a));
            graph->nodes.items[id].op = BS_OP_WIRE;
            graph->nodes.items[id].a = value;
        }
    }
    bs_tangent_free(&tangent);
    return id == graph->nodes.count;
}
