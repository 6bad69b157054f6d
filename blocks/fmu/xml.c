#include "blocks/fmu/xml.h"

#include "blocks/fmu/archive.h"
#include "engine/support/limits.h"
#include "engine/support/names.h"
#include "engine/text/number.h"

#include <expat.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct reader {
    XML_Parser parser;
    bs_arena *arena, *value_arena;
    const char *file;
    bs_xml *root, *open;
    size_t depth, deepest;
    int skipped_lines;
    bs_status status;
    bs_error *error;
} reader;

static bs_place place_of(const reader *self) {
    return (bs_place){self->file, (int)XML_GetCurrentLineNumber(self->parser) + self->skipped_lines,
                      (int)XML_GetCurrentColumnNumber(self->parser) + 1};
}

static void stop(reader *self, bs_status status) {
    self->status = status;
    XML_StopParser(self->parser, XML_FALSE);
}

static bs_xml *new_element(reader *self, const char *name, const char **attributes) {
    size_t count = 0;
    while (attributes[count]) count++;
    const char *colon = strrchr(name, ':');
    bs_xml *element = BS_NEW(self->arena, bs_xml, 1);
    if (!element) return NULL;
    element->name = bs_arena_copy(self->arena, colon ? colon + 1 : name);
    element->attributes = BS_NEW(self->arena, const char *, count + 1);
    if (!element->name || !element->attributes) return NULL;
    for (size_t i = 0; i < count; i++) {
        element->attributes[i] =
            bs_arena_copy(i % 2 ? self->value_arena : self->arena, attributes[i]);
        if (!element->attributes[i]) return NULL;
    }
    element->place = place_of(self);
    return element;
}

static void open_element(void *data, const char *name, const char **attributes) {
    reader *self = data;
    if (++self->depth > self->deepest) {
        stop(self, bs_invalid(self->error, place_of(self),
                              "elements are nested more than %zu deep, which is the limit",
                              self->deepest));
        return;
    }
    bs_xml *element = new_element(self, name, attributes), *parent = self->open;
    if (!element) {
        stop(self, bs_out_of_memory(self->error));
        return;
    }
    if (!parent) self->root = element;
    else if (parent->last_child) parent->last_child->next = element;
    else parent->first_child = element;
    if (parent) parent->last_child = element;
    element->parent = parent;
    self->open = element;
}

static void close_element(void *data, const char *name) {
    (void)name;
    reader *self = data;
    if (self->status != BS_OK) return;
    self->depth--;
    self->open = self->open->parent;
}

static void refuse_entity(void *data, const char *name, int is_parameter, const char *value,
                          int length, const char *base, const char *system, const char *public,
                          const char *notation) {
    (void)is_parameter, (void)value, (void)length, (void)base;
    (void)system, (void)public, (void)notation;
    reader *self = data;
    stop(self, bs_invalid(self->error, place_of(self),
                          "the XML entity '%s' is declared, and entities are never expanded; "
                          "write its text in place",
                          name));
}

static bs_status parse(reader *self, const char *text, size_t length) {
    enum { PIECE = 1 << 24 };
    for (; length && strchr(" \t\n", *text); text++, length--) self->skipped_lines += *text == '\n';
    XML_SetUserData(self->parser, self);
    XML_SetElementHandler(self->parser, open_element, close_element);
    XML_SetEntityDeclHandler(self->parser, refuse_entity);
    for (; length > PIECE; text += PIECE, length -= PIECE)
        if (XML_Parse(self->parser, text, PIECE, XML_FALSE) != XML_STATUS_OK) break;
    if (length <= PIECE && XML_Parse(self->parser, text, (int)length, XML_TRUE) == XML_STATUS_OK)
        return BS_OK;
    if (self->status != BS_OK) return self->status;
    enum XML_Error code = XML_GetErrorCode(self->parser);
    if (code == XML_ERROR_NO_MEMORY) return bs_out_of_memory(self->error);
    return bs_invalid(self->error, place_of(self), "this is not valid XML: %s",
                      XML_ErrorString(code));
}

bs_status bs_xml_load(bs_arena *arena, bs_arena *value_arena, const char *path,
                      const bs_limits *limits, bs_xml **root, bs_error *error) {
    bs_text content = {0}, text = {0};
    BS_TRY(bs_nested_file_read(path, limits, &content, error));
    /* Real files misstate their encoding, so the decoder decides and the declaration is ignored. */
    bs_status status = bs_text_decode(content.bytes, content.length, path, &text, error);
    free(content.bytes);
    BS_TRY(status);
    reader self = {.parser = XML_ParserCreate("UTF-8"),
                   .arena = arena,
                   .value_arena = value_arena,
                   .file = bs_arena_copy(arena, path),
                   .deepest = bs_limits_in_force(limits).nesting,
                   .error = error};
    status =
        self.parser && self.file ? parse(&self, text.bytes, text.length) : bs_out_of_memory(error);
    if (self.parser) XML_ParserFree(self.parser);
    free(text.bytes);
    *root = self.root;
    return status;
}

bool bs_xml_is(const bs_xml *element, const char *name) {
    return element && bs_same_word(element->name, name);
}

const bs_xml *bs_xml_first(const bs_xml *element) { return element ? element->first_child : NULL; }

const bs_xml *bs_xml_child(const bs_xml *element, const char *name) {
    const bs_xml *child = bs_xml_first(element);
    while (child && !bs_xml_is(child, name)) child = child->next;
    return child;
}

size_t bs_xml_count(const bs_xml *element) {
    size_t count = 0;
    for (const bs_xml *child = bs_xml_first(element); child; child = child->next) count++;
    return count;
}

const char *bs_xml_text_or(const bs_xml *element, const char *attribute, const char *otherwise) {
    if (!element) return otherwise;
    for (const char **pair = element->attributes; *pair; pair += 2)
        if (bs_same_word(pair[0], attribute)) return pair[1];
    return otherwise;
}

const char *bs_xml_text(const bs_xml *element, const char *attribute) {
    return bs_xml_text_or(element, attribute, NULL);
}

bool bs_xml_flag(const bs_xml *element, const char *attribute) {
    const char *text = bs_xml_text(element, attribute);
    double value = 0;
    return text && bs_xml_next_number(&text, &value) && value != 0;
}

bool bs_xml_next_number(const char **cursor, double *value) {
    static const struct {
        const char *word;
        double value;
    } words[] = {{"true", 1},        {"false", 0},        {"inf", INFINITY},
                 {"+inf", INFINITY}, {"-inf", -INFINITY}, {"nan", NAN}};
    const char *text = *cursor + strspn(*cursor, " \t\n");
    size_t length = strcspn(text, " \t\n"), sign = *text == '+';
    if (!length) return false;
    bool read = length > sign && bs_parse_number(text + sign, value) == length - sign;
    char word[8] = {0};
    if (length < sizeof word) memcpy(word, text, length);
    for (size_t i = 0; !read && i < BS_COUNT(words); i++) {
        read = bs_same_word(word, words[i].word);
        if (read) *value = words[i].value;
    }
    if (read) *cursor = text + length + strspn(text + length, " \t\n");
    return read;
}

bs_status bs_xml_number(const bs_xml *element, const char *attribute, double *value,
                        bs_error *error) {
    const char *text = bs_xml_text(element, attribute), *rest = text;
    if (!text || !*text || (bs_xml_next_number(&rest, value) && !*rest)) return BS_OK;
    return bs_invalid(error, element->place, "%s=\"%s\" is not a number such as 0.5 or 1e-3",
                      attribute, text);
}
