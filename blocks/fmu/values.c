/* Between signals, which are doubles, and an FMU's typed variables. */
#include "blocks/fmu/member.h"

#include "blocks/fmu/standard/fmi3.h"
#include "engine/model/model.h"

/* A string's signal is FIRST_STRING + STRINGS_EACH * its member's object + its place there. */
#define FIRST_STRING 0x1p52
enum { STRINGS_EACH = 1 << 24 };

static uint8_t transfer_type(const bs_fmu_member *self, uint32_t variable) {
    uint8_t type = self->layout->variables[variable].type;
    if (type != BS_FMU_ENUMERATION) return type;
    return self->instance.package->description.version == 3 ? BS_FMU_INT64 : BS_FMU_INT32;
}

static void group_add(const bs_fmu_member *self, bs_fmu_group *group, bs_fmu_item item) {
    const bs_fmu_variable *variable = &self->layout->variables[item.variable];
    group->references[group->count] = variable->reference;
    group->items[group->count++] = item;
    group->is_plain &=
        !variable->negated && item.position == group->items[0].position + group->width;
    group->width += item.size;
}

bool bs_fmu_batch_init(bs_fmu_member *self, bs_fmu_batch *batch, bs_fmu_list list,
                       const uint8_t *classes, unsigned wanted) {
    size_t counts[BS_FMU_TYPES] = {0}, type_count = 0;
    for (size_t i = 0; i < list.count; i++)
        if (!classes || classes[i] == wanted)
            type_count += !counts[transfer_type(self, list.items[i].variable)]++;
    *batch = (bs_fmu_batch){.groups = BS_NEW(&self->arena, bs_fmu_group, type_count)};
    if (!batch->groups) return false;
    bs_fmu_group *groups[BS_FMU_TYPES] = {0};
    for (size_t i = 0; i < list.count; i++) {
        if (classes && classes[i] != wanted) continue;
        uint8_t type = transfer_type(self, list.items[i].variable);
        if (!groups[type]) {
            groups[type] = &batch->groups[batch->count++];
            *groups[type] =
                (bs_fmu_group){.type = type,
                               .is_plain = type == BS_FMU_FLOAT64,
                               .references = BS_NEW(&self->arena, bs_fmi_reference, counts[type]),
                               .items = BS_NEW(&self->arena, bs_fmu_item, counts[type])};
            if (!groups[type]->references || !groups[type]->items) return false;
        }
        group_add(self, groups[type], list.items[i]);
    }
    return true;
}

bs_status bs_fmu_string_signal(bs_fmu_member *self, const char *text, double *signal) {
    uint32_t place = bs_name_map_get(&self->string_places, text);
    if (place == BS_NONE) {
        place = (uint32_t)self->strings.count;
        if (place == STRINGS_EACH)
            return bs_fail(self->instance.error, "the FMU has given over %d different strings",
                           STRINGS_EACH);
        const char *copy = bs_arena_copy(&self->string_arena, text);
        if (!copy || !BS_PUSH(self->strings, copy) ||
            !bs_name_map_put(&self->string_places, &self->string_arena, copy, place))
            return bs_out_of_memory(self->instance.error);
    }
    *signal = FIRST_STRING + (double)self->index * STRINGS_EACH + place;
    return BS_OK;
}

static const char *string_of(const bs_fmu_member *self, double signal) {
    const bs_system *system = &self->host->model->system;
    double number = signal - FIRST_STRING;
    if (!(number >= 0 && number < (double)system->objects.count * STRINGS_EACH)) return NULL;
    size_t object = (size_t)number / STRINGS_EACH, place = (size_t)number % STRINGS_EACH;
    if (!bs_fmu_layout_of(&system->objects.items[object])) return NULL;
    const bs_fmu_member *source = self->host->frame->objects[object];
    return place < source->strings.count ? source->strings.items[place] : NULL;
}

/* A Boolean is a byte in 1.0 and 3.0, and an int in 2.0. */
static uint8_t storage_type(const bs_fmu_member *self, uint8_t type) {
    if (type != BS_FMU_BOOLEAN) return type;
    return self->instance.version == 2 ? BS_FMU_INT32 : BS_FMU_UINT8;
}

#define EACH_NUMBER_TYPE(CASE)                                                                     \
    CASE(BS_FMU_FLOAT32, float)                                                                    \
    CASE(BS_FMU_INT8, int8_t)                                                                      \
    CASE(BS_FMU_UINT8, uint8_t)                                                                    \
    CASE(BS_FMU_INT16, int16_t)                                                                    \
    CASE(BS_FMU_UINT16, uint16_t)                                                                  \
    CASE(BS_FMU_INT32, int32_t)                                                                    \
    CASE(BS_FMU_UINT32, uint32_t)                                                                  \
    CASE(BS_FMU_INT64, int64_t)                                                                    \
    CASE(BS_FMU_UINT64, uint64_t)

static double load_number(const void *buffer, uint8_t type, size_t index) {
#define LOAD(name, c_type)                                                                         \
    case name: return (double)((const c_type *)buffer)[index];
    switch (type) {
        EACH_NUMBER_TYPE(LOAD)
    default: return ((const double *)buffer)[index];
    }
}

static void store_number(void *buffer, uint8_t type, size_t index, double value) {
#define STORE(name, c_type)                                                                        \
    case name: ((c_type *)buffer)[index] = (c_type)value; break;
    switch (type) {
        EACH_NUMBER_TYPE(STORE)
    default: ((double *)buffer)[index] = value;
    }
}

/* The integer types come in pairs, signed and unsigned, that double in size. */
static bool is_in_range(uint8_t type, double whole) {
    int rank = type - BS_FMU_INT8;
    bool is_signed = rank % 2 == 0;
    double bound = ldexp(1, (8 << rank / 2) - is_signed);
    return whole >= (is_signed ? -bound : 0) && whole < bound;
}

static bs_status encode(bs_fmu_member *self, const bs_fmu_variable *variable, uint8_t type,
                        size_t index, double value) {
    bs_error *error = self->instance.error;
    if (type == BS_FMU_STRING) {
        const char *text = ((const char **)self->buffer)[index] = string_of(self, value);
        if (text) return BS_OK;
        return bs_fail(error, "'%s' is a string, so only another FMU's string can be wired to it",
                       variable->name);
    }
    bool fits = !isnan(value);
    if (type == BS_FMU_BOOLEAN) value = (value != 0) != variable->negated;
    else if (variable->negated) value = -value;
    if (type >= BS_FMU_INT8 && type <= BS_FMU_UINT64) {
        value = round(value);
        /* The largest integers of 64 bits round up to these as doubles. */
        if (value == (type == BS_FMU_INT64 ? 0x1p63 : 0x1p64)) value = nextafter(value, 0);
        fits = is_in_range(type, value);
    }
    if (!fits)
        return bs_fail(error, "'%s' is given %g, which its type %s cannot hold", variable->name,
                       value, bs_fmu_type_name(self->instance.version, variable->type));
    store_number(self->buffer, storage_type(self, type), index, value);
    return BS_OK;
}

static bs_status decode(bs_fmu_member *self, const bs_fmu_variable *variable, uint8_t type,
                        size_t index, double *value) {
    if (type == BS_FMU_STRING) {
        const char *text = ((const char **)self->buffer)[index];
        return bs_fmu_string_signal(self, text ? text : "", value);
    }
    *value = load_number(self->buffer, storage_type(self, type), index);
    if (type == BS_FMU_BOOLEAN) *value = (*value != 0) != variable->negated;
    else if (variable->negated) *value = 0 - *value;
    return BS_OK;
}

static inline bs_status get_raw(bs_fmu_instance *fmu, const bs_fmu_group *group, void *raw) {
    bs_fmu_symbol symbol = BS_FMI_GET + group->type;
    if (fmu->version == 3)
        return BS_FMU_INVOKE(fmu, bs_fmi3_get, symbol, fmu->component, group->references,
                             group->count, raw, group->width);
    return BS_FMU_INVOKE(fmu, bs_fmi_get, symbol, fmu->component, group->references, group->count,
                         raw);
}

static inline bs_status set_raw(bs_fmu_instance *fmu, const bs_fmu_group *group, const void *raw) {
    bs_fmu_symbol symbol = BS_FMI_SET + group->type;
    if (fmu->version == 3)
        return BS_FMU_INVOKE(fmu, bs_fmi3_set, symbol, fmu->component, group->references,
                             group->count, raw, group->width);
    return BS_FMU_INVOKE(fmu, bs_fmi_set, symbol, fmu->component, group->references, group->count,
                         raw);
}

__attribute__((noinline)) static bs_status get_typed(bs_fmu_member *self, const bs_fmu_group *group,
                                                     double *values) {
    memset(self->buffer, 0, group->width * sizeof(double));
    BS_TRY(get_raw(&self->instance, group, self->buffer));
    size_t index = 0;
    for (const bs_fmu_item *item = group->items; item < group->items + group->count; item++)
        for (size_t k = 0; k < item->size; k++)
            BS_TRY(decode(self, &self->layout->variables[item->variable], group->type, index++,
                          &values[item->position + k]));
    return BS_OK;
}

__attribute__((noinline)) static bs_status set_typed(bs_fmu_member *self, const bs_fmu_group *group,
                                                     const double *values) {
    size_t index = 0;
    for (const bs_fmu_item *item = group->items; item < group->items + group->count; item++)
        for (size_t k = 0; k < item->size; k++)
            BS_TRY(encode(self, &self->layout->variables[item->variable], group->type, index++,
                          values[item->position + k]));
    return set_raw(&self->instance, group, self->buffer);
}

bs_status bs_fmu_get_group(bs_fmu_member *self, const bs_fmu_group *group, double *values) {
    if (!group->is_plain) return get_typed(self, group, values);
    return get_raw(&self->instance, group, values + group->items->position);
}

bs_status bs_fmu_set_group(bs_fmu_member *self, const bs_fmu_group *group, const double *values) {
    if (!group->is_plain) return set_typed(self, group, values);
    return set_raw(&self->instance, group, values + group->items->position);
}

bs_status bs_fmu_set_item(bs_fmu_member *self, bs_fmu_item item, const double *values) {
    bs_fmi_reference reference = self->layout->variables[item.variable].reference;
    bs_fmu_group group = {
        transfer_type(self, item.variable), false, &reference, &item, 1, item.size};
    return set_typed(self, &group, values);
}
