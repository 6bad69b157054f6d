#include "blocks/fmu/instance.h"

#include "blocks/fmu/standard/fmi1.h"
#include "blocks/fmu/standard/fmi3.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_WARNINGS = 10, MOST_UPDATES = 10000 };

static void log_text(void *environment, bs_fmi_status status, const char *category,
                     const char *message) {
    (void)category;
    /* Some FMUs hand back something else than the environment that they were given. */
    bs_fmu_instance *self = bs_shield_owner() ? bs_shield_owner() : environment;
    if (!self || !message) return;
    int length = (int)strnlen(message, sizeof self->complaints);
    while (length && strchr(" \t\r\n.", message[length - 1])) length--;
    if (status == BS_FMI_OK) {
        (void)snprintf(self->remark, sizeof self->remark, "%.*s", length, message);
        if (self->verbose) bs_log(self->logger, "fmu", "%s: %.*s", self->name, length, message);
        return;
    }
    size_t used = strlen(self->complaints);
    /* The latest complaints matter most, since the last one explains a failure. */
    if (used + (size_t)length + 3 > sizeof self->complaints) used = 0;
    (void)snprintf(self->complaints + used, sizeof self->complaints - used, "%s%.*s",
                   used ? "; " : "", length, message);
}

static void log_format(void *environment, const char *name, bs_fmi_status status,
                       const char *category, const char *format, ...) {
    (void)name;
    char message[1500] = "";
    va_list arguments;
    va_start(arguments, format);
    if (format) (void)vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    log_text(environment, status, category, message);
}

/* 1.0 has no environment, so what its own threads log cannot be placed. */
static void log_format_1(void *component, const char *name, bs_fmi_status status,
                         const char *category, const char *format, ...) {
    (void)component;
    char message[1500] = "";
    va_list arguments;
    va_start(arguments, format);
    if (format) (void)vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    log_format(NULL, name, status, category, "%s", message);
}

void bs_fmu_report_warnings(bs_fmu_instance *self) {
    if (!self->complaints[0]) return;
    if (self->verbose || self->warnings++ < MOST_WARNINGS)
        bs_log(self->logger, "warning", "block '%s': the FMU says: %s%s", self->name,
               self->complaints,
               self->warnings == MOST_WARNINGS ? " (set its `log` to see further messages)" : "");
    self->complaints[0] = 0;
}

static bs_status add_logged(bs_fmu_instance *self, bs_status status) {
    const char *logged = self->complaints[0] ? self->complaints : self->remark;
    if (*logged) bs_error_append(self->error, ": %s", logged);
    self->complaints[0] = self->remark[0] = 0;
    if (self->error) self->error->status = status;
    return status;
}

static bs_fmu_symbol_name calling(const bs_fmu_instance *self) {
    if (!self->library.handle) return (bs_fmu_symbol_name){"the loading of its binary"};
    return bs_fmu_symbol_name_of(self->package, self->calling);
}

bs_status bs_fmu_failure(bs_fmu_instance *self, bs_fmi_status status) {
    if (status == BS_FMI_DISCARD) {
        bs_fail(self->error, "the FMU discarded %s", calling(self).text);
        return add_logged(self, BS_RETRY);
    }
    self->mode = status == BS_FMI_FATAL ? BS_FMU_DEAD : BS_FMU_BROKEN;
    bs_fail(self->error, "the FMU failed in %s", calling(self).text);
    return add_logged(self, BS_FAILED);
}

bs_status bs_fmu_lacks(bs_fmu_instance *self) {
    return bs_invalid(self->error, BS_NOWHERE, "the binary of '%s' lacks the function %s",
                      self->package->file, calling(self).text);
}

bs_status bs_fmu_report_fault(bs_fmu_instance *self, int fault) {
    bs_fmu_symbol_name name = calling(self);
    self->mode = BS_FMU_DEAD;
    if (fault == BS_SHIELD_TIMEOUT)
        bs_fail(self->error,
                "the FMU hangs: %s passed the time limit of %g s (`fmu_timeout` sets it)",
                name.text, self->time_limit);
    else if (fault == BS_SHIELD_ABANDONED)
        bs_fail(self->error, "interrupted while the FMU was hanging in %s", name.text);
    else if (fault == BS_SHIELD_EXIT)
        bs_fail(self->error, "the FMU crashed: it called exit in %s", name.text);
    else bs_fail(self->error, "the FMU crashed in %s (%s)", name.text, sigdescr_np(fault));
    return add_logged(self, BS_FAILED);
}

bs_status bs_fmu_command(bs_fmu_instance *self, bs_fmu_symbol symbol) {
    return BS_FMU_INVOKE(self, bs_fmi_command, symbol, self->component);
}

static void free_component(bs_fmu_instance *self) {
    bs_fmi_free_state *free_state = (bs_fmi_free_state *)self->library.functions[BS_FMI_FREE_STATE];
    for (size_t i = 0; i < BS_FMU_SAVES; i++)
        if (self->saves[i].state && free_state) free_state(self->component, &self->saves[i].state);
    memset(self->saves, 0, sizeof self->saves);
    bs_fmi_free_instance *release = (bs_fmi_free_instance *)self->library.functions[BS_FMI_FREE];
    self->calling = BS_FMI_FREE;
    if (self->component && release) release(self->component);
    self->component = NULL;
}

static bs_status unload(void *instance, void *unused) {
    (void)unused;
    bs_fmu_instance *self = instance;
    free_component(self);
    bs_fmu_library_close(&self->library);
    return BS_OK;
}

void bs_fmu_unload(bs_fmu_instance *self) {
    int fault = 0;
    if (self->mode != BS_FMU_DEAD && self->library.handle)
        bs_shield_call(unload, self, NULL, self->time_limit, &fault);
    /* A dead FMU's memory and binary are left where they are. */
    memset(self->saves, 0, sizeof self->saves);
    self->library = (bs_fmu_library){0};
    self->component = NULL;
    self->mode = BS_FMU_INSTANTIATED;
}

static void *new_component(bs_fmu_instance *self, void (*function)(void)) {
    const bs_fmu_package *package = self->package;
    const char *token = package->description.token;
    bool is_slave = package->interface == BS_FMU_COSIMULATION;
    if (self->version == 1)
        return ((bs_fmi1_instantiate_slave *)function)(
            self->name, token, package->location, "application/x-fmu-sharedlibrary", 0, 0, 0,
            (bs_fmi1_callbacks){log_format_1, calloc, free, NULL}, (char)self->verbose);
    self->callbacks = (bs_fmi2_callbacks){log_format, calloc, free, NULL, self};
    if (self->version == 2)
        return ((bs_fmi2_instantiate *)function)(
            self->name, is_slave ? BS_FMI2_CO_SIMULATION : BS_FMI2_MODEL_EXCHANGE, token,
            package->location, &self->callbacks, 0, self->verbose);
    if (!is_slave)
        return ((bs_fmi3_instantiate_model_exchange *)function)(
            self->name, token, package->location, false, self->verbose, self, log_text);
    return ((bs_fmi3_instantiate_co_simulation *)function)(
        self->name, token, package->location, false, self->verbose, bs_fmu_has_event_mode(self),
        true, NULL, 0, self, log_text, NULL);
}

bs_status bs_fmu_instantiate(bs_fmu_instance *self) {
    self->version = self->package->description.version;
    self->mode = BS_FMU_INSTANTIATED;
    self->complaints[0] = self->remark[0] = 0;
    self->warnings = 0;
    if (self->library.handle) free_component(self);
    if (self->package->capabilities.once_per_process) bs_fmu_library_close(&self->library);
    if (!self->library.handle)
        BS_TRY(bs_fmu_library_open(&self->library, self->package, self->error));
    self->calling = BS_FMI_INSTANTIATE;
    if (!self->library.functions[BS_FMI_INSTANTIATE]) return bs_fmu_lacks(self);
    self->component = new_component(self, self->library.functions[BS_FMI_INSTANTIATE]);
    if (self->component) return BS_OK;
    bs_fmu_failure(self, BS_FMI_ERROR);
    if (self->package->capabilities.needs_tool)
        bs_error_append(self->error, " (it needs the tool that made it)");
    return BS_FAILED;
}

/* 1.0 has no initialisation mode: its slaves are initialised at once, and can be read after that.
 */
bs_status bs_fmu_enter_initialization(bs_fmu_instance *self) {
    self->mode = BS_FMU_INITIALIZING;
    if (self->version == 1)
        return BS_FMU_INVOKE(self, bs_fmi1_initialize_slave, BS_FMI_SETUP, self->component,
                             self->start, 1, self->stop);
    if (self->version == 3)
        return BS_FMU_INVOKE(self, bs_fmi3_enter_initialization_mode, BS_FMI_ENTER_INITIALIZATION,
                             self->component, self->tolerance > 0, self->tolerance, self->start,
                             isfinite(self->stop), self->stop);
    BS_TRY(BS_FMU_INVOKE(self, bs_fmi2_setup_experiment, BS_FMI_SETUP, self->component,
                         self->tolerance > 0, self->tolerance, self->start,
                         isfinite(self->stop) != 0, self->stop));
    return bs_fmu_command(self, BS_FMI_ENTER_INITIALIZATION);
}

bool bs_fmu_has_event_mode(const bs_fmu_instance *self) {
    return self->package->interface == BS_FMU_EXCHANGE ||
           (self->version == 3 && self->package->capabilities.has_event_mode);
}

bs_status bs_fmu_exit_initialization(bs_fmu_instance *self) {
    self->mode = bs_fmu_has_event_mode(self) ? BS_FMU_EVENT_MODE : BS_FMU_RUNNING;
    return self->version == 1 ? BS_OK : bs_fmu_command(self, BS_FMI_EXIT_INITIALIZATION);
}

bs_status bs_fmu_enter_event_mode(bs_fmu_instance *self) {
    if (self->mode == BS_FMU_EVENT_MODE) return BS_OK;
    self->mode = BS_FMU_EVENT_MODE;
    return bs_fmu_command(self, BS_FMI_ENTER_EVENT_MODE);
}

static bs_status update_once(bs_fmu_instance *self, bs_fmu_event *event, bool *again) {
    if (self->version == 3) {
        bool nominals_changed = false, states_changed = false;
        return BS_FMU_INVOKE(self, bs_fmi3_update_discrete_states, BS_FMI_UPDATE, self->component,
                             again, &event->terminate, &nominals_changed, &states_changed,
                             &event->has_next_time, &event->next_time);
    }
    bs_fmi2_event_info info = {0};
    BS_TRY(BS_FMU_INVOKE(self, bs_fmi2_new_discrete_states, BS_FMI_UPDATE, self->component, &info));
    *event = (bs_fmu_event){info.terminate, info.has_next_time, info.next_time};
    *again = info.again;
    return BS_OK;
}

bs_status bs_fmu_leave_event_mode(bs_fmu_instance *self, bs_fmu_event *event) {
    bool again = true;
    *event = (bs_fmu_event){0};
    for (int updates = 0; again && !event->terminate; updates++) {
        if (updates == MOST_UPDATES)
            return bs_fail(self->error, "the FMU's event does not settle in %d rounds", updates);
        again = false;
        BS_TRY(update_once(self, event, &again));
    }
    if (event->terminate) return BS_OK;
    self->mode = BS_FMU_RUNNING;
    return bs_fmu_command(self, self->package->interface == BS_FMU_EXCHANGE
                                    ? BS_FMI_ENTER_CONTINUOUS_MODE
                                    : BS_FMI_ENTER_STEP_MODE);
}

bs_status bs_fmu_complete_step(bs_fmu_instance *self, bool final, bs_fmu_step *result) {
    if (self->version == 3)
        return BS_FMU_INVOKE(self, bs_fmi3_completed_integrator_step, BS_FMI_COMPLETED_STEP,
                             self->component, final, &result->has_event, &result->terminate);
    int has_event = 0, terminate = 0;
    BS_TRY(BS_FMU_INVOKE(self, bs_fmi2_completed_integrator_step, BS_FMI_COMPLETED_STEP,
                         self->component, final, &has_event, &terminate));
    result->has_event = has_event;
    result->terminate = terminate;
    return BS_OK;
}

bs_status bs_fmu_explain_discard(bs_fmu_instance *self, bs_fmu_step *result) {
    bs_fmi_get_status *ask =
        (bs_fmi_get_status *)self->library.functions[BS_FMI_GET_BOOLEAN_STATUS];
    int terminated = 0;
    if (!ask || ask(self->component, BS_FMI_TERMINATED, &terminated) > BS_FMI_WARNING ||
        !terminated)
        return BS_RETRY;
    result->terminate = true;
    ask = (bs_fmi_get_status *)self->library.functions[BS_FMI_GET_REAL_STATUS];
    double reached = 0;
    if (ask && ask(self->component, BS_FMI_LAST_SUCCESSFUL_TIME, &reached) <= BS_FMI_WARNING)
        result->reached = reached;
    return BS_OK;
}

bs_status bs_fmu_do_step(bs_fmu_instance *self, double time, double step, bool final,
                         bs_fmu_step *result) {
    if (self->version == 1)
        return BS_FMU_INVOKE(self, bs_fmi1_do_step, BS_FMI_DO_STEP, self->component, time, step, 1);
    if (self->version == 2) {
        bs_status status = BS_FMU_INVOKE(self, bs_fmi2_do_step, BS_FMI_DO_STEP, self->component,
                                         time, step, final);
        return status == BS_RETRY ? bs_fmu_explain_discard(self, result) : status;
    }
    bool early = false;
    double reached = NAN;
    bs_status status =
        BS_FMU_INVOKE(self, bs_fmi3_do_step, BS_FMI_DO_STEP, self->component, time, step, final,
                      &result->has_event, &result->terminate, &early, &reached);
    if (status == BS_RETRY && result->terminate) status = BS_OK;
    if ((early || result->terminate) && !isnan(reached)) result->reached = reached;
    return status;
}

static bs_status terminate(void *instance, void *unused) {
    (void)unused;
    bs_fmu_instance *self = instance;
    self->mode = BS_FMU_TERMINATED;
    return bs_fmu_command(self, BS_FMI_TERMINATE);
}

bs_status bs_fmu_terminate(bs_fmu_instance *self, bs_error *error) {
    if (self->mode != BS_FMU_RUNNING && self->mode != BS_FMU_EVENT_MODE) return BS_OK;
    return bs_fmu_call(self, terminate, NULL, error);
}

bs_status bs_fmu_save(bs_fmu_instance *self, unsigned place) {
    self->saves[place].mode = self->mode;
    return BS_FMU_INVOKE(self, bs_fmi_get_state, BS_FMI_GET_STATE, self->component,
                         &self->saves[place].state);
}

bs_status bs_fmu_restore(bs_fmu_instance *self, unsigned place) {
    self->mode = self->saves[place].mode;
    return BS_FMU_INVOKE(self, bs_fmi_set_state, BS_FMI_SET_STATE, self->component,
                         self->saves[place].state);
}

static bs_status write_state(bs_fmu_instance *self, unsigned place, bs_archive *archive) {
    size_t size = 0;
    BS_TRY(bs_fmu_save(self, place));
    void *state = self->saves[place].state;
    BS_TRY(
        BS_FMU_INVOKE(self, bs_fmi_state_size, BS_FMI_STATE_SIZE, self->component, state, &size));
    bs_archive_count(archive, &size, 1);
    if (!BS_RESERVE(archive->bytes, archive->bytes.count + size))
        return bs_out_of_memory(self->error);
    unsigned char *bytes = archive->bytes.items + archive->bytes.count;
    archive->bytes.count += size;
    return BS_FMU_INVOKE(self, bs_fmi_serialize, BS_FMI_SERIALIZE, self->component, state, bytes,
                         size);
}

static bs_status read_state(bs_fmu_instance *self, unsigned place, bs_archive *archive) {
    size_t size = 0;
    bs_archive_count(archive, &size, 1);
    if (archive->failed) return BS_OK;
    void **state = &self->saves[place].state;
    if (*state)
        BS_TRY(BS_FMU_INVOKE(self, bs_fmi_free_state, BS_FMI_FREE_STATE, self->component, state));
    *state = NULL;
    BS_TRY(BS_FMU_INVOKE(self, bs_fmi_deserialize, BS_FMI_DESERIALIZE, self->component,
                         archive->bytes.items + archive->position, size, state));
    archive->position += size;
    self->saves[place].mode = BS_FMU_RUNNING;
    return bs_fmu_restore(self, place);
}

bs_status bs_fmu_transfer(bs_fmu_instance *self, bs_archive *archive) {
    if (!self->package->capabilities.serializes_state)
        return bs_invalid(self->error, BS_NOWHERE,
                          "a checkpoint needs canSerializeFMUstate, which '%s' lacks",
                          self->package->file);
    return archive->reading ? read_state(self, BS_FMU_SAVES - 1, archive)
                            : write_state(self, BS_FMU_SAVES - 1, archive);
}
