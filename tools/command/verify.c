#include "tools/command/verify.h"

#include "tools/command/findings.h"

bs_status verify_run(const bs_run *run, const bs_result *result, bs_run *again, bs_error *error) {
    catch_interrupts(again);
    bs_report *report = bs_verify(run, result, again, error);
    catch_interrupts(NULL);
    if (!report) return error->status;
    print_findings(stderr, "", bs_report_case(report, 0)->text);
    bs_report_free(report);
    return was_interrupted() ? complain(error, BS_FAILED, "interrupted") : BS_OK;
}
