/* A living FMU, with one interface for FMI 1.0, 2.0 and 3.0. Its code runs only behind the shield,
 * and `mode` follows the standard's state machine, so nothing is called after a fatal failure. */
#pragma once

#include "blocks/fmu/library.h"
#include "blocks/fmu/shield.h"
#include "blocks/fmu/standard/fmi2.h"
#include "engine/support/archive.h"

typedef enum bs_fmu_mode {
    BS_FMU_INSTANTIATED,
    BS_FMU_INITIALIZING,
    BS_FMU_EVENT_MODE,
    BS_FMU_RUNNING, /* continuous-time mode, or step mode */
    BS_FMU_TERMINATED,
    BS_FMU_BROKEN, /* after an error: it may only be restored or freed */
    BS_FMU_DEAD    /* after a fatal status or a crash: nothing may be called */
} bs_fmu_mode;

enum { BS_FMU_SAVES = 8 };

typedef struct bs_fmu_instance {
    const bs_fmu_package *package;
    const char *name;
    bs_logger logger;
    bool verbose;      /* pass on all that it logs */
    double time_limit; /* for one call, in seconds; 0: none */
    double start, stop, tolerance;

    int version;
    bs_fmu_mode mode;
    void *component;
    bs_fmu_library library;
    bs_fmi2_callbacks callbacks;
    bs_fmu_symbol calling; /* the latest function */
    bs_error *error;       /* of the present bs_fmu_call */
    struct {
        void *state;
        bs_fmu_mode mode;
    } saves[BS_FMU_SAVES];
    char complaints[1500], remark[500]; /* logged as a warning or worse, and the latest other one */
    unsigned warnings;
} bs_fmu_instance;

typedef struct bs_fmu_event {
    bool terminate, has_next_time;
    double next_time;
} bs_fmu_event;

typedef struct bs_fmu_step {
    double reached;
    bool has_event, terminate;
} bs_fmu_step;

bs_status bs_fmu_report_fault(bs_fmu_instance *instance, int fault);

/* Runs action(instance, data), which may use the functions further down, and contains its faults.
 * Messages do not name the block. */
static inline bs_status bs_fmu_call(bs_fmu_instance *instance, bs_shielded *action, void *data,
                                    bs_error *error) {
    if (instance->mode >= BS_FMU_BROKEN)
        return bs_fail(error, "the FMU cannot be used after its earlier failure");
    int fault = 0;
    instance->error = error;
    bs_status status = bs_shield_call(action, instance, data, instance->time_limit, &fault);
    return fault ? bs_fmu_report_fault(instance, fault) : status;
}

/* Passes on what the FMU has complained of without failing. */
void bs_fmu_report_warnings(bs_fmu_instance *instance);
/* Each makes its own call. */
bs_status bs_fmu_terminate(bs_fmu_instance *instance, bs_error *error);
void bs_fmu_unload(bs_fmu_instance *instance);

/* ---- Only within bs_fmu_call ---- */

bs_status bs_fmu_failure(bs_fmu_instance *instance, bs_fmi_status status);
bs_status bs_fmu_lacks(bs_fmu_instance *instance);

/* A discard is BS_RETRY. */
static inline bs_status bs_fmu_check(bs_fmu_instance *instance, bs_fmi_status status) {
    return status <= BS_FMI_WARNING ? BS_OK : bs_fmu_failure(instance, status);
}

/* Calls a function of the given type, whose arguments start with the component. */
#define BS_FMU_INVOKE(instance, type, symbol, ...)                                                 \
    ((instance)->library.functions[(instance)->calling = (symbol)]                                 \
         ? bs_fmu_check(instance, ((type *)(instance)->library.functions[symbol])(__VA_ARGS__))    \
         : bs_fmu_lacks(instance))

/* Frees an earlier component first. */
bs_status bs_fmu_instantiate(bs_fmu_instance *instance);
bs_status bs_fmu_command(bs_fmu_instance *instance, bs_fmu_symbol symbol);
bs_status bs_fmu_enter_initialization(bs_fmu_instance *instance);
/* Leaves it running, or in event mode if it has one. */
bs_status bs_fmu_exit_initialization(bs_fmu_instance *instance);
bool bs_fmu_has_event_mode(const bs_fmu_instance *instance);
bs_status bs_fmu_enter_event_mode(bs_fmu_instance *instance);
/* Updates the discrete states until they settle, and leaves event mode unless it terminates. */
bs_status bs_fmu_leave_event_mode(bs_fmu_instance *instance, bs_fmu_event *event);
bs_status bs_fmu_complete_step(bs_fmu_instance *instance, bool final, bs_fmu_step *result);
/* `reached` is left as it is unless the step ends early. */
bs_status bs_fmu_do_step(bs_fmu_instance *instance, double time, double step, bool final,
                         bs_fmu_step *result);
/* A slave of 2.0 ends the run by discarding a step. BS_RETRY if it did not mean that. */
bs_status bs_fmu_explain_discard(bs_fmu_instance *instance, bs_fmu_step *result);
bs_status bs_fmu_save(bs_fmu_instance *instance, unsigned place);
bs_status bs_fmu_restore(bs_fmu_instance *instance, unsigned place);
/* Serializes its state, or the reverse, by way of the last place. */
bs_status bs_fmu_transfer(bs_fmu_instance *instance, bs_archive *archive);
