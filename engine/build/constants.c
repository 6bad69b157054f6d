/* Values that are known while compiling: numbers, and expressions of tunable parameters. */
#include "engine/build/building.h"

enum { KNOWN = 1 };

static double known_value(const bs_builder *builder, bs_id id) {
    const bs_node *node = &builder->graph->nodes.items[id];
    return node->op == BS_OP_CONSTANT ? bs_node_value(node) : builder->known.items[id];
}

static double compute(const bs_builder *builder, const bs_node *node) {
    if (node->op == BS_OP_PARAMETER) return builder->system->parameters.items[node->a].value;
    double a = known_value(builder, node->a);
    if (bs_has_trait(node->op, BS_READS_TABLE))
        return bs_table_read(node->op, builder->graph->tables.items[node->b], a);
    return bs_compute(node->op, a, known_value(builder, node->b), known_value(builder, node->c));
}

static bool is_settled(const bs_node *node, bool fix) {
    return node->op == BS_OP_CONSTANT || (!fix && node->marks == KNOWN);
}

/* Evaluates a parameter-level node. With `fix`, it and all that it uses become constants. */
static double settle(bs_builder *builder, bs_id root, bool fix) {
    bs_node *nodes = builder->graph->nodes.items;
    if (is_settled(&nodes[root], fix)) return known_value(builder, root);
    builder->pending.count = 0;
    bool room = BS_RESERVE(builder->known, root + 1) && BS_PUSH(builder->pending, root);
    while (room && builder->pending.count) {
        size_t depth = builder->pending.count;
        bs_id id = builder->pending.items[depth - 1];
        bs_node *node = &nodes[id];
        for (unsigned k = 0; k < bs_operand_count(node->op) && room; k++)
            if (!is_settled(&nodes[node->operands[k]], fix))
                room = BS_PUSH(builder->pending, node->operands[k]);
        if (!room || builder->pending.count > depth) continue;
        builder->pending.count--;
        if (is_settled(node, fix)) continue;
        builder->known.items[id] = compute(builder, node);
        node->marks = KNOWN;
        if (fix && node->op == BS_OP_PARAMETER)
            builder->system->parameters.items[node->a].structural = true;
        if (fix) *node = bs_constant_node(builder->known.items[id]);
    }
    return bs_pushed(builder, room) ? known_value(builder, root) : NAN;
}

void bs_clear_known(bs_builder *builder) {
    size_t count = builder->graph->nodes.count;
    for (size_t id = 0; id < count && id < builder->known.capacity; id++)
        builder->graph->nodes.items[id].marks = 0;
}

bool bs_is_constant(const bs_builder *builder, bs_signal value) {
    for (size_t k = 0; k < value.width; k++)
        if (builder->graph->nodes.items[bs_node_of(builder, value, k)].level > BS_LEVEL_PARAMETER)
            return false;
    return true;
}

static double constant_element(bs_builder *builder, bs_signal value, size_t element, bool fix) {
    bs_signal scalar = bs_element(builder, value, element);
    if (bs_is_constant(builder, scalar)) return settle(builder, scalar.id, fix);
    if (fix) bs_refuse(builder, "a value that changes in time stands where a constant is needed");
    return NAN;
}

double bs_peek(bs_builder *builder, bs_signal value, size_t element) {
    return constant_element(builder, value, element, false);
}

double bs_fixed(bs_builder *builder, bs_signal value, size_t element) {
    return constant_element(builder, value, element, true);
}

void bs_require(bs_builder *builder, bs_signal condition, const char *message) {
    for (size_t k = 0; k < condition.width; k++) {
        bs_id node = bs_node_of(builder, condition, k);
        if (!(fabs(bs_peek(builder, condition, k)) > 0)) bs_refuse(builder, "%s", message);
        else if (builder->graph->nodes.items[node].op != BS_OP_CONSTANT)
            bs_pushed(builder, BS_PUSH(builder->system->requirements,
                                       (bs_requirement){node, builder->instance, message}));
    }
}

const char *bs_element_name(bs_builder *builder, const char *name, bs_signal signal,
                            size_t element) {
    bs_arena *arena = &builder->model->arena;
    const char *made = bs_is_vector(signal) ? bs_arena_format(arena, "%s[%zu]", name, element + 1)
                                            : bs_arena_copy(arena, name);
    return bs_pushed(builder, made) ? made : "";
}

bs_signal bs_make_tunable(bs_builder *builder, bs_signal value, const char *name) {
    bs_system *system = builder->system;
    bs_signal result = bs_signal_like(builder, value);
    for (size_t k = 0; k < result.width; k++) {
        bs_named_value parameter = {bs_element_name(builder, name, value, k),
                                    bs_peek(builder, value, k), false};
        bs_node node = {.op = BS_OP_PARAMETER, .a = (uint32_t)system->parameters.count};
        bs_pushed(builder, BS_PUSH(system->parameters, parameter));
        bs_signal_set(builder, &result, k, bs_graph_append(builder->graph, node));
    }
    return result;
}
