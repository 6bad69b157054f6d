/* Users' text stays text, in each format that is written. And the pieces that JSON is written of.
 */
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

void bs_write_json_key(bs_writer *writer, const char *before, const char *key) {
    bs_write_format(writer, "%s\"%s\": ", before, key);
}

void bs_write_number_member(bs_writer *writer, const char *before, const char *key, double value) {
    bs_write_json_key(writer, before, key);
    bs_write_json_number(writer, value);
}

void bs_write_text_member(bs_writer *writer, const char *before, const char *key,
                          const char *text) {
    if (!text) return;
    bs_write_json_key(writer, before, key);
    bs_write_json_text(writer, text);
}

void bs_write_json_texts(bs_writer *writer, const char *const *texts, const char *separator) {
    bs_write(writer, "[");
    for (size_t k = 0; texts && texts[k]; k++) {
        if (k) bs_write(writer, separator);
        bs_write_json_text(writer, texts[k]);
    }
    bs_write(writer, "]");
}

/* The compact form must stay as it is, since an exported FMU's token is a hash of it. */
static bs_status write_items(bs_writer *writer, const bs_value *value, int depth, bs_error *error) {
    bool is_object = value->kind == BS_VALUE_OBJECT, compact = depth == BS_COMPACT;
    bs_write(writer, is_object ? "{" : "[");
    for (size_t k = 0; k < value->count; k++) {
        if (k) bs_write(writer, is_object || compact ? "," : ", ");
        if (is_object) {
            if (k || !compact) bs_write_format(writer, "\n%*s", 2 * (depth + 1), "");
            bs_write_json_text(writer, value->items[k]->key);
            bs_write(writer, compact ? ":" : ": ");
        }
        BS_TRY(bs_write_json(writer, value->items[k], depth + !compact, error));
    }
    if (is_object && !compact) bs_write_format(writer, "\n%*s", 2 * depth, "");
    bs_write(writer, is_object ? "}" : "]");
    return BS_OK;
}

bs_status bs_write_json(bs_writer *writer, const bs_value *value, int depth, bs_error *error) {
    switch (value ? value->kind : BS_VALUE_NULL) {
    case BS_VALUE_NULL: bs_write(writer, "null"); return BS_OK;
    case BS_VALUE_BOOLEAN: bs_write(writer, value->number != 0 ? "true" : "false"); return BS_OK;
    case BS_VALUE_TEXT: bs_write_json_text(writer, value->text); return BS_OK;
    case BS_VALUE_NUMBER:
        if (isinf(value->number)) bs_write(writer, value->number > 0 ? "\"inf\"" : "\"-inf\"");
        else bs_write_json_number(writer, value->number);
        return BS_OK;
    case BS_VALUE_BLOCK_TYPE:
        return bs_invalid(error, BS_NOWHERE,
                          "the block type '%s' is part of this program, so an FMU cannot carry it; "
                          "put it in a block library",
                          value->block_type->name);
    default: return write_items(writer, value, depth, error);
    }
}
