/* States that have sunk below their tolerance, and would grow from nothing but error. */
#include "engine/run/scale_rules.h"

/* Whether `state` grows only by what the lost states hold, which is error. */
bool bs_lost_grows_from_error(bs_run *run, double time, const double *states, size_t state) {
    static const double negligible = 1e-3;
    bs_scales *scales = &run->scales;
    size_t count = run->system->states.count;
    double *cleared = scales->scratch, *rates = cleared + count, *driven = rates + count;
    for (size_t k = 0; k < count; k++) cleared[k] = scales->flags[k] & IS_LOST ? 0 : states[k];
    if (!rates_at(run, time, states, rates) || !(rates[state] * states[state] > 0) ||
        !rates_at(run, time, cleared, driven))
        return false;
    for (size_t k = 0; k < count; k++)
        if ((scales->flags[k] & IS_LOST) && !(fabs(driven[k]) <= negligible * fabs(rates[k])))
            return false;
    return true;
}

/* Whether the rate of `state` is a multiple of the state, and so large that a step cannot follow.
 * An implicit method then damps what should grow, and the growth is never seen. */
static bool outgrows_step(bs_run *run, double time, const double *states, size_t state) {
    static const double nudge = 1.001;
    bs_scales *scales = &run->scales;
    size_t count = run->system->states.count;
    double *moved = scales->scratch, *rates = moved + count, tolerance = run->values.atol[state];
    memcpy(moved, states, count * sizeof *moved);
    moved[state] = copysign(tolerance, states[state]);
    if (!rates_at(run, time, moved, rates)) return false;
    double growth = rates[state] / moved[state];
    moved[state] *= 2;
    if (!(growth * scales->step > 1) || !rates_at(run, time, moved, rates) ||
        !(fabs(rates[state] / moved[state] - growth) < (nudge - 1) * growth))
        return false;
    for (size_t k = 0; k < count; k++) moved[k] = nudge * states[k] + run->values.atol[k];
    moved[state] = 0;
    return rates_at(run, time, moved, rates) && rates[state] == 0;
}

void bs_lost_warn_of_growth(bs_run *run, double time, size_t state) {
    run->scales.has_warned_of_growth = true;
    bs_log(run->host.logger, "warning",
           "at t = %.6g: '%s' had sunk below its tolerance, and now grows again from what is only "
           "the solver's error, so all that follows may be wrong; give it a 'nominal' as small as "
           "its least value, or set 'atol' to 0",
           time, bs_label_path(run->model, run->system->states.items[state].label).text);
}

/* Each test costs a derivative, so they are made only after a long step, of which a run has few. */
void bs_lost_look_for_damped_growth(bs_run *run, double time, const double *states) {
    enum { MOST_TESTS = 8 };
    static const double long_step = 1e-2; /* of the run */
    const bs_scales *scales = &run->scales;
    if (scales->step < long_step * (run->settings.stop - run->settings.start)) return;
    for (size_t k = 0, tests = 0; k < run->system->states.count && tests < MOST_TESTS; k++) {
        if (!(scales->flags[k] & IS_LOST) || !run->plan->matters_when_tiny[k]) continue;
        tests++;
        if (!outgrows_step(run, time, states, k)) continue;
        bs_lost_warn_of_growth(run, time, k);
        return;
    }
}
