/* A steady state of a cut model. Unlike `initialize: steady`, it lets delays and sampled blocks
 * come to rest as well. */
#include "engine/linearize/cut.h"
#include "engine/loops/posed.h"

typedef struct trimming {
    bs_posed posed;
    bs_cut *cut;
    uint32_t *variable_of, *places; /* between the cut's variables and those solved for */
    bs_residual_info *rows;
    bs_id *roots;
    bool *rates;
    double *x, *guess;
    size_t size;
} trimming;

static void place_variables(bs_posed *posed, const double *x) {
    trimming *self = (trimming *)posed;
    for (size_t k = 0; k < self->size; k++) self->cut->variables[self->places[k]] = x[k];
    if (self->cut->system->latches.count) bs_cut_evaluate(self->cut);
    posed->frame.discrete_epoch = self->cut->frame.discrete_epoch;
}

static bool list_rows(trimming *self) {
    bs_cut *cut = self->cut;
    bs_arena *arena = &cut->arena;
    self->variable_of = BS_NEW(arena, uint32_t, cut->size);
    self->places = BS_NEW(arena, uint32_t, cut->size);
    self->rows = BS_NEW(arena, bs_residual_info, cut->size);
    self->roots = BS_NEW(arena, bs_id, cut->size);
    self->rates = BS_NEW(arena, bool, cut->size);
    self->x = BS_NEW(arena, double, cut->size);
    self->guess = BS_NEW(arena, double, cut->size);
    if (!self->variable_of || !self->places || !self->rows || !self->roots || !self->rates ||
        !self->x || !self->guess)
        return false;
    for (uint32_t k = 0; k < cut->size; k++) {
        const bs_channel *channel = bs_cut_channel(cut, k);
        self->variable_of[k] = channel && !channel->active ? BS_NONE : (uint32_t)self->size;
        if (self->variable_of[k] == BS_NONE) continue;
        size_t row = self->size++;
        self->places[row] = k;
        self->roots[row] = cut->gaps[k];
        self->rates[row] = true;
        self->rows[row] =
            (bs_residual_info){0, bs_cut_label(cut, k).block, channel ? BS_NONE : k, NULL};
        self->x[row] = self->guess[row] = cut->variables[k];
    }
    return true;
}

static bs_status solve(trimming *self, bs_nonlinear *solver, bs_error *error) {
    bs_cut *cut = self->cut;
    bs_status status = bs_nonlinear_methods->solve(solver, self->guess, self->x);
    place_variables(&self->posed, self->x);
    if (status == BS_OK) return BS_OK;
    if (cut->fault.status == BS_FAILED) return bs_fail(error, "%s", cut->fault.error.message);
    if (status == BS_FAILED) return bs_out_of_memory(error);
    bs_fail(error, "no steady state was found from the values at t = %.10g", cut->frame.time);
    bs_posed_explain(&self->posed, cut->host->model, self->rows, self->x, self->guess, error);
    bs_error_append(error, "; check that these inputs allow one, or start closer to it, with other "
                           "start values or with --time");
    return BS_FAILED;
}

bs_status bs_cut_trim(bs_cut *cut, bs_error *error) {
    trimming self = {.posed = {.frame = cut->frame, .place = place_variables}, .cut = cut};
    BS_TRY(bs_nonlinear_methods->check(cut->host->settings, error));
    BS_TRY(bs_cut_activate(cut, true, error));
    if (!list_rows(&self)) return bs_out_of_memory(error);
    if (!self.size) return BS_OK;
    self.posed.variable_of = self.variable_of;
    self.posed.columns = (bs_jacobian_columns){
        .unknowns = BS_NONE, .inputs = BS_NONE, .time = BS_NONE, .count = cut->size};
    self.posed.program = cut->program;
    self.posed.program.roots = self.roots;
    self.posed.program.root_count = self.size;
    bs_nonlinear *solver =
        bs_posed_prepare(&self.posed)
            ? bs_nonlinear_methods->create(&self.posed.equations, cut->host->settings)
            : NULL;
    self.posed.equations.rates = self.rates;
    bs_status status = solver ? solve(&self, solver, error) : bs_out_of_memory(error);
    bs_nonlinear_methods->destroy(solver);
    self.posed.program = (bs_program){0};
    bs_posed_free(&self.posed);
    return status;
}
