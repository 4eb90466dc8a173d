"""How a parameter is distributed, as ever finer rules of quadrature."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from manyspin.arrays import Floats
from manyspin.errors import InputError, LimitError

_COUNTS = (1, 3, 7, 11, 17, 27, 43, 81, 161, 321, 641, 1281, 2561, 5121)  # of the nodes, before any are dropped
_NEGLIGIBLE = 1e-15  # a weight
_REACH = 8.5  # standard deviations, beyond which all weights are that
_MOST_POINTS = 2 * 10**5  # that stand for a distribution of whole numbers
_LARGEST_POISSON = 1e12
_STIRLING = 1e4  # from this mean on, two terms of his series are exact to rounding
_MOST_NODES = 43  # of a rule for a list, whose recurrence loses digits beyond
_PANEL_NODES, _MOST_PANELS = 12, 5000
_RESIDUES = 4  # twisting tells numbers of atoms apart modulo 4, so the nodes go through all of those


class Rule(NamedTuple):
    nodes: Floats
    weights: Floats
    is_exact: bool = False


class Distribution(ABC):
    def rule(self, level: int) -> Rule | None:
        """None if there is no finer one. No two share more than their centre, so they cannot alias alike."""
        return self.gauss(_COUNTS[level]) if level < len(_COUNTS) else None

    @abstractmethod
    def gauss(self, count: int) -> Rule:
        """Gauss's rule with so many nodes, less those that have no weight to speak of."""

    @abstractmethod
    def fine(self, function: Callable[[Floats], Floats], panels: int) -> Rule:
        """One on at least so many intervals that integrates this function to rounding, even across kinks and jumps."""


@cache
def _standard_rule(is_gaussian: bool, count: int) -> tuple[Floats, Floats]:
    from scipy.special import roots_hermitenorm, roots_legendre

    nodes, weights = (roots_hermitenorm if is_gaussian else roots_legendre)(count)
    return np.where(np.abs(nodes) > 1e-12, nodes, 0), weights


@dataclass(frozen=True)
class Gaussian(Distribution):
    mean: float
    sigma: float

    def gauss(self, count: int) -> Rule:
        nodes, weights = _standard_rule(True, count)
        return _trimmed(self.mean + self.sigma * nodes, weights)

    def fine(self, function: Callable[[Floats], Floats], panels: int) -> Rule:
        nodes, weights = _panels(lambda x: function(self.mean + self.sigma * x), -_REACH, _REACH, panels)
        return _trimmed(self.mean + self.sigma * nodes, weights * np.exp(-(nodes**2) / 2))


@dataclass(frozen=True)
class Uniform(Distribution):
    low: float
    high: float

    def gauss(self, count: int) -> Rule:
        nodes, weights = _standard_rule(False, count)
        return _trimmed((self.low + self.high) / 2 + (self.high - self.low) / 2 * nodes, weights)

    def fine(self, function: Callable[[Floats], Floats], panels: int) -> Rule:
        return _trimmed(*_panels(function, self.low, self.high, panels))


def _panels(function: Callable[[Floats], Floats], low: float, high: float, count: int) -> tuple[Floats, Floats]:
    """Gauss's rules on intervals, which are halved until a polynomial through their nodes meets both their ends."""
    nodes, weights = _standard_rule(False, _PANEL_NODES)
    ends = np.array([-1, 1]) * (1 - 1e-9)
    vander = partial(np.polynomial.legendre.legvander, deg=_PANEL_NODES - 1)
    to_ends, half = vander(ends) @ np.linalg.inv(vander(nodes)), (high - low) / (2 * count)
    middles, pieces, scale = low + half * np.arange(1, 2 * count, 2), [], 0.0
    while len(middles):
        values = function(middles[:, None] + half * np.append(nodes, ends))
        scale = scale or np.abs(values).mean()
        misses = np.abs(values[:, :-2] @ to_ends.T - values[:, -2:]).max(axis=1)
        is_rough = (misses * half > _NEGLIGIBLE * 10 * scale * (high - low)) & (half > 1e-13 * (high - low))
        if is_rough.sum() > _MOST_PANELS:
            raise LimitError("a function of a spread parameter varies too fast over its range")
        smooth = middles[~is_rough]
        pieces.append(((smooth[:, None] + half * nodes).ravel(), np.tile(half * weights, len(smooth))))
        middles, half = np.add.outer(middles[is_rough], [-half / 2, half / 2]).ravel(), half / 2
    return np.concatenate([own for own, _ in pieces]), np.concatenate([own for _, own in pieces])


def _trimmed(nodes: Floats, weights: Floats, is_exact: bool = False) -> Rule:
    is_kept = weights > _NEGLIGIBLE * weights.sum()
    return Rule(nodes[is_kept], weights[is_kept] / weights[is_kept].sum(), is_exact)


@dataclass(frozen=True, eq=False)
class Listed(Distribution):
    """A long list is summed by Gauss's rules for it, until those have half as many nodes."""

    values: Floats
    weights: Floats
    is_whole: bool = False
    is_complete: bool = True  # false if the values only sample a smooth distribution

    @classmethod
    def of(cls, values: Floats, weights: Floats, is_whole: bool = False, is_complete: bool = True) -> Listed:
        distinct, places = np.unique(values, return_inverse=True)
        return cls(*_trimmed(distinct, np.bincount(places, weights).astype(float))[:2], is_whole, is_complete)

    def rule(self, level: int) -> Rule | None:
        if not level:
            middle = np.searchsorted(np.cumsum(self.weights), 0.5)
            return Rule(self.values[middle : middle + 1], np.ones(1), len(self.values) == 1)
        count = _COUNTS[level]
        rule = self._gauss(count, self.is_whole) if 2 * count + 2 < len(self.values) and count <= _MOST_NODES else None
        return rule or (Rule(self.values, self.weights, True) if self.is_complete else None)

    def gauss(self, count: int) -> Rule:
        rule = self._gauss(count, False) if count < len(self.values) else None
        return rule or Rule(self.values, self.weights, True)

    def fine(self, function: Callable[[Floats], Floats], panels: int) -> Rule:
        return Rule(self.values, self.weights, True)

    def _gauss(self, count: int, is_whole: bool) -> Rule | None:
        from scipy.linalg import eigh_tridiagonal

        mean = self.weights @ self.values
        x, diagonal, links = self.values - mean, np.zeros(count), np.zeros(count + 1)
        earlier, latest = 0 * x, np.sqrt(self.weights)
        for k in range(count):  # Stieltjes's recurrence for the orthonormal polynomials
            diagonal[k] = latest @ (x * latest)
            following = (x - diagonal[k]) * latest - links[k] * earlier
            links[k + 1] = np.linalg.norm(following)
            earlier, latest = latest, following / links[k + 1]
        nodes, vectors = eigh_tridiagonal(diagonal, links[1:-1])
        if not is_whole:
            return _trimmed(np.clip(mean + nodes, self.values[0], self.values[-1]), vectors[0] ** 2)
        residues = np.arange(count) + count // 2 + self.values[np.searchsorted(np.cumsum(self.weights), 0.5)] + 1
        whole = np.round((mean + nodes - residues) / _RESIDUES) * _RESIDUES + residues
        if np.diff(nodes).min() < 2 * _RESIDUES or whole[0] < self.values[0] or whole[-1] > self.values[-1]:
            return None
        table = np.zeros((count + 1, count))
        table[0] = 1
        for k in range(count - 1):
            table[k + 1] = ((whole - mean - diagonal[k]) * table[k] - links[k] * table[k - 1]) / links[k + 1]
        scales = np.linalg.norm(table, axis=0)
        return Rule(whole, np.linalg.solve(table[:-1] / scales, np.eye(count)[0]) / scales)


def _whole_numbers(low: float, high: float) -> tuple[Floats, bool]:
    """From 1 on, since a shot without atoms is thrown away; and whether those are all."""
    first, last = max(math.ceil(low), 1), math.floor(high)
    if last < first:
        raise InputError("the distribution holds no whole number of at least 1")
    stride = -(-(last - first + 1) // _MOST_POINTS)
    return np.arange(first + (last - first) % stride // 2, last + 1, stride, dtype=float), stride == 1


def whole_gaussian(mean: float, sigma: float) -> Listed:
    values, is_complete = _whole_numbers(mean - _REACH * sigma, mean + _REACH * sigma)
    return Listed.of(values, np.exp(-(((values - mean) / sigma) ** 2) / 2), True, is_complete)


def whole_uniform(low: float, high: float) -> Listed:
    values, is_complete = _whole_numbers(low, high)
    if not is_complete:
        raise LimitError(f"a uniform number of atoms can span at most {_MOST_POINTS:,}. Use sigma.")
    return Listed.of(values, np.ones(len(values)), True)


def poisson(mean: float, is_count: bool) -> Listed:
    """A count of atoms leaves out zero."""
    from scipy.special import gammaln

    if not 0 < mean <= _LARGEST_POISSON:
        raise InputError(f"the mean of a Poisson distribution must be positive and at most 1e12, got {mean:g}")
    width = _REACH * (math.sqrt(mean) + 2)
    values, is_complete = _whole_numbers(mean - width, mean + width)
    if mean < _STIRLING:
        values = values if is_count or values[0] > 1 else np.append(0.0, values)
        logs = values * math.log(mean) - gammaln(values + 1)
    else:  # the plain formula would lose as many digits as the mean has
        logs = values - mean - values * np.log1p((values - mean) / mean) - np.log(values) / 2 - 1 / (12 * values)
    return Listed.of(values, np.exp(logs - logs.max()), True, is_complete)
