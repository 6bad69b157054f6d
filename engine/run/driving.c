/* Who is in charge of time: makes the driver and the master, lets them advance, hands over from one
 * driver to another, and stops them when the run is interrupted. */
#include "engine/run/parts.h"

static void destroy_driver(bs_driving *driving) {
    if (driving->driver) driving->driver->destroy(driving->driver_self);
    driving->driver = NULL;
    driving->type = NULL;
}

void bs_driving_dismiss(bs_run *run) {
    bs_driving *driving = &run->driving;
    if (driving->master) driving->master->destroy(driving->master_self);
    driving->master = NULL;
    destroy_driver(driving);
    bs_objects_destroy(run);
}

bs_status bs_driving_prepare(bs_run *run, bs_error *error) {
    bs_driving *driving = &run->driving;
    double limit = run->configuration.economy.time_limit;
    driving->is_in_charge = false;
    driving->deadline = limit > 0 ? bs_wall_clock() + limit : 0;
    if (driving->master || !bs_cosimulation_master->is_needed(run->model)) return BS_OK;
    BS_TRY(bs_cosimulation_master->create(&run->host, &driving->master_self, error));
    driving->master = bs_cosimulation_master;
    return BS_OK;
}

/* Puts `type` in charge from the frame on. */
static bs_status begin(bs_run *run, const bs_solver_type *type, bs_error *error) {
    bs_driving *driving = &run->driving;
    if (driving->type != type) {
        bool has_states = run->system->states.count;
        const bs_driver *driver = type->driver && has_states ? type->driver : &bs_stepping_driver;
        destroy_driver(driving);
        BS_TRY(driver->create(type, &run->host, &driving->driver_self, error));
        driving->driver = driver;
        driving->type = type;
    }
    driving->successor = NULL;
    driving->is_in_charge = true;
    run->rounds.changes = 0;
    bs_pileup_renew(run);
    bs_scales_begin(run);
    bs_rests_begin(run);
    BS_TRY(driving->driver->start(driving->driver_self, error));
    return driving->successor ? begin(run, driving->successor, error)
                              : bs_instant_resume(run, error);
}

bs_status bs_run_begin_afresh(bs_run *run, bs_error *error) {
    return bs_is_running(run) ? begin(run, run->settings.solver, error) : BS_OK;
}

void bs_run_hand_over(bs_run *run, const bs_solver_type *successor) {
    run->driving.successor = successor;
}

bool bs_run_is_handing_over(const bs_run *run) { return run->driving.successor != NULL; }

static bs_status hand_over(bs_run *run, bs_error *error) {
    if (run->settings.log_topics & BS_LOG_SOLVER)
        bs_log(run->host.logger, "solver", "t = %.15g: '%s' takes over from '%s'", run->frame.time,
               run->driving.successor->name, run->statistics.solver);
    run->statistics.solver_switches++;
    return begin(run, run->driving.successor, error);
}

bs_status bs_run_reach(bs_run *run, double time, bs_error *error) {
    bs_driving *driving = &run->driving;
    while (run->frame.time < time && bs_is_running(run)) {
        if (driving->successor) BS_TRY(hand_over(run, error));
        run->rounds.located.count = 0; /* if no instant was handled where it last stopped */
        BS_TRY(driving->driver->advance(driving->driver_self, time, error));
    }
    return BS_OK;
}

bs_status bs_driving_advance(bs_run *run, double time, bs_error *error) {
    bs_driving *driving = &run->driving;
    bs_status status = driving->master ? driving->master->advance(driving->master_self, time, error)
                                       : bs_run_reach(run, time, error);
    if (status == BS_OK && !driving->master) status = bs_run_settle(run, error);
    /* An interrupt has ended this run, and must not end the next one too. */
    if (status != BS_OK) atomic_store(&driving->interrupted, false);
    return status;
}

void bs_run_interrupt(bs_run *run) { atomic_store(&run->driving.interrupted, true); }

bs_status bs_run_poll(bs_run *run, bs_error *error) {
    enum { POLLS_FOR_A_LOOK = 8 }; /* reading the clock costs as much as a small model's step */
    bs_driving *driving = &run->driving;
    if (atomic_load_explicit(&driving->interrupted, memory_order_relaxed))
        return bs_run_fail(run, BS_NONE, error, "the run was interrupted");
    if (driving->deadline == 0 || ++driving->polls % POLLS_FOR_A_LOOK ||
        bs_wall_clock() < driving->deadline)
        return BS_OK;
    return bs_fail(error, "the run passed its time limit of %g s",
                   run->configuration.economy.time_limit);
}
