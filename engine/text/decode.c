#include "engine/text/decode.h"

#include "engine/support/limits.h"
#include "engine/support/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { READ_SIZE = 1 << 16, SNIFFED_BYTES = 512, REPLACEMENT = 0xFFFD, END_OF_FILE_MARK = 0x1A };

/* ---- Files ---- */

typedef BS_ARRAY(char) byte_array;

static bs_status cannot_read(const char *path, int code, bs_error *error) {
    char buffer[128];
    return bs_invalid(error, BS_NOWHERE, "cannot read '%s': %s; check the path", path,
                      strerror_r(code, buffer, sizeof buffer));
}

static bs_status too_large(const char *path, size_t limit, bs_error *error) {
    return bs_invalid(error, (bs_place){path, 0, 0},
                      "the file is larger than the limit of %zu bytes; raise it with "
                      "--max-file-size",
                      limit);
}

static bs_status read_all(int file, const char *path, size_t limit, byte_array *content,
                          bs_error *error) {
    struct stat status;
    size_t expected = fstat(file, &status) == 0 ? (size_t)status.st_size : 0;
    if (expected > limit) return too_large(path, limit, error);
    size_t needed = expected ? expected + 2 : READ_SIZE;
    for (;; needed = content->count + 2) {
        if (!BS_RESERVE(*content, needed)) return bs_out_of_memory(error);
        ssize_t got =
            read(file, content->items + content->count, content->capacity - content->count - 1);
        if (got == 0) return BS_OK;
        if (got < 0 && errno != EINTR) return cannot_read(path, errno, error);
        if (got > 0) content->count += (size_t)got;
        if (content->count > limit) return too_large(path, limit, error);
    }
}

bs_status bs_file_read(const char *path, const bs_limits *limits, bs_text *content,
                       bs_error *error) {
    *content = (bs_text){0};
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0) return cannot_read(path, errno, error);
    byte_array bytes = {0};
    bs_status status = read_all(file, path, bs_limits_in_force(limits).file_bytes, &bytes, error);
    close(file);
    if (status != BS_OK || !bytes.items) {
        free(bytes.items);
        return status;
    }
    bytes.items[bytes.count] = '\0';
    *content = (bs_text){bytes.items, bytes.count};
    return BS_OK;
}

/* ---- Encodings ---- */

typedef struct encoding {
    size_t unit; /* bytes */
    bool big_endian;
    size_t mark; /* the length of the byte-order mark */
} encoding;

static size_t read_utf8(const unsigned char *bytes, size_t available, uint32_t *character) {
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    *character = bytes[0];
    if (bytes[0] < 0x80) return 1;
    size_t length = bytes[0] >= 0xF0 ? 4 : bytes[0] >= 0xE0 ? 3 : 2;
    if (bytes[0] < 0xC2 || bytes[0] > 0xF4 || length > available) return 0;
    uint32_t code = bytes[0] & (0x7Fu >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xC0) != 0x80) return 0;
        code = code << 6 | (bytes[i] & 0x3Fu);
    }
    if (code < smallest[length] || code > 0x10FFFF || (code >= 0xD800 && code < 0xE000)) return 0;
    *character = code;
    return length;
}

size_t bs_utf8_read(const char *text, uint32_t *character) {
    return read_utf8((const unsigned char *)text, 4, character);
}

static size_t write_utf8(uint32_t code, char *out) {
    static const unsigned char leads[] = {0, 0, 0xC0, 0xE0, 0xF0};
    size_t length = code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
    for (size_t i = length - 1; i > 0; i--, code >>= 6) out[i] = (char)(0x80 | (code & 0x3F));
    out[0] = (char)(leads[length] | code);
    return length;
}

typedef struct census {
    size_t valid, stray; /* characters of several bytes, and bytes that belong to none */
} census;

static census count_utf8(const unsigned char *bytes, size_t length) {
    census found = {0, 0};
    uint32_t character = 0;
    for (size_t at = 0; at < length; at++) {
        if (bytes[at] < 0x80) continue;
        size_t step = read_utf8(bytes + at, length - at, &character);
        found.valid += step > 0;
        found.stray += !step;
        at += step ? step - 1 : 0;
    }
    return found;
}

static uint32_t from_windows_1252(unsigned char byte) {
    static const uint16_t from_0x80[32] = {
        0x20AC, 0x81,   0x201A, 0x192,  0x201E, 0x2026, 0x2020, 0x2021, 0x2C6,  0x2030, 0x160,
        0x2039, 0x152,  0x8D,   0x17D,  0x8F,   0x90,   0x2018, 0x2019, 0x201C, 0x201D, 0x2022,
        0x2013, 0x2014, 0x2DC,  0x2122, 0x161,  0x203A, 0x153,  0x9D,   0x17E,  0x178};
    return byte >= 0x80 && byte < 0xA0 ? from_0x80[byte - 0x80] : byte;
}

static bool starts_with(const unsigned char *bytes, size_t length, const char *start, size_t size) {
    return length >= size && memcmp(bytes, start, size) == 0;
}

/* Without a mark, wide text shows by the zero bytes of its ASCII characters. */
static encoding sniff(const unsigned char *bytes, size_t length) {
    size_t zeros[4] = {0}, groups = (length < SNIFFED_BYTES ? length : SNIFFED_BYTES) / 4;
    for (size_t i = 0; i < 4 * groups; i++) zeros[i % 4] += !bytes[i];
    size_t even = zeros[0] + zeros[2], odd = zeros[1] + zeros[3];
    if (groups && zeros[3] == groups && 2 * zeros[2] > groups && 2 * zeros[0] < groups)
        return (encoding){4, false, 0};
    if (groups && zeros[0] == groups && 2 * zeros[1] > groups && 2 * zeros[3] < groups)
        return (encoding){4, true, 0};
    if (2 * odd > groups && odd > 4 * even) return (encoding){2, false, 0};
    if (2 * even > groups && even > 4 * odd) return (encoding){2, true, 0};
    return (encoding){1, false, 0};
}

static encoding detect(const unsigned char *bytes, size_t length) {
    if (starts_with(bytes, length, "\xEF\xBB\xBF", 3)) return (encoding){1, false, 3};
    if (starts_with(bytes, length, "\xFF\xFE\0\0", 4)) return (encoding){4, false, 4};
    if (starts_with(bytes, length, "\0\0\xFE\xFF", 4)) return (encoding){4, true, 4};
    if (starts_with(bytes, length, "\xFF\xFE", 2)) return (encoding){2, false, 2};
    if (starts_with(bytes, length, "\xFE\xFF", 2)) return (encoding){2, true, 2};
    return sniff(bytes, length);
}

static uint32_t read_unit(const unsigned char *bytes, encoding form) {
    uint32_t code = 0;
    for (size_t i = 0; i < form.unit; i++)
        code = code << 8 | bytes[form.big_endian ? i : form.unit - 1 - i];
    return code;
}

static size_t convert_wide(const unsigned char *bytes, size_t length, encoding form, char *out) {
    size_t written = 0;
    for (size_t at = 0; at + form.unit <= length; at += form.unit) {
        uint32_t code = read_unit(bytes + at, form);
        if (form.unit == 2 && code >> 10 == 0x36 && at + 4 <= length) {
            uint32_t low = read_unit(bytes + at + 2, form);
            if (low >> 10 == 0x37) {
                code = 0x10000 + ((code & 0x3FF) << 10 | (low & 0x3FF));
                at += 2;
            }
        }
        if (code > 0x10FFFF || (code >= 0xD800 && code < 0xE000)) code = REPLACEMENT;
        written += write_utf8(code, out + written);
    }
    return written;
}

/* A file that is UTF-8 but for some stray bytes keeps what is valid in it. */
static size_t convert_legacy(const unsigned char *bytes, size_t length, bool mixed, char *out) {
    size_t written = 0;
    for (size_t at = 0; at < length;) {
        uint32_t code = 0;
        size_t step = mixed ? read_utf8(bytes + at, length - at, &code) : 0;
        written += write_utf8(step ? code : from_windows_1252(bytes[at]), out + written);
        at += step ? step : 1;
    }
    return written;
}

/* Also drops the marks that joining files leaves at the start of a line. */
static size_t unify_line_ends(char *text, size_t length) {
    if (!memchr(text, '\r', length) && !memchr(text, 0xEF, length)) return length;
    size_t written = 0;
    for (size_t at = 0; at < length; at++) {
        char next = text[at];
        if (next == '\r') {
            if (text[at + 1] == '\r' && text[at + 2] == '\n') at++;
            if (text[at + 1] == '\n') at++;
            next = '\n';
        } else if (next == '\xEF' && (!written || text[written - 1] == '\n') &&
                   strncmp(text + at, "\xEF\xBB\xBF", 3) == 0) {
            at += 2;
            continue;
        }
        text[written++] = next;
    }
    return written;
}

static const char *binary_kind(const unsigned char *bytes, size_t length) {
    if (starts_with(bytes, length, "PK\3\4", 4))
        return "a ZIP archive, such as an .xlsx or .ods workbook; save the sheet as CSV";
    if (starts_with(bytes, length, "\xD0\xCF\x11\xE0", 4))
        return "an Office document, such as an .xls workbook; save the sheet as CSV";
    if (starts_with(bytes, length, "\x1F\x8B", 2)) return "compressed; unpack it with gunzip";
    if (starts_with(bytes, length, "{\\rtf", 5)) return "rich text; save it as plain text";
    if (starts_with(bytes, length, "MATLAB 5.0 MAT", 14) ||
        starts_with(bytes, length, "MATLAB 7.3 MAT", 14))
        return "a MAT file of version 5 or later; save it as CSV";
    return NULL;
}

static bs_status refuse_zero(const char *text, const char *name, bs_error *error) {
    int line = 1;
    for (; *text; text++) line += *text == '\n';
    return bs_invalid(error, (bs_place){name, line, 1},
                      "this line holds a zero byte, so the file is binary or damaged; save it as "
                      "text in UTF-8");
}

bs_status bs_text_decode(const char *bytes, size_t length, const char *name, bs_text *text,
                         bs_error *error) {
    *text = (bs_text){0};
    const unsigned char *source = (const unsigned char *)bytes;
    const char *kind = binary_kind(source, length);
    if (kind) return bs_invalid(error, (bs_place){name, 0, 0}, "the file is %s", kind);
    encoding form = detect(source, length);
    source += form.mark;
    length -= form.mark;
    census utf8 = count_utf8(source, form.unit == 1 ? length : 0);
    bool ready = form.unit == 1 && !utf8.stray, mixed = form.mark || utf8.valid > utf8.stray;
    char *out = malloc((ready ? length : 3 * length) + 1);
    if (!out) return bs_out_of_memory(error);
    if (!length) *out = '\0';
    else if (ready) memcpy(out, source, length);
    else if (form.unit == 1) length = convert_legacy(source, length, mixed, out);
    else length = convert_wide(source, length, form, out);
    while (length && (out[length - 1] == END_OF_FILE_MARK || !out[length - 1])) length--;
    out[length] = '\0';
    length = unify_line_ends(out, length);
    out[length] = '\0';
    if (strlen(out) < length) {
        refuse_zero(out, name, error);
        free(out);
        return BS_INVALID;
    }
    *text = (bs_text){out, length};
    return BS_OK;
}

bs_status bs_text_load(const char *path, const bs_limits *limits, bs_text *text, bs_error *error) {
    bs_text content = *text = (bs_text){0};
    BS_TRY(bs_file_read(path, limits, &content, error));
    bs_status status = bs_text_decode(content.bytes, content.length, path, text, error);
    free(content.bytes);
    return status;
}
