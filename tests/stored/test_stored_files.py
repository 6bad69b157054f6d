"""Files that a release wrote must open in every later one. Never write those in 1/ again."""

import csv
import io
import json
import math
import os
import re
import shutil
import subprocess
from pathlib import Path

import closed_forms
import pytest

BLOCKSIM = Path(os.environ.get("BLOCKSIM", "build/blocksim")).resolve()
ROOT = Path(__file__).resolve().parents[2]
STORED = Path(__file__).parent / "1"
AT_THE_END = {
    "time": 2,
    "late": 1.25,
    "count": 8,
    "held": 1.5,
    "slew": 0.75,
    "relay": 1,
    "plant": 1 - math.exp(-3),
    "root": 2,
    "ball.h": 0.48,
}

# Each NAME.state was saved from NAME.json at t = 1, with the options given here.
FAMILIES = sorted(path.stem for path in STORED.glob("*.json") if path.stem != "diagram")
SAVED_WITH = {"values": ["--set", "rate=3", "--set", "push=5"]}
TIMES = [1, 1.25, 1.5, 1.75, 2]
TOLERANCE = 1e-6
# The block types whose output follows from their present input, with no event.
STATELESS = {"constant", "gain", "sum", "product", "mux", "selector"}


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--resume", "halfway.state"],
        ["--start-from", "halfway.csv"],
        ["--start-from", "halfway.mat"],
    ],
)
def test_the_run_ends_at_the_closed_form(options):
    text = subprocess.check_output([BLOCKSIM, "diagram.json", *options], cwd=STORED, text=True)
    rows = list(csv.DictReader(io.StringIO(text)))
    assert float(rows[0]["time"]) == (1 if options else 0)
    assert {name: float(rows[-1][name]) for name in AT_THE_END} == pytest.approx(AT_THE_END)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A copy of the stored files, with the FMUs and the libraries that they name."""
    copy = shutil.copytree(STORED, tmp_path_factory.mktemp("stored") / STORED.name)
    (copy / "fmus").symlink_to(ROOT / "models/cosim/fmus")
    (copy / "libexample.so").symlink_to(ROOT / "models/c_blocks/libexample.so")
    compiler = os.environ.get("CC", "cc").split()
    subprocess.check_call(
        [*compiler, "-shared", "-fPIC", f"-I{ROOT}", "memory.c", "-o", "libmemory.so"], cwd=copy
    )
    return copy


def run(folder, family, *options):
    """Time -> column -> value."""
    text = subprocess.check_output(
        [BLOCKSIM, f"{family}.json", *options], cwd=folder, text=True, timeout=120
    )
    rows = csv.DictReader(io.StringIO(text))
    return {float(row["time"]): {name: float(cell) for name, cell in row.items()} for row in rows}


def resume(folder, family, options):
    rows = run(folder, family, "--resume", f"{family}.state", *options)
    assert list(rows) == TIMES
    return rows


def assert_closed_form(rows, form, **arguments):
    for time, row in rows.items():
        exact = {}
        for name, value in form(time, **arguments).items():
            if isinstance(value, list):
                exact.update({f"{name}[{k}]": float(item) for k, item in enumerate(value, 1)})
            else:
                exact[name] = float(value)
        found = {name: row[name] for name in exact}
        assert found == pytest.approx(exact, abs=TOLERANCE), f"at t = {time}"


@pytest.mark.parametrize("family", FAMILIES)
def test_a_resumed_run_follows_the_closed_form(folder, family):
    rows = resume(folder, family, SAVED_WITH.get(family, []))
    assert_closed_form(rows, getattr(closed_forms, family))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_resumed_run_follows_an_uninterrupted_one(folder, family):
    options = SAVED_WITH.get(family, [])
    whole = run(folder, family, *options)
    for time, row in resume(folder, family, options).items():
        assert row == pytest.approx(whole[time], abs=TOLERANCE), f"at t = {time}"


@pytest.mark.parametrize("family", FAMILIES)
def test_every_column_would_show_a_lost_state(folder, family):
    """Or the tests above could pass with a checkpoint that carried nothing but its time."""
    options = SAVED_WITH.get(family, [])
    whole = run(folder, family, *options)
    afresh = run(folder, family, "--start", "1", *options)
    for name in whole[0].keys() - {"time"}:
        if family != "sources" or name.startswith("areas"):
            gap = max(abs(afresh[time][name] - whole[time][name]) for time in TIMES)
            assert gap > 1000 * TOLERANCE, name


@pytest.mark.parametrize(
    "given",
    [{"rate": -2, "push": 5}, {"rate": 3, "push": -4}, {"rate": 3, "push": 5, "kept": 6}],
)
def test_a_new_value_counts_from_the_checkpoint(folder, given):
    options = [word for name in given for word in ("--set", f"{name}={given[name]}")]
    assert_closed_form(resume(folder, "values", options), closed_forms.values, **given)


def test_a_value_that_is_not_set_again_is_the_diagrams_own(folder):
    assert_closed_form(resume(folder, "values", []), closed_forms.values, rate=1, push=1)


def types_in(diagram):
    for part in (*diagram.get("blocks", {}).values(), *diagram.get("types", {}).values()):
        yield part.get("type")
        yield from types_in(part)


def test_every_block_type_with_a_memory_is_in_a_stored_diagram():
    listing = subprocess.check_output([BLOCKSIM, "blocks"], text=True)
    built_in = set(re.findall(r"^  (\w+) ", listing, re.MULTILINE))
    assert STATELESS < built_in
    diagrams = (json.loads(path.read_text()) for path in STORED.parent.glob("*/*.json"))
    stored = {name for diagram in diagrams for name in types_in(diagram)}
    assert built_in - STATELESS - stored == set(), "see tests/stored/README.md"
