# The example block library, the reference models, and the pages made from the blocks' tables.

# The example diagram names the library by its path, so it is built beside it.
EXAMPLE_LIBRARY := models/c_blocks/libexample.so
EXAMPLE_PROGRAM := $(BUILD)/examples/c_blocks

.PHONY: test-models reference clean-example-library
all: $(EXAMPLE_LIBRARY) $(EXAMPLE_PROGRAM)
test: test-models
test-command: $(EXAMPLE_LIBRARY) $(EXAMPLE_PROGRAM)
clean: clean-example-library

$(EXAMPLE_LIBRARY): models/c_blocks/example.c engine/blocksim.h
	$(call say,LINK,$@)$(CC) -std=c17 -O2 -I. $(WARNINGS) -shared -fPIC -fvisibility=hidden $(LDFLAGS) $< -lm -o $@

$(EXAMPLE_PROGRAM): $(call objects,models/c_blocks/program.c models/c_blocks/example.c) $(BUILD)/libblocksim.a
	@mkdir -p $(@D)
	$(call say,LINK,$@)$(LINK) $^ $(COMMAND_LIBRARIES) -o $@

test-models: $(BUILD)/blocksim $(EXAMPLE_LIBRARY)
	$< test models --quiet --pages $(BUILD)/failures

reference: $(BUILD)/blocksim
	$(call say,GEN,docs/blocks.md)$< blocks --markdown > docs/blocks.md
	$(call say,GEN,docs/diagram.schema.json)$< blocks --schema > docs/diagram.schema.json

clean-example-library:
	rm -f $(EXAMPLE_LIBRARY)
