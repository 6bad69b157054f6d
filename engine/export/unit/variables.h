/* The variables of an exported model. The description and the runtime both number them so. */
#pragma once

#include "engine/model/model.h"

typedef enum bs_role {
    BS_ROLE_TIME,
    BS_ROLE_INPUT,
    BS_ROLE_OUTPUT,
    BS_ROLE_PARAMETER,
    BS_ROLE_STATE,
    BS_ROLE_RATE,
    BS_ROLE_INDICATOR, /* one for each relation whose times are not known in advance */
    BS_ROLES
} bs_role;

/* The value references of a role run from first[role] up to first[role + 1]. */
typedef struct bs_references {
    size_t first[BS_ROLES + 1];
} bs_references;

static inline bs_references bs_references_of(const bs_model *model) {
    const bs_system *system = &model->system;
    size_t counts[BS_ROLES] = {1,
                               system->inputs.count,
                               system->columns.count,
                               model->tunable.count,
                               system->states.count,
                               system->states.count,
                               0};
    for (size_t k = 0; k < system->relations.count; k++)
        counts[BS_ROLE_INDICATOR] += !system->relations.items[k].scale;
    bs_references references = {{0}};
    for (size_t role = 0; role < BS_ROLES; role++)
        references.first[role + 1] = references.first[role] + counts[role];
    return references;
}

static inline size_t bs_role_count(const bs_references *references, bs_role role) {
    return references->first[role + 1] - references->first[role];
}

/* Slaves step themselves, so a model with any cannot hand its states to another solver. */
static inline bool bs_allows_model_exchange(const bs_model *model) { return !bs_has_slaves(model); }

/* Under the FMU's resources: the diagram, and what was set on it from outside. */
#define BS_MANIFEST "blocksim.json"
