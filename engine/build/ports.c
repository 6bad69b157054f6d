/* Reading and writing ports, in whatever order the blocks come. */
#include "engine/build/building.h"

static uint32_t guess_width(const bs_builder *builder, const bs_instance *instance, size_t port) {
    const bs_ports *outputs = instance->definition->outputs;
    if (port < outputs->count && outputs->items[port].width) return outputs->items[port].width;
    uint32_t inferred = builder->widths ? builder->widths[instance->first_port + port] : 0;
    return inferred ? inferred : 1;
}

bs_signal bs_read_port(bs_builder *builder, uint32_t instance, size_t port) {
    const bs_instance *owner = &builder->model->instances.items[instance];
    uint32_t index = owner->first_port + (uint32_t)port;
    if (builder->inference) {
        uint32_t width = guess_width(builder, owner, port);
        bs_inference_read(builder, index);
        return (bs_signal){width == 1 ? builder->time : BS_NONE, width};
    }
    bs_signal *signal = &builder->model->ports.items[index];
    const bs_definition *block = owner->definition;

    if (!signal->width && block->outputs->inner && builder->built[instance])
        bs_refuse(builder, "'%s.%s' has no value, so it cannot be read", block->name,
                  block->outputs->items[port].name);
    if (!signal->width) {
        builder->graph->block = instance;
        *signal = bs_forward(builder, guess_width(builder, owner, port));
        builder->graph->block = builder->instance;
        builder->guessed[index] = true;
    }
    return *signal;
}

void bs_write_port(bs_builder *builder, size_t port, bs_signal value) {
    uint32_t index = builder->model->instances.items[builder->instance].first_port + (uint32_t)port;
    bs_signal *signal = &builder->model->ports.items[index];
    if (!value.width) value = bs_scalar(0);
    if (builder->inference) {
        bs_inference_write(builder, index, value.width);
        return;
    }
    if (index == builder->probe.port) value = bs_inject(builder, value);
    if (builder->guessed[index] && signal->width == value.width) bs_define(builder, *signal, value);
    else if (builder->guessed[index]) builder->guessed_wrong = true;
    builder->guessed[index] = false;
    *signal = value;
}

static bool has_output(bs_builder *builder, size_t port) {
    if (port < builder->block->outputs->count) return true;
    bs_refuse(builder, "its type uses output %zu, which is not in its table", port);
    return false;
}

void bs_output(bs_builder *builder, size_t port, bs_signal value) {
    if (!has_output(builder, port)) return;
    bs_write_port(builder, port,
                  bs_widen(builder, value, builder->block->outputs->items[port].width));
}

bs_signal bs_own_output(bs_builder *builder, size_t port) {
    return has_output(builder, port) ? bs_read_port(builder, builder->instance, port)
                                     : bs_scalar(0);
}
