#include "blocks/catalog.h"

#include "engine/diagram/revision.h"

typedef struct family {
    const char *title;
    const bs_block_type *const *types;
    size_t count;
} family;

#define TYPES(...)                                                                                 \
    (const bs_block_type *const[]){__VA_ARGS__},                                                   \
        sizeof((const bs_block_type *const[]){__VA_ARGS__}) / sizeof(bs_block_type *)

static const family families[] = {
    {"Sources", TYPES(&bs_constant_block, &bs_step_block, &bs_ramp_block, &bs_sine_block,
                      &bs_square_block, &bs_triangle_block, &bs_sawtooth_block, &bs_pulse_block,
                      &bs_chirp_block, &bs_timetable_block, &bs_noise_block,
                      &bs_uniform_noise_block, &bs_band_limited_noise_block)},
    {"Arithmetic and vectors",
     TYPES(&bs_gain_block, &bs_sum_block, &bs_product_block, &bs_mux_block, &bs_selector_block,
           &bs_lookup_block, &bs_lookup_nd_block)},
    {"Formulas", TYPES(&bs_expression_block, &bs_equations_block, &bs_constraint_block)},
    {"Continuous",
     TYPES(&bs_integrator_block, &bs_second_order_integrator_block, &bs_derivative_block,
           &bs_first_order_block, &bs_second_order_block, &bs_lead_lag_block,
           &bs_transfer_function_block, &bs_zero_pole_gain_block, &bs_state_space_block,
           &bs_butterworth_block, &bs_pid_block, &bs_delay_block)},
    {"Discontinuous",
     TYPES(&bs_saturation_block, &bs_dead_zone_block, &bs_quantizer_block, &bs_relay_block,
           &bs_rate_limiter_block, &bs_backlash_block, &bs_friction_block)},
    {"Logic", TYPES(&bs_switch_block, &bs_multiport_switch_block, &bs_comparator_block,
                    &bs_logic_block, &bs_edge_detector_block, &bs_latch_block, &bs_counter_block,
                    &bs_timer_block, &bs_state_machine_block, &bs_assert_block)},
    {"Sampled", TYPES(&bs_sample_hold_block, &bs_first_order_hold_block, &bs_unit_delay_block,
                      &bs_discrete_delay_block, &bs_discrete_integrator_block,
                      &bs_discrete_pid_block, &bs_discrete_transfer_function_block,
                      &bs_discrete_state_space_block, &bs_fir_block, &bs_moving_average_block)},
    {"Imported", TYPES(&bs_fmu_block)},
    {0}};

/* Makes `index` count within the family. */
static const family *family_of(size_t *index) {
    const family *found = families;
    for (; found->title && *index >= found->count; found++) *index -= found->count;
    return found;
}

const bs_block_type *bs_builtin_block(size_t index) {
    const family *found = family_of(&index);
    return found->title ? found->types[index] : NULL;
}

const char *bs_builtin_family(size_t index) { return family_of(&index)->title; }

const bs_foreign_reader *const bs_foreign_files = &bs_system_files;

/* A row for each variable, trigger or object that a block gains or loses. Rows are never removed.
 */
#define OWN_TIME(type)                                                                             \
    {type, BS_REVISION_ADDED, .name = "is paused"},                                                \
        {type, BS_REVISION_ADDED, .name = "time mark"},                                            \
        {type, BS_REVISION_ADDED, .name = "pauses"}, {                                             \
        type, BS_REVISION_ADDED, .name = "goes on"                                                 \
    }

const bs_revision bs_block_revisions[] = {
    OWN_TIME("timer"),
    OWN_TIME("edge_detector"),
    OWN_TIME("first_order_hold"),
    OWN_TIME("state_machine"),
    {"state_machine", BS_REVISION_ADDED, .name = "rounding of entry"},
    {"enabled", BS_REVISION_ADDED, .name = "awaits reset"},
    {"enabled", BS_REVISION_ADDED, .name = "goes off"},
    {"enabled", BS_REVISION_ADDED, .name = "resets again"},
    {"triggered", BS_REVISION_ADDED, .name = "stage of a run"},
    {"triggered", BS_REVISION_ADDED, .name = "takes its inputs"},
    {"triggered", BS_REVISION_ADDED, .name = "gives its outputs"},
    {0}};
