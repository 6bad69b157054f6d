"""Files that a release wrote must open in every later one. Never write them again."""

import csv
import io
import itertools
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
FAMILIES = sorted(path.stem for path in STORED.parent.glob("*/*.json") if path.stem != "diagram")
IN_FORMAT_1 = [family for family in FAMILIES if (STORED / f"{family}.state").exists()]
CHECKPOINTS = [(family, 1) for family in IN_FORMAT_1] + [(family, 2) for family in FAMILIES]
SAVED_WITH = {"values": ["--set", "rate=3", "--set", "push=5"]}
FORMATS = [1, 2]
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
    shutil.copytree(STORED.parent / "2", copy.parent / "2")
    for diagram in STORED.parent.glob("2/*.json"):
        shutil.copy(diagram, copy)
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


def resume(folder, family, options, version):
    rows = run(folder, family, "--resume", f"../{version}/{family}.state", *options)
    assert list(rows) == TIMES
    return rows


def attempt(folder, *words):
    return subprocess.run(
        [BLOCKSIM, *words], cwd=folder, capture_output=True, text=True, timeout=120, check=False
    )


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


@pytest.mark.parametrize(("family", "version"), CHECKPOINTS)
def test_a_resumed_run_follows_the_closed_form(folder, family, version):
    rows = resume(folder, family, SAVED_WITH.get(family, []), version)
    assert_closed_form(rows, getattr(closed_forms, family))


@pytest.mark.parametrize(("family", "version"), CHECKPOINTS)
def test_a_resumed_run_follows_an_uninterrupted_one(folder, family, version):
    options = SAVED_WITH.get(family, [])
    whole = run(folder, family, *options)
    for time, row in resume(folder, family, options, version).items():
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
@pytest.mark.parametrize("version", FORMATS)
def test_a_new_value_counts_from_the_checkpoint(folder, given, version):
    options = [word for name in given for word in ("--set", f"{name}={given[name]}")]
    assert_closed_form(resume(folder, "values", options, version), closed_forms.values, **given)


def test_a_value_that_is_not_set_again_stays(folder):
    assert_closed_form(resume(folder, "values", [], 2), closed_forms.values, rate=3, push=5)


def test_format_1_cannot_tell_a_setting_from_an_edit_and_says_so(folder):
    assert_closed_form(resume(folder, "values", [], 1), closed_forms.values, rate=1, push=1)
    warnings = attempt(folder, "values.json", "--resume", "values.state").stderr
    assert "--set rate=3" in warnings and "--set push=5" in warnings


@pytest.mark.parametrize("family", FAMILIES)
def test_a_new_checkpoint_gives_the_same_bits_and_no_warning(folder, family):
    whole = attempt(folder, f"{family}.json", "--checkpoint", "new.state@1")
    rest = attempt(folder, f"{family}.json", "--resume", "new.state")
    assert rest.stdout.splitlines()[1:] == whole.stdout.splitlines()[-len(TIMES) :]
    assert (rest.returncode, rest.stderr) == (0, "")


def changed(folder, family, change):
    diagram = json.loads((folder / f"{family}.json").read_text())
    diagram["blocks"] = change(diagram["blocks"])
    (folder / "changed.json").write_text(json.dumps(diagram))
    return "changed"


@pytest.mark.parametrize("family", FAMILIES)
def test_format_2_takes_the_blocks_in_any_order(folder, family):
    name = changed(folder, family, lambda blocks: dict(reversed(blocks.items())))
    rows = run(folder, name, "--resume", f"../2/{family}.state")
    assert_closed_form(rows, getattr(closed_forms, family))


# A block with no memory, which adds relations and timers.
RELATIONS = {"type": "expression", "expression": "(t > 0.37) + floor(t^2) + (sin(t) > 0.1)"}
# One that adds a loop with a latch.
LOOP = {"type": "expression", "expression": "u > 0 ? -u / 2 : -u / 3", "in": "t - 3 + extra"}


def resume_with(folder, family, extra, version):
    name = changed(folder, family, lambda blocks: {**blocks, "extra": extra})
    options = ["--resume", f"../{version}/{family}.state", *SAVED_WITH.get(family, [])]
    warnings = attempt(folder, f"{name}.json", *options).stderr
    assert ("its layout fits" if version == 1 else "new block 'extra'") in warnings
    return run(folder, name, *options), warnings


@pytest.mark.parametrize(("extra", "version"), [(RELATIONS, 1), (RELATIONS, 2), (LOOP, 2)])
@pytest.mark.parametrize("family", IN_FORMAT_1)
def test_a_model_with_other_relations_fits_with_a_warning(folder, family, extra, version):
    whole = run(folder, family, *SAVED_WITH.get(family, []))
    for time, row in resume_with(folder, family, extra, version)[0].items():
        found = {name: row[name] for name in whole[time]}
        assert found == pytest.approx(whole[time], abs=TOLERANCE), f"at t = {time}"


def test_format_1_finds_its_objects_before_a_loop_of_another_size(folder):
    root = {"type": "constraint", "guess": 1, "in": "root^2 - 2 - ramp - (root > 5)"}
    name = changed(folder, "diagram", lambda blocks: {**blocks, "root": root})
    row = run(folder, name, "--resume", "halfway.state")[2]
    assert {name: row[name] for name in AT_THE_END} == pytest.approx(AT_THE_END)
    assert (
        "no value for 'root" in attempt(folder, f"{name}.json", "--resume", "halfway.state").stderr
    )


@pytest.mark.parametrize("family", IN_FORMAT_1)
def test_format_1_refuses_another_layout(folder, family):
    extras = [{"type": kind, "in": 1} for kind in ("integrator", "timer", "assert")]
    grown = (changed(folder, family, lambda blocks, k=k: {**blocks, "extra": k}) for k in extras)
    for name in itertools.chain(grown, set(FAMILIES) - {family}):
        done = attempt(folder, f"{name}.json", "--resume", f"{family}.state")
        assert done.returncode == 2 and "another model" in done.stderr, name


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
