/* SSP's connectors and connections, followed through nested systems to their sources. */
#include "blocks/fmu/systems/ssd.h"

#include <math.h>
#include <string.h>

static const char *key_of(bs_ssd *self, uint32_t element, const char *name) {
    return bs_assembly_format(self->assembly, "%u %s", element, name);
}

uint32_t bs_ssd_find_connector(bs_ssd *self, uint32_t element, const char *name) {
    return bs_name_map_get(&self->connector_keys, key_of(self, element, name));
}

static bs_status add_connector(bs_ssd *self, uint32_t element, const char *name, const bs_xml *xml,
                               uint32_t *index) {
    *index = bs_ssd_find_connector(self, element, name);
    if (*index != BS_NONE) return BS_OK;
    *index = (uint32_t)self->connectors.count;
    if (BS_PUSH(self->connectors, (bs_ssd_connector){element, name, xml, .source = BS_NONE}) &&
        bs_name_map_put(&self->connector_keys, &self->assembly->scratch,
                        key_of(self, element, name), *index))
        return BS_OK;
    return bs_out_of_memory(self->assembly->error);
}

bs_status bs_ssd_declare_connectors(bs_ssd *self, uint32_t element) {
    BS_XML_EACH(xml, bs_xml_child(self->elements.items[element].xml, "Connectors")) {
        const char *name = bs_xml_text(xml, "name");
        uint32_t index = 0;
        if (name) BS_TRY(add_connector(self, element, name, xml, &index));
    }
    return BS_OK;
}

static bool is_kind(const bs_ssd_connector *connector, const char *kinds) {
    return bs_choice_index(kinds, bs_xml_text_or(connector->xml, "kind", "")) != BS_NONE;
}

/* Seen from within `system`, whose own inputs are sources there. */
static bool is_sink(const bs_ssd_connector *connector, uint32_t system) {
    return is_kind(connector, connector->element == system ? "output|calculatedParameter"
                                                           : "input|parameter|structuralParameter");
}

static bs_status find_end(bs_ssd *self, uint32_t system, const bs_xml *connection,
                          const char *element_key, const char *connector_key, uint32_t *index) {
    const char *name = bs_xml_text(connection, element_key);
    const char *connector = bs_xml_text(connection, connector_key);
    uint32_t element = system;
    if (name && *name)
        element = bs_name_map_get(&self->element_paths,
                                  bs_ssd_join(self, self->elements.items[system].path, name));
    if (element == BS_NONE)
        return bs_ssd_refuse(self, connection, "there is no element '%s'", name);
    if (!connector)
        return bs_ssd_refuse(self, connection, "this connection has no %s", connector_key);
    if (!self->elements.items[element].fmu.block &&
        bs_ssd_find_connector(self, element, connector) == BS_NONE)
        return bs_ssd_refuse(self, connection, "the system has no connector '%s'", connector);
    return add_connector(self, element, connector, NULL, index);
}

/* Start and end say nothing of the direction; the connectors' kinds do. */
static bs_status add_connection(bs_ssd *self, uint32_t system, const bs_xml *connection) {
    uint32_t ends[2];
    BS_TRY(find_end(self, system, connection, "startElement", "startConnector", &ends[0]));
    BS_TRY(find_end(self, system, connection, "endElement", "endConnector", &ends[1]));
    if (bs_xml_text(connection, "startIndices") || bs_xml_text(connection, "endIndices"))
        return bs_ssd_refuse(self, connection, "connecting parts of arrays is not supported");
    bool is_reversed = is_sink(&self->connectors.items[ends[0]], system);
    bs_ssd_connector *sink = &self->connectors.items[ends[!is_reversed]];
    if (is_reversed && is_sink(&self->connectors.items[ends[1]], system))
        return bs_ssd_refuse(self, connection, "this connects two inputs");
    if (sink->source != BS_NONE)
        return bs_ssd_refuse(self, connection, "'%s' is connected twice", sink->name);
    sink->source = ends[is_reversed];
    sink->connection = connection;
    return BS_OK;
}

static bs_status map_values(bs_ssd *self, const bs_xml *mapping, const char **expression) {
    bs_assembly *assembly = self->assembly;
    const char *signal = *expression, *choices = "";
    BS_XML_EACH(entry, mapping) {
        double from = NAN, to = NAN;
        BS_TRY(bs_xml_number(entry, "source", &from, assembly->error));
        BS_TRY(bs_xml_number(entry, "target", &to, assembly->error));
        choices = bs_assembly_format(assembly, "%s%s == %s ? %s : ", choices, signal,
                                     bs_assembly_digits(assembly, from),
                                     bs_assembly_digits(assembly, to));
        if (strlen(choices) > 1 << 16)
            return bs_ssd_refuse(self, mapping, "so long a mapping is not supported");
    }
    *expression = bs_assembly_format(assembly, "(%s%s)", choices, signal);
    return BS_OK;
}

bs_status bs_ssd_transform(bs_ssd *self, const bs_xml *holder, const char **expression) {
    BS_XML_EACH(child, holder) {
        if (!strstr(child->name, "Transformation")) continue;
        if (bs_choice_index("BooleanMappingTransformation|IntegerMappingTransformation",
                            child->name) != BS_NONE)
            return map_values(self, child, expression);
        if (!bs_xml_is(child, "LinearTransformation"))
            return bs_ssd_refuse(self, child, "<%s> is not supported", child->name);
        bs_conversion linear = {1, 0};
        BS_TRY(bs_xml_number(child, "factor", &linear.factor, self->assembly->error));
        BS_TRY(bs_xml_number(child, "offset", &linear.offset, self->assembly->error));
        *expression = bs_assembly_scaled(self->assembly, *expression, linear);
    }
    return BS_OK;
}

static const bs_component *fmu_of(const bs_ssd *self, const bs_ssd_connector *connector) {
    return &self->elements.items[connector->element].fmu;
}

static const bs_fmu_variable *variable_of(const bs_ssd *self, const bs_ssd_connector *connector) {
    return bs_fmu_variable_named(fmu_of(self, connector)->description, connector->name);
}

/* The connector's own, or else its variable's. */
static bs_unit_definition unit_of(const bs_ssd *self, const bs_ssd_connector *connector) {
    const char *name = NULL;
    BS_XML_EACH(typed, connector->xml) {
        if (!name) name = bs_xml_text(typed, "unit");
    }
    const bs_fmu_variable *variable = variable_of(self, connector);
    if (!name && variable) name = variable->unit;
    bs_unit_definition unit = bs_units_find(self->units, name);
    if (unit.is_defined || !variable) return unit;
    return bs_units_find(fmu_of(self, connector)->description->units, name);
}

/* Takes `*expression`, which has `*unit`, over the connection into `sink`. */
static bs_status carry(bs_ssd *self, const bs_ssd_connector *sink, bs_unit_definition *unit,
                       const char **expression) {
    bs_unit_definition wanted = unit_of(self, sink);
    const bs_fmu_variable *variable = variable_of(self, sink);
    bs_conversion conversion = {1, 0};
    if (bs_xml_flag(sink->connection, "suppressUnitConversion")) *unit = wanted;
    if (!bs_unit_convert(*unit, wanted, variable && variable->relative, &conversion))
        bs_assembly_warn(self->assembly, sink->connection->place,
                         "nothing says how the units %s and %s relate; the value goes as it is",
                         unit->name, wanted.name);
    if (wanted.name) *unit = wanted;
    *expression = bs_assembly_scaled(self->assembly, *expression, conversion);
    return bs_ssd_transform(self, sink->connection, expression);
}

/* An input of the whole system starts as its binding says, or else as the variable that it feeds.
 */
static const char *declare_input(bs_ssd *self, const bs_ssd_connector *input,
                                 const bs_ssd_connector *fed) {
    bs_assembly *assembly = self->assembly;
    const bs_fmu_variable *variable = variable_of(self, fed);
    bs_value *preset = input->value;
    if (!preset)
        preset = bs_assembly_find(bs_assembly_find(fmu_of(self, fed)->block, "start"), fed->name);
    if (preset) preset = bs_value_copy(assembly->arena, preset);
    else if (variable && variable->start) preset = bs_assembly_numbers(assembly, variable->start);
    bs_value *section = bs_assembly_section(assembly, assembly->root,
                                            is_kind(input, "input") ? "inputs" : "parameters");
    if (!bs_assembly_find(section, input->name))
        bs_assembly_add(assembly, section, input->name,
                        preset ? preset : bs_assembly_number(assembly, 0));
    return bs_assembly_name(assembly, input->name);
}

/* NULL if nothing gives it a value. `*is_signal` tells one that varies. */
static const char *origin_of(bs_ssd *self, const bs_ssd_connector *origin,
                             const bs_ssd_connector *fed, bool *is_signal) {
    const bs_component *fmu = fmu_of(self, origin);
    *is_signal = fmu->block || (origin->element == 0 && is_kind(origin, "input"));
    if (fmu->block) return bs_assembly_signal(self->assembly, fmu->name, origin->name);
    if (*is_signal) return declare_input(self, origin, fed);
    if (!origin->value) return NULL;
    if (origin->value->kind != BS_VALUE_NUMBER) return "";
    if (origin->element == 0) return declare_input(self, origin, fed);
    return bs_assembly_digits(self->assembly, origin->value->number);
}

static bs_status deliver(bs_ssd *self, const bs_ssd_connector *sink, const char *expression,
                         bool is_signal) {
    bs_assembly *assembly = self->assembly;
    const bs_component *fmu = fmu_of(self, sink);
    const bs_fmu_variable *variable = variable_of(self, sink);
    if (is_signal && is_kind(sink, "parameter|structuralParameter") && fmu->block)
        return bs_ssd_refuse(self, sink->connection,
                             "connecting a signal to a parameter is not supported");
    if (is_signal && fmu->block) {
        if (variable && variable->unit) bs_component_keep_unit(assembly, fmu, sink->name);
        return bs_component_connect(assembly, fmu, sink->name, expression);
    }
    bs_value *section = fmu->block ? bs_assembly_section(assembly, fmu->block, "start")
                                   : bs_assembly_section(assembly, assembly->root, "outputs");
    bs_assembly_put(assembly, section, sink->name, bs_assembly_text(assembly, expression));
    return BS_OK;
}

static bs_status resolve(bs_ssd *self, uint32_t index, uint32_t *chain) {
    const bs_ssd_connector *connectors = self->connectors.items, *sink = &connectors[index];
    size_t length = 0;
    do {
        if (length == self->connectors.count)
            return bs_ssd_refuse(self, sink->connection, "this connection goes round in a circle");
        chain[length++] = index;
        index = connectors[index].source;
    } while (connectors[index].source != BS_NONE && !fmu_of(self, &connectors[index])->block);
    bs_ssd_stand_at(self, sink->connection);
    bool is_signal = false;
    const char *origin = origin_of(self, &connectors[index], sink, &is_signal),
               *expression = origin;
    if (!origin) return BS_OK;
    bs_unit_definition unit = unit_of(self, &connectors[index]);
    while (length) BS_TRY(carry(self, &connectors[chain[--length]], &unit, &expression));
    if (*origin) return deliver(self, sink, expression, is_signal);
    /* A text or a list goes as it is. */
    if (*expression || !fmu_of(self, sink)->block)
        return bs_ssd_refuse(self, sink->connection,
                             "converting or recording anything but a number is not supported");
    bs_assembly *assembly = self->assembly;
    bs_assembly_put(assembly, bs_assembly_section(assembly, fmu_of(self, sink)->block, "start"),
                    sink->name, bs_value_copy(assembly->arena, connectors[index].value));
    return BS_OK;
}

bs_status bs_ssd_connect(bs_ssd *self) {
    for (uint32_t i = 0; i < self->elements.count; i++) {
        BS_XML_EACH(connection, bs_xml_child(self->elements.items[i].xml, "Connections")) {
            BS_TRY(add_connection(self, i, connection));
        }
    }
    uint32_t *chain = BS_NEW(&self->assembly->scratch, uint32_t, self->connectors.count);
    if (!chain) return bs_out_of_memory(self->assembly->error);
    for (uint32_t i = 0; i < self->connectors.count; i++) {
        const bs_ssd_connector *connector = &self->connectors.items[i];
        if (connector->source != BS_NONE &&
            (connector->element == 0 || fmu_of(self, connector)->block))
            BS_TRY(resolve(self, i, chain));
    }
    return BS_OK;
}
