/* Finds the operating point, and takes the steps that were asked for. */
#include "engine/linearize/linear.h"

#include "engine/compile/compile.h"
#include "engine/loops/implicit.h"

#include <stdlib.h>

enum { DEFAULT_PADE_ORDER = 3 };

static const bs_linearize_options plain;

const char *bs_linear_name(bs_linear *linear, const bs_model *model, bs_label label,
                           const char *suffix) {
    size_t length = bs_label_write(model, label, NULL, 0), size = length + strlen(suffix) + 1;
    char *name = BS_NEW(&linear->arena, char, size);
    if (!name) return NULL;
    bs_label_write(model, label, name, size);
    memcpy(name + length, suffix, size - length);
    return name;
}

static const char *const *copy_names(bs_linear *linear, const bs_model *model, bs_list list,
                                     size_t count) {
    const char **names = BS_NEW(&linear->arena, const char *, count + 1);
    for (size_t k = 0; names && k < count; k++) {
        size_t size = bs_model_name(model, list, k, NULL, 0) + 1;
        char *name = BS_NEW(&linear->arena, char, size);
        if (!name) return NULL;
        bs_model_name(model, list, k, name, size);
        names[k] = name;
    }
    return names;
}

static const double *copy_roots(bs_linear *linear, const bs_cut *cut, size_t first, size_t count) {
    double *values = BS_NEW(&linear->arena, double, count);
    for (size_t k = 0; values && k < count; k++) values[k] = bs_cut_root(cut, first + k) + 0.0;
    return values;
}

static bool describe_ports(bs_linear *linear, const bs_cut *cut, const char *opened) {
    const bs_model *source = cut->host->model;
    bs_linear_model *model = &linear->model;
    size_t columns = cut->system->columns.count;
    model->time = cut->frame.time;
    model->input_count = cut->system->inputs.count - (opened != NULL);
    model->output_count = columns - (opened != NULL);
    model->inputs = copy_names(linear, source, BS_INPUTS, model->input_count);
    model->outputs = copy_names(linear, source, BS_COLUMNS, model->output_count);
    model->output_values = copy_roots(linear, cut, cut->size, model->output_count);
    model->input_values = copy_roots(linear, cut, cut->size + columns, model->input_count);
    model->opened = opened ? bs_arena_copy(&linear->arena, opened) : NULL;
    linear->files = copy_names(linear, source, BS_FILES, bs_model_count(source, BS_FILES));
    linear->title = bs_arena_copy(&linear->arena, source->name ? source->name : "Linear model");
    return model->inputs && model->outputs && model->output_values && model->input_values &&
           (model->opened || !opened) && linear->files && linear->title;
}

static bs_status refuse_entry(const bs_cut *cut, size_t row, size_t column, bs_error *error) {
    const bs_model *model = cut->host->model;
    if (row >= cut->size)
        bs_fail(error, "the output '%s'", cut->system->columns.items[row - cut->size].name);
    else
        bs_fail(error, "the %s of '%s'", bs_cut_channel(cut, row) ? "input" : "derivative",
                bs_label_path(model, bs_cut_label(cut, row)).text);
    bs_error_append(error, " has no finite slope against '%s' at t = %.10g",
                    column < cut->size ? bs_label_path(model, bs_cut_label(cut, column)).text
                                       : cut->system->inputs.items[column - cut->size].name,
                    cut->frame.time);
    if (cut->fault.status != BS_OK) bs_error_append(error, " (%.1500s)", cut->fault.error.message);
    bs_error_append(error, "; linearise at another point, with --time, --steady or --value");
    return BS_FAILED;
}

static bs_status differentiate(bs_cut *cut, bs_error *error) {
    const bs_pattern *pattern = cut->pattern;
    if (cut->fault.status == BS_RETRY) cut->fault.status = BS_OK;
    bs_cut_evaluate(cut);
    bs_jacobian_evaluate(cut->jacobian, &cut->frame, cut->entries);
    if (cut->fault.status == BS_FAILED) return bs_fail(error, "%s", cut->fault.error.message);
    BS_TRY(bs_cut_activate(cut, false, error));
    for (size_t row = 0; row < pattern->rows; row++)
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++) {
            if (bs_cut_is_idle(cut, row) || bs_cut_is_idle(cut, pattern->indices[k]))
                cut->entries[k] = 0;
            else if (!isfinite(cut->entries[k]))
                return refuse_entry(cut, row, pattern->indices[k], error);
        }
    return BS_OK;
}

static bs_status analyse(bs_linear *linear, bs_cut *cut, const bs_linearize_options *wanted,
                         bs_error *error) {
    unsigned order = wanted->pade_order ? wanted->pade_order : DEFAULT_PADE_ORDER;
    bool responds = wanted->response || wanted->frequency_count;
    if (wanted->steady) BS_TRY(bs_cut_trim(cut, error));
    BS_TRY(differentiate(cut, error));
    if (!describe_ports(linear, cut, wanted->opened)) return bs_out_of_memory(error);
    BS_TRY(bs_linear_matrices(linear, cut, order, error));
    BS_TRY(bs_linear_notes(linear, cut, order, error));
    if (wanted->eigenvalues || wanted->opened || (responds && !wanted->frequency_count))
        BS_TRY(bs_linear_modes(linear, error));
    if (responds) BS_TRY(bs_linear_response(linear, cut, wanted, error));
    return wanted->opened ? bs_linear_margins(linear, cut, error) : BS_OK;
}

static bs_linear_model *linearize_now(bs_run *run, const bs_linearize_options *wanted,
                                      bs_error *error) {
    bs_cut cut;
    bs_linear *linear = calloc(1, sizeof *linear);
    bs_status status = bs_cut_init(&cut, run, error);
    if (status == BS_OK)
        status = linear ? analyse(linear, &cut, wanted, error) : bs_out_of_memory(error);
    bs_cut_free(&cut);
    if (status == BS_OK) return &linear->model;
    bs_linear_model_free((bs_linear_model *)linear);
    return NULL;
}

static bs_status check_frequencies(const bs_linearize_options *wanted, bs_error *error) {
    for (size_t k = 0; k < wanted->frequency_count; k++) {
        double frequency = wanted->frequencies[k];
        if (!(isfinite(frequency) && frequency >= 0 &&
              (!k || frequency > wanted->frequencies[k - 1])))
            return bs_invalid(error, BS_NOWHERE,
                              "the frequency %g is out of place; give finite ones that rise, from "
                              "0 or above",
                              frequency);
    }
    return BS_OK;
}

bs_linear_model *bs_run_linearize(bs_run *run, const bs_linearize_options *wanted,
                                  bs_error *error) {
    if (!wanted) wanted = &plain;
    if (wanted->at_time || wanted->input_names || wanted->opened)
        bs_invalid(error, BS_NOWHERE,
                   "a run is linearised as it stands; advance it and set its inputs yourself, or "
                   "call bs_linearize, which can also open a loop");
    else if (!bs_run_is_started(run))
        bs_invalid(error, BS_NOWHERE, "the run has not started; call bs_run_start");
    else if (check_frequencies(wanted, error) == BS_OK && bs_run_catch_up(run, error) == BS_OK)
        return linearize_now(run, wanted, error);
    return NULL;
}

static bs_status set_inputs(bs_run *run, const bs_linearize_options *wanted, bs_error *error) {
    const bs_system *system = bs_run_host(run)->system;
    for (size_t k = 0; k < system->inputs.count; k++)
        if (isnan(system->inputs.items[k].value))
            BS_TRY(bs_run_set_input(run, system->inputs.items[k].name, 0, error));
    for (size_t k = 0; wanted->input_names && wanted->input_names[k]; k++)
        BS_TRY(bs_run_set_input(run, wanted->input_names[k], wanted->input_values[k], error));
    return BS_OK;
}

static bs_status advance_to(bs_run *run, double time, bs_error *error) {
    if (!(time >= bs_run_host(run)->settings->start && isfinite(time)))
        return bs_invalid(error, BS_NOWHERE,
                          "the time %g is not within the run; give one from %g on", time,
                          bs_run_host(run)->settings->start);
    if (time > bs_run_host(run)->settings->stop) {
        bs_error text = {0};
        bs_error_append(&text, "%.17g", time);
        BS_TRY(bs_run_configure(run, "stop", text.message, error));
    }
    BS_TRY(bs_run_start(run, error));
    if (time > bs_run_host(run)->settings->start) BS_TRY(bs_run_advance(run, time, error));
    if (bs_run_time(run) >= time - 1e-12 * fabs(time)) return BS_OK;
    return bs_fail(error, "an event stops the run at t = %.10g; give a time up to that",
                   bs_run_time(run));
}

/* Where it can, the run's own initialisation finds the steady state, since that follows any
 * homotopy and lets relays switch. */
static bs_status reach_point(bs_run *run, const bs_linearize_options *wanted, bs_error *error) {
    BS_TRY(set_inputs(run, wanted, error));
    if (wanted->at_time) return advance_to(run, wanted->time, error);
    if (wanted->steady && !bs_has_memory(bs_run_host(run)->system))
        BS_TRY(bs_run_configure(run, "initialize", "steady", error));
    return bs_run_start(run, error);
}

bs_linear_model *bs_linearize(const bs_block *diagram, const bs_options *options,
                              const bs_linearize_options *wanted, bs_error *error) {
    if (!wanted) wanted = &plain;
    if (check_frequencies(wanted, error) != BS_OK) return NULL;
    if (wanted->opened && !wanted->opened[0]) {
        bs_invalid(error, BS_NOWHERE, "the signal to open has no name; give a block's output");
        return NULL;
    }
    bs_model *model =
        bs_compile_with(diagram, options,
                        (bs_compile_extras){.probe = wanted->opened ? wanted->opened : ""}, error);
    bs_run *run = model ? bs_run_new(model, error) : NULL;
    if (run && options) bs_run_set_log(run, options->log, options->log_data);
    bs_linear_model *linear =
        run && reach_point(run, wanted, error) == BS_OK ? linearize_now(run, wanted, error) : NULL;
    bs_run_free(run);
    bs_model_free(model);
    return linear;
}

void bs_linear_model_free(bs_linear_model *linear) {
    if (linear) bs_arena_free(&((bs_linear *)linear)->arena);
    free(linear);
}
