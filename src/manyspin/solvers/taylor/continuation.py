"""One real series continued past its radius of convergence, with an error at every time."""

from __future__ import annotations

import math
from itertools import zip_longest

import numpy as np
from flint import arb

from manyspin.compute.jit import Floats
from manyspin.compute.precision import precision
from manyspin.solvers.taylor.blind_spot import blind_spot
from manyspin.solvers.taylor.pade import Rational, approximants
from manyspin.solvers.taylor.series import SERIES_BITS, Series, log2_radius, log2_sizes, midpoints
from manyspin.solvers.trust import Estimate

LEAST_ORDER = 20  # below it there are too few approximants to compare
_SAFETY = 2.0
_LOWER = ((0.07, 5), (0.17, 6), (0.25, 8))  # orders left out: a share of all, and at least so many
_SIGNIFICANT_BITS = 10


class Continuation:
    """The value is the median of the three highest approximants, so a spurious pole in one of them does no harm.

    The error is twice the largest distance to three lower ones, made from the shaken series so that rounding counts
    too, as a running maximum over a dense grid. To that comes what all of them could be blind to. Past `horizon`
    nothing is trusted.
    """

    def __init__(self, series: Series, may_end: bool) -> None:
        """`may_end`: whether the quantity can be a polynomial in t other than a constant, as only a mode's can."""
        order = series.length - 1
        self.horizon = math.inf
        self._summed: tuple[Rational, Rational] | None = None  # a series that is not continued, and its error
        with precision(SERIES_BITS):
            best, rounding = midpoints(series.best), midpoints(series.shaken - series.best)
            sizes, rounding_sizes = log2_sizes(best, order + 1), log2_sizes(rounding, order + 1)
            last = int(np.flatnonzero(sizes > rounding_sizes + _SIGNIFICANT_BITS).max(initial=0))
            has_ended = last == 0 or (may_end and 2 * last < order)
            radius = log2_radius(sizes)
            if has_ended or not math.isfinite(radius):
                doubt = _magnitudes([arb(0)] * (last + 1) + best[last + 1 :], rounding)
                self._summed = Rational.polynomial(best[: last + 1]), Rational.polynomial(doubt)
                self.horizon = math.inf if has_ended else 0.0
                return
            lower = [order - max(round(share * order), least) for share, least in _LOWER]
            *shaken, early = approximants(midpoints(series.shaken), [*lower, min(order * 2 // 5, 80)], round(radius))
            self._fractions = approximants(best, [order, order - 2, order - 4], round(radius)) + shaken
            plain = Rational.polynomial(best)
        disc = float(np.exp2(min(radius, 1000.0)))
        self.horizon = disc * _reach_in_radii(order)
        self._grid = grid = np.linspace(0, self.horizon, 256 + 2 * order)
        values, distances = self._compare(grid)
        hidden = blind_spot(sizes, rounding_sizes, radius, grid, _envelope(np.abs(values)))
        # False agreement spans a factor of about two in order, so an approximant from well before it also tells.
        hidden = np.minimum(hidden, _SAFETY * _envelope(np.abs(early(grid)[0] - values)))
        errors = _envelope(distances.max(axis=0)) + hidden
        inside = grid[grid <= disc]
        missed = _envelope(np.abs(plain(inside)[0] - values[: len(inside)]) - _sum_error(sizes, rounding_sizes, inside))
        if np.any(missed > _SAFETY * errors[: len(inside)] + 2.0**-46 * np.abs(values[: len(inside)]).max()):
            # The plain sum shows growth that all approximants flatten, such as an instability that starts at 1/N.
            errors[: len(inside)] = np.maximum(errors[: len(inside)], missed)
            self.horizon = inside[-1]
        self._log_envelope = np.log(np.clip(np.maximum.accumulate(errors), 1e-300, 1e300))

    def _compare(self, times: Floats) -> tuple[Floats, Floats]:
        """The value, and its distance from each lower approximant with the rounding of both."""
        values, rounding = np.array([fraction(times) for fraction in self._fractions]).transpose(1, 0, 2)
        value = np.sort(values[:3], axis=0)[1]
        return value, np.abs(values[3:] - value) + np.sort(rounding[:3], axis=0)[1] + rounding[3:]

    def __call__(self, times: Floats) -> Estimate:
        if self._summed is not None:
            values, rounding = self._summed[0](times)
            errors = self._summed[1](times)[0] + rounding
        else:
            values, distances = self._compare(times)
            envelope = np.exp(np.interp(times, self._grid, self._log_envelope))
            errors = _SAFETY * np.maximum(np.sort(distances, axis=0)[1], np.where(times > 0, envelope, 0))
        return Estimate(values, np.where(times <= self.horizon, errors, np.inf))


def _envelope(samples: Floats) -> Floats:
    """The running maximum, less the lone spikes of spurious poles that fall next to a grid point."""
    smooth = np.where(np.isnan(samples), np.inf, samples)
    before, here, after = smooth[:-2], smooth[1:-1], smooth[2:]
    smooth[1:-1] = np.clip(here, np.minimum(before, after), np.maximum(before, after))
    return np.maximum.accumulate(smooth)


def _sum_error(sizes: Floats, rounding: Floats, times: Floats) -> Floats:
    """The error of the plain sum inside the radius: a few times its last terms, and the rounding of all."""
    weights = np.logaddexp2(rounding + 2, sizes - 98)
    weights[-4:] = np.logaddexp2(weights[-4:], sizes[-4:] + 1)
    return np.exp2(weights + np.arange(len(sizes)) * np.log2(np.maximum(times, 1e-308))[:, None]).sum(axis=1)


def _reach_in_radii(order: int) -> float:
    """How far past the visible radius of convergence approximants are believed, however well they agree.

    Approximants level off where the function does not: after a collapse they miss the revival, and at low orders they
    miss a small term that grows fast. In both cases they still agree with each other.
    """
    return min(max((order - 16) / 24, 1.0), 3.0)


def _magnitudes(first: list[arb], second: list[arb]) -> list[arb]:
    return [(abs(a) + abs(b)).mid() for a, b in zip_longest(first, second, fillvalue=arb(0))]
