/* blocksim: block diagrams, compiled once and simulated many times.
 *
 *   bs_block (a diagram) --bs_compile--> bs_model (immutable) --bs_run_new--> bs_run --> bs_sink
 *
 * The library never prints or exits, and has no global state. Threads may share a model; a diagram
 * or a run belongs to one thread at a time. Every `bs_error *` argument may be NULL. Structs end in
 * reserved space, which must be zero: fill them with designated initializers. */
#ifndef BLOCKSIM_H
#define BLOCKSIM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define BS_VERSION "0.1.0"
#define BS_API __attribute__((visibility("default")))
#define BS_PRINTF(text, first) __attribute__((format(printf, text, first)))

BS_API const char *bs_version(void);

/* ---- Errors and messages ---- */

typedef enum bs_status {
    BS_OK = 0,
    BS_FAILED = 1,  /* a run failed, or memory ran out */
    BS_INVALID = 2, /* a diagram, a file or an argument is wrong */
    BS_RETRY = 3    /* from a callback: not defined at this trial point, so shorten the step */
} bs_status;

typedef struct bs_error {
    bs_status status;
    int line, column; /* from 1; 0 where there is no place */
    char file[1024];
    char message[3072]; /* names the block by its path, and says what to do */
    uint64_t reserved[8];
} bs_error;

/* `topic` is "warning", or one that the `log` setting asks for. */
typedef void bs_log_function(void *data, const char *topic, const char *message);

/* ---- Block types ---- */

typedef struct bs_setup bs_setup;         /* a block's definition, while it is prepared */
typedef struct bs_builder bs_builder;     /* one instance, while it writes its equations */
typedef struct bs_callbacks bs_callbacks; /* the behaviour of a callback block */

typedef enum bs_parameter_kind {
    BS_NUMBER = 0,
    BS_VECTOR, /* a number or a list */
    BS_MATRIX, /* a number, a list or a list of rows */
    BS_TEXT,
    BS_PATH,   /* text, made relative to the file that names it */
    BS_CHOICE, /* one of `choices`, in any letter case */
    BS_TREE    /* any JSON; for built-in blocks only */
} bs_parameter_kind;

typedef struct bs_parameter_info {
    const char *name;
    bs_parameter_kind kind;
    const char *preset; /* the default, as a diagram would write it; NULL: required; "": none */
    const char *summary;
    const char *choices; /* such as "linear|hold|cubic" */
    uint64_t reserved[4];
} bs_parameter_info;

typedef struct bs_port_info {
    const char *name;
    const char *preset; /* an unconnected input's value; NULL: must be connected; "": none */
    const char *summary;
    size_t width;            /* 0: as wired, or as the equations give it (1 for a callback block) */
    const char *feedthrough; /* a callback block's output: the inputs that it reads, as "u|v" */
    uint64_t reserved[4];
} bs_port_info;

enum {
    BS_BLOCK_INPUT_LIST = 1,  /* `in` is a list of any length, which makes the input ports */
    BS_BLOCK_INPUT_NAMES = 2, /* the keys of `in` make the input ports */
    BS_BLOCK_NATIVE = 4       /* runs code from a file, so a safe compilation refuses it */
};

/* A leaf block. It has `equations` or `callbacks`. Each table ends with a NULL name. */
typedef struct bs_block_type {
    const char *name, *summary, *description;
    const bs_parameter_info *parameters;
    const bs_port_info *inputs, *outputs;
    unsigned flags;
    /* Optional. Runs once for a block in a diagram, however many copies there are. */
    void (*prepare)(bs_setup *setup);
    /* May run more than once for an instance, so it must have no effect beyond `builder`. */
    void (*equations)(bs_builder *builder);
    const bs_callbacks *callbacks;
    uint64_t reserved[8];
} bs_block_type;

/* A shared object offers its types with BS_LIBRARY(&first, &second). */
#define BS_ABI_VERSION 1
typedef struct bs_library {
    unsigned abi_version;
    const bs_block_type *const *types; /* ends with NULL */
    uint64_t reserved[4];
} bs_library;

#define BS_LIBRARY(...)                                                                            \
    static const bs_block_type *const bs_library_types[] = {__VA_ARGS__, NULL};                    \
    extern BS_API const bs_library bs_block_library;                                               \
    const bs_library bs_block_library = {BS_ABI_VERSION, bs_library_types, {0}}

/* ---- Blocks by equations ----
 * No call here fails: the first mistake is kept and reported by bs_compile, and later calls return
 * a scalar that means nothing. Operations apply per element and repeat a scalar. */

typedef struct bs_signal {
    uint32_t id, width;
} bs_signal;

// clang-format off
typedef enum bs_operator {
    /* One operand. */
    BS_NEGATE = 16, BS_NOT, BS_ABS, BS_SQRT, BS_EXP, BS_LOG, BS_LOG10, BS_SIN, BS_COS, BS_TAN,
    BS_ASIN, BS_ACOS, BS_ATAN, BS_SINH, BS_COSH, BS_TANH, BS_SIGN, BS_FLOOR, BS_CEIL, BS_ROUND,
    /* Two operands. */
    BS_ADD = 64, BS_SUBTRACT, BS_MULTIPLY, BS_DIVIDE, BS_POWER, BS_MIN, BS_MAX, BS_ATAN2, BS_HYPOT,
    BS_LESS, BS_LESS_EQUAL, BS_EQUAL, BS_NOT_EQUAL, BS_AND, BS_OR
} bs_operator;
// clang-format on

/* Ports and parameters go by their index in the type's tables. */
BS_API bs_signal bs_input(bs_builder *builder, size_t port);
BS_API size_t bs_input_count(const bs_builder *builder);
BS_API bool bs_is_connected(const bs_builder *builder, size_t port);
BS_API void bs_output(bs_builder *builder, size_t port, bs_signal value);
BS_API bool bs_is_given(const bs_builder *builder, size_t parameter);
/* A matrix comes row by row; bs_parameter_rows is 0 for anything else. */
BS_API bs_signal bs_parameter(bs_builder *builder, size_t parameter);
BS_API size_t bs_parameter_rows(bs_builder *builder, size_t parameter);
BS_API const char *bs_parameter_text(const bs_builder *builder, size_t parameter);
BS_API size_t bs_parameter_choice(const bs_builder *builder, size_t parameter);
/* The number behind an element of a constant. The parameters in it can then no longer be changed
 * without compiling again, so use it only for what shapes the equations. */
BS_API double bs_fixed(bs_builder *builder, bs_signal value, size_t element);
/* Refuses parameter values for which `condition` is false, now and whenever they change. */
BS_API void bs_require(bs_builder *builder, bs_signal condition, const char *message);
BS_API void bs_refuse(bs_builder *builder, const char *format, ...) BS_PRINTF(2, 3);

BS_API bs_signal bs_number(bs_builder *builder, double value);
BS_API bs_signal bs_time(bs_builder *builder);
/* Comparisons by order, sign and the roundings are events, as in a diagram. */
BS_API bs_signal bs_unary(bs_builder *builder, bs_operator operation, bs_signal operand);
BS_API bs_signal bs_binary(bs_builder *builder, bs_operator operation, bs_signal left,
                           bs_signal right);
BS_API bs_signal bs_select(bs_builder *builder, bs_signal condition, bs_signal yes, bs_signal no);
BS_API bs_signal bs_element(bs_builder *builder, bs_signal vector, size_t element); /* from 0 */
BS_API bs_signal bs_concatenate(bs_builder *builder, const bs_signal *parts, size_t count);
BS_API bs_signal bs_widen(bs_builder *builder, bs_signal value, size_t width);

/* A variable is as wide as its start value, which may depend on inputs. Names and texts must
 * outlive the model. */
BS_API bs_signal bs_state(bs_builder *builder, const char *name, bs_signal start);
BS_API void bs_derivative(bs_builder *builder, bs_signal state, bs_signal value);
BS_API bs_signal bs_discrete(bs_builder *builder, const char *name, bs_signal start);
/* Implicit parts: one residual for each unknown, and for each state with no derivative. */
BS_API bs_signal bs_unknown(bs_builder *builder, const char *name, bs_signal guess);
BS_API bs_signal bs_der(bs_builder *builder, bs_signal state);
BS_API void bs_residual(bs_builder *builder, bs_signal value);

enum {
    BS_EVENT_LISTED = 1,  /* goes to the sinks as an event */
    BS_EVENT_TIMED = 2,   /* listed as "time", not "state" */
    BS_EVENT_ARMED = 4,   /* fires at the start if its condition is already true */
    BS_EVENT_INITIAL = 8, /* likewise, but as part of initialisation, and not listed then */
    BS_EVENT_STOP = 16,   /* ends the run */
    BS_EVENT_FAIL = 32    /* fails the run, with `text` as the message */
};

/* A trigger is a signal that is 1 while it fires. bs_when fires as `condition` turns true. */
BS_API bs_signal bs_when(bs_builder *builder, bs_signal condition, unsigned flags,
                         const char *text);
BS_API bs_signal bs_every(bs_builder *builder, bs_signal period, bs_signal offset);
/* Sets a state or a discrete once all that fires with it has been evaluated; the later call wins.
 */
BS_API void bs_assign(bs_builder *builder, bs_signal trigger, bs_signal target, bs_signal value);
/* `value` as of the latest tick of `clock`; other sampled blocks see it within that same tick. */
BS_API bs_signal bs_sample(bs_builder *builder, bs_signal clock, bs_signal value, const char *name,
                           bs_signal start);

/* ---- Blocks by callbacks ----
 * The engine calls them in any order, at trial points and more than once, so all but `update`,
 * `open` and `close` must depend on the call alone and change nothing. */

/* A state, a discrete or an unknown. */
typedef struct bs_variable_info {
    const char *name;
    double start;   /* unless the `start` callback sets another; an unknown's guess */
    size_t width;   /* 0 means 1 */
    double nominal; /* a state's usual size, which scales its tolerance; 0: not known */
    uint64_t reserved[4];
} bs_variable_info;

typedef enum bs_direction { BS_EITHER_WAY = 0, BS_RISING, BS_FALLING } bs_direction;

/* Fires as its function goes above 0 (rising) or below 0 (falling), also by a jump. */
typedef struct bs_event_info {
    const char *name;
    bs_direction direction;
    unsigned flags; /* BS_EVENT_ARMED, _INITIAL, _STOP or _FAIL; it is always listed */
    uint64_t reserved[4];
} bs_event_info;

/* Ticks at offset + k * period. */
typedef struct bs_clock_info {
    const char *period, *offset; /* each a parameter's name or a number; `offset` may be NULL */
    const char *outputs; /* those computed at its ticks, before `update`, and held; as "y|z" */
    uint64_t reserved[4];
} bs_clock_info;

/* Entry k of a table takes the elements from starts[k] to starts[k + 1] of its array. */
typedef struct bs_layout {
    const size_t *parameter_starts, *input_starts, *output_starts;
    const char *const *texts; /* by parameter: a text, a path or a choice, else NULL */
    uint64_t reserved[4];
} bs_layout;

/* Each array follows its table, so where all are scalars, an index in the table is one in the
 * array. A choice is its index; a text, and an optional value that was left out, are one NaN. */
typedef struct bs_call {
    double time;
    const double *parameters, *inputs, *states, *discretes, *unknowns;
    const double *rates; /* the states' derivatives, for `residual` and its `jacobian` */
    const void *memory;  /* [memory_size] */
    void *resource;      /* what `open` made */
    const bs_layout *layout;
    /* The engine makes this struct, and may add to its end. */
} bs_call;

/* What `update` may change. The arrays come filled with the present values. */
typedef struct bs_change {
    const double *fired; /* 1 or 0 for each event, then for each clock */
    double *states, *discretes;
    void *memory;
} bs_change;

/* Returns BS_OK, BS_RETRY where it is not defined at a trial point, or bs_call_fail(...). */
typedef bs_status bs_callback(const bs_call *call, double *results);

/* Every member is optional. Each table ends with a zeroed entry. */
struct bs_callbacks {
    const bs_variable_info *states, *discretes, *unknowns;
    const bs_event_info *events;
    const bs_clock_info *clocks;
    /* Refuses bad parameters, when the model is compiled and whenever they change. */
    bs_status (*check)(const bs_call *call);
    /* Changes the start values: the states, then the discretes, then the unknowns. It sees only
     * the time, the parameters, the resource and `start_inputs`. */
    bs_callback *start;
    const char *start_inputs; /* as "u|v" */
    /* Fills every output. Inputs that an output's `feedthrough` does not name are NaN in the call
     * that its value is taken from. */
    bs_callback *output;
    bs_callback *derivative;
    /* One for each unknown, and without `derivative`, one more for each state. */
    bs_callback *residual;
    /* Of `derivative`, or else of `residual`: a zeroed matrix, row by row. Its columns are the
     * states, the inputs, the unknowns and, for `residual`, the rates. */
    bs_callback *jacobian;
    bs_callback *event; /* one function for each of `events` */
    /* Runs once for all the events, or all the clocks, that fire together. */
    bs_status (*update)(const bs_call *call, const bs_change *change);
    /* Plain bytes for each instance in each run: zeroed at the start, and saved in checkpoints. */
    size_t memory_size;
    /* For what cannot be saved, such as a file. It is opened before the first call of a run. */
    bs_status (*open)(const bs_call *call, void **resource);
    void (*close)(void *resource);
    uint64_t reserved[16];
};

/* Gives the reason for a failure, and returns BS_FAILED. */
BS_API bs_status bs_call_fail(const bs_call *call, const char *format, ...) BS_PRINTF(2, 3);

/* ---- Diagrams ---- */

typedef struct bs_block bs_block;

typedef struct bs_limits { /* 0 means the default */
    size_t file_bytes, nesting, blocks, width, rows, ticks;
    size_t reserved[8];
} bs_limits;

typedef struct bs_options {
    bs_limits limits;
    bool safe;                  /* refuse anything that runs native code */
    const char *input_file;     /* a table that feeds the diagram's inputs */
    const char *const *record;  /* path patterns to record beside the outputs; ends with NULL */
    const char *const *tunable; /* `block.parameter` paths that runs may change; ends with NULL */
    bs_log_function *log;
    void *log_data;
    uint64_t reserved[8];
} bs_options;

/* A diagram is a composite block. `options` may be NULL. `name` places messages and paths. */
BS_API bs_block *bs_diagram_load(const char *path, const bs_options *options, bs_error *error);
BS_API bs_block *bs_diagram_parse(const char *text, const char *name, const bs_options *options,
                                  bs_error *error);
/* Overrides a top-level parameter or `block.parameter` (any depth), or a key of `simulation`
 * (`cosim.step` reaches into an object). `value` is JSON, an expression or a word. */
BS_API bs_status bs_diagram_set(bs_block *diagram, const char *name, const char *value,
                                bs_error *error);
BS_API bs_status bs_diagram_configure(bs_block *diagram, const char *key, const char *value,
                                      bs_error *error);

/* These return NULL only if memory runs out, which the calls below then report. */
BS_API bs_block *bs_composite_new(void);
BS_API bs_block *bs_block_new(const char *type);
BS_API bs_block *bs_block_of_type(const bs_block_type *type);
/* Frees its children too; does nothing to a block that a composite holds. */
BS_API void bs_block_free(bs_block *block);
/* Gives a leaf's parameter or `count`, or declares a composite's parameter. */
BS_API bs_status bs_block_set(bs_block *block, const char *key, const char *value, bs_error *error);
BS_API bs_status bs_block_set_numbers(bs_block *block, const char *key, const double *values,
                                      size_t count, bs_error *error);
/* Wires an input to an expression over the block's siblings and its parent's inputs. A NULL
 * `port` means the next one in order. */
BS_API bs_status bs_block_connect(bs_block *block, const char *port, const char *source,
                                  bs_error *error);
/* The composite takes over `child` on success. A block can be placed only once. */
BS_API bs_status bs_composite_add(bs_block *composite, const char *name, bs_block *child,
                                  bs_error *error);
/* `preset` is the value while unconnected, or NULL. */
BS_API bs_status bs_composite_add_input(bs_block *composite, const char *name, const char *preset,
                                        bs_error *error);
BS_API bs_status bs_composite_add_output(bs_block *composite, const char *name, const char *source,
                                         bs_error *error);

/* ---- Models ---- */

typedef struct bs_model bs_model;

/* The model does not need the diagram afterwards, and must outlive its runs. */
BS_API bs_model *bs_compile(const bs_block *diagram, const bs_options *options, bs_error *error);
BS_API void bs_model_free(bs_model *model);

typedef enum bs_list {
    BS_COLUMNS,    /* what is recorded, without the time */
    BS_INPUTS,     /* by element, as `u[2]` */
    BS_PARAMETERS, /* those that a run can change, by element */
    BS_STATES,     /* as `block.state` */
    BS_BLOCKS,     /* the leaves, by path */
    BS_FILES       /* every file that was read */
} bs_list;

BS_API size_t bs_model_count(const bs_model *model, bs_list list);
/* Writes as snprintf does, and returns the whole length. */
BS_API size_t bs_model_name(const bs_model *model, bs_list list, size_t index, char *buffer,
                            size_t size);

/* ---- Runs ---- */

typedef struct bs_run bs_run;

/* Takes results as they come. Each slot is optional; any status but BS_OK fails the run. */
typedef struct bs_sink {
    void *data;
    bs_status (*begin)(void *data, const bs_run *run, bs_error *error); /* once it has started */
    bs_status (*row)(void *data, double time, const double *values, bs_error *error);
    bs_status (*event)(void *data, double time, const char *block, bool timed, bs_error *error);
    /* Follows every `begin`. `failure` is NULL if the run succeeded. */
    bs_status (*end)(void *data, const bs_run *run, const bs_error *failure, bs_error *error);
    void (*release)(void *data); /* when the run is freed */
    uint64_t reserved[4];
} bs_sink;

typedef struct bs_statistics {
    const char *solver, *linear_solver; /* those used */
    uint64_t steps, rejected_steps, rhs_evaluations, jacobian_evaluations, factorizations;
    uint64_t state_events, time_events, ticks, restarts, solver_switches, rows;
    uint64_t communication_steps, do_step_calls, rollbacks;
    double compile_seconds, simulate_seconds;
    uint64_t reserved[16];
} bs_statistics;

BS_API bs_run *bs_run_new(const bs_model *model, bs_error *error);
BS_API void bs_run_free(bs_run *run);
BS_API const bs_model *bs_run_model(const bs_run *run);
/* As bs_diagram_configure, for this run alone and from its next start. */
BS_API bs_status bs_run_configure(bs_run *run, const char *key, const char *value, bs_error *error);
BS_API bs_status bs_run_add_sink(bs_run *run, const bs_sink *sink, bs_error *error);
BS_API void bs_run_set_log(bs_run *run, bs_log_function *log, void *data);
/* Before the start or between steps, where the change is an event. Values persist across starts. */
BS_API bs_status bs_run_set_parameter(bs_run *run, const char *name, double value, bs_error *error);
BS_API bs_status bs_run_set_input(bs_run *run, const char *name, double value, bs_error *error);

/* Starts, advances to the stop time and finishes. */
BS_API bs_status bs_run_simulate(bs_run *run, bs_error *error);
/* Goes back to the start time, initialises, and writes the first row. */
BS_API bs_status bs_run_start(bs_run *run, bs_error *error);
/* Advances to `time`, or to the end if that comes first, and handles the events there. */
BS_API bs_status bs_run_advance(bs_run *run, double time, bs_error *error);
/* Ends the sinks. A run that fails does so by itself. */
BS_API bs_status bs_run_finish(bs_run *run, bs_error *error);
/* Makes the run fail at its next step. Safe from a signal handler or another thread. */
BS_API void bs_run_interrupt(bs_run *run);

BS_API double bs_run_time(const bs_run *run);
BS_API bool bs_run_is_done(const bs_run *run);
/* The present value of a column, or of any signal or state by its path, such as `car.body.v[2]`. */
BS_API bs_status bs_run_read(bs_run *run, const char *name, double *value, bs_error *error);
BS_API const bs_statistics *bs_run_statistics(const bs_run *run);

/* ---- Results in memory ---- */

typedef struct bs_result bs_result;

/* Collects what `run` records, afresh at each start. The result may outlive the run. */
BS_API bs_result *bs_result_attach(bs_run *run, bs_error *error);
BS_API void bs_result_free(bs_result *result);
BS_API size_t bs_result_rows(const bs_result *result);
BS_API size_t bs_result_columns(const bs_result *result); /* the first is "time" */
BS_API const char *bs_result_name(const bs_result *result, size_t column);
/* bs_result_rows values, or NULL if there is no such column. */
BS_API const double *bs_result_column(const bs_result *result, const char *name);
BS_API size_t bs_result_events(const bs_result *result);
/* Returns the event's time. */
BS_API double bs_result_event(const bs_result *result, size_t index, const char **block);

/* ---- Results in files ---- */

typedef struct bs_files {
    /* .csv, .mat or .html, by extension; "-" is CSV on standard output. Ends with NULL. */
    const char *const *results;
    const char *events;        /* CSV: time, block, kind */
    const char *statistics;    /* JSON */
    const char *const *inputs; /* files beyond BS_FILES that must not be overwritten */
    uint64_t reserved[8];
} bs_files;

/* Has `run` write these files at each start; each member is optional. No file is touched until the
 * run has started and all can be opened, and a run that fails leaves its rows so far. */
BS_API bs_status bs_run_add_files(bs_run *run, const bs_files *files, bs_error *error);
/* Refuses an output that cannot be written, or that is the same file as another output, one of the
 * model's BS_FILES or one of `inputs`. The lists end with NULL; `model` and `inputs` may be NULL.
 */
BS_API bs_status bs_check_outputs(const bs_model *model, const char *const *outputs,
                                  const char *const *inputs, bs_error *error);

/* Of one of BS_COLUMNS; "" where the diagram gives none. */
BS_API const char *bs_model_unit(const bs_model *model, size_t column);
BS_API const char *bs_model_description(const bs_model *model, size_t column);
/* The stop time of a run that has started. */
BS_API double bs_run_stop_time(const bs_run *run);

typedef enum bs_drawing_format { BS_DRAWING_DOT, BS_DRAWING_SVG } bs_drawing_format;

/* The diagram, with composites opened down to `depth` levels (0: all) and copies drawn once. SVG
 * needs Graphviz's `dot` on the PATH. The caller frees the text. */
BS_API char *bs_model_draw(const bs_model *model, bs_drawing_format format, size_t depth,
                           bs_error *error);

/* ---- Going on from where an earlier run got to ---- */

/* From its next start on, the run begins at `time` with the states and discrete values of a result
 * (.csv or .mat) that recorded "all". NAN means the result's end. It warns of each that is missing.
 */
BS_API bs_status bs_run_start_from(bs_run *run, const char *path, double time, bs_error *error);
/* Takes only guesses for initialisation from such a result. */
BS_API bs_status bs_run_guess_from(bs_run *run, const char *path, double time, bs_error *error);

/* Writes a checkpoint of a run that has started. The solver begins afresh here, so that this run
 * and one that resumes from the file go on with the same bits. */
BS_API bs_status bs_run_save(bs_run *run, const char *path, bs_error *error);
/* In place of bs_run_start: goes to the checkpoint's time, with its parameters and inputs, and
 * writes a first row there. The model may have been edited, as long as its states and memories fit.
 */
BS_API bs_status bs_run_resume(bs_run *run, const char *path, bs_error *error);

/* ---- Algebraic loops, in the order in which they are solved ---- */

typedef struct bs_loop_info {
    size_t size;                /* its signals, before tearing */
    size_t iteration_variables; /* after tearing */
    size_t switches;            /* comparisons and roundings that are iterated with it */
    bool linear;                /* in its iteration variables, while the switches stand still */
    bool constant_matrix;       /* linear, and factored again only after an event */
    bool guesses_matter;        /* those of its iteration variables may decide the solution */
    uint64_t reserved[8];
} bs_loop_info;

BS_API size_t bs_model_loop_count(const bs_model *model);
BS_API bs_loop_info bs_model_loop(const bs_model *model, size_t loop);
/* One of its `size` signals; the iteration variables come first. Writes as snprintf does. */
BS_API size_t bs_model_loop_signal(const bs_model *model, size_t loop, size_t signal, char *buffer,
                                   size_t size);
/* Where an iteration variable starts, with the parameters as compiled. */
BS_API double bs_model_loop_guess(const bs_model *model, size_t loop, size_t variable);

/* ---- FMUs, and systems of them ----
 * bs_diagram_load also takes .fmu, .ssp, .ssd and .msim files. */

/* Describes an FMU or a bare modelDescription.xml, as a table or as JSON, without running its
 * code. The caller frees the text. */
BS_API char *bs_fmu_describe(const char *path, bool json, const bs_options *options,
                             bs_error *error);

/* The text of the diagram that an .fmu, .ssp, .ssd or .msim file stands for, with its paths
 * relative to `folder`. The caller frees it. */
BS_API char *bs_convert(const char *path, const char *folder, const bs_options *options,
                        bs_error *error);

/* From now on, an FMU that crashes or calls exit fails its run and the process goes on. This
 * installs signal handlers once the first FMU is called, which pass on what is not an FMU's. The
 * setting `fmu_timeout` implies it. */
BS_API void bs_fmu_contain_faults(void);
/* For a process that is ending: from now on, an FMU that does not return within a second fails
 * its run. Needs the above. Safe from a signal handler. */
BS_API void bs_fmu_stop_waiting(void);

/* ---- Diagrams as FMUs ---- */

typedef struct bs_export_options {
    unsigned fmi_version; /* 2 or 3; 0 means 2 */
    uint64_t reserved[8];
} bs_export_options;

/* Writes an FMU for model exchange and co-simulation that carries the diagram, the files that it
 * names and a runtime. Both kinds of options may be NULL. A failure leaves `path` as it was. */
BS_API bs_status bs_export(const bs_block *diagram, const bs_options *options,
                           const bs_export_options *how, const char *path, bs_error *error);

/* ---- Linear models ----
 * dx/dt = A x + B u and y = C x + D u, in deviations from an operating point. */

typedef struct bs_linearize_options {
    bool at_time; /* simulate until `time` first; otherwise the point is the start */
    double time;
    bool steady;                    /* go from there to where every derivative is 0 */
    const char *const *input_names; /* ends with NULL; other inputs have their default, or 0 */
    const double *input_values;
    const char *opened;        /* the signal at which to measure the loop and its margins */
    bool eigenvalues;          /* these need liblapack.so.3, as `opened` and `response` do */
    bool response;             /* at `frequencies`, or else over a range that suits the model */
    const double *frequencies; /* [frequency_count] in rad/s, rising */
    size_t frequency_count;
    unsigned pade_order; /* of each delay in the matrices, up to 10; 0 means 3 */
    uint64_t reserved[8];
} bs_linearize_options;

enum { BS_DOMINANT_STATES = 3 };

typedef struct bs_mode {
    double real, imaginary;
    size_t dominant_count;
    size_t dominant[BS_DOMINANT_STATES]; /* states, by falling participation */
    double shares[BS_DOMINANT_STATES];   /* over all states they add up to 1 */
    uint64_t reserved[4];
} bs_mode;

/* Of the loop L, closed as 1 + L. Where there is no crossover, a margin is infinite and its
 * frequency NaN; among several, the one closest to instability counts. */
typedef struct bs_margins {
    double gain, phase_crossover; /* a factor, at rad/s */
    double phase, gain_crossover; /* degrees, at rad/s */
    double delay;                 /* the least extra delay, in seconds, that reaches -1 */
    bool stable;                  /* no eigenvalue of A has a positive real part */
    uint64_t reserved[4];
} bs_margins;

/* Matrices go row by row. What was not asked for is NULL. */
typedef struct bs_linear_model {
    size_t state_count, input_count, output_count;
    const char *const *states, *const *inputs, *const *outputs;
    const double *a, *b, *c, *d;
    double time;
    const double *state_values, *input_values, *output_values, *derivatives;
    const char *const *notes; /* what is approximated or left out; ends with NULL */
    const bs_mode *modes;     /* [state_count] by falling real part */
    size_t frequency_count;
    const double *frequencies;
    const double *response;      /* [output][input][frequency], each as real and imaginary part */
    const char *opened;          /* as in the options */
    const double *loop_response; /* [frequency] likewise */
    const bs_margins *margins;
    uint64_t reserved[8];
} bs_linear_model;

/* Either set of options may be NULL. Each note also goes to the log, as a warning. */
BS_API bs_linear_model *bs_linearize(const bs_block *diagram, const bs_options *options,
                                     const bs_linearize_options *wanted, bs_error *error);
/* About the present values of a run that has started, which it leaves as they are. `at_time`, the
 * inputs and `opened` must be unset. */
BS_API bs_linear_model *bs_run_linearize(bs_run *run, const bs_linearize_options *wanted,
                                         bs_error *error);
BS_API void bs_linear_model_free(bs_linear_model *linear);
/* .json, or .html with Bode and pole plots; "-" is JSON on standard output. */
BS_API bs_status bs_linear_model_write(const bs_linear_model *linear, const char *path,
                                       bs_error *error);

/* ---- Sweeps: many runs of one diagram, on all cores or on many machines ---- */

/* One run of a sweep. All of it lasts only for the call that it is passed to. */
typedef struct bs_sweep_row {
    uint64_t run;        /* from 1 */
    const char *failure; /* the cause, or NULL */
    size_t varied_count, output_count;
    const char *const *varied_names, *const *output_names;
    const double *varied; /* NaN for a value that is no number */
    /* [output_count], NaN if the run failed. All but the first are NULL unless asked for. */
    const double *final, *minimum, *maximum, *mean;
    const double *trajectory; /* [rows][1 + output_count], the time first */
    size_t rows;
    uint64_t reserved[8];
} bs_sweep_row;

/* Carries messages between the processes that share a sweep, in order between any two. Rank 0
 * hands out the runs and writes the results. Only the thread that calls bs_sweep uses it. */
typedef struct bs_sweep_link {
    void *data;
    size_t rank, ranks;
    bool (*send)(void *data, size_t to, const void *bytes, size_t size);
    /* Whether a message is waiting. It must not block. */
    bool (*probe)(void *data, size_t *from, size_t *size);
    bool (*receive)(void *data, size_t from, void *bytes, size_t size);
    uint64_t reserved[4];
} bs_sweep_link;

enum {
    BS_SWEEP_MINIMUM = 1,
    BS_SWEEP_MAXIMUM = 2,
    BS_SWEEP_MEAN = 4,
    BS_SWEEP_TRAJECTORY = 8,       /* for `row`; a `trajectories` file implies it */
    BS_SWEEP_LATIN_HYPERCUBE = 16, /* in place of independent samples */
    BS_SWEEP_FRESH = 32            /* take no runs from an earlier, interrupted sweep */
};

/* Each member is optional, but something must vary. */
typedef struct bs_sweep_options {
    /* "k=0:2:41", "k=1,2,5" or "k=normal(1, 0.1)"; the last changes fastest. Ends with NULL. */
    const char *const *vary;
    const char *cases; /* a table with a column for each parameter, and a row for each case */
    size_t samples;    /* of the distributions */
    uint64_t seed;
    unsigned flags;
    size_t jobs;                /* threads; 0: one for each core */
    size_t shard, shard_count;  /* does only this share, from 1 */
    double time_limit;          /* of each run, in seconds of the wall clock */
    const char *const *results; /* .csv or .html; "-" is CSV on standard output. Ends with NULL */
    const char *trajectories;   /* CSV: run, time, outputs */
    /* Both are called by the thread that calls bs_sweep. `row` gets the runs in order. `progress`
     * is called several times a second, and interrupts the sweep by returning false. */
    bs_status (*row)(void *data, const bs_sweep_row *row, bs_error *error);
    bool (*progress)(void *data, uint64_t finished, uint64_t failed, uint64_t total);
    void *data;
    const bs_sweep_link *link;
    uint64_t reserved[8];
} bs_sweep_options;

/* BS_FAILED if any run failed, though the others go on, or if the sweep was interrupted.
 * options->log may be called from any thread, by one at a time. */
BS_API bs_status bs_sweep(const bs_block *diagram, const bs_options *options,
                          const bs_sweep_options *sweep, bs_error *error);

/* ---- Regression checks, comparisons of results, and error estimates ---- */

typedef enum bs_verdict {
    BS_PASSED = 0,
    BS_MISMATCHED, /* a check failed, or the run did */
    BS_UNCHECKED,  /* there is nothing to check */
    BS_MALFORMED   /* the diagram, its `expect` or a file that it names is wrong */
} bs_verdict;

typedef struct bs_case {
    const char *solver; /* "" for the model's own */
    bs_verdict verdict;
    size_t checks;
    const char *text; /* what was found: whole lines, or "" */
    double seconds;
    uint64_t reserved[8];
} bs_case;

typedef struct bs_report bs_report;

BS_API size_t bs_report_count(const bs_report *report);
BS_API const bs_case *bs_report_case(const bs_report *report, size_t index);
BS_API void bs_report_free(bs_report *report);

typedef struct bs_test_options {
    const char *const *solvers; /* instead of those in `expect`; ends with NULL */
    bool update;                /* write the reference files, from the first solver */
    /* A failure's page goes to PREFIX.html or PREFIX.SOLVER.html, and its folder is made. */
    const char *page_prefix;
    /* Is given each run before it starts, and NULL before that is freed, so as to interrupt it. */
    void (*watch)(void *data, bs_run *run);
    void *watch_data;
    uint64_t reserved[8];
} bs_test_options;

/* Runs a diagram's `expect`, with a case for each solver. It adds outputs to the diagram. Both
 * options may be NULL. Returns NULL only if memory runs out. */
BS_API bs_report *bs_test(bs_block *diagram, const bs_options *options,
                          const bs_test_options *test_options, bs_error *error);

typedef struct bs_compare_options {
    const double *tolerance, *relative, *time_tolerance; /* NULL: the default */
    const char *const *signals;                          /* NULL: all of the reference's */
    const char *page;                                    /* written if they differ */
    bs_limits limits;
    uint64_t reserved[8];
} bs_compare_options;

/* Compares a result file with a reference, as one case. `options` may be NULL. */
BS_API bs_report *bs_compare(const char *result, const char *reference,
                             const bs_compare_options *options, bs_error *error);

/* Estimates the errors of a finished run, which recorded `result`. It tightens the tolerances of
 * `again`, a new run of the same problem, and simulates that. Unless `again` has been given another
 * solver than `run`, it gets one of another family. The one case is BS_MISMATCHED if the second run
 * fails, or has other events. */
BS_API bs_report *bs_verify(const bs_run *run, const bs_result *result, bs_run *again,
                            bs_error *error);

/* ---- Catalogues, for help and for editors ---- */

/* The built-in types, from index 0 until NULL. */
BS_API const bs_block_type *bs_builtin_block(size_t index);
/* The heading that bs_builtin_block(index) is listed under. */
BS_API const char *bs_builtin_family(size_t index);
/* The solvers' names, from index 0 until NULL. */
BS_API const char *bs_solver_name(size_t index);
/* The keys that solvers add to `simulation`, from index 0 until NULL. */
BS_API const bs_parameter_info *bs_solver_setting(size_t index);

typedef struct bs_solver_info {
    const char *name, *summary;
    uint64_t reserved[4];
} bs_solver_info;

typedef struct bs_tableau_info {
    const char *name, *alias; /* the latter may be NULL */
    const char *solver, *summary;
    unsigned stages, order;
    unsigned estimate_order; /* 0: it takes fixed steps, unless Richardson's estimate is chosen */
    unsigned dense_order;    /* of the interpolant */
    bool is_default;
    uint64_t reserved[4];
} bs_tableau_info;

/* From index 0 until the name is NULL. */
BS_API bs_solver_info bs_builtin_solver(size_t index);
/* Likewise. It derives the dense output, so it fails if memory runs out. */
BS_API bs_status bs_builtin_tableau(size_t index, bs_tableau_info *info, bs_error *error);

#ifdef __cplusplus
}
#endif

#endif
