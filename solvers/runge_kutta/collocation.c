/* The fully implicit tableaus, computed from their quadrature nodes. With Legendre's polynomials P
 * on [0, 1], the s nodes are the roots of P[s] (Gauss), P[s] - P[s-1] (Radau IIA) or P[s] - P[s-2]
 * (Lobatto). For collocation, a[i][j] is the integral of Lagrange's polynomial j from 0 to c[i],
 * and b[j] that to 1 (Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.5).
 */
#include "solvers/runge_kutta/tableau.h"

typedef long double wide;

/* Legendre's polynomial, moved to the interval from 0 to 1. */
static wide legendre(size_t degree, wide at) {
    wide previous = 0, value = 1;
    for (size_t k = 0; k < degree; k++) {
        wide next = ((2 * k + 1) * (2 * at - 1) * value - k * previous) / (k + 1);
        previous = value;
        value = next;
    }
    return value;
}

/* Its roots are the nodes, `ends` of which lie on the interval's ends. */
static wide node_polynomial(size_t stages, size_t ends, wide at) {
    return legendre(stages, at) - (ends ? legendre(stages - ends, at) : 0);
}

static void find_nodes(wide *nodes, size_t stages, size_t ends) {
    static const wide inset = 1e-3L; /* keeps the cells off the roots at 0 and 1 */
    enum { HALVINGS = 64 };          /* the digits of a `wide` */
    size_t count = 0, cells = 4 * stages * stages + 1;
    if (ends == 2) nodes[count++] = 0;
    for (size_t cell = 0; cell < cells; cell++) {
        wide low = (cell + inset) / (cells + 2 * inset),
             high = (cell + 1 + inset) / (cells + 2 * inset);
        bool rises = node_polynomial(stages, ends, high) > 0;
        if ((node_polynomial(stages, ends, low) > 0) == rises) continue;
        for (int halving = 0; halving < HALVINGS; halving++) {
            wide middle = (low + high) / 2;
            if ((node_polynomial(stages, ends, middle) > 0) == rises) high = middle;
            else low = middle;
        }
        nodes[count++] = high;
    }
    if (ends) nodes[count] = 1;
}

/* The integral from 0 to `end` of Lagrange's polynomial for nodes[j], less `share` times its value
 * at 0. */
static double integrate_basis(const wide *nodes, size_t count, size_t j, wide end, wide share) {
    wide coefficients[BS_IMPLICIT_STAGES + 1] = {1}, sum = 0;
    for (size_t m = 0; m < count; m++) {
        if (m == j) continue;
        for (size_t k = count; k-- > 0;)
            coefficients[k] = ((k ? coefficients[k - 1] : 0) - nodes[m] * coefficients[k]) /
                              (nodes[j] - nodes[m]);
    }
    for (size_t k = count; k-- > 0;) sum = (sum + coefficients[k] / (k + 1)) * end;
    return (double)(sum - share * coefficients[0]);
}

static double entry(const bs_tableau *tableau, bs_quadrature kind, const wide *nodes, size_t i,
                    size_t j) {
    size_t stages = tableau->stages;
    const double *b = tableau->b;
    if (kind == BS_LOBATTO_IIIB)
        return b[j] * (1 - integrate_basis(nodes, stages, i, nodes[j], 0) / b[i]);
    if (kind == BS_LOBATTO_IIIC)
        return j ? integrate_basis(nodes + 1, stages - 1, j - 1, nodes[i], b[0]) : b[0];
    return integrate_basis(nodes, stages, j, nodes[i], 0);
}

void bs_tableau_of_quadrature(bs_tableau *tableau, bs_quadrature kind, size_t stages) {
    size_t ends = kind == BS_GAUSS ? 0 : kind == BS_RADAU_IIA ? 1 : 2;
    wide nodes[BS_IMPLICIT_STAGES] = {0};
    find_nodes(nodes, stages, ends);
    tableau->stages = stages;
    tableau->order = (unsigned)(2 * stages - ends);
    tableau->by_defect = true;
    for (size_t j = 0; j < stages; j++) {
        tableau->c[j] = (double)nodes[j];
        tableau->b[j] = integrate_basis(nodes, stages, j, 1, 0);
    }
    for (size_t i = 0; i < stages; i++)
        for (size_t j = 0; j < stages; j++) tableau->a[i][j] = entry(tableau, kind, nodes, i, j);
}
