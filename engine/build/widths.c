/* Inferring widths: each task is tried and undone, and tried again when a port that it reads
 * turns out wider or narrower. So no block needs to declare how its widths relate. */
#include "engine/build/building.h"

#include <stdlib.h>

/* A port whose width changes more often than this is taken never to settle. */
enum { MOST_CHANGES = 40 };
/* The limit on blocks also limits the readings of ports, to this many times as many. */
enum { READINGS_PER_BLOCK = 20 };
enum { TRIED = 1, QUEUED = 2 };

typedef struct reading {
    uint32_t task, next; /* the next is an index from 1, or 0 */
} reading;

struct bs_inference {
    uint32_t task;
    uint32_t *first_reading; /* [ports] from 1 */
    uint8_t *changes;        /* [ports] */
    uint8_t *progress;       /* [tasks] */
    BS_ARRAY(reading) readings;
    bs_ids queue;
};

void bs_inference_read(bs_builder *builder, uint32_t port) {
    bs_inference *inference = builder->inference;
    if (inference->progress[inference->task] & TRIED) return;
    reading entry = {inference->task, inference->first_reading[port]};
    if (inference->readings.count / READINGS_PER_BLOCK > builder->model->limits.blocks) {
        bs_check_room(builder, SIZE_MAX);
        return;
    }
    if (bs_pushed(builder, BS_PUSH(inference->readings, entry)))
        inference->first_reading[port] = (uint32_t)inference->readings.count;
}

static void enqueue(bs_builder *builder, uint32_t task) {
    bs_inference *inference = builder->inference;
    if (inference->progress[task] & QUEUED) return;
    inference->progress[task] |= QUEUED;
    bs_pushed(builder, BS_PUSH(inference->queue, task));
}

void bs_inference_write(bs_builder *builder, uint32_t port, uint32_t width) {
    bs_inference *inference = builder->inference;
    uint32_t known = builder->widths[port] ? builder->widths[port] : 1;
    if (known == width) return;
    builder->widths[port] = width;
    if (++inference->changes[port] > MOST_CHANGES && !builder->stopped) {
        builder->status = BS_OK;
        bs_refuse(builder, "its width keeps growing around a feedback loop; pick elements, as in "
                           "x[1], where the loop closes");
        builder->stopped = true;
    }
    for (uint32_t k = inference->first_reading[port]; k; k = inference->readings.items[k - 1].next)
        enqueue(builder, inference->readings.items[k - 1].task);
}

static void try_queued(bs_builder *builder, const bs_extent *start) {
    bs_inference *inference = builder->inference;
    for (size_t next = 0; next < inference->queue.count && !builder->stopped; next++) {
        uint32_t task = inference->task = inference->queue.items[next];
        inference->progress[task] &= (uint8_t)~QUEUED;
        bs_run_task(builder, task);
        inference->progress[task] |= TRIED;
        if (!builder->stopped) bs_roll_back(builder, start);
    }
}

void bs_infer_widths(bs_builder *builder) {
    const bs_model *model = builder->model;
    size_t ports = model->ports.count;
    bs_inference inference = {.first_reading = calloc(ports, sizeof(uint32_t)),
                              .changes = calloc(ports, 1),
                              .progress = calloc(model->instances.count, 2)};
    builder->widths = calloc(ports, sizeof *builder->widths);
    if (bs_pushed(builder, inference.first_reading && inference.changes && inference.progress &&
                               builder->widths)) {
        /* The first attempt got most widths right, and mistakes along the way do not count. */
        for (size_t k = 0; k < ports; k++) builder->widths[k] = model->ports.items[k].width;
        builder->status = BS_INVALID;
        builder->inference = &inference;
        for (uint32_t k = 0; k < model->instances.count; k++) {
            if (k) enqueue(builder, bs_task(k, false));
            if (model->instances.items[k].definition->composite) enqueue(builder, bs_task(k, true));
        }
        bs_extent start = bs_extent_of(builder);
        try_queued(builder, &start);
        builder->inference = NULL;
    }
    free(inference.first_reading);
    free(inference.changes);
    free(inference.progress);
    free(inference.readings.items);
    free(inference.queue.items);
}
