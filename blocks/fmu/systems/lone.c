/* One FMU as a diagram: its parameters, inputs and outputs become the diagram's own. */
#include "blocks/fmu/systems/assembly.h"

#include "engine/text/table.h"

#include <math.h>
#include <string.h>

enum { USUAL_ROWS = 500, MOST_ROWS = 10000 };

static bool can_name(const char *name) { return *name && *name != '$' && !strchr(name, '\''); }

static bool is_reserved(const char *name) {
    return !strcmp(name, "t") || !strcmp(name, "true") || !strcmp(name, "false");
}

static bool is_number(const bs_fmu_description *description, size_t index) {
    const bs_fmu_variable *variable = &description->variables[index];
    return bs_fmu_is_signal(variable) && variable->type != BS_FMU_STRING &&
           bs_name_map_get(&description->names, variable->name) == index;
}

static void add_parameter(bs_assembly *self, bs_value *block, const bs_fmu_variable *variable) {
    double value = bs_fmu_start_number(variable);
    if (variable->dimension_count || !isfinite(value)) return;
    bs_assembly_add(self, bs_assembly_section(self, self->root, "parameters"), variable->name,
                    bs_assembly_number(self, value));
    bs_assembly_add_text(self, bs_assembly_section(self, block, "start"), variable->name,
                         bs_assembly_name(self, variable->name));
}

/* How many values an array has unless its structural parameters are set. */
static double usual_size(const bs_fmu_description *description, const bs_fmu_variable *variable) {
    double size = 1;
    for (size_t i = 0; i < variable->dimension_count; i++)
        size *= bs_fmu_usual_length(description, variable->dimensions[i]);
    return size;
}

/* An array is wired only if there is a table for it, so that it can otherwise be resized. */
static void add_input(bs_assembly *self, const bs_component *fmu, const bs_fmu_variable *variable,
                      const bs_table_file *table) {
    double size = usual_size(fmu->description, variable);
    if (variable->dimension_count && !(table && size >= 1 && size <= (double)self->limits.width))
        return;
    bs_value *start = bs_assembly_numbers(self, variable->start ? variable->start : "0");
    if (start && variable->dimension_count && start->kind != BS_VALUE_LIST) {
        bs_value *element = start;
        start = bs_assembly_new(self, BS_VALUE_LIST);
        for (size_t i = 0; i < (size_t)size; i++) bs_assembly_add(self, start, NULL, element);
    }
    if (!start) return;
    bs_assembly_add(self, bs_assembly_section(self, self->root, "inputs"), variable->name, start);
    const char *source = variable->name;
    size_t column = 0;
    /* What is not continuous must not be interpolated. */
    if (variable->variability != BS_FMU_CONTINUOUS && !variable->dimension_count && table &&
        bs_table_file_has(table, variable->name, &column)) {
        source = bs_assembly_format(self, "%s held", variable->name);
        bs_assembly_column(self, source, bs_assembly_path(self, "", self->input_file),
                           bs_table_file_name(table, column), true);
    }
    bs_assembly_add_text(self, bs_assembly_section(self, fmu->block, "in"), variable->name,
                         bs_assembly_name(self, source));
}

static void add_output(bs_assembly *self, const bs_component *fmu,
                       const bs_fmu_variable *variable) {
    if (!(usual_size(fmu->description, variable) > 0)) return;
    if (!can_name(variable->name))
        bs_assembly_warn(self, self->place, "no expression can name %s; get it with --record",
                         variable->name);
    else
        bs_assembly_add_text(self, bs_assembly_section(self, self->root, "outputs"), variable->name,
                             bs_assembly_signal(self, fmu->name, variable->name));
}

static void add_variables(bs_assembly *self, const bs_component *fmu, const bs_table_file *table) {
    const bs_fmu_description *description = fmu->description;
    for (size_t i = 0; i < description->variable_count; i++) {
        const bs_fmu_variable *variable = &description->variables[i];
        if (variable->causality == BS_FMU_OUTPUT && variable->type == BS_FMU_STRING)
            bs_assembly_warn(self, self->place, "the output '%s' is a string, and is not recorded",
                             variable->name);
        if (!is_number(description, i)) continue;
        if (variable->causality == BS_FMU_OUTPUT) add_output(self, fmu, variable);
        if (!can_name(variable->name) || is_reserved(variable->name)) continue;
        if (variable->causality == BS_FMU_INPUT) add_input(self, fmu, variable, table);
        else if (variable->causality == BS_FMU_PARAMETER && bs_fmu_is_settable(variable))
            add_parameter(self, fmu->block, variable);
    }
    if (bs_assembly_find(self->root, "outputs")) return;
    /* With no outputs, the states are what there is to see. */
    for (size_t i = 0; i < description->derivatives.count; i++) {
        uint32_t state = description->variables[description->derivatives.items[i]].state;
        if (state != BS_NONE && is_number(description, state))
            add_output(self, fmu, &description->variables[state]);
    }
}

static void add_experiment(bs_assembly *self, const bs_fmu_description *description) {
    double start = isfinite(description->start) ? description->start : 0;
    double stop = description->stop, step = description->step;
    if (!(stop > start && isfinite(stop))) stop = start + 10;
    if (start != 0) bs_assembly_setting(self, false, "start", bs_assembly_number(self, start));
    bs_assembly_setting(self, false, "stop", bs_assembly_number(self, stop));
    if (description->tolerance > 0 && description->tolerance < 1)
        bs_assembly_setting(self, false, "rtol", bs_assembly_number(self, description->tolerance));
    if (!(step > 0 && isfinite(step))) return;
    double steps = (stop - start) / step;
    double interval = steps > MOST_ROWS ? step * round(steps / USUAL_ROWS) : step;
    bs_assembly_setting(self, false, "interval", bs_assembly_number(self, interval));
    if (description->interfaces[BS_FMU_COSIMULATION].identifier)
        bs_assembly_setting(self, true, "step", bs_assembly_number(self, step));
}

static const char *block_name(bs_assembly *self, const bs_fmu_description *description) {
    const char *name = description->interfaces[BS_FMU_EXCHANGE].identifier;
    if (!name) name = description->interfaces[BS_FMU_COSIMULATION].identifier;
    if (!name || bs_assembly_name(self, name) != name) name = "fmu";
    while (!self->failed &&
           (is_reserved(name) || bs_name_map_get(&description->names, name) != BS_NONE))
        name = bs_assembly_format(self, "%s_fmu", name);
    return name;
}

bs_status bs_assemble_fmu(bs_assembly *self, const char *path) {
    bs_fmu_description description;
    BS_TRY(bs_fmu_description_load(&self->scratch, path, &self->limits, &description, self->error));
    bs_assembly_add_text(self, self->root, "name", description.model_name);
    bs_assembly_add_text(self, self->root, "description", description.description);
    bs_component fmu = {.name = block_name(self, &description), .description = &description};
    fmu.block = bs_assembly_block(self, fmu.name, "fmu");
    bs_assembly_add_text(self, fmu.block, "file", bs_assembly_path(self, "", path));
    bs_table_file *table = NULL;
    if (self->input_file)
        BS_TRY(bs_table_file_load(self->input_file, &self->limits, &table, self->error));
    add_variables(self, &fmu, table);
    bs_table_file_free(table);
    add_experiment(self, &description);
    return BS_OK;
}
