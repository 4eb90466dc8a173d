"""Some means over time, as one basis gives them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from manyspin.arrays import Complexes, Floats

_SAME_RELAXATION = (0.03, 0.3)  # for the next coarser basis, and the one after: false escapes differ by large factors


class Segment(Protocol):
    def __call__(self, elapsed: Floats, /) -> Complexes:
        """[3, readout, time]: the means; the same with less care in time; and their rounding, or its scale."""


@dataclass(frozen=True)
class PolynomialSegment:
    coefficients: Complexes  # [power of elapsed / length, 3, readout]
    length: float = 1.0

    def __call__(self, elapsed: Floats) -> Complexes:
        return np.asarray(np.polynomial.polynomial.polyval(elapsed / self.length, self.coefficients))


@dataclass
class Track:
    """At a pulse it gives the values after it, and past its end NaN."""

    count: int  # of the readouts
    end: float
    starts: list[float] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    relaxation: Floats | None = None
    """In a steady state, for each readout: the spread over all states of its deviation, integrated over time."""

    def doubt(self, others: Sequence[Track]) -> Floats:
        """[readout]: infinite where the slowest relaxation depends on the basis, and otherwise zero.

        Of two wells, bases that are too coarse for the escapes between them can all fill the same wrong one.
        """
        is_sure = np.ones(self.count, dtype=bool)
        for other, share in zip(others, _SAME_RELAXATION, strict=False):
            if self.relaxation is not None and other.relaxation is not None:
                is_sure &= np.abs(other.relaxation - self.relaxation) <= share * self.relaxation
        return np.where(is_sure, 0.0, np.inf)

    def add(self, start: float, segment: Segment) -> None:
        self.starts.append(start)
        self.segments.append(segment)

    def end_before(self, time: float) -> None:
        """A pulse may follow there, and a sum of steps may have rounded up."""
        self.end = time * (1 - 1e-15) - 1e-300

    def __call__(self, times: Floats) -> Complexes:
        values = np.full((3, self.count, len(times)), complex(np.nan, np.nan))
        places = np.where(times <= self.end, np.searchsorted(self.starts, times, side="right") - 1, -1)
        for place in np.unique(places[places >= 0]).tolist():
            values[:, :, places == place] = self.segments[place](times[places == place] - self.starts[place])
        return values
