/* An expression as postfix code, so that evaluating it needs no recursion. Its names are resolved
 * once, when it is parsed; it is then evaluated for each copy of its block. Jumps go only
 * forwards. */
#pragma once

#include "engine/diagram/definition.h"

typedef enum bs_code {
    /* These push a value. */
    BS_CODE_NUMBER,
    BS_CODE_TIME,
    BS_CODE_COPY,      /* `i` of the nearest instance of `block` */
    BS_CODE_PARAMETER, /* `index` of the nearest instance of `composite` */
    BS_CODE_INPUT,     /* likewise */
    BS_CODE_SIGNAL,    /* output `index` of `block`, over all its copies */
    BS_CODE_LOCAL,
    BS_CODE_MISTAKE, /* `message`, which counts only if its branch is taken */

    /* These replace their operands. */
    BS_CODE_COPY_SIGNAL, /* output `index` of one copy of `block` */
    BS_CODE_ELEMENT,
    BS_CODE_UNARY,
    BS_CODE_BINARY,
    BS_CODE_SWAPPED, /* a binary operation with its operands exchanged */
    BS_CODE_VECTOR,  /* of `index` parts */
    BS_CODE_MATRIX,  /* of `index` rows */
    BS_CODE_SUM,
    BS_CODE_MOD,
    BS_CODE_CLAMP,
    BS_CODE_HOMOTOPY,
    BS_CODE_DER,

    /* These may jump to `index`. */
    BS_CODE_SHORT, /* if a constant decides `op`, which is && or || */
    BS_CODE_IF,    /* if the condition is constant and false */
    BS_CODE_ELSE,  /* if it was constant and true */
    BS_CODE_END_IF
} bs_code;

typedef struct bs_instruction {
    uint8_t code, op;
    bool quiet; /* inside noevent() */
    uint32_t index;
    union {
        double number;
        const bs_definition *block;
        const bs_composite *composite;
        const char *message;
    };
} bs_instruction;

struct bs_formula {
    const char *text;
    bs_place place;
    size_t length;
    bs_instruction code[]; /* [length] */
};

typedef enum bs_reach {
    BS_REACH_CONSTANTS, /* parameters and `i` */
    BS_REACH_LOCALS,    /* and the time and `locals` */
    BS_REACH_SIGNALS    /* and the time and the signals of `level` */
} bs_reach;

/* What a formula's names can mean. */
typedef struct bs_scope {
    const bs_composite *level;  /* may be NULL */
    const bs_definition *block; /* the one in `level` that it belongs to, or NULL */
    const bs_name_map *locals;
    bs_reach reach;
    const char *key; /* what it is the value of, for messages; may be NULL */
} bs_scope;

/* What a name means: an instruction that pushes it. For BS_CODE_SIGNAL the port is still open.
 * False, with the reason in `why`, if it means nothing here. */
bool bs_scope_find(const bs_scope *scope, const char *name, bs_instruction *found, bs_error *why);
/* `name` is NULL where the formula names no port. */
bool bs_scope_find_port(const bs_definition *block, const char *name, uint32_t *port,
                        bs_error *why);
