/* Files of other formats that load as diagrams: FMUs, and systems of them. A reader gives a plain
 * tree of values, so no later stage knows what kind of file it came from. */
#pragma once

#include "engine/text/value.h"

typedef struct bs_foreign_reader {
    /* Judges by the name, or by what a folder holds. */
    bool (*accepts)(const char *path);
    /* Makes the tree that a diagram file would give. What it cannot carry over is refused or
     * logged. */
    bs_status (*load)(bs_arena *arena, const char *path, const bs_options *options, bs_value **root,
                      bs_error *error);
    /* For a lone FMU, any of its variables can be set by its own name. Leaves others untaken. */
    bs_status (*set)(bs_arena *arena, const char *path, bs_value *root, const char *name,
                     const char *value, bool *taken, bs_error *error);
} bs_foreign_reader;

/* blocks/catalog.c defines it. */
extern const bs_foreign_reader *const bs_foreign_files;
