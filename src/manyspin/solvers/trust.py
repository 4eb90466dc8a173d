"""Values with their errors, and the rule that decides which of them are delivered."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from manyspin.arrays import Flags, Floats


@dataclass(frozen=True)
class Estimate:
    """One quantity at several times. An error of infinity says that nothing is known there."""

    values: NDArray[Any]
    errors: Floats
    undefined: Flags = field(default_factory=lambda: np.zeros(0, dtype=bool))

    def __post_init__(self) -> None:
        if len(self.undefined) != len(self.values):
            object.__setattr__(self, "undefined", np.zeros(len(self.values), dtype=bool))

    def distrusted(self, where: Flags) -> Estimate:
        return Estimate(self.values, np.where(where, np.inf, self.errors), self.undefined & ~where)

    def bounded(self, largest: float) -> Estimate:
        """A value beyond what physics allows shows that its error estimate has failed."""
        return self.distrusted(np.abs(self.values) > largest * (1 + 1e-14) + self.errors)


def delivered_count(estimate: Estimate, tolerance: float, own_size: bool) -> int:
    """How many leading values have an error within `tolerance` times their size.

    With `own_size` that is the value itself; otherwise it is the largest magnitude delivered, and at least 1.
    """
    known = np.isfinite(estimate.values) & np.isfinite(estimate.errors)
    errors = np.where(estimate.undefined, 0.0, np.where(known, estimate.errors, np.inf))
    sizes = np.where(known & ~estimate.undefined, np.abs(estimate.values), 0.0)
    if own_size:
        return int(np.logical_and.accumulate(errors <= tolerance * sizes).sum())
    holds = np.maximum.accumulate(errors) <= tolerance * np.maximum(np.maximum.accumulate(sizes), 1.0)
    return int(np.flatnonzero(holds).max(initial=-1)) + 1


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
