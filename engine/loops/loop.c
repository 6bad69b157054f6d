/* The function that stands for an algebraic loop in the graph. */
#include "engine/loops/loop.h"

#include <stdlib.h>

/* Residuals within this many times their first-order bound on rounding count as equal. */
enum { ROUNDINGS_ALLOWED = 16 };
/* Slopes must solve their linear system to this part of the size of its terms. */
#define SLOPE_TOLERANCE 1e-6

/* One evaluation of a loop. */
typedef struct loop_request {
    bs_loop_set *set;
    const bs_loop *loop;
    const bs_loop_shape *shape;
    bs_shape_solver *solver;
    bs_loop_memory *memory;
    const double *arguments, *guesses;
    size_t known_count; /* the arguments that the solution depends on */
    double time;        /* NaN if the loop does not read it */
} loop_request;

static loop_request request_of(const bs_function *function, void *object, const double *arguments) {
    bs_loop_set *set = object;
    const bs_loop *loop = function->data;
    const bs_loop_shape *shape = &set->implicit->shapes.items[loop->shape];
    size_t known = (size_t)shape->varying_count + shape->steady_count;
    return (loop_request){.set = set,
                          .loop = loop,
                          .shape = shape,
                          .solver = &set->solvers[loop->shape],
                          .memory = &set->memories[loop->index],
                          .arguments = arguments,
                          .guesses = arguments + known,
                          .known_count = known,
                          .time = shape->varying_count ? arguments[known + shape->size] : NAN};
}

static bool same_numbers(const double *left, const double *right, size_t count) {
    return memcmp((const void *)left, (const void *)right, count * sizeof *left) == 0;
}

static double *entry_at(const loop_request *request, size_t index) {
    return request->memory->entries + index * bs_shape_entry_size(request->shape);
}

/* NULL before the first solution. */
static const double *nearest_entry(const loop_request *request) {
    const bs_loop_memory *memory = request->memory;
    if (!memory->state.count) return NULL;
    size_t room = bs_shape_entry_count(request->shape);
    const double *best = entry_at(request, memory->state.newest);
    for (size_t age = 1; age < memory->state.count; age++) {
        const double *entry = entry_at(request, (memory->state.newest + room - age) % room);
        if (fabs(entry[0] - request->time) < fabs(best[0] - request->time)) best = entry;
    }
    return best;
}

static void remember(const loop_request *request, bool afresh, const double *x) {
    bs_loop_memory *memory = request->memory;
    size_t room = bs_shape_entry_count(request->shape), size = request->shape->size;
    memory->state.newest = (uint8_t)((memory->state.newest + 1) % room);
    if (afresh) memory->state.count = 0;
    if (memory->state.count < room) memory->state.count++;
    double *entry = entry_at(request, memory->state.newest);
    entry[0] = request->time;
    memcpy(entry + 1, request->arguments, request->known_count * sizeof *entry);
    memcpy(entry + 1 + request->known_count, x, size * sizeof *entry);
    for (size_t k = 0; memory->state.seeded && k < size; k++) memory->seeds[k] = NAN;
    memory->state.seeded = false;
}

static void load_arguments(const loop_request *request) {
    bs_shape_solver *solver = request->solver;
    const double *steady = request->arguments + request->shape->varying_count;
    bs_frame *frame = &solver->posed.frame;
    frame->inputs = solver->to = request->arguments;
    frame->objects = request->set->host->frame->objects;
    bool same = same_numbers(solver->steady, steady, request->shape->steady_count);
    /* A function within the loop may have changed its memory at an event. */
    if (same && !request->shape->graph.functions.count) return;
    memcpy(solver->steady, steady, request->shape->steady_count * sizeof *steady);
    frame->discrete_epoch++;
    solver->has_matrix = false;
}

static void free_switches(bs_shape_solver *solver, bool free_to_move) {
    solver->free_switches = free_to_move;
    solver->posed.frame.parameter_epoch++;
    solver->has_matrix = false;
}

static void load_start(const loop_request *request, const double *entry, double *x) {
    const double *start = entry ? entry + 1 + request->known_count : request->guesses;
    const bs_loop_memory *memory = request->memory;
    for (size_t k = 0; k < request->shape->size; k++) {
        x[k] = memory->state.seeded && isfinite(memory->seeds[k]) ? memory->seeds[k] : start[k];
        if (!isfinite(x[k])) x[k] = 0;
    }
}

/* `neighbour` is a solution with the same steady arguments, or NULL. BS_RETRY unless the solution
 * continues it, or the loop is linear. */
static bs_status continue_held(const loop_request *request, const double *neighbour, double *x) {
    bs_shape_solver *solver = request->solver;
    if (request->shape->linear) {
        bs_status status =
            bs_nonlinear_methods->solve_linear(solver->nonlinear, solver->has_matrix, x);
        solver->has_matrix = request->shape->constant_matrix && status == BS_OK;
        return status;
    }
    if (!neighbour) return BS_RETRY;
    solver->from = neighbour + 1;
    return request->memory->state.seeded ? bs_nonlinear_methods->refine(solver->nonlinear, x)
                                         : bs_nonlinear_methods->track(solver->nonlinear, x);
}

/* `is_smooth` tells whether the solution is the only one that continues the neighbour. */
static bs_status solve_held(const loop_request *request, const double *neighbour, double *x,
                            bool *is_smooth) {
    bs_nonlinear *nonlinear = request->solver->nonlinear;
    bs_status status = continue_held(request, neighbour, x);
    *is_smooth = neighbour && status == BS_OK && !bs_nonlinear_methods->last(nonlinear)->singular;
    if (status != BS_RETRY || request->shape->linear) return status;
    return bs_nonlinear_methods->solve(nonlinear, request->guesses, x);
}

/* Leaves `x` alone unless it succeeds. */
static bs_status solve_free(const loop_request *request, const double *entry, double *x) {
    bs_shape_solver *solver = request->solver;
    load_start(request, entry, solver->scratch);
    free_switches(solver, true);
    bs_status status =
        bs_nonlinear_methods->solve(solver->nonlinear, request->guesses, solver->scratch);
    free_switches(solver, false);
    if (status == BS_OK) memcpy(x, solver->scratch, request->shape->size * sizeof *x);
    return status;
}

static bool switches_agree(const loop_request *request, const double *x) {
    bs_shape_solver *solver = request->solver;
    bs_equations *equations = &solver->posed.equations;
    double *held = solver->scratch, *standing = held + equations->size;
    double *bounds = standing + equations->size;
    equations->residuals(equations, x, held);
    equations->rounding(equations, x, bounds);
    free_switches(solver, true);
    equations->residuals(equations, x, standing);
    free_switches(solver, false);
    for (size_t k = 0; k < equations->size; k++)
        if (!(fabs(standing[k] - held[k]) <= ROUNDINGS_ALLOWED * bounds[k])) return false;
    return true;
}

/* Between events the switches are held, so that the solution is smooth. Where that gives none,
 * or one that neither continues the last nor suits them, as after an event or for a node between
 * ideal diodes, they are taken as they stand, and the latches then follow. */
static bs_status solve_with_switches(const loop_request *request, const double *entry,
                                     const double *neighbour, double *x) {
    bool starting = request->set->starting || !entry, is_smooth = false;
    bs_status status = starting ? solve_free(request, entry, x) : BS_RETRY;
    if (status != BS_RETRY) return status;
    status = solve_held(request, neighbour, x, &is_smooth);
    if (starting || status == BS_FAILED) return status;

    if (status == BS_OK && (is_smooth || switches_agree(request, x))) return status;
    bs_status freed = solve_free(request, entry, x);
    return freed == BS_RETRY ? status : freed;
}

static void begin_message(const loop_request *request, bs_error *error) {
    const bs_model *model = request->set->host->model;
    uint32_t block = model->system.unknowns.items[request->loop->first_unknown].label.block;
    bs_invalid(error, bs_block_place(model, block), "the algebraic loop of ");
    bs_append_loop(error, model, request->loop);
}

static bs_status explain(const loop_request *request, bs_status status, const double *x,
                         bs_error *error) {
    bs_loop_set *set = request->set;
    if (!error) return status;
    if (status == BS_FAILED) {
        if (set->fault.status != BS_FAILED) return bs_out_of_memory(error);
        *error = set->fault.error;
        return status;
    }
    const bs_model *model = set->host->model;
    bool singular = bs_nonlinear_methods->last(request->solver->nonlinear)->singular;
    bool certain = singular && request->shape->linear;
    begin_message(request, error);
    bs_error_append(error, certain ? " is singular and has no solution" : " found no solution");

    bs_posed_explain(&request->solver->posed, model,
                     model->system.residuals.items + request->loop->first_unknown, x,
                     request->solver->scratch, error);
    if (singular && (request->loop->has_derivatives ||
                     (certain && request->shape->varying_count && model->system.states.count)))
        bs_error_append(error, ". Its Jacobian is singular, so the index may be above 1");
    if (request->loop->has_derivatives && request->shape->graph.functions.count)
        bs_error_append(error, ". A C block's residuals must fix each of its rates and unknowns");
    bs_error_append(error, certain ? "; check its gains and signs, or put a lag in it"
                                   : "; check that it has one, give a better 'guess', or put a lag "
                                     "in it");
    return error->status = BS_RETRY;
}

static void report(const loop_request *request, uint64_t earlier_fallbacks) {
    const bs_host *host = request->set->host;
    const bs_nonlinear_report *last = bs_nonlinear_methods->last(request->solver->nonlinear);
    bool warns = last->singular && request->shape->linear && !request->memory->state.warned;
    bool logs = last->fallbacks > earlier_fallbacks && host->settings->log_topics & BS_LOG_LOOPS;
    if (!warns && !logs) return;
    bs_error text;
    begin_message(request, &text);
    if (warns) bs_error_append(&text, " is singular");
    else bs_error_append(&text, " fell back on %s", last->method);
    bs_error_append(&text, " at t = %.10g",
                    isnan(request->time) ? host->frame->time : request->time);
    if (warns) bs_error_append(&text, ": it has many solutions, and one near the last is used");
    request->memory->state.warned |= warns;
    bs_log(host->logger, warns ? "warning" : "loops", "%s", text.message);
}

/* Where the null space of the mass matrix turns, the states were chosen once for the whole run.
 * Past a point at which they stop determining the rest, the result would be wrong. */
static bs_status keep_orientation(const loop_request *request, bool continues, const double *x,
                                  bs_error *error) {
    int8_t *known = &request->memory->state.orientation;
    int8_t present = (int8_t)bs_nonlinear_methods->orientation(request->solver->nonlinear, x);
    if (!continues || !*known || request->set->starting) *known = present;
    if (present != -*known || !present) return BS_OK;
    if (!error) return BS_RETRY;
    begin_message(request, error);
    bs_error_append(
        error,
        " turns singular: the residuals are singular in der(), and the states that were kept no "
        "longer determine the others; write the model with states that stay independent");
    return error->status = BS_RETRY;
}

static bs_status solve(const loop_request *request, double *x, bs_error *error) {
    const bs_loop_shape *shape = request->shape;
    const double *entry = nearest_entry(request);
    bool may_move = request->memory->state.seeded && request->set->starting;
    if (entry && !may_move && !shape->graph.functions.count &&
        same_numbers(entry + 1, request->arguments, request->known_count)) {
        memcpy(x, entry + 1 + request->known_count, shape->size * sizeof *x);
        return BS_OK;
    }
    /* What is not defined before the loop is not the loop's fault. */
    for (size_t k = 0; k < shape->varying_count && !shape->switch_count; k++) {
        if (!isnan(request->arguments[k]) || request->set->host->frame->fault->status == BS_OK)
            continue;
        for (size_t j = 0; j < shape->size; j++) x[j] = NAN;
        return BS_OK;
    }
    bool continues =
        entry && same_numbers(entry + 1 + shape->varying_count,
                              request->arguments + shape->varying_count, shape->steady_count);
    uint64_t fallbacks = bs_nonlinear_methods->last(request->solver->nonlinear)->fallbacks;
    load_arguments(request);
    load_start(request, entry, x);
    const double *neighbour = continues ? entry : NULL;
    bs_status status = shape->switch_count ? solve_with_switches(request, entry, neighbour, x)
                                           : solve_held(request, neighbour, x, &(bool){false});
    if (status != BS_OK) return explain(request, status, x, error);
    if (request->set->implicit->has_turning_states)
        BS_TRY(keep_orientation(request, continues, x, error));
    request->solver->solutions++;
    report(request, fallbacks);
    remember(request, !continues, x);
    return BS_OK;
}

static bs_status evaluate(const bs_function *function, void *object, const double *arguments,
                          double *results, bs_error *error) {
    loop_request request = request_of(function, object, arguments);
    return solve(&request, results, error);
}

static bool prepare_sensitivity(bs_shape_solver *solver) {
    const bs_loop_shape *shape = solver->shape;
    if (!solver->sensitivity)
        solver->sensitivity =
            bs_jacobian_new(&solver->posed.program,
                            (bs_jacobian_columns){.states = BS_NONE,
                                                  .inputs = shape->size,
                                                  .time = BS_NONE,
                                                  .count = shape->size + shape->varying_count,
                                                  .diagonal = true});
    if (solver->sensitivity && !solver->sensitivities)
        solver->sensitivities =
            calloc(bs_jacobian_pattern(solver->sensitivity)->starts[shape->size] + shape->size,
                   sizeof(double));
    return solver->sensitivities != NULL;
}

/* Moves the entries by the arguments to `partials`, negated, and closes up those that are left. */
static void split_sensitivities(const bs_shape_solver *solver, double *values, size_t stride,
                                double *partials) {
    const bs_pattern *pattern = bs_jacobian_pattern(solver->sensitivity);
    size_t size = solver->shape->size, kept = 0;
    memset(partials, 0, size * stride * sizeof *partials);
    for (size_t row = 0; row < size; row++)
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++) {
            if (pattern->indices[k] < size) values[kept++] = values[k];
            else partials[row * stride + pattern->indices[k] - size] = -values[k];
        }
}

/* Where the Jacobian is singular, as that of z^3 = x is at 0, there may be no finite slopes. */
static bool are_slopes(const bs_shape_solver *solver, const double *values, const double *slopes,
                       const double *targets, size_t stride) {
    const bs_pattern *pattern = solver->posed.equations.pattern;
    for (size_t row = 0; row < pattern->rows; row++) {
        double miss = targets[row * stride], size = fabs(miss);
        for (uint32_t k = pattern->starts[row]; k < pattern->starts[row + 1]; k++) {
            miss -= values[k] * slopes[pattern->indices[k]];
            size += fabs(values[k]) * (SLOPE_TOLERANCE + fabs(slopes[pattern->indices[k]]));
        }
        if (!(fabs(miss) <= SLOPE_TOLERANCE * size)) return false;
    }
    return true;
}

/* By the implicit function theorem: dx/da = -(dr/dx)^-1 dr/da. */
static bs_status differentiate(const bs_function *function, void *object, const double *arguments,
                               double *partials, bs_error *error) {
    loop_request request = request_of(function, object, arguments);
    bs_shape_solver *solver = request.solver;
    if (!prepare_sensitivity(solver)) return bs_out_of_memory(error);
    size_t size = request.shape->size, stride = bs_function_row_start(function, 1);
    double *x = solver->sensitivities, *values = x + size, *column = solver->scratch;
    BS_TRY(solve(&request, x, error));
    load_arguments(&request);
    solver->posed.frame.unknowns = x;
    bs_jacobian_evaluate(solver->sensitivity, &solver->posed.frame, values);
    split_sensitivities(solver, values, stride, partials);
    bs_status status = bs_nonlinear_methods->factor(solver->nonlinear, values);
    if (status == BS_FAILED || request.set->fault.status == BS_FAILED)
        return explain(&request, BS_FAILED, x, error);
    for (size_t argument = 0; argument < request.shape->varying_count; argument++) {
        for (size_t k = 0; k < size; k++) column[k] = partials[k * stride + argument];
        if (status == BS_OK) bs_nonlinear_methods->divide(solver->nonlinear, column);
        bool exists =
            status == BS_OK &&
            (request.shape->linear || !bs_nonlinear_methods->last(solver->nonlinear)->singular ||
             are_slopes(solver, values, column, partials + argument, stride));
        for (size_t k = 0; k < size; k++)
            partials[k * stride + argument] = exists ? column[k] : NAN;
    }
    return BS_OK;
}

const bs_function_type bs_loop_function_type = {.evaluate = evaluate, .partials = differentiate};
