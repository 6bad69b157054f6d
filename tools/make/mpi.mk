# `blocksim sweep` loads this library under an MPI launcher. It is built wherever there is an MPI
# compiler; `make mpi MPICC=...` builds it for a cluster's own.

MPICC ?= mpicc
MPI_LIBRARY := $(BUILD)/libblocksim_mpi.so

.PHONY: mpi
mpi: $(MPI_LIBRARY)

$(MPI_LIBRARY): tools/mpi/link.c tools/mpi/link.h
	@mkdir -p $(@D)
	$(call say,LINK,$@)$(MPICC) -std=c17 -I. $(CPPFLAGS) $(CFLAGS) -Wall -Wextra -fPIC -shared -fvisibility=hidden $(LDFLAGS) $< -o $@

ifneq ($(shell command -v $(MPICC) 2>/dev/null),)
all test-command installable: $(MPI_LIBRARY)
INSTALLED_PLUGINS += $(MPI_LIBRARY)
endif
