"""exp(t A) v at all times of a window, from one factorisation: Arnoldi's method on (1 - shift A)^-1.

The cost does not depend on how stiff A is, and the result is a small dense matrix that can be read at any time.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from manyspin.arrays import Complexes, Floats
from manyspin.compute.arnoldi import Arnoldi
from manyspin.compute.block_matrix import Numbers

_SMALL_ANGLE, _TAYLOR_TERMS = 1 / 16, 9  # for which that many terms are exact
_LARGEST_INVERSE, _LEAST_VALUE = 1e6, 1e-5  # their rounding then moves the slow motion by 1e-8 in a window, at most
_DIED_AWAY = 40  # e-foldings
_BLOWN_UP = 1e4  # growth of the state beyond which the eigenvalues are looked at
_SPURIOUS_GROWTH = 12  # e-foldings in a window: no true motion grows so, but a Ritz value may stray there


def exponentials(generator: Numbers, times: Floats) -> Numbers:
    """[entry, time]: exp(t G) e_0. The squarings keep exp - 1, so slow motion is not lost beside the fast."""
    longest, size = float(times.max(initial=0)), len(generator)
    states = np.zeros((size, len(times)), dtype=generator.dtype)
    states[0] = 1
    angle = longest * np.abs(generator).sum(axis=0).max()
    if not 0 < angle < math.inf:
        return states if angle == 0 else states * np.nan
    squarings = max(math.ceil(math.log2(angle / _SMALL_ANGLE)), 0)
    step = generator * math.ldexp(longest, -squarings)
    steps = np.floor(np.ldexp(times / longest, squarings))
    rest, change, start = np.ldexp(times / longest, squarings) - steps, step / _TAYLOR_TERMS, states
    for k in range(_TAYLOR_TERMS, 0, -1):
        states = start + step @ states * (rest / k)
        change = (step + step @ change) / (k - 1) if k > 1 else change
    for _ in range(squarings):
        states += change @ states * (steps % 2)
        steps, change = steps // 2, 2 * change + change @ change
    return states + change @ states * steps


@dataclass(frozen=True)
class Reduced:
    """The motion within the first vectors of a Krylov space."""

    generator: Numbers
    coordinates: Numbers  # [vector, time], at the times for which it was made
    blind: float = 0.0  # the time for which its fastest decays are too slow


@dataclass(frozen=True)
class KrylovSegment:
    generators: tuple[Numbers, Numbers]  # of the whole space, and of fewer vectors
    readouts: Complexes  # [readout, vector]
    magnitudes: Floats
    blind: float
    _first_read: dict[float, Complexes] = field(default_factory=dict)

    def __call__(self, elapsed: Floats) -> Complexes:
        """Refining comes back to the times that were read first, and a single one costs as much as all."""
        if len(elapsed) and self._first_read.keys() >= set(elapsed.tolist()):
            return np.stack([self._first_read[time] for time in elapsed.tolist()], axis=-1)
        rows = self._read(elapsed)
        if not self._first_read:
            self._first_read.update(zip(elapsed.tolist(), np.moveaxis(rows.copy(), -1, 0), strict=True))
        return rows

    def _read(self, elapsed: Floats) -> Complexes:
        best, rough = (exponentials(generator, elapsed) for generator in self.generators)
        magnitudes = np.where((elapsed > 0) & (elapsed < self.blind), np.inf, self.magnitudes @ np.abs(best))
        return np.array([self.readouts @ best, self.readouts[:, : len(rough)] @ rough, magnitudes])


class ShiftedArnoldi(Arnoldi):
    def __init__(self, solve: Callable[[Numbers], Numbers], shift: float, start: Numbers, capacity: int) -> None:
        super().__init__(solve, start, capacity)
        self._shift = shift

    def reduced(self, times: Floats) -> Reduced:
        inverse, is_slowed = _bounded_inverse(self.hessenberg[:-1])
        generator = (np.eye(self.size) - inverse) / self._shift
        coordinates = exponentials(generator, times)
        if np.isfinite(generator).all() and not np.abs(coordinates).max() < _BLOWN_UP:
            generator = _without_growth(generator, _SPURIOUS_GROWTH / times.max())
            coordinates = exponentials(generator, times)
        return Reduced(generator, self.norm * coordinates, is_slowed * _DIED_AWAY * _LEAST_VALUE * self._shift)


def _bounded_inverse(matrix: Numbers) -> tuple[Numbers, bool]:
    """And whether tiny eigenvalues were raised: they are decays so fast that their rounding would move the rest."""
    from scipy.linalg import schur

    with contextlib.suppress(np.linalg.LinAlgError):
        if not np.abs(inverse := np.linalg.inv(matrix)).max() > _LARGEST_INVERSE:
            return inverse, False
    triangle, axes = schur(matrix, output="complex")
    values = triangle.diagonal()
    np.fill_diagonal(triangle, np.where(np.abs(values) < _LEAST_VALUE, _LEAST_VALUE, values))
    inverse = axes @ np.linalg.inv(triangle) @ axes.conj().T
    return inverse if np.iscomplexobj(matrix) else inverse.real, True


def _without_growth(generator: Numbers, fastest: float) -> Numbers:
    from scipy.linalg import schur

    triangle, axes = schur(generator, output="complex")
    rates = triangle.diagonal().real
    mirrored = generator - (axes * np.where(rates > fastest, 2 * rates, 0)) @ axes.conj().T
    return mirrored if np.iscomplexobj(generator) else mirrored.real
