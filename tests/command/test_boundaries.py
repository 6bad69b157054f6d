"""Boundaries are exact, waits are equal, and a block that comes on sees its input at once."""

import json
import math
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SOLVERS = ["auto", "cvode", "ida", "esdirk", "radau", "multirate", "erk", "qss3", "liqss3"]
every_solver = pytest.mark.parametrize("solver", SOLVERS)
early_and_late = pytest.mark.parametrize("start", [0, 1e8])


def block(kind, source=None, **keys):
    return {"type": kind, **({} if source is None else {"in": source}), **keys}


def run(command, blocks, outputs, span, *words, start=0, **settings):
    """The columns by name."""
    outputs = outputs if isinstance(outputs, dict) else {name: name for name in outputs}
    simulation = {"start": start, "stop": start + span, **settings}
    model = {"blocks": blocks, "outputs": outputs, "simulation": simulation}
    Path("model.json").write_text(json.dumps(model))
    assert "warning" not in command("model.json", "-o", "out.csv", *words).stderr
    names, *rows = command.rows("out.csv")
    return {name: [float(row[k]) for row in rows] for k, name in enumerate(names)}


@every_solver
@early_and_late
@pytest.mark.parametrize("speed", [-1.7, 1.7])
def test_mod_keeps_its_range(command, solver, start, speed):
    blocks = {
        "x": block("integrator", speed, initial=0.55),
        "out": block("counter", "mod(x, 0.1) < 0 || mod(x, 0.1) >= 0.1 || mod(x, -0.3) > 0"),
        "wraps": block("counter", "mod(x, 0.1) > 0.075"),
    }
    outputs = {"m": "mod(x, 0.1)", "sector": "floor(mod(x, 0.1) / (0.1 / 6))"}
    outputs |= {"out": "out", "wraps": "wraps"}
    result = run(command, blocks, outputs, 10, start=start, solver=solver)
    assert 0 <= min(result["m"]) and max(result["m"]) < 0.1
    assert set(result["sector"]) == set(range(6))
    assert (result["out"][-1], result["wraps"][-1]) == (0, 170)


def test_mod_of_constants_and_of_the_time(command):
    outputs = {"c": "mod(-1e-20, 1)", "whole": "mod(-7, 3)", "m": "mod(t, 0.1)"}
    result = run(command, {"k": block("constant", value=1)}, outputs, 5, interval=0.1)
    assert 0.99 < result["c"][0] < 1 and result["whole"][0] == 2
    assert 0 <= min(result["m"]) and max(result["m"]) < 0.1


@early_and_late
@pytest.mark.parametrize("solver", ["auto", "qss3"])
def test_scheduled_comparisons_keep_to_the_range(command, solver, start):
    """The instants of these conditions differ by a few roundings."""
    conditions = [
        "mod(t, 1e-3) / 1e-3 >= 1",
        "mod(t + 0.37, 1e-3) >= 1e-3",
        "mod(t + 1000, 1e-3) < 0",
        "mod(-t, 0.003) >= 0.003",
        "floor(mod(t + 0.37, 0.006) / 0.001) > 5",
        "floor(mod(t + 1000, 0.006) / 0.001) < 0",
        "saw < 1000 - 0.1 || saw > 1000 + 0.1",
    ]
    blocks = {
        "saw": block("sawtooth", frequency=1e3, amplitude=0.1, offset=1000),
        "out": block("counter", f"[{', '.join(conditions)}]"),
        "duty": block("integrator", "mod(t, 1e-3) < 0.25e-3"),
    }
    result = run(
        command, blocks, {"out": "sum(out)", "duty": "duty"}, 1, start=start, solver=solver
    )
    assert (result["out"][-1], result["duty"][-1]) == pytest.approx((0, 0.25), abs=1e-3)


@early_and_late
@pytest.mark.parametrize("solver", ["auto", "qss3"])
@pytest.mark.parametrize(
    "source",
    [
        block("triangle", frequency=30, phase=0.7),
        block("triangle", frequency=1e3),
        block("sawtooth", frequency=30, phase=0.7),
        block("timetable", points=[[0.1 * k + 0.01, (-1) ** k] for k in range(9)]),
    ],
)
def test_a_source_keeps_its_range_and_reaches_its_corners(command, solver, start, source):
    if "points" in source:
        source = {**source, "points": [[start + t, y] for t, y in source["points"]]}
    blocks = {
        "c": source,
        "out": block("counter", "c < -1 || c > 1"),
        "area": block("integrator", "c"),
    }
    result = run(command, blocks, ["c", "out"], 1, start=start, solver=solver, step_rows=True)
    assert min(result["c"]) == -1 and max(result["c"]) <= 1
    assert source["type"] == "sawtooth" or max(result["c"]) == 1
    assert result["out"][-1] == 0


@early_and_late
def test_a_derivative_may_read_a_source_up_to_its_corners(command, start):
    blocks = {"c": block("triangle", frequency=10), "area": block("integrator", "sqrt(1 + c)")}
    area = run(command, blocks, ["area"], 1, start=start)["area"][-1]
    assert area == pytest.approx(2 * math.sqrt(2) / 3, abs=1e-3)


@every_solver
@early_and_late
def test_bodies_stay_at_their_bounds(command, solver, start):
    push = f"2 * sin(t - {start})"
    blocks = {
        "slider": block("friction", push, coulomb=1.5),
        "ball": block("second_order_integrator", push, lower=-0.3, upper=0.7, restitution=0.1),
        "tank": block("integrator", push, lower=-0.3, upper=0.7),
        "beyond": block("latch", "slider.v < 0 || ball.x > 0.7 || tank > 0.7"),
    }
    outputs = ["slider.v", "ball.x", "tank", "beyond", "slider.stuck"]
    result = run(command, blocks, outputs, 3.1, start=start, solver=solver, atol=1e-6)
    assert min(result["slider.v"]) == 0 and result["slider.v"][-1] == 0
    for name in ("ball.x", "tank"):
        assert max(result[name]) == result[name][-1] == 0.7
    assert not any(result["beyond"])


@every_solver
def test_what_rests_does_not_creep(command, solver):
    """From 3.5 to 3.9 the slider sticks and the input turns within the play."""
    blocks = {
        "slider": block("friction", "2 * sin(t) - 0.01 * spring", coulomb=1.5),
        "spring": block("second_order", "slider.x + slider.v", omega=30, damping=0.5),
        "shaft": block("integrator", "3.3 - t"),
        "gear": block("backlash", "shaft", width=1),
    }
    result = run(
        command, blocks, ["slider.x", "slider.v", "gear"], 3.9, interval=0.1, solver=solver
    )
    assert set(result["slider.v"][-5:]) == {0}
    assert len(set(result["slider.x"][-5:])) == len(set(result["gear"][-5:])) == 1


@every_solver
@pytest.mark.parametrize(
    "condition, times",
    [
        ("t == 2", [2]),
        ("0 == t", [0]),
        ("t == 5", [5]),
        ("t == 1 || 2 * t - 1 == 3 * 0.7", [1, 1.55]),
        ("mod(t, 1.2) == 0", [0, 1.2, 2.4, 3.6, 4.8]),
        ("mod(t, 2) == 0.3", [0.3, 2.3, 4.3]),
        ("!(t != 2)", [2]),
        ("t == 2 && t > 3", []),
        ("t == next", [0.7 * k for k in range(1, 8)]),
    ],
)
def test_time_equals_is_an_instant(command, solver, condition, times):
    event = {"when": condition, "set": {"x": "x + 1", "next": "next + 0.7"}}
    dose = block("equations", states={"x": 0}, der={"x": "-x"}, discrete={"next": 0.7})
    result = run(command, {"d": {**dose, "events": [event]}}, ["d.x"], 5, solver=solver)
    assert result["d.x"][-1] == pytest.approx(sum(math.exp(t - 5) for t in times), abs=1e-4)


def test_start_values_may_read_derivatives(command):
    keys = {"states": {"y": "der(x)", "x": [2, 3]}, "der": {"x": "-x", "y": 0}}
    blocks = {"e": block("equations", **keys, discrete={"first": "sum(der(x))"})}
    result = run(command, blocks, {"first": "e.first", "y": "e.y[2]"}, 1)
    assert (result["first"][-1], result["y"][-1]) == (-5, -3)


@pytest.mark.parametrize(
    "keys, final",
    [
        (block("pulse", period=0.3, width="3 * 0.1"), 1),
        (block("pulse", period="3 * 0.1", width=0.3), 1),
        (block("integrator", 1, initial="3 * 0.1", upper=0.3), 0.3),
        (block("saturation", "t", lower="3 * 0.1", upper=0.3), 0.3),
        (block("discrete_delay", 1, period=0.1, steps="0.3 / 0.1", initial=1), 1),
        (block("selector", "[5, 6, 7]", indices="0.3 / 0.1"), 7),
        (block("timetable", points=[["3 * 0.1", 2], [0.3, 2]]), 2),
    ],
)
def test_parameters_may_be_off_by_rounding(command, keys, final):
    assert set(run(command, {"b": keys}, ["b"], 3)["b"]) == {final}


@early_and_late
@pytest.mark.parametrize("test", ["on > 0.3", "on >= 0.3", "1000 * on > 300", "!(on < 0.3)"])
def test_equal_pulses_are_timed_alike(command, start, test):
    blocks = {
        "p": block("pulse", period=1, width=0.3),
        "on": block("timer", "p"),
        "n": block("counter", test),
    }
    assert run(command, blocks, ["n"], 99.9, start=start)["n"][-1] == 100


@early_and_late
@pytest.mark.parametrize("wait", ["0.1", "1 / 60", "1 / 7"])
def test_timed_transitions_do_not_drift(command, start, wait):
    turns = [{"from": a, "to": b, "after": wait, "set": {"n": "n + 1"}} for a, b in ("ab", "ba")]
    machine = block("state_machine", states={"a": {}, "b": {}}, discrete={"n": 0})
    result = run(command, {"m": {**machine, "transitions": turns}}, ["m.n"], 300, start=start)
    top, _, bottom = wait.partition("/")
    assert result["m.n"][-1] == round(300 * float(bottom or 1) / float(top))
    assert result["m.n"][-2] == result["m.n"][-1] - 1


@early_and_late
def test_a_timer_that_restarts_itself_does_not_drift(command, start):
    blocks = {
        "on": block("timer", "!over"),
        "over": block("edge_detector", "on >= 0.1"),
        "n": block("counter", "over"),
    }
    assert run(command, blocks, ["n"], 300, start=start)["n"][-2:] == [2999, 3000]


@every_solver
@pytest.mark.parametrize("edge", ["rising", "either"])
def test_a_triggered_chain_is_not_late(command, solver, edge):
    """A relay feeds a sum, which feeds a comparison and a latch. Its input is sampled in that tick."""
    inner = {
        "r": block("relay", "u", lower=0, upper=1),
        "total": block("discrete_integrator", "r", period=1, method="backward"),
        "full": block("latch", "total >= 4"),
    }
    task = block("triggered", {"trigger": "clock", "u": "held"}, blocks=inner, edge=edge)
    width = 0.5 if edge == "rising" else 1
    blocks = {
        "clock": block("pulse", period=2 * width, width=width, time=1),
        "held": block("sample_hold", "3 * sin(t)", period=0.5),
        "task": {**task, "outputs": {name: name for name in inner}},
        "area": block("integrator", "task.r"),
    }
    outputs = [f"task.{name}" for name in inner]
    result = run(command, blocks, outputs, 8, interval=1, event_rows=False, solver=solver)
    assert result["task.r"] == [0, 1, 1, 1, 0, 0, 0, 1, 1]
    assert result["task.total"] == [0, 1, 2, 3, 3, 3, 3, 4, 5]
    assert result["task.full"] == [0, 0, 0, 0, 0, 0, 0, 1, 1]


@every_solver
def test_a_wait_stands_still_in_nested_composites(command, solver):
    """It runs from 0 to 1, from 2 to 3 and from 5 on."""
    wait = [{"from": "a", "to": "b", "after": 2.5}]
    inner = {
        "m": block("state_machine", states={"a": {}, "b": {}}, transitions=wait),
        "on": block("timer", 1),
    }
    outputs = {"b": "m.b", "on": "on"}
    part = block("enabled", {"enable": "t < 3 || t >= 5"}, blocks=inner, outputs=outputs)
    outputs = {"b": "part.b", "on": "part.on"}
    outer = block("enabled", {"enable": "t < 1 || t >= 2"}, blocks={"part": part}, outputs=outputs)
    blocks = {"outer": outer, "area": block("integrator", "outer.b")}
    result = run(command, blocks, ["area", "outer.on"], 8, solver=solver)
    assert (result["area"][-1], result["outer.on"][-1]) == pytest.approx((2.5, 5))


@every_solver
def test_a_reset_follows_a_chain_of_start_values(command, solver):
    """Each derivative starts from its input as that is after the reset, and so at 0."""
    inner = {
        "x": block("integrator", 1),
        "v": block("derivative", "x"),
        "a": block("derivative", "v"),
    }
    part = block("enabled", {"enable": "t < 1 || t >= 2"}, blocks=inner, reset_states=True)
    blocks = {"part": {**part, "outputs": {"v": "v", "a": "a"}}}
    result = run(
        command, blocks, ["part.v", "part.a"], 3, interval=1, event_rows=False, solver=solver
    )
    assert (result["part.v"][2], result["part.a"][2]) == (0, 0)
    assert result["part.v"][3] == pytest.approx(1, abs=1e-3)


def test_a_restart_takes_the_state_and_not_an_output_of_its_name(command):
    room = {"room": block("equations", states={"T": 293.15}, der={"T": "(273.15 - T) / 100"})}
    outputs = {"room.T": "room.T - 273.15"}
    run(command, room, outputs, 100, "--record", "all", interval=10)
    Path("out.csv").rename("all.csv")
    result = run(command, room, outputs, 100, "--start-from", "all.csv@50", interval=10)
    assert result["room.T"][-1] == pytest.approx(20 / math.e, abs=1e-3)
    warning = command("model.json", "--start-from", "out.csv@60", "-o", "next.csv").stderr
    assert "has no value for 'room.T'" in warning


DELAY_IN_C = """
#include <blocksim.h>
static bs_status show(const bs_call *call, double *y) {
    *y = *(const double *)call->memory;
    return BS_OK;
}
static bs_status keep(const bs_call *call, const bs_change *change) {
    *(double *)change->memory = call->inputs[0];
    return BS_OK;
}
static const bs_block_type previous = {
    .name = "previous",
    .inputs = (const bs_port_info[]){{.name = "u"}, {0}},
    .outputs = (const bs_port_info[]){{.name = "y", .feedthrough = READS}, {0}},
    .callbacks = &(const bs_callbacks){
        .clocks = (const bs_clock_info[]){{.period = "1", .outputs = "y"}, {0}},
        .output = show, .update = keep, .memory_size = sizeof(double)}};
BS_LIBRARY(&previous);
"""


@pytest.mark.parametrize("solver", ["auto", "qss3"])
@pytest.mark.parametrize("reads", ["0", '"u"'])
def test_a_clocked_output_sees_the_memory_before_the_update(command, solver, reads):
    Path("z.c").write_text(DELAY_IN_C)
    words = ["cc", "-shared", "-fPIC", f"-I{ROOT / 'engine'}", f"-DREADS={reads}", "z.c"]
    subprocess.run([*words, "-o", "libz1.so"], check=True)
    blocks = {"z": block("previous", "x"), "x": block("integrator", 1, initial=10)}
    simulation = {"stop": 2, "interval": 1, "event_rows": False, "solver": solver}
    command.write(blocks=blocks, libraries=["libz1.so"], outputs={"z": "z"}, simulation=simulation)
    command("model.json", "-o", "out.csv")
    assert [float(row[1]) for row in command.rows("out.csv")[1:]] == pytest.approx([0, 10, 11])
