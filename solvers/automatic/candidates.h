/* The methods that `auto` chooses among, and what it knows of a run when it does. Only the table in
 * candidates.c names a solver: all else goes through bs_solver_type, so a new method is one row. */
#pragma once

#include "solvers/qss/choice.h"
#include "solvers/stepping/options.h"
#include "solvers/stepping/stretch.h"

typedef struct bs_automatic bs_automatic;

/* When a candidate is considered. Within a role, the first row that suits is taken. All roles but
 * the first need the slot `costs`, and the explicit and the stiff one also `stiffness`. When
 * a method gives up, every other but the visitors gets a try, whether it suits or not. */
typedef enum bs_candidate_role {
    BS_ROLE_WHOLE_RUN, /* at the start, and left only if it gives up */
    BS_ROLE_EXPLICIT,  /* at the start, and once stiffness has passed */
    BS_ROLE_STIFF,     /* where stability holds the steps back */
    BS_ROLE_VISIT,     /* on trial, while the work is steady */
} bs_candidate_role;

typedef struct bs_candidate {
    const bs_solver_type *type;
    bs_candidate_role role;
    /* NULL: always. The explicit and the stiff role must each end with such a row. */
    bool (*suits)(bs_automatic *self, const bs_solver_type *type);
    /* What a change to it costs, in steps: its own in the stiff role, explicit ones for a visit. */
    double change_steps;
    /* Optional, for a visit: corrects what the method that was left would have spent. */
    double (*home_work)(const bs_automatic *self, double estimate);
} bs_candidate;

/* A candidate within one run. */
typedef struct bs_contender {
    const bs_candidate *row;
    void *solver;   /* NULL until it is needed */
    double covered; /* the time that it has had, before its present turn */
    double due;     /* for a visit: how much work must have been done first */
    const char *linear_solver;
} bs_contender;

struct bs_automatic {
    bs_problem *problem;
    bs_solver_options options;
    double size, derivative_cost, explicit_cost; /* the last of a step */
    double typical_row;                          /* of the Jacobian; 0 until it is needed */

    bs_contender *current;
    const bs_solver_type *type; /* its type and its solver, at hand for each step */
    void *solver;
    bool may_change;
    bs_locality locality;
    double origin; /* the problem's, from which the times here count */
    double time, last_step;
    double first_time, began; /* of the run, and of the current method's turn */
    double unbroken_steps;    /* since the last restart */
    double steps_per_restart; /* lately; infinite before the first */

    bs_step_stretch stretch;             /* since the last review */
    unsigned steps, cut_steps, restarts; /* within it; a cut step is one that ended at its limit */
    unsigned review_steps, reviews; /* the length of a stretch, and how many this turn has had */
    double work, rate;              /* all so far, and lately per unit of time */
    double uncounted;               /* of the current method's costs, at the last review */
    double stability; /* the explicit step times the stiffness, when that was last seen */
    bs_judge judge;   /* between explicit and stiff */
    struct {
        bs_contender *home; /* the method that was left, and its rate of work */
        double home_rate;
        double expiry; /* the work at which that rate counts as stale */
        bs_judge judge;
    } visit;

    bs_contender *end;
    bs_contender contenders[]; /* one for each row, up to `end` */
};

enum {
    BS_RESTART_STEPS = 30, /* a multistep method needs so many to make up for starting at order 1 */
    BS_LARGE_MODEL = 400,  /* states, from which the structure of the Jacobian decides the cost */
};

extern const bs_candidate bs_candidates[];
extern const size_t bs_candidate_count;

bool bs_contender_suits(bs_automatic *self, const bs_contender *contender);
/* The first that suits, or NULL. */
bs_contender *bs_contender_for(bs_automatic *self, bs_candidate_role role);
/* Makes its solver, if it has none yet. */
bs_status bs_contender_prepare(const bs_automatic *self, bs_contender *contender, bs_error *error);
/* How many states a typical derivative reads, from a few of them, and without the Jacobian's
 * pattern: where a sum over all states feeds back into each, merely making that is ruinous. */
double bs_automatic_typical_row(bs_automatic *self);
