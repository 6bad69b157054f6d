/* The differential equation that a run shows to its solver. */
#pragma once

#include "engine/evaluate/jacobian.h"
#include "engine/run/driver.h"

typedef struct bs_run_problem {
    bs_problem problem;
    bs_run *run;
    bs_frame trial; /* the run's frame at the solver's latest point */
    bs_program program;
    bs_jacobian *jacobian; /* both made when first asked for */
    double *rates;         /* [states] scratch */
    double *other_rates;   /* [states] at the neighbouring time */
    double *bare_rates;    /* [states] if there are guarded domains */
    double *bad_states;    /* [states] the latest trial point with no finite derivative */
    double bad_time;       /* NaN if there has been none */
    size_t bad_count;      /* of such points */
    bs_error failure;      /* why a call of the solver's failed; BS_OK if none has */
    enum { BS_TIME_NOT_SOUGHT, BS_TIME_UNREAD, BS_TIME_READ } time_use; /* by the derivatives */
} bs_run_problem;

/* False if memory runs out; call bs_problem_free in any case. */
bool bs_problem_init(bs_run_problem *self, bs_run *run);
void bs_problem_free(bs_run_problem *self);
/* At each start of the solver. */
void bs_problem_start(bs_run_problem *self);
/* Says whether the steps are so short that the rounding of t shows in the derivatives. */
void bs_problem_blend_time(bs_run_problem *self, bool on);
/* Fills `rates` at the run's frame, and fails naming the block if one is not finite. */
bs_status bs_problem_check(bs_run_problem *self, bs_error *error);
/* Turns the solver's failure, or its giving up (BS_RETRY), into the run's failure. The frame is
 * where the solver last got to. */
bs_status bs_problem_explain(bs_run_problem *self, bs_status status, bs_error *error);
/* The same for a reason of the engine's own. */
bs_status bs_problem_give_up(bs_run_problem *self, const char *reason, bs_error *error);
