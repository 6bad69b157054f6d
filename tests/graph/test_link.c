/* Known times, sharing and rates, seen through whole runs. */
#include "engine/build/builder.h"
#include "engine/model/model.h"
#include "tests/support/simulate.h"

#include <stdio.h>

static bs_model *compile(bs_block *diagram) {
    bs_error error;
    bs_model *model = bs_compile(diagram, NULL, &error);
    bs_block_free(diagram);
    if (!model) fail_msg("%s", error.message);
    return model;
}

static void copies_share_what_is_equal(void **state) {
    bs_model *model =
        compile(bs_diagram_parse(JSON({"blocks": {
        "x": {"type": "integrator", "count": 500, "in": "sin(3 * t) > 0.5 ? sum(x) : 0"}}}),
                                      NULL, NULL, NULL));
    assert_int_equal(model->system.relations.count, 1);
    assert_in_range(model->system.graph.nodes.count, 1000, 1050);
    bs_model_free(model);
}

static void relations_affine_in_time_are_known_in_advance(void **state) {
    const outcome *run = simulate(JSON({
        "parameters": {"period": 0.1},
        "outputs": {"count": "floor(t / period)", "duty": "mod(t, period) < 0.05", "left": "3 - 10 * t > 0"},
        "simulation": {"stop": 1, "interval": 0.05}}),
        NULL);
    for (int k = 0; k <= 20; k++) {
        assert_near(value_at(run, "count", k * 0.05), floor(k / 2.0), 0);
        assert_near(value_at(run, "duty", k * 0.05), k % 2 == 0, 0);
        assert_near(value_at(run, "left", k * 0.05), k < 6, 0);
    }
}

static void differentiate(bs_builder *builder) {
    bs_output(builder, 0, bs_rate(builder, bs_input(builder, 0)));
}

static double rate_at_half(const char *expression) {
    static const bs_port_info u[] = {{"u"}, {0}}, y[] = {{"y"}, {0}};
    static const bs_block_type type = {"rate", .inputs = u, .outputs = y,
                                       .equations = differentiate};
    bs_block *diagram = bs_diagram_parse(
        JSON({"blocks": {
        "x": {"type": "integrator", "initial": 0.5, "in": "2 * x"},
        "root": {"type": "constraint", "guess": 1, "in": "root^2 - x"}}}),
              NULL, NULL, NULL);
    bs_block *rate = bs_block_of_type(&type);
    bs_block_connect(rate, NULL, expression, NULL);
    bs_composite_add(diagram, "rate", rate, NULL);
    bs_model *model = compile(diagram);
    bs_run *run = bs_run_new(model, NULL);
    double value = NAN;
    assert_int_equal(bs_run_start(run, NULL), BS_OK);
    assert_int_equal(bs_run_read(run, "rate", &value, NULL), BS_OK);
    bs_run_free(run);
    bs_model_free(model);
    return value;
}

static void rates_are_exact(void **state) {
    const struct {
        const char *text;
        double rate;
    } cases[] = {{"sqrt(x)", M_SQRT1_2},
                 {"root", M_SQRT1_2},
                 {"exp(x) + t", exp(0.5) + 1},
                 {"log(x) - log10(x)", 2 - 2 / M_LN10},
                 {"sin(x) * cos(x)", cos(1)},
                 {"tan(x)", pow(cos(0.5), -2)},
                 {"asin(x) - acos(x)", 4 / sqrt(3)},
                 {"atan(x)", 0.8},
                 {"sinh(x) + cosh(x)", exp(0.5)},
                 {"tanh(x)", pow(cosh(0.5), -2)},
                 {"1 / x", -4},
                 {"x^x", M_SQRT1_2 * (1 - M_LN2)},
                 {"(-x)^5", -5.0 / 16},
                 {"abs(-x)", 1},
                 {"min(x, 1) + max(3 * x, 1)", 4},
                 {"atan2(x, 1)", 0.8},
                 {"hypot(x, 1.2)", 5.0 / 13},
                 {"x > 0 ? floor(x) + 2 * x : 0", 2}};
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++)
        check_near(rate_at_half(cases[k].text), cases[k].rate, 1e-10, cases[k].text, __LINE__);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(copies_share_what_is_equal),
        cmocka_unit_test(relations_affine_in_time_are_known_in_advance),
        cmocka_unit_test(rates_are_exact)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
