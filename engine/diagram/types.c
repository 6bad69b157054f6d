/* Finding a block's type: a user's composite, a library's block or a built-in one. */
#include "engine/diagram/reader.h"

#include <errno.h>
#include <stdlib.h>

bs_status bs_declare_types(bs_diagram_reader *reader, bs_composite *composite,
                           const bs_value *types) {
    composite->type_count = types ? types->count : 0;
    composite->types = BS_NEW(&reader->scratch, bs_named_type, composite->type_count);
    if (!composite->types) return bs_out_of_memory(reader->error);
    for (uint32_t k = 0; types && k < types->count; k++) {
        const char *name = bs_arena_copy(reader->arena, types->items[k]->key);
        composite->types[k] = (bs_named_type){name, types->items[k], composite, NULL, false};
        if (!name || !bs_name_map_put(&composite->type_names, &reader->scratch, name, k))
            return bs_out_of_memory(reader->error);
    }
    return BS_OK;
}

bs_named_type *bs_find_named_type(const bs_composite *level, const char *name) {
    for (; level; level = level->scope) {
        uint32_t index = bs_name_map_get(&level->type_names, name);
        if (index != BS_NONE) return &level->types[index];
    }
    return NULL;
}

static bs_status load_type_file(bs_diagram_reader *reader, const char *name, const char *path,
                                const char *real_path, bs_named_type **loaded) {
    bs_type_file *file = BS_NEW(&reader->scratch, bs_type_file, 1);
    const char *kept = bs_arena_copy(&reader->scratch, real_path);
    if (!file || !kept) return bs_out_of_memory(reader->error);
    bs_value *root = NULL;
    BS_TRY(bs_read_diagram_file(&reader->scratch, path, &reader->options, &root, reader->error));
    *file = (bs_type_file){kept, {.name = name, .value = root}, reader->files};
    reader->files = file;
    *loaded = &file->type;
    return bs_reader_note_file(reader, path);
}

/* Swaps a type that names a file for that file's, so that each file is read once. */
static bs_status follow_to_file(bs_diagram_reader *reader, bs_named_type **type) {
    const bs_value *value = (*type)->value;
    const char *path = bs_reader_path(reader, value->text, value->place);
    char *real_path = path ? realpath(path, NULL) : NULL;
    if (!path || (!real_path && errno == ENOMEM)) return bs_out_of_memory(reader->error);
    if (!real_path)
        return bs_invalid(reader->error, value->place,
                          "type '%s': cannot open '%s': %s; paths are relative to this file",
                          (*type)->name, path, strerror(errno));
    bs_type_file *file = reader->files;
    while (file && strcmp(file->real_path, real_path) != 0) file = file->next;
    bs_status status = file ? BS_OK : load_type_file(reader, (*type)->name, path, real_path, type);
    if (file) *type = &file->type;
    free(real_path);
    return status;
}

bs_status bs_define_named_type(bs_diagram_reader *reader, bs_named_type *type,
                               const bs_definition *user, bs_override *overrides,
                               const bs_composite **composite) {
    bs_place place = user ? user->place : type->value->place;
    const char *name = type->name;
    if (type->value->kind == BS_VALUE_TEXT) BS_TRY(follow_to_file(reader, &type));
    if (type->open && !user) return BS_OK;
    if (type->open)
        return bs_reader_refuse(reader, NULL, user, place,
                                "type '%s' contains itself; break the cycle of types", name);
    *composite = type->composite;
    if (type->composite && !overrides) return BS_OK;
    bs_composite *made = BS_NEW(reader->arena, bs_composite, 1);
    if (!made) return bs_out_of_memory(reader->error);
    *made = (bs_composite){.type_name = name, .scope = type->scope, .user = user};
    type->open = true;
    BS_TRY(bs_define_composite(reader, made, type->value, overrides));
    type->open = false;
    if (!overrides) type->composite = made;
    *composite = made;
    return BS_OK;
}

static bs_status read_ports(bs_diagram_reader *reader, const bs_port_info *info, bs_ports *ports) {
    for (; info && info->name; info++) {
        bs_port port = {info->name, NULL, (uint32_t)info->width, info->preset != NULL};
        bs_value preset = {BS_VALUE_TEXT, .text = info->preset};
        if (info->preset && *info->preset)
            BS_TRY(
                bs_parse_formula(reader, &(bs_scope){.key = info->name}, &preset, &port.formula));
        BS_TRY(bs_ports_add(reader, ports, port));
    }
    ports->built_in = ports->count;
    return BS_OK;
}

static bs_status read_presets(bs_diagram_reader *reader, bs_leaf_type *leaf) {
    const bs_parameter_info *infos = leaf->type->parameters;
    while (infos && infos[leaf->parameter_count].name) leaf->parameter_count++;
    leaf->presets = BS_NEW(&reader->scratch, bs_argument, leaf->parameter_count);
    if (!leaf->presets) return bs_out_of_memory(reader->error);
    for (size_t k = 0; infos && k < leaf->parameter_count; k++) {
        const char *text = infos[k].preset;
        if (!text || !*text || infos[k].kind == BS_TREE) continue;
        size_t length = strlen(text);
        if (length > 1 && text[0] == '"')
            text = bs_arena_text(&reader->scratch, text + 1, length - 2);
        if (!text) return bs_out_of_memory(reader->error);
        bs_value preset = {BS_VALUE_TEXT, .text = text};
        BS_TRY(bs_read_argument(reader, NULL, &infos[k], &preset, &leaf->presets[k]));
        leaf->presets[k].value = NULL;
    }
    return BS_OK;
}

static bool is_built_in(const bs_block_type *type) {
    size_t k = 0;
    while (bs_builtin_block(k) && bs_builtin_block(k) != type) k++;
    return bs_builtin_block(k) != NULL;
}

static bs_status describe_leaf(bs_diagram_reader *reader, const bs_block_type *type, bs_place place,
                               const bs_leaf_type **found) {
    for (*found = reader->leaf_types; *found; *found = (*found)->next)
        if ((*found)->type == type) return BS_OK;
    BS_TRY(bs_check_block_type(reader, type, place));
    bs_leaf_type *leaf = BS_NEW(reader->arena, bs_leaf_type, 1);
    if (!leaf) return bs_out_of_memory(reader->error);
    *leaf = (bs_leaf_type){.type = type, .built_in = is_built_in(type), .next = reader->leaf_types};
    *found = reader->leaf_types = leaf;
    bs_status status = read_ports(reader, type->inputs, &leaf->inputs);
    if (status == BS_OK) status = read_ports(reader, type->outputs, &leaf->outputs);
    if (status == BS_OK) status = read_presets(reader, leaf);
    if (status == BS_INVALID)
        return bs_invalid(reader->error, place, "block type '%s' has a bad default: %s", type->name,
                          reader->error->message);
    return status;
}

static const bs_block_type *find_by_name(const bs_diagram_reader *reader, const char *name) {
    for (size_t k = 0; k < reader->library_types.count; k++)
        if (strcmp(reader->library_types.items[k]->name, name) == 0)
            return reader->library_types.items[k];
    for (const bs_leaf_type *leaf = reader->leaf_types; leaf; leaf = leaf->next)
        if (leaf->built_in && bs_same_word(leaf->type->name, name)) return leaf->type;
    size_t k = 0;
    while (bs_builtin_block(k) && !bs_same_word(bs_builtin_block(k)->name, name)) k++;
    return bs_builtin_block(k);
}

static bs_status refuse_unknown_type(bs_diagram_reader *reader, const bs_definition *block,
                                     const bs_value *name) {
    bs_suggestion suggestion = {.wanted = name->text};
    for (const bs_composite *level = block->owner; level; level = level->scope)
        bs_suggestion_offer_map(&suggestion, &level->type_names);
    for (size_t k = 0; k < reader->library_types.count; k++)
        bs_suggestion_offer(&suggestion, reader->library_types.items[k]->name);
    for (size_t k = 0; bs_builtin_block(k); k++)
        bs_suggestion_offer(&suggestion, bs_builtin_block(k)->name);
    bs_suggestion_offer(&suggestion, "composite");
    return bs_reader_refuse(reader, NULL, block, name->place,
                            "unknown type '%s'%s `blocksim blocks` lists the built-in ones",
                            name->text, bs_suggestion_text(&suggestion));
}

bs_status bs_find_leaf_type(bs_diagram_reader *reader, const bs_definition *block,
                            const bs_value *name, const bs_leaf_type **leaf) {
    const bs_block_type *type =
        name->kind == BS_VALUE_BLOCK_TYPE ? name->block_type : find_by_name(reader, name->text);
    if (!type) return refuse_unknown_type(reader, block, name);
    if (reader->options.safe && (type->flags & BS_BLOCK_NATIVE))
        return bs_reader_refuse(reader, NULL, block, name->place,
                                "'%s' runs native code, which --safe forbids; run without --safe "
                                "if you trust the file",
                                type->name);
    return describe_leaf(reader, type, name->place, leaf);
}
