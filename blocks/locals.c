#include "blocks/locals.h"

/* A NULL `name` is a copy that failed. */
static void remap(bs_locals *scope, const char *name, uint32_t local) {
    if (name && bs_name_map_put(&scope->map, bs_setup_scratch(scope->setup), name, local)) return;
    bs_error error = {0};
    bs_out_of_memory(&error);
    bs_setup_report(scope->setup, &error);
}

static uint32_t add_local(bs_locals *scope, const char *name, bs_place place) {
    if (strcmp(name, "t") == 0)
        bs_setup_refuse(scope->setup, place, "'t' is reserved for the time; choose another name");
    if (bs_name_map_get(&scope->map, name) != BS_NONE)
        bs_setup_refuse(scope->setup, place, "it defines '%s' twice; rename one of them", name);
    remap(scope, bs_arena_copy(bs_setup_scratch(scope->setup), name), (uint32_t)scope->count);
    return (uint32_t)scope->count++;
}

bs_locals bs_locals_open(bs_setup *setup) {
    bs_locals scope = {.setup = setup, .input_count = bs_setup_input_count(setup)};
    for (size_t k = 0; k < scope.input_count; k++)
        add_local(&scope, bs_setup_input_name(setup, k), bs_setup_place(setup));
    return scope;
}

uint32_t bs_locals_declare(bs_locals *scope, const char *name, bs_place place) {
    uint32_t local = add_local(scope, name, place);
    bs_setup_add_output(scope->setup, name, place);
    return local;
}

bool bs_expect_kind(bs_setup *setup, const bs_value *value, bs_value_kind kind, const char *key) {
    if (!value || value->kind == kind) return value != NULL;
    bs_setup_refuse(setup, value->place, "'%s' must be %s, not %s", key,
                    bs_value_kind_name(&(bs_value){.kind = kind}), bs_value_kind_name(value));
    return false;
}

bool bs_expect_keys(bs_setup *setup, const bs_value *object, const char *const *keys,
                    const char *owner) {
    if (object->kind != BS_VALUE_OBJECT) {
        bs_setup_refuse(setup, object->place, "%s must be an object, not %s", owner,
                        bs_value_kind_name(object));
        return false;
    }
    bs_error error = {0};
    if (bs_value_check_keys(object, keys, owner, &error) == BS_OK) return true;
    bs_setup_report(setup, &error);
    return false;
}

static bs_bindings new_bindings(bs_setup *setup, const bs_value *object, const char *key) {
    if (!bs_expect_kind(setup, object, BS_VALUE_OBJECT, key)) return (bs_bindings){0};
    bs_binding *items = bs_setup_allocate(setup, object->count, sizeof *items);
    for (size_t k = 0; items && k < object->count; k++) {
        items[k].name = bs_setup_copy(setup, object->items[k]->key);
        items[k].place = object->items[k]->place;
        if (!items[k].name) return (bs_bindings){0};
    }
    return (bs_bindings){items, items ? object->count : 0};
}

bs_bindings bs_locals_declare_all(bs_locals *scope, const bs_value *object, const char *key) {
    bs_bindings bindings = new_bindings(scope->setup, object, key);
    for (size_t k = 0; k < bindings.count; k++)
        bindings.items[k].local =
            bs_locals_declare(scope, bindings.items[k].name, bs_value_key_place(object->items[k]));
    return bindings;
}

const bs_formula *bs_locals_formula(bs_locals *scope, const bs_value *value) {
    return bs_setup_formula(scope->setup, value, &scope->map);
}

void bs_locals_parse(bs_locals *scope, bs_bindings bindings, const bs_value *object, bool starts) {
    for (size_t k = 0; k < bindings.count; k++) {
        bs_binding *binding = &bindings.items[k];
        if (starts) remap(scope, binding->name, BS_NONE);
        binding->formula = bs_locals_formula(scope, object->items[k]);
        if (starts) remap(scope, binding->name, binding->local);
    }
}

static bool holds(bs_bindings run, uint32_t local) {
    return run.count && local >= run.items[0].local && local - run.items[0].local < run.count;
}

uint32_t bs_locals_target(bs_locals *scope, const char *name, bs_place place, const char *key,
                          bs_targets targets) {
    uint32_t local = bs_name_map_get(&scope->map, name);
    if (holds(targets.first, local) || holds(targets.second, local)) return local;
    bs_suggestion suggestion = {.wanted = name};
    for (size_t k = 0; k < targets.first.count; k++)
        bs_suggestion_offer(&suggestion, targets.first.items[k].name);
    for (size_t k = 0; k < targets.second.count; k++)
        bs_suggestion_offer(&suggestion, targets.second.items[k].name);
    bs_setup_refuse(scope->setup, place, "'%s' names '%s', which is not %s of this block%s", key,
                    name, targets.kind, local == BS_NONE ? bs_suggestion_text(&suggestion) : "");
    return BS_NONE;
}

bs_bindings bs_locals_bind(bs_locals *scope, const bs_value *object, const char *key,
                           bs_targets targets) {
    bs_bindings bindings = new_bindings(scope->setup, object, key);
    for (size_t k = 0; k < bindings.count; k++)
        bindings.items[k].local = bs_locals_target(
            scope, bindings.items[k].name, bs_value_key_place(object->items[k]), key, targets);
    bs_locals_parse(scope, bindings, object, false);
    return bindings;
}

bs_signal *bs_new_locals(bs_builder *builder, size_t count) {
    bs_signal *locals = bs_builder_scratch(builder, count, sizeof *locals);
    size_t inputs = bs_input_count(builder);
    for (size_t k = 0; locals && k < count; k++)
        locals[k] = k < inputs ? INPUT(k) : (bs_signal){(uint32_t)(k - inputs), 0};
    return locals;
}

bs_signal bs_instant_value(bs_builder *builder, const bs_formula *formula,
                           const bs_signal *locals) {
    bool events = bs_use_events(builder, false);
    bs_signal value = bs_formula_value(builder, formula, locals);
    bs_use_events(builder, events);
    return value;
}

bs_signal bs_fit_binding(bs_builder *builder, const bs_binding *binding, bs_signal value,
                         bs_signal target) {
    if (value.width == 1 || value.width == target.width)
        return bs_widen(builder, value, target.width);
    bs_refuse_at(builder, binding->place,
                 "this has the width %u, but '%s' has the width %u, which its start value sets",
                 value.width, binding->name, target.width);
    return target;
}

void bs_make_variables(bs_builder *builder, bs_bindings names, bs_variable_maker *make,
                       bs_signal *locals) {
    for (size_t k = 0; k < names.count; k++) {
        const bs_binding *name = &names.items[k];
        locals[name->local] =
            make(builder, name->name, bs_instant_value(builder, name->formula, locals));
    }
}
