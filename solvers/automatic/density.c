#include "solvers/automatic/density.h"

#include "engine/evaluate/program.h"

#include <math.h>

/* An opaque function counts as one state, since it may be sparse within. */
static double count_states(const bs_system *system, size_t state) {
    bs_program program;
    if (!bs_program_init(&program, &system->graph, &system->states.items[state].derivative, 1,
                         BS_VIEW_CONTINUOUS))
        return 1;
    size_t count = 0, arguments = 0;
    for (size_t id = 0; id < program.node_count; id++) {
        count += program.nodes[id].op == BS_OP_STATE;
        if (program.nodes[id].op == BS_OP_CALL) arguments += program.nodes[id].c;
    }
    bs_program_free(&program);
    return fmax((double)count - (double)arguments, 1);
}

/* The largest row is left out, since one total over all states does no harm. */
double bs_typical_row(const bs_problem *problem) {
    enum { SAMPLES = 7 };
    static const double golden_share =
        0.618034; /* its multiples keep time with no pattern of copies */
    double sum = 0, largest = 0;
    for (size_t k = 1; problem->model && k <= SAMPLES; k++) {
        double place = fmod(golden_share * (double)k, 1) * (double)problem->size;
        double count = count_states(&problem->model->system, (size_t)place);
        sum += count;
        largest = fmax(largest, count);
    }
    return fmax((sum - largest) / (SAMPLES - 1), 1);
}
