/* What a tape is made of: steps that run in order, each a stretch of scalar instructions, a loop
 * over lanes or a batch of calls. The interpreter and the machine code read the same lists, and
 * must give the same bits. docs/tape.md gives the overview. */
#pragma once

#include "engine/tape/tape.h"

/* The arrays that a tape reads and writes. */
typedef enum bs_space {
    BS_SPACE_WORK,
    BS_SPACE_CONSTANT,
    BS_SPACE_RESULT,
    BS_SPACE_TIME,
    BS_SPACE_STATE,
    BS_SPACE_UNKNOWN,
    BS_SPACE_INPUT,
    BS_SPACE_PARAMETER,
    BS_SPACE_DISCRETE,
    BS_SPACE_COUNT
} bs_space;

/* A space, and an offset in it. */
typedef uint32_t bs_address;

enum { BS_OFFSET_BITS = 28, BS_OFFSET_LIMIT = 1 << BS_OFFSET_BITS };

static inline bs_address bs_address_in(bs_space space, size_t offset) {
    return (bs_address)space << BS_OFFSET_BITS | (bs_address)offset;
}
static inline bs_space bs_space_of(bs_address address) { return address >> BS_OFFSET_BITS; }
static inline uint32_t bs_offset_of(bs_address address) { return address & (BS_OFFSET_LIMIT - 1); }

/* A tape's own instructions take the numbers of nodes that are gone once linked, and that have as
 * many operands. */
enum { BS_OP_LOAD = BS_OP_DERIVATIVE, BS_OP_COPY = BS_OP_WIRE, BS_OP_STORE = BS_OP_RATE };

/* Whether an instruction is a few machine instructions, rather than a function call. */
static inline bool bs_is_inline(unsigned op) {
    return bs_has_trait(op, BS_IS_INLINE | BS_IS_UNLINKED);
}

/* In a scalar stretch, the target and the operands are addresses, and a call names its site in `a`.
 * In a loop they are registers, and a load or a store reaches the stream `b`, displaced by
 * (int32_t)c. */
typedef struct bs_tape_instruction {
    uint8_t op;
    bool transient; /* one later instruction of the same stretch reads the target, and no other */
    uint32_t target;
    union {
        struct {
            uint32_t a, b, c;
        };
        uint32_t operands[3];
    };
} bs_tape_instruction;

/* The places that a loop's lanes visit in one space: evenly spaced, or listed. */
typedef struct bs_stream {
    bs_space space;
    int32_t stride;
    uint32_t list; /* the first of its offsets in the tape's `offsets`, or BS_NONE */
} bs_stream;

/* `cursors` has the base of each space, then each stream's first value or first listed offset. */
typedef void bs_machine_loop(const void **cursors, size_t lanes, double *registers);
typedef void bs_machine_stretch(const bs_frame *frame, double *work, double *results);

/* One formula, applied to many lanes that do not depend on each other. */
typedef struct bs_tape_loop {
    uint32_t first_instruction, instruction_count;
    uint32_t uniform_count; /* the first instructions load what is the same in every lane */
    uint32_t first_stream, stream_count;
    uint32_t register_count;
    bs_machine_loop *machine_code; /* or NULL */
} bs_tape_loop;

typedef struct bs_call_site {
    uint32_t function;
    uint32_t first_argument, first_result; /* in the work space */
    uint32_t shortcut;                     /* likewise, or BS_NONE */
} bs_call_site;

typedef enum bs_step_kind { BS_STEP_SCALARS, BS_STEP_LOOP, BS_STEP_BATCH } bs_step_kind;

typedef struct bs_step {
    bs_step_kind kind;
    uint32_t first; /* instruction or call; of a loop, where `offsets` has its streams' starts */
    uint32_t count; /* instructions, calls or lanes */
    union {
        uint32_t loop;
        uint32_t objects; /* where `offsets` has those of a batch, or BS_NONE */
    };
    uint32_t section;     /* of a loop: how far into its wave it lies */
    uint32_t independent; /* so many loop steps from here on are worth sharing with a partner */
    bs_machine_stretch *machine_code; /* or NULL */
} bs_step;

typedef enum bs_stage {
    BS_STAGE_PARAMETER,
    BS_STAGE_DISCRETE,
    BS_STAGE_CONTINUOUS,
    BS_STAGE_COUNT
} bs_stage;

struct bs_tape {
    const bs_graph *graph;
    bs_backend backend;
    BS_ARRAY(bs_step) steps;
    size_t stages[BS_STAGE_COUNT + 1]; /* the first step of each */
    BS_ARRAY(bs_tape_instruction) scalars, bodies;
    BS_ARRAY(bs_tape_loop) loops;
    BS_ARRAY(bs_stream) streams;
    BS_ARRAY(bs_call_site) calls;
    BS_ARRAY(double) constants;
    bs_ids offsets;
    size_t work_count;
    uint32_t scratch_error; /* in the work space, for shortcuts; BS_NONE if there are none */
    size_t most_streams, most_registers;
    void *machine_code; /* mapped machine code, or NULL */
    size_t machine_code_size;
};

/* The interpreter takes a loop through this many lanes at a time, so that they stay in the cache.
 */
enum { BS_TILE = 128 };

/* What one thread needs to run loops. */
typedef struct bs_scratch {
    double *registers;    /* [most_registers][BS_TILE] */
    const double **tiles; /* [most_registers] where each register's lanes are */
    const void **cursors; /* [BS_SPACE_COUNT + most_streams] */
} bs_scratch;

struct bs_workspace {
    uint64_t parameter_epoch, discrete_epoch; /* of what `work` holds; 0: nothing */
    bs_machine_stretch *whole;                /* the continuous stage, if it is one stretch */
    double *work;                             /* [work_count] */
    const bs_tape *tape;

    bs_scratch own, partners;
};

/* Fills an empty tape's lists. False if memory runs out. */
bool bs_tape_arrange(bs_tape *tape, const bs_program *program);
/* Gives machine code to the loops and stretches, if this system allows it. False if memory runs
 * out. */
bool bs_tape_translate(bs_tape *tape);
void bs_tape_unmap(bs_tape *tape);

/* Makes a call whose arguments are in place, and lays its shortcut for the next time. */
void bs_tape_call(const bs_tape *tape, const bs_frame *frame, double *work, size_t site);
void bs_interpret_scalars(const bs_workspace *workspace, const bs_frame *frame,
                          const bs_step *step);
void bs_interpret_loop(const bs_tape *tape, const bs_scratch *scratch, const bs_tape_loop *loop,
                       size_t lanes);
