/* What differs between SUNDIALS 6 and 7, and how each is kept from printing. Include this, and not
 * SUNDIALS' core headers. */
#pragma once

#include <stdbool.h>
#include <sundials/sundials_config.h>
#include <sundials/sundials_context.h>
#include <sundials/sundials_linearsolver.h>
#include <sundials/sundials_nvector.h>

#if SUNDIALS_VERSION_MAJOR >= 7

/* A context whose integrators never print. NULL if memory runs out. */
static inline SUNContext bs_sundials_context(void) {
    SUNContext context = NULL;
    if (SUNContext_Create(SUN_COMM_NULL, &context) != 0) return NULL;
    SUNLogger logger = NULL;
    SUNContext_ClearErrHandlers(context);
    SUNContext_GetLogger(context, &logger);
    SUNLogger_SetErrorFilename(logger, "/dev/null");
    SUNLogger_SetWarningFilename(logger, "/dev/null");
    return context;
}

#define BS_SUNDIALS_SILENCE(set_handler, memory) ((void)0)
#define BS_SUNDIALS_FATAL SUN_ERR_EXT_FAIL

#else

static inline SUNContext bs_sundials_context(void) {
    SUNContext context = NULL;
    return SUNContext_Create(NULL, &context) == 0 ? context : NULL;
}

static inline void bs_sundials_ignore(int code, const char *module, const char *function,
                                      char *message, void *data) {
    (void)code, (void)module, (void)function, (void)message, (void)data;
}

/* As BS_SUNDIALS_SILENCE(CVodeSetErrHandlerFn, memory), directly after creating `memory`. */
#define BS_SUNDIALS_SILENCE(set_handler, memory) set_handler(memory, bs_sundials_ignore, NULL)
#define BS_SUNDIALS_FATAL SUNLS_PACKAGE_FAIL_UNREC

#endif
