/* An FMU's modelDescription.xml, in one form for FMI 1.0, 2.0 and 3.0. Variables refer to each
 * other by their index, which has been checked, however the version's file names them. */
#pragma once

#include "blocks/fmu/standard/common.h"
#include "blocks/fmu/units.h"
#include "engine/support/names.h"

/* Before 3.0, Real is BS_FMU_FLOAT64 and Integer is BS_FMU_INT32. */
// clang-format off
typedef enum bs_fmu_type {
    BS_FMU_FLOAT64, BS_FMU_FLOAT32, BS_FMU_INT8, BS_FMU_UINT8, BS_FMU_INT16, BS_FMU_UINT16,
    BS_FMU_INT32, BS_FMU_UINT32, BS_FMU_INT64, BS_FMU_UINT64, BS_FMU_BOOLEAN, BS_FMU_STRING,
    BS_FMU_ENUMERATION, BS_FMU_BINARY, BS_FMU_CLOCK, BS_FMU_TYPES
} bs_fmu_type;

typedef enum bs_fmu_causality {
    BS_FMU_LOCAL, BS_FMU_INPUT, BS_FMU_OUTPUT, BS_FMU_PARAMETER, BS_FMU_CALCULATED,
    BS_FMU_STRUCTURAL, BS_FMU_INDEPENDENT
} bs_fmu_causality;

typedef enum bs_fmu_variability {
    BS_FMU_CONTINUOUS, BS_FMU_DISCRETE, BS_FMU_TUNABLE, BS_FMU_FIXED, BS_FMU_CONSTANT
} bs_fmu_variability;
// clang-format on

typedef enum bs_fmu_interface { BS_FMU_EXCHANGE, BS_FMU_COSIMULATION } bs_fmu_interface;
extern const char *const bs_fmu_interface_names[2]; /* as diagrams spell them */

typedef struct bs_fmu_dimension {
    double size;       /* if `variable` is BS_NONE */
    uint32_t variable; /* the one whose value is the size */
} bs_fmu_dimension;

typedef struct bs_fmu_indices {
    uint32_t *items; /* of variables */
    size_t count;
} bs_fmu_indices;

typedef struct bs_fmu_enumeration {
    const char **names;
    double *values;
    size_t count;
} bs_fmu_enumeration;

typedef struct bs_fmu_variable {
    const char *name;
    const char *description, *unit, *start; /* may be NULL; `start` is as written */
    const char *causality_name;             /* in its version's words */
    const bs_fmu_enumeration *enumeration;  /* may be NULL */
    bs_fmi_reference reference;
    uint8_t type, causality, variability;
    bool negated;          /* an alias of 1.0 with the opposite sign */
    bool relative;         /* a difference, to which a unit's offset does not apply */
    bool clocked;          /* has a value only at the ticks of a clock */
    bool has_dependencies; /* else it may depend on anything */
    bs_fmu_indices dependencies;
    uint32_t state; /* the variable whose derivative this is, or BS_NONE */
    double nominal; /* 0: none */
    bs_fmu_dimension *dimensions;
    size_t dimension_count;
} bs_fmu_variable;

typedef struct bs_fmu_alias {
    const char *name;
    uint32_t variable;
} bs_fmu_alias;

typedef struct bs_fmu_capabilities {
    const char *identifier; /* NULL: the interface is not offered */
    bool once_per_process, needs_tool, saves_state, serializes_state, directional_derivatives;
    bool varies_step, takes_input_derivatives, has_event_mode, returns_early;
} bs_fmu_capabilities;

typedef struct bs_fmu_description {
    int version; /* 1, 2 or 3 */
    const char *version_name, *model_name, *token;
    const char *description, *tool; /* may be NULL */
    bs_fmu_capabilities interfaces[2];
    bool has_scheduled_execution;
    double start, stop, tolerance, step; /* the default experiment; NaN where it is silent */
    bs_fmu_variable *variables;
    size_t variable_count;
    bs_fmu_alias *aliases; /* further names, in 3.0 */
    size_t alias_count;
    bs_name_map names;          /* of variables and aliases */
    bs_fmu_indices derivatives; /* in the order of the states */
    bs_fmu_indices indicators;  /* in 3.0 */
    size_t indicator_count;     /* before 3.0 */
    bs_units units;
} bs_fmu_description;

/* `path` is an FMU, zipped or not, or a bare description. It all lives in `arena`. */
bs_status bs_fmu_description_load(bs_arena *arena, const char *path, const bs_limits *limits,
                                  bs_fmu_description *description, bs_error *error);

/* The part of that which reads the types, the variables and the model's structure. It copies
 * no text, so the attributes' values must outlive the description. */
bs_status bs_fmu_variables_read(bs_arena *arena, const bs_xml *root,
                                bs_fmu_description *description, bs_error *error);

const char *bs_fmu_type_name(int version, bs_fmu_type type);
const char *bs_fmu_variability_name(const bs_fmu_variable *variable);
/* NULL if it has none of that name, or if `description` is NULL. */
const bs_fmu_variable *bs_fmu_variable_named(const bs_fmu_description *description,
                                             const char *name);
/* The value of the item with this name, or NaN. `items` may be NULL. */
double bs_fmu_item_value(const bs_fmu_enumeration *items, const char *name);
/* The value that the description starts a scalar with, or NaN. */
double bs_fmu_start_number(const bs_fmu_variable *variable);

/* Of an array, unless its structural parameters are set. */
double bs_fmu_usual_length(const bs_fmu_description *description, bs_fmu_dimension dimension);

static inline bool bs_fmu_is_real(const bs_fmu_variable *variable) {
    return variable->type <= BS_FMU_FLOAT32;
}

/* Binary and clocked variables and clocks cannot be signals. */
static inline bool bs_fmu_is_signal(const bs_fmu_variable *variable) {
    return variable->type <= BS_FMU_ENUMERATION && !variable->clocked;
}

static inline bool bs_fmu_is_settable(const bs_fmu_variable *variable) {
    return bs_fmu_is_signal(variable) && variable->variability != BS_FMU_CONSTANT &&
           (variable->start || variable->causality == BS_FMU_INPUT ||
            variable->causality == BS_FMU_PARAMETER);
}
