/* The diagram's own inputs: set by a program, or fed from a table. */
#include "engine/build/building.h"
#include "engine/text/table.h"

static void report(bs_builder *builder, const bs_error *error) {
    if (!builder->stopped) {
        *builder->reader->error = *error;
        builder->status = error->status;
    }
    builder->stopped = true;
}

/* Segment k lies before row k, so the first and the last hold the end values. */
static bs_id interpolate(bs_builder *builder, const double *times, const double *values,
                         size_t rows) {
    double *slopes = bs_builder_allocate(builder, rows + 1, sizeof *slopes);
    if (!slopes) return 0;
    for (size_t k = 1; k < rows; k++)
        if (times[k] > times[k - 1])
            slopes[k] = (values[k] - values[k - 1]) / (times[k] - times[k - 1]);
    uint32_t corners = bs_add_table(builder, times, rows);
    bs_signal segment = bs_segment(builder, corners, bs_time(builder));
    bs_signal row = bs_binary(builder, BS_SUBTRACT, segment, bs_number(builder, 1));
    bs_signal elapsed =
        bs_binary(builder, BS_SUBTRACT, bs_time(builder), bs_fetch(builder, corners, row));
    bs_signal slope = bs_fetch(builder, bs_add_table(builder, slopes, rows + 1), segment);
    bs_signal rise = bs_binary(builder, BS_MULTIPLY, slope, elapsed);
    return bs_binary(builder, BS_ADD, bs_fetch(builder, bs_add_table(builder, values, rows), row),
                     rise)
        .id;
}

/* Returns 0 where the table has no such column and the input has a default. */
static bs_id feed(bs_builder *builder, const bs_table_file *table, const double *times,
                  bs_named_value input) {
    bs_error error;
    size_t column = 0, rows = bs_table_file_rows(table);
    if (bs_table_file_find(table, input.name, &column, &error) != BS_OK) {
        const bs_options *options = &builder->reader->options;
        if (isnan(input.value)) report(builder, &error);
        else if (!builder->widths)
            bs_log((bs_logger){options->log, options->log_data}, "warning",
                   "input '%s' keeps its default: %s", input.name, error.message);
        return 0;
    }
    double *values = bs_builder_allocate(builder, rows, sizeof *values);
    if (!values) return 0;
    if (bs_table_file_numbers(table, column, values, &error) == BS_OK)
        return interpolate(builder, times, values, rows);
    report(builder, &error);
    return 0;
}

static bs_id settable(bs_builder *builder, bs_named_value input) {
    bs_node node = {.op = BS_OP_INPUT, .a = (uint32_t)builder->system->inputs.count};
    bs_pushed(builder, BS_PUSH(builder->system->inputs, input));
    return bs_graph_append(builder->graph, node);
}

static void build_input(bs_builder *builder, size_t index, const bs_table_file *table,
                        const double *times) {
    const bs_port *port = &builder->block->inputs->items[index];
    bs_signal preset = bs_scalar(0);
    if (port->formula) preset = bs_term_signal(builder, bs_evaluate(builder, port->formula, NULL));
    bs_signal value = bs_signal_like(builder, preset);
    for (size_t k = 0; k < value.width && !builder->stopped; k++) {
        bs_named_value input = {bs_element_name(builder, port->name, preset, k),
                                bs_fixed(builder, preset, k), false};
        bs_id fed = table ? feed(builder, table, times, input) : 0;
        if (fed && builder->probe_path) {
            input.value = 0;
            fed = bs_graph_apply(builder->graph, BS_ADD, fed, settable(builder, input), 0);
        }
        bs_signal_set(builder, &value, k, fed ? fed : settable(builder, input));
    }
    bs_write_port(builder, builder->block->outputs->count + index, value);
}

static bs_status load_table(bs_builder *builder, const char *path, bs_table_file **table,
                            double **times, bs_error *error) {
    if (!builder->block->inputs->count)
        return bs_invalid(error, builder->block->place,
                          "the diagram has no \"inputs\" for '%s' to feed; declare them", path);
    BS_TRY(bs_table_file_load(path, &builder->model->limits, table, error));
    *times = BS_NEW(&builder->model->arena, double, bs_table_file_rows(*table));
    if (!*times || bs_reader_note_file(builder->reader, path) != BS_OK)
        return bs_out_of_memory(error);
    return bs_table_file_times(*table, *times, error);
}

void bs_build_inputs(bs_builder *builder) {
    const char *path = builder->reader->options.input_file;
    bs_table_file *table = NULL;
    double *times = NULL;
    bs_error error;
    if (path && load_table(builder, path, &table, &times, &error) != BS_OK) report(builder, &error);
    for (size_t k = 0; k < builder->block->inputs->count && !builder->stopped; k++)
        build_input(builder, k, table, times);
    bs_table_file_free(table);
}
