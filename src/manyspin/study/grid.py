"""The values of the parameters that a sweep runs over."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from manyspin import limits
from manyspin.algebra.scalar import real_float, whole_number
from manyspin.errors import InputError, LimitError, located, shown
from manyspin.expressions.signals import constant_value
from manyspin.study.table import by_name, listed, spelling, table


def read_grid(content: Any, whole: Iterable[str]) -> dict[str, list[float]]:
    """Ranges of the parameters named in `whole`, which count spins, are rounded."""
    grid: dict[str, list[float]] = {}
    for name, entry in by_name(content).items():
        with located(name):
            room = limits.SWEEP_POINTS // math.prod(map(len, grid.values()))
            grid[name] = _range(entry, room, name in whole) if isinstance(entry, Mapping) else _list(entry, room)
    return grid


def _value(content: Any) -> float:
    return real_float(constant_value(content), "a value of a sweep")


def _check_room(count: int, room: int) -> None:
    if count > room:
        raise LimitError(f"a sweep can have at most {limits.SWEEP_POINTS:,} points in all. Split it up.")


def _list(content: Any, room: int) -> list[float]:
    entries = listed(content)
    _check_room(len(entries), room)
    values = list(map(_value, entries))
    if not values or len(set(values)) < len(values):
        raise InputError(f"give at least one value, and each only once; got {shown(values)}")
    return values


def _range(content: Any, room: int, is_whole: bool) -> list[float]:
    entries = table(content, ["start", "stop", "points", "spacing"], required=["start", "stop", "points"])
    start = _value(entries["start"])
    stop = _value(entries["stop"])
    count = whole_number(_value(entries["points"]), "points", 2)
    _check_room(count, room)
    is_linear = spelling(entries.get("spacing", "linear"), ["linear", "log", "logarithmic"], "spacing") == "linear"
    if not is_linear and np.sign(start) * np.sign(stop) <= 0:
        raise InputError(f"a logarithmic range cannot reach or cross zero, got {start:g} to {stop:g}")
    values = (np.linspace if is_linear else np.geomspace)(start, stop, count).tolist()
    return list(dict.fromkeys(float(round(value) if is_whole else f"{value:.15g}") for value in values))
