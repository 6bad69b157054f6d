/* A run's life: made, started, advanced and finished. */
#include "engine/run/parts.h"

#include <stdlib.h>

static void reset_statistics(bs_run *run) {
    run->statistics =
        (bs_statistics){.solver = run->system->states.count ? run->settings.solver->name : "none",
                        .linear_solver = "none",
                        .compile_seconds = run->model->compile_seconds};
}

static bool make_parts(bs_run *run, const bs_model *model) {
    run->model = model;
    run->system = &model->system;
    run->plan = model->plan;
    run->settings = model->plan->settings;
    reset_statistics(run);
    bool made = bs_values_init(run) && bs_scales_init(run) && bs_rounds_init(run) &&
                (run->schedule = bs_schedule_new(run)) && (run->recorder = bs_recorder_new(run)) &&
                (run->pileup = bs_pileup_new(run)) && (run->culprits = bs_culprits_new(run));
    run->host = (bs_host){.model = model,
                          .system = run->system,
                          .settings = &run->settings,
                          .statistics = &run->statistics,
                          .frame = &run->frame,
                          .atol = run->values.atol,
                          .run = run,
                          .sample = bs_objects_sample,
                          .rounding = bs_watched_rounding,
                          .may_hide = bs_watched_may_hide};
    return made;
}

bs_run *bs_run_new(const bs_model *model, bs_error *error) {
    if (!model) {
        bs_invalid(error, BS_NOWHERE, "a run needs a model; see why bs_compile gave none");
        return NULL;
    }
    bs_run *run = calloc(1, sizeof *run);
    if (run && make_parts(run, model)) return run;
    bs_run_free(run);
    bs_out_of_memory(error);
    return NULL;
}

void bs_run_free(bs_run *run) {
    if (!run) return;
    bs_run_finish(run, NULL);
    bs_output_free(run);
    bs_driving_dismiss(run);
    bs_values_free(run);
    bs_examiner_free(run->examiner);
    bs_rests_free(&run->rests);
    bs_readings_free(run->readings);
    free(run->origin);
    bs_arena_free(&run->configuration.next);
    bs_arena_free(&run->configuration.present);
    bs_arena_free(&run->arena);
    free(run);
}

const bs_model *bs_run_model(const bs_run *run) { return run->model; }
const bs_host *bs_run_host(const bs_run *run) { return &run->host; }
const bs_statistics *bs_run_statistics(const bs_run *run) { return &run->statistics; }
double bs_run_time(const bs_run *run) { return run->frame.time; }
double bs_run_stop_time(const bs_run *run) { return run->settings.stop; }
bs_life bs_run_stage(const bs_run *run) { return run->stage; }
bool bs_run_is_done(const bs_run *run) { return run->stage >= BS_RUN_DONE; }

void bs_run_set_log(bs_run *run, bs_log_function *log, void *data) {
    run->host.logger = (bs_logger){log, data};
}

/* Closes all that is open, whatever fails. `outcome` keeps the first failure. */
static void close_run(bs_run *run, bs_error *outcome) {
    bs_error latest;
    bs_error_clear(&latest);
    if (bs_run_is_started(run) && outcome->status == BS_OK) bs_scales_judge(run);
    bool has_rows = run->output.begun || run->stage == BS_RUN_DONE;
    if (has_rows && bs_record_flush(run, &latest) != BS_OK && outcome->status == BS_OK)
        *outcome = latest;
    bs_error_clear(&latest);
    if (bs_objects_finish(run, &latest) != BS_OK && outcome->status == BS_OK) *outcome = latest;
    bs_output_end(run, outcome);
    run->stage = bs_run_has_values(run) ? BS_RUN_FINISHED : BS_RUN_ABORTED;
}

bs_error *bs_effort_begin(bs_effort *effort) {
    effort->began = bs_wall_clock();
    bs_error_clear(&effort->failure);
    return &effort->failure;
}

bs_status bs_effort_end(bs_effort *effort, bs_run *run, bs_status status, bs_error *error) {
    run->statistics.simulate_seconds += bs_wall_clock() - effort->began;
    if (status == BS_OK) return BS_OK;
    effort->failure.status = status == BS_INVALID ? BS_INVALID : BS_FAILED;
    bs_run_set_trial(run, false);
    close_run(run, &effort->failure);
    if (error) *error = effort->failure;
    return effort->failure.status;
}

bs_status bs_run_prepare(bs_run *run, bs_error *error) {
    BS_TRY(bs_take_settings(run, error));
    reset_statistics(run);
    run->stage = BS_RUN_INITIALIZING;
    run->frame.time = run->settings.start;
    run->values.fault.status = BS_OK;
    BS_TRY(bs_objects_create(run, error));
    BS_TRY(bs_driving_prepare(run, error));
    return bs_run_initialize(run, error);
}

bs_status bs_run_launch(bs_run *run, const bs_left_limits *given, bs_error *error) {
    bs_record_start(run);
    run->stage = BS_RUN_RUNNING;
    if (given) BS_TRY(bs_instant_open_with(run, given, error));
    BS_TRY(bs_instant_first(run, error));
    BS_TRY(bs_run_begin_afresh(run, error));
    return bs_record_flush(run, error);
}

bs_status bs_run_start_under(bs_run *run, const bs_solver_type *solver, bs_error *error) {
    BS_TRY(bs_run_finish(run, error));
    bs_effort effort;
    bs_status status = bs_run_prepare(run, bs_effort_begin(&effort));
    if (solver) run->settings.solver = solver;
    if (status == BS_OK) status = bs_run_launch(run, NULL, &effort.failure);
    return bs_effort_end(&effort, run, status, error);
}

bs_status bs_run_start(bs_run *run, bs_error *error) {
    return bs_run_start_under(run, NULL, error);
}

static bs_status advance(bs_run *run, double time, bs_error *error) {
    if (!bs_is_earlier(time, run->settings.stop)) time = run->settings.stop;
    if (bs_is_running(run) && time > run->frame.time) BS_TRY(bs_driving_advance(run, time, error));
    return bs_record_flush(run, error);
}

bs_status bs_run_advance(bs_run *run, double time, bs_error *error) {
    if (!bs_run_is_started(run))
        return bs_invalid(error, BS_NOWHERE, "the run %s; call bs_run_start first",
                          bs_run_is_done(run) ? "has ended" : "has not started");
    if (isnan(time) ||
        time < run->frame.time - BS_SUMMED_ROUNDINGS * bs_time_slack(run->frame.time))
        return bs_invalid(error, BS_NOWHERE,
                          "the run is at t = %.15g and cannot go to %.15g; start it again, or "
                          "resume from a checkpoint",
                          run->frame.time, time);
    BS_TRY(bs_run_catch_up(run, error));
    bs_effort effort;
    return bs_effort_end(&effort, run, advance(run, time, bs_effort_begin(&effort)), error);
}

bs_status bs_run_finish(bs_run *run, bs_error *error) {
    if (!bs_run_is_started(run)) return BS_OK;
    bs_error outcome;
    bs_error_clear(&outcome);
    close_run(run, &outcome);
    if (outcome.status != BS_OK && error) *error = outcome;
    return outcome.status;
}

bs_status bs_run_simulate(bs_run *run, bs_error *error) {
    BS_TRY(bs_run_start(run, error));
    BS_TRY(bs_run_advance(run, INFINITY, error));
    return bs_run_finish(run, error);
}
