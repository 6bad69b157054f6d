/* The solver vtable. Solvers only step, interpolate and restart; the engine owns hybrid time. */
#pragma once

#include "engine/linear/pattern.h"
#include "engine/model/model.h"
#include "engine/model/settings.h"

/* x' = f(t, x), as it stands between two events. */
typedef struct bs_problem bs_problem;
struct bs_problem {
    size_t size;        /* at least 1 */
    const double *atol; /* [size] with nominal values applied; set before each start */
    const bs_settings *settings;
    bs_statistics *statistics; /* the engine counts the calls below, and restarts */
    bs_logger logger;
    /* BS_RETRY: shorten the step. A result that is not finite may also come with BS_OK, so a
     * solver must reject a step whose error is NaN. BS_FAILED: return it; the engine knows why. */
    bs_status (*derivative)(bs_problem *problem, double time, const double *states, double *rates);
    /* Includes the diagonal. Built at the first call; NULL if memory runs out. */
    const bs_pattern *(*pattern)(bs_problem *problem);
    bs_status (*jacobian)(bs_problem *problem, double time, const double *states, double *values);
    /* For solvers that make programs of their own: copy the frame, and set time and states. */
    const bs_model *model;
    const bs_frame *frame;
    /* A solver that gives up names the state with the largest weighted error here, if it can. */
    uint32_t worst_state;
    /* A solver sets this while its steps cost less than `states` does, which is then called only
     * for a row or an instant. Each polynomial must start exactly where the last one ended. */
    bool local_steps;
};

enum { BS_MAX_DEGREE = 15 };

typedef struct bs_driver bs_driver;

struct bs_solver_type {
    const char *name, *summary;
    const void *variant; /* tells apart the types that share these functions */
    /* Optional: refuses settings (BS_INVALID) before anything runs. */
    bs_status (*check)(const bs_solver_type *type, const bs_model *model,
                       const bs_settings *settings, bs_error *error);
    /* `problem` outlives the solver, and its settings stay the same. */
    bs_status (*create)(const bs_solver_type *type, bs_problem *problem, void **self,
                        bs_error *error);
    void (*destroy)(void *self);
    /* Forgets everything, so that a second run gives the same bits as the first. It also puts the
     * names of the solver and its linear solver in the statistics. */
    bs_status (*start)(void *self, double time, const double *states, bs_error *error);
    /* After an event, which may lie inside the last step. Keeps what still helps: the step size,
     * a Jacobian. `states` is never the solver's own array. */
    bs_status (*restart)(void *self, double time, const double *states, bs_error *error);
    /* One accepted step. It ends at `limit` exactly or before it, and evaluates nothing later.
     * `limit` may be only a few roundings away. */
    bs_status (*step)(void *self, double limit, double *reached, bs_error *error);
    /* [size] at the end of the last step. */
    const double *(*states)(void *self);
    /* Fills [size] at a time within the last step. */
    bs_status (*interpolate)(void *self, double time, double *states);
    /* The same interpolant for some states, over the last step from t0 to t1:
     * x[indices[j]] = sum over k of coefficients[k * count + j] * ((t - t0) / (t1 - t0))^k. */
    bs_status (*polynomial)(void *self, const uint32_t *indices, size_t count, double *coefficients,
                            unsigned *degree);
    /* Set, in place of the slots from `create` on, by methods that schedule time themselves. */
    const bs_driver *driver;
};
