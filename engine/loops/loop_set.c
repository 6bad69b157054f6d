/* The object that holds the solvers and the memories of a run's loops. */
#include "engine/loops/loop.h"
#include "engine/support/archive.h"

#include <stdlib.h>

static void place_unknowns(bs_posed *posed, const double *x) { posed->frame.unknowns = x; }

static void move_arguments(bs_equations *equations, double place) {
    bs_shape_solver *solver = (bs_shape_solver *)equations;
    solver->posed.frame.inputs = place == 1 ? solver->to : solver->varying;
    for (size_t k = 0; place != 1 && k < solver->shape->varying_count; k++)
        solver->varying[k] = solver->from[k] == solver->to[k]
                                 ? solver->to[k]
                                 : solver->from[k] + place * (solver->to[k] - solver->from[k]);
}

static bool init_solver(bs_loop_set *set, bs_shape_solver *solver, const bs_loop_shape *shape) {
    solver->shape = shape;
    solver->varying = calloc(bs_shape_entry_size(shape) + 2 * (size_t)shape->size, sizeof(double));
    if (!solver->varying) return false;
    solver->steady = solver->varying + shape->varying_count;
    solver->scratch = solver->steady + shape->steady_count;
    bs_posed *posed = &solver->posed;
    posed->place = place_unknowns;
    posed->columns = (bs_jacobian_columns){
        .states = BS_NONE, .inputs = BS_NONE, .time = BS_NONE, .count = shape->size};
    posed->frame = (bs_frame){.parameters = &solver->free_switches,
                              .discretes = solver->steady,
                              .parameter_epoch = 1,
                              .discrete_epoch = 1,
                              .fault = &set->fault};
    if (!bs_posed_init(posed, &shape->graph, shape->roots, shape->size, BS_VIEW_CONTINUOUS))
        return false;
    posed->equations.move = move_arguments;
    solver->nonlinear = bs_nonlinear_methods->create(&posed->equations, set->host->settings);
    return solver->nonlinear != NULL;
}

/* Counts the numbers, and hands them out if they are there. */
static void lay_out_memories(bs_loop_set *set) {
    set->number_count = 0;
    for (size_t k = 0; k < set->implicit->loops.count; k++) {
        uint32_t index = set->implicit->loops.items[k]->shape;
        if (index == BS_NONE) continue;
        const bs_loop_shape *shape = &set->implicit->shapes.items[index];
        if (set->numbers) {
            set->memories[k].seeds = set->numbers + set->number_count;
            set->memories[k].entries = set->memories[k].seeds + shape->size;
        }
        set->number_count += shape->size + bs_shape_entry_count(shape) * bs_shape_entry_size(shape);
    }
}

static void destroy(void *self) {
    bs_loop_set *set = self;
    if (!set) return;
    for (size_t k = 0; set->solvers && k < set->implicit->shapes.count; k++) {
        bs_shape_solver *solver = &set->solvers[k];
        bs_nonlinear_methods->destroy(solver->nonlinear);
        bs_jacobian_free(solver->sensitivity);
        bs_posed_free(&solver->posed);
        free(solver->sensitivities);
        free(solver->varying);
    }
    free(set->solvers);
    free(set->memories);
    free(set->numbers);
    free(set);
}

static bool init_set(bs_loop_set *set) {
    const bs_implicit *implicit = set->implicit;
    set->solvers = calloc(implicit->shapes.count, sizeof *set->solvers);
    set->memories = calloc(implicit->loops.count, sizeof *set->memories);
    if (!set->solvers || !set->memories) return false;
    lay_out_memories(set);
    set->numbers = calloc(set->number_count + 1, sizeof(double));
    if (!set->numbers) return false;
    lay_out_memories(set);
    for (size_t k = 0; k < implicit->shapes.count; k++)
        if (!init_solver(set, &set->solvers[k], &implicit->shapes.items[k])) return false;
    return true;
}

static bs_status create(const bs_object *object, uint32_t index, const bs_host *host, void **self,
                        bs_error *error) {
    (void)index;
    bs_loop_set *set = calloc(1, sizeof *set);
    if (!set) return bs_out_of_memory(error);
    set->host = host;
    set->implicit = object->data;
    if (!init_set(set)) {
        destroy(set);
        return bs_out_of_memory(error);
    }
    *self = set;
    return BS_OK;
}

static void forget_factors(bs_loop_set *set) {
    for (size_t k = 0; k < set->implicit->shapes.count; k++) {
        bs_shape_solver *solver = &set->solvers[k];
        bs_nonlinear_methods->reset(solver->nonlinear, set->host->settings);
        solver->has_matrix = false;
        solver->solutions = 0;
    }
}

static bs_status start(void *self, bs_error *error) {
    bs_loop_set *set = self;
    BS_TRY(bs_nonlinear_methods->check(set->host->settings, error));
    forget_factors(set);
    for (size_t k = 0; k < set->number_count; k++) set->numbers[k] = NAN;
    for (size_t k = 0; k < set->implicit->loops.count; k++)
        memset(&set->memories[k].state, 0, sizeof set->memories[k].state);
    set->starting = true;
    set->fault.status = BS_OK;
    return BS_OK;
}

static bs_status initialized(void *self, bs_error *error) {
    (void)error;
    ((bs_loop_set *)self)->starting = false;
    return BS_OK;
}

static void log_work(const bs_loop_set *set, const bs_loop *loop) {
    const bs_shape_solver *solver = &set->solvers[loop->shape];
    const bs_nonlinear_report *report = bs_nonlinear_methods->last(solver->nonlinear);
    bs_error names = {0};
    bs_append_loop(&names, set->host->model, loop);
    bs_log(set->host->logger, "loops",
           "%.2000s, with all loops of its form: %llu solutions, %llu iterations, %llu "
           "factorizations (%s), %llu fallbacks",
           names.message, (unsigned long long)solver->solutions,
           (unsigned long long)report->iterations, (unsigned long long)report->factorizations,
           report->linear_solver, (unsigned long long)report->fallbacks);
}

static bs_status finish(void *self, bs_error *error) {
    (void)error;
    const bs_loop_set *set = self;
    if (!(set->host->settings->log_topics & BS_LOG_LOOPS)) return BS_OK;
    /* Shapes are numbered as the loops first use them. */
    for (size_t k = 0, shape = 0; k < set->implicit->loops.count; k++) {
        if (set->implicit->loops.items[k]->shape != shape) continue;
        log_work(set, set->implicit->loops.items[k]);
        shape++;
    }
    return BS_OK;
}

static bs_status transfer(void *self, bs_archive *archive, bs_error *error) {
    bs_loop_set *set = self;
    bs_archive_bytes(archive, set->numbers, set->number_count * sizeof(double));
    for (size_t k = 0; k < set->implicit->loops.count; k++) {
        bs_loop_memory *memory = &set->memories[k];
        uint32_t shape = set->implicit->loops.items[k]->shape;
        if (shape == BS_NONE) continue;
        unsigned char state[] = {memory->state.count, memory->state.newest, memory->state.seeded};
        BS_TRANSFER(archive, state);
        size_t room = bs_shape_entry_count(&set->implicit->shapes.items[shape]);
        if (state[0] > room || state[1] >= room)
            return bs_invalid(error, BS_NOWHERE, "the checkpoint's algebraic loops are damaged");
        memory->state.count = state[0];
        memory->state.newest = state[1];
        memory->state.seeded = state[2];
        if (!archive->rollback) memory->state.doubts = 0;
    }
    /* On both sides, so that a resumed run goes on as the one that was saved. */
    if (!archive->rollback) forget_factors(set);
    return BS_OK;
}

const bs_object_type bs_loop_object_type = {.create = create,
                                            .destroy = destroy,
                                            .start = start,
                                            .initialized = initialized,
                                            .finish = finish,
                                            .transfer = transfer};

static size_t size_of(const bs_implicit *implicit, const bs_loop *loop) {
    return loop->shape == BS_NONE ? 0 : implicit->shapes.items[loop->shape].size;
}

void bs_implicit_set_guess(const bs_model *model, void *const *objects, size_t unknown,
                           double value) {
    const bs_implicit *implicit = model->implicit;
    size_t low = 0, high = implicit->loops.count - 1;
    while (low < high) {
        size_t middle = low + (high - low + 1) / 2;
        if (implicit->loops.items[middle]->first_unknown <= unknown) low = middle;
        else high = middle - 1;
    }
    bs_loop_memory *memory = &((bs_loop_set *)objects[implicit->object])->memories[low];
    memory->seeds[unknown - implicit->loops.items[low]->first_unknown] = value;
    memory->state.seeded = true;
}

void bs_implicit_set_guesses(const bs_model *model, void *const *objects, const double *values) {
    const bs_implicit *implicit = model->implicit;
    if (!model->system.unknowns.count) return;
    bs_loop_set *set = objects[implicit->object];
    for (size_t k = 0; k < implicit->loops.count; k++) {
        const bs_loop *loop = implicit->loops.items[k];
        size_t size = size_of(implicit, loop);
        if (size)
            memcpy(set->memories[k].seeds, values + loop->first_unknown, size * sizeof *values);
        set->memories[k].state.seeded = size > 0;
    }
}
