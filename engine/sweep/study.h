/* A sweep once it is set up: all that its threads share, and that none of them changes. */
#pragma once

#include "engine/model/model.h"
#include "engine/sweep/design.h"

/* For a page, the first few outputs of each run are sampled at evenly spaced times. */
enum { BS_SKETCH_OUTPUTS = 12, BS_SKETCH_POINTS = 201 };

typedef struct bs_study {
    const bs_block *diagram;
    bs_options options; /* with every limit filled in */
    const bs_sweep_options *asked;
    bs_design design;
    bs_arena arena;

    /* The runs of this shard go by their position, from 0. */
    uint64_t first_run, run_step, count;
    bs_model *model;       /* compiled with the values of `reference` */
    uint64_t reference;    /* a run */
    const char **tunable;  /* what to ask the compiler for; ends with NULL */
    bool *needs_compiling; /* [axes] */
    const char **varied_names, **output_names;
    bs_name_map outputs;
    size_t output_count;

    size_t summaries; /* 1, the final value, or 4 with the minimum, the maximum and the mean */
    size_t sketches;  /* how many outputs are sketched */
    bool has_trajectories;
    uint64_t fingerprint; /* of all that the results depend on */
} bs_study;

/* Free the study in any case. */
bs_status bs_study_init(bs_study *study, const bs_block *diagram, const bs_options *options,
                        const bs_sweep_options *asked, bs_error *error);
void bs_study_free(bs_study *study);

static inline uint64_t bs_study_run(const bs_study *study, uint64_t position) {
    return study->first_run + position * study->run_step;
}

/* Compiles with the values of `run`. With `shared`, those that need no compiling are the
 * reference's, so that the model is the same whichever run came first. */
bs_model *bs_study_compile(const bs_study *study, uint64_t run, bool shared, bs_error *error);

/* Where a run can change an axis' value in a model. */
typedef struct bs_dial {
    uint32_t index; /* BS_NONE: it cannot */
    bool is_input;
} bs_dial;

bs_dial bs_find_dial(const bs_model *model, const bs_axis *axis);
/* One element of a vector can be set in a run, but not in a diagram. */
bool bs_is_element(const bs_axis *axis);
bool bs_is_page(const char *path);
double bs_sketch_time(const bs_study *study, size_t point);

/* What a run came to, in one piece of memory that can be saved or sent as it stands. Its values
 * are the summaries, then the sketches, then the trajectory; the cause of a failure follows. */
typedef struct bs_outcome {
    uint64_t checksum; /* of the rest */
    uint64_t size;     /* in bytes, a multiple of 8 */
    uint64_t position, rows;
    double values[];
} bs_outcome;

static inline size_t bs_sketch_offset(const bs_study *study) {
    return study->summaries * study->output_count;
}

static inline size_t bs_trajectory_offset(const bs_study *study) {
    return bs_sketch_offset(study) + study->sketches * BS_SKETCH_POINTS;
}

/* "" if the run succeeded. */
static inline const char *bs_outcome_cause(const bs_study *study, const bs_outcome *outcome) {
    return (const char *)(outcome->values + bs_trajectory_offset(study) +
                          outcome->rows * (study->output_count + 1));
}

/* NULL if memory runs out. */
bs_outcome *bs_outcome_new(const bs_study *study, uint64_t position, const double *values,
                           size_t rows, const char *cause);
/* Whether `size` bytes from a file or another process hold a whole outcome of this study. */
bool bs_outcome_is_sound(const bs_study *study, const bs_outcome *outcome, size_t size);

typedef BS_ARRAY(bs_outcome *) bs_outcomes;
