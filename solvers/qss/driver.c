/* The driver: it takes the earliest item of the queue, again and again, and stops for rows and
 * instants. */
#include "solvers/qss/qss.h"
#include "solvers/qss/simulator.h"

#include <stdlib.h>

enum { POLL_ITEMS = 4096, UNCACHED_STATES = 512 };
/* A survey of all the states costs a tenth of a step for each, so it waits for this many steps of
 * each. States at rest take none, so a small model also has so many surveys in a run. */
enum { SURVEY_STEPS = 16, LEAST_SURVEYS = 128, SMALL_MODEL = 256 };
enum { ONSET_MARGIN = 16 };

static void set_time(bs_qss *self, double time) {
    self->now = time;
    self->least = bs_larger(2 * bs_time_slack(time), self->finest);
}

/* ---- Moving on ---- */

static void serve(bs_qss *self, uint32_t item) {
    if (item < self->network.state_count) {
        self->kernel.serve(self, item);
    } else {
        /* So that no state leaves a condition's domain merely by the error of its step. */
        if (self->paces[item].nears_edge) bs_qss_step_inputs(self, bs_qss_reader(self, item));
        bs_worklist_add(&self->stale_watches, item);
    }
    if (self->stale_rates.count || self->stale_watches.count) bs_qss_flush(self);
    else self->kernel.schedule(self);
}

static void plan_survey(bs_qss *self) {
    self->survey_time = self->now;
    double wait = (self->stop - self->host->settings->start) / LEAST_SURVEYS;
    self->survey_due = self->network.state_count <= SMALL_MODEL
                           ? self->now + bs_larger(wait, self->least)
                           : INFINITY;
    self->next_survey =
        self->host->statistics->steps + SURVEY_STEPS * self->network.state_count + 1;
}

/* Shows the run all the states, for what their scales must learn from each other. */
static void show_states(bs_qss *self) {
    bs_run_set_time(self->run, self->now);
    bs_qss_expose(self, NULL, 0);
    bs_run_survey_states(self->run, SURVEY_STEPS, (self->now - self->survey_time) / SURVEY_STEPS);
}

/* A q at rest on an equilibrium would stay there even once that has become unstable. */
static void survey(bs_qss *self) {
    show_states(self);
    plan_survey(self);
    for (uint32_t k = 0; k < self->network.state_count; k++) {
        const bs_track *track = &self->tracks[k];
        if (track->rests && (track->is_linear ? track->diagonal : bs_qss_partial(self, k, k)) > 0)
            self->kernel.quantize(self, k, true);
    }
    if (self->stale_tracks.count) bs_qss_flush(self);
}

/* Returns whether it has served all the items before `limit`. */
static bool serve_until(bs_qss *self, double limit, size_t most) {
    limit -= bs_time_slack(limit);
    for (size_t count = 0; count < most && !self->wants_instant && self->status == BS_OK;) {
        double time = bs_heap_first_time(&self->queue);
        if (self->survey_due < bs_smaller(time, limit)) {
            set_time(self, bs_larger(self->survey_due, self->now));
            survey(self);
            continue;
        }
        if (time >= limit) return true;
        set_time(self, bs_larger(time, self->now));
        uint32_t item = bs_heap_first(&self->queue);
        serve(self, item);
        count++;
        if (self->host->statistics->steps >= self->next_survey) survey(self);
        if (self->network.state_count >= UNCACHED_STATES) bs_qss_prefetch(self, item);
    }
    return false;
}

/* What differs from the present only by rounding belongs to it. */
static void serve_present(bs_qss *self) {
    double due = self->now + bs_time_slack(self->now);
    while (bs_heap_first_time(&self->queue) <= due && self->status == BS_OK) {
        uint32_t item = bs_heap_first(&self->queue);
        const bs_local_reader *reader = bs_qss_reader(self, item);
        if (reader->kind == BS_READER_WATCH) bs_qss_make_due(self, reader->index);
        serve(self, item);
    }
}

static void record(bs_qss *self, bs_status (*write)(bs_run *, bs_error *)) {
    bs_run *run = self->run;
    bs_run_set_time(run, self->now);
    bs_qss_expose(self, self->host->model->plan->columns.states.items,
                  self->host->model->plan->columns.states.count);
    if (self->status == BS_OK) bs_qss_note(self, write(run, self->error));
}

/* Goes to the next row or instant, or part of the way. Returns false once it is at `until`. */
static bool move(bs_qss *self, double until) {
    bs_run *run = self->run;
    double scheduled = bs_schedule_next(run), row = bs_record_next(run);
    bool known = bs_is_earlier(scheduled, until);
    double barrier = known ? scheduled : until;
    bool row_first = bs_is_earlier(row, barrier);
    double limit = row_first ? row : barrier;
    bool arrived = serve_until(self, limit, self->host->settings->step_rows ? 1 : POLL_ITEMS);
    if (arrived) set_time(self, bs_larger(limit, self->now));
    if (arrived && !row_first && !known) return false;
    if (arrived && !row_first) self->wants_instant = true;
    if (arrived || self->wants_instant) serve_present(self);
    if (self->status != BS_OK) return false;
    if (self->wants_instant) bs_qss_handle_instant(self);
    else if (arrived) record(self, bs_record_row);
    else if (self->host->settings->step_rows) record(self, bs_record_step);
    return true;
}

static bs_status advance(void *data, double until, bs_error *error) {
    bs_qss *self = data;
    bs_run *run = self->run;
    self->error = error;
    if (self->stale_watches.count) bs_qss_flush(self);
    while (!bs_run_is_done(run) && (!bs_run_is_handing_over(run) || self->wants_instant) &&
           move(self, until)) {
        bs_run_set_time(run, self->now);
        bs_qss_review_account(self);
        if (self->status == BS_OK) bs_qss_note(self, bs_run_poll(run, self->error));
        if (self->status != BS_OK) break;
    }
    for (uint32_t k = 0; k < self->host->system->objects.count && self->status == BS_OK; k++)
        if (self->network.object_readers[k] != BS_NONE) bs_qss_pass(self, k);
    bs_qss_wake_objects(self);
    self->wants_instant = false;
    bs_run_set_time(run, self->now);
    bs_qss_expose(self, NULL, 0);
    /* A state that has never moved by a quantum has not been heard of. */
    if (self->status == BS_OK && (bs_run_is_done(run) || !bs_is_earlier(self->now, self->stop)))
        show_states(self);
    return self->status;
}

static bs_status sample(void *data, double time, const uint32_t *indices, size_t count,
                        double *states) {
    for (size_t k = 0; k < count; k++) states[indices[k]] = bs_qss_state_at(data, indices[k], time);
    return BS_OK;
}

/* ---- Starting ---- */

static bool is_empty(bs_links list) { return list.first == list.end; }

static void start_track(bs_qss *self, uint32_t state) {
    bs_track *track = &self->tracks[state];
    double value = self->host->frame->states[state];
    *track =
        (bs_track){.time = self->now,
                   .x = {value},
                   .q = {value},
                   .planned = self->now + self->longest,
                   .step = self->now,
                   .crossing = INFINITY,
                   .allowed = {-INFINITY, INFINITY},
                   .last_step = self->now,
                   .habit = {.since = self->now, .value = value},
                   .is_linear = bs_qss_reader(self, state)->kind == BS_READER_LINEAR,
                   .has_thresholds = !is_empty(bs_qss_audience(self, state, BS_FOR_THRESHOLDS)),
                   .has_watches = !is_empty(bs_qss_audience(self, state, BS_FOR_WATCHES)),
                   .has_objects = !is_empty(bs_qss_audience(self, state, BS_FOR_OBJECTS))};
    BS_EACH_LINK(link, bs_qss_audience(self, state, BS_FOR_GENERAL)) {
        if (link->user == bs_qss_rate_reader(self, state)) track->reads_itself = true;
    }
    bs_qss_set_quantum(self, state);
}

/* Each pass makes one more term right, in x and then in q. */
static void start_polynomials(bs_qss *self) {
    uint32_t count = (uint32_t)self->network.state_count;
    for (unsigned degree = 0; degree < self->method.order; degree++) {
        for (uint32_t k = 0; k < count; k++) self->tracks[k].q[degree] = self->tracks[k].x[degree];
        for (uint32_t k = 0; k < count && self->status == BS_OK; k++)
            if (bs_qss_rate_reader(self, k) == k) bs_qss_evaluate_rate(self, k);
    }
    /* A q beside a state that starts at 0 could send those that it drives off the wrong way. */
    for (uint32_t k = 0; self->method.quantizer == BS_QUANTIZER_IMPLICIT && k < count; k++)
        if (self->tracks[k].x[0] != 0 || self->method.order == 1)
            self->tracks[k].planned = self->now;
}

static bs_worklist *worklist_at(bs_qss *self, size_t index, size_t *size) {
    const bs_system *system = self->network.system;
    size_t readers = self->network.readers.count, nodes = system->graph.nodes.count;
    const struct {
        bs_worklist *list;
        size_t size;
    } lists[] = {{&self->stale_rates, readers},
                 {&self->stale_watches, readers},
                 {&self->reports, readers},
                 {&self->latches, readers},
                 {&self->remembered, readers},
                 {&self->stale_tracks, system->states.count},
                 {&self->assigned, system->states.count},
                 {&self->parked, system->states.count},
                 {&self->due, system->relations.count},
                 {&self->touched, system->relations.count},
                 {&self->unsettled, nodes},
                 {&self->forewarned, nodes},
                 {&self->fleeting, nodes},
                 {&self->woken, system->objects.count},
                 {&self->passing, system->objects.count}};
    if (index == BS_COUNT(lists)) return NULL;
    *size = lists[index].size;
    return lists[index].list;
}

/* Takes everything afresh from the frame. */
static bs_status take_over(bs_qss *self, bs_error *error) {
    const bs_network *network = &self->network;
    size_t size = 0;
    for (size_t k = 0; worklist_at(self, k, &size); k++)
        bs_worklist_clear(worklist_at(self, k, &size));
    bs_heap_clear(&self->queue);
    self->error = error;
    self->status = BS_OK;
    self->wants_instant = self->is_open = false;
    set_time(self, self->host->frame->time);
    self->last_instant = self->now;
    bs_qss_settle_all(self);
    for (uint32_t k = 0; k < network->state_count; k++) start_track(self, k);
    for (uint32_t k = 0; k < network->readers.count; k++) {
        const bs_local_reader *reader = bs_qss_reader(self, k);
        self->paces[k] = (bs_pace){.window = self->stop - self->now};
        if (reader->kind == BS_READER_OBJECT) self->passages[reader->index].time = self->now;
        if (reader->kind == BS_READER_WATCH || reader->kind == BS_READER_THRESHOLD)
            bs_worklist_add(&self->stale_watches, k);
        if (reader->kind == BS_READER_SOURCE)
            self->sources[k - network->first_source] = (bs_source){.renewal = -INFINITY};
    }
    for (uint32_t k = 0; k < network->system->objects.count; k++)
        if (network->object_readers[k] != BS_NONE) bs_qss_pass(self, k);
    start_polynomials(self);
    bs_qss_flush(self);
    return self->status;
}

static bs_status start(void *data, bs_error *error) {
    bs_qss *self = data;
    const bs_settings *settings = self->host->settings;
    self->host->statistics->solver = self->type->name;
    self->host->statistics->linear_solver = NULL;
    self->stop = settings->stop;
    self->longest = bs_smaller(settings->max_step, 2 * (settings->stop - settings->start));
    self->finest = 0x1p-70 * (settings->stop - settings->start);
    self->suspicions = 0;
    /* A state that grows from 0 takes steps of about rtol^(1 / order) times its age. */
    self->onset = ONSET_MARGIN / pow(bs_larger(self->rtol, DBL_EPSILON), 1.0 / self->method.order);
    for (size_t k = 0; k < self->network.system->relations.count; k++)
        self->lookouts[k].narrowed = (bs_interval){-INFINITY, INFINITY};
    BS_TRY(take_over(self, error));
    plan_survey(self);
    bs_qss_open_account(self);
    return BS_OK;
}

/* After an instant that the engine has evaluated itself, everything is taken afresh. */
static bs_status resume(void *data, unsigned changes, bool *restarted, bs_error *error) {
    bs_qss *self = data;
    if (self->is_open) {
        bs_qss_finish_instant(self);
        *restarted = self->changed_rates;
        return self->status;
    }
    self->error = error;
    self->last_instant = self->now;
    *restarted = changes & (BS_FEEDS_DERIVATIVES | BS_FEEDS_FRONTIER);
    self->host->statistics->restarts += *restarted;
    return changes ? take_over(self, error) : BS_OK;
}

/* ---- Its life ---- */

static void destroy(void *data) {
    bs_qss *self = data;
    bs_network_free(&self->network);
    bs_arena_free(&self->arena);

    free(self);
}

static bool allocate_lists(bs_qss *self) {
    size_t size = 0;
    bs_worklist *list = NULL;
    for (size_t k = 0; (list = worklist_at(self, k, &size)); k++) {
        list->items = BS_NEW(&self->arena, uint32_t, size);
        list->holds = BS_NEW(&self->arena, bool, size);
        if (!list->items || !list->holds) return false;
    }
    return true;
}

static bool allocate(bs_qss *self) {
    const bs_network *network = &self->network;
    const bs_system *system = network->system;
    bs_arena *arena = &self->arena;
    size_t nodes = system->graph.nodes.count;
    size_t call = network->most_arguments + BS_MOST_SAMPLES * network->most_results;
    return bs_heap_init(&self->queue, arena, network->queued_count) && allocate_lists(self) &&
           (self->tracks = BS_NEW(arena, bs_track, network->state_count)) &&
           (self->factors = BS_NEW(arena, double, network->bindings.count)) &&
           (self->sources =
                BS_NEW(arena, bs_source, network->source_end - network->first_source)) &&
           (self->paces = BS_NEW(arena, bs_pace, network->readers.count)) &&
           (self->lookouts = BS_NEW(arena, bs_lookout, system->relations.count)) &&
           (self->passages = BS_NEW(arena, bs_passage, system->objects.count)) &&
           (self->values = BS_NEW(arena, double, nodes)) &&
           (self->series = BS_NEW(arena, bs_series, network->most_nodes)) &&
           (self->scratch = BS_NEW(arena, double, 2 * network->most_nodes)) &&
           (self->call_scratch = BS_NEW(arena, double, call)) &&
           (self->results = BS_NEW(arena, double, network->most_results + 1)) &&
           (self->fresh_values = BS_NEW(arena, double, nodes)) &&
           (self->stamps = BS_NEW(arena, uint64_t, nodes)) &&
           (self->stack = BS_NEW(arena, bs_visit, nodes));
}

static bs_status create(const bs_solver_type *type, const bs_host *host, void **made,
                        bs_error *error) {
    bs_qss *self = calloc(1, sizeof *self);
    if (!self) return bs_out_of_memory(error);
    self->run = host->run;
    self->host = host;
    self->states = bs_run_states(host->run);
    self->rtol = host->settings->rtol;
    self->atol = host->atol;
    self->type = type;
    self->method = *(const bs_qss_method *)type->variant;
    self->kernel = bs_qss_kernel_of(self->method.order);
    bs_status status = bs_network_build(&self->network, host->system, error);
    if (status == BS_OK && !allocate(self)) status = bs_out_of_memory(error);
    if (status == BS_OK) *made = self;
    else destroy(self);
    return status;
}

static const bs_driver driver = {.create = create,
                                 .destroy = destroy,
                                 .start = start,
                                 .advance = advance,
                                 .resume = resume,
                                 .sample = sample,
                                 .probe = bs_qss_probe,
                                 .narrow = bs_qss_narrow};

#define METHOD(word, text, is_implicit, ...)                                                       \
    {                                                                                              \
        .name = word, .summary = text, .variant = &(const bs_qss_method){__VA_ARGS__},             \
        .family = BS_FAMILY_QUANTIZED, .handles_stiffness = is_implicit, .driver = &driver         \
    }
#define PLAIN(number)                                                                              \
    METHOD("qss" #number, "quantized states, order " #number, false, .order = number, .share = 1)
#define IMPLICIT(number)                                                                           \
    METHOD("liqss" #number, "linearly implicit quantized states, order " #number, true,            \
           .order = number, .share = 1, .quantizer = BS_QUANTIZER_IMPLICIT)
#define TAYLOR(latency)                                                                            \
    METHOD("qss5", "quantized states, order 5: for large, sparse models with many events", false,  \
           .order = 5, .share = 0.5, .quantizer = BS_QUANTIZER_TAYLOR, .for_latency = latency)

const bs_solver_type bs_qss1_solver = PLAIN(1);
const bs_solver_type bs_qss2_solver = PLAIN(2);
const bs_solver_type bs_qss3_solver = PLAIN(3);
const bs_solver_type bs_liqss1_solver = IMPLICIT(1);
const bs_solver_type bs_liqss2_solver = IMPLICIT(2);
const bs_solver_type bs_liqss3_solver = IMPLICIT(3);
const bs_solver_type bs_qss5_solver = TAYLOR(false);
const bs_solver_type bs_qss5_for_latency = TAYLOR(true);
