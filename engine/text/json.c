#include "engine/text/json.h"

#include "engine/support/limits.h"
#include "engine/support/names.h"
#include "engine/text/decode.h"
#include "engine/text/json_scan.h"

#include <cjson/cJSON.h>
#include <stdlib.h>
#include <string.h>

enum {
    FEW_KEYS = 16, /* up to here, comparing all pairs beats hashing */
    /* cJSON reads a longer list or object item by item. Its nodes then stay in the cache and need
     * little memory, and a piece cannot reach its limit on nesting. */
    LONGEST_PIECE = CJSON_NESTING_LIMIT
};

/* Walks cJSON's trees and the scanner's marks together. */
typedef struct converter {
    bs_arena *arena;
    const char *file;
    const bs_json_mark *mark;
    const char *end; /* of the text, after its NUL */
    bs_error *error;
} converter;

static bool has_items(const bs_json_mark *mark) { return *mark->text == '{' || *mark->text == '['; }

static void skip_value(converter *c) {
    for (size_t left = 1; left; left--, c->mark++)
        if (has_items(c->mark)) left += (size_t)c->mark->count * (*c->mark->text == '{' ? 2 : 1);
}

/* The scanner has accepted the text, so NULL means that memory has run out. */
static cJSON *parse_piece(const converter *c) {
    return cJSON_ParseWithLength(c->mark->text, (size_t)(c->end - c->mark->text));
}

static uint32_t earlier_member(const bs_value *object, uint32_t index) {
    for (uint32_t i = 0; i < index; i++)
        if (strcmp(object->items[i]->key, object->items[index]->key) == 0) return i;
    return BS_NONE;
}

static bs_status check_duplicates(const bs_value *object, bs_error *error) {
    bs_arena scratch = {0};
    bs_name_map seen = {0};
    bool hashed = object->count > FEW_KEYS;
    bs_status status = BS_OK;
    for (uint32_t i = 0; i < object->count && status == BS_OK; i++) {
        const bs_value *member = object->items[i];
        uint32_t first = hashed ? bs_name_map_get(&seen, member->key) : earlier_member(object, i);
        if (first != BS_NONE)
            status = bs_invalid(error, bs_value_key_place(member),
                                "duplicate key '%s', first given in line %d; remove or rename one",
                                member->key, object->items[first]->key_line);
        else if (hashed && !bs_name_map_put(&seen, &scratch, member->key, i))
            status = bs_out_of_memory(error);
    }
    bs_arena_free(&scratch);
    return status;
}

static bs_status convert(converter *c, const cJSON *node, bs_value *value);

/* `node` is NULL if the value has not been parsed yet. */
static bs_status convert_item(converter *c, const char *key, const cJSON *node, bs_value *parent) {
    const bs_json_mark *key_mark = key ? c->mark++ : NULL;
    if (key && key[0] == '$') {
        skip_value(c);
        return BS_OK;
    }
    bs_value *item = parent->items[parent->count++] = BS_NEW(c->arena, bs_value, 1);
    if (!item || (key && !(item->key = bs_arena_copy(c->arena, key))))
        return bs_out_of_memory(c->error);
    if (key) item->key_line = key_mark->line;
    if (key) item->key_column = key_mark->column;
    return convert(c, node, item);
}

static bs_status convert_items(converter *c, const cJSON *node, bs_value *value) {
    bool is_object = *c->mark->text == '{';
    value->kind = is_object ? BS_VALUE_OBJECT : BS_VALUE_LIST;
    value->capacity = c->mark++->count;
    value->items = BS_NEW(c->arena, bs_value *, value->capacity);
    if (!value->items) return bs_out_of_memory(c->error);
    for (const cJSON *child = node ? node->child : NULL; child; child = child->next)
        BS_TRY(convert_item(c, child->string, child, value));
    for (uint32_t i = 0; !node && i < value->capacity; i++) {
        cJSON *key = is_object ? parse_piece(c) : NULL;
        if (is_object && !key) return bs_out_of_memory(c->error);
        bs_status status = convert_item(c, key ? key->valuestring : NULL, NULL, value);
        cJSON_Delete(key);
        BS_TRY(status);
    }
    return is_object ? check_duplicates(value, c->error) : BS_OK;
}

static bs_status convert(converter *c, const cJSON *node, bs_value *value) {
    if (!node && !(has_items(c->mark) && c->mark->length > LONGEST_PIECE)) {
        cJSON *piece = parse_piece(c);
        bs_status status = piece ? convert(c, piece, value) : bs_out_of_memory(c->error);
        cJSON_Delete(piece);
        return status;
    }
    value->place = (bs_place){c->file, c->mark->line, c->mark->column};
    if (has_items(c->mark)) return convert_items(c, node, value);
    const bs_json_mark *mark = c->mark++;
    if (node && cJSON_IsString(node)) {
        value->kind = BS_VALUE_TEXT;
        value->text = bs_arena_copy(c->arena, node->valuestring);
        return value->text ? BS_OK : bs_out_of_memory(c->error);
    }
    if (cJSON_IsNull(node)) return BS_OK;
    value->kind = cJSON_IsBool(node) ? BS_VALUE_BOOLEAN : BS_VALUE_NUMBER;
    value->has_number = true;
    value->number = cJSON_IsTrue(node) ? 1 : mark->number;
    return BS_OK;
}

/* Frees `text`. Without a `name`, the values have no places. */
static bs_status parse_text(bs_arena *arena, bs_text text, const char *name,
                            const bs_limits *limits, bs_value **root, bs_error *error) {
    bs_limits in_force = bs_limits_in_force(limits);
    bs_json_marks marks = {0};
    bs_status status = bs_json_scan(text.bytes, name, &in_force, &marks, error);
    for (size_t i = 0; !name && i < marks.count; i++)
        marks.items[i].line = marks.items[i].column = 0;
    if (status == BS_OK) {
        converter c = {arena, name ? bs_arena_copy(arena, name) : NULL, marks.items,
                       text.bytes + text.length + 1, error};
        bs_value *value = BS_NEW(arena, bs_value, 1);
        status = value && (c.file || !name) ? convert(&c, NULL, value) : bs_out_of_memory(error);
        if (status == BS_OK) *root = value;
    }
    free(text.bytes);
    free(marks.items);
    return status;
}

bs_status bs_json_load(bs_arena *arena, const char *path, const bs_limits *limits, bs_value **root,
                       bs_error *error) {
    bs_text text = {0};
    *root = NULL;
    BS_TRY(bs_text_load(path, limits, &text, error));
    return parse_text(arena, text, path, limits, root, error);
}

bs_status bs_json_parse(bs_arena *arena, const char *bytes, size_t length, const char *name,
                        const bs_limits *limits, bs_value **root, bs_error *error) {
    bs_text text = {0};
    *root = NULL;
    BS_TRY(bs_text_decode(bytes, length, name, &text, error));
    return parse_text(arena, text, name, limits, root, error);
}

bs_value *bs_json_or_text(bs_arena *arena, const char *text) {
    bs_value *value = NULL;
    bs_status status = bs_json_parse(arena, text, strlen(text), NULL, NULL, &value, NULL);
    return status == BS_INVALID ? bs_value_new_text(arena, text, BS_NOWHERE) : value;
}
