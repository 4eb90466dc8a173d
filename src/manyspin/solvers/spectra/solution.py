"""Spectra and linewidths beside the means of a steady state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.threads import single_threaded_blas
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Observable, Reader
from manyspin.observables.spectra import Linewidth, Spectral
from manyspin.observables.two_times import Correlation
from manyspin.problem.problem import Problem
from manyspin.solvers.solution import Solution
from manyspin.solvers.spectra.line import width_distance
from manyspin.solvers.spectra.transform import Transform

Transforms = Mapping[Correlation, Transform]
_AT_REST = np.array([np.inf])
_WING = 30  # an imaginary part counts up to so many times the real one, which falls faster far from a line


def on_level(mean: Spectral, level: Transforms, points: Floats) -> Estimate:
    if isinstance(mean, Linewidth):
        line = level[mean.halves[0]].line
        return Estimate(np.full(len(points), line.width), np.full(len(points), line.error))
    later = level[mean.halves[0]](points)
    earlier = later if mean.is_real else level[mean.halves[1]](points)
    values = later.values + earlier.values.conj()
    return Estimate(values.real if mean.is_real else values, later.errors + earlier.errors)


def _distance(mean: Spectral, best: Transforms, other: Transforms, points: Floats) -> Floats:
    """Two real spectra cross at some frequencies, where the imaginary parts of their transforms still differ."""
    if isinstance(mean, Linewidth):
        return np.full(len(points), width_distance(best[mean.halves[0]], other[mean.halves[0]]))
    if not mean.is_real:
        return np.abs(on_level(mean, other, points).values - on_level(mean, best, points).values)
    own, compared = (2 * level[mean.halves[0]](points).values for level in (best, other))
    share = _WING * np.abs(own.real) / np.maximum(np.abs(own), 1e-300)
    return np.hypot((compared - own).real, (compared - own).imag * np.minimum(share, 1))


class SpectralSolution(Solution):
    def __init__(
        self, problem: Problem, steady: Solution, levels: Sequence[Transforms], factors: Sequence[float]
    ) -> None:
        """The first of the `levels` is the best, and its distance to each of the others counts with its factor."""
        super().__init__(problem, steady.details, steady.advice)
        self.steady, self.levels, self._factors, self.error_kind = steady, levels, factors, steady.error_kind
        self.continuous = problem.is_over_frequencies
        self._known = {mean: self._compared(mean, problem.times) for mean in problem.spectra}
        self.refusal = next((one.refusal for level in levels for one in level.values() if one.refusal), None)

    def has_lines(self, level: Transforms) -> bool:
        widths = (mean for mean in self.problem.spectra if isinstance(mean, Linewidth))
        return all(level[mean.halves[0]].line.width > 0 for mean in widths)

    def _compared(self, mean: Spectral, points: Floats) -> Estimate:
        best = on_level(mean, self.levels[0], points)
        steady = self.steady.evaluate(mean.steady_means, _AT_REST)
        if self.error_kind != "estimated":
            is_known = np.isfinite(best.errors) & np.isfinite(steady[0].values)
            return Estimate(np.where(is_known, best.values, np.nan), np.full(len(points), np.nan))
        others = zip(self._factors, self.levels[1:], strict=True)
        distances = sum(factor * _distance(mean, self.levels[0], other, points) for factor, other in others)
        is_sound = all(np.isfinite(one.errors[0]) for one in steady)
        errors = best.errors + distances
        return Estimate(best.values, np.where(np.isnan(errors) | (not is_sound), np.inf, errors))

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        @cache
        def read(node: Observable) -> Estimate | None:
            if isinstance(node, Spectral):
                if np.array_equal(times, self.problem.times):
                    return self._known[node]
                with single_threaded_blas():
                    return self._compared(node, times)
            if node.is_arithmetic:
                return None
            (one,) = self.steady.evaluate([node], _AT_REST)
            return Estimate(*(np.repeat(array, len(times)) for array in (one.values, one.errors, one.undefined)))

        return read
