"""Resuming with a model that has changed, and from files that are damaged or of a later release."""

import copy
import csv
import io
import math
import struct
from pathlib import Path

import pytest

SIMULATION = {"stop": 2, "interval": 0.25, "event_rows": False, "rtol": 1e-10, "atol": 1e-12}
RAMP = {"type": "integrator", "in": 1}


def counter(*conditions):
    events = [{"when": text, "set": {"n": f"n + {10**k}"}} for k, text in enumerate(conditions)]
    return {"type": "equations", "in": {"x": "x"}, "discrete": {"n": 0}, "events": events}


def formula(text):
    return {"type": "expression", "expression": "u", "in": text}


PLANT = {
    "x": RAMP,
    "decay": {"type": "integrator", "initial": [1, 2], "in": "-decay"},
    "late": {"type": "delay", "delay": 0.75, "in": "x"},
    "ticks": {"type": "unit_delay", "period": 0.25, "in": "ticks + 1"},
    "hits": counter("x > 0.5", "x > 1.6", "t >= 1"),
    "scaled": {"type": "gain", "gain": 2, "in": "x"},
}
AT_THE_END = {"x": 2, "decay[2]": 2 * math.exp(-2), "late": 1.25, "ticks": 8, "hits.n": 111}


def write(command, blocks, **more):
    command.write(blocks=blocks, outputs={}, simulation=SIMULATION, **more)


def save(command, blocks, *options, **more):
    write(command, blocks, **more)
    command("model.json", "--checkpoint", "saved@1", "--record", "all", *options)


def resume(command, *options):
    """The last row, and the warnings."""
    done = command("model.json", "--resume", "saved", "--record", "all", *options)
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    assert float(rows[0]["time"]) == 1
    return {name: float(cell) for name, cell in rows[-1].items()}, done.stderr


def assert_has(row, expected):
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-6)


def edited(blocks, name, **changes):
    return {**blocks, name: {**blocks.get(name, {}), **changes}}


def backwards(blocks):
    return dict(reversed(blocks.items()))


# ---- Changes that fit ----


def test_blocks_and_keys_may_stand_in_another_order(command):
    save(command, PLANT)
    write(command, {name: backwards(block) for name, block in backwards(PLANT).items()})
    row, warnings = resume(command)
    assert_has(row, AT_THE_END)
    assert warnings == ""


def test_edited_blocks_go_on_and_are_named(command):
    save(command, PLANT)
    blocks = edited(PLANT, "decay", **{"in": "-2 * decay"})
    blocks["flag"] = formula("x > 0.3")
    del blocks["scaled"]
    write(command, blocks)
    row, warnings = resume(command)
    assert_has(row, {**AT_THE_END, "decay[2]": 2 * math.exp(-3), "flag": 1})
    assert "block 'decay', new block 'flag', former block 'scaled'." in warnings


def test_an_edit_is_an_event_at_the_checkpoint(command):
    blocks = {
        "x": formula("0 * t"),
        "hits": counter("x > 1"),
        "slew": {"type": "rate_limiter", "rate": 0.5, "in": "x"},
        "relay": {"type": "relay", "lower": -1, "upper": 1, "in": "x"},
    }
    save(command, blocks)
    write(command, {**blocks, "x": formula("3 + 0 * t")})
    assert_has(resume(command)[0], {"hits.n": 1, "slew": 0.5, "relay": 1})


def test_a_new_condition_that_holds_does_not_fire_but_is_named(command):
    save(command, PLANT)
    write(command, {**PLANT, "hits": counter("x > 0.6", "x > 1.6", "t >= 1")})
    row, warnings = resume(command)
    assert_has(row, AT_THE_END)
    assert '"x > 0.6" is new and holds already' in warnings


def test_a_state_machine_stays_in_its_state_by_name(command):
    steps = [{"from": "a", "to": "b", "after": 0.5}]
    save(
        command,
        {"m": {"type": "state_machine", "states": {"a": {}, "b": {}}, "transitions": steps}},
    )
    states = {"a": {}, "c": {}, "b": {}, "d": {}}
    steps.append({"from": "b", "to": "d", "when": "t > 0.7"})
    write(command, {"m": {"type": "state_machine", "states": states, "transitions": steps}})
    assert_has(resume(command)[0], {"m.d": 1})
    write(command, {"m": {"type": "state_machine", "states": {"a": {}, "c": {}}}})
    assert "its 'state' was 'b'" in command.refuses("model.json", "--resume", "saved")


def test_a_cycle_of_logic_keeps_its_memory_wherever_it_is_cut(command):
    for pulse, held in (("s", 1), ("r", 0)):
        other = "r" if pulse == "s" else "s"
        blocks = {
            "q": formula("!(r || p)"),
            "p": formula("!(s || q)"),
            other: formula("t < 0.1"),
            pulse: formula("t > 0.3 && t < 0.4"),
        }
        save(command, blocks)
        write(command, backwards(blocks))
        row, warnings = resume(command)
        assert (row["q"], row["p"], warnings) == (held, 1 - held, "")


def test_a_loop_keeps_its_branch_however_it_is_torn(command):
    """The roots are 2 t + 0.5, which the run follows, and 2 t - 1.5, which is nearer the guess."""
    blocks = {
        "z": {"type": "constraint", "in": "(y - 2 * t + 0.5)^2 - 1"},
        "y": formula("w + 0.01 * (y - w)^3"),
        "w": formula("z + 0.01 * (w - y)^3"),
    }
    save(command, blocks)
    for order, options in ((backwards(blocks), []), (blocks, ["--configure", "tearing=off"])):
        write(command, order)
        row, warnings = resume(command, *options)
        assert_has(row, dict.fromkeys(blocks, 4.5))
        assert warnings == ""


def test_a_changed_table_is_named(command):
    Path("table.csv").write_text("time,u\n0,1\n2,1\n")
    blocks = {"u": {"type": "timetable", "file": "table.csv", "column": "u"}}
    save(command, {**blocks, "x": {"type": "integrator", "in": "u"}})
    Path("table.csv").write_text("time,u\n0,3\n2,3\n")
    row, warnings = resume(command)
    assert_has(row, {"x": 4})
    assert "file 'table.csv'" in warnings


# ---- Changes that do not ----


@pytest.mark.parametrize(
    ("blocks", "block", "expected"),
    [
        ({**PLANT, "more": RAMP}, "more", "is new, so the checkpoint lacks the state 'more.x'"),
        (
            edited(PLANT, "hits", discrete={"n": 0, "m": 0}),
            "hits",
            "lacks the discrete value 'hits.m'",
        ),
        ({k: v for k, v in PLANT.items() if k != "decay"}, "decay", "'decay.x[1]' is left over"),
        (edited(PLANT, "decay", initial=[1, 2, 3]), "decay", "had width 2, and now has width 3"),
        (
            {**PLANT, "x": {"type": "first_order", "time_constant": 1, "in": 1}},
            "x",
            "its type was 'integrator'",
        ),
        (edited(PLANT, "ticks", period=0.5), "ticks", "its period was 0.25, and is now 0.5"),
        (edited(PLANT, "late", delay=0.9), "late", "goes back by 0.75, and its delay is now 0.9"),
    ],
)
def test_a_misfit_names_the_block_and_a_remedy(command, blocks, block, expected):
    save(command, PLANT)
    write(command, blocks)
    message = command.refuses("model.json", "--resume", "saved")
    assert f"block '{block}'" in message and expected in message and "--start-from" in message


# ---- Parameters ----

RATE = {"x": {"type": "integrator", "in": "k"}}


@pytest.mark.parametrize(
    ("saved_with", "resumed_with", "diagram", "end"),
    [
        (["--set", "k=3"], [], 1, 6),
        (["--set", "k=3"], ["--set", "k=3"], 1, 6),
        (["--set", "k=3"], ["--set", "k=1"], 1, 4),
        (["--set", "k=3"], [], 7, 6),
        ([], ["--set", "k=3"], 1, 4),
        ([], [], 7, 8),
    ],
)
def test_a_value_stays_until_it_is_given_anew(command, saved_with, resumed_with, diagram, end):
    save(command, RATE, *saved_with)
    write(command, RATE, parameters={"k": diagram})
    row, warnings = resume(command, *resumed_with)
    assert_has(row, {"x": end})
    assert ("'k' was 1" in warnings) == (not saved_with and diagram != 1)


def test_a_value_stays_through_a_second_checkpoint(command):
    write(command, RATE)
    command("model.json", "--set", "k=3", "--checkpoint", "first@0.5")
    command("model.json", "--resume", "first", "--checkpoint", "saved@1")
    assert_has(resume(command)[0], {"x": 6})
    assert_has(resume(command, "--set", "k=1")[0], {"x": 4})


def test_a_setting_that_cannot_stay_is_named(command):
    parameters = {"k": 1, "twice": "2 * k", "n": 1}
    blocks = {**PLANT, "picked": formula("decay[n] + twice")}
    save(
        command,
        blocks,
        "--set",
        "k=3",
        "--set",
        "n=2",
        "--set",
        "scaled.gain=5",
        parameters=parameters,
    )
    assert "'n' (to keep it, give --set n=2), block 'scaled'." in resume(command)[1]
    assert resume(command, "--set", "n=2", "--set", "scaled.gain=5")[1] == ""


def test_a_new_value_is_a_jump(command):
    save(command, {"slew": {"type": "rate_limiter", "rate": 0.5, "in": "k"}})
    assert_has(resume(command, "--set", "k=9")[0], {"slew": 1.5})


# ---- Files, by the layout in docs/checkpoints.md ----

HEADER = 40


def checksum(data):
    words = struct.unpack(f"={-(-len(data) // 8)}Q", data + bytes(-len(data) % 8))
    value = 0
    for word in (*words, len(data)):
        value = ((value ^ word) * 0x9FB21C651E98DF25 + 0x2545F4914F6CDD1D) % 2**64
        value ^= value >> 29
    return value


def unpack(data, texts):
    """Sections have one text, and entries two."""
    items = []
    while data:
        *names, data = data.split(b"\0", texts)
        number, size = struct.unpack_from("=IQ", data)
        items.append([*names, number, data[12 : 12 + size]])
        data = data[12 + size :]
    return items


def pack(items):
    return b"".join(
        b"".join(name + b"\0" for name in names) + struct.pack("=IQ", number, len(body)) + body
        for *names, number, body in items
    )


def sections():
    return unpack(Path("saved").read_bytes()[HEADER:], 1)


def rewrite(body):
    front = Path("saved").read_bytes()[:24]
    Path("saved").write_bytes(front + struct.pack("=QQ", HEADER + len(body), checksum(body)) + body)


def test_the_layout_is_as_documented(command):
    save(command, PLANT)
    assert Path("saved").read_bytes()[:24] == b"blocksim state\n\0" + struct.pack(
        "=II", 2, 0x01020304
    )
    states = unpack(next(body for tag, _, body in sections() if tag == b"states"), 2)
    found = {
        (path, name, element): struct.unpack("3d", value)[0]
        for path, name, element, value in states
    }
    assert found == pytest.approx(
        {(b"x", b"x", 0): 1, (b"decay", b"x", 1): 1 / math.e, (b"decay", b"x", 2): 2 / math.e}
    )


def test_what_a_later_release_adds_is_passed_over_unless_it_is_required(command):
    save(command, PLANT)
    grown = [
        [tag, flags, pack([*entry[:3], entry[3] + b"more"] for entry in unpack(body, 2))]
        for tag, flags, body in sections()
    ]
    rewrite(pack([[b"scales", 0, b"anything"], *reversed(grown)]))
    row, warnings = resume(command)
    assert_has(row, AT_THE_END)
    assert warnings == ""
    rewrite(pack([*grown, [b"scales", 1, b"anything"]]))
    assert "section 'scales'" in command.refuses("model.json", "--resume", "saved")


def test_each_section_that_is_not_required_may_be_missing(command):
    save(command, PLANT)
    rewrite(pack(section for section in sections() if section[1] or section[0] == b"blocks"))
    assert_has(resume(command)[0], AT_THE_END)


def test_a_file_that_is_cut_or_damaged_is_refused(command):
    save(command, PLANT)
    good = Path("saved").read_bytes()
    for place in [*range(24, HEADER + 2), *range(HEADER + 2, len(good), 97), len(good) - 1]:
        for bad in (good[:place], good[:place] + bytes([good[place] ^ 4]) + good[place + 1 :]):
            Path("saved").write_bytes(bad)
            assert "damaged" in command.refuses("model.json", "--resume", "saved")


def test_a_short_entry_is_refused_whatever_the_checksum(command):
    save(command, PLANT)
    good = sections()
    for index, (tag, _, body) in enumerate(good):
        short = [pack([*entry[:3], entry[3][:cut]] for entry in unpack(body, 2)) for cut in (7, 12)]
        for bad in (body[:-1], *short[: {b"parts": 0, b"objects": 2}.get(tag, 1)]):
            changed = copy.deepcopy(good)
            changed[index][2] = bad
            rewrite(pack(changed))
            assert "damaged" in command.refuses("model.json", "--resume", "saved"), tag


def test_a_parameter_may_not_lengthen_a_delay(command):
    save(command, edited(PLANT, "late", delay="lag"), parameters={"lag": 0.5})
    said = command("model.json", "--resume", "saved", "--set", "lag=0.9", status=2).stderr
    assert "'late'" in said and "goes back by 0.5" in said
    assert_has(resume(command, "--set", "lag=0.25")[0], {"late": 1.75})


def test_a_parameter_that_changes_a_period_is_warned_of(command):
    save(command, edited(PLANT, "ticks", period="every"), parameters={"every": 0.25})
    row, said = resume(command, "--set", "every=0.5")
    assert "ticks: its period changes from 0.25 to 0.5" in said
    assert_has(row, {"ticks": 6})


def test_options_that_are_left_out_are_named(command):
    Path("push.csv").write_text("time,push\n0,3\n2,3\n")
    blocks = {"x": {"type": "integrator", "in": "twice + push"}}
    top = {"parameters": {"once": 1, "twice": "2 * once"}, "inputs": {"push": 1}}
    save(command, blocks, "--set", "twice=5", "--input", "push.csv", **top)
    row, said = resume(command)
    assert "--set twice=5" in said and "give --input again" in said
    assert_has(row, {"x": 8 + 3})
