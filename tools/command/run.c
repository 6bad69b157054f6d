#include "tools/command/command.h"

#include "tools/command/verify.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const option_group result_options = {
    "Results",
    (const option[]){
        {"--output", "FILE", .letter = 'o', .repeatable = true,
         .help = "write .csv, .mat or .html; - is CSV on standard output"},
        {"--record", "PATTERN", .repeatable = true,
         .help = "add signals by path, such as plant.motor.*; all adds every signal and state"},
        {"--events", "FILE", .help = "write the listed events as CSV"},
        {"--stats", "FILE", .help = "write the run's statistics as JSON"},
        {"--summary", .help = "print the summary with plots, also with -o or into a pipe"},
        {"--verify", .help = "rerun more tightly under another family of solvers, and report each "
                             "output's estimated error"},
        {"--real-time", .help = "hold each row back until its time has come"},
        {"--speed", "FACTOR", .help = "like --real-time, but so many times as fast"},
        {0},
    },
};

static const option_group continuation_options = {
    "Going on from an earlier run",
    (const option[]){
        {"--start-from", "FILE[@T]",
         .help = "take the states from a result made with --record all, at T (default: its end), "
                 "and start there"},
        {"--guess-from", "FILE[@T]",
         .help = "use such a result only as guesses for initialisation"},
        {"--checkpoint", "FILE[@T]", .help = "save the run exactly, at T (default: its end)"},
        {"--resume", "FILE", .help = "go on from a checkpoint"},
        {0},
    },
};

typedef struct timed_file {
    const char *path; /* empty if the option was not given */
    double time;      /* NAN if it has none */
} timed_file;

typedef struct continuation {
    timed_file start, guess, checkpoint;
    const char *resume;
} continuation;

/* A file may have an @ in its name, so the name is split only where it has to be. */
static timed_file read_timed_file(const arguments *given, const char *name) {
    const char *text = option_text(given, name), *at = text ? strrchr(text, '@') : NULL;
    char *end = NULL;
    timed_file file = {.path = text ? text : "", .time = at && at[1] ? strtod(at + 1, &end) : NAN};
    if (!end || *end || access(text, F_OK) == 0) file.time = NAN;
    if (!isnan(file.time)) file.path = lasting_text(text, (size_t)(at - text));
    return file;
}

static bs_status add_pacing(const arguments *given, bs_run *run, bool rows_on_terminal,
                            bs_error *error) {
    double speed = option_text(given, "--real-time") ? 1 : 0;
    if (option_number(given, "--speed", &speed, error) != BS_OK) return error->status;
    if (option_text(given, "--speed") && !(speed > 0 && isfinite(speed)))
        return complain(error, BS_INVALID, "--speed must be above 0, such as 10 or 0.5");
    bool shows_bar = isatty(STDERR_FILENO) && !rows_on_terminal;
    return speed > 0 || shows_bar ? add_pacer(run, speed, error) : BS_OK;
}

static bool is_standard_output(const char *path) { return path && path[0] == '-' && !path[1]; }

static bs_status check_checkpoint(const continuation *plan, const bs_files *files,
                                  const bs_model *model, bs_error *error) {
    if (!plan->checkpoint.path[0]) return BS_OK;
    const char *const others[] = {files->events, files->statistics};
    for (size_t i = 0; i < 2 || files->results[i - 2]; i++) {
        const char *const pair[] = {plan->checkpoint.path,
                                    i < 2 ? others[i] : files->results[i - 2], NULL};
        if (bs_check_outputs(model, pair, files->inputs, error) != BS_OK) return error->status;
    }
    return BS_OK;
}

static bs_status add_outputs(const arguments *given, const continuation *plan, bs_run *run,
                             bs_error *error) {
    const char *const inputs[] = {plan->start.path, plan->guess.path, plan->resume, NULL};
    bs_files files = {.results = option_list(given, "--output"),
                      .events = option_text(given, "--events"),
                      .statistics = option_text(given, "--stats"),
                      .inputs = inputs};
    bool terminal = isatty(STDOUT_FILENO), summarizes = option_text(given, "--summary");
    bool taken = is_standard_output(files.events) || is_standard_output(files.statistics);
    if (!files.results[0] && !summarizes && !taken) {
        if (terminal) summarizes = true;
        else files.results = output_paths(given);
    }
    for (const char *const *path = files.results; *path; path++) taken |= is_standard_output(*path);
    if (check_checkpoint(plan, &files, bs_run_model(run), error) != BS_OK ||
        add_pacing(given, run, taken && terminal, error) != BS_OK ||
        bs_run_add_files(run, &files, error) != BS_OK)
        return error->status;
    if (taken && !summarizes) divert_prints();
    return summarizes ? add_summary(run, given->operands[0], files.results, error) : BS_OK;
}

static bs_status set_origin(const continuation *plan, bs_run *run, bs_error *error) {
    if (plan->start.path[0])
        return bs_run_start_from(run, plan->start.path, plan->start.time, error);
    if (plan->guess.path[0])
        return bs_run_guess_from(run, plan->guess.path, plan->guess.time, error);
    return BS_OK;
}

static bs_status save_checkpoint(const timed_file *checkpoint, bs_run *run, bs_error *error) {
    double time = isnan(checkpoint->time) ? INFINITY : fmax(checkpoint->time, bs_run_time(run));
    if (bs_run_advance(run, time, error) != BS_OK) return error->status;
    if (fabs(bs_run_time(run) - checkpoint->time) > 1e-12 * fabs(checkpoint->time)) {
        char message[160];
        snprintf(message, sizeof message,
                 "the run does not pass t = %g, so the checkpoint is at t = %g", checkpoint->time,
                 bs_run_time(run));
        print_log(NULL, "warning", message);
    }
    return bs_run_save(run, checkpoint->path, error);
}

static bs_status go_through(const continuation *plan, bs_run *run, bs_error *error) {
    bs_status status =
        plan->resume ? bs_run_resume(run, plan->resume, error) : set_origin(plan, run, error);
    if (status == BS_OK && !plan->resume) status = bs_run_start(run, error);
    if (status == BS_OK && plan->checkpoint.path[0])
        status = save_checkpoint(&plan->checkpoint, run, error);
    if (status == BS_OK) status = bs_run_advance(run, INFINITY, error);
    return status == BS_OK ? bs_run_finish(run, error) : status;
}

static bs_status go_through_twice(const continuation *plan, bs_run *run, bs_error *error) {
    if (plan->resume)
        return complain(error, BS_INVALID,
                        "--verify cannot rerun from a checkpoint; leave out --resume");
    bs_result *result = bs_result_attach(run, error);
    bs_status status = result ? go_through(plan, run, error) : error->status;
    bs_run *again = status == BS_OK ? bs_run_new(bs_run_model(run), error) : NULL;
    if (status == BS_OK) status = again ? set_origin(plan, again, error) : error->status;
    if (status == BS_OK) status = verify_run(run, result, again, error);
    bs_run_free(again);
    bs_result_free(result);
    return status;
}

static bs_status simulate(const arguments *given, const bs_model *model, bs_error *error) {
    continuation plan = {read_timed_file(given, "--start-from"),
                         read_timed_file(given, "--guess-from"),
                         read_timed_file(given, "--checkpoint"), option_text(given, "--resume")};
    if ((plan.start.path[0] != 0) + (plan.guess.path[0] != 0) + (plan.resume != NULL) > 1)
        return complain(error, BS_INVALID,
                        "give only one of --start-from, --guess-from and --resume");
    bs_run *run = bs_run_new(model, error);
    if (!run) return error->status;
    bs_run_set_log(run, print_log, NULL);
    bs_status status = add_outputs(given, &plan, run, error);
    if (status == BS_OK) {
        catch_interrupts(run);
        status = option_text(given, "--verify") ? go_through_twice(&plan, run, error)
                                                : go_through(&plan, run, error);
        catch_interrupts(NULL);
    }
    bs_run_free(run);
    return status;
}

static bs_status run_main(const arguments *given, bs_error *error) {
    bs_model *model = load_model(given, error);
    if (!model) return error->status;
    bs_status status = simulate(given, model, error);
    bs_model_free(model);
    return status;
}

const subcommand run_command = {
    .name = "run",
    .operands = "FILE",
    .summary = "simulate a diagram, an FMU or a system of FMUs",
    .description = "Simulates a diagram, an FMU, or an SSP or MasterSim project. Without -o, the "
                   "results go to standard output as CSV, or as a summary with plots where that is "
                   "a terminal. A run that fails or is interrupted keeps its rows so far.",
    .example = "blocksim run model.json --set k=2 --stop 20 -o result.csv -o page.html",
    .groups = {&result_options, &model_options, &simulation_options, &continuation_options,
               &limit_options},
    .main = run_main,
};
