/* An FMU within a run: what model exchange and co-simulation share. Every value is a double on the
 * engine's side, and takes the FMU's type only as it passes through here. */
#pragma once

#include "blocks/fmu/block.h"
#include "blocks/fmu/instance.h"
#include "engine/evaluate/program.h"

/* The instance comes first, and the member first in its object, so that one pointer serves all. */
typedef struct bs_fmu_member {
    bs_fmu_instance instance;
    const bs_fmu_layout *layout;
    const bs_host *host;
    const bs_object *object;
    uint32_t index; /* of the object */
    bs_arena arena;
    void *buffer;               /* for values in the FMU's own types */
    bs_conversion *conversions; /* [inputs.width] NULL if no input has one */
    bs_program start_program;
    double *start_nodes, *start_values, *tuned_values;

    bs_arena string_arena; /* a signal holds a string as its place here */
    BS_ARRAY(const char *) strings;
    bs_name_map string_places;
} bs_fmu_member;

/* Variables that go through one function of the FMU. */
typedef struct bs_fmu_group {
    uint8_t type;
    bool is_plain; /* doubles that lie in order, and so need no copy */
    bs_fmi_reference *references;
    bs_fmu_item *items;
    size_t count, width;
} bs_fmu_group;

typedef struct bs_fmu_batch {
    bs_fmu_group *groups;
    size_t count;
} bs_fmu_batch;

/* Allocates `size` bytes that start with a member. `complete` fills in the rest, from the member's
 * arena, and gives false if memory runs out. `*self` is NULL after a failure. */
bs_status bs_fmu_member_new(size_t size, bool (*complete)(void *self), const bs_object *object,
                            uint32_t index, const bs_host *host, void **self, bs_error *error);
void bs_fmu_member_free(void *self);
/* These four serve the slots of an object. */
bs_status bs_fmu_member_start(void *self, bs_error *error);
bs_status bs_fmu_member_finish(void *self, bs_error *error);
bs_status bs_fmu_member_transfer(void *self, bs_archive *archive, bs_error *error);
bs_memory_form bs_fmu_member_form(const bs_object *object);
/* Evaluates the start values anew, and tells whether any has changed. */
bool bs_fmu_needs_tuning(bs_fmu_member *self);

/* Sets `conversions` from the FMUs that drive its inputs, and checks its strings. */
bs_status bs_fmu_link(bs_fmu_member *self, bs_error *error);
static inline double bs_fmu_converted(const bs_fmu_member *self, size_t position, double value) {
    if (!self->conversions) return value;
    return self->conversions[position].factor * value + self->conversions[position].offset;
}

/* Of the items whose entry in `classes` is `wanted`, or of all if that is NULL. */
bool bs_fmu_batch_init(bs_fmu_member *self, bs_fmu_batch *batch, bs_fmu_list list,
                       const uint8_t *classes, unsigned wanted);

/* ---- Only within bs_fmu_call. `values` is indexed by the items' positions. ---- */

bs_status bs_fmu_get_group(bs_fmu_member *self, const bs_fmu_group *group, double *values);
bs_status bs_fmu_set_group(bs_fmu_member *self, const bs_fmu_group *group, const double *values);
bs_status bs_fmu_set_item(bs_fmu_member *self, bs_fmu_item item, const double *values);
/* Converts and sets each input that is finite, and keeps it in converted[inputs.width]. */
bs_status bs_fmu_set_initial_inputs(bs_fmu_member *self, const double *inputs, double *converted);
/* After bs_fmu_needs_tuning, in a mode that allows it. */
bs_status bs_fmu_tune(bs_fmu_member *self);
bs_status bs_fmu_string_signal(bs_fmu_member *self, const char *text, double *signal);

/* Inline, since a step calls both, and a batch is often empty. */
static inline bs_status bs_fmu_get(bs_fmu_member *self, const bs_fmu_batch *batch, double *values) {
    for (size_t i = 0; i < batch->count; i++)
        BS_TRY(bs_fmu_get_group(self, &batch->groups[i], values));
    return BS_OK;
}

static inline bs_status bs_fmu_set(bs_fmu_member *self, const bs_fmu_batch *batch,
                                   const double *values) {
    for (size_t i = 0; i < batch->count; i++)
        BS_TRY(bs_fmu_set_group(self, &batch->groups[i], values));
    return BS_OK;
}

static inline const bs_fmu_layout *bs_fmu_layout_of(const bs_object *object) {
    bool is_fmu = object->type == &bs_fmu_slave_object || object->type == &bs_fmu_exchange_object;
    return is_fmu ? object->data : NULL;
}
