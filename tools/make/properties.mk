# make properties DIAGRAMS=10000 SEED=1 SOLVER=cvode: the long form of the property tests.

INVARIANCE := $(BUILD)/tests/properties/test_invariance
$(INVARIANCE): $(call objects,$(addprefix tests/properties/,patterns.c sketch.c trial.c))

.PHONY: properties
properties: $(INVARIANCE)
	DIAGRAMS=$(or $(DIAGRAMS),10000) $<
