/* Checkpoints of both formats. The input is laid over a good one, whose size and checksum are then
 * made to match. It is resumed with the model that saved it, or with an edited one. */
#include "engine/run/run.h"
#include "engine/support/hash.h"
#include "engine/text/decode.h"
#include "tests/fuzz/fuzz.h"

enum { SIZE_AT = 24, CHECKSUM_AT = 32, HEADER_SIZE = 40 };
enum { FORMATS = 2, MODELS = 2 };

static bs_model *models[MODELS];
static bs_text good[FORMATS];

static bs_model *compile(const char *key, const char *value) {
    bs_error error = {0};
    bs_block *diagram = bs_diagram_load("diagram.json", NULL, &error);
    if (!diagram || (key && bs_diagram_set(diagram, key, value, &error))) abort();
    return fuzz_compile(diagram, &error);
}

/* tests/fuzz/run provides the stored diagram and its checkpoint of format 1. */
static void make_good_checkpoints(void) {
    bs_error error = {0};
    models[0] = compile(NULL, NULL);
    models[1] = compile("ball.der.v", "-2 - (h > 0.3)");
    bs_run *run = bs_run_new(models[0], &error);
    if (!models[1] || bs_run_start(run, &error) || bs_run_advance(run, 1, &error) ||
        bs_run_save(run, "good.state", &error) ||
        bs_file_read("halfway.state", NULL, &good[0], &error) ||
        bs_file_read("good.state", NULL, &good[1], &error))
        abort();
    bs_run_free(run);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size) {
    if (!models[0]) make_good_checkpoints();
    if (!size) return 0;
    size_t format = bytes[0] % FORMATS, length = good[format].length;
    char *changed = fuzz_text((const uint8_t *)good[format].bytes, length);
    /* Each three bytes then give a place and its new value; two left over cut the file short. */
    for (size_t k = 1; k + 2 < size; k += 3)
        changed[(bytes[k] + 256U * bytes[k + 1]) % length] = (char)bytes[k + 2];
    if (size % 3 == 0)
        length -= (bytes[size - 2] + 256U * bytes[size - 1]) % (length - HEADER_SIZE);
    uint64_t whole = length,
             checksum = bs_hash_bytes(0, changed + HEADER_SIZE, length - HEADER_SIZE);
    if (format) memcpy(changed + SIZE_AT, &whole, sizeof whole);
    memcpy(changed + CHECKSUM_AT, &checksum, sizeof checksum);
    bs_error error = {0};
    bs_run *run = bs_run_new(models[bytes[0] / FORMATS % MODELS], &error);
    bs_run_economize(run, (bs_economy){.time_limit = 0.1});
    fuzz_expect_message(
        bs_run_resume(run, fuzz_file("changed.state", changed, length), &error) == BS_OK, &error);
    bs_run_free(run);
    free(changed);
    return 0;
}
