/* Defining one block: its type, its copies and its wiring. */
#include "engine/diagram/reader.h"

/* Follows the step of an override's path that names `block`. */
static bs_status enter_block(bs_diagram_reader *reader, bs_definition *block,
                             bs_override *override) {
    bs_path_step step;
    bs_path_step_read(override->rest, &step);
    override->rest = step.rest;
    if (!step.index) return BS_OK;
    bs_copy_choice *choice = BS_NEW(&reader->scratch, bs_copy_choice, 1);
    if (!choice) return bs_out_of_memory(reader->error);
    *choice = (bs_copy_choice){block, step.index, override->copies};
    override->copies = choice;
    if (step.index > block->highest_copy_set) block->highest_copy_set = step.index;
    return BS_OK;
}

static bs_status define_count(bs_diagram_reader *reader, bs_definition *block,
                              const bs_value *value) {
    const bs_value *count = bs_reserved_member(block, value, "count");
    if (!count) return BS_OK;
    const bs_formula *formula = NULL;
    BS_TRY(bs_parse_formula(reader, &(bs_scope){block->owner, block, .key = "count"}, count,
                            &formula));
    block->count = formula;
    return BS_OK;
}

static void adopt_composite(bs_definition *block, const bs_composite *composite) {
    block->composite = composite;
    block->inputs = &composite->inputs;
    block->outputs = &composite->outputs;
}

static bs_status define_in_place(bs_diagram_reader *reader, bs_definition *block,
                                 const bs_value *value, bs_gate_kind kind, bs_override *overrides) {
    static const char *const names[] = {"composite", "enabled", "triggered"};
    bs_composite *composite = BS_NEW(reader->arena, bs_composite, 1);
    if (!composite) return bs_out_of_memory(reader->error);
    *composite = (bs_composite){.scope = block->owner, .user = block, .gate.kind = kind};
    block->type_name = names[kind];
    adopt_composite(block, composite);
    BS_TRY(define_count(reader, block, value));
    BS_TRY(bs_define_composite(reader, composite, value, bs_take_overrides(&overrides, NULL)));
    return bs_define_arguments(reader, block, value, NULL, overrides);
}

static bs_status define_named(bs_diagram_reader *reader, bs_definition *block,
                              const bs_value *value, bs_named_type *type, bs_override *overrides) {
    const bs_composite *composite = NULL;
    block->type_name = type->name;
    BS_TRY(
        bs_define_named_type(reader, type, block, bs_take_overrides(&overrides, NULL), &composite));
    adopt_composite(block, composite);
    block->argument_count = composite->parameter_count;
    BS_TRY(define_count(reader, block, value));
    return bs_define_arguments(reader, block, value, NULL, overrides);
}

static bs_status define_leaf(bs_diagram_reader *reader, bs_definition *block, const bs_value *value,
                             const bs_value *type, const bs_override *overrides) {
    const bs_leaf_type *leaf = NULL;
    BS_TRY(bs_find_leaf_type(reader, block, type, &leaf));
    block->type = leaf->type;
    block->type_name = leaf->type->name;
    block->built_in = leaf->built_in;
    block->inputs = &leaf->inputs;
    block->outputs = &leaf->outputs;
    BS_TRY(define_count(reader, block, value));
    BS_TRY(bs_define_arguments(reader, block, value, leaf, overrides));
    return bs_prepare_leaf(reader, block, value);
}

/* The key in lower case comes first, since a user's type may have a parameter `Type`. */
static const bs_value *type_member(const bs_value *value) {
    for (size_t k = 0; value->kind == BS_VALUE_OBJECT && k < value->count; k++)
        if (strcmp(value->items[k]->key, "type") == 0) return value->items[k];
    return bs_value_member(value, "type");
}

bs_status bs_define_block(bs_diagram_reader *reader, bs_definition *block, const bs_value *value,
                          bs_override *overrides) {
    const bs_value *type = type_member(value);
    if (!type || (type->kind != BS_VALUE_TEXT && type->kind != BS_VALUE_BLOCK_TYPE))
        return bs_reader_refuse(reader, NULL, block, type ? type->place : value->place,
                                "a block is an object with a \"type\", such as "
                                "{\"type\": \"gain\", \"gain\": 2, \"in\": \"u\"}");
    for (bs_override *override = overrides; override; override = override->next)
        BS_TRY(enter_block(reader, block, override));
    if (type->kind == BS_VALUE_TEXT) {
        bs_named_type *named = bs_find_named_type(block->owner, type->text);
        if (named) return define_named(reader, block, value, named, overrides);
        uint32_t kind = bs_choice_index("composite|enabled|triggered", type->text);
        if (kind != BS_NONE)
            return define_in_place(reader, block, value, (bs_gate_kind)kind, overrides);
    }
    return define_leaf(reader, block, value, type, overrides);
}

static bs_status wire(bs_diagram_reader *reader, bs_definition *block, size_t port,
                      const bs_value *source) {
    if (port >= block->inputs->count)
        return bs_reader_refuse(reader, NULL, block, source->place,
                                "'%s' has %u input%s; remove the extra one from \"in\"",
                                block->type_name, block->inputs->count,
                                block->inputs->count == 1 ? "" : "s");
    if (block->wiring[port])
        return bs_reader_refuse(reader, NULL, block, source->place,
                                "input '%s' is connected twice; remove one",
                                block->inputs->items[port].name);
    bs_scope scope = {block->owner, block, .reach = BS_REACH_SIGNALS};
    if (source->kind == BS_VALUE_NULL) return BS_OK;
    return bs_parse_formula(reader, &scope, source, &block->wiring[port]);
}

static bs_status wire_by_name(bs_diagram_reader *reader, bs_definition *block,
                              const bs_value *source) {
    uint32_t port = bs_ports_find(block->inputs, source->key);
    if (port != BS_NONE) return wire(reader, block, port, source);
    bs_suggestion suggestion = {.wanted = source->key};
    for (size_t k = 0; k < block->inputs->count; k++)
        bs_suggestion_offer(&suggestion, block->inputs->items[k].name);
    return bs_reader_refuse(reader, NULL, block, bs_value_key_place(source),
                            "'%s' has no input '%s'%s", block->type_name, source->key,
                            suggestion.best ? bs_suggestion_text(&suggestion) : "; remove it");
}

/* On a built-in with one main input, a list could as well be meant as a vector. */
static bool takes_a_list(const bs_definition *block) {
    if (!block->built_in || (block->type->flags & BS_BLOCK_INPUT_LIST)) return true;
    if (block->type->flags & BS_BLOCK_INPUT_NAMES) return false;
    size_t required = 0;
    for (size_t k = 0; k < block->inputs->count; k++) required += !block->inputs->items[k].optional;
    return required > 1;
}

static bs_status wire_all(bs_diagram_reader *reader, bs_definition *block, const bs_value *wiring) {
    if (wiring->kind != BS_VALUE_OBJECT && wiring->kind != BS_VALUE_LIST)
        return wire(reader, block, 0, wiring);
    if (wiring->kind == BS_VALUE_LIST && wiring->count > 1 && !takes_a_list(block))
        return bs_reader_refuse(
            reader, NULL, block, wiring->place,
            "the \"in\" of '%s' cannot be a list; write a vector as \"[a, b]\", "
            "or name the ports, as in {\"u\": \"a\"}",
            block->type_name);
    for (size_t k = 0; k < wiring->count; k++)
        BS_TRY(wiring->kind == BS_VALUE_LIST ? wire(reader, block, k, wiring->items[k])
                                             : wire_by_name(reader, block, wiring->items[k]));
    return BS_OK;
}

bs_status bs_define_wiring(bs_diagram_reader *reader, bs_definition *block, const bs_value *value) {
    const bs_ports *inputs = block->inputs;
    const bs_value *wiring = bs_reserved_member(block, value, "in");
    block->wiring = BS_NEW(&reader->scratch, const bs_formula *, inputs->count);
    if (!block->wiring) return bs_out_of_memory(reader->error);
    if (wiring) BS_TRY(wire_all(reader, block, wiring));
    block->digest += bs_hash_value(0, wiring);
    for (size_t k = 0; k < inputs->count; k++)
        if (!block->wiring[k] && !inputs->items[k].formula && !inputs->items[k].optional)
            return bs_reader_refuse(reader, NULL, block, block->place,
                                    "input '%s' is not connected; connect it with "
                                    "\"in\": {\"%s\": \"a signal\"}",
                                    inputs->items[k].name, inputs->items[k].name);
    return bs_collect_connections(reader, block->wiring, inputs->count, &block->connections);
}
