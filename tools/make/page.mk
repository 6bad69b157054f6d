# Pages stand alone, so their style and scripts are compiled in, with dygraphs from its package.

DYGRAPHS ?= /usr/share/javascript/dygraphs
PAGE_ASSETS := engine/results/assets

# $(call embed,NAME,FILES) prints a C array.
embed = echo 'static const unsigned char $(1)[] = {' && \
        awk '!/^\/[\/*]. sourceMappingURL/' $(2) | od -An -v -tu1 | sed 's/[0-9][0-9]*/&,/g' && echo '};'

$(BUILD)/generated/page_assets.h: $(wildcard $(PAGE_ASSETS)/* $(DYGRAPHS)/dygraph.min.*s) | $(BUILD)/packages.checked
	@mkdir -p $(@D)
	$(call say,GEN,$@){ $(call embed,page_style,$(DYGRAPHS)/dygraph.css $(PAGE_ASSETS)/page.css) && \
	   $(call embed,page_script,$(DYGRAPHS)/dygraph.min.js $(PAGE_ASSETS)/plot.js $(PAGE_ASSETS)/page.js); } > $@

$(BUILD)/objects/engine/results/page.o: $(BUILD)/generated/page_assets.h
