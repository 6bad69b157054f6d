/* Model exchange: the importer's solver moves the states, and the run handles the instants. */
#include "engine/export/unit/parts.h"

/* ---- A driver that leaves the stepping to the importer ---- */

static void probe(void *self, uint32_t relation, double *argument, double *slope) {
    bs_unit *unit = self;
    if (unit->ode.problem.size) bs_problem_check(&unit->ode, NULL);
    bs_crossings_probe_frame(unit->exchange.crossings, relation, unit->ode.rates, argument, slope);
    /* It may be moving with an input, whose rate is not known. */
    if (*slope == 0 && unit->host->system->inputs.count) *slope = NAN;
}

static void narrow(void *self, uint32_t relation, double low, double high) {
    ((bs_unit *)self)->exchange.bounds[relation] = (bs_interval){low, high};
}

static bs_status create(const bs_solver_type *type, const bs_host *host, void **self,
                        bs_error *error) {
    (void)host, (void)error;
    *self = (void *)type->variant;
    return BS_OK;
}

static void destroy(void *self) { (void)self; }

static bs_status start(void *self, bs_error *error) {
    bs_unit *unit = self;
    bs_problem_start(&unit->ode);
    for (uint32_t k = 0; k < unit->host->system->relations.count; k++)
        narrow(unit, k, -INFINITY, INFINITY);
    return bs_problem_check(&unit->ode, error);
}

static bs_status resume(void *self, unsigned changes, bool *restarted, bs_error *error) {
    (void)self, (void)error;
    *restarted = changes & (BS_FEEDS_DERIVATIVES | BS_FEEDS_FRONTIER);
    return BS_OK;
}

/* The cubic through the states and rates at both ends of the completed step. The inputs go back
 * to that time too, until the objects have all passed. */
static bs_status sample(void *self, double time, const uint32_t *indices, size_t count,
                        double *states) {
    bs_unit *unit = self;
    size_t size = unit->ode.problem.size;
    double length = unit->host->frame->time - unit->exchange.passed;
    double s = (time - unit->exchange.passed) / length;
    bs_inputs_blend(unit, s);
    for (size_t k = 0; k < count; k++) {
        const double *at = unit->exchange.ends + indices[k];
        double rise = at[2 * size] - at[0];
        double bend = (1 - s) * (length * at[size] - rise) + s * (rise - length * at[3 * size]);
        states[indices[k]] = at[0] + s * (rise + (1 - s) * bend);
    }
    return BS_OK;
}

bs_status bs_exchange_init(bs_unit *unit) {
    static const bs_driver driver = {.create = create,
                                     .destroy = destroy,
                                     .start = start,
                                     .resume = resume,
                                     .sample = sample,
                                     .probe = probe,
                                     .narrow = narrow};
    const bs_system *system = &unit->model->system;
    bs_exchange *exchange = &unit->exchange;
    size_t count = bs_unit_count(unit, BS_ROLE_INDICATOR), next = 0;
    exchange->type = (bs_solver_type){"the importer's", .variant = unit, .driver = &driver};
    exchange->relations = BS_NEW(&unit->arena, uint32_t, count);
    exchange->bounds = BS_NEW(&unit->arena, bs_interval, system->relations.count);
    exchange->hairs = BS_NEW(&unit->arena, double, system->relations.count);
    exchange->ends = BS_NEW(&unit->arena, double, 4 * system->states.count);
    bs_id *arguments = BS_NEW(&unit->arena, bs_id, count);
    if (!exchange->relations || !exchange->bounds || !exchange->hairs || !exchange->ends ||
        !arguments || !bs_inputs_init(unit))
        return bs_out_of_memory(&unit->error);
    for (uint32_t k = 0; k < system->relations.count; k++) {
        narrow(unit, k, -INFINITY, INFINITY);
        exchange->hairs[k] = DBL_MIN;
        if (system->relations.items[k].scale) continue;
        exchange->relations[next] = k;
        arguments[next++] = system->relations.items[k].argument;
    }
    if (!count) return BS_OK;
    exchange->crossings = bs_crossings_new(unit->host->model->plan->crossings, unit->host->frame);
    exchange->tape = bs_tape_new(&system->graph, arguments, count, BS_VIEW_CONTINUOUS);
    if (exchange->tape) exchange->workspace = bs_workspace_new(exchange->tape);
    return exchange->crossings && exchange->workspace ? BS_OK : bs_out_of_memory(&unit->error);
}

void bs_exchange_free(bs_exchange *exchange) {
    if (exchange->crossings) bs_crossings_free(exchange->crossings);
    bs_workspace_free(exchange->workspace);
    bs_tape_free(exchange->tape);
}

void bs_exchange_transfer(bs_unit *unit, bs_archive *archive) {
    BS_TRANSFER(archive, unit->exchange.passed);
    bs_archive_bytes(archive, unit->exchange.hairs,
                     unit->model->system.relations.count * sizeof(double));
    bs_archive_bytes(archive, unit->exchange.inputs.given,
                     2 * unit->model->system.inputs.count * sizeof(double));
    bs_archive_bytes(archive, unit->exchange.ends, 2 * unit->ode.problem.size * sizeof(double));
}

/* ---- Indicators ---- */

static const double widest_hair = 1e-13;

/* They change only at events, since an indicator must be continuous in between. */
static void choose_hairs(bs_unit *unit) {
    /* An importer may multiply two indicators to compare their signs. */
    static const double share_of_tolerance = 1e-5, finest_hair = 1e-100;
    for (size_t k = 0; k < bs_unit_count(unit, BS_ROLE_INDICATOR); k++) {
        uint32_t relation = unit->exchange.relations[k];
        double hair = share_of_tolerance * bs_condition_tolerance(unit->run, relation);
        unit->exchange.hairs[relation] = fmax(finest_hair, fmin(widest_hair, hair));
    }
}

/* How far `argument` is within `range`, plus a hair: so it is positive after each event, even for
 * a condition that stays at 0, and where it has reached 0 the relation has surely switched. */
static double margin(const bs_unit *unit, uint32_t relation, bs_interval range, double argument) {
    enum { FAR = 1000000000 };
    if (isnan(range.low) || isnan(argument)) return isnan(range.low) == isnan(argument) ? 1 : -1;
    if (isinf(argument)) return bs_interval_holds(range, argument) ? FAR : -FAR;
    double hair = fmax(unit->exchange.hairs[relation], widest_hair * fabs(argument));
    return fmin(fmin(argument - range.low, range.high - argument), DBL_MAX) + hair;
}

static bs_interval held_range(const bs_unit *unit, uint32_t index) {
    const bs_system *system = unit->host->system;
    const bs_relation *relation = &system->relations.items[index];
    const bs_table *table =
        relation->op == BS_OP_SEGMENT ? &system->graph.tables.items[relation->table] : NULL;
    return bs_step_range(relation->op, table, unit->host->frame->discretes[relation->slot]);
}

static bs_status evaluate_arguments(bs_unit *unit, double *arguments) {
    if (!unit->exchange.workspace) return BS_OK;
    return bs_run_evaluate(unit->run, unit->exchange.workspace, unit->host->frame, arguments,
                           &unit->error);
}

bs_status bs_exchange_indicators(bs_unit *unit, double *indicators) {
    BS_TRY(evaluate_arguments(unit, indicators));
    for (size_t k = 0; k < bs_unit_count(unit, BS_ROLE_INDICATOR); k++) {
        uint32_t relation = unit->exchange.relations[k];
        double argument = indicators[k];
        indicators[k] = margin(unit, relation, held_range(unit, relation), argument);
        if (isfinite(argument))
            indicators[k] = fmin(indicators[k],
                                 margin(unit, relation, unit->exchange.bounds[relation], argument));
    }
    return BS_OK;
}

/* Finds the relations that are about to switch, or have sunk past their bounds. */
static bs_status locate_relations(bs_unit *unit) {
    double *arguments = unit->values + unit->references.first[BS_ROLE_INDICATOR];
    BS_TRY(evaluate_arguments(unit, arguments));
    for (size_t k = 0; k < bs_unit_count(unit, BS_ROLE_INDICATOR); k++) {
        uint32_t relation = unit->exchange.relations[k];
        if (!bs_interval_holds(held_range(unit, relation), arguments[k]) ||
            (isfinite(arguments[k]) &&
             !bs_interval_holds(unit->exchange.bounds[relation], arguments[k])))
            bs_instant_locate(unit->run, relation);
    }
    return BS_OK;
}

/* ---- The importer's calls ---- */

static bool is_in(bs_unit *unit, bs_unit_mode mode) {
    unit->evaluated = 0;
    if (unit->mode == mode && bs_run_is_started(unit->run)) return true;
    return bs_unit_refuse(unit, "this call needs %s mode, with no error before it",
                          mode == BS_UNIT_EVENT ? "event" : "continuous-time");
}

bool bs_unit_set_time(bs_unit *unit, double time) {
    if (unit->mode == BS_UNIT_STARTING) return true;
    if (unit->mode == BS_UNIT_EVENT && fabs(time - unit->host->frame->time) <= bs_time_slack(time))
        return true;
    if (!is_in(unit, BS_UNIT_CONTINUOUS)) return false;
    bs_run_set_time(unit->run, time);
    return true;
}

static bool has_states(bs_unit *unit, size_t count) {
    size_t size = unit->ode.problem.size;
    return count == size || bs_unit_refuse(unit, "it has %zu states, not %zu", size, count);
}

bool bs_unit_set_states(bs_unit *unit, const double *states, size_t count) {
    if (!has_states(unit, count)) return false;
    /* Some importers hand the states back before they leave event mode. */
    if (unit->mode == BS_UNIT_EVENT &&
        (!count || !memcmp(unit->host->frame->states, states, count * sizeof *states)))
        return true;
    if (!is_in(unit, BS_UNIT_CONTINUOUS)) return false;
    if (count) memcpy(bs_run_states(unit->run), states, count * sizeof *states);
    return true;
}

bool bs_unit_get_nominals(bs_unit *unit, double *nominals, size_t count) {
    if (!has_states(unit, count) || !bs_unit_check(unit, bs_unit_catch_up(unit))) return false;
    for (size_t k = 0; k < count; k++) {
        bs_id nominal = unit->host->system->states.items[k].nominal;
        double scale = unit->host->settings->has_atol ? 0 : bs_run_scale_of(unit->run, (uint32_t)k);
        /* The importer may never ask again, and a large state may yet shrink. */
        nominals[k] = nominal     ? fabs(bs_run_constant(unit->run, nominal))
                      : scale > 0 ? fmin(1, scale)
                                  : 1;
    }
    return true;
}

static bs_status take_end(bs_unit *unit, double *end) {
    size_t size = unit->ode.problem.size;
    if (!size) return BS_OK;
    BS_TRY(bs_problem_check(&unit->ode, &unit->error));
    memcpy(end, unit->host->frame->states, size * sizeof *end);
    memcpy(end + size, unit->ode.rates, size * sizeof *end);
    return BS_OK;
}

/* Lets the objects, such as delay lines, take in the step that has just been completed. */
static bs_status pass_time(bs_unit *unit, bool *wake) {
    bs_exchange *exchange = &unit->exchange;
    bs_run *run = unit->run;
    size_t half = 2 * unit->ode.problem.size;
    if (!unit->host->system->objects.count || unit->host->frame->time <= exchange->passed)
        return BS_OK;
    BS_TRY(take_end(unit, exchange->ends + half));
    bs_status status =
        bs_objects_pass(run, exchange->passed, unit->host->frame->time, wake, &unit->error);
    bs_inputs_blend(unit, 1);
    bs_inputs_pass(unit);
    BS_TRY(status);
    memcpy(exchange->ends, exchange->ends + half, half * sizeof(double));
    exchange->passed = unit->host->frame->time;
    return BS_OK;
}

bool bs_unit_complete_step(bs_unit *unit, bool *wants_event) {
    *wants_event = false;
    if (!is_in(unit, BS_UNIT_CONTINUOUS)) return false;
    const bs_frame *frame = unit->host->frame;
    for (uint32_t k = 0; k < unit->ode.problem.size; k++)
        bs_run_note_state(unit->run, k, frame->states[k], frame->time, 0);
    return bs_unit_check(unit, pass_time(unit, wants_event));
}

static bs_status enter_event(bs_unit *unit) {
    bool wake = false;
    if (!bs_is_earlier(unit->host->frame->time, unit->host->settings->stop))
        return bs_fail(&unit->error,
                       "the time is far past the experiment's stop time; give a later one");
    BS_TRY(pass_time(unit, &wake));
    BS_TRY(locate_relations(unit));
    BS_TRY(bs_instant_open(unit->run, &unit->error));
    return bs_inputs_release(unit);
}

bool bs_unit_enter_event(bs_unit *unit) {
    if (unit->mode == BS_UNIT_EVENT) return true;
    if (!is_in(unit, BS_UNIT_CONTINUOUS)) return false;
    unit->mode = BS_UNIT_EVENT;
    return bs_unit_check(unit, enter_event(unit));
}

/* A condition that its event has turned back is about to be left. An importer that stepped over
 * the whole rebound would not see that, so it is asked to stop soon after. */
static double rebound_time(bs_unit *unit) {
    double now = unit->host->frame->time, wait = INFINITY;
    for (size_t k = 0; k < bs_unit_count(unit, BS_ROLE_INDICATOR); k++) {
        uint32_t relation = unit->exchange.relations[k];
        bs_interval bounds = unit->exchange.bounds[relation];
        if (isinf(bounds.low) && isinf(bounds.high)) continue;
        double argument = 0, slope = 0;
        probe(unit, relation, &argument, &slope);
        wait = fmin(wait,
                    2 * margin(unit, relation, held_range(unit, relation), argument) / fabs(slope));
    }
    const bs_settings *own = &unit->model->plan->settings;
    return now + fmax(wait, 1e-9 * fmax(fmin(1, own->stop - own->start), fabs(now)));
}

bool bs_unit_update(bs_unit *unit, bool *states_changed, double *next_time) {
    if (!is_in(unit, BS_UNIT_EVENT) || !bs_unit_check(unit, bs_run_update(unit->run, &unit->error)))
        return false;
    choose_hairs(unit);
    *states_changed = unit->ode.problem.size && unit->host->system->updates.count;
    *next_time = fmin(bs_run_next_known(unit->run, NULL), bs_inputs_next_time(unit));
    if (!bs_run_is_done(unit->run)) *next_time = fmin(*next_time, rebound_time(unit));
    return true;
}

bool bs_unit_leave_event(bs_unit *unit) {
    if (!is_in(unit, BS_UNIT_EVENT) || !bs_unit_check(unit, bs_unit_catch_up(unit))) return false;
    unit->mode = BS_UNIT_CONTINUOUS;
    unit->exchange.passed = unit->host->frame->time;
    bs_inputs_settle(unit);
    return bs_unit_check(unit, take_end(unit, unit->exchange.ends));
}
