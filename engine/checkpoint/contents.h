/* What a checkpoint holds, whichever format it came from: sections of entries, each of which names
 * a block and something in it. A model is listed in the same form, so that saving is filling in its
 * list, and resuming is pairing two lists. docs/checkpoints.md gives each section's values.
 *
 * To add a section, add it here and to the table in file.c. Earlier files read as if it were empty.
 * An entry may gain values at its end, and a value that is not there reads as NaN. */
#pragma once

#include "engine/model/model.h"
#include "engine/support/archive.h"

typedef enum bs_section {
    BS_SECTION_RUN,
    BS_SECTION_PARAMETERS,
    BS_SECTION_INPUTS,
    /* The memory of the blocks, which nothing can stand in for. */
    BS_SECTION_STATES,
    BS_SECTION_DISCRETES,
    BS_SECTION_LATCHES,
    BS_SECTION_OBJECTS,
    /* What the diagram was, to tell what has changed. */
    BS_SECTION_BLOCKS,
    BS_SECTION_FILES,
    BS_SECTION_CLOCKS,
    BS_SECTION_DELAYS,
    /* What helps a changed model to settle as the saved one stood. */
    BS_SECTION_CONDITIONS,
    BS_SECTION_JUMPS,
    BS_SECTION_UNKNOWNS,
    BS_SECTION_SIGNALS,
    /* The run's own parts, which mean something only to the very same graph. */
    BS_SECTION_PARTS,
    BS_SECTIONS
} bs_section;

/* The values of a parameter or an input. */
enum { BS_SAVED_VALUE, BS_SAVED_PRESET, BS_SAVED_IS_SET, BS_SAVED_DIGEST };

typedef struct bs_entry {
    const char *path, *name; /* either may be "" */
    uint32_t element;        /* from 1; 0 for a scalar */
    /* In a model's list only. `index` is its place in whatever the section is about. */
    uint32_t block, index;
    /* Once paired: how many entries have its path and name, here and on the other side. */
    uint32_t width, other_width;
    const struct bs_entry *partner; /* or NULL */
    const unsigned char *bytes;
    size_t size;
} bs_entry;

typedef BS_ARRAY(bs_entry) bs_entries;

/* A zeroed one is empty. */
typedef struct bs_contents {
    bs_entries sections[BS_SECTIONS];
    bs_arena arena;
    bool failed; /* memory ran out */
} bs_contents;

void bs_contents_free(bs_contents *contents);
/* The entry's texts and bytes must outlive `contents`. */
void bs_contents_add(bs_contents *contents, bs_section section, bs_entry entry);
/* Gives `entry` a copy of the bytes, followed by one of `more`, which may be NULL. */
void bs_entry_fill(bs_contents *contents, bs_entry *entry, const void *bytes, size_t size,
                   const void *more, size_t more_size);
void bs_contents_add_number(bs_contents *contents, bs_section section, bs_entry entry,
                            double value);
/* The first entry of this name, or NULL. It searches, so it is for the short sections. */
const bs_entry *bs_contents_find(const bs_contents *contents, bs_section section, const char *name);
/* Pairs the entries of one path and name in their order, if both sides have the same elements. */
void bs_contents_pair(bs_contents *own, bs_contents *saved);

/* Value `place` of an entry, which may be NULL. Where there is none, these give NaN and 0. */
double bs_entry_number(const bs_entry *entry, size_t place);
uint64_t bs_entry_word(const bs_entry *entry, size_t place);
/* For reading its bytes from value `place` on. */
bs_archive bs_entry_archive(const bs_entry *entry, size_t place);

/* ---- inventory.c ---- */

/* Lists a model. The entries that do not depend on a run get their bytes. */
void bs_contents_list(bs_contents *own, const bs_model *model);

/* ---- file.c ---- */

bs_status bs_contents_write(const bs_contents *contents, const char *path, bs_error *error);
bs_status bs_refuse_damaged(const char *path, bs_error *error);
