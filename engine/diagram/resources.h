/* What a diagram draws on from outside: the files that it reads, and what must be released when its
 * model is. The model owns these lists, and they last as long as it does. */
#pragma once

#include "engine/support/memory.h"

typedef struct bs_cleanup {
    void (*release)(void *data);
    void *data;
} bs_cleanup;

typedef struct bs_resources {
    BS_ARRAY(const char *) files;
    BS_ARRAY(bs_cleanup) cleanups; /* released last to first */
} bs_resources;

/* Redirects a diagram's files, as an exported FMU does to the copies that it carries. */
typedef struct bs_locator {
    /* The file to read where the file `referrer` (may be NULL) has `written`, which means `path`.
     * The result must outlive the model; NULL means that memory ran out. */
    const char *(*locate)(void *data, const char *referrer, const char *written, const char *path);
    void *data;
} bs_locator;
