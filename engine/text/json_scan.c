#include "engine/text/json_scan.h"

#include "engine/support/names.h"
#include "engine/text/decode.h"
#include "engine/text/number.h"

#include <math.h>
#include <string.h>

enum { LONGEST_QUOTED = 40, DEEPEST = 5000 /* that a small stack can hold */ };

/* A value needs about 100 bytes of memory however short its text is, so values have a limit too. */
enum { FILE_BYTES_A_VALUE = 24, ALWAYS_ALLOWED_VALUES = 1000000 };

typedef struct scanner {
    char *at;
    const char *origin; /* of the line's columns */
    const char *name;
    int line;
    size_t depth, nesting_limit, values, value_limit;
    bs_json_marks *marks;
    bs_error *error;
} scanner;

/* Columns count characters, so the bytes that continue one move the line's origin along. */
static bs_place here(const scanner *s) {
    return (bs_place){s->name, s->line, (int)(s->at - s->origin) + 1};
}

static inline void step(scanner *s) {
    char passed = *s->at++;
    s->origin += (passed & 0xC0) == 0x80;
    if (passed != '\n') return;
    s->line++;
    s->origin = s->at;
}

static void blank(scanner *s, size_t length) {
    for (size_t i = 0; i < length; i++) step(s);
    memset(s->at - length, ' ', length);
}

static inline bs_status mark(scanner *s, double number) {
    bs_json_mark added = {s->line, here(s).column, s->at, {number}};
    return BS_PUSH(*s->marks, added) ? BS_OK : bs_out_of_memory(s->error);
}

static uint32_t next_character(const scanner *s, size_t *length) {
    uint32_t code = 0;
    *length = bs_utf8_read(s->at, &code);
    return code;
}

/* Pasting from a page or a word processor brings these. */
static bool is_odd_space(uint32_t code) {
    return code == 0xA0 || (code >= 0x2000 && code <= 0x200B) || code == 0x202F || code == 0x3000 ||
           code == 0xFEFF || code == '\f' || code == '\v';
}

static bs_status skip_rest_of_space(scanner *s) {
    for (;;) {
        while (*s->at == ' ' || *s->at == '\n' || *s->at == '\t') step(s);
        size_t length = 0;
        if (s->at[0] == '/' && s->at[1] == '/') {
            length = strcspn(s->at, "\n");
        } else if (s->at[0] == '/' && s->at[1] == '*') {
            const char *end = s->at + 2;
            while (*end && (end[0] != '*' || end[1] != '/')) end++;
            if (!*end) return bs_invalid(s->error, here(s), "this comment never ends; add */");
            length = (size_t)(end + 2 - s->at);
        } else if (!is_odd_space(next_character(s, &length))) {
            return BS_OK;
        }
        blank(s, length);
    }
}

static inline bs_status skip_space(scanner *s) {
    while (*s->at == ' ') s->at++;
    unsigned char next = (unsigned char)*s->at;
    return next > ' ' && next < 0x80 && next != '/' ? BS_OK : skip_rest_of_space(s);
}

static const char *advice_on(const scanner *s, const char *otherwise) {
    size_t length = 0;
    uint32_t code = next_character(s, &length);
    if (code == '\'') return "JSON takes double quotes, as in \"text\"";
    if (code >= 0x2018 && code <= 0x201E) return "replace typographic quotes by plain ones, \"";
    if (code == 0x2212 || code == 0x2013) return "write the minus sign as a plain hyphen, -";
    if (code == '#' || code == '%') return "a comment starts with //";
    if (code == ';') return "separate items with commas";
    if (code == ',') return "remove the extra comma, or put a value before it";
    if (strncmp(s->at, "<<<<<<<", 7) == 0) return "resolve the merge conflict";
    return otherwise;
}

static bs_status expected(scanner *s, const char *what, const char *advice) {
    if (!*s->at) return bs_invalid(s->error, here(s), "expected %s, but the file ends", what);
    size_t length = strcspn(s->at + 1, " \t\n,:]}") + 1;
    if (length > LONGEST_QUOTED) length = LONGEST_QUOTED;
    while ((s->at[length] & 0xC0) == 0x80) length++;
    return bs_invalid(s->error, here(s), "expected %s, but found '%.*s'; %s", what, (int)length,
                      s->at, advice_on(s, advice));
}

/* The code of \uXXXX, or 0. */
static uint32_t escaped_code(const char *text) {
    if (text[0] != '\\' || text[1] != 'u') return 0;
    uint32_t code = 0;
    for (size_t i = 2; i < 6; i++) {
        int letter = (text[i] | 32) - 'a';
        if (!bs_is_digit(text[i]) && (letter < 0 || letter > 5)) return 0;
        code = 16 * code + (uint32_t)(bs_is_digit(text[i]) ? text[i] - '0' : letter + 10);
    }
    return code;
}

static size_t escape_length(const char *text) {
    if (text[1] && strchr("\"\\/bfnrt", text[1])) return 2;
    uint32_t code = escaped_code(text);
    if (code >> 10 == 0x36) return escaped_code(text + 6) >> 10 == 0x37 ? 12 : 0;
    return code && code >> 10 != 0x37 ? 6 : 0;
}

static bs_status scan_text(scanner *s) {
    BS_TRY(mark(s, 0));
    bs_place start = here(s);
    for (s->at++;;) {
        char *at = s->at;
        size_t continued = 0;
        for (; *at != '"' && *at != '\\' && *at != '\n' && *at; at++)
            continued += (*at & 0xC0) == 0x80;
        s->at = at;
        s->origin += continued;
        if (*at == '"') break;
        if (*at != '\\')
            return bs_invalid(s->error, start,
                              "this text does not end on its line; add the closing quote, \"");
        size_t length = escape_length(s->at);
        if (!length)
            return bs_invalid(s->error, here(s),
                              "this backslash starts no valid escape; write \\\\ for a backslash, "
                              "or / in a path");
        s->at += length;
    }
    s->at++;
    return BS_OK;
}

static bs_status scan_number(scanner *s) {
    double number = 0;
    size_t length = bs_parse_number(s->at, &number);
    const char *digits = s->at + (*s->at == '-' || *s->at == '+');
    if (!length || bs_is_letter(s->at[length]) || s->at[length] == '.')
        return expected(s, "a value", "put an expression in double quotes, as in \"-2 * k\"");
    if (digits[0] == '0' && bs_is_digit(digits[1]))
        return expected(s, "a number", "drop the leading 0, and write decimals with a point");
    if (isinf(number))
        return bs_invalid(s->error, here(s),
                          "the number %.*s is too large to be finite; write \"inf\" for infinity",
                          (int)(length < LONGEST_QUOTED ? length : LONGEST_QUOTED), s->at);
    BS_TRY(mark(s, number));
    blank(s, length);
    *(s->at - length) = '0';
    return BS_OK;
}

static bs_status scan_word(scanner *s) {
    static const char *const words[] = {"true", "false", "null"};
    for (size_t i = 0; i < BS_COUNT(words); i++) {
        size_t length = 0;
        while (words[i][length] && (s->at[length] | 32) == words[i][length]) length++;
        if (words[i][length] || bs_is_letter(s->at[length])) continue;
        BS_TRY(mark(s, 0));
        memcpy(s->at, words[i], length);
        s->at += length;
        return BS_OK;
    }
    bool infinite = strncmp(s->at, "Infinity", 8) == 0;
    return expected(s, "a value",
                    infinite ? "write \"inf\", in double quotes"
                             : "put names, words and expressions in double quotes");
}

static bs_status scan_key(scanner *s) {
    if (*s->at != '"')
        return expected(s, "a key",
                        bs_is_digit(*s->at) ? "write decimals with a point, and a list in [ ]"
                                            : "put keys in double quotes");
    BS_TRY(scan_text(s));
    BS_TRY(skip_space(s));
    if (*s->at != ':') return expected(s, "':' after the key", "write \"key\": value");
    s->at++;
    return skip_space(s);
}

static bs_status refuse_unclosed(scanner *s, bs_place start, char closer) {
    char opener = closer == '}' ? '{' : '[';
    if (!*s->at)
        return bs_invalid(s->error, here(s),
                          "the file ends before the '%c' of line %d, column %d is closed; add '%c'",
                          opener, start.line, start.column, closer);
    if (*s->at == '}' || *s->at == ']')
        return bs_invalid(
            s->error, here(s),
            "'%c' does not match the '%c' of line %d, column %d; close that with '%c'", *s->at,
            opener, start.line, start.column, closer);
    return expected(s, closer == '}' ? "',' or '}'" : "',' or ']'",
                    strchr("*/+-^(<>", *s->at) ? "put the whole expression in double quotes"
                                               : "a comma is probably missing before it");
}

static bs_status refuse_nesting(scanner *s) {
    if (s->depth > DEEPEST)
        return bs_invalid(s->error, here(s),
                          "brackets are nested more than %d deep, which is the limit for one "
                          "file; move the inner composites to `types`",
                          DEEPEST);
    return bs_invalid(s->error, here(s),
                      "brackets are nested deeper than the limit of %zu; raise it with "
                      "--max-nesting",
                      s->nesting_limit);
}

static bs_status scan_value(scanner *s);

static bs_status scan_items(scanner *s, char closer) {
    if (++s->depth > s->nesting_limit || s->depth > DEEPEST) return refuse_nesting(s);
    BS_TRY(mark(s, 0));
    size_t own = s->marks->count - 1;
    uint32_t count = 0;
    bs_place start = here(s);
    s->at++;
    BS_TRY(skip_space(s));
    while (*s->at && *s->at != '}' && *s->at != ']') {
        if (closer == '}') BS_TRY(scan_key(s));
        BS_TRY(scan_value(s));
        count++;
        BS_TRY(skip_space(s));
        if (*s->at != ',') break;
        char *comma = s->at++;
        BS_TRY(skip_space(s));
        if (*s->at == closer) *comma = ' ';
    }
    if (*s->at != closer) return refuse_unclosed(s, start, closer);
    s->at++;
    s->depth--;
    bs_json_mark *opening = &s->marks->items[own];
    opening->count = count;
    opening->length =
        s->at - opening->text < UINT32_MAX ? (uint32_t)(s->at - opening->text) : UINT32_MAX;
    return BS_OK;
}

static bs_status scan_value(scanner *s) {
    char first = *s->at;
    if (++s->values > s->value_limit)
        return bs_invalid(s->error, here(s),
                          "the file has more values than the limit of %zu; move long lists to a "
                          "table file, or raise --max-file-size, which allows a value for each %d "
                          "bytes",
                          s->value_limit, FILE_BYTES_A_VALUE);
    if (first == '{' || first == '[') return scan_items(s, first == '{' ? '}' : ']');
    if (first == '"') return scan_text(s);
    if (bs_is_digit(first) || first == '-' || first == '+' || first == '.') return scan_number(s);
    return scan_word(s);
}

bs_status bs_json_scan(char *text, const char *name, const bs_limits *limits, bs_json_marks *marks,
                       bs_error *error) {
    size_t values = limits->file_bytes / FILE_BYTES_A_VALUE;
    if (values < ALWAYS_ALLOWED_VALUES) values = ALWAYS_ALLOWED_VALUES;
    scanner s = {text, text, name, 1, 0, limits->nesting, 0, values, marks, error};
    BS_TRY(skip_space(&s));
    if (!*s.at)
        return bs_invalid(error, (bs_place){name, 1, 1},
                          "the file is empty; it should hold a JSON object, {...}");
    BS_TRY(scan_value(&s));
    BS_TRY(skip_space(&s));
    if (!*s.at) return BS_OK;
    return bs_invalid(error, here(&s),
                      "text follows the end of the JSON value; remove it, or look above for a "
                      "bracket that closes too early");
}
