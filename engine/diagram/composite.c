/* Defining a composite: its names first, then its blocks, then the wiring between them. */
#include "engine/diagram/reader.h"

#define SHARED_KEYS                                                                                \
    "format", "name", "description", "parameters", "types", "libraries", "inputs", "blocks",       \
        "outputs", "simulation", "expect"

static const char *const diagram_keys[] = {SHARED_KEYS, "type", NULL};
static const char *const gate_keys[][4] = {
    [BS_GATE_NONE] = {NULL},
    [BS_GATE_ENABLED] = {"initial", "reset_states", "reset_outputs", NULL},
    [BS_GATE_TRIGGERED] = {"initial", "edge", NULL}};

static bool is_among(const char *const *keys, const char *key) {
    while (*keys && !bs_same_word(*keys, key)) keys++;
    return *keys != NULL;
}

bool bs_is_composite_key(bs_gate_kind kind, const char *key) {
    return is_among(diagram_keys, key) || is_among(gate_keys[kind], key);
}

void bs_offer_composite_keys(bs_gate_kind kind, bs_suggestion *suggestion) {
    for (const char *const *key = diagram_keys; *key; key++) bs_suggestion_offer(suggestion, *key);
    for (const char *const *key = gate_keys[kind]; *key; key++)
        bs_suggestion_offer(suggestion, *key);
}

static bool is_in_place(const bs_composite *composite) {
    return composite->scope && !composite->type_name;
}

static bs_status check_format(bs_diagram_reader *reader, const bs_value *format) {
    if (!format) return BS_OK;
    const bs_formula *formula = NULL;
    BS_TRY(bs_parse_formula(reader, &(bs_scope){.key = "format"}, format, &formula));
    double version = formula->length == 1 ? formula->code[0].number : 0;
    if (version > 1)
        return bs_invalid(reader->error, format->place,
                          "this diagram was written by a newer blocksim (format %g; this one reads "
                          "format 1); upgrade blocksim",
                          version);
    if (version == 1) return BS_OK;
    return bs_invalid(reader->error, format->place, "'format' must be 1");
}

static bs_status check_shape(bs_diagram_reader *reader, const bs_composite *composite,
                             const bs_value *value) {
    if (value->kind != BS_VALUE_OBJECT)
        return bs_reader_refuse(reader, composite, NULL, value->place,
                                "a diagram is an object with \"blocks\", not %s",
                                bs_value_kind_name(value));
    BS_TRY(check_format(reader, bs_value_member(value, "format")));
    if (!is_in_place(composite))
        BS_TRY(bs_value_check_keys(value, diagram_keys,
                                   composite->type_name ? "a type" : "a diagram", reader->error));
    const bs_value *type = bs_value_member(value, "type");
    if (type && !is_in_place(composite) &&
        (type->kind != BS_VALUE_TEXT || !bs_same_word(type->text, "composite")))
        return bs_reader_refuse(reader, composite, NULL, bs_value_key_place(type),
                                "a diagram or a type has no \"type\"; put the block in \"blocks\"");
    static const char *const objects[] = {"parameters", "types", "blocks", "simulation"};
    for (size_t k = 0; k < BS_COUNT(objects); k++) {
        const bs_value *member = bs_value_member(value, objects[k]);
        if (member && member->kind != BS_VALUE_OBJECT)
            return bs_reader_refuse(reader, composite, NULL, member->place,
                                    "'%s' must be an object, {\"name\": ...}, not %s", objects[k],
                                    bs_value_kind_name(member));
    }
    return BS_OK;
}

static bs_status check_name(bs_diagram_reader *reader, const bs_composite *composite,
                            const char *name, bs_place place) {
    if (!*name || strcmp(name, "t") == 0)
        return bs_reader_refuse(reader, composite, NULL, place, "%s; choose another name",
                                *name ? "'t' is reserved for the time" : "a name cannot be empty");
    uint32_t index = bs_name_map_get(&composite->names, name);
    if (index == BS_NONE && bs_ports_find(&composite->inputs, name) == BS_NONE) return BS_OK;
    return bs_reader_refuse(reader, composite, NULL, place,
                            "'%s' is already the name of %s at this level; rename one of them",
                            name,
                            index == BS_NONE                     ? "an input"
                            : index < composite->parameter_count ? "a parameter"
                                                                 : "a block");
}

static bs_status declare(bs_diagram_reader *reader, bs_composite *composite, const bs_value *member,
                         const char **name) {
    bs_arena *arena = reader->arena;
    BS_TRY(check_name(reader, composite, member->key, bs_value_key_place(member)));
    *name = bs_arena_copy(arena, member->key);
    if (*name && bs_name_map_put(&composite->names, arena, *name, (uint32_t)composite->names.count))
        return BS_OK;
    return bs_out_of_memory(reader->error);
}

static bs_status declare_names(bs_diagram_reader *reader, bs_composite *composite,
                               const bs_value *parameters, const bs_value *blocks) {
    bs_arena *arena = reader->arena;
    composite->parameter_count = parameters ? parameters->count : 0;
    composite->block_count = blocks ? blocks->count : 0;
    composite->parameters = BS_NEW(arena, bs_composite_parameter, composite->parameter_count);
    composite->blocks = BS_NEW(arena, bs_definition, composite->block_count);
    if (!composite->parameters || !composite->blocks) return bs_out_of_memory(reader->error);
    for (size_t k = 0; parameters && k < parameters->count; k++)
        BS_TRY(declare(reader, composite, parameters->items[k], &composite->parameters[k].name));
    for (size_t k = 0; blocks && k < blocks->count; k++) {
        bs_definition *block = &composite->blocks[k];
        block->owner = composite;
        block->place = bs_reader_keep_place(reader, bs_value_key_place(blocks->items[k]));
        BS_TRY(declare(reader, composite, blocks->items[k], &block->name));
    }
    return BS_OK;
}

static bs_status add_input(bs_diagram_reader *reader, bs_composite *composite, const char *name,
                           bs_place place, const bs_value *preset) {
    BS_TRY(check_name(reader, composite, name, place));
    bs_port port = {.name = bs_arena_copy(reader->arena, name)};
    if (preset && preset->kind != BS_VALUE_NULL)
        BS_TRY(
            bs_parse_formula(reader, &(bs_scope){composite, .key = name}, preset, &port.formula));
    return bs_ports_add(reader, &composite->inputs, port);
}

static bs_status declare_inputs(bs_diagram_reader *reader, bs_composite *composite,
                                const bs_value *inputs) {
    if (!inputs) return BS_OK;
    if (inputs->kind == BS_VALUE_TEXT)
        return add_input(reader, composite, inputs->text, inputs->place, NULL);
    bool named = inputs->kind == BS_VALUE_OBJECT, fits = named || inputs->kind == BS_VALUE_LIST;
    for (size_t k = 0; fits && k < inputs->count; k++) {
        const bs_value *item = inputs->items[k];
        fits = named || item->kind == BS_VALUE_TEXT;
        if (named) BS_TRY(add_input(reader, composite, item->key, bs_value_key_place(item), item));
        else if (fits) BS_TRY(add_input(reader, composite, item->text, item->place, NULL));
    }
    if (fits) return BS_OK;
    return bs_reader_refuse(reader, composite, NULL, inputs->place,
                            "'inputs' must be a list of names, or an object of names and defaults");
}

static const char *gate_port_name(bs_gate_kind kind) {
    return kind == BS_GATE_ENABLED ? "enable" : "trigger";
}

/* The keys of `in` are the inputs of a composite that is nested in place. */
static bs_status declare_wired_inputs(bs_diagram_reader *reader, bs_composite *composite,
                                      const bs_value *wiring) {
    bs_gate_kind kind = composite->gate.kind;
    if (wiring && wiring->kind != BS_VALUE_OBJECT && !composite->inputs.count)
        return add_input(reader, composite, kind ? gate_port_name(kind) : "u", wiring->place, NULL);
    for (size_t k = 0; wiring && wiring->kind == BS_VALUE_OBJECT && k < wiring->count; k++) {
        const bs_value *item = wiring->items[k];
        if (bs_ports_find(&composite->inputs, item->key) == BS_NONE)
            BS_TRY(add_input(reader, composite, item->key, bs_value_key_place(item), NULL));
    }
    return BS_OK;
}

static bs_status define_gate(bs_diagram_reader *reader, bs_composite *composite,
                             const bs_value *value) {
    bs_gate *gate = &composite->gate;
    const char *port = gate_port_name(gate->kind);
    for (gate->port = 0; gate->port < composite->inputs.count; gate->port++)
        if (bs_same_word(composite->inputs.items[gate->port].name, port)) break;
    if (gate->port == composite->inputs.count)
        return bs_reader_refuse(reader, composite, NULL, value->place,
                                "input '%s' is not connected; add it to \"in\"", port);
    const bs_formula **formulas[] = {&gate->initial, &gate->reset_states, &gate->reset_outputs};
    for (size_t k = 0; k < BS_COUNT(formulas); k++) {
        const char *key = gate_keys[BS_GATE_ENABLED][k];
        const bs_value *given = bs_value_member(value, key);
        bs_scope scope = {composite->scope, composite->user, .key = key};
        if (given) BS_TRY(bs_parse_formula(reader, &scope, given, formulas[k]));
    }
    static const bs_parameter_info edge = {"edge", BS_CHOICE, .choices = "rising|falling|either"};
    bs_argument argument = {0};
    const bs_value *given = bs_value_member(value, edge.name);
    if (given) BS_TRY(bs_read_argument(reader, composite->user, &edge, given, &argument));
    gate->edge = (bs_edge)argument.choice;
    return BS_OK;
}

bs_override *bs_take_overrides(bs_override **overrides, const char *block) {
    bs_override *taken = NULL, **end = &taken;
    while (*overrides) {
        bs_override *override = *overrides;
        bs_path_step step;
        if (!bs_path_step_read(override->rest, &step) || !step.rest ||
            (block && strcmp(step.name, block) != 0)) {
            overrides = &override->next;
            continue;
        }
        *overrides = override->next;
        override->next = NULL;
        *end = override;
        end = &override->next;
    }
    return taken;
}

static bs_status define_blocks(bs_diagram_reader *reader, bs_composite *composite,
                               const bs_value *blocks, bs_override *overrides) {
    for (size_t k = 0; k < composite->block_count; k++) {
        bs_override *own = bs_take_overrides(&overrides, composite->blocks[k].name);
        BS_TRY(bs_define_block(reader, &composite->blocks[k], blocks->items[k], own));
    }
    if (overrides) {
        bs_path_step step = {.name = ""};
        bs_suggestion suggestion = {.wanted = step.name};
        bs_path_step_read(overrides->rest, &step);
        bs_suggestion_offer_map(&suggestion, &composite->names);
        return bs_invalid(reader->error, BS_NOWHERE, "cannot set '%s': there is no block '%s'%s",
                          overrides->name, step.name, bs_suggestion_text(&suggestion));
    }
    for (size_t k = 0; k < composite->block_count; k++)
        BS_TRY(bs_define_wiring(reader, &composite->blocks[k], blocks->items[k]));
    return BS_OK;
}

static bs_status read_note(bs_diagram_reader *reader, const bs_value *text, const char **note) {
    if (!text) return BS_OK;
    if (text->kind != BS_VALUE_TEXT)
        return bs_invalid(reader->error, text->place, "'%s' must be text in quotes", text->key);
    *note = bs_arena_copy(reader->arena, text->text);
    return *note ? BS_OK : bs_out_of_memory(reader->error);
}

/* An output is an expression, or an object that adds a unit and a description to one. */
static bs_status define_output(bs_diagram_reader *reader, bs_composite *composite,
                               const bs_value *member, const bs_formula **formula) {
    const bs_value *source = member;
    if (member->kind == BS_VALUE_OBJECT) {
        static const char *const keys[] = {"value", "unit", "description", NULL};
        bs_output_note *note = &composite->notes[composite->outputs.count];
        BS_TRY(bs_value_check_keys(member, keys, "an output", reader->error));
        BS_TRY(read_note(reader, bs_value_member(member, "unit"), &note->unit));
        BS_TRY(read_note(reader, bs_value_member(member, "description"), &note->description));
        source = bs_value_member(member, "value");
    }
    if (!source || !*member->key || bs_ports_find(&composite->outputs, member->key) != BS_NONE)
        return bs_reader_refuse(reader, composite, NULL, member->place,
                                "output '%s' needs a name of its own and a \"value\"", member->key);
    bs_scope scope = {composite, .reach = BS_REACH_SIGNALS, .key = member->key};
    BS_TRY(bs_parse_formula(reader, &scope, source, formula));
    const char *name = bs_arena_copy(reader->arena, member->key);
    return bs_ports_add(reader, &composite->outputs, (bs_port){name, *formula, 0, false});
}

static bs_status define_outputs(bs_diagram_reader *reader, bs_composite *composite,
                                const bs_value *outputs) {
    composite->has_outputs = outputs != NULL;
    if (!outputs) return BS_OK;
    if (outputs->kind != BS_VALUE_OBJECT)
        return bs_reader_refuse(reader, composite, NULL, outputs->place,
                                "'outputs' must be an object, {\"name\": \"expression\"}, not %s",
                                bs_value_kind_name(outputs));
    const bs_formula **formulas = BS_NEW(&reader->scratch, const bs_formula *, outputs->count);
    composite->notes = BS_NEW(reader->arena, bs_output_note, outputs->count);
    if (!formulas || !composite->notes) return bs_out_of_memory(reader->error);
    for (size_t k = 0; k < outputs->count; k++)
        BS_TRY(define_output(reader, composite, outputs->items[k], &formulas[k]));
    return bs_collect_connections(reader, formulas, outputs->count, &composite->connections);
}

bs_status bs_define_composite(bs_diagram_reader *reader, bs_composite *composite,
                              const bs_value *value, bs_override *overrides) {
    if (++reader->depth > reader->options.limits.nesting)
        return bs_invalid(reader->error, value->place,
                          "composites are nested more than %zu deep; flatten the diagram, or raise "
                          "the limit with --max-nesting",
                          reader->options.limits.nesting);
    BS_TRY(check_shape(reader, composite, value));
    const bs_value *parameters = bs_value_member(value, "parameters");
    const bs_value *blocks = bs_value_member(value, "blocks");
    BS_TRY(bs_load_libraries(reader, composite, bs_value_member(value, "libraries")));
    BS_TRY(declare_names(reader, composite, parameters, blocks));
    BS_TRY(declare_inputs(reader, composite, bs_value_member(value, "inputs")));
    if (is_in_place(composite))
        BS_TRY(declare_wired_inputs(reader, composite, bs_value_member(value, "in")));
    if (composite->gate.kind) BS_TRY(define_gate(reader, composite, value));
    BS_TRY(bs_define_parameters(reader, composite, parameters));
    BS_TRY(bs_declare_types(reader, composite, bs_value_member(value, "types")));
    BS_TRY(define_blocks(reader, composite, blocks, overrides));
    BS_TRY(define_outputs(reader, composite, bs_value_member(value, "outputs")));
    static const char *const digested[] = {"inputs", "outputs",      "initial",
                                           "edge",   "reset_states", "reset_outputs"};
    for (size_t k = 0; k < BS_COUNT(digested); k++)
        composite->digest += bs_hash_value(0, bs_value_member(value, digested[k]));
    /* A mistake in a type is reported even if no block uses it. */
    for (size_t k = 0; k < composite->type_count; k++) {
        const bs_composite *unused = NULL;
        BS_TRY(bs_define_named_type(reader, &composite->types[k], NULL, NULL, &unused));
    }
    reader->depth--;
    return BS_OK;
}
