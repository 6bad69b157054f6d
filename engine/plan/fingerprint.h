/* A hash of a model's graph. A sweep's journal is continued only with the same one, and so are the
 * parts of a checkpoint that go by place. */
#pragma once

#include "engine/model/model.h"
#include "engine/support/hash.h"

/* Tells models apart by their equations, whatever their parameters' values. The columns count only
 * `with_columns`. False if memory runs out. */
bool bs_model_fingerprint(const bs_model *model, bool with_columns, uint64_t *fingerprint);
