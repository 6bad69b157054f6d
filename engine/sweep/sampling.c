/* The value of an axis in a run. It depends on nothing else, so neither do a sweep's results. */
#include "engine/support/hash.h"
#include "engine/sweep/design.h"

#include <float.h>
#include <math.h>

/* A Latin hypercube gives each sample its own one of `count` equal strata of probability, in a
 * shuffled order. McKay, Beckman and Conover, Technometrics 21 (1979). */
bool bs_axis_seed(bs_axis *axis, bs_arena *arena, uint64_t seed, bool latin_hypercube) {
    axis->stream = bs_random_bits(seed, 0);
    for (const char *letter = axis->name; *letter; letter++)
        axis->stream = bs_random_bits(axis->stream, (unsigned char)*letter);
    if (!latin_hypercube) return true;
    uint32_t *strata = BS_NEW(arena, uint32_t, axis->count);
    if (!strata) return false;
    for (uint32_t k = 0; k < axis->count; k++) {
        uint64_t other = bs_random_bits(~axis->stream, k) % (k + 1);
        strata[k] = strata[other];
        strata[other] = k;
    }
    axis->strata = strata;
    return true;
}

/* Strictly between 0 and 1. */
static double probability(const bs_axis *axis, uint64_t sample) {
    double drawn = bs_random_fraction(bs_random_bits(axis->stream, sample));
    if (!axis->strata) return drawn;
    return fmin((axis->strata[sample] + drawn) / (double)axis->count, 1 - DBL_EPSILON);
}

/* Newton's method on the logarithm of the tail, which is concave, so it converges from anywhere. */
static double normal_quantile(double p) {
    double tail = fmin(p, 1 - p), z = sqrt(-2 * log(2 * tail));
    for (int iteration = 0; iteration < 20; iteration++) {
        double beyond = erfc(z * M_SQRT1_2) / 2, density = exp(-z * z / 2) / sqrt(2 * M_PI);
        double step = log(beyond / tail) * beyond / density;
        z += step;
        if (fabs(step) < 1e-9) break;
    }
    return p < 0.5 ? -z : z;
}

static double triangular_quantile(double low, double peak, double high, double p) {
    double width = high - low;
    return p * width < peak - low ? low + sqrt(p * width * (peak - low))
                                  : high - sqrt((1 - p) * width * (high - peak));
}

static double draw(const bs_axis *axis, uint64_t sample) {
    double a = axis->arguments[0], b = axis->arguments[1], p = probability(axis, sample);
    switch (axis->kind) {
    case BS_AXIS_UNIFORM: return a + (b - a) * p;
    case BS_AXIS_LOG_UNIFORM: return a * pow(b / a, p);
    case BS_AXIS_NORMAL: return a + b * normal_quantile(p);
    case BS_AXIS_LOG_NORMAL: return exp(a + b * normal_quantile(p));
    default: return triangular_quantile(a, b, axis->arguments[2], p);
    }
}

/* 0.3 rather than 0.30000000000000004, where only the rounding of values near `size` differs. */
static double tidy(double value, double size) {
    double digits = 11 - floor(log10(size));
    if (!(fabs(digits) <= 22)) return value;
    double unit = pow(10, fabs(digits));
    double rounded = digits < 0 ? round(value / unit) * unit : round(value * unit) / unit;
    return fabs(rounded - value) <= 16 * DBL_EPSILON * size ? rounded + 0 : value;
}

static double point_of_range(const bs_axis *axis, uint64_t index) {
    double first = axis->arguments[0], last = axis->arguments[1];
    if (index == 0 || index + 1 == axis->count) return index ? last : first;
    double done = (double)index, parts = (double)(axis->count - 1);
    if (axis->kind == BS_AXIS_RANGE)
        return tidy(first + (last - first) * done / parts, fmax(fabs(first), fabs(last)));
    double value = first * pow(last / first, done / parts);
    return tidy(value, fabs(value));
}

bs_varied_value bs_axis_value(const bs_axis *axis, uint64_t run) {
    uint64_t index = run / axis->stride % axis->count;
    if (axis->kind == BS_AXIS_LIST) return axis->values[index];
    double number = axis->kind < BS_AXIS_UNIFORM ? point_of_range(axis, index) : draw(axis, index);
    return (bs_varied_value){number, NULL};
}
