/* The parts of a file's path, as text. Nothing here looks at the disk. */
#pragma once

#include <ctype.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

/* What follows the last slash. */
static inline const char *bs_file_name(const char *path) {
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

/* From the last dot of the file's name on; "" if it has none. */
static inline const char *bs_extension(const char *path) {
    const char *dot = strrchr(bs_file_name(path), '.');
    return dot ? dot : "";
}

/* The length of the folder with its slash, for "%.*s%s" with the name of a file beside `path`. */
static inline int bs_folder_length(const char *path) { return (int)(bs_file_name(path) - path); }

/* Replaces each %XX of a URI by its byte, in place. */
static inline void bs_decode_uri(char *text) {
    char *end = text;
    for (; *text; text++) {
        bool escaped =
            *text == '%' && isxdigit((unsigned char)text[1]) && isxdigit((unsigned char)text[2]);
        *end++ = (char)(escaped ? strtol((char[]){text[1], text[2], '\0'}, NULL, 16) : *text);
        text += escaped ? 2 : 0;
    }
    *end = '\0';
}
