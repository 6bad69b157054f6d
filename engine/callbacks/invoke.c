#include "engine/callbacks/invoke.h"

#include "engine/support/archive.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct instance {
    const bs_callback_shape *shape;
    void *memory, *resource;
    bool is_open;
    double *matrix; /* the user's Jacobian, then two columns of results */
} instance;

typedef struct invocation {
    bs_call call;
    bs_error *error; /* NULL once the callback has given its reason */
} invocation;

bs_status bs_call_fail(const bs_call *call, const char *format, ...) {
    invocation *active = (invocation *)call;
    va_list arguments;
    va_start(arguments, format);
    bs_error_set(active->error, BS_FAILED, BS_NOWHERE, format, arguments);
    va_end(arguments);
    active->error = NULL;
    return BS_FAILED;
}

static inline invocation prepare(const bs_callback_shape *shape, const instance *self,
                                 const double *arguments, bs_error *error) {
    return (invocation){.call = {.time = arguments[shape->time],
                                 .parameters = arguments,
                                 .inputs = arguments + shape->inputs,
                                 .states = arguments + shape->states,
                                 .discretes = arguments + shape->discretes,
                                 .unknowns = arguments + shape->unknowns,
                                 .rates = arguments + shape->rates,
                                 .memory = self ? self->memory : NULL,
                                 .resource = self ? self->resource : NULL,
                                 .layout = &shape->layout},
                        .error = error};
}

static bs_status explain(const invocation *active, const char *name, bs_status status) {
    if (status == BS_OK) return status;
    if (status == BS_RETRY) bs_fail(active->error, "its '%s' callback is not defined here", name);
    else bs_fail(active->error, "its '%s' callback failed, and gave no reason", name);
    return status == BS_RETRY ? BS_RETRY : BS_FAILED;
}

static bs_status open_resource(instance *self, invocation *active) {
    bs_status status = self->shape->callbacks->open(&active->call, &self->resource);
    if (status != BS_OK) return explain(active, "open", BS_FAILED);
    self->is_open = true;
    active->call.resource = self->resource;
    return BS_OK;
}

static inline bs_status ensure_open(instance *self, invocation *active) {
    return !self || self->is_open ? BS_OK : open_resource(self, active);
}

static inline bs_status invoke(const bs_callback_site *site, instance *self,
                               const double *arguments, double *results, bs_error *error) {
    invocation active = prepare(site->shape, self, arguments, error);
    BS_TRY(ensure_open(self, &active));
    bs_status status = site->callback(&active.call, results);
    return status == BS_OK ? status : explain(&active, site->name, status);
}

static bs_status evaluate(const bs_function *function, void *object, const double *arguments,
                          double *results, bs_error *error) {
    /* A result that the callback forgets must not pass for a number. */
    for (size_t k = 0; k < function->result_count; k++) results[k] = NAN;
    return invoke(function->data, object, arguments, results, error);
}

static size_t evaluate_batch(const bs_batch *batch, bs_error *scratch) {
    const bs_callback_site *site = batch->function->data;
    const bs_callback_shape shape = *site->shape;
    size_t stride = batch->function->argument_count, width = batch->function->result_count;
    const double *arguments = batch->arguments;
    double *results = batch->results;
    memset(results, 0xff, batch->count * width * sizeof *results); /* NaN, as in `evaluate` */
    invocation active = prepare(site->shape, NULL, arguments, scratch);
    for (size_t k = 0; k < batch->count; k++, arguments += stride, results += width) {
        if (batch->objects) {
            const instance *self = batch->instances[batch->objects[k]];
            if (!self->is_open) return k;
            active.call.memory = self->memory;
            active.call.resource = self->resource;
        }
        active.call.time = arguments[shape.time];
        active.call.parameters = arguments;
        active.call.inputs = arguments + shape.inputs;
        active.call.states = arguments + shape.states;
        active.call.discretes = arguments + shape.discretes;
        active.call.unknowns = arguments + shape.unknowns;
        active.call.rates = arguments + shape.rates;
        if (site->callback(&active.call, results) != BS_OK) return k;
    }
    return batch->count;
}

static void lay_shortcut(const bs_function *function, void *object, const double *arguments,
                         bs_shortcut *shortcut, bs_error *scratch) {
    _Static_assert(sizeof(invocation) <= sizeof shortcut->record && offsetof(bs_call, time) == 0,
                   "an invocation is a shortcut's record");
    const bs_callback_site *site = function->data;
    const instance *self = object;
    if (self && !self->is_open) return;
    invocation active = prepare(site->shape, self, arguments, scratch);
    memcpy(shortcut->record, &active, sizeof active);
    shortcut->function = (uintptr_t)site->callback;
}

static uint32_t time_argument(const bs_function *function) {
    return ((const bs_callback_site *)function->data)->shape->time;
}

#define EVALUATION                                                                                 \
    .evaluate = evaluate, .evaluate_batch = evaluate_batch, .lay_shortcut = lay_shortcut,          \
    .echoed = time_argument

const bs_function_type bs_plain_callback = {EVALUATION};

/* The user's Jacobian has no column for the time. It looks back, never past the stop time. */
static bs_status difference_in_time(const bs_callback_site *site, invocation *active, double *now,
                                    double *partials) {
    size_t rows = site->shape->jacobian_rows, stride = site->shape->jacobian_columns + 1;
    double *earlier = now + rows, time = active->call.time;
    BS_TRY(explain(active, site->name, site->callback(&active->call, now)));
    active->call.time -= fmax(1e-8, 1e-12 * fabs(time));
    bool defined = site->callback(&active->call, earlier) == BS_OK;
    for (size_t row = 0; row < rows; row++) {
        double slope = defined ? (now[row] - earlier[row]) / (time - active->call.time) : 0;
        partials[row * stride] = isfinite(slope) ? slope : 0;
    }
    return BS_OK;
}

static bs_status differentiate(const bs_function *function, void *object, const double *arguments,
                               double *partials, bs_error *error) {
    const bs_callback_site *site = function->data;
    instance *self = object;
    size_t rows = site->shape->jacobian_rows, columns = site->shape->jacobian_columns;
    invocation active = prepare(site->shape, self, arguments, error);
    BS_TRY(ensure_open(self, &active));
    memset(self->matrix, 0, rows * columns * sizeof *self->matrix);
    bs_status status = site->shape->callbacks->jacobian(&active.call, self->matrix);
    BS_TRY(explain(&active, "jacobian", status));
    for (size_t row = 0; row < rows; row++)
        memcpy(partials + row * (columns + 1) + 1, self->matrix + row * columns,
               columns * sizeof *partials);
    return difference_in_time(site, &active, self->matrix + rows * columns, partials);
}

const bs_function_type bs_callback_with_jacobian = {EVALUATION, .partials = differentiate};

static double *write_presets(const bs_variable_info *variable, double *values) {
    for (; variable && variable->name; variable++)
        for (size_t k = 0; k < bs_variable_width(variable); k++) *values++ = variable->start;
    return values;
}

static bs_status evaluate_start(const bs_function *function, void *object, const double *arguments,
                                double *results, bs_error *error) {
    const bs_callback_site *site = function->data;
    const bs_callbacks *callbacks = site->shape->callbacks;
    write_presets(callbacks->unknowns,
                  write_presets(callbacks->discretes, write_presets(callbacks->states, results)));
    return invoke(site, object, arguments, results, error);
}

const bs_function_type bs_start_callback = {.evaluate = evaluate_start};

bs_status bs_callback_check(const bs_callback_shape *shape, const double *arguments,
                            bs_error *error) {
    invocation active = prepare(shape, NULL, arguments, error);
    return explain(&active, "check",
                   shape->callbacks->check(&active.call) == BS_OK ? BS_OK : BS_FAILED);
}

static bs_status evaluate_check(const bs_function *function, void *object, const double *arguments,
                                double *results, bs_error *error) {
    (void)object;
    const bs_callback_site *site = function->data;
    results[0] = 0;
    return bs_callback_check(site->shape, arguments, error);
}

const bs_function_type bs_check_callback = {.evaluate = evaluate_check};

static bs_status evaluate_update(const bs_function *function, void *object, const double *arguments,
                                 double *results, bs_error *error) {
    const bs_callback_shape *shape = ((const bs_callback_site *)function->data)->shape;
    instance *self = object;
    invocation active = prepare(shape, self, arguments + 1, error);
    BS_TRY(ensure_open(self, &active));
    bs_change change = {.fired = active.call.rates,
                        .states = results,
                        .discretes = results + shape->state_count,
                        .memory = self ? self->memory : NULL};
    memcpy(change.states, active.call.states, shape->state_count * sizeof *results);
    memcpy(change.discretes, active.call.discretes, shape->discrete_count * sizeof *results);
    change.discretes[shape->discrete_count] = 1;
    bs_status status = shape->callbacks->update(&active.call, &change);
    return explain(&active, "update", status == BS_OK ? BS_OK : BS_FAILED);
}

const bs_function_type bs_update_callback = {.evaluate = evaluate_update};

static void close_resource(instance *self) {
    const bs_callbacks *callbacks = self->shape->callbacks;
    if (self->is_open && callbacks->open && callbacks->close) callbacks->close(self->resource);
    self->resource = NULL;
    self->is_open = !callbacks->open;
}

static void destroy(void *object) {
    instance *self = object;
    if (!self) return;
    close_resource(self);
    free(self->memory);
    free(self->matrix);
    free(self);
}

static bs_status create(const bs_object *object, uint32_t index, const bs_host *host, void **made,
                        bs_error *error) {
    (void)index, (void)host;
    const bs_callback_shape *shape = object->data;
    instance *self = calloc(1, sizeof *self);
    if (!self) return bs_out_of_memory(error);
    self->shape = shape;
    self->memory = calloc(shape->callbacks->memory_size + 1, 1);
    self->matrix =
        calloc((size_t)shape->jacobian_rows * (shape->jacobian_columns + 2) + 1, sizeof(double));
    if (!self->memory || !self->matrix) {
        destroy(self);
        return bs_out_of_memory(error);
    }
    *made = self;
    return BS_OK;
}

static bs_status start(void *object, bs_error *error) {
    (void)error;
    instance *self = object;
    close_resource(self);
    memset(self->memory, 0, self->shape->callbacks->memory_size);
    return BS_OK;
}

static bs_status transfer(void *object, bs_archive *archive, bs_error *error) {
    (void)error;
    instance *self = object;
    bs_archive_bytes(archive, self->memory, self->shape->callbacks->memory_size);
    return BS_OK;
}

static bs_memory_form form(const bs_object *object) {
    size_t size = ((const bs_callback_shape *)object->data)->callbacks->memory_size;
    return (bs_memory_form){.kind = size ? "memory" : NULL, .bytes = size};
}

const bs_object_type bs_callback_object = {
    .create = create, .destroy = destroy, .start = start, .transfer = transfer, .form = form};
