#include "engine/diagram/reader.h"
#include "engine/support/path.h"

#include <stdlib.h>

void bs_reader_free(bs_diagram_reader *reader) {
    bs_arena_free(&reader->scratch);
    free(reader->code.items);
    free(reader->name.items);
    free(reader->library_types.items);
}

static void prepend_path(bs_error *error, const bs_definition *block) {
    bs_error_prepend(error, "%s': ", block->name);
    const bs_composite *level = block->owner;
    for (; level->user && level->user->owner; level = level->user->owner)
        bs_error_prepend(error, "%s.", level->user->name);
    bs_error_prepend(error, "block '");
    if (level->type_name) bs_error_prepend(error, "type '%s', ", level->type_name);
}

bs_status bs_reader_refuse(bs_diagram_reader *reader, const bs_composite *level,
                           const bs_definition *block, bs_place place, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    bs_error_set(reader->error, BS_INVALID, place, format, arguments);
    va_end(arguments);
    if (!block && level) block = level->user;
    if (block && block->owner) prepend_path(reader->error, block);
    else if (level && level->type_name)
        bs_error_prepend(reader->error, "type '%s': ", level->type_name);
    return BS_INVALID;
}

const char *bs_reader_path(bs_diagram_reader *reader, const char *path, bs_place place) {
    const char *beside = place.file && path[0] != '/' ? place.file : "";
    int folder = bs_folder_length(beside);
    char *joined = bs_arena_format(reader->arena, "%.*s%s", folder, beside, path);
    /* Diagrams written on Windows separate folders with backslashes. */
    for (char *letter = joined ? joined + folder : NULL; letter && *letter; letter++)
        if (*letter == '\\') *letter = '/';
    if (!joined || !reader->locator.locate) return joined;
    return reader->locator.locate(reader->locator.data, place.file, path, joined);
}

static const char *keep_file(bs_diagram_reader *reader, const char *path) {
    const bs_resources *resources = reader->resources;
    for (size_t k = resources->files.count; k-- > 0;)
        if (strcmp(resources->files.items[k], path) == 0) return resources->files.items[k];
    return bs_arena_copy(reader->arena, path);
}

bs_status bs_reader_note_file(bs_diagram_reader *reader, const char *path) {
    bs_resources *resources = reader->resources;
    const char *kept = keep_file(reader, path);
    for (size_t k = 0; k < resources->files.count; k++)
        if (resources->files.items[k] == kept) return BS_OK;
    return kept && BS_PUSH(resources->files, kept) ? BS_OK : bs_out_of_memory(reader->error);
}

bs_place bs_reader_keep_place(bs_diagram_reader *reader, bs_place place) {
    if (place.file) place.file = keep_file(reader, place.file);
    return place;
}

enum { FEW_PORTS = 8 };

bs_status bs_ports_add(bs_diagram_reader *reader, bs_ports *ports, bs_port port) {
    bs_arena *arena = reader->arena;
    if (ports->count >= ports->capacity) {
        uint32_t capacity = ports->count ? 2 * ports->count : 2;
        bs_port *items = BS_NEW(arena, bs_port, capacity);
        if (!items) return bs_out_of_memory(reader->error);
        if (ports->count) memcpy(items, ports->items, ports->count * sizeof *items);
        ports->items = items;
        ports->capacity = capacity;
    }
    if (!port.name) return bs_out_of_memory(reader->error);
    ports->items[ports->count++] = port;
    if (ports->count <= FEW_PORTS) return BS_OK;
    for (uint32_t k = (uint32_t)ports->names.count; k < ports->count; k++)
        if (!bs_name_map_put(&ports->names, arena, ports->items[k].name, k))
            return bs_out_of_memory(reader->error);
    return BS_OK;
}

static bool is_connection(const bs_instruction *instruction) {
    return instruction->code == BS_CODE_INPUT || instruction->code == BS_CODE_SIGNAL ||
           instruction->code == BS_CODE_COPY_SIGNAL;
}

bs_status bs_collect_connections(bs_diagram_reader *reader, const bs_formula *const *formulas,
                                 size_t count, bs_connections *connections) {
    size_t total = 0;
    for (size_t port = 0; port < count; port++)
        for (size_t k = 0; formulas[port] && k < formulas[port]->length; k++)
            total += is_connection(&formulas[port]->code[k]);
    bs_connection *item = BS_NEW(reader->arena, bs_connection, total);
    if (!item) return bs_out_of_memory(reader->error);
    *connections = (bs_connections){item, total};
    for (uint32_t port = 0; port < count; port++) {
        for (size_t k = 0; formulas[port] && k < formulas[port]->length; k++) {
            const bs_instruction *read = &formulas[port]->code[k];
            if (!is_connection(read)) continue;
            uint32_t source = read->code == BS_CODE_INPUT
                                  ? BS_NONE
                                  : (uint32_t)(read->block - read->block->owner->blocks);
            *item++ = (bs_connection){source, read->index, port};
        }
    }
    return BS_OK;
}
