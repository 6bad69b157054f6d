#include "engine/crossing/polynomial.h"

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <string.h>

/* Of Newton's method, which halves the bracket where it would leave it. It converges quadratically,
 * so a correction this small leaves only rounding. */
enum { MOST_ITERATIONS = 200 };
#define CONVERGED 1e-12

/* terms[0] is positive. The form that cancels nothing is used on each side. */
static double quadratic_root(const double *terms, unsigned degree) {
    double a = degree == 2 ? terms[2] : 0, b = terms[1], c = terms[0];
    double scale = 1 / (fabs(a) + fabs(b) + c);
    a *= scale, b *= scale, c *= scale;
    double discriminant = b * b - 4 * a * c;
    if (discriminant <= 0 || (b >= 0 && a >= 0)) return 1;
    double root = b < 0 ? 2 * c / (sqrt(discriminant) - b) : (b + sqrt(discriminant)) / (-2 * a);
    return root < 1 ? root : 1;
}

/* The only root between a point that is not negative and one that is. */
static double refine_root(const double *terms, unsigned degree, double low, double high,
                          double at) {
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        double value = terms[degree], slope = 0;
        for (unsigned k = degree; k-- > 0;) {
            slope = slope * at + value;
            value = value * at + terms[k];
        }
        if (value < 0) high = at;
        else low = at;
        double next = at - value / slope;
        if (fabs(next - at) <= CONVERGED * at) return next;
        if (!(next > low && next < high)) next = 0.5 * (low + high);
        if (high - low <= 4 * DBL_EPSILON * high) break;
        at = next;
    }
    return low;
}

/* The Bernstein coefficients on [low, low + width], which enclose the polynomial there: b_k = the
 * sum over j <= k of C(k, j) / C(n, j) a_j, where a_j are its terms on that interval. Farouki, "The
 * Bernstein polynomial basis: a centennial retrospective", 2012. */
static void to_bernstein(const double *terms, unsigned degree, double low, double width,
                         double *points) {
    memcpy(points, terms, (degree + 1) * sizeof *points);
    if (low > 0) bs_polynomial_shift(points, degree, low);
    double factor = 1;
    for (unsigned k = 1; k <= degree; k++) {
        factor *= width * k / (degree + 1 - k);
        points[k] *= factor;
    }
    for (unsigned done = 1; done <= degree; done++)
        for (unsigned k = degree; k >= done; k--) points[k] += points[k - 1];
}

/* A few times the distance within which no falling term can outweigh the constant. */
static double first_width(const double *terms, unsigned degree) {
    for (double width = 1;; width /= 4) {
        double fall = 0;
        for (unsigned k = degree; k > 0; k--)
            fall = (fall + (terms[k] < 0 ? terms[k] : 0)) * (width / 4);
        if (terms[0] + fall >= 0) return width;
    }
}

/* By Descartes' rule, no change of sign among the coefficients means no root, and one means one. */
static double isolate_root(const double *terms, unsigned degree) {
    double low = 0, width = first_width(terms, degree);
    while (low < 1) {
        double points[BS_POLYNOMIAL_TERMS];
        to_bernstein(terms, degree, low, width, points);
        if (points[0] < 0) return low;
        unsigned changes = 0, last = 0;
        for (unsigned k = 1; k <= degree; k++)
            if ((points[k] < 0) != (points[k - 1] < 0)) changes++, last = k;
        if (changes == 1) {
            double part = last - 1 + points[last - 1] / (points[last - 1] - points[last]);
            return refine_root(terms, degree, low, low + width, low + width * part / degree);
        }
        if (changes == 0) {
            low += width;
            width = 2 * width < 1 - low ? 2 * width : 1 - low;
        } else if (width <= DBL_EPSILON * (low + DBL_EPSILON)) {
            return low;
        } else {
            width *= 0.5;
        }
    }
    return 1;
}

double bs_polynomial_first_negative(const double *terms, unsigned degree) {
    double size = 0, least = terms[0];
    for (unsigned k = 1; k <= degree; k++) {
        size += fabs(terms[k]);
        least += terms[k] < 0 ? terms[k] : 0;
    }
    if (!(size < INFINITY)) return 0;
    if (least >= 0) return 1;
    while (terms[0] == 0) terms++, degree--;
    if (!(terms[0] > 0)) return 0;
    while (terms[degree] == 0) degree--;
    if (degree <= 2) return quadratic_root(terms, degree);
    double root = bs_polynomial_steady_time(terms, degree, -terms[0]);
    return root >= 1 ? 1 : root < 1 ? root : isolate_root(terms, degree);
}
