/* Interval arithmetic on the graph's operations (Moore, Interval Analysis, 1966). The bounds are on
 * what bs_compute gives, not on the exact function. Rounding is monotone, so the ends need no
 * outward rounding to enclose the computed values. */
#pragma once

#include "engine/graph/system.h"

#define BS_UNBOUNDED ((bs_interval){NAN, NAN})

static inline bool bs_interval_within(bs_interval inner, bs_interval outer) {
    return inner.low >= outer.low && inner.high <= outer.high;
}

/* A range with no ends holds NaN alone. */
static inline bool bs_interval_holds(bs_interval range, double value) {
    return isnan(range.low) ? isnan(value) : value >= range.low && value <= range.high;
}

/* Bounds any node that is no leaf, from those of its operands in `bounds`. Nothing is known of a
 * call or its results. */
bs_interval bs_interval_apply(const bs_node *node, const bs_interval *bounds,
                              const bs_table *tables);

/* ---- Step functions, as relations hold them: a comparison is of its argument with 0 ---- */

static inline const bs_table *bs_relation_table(const bs_system *system,
                                                const bs_relation *relation) {
    return relation->op == BS_OP_SEGMENT ? &system->graph.tables.items[relation->table] : NULL;
}

/* In each of these, `table` matters only to a segment. */
double bs_step_value(unsigned op, const bs_table *table, double argument);
/* The arguments, ends included, for which it gives `held`. */
bs_interval bs_step_range(unsigned op, const bs_table *table, double held);
/* The boundary at which a rising or a falling argument next leaves `held`, or NaN if none does. */
double bs_step_boundary(unsigned op, const bs_table *table, double held, bool rising);

/* How far an argument is from the nearest one at which the relation changes. */
static inline double bs_boundary_distance(const bs_system *system, const bs_relation *relation,
                                          double argument) {
    return bs_break_distance(relation->op, bs_relation_table(system, relation), argument, 0);
}
