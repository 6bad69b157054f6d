/* Solves z = G(z) for one cycle, where z are the outputs at which it is cut open and G is one pass
 * over its slaves: by substitution, or by Newton's method on the reals. */
#include "solvers/cosim/cosim.h"

enum { MOST_STALLS = 3 };
#define MOST_LEAP 1e6

typedef struct point {
    double *given, *got; /* z and G(z): the reals, then the exact ones */
    double norm;
    bool exact_agree;
} point;

typedef struct solver {
    bs_cosim *master;
    const bs_cosim_cycle *cycle;
    bs_cosim_newton *newton;
    const bs_cosim_iteration *how;
    size_t reals, size;
    point now, last;
    double *change;
    bs_error *error;
} solver;

bool bs_cosim_newton_init(bs_cosim *self, size_t cycle) {
    bs_cosim_newton *newton = &self->newtons[cycle];
    size_t size = self->wiring.cycles[cycle].real.count;
    if (newton->lu || !size) return true;
    newton->pattern = (bs_pattern){size, size, BS_NEW(&self->arena, uint32_t, size + 1),
                                   BS_NEW(&self->arena, uint32_t, size * size)};
    newton->matrix = BS_NEW(&self->arena, double, size *size);
    if (!newton->pattern.starts || !newton->pattern.indices || !newton->matrix) return false;
    for (size_t i = 0; i <= size; i++) newton->pattern.starts[i] = (uint32_t)(i * size);
    for (size_t i = 0; i < size * size; i++) newton->pattern.indices[i] = (uint32_t)(i % size);
    newton->lu = bs_lu_new(&newton->pattern, BS_LU_DENSE, false);
    return newton->lu;
}

static uint32_t output_at(const solver *self, size_t index) {
    const bs_cosim_cycle *cycle = self->cycle;
    return index < self->reals ? cycle->real.items[index] : cycle->exact.items[index - self->reals];
}

static double *signal_at(const solver *self, size_t index) {
    return &self->master->signals[output_at(self, index)];
}

static double weight_at(const solver *self, size_t index, double first, double second) {
    return bs_cosim_weight(self->master, bs_cosim_tolerance(self->master, output_at(self, index)),
                           first, second);
}

static bs_status pass_with(const solver *self, const double *given, bool again) {
    for (size_t i = 0; i < self->size; i++) *signal_at(self, i) = given[i];
    return self->how->pass(self->master, self->cycle, self->how->data, again, self->error);
}

static bs_status evaluate(solver *self, bool again) {
    point *now = &self->now;
    BS_TRY(pass_with(self, now->given, again));
    double sum = 0;
    now->exact_agree = true;
    for (size_t i = 0; i < self->size; i++) {
        double given = now->given[i], got = now->got[i] = *signal_at(self, i);
        if (!again && i < self->reals) bs_cosim_guess_size(self->master, fmin(1, fabs(got)));
        if (got == given) continue;
        double ratio = (got - given) / weight_at(self, i, given, got);
        if (i < self->reals) sum += ratio * ratio;
        else now->exact_agree = false;
    }
    now->norm = self->reals ? sqrt(sum / (double)self->reals) / self->how->tolerance_scale : 0;
    return BS_OK;
}

/* Factors I - G' at the last point, by differences. */
static bs_status linearize(solver *self) {
    bs_cosim_newton *newton = self->newton;
    const point *at = &self->last;
    size_t size = self->reals;
    for (size_t column = 0; column < size; column++) {
        double value = at->given[column], scale = fmax(fabs(value), fabs(at->got[column]));
        double step = fmax(1e-7 * scale, weight_at(self, column, scale, 0));
        step = (value + (step > DBL_MIN ? step : 1e-7)) - value;
        at->given[column] = value + step;
        bs_status status = pass_with(self, at->given, true);
        at->given[column] = value;
        BS_TRY(status);
        for (size_t row = 0; row < size; row++)
            newton->matrix[row * size + column] =
                (row == column) - (*signal_at(self, row) - at->got[row]) / step;
    }
    bs_status status = bs_lu_factor(newton->lu, newton->matrix);
    newton->is_factored = status == BS_OK;
    return status == BS_FAILED ? bs_out_of_memory(self->error) : BS_OK;
}

/* Puts the residual, or Newton's change for it, in `change`, and returns its largest element. */
static double take_residual(solver *self, bool solve) {
    const point *at = &self->last;
    double size = 0;
    for (size_t i = 0; i < self->reals; i++) self->change[i] = at->got[i] - at->given[i];
    if (solve) bs_lu_solve(self->newton->lu, self->change);
    for (size_t i = 0; i < self->reals; i++) size = fmax(size, fabs(self->change[i]));
    return size;
}

/* Where the matrix is singular, substitution stands in. One that is so but for the noise of its
 * differences would leap to where the relative tolerance hides any residual. */
static void find_change(solver *self) {
    double residual = take_residual(self, false);
    if (!self->newton->is_factored || take_residual(self, true) <= MOST_LEAP * residual) return;
    self->newton->is_factored = false;
    take_residual(self, false);
}

static bs_status move(solver *self, bool by_newton, double fraction) {
    memcpy(self->now.given, self->last.got, self->size * sizeof(double));
    for (size_t i = 0; by_newton && i < self->reals; i++)
        self->now.given[i] = self->last.given[i] + fraction * self->change[i];
    return evaluate(self, true);
}

static void swap_points(solver *self) {
    point other = self->last;
    self->last = self->now;
    self->now = other;
}

/* Compared with the weights of the earlier point, since a norm with its own cannot grow far. */
static double gain(const solver *self) {
    double before = 0, after = 0;
    for (size_t i = 0; i < self->reals; i++) {
        const point *last = &self->last, *now = &self->now;
        double weight =
            weight_at(self, i, fmax(fabs(last->given[i]), fabs(now->given[i])), last->got[i]);
        before = hypot(before, (last->got[i] - last->given[i]) / weight);
        after = hypot(after, (now->got[i] - now->given[i]) / weight);
    }
    return after / before;
}

/* Tries the matrix of an earlier step first, then a fresh one, then shorter moves. */
static bs_status newton_move(solver *self) {
    enum { MOST_HALVINGS = 8 };
    if (self->newton->is_factored) {
        find_change(self);
        BS_TRY(move(self, true, 1));
        if (self->now.norm <= 1 || gain(self) < 0.1) return BS_OK;
    }
    BS_TRY(linearize(self));
    find_change(self);
    BS_TRY(move(self, true, 1));
    if (self->how->gives_up_early || !self->newton->is_factored) return BS_OK;
    for (int k = 1; k <= MOST_HALVINGS && !(self->now.norm <= 1) && !(gain(self) < 1); k++)
        BS_TRY(move(self, true, ldexp(1, -k)));
    return BS_OK;
}

static bs_status give_up(const solver *self, unsigned iterations) {
    const bs_cosim *master = self->master;
    bs_fail(self->error, "the cycle of ");
    for (size_t i = 0; i < self->cycle->count && i < 8; i++)
        bs_error_append(
            self->error, "%s'%s'", i ? ", " : "",
            bs_block_path(master->host->model, master->members[self->cycle->first + i].slave->block)
                .text);
    bs_error_append(self->error, "%s does not converge in %u iteration%s at t = %.12g",
                    self->cycle->count > 8 ? ", ..." : "", iterations, iterations == 1 ? "" : "s",
                    master->time);
    return BS_RETRY;
}

static bool has_converged(const point *at) { return at->exact_agree && at->norm <= 1; }

bs_status bs_cosim_iterate(bs_cosim *master, size_t index, const bs_cosim_iteration *how,
                           bs_error *error) {
    const bs_cosim_cycle *cycle = &master->wiring.cycles[index];
    size_t size = cycle->real.count + cycle->exact.count;
    double *room = master->iterates_scratch;
    solver self = {master,
                   cycle,
                   &master->newtons[index],
                   how,
                   cycle->real.count,
                   size,
                   .now = {.given = room, .got = room + size},
                   .last = {.given = room + 2 * size, .got = room + 3 * size},
                   .change = room + 4 * size,
                   .error = error};
    for (size_t i = 0; i < size; i++) self.now.given[i] = *signal_at(&self, i);
    BS_TRY(evaluate(&self, false));
    /* Newton's first pass only sets up its first iteration. */
    unsigned iterations = !how->by_newton, stalls = 0;
    for (; !has_converged(&self.now); iterations++) {
        if (iterations == how->most || stalls == MOST_STALLS) return give_up(&self, iterations);
        swap_points(&self);
        bool by_newton = how->by_newton && self.last.norm > 1 && isfinite(self.last.norm);
        if (by_newton && !bs_cosim_newton_init(master, index)) return bs_out_of_memory(error);
        BS_TRY(by_newton ? newton_move(&self) : move(&self, false, 1));
        if (how->gives_up_early && !has_converged(&self.now) && self.last.norm > 1)
            stalls += !(gain(&self) < 0.9);
    }
    return BS_OK;
}
