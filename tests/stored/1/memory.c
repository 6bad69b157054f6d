/* A block with private memory: it gives its input of three ticks ago, and counts its ticks. */
#include "engine/blocksim.h"

enum { DEPTH = 3 };

typedef struct ring {
    double samples[DEPTH];
    uint64_t oldest;
} ring;

static bs_status recall_output(const bs_call *call, double *outputs) {
    const ring *past = call->memory;
    outputs[0] = past->samples[past->oldest];
    outputs[1] = call->discretes[0];
    return BS_OK;
}

static bs_status recall_tick(const bs_call *call, const bs_change *change) {
    ring *past = change->memory;
    past->samples[past->oldest] = call->inputs[0];
    past->oldest = (past->oldest + 1) % DEPTH;
    change->discretes[0] += 1;
    return BS_OK;
}

static const bs_block_type recall = {
    .name = "recall",
    .parameters = (const bs_parameter_info[]){{.name = "period"}, {0}},
    .inputs = (const bs_port_info[]){{.name = "u"}, {0}},
    .outputs = (const bs_port_info[]){{.name = "y"}, {.name = "ticks"}, {0}},
    .callbacks = &(const bs_callbacks){
        .discretes = (const bs_variable_info[]){{.name = "count"}, {0}},
        .clocks = (const bs_clock_info[]){{.period = "period", .outputs = "y"}, {0}},
        .memory_size = sizeof(ring),
        .output = recall_output,
        .update = recall_tick}};

BS_LIBRARY(&recall);
