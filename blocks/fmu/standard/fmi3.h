/* The binary interface of FMI 3.0. Symbols are fmi3Name, a Boolean is a bool, and arrays come row
 * by row, so `value_count` may exceed `count`. */
#pragma once

#include "blocks/fmu/standard/common.h"

/* `message` is plain text. */
typedef void bs_fmi3_logger(void *environment, bs_fmi_status status, const char *category,
                            const char *message);
typedef void bs_fmi3_intermediate_update(void *environment, double time, bool wants_inputs,
                                         bool has_outputs, bool step_finished,
                                         bool can_return_early, bool *return_early,
                                         double *return_time);

/* `resources` is the path of that folder with a closing separator, or NULL. */
typedef void *bs_fmi3_instantiate_model_exchange(const char *name, const char *token,
                                                 const char *resources, bool visible, bool logging,
                                                 void *environment, bs_fmi3_logger *log);
typedef void *bs_fmi3_instantiate_co_simulation(const char *name, const char *token,
                                                const char *resources, bool visible, bool logging,
                                                bool uses_event_mode, bool allows_early_return,
                                                const bs_fmi_reference *intermediate,
                                                size_t intermediate_count, void *environment,
                                                bs_fmi3_logger *log,
                                                bs_fmi3_intermediate_update *update);
typedef bs_fmi_status bs_fmi3_set_debug_logging(void *instance, bool logging, size_t count,
                                                const char *const *categories);
typedef bs_fmi_status bs_fmi3_enter_initialization_mode(void *instance, bool has_tolerance,
                                                        double tolerance, double start,
                                                        bool has_stop, double stop);

/* For Float32, Float64, Int8 to UInt64, Boolean and String. Enumerations go as Int64. */
typedef bs_fmi_status bs_fmi3_get(void *instance, const bs_fmi_reference *references, size_t count,
                                  void *values, size_t value_count);
typedef bs_fmi_status bs_fmi3_set(void *instance, const bs_fmi_reference *references, size_t count,
                                  const void *values, size_t value_count);
/* fmi3GetDirectionalDerivative, and fmi3GetAdjointDerivative, whose seed goes with the unknowns. */
typedef bs_fmi_status bs_fmi3_get_derivative(void *instance, const bs_fmi_reference *unknowns,
                                             size_t unknown_count, const bs_fmi_reference *knowns,
                                             size_t known_count, const double *seed,
                                             size_t seed_count, double *sensitivity,
                                             size_t sensitivity_count);
typedef bs_fmi_status bs_fmi3_update_discrete_states(void *instance, bool *again, bool *terminate,
                                                     bool *nominals_changed, bool *states_changed,
                                                     bool *has_next_time, double *next_time);

/* `no_rollback` promises that no state from before the present time will be restored. */
typedef bs_fmi_status bs_fmi3_completed_integrator_step(void *instance, bool no_rollback,
                                                        bool *enter_event_mode, bool *terminate);
/* The number of continuous states, or of event indicators. */
typedef bs_fmi_status bs_fmi3_get_count(void *instance, size_t *count);
typedef bs_fmi_status bs_fmi3_do_step(void *instance, double time, double step, bool no_rollback,
                                      bool *has_event, bool *terminate, bool *returned_early,
                                      double *reached);
