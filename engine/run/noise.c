/* Rounding in the derivatives, below which no state is followed. */
#include "engine/run/scale_rules.h"

static bool has_dwindled(const bs_run *run, size_t state, double value) {
    return run->plan->matters_when_tiny[state] && dwindles(run, state, fabs(value));
}

/* Puts the states that have dwindled at `share` of their values, in the first part of the scratch.
 */
static const double *shrink(bs_run *run, const double *states, double share) {
    double *shrunk = run->scales.scratch;
    for (size_t k = 0; k < run->system->states.count; k++)
        shrunk[k] = has_dwindled(run, k, states[k]) ? share * states[k] : states[k];
    return shrunk;
}

/* Not all that dwindles is an amount that could be followed down. A rate that vanishes more slowly
 * than its state, as a root does, empties it in a finite time. And a rate that is a difference of
 * large terms keeps their rounding when the state is 0. */
static void sound_depths(bs_run *run, bs_frame frame) {
    static const double deep = 1e-20, deeper = 1e-24, root_ratio = 3e3, constant_ratio = 1.5;
    bs_scales *scales = &run->scales;
    const double *states = frame.states;
    size_t count = run->system->states.count;
    double *first = scales->scratch + count, *second = first + count;
    bool any = false;
    for (size_t k = 0; k < count; k++)
        any |= scales->noise[k].is_sounded = has_dwindled(run, k, states[k]);
    if (!any || !rates_at(run, frame.time, shrink(run, states, deep), first) ||
        !rates_at(run, frame.time, shrink(run, states, deeper), second))
        return;
    for (size_t k = 0; k < count; k++) first[k] /= second[k];
    frame.states = shrink(run, states, 0);
    if (!bs_errors_of_rates(run, &frame, 0, second)) return;
    for (size_t k = 0; k < count; k++) {
        if (!scales->noise[k].is_sounded || scales->units[k] > 0 || run->settings.atol == 0)
            continue;
        if (first[k] > constant_ratio && first[k] < root_ratio) scales->flags[k] |= REACHES_ZERO;
        else if (isfinite(second[k]) && second[k] > 0)
            scales->noise[k] =
                (struct bs_noise){.rate = second[k], .most = INFINITY, .is_sounded = true};
    }
}

/* A state at rest between large terms that cancel, such as the speed of a hanging mass, has no size
 * but their rounding. Its damping comes from moving it; states far apart are moved together. */
void bs_noise_review(bs_run *run, double time, const double *states) {
    enum { COLOURS = 29 }; /* a prime, so that it keeps time with no pattern of copies */
    bs_scales *scales = &run->scales;
    size_t count = run->system->states.count;
    double *moved = scales->scratch, *rates = moved + count, *changed = rates + count;
    double span = run->settings.stop - run->settings.start;
    bs_frame frame = run->frame;
    frame.time = time;
    frame.states = states;
    if (!bs_errors_of_rates(run, &frame, 0, changed) || !rates_at(run, time, states, rates)) return;
    for (size_t k = 0; k < count; k++) {
        bool matters =
            scales->units[k] == 0 && run->settings.atol > 0 && isfinite(changed[k]) &&
            noise_margin * changed[k] * span > run->settings.atol * fabs(scales->peaks[k]);
        bool is_moving = fabs(rates[k]) > noise_margin * changed[k] && scales->peaks[k] != 0;
        double reach = bs_larger(fabs(scales->peaks[k]), scales->promises[k] / promise_share);
        scales->noise[k] =
            (struct bs_noise){.rate = matters ? changed[k] : 0,
                              .size = fabs(states[k]),
                              .most = is_moving ? changed[k] / fabs(rates[k]) * reach : INFINITY};
    }
    sound_depths(run, frame);
    if (!rates_at(run, time, states, rates)) return;
    for (size_t colour = 0; colour < COLOURS; colour++) {
        bool any = false;
        for (size_t k = colour; k < count; k += COLOURS) any |= scales->noise[k].rate > 0;
        if (!any) continue;
        memcpy(moved, states, count * sizeof *moved);
        for (size_t k = colour; k < count; k += COLOURS)
            moved[k] += noise_margin * scales->noise[k].rate * span;
        bool has_rates = rates_at(run, time, moved, changed);
        for (size_t k = colour; k < count; k += COLOURS) {
            double damping = fabs((changed[k] - rates[k]) / (moved[k] - states[k]));
            if (has_rates && isfinite(damping)) scales->noise[k].damping = damping;
            else scales->noise[k].rate = 0;
        }
    }
}

/* A review costs some dozens of steps, so it is made ever more rarely, and only while the run has
 * many times its steps so far still to go. */
void bs_noise_consider_review(bs_run *run, double time, const double *states) {
    enum { BACKING_OFF = 4, LEAST_AHEAD = 16 };
    bs_scales *scales = &run->scales;
    if (LEAST_AHEAD * (time - scales->review_time) < run->settings.stop - time)
        bs_noise_review(run, time, states);
    scales->next_review = BACKING_OFF * scales->steps;
    scales->review_time = time;
}

/* A state that sinks below where any amount is followed gets a review before it goes on. */
void bs_noise_consider_sounding(bs_run *run, double time, const double *states) {
    bs_scales *scales = &run->scales;
    for (size_t k = 0; k < run->system->states.count; k++) {
        if (!(fabs(states[k]) < deep_share * fabs(scales->peaks[k])) ||
            scales->noise[k].is_sounded || !has_dwindled(run, k, states[k]))
            continue;
        bs_noise_review(run, time, states);
        scales->next_sounding = scales->steps + scales->steps / 2;
        return;
    }
}
