/* The ModelStructure of an exported model: which inputs and states each result reads. */
#include "engine/evaluate/program.h"
#include "engine/export/export.h"
#include "engine/support/sort.h"

#include <stdlib.h>

/* Once so many nodes have been walked, the rest declare nothing, which means everything. */
enum { MOST_WALKED = 50000000 };

typedef struct lister {
    const bs_system *system;
    bs_writer *out;
    bs_references references;
    bs_extractor *extractor;
    BS_ARRAY(uint32_t) knowns;
    size_t walked;
    bool is_3, failed;
} lister;

/* Comparisons count, since they follow an input at once at an event; samples do not. */
static bool find_knowns(lister *l, bs_id root) {
    bs_program program;
    if (!bs_extract(l->extractor, &root, 1, BS_VIEW_SETTLE, &program)) return false;
    bool room = true;
    l->knowns.count = 0;
    for (size_t k = 0; k < program.node_count && room; k++) {
        const bs_node *node = &program.nodes[k];
        if (node->op != BS_OP_INPUT && node->op != BS_OP_STATE) continue;
        bs_role role = node->op == BS_OP_INPUT ? BS_ROLE_INPUT : BS_ROLE_STATE;
        room = BS_PUSH(l->knowns, node->a + (uint32_t)l->references.first[role]);
    }
    l->walked += program.node_count;
    bs_program_free(&program);
    if (l->knowns.count)
        qsort(l->knowns.items, l->knowns.count, sizeof(uint32_t), bs_compare_indices);
    return room;
}

static void write_unknown(lister *l, const char *element, size_t reference, bs_id root) {
    bs_write_format(l->out, l->is_3 ? "    <%s valueReference=\"%zu\"" : "      <%s index=\"%zu\"",
                    l->is_3 ? element : "Unknown", reference + !l->is_3);
    if (root && l->walked < MOST_WALKED) {
        if (!find_knowns(l, root)) l->failed = true;
        bs_write(l->out, " dependencies=\"");
        for (size_t k = 0; k < l->knowns.count; k++)
            bs_write_format(l->out, k ? " %u" : "%u", l->knowns.items[k] + !l->is_3);
        bs_write(l->out, "\"");
    }
    bs_write(l->out, "/>\n");
}

/* `group` is the element that holds them in 2.0, and `element` each one's name in 3.0. */
static void write_role(lister *l, bs_role role, const char *group, const char *element) {
    size_t count = bs_role_count(&l->references, role);
    if (count && !l->is_3) bs_write_format(l->out, "    <%s>\n", group);
    for (size_t k = 0; k < count; k++)
        write_unknown(l, element, l->references.first[role] + k,
                      role == BS_ROLE_OUTPUT ? l->system->columns.items[k].node
                      : role == BS_ROLE_RATE ? l->system->states.items[k].derivative
                                             : 0);
    if (count && !l->is_3) bs_write_format(l->out, "    </%s>\n", group);
}

static void write_initial_unknowns(lister *l) {
    static const bs_role roles[] = {BS_ROLE_OUTPUT, BS_ROLE_STATE, BS_ROLE_RATE};
    if (!l->system->columns.count && !l->system->states.count) return;
    if (!l->is_3) bs_write(l->out, "    <InitialUnknowns>\n");
    for (size_t j = 0; j < BS_COUNT(roles); j++)
        for (size_t k = l->references.first[roles[j]]; k < l->references.first[roles[j] + 1]; k++)
            write_unknown(l, "InitialUnknown", k, 0);
    if (!l->is_3) bs_write(l->out, "    </InitialUnknowns>\n");
}

bs_status bs_write_structure(const bs_package *package, bs_writer *out, bs_error *error) {
    const bs_system *system = &package->model->system;
    lister l = {system, out, bs_references_of(package->model), bs_extractor_new(&system->graph),
                .is_3 = package->version == 3};
    if (!l.extractor) return bs_out_of_memory(error);
    bs_write(out, "  <ModelStructure>\n");
    write_role(&l, BS_ROLE_OUTPUT, "Outputs", "Output");
    write_role(&l, BS_ROLE_RATE, "Derivatives", "ContinuousStateDerivative");
    write_initial_unknowns(&l);
    if (l.is_3) write_role(&l, BS_ROLE_INDICATOR, NULL, "EventIndicator");
    bs_write(out, "  </ModelStructure>\n");
    bs_extractor_free(l.extractor);
    free(l.knowns.items);
    return l.failed ? bs_out_of_memory(error) : BS_OK;
}
