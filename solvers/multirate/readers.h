/* For each state, the states whose derivatives read it. Unlike the Jacobian's pattern this includes
 * what has no slope, such as a comparison under noevent. */
#pragma once

#include "engine/model/model.h"

typedef struct bs_readers {
    size_t known;     /* the search gave up at this state: any state may read the later ones */
    uint32_t *starts; /* [known + 1] */
    bs_ids states;
} bs_readers;

/* False if memory runs out; it must be freed even then. */
bool bs_readers_init(bs_readers *readers, const bs_model *model);
void bs_readers_free(bs_readers *readers);
