/* Sets a sweep up: compiles once, and finds out which values need compiling again. */
#include "engine/sweep/study.h"

#include "engine/diagram/reader.h"
#include "engine/plan/fingerprint.h"
#include "engine/plan/plan.h"
#include "engine/support/limits.h"
#include "engine/support/path.h"
#include "engine/text/number.h"

#include <stdlib.h>

static const char setting_prefix[] = "simulation.";

static const char *setting_key(const bs_axis *axis) {
    size_t length = sizeof setting_prefix - 1;
    return strncmp(axis->name, setting_prefix, length) ? NULL : axis->name + length;
}

bool bs_is_element(const bs_axis *axis) { return axis->name[strlen(axis->name) - 1] == ']'; }

static bs_block *copy_diagram(const bs_block *diagram) {
    bs_block *copy = calloc(1, sizeof *copy);
    if (!copy) return NULL;
    copy->path = diagram->path;
    copy->is_composite = diagram->is_composite;
    copy->value = bs_value_copy(&copy->arena, diagram->value);
    if (diagram->settings) copy->settings = bs_value_copy(&copy->arena, diagram->settings);
    if (diagram->overrides) copy->overrides = bs_value_copy(&copy->arena, diagram->overrides);
    if (copy->value && !copy->settings == !diagram->settings &&
        !copy->overrides == !diagram->overrides)
        return copy;
    bs_block_free(copy);
    return NULL;
}

static bs_status set_value(bs_block *diagram, const bs_axis *axis, uint64_t run, bs_error *error) {
    if (bs_is_element(axis)) return BS_OK;
    bs_varied_value value = bs_axis_value(axis, run);
    char number[BS_NUMBER_SIZE];
    if (!value.text) bs_format_number(value.number, number);
    const char *text = value.text ? value.text : number, *key = setting_key(axis);
    return key ? bs_diagram_configure(diagram, key, text, error)
               : bs_diagram_set(diagram, axis->name, text, error);
}

static bs_model *compile(const bs_study *study, uint64_t run, bool shared, bs_options options,
                         bs_error *error) {
    bs_block *diagram = copy_diagram(study->diagram);
    bs_status status = diagram ? BS_OK : bs_out_of_memory(error);
    for (size_t k = 0; status == BS_OK && k < study->design.axes.count; k++) {
        uint64_t source = shared && !study->needs_compiling[k] ? study->reference : run;
        status = set_value(diagram, &study->design.axes.items[k], source, error);
    }
    options.tunable = study->tunable;
    bs_model *model = status == BS_OK ? bs_compile(diagram, &options, error) : NULL;
    bs_block_free(diagram);
    return model;
}

bs_model *bs_study_compile(const bs_study *study, uint64_t run, bool shared, bs_error *error) {
    bs_options quiet = study->options;
    quiet.log = NULL;
    return compile(study, run, shared, quiet, error);
}

bs_dial bs_find_dial(const bs_model *model, const bs_axis *axis) {
    uint32_t index = BS_NONE;
    if (!axis->is_numeric || setting_key(axis)) return (bs_dial){BS_NONE, false};
    if (bs_model_find_parameter(model, axis->name, &index, NULL) == BS_OK)
        return (bs_dial){index, false};
    if (bs_model_find_input(model, axis->name, &index, NULL) == BS_OK)
        return (bs_dial){index, true};
    return (bs_dial){BS_NONE, false};
}

/* A top-level parameter that is set to a number is tunable anyway. */
static bool list_tunable(bs_study *study) {
    size_t count = 0;
    study->tunable = BS_NEW(&study->arena, const char *, study->design.axes.count + 1);
    for (size_t k = 0; study->tunable && k < study->design.axes.count; k++) {
        const bs_axis *axis = &study->design.axes.items[k];
        const char *index = bs_is_element(axis) ? strrchr(axis->name, '[') : NULL;
        if (!axis->is_numeric || setting_key(axis) || !(index || strchr(axis->name, '.'))) continue;
        study->tunable[count] =
            index ? bs_arena_text(&study->arena, axis->name, (size_t)(index - axis->name))
                  : axis->name;
        if (!study->tunable[count++]) return false;
    }
    return study->tunable;
}

/* Some runs may have values that cannot be compiled, which is their failure and not the sweep's.
 * So several are tried, spread over the design by the golden ratio. */
static bs_model *compile_any(bs_study *study, bs_error *error) {
    enum { TRIES = 24 };
    uint64_t runs = study->design.runs;
    for (uint64_t k = 0; k < TRIES && k < runs; k++) {
        bs_error later, *report = k ? &later : error;
        double fraction = bs_golden_fraction(k);
        study->reference = runs <= TRIES ? k
                           : k == 1      ? runs - 1
                                         : (uint64_t)(fraction * (double)runs);
        bs_model *model = compile(study, study->reference, false, study->options, report);
        if (model) return model;
        if (report->status == BS_INVALID) continue;
        *error = *report;
        break;
    }
    return NULL;
}

/* Where the values decide how many outputs there are, the last run usually has the most. */
static void prefer_last(bs_study *study) {
    uint64_t last = study->design.runs - 1;
    bs_model *model = bs_study_compile(study, last, false, NULL);
    if (model && model->system.columns.count > study->model->system.columns.count) {
        bs_model *fewer = study->model;
        study->model = model;
        study->reference = last;
        model = fewer;
    }
    bs_model_free(model);
}

/* A refusal with no place that names a column of the cases belongs to their header. */
static bs_status blame_column(const bs_design *design, bs_error *error) {
    for (size_t k = 0; error->status == BS_INVALID && !error->file[0] && k < design->case_axes;
         k++) {
        const char *name = design->axes.items[k].name, *quote = strchr(error->message, '\'');
        if (quote && !strncmp(quote + 1, name, strlen(name)) && quote[1 + strlen(name)] == '\'')
            return bs_invalid(
                error, design->header,
                "%s (each column of the cases must name a parameter, so rename or remove this one)",
                error->message);
    }
    return error->status;
}

static bs_status compile_reference(bs_study *study, bs_error *error) {
    size_t axes = study->design.axes.count;
    study->needs_compiling = BS_NEW(&study->arena, bool, axes);
    if (!study->needs_compiling || !list_tunable(study)) return bs_out_of_memory(error);
    study->model = compile_any(study, error);
    if (!study->model && error->status == BS_INVALID && study->tunable[0]) {
        study->tunable[0] = NULL;
        study->model = compile_any(study, error);
    }
    if (!study->model) return blame_column(&study->design, error);
    bool any = false;
    for (size_t k = 0; k < axes; k++)
        any |= bs_find_dial(study->model, &study->design.axes.items[k]).index == BS_NONE;
    if (any) prefer_last(study);
    for (size_t k = 0; k < axes; k++) {
        const bs_axis *axis = &study->design.axes.items[k];
        study->needs_compiling[k] = bs_find_dial(study->model, axis).index == BS_NONE;
        if (study->needs_compiling[k] && bs_is_element(axis))
            return bs_invalid(error, BS_NOWHERE,
                              "cannot vary '%s': there is no such element that a run can set to a "
                              "number; vary the whole vector, as in k=[1,2],[1,3]",
                              axis->name);
    }
    return BS_OK;
}

static bool list_names(bs_study *study) {
    const bs_system *system = &study->model->system;
    study->output_count = system->columns.count;
    study->output_names = BS_NEW(&study->arena, const char *, study->output_count);
    study->varied_names = BS_NEW(&study->arena, const char *, study->design.axes.count);
    if (!study->output_names || !study->varied_names) return false;
    for (size_t k = 0; k < study->design.axes.count; k++)
        study->varied_names[k] = study->design.axes.items[k].name;
    for (uint32_t k = 0; k < study->output_count; k++) {
        study->output_names[k] = system->columns.items[k].name;
        if (!bs_name_map_put(&study->outputs, &study->arena, study->output_names[k], k))
            return false;
    }
    return true;
}

double bs_sketch_time(const bs_study *study, size_t point) {
    const bs_settings *settings = &study->model->plan->settings;
    double fraction = (double)point / (BS_SKETCH_POINTS - 1);
    return fmin(settings->start + fraction * (settings->stop - settings->start), settings->stop);
}

bool bs_is_page(const char *path) {
    return bs_choice_index(".html|.htm", bs_extension(path)) != BS_NONE;
}

static bs_status choose_results(bs_study *study, bs_error *error) {
    const bs_sweep_options *asked = study->asked;
    unsigned statistics = BS_SWEEP_MINIMUM | BS_SWEEP_MAXIMUM | BS_SWEEP_MEAN;
    study->summaries = asked->flags & statistics ? 4 : 1;
    study->has_trajectories = asked->trajectories || (asked->flags & BS_SWEEP_TRAJECTORY);
    for (const char *const *path = asked->results; path && *path; path++) {
        if (bs_is_page(*path))
            study->sketches =
                study->output_count < BS_SKETCH_OUTPUTS ? study->output_count : BS_SKETCH_OUTPUTS;
        else if (!bs_same_word(bs_extension(*path), ".csv") && strcmp(*path, "-") != 0 &&
                 strncmp(*path, "/dev/", 5) != 0)
            return bs_invalid(error, BS_NOWHERE,
                              "a sweep cannot write '%s'; end the name in .csv or .html", *path);
    }
    return BS_OK;
}

static bs_status choose_shard(bs_study *study, bs_error *error) {
    const bs_sweep_options *asked = study->asked;
    if (asked->shard > asked->shard_count || (asked->shard_count && !asked->shard))
        return bs_invalid(error, BS_NOWHERE, "there is no shard %zu of %zu; they count from 1",
                          asked->shard, asked->shard_count);
    uint64_t runs = study->design.runs;
    study->first_run = asked->shard ? asked->shard - 1 : 0;
    study->run_step = asked->shard ? asked->shard_count : 1;
    study->count =
        study->first_run < runs ? (runs - study->first_run - 1) / study->run_step + 1 : 0;
    return BS_OK;
}

static uint64_t hash_values(uint64_t hash, const bs_named_value *values, size_t count) {
    for (size_t k = 0; k < count; k++) hash = bs_hash_bytes(hash, &values[k].value, sizeof(double));
    return hash;
}

static bs_status take_fingerprint(bs_study *study, bs_error *error) {
    const bs_model *model = study->model;
    const bs_system *system = &model->system;
    uint64_t hash = 0;
    if (!bs_model_fingerprint(model, true, &hash)) return bs_out_of_memory(error);
    uint64_t shape[] = {study->design.fingerprint, study->first_run, study->run_step,
                        study->summaries,          study->sketches,  study->has_trajectories};
    hash = bs_hash_bytes(bs_hash_text(hash, BS_VERSION), shape, sizeof shape);
    hash = bs_hash_bytes(hash, &study->asked->time_limit, sizeof(double));
    hash = hash_values(hash, system->parameters.items, system->parameters.count);
    hash = hash_values(hash, system->inputs.items, system->inputs.count);
    hash = bs_hash_value(hash, model->simulation);
    hash = bs_hash_value(bs_hash_value(hash, study->diagram->value), study->diagram->overrides);
    for (size_t k = 0; k < model->resources.files.count; k++)
        hash = bs_hash_file(hash, model->resources.files.items[k]);
    study->fingerprint = hash;
    return BS_OK;
}

bs_status bs_study_init(bs_study *study, const bs_block *diagram, const bs_options *options,
                        const bs_sweep_options *asked, bs_error *error) {
    *study = (bs_study){.diagram = diagram, .asked = asked};
    if (options) study->options = *options;
    study->options.limits = bs_limits_of(options);
    if (!diagram) return bs_invalid(error, BS_NOWHERE, "a sweep needs a diagram");
    if (!(asked->time_limit >= 0))
        return bs_invalid(error, BS_NOWHERE, "the time limit must be a positive number of seconds");
    BS_TRY(bs_design_read(&study->design, asked, diagram->value, &study->options.limits, error));
    BS_TRY(choose_shard(study, error));
    BS_TRY(compile_reference(study, error));
    if (!list_names(study)) return bs_out_of_memory(error);
    BS_TRY(choose_results(study, error));
    return take_fingerprint(study, error);
}

void bs_study_free(bs_study *study) {
    bs_model_free(study->model);
    bs_design_free(&study->design);
    bs_arena_free(&study->arena);
}
