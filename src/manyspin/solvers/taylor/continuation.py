"""One real series continued past its radius of convergence, with an error at every time."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import zip_longest

import numpy as np
from flint import arb

from manyspin.arrays import Floats
from manyspin.compute.precision import precision
from manyspin.observables.estimate import Estimate
from manyspin.solvers.taylor.blind_spot import blind_spot
from manyspin.solvers.taylor.pade import RationalFunctions, approximants
from manyspin.solvers.taylor.series import SERIES_BITS, Series, log2_radius, log2_sizes, midpoints

LEAST_ORDER = 20  # below it there are too few approximants to compare
_SAFETY = 2.0  # on the distance between approximants, which may all err to the same side
_EARLY_SAFETY = 8.0  # on that to an early one, which may share most of what the later ones miss
_LOWER = ((0.07, 5), (0.17, 6), (0.25, 8))  # orders left out: a share of all, and at least so many
_SIGNIFICANT_BITS = 10  # a coefficient less far above its rounding counts as zero
_INSIDE = 0.8  # of the radius: up to here the tail of the plain sum is geometric
_TAIL_SAFETY = 4.0  # the radius is only read off the last terms
_EVALUATION_BITS = 98  # that a sum in double-double keeps


class Continuation:
    """The value is the median of the three highest approximants, so a spurious pole in one of them does no harm.

    The error is twice the largest distance to the other two, and to three lower ones that are made from the perturbed
    series so that rounding counts too, as a running maximum over a dense grid. To that comes what all of them could be
    blind to. Past `horizon` nothing is trusted.
    """

    def __init__(self, series: Series, may_end: bool) -> None:
        """`may_end`: whether the quantity can be a polynomial in t other than a constant, as only a mode's can."""
        self._series, self._order = series, series.length - 1
        with precision(SERIES_BITS):
            self._sizes = log2_sizes(series.coefficients, series.length)
            self._rounding = log2_sizes(midpoints(series.perturbed - series.best), series.length)
        self._last = int(np.flatnonzero(self._sizes > self._rounding + _SIGNIFICANT_BITS).max(initial=0))
        has_ended = self._last == 0 or (may_end and 2 * self._last < self._order)
        self._log_radius = math.inf if has_ended else log2_radius(self._sizes)
        if self._log_radius == -math.inf and LEAST_ORDER <= self._last < self._order:
            # The terms of a slow function underflow beside those of a fast one. The earlier ones are still good.
            self._series, self._order = series.truncated(self._last, self._last + 1), self._last
            self._sizes, self._rounding = self._sizes[: self._last + 1], self._rounding[: self._last + 1]
            self._log_radius = log2_radius(self._sizes)
        self.radius = 2.0 ** min(self._log_radius, 1000.0) if not has_ended else math.inf
        self.horizon = self.radius * reach_in_radii(self._order)

    @cached_property
    def _finite_sum(self) -> tuple[RationalFunctions, RationalFunctions]:
        """A series that is not continued, and its error."""
        with precision(SERIES_BITS):
            best, rounding = self._series.coefficients, midpoints(self._series.perturbed - self._series.best)
            doubt = _magnitudes([arb(0)] * (self._last + 1) + best[self._last + 1 :], rounding)
            return RationalFunctions.polynomial(best[: self._last + 1]), RationalFunctions.polynomial(doubt)

    @cached_property
    def _polynomial(self) -> RationalFunctions:
        with precision(SERIES_BITS):
            return RationalFunctions.polynomial(self._series.coefficients, sizes=self._sizes)

    def plain(self, times: Floats) -> Estimate:
        """The plain sum, which is much cheaper. Well inside the radius its error is that of a geometric tail."""
        if not math.isfinite(self._log_radius):
            return self.continued(times)
        ratios, last = times / self.radius, np.arange(self._order - 5, self._order + 1)
        at_radius = (self._sizes[last] + last * self._log_radius).max()
        if ratios.max() > _INSIDE or not np.isfinite(at_radius):
            return Estimate(times * np.nan, times + np.inf)
        tail = _TAIL_SAFETY * np.exp2(at_radius) * ratios ** (self._order + 1) / (1 - ratios)
        values, rounding = self._polynomial(times)[:, 0]
        return Estimate(values, tail + rounding + _term_sum(self._rounding, times))

    @cached_property
    def _approximants(self) -> tuple[RationalFunctions, RationalFunctions]:
        """The three highest approximants; and three lower ones with an early one."""
        order, unit = self._order, round(self._log_radius)
        lower = [*(order - max(round(share * order), least) for share, least in _LOWER), min(order * 2 // 5, 80)]
        with precision(SERIES_BITS):
            perturbed = midpoints(self._series.perturbed)
            return (
                approximants(self._series.coefficients, self._sizes, [order, order - 2, order - 4], unit),
                approximants(perturbed, log2_sizes(perturbed, order + 1), lower, unit),
            )

    def _compare(self, times: Floats) -> tuple[Floats, Floats]:
        """The value, and its distance from each lower approximant and then each of the highest, with their rounding."""
        highest, lower = (functions(times) for functions in self._approximants)
        (values, rounding), others = map(_median, highest), np.concatenate([lower, highest], axis=1)
        return values, np.abs(others[0] - values) + rounding + others[1]

    @cached_property
    def _judged(self) -> tuple[Floats, Floats, float]:
        """The dense grid, the logarithm of the error on it, and the time after which even that is not believed."""
        grid = np.linspace(0, self.horizon, 128 + 2 * self._order)
        values, distances = self._compare(grid)
        sizes, lower, early = _envelope(
            np.array([np.abs(values), np.delete(distances, 3, axis=0).max(axis=0), distances[3]])
        )
        hidden = blind_spot(self._sizes, self._rounding, self._log_radius, grid, sizes)
        # False agreement spans a factor of about two in order, so an approximant from well before it also tells.
        errors = lower + np.minimum(hidden, _EARLY_SAFETY * early)
        inside, end = grid[grid <= self.radius], self.horizon
        missed = np.abs(self._polynomial(inside)[0, 0] - values[: len(inside)])
        missed = _envelope(missed - _sum_error(self._sizes, self._rounding, inside))
        if np.any(missed > _SAFETY * errors[: len(inside)] + 2.0**-46 * sizes[len(inside) - 1]):
            # The plain sum shows growth that all approximants flatten, such as an instability that starts at 1/N.
            errors[: len(inside)], end = np.maximum(errors[: len(inside)], missed), inside[-1]
        return grid, np.log(np.clip(np.maximum.accumulate(errors), 1e-300, 1e300)), end

    def continued(self, times: Floats) -> Estimate:
        if not math.isfinite(self._log_radius):
            values, rounding = self._finite_sum[0](times)[:, 0]
            return Estimate(
                values, np.where(times <= self.horizon, self._finite_sum[1](times)[0, 0] + rounding, np.inf)
            )
        (values, distances), (grid, log_errors, end) = self._compare(times), self._judged
        envelope = np.where(times > 0, np.exp(np.interp(times, grid, log_errors)), 0)
        return Estimate(values, np.where(times <= end, _SAFETY * np.maximum(_median(distances[:3]), envelope), np.inf))


def _median(three: Floats) -> Floats:
    return np.fmax(np.fmin(three[0], three[1]), np.fmin(np.fmax(three[0], three[1]), three[2]))


def _envelope(samples: Floats) -> Floats:
    """The running maximum, less the lone spikes of spurious poles that fall next to a grid point."""
    smooth = np.where(np.isnan(samples), np.inf, samples)
    smooth[..., 1:-1] = _median(np.array([smooth[..., :-2], smooth[..., 1:-1], smooth[..., 2:]]))
    return np.maximum.accumulate(smooth, axis=-1)


def _sum_error(sizes: Floats, rounding: Floats, times: Floats) -> Floats:
    """The error of the plain sum inside the radius: a few times its last terms, and the rounding of all."""
    doubts = np.logaddexp2(rounding + 2, sizes - _EVALUATION_BITS)
    doubts[-4:] = np.logaddexp2(doubts[-4:], sizes[-4:] + 1)
    return _term_sum(doubts, times)


def _term_sum(sizes: Floats, times: Floats) -> Floats:
    return np.exp2(sizes + np.arange(len(sizes)) * np.log2(np.maximum(times, 1e-308))[:, None]).sum(axis=1)


def reach_in_radii(order: int) -> float:
    """How far past the visible radius of convergence approximants are believed, however well they agree.

    Approximants level off where the function does not: after a collapse they miss the revival, and at low orders they
    miss a small term that grows fast. In both cases they still agree with each other.
    """
    return min(max((order - 16) / 24, 1.0), 3.0)


def _magnitudes(first: list[arb], second: list[arb]) -> list[arb]:
    return [(abs(a) + abs(b)).mid() for a, b in zip_longest(first, second, fillvalue=arb(0))]
