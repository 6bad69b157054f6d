/* How far a run's signals may be off, given its states' tolerances, and what they are worth where
 * that error alone takes them out of a domain. This is the slow path: each signal that is asked
 * about gets a program of its own, which is kept for the next time. */
#include "engine/evaluate/errors.h"
#include "engine/evaluate/jacobian.h"
#include "engine/run/parts.h"

#include <stdlib.h>

enum { KEPT_SIGNALS = 251 };

typedef struct examined {
    bs_program program;
    double *values, *errors; /* NULL until there is a program */
    bs_id node;
    bs_view view;
} examined;

typedef struct bs_examiner {
    bs_extractor *extractor;
    examined rates, signals[KEPT_SIGNALS];
    bs_jacobian *jacobian; /* of the rates */
    double *slopes;
    struct known_tolerance {
        double value;
        unsigned generation; /* of the scales */
    } conditions[];          /* [relations] */
} bs_examiner;

static void forget(examined *entry) {
    bs_program_free(&entry->program);
    free(entry->values);
    *entry = (examined){0};
}

void bs_examiner_free(bs_examiner *examiner) {
    if (!examiner) return;
    if (examiner->jacobian) bs_jacobian_free(examiner->jacobian);
    free(examiner->slopes);
    forget(&examiner->rates);
    for (size_t k = 0; k < KEPT_SIGNALS; k++) forget(&examiner->signals[k]);
    bs_extractor_free(examiner->extractor);
    free(examiner);
}

/* If memory runs out, here or below, nothing is known and nothing is excused. */
static bs_examiner *examiner_of(bs_run *run) {
    if (!run->examiner)
        run->examiner = calloc(1, sizeof(bs_examiner) + run->system->relations.count *
                                                            sizeof(struct known_tolerance));
    bs_examiner *examiner = run->examiner;
    if (examiner && !examiner->extractor)
        examiner->extractor = bs_extractor_new(&run->system->graph);
    return examiner && examiner->extractor ? examiner : NULL;
}

static bool prepare(bs_examiner *examiner, examined *entry, const bs_id *roots, size_t count,
                    bs_view view) {
    forget(entry);
    bs_program *program = &entry->program;
    if (!bs_extract(examiner->extractor, roots, count, view, program)) return false;
    entry->values = calloc(bs_program_value_count(program) + program->node_count, sizeof(double));
    if (!entry->values) return false;
    entry->errors = entry->values + bs_program_value_count(program);
    entry->node = roots[0];
    entry->view = view;
    return true;
}

static bs_allowance allowance_of(const bs_run *run, double factor) {
    return (bs_allowance){factor, run->values.atol, run->settings.rtol, run->settings.atol};
}

/* Returns its value, and NaN for both if it cannot be evaluated without changing an object. */
static double examine(bs_run *run, const bs_frame *frame, bs_id node, bs_view view,
                      bs_allowance allowance, double *error) {
    bs_examiner *examiner = examiner_of(run);
    examined *entry =
        examiner
            ? &examiner->signals[(2 * (size_t)node + (view != BS_VIEW_CONTINUOUS)) % KEPT_SIGNALS]
            : NULL;
    *error = NAN;
    if (!entry ||
        ((!entry->values || entry->node != node || entry->view != view) &&
         !prepare(examiner, entry, &node, 1, view)) ||
        bs_program_has_effects(&entry->program))
        return NAN;
    bs_program_evaluate_within(&entry->program, frame, &allowance, entry->values, entry->errors);
    bs_forget_retry(run);
    *error = entry->errors[entry->program.roots[0]];
    return entry->values[entry->program.roots[0]];
}

double bs_run_value_within_error(bs_run *run, const bs_frame *frame, bs_id node, bs_view view) {
    double error = 0;
    return examine(run, frame, node, view, allowance_of(run, BS_GATHERED_TOLERANCES), &error);
}

double bs_error_of_signal(bs_run *run, bs_id node, double tolerances) {
    double error = 0;
    examine(run, &run->frame, node, BS_VIEW_CONTINUOUS, allowance_of(run, tolerances), &error);
    return isfinite(error) ? error : 0;
}

double bs_error_by_states(bs_run *run, bs_id node, const double *errors) {
    double error = 0;
    examine(run, &run->frame, node, BS_VIEW_CONTINUOUS, (bs_allowance){1, errors, 0, 0}, &error);
    return isfinite(error) ? error : 0;
}

double bs_condition_tolerance(bs_run *run, uint32_t relation) {
    /* With no absolute tolerance, the relative one stands in, in the ratio of the defaults. */
    static const double share_of_rtol = 0.01;
    bs_examiner *examiner = examiner_of(run);
    if (!examiner) return 0;
    struct known_tolerance *known = &examiner->conditions[relation];
    if (known->generation == run->scales.generation) return known->value;
    const bs_settings *settings = &run->settings;
    bs_allowance allowance = {1, run->values.atol, 0, settings->atol};
    if (settings->atol == 0) {
        for (size_t k = 0; k < run->system->states.count; k++)
            run->scales.scratch[k] = fabs(run->scales.peaks[k]);
        allowance = (bs_allowance){share_of_rtol * settings->rtol, run->scales.scratch, 0, 1};
    }
    double error = 0;
    examine(run, &run->frame, run->system->relations.items[relation].argument, BS_VIEW_CONTINUOUS,
            allowance, &error);
    *known = (struct known_tolerance){error > 0 && isfinite(error) ? error : DBL_MIN,
                                      run->scales.generation};
    return known->value;
}

static examined *rates_of(bs_run *run) {
    bs_examiner *examiner = examiner_of(run);
    if (!examiner || examiner->rates.values) return examiner ? &examiner->rates : NULL;
    size_t count = run->system->states.count;
    bs_id *roots = malloc(count * sizeof *roots);
    for (size_t k = 0; roots && k < count; k++) roots[k] = run->system->states.items[k].derivative;
    bool made = roots && prepare(examiner, &examiner->rates, roots, count, BS_VIEW_CONTINUOUS);
    free(roots);
    return made ? &examiner->rates : NULL;
}

const bs_pattern *bs_slopes_of_rates(bs_run *run, const bs_frame *frame, const double **slopes) {
    examined *entry = run->plan->has_dense_jacobian ? NULL : rates_of(run);
    if (!entry) return NULL;
    bs_examiner *examiner = run->examiner;
    bs_jacobian_columns columns = {0, BS_NONE, BS_NONE, BS_NONE, run->system->states.count, true};
    if (!examiner->jacobian) examiner->jacobian = bs_jacobian_new(&entry->program, columns);
    if (!examiner->jacobian) return NULL;
    const bs_pattern *pattern = bs_jacobian_pattern(examiner->jacobian);
    if (!examiner->slopes)
        examiner->slopes = calloc(pattern->starts[pattern->rows], sizeof(double));
    if (!examiner->slopes) return NULL;
    bs_jacobian_evaluate(examiner->jacobian, frame, examiner->slopes);
    bs_forget_retry(run);
    *slopes = examiner->slopes;
    return pattern;
}

bool bs_errors_of_rates(bs_run *run, const bs_frame *frame, double tolerances, double *errors) {
    examined *entry = rates_of(run);
    if (!entry) return false;
    size_t count = run->system->states.count;
    bs_allowance allowance = allowance_of(run, tolerances);
    bs_program_evaluate_within(&entry->program, frame, &allowance, entry->values, entry->errors);
    bs_forget_retry(run);
    for (size_t k = 0; k < count; k++) errors[k] = entry->errors[entry->program.roots[k]];
    return true;
}

bool bs_has_no_direction(bs_run *run, uint32_t relation, double slope) {
    /* A solver's error is of the order of its tolerance, and no less for being accepted. */
    static const double tolerances = 3;
    double *errors = run->scales.scratch;
    return bs_errors_of_rates(run, &run->frame, tolerances, errors) &&
           fabs(slope) <
               bs_error_by_states(run, run->system->relations.items[relation].argument, errors);
}

bool bs_has_jumped(bs_run *run, bs_id node, double before, double after, double scale) {
    /* The two sides of a corner come from different formulas, each with its own roundings; and an
     * instant lies a rounding of the time off its true place, which counts more the later it is. */
    static const double roundings = 256, share_of_tolerance = 1e-5, surely = 1e-6;
    if (bs_same_value(before, after)) return false;
    if (!isfinite(before) || !isfinite(after) ||
        run->system->graph.nodes.items[node].level < BS_LEVEL_CONTINUOUS)
        return true;
    const bs_settings *settings = &run->settings;
    double coarseness = fmax(1, fabs(run->frame.time) / (settings->stop - settings->start));
    double change = fabs(after - before), size = fmax(scale, fmax(fabs(before), fabs(after)));
    if (change <= roundings * DBL_EPSILON * coarseness * size) return false;
    if (scale > 0 && change > surely * size) return true;
    return change > roundings * bs_error_of_signal(run, node, share_of_tolerance / roundings);
}
