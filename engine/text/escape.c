/* Users' text stays text, in each format that is written. */
#include "engine/text/writer.h"

#include "engine/text/decode.h"

#include <math.h>
#include <string.h>

static const char replacement[] = "\xEF\xBF\xBD";

void bs_write_csv_text(bs_writer *writer, const char *text) {
    /* Spreadsheets run what starts like this, even in quotes; an apostrophe marks it as text. */
    char first = text[strspn(text, " ")];
    bool formula = first && strchr("=+-@\t\r", first);
    bool quoted = strpbrk(text, ",;\t\"\r\n") || text[0] == ' ' || text[0] == '#';
    if (quoted) bs_write(writer, "\"");
    if (formula) bs_write(writer, "'");
    for (const char *quote = NULL; (quote = strchr(text, '"')); text = quote + 1) {
        bs_write_bytes(writer, text, (size_t)(quote - text));
        bs_write(writer, "\"\"");
    }
    bs_write(writer, text);
    if (quoted) bs_write(writer, "\"");
}

void bs_write_json_text(bs_writer *writer, const char *text) {
    bs_write(writer, "\"");
    for (size_t length = 0; *text; text += length ? length : 1) {
        uint32_t code = 0;
        length = bs_utf8_read(text, &code);
        if (!length) bs_write(writer, replacement);
        else if (code == '"' || code == '\\') bs_write_format(writer, "\\%c", *text);
        else if (code < ' ' || code == '<' || code == '>' || code == '&')
            bs_write_format(writer, "\\u%04x", code);
        else bs_write_bytes(writer, text, length);
    }
    bs_write(writer, "\"");
}

void bs_write_json_number(bs_writer *writer, double value) {
    if (isfinite(value)) bs_write_number(writer, value);
    else bs_write(writer, "null");
}

void bs_write_markup(bs_writer *writer, const char *text) {
    static const char special[] = "<>&\"'";
    static const char *const entities[] = {"&lt;", "&gt;", "&amp;", "&quot;", "&#39;"};
    for (size_t length = 0; *text; text += length ? length : 1) {
        uint32_t code = 0;
        length = bs_utf8_read(text, &code);
        const char *found = strchr(special, *text);
        bool forbidden = (code < ' ' && code != '\n' && code != '\t') || code >> 1 == 0xFFFE >> 1;
        if (found) bs_write(writer, entities[found - special]);
        else if (!length || forbidden) bs_write(writer, replacement);
        else bs_write_bytes(writer, text, length);
    }
}
