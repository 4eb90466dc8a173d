"""A pure state as weights on the line of one charge's lattice, whose sum with F is the mean of S+^q F."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from flint import fmpq

from manyspin.algebra.bloch import BlochState
from manyspin.algebra.states import Factor
from manyspin.algebra.symmetric import SymmetricState
from manyspin.arrays import Complexes, Floats, Integers
from manyspin.solvers.galerkin.boxes.quadrature import gram_rule, legendre_nodes

_WIDTHS = 12  # standard deviations of the binomial that are kept, beyond a few points: the rest is below 1e-30
_SPARE_POINTS = 60  # for the longer tail of a narrow one
_NODES = 16  # of Gauss's rule on each standard deviation, which is then exact to rounding
_STIRLING_FROM = 30  # four terms of Stirling's series are exact from here on


def weights_on_line(state: Factor, top: int, charge: int, edges: Sequence[int]) -> tuple[Integers, Floats, Complexes]:
    """Nodes a = whole + rest and their weights. No rule spans one of the `edges`, so it serves for each box."""
    if isinstance(state, SymmetricState):
        amplitudes = dict(state.amplitudes)
        largest = max(map(abs, amplitudes.values()))
        places = np.array([down for down in amplitudes if down + charge in amplitudes], dtype=np.int64)
        weights = np.array(
            [(amplitudes[a] / largest).conjugate() * amplitudes[a + charge] / largest for a in places.tolist()],
            dtype=complex,
        )
        for step in range(1, charge + 1):
            weights *= np.sqrt((places + step) * (top - places + float(step)))
        return places, np.zeros(len(places)), weights / sum(abs(value / largest) ** 2 for value in amplitudes.values())
    assert isinstance(state, BlochState)
    whole, rest, chances = _binomial(top, (1 - state.centre()[2]) / 2, edges)
    return whole, rest, chances.astype(complex) * complex(state.expect((charge, 0, 0, 0)))


def _binomial(trials: int, chance: fmpq, edges: Sequence[int]) -> tuple[Integers, Floats, Floats]:
    down, up = float(chance), float(1 - chance)
    if not down * up * trials:
        return np.array([0 if up else trials]), np.zeros(1), np.ones(1)
    mean, width = trials * down, math.sqrt(trials * down * up)
    reach = _WIDTHS * width + _SPARE_POINTS
    first, stop = max(int(mean - reach), 0), min(int(mean + reach), trials) + 1
    cuts = sorted(
        {*range(first, stop, max(int(width), _NODES)), stop, *(edge for edge in edges if first < edge < stop)}
    )
    rule, pieces = np.empty((4, _NODES)), []
    for start, end in pairwise(cuts):
        count = gram_rule(float(end - start), legendre_nodes(_NODES), rule)
        pieces.append((np.full(count, start), rule[0, :count].copy(), rule[1, :count].copy()))
    whole, rest, weights = map(np.concatenate, zip(*pieces, strict=True))
    excess = whole - round(mean) + rest - float(trials * chance - round(mean))  # a float mean would be off by 1e-16 N
    logs = _log_poisson(whole + rest, excess, mean) + _log_poisson(trials - whole - rest, -excess, trials * up)
    chances = weights * np.exp(logs - logs.max())
    return whole, rest, chances / chances.sum()


def _log_poisson(x: Floats, excess: Floats, mean: float) -> Floats:
    """log(mean^x exp(-mean) / x!) at x = mean + excess, without the cancellation of its large terms (Loader 2000)."""
    from scipy.special import gammaln

    large = np.maximum(x, _STIRLING_FROM)
    series = np.polyval([-1 / 1680, 1 / 1260, -1 / 360, 1 / 12], large**-2.0) / large
    stirling = (
        excess
        - large * np.log1p(np.where(x < _STIRLING_FROM, 0, excess) / mean)
        - np.log(2 * np.pi * large) / 2
        - series
    )
    return np.where(x < _STIRLING_FROM, x * math.log(mean) - mean - gammaln(x + 1), stirling)
