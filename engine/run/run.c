/* A run's life: made, configured, started, advanced and finished. */
#include "engine/build/build.h"
#include "engine/run/parts.h"
#include "engine/text/json.h"

#include <stdlib.h>

static bool make_workspace(const bs_tape *tape, bs_workspace **workspace) {
    return !tape || (*workspace = bs_workspace_new(tape));
}

static bool make_workspaces(bs_run *run) {
    const bs_plan *plan = run->plan;
    size_t most = 0;
    for (size_t k = 0; k < BS_PHASES; k++) {
        if (!make_workspace(plan->tapes[k], &run->workspaces[k])) return false;
        bool elsewhere = k == BS_PHASE_DERIVATIVES || k == BS_PHASE_BARE_DERIVATIVES;
        if (!elsewhere && plan->root_counts[k] > most) most = plan->root_counts[k];
    }
    run->watchers = BS_NEW(&run->arena, bs_workspace *, plan->watcher_count);
    if (!BS_RUN_NEW(run, run->results, most) || !run->watchers) return false;
    for (size_t k = 0; k < plan->watcher_count; k++)
        if (!make_workspace(plan->watchers[k].tape, &run->watchers[k])) return false;
    for (size_t k = 0; k < plan->clock_count && k < BS_MOST_CLOCK_TAPES; k++)
        if (!make_workspace(plan->clocks[k].tape, &run->clocks[k])) return false;
    return true;
}

static bool make_frame(bs_run *run) {
    const bs_system *system = run->system;
    size_t states = system->states.count, variables = states + system->discretes.count;
    bool made = BS_RUN_NEW(run, run->states, variables) && BS_RUN_NEW(run, run->atol, states) &&
                BS_RUN_NEW(run, run->unknowns, system->unknowns.count) &&
                BS_RUN_NEW(run, run->inputs, system->inputs.count) &&
                BS_RUN_NEW(run, run->parameters, system->parameters.count) &&
                BS_RUN_NEW(run, run->constants, run->plan->constants.count) &&
                BS_RUN_NEW(run, run->objects, system->objects.count) &&
                BS_RUN_NEW(run, run->sampled_states, system->objects.count ? states : 0) &&
                BS_RUN_NEW(run, run->culprits, system->discretes.count) &&
                (!run->plan->late_starts.count || BS_RUN_NEW(run, run->pinned, variables));
    if (!made) return false;
    run->discretes = run->states + states;
    for (size_t k = 0; k < system->inputs.count; k++)
        run->inputs[k] = system->inputs.items[k].value;
    for (size_t k = 0; k < system->parameters.count; k++)
        run->parameters[k] = system->parameters.items[k].value;
    run->frame = (bs_frame){.time = run->settings.start,
                            .states = run->states,
                            .unknowns = run->unknowns,
                            .inputs = run->inputs,
                            .parameters = run->parameters,
                            .discretes = run->discretes,
                            .parameter_epoch = 1,
                            .discrete_epoch = 1,
                            .objects = run->objects,
                            .fault = &run->fault};
    return true;
}

static void reset_statistics(bs_run *run) {
    run->statistics =
        (bs_statistics){.solver = run->system->states.count ? run->settings.solver->name : "none",
                        .linear_solver = "none",
                        .compile_seconds = run->model->compile_seconds};
}

bs_run *bs_run_new(const bs_model *model, bs_error *error) {
    if (!model) {
        bs_invalid(error, BS_NOWHERE, "a run needs a model; see why bs_compile gave none");
        return NULL;
    }
    bs_run *run = calloc(1, sizeof *run);
    if (run) {
        run->model = model;
        run->system = &model->system;
        run->plan = model->plan;
        run->settings = model->plan->settings;
        reset_statistics(run);
        if (make_frame(run) && make_workspaces(run) && bs_rounds_init(run) &&
            (run->schedule = bs_schedule_new(run)) && (run->recorder = bs_recorder_new(run)) &&
            (run->pileup = bs_pileup_new(run)))
            return run;
    }
    bs_run_free(run);
    bs_out_of_memory(error);
    return NULL;
}

/* All that was made for the present settings. */
static void dismiss(bs_run *run) {
    if (run->master) run->master->destroy(run->master_self);
    run->master = NULL;
    bs_driver_destroy(run);
    bs_objects_destroy(run);
}

void bs_run_free(bs_run *run) {
    if (!run) return;
    bs_run_finish(run, NULL);
    for (size_t k = 0; k < run->sink_count; k++)
        if (run->sinks[k].release) run->sinks[k].release(run->sinks[k].data);
    dismiss(run);
    bs_partner_free(run->frame.partner);
    for (size_t k = 0; k < BS_PHASES; k++) bs_workspace_free(run->workspaces[k]);
    for (size_t k = 0; run->watchers && k < run->plan->watcher_count; k++)
        bs_workspace_free(run->watchers[k]);
    for (size_t k = 0; k < BS_MOST_CLOCK_TAPES; k++) bs_workspace_free(run->clocks[k]);
    bs_readings_free(run->readings);
    free(run->origin);
    free(run->sinks);
    bs_arena_free(&run->configured_arena);
    bs_arena_free(&run->settings_arena);
    bs_arena_free(&run->arena);
    free(run);
}

const bs_model *bs_run_model(const bs_run *run) { return run->model; }
double bs_run_time(const bs_run *run) { return run->frame.time; }
bool bs_run_is_done(const bs_run *run) { return run->done; }
const bs_statistics *bs_run_statistics(const bs_run *run) { return &run->statistics; }
void bs_run_interrupt(bs_run *run) { atomic_store(&run->interrupted, true); }

void bs_run_set_log(bs_run *run, bs_log_function *log, void *data) {
    run->logger = run->host.logger = (bs_logger){log, data};
}

bs_status bs_run_poll(bs_run *run, bs_error *error) {
    if (atomic_load_explicit(&run->interrupted, memory_order_relaxed)) {
        /* A trial that fails is tried again, so the flag must outlive it. */
        if (!run->quiet) atomic_store(&run->interrupted, false);
        return bs_run_fail(run, BS_NONE, error, "the run was interrupted");
    }
    if (run->time_limit == 0 || ++run->polls % 8 || bs_wall_clock() < run->deadline) return BS_OK;
    return bs_fail(error, "the run passed its time limit of %g s", run->time_limit);
}

/* ---- Settings ---- */

/* A new interval replaces a list of times, and the other way round. */
static void drop_rival(bs_value *simulation, const char *key) {
    uint32_t grid = bs_choice_index("interval|times", key);
    for (size_t k = 0; grid != BS_NONE && k < simulation->count; k++)
        if (bs_same_word(simulation->items[k]->key, grid ? "interval" : "times"))
            simulation->items[k] = simulation->items[--simulation->count];
}

static bs_status configure(const bs_run *run, bs_arena *arena, const char *key, const char *text,
                           bs_value **simulation, bs_error *error) {
    *simulation = bs_value_copy(arena, run->configured ? run->configured : run->settings.all);
    bs_value *value = bs_json_or_text(arena, text);
    if (!*simulation || !value) return bs_out_of_memory(error);
    BS_TRY(bs_value_evaluate(value, error));
    drop_rival(*simulation, key);
    if (!bs_value_put(arena, *simulation, key, value)) return bs_out_of_memory(error);
    return bs_settings_check_keys(*simulation, error);
}

bs_status bs_run_configure(bs_run *run, const char *key, const char *value, bs_error *error) {
    if (!key || !value) return bs_invalid(error, BS_NOWHERE, "a setting needs a key and a value");
    bs_arena arena = {0};
    bs_value *simulation = NULL;
    bs_status status = configure(run, &arena, key, value, &simulation, error);
    bs_arena_free(status == BS_OK ? &run->configured_arena : &arena);
    if (status != BS_OK) return status;
    run->configured_arena = arena;
    run->configured = simulation;
    return BS_OK;
}

static void choose_partner(bs_run *run) {
    bool wanted = run->settings.second_thread && !run->shares_cores &&
                  run->system->states.count >= BS_PARTNER_STATES;
    if (wanted == (run->frame.partner != NULL)) return;
    bs_partner_free(run->frame.partner);
    run->frame.partner = wanted ? bs_partner_new() : NULL;
}

static bs_status take_settings(bs_run *run, bs_error *error) {
    if (!run->configured) return BS_OK;
    bs_settings settings;
    BS_TRY(bs_settings_read(run->model, run->configured, &run->configured_arena, &settings, error));
    dismiss(run);
    bs_arena_free(&run->settings_arena);
    run->settings = settings;
    run->settings_arena = run->configured_arena;
    run->configured_arena = (bs_arena){0};
    run->configured = NULL;
    return BS_OK;
}

/* ---- Sinks ---- */

bs_status bs_run_add_sink(bs_run *run, const bs_sink *sink, bs_error *error) {
    bs_sink *sinks = realloc(run->sinks, (run->sink_count + 1) * sizeof *sinks);
    if (!sinks) return bs_out_of_memory(error);
    run->sinks = sinks;
    sinks[run->sink_count++] = *sink;
    return BS_OK;
}

bs_status bs_run_begin_sinks(bs_run *run, bs_error *error) {
    for (; run->begun_sinks < run->sink_count; run->begun_sinks++) {
        const bs_sink *sink = &run->sinks[run->begun_sinks];
        if (sink->begin) BS_TRY(bs_sink_status(sink->begin(sink->data, run, error), error));
    }
    return BS_OK;
}

bs_status bs_sink_status(bs_status status, bs_error *error) {
    if (status == BS_OK) return BS_OK;
    if (error && !error->message[0]) return bs_fail(error, "the results could not be written");
    if (error) error->status = BS_FAILED;
    return BS_FAILED;
}

/* Keeps the first failure in `outcome`, and goes on regardless. */
static void note(bs_error *outcome, bs_status status, bs_error *latest) {
    if (status != BS_OK && outcome->status == BS_OK) *outcome = *latest;
    latest->message[0] = 0;
}

static void close_run(bs_run *run, bs_error *outcome) {
    bs_error latest;
    bs_error_clear(&latest);
    if (run->begun_sinks || (run->done && run->launched))
        note(outcome, bs_record_flush(run, &latest), &latest);
    note(outcome, bs_objects_finish(run, &latest), &latest);
    for (size_t k = 0; k < run->begun_sinks; k++) {
        const bs_sink *sink = &run->sinks[k];
        if (!sink->end) continue;
        bs_status status = sink->end(sink->data, run, outcome->status ? outcome : NULL, &latest);
        note(outcome, bs_sink_status(status, &latest), &latest);
    }
    run->begun_sinks = 0;
    run->started = run->launched = false;
    run->done = true;
}

bs_status bs_run_leave(bs_run *run, double began, bs_status status, bs_error *failure,
                       bs_error *error) {
    run->statistics.simulate_seconds += bs_wall_clock() - began;
    if (status == BS_OK) return BS_OK;
    failure->status = status == BS_INVALID ? BS_INVALID : BS_FAILED;
    run->quiet = false;
    close_run(run, failure);
    if (error) *error = *failure;
    return failure->status;
}

/* ---- Running ---- */

static bs_status create_master(bs_run *run, bs_error *error) {
    const bs_master *master = bs_cosimulation_master;
    if (run->master || !master->is_needed(run->model)) return BS_OK;
    BS_TRY(master->create(run, &run->master_self, error));
    run->master = master;
    return BS_OK;
}

bs_status bs_run_prepare(bs_run *run, bs_error *error) {
    BS_TRY(take_settings(run, error));
    choose_partner(run);
    reset_statistics(run);
    run->done = run->ending = run->quiet = run->from_outside = run->has_values = false;
    run->fault.status = BS_OK;
    run->frame.time = run->settings.start;
    if (run->time_limit > 0) run->deadline = bs_wall_clock() + run->time_limit;
    BS_TRY(bs_objects_create(run, error));
    BS_TRY(create_master(run, error));
    BS_TRY(bs_run_initialize(run, error));
    run->has_values = true;
    return BS_OK;
}

bs_status bs_run_launch(bs_run *run, bs_error *error) {
    bs_record_start(run);
    run->launched = true;
    BS_TRY(bs_native_open(run, error));
    bs_native_store(run, BS_DISCRETE_STARTED, 1);
    run->rounds.unsettled = true;
    BS_TRY(bs_instant_run(run, &bs_tape_evaluator, run, error));
    bs_rounds_forget(&run->rounds);
    if (!run->done) BS_TRY(bs_driver_begin(run, run->settings.solver, error));
    run->started = true;
    return bs_record_flush(run, error);
}

bs_status bs_run_start(bs_run *run, bs_error *error) {
    BS_TRY(bs_run_finish(run, error));
    double began = bs_wall_clock();
    bs_error failure;
    bs_error_clear(&failure);
    bs_status status = bs_run_prepare(run, &failure);
    if (status == BS_OK) status = bs_run_launch(run, &failure);
    return bs_run_leave(run, began, status, &failure, error);
}

static bs_status advance(bs_run *run, double time, bs_error *error) {
    BS_TRY(bs_run_take_changes(run, error));
    if (!bs_is_earlier(time, run->settings.stop)) time = run->settings.stop;
    if (run->done || time <= run->frame.time) return bs_record_flush(run, error);
    if (run->master) {
        BS_TRY(run->master->advance(run->master_self, time, error));
    } else {
        BS_TRY(bs_native_reach(run, time, error));
        BS_TRY(bs_native_settle(run, error));
    }
    return bs_record_flush(run, error);
}

bs_status bs_run_advance(bs_run *run, double time, bs_error *error) {
    if (!run->started)
        return bs_invalid(error, BS_NOWHERE, "the run %s; call bs_run_start first",
                          run->done ? "has ended" : "has not started");
    if (isnan(time) || time < run->frame.time - 1e3 * bs_time_slack(run->frame.time))
        return bs_invalid(error, BS_NOWHERE,
                          "the run is at t = %.15g and cannot go to %.15g; start it again, or "
                          "resume from a checkpoint",
                          run->frame.time, time);
    BS_TRY(bs_run_check_changes(run, error));
    double began = bs_wall_clock();
    bs_error failure;
    bs_error_clear(&failure);
    return bs_run_leave(run, began, advance(run, time, &failure), &failure, error);
}

bs_status bs_run_finish(bs_run *run, bs_error *error) {
    if (!run->started) return BS_OK;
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
