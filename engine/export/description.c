/* modelDescription.xml, but for its ModelStructure. */
#include "engine/export/export.h"
#include "engine/plan/plan.h"

typedef struct describer {
    bs_package *package;
    const bs_system *system;
    bs_writer *out;
    bs_references references;
    bs_name_map names;
    bool failed;
} describer;

static void write_attribute(bs_writer *out, const char *key, const char *text) {
    if (!text || !*text) return;
    bs_write_format(out, " %s=\"", key);
    bs_write_markup(out, text);
    bs_write(out, "\"");
}

static void write_number(bs_writer *out, const char *key, double value) {
    bs_write_format(out, " %s=\"", key);
    if (isinf(value)) bs_write(out, value > 0 ? "INF" : "-INF");
    else bs_write_number(out, value);
    bs_write(out, "\"");
}

static void write_interfaces(const describer *d) {
    bool is_3 = d->package->version == 3;
    const char *capabilities =
        is_3 ? "canGetAndSetFMUState=\"true\" canSerializeFMUState=\"true\" "
               "providesDirectionalDerivatives=\"true\" providesAdjointDerivatives=\"true\""
             : "canGetAndSetFMUstate=\"true\" canSerializeFMUstate=\"true\" "
               "canNotUseMemoryManagementFunctions=\"true\" providesDirectionalDerivative=\"true\"";
    if (bs_allows_model_exchange(d->package->model))
        bs_write_format(d->out, "  <ModelExchange modelIdentifier=\"%s\" %s%s/>\n",
                        d->package->identifier, capabilities,
                        is_3 ? " needsCompletedIntegratorStep=\"true\"" : "");
    bs_write_format(d->out,
                    "  <CoSimulation modelIdentifier=\"%s\" %s "
                    "canHandleVariableCommunicationStepSize=\"true\"/>\n",
                    d->package->identifier, capabilities);
}

static void write_units(describer *d) {
    bs_name_map units = {0};
    for (size_t k = 0; k < d->system->columns.count; k++) {
        const char *unit = d->system->columns.items[k].unit;
        if (!unit || !*unit || bs_name_map_get(&units, unit) != BS_NONE) continue;
        bs_write(d->out, units.count ? "    <Unit" : "  <UnitDefinitions>\n    <Unit");
        write_attribute(d->out, "name", unit);
        bs_write(d->out, "/>\n");
        if (!bs_name_map_put(&units, &d->package->arena, unit, 0)) d->failed = true;
    }
    if (units.count) bs_write(d->out, "  </UnitDefinitions>\n");
}

static void write_experiment(const describer *d) {
    const bs_settings *settings = &d->package->model->plan->settings;
    bs_write(d->out,
             "  <LogCategories>\n    <Category name=\"logStatusWarning\"/>\n"
             "    <Category name=\"logStatusError\"/>\n  </LogCategories>\n  <DefaultExperiment");
    write_number(d->out, "startTime", settings->start);
    write_number(d->out, "stopTime", settings->stop);
    if (settings->rtol > 0) write_number(d->out, "tolerance", settings->rtol);
    write_number(d->out, "stepSize", settings->interval);
    bs_write(d->out, "/>\n");
}

/* What all the variables of a role share. The prefix tells one from an earlier one of its name. */
static const struct {
    const char *prefix, *causality, *variability;
} roles[BS_ROLES] = {[BS_ROLE_TIME] = {"", "independent", "continuous"},
                     [BS_ROLE_INPUT] = {"inputs.", "input", "continuous"},
                     [BS_ROLE_OUTPUT] = {"outputs.", "output", "continuous"},
                     [BS_ROLE_PARAMETER] = {"parameters.", "parameter", "tunable"},
                     [BS_ROLE_STATE] = {"states.", "local", "continuous"},
                     [BS_ROLE_RATE] = {"states.", "local", "continuous"},
                     [BS_ROLE_INDICATOR] = {"events.", "local", "continuous"}};

static const char *state_name(describer *d, size_t index) {
    bs_label label = d->system->states.items[index].label;
    if (!label.name) label.name = "state";
    size_t size = bs_label_write(d->package->model, label, NULL, 0) + 1;
    char *name = BS_NEW(&d->package->arena, char, size);
    if (name) bs_label_write(d->package->model, label, name, size);
    return name;
}

/* The value is the variable's start, or NaN. The name is NULL if memory runs out. */
static bs_named_value describe(describer *d, bs_role role, size_t index) {
    if (role == BS_ROLE_INPUT) return d->system->inputs.items[index];
    if (role == BS_ROLE_PARAMETER)
        return d->system->parameters.items[d->package->model->tunable.items[index]];
    bs_arena *arena = &d->package->arena;
    const char *name = "time";
    if (role == BS_ROLE_OUTPUT) name = d->system->columns.items[index].name;
    if (role == BS_ROLE_STATE || role == BS_ROLE_RATE) name = state_name(d, index);
    if (role == BS_ROLE_RATE && name) name = bs_arena_format(arena, "der(%s)", name);
    if (role == BS_ROLE_INDICATOR) name = bs_arena_format(arena, "indicators[%zu]", index + 1);
    return (bs_named_value){.name = name, .value = NAN};
}

static const char *unique_name(describer *d, const char *prefix, const char *name) {
    while (name && bs_name_map_get(&d->names, name) != BS_NONE)
        name = bs_arena_format(&d->package->arena, "%s%s", prefix, name);
    if (!name || !bs_name_map_put(&d->names, &d->package->arena, name, 0)) d->failed = true;
    return name;
}

static void write_variable(describer *d, bs_role role, size_t index) {
    bool is_3 = d->package->version == 3;
    bs_named_value variable = describe(d, role, index);
    const bs_column *column = role == BS_ROLE_OUTPUT ? &d->system->columns.items[index] : NULL;
    bool is_discrete =
        column && d->system->graph.nodes.items[column->node].level != BS_LEVEL_CONTINUOUS;
    bs_write(d->out, is_3 ? "    <Float64" : "    <ScalarVariable");
    write_attribute(d->out, "name", unique_name(d, roles[role].prefix, variable.name));
    bs_write_format(d->out, " valueReference=\"%zu\"", d->references.first[role] + index);
    write_attribute(d->out, "causality", roles[role].causality);
    write_attribute(d->out, "variability", is_discrete ? "discrete" : roles[role].variability);
    if (column) write_attribute(d->out, "description", column->description);
    if (!is_3) bs_write(d->out, "><Real");
    if (column) write_attribute(d->out, "unit", column->unit);
    if (!isnan(variable.value)) write_number(d->out, "start", variable.value);
    else if (role == BS_ROLE_INPUT) write_number(d->out, "start", 0);
    /* 2.0 counts variables from 1, where 3.0 takes their references. */
    if (role == BS_ROLE_RATE)
        bs_write_format(d->out, " derivative=\"%zu\"",
                        d->references.first[BS_ROLE_STATE] + index + !is_3);
    if (role == BS_ROLE_STATE && d->system->updates.count &&
        bs_allows_model_exchange(d->package->model))
        bs_write(d->out, " reinit=\"true\"");
    bs_write(d->out, is_3 ? "/>\n" : "/></ScalarVariable>\n");
}

bs_status bs_write_description(bs_package *package, bs_writer *out, bs_error *error) {
    const bs_model *model = package->model;
    describer d = {package, &model->system, out, .references = bs_references_of(model)};
    bool is_3 = package->version == 3;
    bs_write_format(out,
                    "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<fmiModelDescription "
                    "fmiVersion=\"%u.0\"",
                    package->version);
    write_attribute(out, "modelName",
                    model->name && *model->name ? model->name : package->identifier);
    write_attribute(out, "description", model->description);
    write_attribute(out, is_3 ? "instantiationToken" : "guid", package->token);
    write_attribute(out, "generationTool", "blocksim " BS_VERSION);
    if (!is_3)
        bs_write_format(out, " numberOfEventIndicators=\"%zu\"",
                        bs_role_count(&d.references, BS_ROLE_INDICATOR));
    bs_write(out, ">\n");
    write_interfaces(&d);
    write_units(&d);
    write_experiment(&d);
    bs_write(out, "  <ModelVariables>\n");
    for (bs_role role = 0; role < (is_3 ? BS_ROLES : BS_ROLE_INDICATOR); role++)
        for (size_t k = 0; k < bs_role_count(&d.references, role); k++) write_variable(&d, role, k);
    bs_write(out, "  </ModelVariables>\n");
    BS_TRY(bs_write_structure(package, out, error));
    bs_write(out, "</fmiModelDescription>\n");
    return d.failed ? bs_out_of_memory(error) : BS_OK;
}
