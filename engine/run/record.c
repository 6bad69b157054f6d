/* Decides which rows there are, and sends them and the events to the sinks. */
#include "engine/run/parts.h"

#include <stdio.h>

/* The latest row is kept back until time has moved on, since a second instant that differs only by
 * rounding, or a change from outside, may still replace it. */
typedef struct bs_recorder {
    double *before, *after, *kept; /* [columns] */
    double *bare;                  /* [columns] scratch */
    double *sizes;                 /* [columns] the largest finite magnitude so far */
    bool *warned;                  /* [columns] */
    double next;                   /* on the grid */
    double index;                  /* of that */
    double time;                   /* of the latest row */
    double jump_time;              /* when a column last jumped */
    unsigned room;                 /* how many more rows that time may get, a kept one included */
    bool has_kept, has_before, listed;
    bool owes_row; /* the run has no row yet */
} bs_recorder;

bs_recorder *bs_recorder_new(bs_run *run) {
    bs_recorder *recorder = NULL;
    size_t count = run->system->columns.count;
    bool made =
        BS_RUN_ARRAY(run, recorder, 1) && BS_RUN_ARRAY(run, recorder->before, count) &&
        BS_RUN_ARRAY(run, recorder->after, count) && BS_RUN_ARRAY(run, recorder->kept, count) &&
        BS_RUN_ARRAY(run, recorder->bare, count) && BS_RUN_ARRAY(run, recorder->sizes, count) &&
        BS_RUN_ARRAY(run, recorder->warned, count);
    return made ? recorder : NULL;
}

static double grid_time(const bs_settings *settings, double index) {
    if (index == 0) return settings->start;
    if (settings->times)
        return index <= (double)settings->time_count ? settings->times[(size_t)index - 1]
                                                     : settings->stop;
    double time = settings->start + index * settings->interval;
    return time + bs_time_slack(fabs(time) + fabs(settings->start)) < settings->stop
               ? time
               : settings->stop;
}

static inline bool is_due(const bs_run *run, double grid) {
    return grid <= run->frame.time + bs_time_slack(run->frame.time);
}

/* A master communicates at every row, so there the grid is part of the solution. */
static void leave_grid_time(bs_run *run) {
    bs_recorder *recorder = run->recorder;
    if (recorder->next == run->settings.stop) recorder->next = INFINITY;
    else if (run->configuration.economy.ends_only && !run->driving.master)
        recorder->next = run->settings.stop;
    else recorder->next = grid_time(&run->settings, ++recorder->index);
}

void bs_record_start(bs_run *run) {
    bs_recorder *recorder = run->recorder;
    const bs_settings *settings = &run->settings;
    size_t count = run->system->columns.count;
    memset(recorder->sizes, 0, count * sizeof *recorder->sizes);
    memset(recorder->warned, 0, count * sizeof *recorder->warned);
    double passed = (run->frame.time - settings->start) / settings->interval;
    recorder->index = settings->times ? 0 : fmax(0, floor(passed) - 1);
    recorder->next = grid_time(settings, recorder->index);
    while (bs_is_earlier(recorder->next, run->frame.time)) leave_grid_time(run);
    recorder->time = run->frame.time;
    recorder->jump_time = NAN;
    recorder->room = 1;
    recorder->has_kept = recorder->has_before = recorder->listed = false;
    recorder->owes_row = true;
}

double bs_record_next(const bs_run *run) {
    return run->output.is_trial ? INFINITY : run->recorder->next;
}

/* The columns at the frame, with guarded domains taken as they stand. */
static bs_status evaluate_columns(bs_run *run, double *values, bs_error *error) {
    size_t count = run->system->columns.count, finite = 0;
    BS_TRY(bs_run_phase(run, BS_PHASE_COLUMNS, values, error));
    if (!run->plan->columns_may_fail) return BS_OK;
    while (finite < count && isfinite(values[finite])) finite++;
    if (finite == count) return BS_OK;
    if (run->values.phases[BS_PHASE_BARE_COLUMNS])
        BS_TRY(bs_run_unguarded(run, BS_PHASE_BARE_COLUMNS, &run->frame, values,
                                run->recorder->bare, error));
    for (size_t k = finite; k < count; k++)
        if (isnan(values[k]))
            values[k] = bs_run_value_within_error(
                run, &run->frame, run->system->columns.items[k].node, BS_VIEW_SETTLE);
    return BS_OK;
}

bs_status bs_run_columns(bs_run *run, double *values, bs_error *error) {
    if (run->driving.master && bs_run_is_started(run))
        BS_TRY(run->driving.master->refresh(run->driving.master_self, error));
    return evaluate_columns(run, values, error);
}

static bs_status evaluate_row(bs_run *run, double *values, bs_error *error) {
    BS_TRY(evaluate_columns(run, values, error));
    if (run->driving.master) run->driving.master->amend_row(run->driving.master_self, values);
    return BS_OK;
}

static bs_status examine_column(bs_run *run, size_t index, double value, bs_error *error) {
    const bs_column *column = &run->system->columns.items[index];
    if (isnan(value) && !column->added) {
        char what[sizeof(bs_path)];
        snprintf(what, sizeof what, "the output '%.400s'", column->name);
        return bs_run_blame(run, &run->frame, column->node, what, error);
    }
    if (run->recorder->warned[index]) return BS_OK;
    run->recorder->warned[index] = true;
    bs_log(run->host.logger, "warning", "at t = %.15g: '%s' is %s", run->frame.time, column->name,
           isnan(value) ? "not a number" : "infinite");
    return BS_OK;
}

static bs_status examine_row(bs_run *run, const double *values, bs_error *error) {
    double *sizes = run->recorder->sizes;
    for (size_t k = 0; k < run->system->columns.count; k++) {
        double size = fabs(values[k]);
        if (size <= sizes[k]) continue;
        if (size <= DBL_MAX) sizes[k] = size;
        else BS_TRY(examine_column(run, k, values[k], error));
    }
    return BS_OK;
}

static bs_status send_row(bs_run *run, const double *values, bs_error *error) {
    run->recorder->room--;
    if (++run->statistics.rows > run->model->limits.rows + 1)
        return bs_run_fail(
            run, BS_NONE, error,
            "there are more rows than the limit of %zu; turn 'event_rows' and "
            "'step_rows' off, make 'interval' longer, or raise the limit with --max-rows",
            run->model->limits.rows);
    return bs_output_row(run, run->recorder->time, values, error);
}

bs_status bs_record_flush(bs_run *run, bs_error *error) {
    if (!run->recorder->has_kept) return BS_OK;
    run->recorder->has_kept = false;
    return send_row(run, run->recorder->kept, error);
}

/* Keeps `after` as the row at `time`. If it has `jumped`, a row with the earlier values goes first.
 */
static bs_status keep_row(bs_run *run, double time, bool jumped, bs_error *error) {
    bs_recorder *recorder = run->recorder;
    if (bs_is_earlier(recorder->time, time)) {
        BS_TRY(bs_record_flush(run, error));
        recorder->time = time;
        recorder->room = 2;
        if (jumped) BS_TRY(send_row(run, recorder->before, error));
    } else if (recorder->has_kept) {
        if (jumped && recorder->room == 2) BS_TRY(bs_record_flush(run, error));
    } else if (!recorder->room || !(jumped || recorder->owes_row)) {
        return BS_OK;
    }
    recorder->owes_row = false;
    BS_TRY(examine_row(run, recorder->after, error));
    double *spare = recorder->kept;
    recorder->kept = recorder->after;
    recorder->after = spare;
    recorder->has_kept = true;
    return BS_OK;
}

bs_status bs_record_row(bs_run *run, bs_error *error) {
    double time = run->recorder->next;
    leave_grid_time(run);
    BS_TRY(bs_run_poll(run, error));
    BS_TRY(evaluate_row(run, run->recorder->after, error));
    BS_TRY(keep_row(run, time, false, error));
    return bs_record_flush(run, error);
}

bs_status bs_record_step(bs_run *run, bs_error *error) {
    if (run->output.is_trial || is_due(run, run->recorder->next)) return BS_OK;
    BS_TRY(evaluate_row(run, run->recorder->after, error));
    return keep_row(run, run->frame.time, false, error);
}

bs_status bs_record_event(bs_run *run, uint32_t block, bool timed, bs_error *error) {
    if (run->output.is_trial) return BS_OK;
    bs_recorder *recorder = run->recorder;
    recorder->listed = true;
    if (timed) run->statistics.time_events++;
    else run->statistics.state_events++;
    double time = is_due(run, recorder->next) ? recorder->next : run->frame.time;
    if (!bs_is_earlier(recorder->time, time)) time = recorder->time;
    return bs_output_event(run, time, block, timed, error);
}

bool bs_record_needs_before(const bs_run *run) {
    return run->settings.event_rows && !run->configuration.economy.ends_only &&
           !run->output.is_trial && !run->recorder->has_before;
}

bs_status bs_record_before(bs_run *run, bs_error *error) {
    run->recorder->has_before = true;
    return evaluate_row(run, run->recorder->before, error);
}

bool bs_record_needs_after(const bs_run *run, bool last) {
    const bs_recorder *recorder = run->recorder;
    return !run->output.is_trial &&
           (last || recorder->has_before || recorder->has_kept || recorder->listed ||
            recorder->owes_row || run->settings.step_rows || is_due(run, recorder->next));
}

static bool any_has_jumped(bs_run *run) {
    const bs_recorder *recorder = run->recorder;
    for (size_t k = 0; k < run->system->columns.count; k++)
        if (bs_has_jumped(run, run->system->columns.items[k].node, recorder->before[k],
                          recorder->after[k], recorder->sizes[k]))
            return true;
    return false;
}

/* A left limit that is not a number is left out, and the later value stands for it. */
static void fill_gaps(const bs_run *run) {
    bs_recorder *recorder = run->recorder;
    for (size_t k = 0; k < run->system->columns.count; k++) {
        if (isnan(recorder->before[k]) && !run->system->columns.items[k].added)
            recorder->before[k] = recorder->after[k];
    }
}

static bs_status record_instant(bs_run *run, bool last, bs_error *error) {
    bs_recorder *recorder = run->recorder;
    const bs_settings *settings = &run->settings;
    bool due = is_due(run, recorder->next);
    double time = due ? recorder->next : run->frame.time;
    bool is_new = bs_is_earlier(recorder->time, time);
    if (is_new) BS_TRY(bs_record_flush(run, error));
    bool wanted =
        due || last || recorder->owes_row || settings->step_rows ||
        (recorder->listed && settings->event_rows && !run->configuration.economy.ends_only);
    bool changed = run->rounds.changes & BS_FEEDS_COLUMNS;
    bool compared = changed && recorder->has_before && settings->event_rows;
    if (due) leave_grid_time(run);
    if (!wanted && !compared && !(changed && recorder->has_kept)) return BS_OK;
    BS_TRY(evaluate_row(run, recorder->after, error));
    if (recorder->has_before) fill_gaps(run);
    bool jumped = compared && any_has_jumped(run);
    if (jumped) recorder->jump_time = run->frame.time;
    return wanted || jumped || recorder->has_kept ? keep_row(run, time, jumped, error) : BS_OK;
}

bs_status bs_record_after(bs_run *run, bool last, bs_error *error) {
    bs_recorder *recorder = run->recorder;
    bs_status status = record_instant(run, last, error);
    recorder->has_before = recorder->listed = false;
    return status;
}

bool bs_record_has_jumped(const bs_run *run) { return run->recorder->jump_time == run->frame.time; }
