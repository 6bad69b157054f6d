/* A probe on one signal, through which a feedback loop can be measured. With any probe, even
 * the empty path, an input that a table feeds also gets a settable offset. */
#include "engine/build/building.h"

void bs_find_probe(bs_builder *builder) {
    const char *path = builder->probe_path;
    if (bs_model_find_port(builder->model, path, &builder->probe)) return;
    builder->status =
        bs_invalid(builder->reader->error, BS_NOWHERE,
                   "there is no signal '%s'; name a block's output by its path", path);
}

bs_signal bs_inject(bs_builder *builder, bs_signal value) {
    uint32_t element = builder->probe.element;
    builder->injected = 0;
    if (element > value.width || (!element && value.width > 1)) return value;
    bs_signal result = bs_signal_like(builder, value);
    for (uint32_t k = 0; k < result.width; k++) {
        bs_id node = bs_node_of(builder, value, k);
        if (!element || k + 1 == element) {
            builder->probed = node;
            builder->injected = bs_forward(builder, 1).id;
            node = bs_graph_apply(builder->graph, BS_ADD, node, builder->injected, 0);
        }
        bs_signal_set(builder, &result, k, node);
    }
    return result;
}

void bs_publish_probe(bs_builder *builder) {
    bs_system *system = builder->system;
    const char *name = bs_arena_copy(&builder->model->arena, builder->probe_path);
    if (!bs_pushed(builder, name)) return;
    if (!builder->injected)
        bs_refuse(builder, "'%s' is not one number; pick an element of it", name);
    bs_node input = {.op = BS_OP_INPUT, .a = (uint32_t)system->inputs.count};
    bs_define(builder, bs_scalar(builder->injected),
              bs_scalar(bs_graph_append(builder->graph, input)));
    bs_pushed(builder,
              BS_PUSH(system->inputs, (bs_named_value){.name = name}) &&
                  BS_PUSH(system->columns, (bs_column){name, builder->probed, .added = true}));
}
