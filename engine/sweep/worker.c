/* One thread's model and run, which it keeps from one run of the sweep to the next. */
#include "engine/run/run.h"
#include "engine/sweep/crew.h"

#include <inttypes.h>
#include <stdlib.h>

enum { FINAL, MINIMUM, MAXIMUM, MEAN };
enum { MOST_WARNINGS = 10 };

struct bs_worker {
    bs_crew *crew;
    const bs_study *study;
    bs_model *own_model; /* NULL while it uses the study's */
    bs_run *run;         /* changes only under the crew's lock */
    uint64_t compiled;   /* the run whose values the model has */
    bool reusable;       /* by another run that needs no other compilation */
    bs_dial *dials;      /* [axes] */
    uint32_t *columns;   /* [outputs] each one's column in the model, or BS_NONE */

    uint64_t number;         /* of the present run, from 0 */
    BS_ARRAY(double) values; /* as in an outcome */
    double *row;             /* [outputs] scratch */
    size_t rows, sketched;
    double first_time, last_time;
    bs_error failure;
};

static void pass_on_log(void *data, const char *topic, const char *message) {
    bs_worker *worker = data;
    bs_crew *crew = worker->crew;
    bs_logger logger = {worker->study->options.log, worker->study->options.log_data};
    pthread_mutex_lock(&crew->lock);
    size_t count = strcmp(topic, "warning") ? 0 : ++crew->warnings;
    if (count <= MOST_WARNINGS)
        bs_log(logger, topic, "run %" PRIu64 ": %s", worker->number + 1, message);
    if (count == MOST_WARNINGS + 1) bs_log(logger, topic, "further warnings of runs are left out");
    pthread_mutex_unlock(&crew->lock);
}

/* ---- Rows ---- */

static void summarize(bs_worker *worker, double time) {
    size_t count = worker->study->output_count;
    double *values = worker->values.items, width = worker->rows ? time - worker->last_time : 0;
    for (size_t k = 0; k < count; k++) {
        double value = worker->row[k], *area = &values[MEAN * count + k];
        values[MINIMUM * count + k] = fmin(values[MINIMUM * count + k], value);
        values[MAXIMUM * count + k] = fmax(values[MAXIMUM * count + k], value);
        if (!worker->rows) *area = 0;
        if (width > 0) *area += width * (values[FINAL * count + k] + value) / 2;
    }
}

static void sketch(bs_worker *worker, double time) {
    const bs_study *study = worker->study;
    const double *previous = worker->values.items;
    double *points = worker->values.items + bs_sketch_offset(study);
    for (; worker->sketched < BS_SKETCH_POINTS; worker->sketched++) {
        double at = bs_sketch_time(study, worker->sketched);
        if (at > time) break;
        if (!worker->rows && at < time) continue;
        double back = at < time ? (time - at) / (time - worker->last_time) : 0;
        for (size_t k = 0; k < study->sketches; k++)
            points[k * BS_SKETCH_POINTS + worker->sketched] =
                back > 0 ? worker->row[k] + back * (previous[k] - worker->row[k]) : worker->row[k];
    }
}

static bs_status take_row(void *data, double time, const double *values, bs_error *error) {
    bs_worker *worker = data;
    const bs_study *study = worker->study;
    size_t count = study->output_count;
    for (size_t k = 0; k < count; k++)
        worker->row[k] = worker->columns[k] == BS_NONE ? NAN : values[worker->columns[k]];
    if (study->summaries > 1) summarize(worker, time);
    if (study->sketches) sketch(worker, time);
    memcpy(worker->values.items, worker->row, count * sizeof(double));
    if (!worker->rows++) worker->first_time = time;
    worker->last_time = time;
    if (!study->has_trajectories) return BS_OK;
    if (!BS_RESERVE(worker->values, worker->values.count + count + 1))
        return bs_out_of_memory(error);
    worker->values.items[worker->values.count] = time;
    memcpy(worker->values.items + worker->values.count + 1, worker->row, count * sizeof(double));
    worker->values.count += count + 1;
    return BS_OK;
}

static void conclude(bs_worker *worker, bool failed) {
    const bs_study *study = worker->study;
    size_t count = study->output_count;
    double *values = worker->values.items, length = worker->last_time - worker->first_time;
    for (size_t k = 0; study->summaries > 1 && k < count; k++)
        values[MEAN * count + k] = length > 0 ? values[MEAN * count + k] / length : values[k];
    for (size_t k = 0; failed && k < bs_sketch_offset(study); k++) values[k] = NAN;
}

/* ---- Models ---- */

static void drop_model(bs_worker *worker) {
    pthread_mutex_lock(&worker->crew->lock);
    bs_run *run = worker->run;
    worker->run = NULL;
    pthread_mutex_unlock(&worker->crew->lock);
    bs_run_free(run);
    bs_model_free(worker->own_model);
    worker->own_model = NULL;
}

static bool needs_same_model(const bs_study *study, uint64_t left, uint64_t right) {
    for (size_t k = 0; k < study->design.axes.count; k++) {
        if (!study->needs_compiling[k]) continue;
        bs_varied_value a = bs_axis_value(&study->design.axes.items[k], left);
        bs_varied_value b = bs_axis_value(&study->design.axes.items[k], right);
        if (a.text && b.text ? strcmp(a.text, b.text) != 0 : a.number != b.number) return false;
    }
    return true;
}

/* Returns whether the model has a dial for every value that is meant to have one. */
static bool find_dials(bs_worker *worker, const bs_model *model) {
    const bs_study *study = worker->study;
    bool complete = true;
    for (size_t k = 0; k < study->design.axes.count; k++) {
        worker->dials[k] = bs_find_dial(model, &study->design.axes.items[k]);
        complete &= worker->dials[k].index != BS_NONE || study->needs_compiling[k];
    }
    return complete;
}

static void find_columns(bs_worker *worker, const bs_model *model) {
    const bs_study *study = worker->study;
    bool lost = false;
    memset(worker->columns, 0xff, study->output_count * sizeof *worker->columns);
    for (uint32_t k = 0; k < model->system.columns.count; k++) {
        uint32_t output = bs_name_map_get(&study->outputs, model->system.columns.items[k].name);
        if (output != BS_NONE) worker->columns[output] = k;
        else lost = true;
    }
    if (lost)
        pass_on_log(worker, "warning",
                    "it has outputs that the sweep has no column for; put the largest case last");
}

static const bs_model *choose_model(bs_worker *worker, bs_error *error) {
    const bs_study *study = worker->study;
    worker->compiled = worker->number;
    worker->reusable = true;
    if (needs_same_model(study, study->reference, worker->number)) {
        find_dials(worker, study->model);
        return study->model;
    }
    worker->own_model = bs_study_compile(study, worker->number, true, error);
    if (worker->own_model && find_dials(worker, worker->own_model)) return worker->own_model;
    bs_model_free(worker->own_model);
    worker->reusable = false;
    worker->own_model = bs_study_compile(study, worker->number, false, error);
    if (worker->own_model) find_dials(worker, worker->own_model);
    return worker->own_model;
}

static bs_status prepare(bs_worker *worker, bs_error *error) {
    const bs_study *study = worker->study;
    if (worker->run && worker->reusable &&
        needs_same_model(study, worker->compiled, worker->number))
        return BS_OK;
    drop_model(worker);
    const bs_model *model = choose_model(worker, error);
    bs_run *run = model ? bs_run_new(model, error) : NULL;
    if (!run || bs_run_add_sink(run, &(bs_sink){.data = worker, .row = take_row}, error) != BS_OK) {
        bs_run_free(run);
        return BS_FAILED;
    }
    find_columns(worker, model);
    if (study->options.log) bs_run_set_log(run, pass_on_log, worker);
    bs_run_economize(run,
                     (bs_economy){.time_limit = study->asked->time_limit,
                                  .shares_cores = study->asked->jobs != 1 || study->asked->link,
                                  .ends_only = study->summaries == 1 && !study->sketches &&
                                               !study->has_trajectories});
    pthread_mutex_lock(&worker->crew->lock);
    worker->run = run;
    if (worker->crew->stopping) bs_run_interrupt(run);
    pthread_mutex_unlock(&worker->crew->lock);
    return BS_OK;
}

static bs_status simulate(bs_worker *worker, bs_error *error) {
    const bs_study *study = worker->study;
    BS_TRY(prepare(worker, error));
    for (size_t k = 0; k < study->design.axes.count; k++) {
        const bs_axis *axis = &study->design.axes.items[k];
        bs_dial dial = worker->dials[k];
        if (dial.index != BS_NONE)
            (dial.is_input ? bs_run_put_input : bs_run_put_parameter)(
                worker->run, dial.index, bs_axis_value(axis, worker->number).number);
        else if (bs_is_element(axis))
            return bs_fail(error, "'%s' cannot be set in this run", axis->name);
    }
    return bs_run_simulate(worker->run, error);
}

bs_outcome *bs_worker_run(bs_worker *worker, uint64_t position) {
    const bs_study *study = worker->study;
    worker->number = bs_study_run(study, position);
    worker->rows = worker->sketched = 0;
    worker->values.count = bs_trajectory_offset(study);
    for (size_t k = 0; k < worker->values.count; k++) worker->values.items[k] = NAN;
    bool failed = simulate(worker, &worker->failure) != BS_OK;
    conclude(worker, failed);
    char *cause = worker->failure.message;
    if (!failed) cause[0] = 0;
    for (char *end = cause; (end = strpbrk(end, "\r\n"));) *end = ' ';
    size_t rows = (worker->values.count - bs_trajectory_offset(study)) / (study->output_count + 1);
    return bs_outcome_new(study, position, worker->values.items, rows,
                          failed && !*cause ? "failed" : cause);
}

void bs_worker_interrupt(bs_worker *worker) {
    if (worker->run) bs_run_interrupt(worker->run);
}

bs_worker *bs_worker_new(bs_crew *crew) {
    const bs_study *study = crew->study;
    bs_worker *worker = calloc(1, sizeof *worker);
    if (!worker) return NULL;
    worker->crew = crew;
    worker->study = study;
    worker->dials = calloc(study->design.axes.count, sizeof *worker->dials);
    worker->columns = calloc(study->output_count + 1, sizeof *worker->columns);
    worker->row = calloc(study->output_count + 1, sizeof *worker->row);
    if (worker->dials && worker->columns && worker->row &&
        BS_RESERVE(worker->values, bs_trajectory_offset(study) + 1))
        return worker;
    bs_worker_free(worker);
    return NULL;
}

void bs_worker_free(bs_worker *worker) {
    drop_model(worker);
    free(worker->dials);
    free(worker->columns);
    free(worker->row);
    free(worker->values.items);
    free(worker);
}
