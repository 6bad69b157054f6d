/* A program arranged for speed. A tape is immutable; each thread runs it in its own workspace.
 * What depends only on parameters or discretes is computed again only when their epoch moves. */
#pragma once

#include "engine/evaluate/program.h"

typedef struct bs_tape bs_tape;
typedef struct bs_workspace bs_workspace;

/* How a tape runs. Each falls back on the one before it where the machine lacks it. */
typedef enum bs_backend {
    BS_BACKEND_BASELINE, /* interpreted */
    BS_BACKEND_AVX2,     /* interpreted, with wider vectors */
    BS_BACKEND_MACHINE   /* as machine code */
} bs_backend;

/* Each returns NULL if memory runs out. A tape needs the graph, but not the program. */
bs_tape *bs_tape_compile(const bs_program *program);
bs_tape *bs_tape_compile_for(const bs_program *program, bs_backend backend);
bs_tape *bs_tape_new(const bs_graph *graph, const bs_id *roots, size_t count, bs_view view);
void bs_tape_free(bs_tape *tape);
bs_workspace *bs_workspace_new(const bs_tape *tape);
void bs_workspace_free(bs_workspace *workspace);

/* Writes the roots to results[root_count], which overlaps nothing in `frame`: the same bits as
 * bs_program_evaluate gives, on every backend, except that one NaN may stand for another. */
void bs_tape_run(bs_workspace *workspace, const bs_frame *frame, double *results);
