/* Held random samples. Sample k is a hash of k and a stream, so there is no generator to keep. */
#include "blocks/algebra.h"

#include "engine/model/model.h"
#include "engine/support/hash.h"

enum { PERIOD, SEED };
enum { SAMPLE_NUMBER, SEED_VALUE, STREAM, ARGUMENT_COUNT };

/* Folds `word` into `hash`, and scrambles the result. The constant keeps zeros from giving zero. */
static uint64_t mix(uint64_t hash, uint64_t word) {
    return bs_random_bits(hash + 0x632be59bd9b4e019U, word - 1);
}

static uint64_t bits_of(double value) {
    uint64_t bits = 0;
    value += 0.0; /* one zero, not two */
    memcpy(&bits, &value, sizeof bits);
    return bits ^ bits >> 32;
}

/* Strictly between 0 and 1. */
static double draw(const double *arguments, uint64_t which) {
    uint64_t hash = which;
    for (size_t k = 0; k < ARGUMENT_COUNT; k++) hash = mix(hash, bits_of(arguments[k]));
    return bs_random_fraction(hash);
}

typedef enum distribution { GAUSSIAN, UNIFORM } distribution;

/* Box and Muller (1958): sqrt(-2 log u) cos(2 pi v) is Gaussian for uniform u and v. */
static bs_status evaluate(const bs_function *function, void *object, const double *arguments,
                          double *results, bs_error *error) {
    (void)object, (void)error;
    double first = draw(arguments, 0);
    if (*(const distribution *)function->data == UNIFORM) results[0] = first;
    else results[0] = sqrt(-2 * log(first)) * cos(2 * M_PI * draw(arguments, 1));
    return BS_OK;
}

/* Tells apart the copies of a block and of those around it, and without a seed, the blocks. */
static uint64_t stream_of(const bs_builder *builder) {
    const bs_model *model = bs_builder_model(builder);
    bool named = !bs_is_given(builder, SEED);
    uint64_t hash = 0;
    for (uint32_t block = bs_builder_block(builder); block != 0;
         block = model->instances.items[block].parent) {
        uint32_t copy = model->instances.items[block].copy;
        if (copy) hash = mix(hash, copy);
        if (!named) continue;
        for (const char *name = bs_block_name(model, block); *name; name++)
            hash = mix(hash, (unsigned char)*name);
        hash = mix(hash, '.');
    }
    return hash;
}

/* Independent samples, as wide as `like`. */
static bs_signal samples(bs_builder *builder, distribution shape, bs_signal like) {
    static const bs_function_type type = {.evaluate = evaluate};
    static const distribution shapes[] = {GAUSSIAN, UNIFORM};
    bs_function function = {
        .type = &type, .data = &shapes[shape], .object = BS_NONE, .result_count = 1};
    bs_signal arguments[ARGUMENT_COUNT] = {
        APPLY(BS_FLOOR, DIVIDE(TIME, bs_positive_parameter(builder, PERIOD))),
        bs_is_given(builder, SEED) ? PARAMETER(SEED) : ZERO};
    bs_signal *parts = bs_builder_scratch(builder, like.width, sizeof *parts);
    if (!parts) return ZERO;
    uint64_t stream = stream_of(builder);
    for (size_t k = 0; k < like.width; k++) {
        arguments[STREAM] = NUMBER((double)(mix(stream, k) >> 11));
        parts[k] =
            bs_call_function(builder, function, bs_concatenate(builder, arguments, ARGUMENT_COUNT));
    }
    return bs_concatenate(builder, parts, like.width);
}

static void output_noise(bs_builder *builder, distribution shape, bs_signal base, bs_signal scale) {
    bs_signal unit = samples(builder, shape, bs_widen_like(builder, scale, base));
    bs_output(builder, 0, ADD(base, MULTIPLY(scale, unit)));
}

#define NOISE_KEYS                                                                                 \
    KEY(BS_NUMBER, "period", REQUIRED, "how long a sample is held"),                               \
        KEY(BS_NUMBER, "seed", OPTIONAL,                                                           \
            "by default from the block's path, so that blocks differ")

static void noise(bs_builder *builder) {
    enum { SIGMA = SEED + 1, MEAN };
    output_noise(builder, GAUSSIAN, PARAMETER(MEAN), bs_nonnegative_parameter(builder, SIGMA));
}

const bs_block_type bs_noise_block = {
    .name = "noise",
    .summary = "Gaussian samples, held",
    .description = "Sample k lasts from k·period. It depends only on k, the copy and the seed, so "
                   "every solver and every start time sees the same noise.",
    .parameters = PARAMETERS(NOISE_KEYS, KEY(BS_VECTOR, "sigma", "1", "the standard deviation"),
                             KEY(BS_VECTOR, "mean", "0", "the mean")),
    .outputs = bs_single_output,
    .equations = noise};

static void uniform_noise(bs_builder *builder) {
    bs_range range = bs_range_parameters(builder, SEED + 1);
    bs_signal span = SUBTRACT(range.upper, range.lower);
    bs_require(builder, LESS(span, NUMBER(INFINITY)), "'lower' and 'upper' must be finite");
    output_noise(builder, UNIFORM, range.lower, span);
}

const bs_block_type bs_uniform_noise_block = {
    .name = "uniform_noise",
    .summary = "Uniform samples, held",
    .description = "Repeatable in the same way as `noise`.",
    .parameters = PARAMETERS(NOISE_KEYS, LIMIT_KEYS("-1", "1")),
    .outputs = bs_single_output,
    .equations = uniform_noise};

static void band_limited_noise(bs_builder *builder) {
    bs_signal variance = DIVIDE(bs_nonnegative_parameter(builder, SEED + 1), PARAMETER(PERIOD));
    output_noise(builder, GAUSSIAN, ZERO, APPLY(BS_SQRT, variance));
}

const bs_block_type bs_band_limited_noise_block = {
    .name = "band_limited_noise",
    .summary = "White noise of a given spectral density, up to a bandwidth",
    .description = "`noise` with the variance power/period, so that its effect on a plant much "
                   "slower than `period` does not depend on `period`.",
    .parameters = PARAMETERS(NOISE_KEYS,
                             KEY(BS_VECTOR, "power", "1", "the two-sided power spectral density")),
    .outputs = bs_single_output,
    .equations = band_limited_noise};
