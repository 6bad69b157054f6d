/* Takes outcomes in any order, keeps them safe, and writes them in the order of their runs. */
#pragma once

#include "engine/sweep/journal.h"
#include "engine/text/writer.h"

typedef struct bs_spread bs_spread;

typedef struct bs_ledger {
    const bs_study *study;
    bs_arena arena;
    bs_journal journal;
    bs_writer *writers; /* the tables, then the trajectories */
    size_t writer_count, table_count;
    bs_spread *spread; /* NULL without a page */
    double *varied;    /* [axes] scratch */

    uint8_t *resumed;    /* a bit for each position that an earlier attempt finished, or NULL */
    bs_outcomes waiting; /* from position `base` on; NULL where a run has yet to finish */
    uint64_t base, next; /* `next` is the first position that has not been written */
    uint64_t finished, failed;
    bs_error first_failure;
    bool is_open;
} bs_ledger;

/* Opens the files, and takes up an interrupted sweep. Close the ledger in any case. */
bs_status bs_ledger_open(bs_ledger *ledger, const bs_study *study, bs_error *error);
/* Takes over the outcomes in any case, and empties the list. */
bs_status bs_ledger_add(bs_ledger *ledger, bs_outcomes *outcomes, bs_error *error);
/* Writes whatever has finished. Returns `status` if that is a failure, or else how the sweep went.
 */
bs_status bs_ledger_close(bs_ledger *ledger, bs_status status, bs_error *error);

/* ---- spread.c: the page ---- */

/* It lives in `arena`, but for its lists, which bs_spread_free frees. NULL if memory runs out. */
bs_spread *bs_spread_new(const bs_study *study, bs_arena *arena);
void bs_spread_free(bs_spread *spread);
bool bs_spread_add(bs_spread *spread, const bs_sweep_row *row, const double *sketches);
bs_status bs_spread_save(const bs_spread *spread, const char *path, bs_error *error);
