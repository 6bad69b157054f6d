# An exported FMU carries a runtime, which is compiled into the library as data.

ENTRY_OBJECTS := $(call objects,$(call sources,blocks/fmu/export))
UNIT_OBJECTS := $(call objects,$(call sources,engine/export/unit))
EXPORTER_OBJECTS := $(call objects,$(wildcard engine/export/*.c))
RUNTIME_OBJECTS := $(filter-out $(ENTRY_OBJECTS) $(EXPORTER_OBJECTS),$(LIBRARY_OBJECTS))
LIBRARY_OBJECTS := $(filter-out $(ENTRY_OBJECTS) $(UNIT_OBJECTS),$(LIBRARY_OBJECTS)) $(BUILD)/fmu/bundle.o

# The name holds the version, since a loader shares libraries of one name among all its FMUs.
RUNTIME := libblocksim-fmu-$(shell sed -n 's/^.define BS_VERSION "\(.*\)"/\1/p' engine/blocksim.h).so
# SuiteSparse's licence wants it replaceable, and Debian's static zlib cannot go in a shared object.
RUNTIME_SHARED := -lklu -lbtf -lamd -lcolamd -lsuitesparseconfig -lz
RUNTIME_LINK = $(LINK) -shared -s -Wl,-Bsymbolic,--gc-sections,--exclude-libs,ALL,--as-needed \
               -Wl,--disable-new-dtags,-rpath,'$$ORIGIN'

$(ENTRY_OBJECTS) $(UNIT_OBJECTS): | $(BUILD)/packages.checked

$(BUILD)/fmu/$(RUNTIME): $(RUNTIME_OBJECTS)
	@mkdir -p $(@D)
	$(call say,LINK,$@)$(RUNTIME_LINK) -Wl,-soname,$(RUNTIME) $^ -o $@ \
	    -Wl,-Bstatic $(filter-out $(RUNTIME_SHARED),$(NUMERIC_LIBRARIES)) \
	    -Wl,-Bdynamic $(RUNTIME_SHARED) $(SYSTEM_LIBRARIES)

$(BUILD)/fmu/entry.so: $(ENTRY_OBJECTS) $(BUILD)/fmu/$(RUNTIME)
	$(call say,LINK,$@)$(RUNTIME_LINK) $^ -o $@

$(BUILD)/fmu/bundle.o: $(BUILD)/fmu/entry.so tools/bundle engine/export/licenses.txt
	$(call say,GEN,$@)tools/bundle $< > $(@:.o=.s)
	$(Q)$(AS) $(@:.o=.s) -o $@
