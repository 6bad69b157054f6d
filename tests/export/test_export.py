"""Exported FMUs, run by blocksim's own importer and compared with closed forms."""

import csv
import io
import json
import math
import os
import subprocess
import zipfile
from pathlib import Path

import pytest

BLOCKSIM = str(Path(os.environ.get("BLOCKSIM", "build/blocksim")).resolve())
INTERFACES = ["model-exchange", "co-simulation"]
BALL = {
    "type": "equations",
    "states": {"h": 1, "v": 0},
    "der": {"h": "v", "v": "-g"},
    "events": [{"when": "h < 0", "set": {"v": "-0.5 * v"}}],
}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocksim(*words, status=0):
    done = subprocess.run(
        [BLOCKSIM, *map(str, words)], capture_output=True, text=True, timeout=120, check=False
    )
    assert done.returncode == status, done.stderr
    return done


def write(path, diagram):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(json.dumps(diagram))
    return path


def export(diagram, *options):
    blocksim("export", write("source/model.json", diagram), "-o", "part.fmu", *options)


def host(interface, stop, status=0, **copies):
    blocks = {
        name: {"type": "fmu", "file": "part.fmu", "interface": interface, **keys}
        for name, keys in (copies or {"part": {}}).items()
    }
    simulation = {"stop": stop, "interval": stop / 8, "rtol": 1e-9, "atol": 1e-11}
    done = blocksim(write("host.json", {"blocks": blocks, "simulation": simulation}), status=status)
    last = list(csv.DictReader(io.StringIO(done.stdout)))[-1]
    return {name: float(value) for name, value in last.items()}, done.stderr


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("interface", INTERFACES)
def test_instances_keep_their_own_parameters_and_events(interface, version):
    export(
        {"parameters": {"g": 2}, "blocks": {"ball": BALL}, "outputs": {"h": "ball.h"}},
        "--fmi",
        version,
    )
    last, _ = host(interface, 1.25, earth={}, moon={"start": {"g": 0.5}})
    assert last["earth.h"] == pytest.approx(0.25 - 0.25**2, abs=1e-5)
    assert last["moon.h"] == pytest.approx(1 - 0.25 * 1.25**2, abs=1e-5)


@pytest.mark.parametrize("interface", INTERFACES)
def test_ticks_delays_and_inputs(interface):
    blocks = {
        "x": {"type": "integrator", "initial": 1, "in": "-past"},
        "past": {"type": "delay", "delay": 1, "initial": 1, "in": "x"},
        "n": {"type": "unit_delay", "period": 0.1, "in": "n + u"},
    }
    export({"inputs": ["u"], "blocks": blocks, "simulation": {"rtol": 1e-9, "atol": 1e-11}})
    last, _ = host(interface, 4, part={"in": {"u": 2}})
    assert last["part.x"] == pytest.approx(5 / 24, abs=1e-5)
    assert last["part.n"] == 80


@pytest.mark.parametrize("interface", INTERFACES)
def test_a_ball_does_not_fall_through_the_floor(interface):
    export({"parameters": {"g": 2}, "blocks": {"ball": BALL}, "outputs": {"h": "ball.h"}})
    last, message = host(interface, 4, status=1)
    assert last["part.h"] > -1e-6
    assert last["time"] >= 2.5 and ("pile" in message or "Zeno" in message)


def test_no_rebound_is_stepped_over():
    export({"parameters": {"g": 9.81}, "blocks": {"ball": BALL}, "simulation": {"atol": 1e-5}})
    done = blocksim("part.fmu", "--solver", "dopri5", "--stop", 3, status=1)
    assert float(done.stdout.splitlines()[-1].split(",")[0]) > 3 * math.sqrt(2 / 9.81) - 0.02


def test_a_condition_on_a_tiny_signal():
    blocks = {
        "charge": {"type": "integrator", "in": 1e-15},
        "over": {"type": "integrator", "in": "charge > 5e-16"},
    }
    export({"blocks": blocks, "simulation": {"atol": 1e-22}})
    assert host("model-exchange", 2)[0]["part.over"] == pytest.approx(1.5)


def test_blocks_that_remember_an_input_which_the_importer_moves():
    blocks = {
        "slow": {"type": "rate_limiter", "rate": 0.5, "in": "u"},
        "late": {"type": "delay", "delay": 0.33, "in": "v"},
    }
    export({"inputs": ["u", "v"], "blocks": blocks, "simulation": {"stop": 1}})
    last, message = host("model-exchange", 1, part={"in": {"u": "t", "v": "sin(3 * t)"}})
    assert last["part.slow"] == pytest.approx(0.5, abs=0.005) and "'u' is sampled" in message
    assert last["part.late"] == pytest.approx(math.sin(3 * 0.67), abs=1e-5)


@pytest.mark.parametrize("interface", INTERFACES)
def test_fmus_within_it_are_rolled_back_too(interface):
    file = Path(__file__).resolve().parents[2] / "models/cosim/fmus/linear-2.fmu"
    inner = {"type": "fmu", "file": str(file), "interface": interface, "start": {"x0": 1}}
    export({"blocks": {"inner": inner}, "outputs": {"y": "inner.y"}})
    options = ("--set", "interface=co-simulation", "--configure", "cosim.adaptive=true")
    done = blocksim("part.fmu", "--stop", 1, "--interval", 0.25, *options)
    assert float(done.stdout.split(",")[-1]) == pytest.approx(math.exp(-1), abs=1e-5)


@pytest.mark.parametrize("interface", INTERFACES)
def test_a_stop_event_ends_the_importers_run(interface):
    events = [{"when": "x > 1.3", "stop": True}]
    export(
        {
            "blocks": {
                "e": {"type": "equations", "states": {"x": 0}, "der": {"x": 1}, "events": events}
            }
        }
    )
    last, _ = host(interface, 4)
    assert last["time"] == pytest.approx(1.3, abs=1e-6)


def test_it_carries_its_files_and_overrides():
    table = {"type": "timetable", "file": "../data/flow.csv", "column": "flow"}
    write(
        "source/parts/tank.json",
        {
            "blocks": {"flow": table, "x": {"type": "integrator", "in": "flow"}},
            "outputs": {"y": "x"},
        },
    )
    Path("source/data").mkdir()
    Path("source/data/flow.csv").write_text("time,flow\n0,0\n2,4\n")
    diagram = {
        "types": {"tank": "parts/tank.json"},
        "blocks": {"a": {"type": "tank"}},
        "outputs": {"y": "a"},
    }
    export(diagram, "--set", "a.x.initial=1", "--tunable", "a.x.initial")
    Path("source").rename("gone")
    last, _ = host("co-simulation", 2, one={}, other={"start": {"a.x.initial": 3}})
    assert [last["one.y"], last["other.y"]] == pytest.approx([5, 7], abs=1e-6)


def test_rollback_under_an_iterating_master():
    export(
        {
            "inputs": ["u"],
            "parameters": {"x0": 0},
            "blocks": {"x": {"type": "integrator", "initial": "x0", "in": "u"}},
        }
    )
    slave = {"type": "fmu", "file": "part.fmu", "interface": "co-simulation"}
    blocks = {
        "p": {**slave, "in": {"u": "q.x"}, "start": {"x0": 1}},
        "q": {**slave, "in": {"u": "-p.x"}},
    }
    simulation = {"stop": 1, "interval": 0.1, "rtol": 1e-9, "cosim": {"master": "newton"}}
    done = blocksim(
        write("host.json", {"blocks": blocks, "outputs": {"p": "p.x"}, "simulation": simulation})
    )
    backward_euler = (1 / (1 + 0.1j)) ** 10
    assert float(done.stdout.split(",")[-1]) == pytest.approx(backward_euler.real, abs=1e-6)


def test_the_same_diagram_gives_the_same_bytes_with_licences():
    diagram = {"outputs": {"y": "sin(t)"}}
    export(diagram)
    first = Path("part.fmu").read_bytes()
    export(diagram)
    assert Path("part.fmu").read_bytes() == first
    assert "documentation/licenses/license.txt" in zipfile.ZipFile("part.fmu").namelist()
    assert host("co-simulation", 1)[0]["part.y"] == pytest.approx(math.sin(1))


def test_a_refusal_leaves_the_old_file():
    Path("part.fmu").write_text("old")
    blocksim("export", write("bad.json", {"outputs": {"y": "nothing"}}), "-o", "part.fmu", status=2)
    assert ".fmu" in blocksim("export", write("good.json", {}), "-o", "part.zip", status=2).stderr
    assert Path("part.fmu").read_text() == "old"


@pytest.mark.parametrize("interface", INTERFACES)
def test_an_exported_model_is_as_accurate_in_tiny_units(interface):
    """A decay to half its start of 1e-10, which is below the default share of a scale."""
    decay = {
        "type": "equations",
        "states": {"x": 1e-10},
        "der": {"x": "-5 * x"},
        "discrete": {"halved": 0},
        "events": [{"when": "x < 5e-11", "set": {"halved": "t"}}],
    }
    export({"blocks": {"decay": decay}, "outputs": {"halved": "decay.halved"}})
    part = {"type": "fmu", "file": "part.fmu", "interface": interface}
    diagram = {"blocks": {"part": part}, "outputs": {"y": "part.halved"}}
    done = blocksim(write("host.json", {**diagram, "simulation": {"stop": 1, "interval": 1}}))
    assert float(done.stdout.split(",")[-1]) == pytest.approx(0.6931471805599453 / 5, abs=1e-5)
