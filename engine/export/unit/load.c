/* Compiling the diagram that an FMU carries among its resources. */
#include "engine/compile/compile.h"
#include "engine/diagram/reader.h"
#include "engine/export/unit/parts.h"
#include "engine/text/json.h"

#include <dlfcn.h>

typedef struct resources {
    bs_arena *arena;
    const char *folder;
    const bs_value *manifest;
} resources;

static const char *text_of(const bs_value *value) {
    return value && value->kind == BS_VALUE_TEXT ? value->text : "";
}

static size_t length_of(const bs_value *list) {
    return list && list->kind == BS_VALUE_LIST ? list->count : 0;
}

/* A block library calls this runtime, which an importer has loaded for itself alone. */
static void show_runtime(void) {
    static const char anchor = 0;
    Dl_info self;
    void *handle = dladdr(&anchor, &self)
                       ? dlopen(self.dli_fname, RTLD_NOW | RTLD_NOLOAD | RTLD_GLOBAL)
                       : NULL;
    if (handle) dlclose(handle);
}

static const char *locate(void *data, const char *referrer, const char *written, const char *path) {
    const resources *r = data;
    const bs_value *files = bs_value_member(r->manifest, "files");
    size_t prefix = strlen(r->folder) + 1;
    const char *copy = referrer && strlen(referrer) > prefix ? referrer + prefix : "";
    if (strcmp(copy, BS_MANIFEST) == 0) copy = "";
    for (size_t k = 0; k < length_of(files); k++) {
        const bs_value *entry = files->items[k];
        if (length_of(entry) != 3 || strcmp(text_of(entry->items[0]), copy) != 0 ||
            strcmp(text_of(entry->items[1]), written) != 0)
            continue;
        if (strstr(written, ".so")) show_runtime();
        return bs_arena_format(r->arena, "%s/%s", r->folder, text_of(entry->items[2]));
    }
    return path;
}

static const char *const *read_names(const resources *r, const char *key) {
    const bs_value *list = bs_value_member(r->manifest, key);
    const char **names = BS_NEW(r->arena, const char *, length_of(list) + 1);
    for (size_t k = 0; names && k < length_of(list); k++) names[k] = text_of(list->items[k]);
    return names;
}

static bool read_options(const resources *r, bs_options *options) {
    const bs_value *given = bs_value_member(r->manifest, "limits");
    bs_limits *limits = &options->limits;
    size_t *kept[] = {&limits->file_bytes, &limits->nesting, &limits->blocks, &limits->width};
    for (size_t k = 0; k < BS_COUNT(kept) && k < length_of(given); k++)
        *kept[k] = (size_t)fmin(fmax(given->items[k]->number, 0), 1e18);
    /* The importer decides how long the run is. */
    limits->rows = limits->ticks = SIZE_MAX / 2;
    options->record = read_names(r, "record");
    options->tunable = read_names(r, "tunable");
    const char *input = text_of(bs_value_member(r->manifest, "input"));
    if (*input) options->input_file = bs_arena_format(r->arena, "%s/%s", r->folder, input);
    return options->record && options->tunable && (options->input_file || !*input);
}

static bs_value *object_at(const bs_value *manifest, const char *key) {
    const bs_value *member = bs_value_member(manifest, key);
    return member && member->kind == BS_VALUE_OBJECT ? (bs_value *)member : NULL;
}

bs_status bs_unit_load(bs_unit *unit, const char *folder, const char *token, bs_log_function *log) {
    bs_arena *arena = &unit->arena;
    bs_error *error = &unit->error;
    const char *path = bs_arena_format(arena, "%s/" BS_MANIFEST, folder);
    if (!path) return bs_out_of_memory(error);
    bs_value *manifest = NULL;
    BS_TRY(bs_json_load(arena, path, &(bs_limits){.file_bytes = SIZE_MAX / 4, .nesting = 1000},
                        &manifest, error));
    bs_block diagram = {.value = object_at(manifest, "diagram"),
                        .settings = object_at(manifest, "configure"),
                        .overrides = object_at(manifest, "set"),
                        .is_composite = true};
    if (!diagram.value || strcmp(text_of(bs_value_member(manifest, "token")), token) != 0)
        return bs_invalid(
            error, (bs_place){.file = path},
            "these resources do not belong to the model description with the token %s", token);
    resources r = {arena, folder, manifest};
    bs_options options = {.log = log, .log_data = unit};
    if (!read_options(&r, &options)) return bs_out_of_memory(error);
    unit->model =
        bs_compile_with(&diagram, &options, (bs_compile_extras){.files = {locate, &r}}, error);
    return unit->model ? BS_OK : error->status;
}
