/* The strong components of the graph that is being closed, which are its cycles, and their levels.
 */
#include "engine/support/components.h"
#include "engine/structure/closing.h"

typedef struct component_search {
    bs_closing *closing;
    bs_edges edges;
} component_search;

static const bs_id *edges_of(const bs_closing *closing, bs_id id, bs_edges edges, size_t *count) {
    const bs_node *node = bs_node_at(closing, id);
    const bs_id *operands = bs_node_operands(node, closing->graph->arguments.items, count);
    if (node->op == BS_OP_HOLD && edges == BS_EDGES_BETWEEN_EVENTS) *count = 0;
    if (node->op != BS_OP_UNKNOWN || edges != BS_EDGES_MATCHED) return operands;
    *count = 1;
    return &closing->residuals.items[closing->variables.items[node->a].residual].node;
}

BS_INLINE const bs_id *follow(void *data, bs_id id, size_t *count) {
    const component_search *search = data;
    return edges_of(search->closing, id, search->edges, count);
}

BS_INLINE void add_component(void *data, const bs_id *members, size_t count) {
    bs_closing *closing = ((component_search *)data)->closing;
    size_t component = closing->starts.count++ - 1;
    bs_id *order = closing->order.items + closing->order.count;
    closing->order.count += count;
    closing->starts.items[component + 1] = (uint32_t)closing->order.count;
    while (count--) bs_fact_of(closing, *order++ = members[count])->component = (uint32_t)component;
}

bs_status bs_find_components(bs_closing *closing, bs_edges edges) {
    BS_TRY(bs_closing_status(closing));
    size_t count = closing->graph->nodes.count;
    if (BS_RESERVE(closing->order, count) && BS_RESERVE(closing->starts, count + 1)) {
        closing->order.count = closing->starts.items[0] = 0;
        closing->starts.count = 1;
        if (bs_strong_components(count, follow, add_component, &(component_search){closing, edges}))
            return BS_OK;
    }
    closing->graph->failed = true;
    return bs_closing_status(closing);
}

bool bs_is_cyclic(const bs_closing *closing, size_t component, bs_edges edges) {
    bs_id_list members = bs_members_of(closing, component);
    if (members.count > 1) return true;
    bs_id id = members.items[0];
    size_t count = 0;
    const bs_id *next = edges_of(closing, id, edges, &count);
    return count == 1 && next[0] == id;
}

static uint8_t level_within(const bs_closing *closing, bs_id id) {
    const bs_node *node = bs_node_at(closing, id);
    if (node->op == BS_OP_HOLD || node->op == BS_OP_SAMPLE) return BS_LEVEL_DISCRETE;
    if (node->op == BS_OP_RATE || bs_has_trait(node->op, BS_IS_LEAF)) return node->level;
    uint8_t level = node->op == BS_OP_CALL ? BS_LEVEL_DISCRETE : BS_LEVEL_CONSTANT;
    bs_id_list operands = bs_operands_of(closing, id);
    for (size_t k = 0; k < operands.count; k++)
        if (!bs_is_in_component(closing, operands.items[k], bs_fact_of(closing, id)->component) &&
            bs_node_at(closing, operands.items[k])->level > level)
            level = bs_node_at(closing, operands.items[k])->level;
    return level;
}

void bs_set_levels(bs_closing *closing) {
    for (size_t component = 0; component + 1 < closing->starts.count; component++) {
        bs_id_list members = bs_members_of(closing, component);
        uint8_t level = BS_LEVEL_CONSTANT;
        for (size_t k = 0; k < members.count; k++) {
            uint8_t own = level_within(closing, members.items[k]);
            if (own > level) level = own;
        }
        for (size_t k = 0; k < members.count; k++)
            bs_node_at(closing, members.items[k])->level = level;
    }
}

/* Lists the blocks that made the nodes of a component, but for composites, which only wire. */
static void append_blocks(bs_closing *closing, bs_id_list members) {
    const bs_model *model = closing->model;
    uint8_t *involved = BS_NEW(&closing->scratch, uint8_t, model->instances.count);
    if (!involved) return;
    for (size_t k = 0; k < members.count; k++)
        if (bs_node_at(closing, members.items[k])->op != BS_OP_WIRE)
            involved[closing->graph->blocks[members.items[k]]] = 1;
    bs_append_blocks(closing->error, model, involved, 1);
}

bs_status bs_check_cycle(bs_closing *closing, size_t component) {
    bs_id_list members = bs_members_of(closing, component);
    for (size_t k = 0; k < members.count; k++) {
        bs_id id = members.items[k];
        unsigned op = bs_node_at(closing, id)->op;
        if (op != BS_OP_SAMPLE && op != BS_OP_RATE) continue;
        uint32_t block = closing->graph->blocks[id];
        bs_invalid(closing->error, bs_block_place(closing->model, block),
                   op == BS_OP_SAMPLE
                       ? "%s is in a cycle of sampled blocks with no delay in it: "
                       : "%s needs the rate of a signal in its own algebraic loop, which raises "
                         "the index: ",
                   bs_block_path(closing->model, block).text);
        append_blocks(closing, members);
        bs_error_append(closing->error, "; put %s in the cycle",
                        op == BS_OP_SAMPLE ? "a unit_delay" : "a lag or an integrator");
        return BS_INVALID;
    }
    return BS_OK;
}
