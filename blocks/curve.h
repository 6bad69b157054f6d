/* Piecewise polynomials through points, as tables that the graph can index. */
#pragma once

#include "blocks/algebra.h"

typedef enum bs_interpolation { BS_LINEAR, BS_HOLD, BS_CUBIC } bs_interpolation;

#define INTERPOLATION_KEY                                                                          \
    CHOICE("interpolation", "linear", "linear|hold|cubic", "`cubic` is monotone: no overshoot")
#define EVENTS_KEY                                                                                 \
    KEY(BS_NUMBER, "events", "true", "locate each passing of a point; false suits a fine table")

/* Piece k applies where k knots are at or below the argument, so the first and last are flat. Each
 * array but `knots` has count + 1 entries. */
typedef struct bs_curve {
    size_t count, degree;
    const double *knots, *origins;
    const double *coefficients[4]; /* of the powers of (argument - origin) */
} bs_curve;

static inline size_t bs_curve_storage(size_t count, bs_interpolation method) {
    return (count + 1) * (method == BS_HOLD ? 2 : method == BS_LINEAR ? 3 : 5);
}

/* `x` does not fall, and a repeated value is a jump. `storage` is zeroed, and outlives the curve.
 */
bs_curve bs_curve_fit(const double *x, const double *y, size_t count, bs_interpolation method,
                      double *storage);
/* Which piece `at` lies in: a step function. */
bs_signal bs_curve_piece(bs_builder *builder, const bs_curve *curve, bs_signal at);
bs_signal bs_curve_value(bs_builder *builder, const bs_curve *curve, bs_signal piece, bs_signal at);
/* Keeps a value between the two points of its piece, which is monotone. */
bs_signal bs_curve_trim(bs_builder *builder, const bs_curve *curve, bs_signal piece,
                        bs_signal value);
