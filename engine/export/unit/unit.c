/* An instance's life, and its steps as a slave. */
#include "engine/export/unit/parts.h"
#include "engine/plan/fingerprint.h"

#include <stdlib.h>

bool bs_unit_check(bs_unit *unit, bs_status status) {
    if (status != BS_OK) unit->log(unit->log_data, true, unit->error.message);
    return status == BS_OK;
}

bool bs_unit_refuse(bs_unit *unit, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    bs_error_set(&unit->error, BS_INVALID, BS_NOWHERE, format, arguments);
    va_end(arguments);
    return bs_unit_check(unit, BS_INVALID);
}

static void pass_on(void *data, const char *topic, const char *message) {
    const bs_unit *unit = data;
    if (strcmp(topic, "warning") == 0) unit->log(unit->log_data, false, message);
}

static bs_status build(bs_unit *unit, const char *resources, const char *token) {
    bs_error *error = &unit->error;
    if (!resources || !token) return bs_fail(error, "the FMU needs its resources and its token");
    BS_TRY(bs_unit_load(unit, resources, token, pass_on));
    if (unit->model_exchange && !bs_allows_model_exchange(unit->model))
        return bs_fail(error, "this FMU offers only co-simulation");
    unit->identity = bs_hash_bytes(0, token, strlen(token));
    unit->references = bs_references_of(unit->model);
    unit->run = bs_run_new(unit->model, error);
    if (!unit->run) return BS_FAILED;
    unit->host = bs_run_host(unit->run);
    bs_run_set_log(unit->run, pass_on, unit);
    unit->values = BS_NEW(&unit->arena, double, unit->references.first[BS_ROLES]);
    unit->settings =
        BS_NEW(&unit->arena, double,
               unit->host->system->parameters.count + unit->host->system->inputs.count);
    if (!unit->values || !unit->settings || !bs_problem_init(&unit->ode, unit->run))
        return bs_out_of_memory(error);
    return bs_exchange_init(unit);
}

bs_unit *bs_unit_new(const char *resources, const char *token, bool model_exchange,
                     bs_unit_logger *log, void *data) {
    bs_unit *unit = calloc(1, sizeof *unit);
    if (!unit) {
        log(data, true, "out of memory");
        return NULL;
    }
    unit->log = log;
    unit->log_data = data;
    unit->model_exchange = model_exchange;
    if (bs_unit_check(unit, build(unit, resources, token)) && bs_unit_reset(unit)) return unit;
    bs_unit_free(unit);
    return NULL;
}

void bs_unit_free(bs_unit *unit) {
    if (!unit) return;
    if (unit->jacobian) bs_jacobian_free(unit->jacobian);
    bs_program_free(&unit->program);
    free(unit->partials);
    bs_problem_free(&unit->ode);
    bs_run_free(unit->run);
    bs_exchange_free(&unit->exchange);
    bs_model_free(unit->model);
    bs_arena_free(&unit->arena);
    free(unit);
}

bool bs_unit_reset(bs_unit *unit) {
    const bs_system *system = &unit->model->system;
    bs_run *run = unit->run;
    bs_run_finish(run, NULL);
    for (size_t k = 0; k < system->inputs.count; k++)
        bs_run_put_input(run, k,
                         isnan(system->inputs.items[k].value) ? 0 : system->inputs.items[k].value);
    for (size_t k = 0; k < system->parameters.count; k++)
        bs_run_put_parameter(run, k, system->parameters.items[k].value);
    unit->mode = BS_UNIT_STARTING;
    return bs_unit_set_up(unit, NAN, unit->model->plan->settings.start, NAN);
}

static bs_status configure(bs_unit *unit, const char *key, double value) {
    return bs_run_configure_number(unit->run, key, value, &unit->error);
}

/* The run's own stop lies past the importer's, so that only an event ends it. */
bs_status bs_unit_configure(bs_unit *unit) {
    const bs_settings *own = &unit->model->plan->settings;
    bs_experiment given = unit->experiment;
    double length = own->stop - own->start;
    bool has_stop = given.stop > given.start && isfinite(given.stop);
    length = has_stop ? 2 * (given.stop - given.start) : 1e6 * length;
    double rtol = given.tolerance > 0 && own->rtol > 0 ? given.tolerance : own->rtol;
    BS_TRY(configure(unit, "start", given.start));
    BS_TRY(configure(unit, "stop", given.start + length));
    BS_TRY(configure(unit, "rtol", rtol));
    /* The scale of a state that starts at 0 is reckoned from the run's length, so a solver cannot
     * go by it if that is not known. */
    if (own->has_atol || !(has_stop || unit->model_exchange))
        BS_TRY(
            configure(unit, "atol", rtol == own->rtol ? own->atol : own->atol * rtol / own->rtol));
    else BS_TRY(bs_run_unconfigure(unit->run, "atol", &unit->error));
    if (!own->times) return configure(unit, "interval", own->interval);
    BS_TRY(configure(unit, "step", own->step));
    return bs_run_configure(unit->run, "times", "[]", &unit->error);
}

bool bs_unit_set_up(bs_unit *unit, double tolerance, double start, double stop) {
    if (unit->mode != BS_UNIT_STARTING)
        return bs_unit_refuse(unit, "the experiment has begun; reset first");
    bs_run_finish(unit->run, NULL);
    unit->experiment = (bs_experiment){tolerance, start, stop};
    unit->evaluated = 0;
    return bs_unit_check(unit, bs_unit_configure(unit));
}

bs_status bs_unit_catch_up(bs_unit *unit) {
    if (bs_run_is_started(unit->run)) return bs_run_catch_up(unit->run, &unit->error);
    if (unit->mode != BS_UNIT_STARTING) return BS_OK;
    unit->evaluated = 0;
    return bs_run_start_under(unit->run, unit->model_exchange ? &unit->exchange.type : NULL,
                              &unit->error);
}

bool bs_unit_initialize(bs_unit *unit) {
    if (unit->mode != BS_UNIT_STARTING)
        return bs_unit_refuse(unit, "it is initialised already; reset first");
    if (!bs_unit_check(unit, bs_unit_catch_up(unit))) return false;
    unit->mode = unit->model_exchange ? BS_UNIT_EVENT : BS_UNIT_STEPPING;
    return true;
}

bool bs_unit_terminate(bs_unit *unit) {
    unit->mode = BS_UNIT_ENDED;
    return bs_unit_check(unit, bs_run_finish(unit->run, &unit->error));
}

bool bs_unit_is_done(const bs_unit *unit) {
    return bs_run_is_started(unit->run) && bs_run_is_done(unit->run);
}

double bs_unit_time(const bs_unit *unit) {
    return unit->mode == BS_UNIT_STARTING ? unit->experiment.start : unit->host->frame->time;
}

bool bs_unit_step(bs_unit *unit, double time, double step) {
    bs_run *run = unit->run;
    if (unit->mode != BS_UNIT_STEPPING || !bs_run_is_started(run))
        return bs_unit_refuse(
            unit, "it can step only as a slave, after initialisation and before any error");
    if (!(step >= 0) ||
        (!bs_run_is_done(run) && !(fabs(time - unit->host->frame->time) <=
                                   1e-6 * step + BS_SUMMED_ROUNDINGS * bs_time_slack(time))))
        return bs_unit_refuse(unit,
                              "it is at t = %.15g, and cannot step from %.15g by %g; restore a "
                              "saved state to go back",
                              unit->host->frame->time, time, step);
    if (!bs_is_earlier(time + step, unit->host->settings->stop))
        return bs_unit_refuse(unit,
                              "t = %.15g is far past the experiment's stop time; give a later one",
                              time + step);
    unit->evaluated = 0;
    return bs_unit_check(
        unit, bs_run_advance(run, fmax(time + step, unit->host->frame->time), &unit->error));
}
