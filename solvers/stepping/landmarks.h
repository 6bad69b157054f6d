/* Error control sees only the times that it samples. While a derivative lies flat, as when a diode
 * blocks, the steps grow until they pass over whole pulses. So steps end at the landmarks of the
 * model's functions of time: the crests and zeros of a sine that goes through anything abrupt, and
 * the centre of an expression such as exp(-(t - 5)^2) or abs(t - 5). */
#pragma once

#include "engine/run/solver.h"

typedef struct bs_landmarks bs_landmarks;

/* Leaves NULL if the model has none. False if memory runs out. */
bool bs_landmarks_new(const bs_problem *problem, bs_landmarks **made);
void bs_landmarks_free(bs_landmarks *landmarks);
/* At each start of the solver. */
void bs_landmarks_forget(bs_landmarks *landmarks);
double bs_landmarks_next(bs_landmarks *landmarks, double time, double limit);

/* Where a step from `time` must end at the latest. */
static inline double bs_landmarks_limit(bs_landmarks *landmarks, double origin, double time,
                                        double limit) {
    if (!landmarks) return limit;
    double next = bs_landmarks_next(landmarks, origin + time, origin + limit);
    return next < origin + limit ? next - origin : limit;
}
