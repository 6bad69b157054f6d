/* Comparing names, finding them, and suggesting the one that was meant. A map tells letter cases
 * apart; words and suggestions do not. */
#pragma once

#include "engine/support/memory.h"

#include <stdint.h>

#define BS_NONE UINT32_MAX

/* These know only ASCII, whatever the locale, and words are compared in any letter case. */
static inline bool bs_is_digit(char c) { return c >= '0' && c <= '9'; }
static inline bool bs_is_letter(char c) { return (c | 32) >= 'a' && (c | 32) <= 'z'; }
static inline int bs_lower(char c) { return c >= 'A' && c <= 'Z' ? c + 32 : c; }
bool bs_same_word(const char *left, const char *right);
/* The place of `word` in a list such as "linear|hold", or BS_NONE. */
uint32_t bs_choice_index(const char *choices, const char *word);
/* Whether the first `length` bytes of `text` are in such a list. */
bool bs_is_among(const char *choices, const char *text, size_t length);

/* Maps names, which it does not copy, to indices. A zeroed map is empty. */
typedef struct bs_name_map {
    struct bs_name_entry *entries;
    size_t count, capacity;
} bs_name_map;

bool bs_name_map_put(bs_name_map *map, bs_arena *arena, const char *name, uint32_t index);
uint32_t bs_name_map_get(const bs_name_map *map, const char *name);

/* Set `wanted`, offer each known name, then put bs_suggestion_text at the end of the message. */
typedef struct bs_suggestion {
    const char *wanted, *best;
    size_t distance;
    char text[160];
} bs_suggestion;

void bs_suggestion_offer(bs_suggestion *suggestion, const char *known);
void bs_suggestion_offer_map(bs_suggestion *suggestion, const bs_name_map *known);
/* "; did you mean 'x'?", or "" if nothing was offered. */
const char *bs_suggestion_text(bs_suggestion *suggestion);
