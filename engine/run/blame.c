/* Failures that name the block at fault. */
#include "engine/run/parts.h"

#include <stdio.h>
#include <stdlib.h>

bs_status bs_run_fail(const bs_run *run, uint32_t block, bs_error *error, const char *format, ...) {
    bool named = block != BS_NONE && block != 0;
    va_list arguments;
    va_start(arguments, format);
    bs_error_set(error, BS_FAILED, named ? bs_block_place(run->model, block) : BS_NOWHERE, format,
                 arguments);
    va_end(arguments);
    if (named) bs_error_prepend(error, "%s: ", bs_block_path(run->model, block).text);
    bs_error_prepend(error, "at t = %.15g: ", run->frame.time);
    return BS_FAILED;
}

bs_status bs_run_report_fault(bs_run *run, bs_error *error) {
    run->values.fault.status = BS_OK;
    return bs_run_fail(run, run->values.fault.block, error, "%s", run->values.fault.error.message);
}

/* A discrete may hold NaN for long before that matters, and by then its cause is gone. */
struct bs_culprits {
    uint32_t *blocks; /* [discretes] the block that first put a NaN there, or BS_NONE */
    unsigned traces;  /* how many have been searched for */
};

struct bs_culprits *bs_culprits_new(bs_run *run) {
    struct bs_culprits *culprits = NULL;
    bool made = BS_RUN_ARRAY(run, culprits, 1) &&
                BS_RUN_ARRAY(run, culprits->blocks, run->system->discretes.count);
    return made ? culprits : NULL;
}

void bs_culprits_start(bs_run *run) {
    memset(run->culprits->blocks, 0xff, run->system->discretes.count * sizeof(uint32_t));
    run->culprits->traces = 0;
}

bool bs_culprit_is_wanted(const bs_run *run, uint32_t slot) {
    return run->culprits->blocks[slot] == BS_NONE;
}

/* Where a value that is not finite first arose. */
typedef struct source {
    uint32_t block;
    unsigned op;
    double value, operands[2];
    uint32_t state;
} source;

static source describe(const bs_run *run, const bs_program *program, const double *values) {
    bs_id id = bs_program_culprit(program, values, program->roots[0]);
    const bs_node *node = &program->nodes[id];
    source found = {program->graph->blocks[program->origins[id]], node->op, values[id],
                    .state = BS_NONE};
    for (unsigned k = 0; k < 2 && k < bs_operand_count(node->op); k++)
        found.operands[k] = values[node->operands[k]];
    if (node->op == BS_OP_STATE) found.state = node->a;
    if (node->op == BS_OP_DISCRETE && run->culprits->blocks[node->a] != BS_NONE)
        found.block = run->culprits->blocks[node->a];
    return found;
}

/* Evaluates `node` afresh and slowly. With `harmless`, not if that would change an object. */
static bool trace(const bs_run *run, const bs_frame *frame, bs_id node, bool harmless,
                  source *found) {
    bs_program program;
    if (!bs_program_init(&program, &run->system->graph, &node, 1, BS_VIEW_FIRE)) return false;
    double *values = calloc(bs_program_value_count(&program), sizeof *values);
    bool traced = values && !(harmless && bs_program_has_effects(&program));
    if (traced) {
        bs_program_evaluate(&program, frame, values);
        *found = describe(run, &program, values);
    }
    free(values);
    bs_program_free(&program);
    return traced && !isfinite(found->value);
}

void bs_culprit_find(bs_run *run, uint32_t slot, bs_id node, uint32_t fallback) {
    /* Each trace costs as much as the model is large, and the first are the likely causes. */
    enum { MOST_TRACES = 16 };
    run->culprits->blocks[slot] = fallback;
    if (run->culprits->traces == MOST_TRACES) return;
    run->culprits->traces++;
    source found;
    if (trace(run, &run->frame, node, true, &found)) run->culprits->blocks[slot] = found.block;
    bs_forget_retry(run);
}

static void explain(const bs_run *run, const source *found, bs_error *text) {
    const char *result = isnan(found->value) ? "not a number" : "infinite";
    const bs_operator_info *info = bs_operator_info_of(found->op);
    bool is_telling =
        bs_has_trait(found->op, BS_HAS_EDGE | BS_HAS_POLE | BS_IS_EXPONENTIAL | BS_IS_PRODUCT);
    if (found->state != BS_NONE)
        bs_fail(text, "the state '%s' is %s",
                bs_label_path(run->model, run->system->states.items[found->state].label).text,
                result);
    else if (is_telling && bs_is_function(info))
        bs_fail(text, "%s(%g) is %s", info->name, found->operands[0], result);
    else if (is_telling)
        bs_fail(text, "%g %s %g is %s", found->operands[0], info->name, found->operands[1], result);
    else bs_fail(text, "it gives a value that is %s", result);
}

bs_status bs_run_blame(bs_run *run, const bs_frame *frame, bs_id node, const char *what,
                       bs_error *error) {
    source found;
    bool traced = trace(run, frame, node, false, &found);
    if (run->values.fault.status == BS_FAILED ||
        (run->values.fault.status == BS_RETRY &&
         (!traced || found.op == BS_OP_RESULT || found.op == BS_OP_CALL))) {
        bs_run_report_fault(run, error);
        bs_error_append(error, " (needed for %s)", what);
        return BS_FAILED;
    }
    run->values.fault.status = BS_OK;
    if (!traced)
        return bs_run_fail(run, run->system->graph.blocks[node], error, "%s is not finite", what);
    bs_error cause;
    explain(run, &found, &cause);
    return bs_run_fail(run, found.block, error,
                       "%s, so %s is not finite; keep the value within its domain, for example "
                       "with max() or a guard such as 'x > 0 ? sqrt(x) : 0'",
                       cause.message, what);
}

bs_status bs_run_blame_variable(bs_run *run, const bs_frame *frame, bs_id node, const char *role,
                                uint32_t variable, bs_error *error) {
    char what[sizeof(bs_path) + 64];
    snprintf(what, sizeof what, "%s of '%s'", role,
             bs_label_path(run->model, bs_variable_label(run->system, variable)).text);
    return bs_run_blame(run, frame, node, what, error);
}

static bs_path quoted(const char *kind, const char *text, const char *otherwise) {
    bs_path name;
    if (text) snprintf(name.text, sizeof name.text, "%s '%.400s'", kind, text);
    else snprintf(name.text, sizeof name.text, "%s", otherwise);
    return name;
}

bs_path bs_trigger_name(const bs_run *run, uint32_t trigger) {
    const bs_trigger *found = &run->system->triggers.items[trigger];
    return quoted("the event", found->text, bs_fires_in_tick(found) ? "its tick" : "its event");
}

bs_path bs_relation_name(const bs_run *run, uint32_t relation) {
    return quoted("the condition in", run->system->relations.items[relation].text, "its condition");
}
