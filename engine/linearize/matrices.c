/* Closes the channels of a cut model with rational approximations, and forms A, B, C and D.
 *
 * A channel with the input v and states p has the output w = weights . p + direct * v. Since v may
 * read other channels' outputs, all w are first solved for, as rows over the states and inputs. */
#include "engine/linear/lu.h"
#include "engine/linearize/linear.h"

#include <stdio.h>

enum { HIGHEST_ORDER = 10, MOST_ENTRIES = 100000000 };

typedef struct closure {
    size_t first, order; /* its states */
    double direct;
    double rate; /* p[k]' = rate * p[k + 1]; the last is rate * (v - coefficients . p) */
} closure;

typedef struct former {
    bs_linear *linear;
    bs_cut *cut;
    size_t states, width; /* a row is over the states, then the cut's inputs */
    double pade[HIGHEST_ORDER];
    closure *closures; /* by channel */
    double *outputs;   /* [channels][width] */
    double *row;       /* [width] */
    double *a, *b, *values, *derivatives;
    const char **names;
} former;

/* Pade's approximation of order n is exp(-s) = Q(-s) / Q(s), where the coefficient of s^k in Q is
 * (2n - k)! n! / ((2n)! k! (n - k)!): Golub and Van Loan, Matrix Computations, on the matrix
 * exponential. This gives Q, scaled so that its first and last coefficients are 1, and the scale.
 */
static double pade_denominator(unsigned order, double *coefficients) {
    double term = 1;
    for (unsigned k = 0; k < order; k++) {
        coefficients[k] = term;
        term *= (double)(order - k) / ((2 * order - k) * (k + 1));
    }
    double scale = pow(term, -1.0 / order);
    for (unsigned k = 0; k < order; k++) coefficients[k] *= pow(scale, k);
    return scale;
}

/* Tustin's rule makes 1/z a Pade approximation of order 1, and the hold a lag of half a period. */
static void choose_closures(former *self, unsigned order) {
    const bs_cut *cut = self->cut;
    double scale = pade_denominator(order, self->pade);
    self->states = cut->system->states.count;
    for (size_t k = 0; k < cut->channels.count; k++) {
        const bs_channel *channel = &cut->channels.items[k];
        closure *own = &self->closures[k];
        if (!channel->active) continue;
        if (channel->kind == BS_CHANNEL_PREVIOUS) *own = (closure){own[-1].first, 0, -1, 0};
        else if (channel->kind == BS_CHANNEL_HELD)
            *own = (closure){self->states, 1, 0, 2 / channel->length};
        else if (channel->length > 0)
            *own = (closure){self->states, order, order % 2 ? -1 : 1, scale / channel->length};
        else own->direct = 1;
        self->states += own->order;
    }
    self->width = self->states + cut->system->inputs.count;
}

static void add_own_states(const former *self, size_t index, double *row) {
    const bs_channel *channel = &self->cut->channels.items[index];
    const closure *own = &self->closures[index];
    if (!channel->active) return;
    if (channel->kind != BS_CHANNEL_DELAY) row[own->first] += 1 - own->direct;
    for (size_t k = 0; channel->kind == BS_CHANNEL_DELAY && k < own->order; k++)
        row[own->first + k] += ((k % 2 ? -1 : 1) - own->direct) * self->pade[k];
}

/* Adds `factor` times a row of the Jacobian; with `closed`, also what it reads from channels. */
static void add_row(const former *self, size_t index, double factor, bool closed, double *row) {
    const bs_cut *cut = self->cut;
    size_t states = cut->system->states.count;
    for (uint32_t k = cut->pattern->starts[index]; k < cut->pattern->starts[index + 1]; k++) {
        size_t column = cut->pattern->indices[k];
        double value = factor * cut->entries[k];
        if (column < states) row[column] += value;
        else if (column >= cut->size) row[self->states + column - cut->size] += value;
        else if (closed && value != 0)
            for (size_t j = 0; j < self->width; j++)
                row[j] += value * self->outputs[(column - states) * self->width + j];
    }
}

/* I - direct * dv/dw. */
static double *couple_channels(former *self, bs_pattern *coupling) {
    const bs_cut *cut = self->cut;
    size_t states = cut->system->states.count, count = cut->channels.count;
    size_t most = cut->pattern->starts[cut->size] - cut->pattern->starts[states];
    *coupling = (bs_pattern){count, count, BS_NEW(&self->cut->arena, uint32_t, count + 1),
                             BS_NEW(&self->cut->arena, uint32_t, most)};
    double *values = BS_NEW(&self->cut->arena, double, most);
    if (!coupling->starts || !coupling->indices || !values) return NULL;
    uint32_t kept = 0;
    for (size_t row = states; row < cut->size; row++) {
        double direct = self->closures[row - states].direct;
        for (uint32_t k = cut->pattern->starts[row]; k < cut->pattern->starts[row + 1]; k++) {
            size_t column = cut->pattern->indices[k];
            if (column < states || column >= cut->size) continue;

            coupling->indices[kept] = (uint32_t)(column - states);
            values[kept++] = (column == row) - direct * cut->entries[k];
        }
        coupling->starts[row - states + 1] = kept;
    }
    return values;
}

static bs_status solve_channels(former *self, bs_error *error) {
    size_t count = self->cut->channels.count, width = self->width;
    if (!count) return BS_OK;
    bs_pattern coupling;
    double *values = couple_channels(self, &coupling);
    double *column = BS_NEW(&self->cut->arena, double, count);
    self->outputs = BS_NEW(&self->cut->arena, double, count *width);
    bs_lu *lu = values && column && self->outputs ? bs_lu_new(&coupling, BS_LU_AUTO, false) : NULL;
    bs_status status = lu ? bs_lu_factor(lu, values) : BS_FAILED;
    for (size_t k = 0; status == BS_OK && k < count; k++) {
        double direct = self->closures[k].direct, *row = self->outputs + k * width;
        add_own_states(self, k, row);
        if (direct != 0) add_row(self, self->cut->system->states.count + k, direct, false, row);
    }
    for (size_t j = 0; status == BS_OK && j < width; j++) {
        for (size_t k = 0; k < count; k++) column[k] = self->outputs[k * width + j];
        bs_lu_solve(lu, column);
        for (size_t k = 0; k < count; k++) self->outputs[k * width + j] = column[k];
    }
    bs_lu_free(lu);
    if (status != BS_RETRY) return status == BS_OK ? BS_OK : bs_out_of_memory(error);
    return bs_fail(error,
                   "the delays and sampled blocks have no continuous approximation: a sampled "
                   "block has a pole at z = -1, or delays form a loop with a gain of exactly "
                   "1 in size; try --pade with an order of the other parity");
}

/* Adding 0 turns -0 into 0. */
static void store_row(former *self, size_t index, double *left, double *right) {
    size_t inputs = self->linear->model.input_count;
    for (size_t k = 0; k < self->states; k++) left[index * self->states + k] = self->row[k] + 0.0;
    for (size_t k = 0; k < inputs; k++)
        right[index * inputs + k] = self->row[self->states + k] + 0.0;
    memset(self->row, 0, self->width * sizeof *self->row);
}

static bool form_channel(former *self, size_t index) {
    const bs_cut *cut = self->cut;
    const bs_channel *channel = &cut->channels.items[index];
    const closure *own = &self->closures[index];
    size_t variable = cut->system->states.count + index;
    for (size_t k = 0; k < own->order; k++) {
        char suffix[32] = "";
        if (channel->kind == BS_CHANNEL_DELAY) snprintf(suffix, sizeof suffix, ".pade[%zu]", k + 1);
        else if (!channel->label.name)
            snprintf(suffix, sizeof suffix, ".sampled[%u]", channel->place);
        self->names[own->first + k] =
            bs_linear_name(self->linear, cut->host->model, channel->label, suffix);
        if (!self->names[own->first + k]) return false;
        if (k + 1 < own->order) self->row[own->first + k + 1] = own->rate;
        else {
            add_row(self, variable, own->rate, true, self->row);
            for (size_t j = 0; j <= k; j++) self->row[own->first + j] -= own->rate * self->pade[j];
            self->derivatives[own->first + k] = own->rate * cut->values[cut->gaps[variable]];
        }
        store_row(self, own->first + k, self->a, self->b);
    }
    if (own->order) self->values[own->first] = cut->variables[variable];
    return true;
}

static bool form_states(former *self) {
    const bs_cut *cut = self->cut;
    for (size_t k = 0; k < cut->system->states.count; k++) {
        add_row(self, k, 1, true, self->row);
        store_row(self, k, self->a, self->b);
        self->values[k] = cut->variables[k];
        self->derivatives[k] = bs_cut_root(cut, k);
        self->names[k] = bs_linear_name(self->linear, cut->host->model, bs_cut_label(cut, k), "");
        if (!self->names[k]) return false;
    }
    for (size_t k = 0; k < cut->channels.count; k++)
        if (!form_channel(self, k)) return false;
    return true;
}

static bs_status form(former *self, bs_error *error) {
    bs_linear_model *model = &self->linear->model;
    bs_arena *arena = &self->linear->arena;
    size_t states = model->state_count = self->states, outputs = model->output_count;
    if ((states + outputs + self->cut->channels.count) * self->width > MOST_ENTRIES)
        return bs_invalid(error, BS_NOWHERE,
                          "with %zu states, %zu inputs and %zu outputs the matrices are too large "
                          "to write out in full; linearise a smaller version, or name fewer "
                          "'outputs'",
                          states, model->input_count, outputs);
    double *c = BS_NEW(arena, double, outputs *states);
    double *d = BS_NEW(arena, double, outputs * model->input_count);
    model->a = self->a = BS_NEW(arena, double, states *states);
    model->b = self->b = BS_NEW(arena, double, states * model->input_count);
    model->c = c;
    model->d = d;
    model->state_values = self->values = BS_NEW(arena, double, states);
    model->derivatives = self->derivatives = BS_NEW(arena, double, states);
    model->states = self->names = BS_NEW(arena, const char *, states + 1);
    self->row = BS_NEW(&self->cut->arena, double, self->width);
    if (!self->a || !self->b || !c || !d || !self->values || !self->derivatives || !self->names ||
        !self->row)
        return bs_out_of_memory(error);
    BS_TRY(solve_channels(self, error));
    for (size_t k = 0; k < outputs; k++) {
        add_row(self, self->cut->size + k, 1, true, self->row);
        store_row(self, k, c, d);
    }
    return form_states(self) ? BS_OK : bs_out_of_memory(error);
}

bs_status bs_linear_matrices(bs_linear *linear, bs_cut *cut, unsigned pade_order, bs_error *error) {
    if (pade_order > HIGHEST_ORDER)
        return bs_invalid(error, BS_NOWHERE, "the Pade order is %u; give one from 1 to %d",
                          pade_order, HIGHEST_ORDER);
    former self = {linear, cut, .closures = BS_NEW(&cut->arena, closure, cut->channels.count)};
    if (!self.closures) return bs_out_of_memory(error);
    choose_closures(&self, pade_order);
    return form(&self, error);
}
