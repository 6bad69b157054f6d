/* The derivative of an opaque function along a direction, as another opaque function. */
#include "engine/graph/tangent.h"

#include <stdlib.h>

/* Of the central difference: the fastest argument moves by this part of its size, or of 1. */
#define RELATIVE_STEP 1e-7

typedef struct workspace {
    const bs_function *inner;
    const bs_host *host;
    double values[]; /* the partials, or shifted arguments and their results */
} workspace;

static bs_status create(const bs_object *object, uint32_t index, const bs_host *host, void **self,
                        bs_error *error) {
    (void)index;
    const bs_function *inner = &host->system->graph.functions.items[(uintptr_t)object->data];
    size_t count = inner->type->partials ? bs_function_entry_count(inner)
                                         : inner->argument_count + inner->result_count;
    workspace *work = calloc(1, sizeof *work + count * sizeof(double));
    if (!work) return bs_out_of_memory(error);
    work->inner = inner;
    work->host = host;
    *self = work;
    return BS_OK;
}

static bs_status by_partials(workspace *work, void *object, const double *point, double *results,
                             bs_error *error) {
    const bs_function *inner = work->inner;
    const double *direction = point + inner->argument_count;
    BS_TRY(inner->type->partials(inner, object, point, work->values, error));
    for (size_t row = 0, entry = 0; row < inner->result_count; row++) {
        results[row] = 0;
        for (size_t end = bs_function_row_start(inner, row + 1); entry < end; entry++) {
            double along = direction[bs_function_entry_argument(inner, entry)];
            if (along != 0) results[row] += work->values[entry] * along;
        }
    }
    return BS_OK;
}

static bs_status by_differences(workspace *work, void *object, const double *point, double *results,
                                bs_error *error) {
    const bs_function *inner = work->inner;
    size_t count = inner->argument_count;
    const double *direction = point + count;
    double *shifted = work->values, *behind = shifted + count, speed = 0;
    for (size_t k = 0; k < count; k++)
        speed = fmax(speed, fabs(direction[k]) / fmax(fabs(point[k]), 1));
    double step = speed > 0 ? RELATIVE_STEP / speed : 1;
    for (size_t k = 0; k < count; k++) shifted[k] = point[k] - step * direction[k];
    BS_TRY(inner->type->evaluate(inner, object, shifted, behind, error));
    for (size_t k = 0; k < count; k++) shifted[k] = point[k] + step * direction[k];
    BS_TRY(inner->type->evaluate(inner, object, shifted, results, error));
    for (size_t k = 0; k < inner->result_count; k++)
        results[k] = (results[k] - behind[k]) / (2 * step);
    return BS_OK;
}

static bs_status evaluate(const bs_function *function, void *self, const double *arguments,
                          double *results, bs_error *error) {
    (void)function;
    workspace *work = self;
    uint32_t index = work->inner->object;
    void *object = index == BS_NONE ? NULL : work->host->frame->objects[index];
    if (work->inner->type->partials) return by_partials(work, object, arguments, results, error);
    return by_differences(work, object, arguments, results, error);
}

bs_id bs_directional_call(bs_system *system, bs_id call, const bs_id *arguments) {
    static const bs_object_type object_type = {.create = create, .destroy = free};
    static const bs_function_type function_type = {.evaluate = evaluate};
    bs_graph *graph = &system->graph;
    bs_node node = graph->nodes.items[call];
    const bs_function *inner = &graph->functions.items[node.a];
    bs_function function = {.type = &function_type,
                            .object = (uint32_t)system->objects.count,
                            .block = inner->block,
                            .argument_count = 2 * node.c,
                            .result_count = inner->result_count};
    // NOLINTNEXTLINE(performance-no-int-to-ptr): the function's index is all that it needs
    const void *index = (const void *)(uintptr_t)node.a;
    bs_object object = {&object_type, index, inner->block, .trigger = BS_NONE};
    if (!BS_PUSH(system->objects, object)) graph->failed = true;
    return bs_graph_call(graph, function, arguments);
}
