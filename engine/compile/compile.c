/* From a diagram to a model: define, build, close, link and plan. */
#include "engine/compile/compile.h"

#include "engine/build/build.h"
#include "engine/graph/link.h"
#include "engine/graph/tangent.h"
#include "engine/plan/plan.h"
#include "engine/structure/structure.h"
#include "engine/support/limits.h"
#include "engine/support/time.h"

#include <stdlib.h>

static bool is_open(const bs_system *system) {
    for (size_t k = 0; k < system->states.count; k++)
        if (!system->states.items[k].derivative) return true;
    return system->unknowns.count || system->residuals.count || system->initial_equations.count;
}

static bs_link_result link_model(bs_model *model, uint32_t *culprit) {
    bs_id *map = NULL;
    bs_link_result result = bs_link(&model->system, &map, culprit);
    for (size_t k = 0; map && k < model->ports.count; k++)
        if (model->ports.items[k].width == 1)
            model->ports.items[k].id = map[model->ports.items[k].id];
    for (size_t k = 0; map && k < model->elements.count; k++)
        model->elements.items[k] = map[model->elements.items[k]];
    free(map);
    return result;
}

static bs_status explain(const bs_model *model, bs_link_result result, uint32_t culprit,
                         bs_error *error) {
    if (result == BS_LINKED) return BS_OK;
    if (result == BS_LINK_NO_MEMORY) return bs_out_of_memory(error);
    if (result == BS_LINK_CYCLE)
        return bs_invalid(error, bs_block_place(model, culprit),
                          "block '%s': a signal here depends on its own rate of change; put a lag "
                          "or an integrator in the loop",
                          bs_block_path(model, culprit).text);
    const bs_trigger *trigger = &model->system.triggers.items[culprit];
    return bs_invalid(
        error, bs_block_place(model, trigger->block),
        "block '%s': the condition \"%s\" tests a continuously changing value with == "
        "or !=, which a solver would step over; use >= or <= instead",
        bs_block_path(model, trigger->block).text, trigger->text ? trigger->text : "");
}

/* Most models have nothing to solve, and link at the first attempt. */
static bs_status close_and_link(bs_model *model, bs_logger logger, bool has_rates,
                                bs_error *error) {
    uint32_t culprit = 0;
    bs_link_result result = BS_LINK_CYCLE;
    if (!has_rates && !is_open(&model->system)) result = link_model(model, &culprit);
    if (result == BS_LINK_CYCLE) {
        BS_TRY(bs_implicit_close(model, logger, error));
        bool resolved = bs_resolve_rates(&model->system);
        if (model->system.graph.failed) return bs_out_of_memory(error);
        if (resolved) result = link_model(model, &culprit);
    }
    BS_TRY(explain(model, result, culprit, error));
    return model->implicit ? bs_implicit_finish(model, error) : BS_OK;
}

static bs_status list_tunable(bs_model *model, bs_error *error) {
    for (uint32_t k = 0; k < model->system.parameters.count; k++)
        if (!model->system.parameters.items[k].structural && !BS_PUSH(model->tunable, k))
            return bs_out_of_memory(error);
    return BS_OK;
}

static bs_status compile(bs_model *model, const bs_block *diagram, const bs_options *options,
                         bs_compile_extras extras, bs_error *error) {
    static const bs_options none;
    if (!diagram->is_composite)
        return bs_invalid(error, BS_NOWHERE,
                          "only a composite can be compiled; add the block to one");
    bs_diagram_reader reader = {&model->arena, &model->resources, options ? *options : none,
                                extras.files, .error = error};
    model->limits = reader.options.limits = bs_limits_of(options);
    const bs_definition *root = NULL;
    bool has_rates = false;
    bs_status status = bs_define_diagram(&reader, diagram, &root);
    if (status == BS_OK) status = bs_build(model, &reader, diagram, root, extras.probe, &has_rates);
    bs_reader_free(&reader);
    BS_TRY(status);
    bs_logger logger = {reader.options.log, reader.options.log_data};
    BS_TRY(close_and_link(model, logger, has_rates, error));
    BS_TRY(list_tunable(model, error));
    return bs_plan_build(model, error);
}

bs_model *bs_compile(const bs_block *diagram, const bs_options *options, bs_error *error) {
    return bs_compile_with(diagram, options, (bs_compile_extras){0}, error);
}

bs_model *bs_compile_with(const bs_block *diagram, const bs_options *options,
                          bs_compile_extras extras, bs_error *error) {
    double start = bs_wall_clock();
    bs_error failure;
    bs_model *model = diagram ? calloc(1, sizeof *model) : NULL;
    if (!model) bs_out_of_memory(&failure);
    else if (compile(model, diagram, options, extras, &failure) == BS_OK) {
        model->compile_seconds = bs_wall_clock() - start;
        return model;
    }
    if (error) *error = failure;
    bs_model_free(model);
    return NULL;
}
