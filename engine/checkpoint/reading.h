/* Reading a checkpoint for a model: the file of either format becomes contents, these are paired
 * with the model's own list, and what does not fit is refused. Nothing here touches a run. */
#pragma once

#include "engine/checkpoint/contents.h"
#include "engine/diagram/definition.h"
#include "engine/diagram/revision.h"
#include "engine/text/decode.h"

/* Start it with the first four fields. */
typedef struct bs_checkpoint {
    const char *path;
    const bs_model *model;
    const bs_revision *revisions;
    bs_logger logger;

    bs_text file;
    uint32_t version;
    bs_contents saved, own;
    double start, time;
    bool has_same_places; /* the graph is the same, or the format knows nothing but places */
    bool is_edited;       /* the diagram, or a file of it, is known to have changed */
} bs_checkpoint;

/* Free it even if this fails. */
bs_status bs_checkpoint_read(bs_checkpoint *checkpoint, bs_error *error);
void bs_checkpoint_free(bs_checkpoint *checkpoint);

/* ---- fit.c ---- */

/* Of paired contents: refuses memory that has no partner, and warns of what has been edited. */
bs_status bs_checkpoint_fit(bs_checkpoint *checkpoint, bs_error *error);
bool bs_block_is_edited(const bs_checkpoint *checkpoint, uint32_t block);
/* Refuses the checkpoint for what differs in a block. */
bs_status bs_refuse_misfit(const bs_checkpoint *checkpoint, const char *block, bs_error *error,
                           const char *format, ...) BS_PRINTF(4, 5);
/* Such as "plant.x[2]". */
bs_path bs_entry_path(const bs_entry *entry);
/* The revision of this kind that names something in a block of this type, or NULL. */
const bs_revision *bs_find_revision(const bs_checkpoint *checkpoint, bs_revision_kind kind,
                                    const char *type, const char *name);

/* ---- format1.c ---- */

/* Fills `saved` from what follows the header, once `own` is listed. */
bs_status bs_read_format_1(bs_checkpoint *checkpoint, bs_archive *body, uint64_t fingerprint,
                           bs_error *error);

/* ---- inventory.c ---- */

/* An entry with no bytes, once the blocks are listed. */
bs_entry bs_entry_for(const bs_contents *own, bs_label label, size_t index);
