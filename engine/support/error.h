/* Filling in errors and sending log messages. Any `error` may be NULL, the arguments of a new
 * message may point into the old one, and a message that is too long is cut. Nothing here prints.
 */
#pragma once

#include "engine/blocksim.h"

#include <stdarg.h>
#include <string.h>

typedef struct bs_place {
    const char *file;
    int line, column;
} bs_place;

typedef struct bs_logger {
    bs_log_function *function; /* may be NULL */
    void *data;
} bs_logger;

/* As vsnprintf, but with numbers printed the same in every locale. */
int bs_format_plainly(char *buffer, size_t size, const char *format, va_list arguments)
    BS_PRINTF(3, 0);

/* Each returns the status that it stores, and prints numbers the same in every locale. */
bs_status bs_fail(bs_error *error, const char *format, ...) BS_PRINTF(2, 3);
bs_status bs_invalid(bs_error *error, bs_place place, const char *format, ...) BS_PRINTF(3, 4);
bs_status bs_out_of_memory(bs_error *error);
bs_status bs_error_set(bs_error *error, bs_status status, bs_place place, const char *format,
                       va_list arguments) BS_PRINTF(4, 0);
void bs_error_append(bs_error *error, const char *format, ...) BS_PRINTF(2, 3);
void bs_error_prepend(bs_error *error, const char *format, ...) BS_PRINTF(2, 3);

/* Cheaper than zeroing all of it. */
static inline void bs_error_clear(bs_error *error) {
    error->status = BS_OK;
    error->line = error->column = 0;
    error->file[0] = error->message[0] = 0;
    memset(error->reserved, 0, sizeof error->reserved);
}

void bs_log(bs_logger logger, const char *topic, const char *format, ...) BS_PRINTF(3, 4);

#define BS_NOWHERE ((bs_place){0})

#define BS_TRY(call)                                                                               \
    do {                                                                                           \
        bs_status tried_status = (call);                                                           \
        if (tried_status != BS_OK) return tried_status;                                            \
    } while (0)
