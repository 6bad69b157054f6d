/* The `fmu` block's parameters and ports. */
#include "blocks/fmu/block.h"

#include <math.h>
#include <string.h>

enum { FILE_NAME, INTERFACE, START, UNCONVERTED, LOG };

static const bs_parameter_info parameters[] = {
    {.name = "file", .kind = BS_PATH, .summary = "the FMU, zipped or unpacked"},
    {.name = "interface",
     .kind = BS_CHOICE,
     .preset = "",
     .summary = "how it runs; model exchange where it offers both",
     .choices = "model-exchange|co-simulation"},
    {.name = "start",
     .kind = BS_TREE,
     .preset = "",
     .summary = "values for its variables, by name"},
    {.name = "unconverted",
     .kind = BS_TREE,
     .preset = "",
     .summary = "a list of inputs that take another FMU's value whatever its unit"},
    {.name = "log",
     .kind = BS_CHOICE,
     .preset = "warnings",
     .summary = "which of its messages to show",
     .choices = "warnings|all"},
    {0}};

static void release(void *data) { bs_fmu_package_close(&((bs_fmu_definition *)data)->package); }

static bool open_package(bs_setup *setup, bs_fmu_definition *self) {
    const char *path = bs_setup_text(setup, FILE_NAME), *choice = bs_setup_text(setup, INTERFACE);
    if (!path) return false;
    bs_fmu_interface interface = BS_FMU_EXCHANGE;
    bool chosen = choice && *choice;
    if (chosen) interface = bs_choice_index(parameters[INTERFACE].choices, choice);
    bs_error error = {0};
    bs_setup_note_file(setup, path);
    bs_status status = bs_fmu_package_open(&self->package, path, chosen ? &interface : NULL,
                                           &bs_setup_options(setup)->limits, &error);
    if (status == BS_INVALID && !error.line)
        bs_setup_refuse(setup, bs_setup_value(setup, FILE_NAME)->place, "%s", error.message);
    else if (status != BS_OK) bs_setup_report(setup, &error);
    return status == BS_OK;
}

static bool is_main_output(const bs_fmu_variable *variable) {
    return variable->causality == BS_FMU_OUTPUT && variable->type != BS_FMU_STRING;
}

static void add_port(bs_setup *setup, bs_fmu_definition *self, const char *name, uint32_t index,
                     bool main) {
    const bs_fmu_variable *variable = &self->package.description.variables[index];
    bs_place place = bs_setup_place(setup);
    if (variable->causality == BS_FMU_INPUT) {
        bs_setup_add_input(setup, name, true, place);
        self->inputs.items[self->inputs.count++] = index;
        return;
    }
    if (main) bs_setup_add_output(setup, name, place);
    else bs_setup_add_inner_output(setup, name, place);
    self->outputs.items[self->outputs.count++] = index;
}

static bool has_port(const bs_fmu_description *description, uint32_t index) {
    const bs_fmu_variable *variable = &description->variables[index];
    return bs_fmu_is_signal(variable) && variable->causality != BS_FMU_INDEPENDENT &&
           bs_name_map_get(&description->names, variable->name) == index;
}

static void add_ports(bs_setup *setup, bs_fmu_definition *self) {
    const bs_fmu_description *description = &self->package.description;
    const bs_fmu_variable *variables = description->variables;
    size_t room = description->variable_count + description->alias_count;
    self->inputs.items = bs_setup_allocate(setup, room, sizeof(uint32_t));
    self->outputs.items = bs_setup_allocate(setup, room, sizeof(uint32_t));
    if (!self->inputs.items || !self->outputs.items) return;
    for (uint32_t i = 0; i < description->variable_count; i++)
        if (has_port(description, i) && is_main_output(&variables[i]))
            add_port(setup, self, variables[i].name, i, true);
    self->main_outputs = self->outputs.count;
    for (uint32_t i = 0; i < description->variable_count; i++)
        if (has_port(description, i) && !is_main_output(&variables[i]))
            add_port(setup, self, variables[i].name, i, false);
    for (size_t i = 0; i < description->alias_count; i++) {
        bs_fmu_alias alias = description->aliases[i];
        if (has_port(description, alias.variable))
            add_port(setup, self, alias.name, alias.variable, false);
    }
}

static void warn_of_omissions(bs_setup *setup, const bs_fmu_definition *self) {
    const bs_fmu_description *description = &self->package.description;
    const char *first = NULL;
    size_t count = 0;
    for (size_t i = 0; i < description->variable_count; i++) {
        const bs_fmu_variable *variable = &description->variables[i];
        bool is_port = variable->causality == BS_FMU_INPUT || variable->causality == BS_FMU_OUTPUT;
        if (is_port && !bs_fmu_is_signal(variable) && !count++) first = variable->name;
    }
    const bs_options *options = bs_setup_options(setup);
    if (count)
        bs_log((bs_logger){options->log, options->log_data}, "warning",
               "'%s': binary variables, clocks and clocked variables are not supported, so %zu "
               "of its inputs and outputs ('%s' is the first) are no ports, and no clock is set",
               self->package.file, count, first);
}

static uint32_t find_settable(bs_setup *setup, const bs_fmu_definition *self,
                              const bs_value *member) {
    const bs_fmu_description *description = &self->package.description;
    uint32_t index = bs_name_map_get(&description->names, member->key);
    if (index != BS_NONE && bs_fmu_is_settable(&description->variables[index])) return index;
    if (index != BS_NONE) {
        bs_setup_refuse(setup, bs_value_key_place(member),
                        "'%s' cannot be set: it is constant, calculated by the FMU, or of an "
                        "unsupported type. `blocksim info` lists the start values",
                        member->key);
        return BS_NONE;
    }
    bs_suggestion suggestion = {.wanted = member->key};
    for (size_t i = 0; i < description->variable_count; i++)
        if (bs_fmu_is_settable(&description->variables[i]))
            bs_suggestion_offer(&suggestion, description->variables[i].name);
    bs_setup_refuse(setup, bs_value_key_place(member), "'%s' has no variable '%s'%s",
                    self->package.file, member->key, bs_suggestion_text(&suggestion));
    return BS_NONE;
}

static void read_texts(bs_setup *setup, const bs_value *value, bs_fmu_start *start) {
    start->text_count = bs_item_count(value);
    start->texts = bs_setup_allocate(setup, start->text_count, sizeof *start->texts);
    for (size_t i = 0; start->texts && i < start->text_count; i++) {
        const bs_value *item = bs_item_at(value, i);
        if (item->kind == BS_VALUE_TEXT) start->texts[i] = bs_setup_copy(setup, item->text);
        else
            bs_setup_refuse(setup, item->place, "'%s' is a string, so put its value in quotes",
                            value->key);
    }
}

static bool names_itself(const bs_value *value) {
    if (value->kind != BS_VALUE_TEXT) return false;
    size_t quotes = value->text[0] == '\'', length = strlen(value->key);
    return strlen(value->text) == length + 2 * quotes &&
           !strncmp(value->text + quotes, value->key, length);
}

static void read_starts(bs_setup *setup, bs_fmu_definition *self, const bs_value *given) {
    if (given->kind != BS_VALUE_OBJECT) {
        bs_setup_refuse(setup, given->place, "`start` must be an object such as {\"mass\": 2}");
        return;
    }
    self->starts = bs_setup_allocate(setup, given->count, sizeof *self->starts);
    for (size_t i = 0; self->starts && i < given->count; i++) {
        const bs_value *value = given->items[i];
        uint32_t index = find_settable(setup, self, value);
        if (index == BS_NONE) return;
        const bs_fmu_variable *variable = &self->package.description.variables[index];
        bs_fmu_start *start = &self->starts[self->start_count++];
        *start = (bs_fmu_start){
            .variable = index, .is_passed_down = names_itself(value), .place = value->place};
        /* A run may name this place, and the diagram is gone by then. */
        if (value->place.file) start->place.file = bs_setup_place(setup).file;
        double item = value->kind == BS_VALUE_TEXT
                          ? bs_fmu_item_value(variable->enumeration, value->text)
                          : NAN;
        if (variable->type == BS_FMU_STRING) read_texts(setup, value, start);
        else if (!isnan(item)) start->number = item;
        else start->formula = bs_setup_formula(setup, value, NULL);
    }
}

static void read_unconverted(bs_setup *setup, bs_fmu_definition *self, const bs_value *given) {
    for (size_t i = 0; i < bs_item_count(given); i++) {
        const bs_value *item = bs_item_at(given, i);
        size_t port = item->kind == BS_VALUE_TEXT ? 0 : self->inputs.count;
        while (port < self->inputs.count &&
               strcmp(bs_setup_input_name(setup, port), item->text) != 0)
            port++;
        if (port < self->inputs.count) self->unconverted[port] = true;
        else bs_setup_refuse(setup, item->place, "`unconverted` must list inputs of the FMU");
    }
}

static void prepare(bs_setup *setup) {
    bs_fmu_definition *self = bs_setup_allocate(setup, 1, sizeof *self);
    if (!self) return;
    bs_setup_keep(setup, self, release);
    if (bs_setup_failed(setup) || !open_package(setup, self)) return;
    add_ports(setup, self);
    self->unconverted = bs_setup_allocate(setup, self->inputs.count, sizeof(bool));
    if (bs_setup_failed(setup)) return;
    warn_of_omissions(setup, self);
    self->verbose = bs_same_word(bs_setup_text(setup, LOG), "all");
    if (bs_setup_value(setup, START)) read_starts(setup, self, bs_setup_value(setup, START));
    if (bs_setup_value(setup, UNCONVERTED))
        read_unconverted(setup, self, bs_setup_value(setup, UNCONVERTED));
}

static void equations(bs_builder *builder) {
    const bs_fmu_definition *self = bs_prepared(builder);
    if (self->package.interface == BS_FMU_COSIMULATION) bs_fmu_slave_equations(builder);
    else bs_fmu_exchange_equations(builder);
}

const bs_block_type bs_fmu_block = {
    .name = "fmu",
    .summary = "a Functional Mock-up Unit",
    .description = "Runs an FMU: FMI 1.0, 2.0 or 3.0 for co-simulation, or 2.0 or 3.0 for model "
                   "exchange. Its ports are the FMU's variables, and an unconnected input keeps "
                   "its start value. An FMU is native code, so --safe refuses it.",
    .parameters = parameters,
    .flags = BS_BLOCK_NATIVE,
    .prepare = prepare,
    .equations = equations};
