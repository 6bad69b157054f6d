/* Butcher tableaus: named ones and users' own, their orders, and their dense output. A tableau
 * means
 *
 *   k[i] = f(t + c[i] * h, x + h * sum of a[i][j] * k[j]),   next x = x + h * sum of b[i] * k[i]
 *
 * and `embedded` in place of b gives a second result, for an estimate of the error. In one that has
 * been read, c holds the row sums of a, and b meets the conditions of its order. */
#pragma once

#include "engine/run/solver.h"

/* A tableau's own stages leave room for those that its dense output adds. */
enum { BS_OWN_STAGES = 40, BS_STAGES = 64, BS_IMPLICIT_STAGES = 16, BS_HIGHEST_ORDER = 14 };

/* Allows for coefficients typed with ten digits. */
#define BS_TYPED_SLACK 1e-9

/* Where the matrix may be other than 0: below its diagonal, on it too, or anywhere. */
typedef enum bs_tableau_form { BS_EXPLICIT, BS_DIAGONAL, BS_IMPLICIT } bs_tableau_form;

typedef struct bs_tableau {
    size_t stages;
    unsigned order;
    unsigned embedded_order; /* 0 without embedded weights */
    bool by_defect; /* its error shows in the defect of the polynomial through its distinct nodes */
    double a[BS_STAGES][BS_STAGES], b[BS_STAGES], c[BS_STAGES], embedded[BS_STAGES];
} bs_tableau;

/* ---- tableau.c ---- */

/* `given` is a name, an object, or NULL for the form's default. free() the result. */
bs_status bs_tableau_read(const bs_value *given, bs_tableau_form form, bs_tableau **tableau,
                          bs_error *error);
/* For the `check` slot of a solver whose `variant` points to its bs_tableau_form. */
bs_status bs_tableau_check(const bs_solver_type *type, const bs_model *model,
                           const bs_settings *settings, bs_error *error);
/* Its last stage is the solution. */
bool bs_tableau_ends_on_stage(const bs_tableau *tableau);
/* Its first stage is the step's start. */
bool bs_tableau_starts_on_stage(const bs_tableau *tableau);

/* ---- named.c ---- */

typedef struct bs_named_tableau bs_named_tableau;
struct bs_named_tableau {
    const char *name, *alias; /* the latter may be NULL */
    const char *summary;
    bs_tableau_form form;
    /* Fills a zeroed tableau. False if memory runs out. */
    bool (*load)(const bs_named_tableau *entry, bs_tableau *tableau);
    int number;
    const void *data;
};

/* From index 0 until NULL. The first of each form is its default. */
const bs_named_tableau *bs_named_tableau_at(size_t index);
const char *bs_solver_for_form(bs_tableau_form form);

/* ---- collocation.c ---- */

typedef enum bs_quadrature {
    BS_GAUSS,
    BS_RADAU_IIA,
    BS_LOBATTO_IIIA,
    BS_LOBATTO_IIIB,
    BS_LOBATTO_IIIC
} bs_quadrature;

void bs_tableau_of_quadrature(bs_tableau *tableau, bs_quadrature kind, size_t stages);

/* ---- trees.c ---- */

/* One order condition: the weights times `values` must give 1 / density. */
typedef struct bs_tree {
    unsigned order;
    uint32_t last_branch;
    double density;
} bs_tree;

typedef struct bs_forest {
    bs_tree *trees; /* [count] by rising order */
    double *values; /* [count][2][stages] at each stage; then the same times the matrix */
    size_t count, stages;
} bs_forest;

/* All rooted trees up to `order`. False if memory runs out; it must be freed even then. */
bool bs_forest_init(bs_forest *forest, const bs_tableau *tableau, unsigned order);
void bs_forest_free(bs_forest *forest);

static inline const double *bs_forest_values(const bs_forest *forest, size_t tree) {
    return forest->values + 2 * tree * forest->stages;
}

/* The highest order, up to the forest's, whose conditions `weights` meet. */
unsigned bs_forest_order(const bs_forest *forest, const double *weights);

/* ---- continuous.c ---- */

/* Weights as polynomials in the share of the step, laid out for a bs_interpolant. */
typedef struct bs_continuous {
    size_t stages;
    unsigned order, degree;
    double weights[BS_MAX_DEGREE * BS_STAGES];
} bs_continuous;

/* The best that the tableau's stages allow. `stiff`, for a diagonally implicit one, gives up the
 * last order for accuracy in stiff states. False if memory runs out. */
bool bs_continuous_init(bs_continuous *continuous, const bs_tableau *tableau, bool stiff);
/* Appends stages to an explicit tableau, the step's end first, until the interpolant is just one
 * order below the method: its error then falls as fast as that at the steps' ends. */
bool bs_continuous_raise(bs_continuous *continuous, bs_tableau *tableau);
