/* Structural analysis: matches equations to variables, tears loops, and chooses the states, so that
 * the graph can be evaluated from front to back. */
#pragma once

#include "engine/model/model.h"

/* Runs on the graph as the blocks wrote it, if it has cycles, unknowns, residuals, initial
 * equations or states with no derivative. It leaves a graph with none of those open: loops become
 * calls behind BS_OP_SOLVED, and cycles through switches become latches. A cycle of samples is
 * refused. To redirect a node's users, overwrite it with a wire. */
bs_status bs_implicit_close(bs_model *model, bs_logger logger, bs_error *error);
/* After linking, if the above set model->implicit. */
bs_status bs_implicit_finish(bs_model *model, bs_error *error);
