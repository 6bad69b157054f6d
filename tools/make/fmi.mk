# FMU archives and their XML.
NUMERIC_LIBRARIES += -lminizip -lz -lexpat

# The sample FMUs, for models/cosim/ and the tests. They stand for foreign code, so
# they are built without the sanitizers.
SAMPLE_SOURCE := models/cosim/source
SAMPLE_FMUS := models/cosim/fmus/linear-3.fmu
SAMPLE_FLAGS := -std=c17 -D_GNU_SOURCE -I. -O2 -Wall $(if $(WERROR),-Werror) -fPIC -fvisibility=hidden

.PHONY: fmus clean-fmus
fmus all test-models test-command: $(SAMPLE_FMUS)
$(addsuffix .passed,$(patsubst %.c,$(BUILD)/%,$(wildcard tests/fmu/test_*.c))): $(SAMPLE_FMUS)
clean: clean-fmus

$(SAMPLE_FMUS): $(wildcard $(SAMPLE_SOURCE)/* blocks/fmu/standard/*)
	@mkdir -p $(@D) $(BUILD)/samples
	$(call say,LINK,$(@D)/sample.so)$(CC) $(SAMPLE_FLAGS) -shared $(addprefix $(SAMPLE_SOURCE)/,exports.c unoffered.c unit.c models.c) -lm -o $(@D)/sample.so
	$(call say,LINK,$(BUILD)/samples/pack)$(CC) $(SAMPLE_FLAGS) $(addprefix $(SAMPLE_SOURCE)/,pack.c unit.c models.c) -lminizip -lz -lm -o $(BUILD)/samples/pack
	$(call say,GEN,$(@D)/*.fmu)$(BUILD)/samples/pack $(@D)/sample.so $(@D)

clean-fmus:
	rm -rf $(dir $(SAMPLE_FMUS))

BENCH_FMU := $(BUILD)/bench/species/binaries/linux64/species.so
bench-programs: $(BENCH_FMU)

$(BENCH_FMU): $(wildcard tools/bench/fmu/*)
	@mkdir -p $(@D)
	$(Q)cp tools/bench/fmu/modelDescription.xml $(BUILD)/bench/species/
	$(call say,LINK,$@)$(CC) -O2 -I. -fPIC -shared tools/bench/fmu/species.c -lm -o $@
