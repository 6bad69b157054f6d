/* Start values and guesses from an earlier result. */
#include "engine/loops/implicit.h"
#include "engine/run/parts.h"
#include "engine/text/table.h"

#include <stdlib.h>

/* A moment of a result: `fraction` of the way from a row to the next. */
typedef struct moment {
    bs_run *run;
    const char *path;
    bs_table_file *table;
    size_t row;
    double time, fraction;
    bs_origin *origin;
} moment;

static size_t variable_count(const bs_system *system) {
    return system->states.count + system->discretes.count;
}

bs_origin *bs_origin_new(const bs_system *system, bool resumes) {
    size_t count = variable_count(system) + system->unknowns.count;
    bs_origin *origin = malloc(sizeof *origin + count * sizeof(double));
    if (!origin) return NULL;
    origin->resumes = resumes;
    origin->time = NAN;
    for (size_t k = 0; k < count; k++) origin->values[k] = NAN;
    return origin;
}

static void put_variable(bs_run *run, size_t variable) {
    double value = run->origin->values[variable];
    if (isnan(value)) return;
    run->values.states[variable] = value;
    if (run->pinned) run->pinned[variable] = true;
}

void bs_origin_apply(bs_run *run) {
    const bs_system *system = run->system;
    size_t variables = variable_count(system);
    size_t taken = run->origin->resumes   ? variables
                   : run->settings.steady ? system->states.count
                                          : 0;
    for (size_t k = 0; k < taken; k++) put_variable(run, k);
    for (size_t k = 0; k < system->initial_equations.count; k++)
        if (system->initial_equations.items[k].state != BS_NONE)
            put_variable(run, system->initial_equations.items[k].state);
    for (uint32_t k = 0; k < system->unknowns.count; k++)
        if (isfinite(run->origin->values[variables + k]))
            bs_implicit_set_guess(run->model, run->objects.instances, k,
                                  run->origin->values[variables + k]);
    bs_values_changed(run);
}

static bs_status place_moment(moment *m, const double *times, size_t rows, bs_error *error) {
    if (isnan(m->time)) m->time = times[rows - 1];
    /* A time may be typed to 12 digits of the result's length, or be as a message prints it. */
    double near = 1e-12 * (times[rows - 1] - times[0]) + 1e-14 * fabs(m->time);
    if (m->time < times[0] - near || m->time > times[rows - 1] + near)
        return bs_invalid(error, (bs_place){.file = m->path},
                          "the result runs from t = %.15g to %.15g, so it has nothing at %.15g",
                          times[0], times[rows - 1], m->time);
    while (m->row + 1 < rows && times[m->row + 1] <= m->time + near) m->row++;
    if (m->time - times[m->row] <= near) m->time = times[m->row];
    else m->fraction = (m->time - times[m->row]) / (times[m->row + 1] - times[m->row]);
    if (m->fraction > 0 && m->origin->resumes)
        bs_log(
            m->run->host.logger, "warning",
            "'%s' has no row at t = %.15g, so the states are interpolated linearly between %.15g "
            "and %.15g; name one of those times to start exactly",
            m->path, m->time, times[m->row], times[m->row + 1]);
    return BS_OK;
}

static bs_status find_moment(moment *m, bs_error *error) {
    size_t rows = bs_table_file_rows(m->table);
    double *times = malloc(rows * sizeof *times);
    if (!times) return bs_out_of_memory(error);
    bs_status status = bs_table_file_times(m->table, times, error);
    if (status == BS_OK) status = place_moment(m, times, rows, error);
    free(times);
    return status;
}

static bs_status take_column(moment *m, size_t column, size_t item, bs_error *error) {
    const bs_system *system = m->run->system;
    double *value = &m->origin->values[item], next = 0;
    BS_TRY(bs_table_file_number(m->table, m->row, column, value, error));
    bool held = item >= system->states.count && item < variable_count(system);
    if (held || m->fraction == 0) return BS_OK;
    BS_TRY(bs_table_file_number(m->table, m->row + 1, column, &next, error));
    *value += m->fraction * (next - *value);
    return BS_OK;
}

static bs_label item_label(const bs_system *system, size_t item) {
    size_t variables = variable_count(system);
    return item < variables ? bs_variable_label(system, item)
                            : system->unknowns.items[item - variables].label;
}

/* The variable or unknown that a node is, or BS_NONE. */
static size_t item_of(const bs_system *system, bs_id id) {
    const bs_node *node = bs_graph_source(&system->graph, id);
    switch (node->op) {
    case BS_OP_STATE: return node->a;
    case BS_OP_DISCRETE: return system->states.count + node->a;
    case BS_OP_UNKNOWN: return variable_count(system) + node->a;
    case BS_OP_SOLVED: return variable_count(system) + node->b;
    default: return BS_NONE;
    }
}

static bool find_column(const moment *m, const char *name, size_t *column) {
    return bs_table_file_has(m->table, name, column) && *column &&
           !strcmp(bs_table_file_name(m->table, *column), name);
}

/* Whether one of the diagram's `outputs` has this name, and is not the block's output of that name.
 */
static bool is_redefined(const bs_model *model, const char *name, size_t item) {
    const bs_system *system = &model->system;
    for (size_t k = 0; k < system->columns.count && !system->columns.items[k].added; k++) {
        bs_column column = system->columns.items[k];
        bs_port_element found;
        if (strcmp(column.name, name) != 0 || item_of(system, column.node) == item) continue;
        if (!bs_model_find_port(model, name, &found)) return true;
        bs_signal port = model->ports.items[found.port];
        return found.element > port.width ||
               bs_signal_node(model, port, found.element ? found.element - 1 : 0) != column.node;
    }
    return false;
}

/* `name` has room for BS_HIDDEN_SUFFIX. */
static bool find_own_column(const moment *m, char *name, size_t item, size_t *column) {
    const bs_model *model = m->run->model;
    size_t length = strlen(name);
    memcpy(name + length, BS_HIDDEN_SUFFIX, sizeof BS_HIDDEN_SUFFIX);
    bool has_hidden = find_column(m, name, column);
    name[length] = 0;
    return has_hidden || (find_column(m, name, column) && !is_redefined(model, name, item));
}

static bs_status take_by_label(moment *m, bs_label label, size_t item, bs_error *error) {
    size_t size = bs_label_write(m->run->model, label, NULL, 0) + sizeof BS_HIDDEN_SUFFIX,
           column = 0;
    char *name = malloc(size);
    if (!name) return bs_out_of_memory(error);
    bs_label_write(m->run->model, label, name, size);
    bool found = find_own_column(m, name, item, &column);
    free(name);
    return found ? take_column(m, column, item, error) : BS_OK;
}

/* A result has the two sides of a floating capacitor, and the state is their difference. */
static bs_status take_combinations(moment *m, bs_error *error) {
    const bs_implicit *implicit = m->run->model->implicit;
    double sum = 0;
    for (size_t k = 0; implicit && k < implicit->terms.count; k++) {
        const bs_state_term *term = &implicit->terms.items[k];
        if (term->state == BS_NONE) continue;
        if (!k || term[-1].state != term->state) sum = 0;
        double *value = &m->origin->values[term->state];
        *value = NAN;
        BS_TRY(take_by_label(m, term->label, term->state, error));
        *value = sum += term->factor * *value;
    }
    return BS_OK;
}

/* A variable may also have been recorded under the name of a port or an output. */
static bs_status take_by_signal(moment *m, bs_error *error) {
    for (size_t column = 1; column < bs_table_file_columns(m->table); column++) {
        bs_id node = 0;
        if (bs_model_find(m->run->model, bs_table_file_name(m->table, column), &node, NULL) !=
            BS_OK)
            continue;
        size_t item = item_of(m->run->system, node);
        if (item != BS_NONE && isnan(m->origin->values[item]))
            BS_TRY(take_column(m, column, item, error));
    }
    return BS_OK;
}

static void warn_of_missing(const moment *m) {
    const bs_system *system = m->run->system;
    size_t count = m->origin->resumes ? variable_count(system) : system->states.count;
    for (size_t k = 0; k < count; k++) {
        bs_label label = bs_variable_label(system, k);
        if (isnan(m->origin->values[k]) && (label.name || k < system->states.count))
            bs_log(m->run->host.logger, "warning",
                   "'%s' has no value for '%s', which keeps its own start value; make the result "
                   "with --record all",
                   m->path, bs_label_path(m->run->model, label).text);
    }
    if (m->origin->resumes && system->delays.count)
        bs_log(m->run->host.logger, "warning",
               "a result holds no delay's history, so '%s'%s gives 'initial' for the first delay; "
               "to go on exactly, use --checkpoint and --resume",
               bs_block_path(m->run->model, system->delays.items[0].block).text,
               system->delays.count > 1 ? ", like the other delays," : "");
}

static bs_status take_values(moment *m, size_t count, bs_error *error) {
    bool complete = true;
    BS_TRY(find_moment(m, error));
    for (size_t k = 0; k < count; k++) {
        if (!item_label(m->run->system, k).name) continue;
        BS_TRY(take_by_label(m, item_label(m->run->system, k), k, error));
        if (isnan(m->origin->values[k])) complete = false;
    }
    if (!complete) BS_TRY(take_combinations(m, error));
    if (!complete) BS_TRY(take_by_signal(m, error));
    warn_of_missing(m);
    return m->origin->resumes ? bs_run_configure_number(m->run, "start", m->time, error) : BS_OK;
}

static bs_status load(bs_run *run, const char *path, double time, bool resumes, bs_error *error) {
    if (!path) return bs_invalid(error, BS_NOWHERE, "there is no result to start from");
    size_t count = variable_count(run->system) + run->system->unknowns.count;
    moment m = {run, path, .time = time};
    BS_TRY(bs_table_file_load(path, &run->model->limits, &m.table, error));
    m.origin = bs_origin_new(run->system, resumes);
    bs_status status = m.origin ? take_values(&m, count, error) : bs_out_of_memory(error);
    bs_table_file_free(m.table);
    free(status == BS_OK ? run->origin : m.origin);
    if (status == BS_OK) run->origin = m.origin;
    return status;
}

bs_status bs_run_start_from(bs_run *run, const char *path, double time, bs_error *error) {
    return load(run, path, time, true, error);
}

bs_status bs_run_guess_from(bs_run *run, const char *path, double time, bs_error *error) {
    return load(run, path, time, false, error);
}
