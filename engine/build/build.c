#include "engine/build/building.h"

bs_status bs_build(bs_model *model, bs_diagram_reader *reader, const bs_block *diagram,
                   const bs_definition *root, const char *probe, bool *has_rates) {
    if (!bs_system_init(&model->system)) return bs_out_of_memory(reader->error);
    bs_builder builder = {reader, model, &model->system, .graph = &model->system.graph};
    builder.probe_path = probe;
    bool has_probe = probe && *probe;
    builder.probe.port = BS_NONE;
    bs_expand(&builder, root);
    if (builder.status == BS_OK) bs_build_settings(&builder, diagram);
    if (builder.status == BS_OK && has_probe) bs_find_probe(&builder);
    if (builder.status == BS_OK) bs_write_equations(&builder);
    if (builder.status == BS_OK) bs_make_jumps_events(&builder);
    if (builder.status == BS_OK) bs_build_columns(&builder);
    if (builder.status == BS_OK && has_probe) bs_publish_probe(&builder);
    if (builder.graph->failed) bs_builder_exhausted(&builder);
    bs_clear_known(&builder);
    bs_builder_free(&builder);
    *has_rates = builder.has_rates;
    for (size_t k = 0; k < model->ports.count && builder.status == BS_OK; k++)
        model->ports.items[k].id &= ~BS_VECTOR_OF_ONE;
    return builder.status;
}
