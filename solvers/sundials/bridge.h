/* What every SUNDIALS integrator needs of a bs_problem: a context, a vector of states, a linear
 * solver, and our statuses as its return codes. Those codes lose the reason for a failure, so the
 * bridge keeps it. A bridge must stay where it is, since SUNDIALS holds pointers into it. */
#pragma once

#include "solvers/stepping/audit.h"
#include "solvers/sundials/linear.h"
#include "solvers/sundials/vector.h"

typedef struct bs_bridge {
    bs_problem *problem;
    SUNContext context;
    N_Vector states;
    bs_newton_matrix matrix;   /* zeroed without bs_bridge_add_newton */
    bs_sundials_linear linear; /* likewise, unless the integrator brings a matrix of its own */
    bs_audit audit;            /* likewise */
    double gamma;       /* of the matrix I - gamma * Jacobian; 0 while there is no Jacobian */
    double limit;       /* of the step at work */
    bool failed;        /* for a reason that the engine knows */
    bool not_finite;    /* the last derivative */
    double fresh_gamma; /* when the Jacobian was evaluated */
    bool is_stale;      /* the Jacobian has failed an audit */
    bool restarted;     /* the next request for a Jacobian is not a sign of trouble */
} bs_bridge;

/* Each returns false if memory runs out; it must be freed even then. `size` is that of `states`. */
bool bs_bridge_init(bs_bridge *bridge, bs_problem *problem, size_t size, bool deferred);
/* Adds the matrix I - gamma * Jacobian, its linear solver and its audit. */
bool bs_bridge_add_newton(bs_bridge *bridge);
void bs_bridge_free(bs_bridge *bridge);
void bs_bridge_start(bs_bridge *bridge, const char *name);

/* What a callback returns to SUNDIALS: 0 for success, 1 to try a shorter step, -1 to stop. */
static inline int bs_bridge_code(bs_bridge *bridge, bs_status status) {
    bridge->failed |= status == BS_FAILED;
    return status == BS_OK ? 0 : status == BS_RETRY ? 1 : -1;
}

/* What a derivative function returns to SUNDIALS. */
int bs_bridge_verdict(bs_bridge *bridge, bs_status status, const double *rates);
/* Audits the result that has been put in `audit`. BS_RETRY if it fails. */
bs_status bs_bridge_audit(bs_bridge *bridge, double time, const double *weights);
/* The linear-system function, without the arguments that differ between the integrators. */
int bs_bridge_linear_system(bs_bridge *bridge, double time, N_Vector states, N_Vector rates,
                            bool may_reuse, int *evaluated, double gamma);
