#include "engine/checkpoint/contents.h"

#include <stdlib.h>

void bs_contents_free(bs_contents *contents) {
    for (size_t k = 0; k < BS_SECTIONS; k++) free(contents->sections[k].items);
    bs_arena_free(&contents->arena);
}

void bs_contents_add(bs_contents *contents, bs_section section, bs_entry entry) {
    if (!entry.path) entry.path = "";
    if (!entry.name) entry.name = "";
    if (!BS_PUSH(contents->sections[section], entry)) contents->failed = true;
}

void bs_entry_fill(bs_contents *contents, bs_entry *entry, const void *bytes, size_t size,
                   const void *more, size_t more_size) {
    unsigned char *copy = BS_NEW(&contents->arena, unsigned char, size + more_size);
    if (!copy) contents->failed = true;
    if (copy && size) memcpy(copy, bytes, size);
    if (copy && more) memcpy(copy + size, more, more_size);
    entry->bytes = copy;
    entry->size = copy ? size + more_size : 0;
}

void bs_contents_add_number(bs_contents *contents, bs_section section, bs_entry entry,
                            double value) {
    bs_entry_fill(contents, &entry, &value, sizeof value, NULL, 0);
    bs_contents_add(contents, section, entry);
}

const bs_entry *bs_contents_find(const bs_contents *contents, bs_section section,
                                 const char *name) {
    const bs_entries *entries = &contents->sections[section];
    for (size_t k = 0; k < entries->count; k++)
        if (!strcmp(entries->items[k].name, name)) return &entries->items[k];
    return NULL;
}

bs_archive bs_entry_archive(const bs_entry *entry, size_t place) {
    size_t skipped = place * sizeof(double);
    if (!entry || entry->size < skipped) return (bs_archive){.reading = true, .failed = true};
    return (bs_archive){.reading = true,
                        .bytes = {(unsigned char *)entry->bytes, entry->size, entry->size},
                        .position = skipped};
}

double bs_entry_number(const bs_entry *entry, size_t place) {
    bs_archive archive = bs_entry_archive(entry, place);
    double value = NAN;
    BS_TRANSFER(&archive, value);
    return value;
}

uint64_t bs_entry_word(const bs_entry *entry, size_t place) {
    bs_archive archive = bs_entry_archive(entry, place);
    uint64_t word = 0;
    BS_TRANSFER(&archive, word);
    return word;
}

/* ---- Pairing ---- */

enum { OWN, SAVED, SIDES };

/* The entries of one path and name: a chain on each side. */
typedef struct group {
    uint32_t first[SIDES], count[SIDES];
} group;

static const char *key_of(bs_arena *arena, const bs_entry *entry) {
    char *key = BS_NEW(arena, char, strlen(entry->path) + strlen(entry->name) + 2);
    if (key) stpcpy(stpcpy(stpcpy(key, entry->path), "\n"), entry->name);
    return key;
}

/* A scalar is the same as a vector of one. */
static bool is_same_element(const bs_entry *left, const bs_entry *right) {
    return left->element == right->element || (left->element <= 1 && right->element <= 1);
}

static void pair_group(const group *found, bs_entries *const *sides, uint32_t *const *next) {
    for (size_t side = 0; side < SIDES; side++)
        for (uint32_t k = found->first[side]; k != BS_NONE; k = next[side][k]) {
            sides[side]->items[k].width = found->count[side];
            sides[side]->items[k].other_width = found->count[SAVED - side];
        }
    if (found->count[OWN] != found->count[SAVED]) return;
    for (uint32_t k = found->first[OWN], j = found->first[SAVED]; k != BS_NONE;
         k = next[OWN][k], j = next[SAVED][j]) {
        bs_entry *own = &sides[OWN]->items[k], *saved = &sides[SAVED]->items[j];
        if (!is_same_element(own, saved)) continue;
        own->partner = saved;
        saved->partner = own;
    }
}

static bool pair_section(bs_entries *const *sides, bs_arena *scratch) {
    bs_name_map names = {0};
    group *groups = BS_NEW(scratch, group, sides[OWN]->count + sides[SAVED]->count);
    uint32_t *next[SIDES] = {BS_NEW(scratch, uint32_t, sides[OWN]->count),
                             BS_NEW(scratch, uint32_t, sides[SAVED]->count)};
    if (!groups || !next[OWN] || !next[SAVED]) return false;
    for (size_t side = 0; side < SIDES; side++)
        for (uint32_t k = (uint32_t)sides[side]->count; k-- > 0;) {
            const char *key = key_of(scratch, &sides[side]->items[k]);
            if (!key) return false;
            uint32_t index = bs_name_map_get(&names, key);
            if (index == BS_NONE) {
                index = (uint32_t)names.count;
                groups[index] = (group){.first = {BS_NONE, BS_NONE}};
                if (!bs_name_map_put(&names, scratch, key, index)) return false;
            }
            next[side][k] = groups[index].first[side];
            groups[index].first[side] = k;
            groups[index].count[side]++;
        }
    for (size_t k = 0; k < names.count; k++) pair_group(&groups[k], sides, next);
    return true;
}

void bs_contents_pair(bs_contents *own, bs_contents *saved) {
    for (size_t k = 0; k < BS_SECTIONS && !own->failed; k++) {
        bs_arena scratch = {0};
        own->failed =
            !pair_section((bs_entries *[]){&own->sections[k], &saved->sections[k]}, &scratch);
        bs_arena_free(&scratch);
    }
}
