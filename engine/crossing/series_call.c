/* The series of a function that the graph cannot see into: the polynomial through its samples. */
#include "engine/crossing/polynomial.h"
#include "engine/crossing/series_parts.h"

/* Close to Chebyshev's points, but with no common measure, so that no period hides between them.
 * They stop short of 1, where rounding could carry time past the window. */
static const double places[BS_MOST_SAMPLES + 1][BS_MOST_SAMPLES] = {
    [3] = {0, 0.4812118251, 0.9990234375},
    [4] = {0, 0.2614972128, 0.7390851332, 0.9990234375},
    [5] = {0, 0.1415926536, 0.4812118251, 0.8660254038, 0.9990234375},
    [6] = {0, 0.0986122887, 0.3433782771, 0.6601618158, 0.9159655942, 0.9990234375},
    [7] = {0, 0.0659880358, 0.2614972128, 0.4812118251, 0.7390851332, 0.9375482543, 0.9990234375}};

/* Close to 0, a loop's iteration stops at this part of atol, where atol counts as this at most. */
#define LOOP_RESOLUTION 1e-8
/* Interpolation magnifies the samples' rounding; this much of it is allowed for. */
#define MAGNIFICATION 16
/* A shorter part of the window would magnify the samples' rounding too much. */
#define LEAST_PART 1e-3

/* The part of the window on which the arguments are known well enough. */
static double known_part(const bs_function *function, const uint32_t *arguments,
                         const bs_series *values, const bs_sampling *sampling, unsigned order,
                         bool *moving) {
    double part = 1;
    for (uint32_t k = 0; k < function->argument_count; k++) {
        const bs_series *argument = &values[arguments[k]];
        *moving = *moving || !bs_series_is_constant(argument);
        part = fmin(part, argument->valid);
        double allowed = sampling->rtol * fabs(argument->terms[0]) + sampling->atol;
        if (!isfinite(bs_series_travel(argument))) part = 0;
        else if (argument->remainder > allowed)
            part = fmin(part, pow(allowed / argument->remainder, 1.0 / (order + 1)));
    }
    return part;
}

static void sample(const bs_function *function, const uint32_t *arguments, const bs_series *values,
                   const bs_sampling *sampling, double at, double *results) {
    for (uint32_t k = 0; k < function->argument_count; k++) {
        const bs_series *argument = &values[arguments[k]];
        sampling->scratch[k] = at == 0 ? argument->terms[0]
                                       : bs_polynomial_value(argument->terms, argument->degree, at);
    }
    bs_function_call(function, sampling->frame, sampling->scratch, results);
}

/* Turns values into the terms of the polynomial through them, and estimates its error by the size
 * of the last two divided differences. */
static double interpolate(double *terms, unsigned count) {
    const double *at = places[count];
    for (unsigned done = 1; done < count; done++)
        for (unsigned k = count - 1; k >= done; k--)
            terms[k] = (terms[k] - terms[k - 1]) / (at[k] - at[k - done]);
    double error = (fabs(terms[count - 1]) + fabs(terms[count - 2])) / (1U << (2 * count - 4));
    for (unsigned done = count - 1; done-- > 1;)
        for (unsigned k = done; k + 1 < count; k++) terms[k] -= at[done] * terms[k + 1];
    return error;
}

static void fit(const double *samples, size_t stride, const bs_sampling *sampling, double part,
                unsigned order, bs_series *result) {
    double terms[BS_MOST_SAMPLES] = {0}, size = 0, variation = 0;
    unsigned undefined = 0;
    for (unsigned j = 0; j < sampling->count; j++) {
        terms[j] = samples[j * stride];
        if (!isfinite(terms[j])) undefined++;
        size = fmax(size, fabs(terms[j]));
        variation = fmax(variation, fabs(terms[j] - terms[0]));
    }
    if (undefined) {
        bs_series_hold(result, terms[0], undefined == sampling->count ? part : 0);
        return;
    }
    double noise = 4 * DBL_EPSILON * fabs(terms[0]) + variation * sampling->jitter / part +
                   LOOP_RESOLUTION * fmin(sampling->atol, LOOP_RESOLUTION);
    double error = interpolate(terms, sampling->count);
    bs_series_set(result, order, terms, sampling->count - 1, 1 / part, noise);
    double allowed = (sampling->rtol + MAGNIFICATION * DBL_EPSILON) * size + sampling->atol +
                     MAGNIFICATION * noise;
    result->valid = error <= allowed ? part : 0;
}

static bool is_defined(const double *results, size_t count) {
    for (size_t k = 0; k < count; k++)
        if (isfinite(results[k])) return true;
    return false;
}

void bs_series_call(const bs_function *function, const uint32_t *arguments, const bs_series *values,
                    const bs_sampling *sampling, unsigned order, bs_series *results) {
    size_t count = function->result_count;
    double *samples = sampling->scratch + function->argument_count;
    bool moving = false;
    double part = known_part(function, arguments, values, sampling, order, &moving);
    sample(function, arguments, values, sampling, 0, samples);
    if (!moving || part < LEAST_PART) {
        for (size_t k = 0; k < count; k++)
            bs_series_hold(&results[k], samples[k], moving ? 0 : part);
        return;
    }
    for (unsigned j = sampling->count - 1; j > 0; j--) {
        double *row = samples + j * count;
        sample(function, arguments, values, sampling, part * places[sampling->count][j], row);
        if (is_defined(row, count)) continue;
        /* A function may try hard before it gives up, so it is not asked again. */
        for (size_t k = 0; k < count; k++)
            bs_series_hold(&results[k], samples[k], isfinite(samples[k]) ? 0 : part);
        return;
    }
    for (size_t k = 0; k < count; k++) fit(samples + k, count, sampling, part, order, &results[k]);
}
