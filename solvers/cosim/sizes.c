/* With no `atol` given, an output's absolute tolerance is a share of the largest size that it has
 * had. One that is only just leaving 0 borrows the smallest size among the others. */
#include "solvers/cosim/cosim.h"

static const double youth_share = 1e-2; /* of the run */
/* A slave does not tell how much of an output is rounding, so none is resolved below this share of
 * the largest, or of 1. */
static const double least_share = 1e-7;

void bs_cosim_forget_sizes(bs_cosim *self) {
    for (size_t i = 0; i < self->wiring.output_count; i++)
        self->sizes[i] = (bs_cosim_size){.rested = -INFINITY};
    self->borrowed_size = self->least_size = self->guessed_size = 0;
}

static bool is_young(const bs_cosim *self, const bs_cosim_size *size) {
    const bs_settings *settings = self->host->settings;
    return size->peak == 0 ||
           self->time - size->rested < youth_share * (settings->stop - settings->start);
}

void bs_cosim_follow_sizes(bs_cosim *self) {
    double largest = 0, smallest = INFINITY;
    for (size_t i = 0; i < self->active.count; i++) {
        uint32_t output = self->active.items[i];
        bs_cosim_size *size = &self->sizes[output];
        if (self->wiring.kinds[output] == BS_SLAVE_EXACT || !isfinite(self->signals[output]))
            continue;
        size->peak = fmax(size->peak, fabs(self->signals[output]));
        if (size->peak == 0) size->rested = self->time;
        largest = fmax(largest, size->peak);
        if (!is_young(self, size)) smallest = fmin(smallest, size->peak);
    }
    self->least_size = least_share * fmin(1, largest);
    self->borrowed_size = isinf(smallest) ? fmax(largest, self->guessed_size) : smallest;
}

void bs_cosim_guess_size(bs_cosim *self, double size) {
    if (self->least_size > 0 || !isfinite(size)) return;
    self->borrowed_size = self->guessed_size = fmax(self->guessed_size, size);
}

double bs_cosim_tolerance(const bs_cosim *self, uint32_t output) {
    const bs_settings *settings = self->host->settings;
    if (settings->has_atol) return settings->atol;
    double scale = output == BS_NONE ? 0 : self->sizes[output].peak;
    if (output == BS_NONE || is_young(self, &self->sizes[output]))
        scale = fmax(scale, self->borrowed_size);
    return settings->atol * fmax(scale, self->least_size);
}
