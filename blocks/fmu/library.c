#include "blocks/fmu/library.h"

#include "blocks/fmu/archive.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <unistd.h>

#define FROM_2(name)                                                                               \
    { NULL, name, name }

/* In FMI 1.0, 2.0 and 3.0. */
static const char *const names[BS_FMI_GET][3] = {
    [BS_FMI_INSTANTIATE] = {"InstantiateSlave", "Instantiate", "InstantiateCoSimulation"},
    [BS_FMI_FREE] = {"FreeSlaveInstance", "FreeInstance", "FreeInstance"},
    [BS_FMI_TERMINATE] = {"TerminateSlave", "Terminate", "Terminate"},
    [BS_FMI_SETUP] = {"InitializeSlave", "SetupExperiment", NULL},
    [BS_FMI_ENTER_INITIALIZATION] = FROM_2("EnterInitializationMode"),
    [BS_FMI_EXIT_INITIALIZATION] = FROM_2("ExitInitializationMode"),
    [BS_FMI_ENTER_CONFIGURATION] = {NULL, NULL, "EnterConfigurationMode"},
    [BS_FMI_EXIT_CONFIGURATION] = {NULL, NULL, "ExitConfigurationMode"},
    [BS_FMI_GET_STATE] = {NULL, "GetFMUstate", "GetFMUState"},
    [BS_FMI_SET_STATE] = {NULL, "SetFMUstate", "SetFMUState"},
    [BS_FMI_FREE_STATE] = {NULL, "FreeFMUstate", "FreeFMUState"},
    [BS_FMI_STATE_SIZE] = {NULL, "SerializedFMUstateSize", "SerializedFMUStateSize"},
    [BS_FMI_SERIALIZE] = {NULL, "SerializeFMUstate", "SerializeFMUState"},
    [BS_FMI_DESERIALIZE] = {NULL, "DeSerializeFMUstate", "DeserializeFMUState"},
    [BS_FMI_DIRECTIONAL_DERIVATIVE] = FROM_2("GetDirectionalDerivative"),
    [BS_FMI_ENTER_EVENT_MODE] = FROM_2("EnterEventMode"),
    [BS_FMI_UPDATE] = {NULL, "NewDiscreteStates", "UpdateDiscreteStates"},
    [BS_FMI_ENTER_CONTINUOUS_MODE] = FROM_2("EnterContinuousTimeMode"),
    [BS_FMI_COMPLETED_STEP] = FROM_2("CompletedIntegratorStep"),
    [BS_FMI_SET_TIME] = FROM_2("SetTime"),
    [BS_FMI_SET_STATES] = FROM_2("SetContinuousStates"),
    [BS_FMI_GET_STATES] = FROM_2("GetContinuousStates"),
    [BS_FMI_GET_DERIVATIVES] = {NULL, "GetDerivatives", "GetContinuousStateDerivatives"},
    [BS_FMI_GET_INDICATORS] = FROM_2("GetEventIndicators"),
    [BS_FMI_ENTER_STEP_MODE] = {NULL, NULL, "EnterStepMode"},
    [BS_FMI_DO_STEP] = {"DoStep", "DoStep", "DoStep"},
    [BS_FMI_SET_INPUT_DERIVATIVES] = {"SetRealInputDerivatives", "SetRealInputDerivatives", NULL},
    [BS_FMI_GET_REAL_STATUS] = {"GetRealStatus", "GetRealStatus", NULL},
    [BS_FMI_GET_BOOLEAN_STATUS] = {NULL, "GetBooleanStatus", NULL},
};

bs_fmu_symbol_name bs_fmu_symbol_name_of(const bs_fmu_package *package, bs_fmu_symbol symbol) {
    static const char *const prefixes[] = {"fmi", "fmi2", "fmi3"};
    int version = package->description.version;
    const char *verb = "", *name = NULL;
    if (symbol >= BS_FMI_GET) {
        bool sets = symbol >= BS_FMI_SET;
        verb = sets ? "Set" : "Get";
        name = bs_fmu_type_name(version, (bs_fmu_type)(symbol - (sets ? BS_FMI_SET : BS_FMI_GET)));
    } else if (symbol == BS_FMI_INSTANTIATE && version == 3 &&
               package->interface == BS_FMU_EXCHANGE)
        name = "InstantiateModelExchange";
    else name = names[symbol][version - 1];
    bs_fmu_symbol_name result = {""};
    if (name)
        (void)snprintf(result.text, sizeof result.text, "%s%s%s", prefixes[version - 1], verb,
                       name);
    return result;
}

/* 1.0 puts the model's identifier before each name, and some later binaries do too. */
static void find_functions(bs_fmu_library *self, const bs_fmu_package *package) {
    for (bs_fmu_symbol symbol = 0; symbol < BS_FMI_SYMBOLS; symbol++) {
        bs_fmu_symbol_name name = bs_fmu_symbol_name_of(package, symbol);
        if (!name.text[0]) continue;
        char prefixed[NAME_MAX + sizeof name];
        (void)snprintf(prefixed, sizeof prefixed, "%s_%s", package->capabilities.identifier,
                       name.text);
        void *address = dlsym(self->handle, name.text);
        if (!address) address = dlsym(self->handle, prefixed);
        memcpy(&self->functions[symbol], &address, sizeof address);
    }
}

static bs_status load(bs_fmu_library *self, const bs_fmu_package *package, const char *path,
                      bs_error *error) {
    self->handle = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (!self->handle) {
        const char *reason = dlerror();
        size_t length = strlen(path);
        if (!strncmp(reason, path, length) && reason[length] == ':') reason += length + 2;
        return bs_invalid(error, BS_NOWHERE,
                          "cannot load the binary of '%s': %s. If it needs a library, name that "
                          "in LD_LIBRARY_PATH or LD_PRELOAD",
                          package->file, reason);
    }
    find_functions(self, package);
    return BS_OK;
}

static bool copy_file(const char *path, int target) {
    int source = open(path, O_RDONLY | O_CLOEXEC);
    if (source < 0) return false;
    ssize_t sent = 0;
    while ((sent = sendfile(target, source, NULL, 1 << 30)) > 0) continue;
    close(source);
    return sent == 0;
}

static bs_status load_copy(bs_fmu_library *self, const bs_fmu_package *package, const char *stem,
                           bs_error *error) {
    char path[PATH_MAX];
    (void)snprintf(path, sizeof path, "%s-XXXXXX.so", stem);
    int target = mkostemps(path, sizeof ".so" - 1, O_CLOEXEC);
    bs_status status = target >= 0 && copy_file(package->binary, target)
                           ? load(self, package, path, error)
                           : bs_fail(error, "cannot write '%s': %m; set TMPDIR", path);
    if (target < 0) return status;
    close(target);
    unlink(path);
    return status;
}

bs_status bs_fmu_library_open(bs_fmu_library *self, const bs_fmu_package *package,
                              bs_error *error) {
    if (!package->capabilities.once_per_process) return load(self, package, package->binary, error);
    /* Beside the original where that is ours to write, so that it finds the libraries there. */
    if (package->temporary) return load_copy(self, package, package->binary, error);
    char *folder = NULL, stem[PATH_MAX - NAME_MAX];
    BS_TRY(bs_temporary_folder_new(&folder, error));
    (void)snprintf(stem, sizeof stem, "%s/model", folder);
    bs_status status = load_copy(self, package, stem, error);
    bs_temporary_folder_free(folder);
    return status;
}

void bs_fmu_library_close(bs_fmu_library *self) {
    void *handle = self->handle;
    *self = (bs_fmu_library){0};
    if (handle) dlclose(handle);
}
