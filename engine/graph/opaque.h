/* What the graph cannot see into: functions (callbacks, loop solvers, FMUs, delay lines), and the
 * objects that keep their memory during a run. */
#pragma once

#include "engine/graph/operator.h"
#include "engine/support/error.h"
#include "engine/support/names.h"
#include "engine/support/partner.h"

typedef struct bs_settings bs_settings;
typedef struct bs_archive bs_archive; /* a checkpoint, being written or read */

/* Why a function gave no result. It stays until its reader clears `status`. */
typedef struct bs_fault {
    bs_status status; /* BS_RETRY, or BS_FAILED, which a later fault does not replace */
    uint32_t block;
    bs_error error;
} bs_fault;

/* The values of a graph's leaves. Whoever changes a parameter or a discrete bumps its epoch. */
typedef struct bs_frame {
    double time;
    const double *states, *unknowns, *inputs, *parameters, *discretes;
    uint64_t parameter_epoch, discrete_epoch; /* never 0 */
    void *const *objects;
    bs_fault *fault;
    bs_partner *partner; /* or NULL; only the thread that advances the run may use it */
} bs_frame;

typedef struct bs_function bs_function;

/* Calls of untriggered functions that differ only in their objects and blocks. */
typedef struct bs_batch {
    const bs_function *function; /* one of them */
    size_t count;
    const double *arguments; /* [count][argument_count] */
    double *results;         /* [count][result_count] */
    const uint32_t *objects; /* [count] indices into `instances`; NULL if they have no objects */
    void *const *instances;
} bs_batch;

/* A call that has been laid out in advance, so that machine code can make it directly, as
 * function(&record, results), with NaN in the results. Any status but BS_OK is looked into by
 * calling `evaluate`. It lasts until the parameter epoch moves. */
typedef struct bs_shortcut {
    uintptr_t function;
    double record[15]; /* any bytes; but the first is set to the argument that `echoed` names */
} bs_shortcut;

/* `object` is the run's instance of function->object, or NULL. */
typedef struct bs_function_type {
    /* Fills [result_count]. On any other status it says why in `error`, and the results are NaN. */
    bs_status (*evaluate)(const bs_function *function, void *object, const double *arguments,
                          double *results, bs_error *error);
    /* Optional: exact derivatives, one for each entry of the function's pattern. */
    bs_status (*partials)(const bs_function *function, void *object, const double *arguments,
                          double *partials, bs_error *error);
    /* Optional: makes the calls of a batch in turn, and returns how many came before the first that
     * failed. That one is then made again by `evaluate`, to learn why. */
    size_t (*evaluate_batch)(const bs_batch *batch, bs_error *scratch);
    /* Optional, together: lays out a shortcut for arguments that will always lie at this place. */
    void (*lay_shortcut)(const bs_function *function, void *object, const double *arguments,
                         bs_shortcut *shortcut, bs_error *scratch);
    uint32_t (*echoed)(const bs_function *function);
    /* Optional: how far each result may be off, if argument k is off by errors[sources[k]]. False
     * if it cannot tell. */
    bool (*errors)(const bs_function *function, void *object, const double *arguments,
                   const double *errors, const uint32_t *sources, double *result_errors);
} bs_function_type;

struct bs_function {
    const bs_function_type *type;
    const void *data;
    uint32_t object; /* or BS_NONE */
    uint32_t block;
    uint32_t argument_count, result_count;
    /* Argument 0 is a trigger. The function runs once for each firing and may change its object;
     * at other times it is skipped and its results are 0. Any other function is pure between
     * events, as far as its caller can tell. */
    bool triggered;
    /* The arguments that each result varies with, by compressed rows. NULL: all of them. */
    const uint32_t *pattern_starts, *pattern_arguments;
};

/* A function's pattern by rows, whether it has one or is dense. */
static inline size_t bs_function_row_start(const bs_function *function, size_t result) {
    return function->pattern_starts ? function->pattern_starts[result]
                                    : result * function->argument_count;
}

static inline size_t bs_function_entry_count(const bs_function *function) {
    return bs_function_row_start(function, function->result_count);
}

static inline size_t bs_function_entry_argument(const bs_function *function, size_t entry) {
    return function->pattern_starts ? function->pattern_arguments[entry]
                                    : entry % function->argument_count;
}

/* The view of a run from outside: all that its objects, its driver and its master may read. */
typedef struct bs_host {
    const bs_model *model;
    const struct bs_system *system; /* the model's */
    const bs_settings *settings;
    bs_statistics *statistics;
    bs_logger logger;
    const bs_frame *frame; /* the run's own */
    const double *atol;    /* [states] never 0; they follow the states' sizes */
    bs_run *run;           /* for the functions that take one */
    /* The signals that `object` watches, at a time within the span that has just been passed. */
    bs_status (*sample)(bs_run *run, uint32_t object, double time, double *values, bs_error *error);
    /* Of the first of those signals: its rounding error at such a time, and whether it may stray by
     * more than `size` from any polynomial of a low degree over a part of the span. */
    bs_status (*rounding)(bs_run *run, uint32_t object, double time, double *rounding,
                          bs_error *error);
    bs_status (*may_hide)(bs_run *run, uint32_t object, bs_interval span, double size, bool *hides,
                          bs_error *error);
} bs_host;

typedef struct bs_object bs_object;

/* What an object's memory is. A checkpoint fits it only if all of this is the same. */
typedef struct bs_memory_form {
    const char *kind;      /* its name in checkpoints; NULL if it has no memory */
    size_t bytes;          /* of a C block */
    const char *token;     /* of an FMU, or else NULL */
    size_t inputs, starts; /* of an FMU */
} bs_memory_form;

/* Every slot but the first two is optional. */
typedef struct bs_object_type {
    /* `host` and `object` outlive the instance; `index` is the object's own. */
    bs_status (*create)(const bs_object *object, uint32_t index, const bs_host *host, void **self,
                        bs_error *error);
    void (*destroy)(void *self);
    /* At each start, before any function is called. Forgets the previous run entirely. */
    bs_status (*start)(void *self, bs_error *error);
    /* Initial values are consistent; the first instant's events come next. */
    bs_status (*initialized)(void *self, bs_error *error);
    /* Time has passed for good from `from` to `to`, with no event in between; events at `to` are
     * yet to come. Setting `*wake` fires the object's trigger at `to`. */
    bs_status (*passed)(void *self, double from, double to, bool *wake, bs_error *error);
    /* The latest time that a step from `time` may reach. */
    double (*horizon)(void *self, double time);
    bs_status (*finish)(void *self, bs_error *error);
    /* Writes its memory, or reads it back. Checkpoints keep these bytes, so they may only grow at
     * their end. A block's object has both of these slots or neither. */
    bs_status (*transfer)(void *self, bs_archive *archive, bs_error *error);
    bs_memory_form (*form)(const bs_object *object);
    const struct bs_slave_type *slave; /* of a co-simulation slave */
} bs_object_type;

struct bs_object {
    const bs_object_type *type;
    const void *data;
    uint32_t block;
    uint32_t first_watched, watched_count; /* in the system's `kept` */
    uint32_t trigger;                      /* of the kind BS_TRIGGER_OBJECT, or BS_NONE */
};

/* Calls a function as the graph does: minds the trigger, and turns a failure into NaN and a fault.
 */
void bs_function_call(const bs_function *function, const bs_frame *frame, const double *arguments,
                      double *results);
