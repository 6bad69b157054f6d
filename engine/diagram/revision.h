/* How the built-in blocks' memory and triggers have changed since checkpoints were first written.
 * With this list, a checkpoint of any release still fits. docs/checkpoints.md has examples. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef enum bs_revision_kind {
    /* Checkpoints may lack it, and those of format 1 do. It then takes its start value. */
    BS_REVISION_ADDED,
    /* Checkpoints may hold it, and it is then passed over. */
    BS_REVISION_REMOVED
} bs_revision_kind;

typedef struct bs_revision {
    const char *type; /* NULL ends a list */
    bs_revision_kind kind;
    /* A variable's name, an object's kind, or a trigger's text. Triggers with no text go by "jump",
     * "clock" and "wake". */
    const char *name;

    /* Where something that was removed stood in format 1: after `beside`, which is such a name, or
     * else before it. These many variables and triggers stood there for each element of that. */
    const char *beside;
    bool stood_before;
    uint32_t variables, triggers; /* a jump was one of each */
} bs_revision;

/* blocks/catalog.c defines it. */
extern const bs_revision bs_block_revisions[];
