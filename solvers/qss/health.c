/* What can go wrong with a quantized-state run, and what to tell the user. */
#include "solvers/qss/simulator.h"

enum { ENOUGH_SUSPICIONS = 8 };

void bs_qss_check_calls(bs_qss *self) {
    bs_run *run = self->run;
    if (self->host->frame->fault->status == BS_RETRY) self->host->frame->fault->status = BS_OK;
    if (self->host->frame->fault->status != BS_FAILED || self->status != BS_OK) return;
    bs_run_set_time(run, self->now);
    bs_qss_note(self, bs_run_report_fault(run, self->error));
}

static bs_label label_of(const bs_qss *self, uint32_t state) {
    return self->network.system->states.items[state].label;
}

void bs_qss_fail_hasty(bs_qss *self, uint32_t state) {
    bs_run *run = self->run;
    /* With no atol, a state has to work its way up from 0. */
    if (self->host->settings->atol == 0 && self->tracks[state].habit.hasty_steps < 10000000) return;
    bs_run_set_time(run, self->now);
    bs_qss_expose(self, NULL, 0);
    double before = self->atol[state];
    /* Only a state that has just left 0 is excused, or one could be let through a pole. */
    bool sets_off = self->now - self->tracks[state].set_off < self->onset * self->least;
    if (sets_off && bs_run_relax_scales(run) && self->atol[state] > before) {
        self->tracks[state].habit.hasty_steps = 0;
        return;
    }
    bs_qss_note(self,
                bs_run_fail(run, label_of(self, state).block, self->error,
                            "'%s' (%g) moves by a quantum in less time than can be told "
                            "apart here; if it does not grow without bound, loosen 'rtol' and "
                            "'atol', or use a solver of higher order than '%s'",
                            bs_label_path(self->host->model, label_of(self, state)).text,
                            self->tracks[state].x[0], self->type->name));
}

/* A state that this one feeds and is fed by, so strongly that neither diagonal outweighs the
 * loop, and so fast that the loop sets the steps. BS_NONE if there is none. */
static uint32_t stiff_partner(bs_qss *self, uint32_t state, double diagonal, double step) {
    enum { MOST_PARTNERS = 16 };
    const bs_local_reader *reader = bs_qss_reader(self, bs_qss_rate_reader(self, state));
    for (size_t k = 0; k < reader->form->state_count && k < MOST_PARTNERS; k++) {
        uint32_t other = bs_qss_bindings(self, reader)[k];
        if (other == state) continue;
        double rate =
            sqrt(fabs(bs_qss_partial(self, state, other) * bs_qss_partial(self, other, state)));
        double diagonals = bs_larger(fabs(diagonal), fabs(bs_qss_partial(self, other, other)));
        /* An undamped swing of a quantum or so matters only if it is very fast. */
        bool costly =
            rate < 10 * diagonals || step < 1e-4 * (self->stop - self->host->settings->start);
        if (rate * step > 0.15 && rate * step < 10 && rate > 0.1 * diagonals && costly)
            return other;
    }
    return BS_NONE;
}

static void warn_of_stiffness(bs_qss *self, uint32_t state, uint32_t partner) {
    bs_path name = bs_label_path(self->host->model, label_of(self, state));

    if (partner == BS_NONE)
        bs_log(
            self->host->logger, "warning",
            "at t = %.6g: '%s' is stiff, and oscillates about its quantum under '%s', which makes "
            "the run slow; use the solver 'liqss%u' or 'cvode'",
            self->now, name.text, self->type->name, self->method.order);
    else
        bs_log(
            self->host->logger, "warning",
            "at t = %.6g: '%s' and '%s' oscillate about their quanta under '%s', which makes the "
            "run slow: their stiffness lies off the diagonal of the Jacobian, where no "
            "quantized-state method damps it; use the solver 'cvode' or 'auto'",
            self->now, name.text, bs_label_path(self->host->model, label_of(self, partner)).text,
            self->type->name);
}

/* The sign of trouble is a state that moves slowly, yet steps as fast as its stiffest mode. */
void bs_qss_review_oscillation(bs_qss *self, uint32_t state) {
    bs_habit *habit = &self->tracks[state].habit;
    bs_habit past = *habit;
    *habit = (bs_habit){.since = self->now, .value = past.value, .hasty_steps = past.hasty_steps};
    if (self->suspicions >= ENOUGH_SUSPICIONS || self->host->settings->solver != self->type ||
        past.turns > past.steps / 64)
        return;
    double step = (self->now - past.since) / past.steps;
    double diagonal = bs_qss_partial(self, state, state);
    uint32_t partner = stiff_partner(self, state, diagonal, step);
    bool rings = self->method.quantizer == BS_QUANTIZER_PLAIN && past.reversals > past.steps / 2 &&
                 diagonal * step < -0.4;
    if ((rings || partner != BS_NONE) && ++self->suspicions == ENOUGH_SUSPICIONS)
        warn_of_stiffness(self, state, partner);
}

void bs_qss_recover(bs_qss *self, uint32_t state) {
    bs_run *run = self->run;
    bs_id derivative = self->host->system->states.items[state].derivative;
    self->stamp++;
    self->is_firing = true;
    double terms[BS_QSS_MOST_ORDER] = {bs_qss_fresh_value(self, derivative)};
    if (!isfinite(terms[0]) && bs_compare_time_exactly(run, true)) {
        self->stamp++;
        terms[0] = bs_qss_fresh_value(self, derivative);
        bs_compare_time_exactly(run, false);
    }
    bs_pace *pace = &self->paces[bs_qss_rate_reader(self, state)];
    if (isnan(terms[0])) {
        bs_run_set_time(run, self->now);
        bs_qss_expose(self, NULL, 0);
        terms[0] = bs_run_value_within_error(run, self->host->frame, derivative, BS_VIEW_SETTLE);
    }
    if (isfinite(terms[0])) {
        /* The switch that is overdue will soon be found, and these steps need only get there. */
        pace->forced *= 4;
        bs_qss_set_rate(self, state, terms,
                        bs_qss_next_time(self, bs_qss_rate_reader(self, state), 0));
        return;
    }
    if (self->status != BS_OK) return;
    bs_run_set_time(run, self->now);
    bs_qss_expose(self, NULL, 0);
    bs_qss_note(self, bs_run_blame_variable(run, self->host->frame, derivative, "the derivative",
                                            state, self->error));
}
