#include "tools/command/command.h"

#include "tools/mpi/link.h"

#include <dlfcn.h>
#include <errno.h>
#include <glob.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

static const option_group design_options = {
    "What varies",
    (const option[]){
        {"--vary", "NAME=VALUES", .repeatable = true,
         .help = "FIRST:LAST:COUNT, FIRST:LAST:COUNT:log, A,B,..., or uniform(LOW,HIGH), "
                 "loguniform(LOW,HIGH), normal(MEAN,SIGMA), lognormal(MU,SIGMA), "
                 "triangular(LOW,PEAK,HIGH); the last changes fastest"},
        {"--cases", "FILE",
         .help = "a table with a column for each parameter and a row for each case"},
        {"--samples", "N", .help = "how many samples to draw from the distributions"},
        {"--latin-hypercube", .help = "spread the samples evenly over each distribution"},
        {"--seed", "N", .help = "the seed of the samples (0)"},
        {0},
    },
};

static const option_group result_options = {
    "Results",
    (const option[]){
        {"--output", "FILE", .letter = 'o', .repeatable = true,
         .help =
             "a row for each run (.csv), or the spread (.html); default: CSV on standard output"},
        {"--measure", "NAMES", .repeatable = true, .choices = "min|max|mean",
         .help = "add these of each output to its final value; join them with commas"},
        {"--trajectories", "FILE", .help = "every row of every run, as CSV"},
        {"--record", "PATTERN", .repeatable = true, .help = "add these signals to the outputs"},
        {0},
    },
};

static const option_group work_options = {
    "Sharing the work",
    (const option[]){
        {"--jobs", "N", .letter = 'j',
         .help = "threads; default: one for each core, or one for each MPI rank"},
        {"--shard", "K/N", .help = "do only the K-th of N shares, as in a job array"},
        {"--time-limit", "SECONDS", .help = "fail a run that takes longer than this"},
        {"--fresh", .help = "do not resume an interrupted sweep"},
        {"--no-mpi", .help = "work alone, even under mpirun or srun"},
        {0},
    },
};

/* Reads a whole number that ends at the letter `end`, and returns what follows that, or NULL. */
static const char *read_whole(const char *text, char end, uint64_t *value) {
    char *rest = NULL;
    errno = 0;
    *value = strtoull(text, &rest, 10);
    return *text >= '0' && *text <= '9' && !errno && *rest == end ? rest + 1 : NULL;
}

static bs_status read_shard(const char *text, bs_sweep_options *sweep, bs_error *error) {
    uint64_t shard = 0, count = 0;
    const char *rest = read_whole(text, '/', &shard);
    if (!rest || !read_whole(rest, 0, &count) || shard < 1 || shard > count)
        return complain(error, BS_INVALID,
                        "--shard needs K/N with K from 1 to N, such as 2/8, but got '%s'", text);
    sweep->shard = shard;
    sweep->shard_count = count;
    return BS_OK;
}

static bs_status read_measures(const char *text, unsigned *flags, bs_error *error) {
    static const struct {
        const char *name;
        unsigned flag;
    } measures[] = {{"min", BS_SWEEP_MINIMUM}, {"minimum", BS_SWEEP_MINIMUM},
                    {"max", BS_SWEEP_MAXIMUM}, {"maximum", BS_SWEEP_MAXIMUM},
                    {"mean", BS_SWEEP_MEAN},   {"final", 0}};
    const size_t count = sizeof measures / sizeof *measures;
    while (*(text += strspn(text, ", "))) {
        size_t length = strcspn(text, ", "), k = 0;
        while (k < count &&
               (strncasecmp(text, measures[k].name, length) != 0 || measures[k].name[length]))
            k++;
        if (k == count)
            return complain(error, BS_INVALID, "--measure takes min, max and mean, but got '%.*s'",
                            (int)length, text);
        *flags |= measures[k].flag;
        text += length;
    }
    return BS_OK;
}

static bs_status read_sweep(const arguments *given, bs_sweep_options *sweep, bs_error *error) {
    const char *seed = option_text(given, "--seed"), *shard = option_text(given, "--shard");
    sweep->vary = option_list(given, "--vary");
    sweep->cases = option_text(given, "--cases");
    sweep->results = output_paths(given);
    sweep->trajectories = option_text(given, "--trajectories");
    if (option_text(given, "--latin-hypercube")) sweep->flags |= BS_SWEEP_LATIN_HYPERCUBE;
    if (option_text(given, "--fresh")) sweep->flags |= BS_SWEEP_FRESH;
    for (const char *const *names = option_list(given, "--measure"); *names; names++)
        if (read_measures(*names, &sweep->flags, error) != BS_OK) return error->status;
    if (seed && !read_whole(seed, 0, &sweep->seed))
        return complain(error, BS_INVALID, "--seed needs a whole number from 0, but got '%s'",
                        seed);
    if (option_count(given, "--samples", &sweep->samples, error) != BS_OK ||
        option_count(given, "--jobs", &sweep->jobs, error) != BS_OK ||
        option_number(given, "--time-limit", &sweep->time_limit, error) != BS_OK)
        return error->status;
    if (option_text(given, "--time-limit") && !(sweep->time_limit > 0))
        return complain(error, BS_INVALID, "--time-limit needs a positive number of seconds");
    return shard ? read_shard(shard, sweep, error) : BS_OK;
}

/* ---- MPI ---- */

/* Open MPI's mpirun, MPICH's and Intel's mpiexec, and Slurm's srun. */
static uint64_t count_launched_ranks(void) {
    const char *text = getenv("OMPI_COMM_WORLD_SIZE");
    if (!text) text = getenv("PMI_SIZE");
    if (!text && getenv("PMIX_RANK")) text = getenv("SLURM_STEP_NUM_TASKS");
    uint64_t ranks = 0;
    return text && read_whole(text, 0, &ranks) ? ranks : 1;
}

/* Beside the command as it is built, then where it is installed, then wherever libraries are. */
static void *open_mpi_library(void) {
    static const char *const folders[] = {".", "../lib*/blocksim", "../lib/*/blocksim"};
    char home[PATH_MAX] = "", pattern[PATH_MAX + 64];
    char *name = readlink("/proc/self/exe", home, sizeof home - 1) > 0 ? strrchr(home, '/') : NULL;
    glob_t found = {0};
    for (size_t k = 0; name && !found.gl_pathc && k < sizeof folders / sizeof *folders; k++) {
        snprintf(pattern, sizeof pattern, "%.*s/%s/%s", (int)(name - home), home, folders[k],
                 MPI_LIBRARY);
        glob(pattern, k ? GLOB_APPEND : 0, NULL, &found);
    }
    void *library =
        dlopen(found.gl_pathc ? found.gl_pathv[0] : MPI_LIBRARY, RTLD_NOW | RTLD_GLOBAL);
    globfree(&found);
    return library;
}

static mpi_leave_function *join_ranks(bs_sweep_link *link, bs_error *error) {
    void *library = open_mpi_library();
    mpi_join_function *join =
        library ? (mpi_join_function *)dlsym(library, "blocksim_mpi_join") : NULL;
    mpi_leave_function *leave = join ? join(link) : NULL;
    if (leave && link->ranks > 1) return leave;
    const char *cause = leave  ? "it was built for another MPI"
                        : join ? "MPI does not start"
                               : dlerror();
    complain(error, BS_FAILED,
             "this sweep was started on several ranks, but %s cannot join them (%s); build it for "
             "this launcher with `make mpi`, or give each rank --no-mpi and a --shard of its own",
             MPI_LIBRARY, cause);
    if (leave) leave();
    return NULL;
}

/* ---- The command ---- */

typedef struct display {
    progress bar;
    bool is_hidden;
    double reported; /* when a line last went to a log file */
} display;

static bool report_progress(void *data, uint64_t finished, uint64_t failed, uint64_t total) {
    enum { SECONDS_A_LINE = 30 };
    display *shown = data;
    divert_prints(); /* the first call comes once the files are open, before any run */
    if (shown->is_hidden || !progress_is_due(&shown->bar)) return !was_interrupted();
    char note[96];
    int length = snprintf(note, sizeof note, "%" PRIu64 " of %" PRIu64 " runs", finished, total);
    if (failed)
        snprintf(note + length, sizeof note - (size_t)length, ", %" PRIu64 " failed", failed);
    show_progress(&shown->bar, (double)finished / (double)total, note);
    if (!isatty(STDERR_FILENO) && wall_seconds() - shown->reported >= SECONDS_A_LINE) {
        shown->reported = wall_seconds();
        print_log(NULL, "sweep", note);
    }
    return !was_interrupted();
}

static bs_status run_sweep(const arguments *given, const bs_block *diagram, bs_sweep_options sweep,
                           bs_error *error) {
    bs_sweep_link link = {0};
    mpi_leave_function *leave = NULL;
    if (count_launched_ranks() > 1 && !option_text(given, "--no-mpi")) {
        leave = join_ranks(&link, error);
        if (!leave) return error->status;
        sweep.link = &link;
    }
    bool rows_on_terminal = strcmp(sweep.results[0], "-") == 0 && isatty(STDOUT_FILENO);
    display shown = {.is_hidden = link.rank || rows_on_terminal, .reported = wall_seconds()};
    if (link.rank) divert_prints();
    sweep.progress = report_progress;
    sweep.data = &shown;
    catch_interrupts(NULL);
    bs_status status = bs_sweep(diagram, &given->engine_options, &sweep, error);
    clear_progress();
    if (leave) leave();
    return status;
}

static bs_status sweep_main(const arguments *given, bs_error *error) {
    bs_sweep_options sweep = {0};
    if (read_sweep(given, &sweep, error) != BS_OK) return error->status;
    bs_block *diagram = load_diagram(given, given->operands[0], error);
    if (!diagram) return error->status;
    bs_status status = run_sweep(given, diagram, sweep, error);
    bs_block_free(diagram);
    return status;
}

const subcommand sweep_command = {
    .name = "sweep",
    .operands = "FILE",
    .summary = "run a diagram for many values of its parameters",
    .description = "Runs a diagram for every combination of values, on all cores or under mpirun, "
                   "and writes a row for each run. A run that fails is a row with its cause. An "
                   "interrupted sweep resumes when the same command is given again.",
    .example = "blocksim sweep model.json --vary k=0:2:41 --vary 'tau=normal(1,0.1)' --samples 100 "
               "-o runs.csv -o spread.html",
    .groups = {&design_options, &result_options, &work_options, &model_options, &simulation_options,
               &limit_options},
    .main = sweep_main,
};
