/* Gain, phase and delay margins. A grid is refined until the loop's response turns only a little
 * from one point to the next, and each crossover between two points is then bisected.
 *
 * For the loop L: where L is real and negative, the gain margin is 1 / |L|. Where |L| = 1, the
 * phase margin is arg(-L), and the delay margin is that angle over the frequency. Of several
 * crossovers the worst counts. Astrom and Murray, Feedback Systems, "Stability margins". */
#include "engine/linearize/transfer.h"

enum { DEEPEST_SPLIT = 24, MOST_SPLITS = 40000, BISECTIONS = 60 };

#define LARGEST_TURN 0.25 /* of the response's logarithm, in size and angle together */
#define FAINTEST 1e-12    /* beyond this and its reciprocal, the response is rounding */

/* The imaginary part at a true phase crossover, against the real part. */
static const double on_axis = 1e-6;
static const double off_axis = 1e-9; /* the same ratio beyond which it is more than rounding */
static const double narrowest_split = 1e-9; /* relative to the frequency */
static const double least_rival = 0.2;      /* of the size at the worst phase crossover so far */
static const double band_margin = 1000;     /* how far the search goes beyond the modes */

typedef struct sample {
    double frequency;
    double complex value;
} sample;

typedef struct margin_search {
    bs_transfer transfer;
    bs_margins *margins;
    size_t splits;
} margin_search;

static sample sample_at(margin_search *search, double frequency) {
    bs_transfer_tune(&search->transfer, frequency);
    return (sample){frequency, bs_transfer_loop(&search->transfer)};
}

static sample between(margin_search *search, sample low, sample high) {
    return sample_at(search, sqrt(low.frequency) * sqrt(high.frequency));
}

static bool is_meaningful(sample point) {
    return cabs(point.value) > FAINTEST && cabs(point.value) < 1 / FAINTEST;
}

static bool amplifies(sample point) { return cabs(point.value) > 1; }
static bool leads(sample point) { return cimag(point.value) > 0; }

static sample bisect(margin_search *search, sample low, sample high, bool (*side)(sample)) {
    for (unsigned k = 0; k < BISECTIONS && high.frequency > low.frequency * (1 + 1e-15); k++) {
        sample middle = between(search, low, high);
        if (isnan(cabs(middle.value))) return (sample){middle.frequency, -1};
        *(side(middle) == side(low) ? &low : &high) = middle;
    }
    return low;
}

static void note_gain_crossover(bs_margins *margins, sample point) {
    double phase = carg(-point.value) + 0.0;
    margins->delay = fmin(margins->delay, (phase < 0 ? phase + 2 * M_PI : phase) / point.frequency);
    if (fabs(phase) * 180 / M_PI >= fabs(margins->phase)) return;
    margins->phase = phase * 180 / M_PI;
    margins->gain_crossover = point.frequency;
}

/* An undamped pole or zero changes the sign of the imaginary part too, but not on the real axis. */
static void note_phase_crossover(bs_margins *margins, sample point) {
    double size = -creal(point.value);
    if (!is_meaningful(point) || !(fabs(cimag(point.value)) < on_axis * size) ||
        fabs(log(size)) >= fabs(log(margins->gain)))
        return;
    margins->gain = 1 / size;
    margins->phase_crossover = point.frequency;
}

/* A response that is real over a whole band, as that of a double integrator, crosses nowhere. */
static bool leaves_the_axis(sample point) {
    double size = cabs(point.value);
    return fabs(cimag(point.value)) > off_axis * size * fmax(1, size);
}

static void examine(margin_search *search, sample low, sample high) {
    if (amplifies(low) != amplifies(high))
        note_gain_crossover(search->margins, bisect(search, low, high, amplifies));
    if (leads(low) != leads(high) && (creal(low.value) < 0 || creal(high.value) < 0) &&
        (leaves_the_axis(low) || leaves_the_axis(high)))
        note_phase_crossover(search->margins, bisect(search, low, high, leads));
}

/* Where the response is far smaller than at a phase crossover already found, nothing can matter. */
static bool may_matter(const margin_search *search, sample low, sample high) {
    double gain = search->margins->gain, size = fmax(cabs(low.value), cabs(high.value));
    return is_meaningful(low) && is_meaningful(high) && size > least_rival * fmin(gain, 1 / gain);
}

static void scan(margin_search *search, sample low, sample high, double longest_step) {
    sample pending[DEEPEST_SPLIT] = {high};
    for (size_t depth = 1; depth;) {
        high = pending[depth - 1];
        bool matters = may_matter(search, low, high);
        bool coarse = high.frequency - low.frequency > longest_step ||
                      cabs(clog(high.value / low.value)) > LARGEST_TURN;
        if (matters && coarse && depth < DEEPEST_SPLIT && search->splits++ < MOST_SPLITS &&
            high.frequency > low.frequency * (1 + narrowest_split)) {
            pending[depth++] = between(search, low, high);
            continue;
        }
        if (matters) examine(search, low, high);
        low = pending[--depth];
    }
}

/* A delay winds the response round, so a step in frequency must be short against it. */
static double longest_step_of(const bs_cut *cut) {
    double longest = 0;
    for (size_t k = 0; k < cut->channels.count; k++)
        if (cut->channels.items[k].active) longest = fmax(longest, cut->channels.items[k].length);
    return 1 / longest;
}

/* The response is real at 0 and at the Nyquist frequency, where no bisection can find it. */
static void search_band(margin_search *search, const double *grid, size_t count) {
    double longest_step = longest_step_of(search->transfer.cut);
    sample low = sample_at(search, grid[0]), still = sample_at(search, 0);
    if (!is_meaningful(still)) still = (sample){0, sample_at(search, 1e-4 * low.frequency).value};
    if (cabs(still.value - low.value) < 0.1 * cabs(low.value))
        note_phase_crossover(search->margins, still);
    for (size_t k = 1; k < count; k++) {
        sample high = sample_at(search, grid[k]);
        if (isnan(cabs(high.value))) continue;
        scan(search, low, high, longest_step);
        low = high;
    }
    if (isfinite(longest_step)) note_phase_crossover(search->margins, low);
}

static bool is_stable(const bs_linear_model *model) {
    return !model->state_count || model->modes[0].real <= bs_still_rate(model);
}

bs_status bs_linear_margins(bs_linear *linear, const bs_cut *cut, bs_error *error) {
    margin_search search = {.margins = BS_NEW(&linear->arena, bs_margins, 1)};
    size_t count = 0;
    const double *grid = bs_choose_frequencies(linear, cut, band_margin, &count);
    if (!search.margins || !grid) return bs_out_of_memory(error);
    *search.margins =
        (bs_margins){INFINITY, NAN, INFINITY, NAN, INFINITY, .stable = is_stable(&linear->model)};
    bs_transfer_init(&search.transfer, cut);
    search_band(&search, grid, count);
    bs_transfer_free(&search.transfer);
    linear->model.margins = search.margins;
    return search.transfer.failed ? bs_out_of_memory(error) : BS_OK;
}
