/* Solving r(x) = 0. The engine poses the equations, and solvers/nonlinear/ has the methods.
 * Throughout, BS_RETRY means that no solution was found, and BS_FAILED that memory ran out or that
 * the equations failed for good. */
#pragma once

#include "engine/linear/pattern.h"
#include "engine/model/settings.h"

typedef struct bs_equations bs_equations;
struct bs_equations {
    size_t size;
    const bs_pattern *pattern; /* includes the diagonal */
    /* BS_RETRY: not defined at `x`. Results that are not finite may also come with BS_OK. */
    bs_status (*residuals)(bs_equations *equations, const double *x, double *residuals);
    bs_status (*jacobian)(bs_equations *equations, const double *x, double *values);
    /* How far rounding alone can move each residual. */
    void (*rounding)(bs_equations *equations, const double *x, double *bounds);
    /* Optional: moves the equations along a path, on which 1 is where they are meant to be. */
    void (*move)(bs_equations *equations, double place);
    /* Optional: [size] true where a residual is the time derivative of its own variable. */
    const bool *rates;
    /* `residuals` may set this. It differs between two points that have a pole between them. */
    uint64_t side;
};

typedef struct bs_nonlinear bs_nonlinear;

typedef struct bs_nonlinear_report {
    uint64_t iterations, factorizations;
    uint64_t fallbacks;  /* solutions that the first method did not find from its start */
    uint64_t path_steps; /* of homotopies */
    const char *method;  /* that found the last solution */
    const char *linear_solver;
    bool singular; /* the Jacobian, at the last solution or at the start of the last failure */
    double place;  /* how far the last path was followed */
} bs_nonlinear_report;

typedef struct bs_nonlinear_type {
    /* Refuses the keys of `simulation` that tune all this, if they make no sense. */
    bs_status (*check)(const bs_settings *settings, bs_error *error);

    /* `equations` must outlive it. NULL if memory runs out. */
    bs_nonlinear *(*create)(bs_equations *equations, const bs_settings *settings);
    void (*destroy)(bs_nonlinear *solver);
    /* Forgets everything, and reads the settings again. */
    void (*reset)(bs_nonlinear *solver, const bs_settings *settings);
    const bs_nonlinear_report *(*last)(const bs_nonlinear *solver);

    /* Each of these starts from `x` and leaves the solution there. A failure leaves the best point.
     */

    /* For linear equations; `x` only decides among many solutions. */
    bs_status (*solve_linear)(bs_nonlinear *solver, bool same_matrix, double *x);
    /* Every method in turn; then likewise from `guess`, and from other starts. */
    bs_status (*solve)(bs_nonlinear *solver, const double *guess, double *x);
    /* For an `x` that is nearly right. Gives up early, and then leaves it as it was. */
    bs_status (*refine)(bs_nonlinear *solver, double *x);
    /* `x` solves the equations at place 0 of their path. Finds the solution at 1 on the same
     * branch, or gives up early and leaves `x` as it was. */
    bs_status (*track)(bs_nonlinear *solver, double *x);
    /* Likewise, but in small steps, and around any turning points. */
    bs_status (*follow)(bs_nonlinear *solver, double *x);

    /* Whether the Jacobian at `x` is singular, to rounding. */
    bool (*is_singular)(bs_nonlinear *solver, const double *x);

    /* The sign of the Jacobian's determinant at `x`; 0 if that is 0, or too costly to find. */
    int (*orientation)(bs_nonlinear *solver, const double *x);

    /* Factors the Jacobian with these values; then each division replaces a vector by its solution.
     */
    bs_status (*factor)(bs_nonlinear *solver, const double *values);
    void (*divide)(bs_nonlinear *solver, double *vector);
} bs_nonlinear_type;

/* solvers/catalog.c defines it. */
extern const bs_nonlinear_type *const bs_nonlinear_methods;
