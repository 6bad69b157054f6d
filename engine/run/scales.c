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

/* Up to here, looking at every state costs little beside the fixed costs of a step. */
enum { FEW_STATES = 64 };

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

bool bs_scales_init(bs_run *run) {
    bs_scales *scales = &run->scales;
    size_t count = run->system->states.count;
    return BS_RUN_ARRAY(run, scales->peaks, count) && BS_RUN_ARRAY(run, scales->promises, count) &&
           BS_RUN_ARRAY(run, scales->units, count) &&
           BS_RUN_ARRAY(run, scales->field_peaks, run->plan->field_count) &&
           BS_RUN_ARRAY(run, scales->flags, count) && BS_RUN_ARRAY(run, scales->noise, count) &&
           BS_RUN_ARRAY(run, scales->scratch, 3 * count);
}

/* ---- One state ---- */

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

/* ---- Rounding in the derivatives ---- */

static bool rates_at(bs_run *run, double time, const double *states, double *rates) {
    bs_frame frame = run->frame;
    frame.time = time;
    frame.states = states;
    return bs_run_tape(run, run->values.phases[BS_PHASE_DERIVATIVES], &frame, rates, NULL) == BS_OK;
}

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
static void review_noise(bs_run *run, double time, const double *states) {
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
static void consider_review(bs_run *run, double time, const double *states) {
    enum { BACKING_OFF = 4, LEAST_AHEAD = 16 };
    bs_scales *scales = &run->scales;
    if (LEAST_AHEAD * (time - scales->review_time) < run->settings.stop - time)
        review_noise(run, time, states);
    scales->next_review = BACKING_OFF * scales->steps;
    scales->review_time = time;
}

/* A state that sinks below where any amount is followed gets a review before it goes on. */
static void consider_sounding(bs_run *run, double time, const double *states) {
    bs_scales *scales = &run->scales;
    for (size_t k = 0; k < run->system->states.count; k++) {
        if (!(fabs(states[k]) < deep_share * fabs(scales->peaks[k])) ||
            scales->noise[k].is_sounded || !has_dwindled(run, k, states[k]))
            continue;
        review_noise(run, time, states);
        scales->next_sounding = scales->steps + scales->steps / 2;
        return;
    }
}

/* ---- States that start at 0 ---- */

static inline bool is_young(const bs_run *run, size_t state) {
    unsigned flags = run->scales.flags[state];
    return (flags & STARTED_AT_ZERO) && flags < GROWN_UP &&
           (run->plan->fields[state] == BS_NONE || run->scales.promises[state] > 0) &&
           run->scales.units[state] == 0 && run->settings.atol > 0;
}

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
static void reckon_promises(bs_run *run, double time, const double *states) {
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
static void promise_fields(bs_run *run) {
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
static bool greet_newborn(bs_run *run) {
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
        reckon_promises(run, run->frame.time, states);
        return scales->promises[k] > 0;
    }
    return false;
}

static inline void follow_youth(bs_run *run, size_t state, double size, double step_start) {
    bs_scales *scales = &run->scales;
    double peak = fabs(scales->peaks[state]);
    if (peak == 0 && size > 0 && scales->promises[state] == 0)
        scales->birth_time = scales->promise_time = step_start;
    if (peak > 0 && size <= peak) scales->flags[state] += SETBACK;
    if (scales->flags[state] >= GROWN_UP) scales->promises[state] = 0;
}

/* ---- Growth from nothing but error ---- */

/* Whether `state` grows only by what the lost states hold, which is error. */
static bool grows_from_error(bs_run *run, double time, const double *states, size_t state) {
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

static void warn_of_growth(bs_run *run, double time, size_t state) {
    run->scales.has_warned_of_growth = true;
    bs_log(run->host.logger, "warning",
           "at t = %.6g: '%s' had sunk below its tolerance, and now grows again from what is only "
           "the solver's error, so all that follows may be wrong; give it a 'nominal' as small as "
           "its least value, or set 'atol' to 0",
           time, bs_label_path(run->model, run->system->states.items[state].label).text);
}

/* Each test costs a derivative, so they are made only after a long step, of which a run has few. */
static void look_for_damped_growth(bs_run *run, double time, const double *states) {
    enum { MOST_TESTS = 8 };
    static const double long_step = 1e-2; /* of the run */
    const bs_scales *scales = &run->scales;
    if (scales->step < long_step * (run->settings.stop - run->settings.start)) return;
    for (size_t k = 0, tests = 0; k < run->system->states.count && tests < MOST_TESTS; k++) {
        if (!(scales->flags[k] & IS_LOST) || !run->plan->matters_when_tiny[k]) continue;
        tests++;
        if (!outgrows_step(run, time, states, k)) continue;
        warn_of_growth(run, time, k);
        return;
    }
}

/* ---- All the states ---- */

/* Whether a state is well within the range that it has had, so that nothing about it changes. */
static inline bool is_in_its_range(const bs_run *run, size_t state, double value) {
    const bs_scales *scales = &run->scales;
    double peak = scales->peaks[state], share = value / peak;
    unsigned flags = scales->flags[state];
    if (flags & REACHES_ZERO) share = fabs(share);
    return share <= 1 && share >= dwindled_share && !(flags & IS_LOST) && !is_young(run, state) &&
           scales->noise[state].rate == 0 &&
           (run->values.atol[state] == run->settings.atol * fabs(peak) || scales->units[state] > 0);
}

void bs_scales_follow(bs_run *run, double time, double step, const double *states, bool rarely) {
    /* In steps. An amount can lose a decade in the first, and else a late look costs only work. */
    enum { CLOSE_SPACING = 4, SPACING = 32 };
    static const double falling = 0.25;       /* of its peak */
    static const double clear_of_error = 1e3; /* tolerances */
    bs_scales *scales = &run->scales;
    size_t count = run->system->states.count;
    scales->step = step;
    if (scales->steps >= scales->next_review) consider_review(run, time, states);
    else if (scales->steps >= scales->next_sounding) consider_sounding(run, time, states);
    bool may_test = !scales->has_warned_of_growth && !run->output.is_trial;
    bool has_news = false, may_dwindle = count <= FEW_STATES;
    for (size_t k = 0; k < count; k++) {
        may_dwindle |= !(scales->flags[k] & REACHES_ZERO) && run->plan->matters_when_tiny[k] &&
                       fabs(states[k]) < falling * fabs(scales->peaks[k]);
        if (is_in_its_range(run, k, states[k])) continue;
        has_news = true;
        double size = fabs(states[k]);
        if (is_young(run, k)) follow_youth(run, k, size, time - step);
        /* What is lost keeps the tolerance that it was lost at. */
        if (!(scales->flags[k] & IS_LOST) || run->settings.atol == 0) take_in(run, k, states[k]);
        double tolerance = run->values.atol[k];
        if (size < tolerance && fabs(scales->peaks[k]) > clear_of_error * tolerance) {
            scales->flags[k] |= IS_LOST;
        } else if ((scales->flags[k] & IS_LOST) && size > clear_of_error * tolerance) {
            if (may_test && grows_from_error(run, time, states, k)) warn_of_growth(run, time, k);
            may_test = false; /* one test speaks for all that are lost */
            scales->flags[k] &= (uint8_t)~IS_LOST;
        }
    }
    if (may_test) look_for_damped_growth(run, time, states);
    if (time >= scales->promise_time) reckon_promises(run, time, states);
    bool is_urgent = (has_news && count <= FEW_STATES) || run->settings.atol == 0;
    size_t spacing = may_dwindle ? CLOSE_SPACING : SPACING;
    if (scales->steps < spacing) spacing = scales->steps;
    scales->next_look = scales->steps + (rarely ? count : is_urgent ? 1 : spacing);
}

void bs_scales_restart(bs_run *run) {
    const bs_indices *set = &run->plan->set_states;
    for (size_t k = 0; k < set->count; k++) {
        uint32_t state = set->items[k];
        double value = run->values.states[state];
        if (fabs(value) >= run->values.atol[state]) run->scales.flags[state] &= (uint8_t)~IS_LOST;
        take_in(run, state, value);
    }
    /* Looking costs a derivative. A state that sets off unseen only starts with shorter steps. */
    enum { PATIENCE = 64 };
    if (run->scales.idle_restarts < PATIENCE)
        run->scales.idle_restarts = greet_newborn(run) ? 0 : run->scales.idle_restarts + 1;
}

void bs_scales_retune(bs_run *run) {
    const bs_settings *settings = &run->settings;
    for (size_t k = 0; k < run->system->states.count; k++) {
        const bs_state_info *state = &run->system->states.items[k];
        bool has_nominal = state->nominal && (settings->has_atol || !state->nominal_is_relative);
        double nominal =
            has_nominal ? fabs(bs_run_constant(run, state->nominal)) : settings->has_atol;
        run->scales.units[k] = settings->atol * nominal;
        if (run->scales.units[k] > 0) set_tolerance(run, k, run->scales.units[k]);
    }
}

void bs_scales_start(bs_run *run) {
    bs_scales *scales = &run->scales;
    const double *states = run->values.states;
    size_t count = run->system->states.count;
    scales->step = 0;
    scales->unmoved = unmoved_share;
    scales->has_warned_of_growth = false;
    scales->generation++;
    memset(scales->field_peaks, 0, run->plan->field_count * sizeof *scales->field_peaks);
    for (size_t k = 0; k < count; k++) {
        scales->peaks[k] = scales->promises[k] = 0;
        scales->noise[k].rate = 0;
        scales->flags[k] = states[k] == 0 ? STARTED_AT_ZERO : 0;
        take_in(run, k, states[k]);
    }
}

void bs_scales_begin(bs_run *run) {
    enum { FIRST_REVIEW = 64, FIRST_LARGE_REVIEW = 1024 }; /* steps */
    bs_scales *scales = &run->scales;
    scales->step = 0;
    scales->steps = scales->next_look = scales->next_sounding = 0;
    scales->idle_restarts = 0;
    scales->next_review =
        run->system->states.count <= FEW_STATES ? FIRST_REVIEW : FIRST_LARGE_REVIEW;
    scales->review_time = run->frame.time;
    size_t count = run->system->states.count;
    double largest = 0;
    memset(scales->field_peaks, 0, run->plan->field_count * sizeof *scales->field_peaks);
    for (size_t k = 0; k < count; k++) {
        scales->noise[k] = (struct bs_noise){0};
        scales->promises[k] = 0;
        raise_field(run, k, fabs(scales->peaks[k]));
        largest = bs_larger(largest, fabs(scales->peaks[k]));
    }
    scales->unmoved =
        bs_larger(unmoved_share * (largest > 0 && largest < 1 ? largest : 1), least_tolerance);
    for (size_t k = 0; k < count; k++) take_in(run, k, run->values.states[k]);
    promise_fields(run);
    scales->generation++;
    scales->birth_time = run->frame.time;
    reckon_promises(run, run->frame.time, run->values.states);
}

bs_scale_memory bs_scales_recall(const bs_run *run, size_t state) {
    return (bs_scale_memory){run->scales.peaks[state], run->scales.flags[state]};
}

void bs_scales_restore(bs_run *run, size_t state, bs_scale_memory memory) {
    if (!isfinite(memory.peak) || !(memory.flags >= 0 && memory.flags < GROWN_UP + SETBACK)) return;
    run->scales.peaks[state] = memory.peak;
    run->scales.flags[state] = (uint8_t)memory.flags;
    take_in(run, state, run->values.states[state]);
}

/* Gives a new youth to each state that has been far smaller than it is about to be. The rates are
 * those of a moment later, so that one which runs into a pole is not excused by that. */
static bool renew_promises(bs_run *run) {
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

bool bs_scales_relax(bs_run *run) {
    bs_scales *scales = &run->scales;
    const double *states = run->values.states;
    if (run->settings.atol == 0) return false;
    bool any = renew_promises(run);
    for (size_t k = 0; k < run->system->states.count; k++) {
        if (scales->units[k] == 0 && !(scales->flags[k] & REACHES_ZERO) &&
            fabs(states[k]) < dwindled_share * fabs(scales->peaks[k])) {
            scales->flags[k] |= REACHES_ZERO;
            any = true;
        }
    }
    review_noise(run, run->frame.time, states);
    if (any) scales->promise_time = INFINITY;
    for (size_t k = 0; k < run->system->states.count; k++) take_in(run, k, states[k]);
    return any;
}

void bs_scales_judge(bs_run *run) {
    const bs_scales *scales = &run->scales;
    size_t count = run->system->states.count, first = count, others = 0;
    double *noise = scales->scratch, span = run->frame.time - run->settings.start;
    bool has_noise = false;
    for (size_t k = 0; k < count; k++) {
        uint32_t field = run->plan->fields[k];
        double peak = field == BS_NONE ? fabs(scales->peaks[k]) : scales->field_peaks[field];
        if (!(peak > 0 && peak <= scales->units[k])) continue;
        has_noise = has_noise || bs_errors_of_rates(run, &run->frame, 0, noise);
        if (has_noise && peak <= noise_margin * noise[k] * span) continue;
        if (first == count) first = k;
        else others++;
    }
    if (first == count) return;
    bs_log(run->host.logger, "warning",
           "'%s' never rises above its absolute tolerance of %g%s, so its error is not controlled; "
           "its largest size is %.2g, so %s",
           bs_label_path(run->model, run->system->states.items[first].label).text,
           scales->units[first], others ? ", nor do some other states" : "",
           fabs(scales->peaks[first]),
           run->settings.has_atol ? "leave 'atol' out, or give the state a 'nominal'"
                                  : "lower its 'nominal', or leave that out");
}

/* ---- For a driver that keeps its states to itself ---- */

void bs_run_note_state(bs_run *run, uint32_t state, double value, double time, double step) {
    bs_scales *scales = &run->scales;
    if (is_young(run, state) && scales->peaks[state] == 0)
        follow_youth(run, state, fabs(value), time - step);
    if (scales->step == 0) scales->step = step;
    if (!(scales->flags[state] & IS_LOST) || run->settings.atol == 0) take_in(run, state, value);
}

void bs_run_survey_states(bs_run *run, size_t steps, double step) {
    run->scales.steps += steps;
    bs_scales_follow(run, run->frame.time, step, run->values.states, true);
}

bool bs_run_relax_scales(bs_run *run) { return bs_scales_relax(run); }

double bs_run_scale_of(const bs_run *run, uint32_t state) {
    return bs_larger(fabs(run->scales.peaks[state]), run->scales.promises[state]);
}
