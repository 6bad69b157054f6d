/* Running a diagram for its `expect` section. */
#include "engine/diagram/reader.h"
#include "engine/model/model.h"
#include "engine/testing/expect.h"

#include <float.h>
#include <math.h>
#include <string.h>

typedef struct session {
    bs_report *report;
    bs_block *diagram;
    const bs_options *options;
    bs_test_options test;
    bs_expectation expectation;
    size_t own_columns;
} session;

static bs_status read_quantity(bs_run *run, bs_quantity *quantity, bs_error *error) {
    const bs_column *columns = bs_run_model(run)->system.columns.items;
    for (size_t k = 0; quantity->output && k < quantity->width; k++)
        BS_TRY(bs_run_read(run, columns[quantity->first + k].name, &quantity->numbers[k], error));
    return BS_OK;
}

static double next_time(const bs_check *check) {
    const bs_quantity *at = &check->quantities[BS_AT];
    return check->visited < at->width ? at->numbers[check->visited] : INFINITY;
}

static bs_status visit(bs_run *run, bs_check *check, bs_error *error) {
    bs_quantity *signal = &check->quantities[BS_SIGNAL], *equals = &check->quantities[BS_EQUALS];
    BS_TRY(read_quantity(run, signal, error));
    BS_TRY(read_quantity(run, equals, error));
    for (size_t k = 0; k < signal->width; k++) {
        size_t index = equals->width == 1 ? 0 : signal->width > 1 ? k : check->visited;
        check->got[check->visited * signal->width + k] = signal->numbers[k];
        check->expected[check->visited * signal->width + k] = equals->numbers[index];
    }
    check->visited++;
    return BS_OK;
}

/* Reads the checks that are due now. Returns the next time that any wants, in `*next`. */
static bs_status visit_due(bs_run *run, bs_expectation *expectation, double *next,
                           bs_error *error) {
    double now = bs_run_time(run);
    *next = INFINITY;
    for (size_t k = 0; k < expectation->count; k++) {
        bs_check *check = &expectation->checks[k];
        while (fabs(next_time(check) - now) <= 16 * DBL_EPSILON * fabs(now))
            BS_TRY(visit(run, check, error));
        if (next_time(check) > now) *next = fmin(*next, next_time(check));
    }
    return BS_OK;
}

static bs_status simulate(bs_run *run, bs_expectation *expectation, bs_error *error) {
    for (size_t k = 0; k < expectation->count; k++) expectation->checks[k].visited = 0;
    BS_TRY(bs_run_start(run, error));
    for (size_t k = 0; k < expectation->count; k++)
        for (size_t role = BS_AT; role < BS_QUANTITIES; role++)
            BS_TRY(read_quantity(run, &expectation->checks[k].quantities[role], error));
    double next = 0;
    BS_TRY(visit_due(run, expectation, &next, error));
    while (!bs_run_is_done(run)) {
        BS_TRY(bs_run_advance(run, fmin(next, bs_run_stop_time(run)), error));
        BS_TRY(visit_due(run, expectation, &next, error));
    }
    return bs_run_finish(run, error);
}

static bool mentions(const char *message, const char *word) {
    size_t length = strlen(word);
    char candidate[sizeof(bs_error){0}.message];
    for (; strlen(message) >= length; message++) {
        memcpy(candidate, message, length);
        candidate[length] = '\0';
        if (bs_same_word(candidate, word)) return true;
    }
    return false;
}

/* `error` is NULL if nothing went wrong. */
static void check_message(bs_report *report, const bs_check *check, const bs_error *error) {
    report->current.checks++;
    if (!error)
        bs_say(report, BS_MISMATCHED, check->place, "%s",
               check->kind == BS_CHECK_FAILS ? "the run should fail, but succeeds"
                                             : "the diagram should be refused, but compiles");
    for (const char *const *word = check->words; error && *word; word++)
        if (!mentions(error->message, *word))
            bs_say(report, BS_MISMATCHED, check->place, "the message should say '%s', but is: %s",
                   *word, error->message);
}

static void judge(const session *self, const bs_trial *trial, const bs_error *failure) {
    bool expected = bs_find_check(&self->expectation, BS_CHECK_FAILS);
    if (failure && (failure->status == BS_INVALID || !expected)) {
        bs_say_error(self->report, failure->status == BS_INVALID ? BS_MALFORMED : BS_MISMATCHED,
                     failure);
        return;
    }
    for (size_t k = 0; k < self->expectation.count; k++) {
        const bs_check *check = &self->expectation.checks[k];
        if (check->kind == BS_CHECK_FAILS) check_message(self->report, check, failure);
        else if (trial->result && bs_result_rows(trial->result)) bs_evaluate_check(trial, check);
        else bs_say(self->report, BS_MISMATCHED, check->place, "the run left no rows to check");
    }
}

static void watch(const session *self, bs_run *run) {
    if (self->test.watch) self->test.watch(self->test.watch_data, run);
}

static void note_warning(void *data, const char *topic, const char *message) {
    bs_say(data, BS_PASSED, BS_NOWHERE, "%s: %s", topic, message);
}

static void run_case(session *self, const bs_model *model, const char *solver, bool first) {
    bs_report *report = self->report;
    bs_error error = {0};
    if (self->test.page_prefix)
        report->page_path = bs_arena_format(&report->arena, "%s%s%s.html", self->test.page_prefix,
                                            *solver ? "." : "", solver);
    bs_case_begin(report, solver);
    bs_run *run = bs_run_new(model, &error);
    bs_result *result = run ? bs_result_attach(run, &error) : NULL;
    bs_status status = result ? BS_OK : error.status;
    watch(self, run);
    if (run) bs_run_set_log(run, note_warning, report);
    if (status == BS_OK && *solver) status = bs_run_configure(run, "solver", solver, &error);
    if (status == BS_OK) status = simulate(run, &self->expectation, &error);
    judge(self, &(bs_trial){report, model, result, self->own_columns, first && self->test.update},
          status == BS_OK ? NULL : &error);
    watch(self, NULL);
    bs_run_free(run);
    bs_result_free(result);
    bs_case_end(report);
}

/* The model with the hidden outputs, or NULL if the verdict is already in. */
static bs_model *compile_with_probes(session *self) {
    bs_report *report = self->report;
    bs_expectation *expectation = &self->expectation;
    bs_error error = {0};
    bs_model *model = bs_compile(self->diagram, self->options, &error);
    const bs_check *refusal = bs_find_check(expectation, BS_CHECK_REFUSED);
    bs_status status = model ? BS_OK : error.status;
    if (refusal && status != BS_FAILED) {
        check_message(report, refusal, model ? NULL : &error);
        bs_model_free(model);
        return NULL;
    }
    if (model) {
        self->own_columns = bs_model_count(model, BS_COLUMNS);
        status = bs_add_probes(&report->arena, expectation, self->diagram, model, &error);
        bs_model_free(model);
        model = status == BS_OK ? bs_compile(self->diagram, self->options, &error) : NULL;
    }
    /* A closed form need not be defined outside its range, and added columns may hold NaN. */
    for (size_t k = self->own_columns; model && k < model->system.columns.count; k++)
        model->system.columns.items[k].added = true;
    if (model && bs_find_probes(&report->arena, expectation, model, &error) == BS_OK) return model;
    bs_say_error(report, BS_MALFORMED, &error);
    bs_model_free(model);
    return NULL;
}

static bs_model *prepare(session *self) {
    bs_error error = {0};
    const bs_value *expect = bs_value_member(self->diagram->value, "expect");
    if (bs_read_expectation(&self->report->arena, expect, &self->expectation, &error) != BS_OK)
        bs_say_error(self->report, BS_MALFORMED, &error);
    else if (!self->expectation.count)
        bs_say(self->report, BS_UNCHECKED, BS_NOWHERE, "it has no checks; add an 'expect' section");
    else return compile_with_probes(self);
    return NULL;
}

bs_report *bs_test(bs_block *diagram, const bs_options *options,
                   const bs_test_options *test_options, bs_error *error) {
    static const char *const own_solver[] = {"", NULL};
    session self = {.report = bs_report_new(error), .diagram = diagram, .options = options};
    if (!self.report) return NULL;
    if (test_options) self.test = *test_options;
    self.report->title = diagram->path ? diagram->path : "diagram";
    bs_case_begin(self.report, "");
    bs_model *model = prepare(&self);
    if (!model) bs_case_end(self.report);
    const char *const *solvers = self.test.solvers ? self.test.solvers : self.expectation.solvers;
    if (!solvers || !*solvers) solvers = own_solver;
    for (size_t k = 0; model && solvers[k]; k++) run_case(&self, model, solvers[k], k == 0);
    bs_model_free(model);
    return bs_report_close(self.report, error);
}
