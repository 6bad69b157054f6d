/* The sizes and the signals of one copy of an `fmu` block. */
#include "blocks/fmu/block.h"

#include "engine/model/model.h"

void bs_fmu_list_add(bs_fmu_list *list, const bs_fmu_layout *layout, uint32_t variable,
                     size_t origin) {
    uint32_t size = layout->sizes[variable];
    if (!size) return;
    list->items[list->count++] =
        (bs_fmu_item){variable, (uint32_t)list->width, size, (uint32_t)origin};
    list->width += size;
}

bs_signal bs_fmu_watched(bs_builder *builder, const bs_fmu_layout *layout,
                         const bs_fmu_signals *signals, bs_signal more) {
    bs_signal parts[] = {bs_concatenate(builder, signals->inputs, layout->inputs.count),
                         bs_concatenate(builder, signals->starts, layout->starts.count), more};
    return bs_concatenate(builder, parts, BS_COUNT(parts));
}

static bs_signal start_value(bs_builder *builder, const bs_fmu_start *start) {
    if (start->formula) return bs_formula_value(builder, start->formula, NULL);
    bs_signal number = bs_number(builder, start->number);
    return start->text_count > 1 ? bs_widen(builder, number, start->text_count) : number;
}

static double dimension_size(bs_builder *builder, const bs_fmu_layout *layout,
                             bs_fmu_dimension dimension) {
    for (size_t i = 0; i < layout->block->start_count; i++) {
        const bs_fmu_start *start = &layout->block->starts[i];
        if (start->variable == dimension.variable)
            return bs_fixed(builder, start_value(builder, start), 0);
    }
    return bs_fmu_usual_length(&layout->block->package.description, dimension);
}

static bool find_sizes(bs_builder *builder, bs_fmu_layout *layout) {
    double room = (double)bs_builder_model(builder)->limits.width;
    for (size_t i = 0; i < layout->block->package.description.variable_count; i++) {
        const bs_fmu_variable *variable = &layout->variables[i];
        double size = 1;
        for (size_t k = 0; k < variable->dimension_count; k++) {
            double length = dimension_size(builder, layout, variable->dimensions[k]);
            size = length >= 0 && length == floor(length) ? size * length : NAN;
        }
        room -= size;
        if (!(room >= 0)) {
            bs_refuse(builder,
                      isnan(size) ? "the dimensions of '%s' must be whole numbers from 0"
                                  : "with '%s', the FMU's values pass the limit on width; raise it "
                                    "with --max-width",
                      variable->name);
            return false;
        }
        layout->sizes[i] = (uint32_t)size;
    }
    return true;
}

static bool fit(bs_builder *builder, const bs_fmu_layout *layout, uint32_t variable, bs_place place,
                bs_signal *signal) {
    uint32_t size = layout->sizes[variable];
    if (size && (signal->width == 1 || signal->width == size)) {
        *signal = bs_widen(builder, *signal, size);
        return true;
    }
    bs_refuse_at(builder, place, "'%s' has the width %u, but is given %u values",
                 layout->variables[variable].name, size, signal->width);
    return false;
}

static bool add_starts(bs_builder *builder, bs_fmu_layout *layout, bs_signal *signals) {
    for (size_t i = 0; i < layout->block->start_count; i++) {
        const bs_fmu_start *start = &layout->block->starts[i];
        signals[i] = start_value(builder, start);
        if (!bs_is_constant(builder, signals[i])) {
            bs_refuse_at(builder, start->place,
                         "the start value of '%s' must be constant; wire a signal with `in`",
                         layout->variables[start->variable].name);
            return false;
        }
        if (!fit(builder, layout, start->variable, start->place, &signals[i])) return false;
        bs_fmu_list_add(&layout->starts, layout, start->variable, i);
    }
    return true;
}

static bool add_inputs(bs_builder *builder, bs_fmu_layout *layout, bs_signal *signals) {
    bs_place place = bs_block_place(bs_builder_model(builder), bs_builder_block(builder));
    for (size_t port = 0; port < layout->block->inputs.count; port++) {
        if (!bs_is_connected(builder, port)) continue;
        uint32_t index = layout->block->inputs.items[port];
        const bs_fmu_variable *variable = &layout->variables[index];
        bs_signal *signal = &signals[layout->inputs.count];
        *signal = bs_input(builder, port);
        if (!fit(builder, layout, index, place, signal)) return false;
        bool is_whole = !bs_fmu_is_real(variable) && variable->type != BS_FMU_BOOLEAN &&
                        variable->type != BS_FMU_STRING;
        /* So that each new value is an event. A slave's inputs are only sampled. */
        if (is_whole && layout->block->package.interface == BS_FMU_EXCHANGE)
            *signal = bs_unary(builder, BS_ROUND, *signal);
        bs_fmu_list_add(&layout->inputs, layout, index, port);
    }
    return true;
}

bool bs_fmu_lay_out(bs_builder *builder, bs_fmu_layout *layout, bs_fmu_signals *signals) {
    const bs_fmu_definition *block = bs_prepared(builder);
    const bs_fmu_description *description = &block->package.description;
    *layout = (bs_fmu_layout){
        .block = block,
        .variables = description->variables,
        .sizes = bs_builder_allocate(builder, description->variable_count, sizeof(uint32_t)),
        .inputs.items = bs_builder_allocate(builder, block->inputs.count, sizeof(bs_fmu_item)),
        .starts.items = bs_builder_allocate(builder, block->start_count, sizeof(bs_fmu_item)),
        .outputs.items = bs_builder_allocate(builder, block->outputs.count, sizeof(bs_fmu_item))};
    signals->inputs = bs_builder_scratch(builder, block->inputs.count, sizeof(bs_signal));
    signals->starts = bs_builder_scratch(builder, block->start_count, sizeof(bs_signal));
    if (!layout->sizes || !layout->inputs.items || !layout->starts.items ||
        !layout->outputs.items || !signals->inputs || !signals->starts ||
        !find_sizes(builder, layout))
        return false;
    for (size_t port = 0; port < block->outputs.count; port++)
        bs_fmu_list_add(&layout->outputs, layout, block->outputs.items[port], port);
    return add_starts(builder, layout, signals->starts) &&
           add_inputs(builder, layout, signals->inputs);
}
