/* What the subcommands share. Their tables drive parsing, --help, the man page and completion. They
 * use only the public header, and a status that they return is also in their `error`. */
#pragma once

#include "engine/blocksim.h"

#include <stdio.h>

typedef struct option {
    const char *name;     /* "--stop" */
    const char *argument; /* "T"; NULL for a switch. "FILE" completes to file names */
    const char *help;
    const char *choices; /* "a|b", for help and completion */
    const char *setting; /* the key of `simulation` that load_model sets; a switch sets true */
    char letter;         /* a short form, such as 'o' */
    bool repeatable;
} option;

typedef struct option_group {
    const char *title;
    const option *options; /* ends with a NULL name */
} option_group;

typedef struct arguments arguments;

enum { MOST_OPTION_GROUPS = 8 };

typedef struct subcommand {
    const char *name;
    const char *operands; /* "FILE", "A B", "PATH..." or "[TYPE]"; their number is checked */
    const char *summary;  /* one line */
    const char *description, *example;              /* optional */
    const option_group *groups[MOST_OPTION_GROUPS]; /* the rest are NULL */
    /* The status is the exit status. main prints `error`, unless its message is empty. */
    bs_status (*main)(const arguments *given, bs_error *error);
} subcommand;

typedef struct given_option {
    const option *option;
    const char *value; /* "true" for a switch */
} given_option;

struct arguments {
    const subcommand *command;
    const char **operands; /* [operand_count], then NULL */
    given_option *options; /* [option_count] in the order given */
    size_t operand_count, option_count;
    bs_options engine_options; /* the limits, --safe, --input, --record and the log */
    bool wants_help;
};

/* ---- main.c ---- */

extern const subcommand *const subcommands[]; /* `run` first; ends with NULL */

/* ---- heap.c ---- */

/* Makes memory cheaper to get for the rest of the process. Call it first. */
void prepare_heap(void);
/* Zeroed memory, and a copy of a text, that last as long as the process, which ends with a message
 * if there is none. They are for what a command needs once, and only for its main thread. */
void *lasting(size_t count, size_t size);
char *lasting_text(const char *text, size_t length);

/* ---- options.c. Options go by their long names, as "--jobs". ---- */

/* `words` is [count], then NULL. */
bs_status parse_arguments(const subcommand *command, int count, char **words, arguments *given,
                          bs_error *error);
/* The last value given, or NULL. */
const char *option_text(const arguments *given, const char *name);
/* All its values; ends with NULL. */
const char *const *option_list(const arguments *given, const char *name);
/* Those of --output, or else "-" for standard output. */
const char *const *output_paths(const arguments *given);
/* These leave `value` as it is if the option was not given. A count is a whole number from 1, and
 * may be written as 1e6, 500k, 2M or 4G. */
bs_status option_number(const arguments *given, const char *name, double *value, bs_error *error);
bs_status option_count(const arguments *given, const char *name, size_t *value, bs_error *error);

typedef struct option_cursor {
    size_t group, index;
} option_cursor;

/* Each of a subcommand's options in turn, from a cursor of {0}; then NULL. */
const option *next_option(const subcommand *command, option_cursor *cursor);
size_t spelling_distance(const char *typed, const char *known);

/* ---- load.c ---- */

extern const option_group model_options;      /* --set, --input, --safe */
extern const option_group simulation_options; /* --solver, --stop, ..., --configure */
extern const option_group limit_options;      /* --max-file-size, ... */

/* Fills in `engine_options`. */
bs_status read_engine_options(arguments *given, bs_error *error);
/* Loads a diagram, and applies --set and the simulation options. Any thread may call it. */
bs_block *load_diagram(const arguments *given, const char *path, bs_error *error);
/* The same for the first operand, then bs_compile. On failure the status is in `error`. */
bs_model *load_model(const arguments *given, bs_error *error);

/* ---- messages.c ---- */

/* Fills in `error` and returns `status`. */
bs_status complain(bs_error *error, bs_status status, const char *format, ...) BS_PRINTF(3, 4);
bs_status out_of_memory(bs_error *error);
void print_error(const bs_error *error);
void print_log(void *data, const char *topic, const char *message); /* a bs_log_function */
/* Users' text, with control characters made harmless. */
void print_text(FILE *stream, const char *text);
/* What FMUs and block libraries print goes to standard error, and stays out of the results. */
void divert_prints(void);
void restore_prints(void);
/* Writes a whole file; "-" is standard output. */
bs_status save_text(const char *path, const char *text, bs_error *error);

/* ---- progress.c ---- */

/* From now on SIGINT, SIGTERM and SIGHUP set was_interrupted and interrupt `run`, which may be
 * NULL; call it with NULL before the run is freed. A later signal ends the process. */
void catch_interrupts(bs_run *run);
bool was_interrupted(void);

/* A bar on standard error, drawn only on a terminal and after a second. Start from {0}. */
typedef struct progress {
    double began, drawn;
} progress;

bool progress_is_due(progress *bar);
void show_progress(progress *bar, double fraction, const char *note);
void clear_progress(void);
double wall_seconds(void);

/* ---- summary.c and pacer.c: what a person at a terminal sees of a run ---- */

/* Prints each column's range and a small plot on standard output, once the run has ended, and
 * names the `files` (ending with NULL) that hold the results. */
bs_status add_summary(bs_run *run, const char *title, const char *const *files, bs_error *error);
/* Shows a progress bar, and holds each row back until its time has come: `speed` simulated seconds
 * pass in one real second, or with 0 as many as can. Add it before the sinks that it paces. */
bs_status add_pacer(bs_run *run, double speed, bs_error *error);

/* ---- help.c, manual.c and schema.c ---- */

/* Continues a line from `column`, breaks it between words to fit `width`, and returns the column
 * that it ends in. Where `choices` is set, bars divide the words, and commas set them off. */
size_t print_wrapped(const char *text, size_t column, size_t indent, size_t width, bool choices);
void print_overview(void);
void print_help(const subcommand *command);
void print_manual(void);
bs_status print_completion(const char *shell, bs_error *error);
/* The JSON Schema of diagrams, made from the tables of the blocks and solvers. */
void print_schema(void);
