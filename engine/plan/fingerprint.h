/* Hashes, so that saved work is never continued with something else. They are not cryptographic. */
#pragma once

#include "engine/model/model.h"

uint64_t bs_hash_bytes(uint64_t hash, const void *bytes, size_t size);
/* `text` and `value` may be NULL. A file that cannot be read counts as empty. */
uint64_t bs_hash_text(uint64_t hash, const char *text);
uint64_t bs_hash_value(uint64_t hash, const bs_value *value);
uint64_t bs_hash_file(uint64_t hash, const char *path);

/* Tells models apart by their equations, whatever their parameters' values. The columns count only
 * `with_columns`. False if memory runs out. */
bool bs_model_fingerprint(const bs_model *model, bool with_columns, uint64_t *fingerprint);
