"""What machine code gains: whole-process time with BLOCKSIM_INTERPRET=1, and the same output."""

from cases import KINDS, WORKLOADS
from harness import Bench


def run(bench: Bench) -> None:
    for case in WORKLOADS + KINDS:
        if not bench.wants(case.name):
            continue
        command = case.ours(bench)
        translated, interpreted = bench.fastest(
            ["env", "BLOCKSIM_INTERPRET=0", *command], ["env", "BLOCKSIM_INTERPRET=1", *command]
        )
        bench.report(
            case.name,
            interpreted.seconds / translated.seconds,
            "times as long",
            valid=interpreted.output == translated.output,
            detail=f"{interpreted.seconds:.3f} s | {translated.seconds:.3f} s",
        )
