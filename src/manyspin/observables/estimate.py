"""Values with their errors."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from manyspin.arrays import Flags, Floats

ROUNDING = 2.0**-52
"""Twice the relative error of one operation in doubles."""
_BOUND_SLACK = 1e-14  # a value on its physical bound may pass it by its rounding


@dataclass(frozen=True)
class Estimate:
    """One quantity at several times. An error of infinity says that nothing is known there."""

    values: NDArray[Any]
    errors: Floats
    undefined: Flags = field(default_factory=lambda: np.zeros(0, dtype=bool))

    def __post_init__(self) -> None:
        if self.undefined.shape != self.values.shape:
            object.__setattr__(self, "undefined", np.zeros(self.values.shape, dtype=bool))

    def distrusted(self, where: Flags) -> Estimate:
        return Estimate(self.values, np.where(where, np.inf, self.errors), self.undefined & ~where)

    def bounded(self, largest: float) -> Estimate:
        """A value beyond what physics allows shows that its error estimate has failed."""
        return self.distrusted(np.abs(self.values) > largest * (1 + _BOUND_SLACK) + self.errors)


def sharper(first: Estimate, second: Estimate) -> Estimate:
    """At each time the better of two estimates of one quantity; if they contradict each other, the error says so."""
    errors = [np.where(np.isfinite(one.values) & (one.errors >= 0), one.errors, np.inf) for one in (first, second)]
    take_first = errors[0] <= errors[1]
    distance = np.abs(first.values - second.values)
    return Estimate(
        np.where(take_first, first.values, second.values),
        np.where(distance > errors[0] + errors[1], distance, np.minimum(*errors)),
        (first.undefined | second.undefined) & np.isinf(np.minimum(*errors)),
    )


def weighted(rows: Estimate, weights: Floats) -> Estimate:
    """The sum over the first axis. A row without weight counts for nothing, even if it is not known."""
    used = np.flatnonzero(weights)
    values, errors = rows.values[used], rows.errors[used] + 2 * ROUNDING * np.abs(rows.values[used])
    return Estimate(weights[used] @ values, np.abs(weights[used]) @ errors)


def deviations(rows: Estimate, weights: Floats) -> Estimate:
    """Of each row from their weighted mean."""
    mean = weighted(rows, weights)
    return Estimate(rows.values - mean.values, rows.errors + mean.errors)
