/* How a model's slaves are wired to each other and to its own blocks. It follows from the model
 * alone, not from the settings, so the check before a run and the run itself see the same. */
#pragma once

#include "engine/plan/plan.h"
#include "engine/run/master.h"
#include "engine/run/slave.h"

/* The master keeps all signals in one array: the slaves' outputs, the model's inputs, then the
 * nodes of each slave's `whole` program. That array is the programs' frame.inputs. */
typedef struct bs_cosim_slave {
    const bs_slave_type *type;
    const bs_slave_info *info;
    uint32_t object, block;
    uint32_t first_output, first_node; /* among the signals */
    uint32_t *sources;                 /* [inputs] the output that each is, if `is_direct` */
    bool is_direct;
    /* Otherwise these give its inputs. `live` evaluates only what depends on slaves, and takes
     * the rest from the last evaluation of `whole`. */
    bs_program whole, live;
    bs_indices reads; /* the outputs that reach its inputs at once */
} bs_cosim_slave;

/* Slaves that depend on each other, or one that is in no cycle. */
typedef struct bs_cosim_cycle {
    size_t first, count;    /* in `order` */
    bs_indices real, exact; /* the outputs that are read before their slave has stepped */
} bs_cosim_cycle;

typedef struct bs_cosim_wiring {
    bs_arena arena;
    bs_cosim_slave *slaves;
    bs_cosim_cycle *cycles; /* each after those that it reads */
    uint32_t *order;        /* [slaves] */
    size_t slave_count, cycle_count, output_count, signal_count, most_nodes;

    uint32_t *slots, *owners; /* [outputs] each one's discrete, and its slave */
    uint8_t *kinds, *needs;   /* [outputs] bs_slave_signal, bs_slave_need */
    bs_indices states;        /* the own ones that depend on a slave */
    bool *jump_slots;         /* [discretes] whose change can make an input jump */
    bool has_jumps, has_programs;

    bs_indices watchers; /* places in the plan's `jumps` that must see the outputs' stairs */
    BS_ARRAY(bs_stair) stairs;
    bs_program switches; /* of the comparisons and roundings that outputs drive at once */
    bool *is_stored;     /* [outputs] it is continuous, and a delay keeps its history */

    bool own_is_idle;  /* it has no memory, so it need move only for rows and known times */
    bool own_listens;  /* its memory depends on a slave */
    bool own_speaks;   /* an input depends on its memory */
    bool own_mediates; /* an input depends on memory that depends on a slave */
} bs_cosim_wiring;

/* False if memory runs out; free it in any case. */
bool bs_cosim_wiring_init(bs_cosim_wiring *wiring, const bs_model *model);
void bs_cosim_wiring_free(bs_cosim_wiring *wiring);

/* ---- Its parts ---- */

/* Flags for the nodes, then the states, the discretes and the objects. */
enum { BS_FROM_SLAVE = 1, BS_TO_JUMP = 2 };

/* Fills flags[bs_influence_size]. */
bool bs_influence_trace(const bs_cosim_wiring *wiring, const bs_system *system, uint8_t *flags);
/* `slot_outputs` [discretes] is the output that each holds, or BS_NONE. */
bool bs_cosim_find_senses(bs_cosim_wiring *wiring, const bs_system *system,
                          const uint32_t *slot_outputs);
/* Makes a program's node read the signals. Returns the output that it is, or BS_NONE. */
uint32_t bs_cosim_redirect(const bs_cosim_wiring *wiring, const uint32_t *slot_outputs,
                           bs_node *node);
/* Needs each slave's `reads`. */
bool bs_cosim_find_cycles(bs_cosim_wiring *wiring);

static inline size_t bs_influence_state(const bs_system *system, size_t index) {
    return system->graph.nodes.count + index;
}
static inline size_t bs_influence_discrete(const bs_system *system, size_t slot) {
    return bs_influence_state(system, system->states.count + slot);
}
static inline size_t bs_influence_object(const bs_system *system, size_t index) {
    return bs_influence_discrete(system, system->discretes.count + index);
}
static inline size_t bs_influence_size(const bs_system *system) {
    return bs_influence_object(system, system->objects.count);
}

static inline bool bs_cycle_is_closed(const bs_cosim_cycle *cycle) {
    return cycle->real.count || cycle->exact.count;
}
