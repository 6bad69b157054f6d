#include "solvers/automatic/review.h"

#include "engine/linear/kernels.h"

enum {
    SHORTEST_STRETCH = 8, /* steps; stiffness is noticed within two or three of these */
    LONGEST_STRETCH = 64, /* where steps are so cheap that the reviews would show beside them */
    STEADY_REVIEWS = 8,   /* after so many, a method's rate of work can be trusted */
    BACKING_OFF = 4,      /* the work so far must grow by this before a question is asked again */
};

/* Of the newest value, in the running means. */
static const double rate_weight = 0.3, restart_weight = 0.4;

static bs_solver_costs costs_of(const bs_automatic *self, const bs_contender *contender) {
    return contender->row->type->costs(contender->solver, self->problem, self->derivative_cost);
}

static double work_ahead(const bs_automatic *self) {
    return self->rate * (self->problem->settings->stop - self->origin - self->time);
}

/* ---- Explicit or stiff ---- */

/* Where the factors fill in, a stiff method's start can cost more than all that is ahead. They are
 * judged by the method that takes any model, once cheaper tests have not settled it. */
static bool is_worth_factoring(bs_automatic *self) {
    enum {
        FEWEST_STEPS_AHEAD = 200,  /* explicit ones; a stiff method needs as long to get going */
        SETUP_PER_ENTRY = 300,     /* to find the Jacobian's pattern, and order it */
        FIRST_FACTORIZATIONS = 30, /* while its step grows to full length */
        FIRST_SOLVES = 300,
    };
    if (self->size < BS_LARGE_MODEL || self->rate == 0) return true;
    double ahead = work_ahead(self);
    if (ahead < FEWEST_STEPS_AHEAD * self->explicit_cost ||
        ahead < SETUP_PER_ENTRY * self->size * bs_automatic_typical_row(self))
        return false;
    bs_contender *general = self->contenders;
    while (general->row->role != BS_ROLE_STIFF || general->row->suits) general++;
    if (bs_contender_prepare(self, general, NULL) != BS_OK) return true; /* the change reports it */
    bs_solver_costs costs = costs_of(self, general);
    return ahead + self->work >
           FIRST_FACTORIZATIONS * costs.factorization + FIRST_SOLVES * costs.solve;
}

static bs_contender *review_explicit(bs_automatic *self) {
    static const double near_stability = 2; /* from this step times stiffness, look closely */
    static const double cheap_step = 5000;  /* a review would show beside steps that cost less */
    double product = self->last_step * self->type->stiffness(self->solver);
    self->stability = bs_smaller(bs_larger(product, 1), BS_EXPLICIT_STABILITY);
    if (2 * self->cut_steps > self->steps) product = 0; /* no method could go farther */
    if (product > near_stability) self->review_steps = SHORTEST_STRETCH;
    if (product < near_stability && self->review_steps < LONGEST_STRETCH &&
        self->explicit_cost < cheap_step)
        self->review_steps *= 2;
    bool is_stiff = bs_judge_explicit(&self->judge, product);
    return is_stiff && is_worth_factoring(self) ? bs_contender_for(self, BS_ROLE_STIFF)
                                                : self->current;
}

static bs_contender *review_stiff(bs_automatic *self, double spent, double reach) {
    static const double falling = 0.7; /* a rate below this share of the last: steps still grow */
    enum { SETTLED_STEPS = 10 * BS_RESTART_STEPS }; /* unbroken, before a one-step method yields */
    double steps = self->steps, cut = self->cut_steps;
    bool is_speeding_up = self->reviews < 2 * STEADY_REVIEWS &&
                          spent < falling * self->rate * (self->time - self->stretch.time);
    double switching = is_speeding_up ? INFINITY : spent / steps * self->current->row->change_steps;
    bs_explicit_rival rival = {self->explicit_cost, self->stability,
                               .accurate_steps = cut + reach * (steps - cut)};
    if (bs_stretch_favours(&self->stretch, self->time, self->type->stiffness(self->solver), rival,
                           &self->judge, spent, switching))
        return bs_contender_for(self, BS_ROLE_EXPLICIT);
    bool may_leave =
        self->type->family == BS_FAMILY_MULTISTEP || self->unbroken_steps > SETTLED_STEPS;
    return may_leave ? bs_contender_for(self, BS_ROLE_STIFF) : self->current;
}

/* ---- Visits ---- */

/* In stakes. */
enum {
    LEAST_AHEAD = 10, /* of work, so that a visit that fails is a small loss */
    LEAST_STAY = 8,   /* before a visit is checked for stiffness */
    PAYING_GAIN = 2,  /* enough for the way there and back */
    FAILED_WAIT = 20, /* before a visitor that has not paid comes again */
};
static const double first_wait = 0.5; /* runs shorter than this make no visit */

/* What a visit may lose before it is given up. */
static double stake(const bs_automatic *self, const bs_contender *visitor) {
    static const double making = 2e6; /* of its solver, with the analysis of its tableau */
    return making + visitor->row->change_steps * self->explicit_cost;
}

/* A visit waits until the steps have stopped growing, since a rate that is falling says nothing of
 * what is ahead: the present rate must be at least half of the run's mean. */
static bs_contender *consider_visit(bs_automatic *self) {
    bool is_steady = self->reviews >= STEADY_REVIEWS &&
                     2 * self->rate * (self->time - self->first_time) > self->work;
    for (bs_contender *each = self->contenders; is_steady && each < self->end; each++) {
        if (each->row->role != BS_ROLE_VISIT || self->work < each->due ||
            work_ahead(self) < LEAST_AHEAD * stake(self, each) || !bs_contender_suits(self, each))
            continue;
        self->visit.home = self->current;
        self->visit.home_rate = self->rate;
        self->visit.expiry = BACKING_OFF * self->work + LEAST_STAY * stake(self, each);
        self->visit.judge = bs_judge_make();
        return each;
    }
    return self->current;
}

static bs_contender *review_visit(bs_automatic *self, double spent) {
    bs_contender *visitor = self->current;
    /* It would not notice stiffness, so the method that does gets a look, ever more rarely. */
    if (!self->type->handles_stiffness && self->work > self->visit.expiry) return self->visit.home;
    double other = self->visit.home_rate * (self->time - self->stretch.time);
    if (visitor->row->home_work) other = visitor->row->home_work(self, other);
    double at_stake = stake(self, visitor);
    bool has_paid = self->visit.judge.gain > PAYING_GAIN * at_stake;
    if (!bs_judge_trial(&self->visit.judge, spent, other, at_stake)) return visitor;
    visitor->due =
        has_paid ? self->work + at_stake : BACKING_OFF * self->work + FAILED_WAIT * at_stake;
    return self->visit.home;
}

/* ---- Reviews ---- */

static void open_stretch(bs_automatic *self) {
    self->stretch.time = self->time;
    self->stretch.counts = *self->problem->statistics;
    self->steps = self->cut_steps = self->restarts = 0;
}

static bs_contender *choose(bs_automatic *self, double spent, double reach) {
    bs_candidate_role role = self->current->row->role;
    if (role == BS_ROLE_VISIT) return review_visit(self, spent);
    bs_contender *best =
        role == BS_ROLE_STIFF ? review_stiff(self, spent, reach) : review_explicit(self);
    /* The mean is of the time per work, so that a brief transient does not weigh on it for long. */
    double rate = spent / (self->time - self->stretch.time);
    self->rate = self->rate > 0 ? 1 / ((1 - rate_weight) / self->rate + rate_weight / rate) : rate;
    return best == self->current ? consider_visit(self) : best;
}

bs_contender *bs_review(bs_automatic *self) {
    bs_solver_costs costs = costs_of(self, self->current);
    double spent = bs_stretch_work(&self->stretch, self->problem->statistics, &costs) +
                   (costs.uncounted - self->uncounted);
    self->uncounted = costs.uncounted;
    self->work += spent;
    self->reviews++;
    bs_contender *best = choose(self, spent, costs.reach);
    open_stretch(self);
    return best;
}

void bs_review_start(bs_automatic *self) {
    self->judge = bs_judge_make();
    self->stability = BS_EXPLICIT_STABILITY;
    self->steps_per_restart = INFINITY;
    self->unbroken_steps = self->work = 0;
    for (bs_contender *each = self->contenders; each < self->end; each++)
        each->due = first_wait * stake(self, each);
}

void bs_review_begin_turn(bs_automatic *self) {
    self->review_steps = SHORTEST_STRETCH;
    self->rate = self->uncounted = 0;
    self->reviews = 0;
    open_stretch(self);
}

void bs_review_note_restart(bs_automatic *self) {
    enum { FIRST_CREDIT = 4 * BS_RESTART_STEPS }; /* one early event does not make them frequent */
    self->restarts++;
    self->steps_per_restart = isinf(self->steps_per_restart)
                                  ? FIRST_CREDIT + self->unbroken_steps
                                  : (1 - restart_weight) * self->steps_per_restart +
                                        restart_weight * self->unbroken_steps;
    self->unbroken_steps = 0;
}
