/* The parts of a diagram that others read: its title and `simulation`. Any text in the
 * settings that is a constant expression gets its number, since only the reader knows which must.
 */
#include "engine/model/settings.h"
#include "engine/build/building.h"
#include "engine/support/limits.h"

static void become_list(bs_builder *builder, bs_value *value, bs_signal numbers) {
    bs_arena *arena = &builder->model->arena;
    value->kind = BS_VALUE_LIST;
    value->items = NULL;
    for (size_t k = 0; k < numbers.width; k++) {
        bs_value *item = bs_value_new_number(arena, bs_fixed(builder, numbers, k), value->place);
        if (!bs_pushed(builder, bs_value_append(arena, value, NULL, item))) return;
    }
}

static void evaluate_text(bs_builder *builder, bs_value *value, bool lists) {
    const bs_formula *formula = NULL;
    bs_scope scope = {.level = builder->block->composite};
    bs_status status = bs_parse_formula(builder->reader, &scope, value, &formula);
    if (!bs_pushed(builder, status != BS_FAILED) || status != BS_OK) return;
    bs_signal result = bs_term_signal(builder, bs_evaluate(builder, formula, NULL));
    if (builder->status == BS_OK && bs_is_constant(builder, result)) {
        value->has_number = !bs_is_vector(result);
        if (value->has_number) value->number = bs_fixed(builder, result, 0);
        else if (lists) become_list(builder, value, result);
    }
    if (!builder->stopped) builder->status = BS_OK;
}

static void evaluate_texts(bs_builder *builder, bs_value *value, bool lists) {
    if (value->kind == BS_VALUE_TEXT) evaluate_text(builder, value, lists);
    else if (value->kind == BS_VALUE_LIST || value->kind == BS_VALUE_OBJECT)
        for (size_t k = 0; k < value->count && !builder->stopped; k++)
            evaluate_texts(builder, value->items[k], lists);
}

static const char *title(bs_builder *builder, const bs_value *diagram, const char *key) {
    const bs_value *value = bs_value_member(diagram, key);
    if (!value || value->kind != BS_VALUE_TEXT) return NULL;
    const char *text = bs_arena_copy(&builder->model->arena, value->text);
    bs_pushed(builder, text);
    return text;
}

static bs_value *merge_simulation(bs_arena *arena, const bs_block *diagram) {
    const bs_value *given = bs_value_member(diagram->value, "simulation");
    bs_value *merged =
        given ? bs_value_copy(arena, given) : bs_value_new(arena, BS_VALUE_OBJECT, BS_NOWHERE);
    for (size_t k = 0; merged && diagram->settings && k < diagram->settings->count; k++) {
        const bs_value *setting = diagram->settings->items[k];
        if (!bs_setting_put(arena, merged, setting->key, bs_value_copy(arena, setting)))
            return NULL;
    }
    return merged;
}

void bs_build_settings(bs_builder *builder, const bs_block *diagram) {
    bs_model *model = builder->model;
    bs_builder_enter(builder, 0);
    model->name = title(builder, diagram->value, "name");
    model->description = title(builder, diagram->value, "description");
    bs_value *simulation = merge_simulation(&model->arena, diagram);
    if (!bs_pushed(builder, simulation)) return;
    evaluate_texts(builder, simulation, true);
    model->simulation = simulation;
}

bs_status bs_value_evaluate(bs_value *value, bs_error *error) {
    static const bs_composite empty;
    static const bs_definition root = {.composite = &empty};
    bs_error failure;
    bs_model model = {.limits = bs_limits_of(NULL)};
    bs_diagram_reader reader = {&model.arena, &model.resources, .options.limits = model.limits,
                                .error = &failure};
    bs_builder builder = {&reader, &model, &model.system, &model.system.graph, .block = &root};
    if (bs_pushed(&builder, bs_system_init(&model.system))) evaluate_texts(&builder, value, false);
    bs_builder_free(&builder);
    bs_reader_free(&reader);
    bs_model_release(&model);
    if (builder.status != BS_OK && error) *error = failure;
    return builder.status;
}
