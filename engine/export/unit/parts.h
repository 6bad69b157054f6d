/* What the files of the runtime offer each other. A status comes with its message in the unit's
 * `error`, and whatever changes a value must clear `evaluated`. */
#pragma once

#include "engine/export/unit/unit.h"
#include "engine/graph/interval.h"
#include "engine/run/problem.h"

typedef enum bs_unit_mode {
    BS_UNIT_STARTING, /* values may still change, and the run starts again if they do */
    BS_UNIT_STEPPING,
    BS_UNIT_EVENT,
    BS_UNIT_CONTINUOUS,
    BS_UNIT_ENDED
} bs_unit_mode;

typedef struct bs_experiment {
    double tolerance, start, stop;
} bs_experiment;

typedef struct bs_unit_inputs {
    uint8_t *uses;
    double *given, *earlier; /* by the importer: now, and at the last completed step */
    bool are_sampled;
} bs_unit_inputs;

/* What is needed while another solver integrates the states. */
typedef struct bs_exchange {
    bs_solver_type type; /* stands in for that solver */
    bs_crossings *crossings;
    bs_tape *tape; /* of the indicators' arguments */
    bs_workspace *workspace;
    uint32_t *relations; /* [indicators] */
    double *hairs;       /* [relations] by which each one's indicator is raised */
    bs_interval *bounds; /* [relations] that the watch for piled-up events has set */
    double passed;       /* the time of the last completed step */
    double *ends;        /* [4 * states] the states and rates then, and now */
    bs_unit_inputs inputs;
} bs_exchange;

struct bs_unit {
    bs_unit_logger *log;
    void *log_data;
    bs_error error;
    bs_arena arena;
    bs_model *model;
    bs_run *run;
    const bs_host *host;
    bs_run_problem ode;
    bs_references references;
    uint64_t identity; /* of its token, to tell its saved states from others' */
    bs_experiment experiment;
    bs_unit_mode mode;
    bool model_exchange;
    double *values;     /* [references] scratch */
    double *settings;   /* [parameters + inputs] scratch */
    unsigned evaluated; /* a bit for each role whose `values` are up to date */
    bs_exchange exchange;
    bs_program program; /* of the outputs and the rates, for `jacobian` */
    bs_jacobian *jacobian;
    double *partials;
};

/* Logs the unit's error unless `status` is BS_OK, and returns whether it is. */
bool bs_unit_check(bs_unit *unit, bs_status status);
/* Starts the run if it has not, and handles what has been set since the last step. */
bs_status bs_unit_catch_up(bs_unit *unit);
bs_status bs_unit_configure(bs_unit *unit);

/* load.c. Sets the model to that of the diagram in an FMU's resources. */
bs_status bs_unit_load(bs_unit *unit, const char *folder, const char *token, bs_log_function *log);

/* exchange.c */
bs_status bs_exchange_init(bs_unit *unit);
void bs_exchange_free(bs_exchange *exchange);
bs_status bs_exchange_indicators(bs_unit *unit, double *indicators);
void bs_exchange_transfer(bs_unit *unit, bs_archive *archive);

/* inputs.c. `init` gives false if memory runs out. */
bool bs_inputs_init(bs_unit *unit);
/* Between events: sets one; goes back to a fraction of the completed step; ends that step. */
void bs_inputs_give(bs_unit *unit, size_t index, double value);
void bs_inputs_blend(bs_unit *unit, double fraction);
void bs_inputs_pass(bs_unit *unit);
/* As an event begins, and as it ends. */
bs_status bs_inputs_release(bs_unit *unit);
void bs_inputs_settle(bs_unit *unit);
double bs_inputs_next_time(const bs_unit *unit);
