/* The solution over the solver's last step: the frame, samples and slopes at any time within it. */
#include "engine/linear/kernels.h"
#include "engine/run/stepper.h"

bs_status bs_span_fill_states(bs_time_loop *loop, bs_error *error) {
    double *states = loop->run->values.states, time = loop->now;
    loop->holding = BS_HOLDS_STATES;
    if (!loop->solver) return BS_OK;
    if (time == loop->span.end) {
        memcpy(states, loop->type->states(loop->solver), loop->ode.problem.size * sizeof *states);
        return BS_OK;
    }
    if (loop->type->interpolate(loop->solver, time, states) == BS_OK) return BS_OK;
    return bs_problem_give_up(&loop->ode, "it cannot interpolate its step", error);
}

bs_status bs_span_go_to(bs_time_loop *loop, double time, bs_error *error) {
    bs_loop_set_time(loop, time);
    return bs_span_fill_states(loop, error);
}

/* An interpolant that is anchored at the step's end loses in rounding what moves just after its
 * start, and an event would then see a body that leaves its rest with no speed. So the states that
 * start at 0 are taken from their polynomials instead, which are anchored at the start. */
static void sharpen_start(bs_time_loop *loop, double fraction) {
    for (uint32_t k = 0; k < loop->ode.problem.size; k++) {
        double terms[BS_MAX_DEGREE + 1], change = 0;
        unsigned degree = 0;
        if (loop->span.states[k] != 0 ||
            loop->type->polynomial(loop->solver, &k, 1, terms, &degree) != BS_OK)
            continue;
        for (; degree > 0; degree--) change = (change + terms[degree]) * fraction;
        loop->run->values.states[k] = change;
    }
}

bs_status bs_span_go_to_crossing(bs_time_loop *loop, bs_error *error) {
    static const double blurred_share = 1e-12; /* of a step, within which four digits are left */
    BS_TRY(bs_span_go_to(loop, loop->located, error));
    double elapsed = loop->located - loop->span.start, length = loop->span.end - loop->span.start;
    if (elapsed < blurred_share * length && loop->span.states && loop->solver)
        sharpen_start(loop, elapsed / length);
    bs_crossings_align(loop->crossings, loop->located, loop->run->values.states);
    return BS_OK;
}

bs_status bs_span_sample(void *self, double time, const uint32_t *indices, size_t count,
                         double *states) {
    bs_time_loop *loop = self;
    if (!count) return BS_OK;
    if (loop->sampled != indices)
        BS_TRY(loop->type->polynomial(loop->solver, indices, count, loop->coefficients,
                                      &loop->degree));
    loop->sampled = indices;
    /* Rounding may put the time outside a very short span. */
    double elapsed = (time - loop->span.origin) - loop->span.start;
    double fraction = bs_larger(bs_smaller(elapsed / (loop->span.end - loop->span.start), 1), 0);
    for (size_t j = 0; j < count; j++) {
        double value = 0;
        for (size_t k = loop->degree + 1; k-- > 0;)
            value = value * fraction + loop->coefficients[k * count + j];
        states[indices[j]] = value;
    }
    return BS_OK;
}

void bs_span_probe(void *self, uint32_t relation, double *argument, double *slope) {
    bs_time_loop *loop = self;
    if (loop->solver && loop->holding != BS_HOLDS_RATES) bs_problem_check(&loop->ode, NULL);
    loop->holding = BS_HOLDS_RATES;
    bs_crossings_probe_frame(loop->crossings, relation, loop->ode.rates, argument, slope);
    bs_forget_retry(loop->run);
}
