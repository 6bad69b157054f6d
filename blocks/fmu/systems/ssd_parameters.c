/* SSP's parameter bindings: sets of values, inline or in .ssv files, and .ssm mappings. */
#include "blocks/fmu/systems/ssd.h"

#include <string.h>

typedef struct binding {
    bs_ssd *ssd;
    uint32_t element;
    const bs_xml *set, *mapping;
    bs_units units;
} binding;

/* The element that `holder` has inline, or the root of the file that it names. */
static bs_status content_of(binding *self, const bs_xml *holder, const bs_xml *inline_content,
                            const char *wanted, const bs_xml **content) {
    bs_assembly *assembly = self->ssd->assembly;
    *content = inline_content;
    if (bs_xml_text(holder, "source")) {
        const char *base = self->ssd->path, *path = NULL;
        const char *file = self->ssd->elements.items[self->element].file;
        if (file && bs_same_word(bs_xml_text_or(holder, "sourceBase", ""), "component"))
            base = bs_assembly_format(assembly, "%s/", file);
        bs_xml *root = NULL;
        BS_TRY(bs_ssd_source(self->ssd, holder, base, &path));
        bs_error *error = assembly->error;
        bs_status status = bs_xml_load(&assembly->scratch, &assembly->scratch, path,
                                       &assembly->limits, &root, error);
        if (status == BS_INVALID && error && !error->line)
            return bs_invalid(error, holder->place, "%s", error->message);
        BS_TRY(status);
        *content = root;
    }
    if (!*content || bs_xml_is(*content, wanted)) return BS_OK;
    return bs_ssd_refuse(self->ssd, *content, "<%s> is expected here, not <%s>", wanted,
                         (*content)->name);
}

/* The innermost element that `*name` leads into; the rest of the name is left there. */
static uint32_t find_owner(binding *self, const char **name) {
    bs_ssd *ssd = self->ssd;
    uint32_t owner = self->element;
    for (const char *dot = *name;
         !ssd->elements.items[owner].fmu.block && (dot = strchr(dot, '.'));) {
        const char *part = bs_assembly_format(ssd->assembly, "%.*s", (int)(dot++ - *name), *name);
        uint32_t inner = bs_name_map_get(&ssd->element_paths,
                                         bs_ssd_join(ssd, ssd->elements.items[owner].path, part));
        if (inner == BS_NONE) continue;
        owner = inner;
        *name = dot;
    }
    return owner;
}

static bs_conversion conversion_for(binding *self, const bs_xml *typed, const bs_component *fmu,
                                    const bs_fmu_variable *variable) {
    bs_conversion conversion = {1, 0};
    if (!variable) return conversion;
    const char *name = bs_xml_text(typed, "unit");
    bs_unit_definition given = bs_units_find(self->units, name);
    if (!given.is_defined) given = bs_units_find(self->ssd->units, name);
    if (!given.is_defined) given = bs_units_find(fmu->description->units, name);
    bs_unit_definition wanted = bs_units_find(fmu->description->units, variable->unit);
    if (!wanted.is_defined) wanted = bs_units_find(self->units, variable->unit);
    if (!bs_unit_convert(given, wanted, variable->relative, &conversion))
        bs_assembly_warn(self->ssd->assembly, typed->place,
                         "'%s' has the unit %s, and nothing says how %s relates to it; the value "
                         "goes as it is",
                         variable->name, wanted.name, given.name);
    return conversion;
}

static bs_status read_value(binding *self, const bs_xml *typed, const bs_xml *entry,
                            bs_conversion conversion, bs_value **value) {
    bs_assembly *assembly = self->ssd->assembly;
    const char *text = bs_xml_text(typed, "value");
    if (bs_xml_is(typed, "Binary"))
        return bs_ssd_refuse(self->ssd, typed, "a binary parameter is not supported");
    if (!text) return bs_ssd_refuse(self->ssd, typed, "this parameter has no value");
    bs_ssd_stand_at(self->ssd, typed);
    bool is_text = bs_xml_is(typed, "String") || bs_xml_is(typed, "Enumeration");
    *value = is_text ? bs_assembly_text(assembly, text) : bs_assembly_numbers(assembly, text);
    if (!*value) return bs_ssd_refuse(self->ssd, typed, "'%s' is not a number", text);
    if (bs_xml_flag(entry, "suppressUnitConversion")) conversion = (bs_conversion){1, 0};
    const char *plain =
        (*value)->kind == BS_VALUE_NUMBER ? bs_assembly_digits(assembly, (*value)->number) : "";
    const char *changed = bs_assembly_scaled(assembly, plain, conversion);
    BS_TRY(bs_ssd_transform(self->ssd, entry, &changed));
    if (changed == plain) return BS_OK;
    if (!*plain)
        return bs_ssd_refuse(self->ssd, typed,
                             "converting or mapping anything but one number is not supported");
    *value = bs_assembly_text(assembly, changed);
    return BS_OK;
}

static bs_status assign(binding *self, const bs_xml *parameter, const char *target,
                        const bs_xml *entry) {
    bs_ssd *ssd = self->ssd;
    const char *name = target;
    uint32_t owner = find_owner(self, &name), connector = bs_ssd_find_connector(ssd, owner, name);
    const bs_component *fmu = &ssd->elements.items[owner].fmu;
    const bs_fmu_variable *variable = bs_fmu_variable_named(fmu->description, name);
    if (fmu->block ? fmu->description && !variable : connector == BS_NONE) {
        bs_assembly_warn(ssd->assembly, parameter->place,
                         "the parameter '%s' matches nothing, and is ignored", target);
        return BS_OK;
    }
    const bs_xml *typed = bs_xml_first(parameter);
    if (!typed) return bs_ssd_refuse(self->ssd, parameter, "'%s' has no value", target);
    bs_value *value = NULL;
    BS_TRY(read_value(self, typed, entry, conversion_for(self, typed, fmu, variable), &value));
    if (!fmu->block) ssd->connectors.items[connector].value = value;
    else
        bs_assembly_put(ssd->assembly, bs_assembly_section(ssd->assembly, fmu->block, "start"),
                        name, value);
    return BS_OK;
}

static bs_status bind(binding *self, const bs_xml *parameter, const char *prefix) {
    const char *name = bs_xml_text(parameter, "name");
    if (!name) return bs_ssd_refuse(self->ssd, parameter, "this parameter has no name");
    name = bs_assembly_format(self->ssd->assembly, "%s%s", prefix, name);
    bool is_mapped = false;
    BS_XML_EACH(entry, self->mapping) {
        const char *source = bs_xml_text(entry, "source"), *target = bs_xml_text(entry, "target");
        if (!source || !target || strcmp(source, name) != 0) continue;
        BS_TRY(assign(self, parameter, target, entry));
        is_mapped = true;
    }
    return is_mapped ? BS_OK : assign(self, parameter, name, NULL);
}

bs_status bs_ssd_bind_parameters(bs_ssd *ssd, uint32_t element) {
    bs_assembly *assembly = ssd->assembly;
    BS_XML_EACH(xml, bs_xml_child(ssd->elements.items[element].xml, "ParameterBindings")) {
        binding self = {.ssd = ssd, .element = element};
        const bs_xml *mapping = bs_xml_child(xml, "ParameterMapping");
        BS_TRY(content_of(&self, xml, bs_xml_first(bs_xml_child(xml, "ParameterValues")),
                          "ParameterSet", &self.set));
        BS_TRY(
            content_of(&self, mapping, bs_xml_first(mapping), "ParameterMapping", &self.mapping));
        BS_TRY(bs_units_read(&assembly->scratch, bs_xml_child(self.set, "Units"), &self.units,
                             assembly->error));
        BS_XML_EACH(parameter, bs_xml_child(self.set, "Parameters")) {
            BS_TRY(bind(&self, parameter, bs_xml_text_or(xml, "prefix", "")));
        }
    }
    return BS_OK;
}
