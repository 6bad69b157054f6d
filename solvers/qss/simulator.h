/* All that changes while a quantized-state method runs, and what its files offer each other. */
#pragma once

#include "engine/crossing/series.h"
#include "engine/run/driver.h"
#include "engine/support/heap.h"
#include "solvers/qss/network.h"

enum { BS_QSS_MOST_ORDER = 5 };

/* The share of a quantum that the terms left out of a derivative may add up to. */
#define BS_LEFT_OUT_SHARE 0.125

/* The share of its size at which a state that shrinks has its scale looked at again. */
#define BS_NOTABLE_DECAY 0.25

/* How the quantized value q is chosen at a step. */
typedef enum bs_quantizer {
    BS_QUANTIZER_PLAIN,    /* x as it stands, cut off by one degree */
    BS_QUANTIZER_IMPLICIT, /* where x is heading, by the diagonal of the Jacobian */
    BS_QUANTIZER_TAYLOR    /* x as it will be once it has felt the new q, by the same */
} bs_quantizer;

typedef struct bs_qss_method {
    unsigned order;
    bs_quantizer quantizer;
    double share;     /* of the tolerance, that a quantum is */
    bool for_latency; /* `auto` chose it because few states move, rather than for events */
} bs_qss_method;

/* What a state's recent steps have been like. */
typedef struct bs_habit {
    double since, value;       /* the time of the last review; x at the last step */
    uint32_t hasty_steps;      /* in a row, too short for time to show */
    uint16_t steps;            /* since the review */
    uint16_t reversals, turns; /* of x - q; of x, where it moves by several quanta */
    bool was_above, was_rising;
} bs_habit;

/* One state. Its derivative reads q, and all else reads x. */
typedef struct bs_track {
    double time; /* the origin of both polynomials */
    double x[BS_QSS_MOST_ORDER + 1], q[BS_QSS_MOST_ORDER];
    double quantum, band;    /* x may be as far as `band` from q */
    double planned;          /* the latest time for its next step */
    double step;             /* that time, as things stand */
    double stale;            /* when its derivative must be evaluated again */
    double crossing;         /* when x leaves `allowed`, if that comes first */
    bs_interval allowed;     /* by its thresholds */
    double offset, diagonal; /* of a linear derivative */
    double last_step;
    double noted;   /* its size, as the run last heard */
    double set_off; /* when it last stepped from 0 */
    bs_habit habit;
    bool is_linear, reads_itself, has_thresholds, has_watches, has_objects, rests;
} bs_track;

/* A timed node, as a polynomial that is good to near rounding from `time` to `until`. */
typedef struct bs_source {
    double time, renewal, until;
    double terms[BS_SERIES_TERMS];
    double tail; /* bounds the first coefficient that the method leaves out */
    double peak;
    double shifted_time, shifted[BS_SERIES_TERMS]; /* the latest use */
} bs_source;

/* How far a reader's next expansion looks, and how far it steps where it can bound nothing. */
typedef struct bs_pace {
    double window, forced;
    bool nears_edge; /* a relation's last expansion ended short of where it may not be defined */
} bs_pace;

/* The bounds of an untimed relation. */
typedef struct bs_lookout {
    bs_interval narrowed, allowed; /* for the argument; for the state of a threshold */
} bs_lookout;

typedef struct bs_passage {
    double time, horizon; /* up to which an object has passed, and may be read */
} bs_passage;

/* A set of small numbers, with room for all of them. */
typedef struct bs_worklist {
    uint32_t *items;
    bool *holds;
    size_t count;
} bs_worklist;

static inline void bs_worklist_add(bs_worklist *list, uint32_t item) {
    if (list->holds[item]) return;
    list->holds[item] = true;
    list->items[list->count++] = item;
}

static inline uint32_t bs_worklist_take(bs_worklist *list) {
    uint32_t item = list->items[--list->count];
    list->holds[item] = false;
    return item;
}

static inline void bs_worklist_clear(bs_worklist *list) {
    while (list->count) bs_worklist_take(list);
}

typedef struct bs_visit {
    bs_id node;
    uint32_t cursor;
} bs_visit;

typedef struct bs_qss bs_qss;

/* The work on one state, compiled for each order. */
typedef struct bs_qss_kernel {
    /* Serves the state's place in the queue. */
    void (*serve)(bs_qss *self, uint32_t state);
    /* A step. With `exact`, q is chosen as by BS_QUANTIZER_TAYLOR, and never at rest. */
    void (*quantize)(bs_qss *self, uint32_t state, bool exact);
    void (*evaluate_linear)(bs_qss *self, uint32_t state);
    /* Finds the next times of the stale tracks. */
    void (*schedule)(bs_qss *self);
} bs_qss_kernel;

struct bs_qss {
    bs_run *run;
    const bs_host *host;
    double *states; /* the frame's */
    const bs_solver_type *type;
    bs_qss_method method;
    bs_qss_kernel kernel;
    bs_network network;
    bs_arena arena;
    bs_heap queue;
    bs_error *error; /* of the call in progress */
    bs_status status;

    double now, last_instant;
    double rtol;
    const double *atol;
    double stop, longest; /* the latter limits each step */
    double finest;        /* the resolution of time near 0 */
    double least;         /* the shortest step that time can show at present */
    double onset;         /* so many of those after a state sets off, its steps may be as short */
    double survey_time, survey_due; /* when the run last saw all the states, and when it will */
    uint64_t next_survey;           /* in steps */
    bs_track *tracks;               /* [states] */
    double *factors;                /* [bindings] of linear derivatives */
    bs_source *sources;             /* [sources] */
    bs_pace *paces;                 /* [readers] */
    bs_lookout *lookouts;           /* [relations] */
    bs_passage *passages;           /* [objects] */
    double *values;                 /* [nodes] of the settled ones that are kept */

    /* What has to be done again before time moves on. */
    bs_worklist stale_rates, stale_watches; /* readers */
    bs_worklist stale_tracks, assigned;     /* states */

    /* What the next instant, or the open one, has to look at. */
    bs_worklist due, touched; /* relations that may have crossed, and that were evaluated */
    bs_worklist parked;       /* states that have left the queue at a threshold */
    bs_worklist unsettled;    /* nodes, as a heap */
    bs_worklist reports, latches, remembered; /* readers */
    bs_worklist forewarned;                   /* nodes whose observers have had their last look */
    bs_worklist woken, passing;               /* objects */
    bs_worklist fleeting;                     /* nodes that hold a value for this instant alone */
    bool is_open, is_firing;
    bool wants_instant, changed_rates;
    unsigned suspicions; /* reviews that have found a state oscillating */

    /* Under `auto`: the time saved against a global solver, in rough nanoseconds, and what that
     * would take for an instant and for a unit of time. */
    double credit, instant_worth, time_worth, credited_time;

    bs_series *series; /* [most_nodes] */
    double *scratch;   /* [2 * most_nodes] */
    double *call_scratch, *results;
    /* For evaluating the graph itself, as events do. */
    double *fresh_values; /* [nodes] */
    uint64_t *stamps, stamp;
    bs_visit *stack;
};

static inline bs_links bs_qss_audience(const bs_qss *self, uint32_t state, bs_audience audience) {
    return bs_network_list(&self->network, bs_state_list(state, audience));
}

static inline const bs_local_reader *bs_qss_reader(const bs_qss *self, uint32_t index) {
    return &self->network.readers.items[index];
}

static inline const uint32_t *bs_qss_bindings(const bs_qss *self, const bs_local_reader *reader) {
    return self->network.bindings.items + reader->first_binding;
}

/* The reader that evaluates a state's derivative. */
static inline uint32_t bs_qss_rate_reader(const bs_qss *self, uint32_t state) {
    const bs_local_reader *reader = bs_qss_reader(self, state);
    return reader->kind == BS_READER_MEMBER ? reader->index : state;
}

static inline double bs_smaller(double a, double b) { return a < b ? a : b; }
static inline double bs_larger(double a, double b) { return a > b ? a : b; }

/* The least quantum of a state that may just have been set moving. */
double bs_qss_onset_quantum(const bs_qss *self, const bs_track *track);

static inline void bs_qss_set_quantum(bs_qss *self, uint32_t state) {
    static const double notable_growth = 1.125;
    bs_track *track = &self->tracks[state];
    double size = fabs(track->x[0]);
    if (size > notable_growth * track->noted || size < BS_NOTABLE_DECAY * track->noted) {
        if (track->noted == 0) track->set_off = self->now;
        track->noted = size;
        bs_run_note_state(self->run, state, track->x[0], self->now, self->now - track->last_step);
    }
    double tolerance = self->method.share * bs_larger(self->rtol * size, self->atol[state]);
    if (self->now - bs_larger(track->set_off, self->last_instant) < self->onset * self->least)
        tolerance = bs_larger(tolerance, bs_qss_onset_quantum(self, track));
    track->quantum = bs_larger(tolerance, 4 * DBL_EPSILON * size + 0x1p-900);
    track->band = (self->method.quantizer == BS_QUANTIZER_IMPLICIT ? 2 : 1) * track->quantum;
}

/* ---- track.c ---- */

bs_qss_kernel bs_qss_kernel_of(unsigned order);
double bs_qss_state_at(const bs_qss *self, uint32_t state, double time);
/* Moves the origin of its polynomials to the present. */
bs_track *bs_qss_advance(bs_qss *self, uint32_t state);
/* Gives a state the derivative `terms`, which holds until `stale`. */
void bs_qss_set_rate(bs_qss *self, uint32_t state, const double *terms, double stale);

/* Keeps the first failure. */
static inline void bs_qss_note(bs_qss *self, bs_status status) {
    if (status == BS_OK) return;
    self->status = status;
    self->error = NULL;
}

/* ---- health.c ---- */

/* Fails the run if a function has failed; one that was merely undefined has given NaN. */
void bs_qss_check_calls(bs_qss *self);
void bs_qss_fail_hasty(bs_qss *self, uint32_t state);
void bs_qss_review_oscillation(bs_qss *self, uint32_t state);
/* For a derivative that is not finite: takes its conditions as they stand, or fails the run. */
void bs_qss_recover(bs_qss *self, uint32_t state);

/* ---- choice.c ---- */

/* Rough nanoseconds, so that what `auto` does is the same in every run. */
enum { BS_STEP_COST = 150, BS_LINK_COST = 80, BS_NODE_COST = 40, BS_INSTANT_COST = 1000 };

void bs_qss_open_account(bs_qss *self);
/* Hands the run back to `auto` once the credit is used up. */
void bs_qss_review_account(bs_qss *self);

/* ---- prefetch.c ---- */

/* After serving `item`: asks the cache for what the items that come soon will need. */
void bs_qss_prefetch(const bs_qss *self, uint32_t item);

/* ---- expand.c ---- */

/* The value of each node of a reader's form at the present, in self->scratch. */
const double *bs_qss_read(bs_qss *self, const bs_local_reader *reader);
/* The same as series over `window`, in self->series. */
const bs_series *bs_qss_expand(bs_qss *self, const bs_local_reader *reader, unsigned order,
                               double window);
/* How the derivative of `state` varies with the q of `input`. */
double bs_qss_partial(bs_qss *self, uint32_t state, uint32_t input);
/* The window for a reader's next expansion. */
double bs_qss_window(bs_qss *self, uint32_t reader);
/* Learns which parts of the window were accurate and valid; true if it is better to expand again.
 */
bool bs_qss_adapt(bs_qss *self, uint32_t reader, double window, double trusted, double valid);
/* When a reader is due again, given how long its expansion holds. */
double bs_qss_next_time(bs_qss *self, uint32_t reader, double length);

/* ---- rates.c ---- */

void bs_qss_evaluate_rate(bs_qss *self, uint32_t reader);
/* Brings the q of each state that it reads to its x. False if they were all there. */
bool bs_qss_step_inputs(bs_qss *self, const bs_local_reader *reader);
void bs_qss_renew_source(bs_qss *self, uint32_t reader);

/* ---- watches.c ---- */

/* The driver's slots of these names. */
void bs_qss_probe(void *data, uint32_t relation, double *argument, double *slope);
void bs_qss_narrow(void *data, uint32_t relation, double low, double high);
void bs_qss_make_due(bs_qss *self, uint32_t relation);
/* A state has come to the end of what its thresholds allow. */
void bs_qss_reach_threshold(bs_qss *self, uint32_t state);
/* Does all that is stale. */
void bs_qss_flush(bs_qss *self);

/* ---- objects.c ---- */

/* Lets an object pass up to the present. */
void bs_qss_pass(bs_qss *self, uint32_t object);
void bs_qss_pass_observers(bs_qss *self, uint32_t state);
/* The time up to which a reader's calls can be made. */
double bs_qss_call_horizon(bs_qss *self, const bs_local_reader *reader);
/* Objects and jump triggers that read anything in this list get a last look before it changes. */
void bs_qss_forewarn(bs_qss *self, size_t list);
/* One of those readers; once in an instant is enough. */
void bs_qss_forewarn_reader(bs_qss *self, uint32_t reader);
/* Queues the triggers of the objects that have asked for an instant. */
void bs_qss_wake_objects(bs_qss *self);

/* ---- values.c ---- */

/* Evaluates all the settled nodes that are kept. */
void bs_qss_settle_all(bs_qss *self);
/* Evaluates one of them, or a call's results into `results`. */
void bs_qss_compute(bs_qss *self, bs_id id, double *results);
/* A node as the frame has it: relations are held, unless self->is_firing. What it evaluates is
 * remembered until self->stamp moves. */
double bs_qss_fresh_value(bs_qss *self, bs_id id);

/* ---- instant.c ---- */

void bs_qss_expose(void *self, const uint32_t *indices, size_t count);
/* Marks what reads anything in this list. */
void bs_qss_disturb(bs_qss *self, size_t list);
void bs_qss_unsettle(bs_qss *self, bs_id node);
void bs_qss_handle_instant(bs_qss *self);
/* Takes up what its own evaluator has seen change. */
void bs_qss_finish_instant(bs_qss *self);
