#include "blocks/fmu/description.h"

#include "blocks/fmu/archive.h"
#include "engine/support/path.h"

#include <math.h>
#include <string.h>

const char *const bs_fmu_interface_names[] = {"model-exchange", "co-simulation"};

/* `named` has the identifier and `flags` the rest; in 1.0 they are different elements. */
static bs_status read_capabilities(const bs_xml *named, const bs_xml *flags,
                                   bs_fmu_capabilities *result, bs_error *error) {
    if (!named) return BS_OK;
    *result = (bs_fmu_capabilities){
        .identifier = bs_xml_text(named, "modelIdentifier"),
        .once_per_process = bs_xml_flag(flags, "canBeInstantiatedOnlyOncePerProcess"),
        .needs_tool = bs_xml_flag(flags, "needsExecutionTool"),
        .saves_state = bs_xml_flag(flags, "canGetAndSetFMUstate"),
        .serializes_state = bs_xml_flag(flags, "canSerializeFMUstate"),
        .directional_derivatives = bs_xml_flag(flags, "providesDirectionalDerivative") ||
                                   bs_xml_flag(flags, "providesDirectionalDerivatives"),
        .varies_step = bs_xml_flag(flags, "canHandleVariableCommunicationStepSize"),
        .takes_input_derivatives = bs_xml_flag(flags, "canInterpolateInputs"),
        .has_event_mode = bs_xml_flag(flags, "hasEventMode"),
        .returns_early = bs_xml_flag(flags, "mightReturnEarlyFromDoStep")};
    if (result->identifier && *result->identifier && !strchr(result->identifier, '/')) return BS_OK;
    return bs_invalid(error, named->place, "<%s> needs a modelIdentifier that is a plain name",
                      named->name);
}

static bs_status read_interfaces(const bs_xml *root, bs_fmu_description *self, bs_error *error) {
    bs_fmu_capabilities *exchange = &self->interfaces[BS_FMU_EXCHANGE];
    bs_fmu_capabilities *slave = &self->interfaces[BS_FMU_COSIMULATION];
    if (self->version == 1) {
        const bs_xml *kind = bs_xml_first(bs_xml_child(root, "Implementation"));
        BS_TRY(read_capabilities(root, bs_xml_child(kind, "Capabilities"), kind ? slave : exchange,
                                 error));
        slave->needs_tool = bs_xml_is(kind, "CoSimulation_Tool");
        return BS_OK;
    }
    const bs_xml *element = bs_xml_child(root, "ModelExchange");
    BS_TRY(read_capabilities(element, element, exchange, error));
    element = bs_xml_child(root, "CoSimulation");
    self->has_scheduled_execution = bs_xml_child(root, "ScheduledExecution");
    return read_capabilities(element, element, slave, error);
}

static bs_status read_experiment(const bs_xml *root, bs_fmu_description *self, bs_error *error) {
    const bs_xml *element = bs_xml_child(root, "DefaultExperiment");
    self->start = self->stop = self->tolerance = self->step = NAN;
    BS_TRY(bs_xml_number(element, "startTime", &self->start, error));
    BS_TRY(bs_xml_number(element, "stopTime", &self->stop, error));
    BS_TRY(bs_xml_number(element, "tolerance", &self->tolerance, error));
    return bs_xml_number(element, "stepSize", &self->step, error);
}

static bs_status read_indicator_count(const bs_xml *root, bs_fmu_description *self,
                                      bs_error *error) {
    enum { MOST_INDICATORS = 10000000 };
    double count = 0;
    BS_TRY(bs_xml_number(root, "numberOfEventIndicators", &count, error));
    if (!(count >= 0 && count <= MOST_INDICATORS))
        return bs_invalid(error, root->place, "numberOfEventIndicators must be from 0 to %d",
                          MOST_INDICATORS);
    self->indicator_count = (size_t)count;
    return BS_OK;
}

static bs_status read_description(bs_arena *arena, const bs_xml *root, bs_fmu_description *self,
                                  bs_error *error) {
    if (!bs_xml_is(root, "fmiModelDescription"))
        return bs_invalid(error, root->place,
                          "this is no FMU's description: it starts with <%s>, not "
                          "<fmiModelDescription>",
                          root->name);
    *self = (bs_fmu_description){
        .version_name = bs_xml_text_or(root, "fmiVersion", ""),
        .model_name = bs_xml_text_or(root, "modelName", ""),
        .token = bs_xml_text_or(root, "instantiationToken", bs_xml_text_or(root, "guid", "")),
        .description = bs_xml_text(root, "description"),
        .tool = bs_xml_text(root, "generationTool")};
    self->version = self->version_name[0] - '0';
    if (self->version < 1 || self->version > 3 || self->version_name[1] != '.')
        return bs_invalid(error, root->place,
                          "fmiVersion is \"%s\"; export the FMU as FMI 1.0, 2.0 or 3.0",
                          self->version_name);
    BS_TRY(read_interfaces(root, self, error));
    BS_TRY(read_experiment(root, self, error));
    BS_TRY(read_indicator_count(root, self, error));
    BS_TRY(bs_units_read(arena, bs_xml_child(root, "UnitDefinitions"), &self->units, error));
    return bs_fmu_variables_read(arena, root, self, error);
}

bs_status bs_fmu_description_load(bs_arena *arena, const char *path, const bs_limits *limits,
                                  bs_fmu_description *description, bs_error *error) {
    bool is_bare = bs_same_word(bs_extension(path), ".xml") && !bs_is_folder(path);
    bs_arena scratch = {0};
    const char *file = is_bare ? path : bs_arena_format(&scratch, "%s/modelDescription.xml", path);
    bs_xml *root = NULL;
    bs_status status = file ? bs_nested_file_check(path, error) : bs_out_of_memory(error);
    if (status == BS_OK) status = bs_xml_load(&scratch, arena, file, limits, &root, error);
    if (status == BS_OK) status = read_description(arena, root, description, error);
    bs_arena_free(&scratch);
    return status;
}

const bs_fmu_variable *bs_fmu_variable_named(const bs_fmu_description *description,
                                             const char *name) {
    uint32_t index = description ? bs_name_map_get(&description->names, name) : BS_NONE;
    return index == BS_NONE ? NULL : &description->variables[index];
}

double bs_fmu_item_value(const bs_fmu_enumeration *items, const char *name) {
    for (size_t i = 0; items && i < items->count; i++)
        if (!strcmp(items->names[i], name)) return items->values[i];
    return NAN;
}

double bs_fmu_start_number(const bs_fmu_variable *variable) {
    const char *text = variable->start;
    double value = NAN;
    return text && bs_xml_next_number(&text, &value) ? value : NAN;
}

double bs_fmu_usual_length(const bs_fmu_description *description, bs_fmu_dimension dimension) {
    if (dimension.variable == BS_NONE) return dimension.size;
    return bs_fmu_start_number(&description->variables[dimension.variable]);
}
