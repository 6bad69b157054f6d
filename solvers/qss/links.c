/* Turns what each reader reads into the lists of who reads each thing. */
#include "solvers/qss/network.h"

/* The first pass counts, and the second fills in. */
static void add(bs_network *network, size_t list, uint32_t user, uint32_t binding) {
    if (network->links) network->links[network->starts[list + 1]++] = (bs_link){user, binding};
    else network->starts[list + 2]++;
}

static bs_audience audience_of(bs_reader_kind kind) {
    switch (kind) {
    case BS_READER_LINEAR: return BS_FOR_LINEAR;
    case BS_READER_GENERAL: return BS_FOR_GENERAL;
    case BS_READER_WATCH: return BS_FOR_WATCHES;
    case BS_READER_OBJECT: return BS_FOR_OBJECTS;
    case BS_READER_THRESHOLD: return BS_FOR_THRESHOLDS;
    default: return BS_FOR_REPORTS;
    }
}

static void add_caller(bs_network *network, uint32_t function, uint32_t user, uint32_t binding) {
    uint32_t object = network->system->graph.functions.items[function].object;
    if (object != BS_NONE) add(network, bs_object_list(network, object), user, binding);
}

static bool can_change(const bs_network *network, bs_id id) {
    return network->system->graph.nodes.items[id].level > BS_LEVEL_PARAMETER;
}

static void link_reader(bs_network *network, uint32_t index) {
    const bs_local_reader *reader = &network->readers.items[index];
    bool observes = bs_reader_observes(network, reader);
    for (size_t k = 0; reader->form && k < reader->form->node_count; k++) {
        const bs_node *node = &reader->form->nodes[k];
        if (bs_operand_count(node->op) || node->op == BS_OP_TIME) continue;
        uint32_t binding = reader->first_binding + node->a,
                 bound = network->bindings.items[binding];
        if (node->op == BS_OP_STATE) {
            add(network, bs_state_list(bound, audience_of(reader->kind)), index, binding);
        } else if (node->op == BS_OP_INPUT) {
            add(network, bs_node_list(network, network->readers.items[bound].index), index,
                binding);
        } else if (node->op == BS_OP_CALL) {
            add_caller(network, bound, index, binding);
        } else if (can_change(network, bound)) {
            add(network, bs_node_list(network, bound), index, binding);
            network->is_kept[bound] = true;
            network->is_observed[bound] |= observes;
        }
    }
}

/* Users come after their operands, so one pass backwards finds all that is needed. */
static void link_settled_nodes(bs_network *network) {
    const bs_graph *graph = &network->system->graph;
    for (bs_id id = (bs_id)graph->nodes.count; id-- > 0;) {
        const bs_node *node = &graph->nodes.items[id];
        if (!network->is_kept[id] || node->op == BS_OP_HOLD) continue;
        if (node->op == BS_OP_CALL) add_caller(network, node->a, id, BS_NONE);
        bs_id_list operands = bs_graph_operands(graph, id);
        for (size_t k = 0; k < operands.count; k++) {
            bs_id operand = network->aliases[operands.items[k]];
            if (!can_change(network, operand)) continue;
            add(network, bs_node_list(network, operand), id, BS_NONE);
            network->is_kept[operand] = true;
            network->is_observed[operand] |= network->is_observed[id];
        }
    }
}

static void link_all(bs_network *network) {
    for (uint32_t k = 0; k < network->readers.count; k++) link_reader(network, k);
    link_settled_nodes(network);
}

bool bs_network_link(bs_network *network) {
    size_t lists = bs_object_list(network, 0) + network->system->objects.count;
    network->starts = BS_NEW(&network->arena, uint32_t, lists + 2);
    if (!network->starts) return false;
    link_all(network);
    for (size_t k = 2; k < lists + 2; k++) network->starts[k] += network->starts[k - 1];
    network->links = BS_NEW(&network->arena, bs_link, network->starts[lists + 1]);
    if (network->links) link_all(network);
    return network->links != NULL;
}
