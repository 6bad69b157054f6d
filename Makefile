# make          build/blocksim and the libraries
# make setup    install the missing packages
# make demo     run a model
# make test     run the tests; SANITIZE=address,undefined builds them apart, with those checks
# make V=1      print each command in full

comma := ,
BUILD ?= build$(if $(SANITIZE),/$(subst $(comma),-,$(SANITIZE)))
CFLAGS ?= $(if $(SANITIZE),-O1 -g1,-O2 -g)

WARNINGS := -Wall -Wextra -Wconversion -Wshadow -Wvla $(if $(WERROR),-Werror) \
            $(if $(findstring clang,$(CC)),-Wno-pass-failed)
# Without contraction, results are the same bits on every instruction set.
LANGUAGE := -std=c17 -D_GNU_SOURCE -ffp-contract=off -fno-math-errno -fopenmp-simd
INCLUDES := -I. -I$(BUILD)/generated -isystem /usr/include/suitesparse
CHECKS := $(if $(SANITIZE),-fsanitize=$(SANITIZE) -fno-sanitize-recover=all \
                            -fno-omit-frame-pointer -DBS_SANITIZED)
COMPILE = $(CC) $(LANGUAGE) $(INCLUDES) $(CPPFLAGS) $(CFLAGS) $(CHECKS) -pthread -fPIC \
          -fvisibility=hidden -fno-semantic-interposition -ffunction-sections -MMD -MP
LINK = $(CC) $(CFLAGS) $(CHECKS) $(LDFLAGS) -pthread

# $(call say,VERB,FILE) opens a recipe's line, and prints those two words in place of its command.
# $(Q) opens the further lines. Both leave the commands to make under V=1, and under -s.
ifeq ($(filter 1,$(V))$(findstring s,$(firstword -$(MAKEFLAGS))),)
say = @echo '$(1) $(2)';
Q := @
endif

sources = $(sort $(shell find $(1) -name '*.c' 2>/dev/null))
objects = $(patsubst %.c,$(BUILD)/objects/%.o,$(1))
LIBRARY_OBJECTS := $(call objects,$(call sources,engine blocks solvers))
COMMAND_OBJECTS := $(call objects,$(call sources,tools/command))

# The command links NUMERIC_LIBRARIES statically, since loading them would dominate a short run.
NUMERIC_LIBRARIES := -lsundials_cvode -lsundials_arkode -lsundials_ida -lsundials_kinsol \
                     -lklu -lbtf -lamd -lcolamd -lsuitesparseconfig
SYSTEM_LIBRARIES := -lcjson -ldl -lm
COMMAND_LIBRARIES = -Wl,-Bstatic $(NUMERIC_LIBRARIES) -Wl,-Bdynamic -Wl,--as-needed $(SYSTEM_LIBRARIES)

.DEFAULT_GOAL := all
.DELETE_ON_ERROR:
.SECONDARY:
.PHONY: all clean

include $(sort $(wildcard tools/make/*.mk))

all: $(BUILD)/blocksim $(BUILD)/libblocksim.a

# Block libraries call the bs_ functions of the program that loads them, hence -rdynamic.
# A sanitizer's static runtime must stay visible too.
$(BUILD)/blocksim: $(COMMAND_OBJECTS) $(LIBRARY_OBJECTS)
	$(call say,LINK,$@)$(LINK) -rdynamic $(if $(SANITIZE),,-Xlinker --exclude-libs=ALL) -Wl,--gc-sections $^ $(COMMAND_LIBRARIES) -o $@

$(BUILD)/libblocksim.a: $(LIBRARY_OBJECTS)
	$(call say,AR,$@)rm -f $@ && $(AR) rcs $@ $^

$(BUILD)/objects/%.o: %.c
	@mkdir -p $(@D)
	$(call say,CC,$<)$(COMPILE) $(WARNINGS) -c $< -o $@

clean:
	rm -rf build

-include $(shell find $(BUILD)/objects -name '*.d' 2>/dev/null)
