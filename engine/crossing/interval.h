/* Intervals are part of the graph. */
#pragma once

#include "engine/graph/interval.h"
