#include "tests/properties/trial.h"

#include "engine/blocksim.h"

#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>

/* A run's error is some ten times the default rtol of 1e-6, which is the nudge. A diagram that
 * magnifies that 25 times is ill-conditioned. Two runs may differ by twice what each may then err,
 * and that twice over. Signals are of order 1, so these are shares of a column's peak or of 1. */
static const double nudge = 1e-5, firm_share = 2.5e-4, agreement = 1e-3;
/* The runs that judge the conditioning must not pass over a pulse themselves. */
static const double reference_rtol = 1e-9, reference_step = 1e-3;

/* ---- One run ---- */

static bs_run *volatile running;

static void interrupt(int number) {
    (void)number;
    if (running) bs_run_interrupt(running);
}

/* A run takes about a millisecond, so one that is cut off here is stuck, and counts as failed. */
static bs_status simulate_or_cut_off(bs_run *run, bs_error *error) {
    enum { PROCESSOR_SECONDS = 3 };
    sigaction(SIGVTALRM, &(struct sigaction){.sa_handler = interrupt}, NULL);
    running = run;
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){.it_value = {PROCESSOR_SECONDS}}, NULL);
    bs_status status = bs_run_simulate(run, error);
    running = NULL;
    return status;
}

static void note_warning(void *data, const char *topic, const char *message) {
    trace *into = data;
    if (into->has_warned || strcmp(topic, "warning") != 0) return;
    into->has_warned = true;
    snprintf(into->note, NOTE_SIZE, "%s", message);
}

static void take_rows(trace *into, const bs_result *result, const sketch *drawn, const guise *how) {
    static const double on_grid = 1e-5; /* of an interval; a late start rounds by less */
    const double *times = bs_result_column(result, "time");
    double interval = row_interval * pow(10, how->second_power);
    size_t events = 0;
    double misses[ROWS]; /* an event's row may be close by too */
    for (size_t row = 0; row < bs_result_rows(result); row++) {
        double place = (times[row] - how->start) / interval;
        long k = lround(place);
        double miss = fabs(place - (double)k);
        if (k >= ROWS || miss > (into->has_row[k] ? misses[k] : on_grid)) continue;
        misses[k] = miss;
        const char *block = NULL;
        while (events < bs_result_events(result) &&
               bs_result_event(result, events, &block) <= times[row])
            events++;
        into->has_row[k] = true;
        into->values[k][EVENTS_COLUMN] = (double)events;
        for (unsigned each = 0; each < drawn->count; each++) {
            const double *values = bs_result_column(result, (char[]){'y', (char)('0' + each), 0});
            if (values) into->values[k][each] = values[row] / sketch_unit(drawn, how, each);
        }
    }
}

static void run_guise(trace *into, const sketch *drawn, const guise *how) {
    *into = (trace){0};
    bs_error error = {0};
    bs_options options = {.log = note_warning, .log_data = into};
    char *text = sketch_write(drawn, how);
    bs_block *diagram = bs_diagram_parse(text, NULL, &options, &error);
    bs_model *model = diagram ? bs_compile(diagram, &options, &error) : NULL;
    bs_run *run = model ? bs_run_new(model, &error) : NULL;
    bs_result *result = run ? bs_result_attach(run, &error) : NULL;
    if (result) bs_run_set_log(run, note_warning, into);
    into->is_refused = !result;
    into->has_failed = !result || simulate_or_cut_off(run, &error) != BS_OK;
    if (into->has_failed) snprintf(into->note, NOTE_SIZE, "%.*s", NOTE_SIZE - 1, error.message);
    if (result) take_rows(into, result, drawn, how);
    bs_result_free(result);
    bs_run_free(run);
    bs_model_free(model);
    bs_block_free(diagram);
    free(text);
}

/* ---- Two runs ---- */

/* Over the rows that both have; ROWS if there is none. */
static int first_difference(const trace *first, const trace *second, double share, int *column) {
    double peaks[COLUMNS] = {0};
    for (int row = 0; row < ROWS; row++) {
        if (!first->has_row[row] || !second->has_row[row]) continue;
        for (int k = 0; k < COLUMNS; k++) {
            peaks[k] = fmax(peaks[k], fabs(first->values[row][k]));
            *column = k;
            if (!(fabs(first->values[row][k] - second->values[row][k]) <=
                  share * fmax(peaks[k], 1)))
                return row;
        }
    }
    return ROWS;
}

static void find_conditioning(trial *self) {
    enum { NUDGES = 8 }; /* in opposite pairs */
    trace reference, nudged;
    guise how = self->plain;
    how.rtol = reference_rtol;
    how.max_step = reference_step;
    run_guise(&reference, self->sketch, &how);
    self->firm_rows = ROWS;
    self->is_failure_firm = true;
    for (unsigned k = 0; k < NUDGES; k++) {
        how.nudge = k % 2 ? nudge : -nudge;
        how.nudge_seed = k / 2;
        run_guise(&nudged, self->sketch, &how);
        int column = 0, row = first_difference(&reference, &nudged, firm_share, &column);
        if (row < self->firm_rows) self->firm_rows = row;
        if (nudged.has_failed != reference.has_failed) self->is_failure_firm = false;
    }
}

void trial_begin(trial *self, const sketch *drawn, const char *solver) {
    *self = (trial){.sketch = drawn, .plain = {.solver = solver}, .firm_rows = -1};
    run_guise(&self->expected, drawn, &self->plain);
}

static verdict judge_rows(trial *self) {
    const trace *expected = &self->expected, *got = &self->got;
    int column = 0, row = first_difference(expected, got, agreement, &column);
    if (row == ROWS) return SAME;
    bool has_warned = expected->has_warned || got->has_warned;
    snprintf(self->reason, sizeof self->reason, "%s%.0d is %.8g after %g s, and plainly %.8g. %s",
             column == EVENTS_COLUMN ? "the count of events"
             : column                ? "y"
                                     : "y0",
             column % EVENTS_COLUMN, got->values[row][column], row * row_interval,
             expected->values[row][column], (got->note[0] ? got : expected)->note);
    if (self->firm_rows < 0) find_conditioning(self);
    return row >= self->firm_rows ? ILL_CONDITIONED : has_warned ? WARNED : FAULT;
}

/* Every sketch is bounded and well defined, so only endless switching may rightly stop it. */
static bool fails_wrongly(const trace *run) {
    return run->has_failed && !strstr(run->note, "chatter") && !strstr(run->note, "pile up");
}

verdict trial_judge(trial *self, const guise *how) {
    const trace *expected = &self->expected, *got = &self->got;
    run_guise(&self->got, self->sketch, how);
    bool is_wrong = fails_wrongly(expected) || fails_wrongly(got);
    verdict of_rows = is_wrong ? SAME : judge_rows(self);
    if (of_rows != SAME || (!expected->has_failed && !got->has_failed)) return of_rows;
    bool blames_plain = fails_wrongly(expected) || !got->has_failed;
    snprintf(self->reason, sizeof self->reason, "the %s run fails: %s",
             blames_plain ? "plain" : "changed", (blames_plain ? expected : got)->note);
    if (is_wrong) return FAULT;
    if (expected->has_failed && got->has_failed) return BOTH_FAIL;
    if (self->firm_rows < 0) find_conditioning(self);
    return self->is_failure_firm ? FAULT : ILL_CONDITIONED;
}
