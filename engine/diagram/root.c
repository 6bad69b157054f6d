/* Defining the diagram itself, with what has been set from outside. */
#include "engine/diagram/reader.h"

/* A copy of `object` whose members can be replaced. */
static bs_value *shallow_copy(bs_arena *arena, const bs_value *object) {
    bs_value *copy = BS_NEW(arena, bs_value, 1);
    bs_value **items = BS_NEW(arena, bs_value *, object->count);
    if (!copy || !items) return NULL;
    *copy = *object;
    copy->items = items;
    copy->capacity = object->count;
    for (size_t k = 0; k < object->count; k++) items[k] = object->items[k];
    return copy;
}

static uint32_t index_of(const bs_value *names, const char *name) {
    bool has_items = names && (names->kind == BS_VALUE_OBJECT || names->kind == BS_VALUE_LIST);
    for (uint32_t k = 0; has_items && k < names->count; k++) {
        const bs_value *item = names->items[k];
        const char *known = item->key ? item->key : item->kind == BS_VALUE_TEXT ? item->text : "";
        if (strcmp(known, name) == 0) return k;
    }
    return BS_NONE;
}

/* A list of inputs is an object of inputs with no defaults. */
static bool name_the_items(bs_arena *arena, bs_value *list) {
    for (size_t k = 0; k < list->count; k++) {
        bs_value *name = list->items[k];
        list->items[k] = bs_value_new(arena, BS_VALUE_NULL, name->place);
        if (!list->items[k]) return false;
        list->items[k]->key = name->kind == BS_VALUE_TEXT ? name->text : "";
    }
    list->kind = BS_VALUE_OBJECT;
    return true;
}

/* Replaces the entry `name` of the diagram's `parameters` or `inputs`, if it has one. */
static bs_status replace_entry(bs_diagram_reader *reader, bs_value *diagram, const char *key,
                               const bs_value *setting, bool *replaced) {
    const bs_value *entries = bs_value_member(diagram, key);
    uint32_t index = index_of(entries, setting->key);
    if (index == BS_NONE || *replaced) return BS_OK;
    bs_value *copy = shallow_copy(&reader->scratch, entries);
    if (!copy || (copy->kind == BS_VALUE_LIST && !name_the_items(&reader->scratch, copy)))
        return bs_out_of_memory(reader->error);
    copy->items[index] = (bs_value *)setting;
    for (size_t k = 0; k < diagram->count; k++)
        if (diagram->items[k] == entries) diagram->items[k] = copy;
    *replaced = true;
    return BS_OK;
}

static bs_status refuse_unknown(bs_diagram_reader *reader, const bs_value *diagram,
                                const char *name) {
    const bs_value *parameters = bs_value_member(diagram, "parameters");
    bs_suggestion suggestion = {.wanted = name};
    for (size_t k = 0; parameters && parameters->kind == BS_VALUE_OBJECT && k < parameters->count;
         k++)
        bs_suggestion_offer(&suggestion, parameters->items[k]->key);
    return bs_invalid(reader->error, BS_NOWHERE,
                      "cannot set '%s': the diagram has no such parameter%s", name,
                      suggestion.best ? bs_suggestion_text(&suggestion)
                                      : "; a block's is written block.parameter");
}

static bs_status append_override(bs_diagram_reader *reader, const bs_value *diagram,
                                 const char *name, const bs_value *value, bs_override ***end) {
    bs_path_step step;
    if (!bs_path_step_read(name, &step) || !step.rest) return refuse_unknown(reader, diagram, name);
    **end = BS_NEW(&reader->scratch, bs_override, 1);
    if (!**end) return bs_out_of_memory(reader->error);
    ***end = (bs_override){.name = name, .rest = name, .value = value};
    *end = &(**end)->next;
    return BS_OK;
}

/* Writes the top-level settings into `diagram`, and lists those that lead into blocks. */
static bs_status apply_overrides(bs_diagram_reader *reader, const bs_value *settings,
                                 bs_value *diagram, bs_name_map *set_names,
                                 bs_override **overrides) {
    for (size_t k = 0; settings && k < settings->count; k++) {
        const bs_value *setting = settings->items[k];
        bool replaced = false;
        BS_TRY(replace_entry(reader, diagram, "parameters", setting, &replaced));
        BS_TRY(replace_entry(reader, diagram, "inputs", setting, &replaced));
        if (!replaced) BS_TRY(append_override(reader, diagram, setting->key, setting, &overrides));
        const char *name = bs_arena_copy(reader->arena, setting->key);
        if (!name || !bs_name_map_put(set_names, reader->arena, name, 0))
            return bs_out_of_memory(reader->error);
    }
    for (const char *const *name = reader->options.tunable; name && *name; name++)
        if (index_of(bs_value_member(diagram, "parameters"), *name) == BS_NONE)
            BS_TRY(append_override(reader, diagram, *name, NULL, &overrides));
    return BS_OK;
}

bs_status bs_define_diagram(bs_diagram_reader *reader, const bs_block *diagram,
                            const bs_definition **root) {
    bs_arena *arena = reader->arena;
    bs_definition *block = BS_NEW(arena, bs_definition, 1);
    bs_composite *composite = BS_NEW(arena, bs_composite, 1);
    bs_value *value = shallow_copy(&reader->scratch, diagram->value);
    if (!block || !composite || !value) return bs_out_of_memory(reader->error);
    if (diagram->path) BS_TRY(bs_reader_note_file(reader, diagram->path));
    *block = (bs_definition){.name = "",
                             .type_name = "composite",
                             .place = bs_reader_keep_place(reader, value->place),
                             .composite = composite,
                             .inputs = &composite->inputs,
                             .outputs = &composite->outputs};
    *root = composite->user = block;
    bs_override *overrides = NULL;
    BS_TRY(apply_overrides(reader, diagram->overrides, value, &composite->set_names, &overrides));
    BS_TRY(bs_define_composite(reader, composite, value, overrides));
    return bs_define_arguments(reader, block, NULL, NULL, NULL);
}
