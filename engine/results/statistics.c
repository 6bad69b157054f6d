#include "engine/results/format.h"

#include <inttypes.h>
#include <string.h>

void bs_run_counts(const bs_run *run, bs_named_count counts[BS_RUN_COUNTS]) {
    const bs_statistics *statistics = bs_run_statistics(run);
    const bs_named_count all[BS_RUN_COUNTS] = {
        {"blocks", bs_model_count(bs_run_model(run), BS_BLOCKS)},
        {"states", bs_model_count(bs_run_model(run), BS_STATES)},
        {"steps", statistics->steps},
        {"rejected_steps", statistics->rejected_steps},
        {"rhs_evaluations", statistics->rhs_evaluations},
        {"jacobian_evaluations", statistics->jacobian_evaluations},
        {"factorizations", statistics->factorizations},
        {"state_events", statistics->state_events},
        {"time_events", statistics->time_events},
        {"ticks", statistics->ticks},
        {"restarts", statistics->restarts},
        {"solver_switches", statistics->solver_switches},
        {"rows", statistics->rows},
        {"communication_steps", statistics->communication_steps},
        {"do_step_calls", statistics->do_step_calls},
        {"rollbacks", statistics->rollbacks},
    };
    memcpy(counts, all, sizeof all);
}

static void write_text(bs_writer *writer, const char *key, const char *text) {
    bs_write_text_member(writer, ",\n  ", key, text ? text : "none");
}

static void write_loops(bs_writer *writer, const bs_model *model) {
    bs_write(writer, ",\n  \"loops\": [");
    for (size_t i = 0; i < bs_model_loop_count(model); i++) {
        bs_loop_info loop = bs_model_loop(model, i);
        bs_write_format(writer, "%s{\"size\": %zu, \"iteration_variables\": %zu}", i ? ", " : "",
                        loop.size, loop.iteration_variables);
    }
    bs_write(writer, "]");
}

static bs_status write_statistics(bs_output_file *file, const bs_run *run, const bs_error *failure,
                                  bs_error *error) {
    bs_writer *writer = &file->writer;
    const bs_statistics *statistics = bs_run_statistics(run);
    bs_write(writer, "{\n  \"format\": 1");
    write_text(writer, "status", failure ? "failed" : "ok");
    if (failure) write_text(writer, "error", failure->message);
    write_text(writer, "solver", statistics->solver);
    write_text(writer, "linear_solver", statistics->linear_solver);
    bs_named_count counts[BS_RUN_COUNTS];
    bs_run_counts(run, counts);
    for (size_t i = 0; i < BS_RUN_COUNTS; i++)
        bs_write_format(writer, ",\n  \"%s\": %" PRIu64, counts[i].name, counts[i].value);
    write_loops(writer, bs_run_model(run));
    bs_write_number_member(writer, ",\n  ", "compile_seconds", statistics->compile_seconds);
    bs_write_number_member(writer, ",\n  ", "simulate_seconds", statistics->simulate_seconds);
    bs_write(writer, "\n}\n");
    return bs_writer_commit(writer, error);
}

const bs_format bs_statistics_format = {.end = write_statistics};
