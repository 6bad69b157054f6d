/* Tells the other formats apart, and loads them as diagrams. */
#include "engine/diagram/foreign.h"

#include "blocks/fmu/archive.h"
#include "blocks/fmu/systems/assembly.h"
#include "engine/support/limits.h"
#include "engine/support/path.h"
#include "engine/text/json.h"

#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

typedef enum format { FMU, SSP, SSD, MSIM, OTHER } format;

static bool holds(const char *folder, const char *name) {
    char path[PATH_MAX];
    return snprintf(path, sizeof path, "%s/%s", folder, name) < (int)sizeof path &&
           !access(path, F_OK);
}

static format format_of(const char *path) {
    uint32_t index = bs_choice_index(".fmu|.ssp|.ssd|.msim|.json", bs_extension(path));
    if (index != BS_NONE) return index;
    if (holds(path, "modelDescription.xml")) return FMU;
    return holds(path, "SystemStructure.ssd") ? SSP : OTHER;
}

static bool is_foreign(const char *path) { return format_of(path) != OTHER; }

static bs_status assemble(bs_assembly *self, const char *path) {
    switch (format_of(path)) {
    case FMU: return bs_assemble_fmu(self, path);
    case SSD: return bs_assemble_ssd(self, path);
    case MSIM: return bs_assemble_msim(self, path);
    case SSP:
        BS_TRY(bs_nested_file_check(path, self->error));
        return bs_assemble_ssd(self, bs_assembly_format(self, "%s/SystemStructure.ssd", path));
    default:
        return bs_invalid(self->error, BS_NOWHERE, "'%s' is no .fmu, .ssp, .ssd or .msim file",
                          path);
    }
}

static bs_status load_foreign(bs_arena *arena, const char *path, const bs_options *options,
                              bs_value **root, bs_error *error) {
    bs_assembly self = {.arena = arena, .limits = bs_limits_of(options), .error = error};
    if (options) {
        self.input_file = options->input_file;
        self.logger = (bs_logger){options->log, options->log_data};
    }
    self.place.file = bs_arena_copy(arena, path);
    *root = self.root = bs_assembly_new(&self, BS_VALUE_OBJECT);
    self.failed |= !self.place.file;
    bs_assembly_add(&self, self.root, "format", bs_assembly_number(&self, 1));
    bs_status status = self.failed ? BS_FAILED : assemble(&self, path);
    bs_arena_free(&self.scratch);
    return self.failed ? bs_out_of_memory(error) : status;
}

/* An enumeration's item by its name, as a number; anything else as it is written. */
static bs_value *read_value(bs_assembly *self, const char *path, const char *name,
                            const char *text) {
    bs_value *value = bs_json_or_text(self->arena, text);
    if (!value || value->kind != BS_VALUE_TEXT) return value;
    bs_fmu_description description;
    bs_limits limits = bs_limits_of(NULL);
    bs_error ignored;
    if (bs_fmu_description_load(&self->scratch, path, &limits, &description, &ignored) == BS_OK) {
        const bs_fmu_variable *variable = bs_fmu_variable_named(&description, name);
        double item = variable ? bs_fmu_item_value(variable->enumeration, value->text) : NAN;
        if (!isnan(item)) value = bs_assembly_number(self, item);
    }
    bs_arena_free(&self->scratch);
    return value;
}

static bs_status set_variable(bs_arena *arena, const char *path, bs_value *root, const char *name,
                              const char *value, bool *taken, bs_error *error) {
    const bs_value *blocks = bs_assembly_find(root, "blocks");
    *taken = false;
    if (format_of(path) != FMU || !blocks || !blocks->count) return BS_OK;
    bs_value *block = blocks->items[0], *target = bs_assembly_find(root, "parameters");
    size_t length = strlen(block->key);
    if (!bs_assembly_find(target, name)) target = bs_assembly_find(root, "inputs");
    bs_assembly self = {.arena = arena};
    if (!bs_assembly_find(target, name)) {
        if (!strncmp(name, block->key, length) && name[length] == '.') return BS_OK;
        bool is_own = !strcmp(name, "interface") || !strcmp(name, "log");
        target = is_own ? block : bs_assembly_section(&self, block, "start");
    }
    bs_assembly_put(&self, target, name, read_value(&self, path, name, value));
    *taken = true;
    return self.failed ? bs_out_of_memory(error) : BS_OK;
}

const bs_foreign_reader bs_system_files = {is_foreign, load_foreign, set_variable};
