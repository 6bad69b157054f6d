/* The stages of making a plan, for the files of this folder alone. They all read a linked
 * system. */
#pragma once

#include "engine/plan/plan.h"

/* Fills in the plan's `feeds`, `object_feeds` and `..._may_fail`, and lists the frontier.
 * `settled` holds the roots of BS_PHASE_SETTLE. `guarded` tells whether the derivatives and the
 * columns have guarded domains. False if memory runs out. */
bool bs_find_dependence(const bs_model *model, bs_plan *plan, const bs_ids *settled,
                        bs_ids *frontier, bool guarded[2]);

bs_status bs_check_own_periods(const bs_model *model, bs_error *error);
/* Fills in `fields`, `matters_when_tiny` and `has_dense_jacobian`. False if memory runs out. */
bool bs_find_kinship(const bs_system *system, bs_plan *plan);
