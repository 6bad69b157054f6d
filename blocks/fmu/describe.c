/* What `blocksim info` prints. */
#include "blocks/fmu/description.h"
#include "engine/support/limits.h"
#include "engine/text/writer.h"

#include <math.h>
#include <string.h>

/* Its capabilities, under the standard's names. */
static void write_interface(bs_writer *writer, const bs_fmu_capabilities *has, bool json) {
    const struct {
        bool is_set;
        const char *name;
    } flags[] = {{has->saves_state, "canGetAndSetFMUstate"},
                 {has->serializes_state, "canSerializeFMUstate"},
                 {has->directional_derivatives, "providesDirectionalDerivative"},
                 {has->varies_step, "canHandleVariableCommunicationStepSize"},
                 {has->takes_input_derivatives, "canInterpolateInputs"},
                 {has->has_event_mode, "hasEventMode"},
                 {has->returns_early, "mightReturnEarlyFromDoStep"},
                 {has->once_per_process, "canBeInstantiatedOnlyOncePerProcess"},
                 {has->needs_tool, "needsExecutionTool"}};
    for (size_t i = 0, count = 0; i < BS_COUNT(flags); i++)
        if (flags[i].is_set)
            bs_write_format(writer, json ? "%s\"%s\"" : "%s%s",
                            count++ ? ", "
                            : json  ? ""
                                    : ": ",
                            flags[i].name);
}

static void write_experiment(bs_writer *writer, const bs_fmu_description *self, bool json) {
    static const char *const keys[] = {"start", "stop", "step", "tolerance"};
    const double values[] = {self->start, self->stop, self->step, self->tolerance};
    size_t count = 0;
    for (size_t i = 0; i < BS_COUNT(keys); i++) {
        if (!isfinite(values[i])) continue;
        bs_write_format(writer, json ? "%s\"%s\": " : "%s%s ", count++ ? ", " : "", keys[i]);
        bs_write_number(writer, values[i]);
    }
    if (!count && !json) bs_write(writer, "none");
}

static void write_dimensions(bs_writer *writer, const bs_fmu_description *self,
                             const bs_fmu_variable *variable) {
    for (size_t i = 0; i < variable->dimension_count; i++) {
        bs_write(writer, i ? ", " : "[");
        bs_write_json_number(writer, bs_fmu_usual_length(self, variable->dimensions[i]));
    }
    if (variable->dimension_count) bs_write(writer, "]");
}

static void write_json_start(bs_writer *writer, const bs_fmu_variable *variable) {
    const char *text = variable->start;
    if (!text) return;
    if (variable->type == BS_FMU_STRING || variable->type == BS_FMU_BINARY) {
        bs_write_text_member(writer, ", ", "start", text);
        return;
    }
    bs_write(writer, variable->dimension_count ? ", \"start\": [" : ", \"start\": ");
    if (!variable->dimension_count) bs_write_json_number(writer, bs_fmu_start_number(variable));
    double number = 0;
    for (size_t i = 0; variable->dimension_count && bs_xml_next_number(&text, &number); i++) {
        if (i) bs_write(writer, ", ");
        bs_write_json_number(writer, number);
    }
    if (variable->dimension_count) bs_write(writer, "]");
}

static void write_json_variable(bs_writer *writer, const bs_fmu_description *self,
                                const bs_fmu_variable *variable) {
    bs_write_text_member(writer, "\n    {", "name", variable->name);
    bs_write_text_member(writer, ", ", "causality", variable->causality_name);
    bs_write_text_member(writer, ", ", "variability", bs_fmu_variability_name(variable));
    bs_write_text_member(writer, ", ", "type", bs_fmu_type_name(self->version, variable->type));
    bs_write_format(writer, ", \"value_reference\": %u", variable->reference);
    if (variable->dimension_count) bs_write(writer, ", \"dimensions\": ");
    write_dimensions(writer, self, variable);
    write_json_start(writer, variable);
    bs_write_text_member(writer, ", ", "unit", variable->unit);
    bs_write_text_member(writer, ", ", "description", variable->description);
    bs_write(writer, "}");
}

static void write_json(bs_writer *writer, const bs_fmu_description *self) {
    bs_write_text_member(writer, "{\n  ", "fmi_version", self->version_name);
    bs_write_text_member(writer, ",\n  ", "name", self->model_name);
    bs_write_text_member(writer, ",\n  ", "description", self->description);
    bs_write_text_member(writer, ",\n  ", "tool", self->tool);
    bs_write(writer, ",\n  \"interfaces\": {");
    for (size_t i = 0, count = 0; i < BS_COUNT(bs_fmu_interface_names); i++) {
        if (!self->interfaces[i].identifier) continue;
        bs_write_format(writer, "%s\"%s\": [", count++ ? ", " : "", bs_fmu_interface_names[i]);
        write_interface(writer, &self->interfaces[i], true);
        bs_write(writer, "]");
    }
    bs_write(writer, "},\n  \"experiment\": {");
    write_experiment(writer, self, true);
    bs_write(writer, "},\n  \"variables\": [");
    for (size_t i = 0; i < self->variable_count; i++) {
        if (i) bs_write(writer, ",");
        write_json_variable(writer, self, &self->variables[i]);
    }
    bs_write(writer, "\n  ]\n}\n");
}

/* Control characters become spaces, since the text is bound for a terminal. */
static void write_plain(bs_writer *writer, const char *text) {
    for (; text && *text; text++) {
        bool is_c1 = (unsigned char)text[0] == 0xc2 && (unsigned char)text[1] < 0xa0;
        text += is_c1;
        bs_write_bytes(writer, is_c1 || (unsigned char)*text < ' ' || *text == 0x7f ? " " : text,
                       1);
    }
}

static void pad(bs_writer *writer, size_t cell_start, size_t width) {
    size_t used = writer->buffer.count - cell_start;
    bs_write_format(writer, "%*s", used < width ? (int)(width - used) + 2 : 2, "");
}

static void write_row(bs_writer *writer, const bs_fmu_description *self,
                      const bs_fmu_variable *variable, size_t name_width) {
    enum { TYPE_WIDTH = 11, START_WIDTH = 16 };
    bs_write(writer, "  ");
    size_t start = writer->buffer.count;
    write_plain(writer, variable->name);
    pad(writer, start, name_width);
    start = writer->buffer.count;
    bs_write(writer, bs_fmu_type_name(self->version, variable->type));
    write_dimensions(writer, self, variable);
    pad(writer, start, TYPE_WIDTH);
    start = writer->buffer.count;
    write_plain(writer, variable->start);
    if (variable->start && variable->unit) bs_write(writer, " ");
    write_plain(writer, variable->unit);
    pad(writer, start, START_WIDTH);
    write_plain(writer, variable->description);
    while (!writer->failure && writer->buffer.items[writer->buffer.count - 1] == ' ')
        writer->buffer.count--;
    bs_write(writer, "\n");
}

static size_t write_group(bs_writer *writer, const bs_fmu_description *self, const char *title,
                          bs_fmu_causality causality) {
    enum { WIDEST_NAME = 40 };
    size_t count = 0, width = 0;
    for (size_t i = 0; i < self->variable_count; i++) {
        if (self->variables[i].causality != causality) continue;
        size_t length = strlen(self->variables[i].name);
        if (length > width && length <= WIDEST_NAME) width = length;
        count++;
    }
    if (count) bs_write_format(writer, "\n%s (%zu)\n", title, count);
    for (size_t i = 0; i < self->variable_count; i++)
        if (self->variables[i].causality == causality)
            write_row(writer, self, &self->variables[i], width);
    return count;
}

static void write_line(bs_writer *writer, const char *title, const char *text) {
    if (!text || !*text) return;
    bs_write_format(writer, "%-13s", title);
    write_plain(writer, text);
    bs_write(writer, "\n");
}

static void write_table(bs_writer *writer, const bs_fmu_description *self) {
    write_line(writer, "model", self->model_name);
    write_line(writer, "description", self->description);
    write_line(writer, "FMI", self->version_name);
    write_line(writer, "made by", self->tool);
    for (size_t i = 0; i < BS_COUNT(bs_fmu_interface_names); i++) {
        if (!self->interfaces[i].identifier) continue;
        bs_write_format(writer, "%-13s%s", "interface", bs_fmu_interface_names[i]);
        write_interface(writer, &self->interfaces[i], false);
        bs_write(writer, "\n");
    }
    if (self->has_scheduled_execution)
        write_line(writer, "interface", "scheduled execution (not supported)");
    bs_write_format(writer, "%-13s", "experiment");
    write_experiment(writer, self, false);
    bs_write(writer, "\n");
    size_t listed = write_group(writer, self, "inputs", BS_FMU_INPUT);
    listed += write_group(writer, self, "outputs", BS_FMU_OUTPUT);
    listed += write_group(writer, self, "structural parameters", BS_FMU_STRUCTURAL);
    listed += write_group(writer, self, "parameters", BS_FMU_PARAMETER);
    if (listed < self->variable_count)
        bs_write_format(writer, "\nother variables: %zu; --json lists them\n",
                        self->variable_count - listed);
}

char *bs_fmu_describe(const char *path, bool json, const bs_options *options, bs_error *error) {
    bs_arena arena = {0};
    bs_limits limits = bs_limits_of(options);
    bs_fmu_description description;
    bs_writer writer = {0};
    if (bs_fmu_description_load(&arena, path, &limits, &description, error) == BS_OK)
        (json ? write_json : write_table)(&writer, &description);
    bs_arena_free(&arena);
    return bs_writer_take_text(&writer, error);
}
