/* The parameters that a block is given, in its diagram or by an override. */
#include "engine/diagram/reader.h"
#include "engine/text/number.h"

#include <stdio.h>

static bs_status read_text(bs_diagram_reader *reader, const bs_definition *block,
                           const bs_parameter_info *info, const bs_value *value,
                           bs_argument *argument) {
    char number[BS_NUMBER_SIZE];
    if (value->kind == BS_VALUE_NUMBER) bs_format_number(value->number, number);
    else if (value->kind != BS_VALUE_TEXT)
        return bs_reader_refuse(reader, NULL, block, value->place,
                                "'%s' must be text in quotes, not %s", info->name,
                                bs_value_kind_name(value));
    const char *text = value->kind == BS_VALUE_TEXT ? value->text : number;
    argument->text = info->kind == BS_PATH ? bs_reader_path(reader, text, value->place)
                                           : bs_arena_copy(reader->arena, text);
    if (!argument->text) return bs_out_of_memory(reader->error);
    if (info->kind != BS_CHOICE) return BS_OK;
    argument->choice = bs_choice_index(info->choices, text);
    if (argument->choice != BS_NONE) return BS_OK;
    return bs_reader_refuse(reader, NULL, block, value->place, "'%s' cannot be '%s'; use one of %s",
                            info->name, text, info->choices);
}

bs_status bs_read_argument(bs_diagram_reader *reader, const bs_definition *block,
                           const bs_parameter_info *info, const bs_value *value,
                           bs_argument *argument) {
    argument->value = value;
    if (info->kind == BS_TREE) return BS_OK;
    if (info->kind > BS_MATRIX) return read_text(reader, block, info, value, argument);
    bs_scope scope = {block ? block->owner : NULL, block, .key = info->name};
    return bs_parse_formula(reader, &scope, value, &argument->formula);
}

static bs_parameter_info info_of(const bs_definition *block, size_t index) {
    if (block->type) return block->type->parameters[index];
    const bs_composite_parameter *parameter = &block->composite->parameters[index];
    return (bs_parameter_info){parameter->name, BS_MATRIX,
                               .preset = parameter->formula ? "" : NULL};
}

static uint32_t find_argument(const bs_definition *block, const char *name) {
    if (block->composite) {
        uint32_t index = bs_name_map_get(&block->composite->names, name);
        return index < block->argument_count ? index : BS_NONE;
    }
    for (uint32_t k = 0; k < block->argument_count; k++)
        if (strcmp(block->type->parameters[k].name, name) == 0) return k;
    for (uint32_t k = 0; k < block->argument_count; k++)
        if (bs_same_word(block->type->parameters[k].name, name)) return k;
    return BS_NONE;
}

static bool is_in_place(const bs_definition *block) {
    return block->composite && !block->composite->type_name;
}

static bool is_reserved(const bs_definition *block, const char *key) {
    uint32_t word = bs_choice_index(BS_RESERVED_KEYS, key);
    if (word == BS_NONE) return false;
    bool lower_case = strspn(key, "abcdefghijklmnopqrstuvwxyz") == strlen(key);
    return lower_case || !block->composite || find_argument(block, key) == BS_NONE;
}

const bs_value *bs_reserved_member(const bs_definition *block, const bs_value *value,
                                   const char *key) {
    for (size_t k = 0; k < value->count; k++)
        if (bs_same_word(value->items[k]->key, key) && is_reserved(block, value->items[k]->key))
            return value->items[k];
    return NULL;
}

static bs_status refuse_unknown(bs_diagram_reader *reader, const bs_definition *block,
                                const char *name, bs_place place) {
    bs_suggestion suggestion = {.wanted = name};
    for (size_t k = 0; k < block->argument_count; k++)
        bs_suggestion_offer(&suggestion, bs_argument_name(block, k));
    if (is_in_place(block)) bs_offer_composite_keys(block->composite->gate.kind, &suggestion);
    static const char *const reserved[] = {"type", "in", "count", "description"};
    for (size_t k = 0; k < BS_COUNT(reserved) && place.file; k++)
        bs_suggestion_offer(&suggestion, reserved[k]);
    if (place.file && bs_choice_index("input|inputs|u", name) != BS_NONE) suggestion.best = "in";
    return bs_reader_refuse(reader, NULL, block, place, "'%s' has no parameter '%s'%s",
                            block->type_name, name, bs_suggestion_text(&suggestion));
}

static bs_status refuse_repeated(bs_diagram_reader *reader, const bs_definition *block,
                                 const bs_value *member) {
    return bs_reader_refuse(reader, NULL, block, bs_value_key_place(member),
                            "duplicate key '%s' (letter case does not count); remove one",
                            member->key);
}

static bs_status gather_members(bs_diagram_reader *reader, bs_definition *block,
                                const bs_value *value) {
    for (size_t k = 0; k < value->count; k++) {
        const bs_value *member = value->items[k];
        if (is_reserved(block, member->key)) {
            if (bs_reserved_member(block, value, member->key) == member) continue;
            return refuse_repeated(reader, block, member);
        }
        if (is_in_place(block) && bs_is_composite_key(block->composite->gate.kind, member->key)) {
            if (bs_value_member(value, member->key) == member) continue;
            return refuse_repeated(reader, block, member);
        }
        uint32_t index = find_argument(block, member->key);
        if (index == BS_NONE)
            return refuse_unknown(reader, block, member->key, bs_value_key_place(member));
        if (block->arguments[index].value) return refuse_repeated(reader, block, member);
        if (member->kind != BS_VALUE_NULL) block->arguments[index].value = member;
    }
    return BS_OK;
}

/* Sets one member of a parameter that is an object, as `plant.states.x` does. */
static bs_status override_member(bs_diagram_reader *reader, bs_argument *argument, const char *key,
                                 const bs_value *value) {
    bs_arena *arena = &reader->scratch;
    const bs_value *old = argument->value;
    bs_value *object = old && old->kind == BS_VALUE_OBJECT
                           ? bs_value_copy(arena, old)
                           : bs_value_new(arena, BS_VALUE_OBJECT, old ? old->place : BS_NOWHERE);
    size_t length = strlen(key);
    if (length > 2 && key[0] == '\'') key = bs_arena_text(arena, key + 1, length - 2);
    bool made = key && bs_value_set(arena, object, key, bs_value_copy(arena, value));
    argument->value = object;
    return made ? BS_OK : bs_out_of_memory(reader->error);
}

static bs_status add_variant(bs_diagram_reader *reader, const bs_definition *block, size_t index,
                             const bs_override *override) {
    bs_variant *variant = BS_NEW(&reader->scratch, bs_variant, 1);
    if (!variant) return bs_out_of_memory(reader->error);
    bs_argument *argument = &block->arguments[index];
    *variant = (bs_variant){.copies = override->copies, .earlier = argument->variants};
    argument->variants = variant;
    bs_scope scope = {block->owner, block, .key = override->name};
    if (!override->value) return BS_OK;
    return bs_parse_formula(reader, &scope, override->value, &variant->formula);
}

static bs_status apply_override(bs_diagram_reader *reader, bs_definition *block,
                                const bs_override *override) {
    bs_path_step step = {.name = ""};
    uint32_t index = find_argument(block, override->rest);
    if (index == BS_NONE && bs_path_step_read(override->rest, &step))
        index = find_argument(block, step.name);
    uint32_t start = block->type ? find_argument(block, "start") : BS_NONE;
    /* A block whose variables come from a file takes their values in `start`. */
    if (index == BS_NONE && start != BS_NONE && info_of(block, start).kind == BS_TREE &&
        (block->type->flags & BS_BLOCK_NATIVE)) {
        index = start;
        step = (bs_path_step){.rest = override->rest};
    }
    if (index == BS_NONE) return refuse_unknown(reader, block, override->rest, BS_NOWHERE);
    bs_parameter_kind kind = info_of(block, index).kind;
    bool for_all = override->value && !override->copies;
    if (step.index || (step.rest && kind != BS_TREE) || (kind > BS_MATRIX && !for_all))
        return bs_reader_refuse(reader, NULL, block, BS_NOWHERE,
                                "'%s' can only be set as a whole, for all copies, and before "
                                "compiling; or make it a parameter of the diagram",
                                bs_argument_name(block, index));
    bs_argument *argument = &block->arguments[index];
    if (step.rest) return override_member(reader, argument, step.rest, override->value);
    if (for_all) argument->value = override->value;
    return for_all && !argument->variants ? BS_OK : add_variant(reader, block, index, override);
}

static bs_status write_caption(bs_diagram_reader *reader, bs_definition *block) {
    enum { MOST_DRAWN = 2000, LONGEST = 60 };
    if (!block->owner || block->owner->block_count > MOST_DRAWN) return BS_OK;
    char caption[2 * LONGEST] = "";
    for (size_t k = 0; k < block->argument_count; k++) {
        const bs_argument *argument = &block->arguments[k];
        const bs_value *value = argument->value;
        const char *text = !value                         ? NULL
                           : value->kind == BS_VALUE_TEXT ? value->text
                           : argument->formula            ? argument->formula->text
                                                          : NULL;
        const char *name = bs_argument_name(block, k);
        size_t length = strlen(caption);
        if (text && length + strlen(name) + strlen(text) <= LONGEST)
            snprintf(caption + length, sizeof caption - length, "%s%s=%s", length ? ", " : "", name,
                     text);
    }
    if (!*caption) return BS_OK;
    block->caption = bs_arena_copy(reader->arena, caption);
    return block->caption ? BS_OK : bs_out_of_memory(reader->error);
}

bs_status bs_define_arguments(bs_diagram_reader *reader, bs_definition *block,
                              const bs_value *value, const bs_leaf_type *leaf,
                              const bs_override *overrides) {
    block->argument_count = leaf ? leaf->parameter_count : block->composite->parameter_count;
    block->arguments = BS_NEW(&reader->scratch, bs_argument, block->argument_count);
    if (!block->arguments) return bs_out_of_memory(reader->error);
    if (value) BS_TRY(gather_members(reader, block, value));
    for (size_t k = 0; k < block->argument_count; k++)
        block->digest += bs_hash_value(0, block->arguments[k].value);
    for (; overrides; overrides = overrides->next) {
        block->digest += bs_hash_value(0, overrides->value);
        bs_status status = apply_override(reader, block, overrides);
        if (status == BS_INVALID)
            bs_error_prepend(reader->error, "cannot set '%s': ", overrides->name);
        BS_TRY(status);
    }
    for (size_t k = 0; k < block->argument_count; k++) {
        bs_argument *argument = &block->arguments[k];
        bs_parameter_info info = info_of(block, k);
        if (argument->value) {
            BS_TRY(bs_read_argument(reader, block, &info, argument->value, argument));
        } else if (!info.preset) {
            return bs_reader_refuse(reader, NULL, block, block->place,
                                    "parameter '%s' has no default; give it a value%s%s", info.name,
                                    info.summary ? ": " : "", info.summary ? info.summary : "");
        } else if (leaf) {
            const bs_variant *variants = argument->variants;
            *argument = leaf->presets[k];
            argument->variants = variants;
        }
    }
    return write_caption(reader, block);
}
