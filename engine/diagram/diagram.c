/* Diagrams in the C interface. A block built in C is the JSON that a file would hold. */
#include "engine/diagram/foreign.h"
#include "engine/diagram/reader.h"
#include "engine/support/limits.h"
#include "engine/text/json.h"

#include <stdlib.h>

/* An empty block whose `type` is a copy of the one given. */
static bs_block *new_block(const bs_value *type) {
    bs_block *block = calloc(1, sizeof *block);
    if (!block) return NULL;
    block->value = bs_value_new(&block->arena, BS_VALUE_OBJECT, BS_NOWHERE);
    if (bs_value_append(&block->arena, block->value, "type", bs_value_copy(&block->arena, type)))
        return block;
    bs_block_free(block);
    return NULL;
}

bs_block *bs_block_new(const char *type) {
    bs_block *block = new_block(&(bs_value){BS_VALUE_TEXT, .text = type ? type : ""});
    if (block && type)
        block->is_composite = bs_choice_index("composite|enabled|triggered", type) != BS_NONE;
    return block;
}

bs_block *bs_composite_new(void) { return bs_block_new("composite"); }

bs_block *bs_block_of_type(const bs_block_type *type) {
    if (!type) return bs_block_new(NULL);
    return new_block(&(bs_value){BS_VALUE_BLOCK_TYPE, .block_type = type});
}

void bs_block_free(bs_block *block) {
    if (block && block->parent) return;
    while (block) {
        bs_block *child = block->first_child, *parent = block->parent;
        if (child) {
            block->first_child = child->next_sibling;
            block = child;
            continue;
        }
        bs_arena_free(&block->arena);
        free(block);
        block = parent;
    }
}

bs_status bs_read_diagram_file(bs_arena *arena, const char *path, const bs_options *options,
                               bs_value **root, bs_error *error) {
    if (bs_foreign_files->accepts(path))
        return bs_foreign_files->load(arena, path, options, root, error);
    bs_limits limits = bs_limits_of(options);
    return bs_json_load(arena, path, &limits, root, error);
}

/* Parses `text`, or without it reads the file `name`. */
static bs_status read_diagram(bs_block *diagram, const char *text, const char *name,
                              const bs_options *options, bs_error *error) {
    bs_arena *arena = &diagram->arena;
    bs_limits limits = bs_limits_of(options);
    diagram->is_composite = true;
    if (!text && !(diagram->path = bs_arena_copy(arena, name))) return bs_out_of_memory(error);
    BS_TRY(text ? bs_json_parse(arena, text, strlen(text), name, &limits, &diagram->value, error)
                : bs_read_diagram_file(arena, diagram->path, options, &diagram->value, error));
    if (diagram->value->kind == BS_VALUE_OBJECT) return BS_OK;
    return bs_invalid(error, diagram->value->place,
                      "a diagram is an object with \"blocks\", not %s",
                      bs_value_kind_name(diagram->value));
}

static bs_block *new_diagram(const char *text, const char *name, const bs_options *options,
                             bs_error *error) {
    bs_block *diagram = calloc(1, sizeof *diagram);
    if (!diagram) bs_out_of_memory(error);
    else if (read_diagram(diagram, text, name, options, error) == BS_OK) return diagram;
    bs_block_free(diagram);
    return NULL;
}

bs_block *bs_diagram_load(const char *path, const bs_options *options, bs_error *error) {
    return new_diagram(NULL, path, options, error);
}

bs_block *bs_diagram_parse(const char *text, const char *name, const bs_options *options,
                           bs_error *error) {
    return new_diagram(text, name ? name : "diagram", options, error);
}

static bs_status put(bs_block *block, bs_value *object, const char *key, bs_value *item,
                     bs_error *error) {
    if (!object || !item) return bs_out_of_memory(error);
    if (object->kind != BS_VALUE_OBJECT)
        return bs_invalid(error, object->place, "cannot add '%s' to %s; make it an object", key,
                          bs_value_kind_name(object));
    return bs_value_set(&block->arena, object, key, item) ? BS_OK : bs_out_of_memory(error);
}

/* The block's member `key`, made empty if it is missing. NULL if memory runs out. */
static bs_value *section(bs_block *block, const char *key, bs_value_kind kind) {
    bs_value *member = (bs_value *)bs_value_member(block->value, key);
    if (member) return member;
    member = bs_value_new(&block->arena, kind, BS_NOWHERE);
    return bs_value_append(&block->arena, block->value, key, member) ? member : NULL;
}

static bs_status need_composite(const bs_block *block, const char *name, bs_error *error) {
    if (!block) return bs_out_of_memory(error);
    if (!name) return bs_invalid(error, BS_NOWHERE, "the name is NULL; give one");
    if (block->is_composite) return BS_OK;
    return bs_invalid(error, BS_NOWHERE, "cannot use '%s' on a leaf block; use a composite", name);
}

static bs_status remember(bs_block *diagram, bs_value **list, const char *name, const char *value,
                          bs_error *error) {
    if (diagram->parent || !value)
        return bs_invalid(error, BS_NOWHERE, "'%s' needs a value, set on the outermost diagram",
                          name);
    if (!*list) *list = bs_value_new(&diagram->arena, BS_VALUE_OBJECT, BS_NOWHERE);
    return put(diagram, *list, name, bs_json_or_text(&diagram->arena, value), error);
}

bs_status bs_diagram_set(bs_block *diagram, const char *name, const char *value, bs_error *error) {
    BS_TRY(need_composite(diagram, name, error));
    bool taken = false;
    if (diagram->path && value)
        BS_TRY(bs_foreign_files->set(&diagram->arena, diagram->path, diagram->value, name, value,
                                     &taken, error));
    return taken ? BS_OK : remember(diagram, &diagram->overrides, name, value, error);
}

bs_status bs_diagram_configure(bs_block *diagram, const char *key, const char *value,
                               bs_error *error) {
    BS_TRY(need_composite(diagram, key, error));
    return remember(diagram, &diagram->settings, key, value, error);
}

static bs_status set_member(bs_block *block, const char *key, bs_value *value, bs_error *error) {
    if (!key) return bs_invalid(error, BS_NOWHERE, "the key is NULL; give one");
    const bs_value *type = bs_value_member(block->value, "type");
    uint32_t kind = type && type->kind == BS_VALUE_TEXT
                        ? bs_choice_index("composite|enabled|triggered", type->text)
                        : BS_NONE;
    bool declares = block->is_composite && bs_choice_index(BS_RESERVED_KEYS, key) == BS_NONE &&
                    !bs_is_composite_key(kind == BS_NONE ? BS_GATE_NONE : (bs_gate_kind)kind, key);
    return put(block, declares ? section(block, "parameters", BS_VALUE_OBJECT) : block->value, key,
               value, error);
}

bs_status bs_block_set(bs_block *block, const char *key, const char *value, bs_error *error) {
    if (!block) return bs_out_of_memory(error);
    return set_member(block, key, bs_json_or_text(&block->arena, value ? value : "null"), error);
}

bs_status bs_block_set_numbers(bs_block *block, const char *key, const double *values, size_t count,
                               bs_error *error) {
    if (!block) return bs_out_of_memory(error);
    bs_arena *arena = &block->arena;
    if (count == 1)
        return set_member(block, key, bs_value_new_number(arena, *values, BS_NOWHERE), error);
    bs_value *list = bs_value_new(arena, BS_VALUE_LIST, BS_NOWHERE);
    for (size_t k = 0; list && k < count; k++)
        if (!bs_value_append(arena, list, NULL, bs_value_new_number(arena, values[k], BS_NOWHERE)))
            list = NULL;
    return set_member(block, key, list, error);
}

bs_status bs_block_connect(bs_block *block, const char *port, const char *source, bs_error *error) {
    if (!block) return bs_out_of_memory(error);
    if (!source) return bs_invalid(error, BS_NOWHERE, "the source is NULL; give an expression");
    bs_value_kind kind = port ? BS_VALUE_OBJECT : BS_VALUE_LIST;
    bs_value *wiring = section(block, "in", kind);
    if (wiring && wiring->kind != kind)
        return bs_invalid(error, BS_NOWHERE,
                          "cannot connect '%s': give a block's inputs all by name, or all in order",
                          source);
    bs_value *text = bs_value_new_text(&block->arena, source, BS_NOWHERE);
    return wiring && bs_value_append(&block->arena, wiring, port, text) ? BS_OK
                                                                        : bs_out_of_memory(error);
}

static bs_status check_placement(const bs_block *composite, const char *name, const bs_block *child,
                                 bs_error *error) {
    if (child->parent)
        return bs_invalid(error, BS_NOWHERE,
                          "cannot place '%s': that block is already placed as '%s', and one "
                          "instance cannot stand twice; make a second block",
                          name, child->value->key);
    for (const bs_block *outer = composite; outer; outer = outer->parent)
        if (outer == child)
            return bs_invalid(error, BS_NOWHERE, "cannot place '%s' inside itself", name);
    if (child->overrides)
        return bs_invalid(error, BS_NOWHERE,
                          "cannot place '%s' after bs_diagram_set; use bs_block_set on it instead",
                          name);
    if (bs_name_map_get(&composite->child_names, name) == BS_NONE) return BS_OK;
    return bs_invalid(error, BS_NOWHERE, "there is already a block '%s'; choose another name",
                      name);
}

bs_status bs_composite_add(bs_block *composite, const char *name, bs_block *child,
                           bs_error *error) {
    BS_TRY(need_composite(composite, name, error));
    if (!child) return bs_out_of_memory(error);
    BS_TRY(check_placement(composite, name, child, error));
    if (!bs_value_member(child->value, "type"))
        BS_TRY(put(child, child->value, "type",
                   bs_value_new_text(&child->arena, "composite", BS_NOWHERE), error));
    bs_arena *arena = &composite->arena;
    bs_value *blocks = section(composite, "blocks", BS_VALUE_OBJECT);
    if (blocks && blocks->kind != BS_VALUE_OBJECT)
        return bs_invalid(error, blocks->place, "'blocks' must be an object");
    if (!blocks || !bs_value_append(arena, blocks, name, child->value))
        return bs_out_of_memory(error);
    if (!bs_name_map_put(&composite->child_names, arena, child->value->key, 0)) {
        blocks->count--;
        return bs_out_of_memory(error);
    }
    child->parent = composite;
    child->next_sibling = composite->first_child;
    composite->first_child = child;
    return BS_OK;
}

bs_status bs_composite_add_input(bs_block *composite, const char *name, const char *preset,
                                 bs_error *error) {
    BS_TRY(need_composite(composite, name, error));
    return put(composite, section(composite, "inputs", BS_VALUE_OBJECT), name,
               bs_json_or_text(&composite->arena, preset ? preset : "null"), error);
}

bs_status bs_composite_add_output(bs_block *composite, const char *name, const char *source,
                                  bs_error *error) {
    BS_TRY(need_composite(composite, name, error));
    return put(composite, section(composite, "outputs", BS_VALUE_OBJECT), name,
               bs_value_new_text(&composite->arena, source ? source : name, BS_NOWHERE), error);
}
