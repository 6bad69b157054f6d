/* All that changes while a model runs. */
#pragma once

#include "engine/plan/plan.h"
#include "engine/run/master.h"

#include <stdatomic.h>

typedef struct bs_schedule bs_schedule;
typedef struct bs_recorder bs_recorder;
typedef struct bs_pileup bs_pileup;
typedef struct bs_origin bs_origin;
typedef struct bs_reading bs_reading;

typedef struct bs_rounds {
    double *watched;     /* [triggers] as last settled */
    uint8_t *flags;      /* [triggers] */
    double *values;      /* [updates] */
    uint32_t *updates;   /* [updates] scratch */
    uint32_t *winners;   /* [variables] scratch, if the plan is contested */
    bs_indices ready;    /* the triggers that fire in the next round */
    bs_indices edges;    /* those that fire in the next tick */
    bs_indices firing;   /* those that fire now */
    bs_indices fired;    /* those that have fired in this instant's rounds */
    bs_indices switched; /* the relations that have changed at this instant */
    double *earlier;     /* [relations] their values before it */
    bool *is_switched;   /* [relations] */
    bool *standing;      /* [latches] scratch */
    size_t undefined;    /* how many conditions are NaN */
    unsigned feeds;      /* BS_FEEDS_... of all that has changed since the driver last heard */
    bool changed;        /* likewise, whether anything has */
    bool unsettled;      /* relations or watched values may be out of date */
    bool open;           /* the values before the instant have been taken */
} bs_rounds;

struct bs_run {
    const bs_model *model;
    const bs_system *system;
    const bs_plan *plan;
    bs_arena arena;
    bs_settings settings;
    bs_statistics statistics;
    bs_logger logger;
    bs_host host;

    bs_frame frame; /* points at the arrays below */
    bs_fault fault;
    double *states, *discretes; /* one array, indexed by variable */
    double *unknowns;           /* guesses, then whatever engine/implicit/ keeps there */
    double *inputs, *parameters;
    double *atol; /* [states] with nominal values applied */
    void **objects;
    size_t object_count, started_objects; /* how many exist, and how many await `finish` */

    bs_workspace *workspaces[BS_PHASES];
    bs_workspace **watchers; /* [objects] */
    bs_workspace *clocks[BS_MOST_CLOCK_TAPES];
    double *results;   /* scratch for the roots of any phase but the derivatives */
    double *constants; /* the results of BS_PHASE_CONSTANTS */
    bool *pinned;      /* [variables] no longer follows its start value; NULL with no late starts */
    double *sampled_states; /* [states] scratch for the objects' samples */
    uint32_t *culprits;     /* [discretes] the block that first put a NaN there */
    unsigned traces;        /* how many of those have been searched for */
    bool passing;           /* within bs_objects_pass */

    bs_rounds rounds;
    bs_schedule *schedule;
    bs_recorder *recorder;
    bs_pileup *pileup;

    const bs_driver *driver;
    void *driver_self;
    const bs_solver_type *driver_type;
    const bs_solver_type *successor; /* set it to hand the run over, from the present time */
    const bs_master *master;         /* NULL without co-simulation */
    void *master_self;

    bs_arena settings_arena, configured_arena;
    bs_value *configured; /* `simulation` for the next start, once bs_run_configure has set it */
    bs_sink *sinks;
    size_t sink_count, begun_sinks;
    bs_reading *readings; /* what bs_run_read has been asked for */
    bs_origin *origin;    /* values from an earlier result, or NULL */
    bool initializing, has_values, launched, started, done; /* in the order of a run's life */
    bool quiet;          /* a trial: nothing reaches the sinks, and the grid stays where it is */
    bool ends_only;      /* only the first and the last row are wanted */
    bool shares_cores;   /* with other runs, so it has no use for a second thread */
    bool ending;         /* the next instant is the last, as if a `stop` event fired */
    bool new_parameters; /* the constants are out of date */
    bool from_outside;   /* a parameter or an input has changed at the open instant */
    atomic_bool interrupted;
    unsigned polls;
    double time_limit, deadline; /* in seconds of the wall clock; 0: none */
};
