/* A random diagram must give the same result in other units, at another time, inside a composite,
 * beside an unrelated state, with other rows and at a tighter tolerance. The environment may set
 * DIAGRAMS, SEED (the first), SOLVER, and VERBOSE to list what was excused. */
#include "engine/run/solver.h"
#include "tests/properties/trial.h"
#include "tests/support/simulate.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { QUICK_DIAGRAMS = 300 };

typedef enum change {
    UNITS,
    SECOND,
    LATE,
    WRAPPED,
    FAST,
    LARGE,
    OTHER_ROWS,
    TIGHTER,
    CHANGES
} change;
static const char *const change_names[CHANGES] = {
    "units", "time unit", "late start", "wrapped", "fast state", "large state", "rows", "tighter"};
static const char *const verdict_names[VERDICTS] = {"same", "both fail", "warned",
                                                    "ill-conditioned", "FAULT"};

static int draw_power(uint64_t *random, int largest) {
    return (int)draw(random, 2 * (unsigned)largest + 1) - largest;
}

/* A fast state would rightly hold a solver for mild problems to millions of steps. */
static bool applies(change which, const trial *of) {
    if (which == LATE) return !sketch_has(of->sketch, BOUND_TO_CLOCK);
    for (size_t k = 0; which == FAST && of->plain.solver && bs_solver_at(k); k++)
        if (strcmp(bs_solver_at(k)->name, of->plain.solver) == 0)
            return bs_solver_at(k)->handles_stiffness;
    return true;
}

static guise guise_for(change which, const trial *of) {
    uint64_t random = of->sketch->seed << 32;
    bool coin = draw(&random, 2);
    guise how = of->plain;
    switch (which) {
    case UNITS:
        for (unsigned k = 0; k < MOST_BLOCKS; k++)
            how.unit_powers[k] = k && coin ? how.unit_powers[0] : draw_power(&random, 12);
        break;
    case SECOND: how.second_power = draw_power(&random, 9); break;
    case LATE: how.start = 1e8; break;
    case WRAPPED: how.is_wrapped = true; break;
    case FAST:
        how.bystander = JSON("type" : "first_order", "time_constant" : 1e-7, "in" : "cos(t)");
        break;
    case LARGE:
        how.bystander =
            JSON("type" : "first_order", "time_constant" : 9, "initial" : 1e12, "in" : 0);
        break;
    case OTHER_ROWS: how.row_stretch = coin ? 0.25 : 6; break;
    default: how.rtol = 1e-8;
    }
    return how;
}

/* ---- Reporting a fault ---- */

/* Takes out every block that the fault can do without. */
static sketch shrink(sketch drawn, const guise *how) {
    for (bool has_shrunk = true; has_shrunk;) {
        has_shrunk = false;
        for (unsigned k = drawn.count; k-- > 0;) {
            if (!drawn.blocks[k].pattern) continue;
            sketch smaller = drawn;
            smaller.blocks[k].pattern = NULL;
            trial again;
            trial_begin(&again, &smaller, how->solver);
            if (again.expected.is_refused || trial_judge(&again, how) != FAULT) continue;
            drawn = smaller;
            has_shrunk = true;
        }
    }
    return drawn;
}

static void report_fault(const sketch *drawn, const guise *how, change which) {
    sketch small = shrink(*drawn, how);
    trial again;
    trial_begin(&again, &small, how->solver);
    trial_judge(&again, how);
    char *plain = sketch_write(&small, &again.plain), *changed = sketch_write(&small, how);
    printf("seed %llu, %s: FAULT: %s\n// plain\n%s// changed\n%s\n",
           (unsigned long long)drawn->seed, change_names[which], again.reason, plain, changed);
    free(plain);
    free(changed);
}

/* ---- Many diagrams ---- */

/* Shared by the workers, which are processes so that a crash can be traced to its seed. */
typedef struct survey {
    atomic_ullong next_seed;
    unsigned long long end_seed;
    atomic_uint verdicts[CHANGES][VERDICTS], warnings[CHANGES], faulty_diagrams;
    struct {
        pid_t process;
        unsigned long long seed;
    } workers[];
} survey;

static void try_diagram(survey *all, unsigned long long seed) {
    sketch drawn = sketch_of(seed);
    trial current;
    trial_begin(&current, &drawn, getenv("SOLVER"));
    bool is_faulty = false;
    for (change which = 0; which < CHANGES; which++) {
        if (!applies(which, &current)) continue;
        guise how = guise_for(which, &current);
        verdict found = trial_judge(&current, &how);
        all->verdicts[which][found]++;
        all->warnings[which] += current.got.has_warned;
        if (found == FAULT && !is_faulty) report_fault(&drawn, &how, which);
        else if (found != SAME && getenv("VERBOSE"))
            printf("seed %llu, %s: %s: %s\n", seed, change_names[which], verdict_names[found],
                   current.reason);
        is_faulty |= found == FAULT;
        fflush(stdout);
    }
    all->faulty_diagrams += is_faulty;
}

static void run_workers(survey *all, size_t count) {
    fflush(stdout);
    for (size_t k = 0; k < count; k++) {
        pid_t process = fork();
        assert_true(process >= 0);
        if (process) {
            all->workers[k].process = process;
            continue;
        }
        static const int crashes[] = {SIGSEGV, SIGFPE, SIGILL, SIGBUS}; /* which cmocka catches */
        for (size_t each = 0; each < sizeof crashes / sizeof *crashes; each++)
            signal(crashes[each], SIG_DFL);
        while ((all->workers[k].seed = all->next_seed++) < all->end_seed)
            try_diagram(all, all->workers[k].seed);
        _exit(0);
    }
    for (size_t k = 0; k < count; k++) {
        int status = 0;
        waitpid(all->workers[k].process, &status, 0);
        if (!status) continue;
        printf("seed %llu: FAULT: the process crashed\n", all->workers[k].seed);
        all->faulty_diagrams++;
    }
}

static void print_table(const survey *all) {
    printf("%-12s", "change");
    for (verdict each = 0; each < VERDICTS; each++) printf("%16s", verdict_names[each]);
    printf("%16s\n", "(any warning)");
    for (change which = 0; which < CHANGES; which++) {
        printf("%-12s", change_names[which]);
        for (verdict each = 0; each < VERDICTS; each++) printf("%16u", all->verdicts[which][each]);
        printf("%16u\n", all->warnings[which]);
    }
}

static unsigned long long setting(const char *name, unsigned long long preset) {
    const char *text = getenv(name);
    return text ? strtoull(text, NULL, 10) : preset;
}

static void a_change_that_should_not_matter_does_not(void **state) {
    size_t cores = (size_t)sysconf(_SC_NPROCESSORS_ONLN);
    survey *all = mmap(NULL, sizeof *all + cores * sizeof *all->workers, PROT_READ | PROT_WRITE,
                       MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    assert_true(all != MAP_FAILED);
    unsigned long long count = setting("DIAGRAMS", QUICK_DIAGRAMS);
    all->next_seed = setting("SEED", 1);
    all->end_seed = all->next_seed + count;
    run_workers(all, cores);
    print_table(all);
    printf("%u of %llu diagrams show a fault\n", all->faulty_diagrams, count);
    assert_int_equal(all->faulty_diagrams, 0);
    /* Excuses must stay rare, or the test would pass by comparing nothing. */
    if (count >= QUICK_DIAGRAMS) assert_true(all->verdicts[UNITS][SAME] > 0.9 * (double)count);
}

static void every_built_in_block_has_a_pattern(void **state) {
    const bs_block_type *type = NULL;
    for (size_t k = 0; (type = bs_builtin_block(k)); k++) {
        bool is_covered = type->flags & BS_BLOCK_NATIVE;
        for (size_t each = 0; each < pattern_count; each++)
            is_covered |= strcmp(patterns[each].type, type->name) == 0;
        if (!is_covered) fail_msg("patterns.c lacks '%s'", type->name);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_built_in_block_has_a_pattern),
                                       cmocka_unit_test(a_change_that_should_not_matter_does_not)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
