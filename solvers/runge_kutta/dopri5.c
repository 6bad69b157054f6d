/* The explicit pair of orders 5 and 4 from Dormand and Prince, "A family of embedded Runge-Kutta
 * formulae", J. Comput. Appl. Math. 6, 1980:
 *
 *   k[i] = f(t + c[i] * h, x + h * sum of a[i][j] * k[j]),   next x = x + h * sum of b[i] * k[i]
 *
 * The seventh stage lies at the step's end, and so is the next step's first. The dense output of
 * order 4 is from Shampine, "Some practical Runge-Kutta formulas", Math. Comp. 46, 1986. */
#include "solvers/runge_kutta/explicit.h"

#include "engine/linear/kernels.h"
#include "engine/support/partner.h"
#include "solvers/stepping/cost.h"

/* The second stage has no weight in the solution, the estimate or the interpolant, so it is kept
 * last, out of their way. */
enum { K1, K3, K4, K5, K6, K7, K2, STAGES, WEIGHTED = K2 };

/* Up to this size, scalar loops beat vector loads that wait for scalar stores. */
enum { TINY = 7 };

typedef struct dopri5 {
    bs_stepper stepper;
    double *rates[STAGES];
    double *stage;
    bool has_first, has_last; /* K1 belongs to `before`; K7 to `after` */
} dopri5;

// clang-format off
static const double dense_weights[4][WEIGHTED] = {
    {1, 0, 0, 0, 0, 0},
    {-8048581381. / 2820520608, 131558114200. / 32700410799, -1754552775. / 470086768,
     127303824393. / 49829197408, -282668133. / 205662961, 40617522. / 29380423},
    {8663915743. / 2820520608, -68118460800. / 10900136933, 14199869525. / 1410260304,
     -318862633887. / 49829197408, 2019193451. / 616988883, -110615467. / 29380423},
    {-12715105075. / 11282082432, 87487479700. / 32700410799, -10690763975. / 1880347072,
     701980252875. / 199316789632, -1453857185. / 822651844, 69997945. / 29380423},
};
// clang-format on

#define OPEN_STEP(self, first)                                                                     \
    const double *x = (self)->stepper.before + (first), rtol = (self)->stepper.tolerance.relative; \
    const double *atol = (self)->stepper.tolerance.absolute + (first);                             \
    double *next = (self)->stepper.after + (first), *k1 = (self)->rates[K1] + (first);             \
    double *k3 = (self)->rates[K3] + (first), *k4 = (self)->rates[K4] + (first);                   \
    double *k5 = (self)->rates[K5] + (first), *k6 = (self)->rates[K6] + (first);                   \
    double *k7 = (self)->rates[K7] + (first)

/* The last term makes it NaN where a state has overflowed. */
#define WEIGHTED_ERROR(i)                                                                          \
    ((h * (71. / 57600) * k1[i] - h * (71. / 16695) * k3[i] + h * (71. / 1920) * k4[i] -           \
      h * (17253. / 339200) * k5[i] + h * (22. / 525) * k6[i] + 0 * next[i] - h / 40 * k7[i]) *    \
     (1 / (atol[i] + rtol * bs_larger(fabs(x[i]), fabs(next[i])))))

enum { SUMS = 6 }; /* the stages' states; the error's sum comes after them */

#define EACH_STATE(target, sum)                                                                    \
    if (wide) {                                                                                    \
        BS_EACH(i, size) target[i] = sum;                                                          \
    } else {                                                                                       \
        for (size_t i = 0; i < size; i++) target[i] = sum;                                         \
    }                                                                                              \
    return 0

/* One of the sums, over `size` states from `first` on. The newest rate comes last in each, so that
 * the rest need not wait for it. */
BS_INLINE double add_up(const dopri5 *self, size_t which, size_t first, size_t size, double h,
                        bool wide) {
    OPEN_STEP(self, first);
    double *k2 = self->rates[K2] + first, *stage = self->stage + first, sum = 0;
    switch (which) {
    case 0: EACH_STATE(stage, x[i] + h * 0.2 * k1[i]);
    case 1: EACH_STATE(stage, x[i] + h * (3. / 40) * k1[i] + h * (9. / 40) * k2[i]);
    case 2:
        EACH_STATE(stage,
                   x[i] + h * (44. / 45) * k1[i] - h * (56. / 15) * k2[i] + h * (32. / 9) * k3[i]);
    case 3:
        EACH_STATE(stage, x[i] + h * (19372. / 6561) * k1[i] - h * (25360. / 2187) * k2[i] +
                              h * (64448. / 6561) * k3[i] - h * (212. / 729) * k4[i]);
    case 4:
        EACH_STATE(stage, x[i] + h * (9017. / 3168) * k1[i] - h * (355. / 33) * k2[i] +
                              h * (46732. / 5247) * k3[i] + h * (49. / 176) * k4[i] -
                              h * (5103. / 18656) * k5[i]);
    case 5:
        EACH_STATE(next, x[i] + (h * (35. / 384) * k1[i] + h * (500. / 1113) * k3[i] +
                                 h * (125. / 192) * k4[i] - h * (2187. / 6784) * k5[i] +
                                 h * (11. / 84) * k6[i]));
    default:
        if (wide) BS_SUM(sum, i, size, bs_squared(WEIGHTED_ERROR(i)));
        else
            for (size_t i = 0; i < size; i++) sum += bs_squared(WEIGHTED_ERROR(i));
        return sum;
    }
}

typedef struct shared_sum {
    const dopri5 *self;
    size_t which;
    double h, totals[BS_MOST_PARTS];
} shared_sum;

BS_KERNEL static void add_up_part(void *data, size_t part, unsigned worker) {
    (void)worker;
    shared_sum *job = data;
    size_t size = job->self->stepper.size, length = size / BS_MOST_PARTS / 8 * 8;
    size_t first = part * length, count = part + 1 < BS_MOST_PARTS ? length : size - first;
    double total = add_up(job->self, job->which, first, count, job->h, true);
    if (job->which == SUMS) job->totals[part] = total;
}

/* The parts are the same with a partner and without, and so are the bits. */
static double add_up_in_parts(const dopri5 *self, size_t which, double h) {
    shared_sum job = {self, which, h, {0}};
    bs_partner_share(self->stepper.problem->frame->partner, add_up_part, &job, BS_MOST_PARTS);
    double total = 0;
    for (size_t part = 0; part < BS_MOST_PARTS; part++) total += job.totals[part];
    return total;
}

BS_INLINE double take_sum(const dopri5 *self, size_t which, double h, bool wide) {
    size_t size = self->stepper.size;
    return wide && size >= BS_PARTNER_STATES ? add_up_in_parts(self, which, h)
                                             : add_up(self, which, 0, size, h, wide);
}

BS_INLINE bs_status take_stages(dopri5 *self, double t, double end, double *error, bool wide) {
    static const double nodes[SUMS] = {0.2, 0.3, 0.8, 8. / 9, 1, 1};
    static const size_t rates[SUMS] = {K2, K3, K4, K5, K6, K7};
    bs_problem *problem = self->stepper.problem;
    double h = end - t;
#pragma GCC unroll 6
    for (size_t k = 0; k < SUMS; k++) {
        take_sum(self, k, h, wide);
        BS_TRY(problem->derivative(problem, nodes[k] < 1 ? t + h * nodes[k] : end,
                                   k + 1 < SUMS ? self->stage : self->stepper.after,
                                   self->rates[rates[k]]));
    }
    *error = sqrt(take_sum(self, SUMS, h, wide) * (1 / (double)self->stepper.size));
    return BS_OK;
}

BS_KERNEL static bs_status take_wide_stages(dopri5 *self, double time, double end, double *error) {
    return take_stages(self, time, end, error, true);
}

static bs_status attempt(bs_stepper *stepper, double time, double end, double *error) {
    dopri5 *self = (dopri5 *)stepper;
    if (stepper->arrival == BS_ARRIVAL_AFTER && self->has_last) {
        double *last = self->rates[K7];
        self->rates[K7] = self->rates[K1];
        self->rates[K1] = last;
    } else if (stepper->arrival != BS_ARRIVAL_SAME || !self->has_first) {
        self->has_first = self->has_last = false;
        BS_TRY(
            stepper->problem->derivative(stepper->problem, time, stepper->before, self->rates[K1]));
    }
    self->has_first = true;
    stepper->interpolant.origin = stepper->before;
    stepper->interpolant.scale = end - time;
    bs_status status = stepper->size > TINY ? take_wide_stages(self, time, end, error)
                                            : take_stages(self, time, end, error, false);
    self->has_last = status == BS_OK;
    return status;
}

BS_KERNEL static void weigh_errors(bs_stepper *stepper, double *errors) {
    OPEN_STEP((dopri5 *)stepper, 0);
    double h = stepper->interpolant.scale;
    BS_EACH(i, stepper->size) errors[i] = WEIGHTED_ERROR(i);
}

/* The last two stages are at the same time, so |k7 - k6| / |x7 - x6| is a difference quotient in
 * the states alone, along the direction that grows fastest (Hairer and Wanner, Solving Ordinary
 * Differential Equations II, section IV.2).
 *
 * Any norm sees only the states that are large in it, so two are tried. Measured by the tolerances,
 * a small state shows beside a large one. But one that holds only rounding may then give a quotient
 * that no accepted step could have borne, and that is ignored. */
BS_KERNEL static double stiffness(void *solver) {
    static const double most_borne = 5; /* times the step; the bound of stability is 3.3 */
    const dopri5 *self = solver;
    const double *k6 = self->rates[K6], *k7 = self->rates[K7];
    const double *stage = self->stage, *next = self->stepper.after;
    const double *atol = self->stepper.tolerance.absolute, rtol = self->stepper.tolerance.relative;
    double rates = 0, states = 0, weighted_rates = 0, weighted_states = 0;
    size_t size = self->stepper.size;
    BS_SUM(rates, i, size, bs_squared(k7[i] - k6[i]));
    BS_SUM(states, i, size, bs_squared(next[i] - stage[i]));
    BS_SUM(weighted_rates, i, size, bs_squared((k7[i] - k6[i]) / (atol[i] + rtol * fabs(next[i]))));
    BS_SUM(weighted_states, i, size,
           bs_squared((next[i] - stage[i]) / (atol[i] + rtol * fabs(next[i]))));
    double plain = states > 0 ? sqrt(rates / states) : 0;
    double weighted = weighted_states > 0 ? sqrt(weighted_rates / weighted_states) : 0;
    return weighted * self->stepper.interpolant.scale < most_borne ? bs_larger(plain, weighted)
                                                                   : plain;
}

static bs_solver_costs costs(const void *solver, const bs_problem *problem,
                             double derivative_cost) {
    (void)solver;
    double step = bs_explicit_step_cost(derivative_cost, (double)problem->size);
    return (bs_solver_costs){.evaluation = step / SUMS, .typical_step = step, .reach = 1};
}

static const bs_method method = {.attempt = attempt, .errors = weigh_errors};

bs_stepper *bs_dopri5_new(bs_problem *problem) {
    bs_method_shape shape = {sizeof(dopri5), STAGES + 1, .order = 5, .error_order = 4};
    dopri5 *self = (dopri5 *)bs_stepper_new(&bs_dopri5_solver, &method, shape, problem);
    if (!self) return NULL;
    for (size_t k = 0; k < STAGES; k++) self->rates[k] = bs_stepper_vector(&self->stepper);
    self->stage = bs_stepper_vector(&self->stepper);
    self->stepper.interpolant = (bs_interpolant){.vectors = (const double *const *)self->rates,
                                                 .weights = (const double *)dense_weights,
                                                 .count = WEIGHTED,
                                                 .degree = 4};
    return &self->stepper;
}

static bs_status create(const bs_solver_type *type, bs_problem *problem, void **made,
                        bs_error *error) {
    (void)type;
    *made = bs_dopri5_new(problem);
    return *made ? BS_OK : bs_out_of_memory(error);
}

const bs_solver_type bs_dopri5_solver = {
    .name = "dopri5",
    .summary = "explicit Runge-Kutta of order 5, for models that are not stiff",
    .is_witness = true,
    .check = bs_solver_options_check,
    .costs = costs,
    .stiffness = stiffness,
    .create = create,
    BS_STEPPER_SLOTS,
};
