/* A JSON value that knows its place in a file. Values live in an arena. */
#pragma once

#include "engine/support/error.h"
#include "engine/support/memory.h"

typedef enum bs_value_kind {
    BS_VALUE_NULL,
    BS_VALUE_BOOLEAN,
    BS_VALUE_NUMBER,
    BS_VALUE_TEXT,
    BS_VALUE_LIST,
    BS_VALUE_OBJECT,
    BS_VALUE_BLOCK_TYPE /* the `type` of a block made from a C vtable */
} bs_value_kind;

typedef struct bs_value {
    bs_value_kind kind;
    bool has_number; /* a number, a Boolean, or text that was evaluated as a constant */
    const char *key; /* within an object */
    bs_place place;
    int key_line, key_column;
    double number;
    union {
        const char *text;
        const bs_block_type *block_type;
        struct bs_value **items; /* [count] */
    };
    uint32_t count, capacity;
} bs_value;

/* Each returns NULL or false if memory runs out. Texts and keys are copied. */
bs_value *bs_value_new(bs_arena *arena, bs_value_kind kind, bs_place place);
bs_value *bs_value_new_number(bs_arena *arena, double number, bs_place place);
bs_value *bs_value_new_text(bs_arena *arena, const char *text, bs_place place);
/* A deep copy, with the file names of its places. */
bs_value *bs_value_copy(bs_arena *arena, const bs_value *value);
/* `key` is NULL for a list. A NULL `item` fails, so that calls can nest. */
bool bs_value_append(bs_arena *arena, bs_value *parent, const char *key, bs_value *item);
/* Replaces the member of exactly this name, or adds it. */
bool bs_value_set(bs_arena *arena, bs_value *object, const char *key, bs_value *item);
/* Sets the member at a path such as "cosim.step", in any letter case, making objects on the way. */
bool bs_value_put(bs_arena *arena, bs_value *object, const char *path, bs_value *item);

/* The member with one of the format's own keys, in any letter case; NULL if there is none, or if
 * `object` is NULL or no object. */
const bs_value *bs_value_member(const bs_value *object, const char *key);
/* Where a list is wanted, a single value stands for a list of one. */
static inline size_t bs_item_count(const bs_value *value) {
    return value->kind == BS_VALUE_LIST ? value->count : 1;
}
static inline const bs_value *bs_item_at(const bs_value *value, size_t index) {
    return value->kind == BS_VALUE_LIST ? value->items[index] : value;
}

/* Folds in its key and all that it holds, but not its place. `value` may be NULL. */
uint64_t bs_hash_value(uint64_t hash, const bs_value *value);
bs_place bs_value_key_place(const bs_value *member);
/* "a number", "a list", ... */
const char *bs_value_kind_name(const bs_value *value);
/* Refuses a key that is not among `keys` (which ends with NULL), suggesting the nearest, and one
 * that stands twice in different letter case. `owner` names the object in the message. */
bs_status bs_value_check_keys(const bs_value *object, const char *const *keys, const char *owner,
                              bs_error *error);
