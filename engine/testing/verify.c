/* Estimating a run's errors from a second, more accurate one. It shares neither the method, nor the
 * steps, nor the absolute tolerances with the first, so that the two do not make one mistake. */
#include "engine/results/memory.h"
#include "engine/run/run.h"
#include "engine/run/solver.h"
#include "engine/testing/tube.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_LINES = 20 }; /* of each list, so that a report fits a screen */

/* The second run's error must be small beside the first's, yet within what doubles can reach. */
static const double tightening = 1e-3, loosest_rtol = 1e-8, tightest_rtol = 1e-13;
static const double errors_per_tolerance = 10; /* what the second run's own steps add up to */
static const double cosim_tightening = 0.1;    /* less, since its cost grows in proportion */
/* An event that moves by this share of the run would show in a plot. */
static const double noticeable_share = 1e-4;

/* The first in the catalog that is of another family, and copes with all that `used` may have. */
static const bs_solver_type *witness_for(const bs_solver_type *used) {
    const bs_solver_type *each = NULL;
    for (size_t k = 0; (each = bs_solver_at(k)); k++)
        if (each->is_witness && each->family != used->family &&
            each->handles_stiffness >= used->handles_stiffness)
            break;
    return each;
}

/* A solver that the caller has chosen for the second run stands. */
static bs_status choose_witness(const bs_run *run, bs_run *again, bs_error *error) {
    const bs_solver_type *asked = bs_run_host(run)->settings->solver, *used = asked;
    const bs_value *chosen = bs_value_member(bs_run_next_settings(again), "solver");
    if (!bs_same_word(chosen ? chosen->text : bs_solver_at(0)->name, asked->name)) return BS_OK;
    for (size_t k = 0; bs_solver_at(k); k++)
        if (strcmp(bs_solver_at(k)->name, bs_run_statistics(run)->solver) == 0)
            used = bs_solver_at(k);
    BS_TRY(bs_run_unconfigure(again, "tableau|controller|error_estimate|max_order", error));
    return bs_run_configure(again, "solver", witness_for(used)->name, error);
}

/* However quiet the model seems, the second run looks at it thousands of times. The golden ratio
 * keeps those out of step with any period, and with the first run's longest step. */
static bs_status shorten_steps(const bs_settings *settings, bs_run *again, bs_error *error) {
    static const double golden_share = 0.618034, share_of_run = 1e-3, fewest_roundings = 1e3;
    double longest = fmin(settings->max_step, share_of_run * (settings->stop - settings->start));
    double rounding = bs_time_slack(fmax(fabs(settings->start), fabs(settings->stop)));
    BS_TRY(bs_run_unconfigure(again, "first_step", error));
    return bs_run_configure_number(
        again, "max_step", fmax(golden_share * longest, fewest_roundings * rounding), error);
}

/* A given atol may be far too large for some state, and so would any fixed share of it. Without
 * one, each state's tolerance follows its size and rtol. An atol of 0 is tighter still. */
static bs_status tighten(const bs_run *run, bs_run *again, bs_error *error) {
    const bs_settings *settings = bs_run_host(run)->settings;
    double rtol = settings->rtol > 0 ? tightening * settings->rtol : tightest_rtol;
    BS_TRY(bs_run_configure_number(again, "rtol", fmax(tightest_rtol, fmin(loosest_rtol, rtol)),
                                   error));
    if (settings->atol > 0) BS_TRY(bs_run_unconfigure(again, "atol", error));
    BS_TRY(shorten_steps(settings, again, error));
    if (!bs_run_statistics(run)->communication_steps) return BS_OK;
    const bs_value *step = bs_value_member(bs_value_member(settings->all, "cosim"), "step");
    return bs_run_configure_number(
        again, "cosim.step", cosim_tightening * (step ? step->number : settings->interval), error);
}

typedef struct event {
    const char *block;
    double time;
} event;

static int compare_events(const void *left, const void *right) {
    const event *first = left, *second = right;
    int order = strcmp(first->block, second->block);
    return order ? order : (first->time > second->time) - (first->time < second->time);
}

typedef struct event_list {
    const event *items;
    size_t count;
} event_list;

static event_list sorted_events(bs_report *report, const bs_result *result) {
    size_t count = bs_result_events(result);
    event *events = bs_report_allocate(report, count, sizeof *events);
    if (!events) return (event_list){0};
    for (size_t k = 0; k < count; k++)
        events[k].time = bs_result_event(result, k, &events[k].block);
    qsort(events, count, sizeof *events, compare_events);
    return (event_list){events, count};
}

/* Takes the leading events of `block` off `list`. */
static event_list take_block(event_list *list, const char *block) {
    event_list taken = {list->items, 0};
    while (taken.count < list->count && strcmp(list->items[taken.count].block, block) == 0)
        taken.count++;
    if (taken.count) *list = (event_list){list->items + taken.count, list->count - taken.count};
    return taken;
}

typedef struct event_changes {
    size_t matched, moved, lost;
    double noticeable, largest_shift;
    event farthest;
} event_changes;

static void note_lost(bs_report *report, event_changes *changes, event lost, const char *how) {
    if (changes->lost++ < MOST_LINES)
        bs_say(report, BS_MISMATCHED, BS_NOWHERE, "  the event of %s at t = %.10g %s", lost.block,
               lost.time, how);
}

static void note_match(event_changes *changes, event first, double time) {
    double shift = fabs(time - first.time);
    changes->matched++;
    changes->moved += shift > changes->noticeable;
    if (shift < changes->largest_shift) return;
    changes->largest_shift = shift;
    changes->farthest = first;
}

/* Whether the list with events to spare is better off without its next one. */
static bool is_surplus(event_list own, size_t index, event_list other, size_t other_index) {
    if (own.count - index <= other.count - other_index) return false;
    if (other_index == other.count) return true;
    double time = other.items[other_index].time;
    return fabs(own.items[index + 1].time - time) < fabs(own.items[index].time - time);
}

static void match_block(bs_report *report, event_list first, event_list second,
                        event_changes *changes) {
    for (size_t i = 0, j = 0; i < first.count || j < second.count;) {
        if (is_surplus(first, i, second, j))
            note_lost(report, changes, first.items[i++], "vanished");
        else if (is_surplus(second, j, first, i))
            note_lost(report, changes, second.items[j++], "was missed");
        else note_match(changes, first.items[i++], second.items[j++].time);
    }
}

static event_changes match_events(bs_report *report, const bs_result *result,
                                  const bs_result *better, double noticeable) {
    event_list first = sorted_events(report, result), second = sorted_events(report, better);
    event_changes changes = {.noticeable = noticeable};
    while (first.count || second.count) {
        bool from_first =
            !second.count || (first.count && compare_events(first.items, second.items) < 0);
        const char *block = from_first ? first.items->block : second.items->block;
        match_block(report, take_block(&first, block), take_block(&second, block), &changes);
    }
    if (changes.lost > MOST_LINES)
        bs_say(report, BS_MISMATCHED, BS_NOWHERE, "  and %zu more events differ",
               changes.lost - MOST_LINES);
    if (changes.matched)
        bs_say(report, BS_PASSED, BS_NOWHERE,
               "  %zu events are in both runs, and %zu moved by more than %.2g; the most is %.2g "
               "(%s at t = %.10g)",
               changes.matched, changes.moved, noticeable, changes.largest_shift,
               changes.farthest.block, changes.farthest.time);
    return changes;
}

typedef struct estimate {
    const char *name;
    double error, time, peak, digits;
} estimate;

static bs_samples trace_of(const bs_result *result, size_t column) {
    return (bs_samples){bs_result_values(result, 0), bs_result_values(result, column),
                        bs_result_rows(result)};
}

/* Over the rows that both runs have, and their last ones, which a `stop` event may have put at
 * different times. A jump that moved across a row counts as a move alone. */
static estimate estimate_error(bs_samples first, bs_samples second, double shift) {
    bs_tube tube = {.time = shift, .shifts_jumps_only = true};
    estimate found = {.time = first.times[0]};
    for (size_t row = 0; row < second.count; row++)
        found.peak = fmax(found.peak, fabs(second.values[row]));
    for (size_t row = 0; row < first.count; row++) {
        double time = first.times[row], error = 0;
        size_t other = bs_trace_row(second, time);
        if (other < second.count && second.times[other] == time)
            error = bs_tube_distance(tube, second, time, first.values[row]);
        if (row + 1 == first.count && time != second.times[second.count - 1])
            error = fabs(first.values[row] - second.values[second.count - 1]);
        if (error <= found.error) continue;
        found.error = error;
        found.time = time;
    }
    return found;
}

static size_t count_jumps(bs_samples trace, double least) {
    size_t count = 0;
    for (size_t row = 1; row < trace.count; row++)
        count += trace.times[row] == trace.times[row - 1] &&
                 fabs(trace.values[row] - trace.values[row - 1]) > least;
    return count;
}

/* A pulse between two rows shows only in its jumps, which need not be listed events. One run must
 * have more large ones than the other has of half that size, so that a borderline one is no news.
 */
static bool jumps_differ(bs_samples first, bs_samples second, double peak) {
    double large = 1e-2 * peak;
    return count_jumps(first, large) > count_jumps(second, large / 2) ||
           count_jumps(second, large) > count_jumps(first, large / 2);
}

/* `resolution` is the share of a peak below which the second run is no judge. */
static estimate judge_column(bs_report *report, const bs_result *result, const bs_result *better,
                             size_t column, double shift, double resolution) {
    static const double rounding = 1e-9; /* so that a power of ten keeps its last digit */
    bs_samples first = trace_of(result, column), second = trace_of(better, column);
    estimate found = estimate_error(first, second, shift);
    found.name = bs_result_name(result, column);
    double share = found.error == 0 ? 0 : found.error / found.peak;
    found.digits = share < 1 ? rounding - log10(fmax(share, resolution)) : 0;
    if (!jumps_differ(first, second, found.peak)) return found;
    found.digits = 0;
    if (column <= MOST_LINES)
        bs_say(report, BS_MISMATCHED, BS_NOWHERE, "  %s jumps %zu times, but %zu in the second run",
               found.name, count_jumps(first, 0), count_jumps(second, 0));
    return found;
}

static int worst_first(const void *left, const void *right) {
    double first = ((const estimate *)left)->digits, second = ((const estimate *)right)->digits;
    return first != second
               ? (first > second) - (first < second)
               : strcmp(((const estimate *)left)->name, ((const estimate *)right)->name);
}

static void report_errors(bs_report *report, const bs_result *result, const bs_result *better,
                          double shift, double resolution) {
    size_t count = report->current.checks = bs_result_columns(result) - 1;
    estimate *all = bs_report_allocate(report, count, sizeof *all);
    if (!all) return;
    for (size_t k = 0; k < count; k++)
        all[k] = judge_column(report, result, better, k + 1, shift, resolution);
    if (count > MOST_LINES) qsort(all, count, sizeof *all, worst_first);
    bs_say(report, BS_PASSED, BS_NOWHERE, "  %-20s %10s %14s %10s %7s", "output", "error",
           "at t =", "peak", "digits");
    for (size_t k = 0; k < count && k < MOST_LINES; k++)
        bs_say(report, BS_PASSED, BS_NOWHERE, "  %-20s %10.2g %14.8g %10.4g %7.0f", all[k].name,
               all[k].error, all[k].time, all[k].peak, floor(all[k].digits));
    if (count > MOST_LINES)
        bs_say(report, BS_PASSED, BS_NOWHERE,
               "  and %zu more outputs, with at least as many digits", count - MOST_LINES);
}

static void compare_runs(bs_report *report, const bs_run *run, const bs_result *result,
                         const bs_run *again, const bs_result *better) {
    const bs_settings *settings = bs_run_host(run)->settings;
    const bs_settings *tighter = bs_run_host(again)->settings;
    bs_say(report, BS_PASSED, BS_NOWHERE,
           "%s, verified against %s at rtol %g and steps of at most %.2g%s:",
           bs_run_statistics(run)->solver, bs_run_statistics(again)->solver, tighter->rtol,
           tighter->max_step,
           bs_run_statistics(run)->communication_steps ? ", with a tenth of the communication step"
                                                       : "");
    double noticeable = noticeable_share * (settings->stop - settings->start);
    event_changes changes = match_events(report, result, better, noticeable);
    if (fabs(bs_run_time(run) - bs_run_time(again)) > noticeable)
        bs_say(report, BS_MISMATCHED, BS_NOWHERE,
               "  the run ends at t = %.10g, but the second one at %.10g", bs_run_time(run),
               bs_run_time(again));
    report_errors(report, result, better, fmin(noticeable, 2 * changes.largest_shift),
                  errors_per_tolerance * tighter->rtol);
}

static void pass_on_warning(void *report, const char *topic, const char *message) {
    if (strcmp(topic, "warning") == 0)
        bs_say(report, BS_PASSED, BS_NOWHERE, "the second run warns: %s", message);
}

/* A witness that is in doubt must say so. */
static bs_status simulate_aloud(bs_report *report, bs_run *again, bs_error *error) {
    bs_logger logger = bs_run_host(again)->logger;
    bs_run_set_log(again, pass_on_warning, report);
    bs_status status = bs_run_simulate(again, error);
    bs_run_set_log(again, logger.function, logger.data);
    return status;
}

bs_report *bs_verify(const bs_run *run, const bs_result *result, bs_run *again, bs_error *error) {
    if (!bs_result_rows(result) || bs_run_model(run) != bs_run_model(again)) {
        bs_invalid(error, BS_NOWHERE,
                   "bs_verify needs a finished run, and a new run of the same model");
        return NULL;
    }
    bs_report *report = bs_report_new(error);
    if (!report) return NULL;
    bs_error failure = {0};
    bs_case_begin(report, "");
    bs_result *better = bs_result_attach(again, &failure);
    if (better && choose_witness(run, again, &failure) == BS_OK &&
        tighten(run, again, &failure) == BS_OK && simulate_aloud(report, again, &failure) == BS_OK)
        compare_runs(report, run, result, again, better);
    else
        bs_say(report, BS_MISMATCHED, BS_NOWHERE,
               "the result is not verified, since the second run failed: %s", failure.message);
    bs_result_free(better);
    bs_case_end(report);
    return bs_report_close(report, error);
}
