/* Checkpoints. The input is laid over a good one, whose checksum is then made to match. */
#include "engine/plan/fingerprint.h"
#include "engine/run/parts.h"
#include "engine/text/decode.h"
#include "tests/fuzz/fuzz.h"

enum { CHECKSUM_AT = 32, HEADER_SIZE = 40 };

static bs_model *model;
static bs_text good;

static void make_good_checkpoint(void) {
    bs_error error = {0};
    model = fuzz_compile(bs_diagram_parse(FUZZ_MODEL, NULL, NULL, &error), &error);
    bs_run *run = bs_run_new(model, &error);
    if (bs_run_start(run, &error) || bs_run_advance(run, 0.6, &error) ||
        bs_run_save(run, "good.state", &error) || bs_file_read("good.state", NULL, &good, &error))
        abort();
    bs_run_free(run);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size) {
    if (!model) make_good_checkpoint();
    char *changed = fuzz_text((const uint8_t *)good.bytes, good.length);
    /* Each three bytes give a place and its new value; one left over cuts the file short. */
    for (size_t k = 0; k + 2 < size; k += 3)
        changed[(bytes[k] + 256U * bytes[k + 1]) % good.length] = (char)bytes[k + 2];
    size_t length =
        good.length - (size % 3 == 1 ? bytes[size - 1] % (good.length - HEADER_SIZE) : 0);
    uint64_t checksum = bs_hash_bytes(0, changed + HEADER_SIZE, length - HEADER_SIZE);
    memcpy(changed + CHECKSUM_AT, &checksum, sizeof checksum);
    bs_error error = {0};
    bs_run *run = bs_run_new(model, &error);
    bs_run_economize(run, (bs_economy){.time_limit = 0.1});
    fuzz_expect_message(
        bs_run_resume(run, fuzz_file("changed.state", changed, length), &error) == BS_OK, &error);
    bs_run_free(run);
    free(changed);
    return 0;
}
