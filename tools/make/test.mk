# Each tests/**/test_*.c is a cmocka program; `make test-unit ONLY=blocks/` picks some by path.
# Each tests/**/test_*.py drives the command, which $BLOCKSIM names.

TEST_SECONDS ?= 300
TEST_SOURCES := $(sort $(shell find tests -name 'test_*.c' -path '*$(ONLY)*'))
TEST_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(TEST_SOURCES))
TEST_SUPPORT := $(call objects,$(call sources,tests/support))

.PHONY: test test-unit test-command
test: test-unit test-command

$(BUILD)/objects/tests/%.o: WARNINGS := -Wall

$(BUILD)/libtestsupport.a: $(TEST_SUPPORT)
	$(call say,AR,$@)rm -f $@ && $(AR) rcs $@ $^

$(BUILD)/tests/%: $(BUILD)/objects/tests/%.o $(BUILD)/libtestsupport.a $(BUILD)/libblocksim.a
	@mkdir -p $(@D)
	$(call say,LINK,$@)$(LINK) -rdynamic $(filter %.o,$^) $(filter %.a,$^) $(TEST_LDFLAGS) -lcmocka $(COMMAND_LIBRARIES) -o $@

%.passed: %
	@BUILD=$(BUILD) timeout --verbose $(TEST_SECONDS) $< > $<.log 2>&1 || { cat $<.log; exit 1; }
	@echo "$$(grep PASSED $<.log | tr '\n' ' ')$(patsubst $(BUILD)/%,%,$<)"

test-unit: $(addsuffix .passed,$(TEST_PROGRAMS))

test-command: $(BUILD)/blocksim
	BLOCKSIM=$(abspath $<) /usr/bin/python3 -B -m pytest -q -p no:cacheprovider tests
