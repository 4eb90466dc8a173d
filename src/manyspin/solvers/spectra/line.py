"""The highest peak of a real spectrum, and its width."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from manyspin.arrays import Complexes, Floats
from manyspin.observables.estimate import ROUNDING

if TYPE_CHECKING:
    from manyspin.solvers.spectra.transform import Transform

_AROUND_POLE = np.array([-2, -1, -0.4, 0, 0.4, 1, 2])  # in units of its distance from the axis
_RIVAL = 0.1  # of the highest peak: a pole that may reach so high is looked at closely
_SAME_POLE = 0.05  # of its width
_TIED = 1e-6  # a peak this near to the highest, beyond the errors, might be the highest in another approximation
_CHECKS = np.linspace(-0.1, 1.1, 13)  # of the width, where the values must have converged
_ROUNDS = 30


class Line(NamedTuple):
    width: float
    error: float
    centre: float = 0.0  # the frequency of the peak


_UNKNOWN = Line(math.nan, math.inf)


def highest_line(transform: Transform) -> Line:
    """The poles say where to look. Each look may take further shifts, which show more poles."""
    for _ in range(_ROUNDS):
        poles = _distinct(transform.poles())
        shifts = transform.shifts
        if not len(poles) or (transform.shifts <= len(transform.resolvents) and transform.starts_negative()):
            return _UNKNOWN
        heights = transform.known(poles.imag).real
        rivals = poles[np.abs(heights) >= _RIVAL * np.nanmax(heights)]
        transform(rivals.imag)
        if transform.shifts > shifts:
            continue
        line = _measured(transform, np.unique(rivals.imag[:, None] + np.abs(rivals.real)[:, None] * _AROUND_POLE))
        if transform.shifts == shifts:
            return line
    return _UNKNOWN


def width_distance(best: Transform, other: Transform) -> float:
    """Two widths can agree by chance, so the lines are compared too, at the peak and at half its height."""
    own, theirs = best.line, other.line
    if not own.width > 0 or not theirs.width > 0:
        return math.nan
    shift = theirs.centre - own.centre
    points = own.centre + own.width * np.array([-0.5, 0, 0.5])
    ratios = other.known(points + shift * (abs(shift) < own.width)) / best.known(points)  # further off is a twin peak
    return max(abs(theirs.width - own.width), own.width * float(np.abs(ratios - 1).max()))


def _distinct(poles: Complexes) -> Complexes:
    poles = poles[np.isfinite(poles)]
    is_same = np.abs(poles[:, None] - poles) <= _SAME_POLE * np.abs(poles.real)
    return poles[~np.tril(is_same, -1).any(axis=1)]


def _measured(transform: Transform, grid: Floats) -> Line:
    from scipy.optimize import minimize_scalar

    def height(frequency: float) -> float:
        return float(transform.known(np.array([frequency]))[0].real)

    heights = transform.known(grid).real
    if not len(grid) or not heights.max() > 0:
        return _UNKNOWN
    padded, peaks = np.pad(heights, 1, constant_values=-np.inf), []
    for k in np.flatnonzero(
        (heights >= padded[:-2]) & (heights >= padded[2:]) & (heights > 0.7 * heights.max())
    ).tolist():
        low, high = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
        best = minimize_scalar(
            lambda x, a=low, b=high: -height(a + x * (b - a)), bounds=(0, 1), options={"xatol": 1e-8}
        )
        peaks.append((-best.fun, low + best.x * (high - low)))
    tops = transform(np.array([centre for _, centre in peaks]))
    doubt = float(tops.errors.max())
    highest, lines = max(peaks)[0], []
    for top, centre in sorted(peaks, reverse=True):
        if top >= highest * (1 - _TIED) - 2 * doubt:
            left, right = (_crossing(height, grid, heights, centre, top / 2, side) for side in (-1, 1))
            if not right - left < math.inf:
                return _UNKNOWN
            error = 1.5 * max(doubt, float(transform(left + (right - left) * _CHECKS).errors.max()))
            if not error < top / 4:
                return Line(right - left, math.inf, centre)
            widths = [
                sum(side * _crossing(height, grid, heights, centre, top / 2 + shift, side) for side in (-1, 1))
                for shift in (-error, error)
            ]
            spread = max(abs(width - (right - left)) for width in widths) + 8 * ROUNDING * (abs(left) + abs(right))
            lines.append(Line(right - left, spread, centre))
    return lines[0]._replace(error=max(one.error + abs(one.width - lines[0].width) for one in lines))


def _crossing(
    height: Callable[[float], float], grid: Floats, heights: Floats, centre: float, level: float, side: int
) -> float:
    """The nearest frequency on that side at which the spectrum has fallen to the level."""
    from scipy.optimize import brentq

    is_beyond = side * (grid - centre) > 0
    points, values = np.append(centre, grid[is_beyond][::side]), np.append(np.inf, heights[is_beyond][::side])
    while values.min() >= level:
        if len(points) > len(grid) + _ROUNDS:
            return side * math.inf
        points = np.append(points, points[-1] + side * max(abs(points[-1] - centre), grid[-1] - grid[0]))
        values = np.append(values, height(points[-1]))
    k = int(np.argmax(values < level))
    inner, step = points[k - 1], points[k] - points[k - 1]
    if not height(inner) > level > height(inner + step):  # the grid has hit the level itself
        return float(points[k - 1] if height(inner) <= level else points[k])
    return float(inner + step * brentq(lambda x: height(inner + x * step) - level, 0, 1, xtol=1e-15))
