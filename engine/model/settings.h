/* The `simulation` object, checked and with its defaults filled in. The start is earlier than the
 * stop, and both are finite. */
#pragma once

#include "engine/support/time.h"
#include "engine/text/value.h"

typedef struct bs_solver_type bs_solver_type;

typedef struct bs_settings {
    double start, stop, interval;
    const double *times; /* [time_count] rising; NULL for a regular grid */
    size_t time_count;
    bool event_rows;
    bool step_rows; /* a row at the end of each of the solver's steps too */
    const bs_solver_type *solver;
    double rtol;
    double atol; /* unless it is given, a share of each state's scale */
    bool has_atol;
    double step;       /* of fixed-step methods */
    double max_step;   /* INFINITY: none; the engine enforces it */
    double first_step; /* 0: the solver's choice */
    bool second_thread;
    bool steady; /* `initialize` */
    unsigned log_topics;
    const bs_value *all; /* for the keys that bs_setting_tables lists; never NULL */
} bs_settings;

enum { BS_LOG_INITIALIZATION = 1, BS_LOG_LOOPS = 2, BS_LOG_EVENTS = 4, BS_LOG_SOLVER = 8 };

/* Further keys, whose names and kinds have been checked against their tables. */
double bs_setting_number(const bs_settings *settings, const char *key, double preset);
/* The index among its `choices`; the first is the default. */
size_t bs_setting_choice(const bs_settings *settings, const bs_parameter_info *key);

/* Sets a key, which may be a path. A new interval replaces a list of times, and the other way
 * round. False if memory runs out. */
bool bs_setting_put(bs_arena *arena, bs_value *simulation, const char *key, bs_value *value);
/* Where a key stands, or else `simulation`. */
bs_place bs_setting_place(const bs_settings *settings, const char *key);

/* ---- What solvers/catalog.c defines ---- */

/* Each list ends with NULL; the first solver is `auto`. */
const bs_solver_type *bs_solver_at(size_t index);
const bs_parameter_info *bs_setting_tables(size_t index);
/* Refuses settings (BS_INVALID) that the chosen solver or the co-simulation master cannot use. */
bs_status bs_check_methods(const bs_model *model, const bs_settings *settings, bs_error *error);
