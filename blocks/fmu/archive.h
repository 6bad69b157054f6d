/* Zip archives. A path may lead into them, as in `plant.ssp/resources/pump.fmu/sources/a.c`. They
 * are not trusted: nothing is written outside the given folder, or beyond the limit on size. */
#pragma once

#include "engine/text/decode.h"

/* An archive may unpack to this many times the limit on a file's size. */
enum { BS_UNPACKED_FACTOR = 4 };

/* `limits` has every member filled in. */
bs_status bs_nested_file_read(const char *path, const bs_limits *limits, bs_text *content,
                              bs_error *error);
/* Refuses a path that neither exists nor leads into a file. */
bs_status bs_nested_file_check(const char *path, bs_error *error);
bool bs_is_folder(const char *path);

/* Makes a private folder under $TMPDIR. `*folder` is absolute, and NULL after a failure. */
bs_status bs_temporary_folder_new(char **folder, bs_error *error);
/* Removes it with all that it holds, and frees the name, which may be NULL. */
void bs_temporary_folder_free(char *folder);
/* Refuses an archive that is too large, or has an entry outside its root. */
bs_status bs_unpack(const char *path, const char *folder, const bs_limits *limits, bs_error *error);
