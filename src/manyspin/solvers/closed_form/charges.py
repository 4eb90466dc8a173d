"""How much weight a charge can carry, by Chernoff's bound.

The part of charge q of any O is at most exp(-λ q) times exp(λ Sz) O exp(-λ Sz), which for a product is a product again.
That holds for an operator in the spectral norm, and for the state in the trace norm. All is in logarithms.
"""

from __future__ import annotations

import math

import numpy as np

from manyspin.arrays import Complexes, Floats, Integers
from manyspin.observables.estimate import ROUNDING

_STEEPEST = 30.0  # of the λ: the rounding of a transverse part grows as its exponential
_TILTS = 20
_RATIO = 1.04  # between the cut-offs that are tried
_LEAST = 1e-300
_AT_ONCE = 4096  # entries, below which a loop costs more than the memory for all tilts


class Bounds:
    """For `count` spins, of which up to `degree` carry a Pauli matrix of the observable."""

    def __init__(self, count: int, degree: int) -> None:
        self._count, self._degree = count, degree
        self.tilts = np.append(0.0, np.geomspace(1 / math.sqrt(count), _STEEPEST, _TILTS + int(math.log(count))))
        steps = np.arange(math.ceil(math.log(count + 1, _RATIO)) + 1)
        self._cutoffs = np.union1d(np.minimum(_RATIO**steps - 1, count).round(), [count])

    def of_operators(self, rows: Complexes) -> Floats:
        """[path, tilt], from what each of the other spins carries."""
        n, u, v, z = rows.T[:, :, None]
        a, d, stretch = n + z, n - z, np.exp(self.tilts)
        squares = []
        for b, c in ((2 * u * stretch, 2 * v / stretch), (2 * u / stretch, 2 * v * stretch)):
            upper, lower = _square(a) + _square(b), _square(c) + _square(d)
            squares.append((upper + lower) / 2 + np.hypot((upper - lower) / 2, np.abs(a * c.conj() + b * d.conj())))
        norms = np.log(np.sqrt(np.maximum(*squares)) + 4 * ROUNDING * stretch)
        return (self._count - self._degree) * norms + self._degree * np.maximum(norms, self.tilts + math.log(2))

    def of_state(self, vector: Complexes, dephasing: float) -> Floats:
        """[tilt]"""
        n, across, z = vector[0].real, abs(vector[1]) * math.exp(-dephasing), vector[3].real
        square = (n * n + z * z + across**2 * np.cosh(2 * self.tilts) + abs(n * n - z * z - across**2)) / 2
        return self._count * (np.log(square) / 2 + 4 * ROUNDING)

    def at(self, growth: Floats, charges: Floats | Integers) -> Floats:
        """[..., charge] from [..., tilt]"""
        least = np.full((*growth.shape[:-1], len(charges)), np.inf)
        if least.size < _AT_ONCE:
            return np.asarray(np.min(growth[..., None] - np.outer(self.tilts, np.abs(charges)), axis=-2))
        for k, tilt in enumerate(self.tilts):
            np.minimum(least, growth[..., k, None] - tilt * np.abs(charges), out=least)
        return least

    def reach(self, operators: Floats, state: Floats | None, aim: float) -> tuple[int, float]:
        """The least cut-off at which the rest is within the `aim`, and that rest.

        It counts four times: for both signs, and since a sum over fewer angles folds it onto the charges that stay.
        """
        peak = operators.max(axis=0)
        sides = [peak + np.log(np.exp(operators - peak).sum(axis=0)), *([] if state is None else [state])]
        first, second = (sum(self.at(side, self._cutoffs + k) for side in sides) for k in (1, 2))
        tails = np.where(
            self._cutoffs < self._count, first - np.log(-np.expm1(np.minimum(second - first, -_LEAST))), -np.inf
        )
        place = int(np.argmax(tails <= math.log(aim / 4)))
        return int(self._cutoffs[place]), 4 * math.exp(tails[place])


def _square(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2
