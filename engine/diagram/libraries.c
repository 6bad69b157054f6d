/* Users' block libraries: shared objects that offer block types. */
#include "engine/diagram/reader.h"

#include <dlfcn.h>

static void close_library(void *handle) { dlclose(handle); }

bs_status bs_check_block_type(bs_diagram_reader *reader, const bs_block_type *type,
                              bs_place place) {
    if (!type->name || !*type->name)
        return bs_invalid(reader->error, place, "a block type has no name; set its `name`");
    if (!type->equations == !type->callbacks)
        return bs_invalid(reader->error, place,
                          "block type '%s' must have either `equations` or `callbacks`",
                          type->name);
    for (const bs_parameter_info *info = type->parameters; info && info->name; info++) {
        if (info->kind > BS_TREE || (info->kind == BS_CHOICE && !info->choices))
            return bs_invalid(reader->error, place,
                              "block type '%s': parameter '%s' has no valid kind or choices",
                              type->name, info->name);
        if (bs_choice_index(BS_RESERVED_KEYS, info->name) != BS_NONE)
            return bs_invalid(reader->error, place,
                              "block type '%s': '%s' is a reserved key; rename the parameter",
                              type->name, info->name);
    }
    return BS_OK;
}

static bs_status register_type(bs_diagram_reader *reader, const bs_block_type *type,
                               bs_place place) {
    BS_TRY(bs_check_block_type(reader, type, place));
    for (size_t k = 0; k < reader->library_types.count; k++) {
        const bs_block_type *known = reader->library_types.items[k];
        if (known == type) return BS_OK;
        if (strcmp(known->name, type->name) == 0)
            return bs_invalid(reader->error, place,
                              "two libraries offer a block type '%s'; rename one of them",
                              type->name);
    }
    return BS_PUSH(reader->library_types, type) ? BS_OK : bs_out_of_memory(reader->error);
}

static bs_status load_library(bs_diagram_reader *reader, const bs_value *name) {
    bs_resources *resources = reader->resources;
    if (reader->options.safe)
        return bs_invalid(reader->error, name->place,
                          "'libraries' run native code, which --safe forbids; run without --safe "
                          "if you trust '%s'",
                          name->text);
    const char *path = bs_reader_path(reader, name->text, name->place);
    /* Without a slash, the loader would search the system's folders instead. */
    if (path && !strchr(path, '/')) path = bs_arena_format(reader->arena, "./%s", path);
    if (!path || !BS_RESERVE(resources->cleanups, resources->cleanups.count + 1))
        return bs_out_of_memory(reader->error);
    void *handle = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (!handle)
        return bs_invalid(reader->error, name->place,
                          "cannot load the block library: %s; build it first, and mind that its "
                          "path is relative to this file",
                          dlerror());
    resources->cleanups.items[resources->cleanups.count++] = (bs_cleanup){close_library, handle};
    const bs_library *library = dlsym(handle, "bs_block_library");
    if (!library)
        return bs_invalid(reader->error, name->place,
                          "'%s' is not a block library; end its source with BS_LIBRARY(...)", path);
    if (library->abi_version != BS_ABI_VERSION)
        return bs_invalid(reader->error, name->place,
                          "'%s' was built for block ABI version %u, but this blocksim has version "
                          "%d; rebuild it against this blocksim.h",
                          path, library->abi_version, BS_ABI_VERSION);
    for (const bs_block_type *const *type = library->types; type && *type; type++)
        BS_TRY(register_type(reader, *type, name->place));
    return bs_reader_note_file(reader, path);
}

bs_status bs_load_libraries(bs_diagram_reader *reader, const bs_composite *level,
                            const bs_value *list) {
    for (size_t k = 0; list && k < bs_item_count(list); k++) {
        if (bs_item_at(list, k)->kind != BS_VALUE_TEXT)
            return bs_reader_refuse(reader, level, NULL, list->place,
                                    "'libraries' must be a list of paths");
        BS_TRY(load_library(reader, bs_item_at(list, k)));
    }
    return BS_OK;
}
