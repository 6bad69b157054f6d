#include "engine/graph/opaque.h"

#include <math.h>

static void fill(double *values, size_t count, double value) {
    for (size_t k = 0; k < count; k++) values[k] = value;
}

void bs_function_call(const bs_function *function, const bs_frame *frame, const double *arguments,
                      double *results) {
    bs_fault *fault = frame->fault;
    if (function->triggered && arguments[0] == 0) {
        fill(results, function->result_count, 0);
        return;
    }
    if (fault->status != BS_FAILED) {
        void *object = function->object == BS_NONE ? NULL : frame->objects[function->object];
        bs_status status =
            function->type->evaluate(function, object, arguments, results, &fault->error);
        if (status == BS_OK) return;
        fault->status = status == BS_RETRY ? BS_RETRY : BS_FAILED;
        fault->block = function->block;
    }
    fill(results, function->result_count, NAN);
}
