/* The names that a block's own formulas see: its inputs, then what it declares. */
#pragma once

#include "blocks/algebra.h"

typedef struct bs_locals {
    bs_setup *setup;
    bs_name_map map; /* to an index: the inputs come first, then the outputs in order */
    size_t input_count, count;
} bs_locals;

/* A name with a formula, from an object such as `"set": {"v": "-v"}`. */
typedef struct bs_binding {
    const char *name;
    uint32_t local;
    const bs_formula *formula;
    bs_place place;
} bs_binding;

typedef struct bs_bindings {
    bs_binding *items;
    size_t count;
} bs_bindings;

bs_locals bs_locals_open(bs_setup *setup);
/* Makes `name` a local and the next output port. Returns the local. */
uint32_t bs_locals_declare(bs_locals *scope, const char *name, bs_place place);
/* Declares each key of `object`, which may be NULL. Their formulas are parsed later, when every
 * name is known. In a start value, a name stands for the parameter that it hides. */
bs_bindings bs_locals_declare_all(bs_locals *scope, const bs_value *object, const char *key);
void bs_locals_parse(bs_locals *scope, bs_bindings bindings, const bs_value *object, bool starts);
const bs_formula *bs_locals_formula(bs_locals *scope, const bs_value *value);

typedef struct bs_targets {
    bs_bindings first, second; /* each a run of declared names */
    const char *kind;          /* such as "a state" */
} bs_targets;

/* The local of a name among `targets`, or BS_NONE after a refusal. */
uint32_t bs_locals_target(bs_locals *scope, const char *name, bs_place place, const char *key,
                          bs_targets targets);
/* Reads an object whose keys are among `targets`. It may be NULL. */
bs_bindings bs_locals_bind(bs_locals *scope, const bs_value *object, const char *key,
                           bs_targets targets);
/* Refuses anything but an object, or a list. False for NULL too. */
bool bs_expect_kind(bs_setup *setup, const bs_value *value, bs_value_kind kind, const char *key);
bool bs_expect_keys(bs_setup *setup, const bs_value *object, const char *const *keys,
                    const char *owner);

/* The signals of `count` locals: the inputs, and the block's own outputs until they are set. */
bs_signal *bs_new_locals(bs_builder *builder, size_t count);
/* A value that is read only at instants, so that its step functions are no events. */
bs_signal bs_instant_value(bs_builder *builder, const bs_formula *formula, const bs_signal *locals);
/* `value` at the width of `target`; a mismatch is refused by name. */
bs_signal bs_fit_binding(bs_builder *builder, const bs_binding *binding, bs_signal value,
                         bs_signal target);
/* Makes each of `names` a variable, by bs_state for instance, that starts at its formula. */
typedef bs_signal bs_variable_maker(bs_builder *builder, const char *name, bs_signal start);
void bs_make_variables(bs_builder *builder, bs_bindings names, bs_variable_maker *make,
                       bs_signal *locals);
