/* Results as a program that embeds the library gets them. */
#include "engine/results/page.h"
#include "engine/results/thin.h"
#include "engine/text/decode.h"
#include "tests/support/simulate.h"

#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char *const outputs[] = {"x.csv", "x.mat", "x.html", NULL};

static const char diagram[] = JSON({
    "INPUTS": ["flow"], "parameters": {"k": 0.75},
    "blocks": {"x": {"type": "INTEGRATOR", "IN": "flow - k * x + 1.5e-1", "INITIAL": 0.125},
               "switch": {"type": "relay", "lower": 0.25, "upper": "0.5", "in": "x"}},
    "SIMULATION": {"stop": 2.5, "INTERVAL": 0.5, "rtol": 1e-7}});

static void save(const char *path, const char *text) {
    FILE *file = fopen(path, "w");
    assert_non_null(file);
    fputs(text, file);
    fclose(file);
}

static bs_text content(const char *path) {
    bs_text text;
    assert_int_equal(bs_file_read(path, NULL, &text, NULL), BS_OK);
    return text;
}

static bs_model *compile(void) {
    bs_options options = {.input_file = "flow.csv"};
    bs_error error;
    save("flow.csv", "TIME [MIN];FLOW\n0;0,5\n0,025;1,2500000000000000000001\n");
    bs_block *root = bs_diagram_parse(diagram, "model.json", &options, &error);
    if (root) assert_int_equal(bs_diagram_set(root, "k", "0.625", &error), BS_OK);
    bs_model *model = root ? bs_compile(root, &options, &error) : NULL;
    if (!model) fail_msg("%s", error.message);
    bs_block_free(root);
    return model;
}

/* Everything but the timings, which come last. */
static void simulate_into(bs_text texts[4]) {
    bs_model *model = compile();
    bs_run *run = bs_run_new(model, NULL);
    bs_files files = {.results = outputs, .events = "events.csv"};
    assert_int_equal(bs_run_add_files(run, &files, NULL), BS_OK);
    assert_int_equal(bs_run_simulate(run, NULL), BS_OK);
    for (size_t i = 0; i < 4; i++) texts[i] = content(i < 3 ? outputs[i] : files.events);
    texts[2].length = (size_t)(strstr(texts[2].bytes, "compile_seconds") - texts[2].bytes);
    bs_run_free(run);
    bs_model_free(model);
}

static void the_locale_changes_nothing(void **state) {
    bs_text plain[4], turkish[4];
    simulate_into(plain);
    assert_non_null(setlocale(LC_ALL, "comma"));
    assert_string_equal(localeconv()->decimal_point, ",");
    simulate_into(turkish);
    assert_refused(JSON({"blocks": {}, "simulation": {"interval": -0.5}}), "-0.5");
    setlocale(LC_ALL, "C");
    assert_non_null(strstr(plain[0].bytes, "\n0,0.125,0\n"));
    for (size_t i = 0; i < 4; i++) {
        assert_int_equal(plain[i].length, turkish[i].length);
        assert_memory_equal(plain[i].bytes, turkish[i].bytes, plain[i].length);
        free(plain[i].bytes);
        free(turkish[i].bytes);
    }
}

static void each_start_writes_afresh_and_a_result_outlives_its_run(void **state) {
    bs_model *model = compile();
    bs_run *run = bs_run_new(model, NULL);
    bs_result *result = bs_result_attach(run, NULL);
    bs_result_free(bs_result_attach(run, NULL));
    assert_int_equal(bs_run_add_files(run, &(bs_files){.results = WITH("x.csv")}, NULL), BS_OK);
    assert_int_equal(bs_run_simulate(run, NULL), BS_OK);
    const char *block = NULL;
    assert_true(bs_result_event(result, 0, &block) > 0);
    assert_string_equal(block, "switch");
    assert_int_equal(bs_run_configure(run, "stop", "0.25", NULL), BS_OK);
    assert_int_equal(bs_run_simulate(run, NULL), BS_OK);
    bs_run_free(run);
    bs_model_free(model);
    assert_true(bs_result_rows(result) == 2 && bs_result_events(result) == 0);
    assert_true(bs_result_column(result, "time")[1] == 0.25);
    assert_true(bs_result_column(result, "x")[0] == 0.125);
    assert_null(bs_result_column(result, "nothing"));
    bs_result_free(result);
    bs_text text = content("x.csv");
    assert_null(strstr(text.bytes, "\n2.5,"));
    free(text.bytes);
}

static void thinning_keeps_the_extremes_of_each_run_in_order(void **state) {
    enum { ROWS = 1000, RUN = 128 };
    double values[ROWS];
    bs_thinner thinner;
    assert_true(bs_thinner_init(&thinner, 16, 2));
    for (size_t row = 0; row < ROWS; row++) {
        values[row] = row % 7 ? sin((double)(row * row)) : NAN;
        bs_thinner_add(&thinner, (double)row, &values[row]);
    }
    assert_true(thinner.count == 16 && thinner.run == RUN);
    for (size_t first = 0; first < ROWS; first += RUN) {
        size_t end = first + RUN < ROWS ? first + RUN : ROWS, low = first + (first % 7 == 0);
        size_t high = low;
        for (size_t row = first; row < end; row++) {
            if (values[row] < values[low]) low = row;
            if (values[row] > values[high]) high = row;
        }
        const double *pair = thinner.points + first / RUN * 4;
        assert_true(pair[0] == (double)first && pair[2] == (double)(end - 1));
        assert_true(pair[1] == values[low < high ? low : high]);
        assert_true(pair[3] == values[low < high ? high : low]);
    }
    free(thinner.points);
}

static void a_page_that_ran_out_of_memory_says_so_and_writes_nothing(void **state) {
    bs_error error;
    bs_page_heading(NULL, "lost");
    bs_page_series(NULL, &(bs_plot_line){.name = "lost"});
    assert_int_equal(bs_page_save(NULL, "lost.html", &error), BS_FAILED);
    assert_non_null(strstr(error.message, "memory"));
    assert_int_not_equal(access("lost.html", F_OK), 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_locale_changes_nothing),
        cmocka_unit_test(each_start_writes_afresh_and_a_result_outlives_its_run),
        cmocka_unit_test(thinning_keeps_the_extremes_of_each_run_in_order),
        cmocka_unit_test(a_page_that_ran_out_of_memory_says_so_and_writes_nothing),
    };
    const char *build = getenv("BUILD");
    if (chdir(build ? build : "build") != 0 || chdir("tests/results") != 0) return 1;
    setenv("LOCPATH", "../../locales", 1);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
