/* Keeps the tolerances of all the states up to date through a run. */
#include "engine/run/scale_rules.h"

/* Up to here, looking at every state costs little beside the fixed costs of a step. */
enum { FEW_STATES = 64 };

bool bs_scales_init(bs_run *run) {
    bs_scales *scales = &run->scales;
    size_t count = run->system->states.count;
    return BS_RUN_ARRAY(run, scales->peaks, count) && BS_RUN_ARRAY(run, scales->promises, count) &&
           BS_RUN_ARRAY(run, scales->units, count) &&
           BS_RUN_ARRAY(run, scales->field_peaks, run->plan->field_count) &&
           BS_RUN_ARRAY(run, scales->flags, count) && BS_RUN_ARRAY(run, scales->noise, count) &&
           BS_RUN_ARRAY(run, scales->scratch, 3 * count);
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
    if (scales->steps >= scales->next_review) bs_noise_consider_review(run, time, states);
    else if (scales->steps >= scales->next_sounding) bs_noise_consider_sounding(run, time, states);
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
            if (may_test && bs_lost_grows_from_error(run, time, states, k))
                bs_lost_warn_of_growth(run, time, k);
            may_test = false; /* one test speaks for all that are lost */
            scales->flags[k] &= (uint8_t)~IS_LOST;
        }
    }
    if (may_test) bs_lost_look_for_damped_growth(run, time, states);
    if (time >= scales->promise_time) bs_youth_reckon_promises(run, time, states);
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
        run->scales.idle_restarts = bs_youth_greet_newborn(run) ? 0 : run->scales.idle_restarts + 1;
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
    bs_youth_promise_fields(run);
    scales->generation++;
    scales->birth_time = run->frame.time;
    bs_youth_reckon_promises(run, run->frame.time, run->values.states);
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

bool bs_scales_relax(bs_run *run) {
    bs_scales *scales = &run->scales;
    const double *states = run->values.states;
    if (run->settings.atol == 0) return false;
    bool any = bs_youth_renew_promises(run);
    for (size_t k = 0; k < run->system->states.count; k++) {
        if (scales->units[k] == 0 && !(scales->flags[k] & REACHES_ZERO) &&
            fabs(states[k]) < dwindled_share * fabs(scales->peaks[k])) {
            scales->flags[k] |= REACHES_ZERO;
            any = true;
        }
    }
    bs_noise_review(run, run->frame.time, states);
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
