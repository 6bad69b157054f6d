/* Refuses clocks and repeating sources whose periods no run could keep. */
#include "engine/plan/planning.h"

#include <stdlib.h>

static bs_status check_period(const bs_model *model, const bs_settings *settings, uint32_t block,
                              double period, double offset, bs_error *error) {
    double first = fmax(settings->start, offset), ticks = (settings->stop - first) / period;
    double largest = fmax(fmax(fabs(first), fabs(settings->stop)), fabs(offset));
    if (ticks > (double)model->limits.ticks)
        bs_invalid(error, BS_NOWHERE,
                   "a period of %g would make %.3g ticks, and the limit is %zu; make it longer, or "
                   "raise the limit with --max-ticks",
                   period, ticks, model->limits.ticks);
    else if (ticks >= 0 && period <= 8 * bs_time_slack(largest))
        bs_invalid(error, BS_NOWHERE,
                   "a period of %g is lost in the rounding of a time near %g; make it longer, or "
                   "count time from nearer the start",
                   period, largest);
    else return BS_OK;
    return bs_invalid(error, bs_block_place(model, block), "%s%s%s",
                      bs_block_path(model, block).text, block ? ": " : "",
                      error ? error->message : "");
}

bs_status bs_check_periods(const bs_model *model, const bs_settings *settings,
                           const double *constants, bs_error *error) {
    const bs_plan *plan = model->plan;
    for (size_t k = 0; k < plan->clock_count; k++) {
        uint32_t block = model->system.triggers.items[plan->clocks[k].triggers.items[0]].block;
        double period = bs_plan_constant(model, constants, plan->clocks[k].period);
        double offset = bs_plan_constant(model, constants, plan->clocks[k].offset);
        if (!(period > 0) || !isfinite(offset))
            return bs_invalid(error, bs_block_place(model, block),
                              "%s: the period (%g) must be greater than 0, and the offset (%g) "
                              "finite",
                              bs_block_path(model, block).text, period, offset);
        BS_TRY(check_period(model, settings, block, period, offset, error));
    }
    for (size_t k = 0; k < plan->timed.count; k++) {
        const bs_relation *relation = &model->system.relations.items[plan->timed.items[k]];
        double period = fabs(bs_plan_constant(model, constants, relation->scale));
        if (bs_has_trait(relation->op, BS_REPEATS) && period > 0)
            BS_TRY(check_period(model, settings, relation->block, period, settings->start, error));
    }
    return BS_OK;
}

/* With the model's own parameters, so that a diagram is refused before it runs. */
bs_status bs_check_own_periods(const bs_model *model, bs_error *error) {
    const bs_plan *plan = model->plan;
    if (!plan->clock_count && !plan->timed.count) return BS_OK;
    size_t count = model->system.parameters.count;
    const bs_tape *tape = plan->tapes[BS_PHASE_CONSTANTS];
    bs_workspace *workspace = tape ? bs_workspace_new(tape) : NULL;
    double *values = calloc(count + plan->constants.count, sizeof *values);
    bs_status status = BS_OK;
    if (values && (workspace || !tape)) {
        for (size_t k = 0; k < count; k++) values[k] = model->system.parameters.items[k].value;
        values[BS_PARAMETER_START_TIME] = plan->settings.start;
        bs_fault fault = {0};
        bs_frame frame = {
            .parameters = values, .parameter_epoch = 1, .discrete_epoch = 1, .fault = &fault};
        if (tape) bs_tape_run(workspace, &frame, values + count);
        status = bs_check_periods(model, &plan->settings, values + count, error);
    } else {
        status = bs_out_of_memory(error);
    }
    bs_workspace_free(workspace);
    free(values);
    return status;
}
