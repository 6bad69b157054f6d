/* What a built-in block's `equations` may use beyond the public header. It runs for each copy of
 * the block, and may run again while widths settle, so it must have no side effects. */
#pragma once

#include "engine/diagram/setup.h"
#include "engine/graph/system.h"

/* Whether it is inside an enabled or a triggered composite. */
bool bs_is_gated(const bs_builder *builder);
const void *bs_prepared(const bs_builder *builder);
const bs_block_type *bs_builder_type(const bs_builder *builder);
const bs_model *bs_builder_model(const bs_builder *builder);
uint32_t bs_builder_block(const bs_builder *builder);
/* Zeroed memory, until `equations` returns or for as long as the model. NULL is already reported.
 */
void *bs_builder_scratch(bs_builder *builder, size_t count, size_t size);
void *bs_builder_allocate(bs_builder *builder, size_t count, size_t size);
void bs_refuse_at(bs_builder *builder, bs_place place, const char *format, ...) BS_PRINTF(3, 4);
bs_place bs_parameter_place(const bs_builder *builder, size_t parameter);

/* A local whose width is 0 is read as bs_own_output(builder, its id) when the formula needs it. */
bs_signal bs_formula_value(bs_builder *builder, const bs_formula *formula, const bs_signal *locals);
/* One of the block's own outputs, even before bs_output has set it. */
bs_signal bs_own_output(bs_builder *builder, size_t port);
/* A signal that bs_define gives its value later. */
bs_signal bs_forward(bs_builder *builder, size_t width);
void bs_define(bs_builder *builder, bs_signal forward, bs_signal value);
/* The width that two signals have together; a mismatch is refused. */
size_t bs_common_width(bs_builder *builder, size_t left, size_t right);
/* Whether it is made of numbers and parameters alone. */
bool bs_is_constant(const bs_builder *builder, bs_signal value);
/* Its present value, for a message or a hint; unlike bs_fixed, this leaves it tunable. */
double bs_peek(bs_builder *builder, bs_signal value, size_t element);
/* While off, step functions are not events. Returns the previous setting. */
bool bs_use_events(bs_builder *builder, bool on);

/* `value`, which only rounding or the overshoot of an event can take beyond these bounds. Rows,
 * conditions and events see it within them, and solvers see it as it is. */
bs_signal bs_trim(bs_builder *builder, bs_signal value, bs_signal lower, bs_signal upper);

/* So many elements from `first` on, counted from 0. With a width of 0 it is no signal. */
bs_signal bs_slice(bs_builder *builder, bs_signal vector, size_t first, size_t width);
bs_signal bs_sum_of(bs_builder *builder, bs_signal vector);
bs_signal bs_start_time(bs_builder *builder);
/* The time less all that has passed while the block was disabled. It keeps two discretes, which
 * `reset_states` restores, so it then equals bs_time again, as at the start. */
bs_signal bs_own_time(bs_builder *builder);
/* 1 while the events of an instant are handled, in a model that has a bs_on_jump. */
bs_signal bs_instant(bs_builder *builder);
/* The time derivative between events, exact wherever the graph can see. */
bs_signal bs_rate(bs_builder *builder, bs_signal value);

/* `values` must last as long as the model. Equal pointers give the same table. */
uint32_t bs_add_table(bs_builder *builder, const double *values, size_t count);
bs_signal bs_segment(bs_builder *builder, uint32_t table, bs_signal at); /* a step function */
bs_signal bs_fetch(bs_builder *builder, uint32_t table, bs_signal index);

/* A trigger at a constant time, in the rounds; it fires at the start too, but not before it. */
bs_signal bs_at(bs_builder *builder, bs_signal time, unsigned flags, const char *text);
/* Runs `equations` for a block that must see each event, also inside a disabled composite. */
void bs_ignore_enable(bs_builder *builder, void (*equations)(bs_builder *builder));
/* bs_every with flags. */
bs_signal bs_clock(bs_builder *builder, bs_signal period, bs_signal offset, unsigned flags,
                   const char *text);
/* Fires in a round when `value` has jumped, from `*before`. */
bs_signal bs_on_jump(bs_builder *builder, bs_signal value, bs_signal *before);
/* The same, and it makes events of the jumps that are none: under `noevent`, and of `atan2`. */
bs_signal bs_on_any_jump(bs_builder *builder, bs_signal value, bs_signal *before);
/* bs_sample without its memory: `value` while `clock` ticks, else `held`, a discrete or another
 * such signal. The caller assigns the discrete. */
bs_signal bs_sampled_view(bs_builder *builder, bs_signal clock, bs_signal value, bs_signal held);

/* A discrete that is never recorded, and that `reset_states` leaves alone. Checkpoints know it by
 * `name`, which must last as long as the model. */
bs_signal bs_inner_discrete(bs_builder *builder, const char *name, bs_signal start);
/* Has checkpoints keep a scalar discrete's value, from 1, as one of `names`, which ends with NULL
 * and lasts as long as the model. */
void bs_name_values(bs_builder *builder, bs_signal discrete, const char *const *names);

void bs_nominal(bs_builder *builder, bs_signal state, bs_signal nominal);
/* The size of an inner state for an output of 1, so that a given `atol` suits it too. */
void bs_relative_nominal(bs_builder *builder, bs_signal state, bs_signal ratio);
/* `text` may be NULL. */
void bs_named_residual(bs_builder *builder, bs_signal value, const char *text);
void bs_initial_equation(bs_builder *builder, bs_signal state, bs_signal value, const char *text);
/* `guess` may have width 0. */
void bs_hint_loop(bs_builder *builder, bs_signal value, bs_signal guess, int preference);

/* Of scalars; tells linearisation that `output` is `input`, `length` seconds late. */
void bs_note_delay(bs_builder *builder, bs_signal output, bs_signal input, bs_signal length);

/* `watched` may have width 0. With `trigger`, the object may wake the block. Returns its index. */
uint32_t bs_add_object(bs_builder *builder, const bs_object_type *type, const void *data,
                       bs_signal watched, bs_signal *trigger);
/* Returns the results as one vector. The builder fills in `block` and `argument_count`. */
bs_signal bs_call_function(bs_builder *builder, bs_function function, bs_signal arguments);

/* In the id of a signal of width 1: it is a vector all the same. */
#define BS_VECTOR_OF_ONE 0x80000000U
#define BS_NO_SIGNAL ((bs_signal){0, 0})
