/* What the binary interfaces of FMI 1.0, 2.0 and 3.0 share. Each version's header gives function
 * types, not pointers, so that an exporter can declare with them: `bs_fmi2_do_step fmi2DoStep;`. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef enum bs_fmi_status {
    BS_FMI_OK,
    BS_FMI_WARNING,
    BS_FMI_DISCARD,
    BS_FMI_ERROR,
    BS_FMI_FATAL,
    BS_FMI_PENDING /* before 3.0 */
} bs_fmi_status;

typedef uint32_t bs_fmi_reference;

/* Terminating, resetting, and most changes of mode. */
typedef bs_fmi_status bs_fmi_command(void *instance);
typedef void bs_fmi_free_instance(void *instance);
typedef const char *bs_fmi_get_text(void); /* the version, or the types' platform */
typedef bs_fmi_status bs_fmi_set_time(void *instance, double time);
/* States, derivatives, nominal values and event indicators. */
typedef bs_fmi_status bs_fmi_get_vector(void *instance, double *values, size_t count);
typedef bs_fmi_status bs_fmi_set_vector(void *instance, const double *values, size_t count);

/* Saved states, from 2.0 on. `*state` starts as NULL, and is overwritten in place after that. */
typedef bs_fmi_status bs_fmi_get_state(void *instance, void **state);
typedef bs_fmi_status bs_fmi_set_state(void *instance, void *state);
typedef bs_fmi_status bs_fmi_free_state(void *instance, void **state);
typedef bs_fmi_status bs_fmi_state_size(void *instance, void *state, size_t *size);
typedef bs_fmi_status bs_fmi_serialize(void *instance, void *state, void *bytes, size_t size);
typedef bs_fmi_status bs_fmi_deserialize(void *instance, const void *bytes, size_t size,
                                         void **state);

/* Before 3.0. `message` is a printf format. */
typedef void bs_fmi_logger(void *environment, const char *instance_name, bs_fmi_status status,
                           const char *category, const char *message, ...);

/* Before 3.0: what to ask a slave about its last step. */
typedef enum bs_fmi_question {
    BS_FMI_STEP_STATUS,
    BS_FMI_PENDING_STATUS,
    BS_FMI_LAST_SUCCESSFUL_TIME,
    BS_FMI_TERMINATED /* 2.0 only */
} bs_fmi_question;

/* Before 3.0. The values are doubles, ints or texts; Booleans are chars in 1.0 and ints in 2.0. */
typedef bs_fmi_status bs_fmi_get(void *instance, const bs_fmi_reference *references, size_t count,
                                 void *values);
typedef bs_fmi_status bs_fmi_set(void *instance, const bs_fmi_reference *references, size_t count,
                                 const void *values);
typedef bs_fmi_status bs_fmi_get_status(void *instance, bs_fmi_question question, void *answer);
typedef bs_fmi_status bs_fmi_set_input_derivatives(void *instance,
                                                   const bs_fmi_reference *references, size_t count,
                                                   const int *orders, const double *values);
