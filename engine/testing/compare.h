/* Comparing named signals with a reference file. Every finding goes to the report, also that a file
 * cannot be read. */
#pragma once

#include "engine/testing/tube.h"

/* Signals on common times, from a run or from a file. */
typedef struct bs_signal_source {
    const void *data;
    const double *times;
    size_t rows;
    /* Fills values[rows], and says whether there is such a signal. */
    bs_status (*read)(const void *data, const char *name, double *values, bool *found,
                      bs_error *error);
} bs_signal_source;

typedef struct bs_reference {
    const char *path;
    const char *const *signals; /* ends with NULL; NULL: all of the file's */
    bs_tolerances tolerances;
    const bs_limits *limits;
    bs_place place;
} bs_reference;

void bs_check_reference(bs_report *report, const bs_signal_source *source,
                        const bs_reference *reference);
/* Whether `column` is the signal `name`, or one of its elements. */
bool bs_is_column_of(const char *column, const char *name);
