#include "tools/command/findings.h"

#include <errno.h>
#include <fts.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MOST_JOBS = 256, MOST_SOLVERS = 64, SECOND = 1000000000, POLL_NANOSECONDS = SECOND / 20 };

static const option_group test_options = {
    "Testing",
    (const option[]){
        {"--solvers", "A,B,...",
         .help = "run each model under these, instead of those in its expect"},
        {"--update", .help = "record the reference files anew"},
        {"--jobs", "N", .letter = 'j',
         .help = "how many models at once; by default one for each core"},
        {"--junit", "FILE", .help = "write the outcomes as JUnit XML"},
        {"--pages", "FOLDER", .help = "where failures are plotted; by default blocksim-failures"},
        {"--quiet", .letter = 'q', .help = "print only what does not pass, and the totals"},
        {0},
    },
};

typedef struct suite {
    const arguments *given; /* with no log */
    bs_test_options test;
    const char *solvers[MOST_SOLVERS + 1];
    model_test *tests;
    size_t count, started, printed;
    size_t totals[BS_MALFORMED + 1];
    pthread_mutex_t lock;
} suite;

typedef struct worker {
    suite *all;
    pthread_t thread;
    bs_run *run; /* the one that it is at, if any */
} worker;

static bool add_model(suite *all, const char *path) {
    model_test *grown = reallocarray(all->tests, all->count + 1, sizeof *grown);
    if (!grown) return false;
    all->tests = grown;
    grown[all->count++] = (model_test){.path = lasting_text(path, strlen(path))};
    return true;
}

static int by_name(const FTSENT **left, const FTSENT **right) {
    return strcmp((*left)->fts_name, (*right)->fts_name);
}

static bs_status consider(suite *all, FTS *walk, FTSENT *entry, bs_error *error) {
    const char *name = entry->fts_name, *extension = strrchr(name, '.');
    bool named = entry->fts_level == FTS_ROOTLEVEL;
    if (!named && (name[0] == '.' || strcmp(name, "parts") == 0)) {
        fts_set(walk, entry, FTS_SKIP);
        return BS_OK;
    }
    if (entry->fts_info == FTS_NS || entry->fts_info == FTS_DNR || entry->fts_info == FTS_ERR)
        return complain(error, BS_INVALID, "cannot read %s: %s", entry->fts_path,
                        strerror(entry->fts_errno));
    bool is_file =
        entry->fts_info != FTS_D && entry->fts_info != FTS_DP && entry->fts_info != FTS_DC;
    if (!is_file || (!named && (!extension || strcasecmp(extension, ".json") != 0))) return BS_OK;
    return add_model(all, entry->fts_path) ? BS_OK : out_of_memory(error);
}

static bs_status find_models(suite *all, bs_error *error) {
    FTS *walk = fts_open((char *const *)all->given->operands, FTS_LOGICAL | FTS_NOCHDIR, by_name);
    if (!walk) return complain(error, BS_INVALID, "cannot read those paths: %s", strerror(errno));
    bs_status status = BS_OK;
    for (FTSENT *entry = NULL; status == BS_OK && (entry = fts_read(walk));)
        status = consider(all, walk, entry, error);
    fts_close(walk);
    if (status == BS_OK && !all->count)
        return complain(error, BS_INVALID, "there are no .json diagrams in those folders");
    return status;
}

/* FOLDER/a_b for the model a/b.json. */
static char *page_prefix(const suite *all, const char *path) {
    const char *folder = option_text(all->given, "--pages");
    if (!folder) folder = "blocksim-failures";
    char *prefix = NULL;
    if (asprintf(&prefix, "%s/%s", folder, path + strspn(path, "./")) < 0) return NULL;
    char *name = prefix + strlen(folder) + 1;
    for (char *slash = strchr(name, '/'); slash; slash = strchr(slash, '/')) *slash = '_';
    char *extension = strrchr(name, '.');
    if (extension) *extension = '\0';
    return prefix;
}

static void note_run(void *data, bs_run *run) {
    worker *self = data;
    pthread_mutex_lock(&self->all->lock);
    self->run = run;
    pthread_mutex_unlock(&self->all->lock);
}

static void run_model(worker *self, model_test *test) {
    const suite *all = self->all;
    bs_error error = {0};
    bs_test_options options = all->test;
    char *prefix = page_prefix(all, test->path), *text = NULL;
    options.page_prefix = prefix;
    options.watch = note_run;
    options.watch_data = self;
    bs_block *diagram = load_diagram(all->given, test->path, &error);
    if (diagram) test->report = bs_test(diagram, &all->given->engine_options, &options, &error);
    bs_block_free(diagram);
    free(prefix);
    if (test->report) return;
    int length = error.line ? asprintf(&text, "%s:%d:%d: error: %s\n", error.file, error.line,
                                       error.column, error.message)
                            : asprintf(&text, "error: %s%s%s\n", error.file,
                                       *error.file ? ": " : "", error.message);
    test->unloaded =
        (bs_case){.solver = "", .verdict = BS_MALFORMED, .text = length < 0 ? NULL : text};
}

static void print_test(suite *all, const model_test *test) {
    static const char *const labels[] = {"ok", "FAILED", "NO CHECKS", "ERROR"};
    all->totals[BS_MALFORMED] += case_count(test) == 0;
    for (size_t k = 0; k < case_count(test); k++) {
        const bs_case *outcome = case_at(test, k);
        all->totals[outcome->verdict]++;
        if (outcome->verdict == BS_PASSED && option_text(all->given, "--quiet")) continue;
        printf("%-10s", labels[outcome->verdict]);
        print_text(stdout, test->path);
        fputs(*outcome->solver ? " under " : "", stdout);
        print_text(stdout, outcome->solver);
        if (outcome->verdict == BS_PASSED)
            printf(" (%zu check%s)", outcome->checks, outcome->checks == 1 ? "" : "s");
        putchar('\n');
        print_findings(stdout, "    ", outcome->text);
    }
    fflush(stdout);
}

/* Outcomes are printed in the order of the paths, whichever finishes first. */
static void *work(void *data) {
    worker *self = data;
    suite *all = self->all;
    pthread_mutex_lock(&all->lock);
    while (all->started < all->count && !was_interrupted()) {
        size_t index = all->started++;
        pthread_mutex_unlock(&all->lock);
        run_model(self, &all->tests[index]);
        pthread_mutex_lock(&all->lock);
        all->tests[index].is_done = true;
        while (all->printed < all->count && all->tests[all->printed].is_done)
            print_test(all, &all->tests[all->printed++]);
    }
    pthread_mutex_unlock(&all->lock);
    return NULL;
}

/* Waits for the workers, and meanwhile passes an interrupt on to their runs. */
static void supervise(suite *all, const worker *workers, size_t count) {
    for (size_t joined = 0; joined < count;) {
        struct timespec until;
        clock_gettime(CLOCK_REALTIME, &until);
        until.tv_nsec += POLL_NANOSECONDS;
        until = (struct timespec){until.tv_sec + until.tv_nsec / SECOND, until.tv_nsec % SECOND};
        joined += pthread_timedjoin_np(workers[joined].thread, NULL, &until) == 0;
        pthread_mutex_lock(&all->lock);
        for (size_t k = 0; k < count && was_interrupted(); k++)
            if (workers[k].run) bs_run_interrupt(workers[k].run);
        pthread_mutex_unlock(&all->lock);
    }
}

/* The library's pool is not public, so the command starts plain threads, as any program would. */
static bs_status run_all(suite *all, size_t jobs, bs_error *error) {
    worker workers[MOST_JOBS];
    size_t count = 0;
    catch_interrupts(NULL);
    for (; count < jobs && count < all->count && count < MOST_JOBS; count++) {
        workers[count] = (worker){.all = all};
        if (pthread_create(&workers[count].thread, NULL, work, &workers[count]) != 0) break;
    }
    supervise(all, workers, count);
    return count ? BS_OK : complain(error, BS_FAILED, "cannot start a thread");
}

static bs_status read_solvers(suite *all, bs_error *error) {
    const char *list = option_text(all->given, "--solvers");
    if (!list) list = option_text(all->given, "--solver");
    if (!list) return BS_OK;
    char *words = lasting_text(list, strlen(list)), *rest = NULL;
    size_t count = 0;
    for (char *name = strtok_r(words, ", ", &rest); name && count <= MOST_SOLVERS;
         name = strtok_r(NULL, ", ", &rest))
        all->solvers[count++] = name;
    all->test.solvers = all->solvers;
    if (count && count <= MOST_SOLVERS) return BS_OK;
    return complain(error, BS_INVALID, "--solvers needs from 1 to %d names, such as cvode,dopri5",
                    MOST_SOLVERS);
}

static bs_status check_junit_path(const suite *all, const char *junit, bs_error *error) {
    for (size_t k = 0; junit && k < all->count; k++)
        if (bs_check_outputs(NULL, (const char *const[]){junit, NULL},
                             (const char *const[]){all->tests[k].path, NULL}, error) != BS_OK)
            return error->status;
    return BS_OK;
}

static bs_status run_suite(suite *all, bs_error *error) {
    long cores = sysconf(_SC_NPROCESSORS_ONLN);
    size_t jobs = cores > 0 ? (size_t)cores : 1;
    const char *junit = option_text(all->given, "--junit");
    if (option_count(all->given, "--jobs", &jobs, error) != BS_OK ||
        read_solvers(all, error) != BS_OK || find_models(all, error) != BS_OK ||
        check_junit_path(all, junit, error) != BS_OK)
        return error->status;
    if (run_all(all, jobs, error) != BS_OK) return error->status;
    const size_t *totals = all->totals;
    printf("%zu passed, %zu failed, %zu without checks, %zu with errors\n", totals[BS_PASSED],
           totals[BS_MISMATCHED], totals[BS_UNCHECKED], totals[BS_MALFORMED]);
    if (junit && write_junit(junit, all->tests, all->count, error) != BS_OK) return error->status;
    if (was_interrupted()) return complain(error, BS_FAILED, "interrupted");
    bs_verdict worst = BS_MALFORMED;
    while (worst != BS_PASSED && !totals[worst]) worst--;
    return complain(error, status_of(worst), "%s", "");
}

static bs_status test_main(const arguments *given, bs_error *error) {
    arguments silent = *given;
    silent.engine_options.log = NULL;
    suite all = {.given = &silent,
                 .test = {.update = option_text(given, "--update") != NULL},
                 .lock = PTHREAD_MUTEX_INITIALIZER};
    bs_status status = run_suite(&all, error);
    for (size_t k = 0; k < all.count; k++) {
        free((char *)all.tests[k].unloaded.text);
        bs_report_free(all.tests[k].report);
    }
    free(all.tests);
    return status;
}

const subcommand test_command = {
    .name = "test",
    .operands = "PATH...",
    .summary = "run the checks in each model's expect section",
    .description =
        "Runs the expect section of each diagram, and of each .json file in a folder and "
        "its subfolders, but those called parts. A model with no checks does not pass.",
    .example = "blocksim test models --solvers cvode,dopri5 --junit results.xml",
    .groups = {&test_options, &model_options, &simulation_options, &limit_options},
    .main = test_main,
};
