/* Calls the hooks of the objects that blocks keep their memory in. */
#include "engine/linear/kernels.h"
#include "engine/run/parts.h"

bs_status bs_objects_frame(bs_run *run, size_t watcher, double time, bs_frame *frame,
                           bs_error *error) {
    *frame = run->frame;
    if (!run->objects.is_passing) return BS_OK;
    const bs_indices *states = &run->plan->watchers[watcher].states;
    frame->time = time;
    frame->states = run->objects.sampled_states;
    if (run->driving.driver->sample(run->driving.driver_self, time, states->items, states->count,
                                    run->objects.sampled_states) == BS_OK)
        return BS_OK;
    return bs_fail(error, "the solver cannot interpolate at t = %.15g", time);
}

static bs_status read_watcher(bs_run *run, size_t watcher, double time, double *values,
                              bs_error *error) {
    bs_frame frame;
    BS_TRY(bs_objects_frame(run, watcher, time, &frame, error));
    return bs_run_tape(run, run->values.watchers[watcher], &frame, values, error);
}

bs_status bs_objects_sample(bs_run *run, uint32_t object, double time, double *values,
                            bs_error *error) {
    if (!run->values.watchers[object]) return BS_OK;
    BS_TRY(read_watcher(run, object, time, values, error));
    size_t count = run->system->objects.items[object].watched_count,
           bare = run->system->objects.count + object;
    if (!run->plan->watchers_guarded || bs_all_finite(values, count)) return BS_OK;
    BS_TRY(read_watcher(run, bare, time, values, error));
    if (bs_all_finite(values, count) || !bs_compare_time_exactly(run, true)) return BS_OK;
    bs_status status = read_watcher(run, bare, time, values, error);
    bs_compare_time_exactly(run, false);
    return status;
}

/* Names the block, unless the object's own message has a place. */
static bs_status explain(const bs_run *run, size_t index, bs_status status, bs_error *error) {
    if (status == BS_OK || !error) return status == BS_RETRY ? BS_FAILED : status;
    uint32_t block = run->system->objects.items[index].block;
    bs_path path = bs_block_path(run->model, block);
    if (error->line || !block || strstr(error->message, path.text) == error->message) {
        error->status = status == BS_INVALID ? BS_INVALID : BS_FAILED;
        return error->status;
    }
    if (status != BS_INVALID) return bs_run_fail(run, block, error, "%s", error->message);
    return bs_invalid(error, bs_block_place(run->model, block), "%s: %s", path.text,
                      error->message);
}

bs_status bs_objects_create(bs_run *run, bs_error *error) {
    while (run->objects.created < run->system->objects.count) {
        uint32_t index = (uint32_t)run->objects.created;
        const bs_object *object = &run->system->objects.items[index];
        bs_status status =
            object->type->create(object, index, &run->host, &run->objects.instances[index], error);
        BS_TRY(explain(run, index, status, error));
        run->objects.created++;
    }
    return BS_OK;
}

void bs_objects_destroy(bs_run *run) {
    bs_watched_free(run);
    for (; run->objects.created; run->objects.created--) {
        size_t index = run->objects.created - 1;
        run->system->objects.items[index].type->destroy(run->objects.instances[index]);
        run->objects.instances[index] = NULL;
    }
}

bs_status bs_objects_start(bs_run *run, bs_error *error) {
    for (size_t k = 0; k < run->objects.created; k++) {
        const bs_object_type *type = run->system->objects.items[k].type;
        if (type->start)
            BS_TRY(explain(run, k, type->start(run->objects.instances[k], error), error));
        run->objects.started = k + 1;
    }
    return BS_OK;
}

bs_status bs_objects_initialized(bs_run *run, bs_error *error) {
    for (size_t k = 0; k < run->objects.created; k++) {
        const bs_object_type *type = run->system->objects.items[k].type;
        if (!type->initialized) continue;
        BS_TRY(explain(run, k, type->initialized(run->objects.instances[k], error), error));
        bs_values_changed(run);
    }
    return BS_OK;
}

bs_status bs_objects_finish(bs_run *run, bs_error *error) {
    bs_status status = BS_OK;
    for (size_t k = 0; k < run->objects.started; k++) {
        const bs_object_type *type = run->system->objects.items[k].type;
        if (!type->finish) continue;
        bs_error later = {0}, *report = status == BS_OK ? error : &later;
        bs_status finished =
            explain(run, k, type->finish(run->objects.instances[k], report), report);
        if (status == BS_OK) status = finished;
    }
    run->objects.started = 0;
    return status;
}

bs_status bs_object_transfer(bs_run *run, size_t index, bs_archive *archive, bs_error *error) {
    const bs_object_type *type = run->system->objects.items[index].type;
    if (!type->transfer) return BS_OK;
    return explain(run, index, type->transfer(run->objects.instances[index], archive, error),
                   error);
}

bs_status bs_object_pass(bs_run *run, uint32_t index, double from, double to, bool *wake,
                         bs_error *error) {
    const bs_object *object = &run->system->objects.items[index];
    if (!object->type->passed) return BS_OK;
    bool asks = false;
    bool in_instant = run->values.discretes[BS_DISCRETE_INSTANT] != 0;
    if (in_instant) bs_put_discrete(run, BS_DISCRETE_INSTANT, 0);
    run->objects.is_passing = true;
    bs_status status = object->type->passed(run->objects.instances[index], from, to, &asks, error);
    run->objects.is_passing = false;
    if (in_instant) bs_put_discrete(run, BS_DISCRETE_INSTANT, 1);
    if (asks) *wake = true;
    return explain(run, index, status, error);
}

bs_status bs_objects_pass(bs_run *run, double from, double to, bool *wake, bs_error *error) {
    for (uint32_t k = 0; k < run->objects.created; k++) {
        bool asks = false;
        BS_TRY(bs_object_pass(run, k, from, to, &asks, error));
        uint32_t trigger = run->system->objects.items[k].trigger;
        if (asks && trigger != BS_NONE) bs_rounds_wake(run, trigger);
        *wake |= asks;
    }
    return BS_OK;
}

double bs_object_horizon(bs_run *run, uint32_t index, double time) {
    const bs_object_type *type = run->system->objects.items[index].type;
    if (!type->horizon) return INFINITY;
    double horizon = type->horizon(run->objects.instances[index], time);
    return horizon > time ? horizon : time + fmax(bs_time_slack(time), DBL_MIN);
}

double bs_objects_horizon(bs_run *run, double time) {
    double horizon = INFINITY;
    for (uint32_t k = 0; k < run->objects.created; k++)
        horizon = fmin(horizon, bs_object_horizon(run, k, time));
    return horizon;
}

double bs_run_next_known(bs_run *run, const bool *slots) {
    double time = run->frame.time;
    if (!slots) return fmin(bs_schedule_next(run), bs_objects_horizon(run, time));
    double next = bs_schedule_next_marked(run, slots);
    for (uint32_t k = 0; k < run->objects.created; k++) {
        uint32_t trigger = run->system->objects.items[k].trigger;
        if (trigger != BS_NONE && slots[run->system->triggers.items[trigger].slot])
            next = fmin(next, bs_object_horizon(run, k, time));
    }
    return next;
}
