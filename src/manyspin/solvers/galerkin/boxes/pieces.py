"""What a stage is cut into: windows if it is constant, and steps if not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from manyspin.arrays import Complexes, Floats
from manyspin.compute.block_matrix import Numbers
from manyspin.errors import LimitError
from manyspin.solvers.track import PolynomialSegment, Segment

MEAN_ROUNDING = 1e-14  # of the sum of the terms' magnitudes: two Krylov spaces differ by that much at best
_SHORTEST = 1e-14  # of a stage: no window or step can be shorter


@dataclass(frozen=True)
class Piece:
    """A window or a step."""

    start: float  # within its stage
    length: float
    segment: Segment
    elapsed: Floats  # the times of the samples
    samples: Numbers  # [time, unknown]: the last is the end
    size: int = 0  # of its Krylov space


def constant_segment(readouts: Complexes, vector: Numbers) -> Segment:
    means = readouts @ vector
    return PolynomialSegment(np.array([[means, means, np.abs(readouts) @ np.abs(vector)]]))


def strengths_at(strengths: Floats, share: float) -> Floats:
    """After this share of their stage."""
    return np.asarray(polyval(2 * share - 1, strengths.T))


def checked_length(length: float, duration: float) -> float:
    if length < _SHORTEST * duration:
        raise LimitError("the motion is too fast to follow for so long")
    return length
