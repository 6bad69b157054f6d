"""What each stored diagram gives from its checkpoint on, by column, as a function of the time.

A list stands for the columns NAME[1], NAME[2], ...
"""

from math import cos, exp, floor, log, pi, sin, sqrt


def tick(t, period, offset=0):
    """The number of the latest tick, from 0."""
    return floor((t - offset) / period + 1e-9)


def lag(t, tau):
    return 1 - exp(-t / tau)


def ball(t, restitution):
    """The height and the number of bounces after a fall from 1."""
    gravity = 9.81
    flight = 2 * sqrt(2 / gravity)
    t += flight / 2
    bounces = 0
    while t > flight:
        t, flight, bounces = t - flight, restitution * flight, bounces + 1
    return gravity / 2 * t * (flight - t), bounces


def continuous(t):
    corner = 2 * pi * 0.2 / sqrt(2)
    wound = 1.5 - 0.5 * exp(-1.1)  # the integral term at 1.1, from I' = 1 + (1.5 - 1 - I)
    return {
        "area": 0.5 + t**2 / 2,
        "pair": [3 + t, 4 - 2 * t],
        "limited": 0.6 - max(t - 1.5, 0) ** 2 / 2,
        "reset": 5 + 2 * (t - 0.4),
        "bounced.x": (t - 0.8) * (1.44 - (t - 0.8)),
        "bounced.v": 1.44 - 2 * (t - 0.8),
        "resting.x": max(t - 1.4, 0) ** 2,
        "resting.v": 2 * max(t - 1.4, 0),
        "slope": 1 - exp(-0.7 * t),
        "lags": [2 * lag(t, 1.5), 2 * lag(t, 2.5)],
        "swing": 1 - cos(1.3 * t),
        "lead": 1 - (1 - 0.5 / 3) * exp(-t / 3),
        "ratio": 0.5 - exp(-t) + 0.5 * exp(-2 * t),
        "roots": 1 - exp(-0.5 * t) * (cos(2 * t) + 0.25 * sin(2 * t)),
        "turn": [2 * cos(0.8 * t), 2 * sin(0.8 * t)],
        "filter": 1 - exp(-corner * t) * (cos(corner * t) + sin(corner * t)),
        "pid": 2 * t + 0.3 * t**2 + 0.4 * (1 - exp(-0.9 * t)),
        "wound": 1.5 if t < 1.1 else wound - 0.2 - 0.2 * (t - 1.1),
    }


def delays(t):
    return {
        "fixed": sin(3 * (t - 0.8)),
        "pair": [(t - 0.45) ** 2, exp(0.7 - t)],
        "variable": cos(0.8 * t - 0.5),
        "jump": 2 if t < 1.6 else 3,
        "unfilled": 7 if t < 1.4 else t - 1.4,
        "x": 1 - t + (t - 1) ** 2 / 2,
        "past": 2 - t,
    }


def switching(t):
    return {
        "relays": [3 if t < 0.7 * 2.2 else -1, 4 if t < 0.9 * 2.2 else -2],
        "slew": [0.5 * (t - 0.4), -0.3 * (t - 0.4)],
        "caught": t / 2,
        "play": [min(0.3, 2.1 - t), min(0.6, 1.8 - t)],
        "sliding": 2 * t + t**2 / 4,
        "stopped": 0.6**2 / 4,
        "broken": 0.375 + 1.5 * (t - 0.5) + (t - 0.5) ** 2 / 2,
        "pulse": [t < 1.35, t < 1.65],
        "latches": [t < 1.6, 0],
        "counts": [11 + tick(t, 0.3, 0.07), 21 + tick(t, 0.7, 0.07)],
        "timers": [t - 0.35, t - 0.65],
        "machine": t - 0.6 if t < 1.4 else 9,
        "entered": 1 + 0.6,
        "x": 0.45 + 2 * (t - 0.45),
        "timed": sum(at for at in (0.3, 1, 1.6) if at <= t),
        "ticks": 1 + tick(t, 0.4, 0.15),
        "crossed": 0.45,
    }


def sampled(t):
    def samples(period, count):
        """The times of the latest ticks, the newest first."""
        return [(tick(t, period) - k) * period for k in range(count)]

    def line(power, period, late):
        new, old = samples(period, 2)
        return new**power + (new**power - old**power) / period * (t - late - new)

    held = 0.1 + 0.7 * tick(t, 0.7, 0.1)
    queued = samples(0.22, 5)[-1]
    count, summed, pid, ratio, turn = (tick(t, period) for period in (0.25, 0.3, 0.24, 0.18, 0.27))
    return {
        "held": [held, -(held**2)],
        "ahead": line(2, 0.45, late=0),
        "behind": line(3, 0.35, late=0.35),
        "count": [1 + count, 2 + 10 * count],
        "queue": [queued, 5 - queued],
        "forward": 2 * 0.3**2 * summed * (summed - 1) / 2,
        "backward": 3 * 0.3**2 * summed * (summed + 1) / 2,
        "trapezoid": 4 * 0.3**2 * summed**2 / 2,
        "pid": 2 * 0.24 * pid + 0.6 * 0.24**2 * pid * (pid - 1) / 2 + 0.4 * (1 - 1.24**-pid),
        "ratio": 50 - 100 * 0.9**ratio + 50 * 0.8**ratio,
        "turn": [3 * cos(0.4 * turn), 3 * sin(0.4 * turn)],
        "fir": sum(2**k * at**2 for k, at in enumerate(samples(0.19, 5))),
        "mean": [sum(at**power for at in samples(0.17, 5)) / 5 for power in (1, 2)],
    }


def sources(t):
    """Noise has no closed form."""
    square, pulse, stair = 0.7 * t % 1, (t - 0.1) % 0.8, tick(t, 0.45)
    return {
        "constant": 1.5,
        "step": [2, 3, 4 * (t >= 1.4)],
        "ramp": 2 * (t - 0.3),
        "sine": sin(2 * t),
        "square": 1 if square < 0.5 else -1,
        "triangle": 1 - 4 * abs((0.6 * t + 0.25) % 1 - 0.5),
        "sawtooth": 2 * (0.9 * t % 1) - 1,
        "pulse": pulse < 0.42,
        "chirp": sin(2 * pi * (0.1 * t + 0.15 * t**2)),
        "timetable": min(t + 0.4, 2),
        "gain": 3 * t,
        "sum": 3 * t - 1.5,
        "product": 3 * t**2,
        "mux": [3 * t - 1.5, 3 * t**2],
        "selector": 3 * t**2,
        "lookup": min(1 + 5 * (t - 0.8), 4),
        "surface": 3 * t**2,
        "formula": floor(t / 0.55),
        "clipped": min(t, 1.6),
        "beyond": max(t - 1.3, 0),
        "stairs": 0.45 * stair,
        "switch": 5 if t > 1.35 else 6,
        "choice": 6 + round(1 + 0.9 * t),
        "compared": 1,
        "logic": t < 1.65,
        "areas": [
            min(square, 1 - square) / 0.7,
            0.42 * tick(t, 0.8, 0.1) + min(pulse, 0.42),
            0.45 * stair * (t - 0.45 * (stair + 1) / 2),
        ],
    }


def composites(t):
    columns = {
        "running.x": 2 * (t - 0.4),
        "running.n": tick(t, 0.3) - 2,
        "renewed.y": 1 + 4 * (t - 0.7),
    }
    for i in (1, 2, 3):
        tau = 0.5 + i
        columns[f"cell[{i}].x"] = lag(t, tau)
        columns[f"cell[{i}].late"] = lag(t - tau / 4, tau)
        columns[f"cell[{i}].n"] = (1 + 10 * 2) * tau * tick(t, 0.3)
    for i in (1, 2):
        period = 0.2 + 0.2 * i
        edge = 0.13 + period * tick(t, period, 0.13)
        columns[f"fired[{i}].now"] = edge
        columns[f"fired[{i}].last"] = edge - period
        columns[f"paused[{i}].y"] = 0.9 * i + (0.3 * i if t < 1.4 else 3 * (t - 1.4) + t)
    return columns


def values(t, rate=3, push=5, kept=0.5):
    """The arguments are the values from the checkpoint on."""
    return {
        "by_rate": 3 + rate * (t - 1),
        "by_kept": 0.5 + kept * (t - 1),
        "by_rates": [2 * t, 7 * t],
        "by_push": 5 + push * (t - 1),
        "by_idle": 0.25 * t,
    }


def loops(t):
    x = 1 + t
    a = -x / (1 + x**2)
    return {"x": x, "a": a, "b": 2 + x * a, "root": sqrt(1 + x), "branch": 2 * t + 1}


def dae(t):
    return {
        "tank.h": (2 - t / 2) ** 2,
        "tank.q": 2 - t / 2,
        "pair.x": exp(-t),
        "pair.y": 3 * exp(-0.3 * t),
    }


def qss(t):
    return {
        "lag": [lag(t, 0.5 + i) for i in (1, 2, 3)],
        "late": lag(t - 0.6, 1.5),
        "count": tick(t, 0.3),
        "relay": -1 if t < 1.4 else 1,
        "room": abs(t - 1.4),
    }


def fmu_slaves(t):
    """What reads a slave has the master's coupling error, and so no closed form."""
    columns = {
        "lag2": 2 * lag(t, 2),
        "lag3": 8 * lag(t, 4),
        "ticks": tick(t, 0.3),
        "array": [lag(t, 1 / k) / k for k in (0.4, 0.8)],
    }
    columns["ball2"], columns["bounces2"] = ball(t, 0.9)
    columns["ball3"], columns["bounces3"] = ball(t, 0.8)
    return columns


def fmu_exchange(t):
    return {**fmu_slaves(t), "driven": 8 * (t - 4 * lag(t, 4)), "native": 2 * (t - 2 * lag(t, 2))}


def c_blocks(t):
    def charge(drive):
        return -0.6 * log(1 - 1 / drive)

    columns = {
        "ball": [ball(t, 0.8)[0], ball(t, 0.9)[0]],
        "cells": [drive * lag(t % charge(drive), 0.6) for drive in (1.5, 2)],
    }
    for i in (1, 2):
        period = 0.16 + 0.07 * i
        columns[f"recall[{i}].y"] = i + period * (tick(t, period) - 3)
        columns[f"recall[{i}].ticks"] = 1 + tick(t, period)
    return columns
