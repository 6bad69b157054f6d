/* Setting parameters and inputs, and reading signals, before a run and between its steps. */
#include "engine/run/parts.h"

#include <stdlib.h>

/* ---- Changes from outside ---- */

/* All the changes at one time are one event, which is handled when the run is next used. */
static bs_status open_for_change(bs_run *run, bs_error *error) {
    if (!bs_is_running(run) || run->rounds.from_outside) return BS_OK;
    bs_effort effort;
    BS_TRY(bs_effort_end(&effort, run, bs_instant_open(run, bs_effort_begin(&effort)), error));
    run->rounds.from_outside = true;
    return BS_OK;
}

static bs_status check_change(const char *kind, const char *name, double value, bs_error *error) {
    if (!name) return bs_invalid(error, BS_NOWHERE, "the %s needs a name", kind);
    if (isnan(value)) return bs_invalid(error, BS_NOWHERE, "the %s '%s' cannot be NaN", kind, name);
    return BS_OK;
}

bs_status bs_run_set_parameter(bs_run *run, const char *name, double value, bs_error *error) {
    uint32_t index = 0;
    BS_TRY(check_change("parameter", name, value, error));
    BS_TRY(bs_model_find_parameter(run->model, name, &index, error));
    if (run->values.parameters[index] == value) return BS_OK;
    BS_TRY(open_for_change(run, error));
    bs_run_put_parameter(run, index, value);
    return BS_OK;
}

bs_status bs_run_set_input(bs_run *run, const char *name, double value, bs_error *error) {
    uint32_t index = 0;
    BS_TRY(check_change("input", name, value, error));
    BS_TRY(bs_model_find_input(run->model, name, &index, error));
    if (run->values.inputs[index] == value) return BS_OK;
    BS_TRY(open_for_change(run, error));
    bs_run_put_input(run, index, value);
    bs_values_changed(run);
    return BS_OK;
}

bs_status bs_run_update(bs_run *run, bs_error *error) {
    if (run->rounds.from_outside) {
        /* Parameters that have been changed to bad values are refused, and the run stays as it is.
         */
        if (run->values.constants_epoch != run->frame.parameter_epoch) {
            BS_TRY(bs_values_take_parameters(run, error));
            bs_schedule_start(run, false);
        }
        run->rounds.from_outside = false;
        run->rounds.changes = BS_FEEDS_EVERYTHING;
    }
    bs_effort effort;
    return bs_effort_end(&effort, run, bs_run_settle(run, bs_effort_begin(&effort)), error);
}

bs_status bs_run_catch_up(bs_run *run, bs_error *error) {
    return run->rounds.from_outside && bs_run_is_started(run) ? bs_run_update(run, error) : BS_OK;
}

/* ---- Reading ---- */

typedef struct signal_tapes {
    bs_id node;
    bs_tape *tapes[2]; /* between events, and with relations as they stand */
    bs_workspace *workspaces[2];
} signal_tapes;

typedef struct bs_readings {
    bs_arena arena;
    bs_name_map names;
    BS_ARRAY(signal_tapes) signals;
    bs_extractor *extractor;
} bs_readings;

void bs_readings_free(bs_readings *readings) {
    if (!readings) return;
    for (size_t k = 0; k < 2 * readings->signals.count; k++) {
        bs_workspace_free(readings->signals.items[k / 2].workspaces[k % 2]);
        bs_tape_free(readings->signals.items[k / 2].tapes[k % 2]);
    }
    free(readings->signals.items);
    bs_extractor_free(readings->extractor);
    bs_arena_free(&readings->arena);
    free(readings);
}

static signal_tapes *find_signal(bs_run *run, const char *name, bs_error *error) {
    if (!run->readings) run->readings = calloc(1, sizeof *run->readings);
    bs_readings *readings = run->readings;
    uint32_t index = readings ? bs_name_map_get(&readings->names, name) : BS_NONE;
    if (index != BS_NONE) return &readings->signals.items[index];
    bs_id node = 0;
    if (bs_model_find(run->model, name, &node, error) != BS_OK) return NULL;
    const char *copy = readings ? bs_arena_copy(&readings->arena, name) : NULL;
    if (copy && BS_PUSH(readings->signals, (signal_tapes){.node = node})) {
        index = (uint32_t)readings->signals.count - 1;
        if (bs_name_map_put(&readings->names, &readings->arena, copy, index))
            return &readings->signals.items[index];
    }
    bs_out_of_memory(error);
    return NULL;
}

static bool compile_signal(bs_run *run, signal_tapes *signal, size_t bare) {
    bs_readings *readings = run->readings;
    if (!readings->extractor) readings->extractor = bs_extractor_new(&run->system->graph);
    if (!signal->tapes[bare]) {
        bs_program program;
        bs_view view = bare ? BS_VIEW_SETTLE : BS_VIEW_OBSERVED;
        if (!readings->extractor ||
            !bs_extract(readings->extractor, &signal->node, 1, view, &program))
            return false;
        signal->tapes[bare] = bs_tape_compile(&program);
        bs_program_free(&program);
    }
    if (signal->tapes[bare]) signal->workspaces[bare] = bs_workspace_new(signal->tapes[bare]);
    return signal->workspaces[bare];
}

static bs_status read_signal(bs_run *run, const char *name, double *value, bs_error *error) {
    signal_tapes *signal = find_signal(run, name, error);
    if (!signal) return error->status;
    if (run->driving.master) BS_TRY(run->driving.master->refresh(run->driving.master_self, error));
    for (size_t bare = 0; bare < 2; bare++) {
        if (!signal->workspaces[bare] && !compile_signal(run, signal, bare))
            return bs_out_of_memory(error);
        BS_TRY(bs_run_tape(run, signal->workspaces[bare], &run->frame, value, error));
        if (isfinite(*value)) break;
    }
    return BS_OK;
}

bs_status bs_run_read(bs_run *run, const char *name, double *value, bs_error *error) {
    if (!name || !value) return bs_invalid(error, BS_NOWHERE, "reading needs a name and a place");
    if (!bs_run_has_values(run))
        return bs_invalid(error, BS_NOWHERE, "'%s' has no value yet; call bs_run_start first",
                          name);
    BS_TRY(bs_run_catch_up(run, error));
    bs_error spare;
    return read_signal(run, name, value, error ? error : &spare);
}
