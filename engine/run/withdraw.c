/* Takes back steps that should not stand. Nothing outside the solver has seen them yet. */
#include "engine/run/stepper.h"

bs_status bs_withdraw(bs_time_loop *loop, bs_step_ends ceilings, bs_error *error) {
    bs_run *run = loop->run;
    loop->now = loop->from;
    run->frame.time = loop->recorded;
    BS_TRY(bs_span_fill_states(loop, error));
    if (loop->from == loop->span.start && loop->span.states)
        memcpy(run->values.states, loop->span.states, loop->ode.problem.size * sizeof(double));
    loop->ceilings = ceilings;
    bs_loop_restart_here(loop);
    return BS_OK;
}

bs_status bs_withdraw_if_blind(bs_time_loop *loop, bs_error *error) {
    /* After a few, each withdrawal at least halves the step. After the most, it is so short a share
     * of the first that the feature is as good as a jump at its start. */
    enum { FEW_WITHDRAWALS = 3, MOST_WITHDRAWALS = 40 };
    bs_run *run = loop->run;
    const bs_problem *problem = &loop->ode.problem;
    bs_fast_set fast = problem->local_steps ? problem->fast : (bs_fast_set){0};
    bs_step_ends verdict;
    if (bs_features_review(loop->features, &loop->span, &fast, &verdict) != BS_OK) {
        if (run->values.fault.status == BS_FAILED) return bs_run_report_fault(run, error);
        return bs_problem_give_up(&loop->ode, "it cannot interpolate its step", error);
    }
    if (verdict.is_at_pole)
        return bs_problem_give_up(&loop->ode, "a derivative has a pole here", error);
    double start = loop->span.start, middle = start + (loop->span.end - start) / 2;
    if (verdict.end == INFINITY || loop->withdrawals == MOST_WITHDRAWALS ||
        !bs_is_earlier(start, fmin(verdict.end, middle))) {
        loop->withdrawals = 0;
        if (verdict.pause < INFINITY) loop->ceilings.pause = verdict.pause;
        if (loop->ceilings.pause < loop->ceilings.end) loop->ceilings.end = loop->ceilings.pause;
        return BS_OK;
    }
    if (++loop->withdrawals > FEW_WITHDRAWALS) verdict.end = fmin(verdict.end, middle);
    run->statistics.rejected_steps++;
    if (run->settings.log_topics & BS_LOG_SOLVER)
        bs_log(run->host.logger, "solver",
               "t = %.15g: a step of %.3g passed over a feature, and is cut to %.3g",
               run->frame.time, loop->span.end - start, verdict.end - start);
    return bs_withdraw(loop, verdict, error);
}
