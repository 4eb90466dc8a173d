"""The moments about the mean after a preparation, wherever the evolution has brought that mean."""

from __future__ import annotations

import math

import numpy as np

from manyspin.arrays import Complexes, Floats
from manyspin.moments.monomials import monomial_count, rank
from manyspin.moments.moving import Links, MovingMoments, falling
from manyspin.moments.variables import Variables
from manyspin.observables.preparation import Preparation


class Preparer:
    def __init__(self, preparation: Preparation, variables: Variables) -> None:
        """The `variables` are not centred."""
        parts = variables.parts(variables.preparing(preparation))
        self._links = Links([list(variables.terms(part)) for part in parts], variables)
        self._is_centred = preparation.is_centred

    def __call__(self, equations: MovingMoments, state: Floats) -> Complexes:
        count, exponents = self._links.variables.count, equations.exponents
        central, mean = equations.extended(state[: equations.size])[0], state[1 : 1 + count].tolist()
        moments = np.zeros(equations.size, dtype=complex)
        for (q, j), shares in self._links.shares.items():
            if self._is_centred and not any(q + j):
                continue  # the centring would cancel this largest term, and leave its rounding
            value = sum(1j**part * factor * math.prod(map(pow, mean, rest)) for part, rest, factor in shares)
            bases = exponents[: monomial_count(count, min(equations.weight - sum(q), equations.top - sum(j)))]
            if len(bases):
                moments[rank(bases + q)] += value * falling(bases, q) * central[rank(bases + j)]
        moments -= self._is_centred * moments[0] * central[: equations.size]
        return moments * equations.exists[: equations.size]
