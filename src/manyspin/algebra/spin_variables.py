"""An ensemble of spins in the variables of one spin's Bloch vector.

An operator O is the polynomial f(r) = tr[O rho(r)^(⊗N)], so x^a y^b z^c is the correlator of a + b + c Pauli matrices
on distinct spins. Under loss a fourth variable is the occupation n of a site. Under emulated loss it only counts the
atoms, and the spins do not feel it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
from flint import fmpq

from manyspin.algebra.bloch import BlochState
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.single_spin import linear_coefficients
from manyspin.algebra.states import Factor
from manyspin.algebra.subsystem import LossModel, Polynomial, SubsystemVariables, Symbols
from manyspin.arrays import Floats

_CYCLIC = ((0, 1, 2), (1, 2, 0), (2, 0, 1))


class SpinVariables(SubsystemVariables):
    phases = ((0, 1, (1, 0, 0, 0)),)

    def __init__(self, count: fmpq, cap: int, loss: LossModel | None) -> None:
        self._count, self._loss = count, loss
        self.cap, self.capped = cap, 4 if loss == "exact" else 3

    def centre(self, state: Factor) -> Sequence[fmpq]:
        return [*state.centre(), *[fmpq(1)] * bool(self._loss)]

    def state_at(self, mean: Floats, start: Factor, keeps_symmetry: bool) -> Factor | None:
        if keeps_symmetry and not start.is_uncorrelated:
            return None
        length = math.hypot(*map(float, start.centre())) if keeps_symmetry else min(math.hypot(*mean), 1.0)
        return BlochState.from_vector(cast(BlochState, start).count, mean * (length / (np.linalg.norm(mean) or 1)))

    def _occupation(self, symbols: Symbols) -> Polynomial:
        return symbols.positions[3] if self._loss == "exact" else symbols.i**0

    def _degree(self, symbols: Symbols) -> Polynomial:
        return sum(symbols.positions[a] * symbols.partials[a] for a in range(self.capped))

    def right_factors(self, symbols: Symbols) -> list[Polynomial]:
        r, d, i, n = symbols.positions, symbols.partials, symbols.i, self._occupation(symbols)
        degree = self._degree(symbols)
        others = self._count - degree + (d[3] if self._loss == "exact" else 0)
        x, y, z = ((r[a] * others + n * d[a] + i * (r[b] * d[c] - r[c] * d[b])) / 2 for a, b, c in _CYCLIC)
        number = self._count * r[3] if self._loss == "emulated" else n * (self._count - degree) + degree
        return [x + i * y, z, x - i * y, number]

    def covariance(self, centre: Sequence[fmpq]) -> list[list[Scalar]]:
        matrix = [[Scalar()] * 3 for _ in range(3)]
        for a, b, c in _CYCLIC:
            matrix[a][a] = Scalar(1 - centre[a] ** 2)
            matrix[a][b] = Scalar(-centre[a] * centre[b], centre[c])
            matrix[b][a] = matrix[a][b].conjugate()
        return matrix

    def trial_mean(self, random: np.random.Generator, start: Floats, keeps_symmetry: bool, scale: float) -> Floats:
        direction = random.normal(size=3)
        length = float(np.linalg.norm(start[:3])) if keeps_symmetry else random.random()
        return direction / np.linalg.norm(direction) * length

    def symmetric_constraint(self, symbols: Symbols) -> Polynomial:
        return (1 - sum(x * x for x in symbols.positions[:3])) * self._degree(symbols) / 2

    def local_flow(self, jump: Operator, symbols: Symbols) -> Polynomial:
        """The Bloch equation. For the jump c + g·s, with g = u + i v, that is

        dr/dt = (u (u·r) + v (v·r) - |g|² r) / 2 + n u x v + (Im c u - Re c v) x r.
        """
        plus, z, minus, constant = linear_coefficients(jump)
        u, v = [plus.re + minus.re, minus.im - plus.im, z.re], [plus.im + minus.im, plus.re - minus.re, z.im]
        field = [constant.im * real - constant.re * imaginary for real, imaginary in zip(u, v, strict=True)]
        strength = sum(component * component for component in (*u, *v))
        r, n = symbols.positions, self._occupation(symbols)
        total = n * 0
        for a, b, c in _CYCLIC:
            row = [(u[a] * u[k] + v[a] * v[k]) / 2 for k in (a, b, c)]
            factors = [row[0] - strength / 2, row[1] - field[c], row[2] + field[b], u[b] * v[c] - u[c] * v[b]]
            for factor, variable in zip(factors, (r[a], r[b], r[c], n), strict=True):
                if factor:
                    total += variable * symbols.partials[a] * factor
        return total
