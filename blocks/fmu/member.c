#include "blocks/fmu/member.h"

#include "engine/model/model.h"
#include "engine/model/settings.h"

#include <stdlib.h>

static bool allocate(bs_fmu_member *self) {
    const bs_fmu_layout *layout = self->layout;
    const bs_system *system = &self->host->model->system;
    size_t start_width = layout->starts.width;
    if (start_width) {
        const bs_id *roots =
            system->kept.items + self->object->first_watched + layout->inputs.width;
        if (!bs_program_init(&self->start_program, &system->graph, roots, start_width,
                             BS_VIEW_CONTINUOUS))
            return false;
    }
    bs_arena *arena = &self->arena;
    self->instance.name =
        bs_arena_copy(arena, bs_block_path(self->host->model, self->object->block).text);
    self->buffer =
        BS_NEW(arena, double, layout->inputs.width + start_width + layout->outputs.width);
    self->start_nodes = BS_NEW(arena, double, bs_program_value_count(&self->start_program));
    self->start_values = BS_NEW(arena, double, start_width);
    self->tuned_values = BS_NEW(arena, double, start_width);
    return self->instance.name && self->buffer && self->start_nodes && self->start_values &&
           self->tuned_values;
}

bs_status bs_fmu_member_new(size_t size, bool (*complete)(void *self), const bs_object *object,
                            uint32_t index, const bs_host *host, void **result, bs_error *error) {
    bs_fmu_member *self = *result = calloc(1, size);
    if (!self) return bs_out_of_memory(error);
    self->layout = object->data;
    self->host = host;
    self->object = object;
    self->index = index;
    self->instance.package = &self->layout->block->package;
    self->instance.verbose = self->layout->block->verbose;
    bs_status status = allocate(self) ? bs_fmu_link(self, error) : bs_out_of_memory(error);
    if (status == BS_OK && !complete(self)) status = bs_out_of_memory(error);
    if (status == BS_OK) return BS_OK;
    bs_fmu_member_free(self);
    *result = NULL;
    return status;
}

static void forget_strings(bs_fmu_member *self) {
    bs_arena_free(&self->string_arena);
    self->string_places = (bs_name_map){0};
    self->strings.count = 0;
}

void bs_fmu_member_free(void *member) {
    bs_fmu_member *self = member;
    if (!self) return;
    bs_fmu_unload(&self->instance);
    bs_program_free(&self->start_program);
    forget_strings(self);
    free(self->strings.items);
    bs_arena_free(&self->arena);
    free(self);
}

static const bs_fmu_variable *variable_of(const bs_fmu_member *self, bs_fmu_item item) {
    return &self->layout->variables[item.variable];
}

static bool is_tuned(const bs_fmu_member *self, bs_fmu_item item) {
    return variable_of(self, item)->type != BS_FMU_STRING &&
           memcmp(self->start_values + item.position, self->tuned_values + item.position,
                  item.size * sizeof(double)) != 0;
}

bool bs_fmu_needs_tuning(bs_fmu_member *self) {
    const bs_fmu_list *starts = &self->layout->starts;
    if (!starts->count) return false;
    bs_program_evaluate(&self->start_program, self->host->frame, self->start_nodes);
    for (size_t i = 0; i < starts->width; i++)
        self->tuned_values[i] = self->start_nodes[self->start_program.roots[i]];
    for (size_t i = 0; i < starts->count; i++)
        if (is_tuned(self, starts->items[i])) return true;
    return false;
}

static bool is_wired(const bs_fmu_member *self, uint32_t variable) {
    for (size_t i = 0; i < self->layout->inputs.count; i++)
        if (self->layout->inputs.items[i].variable == variable) return true;
    return false;
}

bs_status bs_fmu_tune(bs_fmu_member *self) {
    for (size_t i = 0; i < self->layout->starts.count; i++) {
        bs_fmu_item item = self->layout->starts.items[i];
        const bs_fmu_variable *variable = variable_of(self, item);
        if (!is_tuned(self, item)) continue;
        memcpy(self->start_values + item.position, self->tuned_values + item.position,
               item.size * sizeof(double));
        if (is_wired(self, item.variable)) continue;
        if (variable->causality == BS_FMU_INPUT ||
            (variable->causality == BS_FMU_PARAMETER && variable->variability == BS_FMU_TUNABLE))
            BS_TRY(bs_fmu_set_item(self, item, self->start_values));
        else
            bs_log(self->instance.logger, "warning",
                   "block '%s': '%s' is not tunable, so its new value waits for the next start",
                   self->instance.name, variable->name);
    }
    return BS_OK;
}

static bs_status set_start(bs_fmu_member *self, bs_fmu_item item) {
    const bs_fmu_start *start = &self->layout->block->starts[item.origin];
    const bs_fmu_variable *variable = variable_of(self, item);
    bool is_whole = !bs_fmu_is_real(variable) && variable->type != BS_FMU_BOOLEAN;
    double *values = self->start_values + item.position;
    for (size_t k = 0; k < item.size; k++) {
        values[k] = self->tuned_values[item.position + k];
        if (start->text_count)
            BS_TRY(bs_fmu_string_signal(self, start->texts[k % start->text_count], &values[k]));
        if (is_whole && values[k] != round(values[k]))
            return bs_invalid(self->instance.error, start->place,
                              "'%s' is an integer, but its start value is %g", variable->name,
                              values[k]);
    }
    /* A lone FMU is passed all its parameters, and an unchanged alias must not undo a change. */
    if (start->is_passed_down && item.size == 1 && *values == bs_fmu_start_number(variable))
        return BS_OK;
    return bs_fmu_set_item(self, item, self->start_values);
}

typedef enum stage { CONFIGURATION, INSTANTIATION, INITIALIZATION } stage;

static stage stage_of(const bs_fmu_member *self, bs_fmu_item item) {
    uint8_t causality = variable_of(self, item)->causality;
    if (causality == BS_FMU_STRUCTURAL && self->instance.version == 3) return CONFIGURATION;
    return causality == BS_FMU_INPUT && self->instance.version > 1 ? INITIALIZATION : INSTANTIATION;
}

static bs_status set_starts(bs_fmu_member *self, stage wanted) {
    bool configuring = false;
    for (size_t i = 0; i < self->layout->starts.count; i++) {
        bs_fmu_item item = self->layout->starts.items[i];
        if (stage_of(self, item) != wanted) continue;
        if (wanted == CONFIGURATION && !configuring)
            BS_TRY(bs_fmu_command(&self->instance, BS_FMI_ENTER_CONFIGURATION));
        configuring = wanted == CONFIGURATION;
        BS_TRY(set_start(self, item));
    }
    return configuring ? bs_fmu_command(&self->instance, BS_FMI_EXIT_CONFIGURATION) : BS_OK;
}

static bs_status begin(void *member, void *unused) {
    (void)unused;
    bs_fmu_member *self = member;
    BS_TRY(bs_fmu_instantiate(&self->instance));
    BS_TRY(set_starts(self, CONFIGURATION));
    BS_TRY(set_starts(self, INSTANTIATION));
    if (self->instance.version == 1) return BS_OK; /* it first waits for its inputs */
    BS_TRY(bs_fmu_enter_initialization(&self->instance));
    return set_starts(self, INITIALIZATION);
}

bs_status bs_fmu_member_start(void *member, bs_error *error) {
    bs_fmu_member *self = member;
    bs_fmu_instance *instance = &self->instance;
    const bs_settings *settings = self->host->settings;
    if (instance->mode >= BS_FMU_BROKEN) bs_fmu_unload(instance);
    instance->logger = self->host->logger;
    instance->start = self->host->frame->time;
    instance->stop = settings->stop;
    /* Some tools complain of a tolerance in model exchange, where the solver is ours. */
    instance->tolerance = instance->package->interface == BS_FMU_COSIMULATION ? settings->rtol : 0;
    instance->time_limit = bs_setting_number(settings, "fmu_timeout", 0);
    forget_strings(self);
    bs_fmu_needs_tuning(self);
    bs_status status = bs_fmu_call(instance, begin, NULL, error);
    return status == BS_RETRY ? BS_FAILED : status;
}

bs_status bs_fmu_member_finish(void *member, bs_error *error) {
    bs_fmu_member *self = member;
    bs_status status = bs_fmu_terminate(&self->instance, error);
    bs_fmu_report_warnings(&self->instance);
    return status == BS_RETRY ? BS_OK : status;
}

bs_status bs_fmu_set_initial_inputs(bs_fmu_member *self, const double *inputs, double *converted) {
    for (size_t i = 0; i < self->layout->inputs.count; i++) {
        bs_fmu_item item = self->layout->inputs.items[i];
        /* A string that has not been read yet is 0. */
        bool is_string = variable_of(self, item)->type == BS_FMU_STRING, known = true;
        for (size_t k = item.position; k < item.position + item.size; k++)
            known &= isfinite(inputs[k]) && !(is_string && inputs[k] == 0);
        if (!known) continue;
        for (size_t k = item.position; k < item.position + item.size; k++)
            converted[k] = bs_fmu_converted(self, k, inputs[k]);
        BS_TRY(bs_fmu_set_item(self, item, converted));
    }
    return BS_OK;
}

static bs_status transfer_string(bs_fmu_member *self, bs_archive *archive, size_t place) {
    size_t size = archive->reading ? 0 : strlen(self->strings.items[place]) + 1;
    bs_archive_count(archive, &size, 1);
    if (!archive->reading) {
        bs_archive_bytes(archive, (char *)self->strings.items[place], size);
        return BS_OK;
    }
    char *text = BS_NEW(&self->string_arena, char, size + 1);
    if (!text) return bs_out_of_memory(self->instance.error);
    bs_archive_bytes(archive, text, size);
    double signal = 0;
    return bs_fmu_string_signal(self, text, &signal);
}

static bs_status transfer(void *member, void *data) {
    bs_fmu_member *self = member;
    bs_archive *archive = data;
    size_t count = self->strings.count;
    bs_archive_count(archive, &count, 1);
    if (archive->reading) forget_strings(self);
    for (size_t i = 0; i < count; i++) BS_TRY(transfer_string(self, archive, i));
    bs_archive_bytes(archive, self->start_values, self->layout->starts.width * sizeof(double));
    return bs_fmu_transfer(&self->instance, archive);
}

bs_status bs_fmu_member_transfer(void *member, bs_archive *archive, bs_error *error) {
    return bs_fmu_call(member, transfer, archive, error);
}

bs_memory_form bs_fmu_member_form(const bs_object *object) {
    const bs_fmu_layout *layout = object->data;
    const char *token = layout->block->package.description.token;
    return (bs_memory_form){.kind = object->type->slave ? "co-simulation" : "model exchange",
                            .token = token ? token : "",
                            .inputs = layout->inputs.width,
                            .starts = layout->starts.width};
}
