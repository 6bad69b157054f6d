#include "tools/command/command.h"

#include <math.h>
#include <time.h>

static const double longest_nap = 0.1, noticeable_lag = 0.25;

typedef struct pacer {
    double speed, start, stop;
    double began, lag; /* by the wall clock */
    progress bar;
} pacer;

static bs_status begin(void *data, const bs_run *run, bs_error *error) {
    (void)error;
    pacer *self = data;
    *self =
        (pacer){self->speed, bs_run_time(run), bs_run_stop_time(run), wall_seconds(), 0, {0, 0}};
    return BS_OK;
}

static void show(pacer *self, double time) {
    if (!progress_is_due(&self->bar)) return;
    char note[32];
    snprintf(note, sizeof note, "t = %.6g", time);
    show_progress(&self->bar, (time - self->start) / (self->stop - self->start), note);
}

static bs_status pace(void *data, double time, const double *values, bs_error *error) {
    (void)values, (void)error;
    pacer *self = data;
    show(self, time);
    while (self->speed > 0 && !was_interrupted()) {
        double wait = self->began + (time - self->start) / self->speed - wall_seconds();
        self->lag = fmax(self->lag, -wait);
        if (wait <= 0) break;
        nanosleep(&(struct timespec){.tv_nsec = (long)(1e9 * fmin(wait, longest_nap))}, NULL);
    }
    return BS_OK;
}

static bs_status end(void *data, const bs_run *run, const bs_error *failure, bs_error *error) {
    (void)run, (void)failure, (void)error;
    const pacer *self = data;
    clear_progress();
    if (self->lag < noticeable_lag) return BS_OK;
    char message[128];
    snprintf(message, sizeof message,
             "the run fell up to %.3g s behind real time; lower --speed, or loosen the tolerances",
             self->lag);
    print_log(NULL, "warning", message);
    return BS_OK;
}

bs_status add_pacer(bs_run *run, double speed, bs_error *error) {
    pacer *self = lasting(1, sizeof *self);
    self->speed = speed;
    bs_sink sink = {.data = self, .begin = begin, .row = pace, .end = end};
    return bs_run_add_sink(run, &sink, error);
}
