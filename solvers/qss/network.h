/* A system cut into readers, the small pieces that are evaluated on their own, and the lists of
 * who reads what. It does not change during a run. */
#pragma once

#include "engine/graph/degree.h"
#include "engine/graph/system.h"

/* How a node moves between events: its degree in the states. */
typedef enum bs_motion {
    BS_MOTION_SETTLED = BS_DEGREE_STEADY,
    BS_MOTION_TIMED = BS_DEGREE_VARYING, /* with time alone, and through no call */
    BS_MOTION_LINEAR = BS_DEGREE_SCALED, /* a sum of states and timed nodes, with settled factors */
    BS_MOTION_GENERAL = BS_DEGREE_NONLINEAR
} bs_motion;

/* A local program, which all readers of one shape share. The `a` of a leaf or a call is an index
 * into the reader's bindings: first states, then sources (BS_OP_INPUT), then settled nodes
 * (BS_OP_DISCRETE) and functions. */
typedef struct bs_form {
    const bs_node *nodes;
    const bs_id *arguments, *roots;
    uint32_t node_count, argument_count, root_count;
    uint32_t state_count, source_count;
    bool has_calls;
} bs_form;

typedef enum bs_reader_kind {
    BS_READER_LINEAR,    /* a derivative with linear motion */
    BS_READER_GENERAL,   /* any other, or several that share most of their work */
    BS_READER_MEMBER,    /* one of those several; `index` is the reader that has their form */
    BS_READER_WATCH,     /* a relation in general */
    BS_READER_OBJECT,    /* the signals that an object watches */
    BS_READER_THRESHOLD, /* a relation that is linear in one state */
    BS_READER_TIMER,     /* a timed relation */
    BS_READER_SOURCE,    /* a timed node in linear derivatives; `index` is the node */
    BS_READER_WATCHED,   /* this and the rest are reported to the engine when they change */
    BS_READER_ENABLED,
    BS_READER_LATCH,
    BS_READER_MOVE
} bs_reader_kind;

typedef struct bs_local_reader {
    const bs_form *form;
    bs_id roots[2]; /* its first, in the graph */
    uint32_t first_binding;
    /* Of its relation, object, trigger or latch; for general derivatives, into `members`. */
    uint32_t index;
    uint8_t kind;
    bool is_fleeting; /* as one of its roots is */
} bs_local_reader;

/* The lists that each state has of its readers. */
typedef enum bs_audience {
    BS_FOR_LINEAR,
    BS_FOR_GENERAL,
    BS_FOR_WATCHES,
    BS_FOR_OBJECTS,
    BS_FOR_THRESHOLDS,
    BS_FOR_REPORTS,
    BS_AUDIENCES
} bs_audience;

typedef struct bs_link {
    uint32_t user;    /* a reader, or a settled node */
    uint32_t binding; /* the reader's; BS_NONE for a node */
} bs_link;

typedef struct bs_links {
    const bs_link *first, *end;
} bs_links;

#define BS_EACH_LINK(link, list)                                                                   \
    for (const bs_link *link = (list).first, *link##_end = (list).end; link < link##_end; link++)

/* Reader k is the derivative of state k. Those up to `queued_count` have a time in the queue. */
typedef struct bs_network {
    const bs_system *system;
    bs_arena arena;
    size_t state_count, queued_count, first_source, source_end;
    BS_ARRAY(bs_local_reader) readers;
    bs_ids bindings, members;
    bs_id *aliases;             /* [nodes] what each stands for between events */
    uint8_t *motions;           /* [nodes] */
    bool *is_kept;              /* [nodes] settled, and kept up to date */
    bool *is_observed;          /* [nodes] its change may reach an object or a jump trigger */
    bool *is_fleeting;          /* [nodes] it reads something that holds only during an instant */
    uint32_t *jump_readers;     /* [discretes] whose earlier value a slot holds, or 0 */
    bs_id *slot_nodes;          /* [discretes] or 0 */
    uint32_t *relation_readers; /* [relations] */
    uint32_t *object_readers;   /* [objects] or BS_NONE */
    uint32_t *starts;           /* of each list in `links`: by state and audience, node, object */
    bs_link *links;
    size_t form_count, most_nodes, most_arguments, most_results;
} bs_network;

/* Fails if the states are so densely coupled that the lists would not fit. */
bs_status bs_network_build(bs_network *network, const bs_system *system, bs_error *error);
void bs_network_free(bs_network *network);
/* The last stage of building it. False if memory runs out. */
bool bs_network_link(bs_network *network);

/* Whether it must see what it reads once more before that changes. */
static inline bool bs_reader_observes(const bs_network *network, const bs_local_reader *reader) {
    return reader->kind == BS_READER_OBJECT ||
           (reader->kind == BS_READER_WATCHED &&
            network->system->triggers.items[reader->index].kind == BS_TRIGGER_JUMP);
}

static inline size_t bs_state_list(uint32_t state, bs_audience audience) {
    return (size_t)state * BS_AUDIENCES + audience;
}

/* The users of a settled node or of a source. */
static inline size_t bs_node_list(const bs_network *network, bs_id node) {
    return network->state_count * BS_AUDIENCES + node;
}

/* Whatever calls a function of the object. */
static inline size_t bs_object_list(const bs_network *network, uint32_t object) {
    return bs_node_list(network, 0) + network->system->graph.nodes.count + object;
}

static inline bs_links bs_network_list(const bs_network *network, size_t list) {
    return (bs_links){network->links + network->starts[list],
                      network->links + network->starts[list + 1]};
}
