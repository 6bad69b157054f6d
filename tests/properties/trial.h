/* Whether a sketch gives the same result in two guises, and if not, whether that is a fault.
 *
 * A difference is excused only by a warning, or by the diagram itself: if errors in its wires as
 * large as a sound run's move the result of a far tighter run, no solver could pin it down. That is
 * so for chaos, a threshold that is grazed or tied, and a row on a jump. The guise under test has
 * no part in that judgement, and the rows before the first that moves must still agree. */
#pragma once

#include "tests/properties/sketch.h"

/* A column for each block, and one that counts the listed events so far. */
enum { EVENTS_COLUMN = MOST_BLOCKS, COLUMNS, NOTE_SIZE = 400 };

/* A run's result, in the sketch's own units. */
typedef struct trace {
    double values[ROWS][COLUMNS];
    bool has_row[ROWS];
    bool has_failed, is_refused, has_warned;
    char note[NOTE_SIZE]; /* why it failed, or else its first warning */
} trace;

typedef enum verdict { SAME, BOTH_FAIL, WARNED, ILL_CONDITIONED, FAULT, VERDICTS } verdict;

typedef struct trial {
    const sketch *sketch;
    guise plain;
    trace expected, got;
    int firm_rows;              /* how many no nudge moves; -1 until it is needed */
    bool is_failure_firm;       /* no nudge decides whether the run fails */
    char reason[2 * NOTE_SIZE]; /* for the latest verdict but SAME */
} trial;

/* Runs the plain guise. `solver` may be NULL. */
void trial_begin(trial *self, const sketch *drawn, const char *solver);
verdict trial_judge(trial *self, const guise *how);
