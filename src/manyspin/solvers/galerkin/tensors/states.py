"""The means of the spherical tensors in a pure symmetric state, scaled so that T_00 is the identity."""

from __future__ import annotations

import math
from itertools import product

import numpy as np
from flint import fmpz

from manyspin.algebra.bloch import BlochState
from manyspin.algebra.states import Factor
from manyspin.algebra.symmetric import SymmetricState
from manyspin.arrays import Complexes, Floats
from manyspin.solvers.budget import Budget

_WORK_PER_ELEMENT = 4e3  # of a recurrence in whole numbers


def tensor_means(state: Factor, spins: int, rank: int, budget: Budget) -> Complexes:
    """[l, q >= 0]"""
    if isinstance(state, BlochState):
        return _coherent(spins, rank, *map(float, state.vector))
    assert isinstance(state, SymmetricState)
    amplitudes = dict(state.amplitudes)
    largest = max(map(abs, amplitudes.values()))
    amplitudes = {down: value / largest for down, value in amplitudes.items()}
    pairs = [(down, q) for down, q in product(amplitudes, range(rank + 1)) if down + q in amplitudes]
    budget.claim("the initial state", _WORK_PER_ELEMENT * len(pairs) * rank)
    means = np.zeros((rank + 1, rank + 1), dtype=complex)
    for down, q in pairs:
        means[q:, q] += amplitudes[down].conjugate() * amplitudes[down + q] * _elements(spins, down, q, rank)
    return means / means[0, 0]


def _coherent(spins: int, rank: int, x: float, y: float, z: float) -> Complexes:
    """Spherical harmonics by their stable recurrence, times a factor that falls with l²/N."""
    means = np.zeros((rank + 1, rank + 1), dtype=complex)
    means[0, 0], earlier = 1, np.zeros(rank + 1)
    for k in range(1, rank + 1):
        steps = np.sqrt((k**2 - np.arange(k) ** 2) / (4 * k**2 - 1))
        means[k, :k] = (z * means[k - 1, :k] - earlier[:k] * means[k - 2, :k]) / steps
        means[k, k] = -math.sqrt(1 + 1 / (2 * k)) * complex(x, y) * means[k - 1, k - 1]
        earlier[:k] = steps
    ranks = np.arange(rank + 1)
    means *= np.cumprod(np.sqrt((spins + 1 - ranks) / (spins + 1 + ranks)))[:, None]
    return means


def _elements(spins: int, down: int, q: int, rank: int) -> Floats:
    """<m + q| T_lq |m> for l from q on, where m + q = J - down. Floats would not bear this recurrence near a pole."""
    top, twice_middle = spins - q, spins - 2 * down - q
    above = math.comb(down + q, q) * math.comb(top - down + q, q) * (spins + 1)
    below = math.comb(spins + q + 1, 2 * q + 1)
    square_above, square_below, earlier, latest = fmpz(above), fmpz(below), fmpz(0), fmpz(1)
    elements = []
    for k in range(q, rank + 1):
        elements.append(
            (-1) ** q * (1 if latest > 0 else -1) * math.sqrt(int(latest**2 * square_above) / int(square_below))
        )
        link, next_link = (((spins + 1) ** 2 - n**2) * (n**2 - q**2) for n in (k, k + 1))
        earlier, latest = latest, (2 * k + 1) * twice_middle * latest - link * earlier
        square_above, square_below = square_above * (2 * k + 3), square_below * (2 * k + 1) * next_link
    return np.array(elements)
