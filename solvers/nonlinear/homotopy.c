/* Following the solutions of H(x, place) = 0 from place 0 to 1: in equal steps of the place, or in
 * adaptive steps of arc length, which pass turning points. Such a step goes along the tangent, and
 * Newton's method then returns to the curve at right angles to it:
 *
 *   update = -Hx^-1 H,  slope = -Hx^-1 Hplace,  (x, place) += (update + shift * slope, shift)
 *
 * with the shift that makes this move perpendicular to the tangent. Allgower and Georg, Numerical
 * Continuation Methods (1990). */
#include "solvers/nonlinear/methods.h"

enum { CORRECTIONS = 6, DIRECT_STEPS = 40, FALLBACK_STEPS = 400, MOST_STEPS = 5000 };

static const double place_step = 1e-7; /* of the difference for Hplace */
/* As a share of the step; more may lead to another branch. */
static const double most_correction = 0.3;
static const double easy_correction = 0.08;  /* a share that lets the step double */
static const double last_correction = 1e-4;  /* a share that counts as on the curve */
static const double least_contraction = 0.6; /* from one correction to the next */
static const double least_cosine = 0.85;     /* of the turn in one step, which is some 32 degrees */
static const double shortest_step = 1e-12;   /* of arc length, where rounding takes over */
/* A place from which the path is not expected to return. */
static const double farthest_back = -1e3;
static const double shortening = 0.4; /* after a failed step */

typedef struct path_walk {
    bs_nonlinear *solver;
    void (*move)(bs_nonlinear *solver, double place);
    bool direct;
    double longest;
    unsigned step_limit;
    double place, place_rate; /* at solver->anchor, where x has the rate solver->tangent */
    double unit;              /* below which a variable's size does not count */
    uint64_t side;            /* of the poles; a direct path stays on it */
} path_walk;

static void move_equations(bs_nonlinear *solver, double place) {
    solver->equations->move(solver->equations, place);
}

static void move_offset(bs_nonlinear *solver, double place) { solver->offset_weight = 1 - place; }

/* The inner product in which each variable counts by its size, and all of them as much as the
 * place. */
static double inner(const path_walk *path, const double *left, const double *right) {
    const bs_nonlinear *solver = path->solver;
    double sum = 0;
    for (size_t k = 0; k < solver->size; k++) {
        double scale = path->unit + fabs(solver->anchor[k]);
        sum += left[k] / scale * (right[k] / scale);
    }
    return sum / (double)solver->size;
}

/* Finds Newton's `update` at a fixed place, and the `slope` of x against the place. */
static bs_status linearize(const path_walk *path, const double *x, double place) {
    bs_nonlinear *solver = path->solver;
    double shift = place > 0.5 ? -place_step : place_step;
    path->move(solver, place + shift);
    BS_TRY(bs_residuals_at(solver, x, solver->trial_residuals));
    path->move(solver, place);
    BS_TRY(bs_residuals_at(solver, x, solver->residuals));
    BS_TRY(bs_factor_at(solver, x, false));
    for (size_t k = 0; k < solver->size; k++)
        solver->trial_residuals[k] = (solver->trial_residuals[k] - solver->residuals[k]) / shift;
    return bs_newton_step(solver, solver->residuals, solver->update) &&
                   bs_newton_step(solver, solver->trial_residuals, solver->slope)
               ? BS_OK
               : BS_RETRY;
}

/* Back to the curve, at right angles to the tangent. */
static bs_status correct(const path_walk *path, double length, double *x, double *place,
                         bool *easy) {
    bs_nonlinear *solver = path->solver;
    double allowed = most_correction * length;
    for (unsigned count = 0; count < CORRECTIONS; count++) {
        BS_TRY(linearize(path, x, *place));
        double shift = -inner(path, solver->tangent, solver->update) /
                       (inner(path, solver->tangent, solver->slope) + path->place_rate);
        for (size_t k = 0; k < solver->size; k++) solver->update[k] += shift * solver->slope[k];
        double size = sqrt(inner(path, solver->update, solver->update) + shift * shift);
        if (!(size <= allowed) || *place + shift > 1) return BS_RETRY;
        for (size_t k = 0; k < solver->size; k++) x[k] += solver->update[k];
        *place += shift;
        solver->report.iterations++;
        if (!count) *easy = size < easy_correction * length;
        if (size < last_correction * length + shortest_step) return BS_OK;
        allowed = least_contraction * size;
    }
    return BS_RETRY;
}

/* The cosine between the tangent and the direction of `slope`, which has no sense of its own. */
static double turn_of(const path_walk *path) {
    const bs_nonlinear *solver = path->solver;
    return (inner(path, solver->tangent, solver->slope) + path->place_rate) /
           sqrt(inner(path, solver->slope, solver->slope) + 1);
}

static void stand_at(path_walk *path, const double *x, double place, double sense) {
    bs_nonlinear *solver = path->solver;
    bs_copy(solver, solver->anchor, x);
    solver->report.place = path->place = place;
    path->place_rate = copysign(1, sense) / sqrt(inner(path, solver->slope, solver->slope) + 1);
    for (size_t k = 0; k < solver->size; k++)
        solver->tangent[k] = path->place_rate * solver->slope[k];
}

static void predict(const path_walk *path, double length, double *x) {
    const bs_nonlinear *solver = path->solver;
    for (size_t k = 0; k < solver->size; k++)
        x[k] = solver->anchor[k] + length * solver->tangent[k];
}

static bool has_crossed_pole(const path_walk *path) {
    return path->direct && path->solver->equations->side != path->side;
}

static bs_status land(const path_walk *path, double length, double *x) {
    predict(path, length, x);
    path->move(path->solver, 1);
    BS_TRY(bs_newton(path->solver, length < 1e-4 ? BS_NEWTON_DAMPED : BS_NEWTON_NEARBY, x));
    return has_crossed_pole(path) ? BS_RETRY : BS_OK;
}

static bs_status advance(path_walk *path, double length, double *x, bool *easy) {
    double place = path->place + length * path->place_rate;
    predict(path, length, x);
    BS_TRY(correct(path, length, x, &place, easy));
    double turn = turn_of(path);
    if (!(fabs(turn) > least_cosine) || has_crossed_pole(path)) return BS_RETRY;
    stand_at(path, x, place, turn);
    path->solver->report.path_steps++;
    return BS_OK;
}

static bs_status walk(path_walk *path, double sense, double *x) {
    bs_nonlinear *solver = path->solver;
    BS_TRY(linearize(path, x, 0));
    path->side = solver->equations->side;
    /* From one solution to the next, the first and its slope tell how large the variables are. */
    path->unit = path->direct ? fmax(bs_unit_of(solver, x), bs_unit_of(solver, solver->slope)) : 1;
    stand_at(path, x, 0, sense);
    double length = 0.5 * path->longest;
    for (unsigned count = 0; count < path->step_limit && length > shortest_step; count++) {
        bool lands = path->place + length * path->place_rate >= 1, easy = false;
        if (lands) length = (1 - path->place) / path->place_rate;
        bs_status status = lands ? land(path, length, x) : advance(path, length, x, &easy);
        if (status == BS_FAILED || (status == BS_OK && lands)) return status;
        if (path->place < farthest_back || (path->direct && path->place_rate < 0)) break;
        if (status != BS_OK) length *= shortening;
        else if (easy) length = fmin(2 * length, path->longest * fmax(1, -path->place));
    }
    bs_copy(solver, x, solver->anchor);
    return BS_RETRY;
}

static bs_status march(const path_walk *path, double *x) {
    bs_nonlinear *solver = path->solver;
    for (unsigned k = 1; k <= solver->path_steps; k++) {
        path->move(solver, (double)k / solver->path_steps);
        BS_TRY(bs_newton(solver, BS_NEWTON_DAMPED, x));
        solver->report.place = (double)k / solver->path_steps;
        solver->report.path_steps++;
    }
    return BS_OK;
}

/* Where the two sets of equations differ much in scale, all happens too close to one end of the
 * path for its length to show it. So these steps are in the logarithm of place / (1 - place). */
static bs_status climb(const path_walk *path, double *x) {
    bs_nonlinear *solver = path->solver;
    double odds = -100, stride = 1;
    for (unsigned count = 0; count < MOST_STEPS && stride > 1e-6; count++) {
        double place = 1 / (1 + exp(-odds - stride));
        bs_copy(solver, solver->anchor, x);
        path->move(solver, place);
        bs_status status = bs_newton(solver, BS_NEWTON_NEARBY, x);
        if (status == BS_FAILED || (status == BS_OK && place == 1)) return status;
        if (status == BS_OK) odds += stride;
        else bs_copy(solver, x, solver->anchor);
        solver->report.path_steps += status == BS_OK;
        stride = status == BS_OK ? fmin(2 * stride, 1) : 0.25 * stride;
    }
    return BS_RETRY;
}

static bs_status follow(path_walk *path, double sense, double *x) {
    bs_nonlinear *solver = path->solver;
    solver->report.place = 0;
    bs_status status = solver->path_steps && !path->direct ? march(path, x) : walk(path, sense, x);
    path->move(solver, 1);
    return status;
}

bs_status bs_follow_path(bs_nonlinear *solver, bool direct, double *x) {
    path_walk path = {solver, move_equations, direct, direct ? 1 : 0.1,
                      .step_limit = direct ? DIRECT_STEPS : MOST_STEPS};
    if (direct || solver->path_steps) return follow(&path, 1, x);
    bs_copy(solver, solver->start, x);
    bs_status status = follow(&path, 1, x);
    if (status != BS_RETRY) return status;
    status = climb(&path, solver->start);
    path.move(solver, 1);
    if (status == BS_OK) bs_copy(solver, x, solver->start);
    return status;
}

/* H = r(x) - (1 - place) r(start). The way to a solution may at first lead away from it. */
bs_status bs_newton_homotopy(bs_nonlinear *solver, double *x) {
    path_walk path = {solver, move_offset, false, 0.25, .step_limit = FALLBACK_STEPS};
    BS_TRY(bs_residuals_at(solver, x, solver->offset));
    bs_status status = follow(&path, 1, x);
    if (status != BS_RETRY || solver->path_steps) return status;
    bs_copy(solver, x, solver->start);
    return follow(&path, -1, x);
}
