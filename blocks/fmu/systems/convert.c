/* Writes another format's file as the text of a diagram. */
#include "engine/diagram/foreign.h"
#include "engine/support/names.h"
#include "engine/text/writer.h"

#include <limits.h>
#include <stdlib.h>

/* Where both lie under one folder other than the root, they are likely to move together. */
static const char *relative_path(bs_arena *arena, const char *path, const char *folder) {
    size_t common = 0;
    for (size_t i = 0; folder[i] && folder[i] == path[i]; i++)
        if (folder[i] == '/') common = i + 1;
    if (common <= 1 && folder[1]) return path;
    const char *result = path + common;
    for (const char *c = folder + common; result && *c; c++)
        if (*c == '/') result = bs_arena_format(arena, "../%s", result);
    return result;
}

static bs_status move_paths(bs_arena *arena, const bs_value *root, const char *folder,
                            bs_error *error) {
    char whole[PATH_MAX];
    if (!realpath(folder, whole))
        return bs_invalid(error, BS_NOWHERE, "cannot use the folder '%s': %m", folder);
    folder = whole[1] ? bs_arena_format(arena, "%s/", whole) : whole;
    const bs_value *blocks = bs_value_member(root, "blocks");
    for (size_t i = 0; folder && i < blocks->count; i++) {
        bs_value *file = (bs_value *)bs_value_member(blocks->items[i], "file");
        if (!(file->text = relative_path(arena, file->text, folder))) folder = NULL;
    }
    return folder ? BS_OK : bs_out_of_memory(error);
}

static int by_usual_order(const void *left, const void *right) {
    static const char order[] =
        "format|name|description|parameters|inputs|blocks|outputs|simulation";
    const bs_value *const *a = left, *const *b = right;
    return (int)bs_choice_index(order, (*a)->key) - (int)bs_choice_index(order, (*b)->key);
}

static void write_diagram(bs_writer *writer, bs_value *root) {
    qsort(root->items, root->count, sizeof(bs_value *), by_usual_order);
    bs_write_json(writer, root, 0, NULL); /* a converted diagram has no block types made in C */
    bs_write(writer, "\n");
}

char *bs_convert(const char *path, const char *folder, const bs_options *options, bs_error *error) {
    bs_arena arena = {0};
    bs_value *root = NULL;
    bs_writer writer = {0};
    bs_status status = bs_foreign_files->load(&arena, path, options, &root, error);
    if (status == BS_OK && bs_value_member(root, "blocks"))
        status = move_paths(&arena, root, folder, error);
    if (status == BS_OK) write_diagram(&writer, root);
    bs_arena_free(&arena);
    return bs_writer_take_text(&writer, error);
}
