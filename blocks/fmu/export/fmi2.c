/* The FMI 2.0 functions of an exported diagram. */
#include "blocks/fmu/export/instance.h"
#include "engine/support/path.h"

#include <stdlib.h>

BS_API bs_fmi_get_text fmi2GetVersion, fmi2GetTypesPlatform;
BS_API bs_fmi2_instantiate fmi2Instantiate;
BS_API bs_fmi2_set_debug_logging fmi2SetDebugLogging;
BS_API bs_fmi2_setup_experiment fmi2SetupExperiment;
BS_API bs_fmi_command fmi2EnterInitializationMode;
BS_API bs_fmi_get fmi2GetReal;
BS_API bs_fmi_set fmi2SetReal;
BS_API bs_fmi2_get_directional_derivative fmi2GetDirectionalDerivative;
BS_API bs_fmi2_new_discrete_states fmi2NewDiscreteStates;
BS_API bs_fmi2_completed_integrator_step fmi2CompletedIntegratorStep;
BS_API bs_fmi2_do_step fmi2DoStep;
BS_API bs_fmi_get_status fmi2GetStatus, fmi2GetRealStatus, fmi2GetIntegerStatus,
    fmi2GetBooleanStatus, fmi2GetStringStatus;

const char *fmi2GetVersion(void) { return "2.0"; }
const char *fmi2GetTypesPlatform(void) { return "default"; }

/* The caller frees it. */
static char *path_of(const char *uri) {
    if (strncmp(uri, "file:", 5) == 0) uri += 5;
    if (strncmp(uri, "//localhost/", 12) == 0) uri += 11;
    char *path = strdup(uri);
    if (path) bs_decode_uri(path);
    return path;
}

void *fmi2Instantiate(const char *name, bs_fmi2_interface interface, const char *guid,
                      const char *resources, const bs_fmi2_callbacks *callbacks, int visible,
                      int logging) {
    (void)visible, (void)logging;
    bs_exported logs = {0};
    if (callbacks)
        logs = (bs_exported){.log2 = callbacks->log, .environment = callbacks->environment};
    char *path = resources ? path_of(resources) : NULL;
    bs_exported *self =
        bs_exported_new(logs, name, path, guid, interface == BS_FMI2_MODEL_EXCHANGE);
    free(path);
    return self;
}

/* Errors and warnings are always logged, and there is nothing else. */
bs_fmi_status fmi2SetDebugLogging(void *instance, int logging, size_t count,
                                  const char *const *categories) {
    (void)instance, (void)logging, (void)count, (void)categories;
    return BS_FMI_OK;
}

bs_fmi_status fmi2SetupExperiment(void *instance, int has_tolerance, double tolerance, double start,
                                  int has_stop, double stop) {
    return status_of(bs_unit_set_up(unit_of(instance), has_tolerance ? tolerance : NAN, start,
                                    has_stop ? stop : NAN));
}

bs_fmi_status fmi2EnterInitializationMode(void *instance) { return status_of(instance); }

bs_fmi_status fmi2GetReal(void *instance, const bs_fmi_reference *references, size_t count,
                          void *values) {
    return status_of(bs_unit_get(unit_of(instance), references, count, values));
}

bs_fmi_status fmi2SetReal(void *instance, const bs_fmi_reference *references, size_t count,
                          const void *values) {
    return status_of(bs_unit_set(unit_of(instance), references, count, values));
}

bs_fmi_status fmi2GetDirectionalDerivative(void *instance, const bs_fmi_reference *unknowns,
                                           size_t unknown_count, const bs_fmi_reference *knowns,
                                           size_t known_count, const double *seed,
                                           double *sensitivity) {
    return status_of(
        bs_unit_differentiate(unit_of(instance), (bs_unit_selection){unknowns, unknown_count},
                              (bs_unit_selection){knowns, known_count}, false, seed, sensitivity));
}

bs_fmi_status fmi2NewDiscreteStates(void *instance, bs_fmi2_event_info *info) {
    bool changed = false;
    double next = INFINITY;
    bool succeeded = bs_unit_update(unit_of(instance), &changed, &next);
    *info = (bs_fmi2_event_info){.terminate = bs_unit_is_done(unit_of(instance)),
                                 .states_changed = changed,
                                 .has_next_time = isfinite(next),
                                 .next_time = next};
    return status_of(succeeded);
}

bs_fmi_status fmi2CompletedIntegratorStep(void *instance, int no_rollback, int *enter_event_mode,
                                          int *terminate) {
    (void)no_rollback;
    bool wants_event = false, succeeded = bs_unit_complete_step(unit_of(instance), &wants_event);
    *enter_event_mode = wants_event;
    *terminate = 0;
    return status_of(succeeded);
}

bs_fmi_status fmi2DoStep(void *instance, double time, double step, int no_rollback) {
    (void)no_rollback;
    if (!bs_unit_step(unit_of(instance), time, step)) return BS_FMI_ERROR;
    return bs_unit_is_done(unit_of(instance)) ? BS_FMI_DISCARD : BS_FMI_OK;
}

bs_fmi_status fmi2GetRealStatus(void *instance, bs_fmi_question question, void *answer) {
    if (question != BS_FMI_LAST_SUCCESSFUL_TIME) return BS_FMI_DISCARD;
    *(double *)answer = bs_unit_time(unit_of(instance));
    return BS_FMI_OK;
}

bs_fmi_status fmi2GetBooleanStatus(void *instance, bs_fmi_question question, void *answer) {
    if (question != BS_FMI_TERMINATED) return BS_FMI_DISCARD;
    *(int *)answer = bs_unit_is_done(unit_of(instance));
    return BS_FMI_OK;
}

#define NO_ANSWER(name)                                                                            \
    bs_fmi_status name(void *instance, bs_fmi_question question, void *answer) {                   \
        (void)instance, (void)question, (void)answer;                                              \
        return BS_FMI_DISCARD;                                                                     \
    }

NO_ANSWER(fmi2GetStatus)
NO_ANSWER(fmi2GetIntegerStatus)
NO_ANSWER(fmi2GetStringStatus)

BS_NO_VARIABLES(fmi2GetInteger)
BS_NO_VARIABLES(fmi2SetInteger)
BS_NO_VARIABLES(fmi2GetBoolean)
BS_NO_VARIABLES(fmi2SetBoolean)
BS_NO_VARIABLES(fmi2GetString)
BS_NO_VARIABLES(fmi2SetString)

BS_NOT_OFFERED(fmi2CancelStep)
BS_NOT_OFFERED(fmi2SetRealInputDerivatives)
BS_NOT_OFFERED(fmi2GetRealOutputDerivatives)
