/* Making the tree of instances: composites' parameters are evaluated, and copies are counted. */
#include "engine/build/building.h"

/* A longer list is data, such as a table, and not worth a name for each element. */
enum { WIDEST_TUNABLE = 1000 };
/* The limit on blocks also limits ports, to this many times as many. */
enum { PORTS_PER_BLOCK = 10 };

static bool is_listed(const char *const *names, const char *name) {
    while (names && *names && strcmp(*names, name) != 0) names++;
    return names && *names;
}

/* A top-level parameter is tunable, unless it is computed from others. */
static bs_signal publish(bs_builder *builder, const bs_composite_parameter *parameter,
                         bs_signal value) {
    bool derived = false;
    for (size_t k = 0; k < parameter->formula->length; k++)
        derived = derived || parameter->formula->code[k].code == BS_CODE_PARAMETER;
    if (is_listed(builder->reader->options.tunable, parameter->name) ||
        (!derived && value.width <= WIDEST_TUNABLE))
        return bs_make_tunable(builder, value, parameter->name);
    bs_named_value fixed = {parameter->name, bs_peek(builder, value, 0), true};
    bs_pushed(builder, BS_PUSH(builder->system->parameters, fixed));
    return value;
}

static void evaluate_parameters(bs_builder *builder, bs_slot *slots) {
    const bs_composite *composite = builder->block->composite;
    for (size_t k = 0; k < composite->parameter_count && builder->status == BS_OK; k++) {
        uint32_t index = composite->parameter_order[k];
        bs_term value = bs_evaluate_argument(builder, index);
        if (!builder->instance)
            value.signal = publish(builder, &composite->parameters[index], value.signal);
        slots[index] = (bs_slot){value.signal, value.rows};
    }
}

static size_t count_copies(bs_builder *builder, const bs_definition *block) {
    size_t limit = builder->model->limits.blocks, used = builder->model->instances.count;
    if (!block->count && !block->highest_copy_set && used <= limit && used < INT32_MAX) return 1;
    double given = 1;
    if (block->count)
        given = bs_term_number(builder, bs_evaluate(builder, block->count, NULL), "'count'");
    double count = nearbyint(given);
    bs_place place = block->count ? block->count->place : block->place;
    if (!(fabs(given - count) <= BS_NEARLY_WHOLE && count >= 0))
        bs_refuse_at(builder, place, "the count of '%s' is %.12g; it must be a whole number from 0",
                     block->name, given);
    else if ((double)used + count > fmin((double)limit + 1, INT32_MAX))
        bs_refuse_at(builder, place,
                     "with '%s' (count %.12g), the model is past the limit of %zu blocks; raise it "
                     "with --max-blocks",
                     block->name, count, limit);
    else if (block->highest_copy_set > (block->count ? count : 0))
        bs_refuse_at(builder, place, "cannot set a parameter of '%s[%u]': there is no such copy",
                     block->name, block->highest_copy_set);
    return builder->status == BS_OK ? (size_t)count : 0;
}

static void add_instances(bs_builder *builder, const bs_definition *block, size_t count) {
    bs_model *model = builder->model;
    size_t ports = block->outputs->count + (block->composite ? block->inputs->count : 0);
    if ((model->ports.count + count * ports) / PORTS_PER_BLOCK > model->limits.blocks)
        bs_refuse_at(builder, block->place,
                     "with '%s', the model has more ports than the limit "
                     "allows; raise it with --max-blocks",
                     block->name);
    if (builder->status != BS_OK ||
        !bs_pushed(builder, BS_RESERVE(model->instances, model->instances.count + count)))
        return;
    for (uint32_t k = 0; k < count; k++) {
        model->instances.items[model->instances.count++] = (bs_instance){
            block, builder->instance, block->count ? k + 1 : 0, (uint32_t)model->ports.count, 0};
        model->ports.count += ports;
    }
}

static void expand_composite(bs_builder *builder) {
    const bs_composite *composite = builder->block->composite;
    size_t first = builder->slots.count;
    size_t end = first + composite->parameter_count + composite->block_count;
    if (!bs_pushed(builder, BS_RESERVE(builder->slots, end + 1))) return;
    builder->slots.count = end;
    builder->model->instances.items[builder->instance].first_value = (uint32_t)first;
    evaluate_parameters(builder, builder->slots.items + first);
    bs_slot *children = builder->slots.items + first + composite->parameter_count;
    for (size_t k = 0; k < composite->block_count && builder->status == BS_OK; k++) {
        size_t count = count_copies(builder, &composite->blocks[k]);
        children[k] = (bs_slot){{(uint32_t)builder->model->instances.count, (uint32_t)count}, 0};
        add_instances(builder, &composite->blocks[k], count);
    }
    bs_arena_free(&builder->scratch);
}

/* Breadth first, so that the children of each composite lie together, in the order of `blocks`. */
void bs_expand(bs_builder *builder, const bs_definition *root) {
    bs_model *model = builder->model;
    builder->block = root;
    builder->time = bs_graph_append(builder->graph, (bs_node){.op = BS_OP_TIME});
    add_instances(builder, root, 1);
    for (uint32_t k = 0; k < model->instances.count && builder->status == BS_OK; k++) {
        if (!model->instances.items[k].definition->composite) continue;
        bs_builder_enter(builder, k);
        expand_composite(builder);
    }
    if (builder->status == BS_OK)
        bs_pushed(builder, bs_array_grow(&model->ports.items, &model->ports.capacity,
                                         model->ports.count, sizeof *model->ports.items));
}
