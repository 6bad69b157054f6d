/* The cubic is Hermite's, with the slopes of Fritsch and Butland, "A method for constructing local
 * monotone piecewise cubic interpolants", SIAM J. Sci. Stat. Comput. 5 (1984). */
#include "blocks/curve.h"

typedef struct chord {
    double length, slope; /* a length of 0: there is none, at an end or a jump */
} chord;

typedef struct points {
    const double *x, *y;
    size_t count;
} points;

/* From point `first` to the next. An index before the first point wraps around, and has none. */
static chord chord_at(points table, size_t first) {
    if (first >= table.count - 1 || table.x[first + 1] == table.x[first]) return (chord){0};
    double length = table.x[first + 1] - table.x[first];
    return (chord){length, (table.y[first + 1] - table.y[first]) / length};
}

static bool same_sign(double left, double right) {
    return (left > 0 && right > 0) || (left < 0 && right < 0);
}

/* The slope of the parabola through three points, cut back where it would overshoot. */
static double end_slope(chord near, chord far) {
    if (far.length == 0) return near.slope;
    double slope = near.slope + near.length * (near.slope - far.slope) / (near.length + far.length);
    if (!same_sign(slope, near.slope)) return 0;
    return fabs(slope) > 3 * fabs(near.slope) ? 3 * near.slope : slope;
}

/* The slope at the end of `own` that meets `next`; `behind` is at its other end. A weighted
 * harmonic mean keeps the curve monotone. */
static double knot_slope(chord own, chord next, chord behind) {
    if (next.length == 0) return end_slope(own, behind);
    if (!same_sign(own.slope, next.slope)) return 0;
    double own_weight = own.length + 2 * next.length, next_weight = 2 * own.length + next.length;
    return (own_weight + next_weight) / (own_weight / own.slope + next_weight / next.slope);
}

static void fit_cubic(points table, size_t first, double *const coefficients[4]) {
    chord own = chord_at(table, first);
    if (own.length == 0) return;
    chord before = chord_at(table, first - 1), after = chord_at(table, first + 1);
    double left = knot_slope(own, before, after), right = knot_slope(own, after, before);
    coefficients[1][first + 1] = left;
    coefficients[2][first + 1] = (3 * own.slope - 2 * left - right) / own.length;
    coefficients[3][first + 1] = (left + right - 2 * own.slope) / own.length / own.length;
}

bs_curve bs_curve_fit(const double *x, const double *y, size_t count, bs_interpolation method,
                      double *storage) {
    bs_curve curve = {.count = count, .knots = storage + 1, .origins = storage};
    curve.degree = bs_curve_storage(0, method) - 2;
    double *coefficients[4] = {0};
    for (size_t power = 0; power <= curve.degree; power++)
        curve.coefficients[power] = coefficients[power] = storage + (power + 1) * (count + 1);
    points table = {x, y, count};
    storage[0] = x[0];
    coefficients[0][0] = y[0];
    for (size_t k = 0; k < count; k++) {
        storage[k + 1] = x[k];
        coefficients[0][k + 1] = y[k];
        if (curve.degree == 1) coefficients[1][k + 1] = chord_at(table, k).slope;
        if (curve.degree == 3) fit_cubic(table, k, coefficients);
    }
    return curve;
}

bs_signal bs_curve_piece(bs_builder *builder, const bs_curve *curve, bs_signal at) {
    return bs_segment(builder, bs_add_table(builder, curve->knots, curve->count), at);
}

static bs_signal fetch(bs_builder *builder, const bs_curve *curve, const double *values,
                       bs_signal piece) {
    return bs_fetch(builder, bs_add_table(builder, values, curve->count + 1), piece);
}

bs_signal bs_curve_value(bs_builder *builder, const bs_curve *curve, bs_signal piece,
                         bs_signal at) {
    bs_signal value = fetch(builder, curve, curve->coefficients[curve->degree], piece);
    if (!curve->degree) return value;
    bs_signal distance = SUBTRACT(at, fetch(builder, curve, curve->origins, piece));
    for (size_t power = curve->degree; power-- > 0;)
        value = ADD(MULTIPLY(value, distance),
                    fetch(builder, curve, curve->coefficients[power], piece));
    return value;
}

bs_signal bs_curve_trim(bs_builder *builder, const bs_curve *curve, bs_signal piece,
                        bs_signal value) {
    if (!curve->degree) return value;
    bs_signal first = fetch(builder, curve, curve->coefficients[0], piece);
    bs_signal last = fetch(builder, curve, curve->coefficients[0], ADD(piece, ONE));
    return bs_trim_between(builder, value, first, last);
}
