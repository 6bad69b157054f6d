/* The `fmu` block: what it keeps for a definition, and for each of its copies. Both are part of the
 * model, so no run changes them, and making them runs none of the FMU's code. */
#pragma once

#include "blocks/fmu/package.h"
#include "engine/build/builder.h"

extern const bs_block_type bs_fmu_block;

typedef struct bs_fmu_start {
    uint32_t variable;
    const bs_formula *formula; /* NULL for texts and for the name of an enumeration's item */
    const char **texts;        /* [text_count] */
    size_t text_count;
    double number;
    bool is_passed_down; /* it is the diagram's parameter of the same name */
    bs_place place;
} bs_fmu_start;

typedef struct bs_fmu_definition {
    bs_fmu_package package;
    bs_fmu_indices inputs, outputs; /* the variable behind each port */
    size_t main_outputs;            /* the first ones, which the FMU declares as outputs */
    bool *unconverted;              /* [inputs] takes its value as it comes, whatever the unit */
    bs_fmu_start *starts;
    size_t start_count;
    bool verbose;
} bs_fmu_definition;

/* A variable's values within an array of doubles. */
typedef struct bs_fmu_item {
    uint32_t variable, position, size;
    uint32_t origin; /* its port, or its place among the block's starts */
} bs_fmu_item;

typedef struct bs_fmu_list {
    bs_fmu_item *items;
    size_t count, width;
} bs_fmu_list;

/* An object's data starts with this. It watches the inputs, then the start values. */
typedef struct bs_fmu_layout {
    const bs_fmu_definition *block;
    const bs_fmu_variable *variables;
    uint32_t *sizes;    /* [variables] */
    bs_fmu_list inputs; /* the connected ones */
    bs_fmu_list starts, outputs;
} bs_fmu_layout;

typedef struct bs_fmu_signals {
    bs_signal *inputs, *starts; /* by item */
} bs_fmu_signals;

/* False once it has refused. */
bool bs_fmu_lay_out(bs_builder *builder, bs_fmu_layout *layout, bs_fmu_signals *signals);
void bs_fmu_list_add(bs_fmu_list *list, const bs_fmu_layout *layout, uint32_t variable,
                     size_t origin);
/* The inputs, the start values, then `more`. */
bs_signal bs_fmu_watched(bs_builder *builder, const bs_fmu_layout *layout,
                         const bs_fmu_signals *signals, bs_signal more);

void bs_fmu_slave_equations(bs_builder *builder);
void bs_fmu_exchange_equations(bs_builder *builder);
extern const bs_object_type bs_fmu_slave_object, bs_fmu_exchange_object;
