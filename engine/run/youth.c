/* States that start at 0, and the sizes that they are promised while they grow. */
#include "engine/run/scale_rules.h"

/* The frame a moment later, where a source that starts at 0 shows its size. No known time may lie
 * in between, since an FMU or a delay cannot be asked beyond one. */
static bs_frame frame_ahead(bs_run *run, double time, const double *states) {
    static const double moment = 1e-3; /* of the run */
    const bs_settings *settings = &run->settings;
    double latest = fmin(settings->stop, bs_run_next_known(run, NULL));
    bs_frame frame = run->frame;
    frame.time = fmax(time, fmin(time + moment * (settings->stop - settings->start), latest));
    frame.states = states;
    return frame;
}

/* What drives them may itself be growing from 0, so this is done again at ten times their age. */
void bs_youth_reckon_promises(bs_run *run, double time, const double *states) {
    static const double older = 10, most_ahead = 1e3;
    bs_scales *scales = &run->scales;
    size_t count = run->system->states.count;
    double *sizes = scales->scratch, *rates = sizes + count;
    bool any = false;
    for (size_t k = 0; k < count; k++) {
        any |= is_young(run, k);
        sizes[k] = is_young(run, k) ? 0 : fabs(scales->peaks[k]);
    }
    scales->promise_time =
        any ? scales->birth_time + older * (time - scales->birth_time) : INFINITY;
    if (!any) return;
    bs_frame frame = frame_ahead(run, time, states);
    if (!rates_at(run, frame.time, states, rates)) return;
    bs_find_promised_sizes(run, &frame, rates, sizes);
    for (size_t k = 0; k < count; k++) {
        if (!is_young(run, k) || !(sizes[k] > 0)) continue;
        /* The slopes within a narrow bump promise far more than it will give. */
        double most = scales->promises[k] > 0 && scales->peaks[k] != 0
                          ? bs_larger(scales->promises[k], most_ahead * fabs(scales->peaks[k]))
                          : INFINITY;
        scales->promises[k] = bs_smaller(promise_share * sizes[k], most);
        take_in(run, k, states[k]);
    }
}

/* A field that is all at 0 is promised its rates over a moment, which serves for the first step. */
void bs_youth_promise_fields(bs_run *run) {
    static const double moment = 1e-6; /* of the run */
    bs_scales *scales = &run->scales;
    size_t count = run->system->states.count;
    double *rates = scales->scratch, *fastest = rates + count;
    bool any = false;
    for (size_t k = 0; k < run->plan->field_count; k++) any |= scales->field_peaks[k] == 0;
    if (!any || !rates_at(run, run->frame.time, run->values.states, rates)) return;
    memset(fastest, 0, run->plan->field_count * sizeof *fastest);
    const uint32_t *fields = run->plan->fields;
    for (size_t k = 0; k < count; k++)
        if (fields[k] != BS_NONE && isfinite(rates[k]))
            fastest[fields[k]] = bs_larger(fastest[fields[k]], fabs(rates[k]));
    double share = run->settings.atol * moment * (run->settings.stop - run->settings.start);
    for (size_t k = 0; k < count; k++)
        if (fields[k] != BS_NONE && scales->field_peaks[fields[k]] == 0 && scales->units[k] == 0)
            set_tolerance(run, k, bs_larger(run->values.atol[k], share * fastest[fields[k]]));
}

/* Sees whether an event has given a rate to a state that has waited at 0 with no promise. */
bool bs_youth_greet_newborn(bs_run *run) {
    bs_scales *scales = &run->scales;
    size_t count = run->system->states.count;
    double *rates = scales->scratch;
    bool has_rates = false;
    for (size_t k = 0; k < count; k++) {
        if (scales->peaks[k] != 0 || scales->promises[k] > 0 || !is_young(run, k)) continue;
        const double *states = run->values.states;
        has_rates = has_rates ||
                    rates_at(run, frame_ahead(run, run->frame.time, states).time, states, rates);
        if (!has_rates || rates[k] == 0) continue;
        scales->birth_time = run->frame.time;
        bs_youth_reckon_promises(run, run->frame.time, states);
        return scales->promises[k] > 0;
    }
    return false;
}

/* Gives a new youth to each state that has been far smaller than it is about to be. The rates are
 * those of a moment later, so that one which runs into a pole is not excused by that. */
bool bs_youth_renew_promises(bs_run *run) {
    static const double far_smaller = 1e-3;
    bs_scales *scales = &run->scales;
    const double *states = run->values.states;
    size_t count = run->system->states.count;
    double *sizes = scales->scratch, *rates = sizes + count, *noise = rates + count;
    bs_frame frame = frame_ahead(run, run->frame.time, states);
    if (!rates_at(run, frame.time, states, rates) || !bs_errors_of_rates(run, &frame, 0, noise))
        return false;
    for (size_t k = 0; k < count; k++) {
        sizes[k] = 0;
        rates[k] +=
            copysign(noise_margin * noise[k] / (run->settings.atol * promise_share), rates[k]);
    }
    bs_find_promised_sizes(run, &frame, rates, sizes);
    bool any = false;
    for (size_t k = 0; k < count; k++) {
        double promise = promise_share * sizes[k];
        if (scales->units[k] > 0 ||
            !(bs_larger(fabs(scales->peaks[k]), scales->promises[k]) < far_smaller * promise))
            continue;
        scales->promises[k] = promise;
        scales->flags[k] = STARTED_AT_ZERO;
        any = true;
    }
    return any;
}
