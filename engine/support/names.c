#include "engine/support/names.h"

#include "engine/support/hash.h"

#include <stdio.h>
#include <string.h>

enum { LONGEST_COMPARED = 64 };

struct bs_name_entry {
    const char *name;
    uint32_t hash, index;
};

static size_t common_length(const char *left, const char *right) {
    size_t length = 0;
    while (left[length] && bs_lower(left[length]) == bs_lower(right[length])) length++;
    return length;
}

bool bs_same_word(const char *left, const char *right) {
    size_t length = common_length(left, right);
    return !left[length] && !right[length];
}

static uint32_t find_choice(const char *choices, const char *text, size_t length) {
    for (uint32_t index = 0;; index++, choices++) {
        size_t same = 0;
        while (same < length && choices[same] && choices[same] != '|' &&
               bs_lower(choices[same]) == bs_lower(text[same]))
            same++;
        if (same == length && (!choices[same] || choices[same] == '|')) return index;
        if (!(choices = strchr(choices, '|'))) return BS_NONE;
    }
}

uint32_t bs_choice_index(const char *choices, const char *word) {
    return find_choice(choices, word, strlen(word));
}

bool bs_is_among(const char *choices, const char *text, size_t length) {
    return length && find_choice(choices, text, length) != BS_NONE;
}

/* A step of Fibonacci hashing for each letter. Names are so short that bs_hash_word for each would
 * make a look-up a quarter slower. */
static uint32_t hash_name(const char *name) {
    uint64_t hash = 0;
    for (; *name; name++) hash = (hash ^ (unsigned char)*name) * BS_GOLDEN_STEP;
    return (uint32_t)(hash >> 32);
}

static struct bs_name_entry *find_entry(const bs_name_map *map, const char *name, uint32_t hash) {
    for (size_t slot = hash;; slot++) {
        struct bs_name_entry *entry = &map->entries[slot & (map->capacity - 1)];
        if (!entry->name || (entry->hash == hash && strcmp(entry->name, name) == 0)) return entry;
    }
}

bool bs_name_map_put(bs_name_map *map, bs_arena *arena, const char *name, uint32_t index) {
    if (2 * (map->count + 1) > map->capacity) {
        bs_name_map grown = {.count = map->count, .capacity = map->count ? 2 * map->capacity : 4};
        grown.entries = BS_NEW(arena, struct bs_name_entry, grown.capacity);
        if (!grown.entries) return false;
        for (size_t k = 0; k < map->capacity; k++) {
            struct bs_name_entry entry = map->entries[k];
            if (entry.name) *find_entry(&grown, entry.name, entry.hash) = entry;
        }
        *map = grown;
    }
    uint32_t hash = hash_name(name);
    struct bs_name_entry *entry = find_entry(map, name, hash);
    map->count += !entry->name;
    *entry = (struct bs_name_entry){name, hash, index};
    return true;
}

uint32_t bs_name_map_get(const bs_name_map *map, const char *name) {
    if (!map->count) return BS_NONE;
    const struct bs_name_entry *entry = find_entry(map, name, hash_name(name));
    return entry->name ? entry->index : BS_NONE;
}

static size_t least(size_t a, size_t b) { return a < b ? a : b; }

/* Edits between two names, where swapping neighbours is one edit. */
static size_t edit_distance(const char *left, const char *right) {
    size_t rows = strnlen(left, LONGEST_COMPARED), columns = strnlen(right, LONGEST_COMPARED);
    size_t table[3][LONGEST_COMPARED + 1] = {{0}};
    for (size_t j = 0; j <= columns; j++) table[0][j] = j;
    for (size_t i = 1; i <= rows; i++) {
        size_t *row = table[i % 3], *above = table[(i + 2) % 3], *two_above = table[(i + 1) % 3];
        row[0] = i;
        for (size_t j = 1; j <= columns; j++) {
            size_t replaced = above[j - 1] + (bs_lower(left[i - 1]) != bs_lower(right[j - 1]));
            row[j] = least(replaced, least(above[j], row[j - 1]) + 1);
            if (i > 1 && j > 1 && left[i - 1] == right[j - 2] && left[i - 2] == right[j - 1])
                row[j] = least(row[j], two_above[j - 2] + 1);
        }
    }
    return table[rows % 3][columns];
}

/* An abbreviation counts as two edits at most, however much it leaves out. */
static void offer(bs_suggestion *suggestion, const char *known, bool wins_tie) {
    size_t distance = edit_distance(suggestion->wanted, known);
    size_t shared = common_length(suggestion->wanted, known);
    bool abbreviates = shared >= 3 && (!suggestion->wanted[shared] || !known[shared]);
    if (abbreviates) distance = least(distance, 2);
    if (suggestion->best && distance >= suggestion->distance + wins_tie) return;
    suggestion->best = known;
    suggestion->distance = distance;
}

void bs_suggestion_offer(bs_suggestion *suggestion, const char *known) {
    offer(suggestion, known, false);
}

/* Of equally near names the one with the lowest index wins, wherever their hashes put them. */
void bs_suggestion_offer_map(bs_suggestion *suggestion, const bs_name_map *known) {
    uint32_t best_index = 0;
    for (size_t k = 0; k < known->capacity; k++) {
        struct bs_name_entry entry = known->entries[k];
        if (!entry.name) continue;
        offer(suggestion, entry.name, entry.index < best_index);
        if (suggestion->best == entry.name) best_index = entry.index;
    }
}

const char *bs_suggestion_text(bs_suggestion *suggestion) {
    if (!suggestion->best) return "";
    snprintf(suggestion->text, sizeof suggestion->text, "; did you mean '%.128s'?",
             suggestion->best);
    return suggestion->text;
}
