/* A buffered output file. The first failure is kept and reported by the next call that returns a
 * status, and the file is then cut back to its last whole record. */
#pragma once

#include "engine/support/memory.h"
#include "engine/text/value.h"

#include <sys/types.h>

typedef struct bs_writer {
    const char *path; /* not copied; "-" is standard output. NULL: the text stays in `buffer` */
    int descriptor;
    bool is_open, created;
    int failure; /* an errno */
    BS_ARRAY(char) buffer;
    BS_ARRAY(size_t) record_ends; /* within `buffer` */
    off_t written;
    double next_write; /* by the clock */
} bs_writer;

/* Opens a file, and empties it. */
bs_status bs_writer_open(bs_writer *writer, const char *path, bs_error *error);
/* The same in two steps, between which bs_writer_abandon leaves everything as it was. */
bs_status bs_writer_claim(bs_writer *writer, const char *path, bs_error *error);
void bs_writer_empty(bs_writer *writer);
void bs_writer_abandon(bs_writer *writer);
/* Writes what is left, and frees the buffer. */
bs_status bs_writer_close(bs_writer *writer, bs_error *error);

/* Closes a writer that has no path. The caller frees the text, which is NULL if nothing was written
 * or, with `error` set, if memory ran out. */
char *bs_writer_take_text(bs_writer *writer, bs_error *error);

/* Room for `size` bytes, or NULL; add what was used to buffer.count. */
char *bs_writer_room(bs_writer *writer, size_t size);
void bs_write_bytes(bs_writer *writer, const void *bytes, size_t size);
void bs_write(bs_writer *writer, const char *text);
/* Not for floating-point numbers, which would follow the locale. */
void bs_write_format(bs_writer *writer, const char *format, ...) BS_PRINTF(2, 3);
void bs_write_number(bs_writer *writer, double value);
/* Ends a record, such as a row. Records go out whole, once there are enough or they are stale. */
bs_status bs_writer_commit(bs_writer *writer, bs_error *error);
bs_status bs_writer_flush(bs_writer *writer, bs_error *error);

/* Users' text, kept as text (escape.c). */
void bs_write_csv_text(bs_writer *writer, const char *text);  /* quoted; never a formula */
void bs_write_json_text(bs_writer *writer, const char *text); /* with its quotes; escapes < > & */
void bs_write_json_number(bs_writer *writer, double value);   /* null unless finite */
void bs_write_markup(bs_writer *writer, const char *text);    /* for HTML and XML */

/* Pieces of JSON (escape.c). A key is the program's own, and follows the text `before`. */
void bs_write_json_key(bs_writer *writer, const char *before, const char *key);
void bs_write_number_member(bs_writer *writer, const char *before, const char *key, double value);
/* Writes nothing if `text` is NULL. */
void bs_write_text_member(bs_writer *writer, const char *before, const char *key, const char *text);
/* `texts` may be NULL, and ends with NULL. */
void bs_write_json_texts(bs_writer *writer, const char *const *texts, const char *separator);
/* NULL is null, and an infinity is a text that reads back as one. Refuses a block type made in C.
 * An object is indented by its `depth`, unless that is BS_COMPACT. */
enum { BS_COMPACT = -1 };
bs_status bs_write_json(bs_writer *writer, const bs_value *value, int depth, bs_error *error);
