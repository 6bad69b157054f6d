/* Initial equations, steady states and homotopies.
 *
 * The plain problem is posed in closed form: the variables are the free states, each loop solves
 * itself, and relations are taken as they stand. A homotopy, or loops whose closed Jacobian is too
 * dense, get the open form: all iteration variables join in, and relations are held. */
#include "engine/loops/implicit.h"
#include "engine/loops/posed.h"

/* Switches may flip each other for ever, so the passes that settle them are limited. */
enum { LATCH_PASSES = 8, OPEN_PASSES = 30 };

typedef struct start_problem {
    bs_posed posed;
    const bs_host *host;
    const bs_system *system;
    bs_arena arena;
    bs_fault fault;
    bool open, is_first;
    size_t free_count, size;
    bs_residual_info *rows; /* [size] those of the free states, then those of the loops */
    bool *rates;            /* [size] */
    double *x, *guess;      /* [size] */
    double *states;         /* the run's */
    double *discretes;      /* a copy, since the run must see changes of its own happen */
    /* Its roots are the latches; in the open form also the relations, then the unknowns. */
    bs_program switches;
    double *switch_values;
    bs_nonlinear *nonlinear;
} start_problem;

static bool set_discrete(start_problem *start, uint32_t slot, double value) {
    if (isnan(value) || value == start->discretes[slot]) return false;
    start->discretes[slot] = value;
    start->posed.frame.discrete_epoch++;
    return true;
}

static double switch_value(const start_problem *start, size_t root) {
    return start->switch_values[start->switches.roots[root]];
}

/* Returns whether any changed. */
static bool settle_switches(start_problem *start) {
    const bs_system *system = start->system;
    bool changed = false, going = start->switches.root_count > 0;
    for (unsigned pass = 0; going && pass < LATCH_PASSES; pass++) {
        bs_program_evaluate(&start->switches, &start->posed.frame, start->switch_values);
        going = false;
        for (size_t k = 0; k < system->latches.count; k++)
            going |= set_discrete(start, system->latches.items[k].slot, switch_value(start, k));
        changed |= going;
    }
    for (size_t k = 0; start->open && k < system->relations.count; k++)
        changed |= set_discrete(start, system->relations.items[k].slot,
                                switch_value(start, system->latches.count + k));
    return changed;
}

static void place_variables(bs_posed *posed, const double *x) {
    start_problem *start = (start_problem *)posed;
    for (size_t k = 0; k < start->free_count; k++) start->states[start->rows[k].state] = x[k];
    posed->frame.unknowns = x + start->free_count;
    if (!start->open) settle_switches(start);
}

static void move_homotopy(bs_equations *equations, double place) {
    set_discrete((start_problem *)equations, BS_DISCRETE_HOMOTOPY, place);
}

/* An initial equation takes the place of its state's steady condition. */
static bool list_rows(start_problem *start, uint32_t *variable_of) {
    const bs_system *system = start->system;
    size_t states = system->states.count;
    memset(variable_of, 0xff, states * sizeof *variable_of);
    for (uint32_t k = 0; k < system->initial_equations.count; k++)
        variable_of[system->initial_equations.items[k].state] = k;
    for (uint32_t k = 0; k < states; k++) {
        const bs_state_info *state = &system->states.items[k];
        bool given = variable_of[k] != BS_NONE;
        if (!given && !start->host->settings->steady) continue;
        start->rows[start->size] =
            given ? system->initial_equations.items[variable_of[k]]
                  : (bs_residual_info){state->derivative, state->label.block, k, NULL};
        start->rates[start->size] = !given;
        start->x[start->size] = isfinite(start->states[k]) ? start->states[k] : 0;
        variable_of[k] = (uint32_t)start->size++;
    }
    start->free_count = start->size;
    for (size_t k = 0; start->open && k < system->unknowns.count; k++) {
        start->rows[start->size] = system->residuals.items[k];
        variable_of[states + k] = (uint32_t)start->size++;
    }
    return start->size > 0;
}

static bool extract_switches(start_problem *start) {
    const bs_system *system = start->system;
    size_t count = 0, most = system->latches.count + system->relations.count + start->size;
    bs_id *roots = BS_NEW(&start->arena, bs_id, most);
    if (!roots) return false;
    for (size_t k = 0; k < system->latches.count; k++)
        roots[count++] = system->latches.items[k].value;
    for (size_t k = 0; start->open && k < system->relations.count; k++)
        roots[count++] = system->relations.items[k].node;
    for (size_t k = 0; k < start->size - start->free_count; k++)
        roots[count++] = system->unknowns.items[k].node;
    if (!bs_program_init(&start->switches, &system->graph, roots, count, BS_VIEW_SETTLE))
        return false;
    start->switch_values = BS_NEW(&start->arena, double, bs_program_value_count(&start->switches));
    return start->switch_values != NULL;
}

static bool pose(start_problem *start, const uint32_t *variable_of) {
    const bs_system *system = start->system;
    bs_posed *posed = &start->posed;
    bs_id *roots = BS_NEW(&start->arena, bs_id, start->size);
    if (!roots || !extract_switches(start)) return false;
    for (size_t k = 0; k < start->size; k++) roots[k] = start->rows[k].node;
    posed->place = place_variables;
    posed->variable_of = variable_of;
    posed->columns =
        (bs_jacobian_columns){.unknowns = start->open ? (uint32_t)system->states.count : BS_NONE,
                              .inputs = BS_NONE,
                              .time = BS_NONE,
                              .count = system->states.count + start->size - start->free_count};
    if (!bs_posed_init(posed, &system->graph, roots, start->size,
                       start->open ? BS_VIEW_IMPLICIT : BS_VIEW_SETTLE))
        return false;
    posed->equations.move = move_homotopy;
    posed->equations.rates = start->host->settings->steady ? start->rates : NULL;
    start->nonlinear = bs_nonlinear_methods->create(&posed->equations, start->host->settings);
    return start->nonlinear != NULL;
}

bool bs_has_memory(const bs_system *system) {
    for (size_t k = 0; k < system->triggers.count; k++)
        if (system->triggers.items[k].kind == BS_TRIGGER_CLOCK) return true;
    return system->delays.count > 0;
}

static bs_status explain(start_problem *start, bs_status status, const char *problem,
                         bs_error *error) {
    const bs_model *model = start->host->model;
    if (status == BS_FAILED && start->fault.status != BS_FAILED) return bs_out_of_memory(error);
    if (status == BS_FAILED) {
        if (error) *error = start->fault.error;
        return status;
    }
    bs_invalid(error, bs_block_place(model, start->rows[0].block),
               "initialisation found no %s at t = %.10g", problem, start->posed.frame.time);
    bs_posed_explain(&start->posed, model, start->rows, start->x, start->guess, error);
    if (start->host->settings->steady && bs_has_memory(start->system))
        bs_error_append(error, ". Delays and sampled blocks give their 'initial' values here");
    bs_error_append(error, "; check that there is one, and give start values closer to it, a "
                           "result with --guess-from, or a homotopy()");
    if (error) error->status = BS_FAILED;
    return BS_FAILED;
}

static bs_status solve(start_problem *start, const char *problem, bs_error *error) {
    const bs_host *host = start->host;
    memcpy(start->guess, start->x, start->size * sizeof *start->x);
    bs_status status = bs_nonlinear_methods->solve(start->nonlinear, start->guess, start->x);
    if (status != BS_OK) return explain(start, status, problem, error);
    const bs_nonlinear_report *report = bs_nonlinear_methods->last(start->nonlinear);
    if (host->settings->log_topics & BS_LOG_INITIALIZATION)
        bs_log(host->logger, "initialization",
               "found a %s for %zu variables by %s, after %llu iterations in all", problem,
               start->size, report->method, (unsigned long long)report->iterations);
    place_variables(&start->posed, start->x);
    return BS_OK;
}

/* Many steady states are usual, as in any closed system; initial equations are meant to decide. */
static void warn_if_undecided(start_problem *start) {
    if (start->host->settings->steady || !start->free_count ||
        !bs_nonlinear_methods->is_singular(start->nonlinear, start->x))
        return;
    bs_log(
        start->host->logger, "warning",
        "the initial equations are singular at their solution, so they may not fix %s%s, whose "
        "start values then decide; check that each one depends on a state of its own",
        bs_label_path(start->host->model, start->system->states.items[start->rows[0].state].label)
            .text,
        start->free_count > 1 ? " and the others" : "");
}

static void pass_on_unknowns(const start_problem *start) {
    bs_implicit_set_guesses(start->host->model, start->posed.frame.objects,
                            start->x + start->free_count);
}

/* Solves with the relations held, and again for as long as that changes them. */
static bs_status solve_open(start_problem *start, const char *problem, bs_error *error) {
    size_t first = start->system->latches.count + start->system->relations.count;
    for (unsigned pass = 0; pass < OPEN_PASSES; pass++) {
        if (!settle_switches(start) && pass) break;
        for (size_t k = start->free_count; k < start->size; k++) {
            double value = switch_value(start, first + k - start->free_count);
            if (isfinite(value)) start->x[k] = value;
        }
        BS_TRY(solve(start, problem, error));
        pass_on_unknowns(start);
    }
    return BS_OK;
}

static bs_status follow_homotopy(start_problem *start, bs_error *error) {
    const bs_host *host = start->host;
    move_homotopy(&start->posed.equations, 0);
    BS_TRY(solve_open(start, "solution of the simplified equations of homotopy()", error));
    bs_status status = bs_nonlinear_methods->follow(start->nonlinear, start->x);
    if (status == BS_FAILED) return explain(start, status, "", error);
    const bs_nonlinear_report *report = bs_nonlinear_methods->last(start->nonlinear);
    if (status != BS_OK)
        bs_log(host->logger, "warning",
               "the solution of homotopy() could be followed only to %.3g of the way to the actual "
               "equations; they are solved from there, perhaps on another branch",
               report->place);
    else if (host->settings->log_topics & BS_LOG_INITIALIZATION)
        bs_log(host->logger, "initialization", "followed the homotopy in %llu %s steps",
               (unsigned long long)report->path_steps,
               bs_setting_number(host->settings, "homotopy_steps", 0) > 0 ? "equal" : "adaptive");
    place_variables(&start->posed, start->x);
    pass_on_unknowns(start);
    return BS_OK;
}

static bs_status initialize(start_problem *start, bool homotopy, bs_error *error) {
    const bs_system *system = start->system;
    size_t most = system->states.count + system->unknowns.count;
    uint32_t *variable_of = BS_NEW(&start->arena, uint32_t, most);
    start->rows = BS_NEW(&start->arena, bs_residual_info, most);
    start->rates = BS_NEW(&start->arena, bool, most);
    start->x = BS_NEW(&start->arena, double, most);
    start->guess = BS_NEW(&start->arena, double, most);
    start->discretes = BS_NEW(&start->arena, double, system->discretes.count);
    if (!variable_of || !start->rows || !start->rates || !start->x || !start->guess ||
        !start->discretes)
        return bs_out_of_memory(error);
    if (!list_rows(start, variable_of)) return BS_OK;
    memcpy(start->discretes, start->posed.frame.discretes,
           system->discretes.count * sizeof(double));
    start->posed.frame.discretes = start->discretes;
    start->posed.frame.fault = &start->fault;
    if (!pose(start, variable_of)) return bs_out_of_memory(error);

    const char *problem = start->host->settings->steady ? "steady state"
                          : start->free_count           ? "solution of the initial equations"
                                              : "solution of the actual equations of homotopy()";
    if (homotopy) BS_TRY(follow_homotopy(start, error));
    BS_TRY(start->open ? solve_open(start, problem, error) : solve(start, problem, error));
    if (start->is_first) warn_if_undecided(start);
    return BS_OK;
}

bs_status bs_implicit_initialize(const bs_host *host, bs_frame *frame, double *states,
                                 double *discretes, bool first, bs_error *error) {
    (void)discretes;
    const bs_system *system = &host->model->system;
    bool homotopy = first && system->uses_homotopy;
    if (!homotopy && !host->settings->steady && !system->initial_equations.count) return BS_OK;
    BS_TRY(bs_nonlinear_methods->check(host->settings, error));
    start_problem start = {.posed.frame = *frame,
                           .host = host,
                           .system = system,
                           .is_first = first,
                           .open = homotopy || bs_implicit_prefers_residuals(host->model),
                           .states = states};
    bs_status status = initialize(&start, homotopy, error);
    frame->discrete_epoch++;
    bs_nonlinear_methods->destroy(start.nonlinear);
    bs_program_free(&start.switches);
    bs_posed_free(&start.posed);
    bs_arena_free(&start.arena);
    return status;
}
