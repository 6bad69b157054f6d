/* What users are told about loops. */
#include "engine/loops/implicit.h"

enum { MOST_SHOWN = 12 };
/* A closed loop couples all the signals that it reads. Beyond this many of them, and a block of
 * this many entries in the Jacobian, it is cheaper to leave it open. */
enum { NARROW_REACH = 16, LARGEST_DENSE_BLOCK = 2500 };

bool bs_append_separator(bs_error *error, size_t index, size_t count) {
    if (index == MOST_SHOWN) bs_error_append(error, " and %zu more", count - index);
    else if (index) bs_error_append(error, index + 1 == count ? " and " : ", ");
    return index < MOST_SHOWN;
}

bool bs_append_blocks(bs_error *error, const bs_model *model, const uint8_t *marks, unsigned kind) {
    size_t count = 0, shown = 0;
    for (size_t block = 0; block < model->instances.count; block++)
        count += (marks[block] & kind) != 0;
    for (uint32_t block = 0; block < model->instances.count; block++) {
        if (!(marks[block] & kind)) continue;
        if (!bs_append_separator(error, shown++, count)) break;
        bs_error_append(error, "%s", bs_block_path(model, block).text);
    }
    return count > 0;
}

void bs_append_loop(bs_error *error, const bs_model *model, const bs_loop *loop) {
    const bs_loop_signal *signals = model->implicit->signals.items + loop->first_signal;
    for (size_t k = 0; k < loop->signal_count && bs_append_separator(error, k, loop->signal_count);
         k++)
        bs_error_append(error, "%s", bs_label_path(model, signals[k].label).text);
}

/* The text of a cut's residual is '=' and the signal, which no formula can begin with. */
void bs_append_residual(bs_error *error, const bs_model *model, const bs_residual_info *residual) {
    const char *text = residual->text;
    bs_path block = bs_block_path(model, residual->block);
    if (!text && residual->state != BS_NONE)
        bs_error_append(
            error, "the derivative of %s",
            bs_label_path(model, model->system.states.items[residual->state].label).text);
    else if (!text) bs_error_append(error, "the residual of %s", block.text);
    else if (text[0] == '=') bs_error_append(error, "the equation of %s", text + 1);
    else bs_error_append(error, "the residual '%.120s' of %s", text, block.text);
}

bool bs_implicit_prefers_residuals(const bs_model *model) {
    const bs_implicit *implicit = model->implicit;
    for (size_t k = 0; implicit && model->system.states.count && k < implicit->shapes.count; k++) {
        const bs_loop_shape *shape = &implicit->shapes.items[k];
        size_t reach = shape->varying_count < model->system.states.count
                           ? shape->varying_count
                           : model->system.states.count;
        if (reach > NARROW_REACH && reach * shape->size > LARGEST_DENSE_BLOCK) return true;
    }
    return false;
}

size_t bs_model_loop_count(const bs_model *model) {
    return model->implicit ? model->implicit->loops.count : 0;
}

bs_loop_info bs_model_loop(const bs_model *model, size_t loop) {
    if (loop >= bs_model_loop_count(model)) return (bs_loop_info){0};
    const bs_loop *own = model->implicit->loops.items[loop];
    bs_loop_shape shape = {.size = 1, .linear = true, .constant_matrix = true};
    if (own->shape != BS_NONE) shape = model->implicit->shapes.items[own->shape];
    return (bs_loop_info){.size = own->signal_count,
                          .iteration_variables = shape.size,
                          .switches = shape.switch_count,
                          .linear = shape.linear,
                          .constant_matrix = shape.constant_matrix,
                          .guesses_matter = !shape.linear || shape.switch_count};
}

static const bs_loop_signal *signal_of(const bs_model *model, size_t loop, size_t signal) {
    if (signal >= bs_model_loop(model, loop).size) return NULL;
    return &model->implicit->signals
                .items[model->implicit->loops.items[loop]->first_signal + signal];
}

size_t bs_model_loop_signal(const bs_model *model, size_t loop, size_t signal, char *buffer,
                            size_t size) {
    const bs_loop_signal *own = signal_of(model, loop, signal);
    if (size) buffer[0] = '\0';
    return own ? bs_label_write(model, own->label, buffer, size) : 0;
}

double bs_model_loop_guess(const bs_model *model, size_t loop, size_t variable) {
    const bs_loop_signal *own = signal_of(model, loop, variable);
    return own ? own->guess : NAN;
}
