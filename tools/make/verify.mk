# make tidy                    clang-tidy on every C file
# make fuzz FUZZ_SECONDS=600   each fuzz target for so long, under ASan and UBSan
# make test-threads            the tests that use threads, under TSan

FUZZ_SECONDS ?= 5
FUZZ_TARGETS ?= $(basename $(notdir $(wildcard tests/fuzz/*.c)))
THREAD_TESTS ?= utilities/test_pool evaluate/test_tape run/test_stepping sweep/test_sweep
TIDY_SOURCES ?= $(call sources,engine blocks solvers tools tests models)

.PHONY: tidy fuzz fuzz-all test-threads test-threads-here

tidy: $(patsubst %.c,$(BUILD)/tidy/%.ok,$(TIDY_SOURCES))

$(BUILD)/tidy/tools/mpi/link.ok: TIDY_FLAGS = $(shell $(MPICC) --showme:compile)
$(BUILD)/tidy/%.ok: %.c .clang-tidy | $(BUILD)/generated/page_assets.h
	@mkdir -p $(@D)
	$(call say,TIDY,$<)clang-tidy --quiet $< -- $(LANGUAGE) $(INCLUDES) $(TIDY_FLAGS) -w > $@.log 2>&1 || { cat $@.log; exit 1; }
	@touch $@

# Tracing comparisons would cost most of the fuzzers' time.
CHECKS += $(if $(findstring fuzzer,$(SANITIZE)),-fno-sanitize-coverage=trace-cmp)
FUZZ_CC ?= clang
fuzz:
	$(MAKE) CC='$(FUZZ_CC)' SANITIZE=address,undefined,fuzzer-no-link fuzz-all

fuzz-all: $(addprefix $(BUILD)/fuzz/,$(addsuffix .fuzzed,$(FUZZ_TARGETS)))

$(BUILD)/fuzz/%.fuzzed: $(BUILD)/fuzz/% $(BUILD)/blocksim $(SAMPLE_FMUS)
	@tests/fuzz/run $(BUILD) $* $(FUZZ_SECONDS)

$(addprefix $(BUILD)/fuzz/,$(FUZZ_TARGETS)): $(BUILD)/fuzz/%: $(BUILD)/objects/tests/fuzz/%.o $(BUILD)/libblocksim.a
	@mkdir -p $(@D)
	$(call say,LINK,$@)$(LINK) -fsanitize=fuzzer $^ $(COMMAND_LIBRARIES) -o $@

test-threads:
	$(MAKE) SANITIZE=thread CFLAGS='-O0 -g1' test-threads-here

test-threads-here: $(THREAD_TESTS:%=$(BUILD)/tests/%.passed) $(BUILD)/blocksim $(SAMPLE_FMUS)
	$(BUILD)/blocksim test models/control models/cosim --jobs 4 --quiet --pages $(BUILD)/failures
	$(BUILD)/blocksim models/cosim/lotka_volterra.json -o /dev/null \
	    --configure cosim.master=jacobi --configure cosim.threads=2

# Only blocksim's own allocations are failed, so the numerical libraries are linked as shared objects.
$(BUILD)/tests/faults/test_allocation: TEST_LDFLAGS := -Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=strdup,--wrap=aligned_alloc
$(BUILD)/tests/faults/test_allocation: COMMAND_LIBRARIES = $(NUMERIC_LIBRARIES) $(SYSTEM_LIBRARIES)
