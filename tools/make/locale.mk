# Turkish has a decimal comma, and no plain lower case for I.

$(BUILD)/tests/results/test_host_program: | $(BUILD)/locales/comma/LC_NUMERIC

$(BUILD)/locales/comma/LC_NUMERIC:
	@mkdir -p $(@D)
	$(call say,GEN,$(@D))localedef --no-archive -i tr_TR -f ISO-8859-9 $(abspath $(@D))
