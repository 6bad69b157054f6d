# make bench                                   every benchmark; docs/benchmarks.md describes them
# make bench BENCH="workloads:chain --runs 9"  some of them

BENCH_PROGRAMS := $(patsubst tools/bench/programs/%.c,$(BUILD)/bench/%,$(wildcard tools/bench/programs/*.c))
BASELINE_LIBRARIES := $(addprefix -lsundials_,cvode arkode nvecserial sunlinsolklu sunmatrixsparse)
BENCH_PYTHON ?= python3

.PHONY: bench bench-programs
bench: bench-programs
	$(BENCH_PYTHON) -B tools/bench/bench.py --build $(BUILD) $(BENCH)

bench-programs: $(BUILD)/blocksim $(BUILD)/bench/handwritten $(BENCH_PROGRAMS)

# The baseline is built as its author would build it: for this machine alone.
$(BUILD)/bench/handwritten: $(wildcard tools/bench/handwritten/*)
	@mkdir -p $(@D)
	$(call say,LINK,$@)$(CC) -O3 -march=native -fopenmp-simd $(INCLUDES) $(filter %.c,$^) $(BASELINE_LIBRARIES) -lklu -lm -o $@

$(BUILD)/bench/%: $(BUILD)/objects/tools/bench/programs/%.o $(BUILD)/libblocksim.a
	@mkdir -p $(@D)
	$(call say,LINK,$@)$(LINK) -rdynamic $^ $(COMMAND_LIBRARIES) -o $@
