/* Sends rows and events to a run's sinks. A sink begins only when there is something for it, so a
 * run that is refused leaves earlier results as they were. */
#include "engine/run/parts.h"

#include <stdlib.h>

bs_status bs_run_add_sink(bs_run *run, const bs_sink *sink, bs_error *error) {
    return BS_PUSH(run->output.sinks, *sink) ? BS_OK : bs_out_of_memory(error);
}

void bs_run_set_trial(bs_run *run, bool is_trial) { run->output.is_trial = is_trial; }

/* Makes whatever a sink returned BS_OK or BS_FAILED, with a message. */
static bs_status checked(bs_status status, bs_error *error) {
    if (status == BS_OK) return BS_OK;
    if (error && !error->message[0]) return bs_fail(error, "the results could not be written");
    if (error) error->status = BS_FAILED;
    return BS_FAILED;
}

static bs_status begin(bs_run *run, bs_error *error) {
    for (bs_outlets *output = &run->output; output->begun < output->sinks.count; output->begun++) {
        const bs_sink *sink = &output->sinks.items[output->begun];
        if (sink->begin) BS_TRY(checked(sink->begin(sink->data, run, error), error));
    }
    return BS_OK;
}

bs_status bs_output_row(bs_run *run, double time, const double *values, bs_error *error) {
    BS_TRY(begin(run, error));
    for (size_t k = 0; k < run->output.begun; k++) {
        const bs_sink *sink = &run->output.sinks.items[k];
        if (sink->row) BS_TRY(checked(sink->row(sink->data, time, values, error), error));
    }
    return BS_OK;
}

bs_status bs_output_event(bs_run *run, double time, uint32_t block, bool timed, bs_error *error) {
    BS_TRY(begin(run, error));
    for (size_t k = 0; k < run->output.begun; k++) {
        const bs_sink *sink = &run->output.sinks.items[k];
        if (!sink->event) continue;
        bs_path path = bs_block_path(run->model, block);
        BS_TRY(checked(sink->event(sink->data, time, path.text, timed, error), error));
    }
    return BS_OK;
}

void bs_output_end(bs_run *run, bs_error *outcome) {
    for (size_t k = 0; k < run->output.begun; k++) {
        const bs_sink *sink = &run->output.sinks.items[k];
        if (!sink->end) continue;
        bs_error latest;
        bs_error_clear(&latest);
        bs_status status = sink->end(sink->data, run, outcome->status ? outcome : NULL, &latest);
        if (checked(status, &latest) != BS_OK && outcome->status == BS_OK) *outcome = latest;
    }
    run->output.begun = 0;
}

void bs_output_free(bs_run *run) {
    for (size_t k = 0; k < run->output.sinks.count; k++) {
        const bs_sink *sink = &run->output.sinks.items[k];
        if (sink->release) sink->release(sink->data);
    }
    free(run->output.sinks.items);
}
