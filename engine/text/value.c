#include "engine/text/value.h"

#include "engine/support/hash.h"
#include "engine/support/names.h"

#include <string.h>

bs_value *bs_value_new(bs_arena *arena, bs_value_kind kind, bs_place place) {
    bs_value *value = BS_NEW(arena, bs_value, 1);
    if (value) *value = (bs_value){.kind = kind, .place = place};
    return value;
}

bs_value *bs_value_new_number(bs_arena *arena, double number, bs_place place) {
    bs_value *value = bs_value_new(arena, BS_VALUE_NUMBER, place);
    if (!value) return NULL;
    value->has_number = true;
    value->number = number;
    return value;
}

bs_value *bs_value_new_text(bs_arena *arena, const char *text, bs_place place) {
    bs_value *value = bs_value_new(arena, BS_VALUE_TEXT, place);
    return value && (value->text = bs_arena_copy(arena, text)) ? value : NULL;
}

static bool has_items(const bs_value *value) {
    return value->kind == BS_VALUE_LIST || value->kind == BS_VALUE_OBJECT;
}

/* Neighbours nearly always come from one file, whose name is then copied once. */
typedef struct copier {
    bs_arena *arena;
    const char *file, *file_copy;
} copier;

static bs_value *copy_value(copier *state, const bs_value *value) {
    bs_value *copy = BS_NEW(state->arena, bs_value, 1);
    if (!copy) return NULL;
    *copy = *value;
    if (value->place.file && value->place.file != state->file) {
        state->file = value->place.file;
        if (!(state->file_copy = bs_arena_copy(state->arena, state->file))) return NULL;
    }
    if (value->place.file) copy->place.file = state->file_copy;
    if (value->key && !(copy->key = bs_arena_copy(state->arena, value->key))) return NULL;
    if (value->kind == BS_VALUE_TEXT && !(copy->text = bs_arena_copy(state->arena, value->text)))
        return NULL;
    if (!has_items(value)) return copy;
    copy->capacity = value->count;
    if (!(copy->items = BS_NEW(state->arena, bs_value *, value->count))) return NULL;
    for (uint32_t i = 0; i < value->count; i++)
        if (!(copy->items[i] = copy_value(state, value->items[i]))) return NULL;
    return copy;
}

bs_value *bs_value_copy(bs_arena *arena, const bs_value *value) {
    return copy_value(&(copier){.arena = arena}, value);
}

bool bs_value_append(bs_arena *arena, bs_value *parent, const char *key, bs_value *item) {
    if (!parent || !item || parent->count >= UINT32_MAX / 2) return false;
    if (key && !(key = bs_arena_copy(arena, key))) return false;
    if (parent->count == parent->capacity) {
        uint32_t capacity = parent->count < 2 ? 4 : 2 * parent->count;
        bs_value **items = BS_NEW(arena, bs_value *, capacity);
        if (!items) return false;
        for (uint32_t i = 0; i < parent->count; i++) items[i] = parent->items[i];
        parent->items = items;
        parent->capacity = capacity;
    }
    item->key = key;
    parent->items[parent->count++] = item;
    return true;
}

const bs_value *bs_value_member(const bs_value *object, const char *key) {
    if (!object || object->kind != BS_VALUE_OBJECT) return NULL;
    for (uint32_t i = 0; i < object->count; i++)
        if (bs_same_word(object->items[i]->key, key)) return object->items[i];
    return NULL;
}

bool bs_value_set(bs_arena *arena, bs_value *object, const char *key, bs_value *item) {
    if (!object || !item) return false;
    for (uint32_t i = 0; object->kind == BS_VALUE_OBJECT && i < object->count; i++) {
        if (strcmp(object->items[i]->key, key) != 0) continue;
        item->key = object->items[i]->key;
        object->items[i] = item;
        return true;
    }
    return bs_value_append(arena, object, key, item);
}

bool bs_value_put(bs_arena *arena, bs_value *object, const char *path, bs_value *item) {
    for (;; path++) {
        const char *key = bs_arena_text(arena, path, strcspn(path, "."));
        if (!key) return false;
        path += strlen(key);
        bs_value *member = (bs_value *)bs_value_member(object, key);
        if (member) key = member->key;
        if (!*path) return bs_value_set(arena, object, key, item);
        if (!member || member->kind != BS_VALUE_OBJECT)
            member = bs_value_new(arena, BS_VALUE_OBJECT, BS_NOWHERE);
        if (!bs_value_set(arena, object, key, member)) return false;
        object = member;
    }
}

bs_place bs_value_key_place(const bs_value *member) {
    if (!member->key_line) return member->place;
    return (bs_place){member->place.file, member->key_line, member->key_column};
}

const char *bs_value_kind_name(const bs_value *value) {
    static const char *const names[] = {"null",   "a Boolean", "a number",    "text",
                                        "a list", "an object", "a block type"};
    return names[value->kind];
}

static bs_status refuse_unknown(const bs_value *member, const char *const *keys, const char *owner,
                                bs_error *error) {
    bs_suggestion suggestion = {.wanted = member->key};
    for (; *keys; keys++) bs_suggestion_offer(&suggestion, *keys);
    return bs_invalid(error, bs_value_key_place(member), "unknown key '%s' in %s%s", member->key,
                      owner, bs_suggestion_text(&suggestion));
}

bs_status bs_value_check_keys(const bs_value *object, const char *const *keys, const char *owner,
                              bs_error *error) {
    if (!object) return BS_OK;
    if (object->kind != BS_VALUE_OBJECT)
        return bs_invalid(error, object->place, "%s must be an object, {...}, but is %s", owner,
                          bs_value_kind_name(object));
    for (uint32_t i = 0; i < object->count; i++) {
        const bs_value *member = object->items[i];
        const char *const *key = keys;
        while (*key && !bs_same_word(*key, member->key)) key++;
        if (!*key) return refuse_unknown(member, keys, owner, error);
        if (bs_value_member(object, *key) != member)
            return bs_invalid(error, bs_value_key_place(member),
                              "duplicate key '%s' in %s (letter case is ignored); remove one",
                              member->key, owner);
    }
    return BS_OK;
}

uint64_t bs_hash_value(uint64_t hash, const bs_value *value) {
    if (!value) return hash;
    hash = bs_hash_word(bs_hash_text(hash, value->key), value->kind);
    if (value->has_number) hash = bs_hash_bytes(hash, &value->number, sizeof value->number);
    if (value->kind == BS_VALUE_TEXT) return bs_hash_text(hash, value->text);
    if (value->kind != BS_VALUE_LIST && value->kind != BS_VALUE_OBJECT) return hash;
    for (size_t k = 0; k < value->count; k++) hash = bs_hash_value(hash, value->items[k]);
    return bs_hash_word(hash, value->count);
}
