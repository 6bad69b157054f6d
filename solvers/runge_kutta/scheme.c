/* All that an implicit tableau needs before its first step: its eigenvalues, its dense output, and
 * where to sample the defect for an estimate of the error. */
#include "solvers/runge_kutta/radau.h"

#include <stdlib.h>

enum { SAMPLES = 100 }; /* over the step; the maxima that they look for are flat */

void bs_implicit_scheme_free(bs_implicit_scheme *scheme) {
    if (scheme) free(scheme->tableau);
    free(scheme);
}

/* A real system is the cheaper one to solve. */
static size_t choose_filter(const bs_spectrum *spectrum) {
    enum { REAL_BONUS = 100 }; /* enough to win against any complex one */
    size_t best = 0;
    double best_merit = 0;
    for (size_t k = 0; k < spectrum->count; k++) {
        bs_eigenvalue value = spectrum->values[k];
        double merit = hypot(value.re, value.im) * (value.im == 0 && value.re > 0 ? REAL_BONUS : 1);
        if (merit <= best_merit) continue;
        best_merit = merit;
        best = k;
    }
    return best;
}

static double node_product(const bs_tableau *tableau, double share) {
    double product = 1;
    for (size_t i = 0; i < tableau->stages; i++) product *= share - tableau->c[i];
    return product;
}

/* Over a step, the polynomial's defect has the shape w(s) of the node product. Its error is the
 * integral of that where the problem is not stiff, and has the shape s * w(s) where it is. The
 * weights turn the samples into the largest error within the step, in both cases. The sample at the
 * start sees a corner that lies before the first node. */
static void place_probe(bs_implicit_scheme *self, double filter_size) {
    const bs_tableau *tableau = self->tableau;
    double integral = 0, largest_integral = 0, largest_stiff = 0;
    for (int k = 1; k <= SAMPLES; k++) {
        double share = (double)k / SAMPLES, stiff = fabs(share * node_product(tableau, share));
        integral += node_product(tableau, share - 0.5 / SAMPLES) / SAMPLES;
        largest_integral = fmax(largest_integral, fabs(integral));
        if (stiff <= largest_stiff) continue;
        largest_stiff = stiff;
        self->probe = share;
    }
    double at_probe = node_product(tableau, self->probe), at_start = node_product(tableau, 0);
    self->probe_weight = fmax(largest_integral / fabs(at_probe), filter_size);
    self->start_weight = at_start == 0 ? 0 : self->probe_weight * at_probe / at_start;
}

static bs_status analyse(bs_implicit_scheme *self) {
    /* Continuing a polynomial magnifies its errors by the distance to the power of its degree. */
    static const double most_magnification = 300;
    const bs_tableau *tableau = self->tableau;
    BS_TRY(bs_spectrum_init(&self->spectrum, tableau));
    if (!bs_continuous_init(&self->dense, tableau, false)) return BS_FAILED;
    for (size_t i = 0; i < tableau->stages; i++)
        for (size_t j = 0; j < tableau->stages; j++)
            for (size_t k = 0; k < tableau->stages; k++)
                self->changes[i][j] += tableau->a[i][k] * self->spectrum.back[k][j];
    self->ends_on_stage = bs_tableau_ends_on_stage(tableau);
    self->farthest_prediction = pow(most_magnification, 1.0 / self->dense.degree);
    self->filter = choose_filter(&self->spectrum);
    bs_eigenvalue filter = self->spectrum.values[self->filter];
    self->probe = BS_LATE_PROBE;
    self->probe_weight = hypot(filter.re, filter.im);
    if (tableau->by_defect) place_probe(self, self->probe_weight);
    return BS_OK;
}

bs_status bs_implicit_scheme_new(const bs_value *given, bs_implicit_scheme **scheme,
                                 bs_error *error) {
    bs_implicit_scheme *self = calloc(1, sizeof *self);
    if (!self) return bs_out_of_memory(error);
    bs_status status = bs_tableau_read(given, BS_IMPLICIT, &self->tableau, error);
    if (status == BS_OK) {
        status = analyse(self);
        if (status == BS_FAILED) bs_out_of_memory(error);
        if (status == BS_RETRY)
            status = bs_invalid(error, given ? given->place : BS_NOWHERE,
                                "the tableau's matrix is too far from having distinct eigenvalues; "
                                "if it is triangular, use the solver 'esdirk'");
    }
    if (status == BS_OK) *scheme = self;
    else bs_implicit_scheme_free(self);
    return status;
}
