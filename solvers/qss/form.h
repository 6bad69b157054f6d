/* Cuts local programs out of the graph, and shares those of one shape. What differs between the
 * copies of a block goes into their bindings, so that they have one form. */
#pragma once

#include "engine/evaluate/program.h"
#include "solvers/qss/network.h"

typedef struct bs_form_cutter {
    bs_network *network;
    bs_extractor *extractor;
    const bs_form **table; /* [table_size] open hashing */
    size_t table_size;
} bs_form_cutter;

/* Gives the reader its form and appends its bindings, in which a source is still its node. With
 * `linear`, timed nodes are sources. False if memory runs out. */
bool bs_form_cut(bs_form_cutter *cutter, const bs_id *roots, size_t count, bool linear,
                 bs_local_reader *reader);
void bs_form_cutter_free(bs_form_cutter *cutter);

/* A linear form as offset + the sum of factors[k] * (state or source k). `values` are the graph's,
 * and `scratch` holds two numbers for each node of the form. Returns the offset. */
double bs_form_linearize(const bs_form *form, const uint32_t *bindings, const double *values,
                         double *scratch, double *factors);
