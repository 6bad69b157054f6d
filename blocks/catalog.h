/* The built-in block types. */
#pragma once

#include "engine/blocksim.h"
#include "engine/diagram/foreign.h"

extern const bs_block_type bs_constant_block, bs_step_block, bs_ramp_block, bs_sine_block,
    bs_square_block, bs_triangle_block, bs_sawtooth_block, bs_pulse_block, bs_chirp_block,
    bs_timetable_block, bs_noise_block, bs_uniform_noise_block, bs_band_limited_noise_block;
extern const bs_block_type bs_gain_block, bs_sum_block, bs_product_block, bs_mux_block,
    bs_selector_block, bs_lookup_block, bs_lookup_nd_block;
extern const bs_block_type bs_expression_block, bs_equations_block, bs_constraint_block;
extern const bs_block_type bs_integrator_block, bs_second_order_integrator_block,
    bs_derivative_block, bs_first_order_block, bs_second_order_block, bs_lead_lag_block,
    bs_transfer_function_block, bs_zero_pole_gain_block, bs_state_space_block, bs_butterworth_block,
    bs_pid_block, bs_delay_block;
extern const bs_block_type bs_saturation_block, bs_dead_zone_block, bs_quantizer_block,
    bs_relay_block, bs_rate_limiter_block, bs_backlash_block, bs_friction_block;
extern const bs_block_type bs_switch_block, bs_multiport_switch_block, bs_comparator_block,
    bs_logic_block, bs_edge_detector_block, bs_latch_block, bs_counter_block, bs_timer_block,
    bs_state_machine_block, bs_assert_block;
extern const bs_block_type bs_sample_hold_block, bs_first_order_hold_block, bs_unit_delay_block,
    bs_discrete_delay_block, bs_discrete_integrator_block, bs_discrete_pid_block,
    bs_discrete_transfer_function_block, bs_discrete_state_space_block, bs_fir_block,
    bs_moving_average_block;
extern const bs_block_type bs_fmu_block;

extern const bs_foreign_reader bs_system_files;
