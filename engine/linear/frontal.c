/* Multifrontal LU without pivoting, for real matrices whose factors fill in, as those of grids do.
 * All its arithmetic is on dense tiles. The rows of U are divided by their pivots.
 * Liu, "The multifrontal method for sparse matrix solution", SIAM Review 34 (1992).
 *
 * Each factor is a run of panels, one for each tile of pivots. A panel is its tile on the diagonal,
 * then for each further tile of the front, a tile that has a line for each pivot. */
#include "engine/linear/factors.h"
#include "engine/linear/fronts.h"

#include <amd.h>
#include <stdlib.h>
#include <string.h>

enum { TILE = BS_TILE, AREA = TILE * TILE };

typedef double line __attribute__((vector_size(TILE * sizeof(double)), aligned(8), may_alias));
#define LINE(at) (*(line *)(at))

typedef struct frontal {
    bs_factors base;
    bs_fronts plan;
    double *memory;         /* all below, from the first factorisation on */
    double *lower, *upper;  /* [stored] */
    double *matrix;         /* [widest * widest] the front at work */
    double *remainders;     /* [stacked] */
    double *vector;         /* [spare + 1] by position: a solution, or how far each row may grow */
    double *local;          /* [widest] its part in the front at work */
    const bs_front **stack; /* [fronts] the owners of the remainders */
} frontal;

static void release(bs_factors *factors) { free(((frontal *)factors)->memory); }

static bool allocate(frontal *self) {
    const bs_fronts *plan = &self->plan;
    size_t square = plan->widest * plan->widest;
    size_t count = 2 * plan->stored + square + plan->widest + plan->spare + 1 + plan->stacked;
    self->memory = aligned_alloc(sizeof(line), bs_padded(count) * sizeof(double));
    if (!self->memory) return false;
    self->lower = self->memory;
    self->upper = self->lower + plan->stored;
    self->matrix = self->upper + plan->stored;
    self->local = self->matrix + square;
    self->vector = self->local + plan->widest;
    self->remainders = self->vector + plan->spare + 1;
    return true;
}

BS_INLINE void gather(const frontal *self, const bs_front *front) {
    size_t pivots = bs_padded(front->pivots), others = bs_padded(front->others);
    const double *vector = self->vector;
    const uint32_t *rows = front->rows;
    for (size_t k = 0; k < pivots; k += TILE)
        LINE(self->local + k) = LINE(vector + front->first + k);
    for (size_t k = 0; k < others; k += TILE)
        LINE(self->local + pivots + k) =
            (line){vector[rows[k]], vector[rows[k + 1]], vector[rows[k + 2]], vector[rows[k + 3]]};
}

BS_INLINE void scatter(const frontal *self, const bs_front *front) {
    const double *others = self->local + bs_padded(front->pivots);
    for (size_t k = 0; k < bs_padded(front->others); k += TILE) {
        _Pragma("GCC unroll 4") for (size_t j = k; j < k + TILE; j++) self->vector[front->rows[j]] =
            others[j];
    }
}

/* ---- Factoring ---- */

/* Makes the tile at `pivots` and the rest of its rows into those of the factors. `room` is how far
 * each row may still grow; `reaches` gets the largest magnitude in each row of U. */
BS_INLINE bool eliminate_pivots(double *pivots, size_t width, size_t length, const double *room,
                                double *reaches) {
    for (size_t i = 0; i < TILE; i++) {
        double *row = pivots + i * width, growth = 0, reach = 0;
        for (size_t k = 0; k < i; k++) {
            const double *above = pivots + k * width;
            growth += fabs(row[k]) * reaches[k];
            for (size_t j = k + 1; j < TILE; j++) row[j] -= row[k] * above[j];
            for (size_t j = TILE; j < length; j += TILE) LINE(row + j) -= row[k] * LINE(above + j);
        }
        double inverse = row[i] = 1 / row[i];
        if (!(growth <= room[i]) || !isfinite(inverse)) return false;
        for (size_t j = i + 1; j < length; j++) reach = bs_larger(reach, fabs(row[j] *= inverse));
        reaches[i] = reach;
    }
    return true;
}

/* Subtracts the pivots' rows from a tile of rows below them, and leaves that tile of L. */
BS_INLINE void eliminate_rows(double *rows, const double *pivots, size_t width, size_t length,
                              double *lower) {
    line a = {rows[0], rows[width], rows[2 * width], rows[3 * width]}, b, c, d;
    for (size_t i = 0; i < TILE; i++) {
        b[i] = rows[i * width + 1];
        c[i] = rows[i * width + 2];
        d[i] = rows[i * width + 3];
    }
    b -= a * pivots[1];
    c = c - a * pivots[2] - b * pivots[width + 2];
    d = d - a * pivots[3] - b * pivots[width + 3] - c * pivots[2 * width + 3];
    LINE(lower) = a, LINE(lower + TILE) = b, LINE(lower + 2 * TILE) = c, LINE(lower + 3 * TILE) = d;
    for (size_t i = 0; i < TILE; i += 2) {
        double *first = rows + i * width, *second = first + width;
        const double f[] = {a[i], b[i], c[i], d[i]}, s[] = {a[i + 1], b[i + 1], c[i + 1], d[i + 1]};
        for (size_t j = TILE; j < length; j += TILE) {
            line u = LINE(pivots + j), v = LINE(pivots + width + j);
            line w = LINE(pivots + 2 * width + j), x = LINE(pivots + 3 * width + j);
            LINE(first + j) -= (f[0] * u + f[1] * v) + (f[2] * w + f[3] * x);
            LINE(second + j) -= (s[0] * u + s[1] * v) + (s[2] * w + s[3] * x);
        }
    }
}

BS_INLINE bool eliminate_panel(frontal *self, size_t width, size_t first, size_t stored) {
    double *pivots = self->matrix + first * (width + 1), *room = self->local + first;
    double *lower = self->lower + stored, *upper = self->upper + stored, reaches[TILE];
    size_t length = width - first;
    if (!eliminate_pivots(pivots, width, length, room, reaches)) return false;
    for (size_t j = 0; j < length; j += TILE)
        for (size_t i = 0; i < TILE; i++)
            LINE(upper + (j + i) * TILE) = LINE(pivots + i * width + j);
    memcpy(lower, upper, AREA * sizeof *lower);
    for (size_t i = TILE; i < length; i += TILE) {
        double *tile = lower + i * TILE;
        eliminate_rows(pivots + i * width, pivots, width, length, tile);
        for (size_t k = 0; k < TILE; k++) {
            BS_EACH(j, TILE) room[i + j] -= fabs(tile[k * TILE + j]) * reaches[k];
        }
    }
    return true;
}

/* Returns the new top of the remainders. */
BS_INLINE double *take_remainder(frontal *self, size_t width, const bs_front *child, double *top) {
    size_t count = child->others;
    const uint32_t *places = child->in_parent;
    top -= count * count;
    for (size_t i = 0; i < count; i++) {
        double *row = self->matrix + places[i] * width;
        for (size_t j = 0; j < count; j++) row[places[j]] += top[i * count + j];
    }
    return top;
}

static void limit_growth(frontal *self, const double *values) {
    const bs_pattern *pattern = self->base.pattern;
    memset(self->vector, 0, (self->plan.spare + 1) * sizeof *self->vector);
    for (size_t row = 0; row < pattern->rows; row++) {
        double largest = 0;
        for (size_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
            largest = bs_larger(largest, fabs(values[k]));
        self->vector[self->plan.positions[row]] = BS_GROWTH_LIMIT * largest;
    }
}

BS_KERNEL static bs_status factor(bs_factors *factors, const double *values) {
    frontal *self = (frontal *)factors;
    if (!self->memory && !allocate(self)) return BS_FAILED;
    limit_growth(self, values);
    const bs_front_entry *entry = self->plan.entries;
    double *top = self->remainders, *matrix = self->matrix;
    size_t depth = 0, stored = 0;
    for (size_t f = 0; f < self->plan.count; f++) {
        const bs_front *front = &self->plan.items[f];
        size_t width = bs_front_width(front), pivots = bs_padded(front->pivots);
        memset(matrix, 0, width * width * sizeof *matrix);
        for (size_t k = front->pivots; k < pivots; k++) matrix[k * (width + 1)] = 1;
        for (size_t k = 0; k < front->entries; k++, entry++)
            matrix[entry->offset] = values[entry->index];
        for (size_t k = 0; k < front->children; k++)
            top = take_remainder(self, width, self->stack[--depth], top);
        gather(self, front);
        for (size_t first = 0; first < pivots; stored += TILE * (width - first), first += TILE)
            if (!eliminate_panel(self, width, first, stored)) return BS_RETRY;
        scatter(self, front);
        for (size_t i = 0; i < front->others; i++, top += front->others)
            memcpy(top, matrix + (pivots + i) * width + pivots, front->others * sizeof *top);
        self->stack[depth++] = front;
    }
    return BS_OK;
}

/* ---- Solving ---- */

BS_INLINE void forward(const frontal *self) {
    const double *tile = self->lower;
    double *local = self->local;
    for (size_t f = 0; f < self->plan.count; f++) {
        const bs_front *front = &self->plan.items[f];
        size_t width = bs_front_width(front);
        gather(self, front);
        for (size_t first = 0; first < front->pivots; first += TILE) {
            const double *y = local + first;
            double a = y[0] * tile[0], b = (y[1] - tile[4] * a) * tile[5];
            double c = (y[2] - tile[8] * a - tile[9] * b) * tile[10];
            double d = (y[3] - tile[12] * a - tile[13] * b - tile[14] * c) * tile[15];
            LINE(self->vector + front->first + first) = (line){a, b, c, d};
            tile += AREA;
            for (size_t k = first + TILE; k < width; k += TILE, tile += AREA)
                LINE(local + k) -= (a * LINE(tile) + b * LINE(tile + 4)) +
                                   (c * LINE(tile + 8) + d * LINE(tile + 12));
        }
        scatter(self, front);
    }
}

BS_INLINE double total(const line *sums) {
    return ((*sums)[0] + (*sums)[2]) + ((*sums)[1] + (*sums)[3]);
}

BS_INLINE void backward(const frontal *self) {
    const double *panel = self->upper + self->plan.stored;
    double *local = self->local;
    for (size_t f = self->plan.count; f-- > 0;) {
        const bs_front *front = &self->plan.items[f];
        size_t width = bs_front_width(front);
        gather(self, front);
        for (size_t next = bs_padded(front->pivots); next > 0; next -= TILE) {
            line u = {0}, v = {0}, w = {0}, x = {0};
            for (size_t k = width; k > next; k -= TILE) {
                line known = LINE(local + k - TILE);
                panel -= AREA;
                u += known * LINE(panel), v += known * LINE(panel + 4);
                w += known * LINE(panel + 8), x += known * LINE(panel + 12);
            }
            panel -= AREA;
            double *y = local + next - TILE;
            double d = y[3] - total(&x), c = y[2] - total(&w) - panel[11] * d;
            double b = y[1] - total(&v) - panel[7] * d - panel[6] * c;
            double a = y[0] - total(&u) - panel[3] * d - panel[2] * c - panel[1] * b;
            LINE(y) = LINE(self->vector + front->first + next - TILE) = (line){a, b, c, d};
        }
    }
}

BS_KERNEL static bool solve(bs_factors *factors, double *vector, const double *weights) {
    (void)weights;
    const frontal *self = (frontal *)factors;
    const uint32_t *positions = self->plan.positions;
    memset(self->vector, 0, (self->plan.spare + 1) * sizeof *self->vector);
    for (size_t i = 0; i < factors->pattern->rows; i++) self->vector[positions[i]] = vector[i];
    forward(self);
    backward(self);
    for (size_t i = 0; i < factors->pattern->rows; i++) vector[i] = self->vector[positions[i]];
    return true;
}

static const bs_factors_type frontal_type = {"frontal", false, release, NULL, factor, solve};

static bool make_plan(frontal *self, const bs_pattern *pattern) {
    uint32_t *order = calloc(pattern->rows, sizeof *order);
    bool made = order &&
                amd_order((int)pattern->rows, (const int *)pattern->starts,
                          (const int *)pattern->indices, (int *)order, NULL, NULL) >= AMD_OK &&
                bs_fronts_init(&self->plan, &self->base.arena, pattern, order);
    free(order);
    if (made) self->stack = BS_NEW(&self->base.arena, const bs_front *, self->plan.count);
    return self->stack != NULL;
}

bs_factors *bs_frontal_new(const bs_pattern *pattern) {
    frontal *self = calloc(1, sizeof *self);
    if (!self) return NULL;
    self->base = (bs_factors){&frontal_type, .pattern = pattern};
    if (!make_plan(self, pattern)) return bs_factors_free(&self->base);
    double stored = (double)self->plan.stored, fronts = (double)self->plan.count;
    self->base.cost = (bs_lu_cost){150 * fronts + 5 * stored + 0.15 * self->plan.multiplications,
                                   30 * fronts + 0.7 * stored};
    return &self->base;
}
