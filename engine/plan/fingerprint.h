/* Hashes of diagrams and models, so that saved work is never continued with something else. */
#pragma once

#include "engine/model/model.h"
#include "engine/support/hash.h"

/* `value` may be NULL. */
uint64_t bs_hash_value(uint64_t hash, const bs_value *value);

/* Tells models apart by their equations, whatever their parameters' values. The columns count only
 * `with_columns`. False if memory runs out. */
bool bs_model_fingerprint(const bs_model *model, bool with_columns, uint64_t *fingerprint);
