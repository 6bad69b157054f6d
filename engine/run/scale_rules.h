/* The tolerance of one state, and what else the files behind scales.h share. Only they include it.
 */
#pragma once

#include "engine/linear/kernels.h"
#include "engine/run/parts.h"

enum {
    STARTED_AT_ZERO = 1,
    REACHES_ZERO = 2, /* it has been at 0 or beyond since it moved, so it is no amount */
    IS_LOST = 4,      /* it has sunk below its tolerance, and has no right digit */
    /* Checkpoints keep these numbers. Above them, so many steps in which it has not grown. One or
     * two may be the solver's error.
     */
    SETBACK = 8,
    GROWN_UP = 3 * SETBACK
};

/* The reciprocal of a tolerance must bear squaring. */
static const double least_tolerance = 1e-150;
/* Below any unit in use, as a share of the largest state or of 1. */
static const double unmoved_share = 1e-30;
/* Of a field's largest size: far enough below it to resolve a signal that fades along the field. */
static const double field_share = 1e-2;
/* Of the size that a state is heading for, which is only a rough bound. */
static const double promise_share = 1e-2;
/* An amount's scale is at most its size over the first share, which keeps five digits of it. It
 * goes down to the second share of its peak, or to the third if it matters when tiny. A decay then
 * takes about half again as many steps, or three times as many. */
static const double dwindled_share = 1e-3, deep_share = 1e-4, deepest_share = 1e-16;
/* A step may be ten times the last, and its error estimate weighs the stages' noise. */
static const double noise_margin = 100;

static inline bool dwindles(const bs_run *run, size_t state, double size) {
    /* A state that runs into 0 in a finite time cannot be followed beyond what time resolves. */
    static const double least_step = 1e4;
    const bs_scales *scales = &run->scales;
    return size < dwindled_share * fabs(scales->peaks[state]) &&
           !(scales->flags[state] & REACHES_ZERO) &&
           scales->step > least_step * bs_time_slack(run->frame.time);
}

/* What rounding in the derivative adds up to over a time. */
static inline double noise_over(const struct bs_noise *noise, double time) {
    return bs_smaller(noise_margin * noise->rate * time / (1 + time * noise->damping), noise->most);
}

/* A state that is far larger than its noise has a size of its own, and keeps its digits. */
static inline double noise_floor(const bs_run *run, const struct bs_noise *noise, double peak) {
    static const double far_smaller = 1e-3, finest_share = 1e-9;
    double floor = noise_over(noise, run->scales.step);
    if (floor > far_smaller * peak) return floor;
    return bs_smaller(floor, bs_larger(run->settings.rtol, finest_share) * peak);
}

static inline double tolerance_of(const bs_run *run, size_t state, double size) {
    const bs_scales *scales = &run->scales;
    if (scales->units[state] > 0) return scales->units[state];
    if (run->settings.atol == 0) return size > 0 ? least_tolerance : scales->unmoved;
    const struct bs_noise *noise = &scales->noise[state];
    double scale = fabs(scales->peaks[state]), floor = 0;
    if (noise->rate > 0) floor = noise_floor(run, noise, scale);
    if (dwindles(run, state, size)) {
        double depth = run->plan->matters_when_tiny[state] ? deepest_share : deep_share;
        scale = bs_larger(size / dwindled_share, depth * scale);
        if (size < noise->size) floor *= size / noise->size;
    }
    uint32_t field = run->plan->fields[state];
    if (field != BS_NONE && (scales->flags[state] & STARTED_AT_ZERO))
        scale = bs_larger(scale, field_share * scales->field_peaks[field]);
    scale = bs_larger(scale, scales->promises[state]);
    return bs_larger(scale > 0 ? bs_larger(run->settings.atol * scale, least_tolerance)
                               : scales->unmoved,
                     floor);
}

static inline void set_tolerance(bs_run *run, size_t state, double tolerance) {
    enum { FRACTION_BITS = DBL_MANT_DIG - 1 };
    uint64_t before = 0, after = 0;
    memcpy(&before, &run->values.atol[state], sizeof before);
    memcpy(&after, &tolerance, sizeof after);
    run->scales.generation += (before ^ after) >> FRACTION_BITS != 0;
    run->values.atol[state] = tolerance;
}

static inline void raise_field(bs_run *run, size_t state, double size) {
    uint32_t field = run->plan->fields[state];
    if (field != BS_NONE && size > run->scales.field_peaks[field])
        run->scales.field_peaks[field] = size;
}

static inline void take_in(bs_run *run, size_t state, double value) {
    bs_scales *scales = &run->scales;
    double size = fabs(value), peak = scales->peaks[state];
    if (peak != 0 && (value == 0 || (value < 0) != (peak < 0)))
        scales->flags[state] |= REACHES_ZERO;
    if (size > fabs(peak) && size <= DBL_MAX) {
        scales->peaks[state] = value;
        raise_field(run, state, size);
    }
    set_tolerance(run, state, tolerance_of(run, state, size));
}

static inline bool is_young(const bs_run *run, size_t state) {
    unsigned flags = run->scales.flags[state];
    return (flags & STARTED_AT_ZERO) && flags < GROWN_UP &&
           (run->plan->fields[state] == BS_NONE || run->scales.promises[state] > 0) &&
           run->scales.units[state] == 0 && run->settings.atol > 0;
}

static inline void follow_youth(bs_run *run, size_t state, double size, double step_start) {
    bs_scales *scales = &run->scales;
    double peak = fabs(scales->peaks[state]);
    if (peak == 0 && size > 0 && scales->promises[state] == 0)
        scales->birth_time = scales->promise_time = step_start;
    if (peak > 0 && size <= peak) scales->flags[state] += SETBACK;
    if (scales->flags[state] >= GROWN_UP) scales->promises[state] = 0;
}

static inline bool rates_at(bs_run *run, double time, const double *states, double *rates) {
    bs_frame frame = run->frame;
    frame.time = time;
    frame.states = states;
    return bs_run_tape(run, run->values.phases[BS_PHASE_DERIVATIVES], &frame, rates, NULL) == BS_OK;
}

/* noise.c */
void bs_noise_review(bs_run *run, double time, const double *states);
void bs_noise_consider_review(bs_run *run, double time, const double *states);
void bs_noise_consider_sounding(bs_run *run, double time, const double *states);

/* youth.c */
void bs_youth_reckon_promises(bs_run *run, double time, const double *states);
void bs_youth_promise_fields(bs_run *run);
bool bs_youth_greet_newborn(bs_run *run);
bool bs_youth_renew_promises(bs_run *run);

/* lost.c */
bool bs_lost_grows_from_error(bs_run *run, double time, const double *states, size_t state);
void bs_lost_warn_of_growth(bs_run *run, double time, size_t state);
void bs_lost_look_for_damped_growth(bs_run *run, double time, const double *states);
