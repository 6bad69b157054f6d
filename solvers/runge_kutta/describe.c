/* The named tableaus, as the public catalogue lists them. */
#include "solvers/runge_kutta/tableau.h"

#include <stdlib.h>

static bool describe(const bs_named_tableau *entry, bs_tableau *tableau, bs_tableau_info *info) {
    bs_continuous dense;
    if (!entry->load(entry, tableau)) return false;
    info->stages = (unsigned)tableau->stages;
    info->order = tableau->order;
    if (!bs_continuous_init(&dense, tableau, entry->form == BS_DIAGONAL)) return false;
    if (entry->form == BS_EXPLICIT && !bs_continuous_raise(&dense, tableau)) return false;
    info->estimate_order = tableau->by_defect ? dense.order : tableau->embedded_order;
    info->dense_order = dense.order;
    return true;
}

bs_status bs_builtin_tableau(size_t index, bs_tableau_info *info, bs_error *error) {
    const bs_named_tableau *entry = bs_named_tableau_at(index);
    *info = (bs_tableau_info){0};
    if (!entry) return BS_OK;
    info->name = entry->name;
    info->alias = entry->alias;
    info->summary = entry->summary;
    info->solver = bs_solver_for_form(entry->form);
    info->is_default = index == 0 || bs_named_tableau_at(index - 1)->form != entry->form;
    bs_tableau *tableau = calloc(1, sizeof *tableau);
    bool done = tableau && describe(entry, tableau, info);
    free(tableau);
    return done ? BS_OK : bs_out_of_memory(error);
}
