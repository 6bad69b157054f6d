/* Text decoding, JSON, the diagram format and each block's parameters, up to the first row. */
#include "engine/run/run.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size) {
    bs_error error = {0};
    bs_block *diagram =
        bs_diagram_load(fuzz_file("model.json", bytes, size), &fuzz_options, &error);
    bs_model *model = fuzz_compile(diagram, &error);
    bs_run *run = model ? bs_run_new(model, &error) : NULL;
    if (run) {
        bs_run_economize(run, (bs_economy){.time_limit = 0.1});
        fuzz_expect_message(bs_run_start(run, &error) == BS_OK, &error);
    }
    bs_run_free(run);
    bs_model_free(model);
    return 0;
}
