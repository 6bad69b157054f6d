/* SSP's system descriptions. Nested systems are flattened, with names such as `outer.inner`. What
 * cannot be carried over is refused or warned of; only geometry is dropped without a word. */
#pragma once

#include "blocks/fmu/systems/assembly.h"

/* A system or a component. */
typedef struct bs_ssd_element {
    const bs_xml *xml;
    const char *path; /* "" for the outermost system */
    const char *file;
    bs_component fmu; /* has no block if it is a system */
} bs_ssd_element;

typedef struct bs_ssd_connector {
    uint32_t element;
    const char *name;
    const bs_xml *xml;        /* NULL if it is not declared */
    uint32_t source;          /* the connector that drives it, or BS_NONE */
    const bs_xml *connection; /* from there */
    bs_value *value;          /* what a binding gives a system's connector */
} bs_ssd_connector;

typedef struct bs_ssd {
    bs_assembly *assembly;
    const char *path;
    bs_units units;
    BS_ARRAY(bs_ssd_element) elements; /* each after the system that holds it */
    BS_ARRAY(bs_ssd_connector) connectors;
    bs_name_map element_paths, connector_keys;
    const bs_xml *fixed_step; /* the annotation that gives one */
} bs_ssd;

/* Makes new values take their place from `element`. */
void bs_ssd_stand_at(bs_ssd *self, const bs_xml *element);
/* Gives BS_INVALID, with a message at the place of `element`. */
bs_status bs_ssd_refuse(bs_ssd *self, const bs_xml *element, const char *format, ...)
    BS_PRINTF(3, 4);
/* The file that the `source` of `element` names, from the folder of `base`. */
bs_status bs_ssd_source(bs_ssd *self, const bs_xml *element, const char *base, const char **path);
const char *bs_ssd_join(bs_ssd *self, const char *path, const char *name);
/* BS_NONE if it is neither declared nor connected. */
uint32_t bs_ssd_find_connector(bs_ssd *self, uint32_t element, const char *name);

bs_status bs_ssd_declare_connectors(bs_ssd *self, uint32_t element);
bs_status bs_ssd_bind_parameters(bs_ssd *self, uint32_t element);
bs_status bs_ssd_connect(bs_ssd *self);
/* Applies to `*expression` the transformation that `holder` may have. */
bs_status bs_ssd_transform(bs_ssd *self, const bs_xml *holder, const char **expression);
