/* A model-exchange FMU as states, relations, opaque functions and an object. The engine may cache a
 * function's results, so all that they depend on must be among its arguments. */
#pragma once

#include "blocks/fmu/member.h"

/* A function's arguments: these two, then all the states, then the inputs that it reads. The
 * revision counts the FMU's events, so that nothing is cached across one. A function of discrete
 * variables has the revision alone. */
enum { BS_FMU_REVISION, BS_FMU_TIME, BS_FMU_FIRST_STATE };
/* The event's arguments: these, then all the states, then all the inputs. */
enum { BS_FMU_EVENT_TRIGGER, BS_FMU_EVENT_TIME, BS_FMU_EVENT_CROSSED, BS_FMU_EVENT_FIRST_STATE };
/* Its results: these, then the states, then whether each indicator is positive. */
enum { BS_FMU_NEXT_TIME, BS_FMU_WAS_STATE, BS_FMU_WAS_TIME, BS_FMU_ENDS, BS_FMU_NEW_STATES };

typedef enum bs_fmu_reading {
    BS_FMU_READ_VARIABLES,
    BS_FMU_READ_DISCRETES,
    BS_FMU_READ_DERIVATIVES,
    BS_FMU_READ_INDICATORS
} bs_fmu_reading;

typedef struct bs_fmu_function {
    bs_fmu_reading reading;
    size_t index;        /* among the layout's functions */
    bs_fmu_list results; /* empty for indicators */
    bs_fmu_list inputs;  /* items of the layout's, so positions count among all the inputs */
    size_t argument_count;
    bool is_differentiable;
    uint32_t *pattern_starts, *pattern_arguments; /* NULL: dense */
} bs_fmu_function;

typedef struct bs_fmu_exchange_layout {
    bs_fmu_layout layout;
    bs_fmu_list derivatives;
    size_t state_count, indicator_count;
    bool is_differentiable; /* offers directional derivatives, and names its states */
    bs_fmu_function *functions;
    size_t function_count;
} bs_fmu_exchange_layout;

/* What a run keeps for one function. */
typedef struct bs_fmu_reader {
    bs_fmu_batch results, inputs;
    uint32_t *colours; /* [arguments] those of one colour share no result */
    uint32_t colour_count;
    bs_fmi_reference *unknowns, *knowns;
} bs_fmu_reader;

typedef struct bs_fmu_exchange_memory {
    double event_time, next_time; /* of the latest event, and of the next that it has announced */
    bool is_first, has_step_event, ends;
} bs_fmu_exchange_memory;

typedef struct bs_fmu_exchange {
    bs_fmu_member member;
    const bs_fmu_exchange_layout *layout;
    bs_fmu_reader *readers; /* [functions] */
    bs_fmu_batch inputs;
    double time, *states, *input_values; /* as the FMU has them; NaN where that is not known */
    double *watched, *first_states, *settled_states;
    double *seed, *column, *shifted; /* scratch for derivatives */
    double initial_revision;
    const bs_archive *snapshots[BS_FMU_SAVES - 1]; /* the owner of each saved state */
    bs_fmu_exchange_memory now;
    bool samples_inputs; /* a discrete one is wired to a continuous signal */
    bool has_warned;
} bs_fmu_exchange;

extern const bs_function_type bs_fmu_reading_function, bs_fmu_differentiable_function;
/* Its arguments are the time and all the inputs; its results are the revision and the states. */
extern const bs_function_type bs_fmu_initial_function;
extern const bs_function_type bs_fmu_event_function;

/* The variable of which this is the derivative, or BS_NONE if the description does not say. */
static inline uint32_t bs_fmu_state_of(const bs_fmu_layout *layout, bs_fmu_item derivative) {
    uint32_t state = layout->variables[derivative.variable].state;
    return state != BS_NONE && layout->sizes[state] == derivative.size ? state : BS_NONE;
}

/* Makes the functions that read the outputs, the derivatives and the indicators. */
bool bs_fmu_plan_functions(bs_builder *builder, bs_fmu_exchange_layout *self);

bool bs_fmu_reader_init_partials(bs_fmu_exchange *self, const bs_fmu_function *function);
/* Only within bs_fmu_call. Each sets the FMU's time, states and inputs first. */
bs_status bs_fmu_read(bs_fmu_exchange *self, const bs_fmu_function *function,
                      const double *arguments, double *results);
bs_status bs_fmu_read_partials(bs_fmu_exchange *self, const bs_fmu_function *function,
                               const double *arguments, double *partials);
