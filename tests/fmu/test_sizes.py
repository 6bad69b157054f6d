"""Co-simulation in any unit, and conditions on a slave's staircase."""

from math import cos

import pytest
from samples import fmu, run


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_adaptive_steps_are_as_accurate_in_any_unit(unit):
    blocks = {"p": fmu("q.y", a=0, x0=unit), "q": fmu("p.y", a=0, b=-1)}
    result = run(blocks, ["p.y"], 2, interval=0.5, cosim={"adaptive": True, "order": 2})
    assert result.error("y", lambda t: unit * cos(t)) < 2e-4 * unit
    assert not result.says("warning")


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("native", ["t", "x"])
@pytest.mark.parametrize("condition", ["p.y - 0.8 * {} > 0.105", "1.2 * {} - p.y > 0.105"])
def test_a_when_on_an_output_plus_a_native_signal_fires_once(condition, native, order):
    event = {"when": condition.format(native).replace("p.y", "u"), "set": {"n": "n + 1"}}
    counter = {"type": "equations", "in": {"u": "p.y"}, "events": [event]}
    blocks = {
        "p": fmu(1, a=0, x0=0),
        "c": {**counter, "states": {"x": 0}, "der": {"x": 1}, "discrete": {"n": 0}},
    }
    result = run(blocks, ["c.n"], 2, interval=0.1, cosim={"step": 0.1, "order": order})
    assert result["n"][-1] == 1


def test_a_carrier_that_is_faster_than_the_steps_loses_no_edge():
    edges = {"type": "counter", "in": "sin(2 * pi * 23.3 * t) > p.y - 0.9"}
    result = run({"p": fmu(0.9, a=0, x0=0), "c": edges}, ["c"], 2, interval=0.1)
    # It starts true, and turns true once in each period, the last time at 46.18 of 46.6.
    assert result["c"][-1] == 46
