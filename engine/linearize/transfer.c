/* G(s) = C (sI - A)^-1 B + D at s = i * frequency, by one complex LU for each frequency. */
#include "engine/linearize/transfer.h"

#include "engine/support/sort.h"

#include <stdlib.h>

enum { POINTS_PER_DECADE = 40, MOST_RESONANCES = 200, MOST_RESPONSES = 50000000 };
enum { LARGEST_DENSE = 30 }; /* beyond which KLU is used */

static const double band_margin = 30;       /* how far a response goes beyond the modes */
static const double resonant_damping = 0.1; /* below which a peak gets frequencies of its own */
static const double least_damping = 1e-4;   /* which spaces them around an undamped peak */

void bs_transfer_init(bs_transfer *transfer, const bs_cut *cut) {
    *transfer = (bs_transfer){.cut = cut, .failed = true};
    bs_arena *arena = &transfer->arena;
    size_t size = cut->size, most = cut->pattern->starts[size];
    bs_pattern *pattern = &transfer->pattern;
    *pattern =
        (bs_pattern){size, size, BS_NEW(arena, uint32_t, size + 1), BS_NEW(arena, uint32_t, most)};
    transfer->matrix = BS_NEW(arena, double complex, most);
    transfer->gains = BS_NEW(arena, double complex, size);
    transfer->solution = BS_NEW(arena, double complex, size);
    if (!pattern->starts || !pattern->indices || !transfer->matrix || !transfer->gains ||
        !transfer->solution)
        return;
    uint32_t kept = 0;
    for (size_t row = 0; row < size; row++) {
        for (uint32_t k = cut->pattern->starts[row]; k < cut->pattern->starts[row + 1]; k++)
            if (cut->pattern->indices[k] < size)
                pattern->indices[kept++] = cut->pattern->indices[k];
        pattern->starts[row + 1] = kept;
    }
    if (size)
        transfer->lu = bs_lu_new(pattern, size <= LARGEST_DENSE ? BS_LU_DENSE : BS_LU_KLU, true);
    transfer->failed = size && !transfer->lu;
}

void bs_transfer_free(bs_transfer *transfer) {
    bs_lu_free(transfer->lu);
    bs_arena_free(&transfer->arena);
}

/* A delay T is exp(-sT), and a hold of the period T is (1 - exp(-sT)) / (sT). */
static double complex gain_of(const bs_channel *channel, double frequency) {
    if (!channel) return 1;

    double angle = frequency * channel->length;
    if (channel->kind != BS_CHANNEL_HELD || angle == 0) return cexp(-I * angle);
    return cexp(-I * angle / 2) * sin(angle / 2) / (angle / 2);
}

/* A state's row says s x = f, and a channel's w = gain * v. */
void bs_transfer_tune(bs_transfer *transfer, double frequency) {
    const bs_cut *cut = transfer->cut;
    const bs_pattern *pattern = &transfer->pattern;
    transfer->singular = transfer->failed;
    if (transfer->failed || !cut->size) return;
    for (size_t row = 0; row < cut->size; row++) {
        const bs_channel *channel = bs_cut_channel(cut, row);
        const double *entries = cut->entries + cut->pattern->starts[row] - pattern->starts[row];
        transfer->gains[row] = gain_of(channel, frequency);
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++) {
            transfer->matrix[k] = -transfer->gains[row] * entries[k];
            if (pattern->indices[k] == row) transfer->matrix[k] += channel ? 1 : I * frequency;
        }
    }
    bs_status status = bs_lu_factor(transfer->lu, (const double *)transfer->matrix);
    transfer->singular = status != BS_OK;
    transfer->failed = status == BS_FAILED;
}

static double by_input(const bs_cut *cut, size_t row, size_t input) {
    for (uint32_t k = cut->pattern->starts[row + 1];
         k-- > cut->pattern->starts[row] && cut->pattern->indices[k] >= cut->size;)
        if (cut->pattern->indices[k] == cut->size + input) return cut->entries[k];
    return 0;
}

static void excite(bs_transfer *transfer, size_t input) {
    transfer->input = input;
    if (transfer->singular || !transfer->cut->size) return;
    for (size_t row = 0; row < transfer->cut->size; row++)
        transfer->solution[row] = transfer->gains[row] * by_input(transfer->cut, row, input);
    bs_lu_solve(transfer->lu, (double *)transfer->solution);
}

/* The response of a column to the input that was excited last. */
static double complex response_of(const bs_transfer *transfer, size_t column) {
    const bs_cut *cut = transfer->cut;
    if (transfer->singular) return NAN + NAN * I;
    size_t row = cut->size + column;
    double complex sum = by_input(cut, row, transfer->input);
    for (uint32_t k = cut->pattern->starts[row];
         k < cut->pattern->starts[row + 1] && cut->pattern->indices[k] < cut->size; k++)
        sum += cut->entries[k] * transfer->solution[cut->pattern->indices[k]];
    return sum;
}

/* A disturbance d is added to the signal, which answers with -L / (1 + L) d. */
double complex bs_transfer_loop(bs_transfer *transfer) {
    const bs_system *system = transfer->cut->system;
    excite(transfer, system->inputs.count - 1);
    double complex answer = response_of(transfer, system->columns.count - 1);
    return -answer / (1 + answer);
}

double bs_still_rate(const bs_linear_model *model) {
    const double rounding = 1e-13; /* of an eigenvalue, as a share of the largest */
    double fastest = 0;
    for (size_t k = 0; k < model->state_count; k++)
        fastest = fmax(fastest, hypot(model->modes[k].real, model->modes[k].imaginary));
    return rounding * fastest;
}

typedef struct band {
    double low, high;
} band;

static void include(band *range, double frequency) {
    range->low = fmin(range->low, frequency);
    range->high = fmax(range->high, frequency);
}

/* What the approximations of delays add to the modes is of the order of 1 / delay anyway. */
static band choose_band(const bs_linear_model *model, const bs_cut *cut, double margin) {
    band range = {INFINITY, 0};
    double still = bs_still_rate(model), nyquist = INFINITY;
    for (size_t k = 0; k < model->state_count; k++) {
        double size = hypot(model->modes[k].real, model->modes[k].imaginary);
        if (size > still) include(&range, size);
    }
    for (size_t k = 0; k < cut->channels.count; k++) {
        const bs_channel *channel = &cut->channels.items[k];
        if (channel->active && channel->kind == BS_CHANNEL_HELD)
            nyquist = fmin(nyquist, M_PI / channel->length);
    }
    if (range.high == 0) include(&range, 1);
    range.high = fmin(pow(10, ceil(log10(range.high * margin) - 1e-9)), fmin(nyquist, 1e150));
    range.low = fmax(pow(10, floor(log10(fmin(range.low, range.high) / margin) + 1e-9)), 1e-150);
    return range;
}

const double *bs_choose_frequencies(bs_linear *linear, const bs_cut *cut, double margin,
                                    size_t *count) {
    static const double offsets[] = {-4, -1.5, -0.5, -0.05, 0.5, 1.5, 4};
    const bs_linear_model *model = &linear->model;
    band range = choose_band(model, cut, margin);
    size_t steps = (size_t)fmax(1, round(POINTS_PER_DECADE * log10(range.high / range.low)));
    double *frequencies =
        BS_NEW(&linear->arena, double, steps + 1 + MOST_RESONANCES * BS_COUNT(offsets));
    if (!frequencies) return NULL;
    size_t listed = 0;
    for (; listed < steps; listed++)
        frequencies[listed] =
            range.low * pow(range.high / range.low, (double)listed / (double)steps);
    frequencies[listed++] = range.high;
    for (size_t k = 0, resonances = 0; k < model->state_count && resonances < MOST_RESONANCES;
         k++) {
        double centre = model->modes[k].imaginary;
        double width = fmax(fabs(model->modes[k].real), least_damping * centre);
        if (!(width < resonant_damping * centre && centre > range.low && 1.4 * centre < range.high))
            continue;
        resonances++;
        for (size_t j = 0; j < BS_COUNT(offsets); j++)
            frequencies[listed++] = centre + offsets[j] * width;
    }
    qsort(frequencies, listed, sizeof(double), bs_compare_doubles);
    *count = 1;
    for (size_t k = 1; k < listed; k++)
        if (frequencies[k] > frequencies[*count - 1] * (1 + 1e-9))
            frequencies[(*count)++] = frequencies[k];
    return frequencies;
}

bs_status bs_linear_response(bs_linear *linear, const bs_cut *cut,
                             const bs_linearize_options *wanted, bs_error *error) {
    size_t count = wanted->frequency_count;
    const double *frequencies =
        count ? wanted->frequencies : bs_choose_frequencies(linear, cut, band_margin, &count);
    if (!frequencies) return bs_out_of_memory(error);
    bs_linear_model *model = &linear->model;
    size_t inputs = model->input_count, pairs = model->output_count * inputs;
    if (pairs + 1 > MOST_RESPONSES / count)
        return bs_invalid(error, BS_NOWHERE,
                          "%zu pairs of an input and an output at %zu frequencies are too many; "
                          "ask for fewer frequencies, or name fewer 'outputs'",
                          pairs, count);
    double *kept = BS_NEW(&linear->arena, double, count);
    double complex *response = BS_NEW(&linear->arena, double complex, (pairs + 1) * count);
    if (!kept || !response) return bs_out_of_memory(error);
    bs_transfer transfer;
    bs_transfer_init(&transfer, cut);
    for (size_t k = 0; k < count; k++) {
        bs_transfer_tune(&transfer, kept[k] = frequencies[k]);
        for (size_t input = 0; input < inputs; input++) {
            excite(&transfer, input);
            for (size_t output = 0; output < model->output_count; output++)
                response[(output * inputs + input) * count + k] = response_of(&transfer, output);
        }
        if (model->opened) response[pairs * count + k] = bs_transfer_loop(&transfer);
    }
    bs_transfer_free(&transfer);
    model->frequency_count = count;
    model->frequencies = kept;
    model->response = (const double *)response;
    if (model->opened) model->loop_response = (const double *)(response + pairs * count);
    return transfer.failed ? bs_out_of_memory(error) : BS_OK;
}

/* It starts between -225 and 135 degrees, so that two integrators show as a lag. */
void bs_unwrap_phase(const double *pairs, size_t count, double *degrees) {
    double last = -45;
    for (size_t k = 0; k < count; k++) {
        degrees[k] = atan2(pairs[2 * k + 1], pairs[2 * k]) * 180 / M_PI;
        if (isnan(degrees[k])) continue;
        last = degrees[k] += 360 * round((last - degrees[k]) / 360);
    }
}
