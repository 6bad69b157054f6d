/* Which functions read a model-exchange FMU, and what each result depends on. */
#include "blocks/fmu/exchange.h"
#include "engine/support/sort.h"

#include <stdlib.h>

/* Variables that are not outputs are read in bundles, of which a run uses only those it needs. */
enum { BUNDLE = 32 };

typedef struct planner {
    bs_builder *builder;
    bs_fmu_exchange_layout *self;
    const bs_fmu_layout *layout;
    uint32_t *state_positions; /* [variables] or BS_NONE */
    uint32_t *input_items;     /* [variables] among the connected continuous inputs, or BS_NONE */
    uint32_t *columns;         /* [inputs] each one's argument in the function at hand */
} planner;

static bool is_continuous(const bs_fmu_layout *layout, uint32_t variable) {
    return layout->variables[variable].variability == BS_FMU_CONTINUOUS;
}

/* A dependency on some other continuous variable hides which states and inputs lie behind it. */
static bool has_plain_dependencies(const planner *self, uint32_t index) {
    const bs_fmu_variable *variable = &self->layout->variables[index];
    for (size_t i = 0; i < variable->dependencies.count; i++) {
        uint32_t other = variable->dependencies.items[i];
        uint8_t causality = self->layout->variables[other].causality;
        if (is_continuous(self->layout, other) && self->state_positions[other] == BS_NONE &&
            causality != BS_FMU_INPUT && causality != BS_FMU_INDEPENDENT)
            return false;
    }
    return variable->has_dependencies;
}

/* Fills reads[inputs]. `variable` is BS_NONE for all the continuous inputs. */
static void mark_inputs(const planner *self, uint32_t variable, bool *reads) {
    const bs_fmu_list *inputs = &self->layout->inputs;
    bool all = variable == BS_NONE || !has_plain_dependencies(self, variable);
    for (size_t i = 0; i < inputs->count; i++)
        reads[i] = all && is_continuous(self->layout, inputs->items[i].variable);
    if (all) return;
    bs_fmu_indices dependencies = self->layout->variables[variable].dependencies;
    for (size_t i = 0; i < dependencies.count; i++)
        if (self->input_items[dependencies.items[i]] != BS_NONE)
            reads[self->input_items[dependencies.items[i]]] = true;
}

static bs_fmu_function *add_function(planner *self, bs_fmu_reading reading, const bool *reads) {
    bs_fmu_exchange_layout *exchange = self->self;
    const bs_fmu_list *inputs = &self->layout->inputs;
    bs_fmu_function *function = &exchange->functions[exchange->function_count];
    *function = (bs_fmu_function){
        .reading = reading, .index = exchange->function_count++, .argument_count = 1};
    if (reading == BS_FMU_READ_DISCRETES) return function;
    function->inputs.items = bs_builder_allocate(self->builder, inputs->count, sizeof(bs_fmu_item));
    if (!function->inputs.items) return NULL;
    for (size_t i = 0; i < inputs->count; i++) {
        if (!reads[i]) continue;
        function->inputs.items[function->inputs.count] = inputs->items[i];
        function->inputs.items[function->inputs.count++].origin = (uint32_t)i;
        function->inputs.width += inputs->items[i].size;
    }
    function->argument_count = BS_FMU_FIRST_STATE + exchange->state_count + function->inputs.width;
    return function;
}

/* Writes the arguments that `variable` varies with to `row`, and returns how many they are. */
static size_t list_row(const planner *self, const bs_fmu_function *function, uint32_t variable,
                       uint32_t *row) {
    size_t count = 0;
    if (!has_plain_dependencies(self, variable)) {
        for (uint32_t k = BS_FMU_TIME; k < function->argument_count; k++) row[count++] = k;
        return count;
    }
    row[count++] = BS_FMU_TIME;
    bs_fmu_indices dependencies = self->layout->variables[variable].dependencies;
    for (size_t i = 0; i < dependencies.count; i++) {
        uint32_t other = dependencies.items[i], first = self->state_positions[other];
        bool repeated = false;
        if (first != BS_NONE) first += BS_FMU_FIRST_STATE;
        else if (self->input_items[other] != BS_NONE)
            first = self->columns[self->input_items[other]];
        for (size_t k = 0; k < count; k++) repeated |= row[k] == first;
        for (uint32_t k = 0; first != BS_NONE && !repeated && k < self->layout->sizes[other]; k++)
            row[count++] = first + k;
    }
    qsort(row, count, sizeof *row, bs_compare_indices);
    return count;
}

static bool add_pattern(planner *self, bs_fmu_function *function) {
    const bs_fmu_list *results = &function->results;
    bool is_sparse = false;
    for (size_t i = 0; i < results->count; i++)
        is_sparse |= has_plain_dependencies(self, results->items[i].variable);
    if (!is_sparse || function->reading == BS_FMU_READ_DISCRETES) return true;
    size_t column = BS_FMU_FIRST_STATE + self->self->state_count, entries = 0;
    for (size_t i = 0; i < function->inputs.count; i++) {
        self->columns[function->inputs.items[i].origin] = (uint32_t)column;
        column += function->inputs.items[i].size;
    }
    uint32_t *row = bs_builder_scratch(self->builder, function->argument_count, sizeof *row);
    for (size_t i = 0; row && i < results->count; i++)
        entries +=
            results->items[i].size * list_row(self, function, results->items[i].variable, row);
    if (entries > INT32_MAX) return true;
    uint32_t *starts = bs_builder_allocate(self->builder, results->width + 1, sizeof *starts);
    uint32_t *arguments = bs_builder_allocate(self->builder, entries, sizeof *arguments);
    if (!row || !starts || !arguments) return false;
    for (const bs_fmu_item *item = results->items; item < results->items + results->count; item++) {
        size_t count = list_row(self, function, item->variable, row);
        for (size_t k = item->position; k < item->position + item->size; k++) {
            memcpy(arguments + starts[k], row, count * sizeof *row);
            starts[k + 1] = starts[k] + (uint32_t)count;
        }
    }
    function->pattern_starts = starts;
    function->pattern_arguments = arguments;
    return true;
}

/* Takes the output `first` and the later ones that can share a function with it. */
static bool add_outputs(planner *self, size_t first, bool *taken, bool *reads, bool *other_reads) {
    const bs_fmu_layout *layout = self->layout;
    const bs_fmu_item *items = layout->outputs.items;
    size_t main_count = layout->block->main_outputs, end = first;
    bool is_main = items[first].origin < main_count;
    bool continuous = is_continuous(layout, items[first].variable);
    while (end < layout->outputs.count &&
           (is_main ? items[end].origin < main_count : end < first + BUNDLE))
        end++;
    mark_inputs(self, items[first].variable, reads);
    bs_fmu_function *function =
        add_function(self, continuous ? BS_FMU_READ_VARIABLES : BS_FMU_READ_DISCRETES, reads);
    if (!function) return false;
    /* FMUs owe directional derivatives only of their outputs and their states' derivatives. */
    function->is_differentiable = self->self->is_differentiable && is_main && continuous;
    function->results.items = bs_builder_allocate(self->builder, end - first, sizeof *items);
    for (size_t i = first; function->results.items && i < end; i++) {
        if (taken[i] || is_continuous(layout, items[i].variable) != continuous) continue;
        mark_inputs(self, items[i].variable, other_reads);
        if (continuous && memcmp(reads, other_reads, layout->inputs.count) != 0) continue;
        bs_fmu_list_add(&function->results, layout, items[i].variable, items[i].origin);
        taken[i] = true;
    }
    return function->results.items && add_pattern(self, function);
}

static bool add_functions(planner *self) {
    const bs_fmu_layout *layout = self->layout;
    bool *reads = bs_builder_scratch(self->builder, 2 * layout->inputs.count, sizeof *reads);
    bool *taken = bs_builder_scratch(self->builder, layout->outputs.count, sizeof *taken);
    if (!reads || !taken) return false;
    mark_inputs(self, BS_NONE, reads);
    if (self->self->state_count) {
        bs_fmu_function *function = add_function(self, BS_FMU_READ_DERIVATIVES, reads);
        if (!function) return false;
        function->results = self->self->derivatives;
        function->is_differentiable = self->self->is_differentiable;
        if (!add_pattern(self, function)) return false;
    }
    if (self->self->indicator_count && !add_function(self, BS_FMU_READ_INDICATORS, reads))
        return false;
    for (size_t i = 0; i < layout->outputs.count; i++)
        taken[i] = self->state_positions[layout->outputs.items[i].variable] != BS_NONE;
    for (size_t i = 0; i < layout->outputs.count; i++)
        if (!taken[i] && !add_outputs(self, i, taken, reads, reads + layout->inputs.count))
            return false;
    return true;
}

bool bs_fmu_plan_functions(bs_builder *builder, bs_fmu_exchange_layout *exchange) {
    const bs_fmu_layout *layout = &exchange->layout;
    size_t count = layout->block->package.description.variable_count;
    planner self = {.builder = builder,
                    .self = exchange,
                    .layout = layout,
                    .state_positions = bs_builder_scratch(builder, count, sizeof(uint32_t)),
                    .input_items = bs_builder_scratch(builder, count, sizeof(uint32_t)),
                    .columns = bs_builder_scratch(builder, layout->inputs.count, sizeof(uint32_t))};
    exchange->functions =
        bs_builder_allocate(builder, layout->outputs.count + 2, sizeof(bs_fmu_function));
    if (!self.state_positions || !self.input_items || !self.columns || !exchange->functions)
        return false;
    for (size_t i = 0; i < count; i++) self.state_positions[i] = self.input_items[i] = BS_NONE;
    for (size_t i = 0; i < layout->inputs.count; i++)
        if (is_continuous(layout, layout->inputs.items[i].variable))
            self.input_items[layout->inputs.items[i].variable] = (uint32_t)i;
    exchange->is_differentiable = layout->block->package.capabilities.directional_derivatives;
    for (size_t i = 0; i < exchange->derivatives.count; i++) {
        bs_fmu_item item = exchange->derivatives.items[i];
        uint32_t state = bs_fmu_state_of(layout, item);
        if (state != BS_NONE) self.state_positions[state] = item.position;
        else exchange->is_differentiable = false;
    }
    return add_functions(&self);
}
