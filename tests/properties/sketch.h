/* A sketch is a random diagram with no units yet. Each guise writes it as a diagram whose result,
 * once converted back, must be the same. A seed gives the same sketch on every machine. */
#pragma once

#include "tests/properties/patterns.h"

#include <stdbool.h>
#include <stdint.h>

enum { MOST_BLOCKS = 10, PORTS = 3, ROWS = 55 };
/* In seconds. No row but the first falls on a hundredth, where the patterns' instants are. */
static const double row_interval = 0.0731, duration = 4;

typedef struct sketch {
    uint64_t seed;
    unsigned count;
    struct {
        const pattern *pattern; /* NULL once it is taken out; its readers then get a constant */
        unsigned sources[PORTS];
    } blocks[MOST_BLOCKS];
} sketch;

typedef struct guise {
    int unit_powers[MOST_BLOCKS], second_power; /* of ten */
    double start;
    bool is_wrapped;       /* in a composite that is always on */
    const char *bystander; /* the keys of an unrelated block, or NULL */
    double row_stretch;    /* multiplies the interval, and adds event rows; 0 for neither */
    double rtol, max_step; /* 0: the default */
    const char *solver;    /* NULL: the default */
    double nudge;          /* the size of an error that each wire gets */
    unsigned nudge_seed;   /* for the errors' signs */
} guise;

/* The next of a sequence of numbers below `count`. */
unsigned draw(uint64_t *random, unsigned count);

sketch sketch_of(uint64_t seed);
bool sketch_has(const sketch *self, unsigned flag);
/* The unit of block k's column, which is named "yk". */
double sketch_unit(const sketch *self, const guise *how, unsigned block);
/* The caller frees the text. */
char *sketch_write(const sketch *self, const guise *how);
