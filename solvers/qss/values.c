/* Evaluates nodes of the graph itself: the settled ones, and the new values that events assign. */
#include "solvers/qss/simulator.h"

static void call(bs_qss *self, const bs_node *node, const double *values, const bs_id *aliases,
                 double *results) {
    const bs_graph *graph = &self->network.system->graph;
    const bs_id *arguments = graph->arguments.items + node->b;
    for (size_t k = 0; k < node->c; k++)
        self->call_scratch[k] = values[aliases ? aliases[arguments[k]] : arguments[k]];
    bs_function_call(&graph->functions.items[node->a], self->host->frame, self->call_scratch,
                     results);
    bs_qss_check_calls(self);
}

static double leaf_value(const bs_qss *self, const bs_node *node) {
    if (node->op == BS_OP_STATE) return bs_qss_state_at(self, node->a, self->now);
    return node->op == BS_OP_TIME ? self->now : bs_leaf_value(node, self->host->frame);
}

void bs_qss_compute(bs_qss *self, bs_id id, double *results) {
    const bs_graph *graph = &self->network.system->graph;
    bs_node node = graph->nodes.items[id];
    if (node.op == BS_OP_CALL) {
        call(self, &node, self->values, self->network.aliases, results);
        return;
    }
    unsigned count = bs_operand_count(node.op);
    for (unsigned k = 0; k < count; k++) node.operands[k] = self->network.aliases[node.operands[k]];
    *results = count ? bs_operation_value(&node, self->values, graph->tables.items)
                     : leaf_value(self, &node);
}

void bs_qss_settle_all(bs_qss *self) {
    const bs_network *network = &self->network;
    const bs_graph *graph = &network->system->graph;
    for (bs_id id = 0; id < graph->nodes.count; id++) {
        const bs_node *node = &graph->nodes.items[id];
        if (node->op == BS_OP_HOLD) self->values[id] = self->host->frame->discretes[node->b];
        else if ((node->level <= BS_LEVEL_PARAMETER || network->is_kept[id]) &&
                 node->op != BS_OP_RESULT && network->aliases[id] == id)
            bs_qss_compute(self, id, self->values + id + (node->op == BS_OP_CALL));
    }
}

/* A triggered function changes its object, and with it whatever the other functions give. */
static void fire_call(bs_qss *self, bs_id id) {
    const bs_graph *graph = &self->network.system->graph;
    const bs_node *node = &graph->nodes.items[id];
    const bs_function *function = &graph->functions.items[node->a];
    if (function->triggered && function->object != BS_NONE &&
        self->fresh_values[graph->arguments.items[node->b]] != 0) {
        size_t list = bs_object_list(&self->network, function->object);
        uint32_t reader = self->network.object_readers[function->object];
        if (reader != BS_NONE) bs_qss_pass(self, function->object);
        if (reader != BS_NONE) bs_worklist_add(&self->stale_watches, reader);
        bs_qss_forewarn(self, list);
        bs_qss_disturb(self, list);
    }
    call(self, node, self->fresh_values, NULL, self->fresh_values + id + 1);
}

static bool is_fresh(bs_qss *self, bs_id id) {
    if (self->stamps[id] == self->stamp) return true;
    const bs_node *node = &self->network.system->graph.nodes.items[id];
    if (node->level > BS_LEVEL_PARAMETER && (node->op != BS_OP_HOLD || self->is_firing))
        return false;
    self->fresh_values[id] = self->values[self->network.aliases[id]];
    return true;
}

/* An operand that has no value yet, or BS_NONE. A sample that does not fire needs no input. */
static bs_id missing_operand(bs_qss *self, const bs_node *node, uint32_t *cursor) {
    if (node->op == BS_OP_SAMPLE) {
        if (!is_fresh(self, node->a)) return node->a;
        bs_id taken = self->fresh_values[node->a] != 0 ? node->b : node->c;
        return is_fresh(self, taken) ? BS_NONE : taken;
    }
    size_t count = 0;
    const bs_id *operands =
        bs_node_operands(node, self->network.system->graph.arguments.items, &count);
    for (; *cursor < count; ++*cursor)
        if (!is_fresh(self, operands[*cursor])) return operands[*cursor];
    return BS_NONE;
}

static void freshen(bs_qss *self, bs_id id) {
    const bs_graph *graph = &self->network.system->graph;
    const bs_node *node = &graph->nodes.items[id];
    double *values = self->fresh_values;
    if (node->op == BS_OP_DISCRETE && self->is_open && self->network.jump_readers[node->a])
        bs_qss_forewarn_reader(self, self->network.jump_readers[node->a]);
    switch (node->op) {
    case BS_OP_CALL: fire_call(self, id); break;
    case BS_OP_RESULT: break;
    case BS_OP_HOLD:
    case BS_OP_SOLVED: values[id] = values[node->a]; break;
    case BS_OP_SAMPLE: values[id] = values[values[node->a] != 0 ? node->b : node->c]; break;
    default:
        values[id] = bs_operand_count(node->op)
                         ? bs_operation_value(node, values, graph->tables.items)
                         : leaf_value(self, node);
    }
    self->stamps[id] = self->stamp;
}

double bs_qss_fresh_value(bs_qss *self, bs_id id) {
    const bs_node *nodes = self->network.system->graph.nodes.items;
    size_t depth = 0;
    if (!is_fresh(self, id)) self->stack[depth++] = (bs_visit){id, 0};
    while (depth > 0) {
        bs_visit *top = &self->stack[depth - 1];
        bs_id operand = missing_operand(self, &nodes[top->node], &top->cursor);
        if (operand != BS_NONE) self->stack[depth++] = (bs_visit){operand, 0};
        else freshen(self, self->stack[--depth].node);
    }
    return self->fresh_values[id];
}
