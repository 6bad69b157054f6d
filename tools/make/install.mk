# make install, make uninstall   with PREFIX and DESTDIR; docs/installation.md lists the files
# make dist, make deb            a source archive and a Debian package, in build/

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
OBJCOPY ?= objcopy

VERSION := $(shell sed -n 's/^.define BS_VERSION "\(.*\)"/\1/p' engine/blocksim.h)
SONAME := libblocksim.so.$(firstword $(subst ., ,$(VERSION)))
SHARED_LIBRARY := libblocksim.so.$(VERSION)
STAGE := $(BUILD)/install
COMPLETIONS := bash-completion/completions/blocksim zsh/site-functions/_blocksim \
               fish/vendor_completions.d/blocksim.fish
SOURCE_TREE := $(wildcard Makefile README.md LICENSE* .ci .clang-* .gitignore *.toml \
                          blocks docs engine models solvers tests tools)

# Shared objects that are loaded on demand; other rules add theirs.
INSTALLED_PLUGINS += $(EXAMPLE_LIBRARY)

.PHONY: shared installable install uninstall dist deb
shared: $(BUILD)/$(SHARED_LIBRARY)

$(BUILD)/$(SHARED_LIBRARY): $(LIBRARY_OBJECTS) tools/install/exports.map
	$(call say,LINK,$@)$(LINK) -shared -Wl,-soname,$(SONAME),--version-script=tools/install/exports.map \
	    -Wl,--gc-sections,--as-needed$(if $(SANITIZE),,$(comma)--no-undefined) \
	    $(LIBRARY_OBJECTS) $(NUMERIC_LIBRARIES) $(SYSTEM_LIBRARIES) -o $@
	$(Q)ln -sf $(SHARED_LIBRARY) $(BUILD)/$(SONAME)

# As one object, the static library can keep its inner names to itself too.
$(STAGE)/libblocksim.a: $(LIBRARY_OBJECTS)
	@mkdir -p $(@D)
	$(Q)$(LD) -r $^ -o $(STAGE)/blocksim.o
	$(Q)$(OBJCOPY) --localize-hidden $(STAGE)/blocksim.o
	$(call say,AR,$@)rm -f $@ && $(AR) rcs $@ $(STAGE)/blocksim.o

$(STAGE)/blocksim.1: $(BUILD)/blocksim
	@mkdir -p $(@D)
	$(call say,GEN,$@)$< help --man > $@

$(STAGE)/diagram.schema.json: $(BUILD)/blocksim
	@mkdir -p $(@D)
	$(call say,GEN,$@)$< blocks --schema > $@

$(addprefix $(STAGE)/,$(COMPLETIONS)): $(STAGE)/%: $(BUILD)/blocksim
	@mkdir -p $(@D)
	$(call say,GEN,$@)$< help --completion $(firstword $(subst -, ,$(subst /, ,$*))) > $@

.SECONDEXPANSION:
installable: $(BUILD)/blocksim $(BUILD)/$(SHARED_LIBRARY) $$(INSTALLED_PLUGINS) \
    $(addprefix $(STAGE)/,libblocksim.a blocksim.1 diagram.schema.json $(COMPLETIONS))

# $(call install_tree,FOLDER,INTO) copies files with sound permissions, whatever the umask.
install_tree = find $(1) -type f ! -name '*.so' ! -name '.*' | while read -r file; do \
                   install -D -m 644 "$$file" "$(2)/$${file\#$(1)/}" || exit; done
# The loader's cache is refreshed only by a real installation, as root.
refresh_loader = $(if $(DESTDIR),,[ "$$(id -u)" != 0 ] || ldconfig || true)

install: installable
	install -D -m 755 -t "$(DESTDIR)$(BINDIR)" $(BUILD)/blocksim
	install -D -m 644 -t "$(DESTDIR)$(INCLUDEDIR)" engine/blocksim.h
	install -D -m 644 -t "$(DESTDIR)$(LIBDIR)" $(BUILD)/$(SHARED_LIBRARY) $(STAGE)/libblocksim.a
	ln -sf $(SHARED_LIBRARY) "$(DESTDIR)$(LIBDIR)/$(SONAME)"
	ln -sf $(SONAME) "$(DESTDIR)$(LIBDIR)/libblocksim.so"
	sed -e 's|@PREFIX@|$(PREFIX)|; s|@LIBDIR@|$(LIBDIR)|; s|@INCLUDEDIR@|$(INCLUDEDIR)|' \
	    -e 's|@DATADIR@|$(DATADIR)|; s|@VERSION@|$(VERSION)|' \
	    -e 's|@LIBRARIES@|$(NUMERIC_LIBRARIES) $(SYSTEM_LIBRARIES)|' tools/install/blocksim.pc.in | \
	    install -D -m 644 /dev/stdin "$(DESTDIR)$(LIBDIR)/pkgconfig/blocksim.pc"
	install -D -m 644 -t "$(DESTDIR)$(DATADIR)/man/man1" $(STAGE)/blocksim.1
	install -D -m 644 -t "$(DESTDIR)$(DATADIR)/blocksim" $(STAGE)/diagram.schema.json
	for file in $(COMPLETIONS); do \
	    install -D -m 644 $(STAGE)/$$file "$(DESTDIR)$(DATADIR)/$$file" || exit; done
	$(call install_tree,models,$(DESTDIR)$(DATADIR)/blocksim/models)
	sed -i 's|^#include "engine/.*"|#include <blocksim.h>|' \
	    "$(DESTDIR)$(DATADIR)/blocksim/$(dir $(EXAMPLE_LIBRARY))"*.c
	install -D -m 644 -t "$(DESTDIR)$(LIBDIR)/blocksim" $(INSTALLED_PLUGINS)
	ln -sfr "$(DESTDIR)$(LIBDIR)/blocksim/$(notdir $(EXAMPLE_LIBRARY))" \
	    "$(DESTDIR)$(DATADIR)/blocksim/$(EXAMPLE_LIBRARY)"
	$(call install_tree,docs,$(DESTDIR)$(DATADIR)/doc/blocksim/docs)
	for file in $(wildcard README.md LICENSE*); do \
	    install -m 644 $$file "$(DESTDIR)$(DATADIR)/doc/blocksim" || exit; done
	$(refresh_loader)

uninstall:
	rm -f "$(DESTDIR)$(BINDIR)/blocksim" "$(DESTDIR)$(INCLUDEDIR)/blocksim.h" \
	    $(foreach file,libblocksim.a libblocksim.so $(SONAME) $(SHARED_LIBRARY) pkgconfig/blocksim.pc,"$(DESTDIR)$(LIBDIR)/$(file)") \
	    $(foreach file,man/man1/blocksim.1 $(COMPLETIONS),"$(DESTDIR)$(DATADIR)/$(file)")
	rm -rf "$(DESTDIR)$(LIBDIR)/blocksim" "$(DESTDIR)$(DATADIR)/blocksim" "$(DESTDIR)$(DATADIR)/doc/blocksim"
	$(refresh_loader)

dist:
	@mkdir -p $(BUILD)
	$(call say,TAR,$(BUILD)/blocksim-$(VERSION).tar.gz)tar --create --gzip --sort=name --owner=0 --group=0 --numeric-owner \
	    --exclude=__pycache__ --exclude='.*_cache' --exclude='*.so' \
	    --transform='s|^|blocksim-$(VERSION)/|S' --file $(BUILD)/blocksim-$(VERSION).tar.gz $(SOURCE_TREE)

deb: installable
	$(Q)rm -rf $(STAGE)/deb
	$(MAKE) install DESTDIR=$(STAGE)/deb PREFIX=/usr \
	    LIBDIR=/usr/lib/$$(dpkg-architecture -qDEB_HOST_MULTIARCH)
	$(Q)mv $(STAGE)/deb/usr/share/zsh/site-functions $(STAGE)/deb/usr/share/zsh/vendor-completions
	$(call say,DEB,$(BUILD)/blocksim_$(VERSION)_*.deb)tools/install/make-deb $(STAGE)/deb $(VERSION) $(BUILD)
