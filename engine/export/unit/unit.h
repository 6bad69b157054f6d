/* One instance of an exported diagram, whatever the version of FMI. This is the interface of the
 * runtime library that an FMU carries; the FMI functions are a library of their own, so that the
 * runtime can be shown to block libraries without them. */
#pragma once

#include "engine/export/unit/variables.h"

typedef struct bs_unit bs_unit;

/* Each call that returns false or NULL has logged why. */
typedef void bs_unit_logger(void *data, bool is_error, const char *message);

/* `resources` is the path of that folder. */
BS_API bs_unit *bs_unit_new(const char *resources, const char *token, bool model_exchange,
                            bs_unit_logger *log, void *data);
BS_API void bs_unit_free(bs_unit *unit);
BS_API bool bs_unit_refuse(bs_unit *unit, const char *format, ...) BS_PRINTF(2, 3);
BS_API bool bs_unit_reset(bs_unit *unit);
/* NaN stands for a tolerance or a stop time that is not given. */
BS_API bool bs_unit_set_up(bs_unit *unit, double tolerance, double start, double stop);
BS_API bool bs_unit_initialize(bs_unit *unit);
BS_API bool bs_unit_terminate(bs_unit *unit);
/* Whether an event has ended the run. */
BS_API bool bs_unit_is_done(const bs_unit *unit);
BS_API double bs_unit_time(const bs_unit *unit);

BS_API size_t bs_unit_count(const bs_unit *unit, bs_role role);
BS_API bool bs_unit_get(bs_unit *unit, const uint32_t *references, size_t count, double *values);
BS_API bool bs_unit_set(bs_unit *unit, const uint32_t *references, size_t count,
                        const double *values);
/* All the states, rates or indicators. */
BS_API bool bs_unit_get_all(bs_unit *unit, bs_role role, double *values, size_t count);

typedef struct bs_unit_selection {
    const uint32_t *references;
    size_t count;
} bs_unit_selection;

/* The Jacobian of `unknowns` by `knowns` times `seed`; or with `adjoint`, its transpose. */
BS_API bool bs_unit_differentiate(bs_unit *unit, bs_unit_selection unknowns,
                                  bs_unit_selection knowns, bool adjoint, const double *seed,
                                  double *product);

/* ---- Co-simulation ---- */

BS_API bool bs_unit_step(bs_unit *unit, double time, double step);

/* ---- Model exchange ---- */

BS_API bool bs_unit_set_time(bs_unit *unit, double time);
BS_API bool bs_unit_set_states(bs_unit *unit, const double *states, size_t count);
BS_API bool bs_unit_get_nominals(bs_unit *unit, double *nominals, size_t count);
BS_API bool bs_unit_complete_step(bs_unit *unit, bool *wants_event);
BS_API bool bs_unit_enter_event(bs_unit *unit);
/* `next_time` is INFINITY if no event is known in advance. */
BS_API bool bs_unit_update(bs_unit *unit, bool *states_changed, double *next_time);
BS_API bool bs_unit_leave_event(bs_unit *unit);

/* ---- Saved states. One is plain bytes, so it is its own serialisation. ---- */

typedef struct bs_unit_state {
    size_t size;
    unsigned char bytes[];
} bs_unit_state;

/* Replaces `*state`, which may be NULL. The caller frees it. */
BS_API bool bs_unit_save(bs_unit *unit, bs_unit_state **state);
BS_API bool bs_unit_restore(bs_unit *unit, const bs_unit_state *state);
