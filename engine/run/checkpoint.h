/* What saving a run (checkpoint.c) and resuming one (resume.c) share. */
#pragma once

#include "engine/checkpoint/reading.h"
#include "engine/run/parts.h"

/* A part of the run that is saved by place and not by name. It gives a run of the same graph the
 * same bits, and any other run must be able to do without it. Its size follows from the model and
 * the settings. When its bytes come to mean something else, it gets a new name. */
typedef struct bs_run_part {
    const char *name; /* NULL ends the list */
    bs_status (*transfer)(bs_run *run, bs_archive *archive, bs_error *error);
} bs_run_part;

extern const bs_run_part bs_run_parts[];

/* Gives each entry of a section the value of the node that is its index. */
bs_status bs_evaluate_entries(bs_run *run, bs_contents *own, bs_section section, bs_error *error);
/* A slave's output is followed by the slopes that the master extrapolates it with. */
void bs_transfer_slopes(bs_run *run, bs_contents *own, bool reading);
/* bs_run_resume, for blocks that have had these revisions. */
bs_status bs_run_resume_revised(bs_run *run, const char *path, const bs_revision *revisions,
                                bs_error *error);
