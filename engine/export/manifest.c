/* What the runtime needs to compile the same model again: the diagram, its files and settings. */
#include "engine/compile/compile.h"
#include "engine/export/export.h"
#include "engine/support/path.h"

#include <sys/stat.h>

static size_t find_resource(const bs_package *package, const char *path) {
    for (size_t k = 1; path && k < package->resources.count; k++)
        if (strcmp(package->resources.items[k].path, path) == 0) return k;
    return 0;
}

/* Returns 0 if memory runs out. */
static size_t add_resource(bs_package *package, const char *path) {
    size_t index = find_resource(package, path);
    if (index) return index;
    index = package->resources.count;
    bs_resource resource = {
        path, bs_arena_format(&package->arena, "files/%zu/%s", index, bs_file_name(path))};
    return resource.copy && BS_PUSH(package->resources, resource) ? index : 0;
}

static const char *note_file(void *data, const char *referrer, const char *written,
                             const char *path) {
    bs_package *package = data;
    struct stat found;
    if (stat(path, &found) != 0 || !S_ISREG(found.st_mode)) return path;
    bs_mention mention = {find_resource(package, referrer), add_resource(package, path),
                          bs_arena_copy(&package->arena, written)};
    return mention.resource && mention.written && BS_PUSH(package->mentions, mention) ? path : NULL;
}

static bool is_packed(const bs_package *package, const char *path) {
    const char *own = package->diagram->path;
    return (own && strcmp(own, path) == 0) || find_resource(package, path) ||
           (strncmp(path, "./", 2) == 0 && find_resource(package, path + 2));
}

bs_status bs_package_compile(bs_package *package, bs_error *error) {
    if (!BS_PUSH(package->resources, (bs_resource){"", ""})) return bs_out_of_memory(error);
    bs_compile_extras extras = {.files = {note_file, package}};
    package->model = bs_compile_with(package->diagram, &package->options, extras, error);
    if (!package->model) return error->status;
    if (package->options.input_file) {
        package->input_resource = add_resource(package, package->options.input_file);
        if (!package->input_resource) return bs_out_of_memory(error);
    }
    for (size_t k = 0; k < package->model->resources.files.count; k++)
        if (!is_packed(package, package->model->resources.files.items[k]))
            return bs_invalid(error, BS_NOWHERE,
                              "'%s' cannot be packed into an FMU; give the diagram plain files, "
                              "and FMUs as .fmu archives",
                              package->model->resources.files.items[k]);
    return BS_OK;
}

/* Each is [the copy of the file that names it, or "", the name as written, its own copy]. */
static void write_mentions(const bs_package *package, bs_writer *out) {
    const bs_resource *resources = package->resources.items;
    bs_write(out, ",\n\"files\":[");
    for (size_t k = 0; k < package->mentions.count; k++) {
        bs_mention mention = package->mentions.items[k];
        const char *parts[] = {resources[mention.referrer].copy, mention.written,
                               resources[mention.resource].copy, NULL};
        if (k) bs_write(out, ",\n");
        bs_write_json_texts(out, parts, ",");
    }
    bs_write(out, "],\n\"input\":");
    bs_write_json_text(out, resources[package->input_resource].copy);
}

bs_status bs_write_manifest(bs_package *package, bs_writer *out, bs_error *error) {
    const bs_block *diagram = package->diagram;
    const bs_limits *limits = &package->model->limits;
    bs_write_format(out, "{\"token\":\"%s\",\n\"limits\":[%zu,%zu,%zu,%zu]", package->token,
                    limits->file_bytes, limits->nesting, limits->blocks, limits->width);
    bs_write(out, ",\n\"record\":");
    bs_write_json_texts(out, package->options.record, ",");
    bs_write(out, ",\n\"tunable\":");
    bs_write_json_texts(out, package->options.tunable, ",");
    write_mentions(package, out);
    bs_write(out, ",\n\"set\":");
    BS_TRY(bs_write_json(out, diagram->overrides, BS_COMPACT, error));
    bs_write(out, ",\n\"configure\":");
    BS_TRY(bs_write_json(out, diagram->settings, BS_COMPACT, error));
    bs_write(out, ",\n\"diagram\":");
    BS_TRY(bs_write_json(out, diagram->value, BS_COMPACT, error));
    bs_write(out, "}\n");
    return BS_OK;
}
