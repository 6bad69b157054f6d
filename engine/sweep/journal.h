/* A file beside the results that holds each finished run, until the sweep is complete. Runs are
 * only appended, and one that is half written or damaged is dropped with all that follow it. */
#pragma once

#include "engine/sweep/study.h"

#include <stdio.h>

typedef struct bs_journal {
    const bs_study *study;
    char *path; /* NULL: there is none, and the calls below do nothing */
    FILE *file;
    uint64_t size, position; /* while it is read */
} bs_journal;

/* Opens the journal of `result`, and locks it. That of another sweep is emptied. */
bs_status bs_journal_open(bs_journal *journal, const bs_study *study, const char *result,
                          bs_error *error);
/* The next run of an earlier attempt, for the caller to free; at the end NULL, and from then on
 * the journal can be written. */
bs_status bs_journal_read(bs_journal *journal, bs_outcome **outcome, bs_error *error);
bs_status bs_journal_append(bs_journal *journal, const bs_outcomes *outcomes, bs_error *error);
void bs_journal_close(bs_journal *journal, bool keep);
