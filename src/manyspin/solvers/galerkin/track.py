"""Some means over time, as one basis gives them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from manyspin.arrays import Complexes, Floats


class Segment(Protocol):
    def __call__(self, elapsed: Floats, /) -> Complexes:
        """[3, readout, time]: the means; the same with less care in time; and the scale of their rounding."""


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

    def add(self, start: float, segment: Segment) -> None:
        self.starts.append(start)
        self.segments.append(segment)

    def __call__(self, times: Floats) -> Complexes:
        values = np.full((3, self.count, len(times)), complex(np.nan, np.nan))
        places = np.where(times <= self.end, np.searchsorted(self.starts, times, side="right") - 1, -1)
        for place in np.unique(places[places >= 0]).tolist():
            values[:, :, places == place] = self.segments[place](times[places == place] - self.starts[place])
        return values
