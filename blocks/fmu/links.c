/* Connections from one FMU's variable straight to another's: their units and their strings. */
#include "blocks/fmu/member.h"

#include "engine/model/model.h"

typedef struct source {
    const bs_fmu_variable *variable;
    const bs_object *object;
    size_t item, element; /* among its outputs */
} source;

/* Goes once round the outputs from `*at`, since the next element's source usually comes next. */
static bool find_port(const bs_model *model, const bs_object *object, bs_id node, source *at) {
    const bs_fmu_layout *layout = bs_fmu_layout_of(object);
    if (!layout) return false;
    const bs_signal *ports = model->ports.items + model->instances.items[object->block].first_port;
    source here = at->object == object ? *at : (source){.object = object};
    for (size_t i = 0; i < layout->outputs.width; i++) {
        bs_fmu_item item = layout->outputs.items[here.item];
        here.variable = &layout->variables[item.variable];
        if (bs_signal_node(model, ports[item.origin], here.element) == node) {
            *at = here;
            return true;
        }
        here.element = (here.element + 1) % item.size;
        if (!here.element) here.item = (here.item + 1) % layout->outputs.count;
    }
    return false;
}

/* A node is credited to the block that made it, but for a loop's solution. */
static bool find_source(const bs_model *model, bs_id node, source *found) {
    const bs_system *system = &model->system;
    uint8_t op = system->graph.nodes.items[node].op;
    uint32_t block = system->graph.blocks[node];
    bool is_solved = op == BS_OP_SOLVED;
    if (!is_solved && op != BS_OP_DISCRETE && op != BS_OP_STATE && op != BS_OP_RESULT) return false;
    if (found->object && found->object->block == block &&
        find_port(model, found->object, node, found))
        return true;
    for (size_t i = 0; i < system->objects.count; i++) {
        const bs_object *object = &system->objects.items[i];
        if ((is_solved || object->block == block) && find_port(model, object, node, found))
            return true;
    }
    return false;
}

static bs_status keep_conversion(bs_fmu_member *self, size_t position, bs_conversion conversion,
                                 bs_error *error) {
    if (conversion.factor == 1 && conversion.offset == 0) return BS_OK;
    if (!self->conversions) {
        size_t width = self->layout->inputs.width;
        self->conversions = BS_NEW(&self->arena, bs_conversion, width);
        if (!self->conversions) return bs_out_of_memory(error);
        for (size_t i = 0; i < width; i++) self->conversions[i].factor = 1;
    }
    self->conversions[position] = conversion;
    return BS_OK;
}

static bs_status link_input(bs_fmu_member *self, bs_fmu_item item, bs_error *error) {
    const bs_model *model = self->host->model;
    const bs_fmu_variable *input = &self->layout->variables[item.variable];
    bs_unit_definition unit = bs_units_find(self->instance.package->description.units, input->unit);
    const bs_id *nodes = model->system.kept.items + self->object->first_watched;
    source from = {0};
    bool warned = false;
    for (size_t k = item.position; k < item.position + item.size; k++) {
        if (!find_source(model, nodes[k], &from)) continue;
        if ((from.variable->type == BS_FMU_STRING) != (input->type == BS_FMU_STRING))
            return bs_invalid(error, bs_block_place(model, self->object->block),
                              "'%s' is wired to '%s.%s', but only one of them is a string",
                              input->name, bs_block_path(model, from.object->block).text,
                              from.variable->name);
        if (self->layout->block->unconverted[item.origin]) continue;
        bs_conversion conversion;
        bs_unit_definition given = bs_units_find(
            bs_fmu_layout_of(from.object)->block->package.description.units, from.variable->unit);
        if (!bs_unit_convert(given, unit, input->relative || from.variable->relative,
                             &conversion) &&
            !warned) {
            bs_log(self->host->logger, "warning",
                   "block '%s': '%s' has the unit %s, but '%s.%s' has %s, and the FMUs do not say "
                   "how they relate. The value goes as it is: scale it in `in`, or list the input "
                   "in `unconverted`",
                   self->instance.name, input->name, unit.name,
                   bs_block_path(model, from.object->block).text, from.variable->name, given.name);
            warned = true;
        }
        BS_TRY(keep_conversion(self, k, conversion, error));
    }
    return BS_OK;
}

static void warn_of_recorded_strings(const bs_fmu_member *self) {
    const bs_model *model = self->host->model;
    const bs_signal *ports =
        model->ports.items + model->instances.items[self->object->block].first_port;
    for (size_t i = 0; i < self->layout->outputs.count; i++) {
        bs_fmu_item item = self->layout->outputs.items[i];
        if (self->layout->variables[item.variable].type != BS_FMU_STRING) continue;
        for (size_t k = 0; k < model->system.columns.count; k++) {
            const bs_column *column = &model->system.columns.items[k];
            if (column->added || column->node != bs_signal_node(model, ports[item.origin], 0))
                continue;
            bs_log(self->host->logger, "warning",
                   "the output '%s' is a string, so its column holds only a number that is equal "
                   "for equal strings",
                   column->name);
        }
    }
}

bs_status bs_fmu_link(bs_fmu_member *self, bs_error *error) {
    for (size_t i = 0; i < self->layout->inputs.count; i++)
        BS_TRY(link_input(self, self->layout->inputs.items[i], error));
    warn_of_recorded_strings(self);
    return BS_OK;
}
