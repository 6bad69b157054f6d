/* An FMU's binary, and its functions under one set of names for all versions. A missing function is
 * no error until it is called. */
#pragma once

#include "blocks/fmu/package.h"

// clang-format off
typedef enum bs_fmu_symbol {
    BS_FMI_INSTANTIATE, BS_FMI_FREE, BS_FMI_TERMINATE, BS_FMI_SETUP, BS_FMI_ENTER_INITIALIZATION,
    BS_FMI_EXIT_INITIALIZATION, BS_FMI_ENTER_CONFIGURATION, BS_FMI_EXIT_CONFIGURATION,
    BS_FMI_GET_STATE, BS_FMI_SET_STATE, BS_FMI_FREE_STATE, BS_FMI_STATE_SIZE, BS_FMI_SERIALIZE,
    BS_FMI_DESERIALIZE, BS_FMI_DIRECTIONAL_DERIVATIVE, BS_FMI_ENTER_EVENT_MODE, BS_FMI_UPDATE,
    BS_FMI_ENTER_CONTINUOUS_MODE, BS_FMI_COMPLETED_STEP, BS_FMI_SET_TIME, BS_FMI_SET_STATES,
    BS_FMI_GET_STATES, BS_FMI_GET_DERIVATIVES, BS_FMI_GET_INDICATORS,
    BS_FMI_ENTER_STEP_MODE, BS_FMI_DO_STEP, BS_FMI_SET_INPUT_DERIVATIVES, BS_FMI_GET_REAL_STATUS,
    BS_FMI_GET_BOOLEAN_STATUS,
    /* Add a bs_fmu_type up to BS_FMU_STRING. */
    BS_FMI_GET, BS_FMI_SET = BS_FMI_GET + BS_FMU_STRING + 1,
    BS_FMI_SYMBOLS = BS_FMI_SET + BS_FMU_STRING + 1
} bs_fmu_symbol;
// clang-format on

typedef struct bs_fmu_library {
    void *handle;
    void (*functions[BS_FMI_SYMBOLS])(void); /* NULL where it lacks one */
} bs_fmu_library;

typedef struct bs_fmu_symbol_name {
    char text[48];
} bs_fmu_symbol_name;

/* Both run the FMU's code. An FMU that keeps its state in globals gets a copy of its binary. */
bs_status bs_fmu_library_open(bs_fmu_library *library, const bs_fmu_package *package,
                              bs_error *error);
void bs_fmu_library_close(bs_fmu_library *library);
/* Empty if the version has no such function. */
bs_fmu_symbol_name bs_fmu_symbol_name_of(const bs_fmu_package *package, bs_fmu_symbol symbol);
