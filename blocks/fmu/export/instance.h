/* What the FMI 2.0 and 3.0 functions of an exported diagram share. They only translate to the calls
 * of bs_unit, and every function of the standard must exist, if only to refuse. */
#pragma once

#include "blocks/fmu/standard/fmi2.h"
#include "blocks/fmu/standard/fmi3.h"
#include "engine/export/unit/unit.h"

typedef struct bs_exported {
    bs_unit *unit;
    bs_fmi_logger *log2;
    bs_fmi3_logger *log3;
    void *environment;
    const char *name;
} bs_exported;

/* `logs` gives the logger and its environment. NULL, with the reason logged, if it fails. */
bs_exported *bs_exported_new(bs_exported logs, const char *name, const char *resources,
                             const char *token, bool model_exchange);

static inline bs_unit *unit_of(void *instance) { return ((bs_exported *)instance)->unit; }
static inline bs_fmi_status status_of(bool succeeded) {
    return succeeded ? BS_FMI_OK : BS_FMI_ERROR;
}

/* Defines a function that has the standard's name and only passes its instance on. */
#define BS_COMMAND(name, function)                                                                 \
    BS_API bs_fmi_command name;                                                                    \
    bs_fmi_status name(void *instance) { return status_of(function(unit_of(instance))); }

/* Defines one that the description does not offer. It reads no argument but the first. */
#define BS_NOT_OFFERED(name)                                                                       \
    BS_API bs_fmi_command name;                                                                    \
    bs_fmi_status name(void *instance) {                                                           \
        return status_of(bs_unit_refuse(unit_of(instance), "this FMU does not offer " #name));     \
    }

/* Defines a getter or setter for a type of which there are no variables. */
#define BS_NO_VARIABLES(name)                                                                      \
    BS_API bs_fmi_status name(void *instance, const bs_fmi_reference *references, size_t count);   \
    bs_fmi_status name(void *instance, const bs_fmi_reference *references, size_t count) {         \
        return status_of(!count || bs_unit_refuse(unit_of(instance),                               \
                                                  #name ": variable %u is not of this type",       \
                                                  references[0]));                                 \
    }
