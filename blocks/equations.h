/* The definition of an `equations` block, parsed once for all its copies. */
#pragma once

#include "blocks/locals.h"

enum {
    BS_KEY_STATES,
    BS_KEY_DER,
    BS_KEY_VARIABLES,
    BS_KEY_DISCRETE,
    BS_KEY_UNKNOWNS,
    BS_KEY_RESIDUALS,
    BS_KEY_INITIAL,
    BS_KEY_EVENTS,
    BS_KEY_NOMINAL,
    BS_KEY_GUESS,
    BS_KEY_TEARING
};

/* The middle one is no preference, and the others are -1 and 1 from it. */
#define BS_TEARING_CHOICES "forbid|auto|prefer"

typedef enum bs_event_kind { BS_ON_CONDITION, BS_ON_TIME, BS_ON_CLOCK } bs_event_kind;

typedef struct bs_event_definition {
    bs_event_kind kind;
    const bs_formula *trigger, *offset; /* `offset` may be NULL */
    bs_place place;
    bs_bindings set;
    bool stop;
} bs_event_definition;

typedef struct bs_tearing_choice {
    uint32_t local;
    int preference;
} bs_tearing_choice;

typedef struct bs_equation_set {
    size_t local_count;
    bs_bindings states, variables, discretes, unknowns;
    bs_bindings derivatives, initial, nominal, guesses;
    const bs_formula **residuals;
    bs_event_definition *events;
    bs_tearing_choice *tearing;
    size_t residual_count, event_count, tearing_count;
    bool samples; /* an `every` sets a discrete */
} bs_equation_set;

void bs_prepare_equations(bs_setup *setup);
