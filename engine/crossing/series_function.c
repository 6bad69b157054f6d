/* Smooth functions of a series: each gives its own Taylor coefficients at the start, and a bound on
 * the next one over all that its argument can reach (Lagrange's remainder). */
#include "engine/crossing/series_parts.h"

typedef struct expansion {
    double terms[BS_SERIES_TERMS];
    double next; /* bounds the coefficient of order + 1 */
    double valid;
} expansion;

static const double inverse_factorial[BS_SERIES_TERMS + 1] = {
    1, 1, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040, 1.0 / 40320};

static double whole_power(double base, unsigned exponent) {
    double result = 1;
    while (exponent-- > 0) result *= base;
    return result;
}

static bs_interval range_of(const bs_series *u) {
    bs_interval range = {u->terms[0] - u->remainder, u->terms[0] + u->remainder};
    for (unsigned k = 1; k <= u->degree; k++) {
        if (u->terms[k] < 0) range.low += u->terms[k];
        else range.high += u->terms[k];
    }
    return range;
}

static double nearest_to_zero(bs_interval range) {
    return range.low > 0 ? range.low : range.high < 0 ? -range.high : 0;
}

/* Ends the expansion where `u` leaves `allowed`, and returns what it can reach until then. */
static bs_interval confine(const bs_series *u, unsigned order, bs_interval allowed, expansion *f) {
    bs_interval range = range_of(u);
    f->valid = bs_series_reach(u, order, allowed, 0);
    return (bs_interval){fmax(range.low, allowed.low), fmin(range.high, allowed.high)};
}

static void compose(const expansion *f, const bs_series *u, unsigned order, bs_series *result) {
    if (!isfinite(f->terms[0]) || f->valid == 0) {
        bs_series_hold(result, f->terms[0], f->valid);
        return;
    }
    if (u->degree == 1 && u->remainder == 0) {
        bs_series_set(result, order, f->terms, order, u->terms[1], 0);
    } else {
        bs_series change = *u, sum;
        bs_series_hold(&sum, f->terms[order], 1);
        change.terms[0] = 0;
        for (unsigned k = order; k-- > 0; sum = *result) {
            bs_series_multiply(&sum, &change, order, result);
            result->terms[0] = f->terms[k];
        }
    }
    if (f->next != 0) result->remainder += f->next * whole_power(bs_series_travel(u), order + 1);
    result->valid = f->valid;
    bs_series_limit(result, u->valid);
    result->noise = fabs(f->terms[1]) * u->noise + 2 * BS_ROUNDING * fabs(f->terms[0]);
}

/* For f'' = sign * f, whose derivatives are at most `largest`. */
static void expand_periodic(double value, double slope, double sign, double largest, unsigned order,
                            expansion *f) {
    for (unsigned k = 0; k <= order; k++) {
        f->terms[k] = value * inverse_factorial[k];
        double second = sign * value;
        value = slope, slope = second;
    }
    f->next = largest * inverse_factorial[order + 1];
}

static void expand_power(const bs_series *u, double exponent, unsigned order, expansion *f) {
    double at = u->terms[0], binomial = 1;
    bool whole = exponent == floor(exponent);
    f->terms[0] = exponent == -1 ? 1 / at : exponent == 0.5 ? sqrt(at) : pow(at, exponent);
    if (at == 0 || (at < 0 && !whole)) {
        confine(u, order, (bs_interval){-INFINITY, 0}, f);
        if (at == 0) f->valid = 0;
        return;
    }
    bs_interval side = at > 0 ? (bs_interval){at / 2, INFINITY} : (bs_interval){-INFINITY, at / 2};
    bs_interval range = confine(u, order, side, f);
    for (unsigned k = 0; k <= order; k++) {
        double ratio = (exponent - k) / (k + 1);
        binomial *= ratio;
        if (k < order) f->terms[k + 1] = f->terms[k] * ratio / at;
    }
    double left = exponent - order - 1;
    f->next = fabs(binomial) * pow(left < 0 ? nearest_to_zero(range) : range.high, left);
}

static void expand_log(const bs_series *u, double scale, unsigned order, expansion *f) {
    double at = u->terms[0], term = -scale;
    f->terms[0] = scale * log(at);
    if (!(at > 0)) {
        confine(u, order, (bs_interval){-INFINITY, 0}, f);
        return;
    }
    bs_interval range = confine(u, order, (bs_interval){at / 2, INFINITY}, f);
    for (unsigned k = 1; k <= order; k++) {
        term /= -at;
        f->terms[k] = term / k;
    }
    f->next = scale / (order + 1) / whole_power(range.low, order + 1);
}

/* From f' = 1 - f^2; the bound is Cauchy's, on a circle of radius 1. There |tanh| is at most
 * tan(1) < 1.56, and at a distance d from 0 it differs from its limit by 2 / (e^(2 (d - 1)) - 1).
 */
static void expand_tanh(const bs_series *u, unsigned order, expansion *f) {
    double secant = 1 / cosh(u->terms[0]), distance = nearest_to_zero(range_of(u));
    f->terms[0] = tanh(u->terms[0]);
    f->terms[1] = secant * secant;
    for (unsigned k = 1; k < order; k++) {
        double square = 0;
        for (unsigned j = 0; j <= k; j++) square += f->terms[j] * f->terms[k - j];
        f->terms[k + 1] = -square / (k + 1);
    }
    f->next = distance > 1.5 ? 2 / expm1(2 * (distance - 1)) : 1.56;
}

/* Integrates sign * (1 + square * x^2)^exponent, the slope of an inverse circular function. */
static void integrate_slope(double at, double sign, double square, double exponent, unsigned order,
                            expansion *f) {
    double base = 1 + square * at * at, slope = sign * pow(base, exponent), before = 0;
    for (unsigned k = 1; k <= order; k++) {
        f->terms[k] = slope / k;
        double next =
            square * (2 * at * (exponent + 1 - k) * slope + (2 * exponent + 2 - k) * before);
        before = slope;
        slope = next / (k * base);
    }
}

static void expand_atan(const bs_series *u, unsigned order, expansion *f) {
    f->terms[0] = atan(u->terms[0]);
    integrate_slope(u->terms[0], 1, 1, -1, order, f);
    f->next = 1 / ((order + 1) * whole_power(hypot(1, nearest_to_zero(range_of(u))), order + 1));
}

static void expand_arc(unsigned op, const bs_series *u, unsigned order, expansion *f) {
    double at = u->terms[0], edge = (1 + fabs(at)) / 2;
    f->terms[0] = bs_compute(op, at, 0, 0);
    if (fabs(at) >= 1) {
        confine(u, order, at > 0 ? (bs_interval){1, INFINITY} : (bs_interval){-INFINITY, -1}, f);
        if (fabs(at) == 1) f->valid = 0;
        return;
    }
    bs_interval range = confine(u, order, (bs_interval){-edge, edge}, f);
    integrate_slope(at, op == BS_ASIN ? 1 : -1, -1, -0.5, order, f);
    f->next = pow(1 - fmax(-range.low, range.high), -0.5 - order) / (order + 1);
}

static void elementary(unsigned op, const bs_series *u, unsigned order, bs_series *result) {
    expansion f = {.valid = 1};
    double at = u->terms[0];
    switch (op) {
    case BS_SQRT: expand_power(u, 0.5, order, &f); break;
    case BS_EXP: expand_periodic(exp(at), exp(at), 1, exp(range_of(u).high), order, &f); break;
    case BS_LOG: expand_log(u, 1, order, &f); break;
    case BS_LOG10: expand_log(u, M_LOG10E, order, &f); break;
    case BS_SIN: expand_periodic(sin(at), cos(at), -1, 1, order, &f); break;
    case BS_COS: expand_periodic(cos(at), -sin(at), -1, 1, order, &f); break;
    case BS_SINH:
        expand_periodic(sinh(at), cosh(at), 1, cosh(fabs(at) + bs_series_travel(u)), order, &f);
        break;
    case BS_COSH:
        expand_periodic(cosh(at), sinh(at), 1, cosh(fabs(at) + bs_series_travel(u)), order, &f);
        break;
    case BS_TANH: expand_tanh(u, order, &f); break;
    case BS_ATAN: expand_atan(u, order, &f); break;
    case BS_ASIN:
    case BS_ACOS: expand_arc(op, u, order, &f); break;
    /* With no kernel there is only the value, which makes the searches sample. */
    default: f.valid = 0; break;
    }
    compose(&f, u, order, result);
}

/* By squaring, which has no trouble at 0. */
static void natural_power(const bs_series *u, unsigned exponent, unsigned order,
                          bs_series *result) {
    bs_series square = *u;
    for (bs_series_hold(result, 1, 1); exponent > 0; exponent /= 2) {
        bs_series before = *result;
        if (exponent % 2) bs_series_multiply(&before, &square, order, result);
        before = square;
        if (exponent > 1) bs_series_multiply(&before, &before, order, &square);
    }
}

static void fixed_power(const bs_series *u, double exponent, unsigned order, bs_series *result) {
    if (exponent >= 0 && exponent <= UINT32_MAX && exponent == floor(exponent)) {
        natural_power(u, (unsigned)exponent, order, result);
        return;
    }
    expansion f = {.valid = 1};
    expand_power(u, exponent, order, &f);
    compose(&f, u, order, result);
}

static void power(const bs_series *a, const bs_series *b, unsigned order, bs_series *result) {
    if (bs_series_is_constant(b)) {
        fixed_power(a, b->terms[0], order, result);
        bs_series_limit(result, b->valid);
    } else if (a->terms[0] > 0) {
        bs_series logarithm, exponent;
        elementary(BS_LOG, a, order, &logarithm);
        bs_series_multiply(&logarithm, b, order, &exponent);
        elementary(BS_EXP, &exponent, order, result);
    } else {
        bool zero = a->terms[0] == 0 && bs_series_is_constant(a) && b->terms[0] > 0;
        bs_series_hold(result, 0, zero ? a->valid : 0);
        bs_series_limit(result, bs_series_reach(b, order, (bs_interval){0, INFINITY}, 0));
    }
}

void bs_series_divide(const bs_series *a, const bs_series *b, unsigned order, bs_series *result) {
    bs_series inverse;
    if (bs_series_is_constant(b)) bs_series_hold(&inverse, 1 / b->terms[0], b->valid);
    else fixed_power(b, -1, order, &inverse);
    bs_series_multiply(a, &inverse, order, result);
}

static void tangent(const bs_series *u, unsigned order, bs_series *result) {
    bs_series sine, cosine;
    elementary(BS_SIN, u, order, &sine);
    elementary(BS_COS, u, order, &cosine);
    bs_series_divide(&sine, &cosine, order, result);
}

static void hypotenuse(const bs_series *a, const bs_series *b, unsigned order, bs_series *result) {
    bs_series first, second, sum;
    bs_series_multiply(a, a, order, &first);
    bs_series_multiply(b, b, order, &second);
    bs_series_add(&first, 1, &second, &sum);
    elementary(BS_SQRT, &sum, order, result);
}

/* Up to a constant, it is the arctangent of whichever ratio is smaller. */
static void angle(const bs_series *y, const bs_series *x, unsigned order, bs_series *result) {
    bool steep = fabs(y->terms[0]) > fabs(x->terms[0]);
    bs_series ratio, arc;
    bs_series_divide(steep ? x : y, steep ? y : x, order, &ratio);
    elementary(BS_ATAN, &ratio, order, &arc);
    bs_series_scale(&arc, steep ? -1 : 1, result);
    result->noise += DBL_EPSILON * fabs(atan2(y->terms[0], x->terms[0]));
    if (!steep && x->terms[0] == 0) result->valid = 0;
    if (steep || x->terms[0] >= 0) return;
    bs_interval side = {signbit(y->terms[0]) ? -INFINITY : 0, signbit(y->terms[0]) ? 0 : INFINITY};
    bs_series_limit(result, bs_series_reach(y, order, side, 0));
}

void bs_series_function(unsigned op, const bs_series *a, const bs_series *b, unsigned order,
                        bs_series *result) {
    switch (op) {
    case BS_TAN: tangent(a, order, result); break;
    case BS_POWER: power(a, b, order, result); break;
    case BS_HYPOT: hypotenuse(a, b, order, result); break;
    case BS_ATAN2: angle(a, b, order, result); break;
    default: elementary(op, a, order, result); break;
    }
}
