/* The elements and the experiment of a system description. */
#include "blocks/fmu/systems/ssd.h"

#include "engine/support/path.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

void bs_ssd_stand_at(bs_ssd *self, const bs_xml *element) {
    bs_assembly *assembly = self->assembly;
    const char *file = assembly->place.file;
    if (strcmp(file, element->place.file) != 0)
        file = bs_arena_copy(assembly->arena, element->place.file);
    if (file) assembly->place = (bs_place){file, element->place.line, element->place.column};
    else assembly->failed = true;
}

bs_status bs_ssd_refuse(bs_ssd *self, const bs_xml *element, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    bs_error_set(self->assembly->error, BS_INVALID, element->place, format, arguments);
    va_end(arguments);
    return BS_INVALID;
}

bs_status bs_ssd_source(bs_ssd *self, const bs_xml *element, const char *base, const char **path) {
    bs_assembly *assembly = self->assembly;
    const char *uri = bs_xml_text_or(element, "source", "");
    if (!*uri) return bs_ssd_refuse(self, element, "this <%s> has no source", element->name);
    if (!strncmp(uri, "file:", 5)) uri += strncmp(uri, "file://", 7) ? 5 : 7;
    if (strstr(uri, "://") || *uri == '#')
        return bs_ssd_refuse(self, element, "the source '%s', which is no file, is not supported",
                             uri);
    char *name = bs_arena_copy(&assembly->scratch, uri);
    if (!name) return bs_out_of_memory(assembly->error);
    for (char *c = name; (c = strchr(c, '\\'));) *c = '/';
    bs_decode_uri(name);
    *path = bs_assembly_path(assembly, base, name);
    return BS_OK;
}

const char *bs_ssd_join(bs_ssd *self, const char *path, const char *name) {
    return *path ? bs_assembly_format(self->assembly, "%s.%s", path, name) : name;
}

/* The Open Simulation Platform and OMSimulator give a fixed step in an annotation, and both step as
 * Jacobi does. */
static const bs_xml *fixed_step_in(const bs_xml *annotation) {
    const bs_xml *found = bs_xml_child(bs_xml_child(annotation, "Algorithm"), "FixedStepAlgorithm");
    const bs_xml *inner = bs_xml_child(annotation, "Annotations");
    const bs_xml *settings = bs_xml_child(inner ? inner : annotation, "SimulationInformation");
    return found ? found : bs_xml_child(settings, "FixedStepMaster");
}

static void warn_of_annotations(bs_ssd *self, const bs_xml *holder) {
    BS_XML_EACH(annotation, bs_xml_child(holder, "Annotations")) {
        if (annotation != self->fixed_step)
            bs_assembly_warn(self->assembly, annotation->place, "the annotation '%s' is ignored",
                             bs_xml_text_or(annotation, "type", ""));
    }
}

/* Geometry is the only thing that is left out without a word. */
static void warn_of_extras(bs_ssd *self, const bs_xml *holder, const char *known) {
    BS_XML_EACH(child, holder) {
        if (bs_choice_index(known, child->name) == BS_NONE && !strstr(child->name, "Geometry") &&
            bs_choice_index("Annotations|GraphicalElements", child->name) == BS_NONE)
            bs_assembly_warn(self->assembly, child->place, "<%s> is ignored", child->name);
    }
    warn_of_annotations(self, holder);
}

static bs_status choose_interface(bs_ssd *self, const bs_ssd_element *element) {
    const char *given = bs_xml_text_or(element->xml, "implementation", "any");
    const bs_fmu_description *description = element->fmu.description;
    uint32_t index = bs_choice_index("ModelExchange|CoSimulation|any", given);
    if (index == BS_NONE)
        return bs_ssd_refuse(self, element->xml, "the implementation '%s' is not supported", given);
    if (index > BS_FMU_COSIMULATION && self->fixed_step &&
        (!description || description->interfaces[BS_FMU_COSIMULATION].identifier))
        index = BS_FMU_COSIMULATION;
    if (index <= BS_FMU_COSIMULATION)
        bs_assembly_add_text(self->assembly, element->fmu.block, "interface",
                             bs_fmu_interface_names[index]);
    return BS_OK;
}

static bs_status add_component(bs_ssd *self, bs_ssd_element *element) {
    bs_assembly *assembly = self->assembly;
    const char *type = bs_xml_text(element->xml, "type");
    if (type && !bs_same_word(type, "application/x-fmu-sharedlibrary"))
        return bs_ssd_refuse(self, element->xml, "a component of the type '%s' is not supported",
                             type);
    BS_TRY(bs_ssd_source(self, element->xml, self->path, &element->file));
    BS_TRY(bs_assembly_component(assembly, element->path, element->file, &element->fmu));
    bs_assembly_add_text(assembly, element->fmu.block, "description",
                         bs_xml_text(element->xml, "description"));
    return choose_interface(self, element);
}

static bs_status add_element(bs_ssd *self, const bs_xml *xml, const char *path) {
    bs_assembly *assembly = self->assembly;
    bs_ssd_element element = {.xml = xml, .path = path};
    bs_ssd_stand_at(self, xml);
    if (bs_name_map_get(&self->element_paths, path) != BS_NONE)
        return bs_ssd_refuse(self, xml, "there are two elements called '%s'", path);
    if (bs_xml_is(xml, "Component")) BS_TRY(add_component(self, &element));
    else if (!bs_xml_is(xml, "System"))
        return bs_ssd_refuse(self, xml, "<%s> is not supported", xml->name);
    warn_of_extras(self, xml, "Connectors|ParameterBindings|Elements|Connections");
    uint32_t index = (uint32_t)self->elements.count;
    if (!BS_PUSH(self->elements, element) ||
        !bs_name_map_put(&self->element_paths, &assembly->scratch, path, index))
        return bs_out_of_memory(assembly->error);
    return bs_ssd_declare_connectors(self, index);
}

static bs_status add_elements(bs_ssd *self, const bs_xml *system) {
    BS_TRY(add_element(self, system, ""));
    for (size_t i = 0; i < self->elements.count; i++) {
        bs_ssd_element holder = self->elements.items[i];
        BS_XML_EACH(child, bs_xml_child(holder.xml, "Elements")) {
            const char *name = bs_xml_text(child, "name");
            if (!name || !*name) return bs_ssd_refuse(self, child, "this element has no name");
            BS_TRY(add_element(self, child, bs_ssd_join(self, holder.path, name)));
        }
    }
    if (bs_assembly_find(self->assembly->root, "blocks")) return BS_OK;
    return bs_ssd_refuse(self, system, "the system has no components");
}

static bs_status read_fixed_step(bs_ssd *self, const bs_xml *holder, double span) {
    enum { USUAL_ROWS = 500 };
    bs_assembly *assembly = self->assembly;
    BS_XML_EACH(annotation, bs_xml_child(holder, "Annotations")) {
        const bs_xml *fixed = fixed_step_in(annotation);
        double step = NAN;
        BS_TRY(bs_xml_number(fixed, "baseStepSize", &step, assembly->error));
        BS_TRY(bs_xml_number(fixed, "stepSize", &step, assembly->error));
        if (!(step > 0) || self->fixed_step) continue;
        self->fixed_step = annotation;
        bs_ssd_stand_at(self, fixed);
        double interval = step * fmax(1, round(span / USUAL_ROWS / step));
        bs_assembly_setting(assembly, false, "interval", bs_assembly_number(assembly, interval));
        bs_assembly_setting(assembly, true, "master", bs_assembly_text(assembly, "jacobi"));
        bs_assembly_setting(assembly, true, "step", bs_assembly_number(assembly, step));
    }
    return BS_OK;
}

static bs_status read_experiment(bs_ssd *self, const bs_xml *experiment, const bs_xml *system) {
    bs_assembly *assembly = self->assembly;
    if (!experiment) return read_fixed_step(self, system, 10);
    double start = 0;
    BS_TRY(bs_xml_number(experiment, "startTime", &start, assembly->error));
    double stop = start + 10;
    BS_TRY(bs_xml_number(experiment, "stopTime", &stop, assembly->error));
    bs_ssd_stand_at(self, experiment);
    bs_assembly_setting(assembly, false, "start", bs_assembly_number(assembly, start));
    bs_assembly_setting(assembly, false, "stop", bs_assembly_number(assembly, stop));
    BS_TRY(read_fixed_step(self, experiment, stop - start));
    warn_of_annotations(self, experiment);
    return read_fixed_step(self, system, stop - start);
}

static bs_status read_description(bs_ssd *self, const bs_xml *root) {
    static const char *const titles[] = {"name", "description"};
    bs_assembly *assembly = self->assembly;
    const bs_xml *system = bs_xml_child(root, "System");
    if (!bs_xml_is(root, "SystemStructureDescription") || !system)
        return bs_ssd_refuse(self, root,
                             "this is no SSP file: it needs a <SystemStructureDescription> that "
                             "holds a <System>");
    for (size_t i = 0; i < BS_COUNT(titles); i++)
        bs_assembly_add_text(assembly, assembly->root, titles[i],
                             bs_xml_text_or(root, titles[i], bs_xml_text(system, titles[i])));
    warn_of_extras(self, root, "System|Units|Enumerations|DefaultExperiment");
    BS_TRY(bs_units_read(&assembly->scratch, bs_xml_child(root, "Units"), &self->units,
                         assembly->error));
    BS_TRY(read_experiment(self, bs_xml_child(root, "DefaultExperiment"), system));
    BS_TRY(add_elements(self, system));
    /* An outer binding overrides an inner one. */
    for (size_t i = self->elements.count; i-- > 0;)
        BS_TRY(bs_ssd_bind_parameters(self, (uint32_t)i));
    return bs_ssd_connect(self);
}

bs_status bs_assemble_ssd(bs_assembly *assembly, const char *path) {
    bs_xml *root = NULL;
    BS_TRY(bs_xml_load(&assembly->scratch, &assembly->scratch, path, &assembly->limits, &root,
                       assembly->error));
    bs_ssd self = {.assembly = assembly, .path = path};
    bs_status status = read_description(&self, root);
    free(self.elements.items);
    free(self.connectors.items);
    return status;
}
