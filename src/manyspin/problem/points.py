"""Where the observables are wanted: at times from an origin, in the steady state, or at frequencies."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manyspin import limits
from manyspin.algebra.scalar import is_number, real_float, real_number
from manyspin.arrays import Floats
from manyspin.errors import InputError, LimitError, shown


class Frequencies:
    """Angular frequencies, in any order. They stand in place of the times when a `Spectrum` is asked for."""

    def __init__(self, values: ArrayLike) -> None:
        self.values = _flat(values, "frequencies", "np.linspace(-10, 10, 101)")
        for index in np.flatnonzero(~np.isfinite(self.values))[:1]:
            raise InputError(f"frequencies[{index}] is {self.values[index]}, but must be finite")

    def __repr__(self) -> str:
        return f"Frequencies({len(self.values)} from {self.values.min():g} to {self.values.max():g})"


def says_steady(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == "steady"


def checked_times(times: Any) -> Floats:
    points = _flat(times, "times", "np.linspace(0, 1, 101), or 'steady'")
    for index in np.flatnonzero(~np.isfinite(points) | (points < 0))[:1]:
        raise InputError(
            f"times[{index}] is {points[index]}, but the evolution starts at 0: use finite times from 0 on"
        )
    return points


def checked_origin(origin: Any) -> float:
    """Infinity stands for the steady state."""
    if says_steady(origin):
        return math.inf
    if not is_number(origin) or real_number(origin, "the origin") < 0:
        raise InputError(f"the origin is a time from 0 on, or 'steady'; got {shown(origin)}")
    return real_float(origin, "the origin")


def _flat(values: Any, name: str, example: str) -> Floats:
    if hasattr(values, "__len__") and not is_number(values) and len(values) > limits.TIME_POINTS:
        raise LimitError(f"there can be at most {limits.TIME_POINTS:,} {name}, got {len(values):,}")
    try:
        if isinstance(values, str) or np.iscomplexobj(values):
            raise TypeError
        points = np.array(values, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the {name} must be real numbers, as from {example}; got {shown(values)}") from None
    if points.ndim != 1 or not len(points):
        raise InputError(f"the {name} must be a flat list with at least one entry, got the shape {points.shape}")
    return points + 0.0  # no negative zero
