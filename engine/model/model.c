/* Asking a model what it holds. */
#include "engine/model/model.h"

#include "engine/diagram/definition.h"

#include <stdlib.h>

void bs_model_release(bs_model *model) {
    /* In reverse, so that a library outlives what its blocks have kept. */
    for (size_t k = model->resources.cleanups.count; k-- > 0;)
        model->resources.cleanups.items[k].release(model->resources.cleanups.items[k].data);
    bs_system_free(&model->system);
    void *lists[] = {model->instances.items,         model->ports.items,
                     model->elements.items,          model->leaves.items,
                     model->tunable.items,           model->resources.files.items,
                     model->resources.cleanups.items};
    for (size_t k = 0; k < BS_COUNT(lists); k++) free(lists[k]);
    bs_arena_free(&model->arena);
}

void bs_model_free(bs_model *model) {
    if (model) bs_model_release(model);
    free(model);
}

bool bs_has_slaves(const bs_model *model) {
    for (size_t k = 0; k < model->system.objects.count; k++)
        if (model->system.objects.items[k].type->slave) return true;
    return false;
}

static const bs_definition *definition_of(const bs_model *model, uint32_t block) {
    return model->instances.items[block].definition;
}

bs_place bs_block_place(const bs_model *model, uint32_t block) {
    return definition_of(model, block)->place;
}

const char *bs_block_name(const bs_model *model, uint32_t block) {
    return definition_of(model, block)->name;
}

const char *bs_block_type_name(const bs_model *model, uint32_t block) {
    return definition_of(model, block)->type_name;
}

size_t bs_block_output_count(const bs_model *model, uint32_t block) {
    return definition_of(model, block)->outputs->count;
}

const char *bs_block_output_name(const bs_model *model, uint32_t block, size_t port) {
    return definition_of(model, block)->outputs->items[port].name;
}

static bs_status find_named(const bs_named_value *values, size_t first, size_t count,
                            const char *kind, const char *name, uint32_t *index, bs_error *error) {
    for (*index = (uint32_t)first; *index < count; ++*index)
        if (strcmp(values[*index].name, name) == 0) return BS_OK;
    bs_suggestion suggestion = {.wanted = name};
    for (size_t k = first; k < count; k++) bs_suggestion_offer(&suggestion, values[k].name);
    return bs_invalid(error, BS_NOWHERE, "the model has no %s '%s'%s", kind, name,
                      bs_suggestion_text(&suggestion));
}

bs_status bs_model_find_input(const bs_model *model, const char *name, uint32_t *index,
                              bs_error *error) {
    const bs_system *system = &model->system;
    return find_named(system->inputs.items, 0, system->inputs.count, "input", name, index, error);
}

bs_status bs_model_find_parameter(const bs_model *model, const char *name, uint32_t *index,
                                  bs_error *error) {
    const bs_system *system = &model->system;
    bs_status status =
        find_named(system->parameters.items, BS_ENGINE_PARAMETERS, system->parameters.count,
                   "tunable parameter", name, index, error);
    if (status != BS_OK && strchr(name, '.'))
        bs_error_append(error, " (a block's parameter must be listed in bs_options.tunable)");
    if (status != BS_OK || !system->parameters.items[*index].structural) return status;
    return bs_invalid(error, BS_NOWHERE,
                      "parameter '%s' shapes the model or is computed from others, so a run cannot "
                      "change it; use bs_diagram_set and compile again",
                      name);
}

size_t bs_model_count(const bs_model *model, bs_list list) {
    switch (list) {
    case BS_COLUMNS: return model->system.columns.count;
    case BS_INPUTS: return model->system.inputs.count;
    case BS_PARAMETERS: return model->tunable.count;
    case BS_STATES: return model->system.states.count;
    case BS_BLOCKS: return model->leaves.count;
    case BS_FILES: return model->resources.files.count;
    default: return 0;
    }
}

size_t bs_model_name(const bs_model *model, bs_list list, size_t index, char *buffer, size_t size) {
    const bs_system *system = &model->system;
    bs_label label = {0};
    if (index >= bs_model_count(model, list)) label.name = "";
    else if (list == BS_COLUMNS) label.name = system->columns.items[index].name;
    else if (list == BS_INPUTS) label.name = system->inputs.items[index].name;
    else if (list == BS_PARAMETERS)
        label.name = system->parameters.items[model->tunable.items[index]].name;
    else if (list == BS_STATES) label = system->states.items[index].label;
    else if (list == BS_BLOCKS) label.block = model->leaves.items[index];
    else label.name = model->resources.files.items[index];
    return bs_label_write(model, label, buffer, size);
}
