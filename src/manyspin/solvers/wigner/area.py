"""The drift that a long step would lose: the Lamb shift from the noise of a fast, detuned mode.

That noise turns as it decays, and so encloses an area. The rest feels it through the commutator of its responses to the
two quadratures. With Z minus half a step of the mode's linear motion and C its stationary covariance, the midpoint rule
misses half a step times the antisymmetric part of C / (1 + Z).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TypeAlias

import numpy as np

from manyspin.solvers.wigner.tape import Monomials, Tape, Term
from manyspin.solvers.wigner.weyl import lowered

Registers2: TypeAlias = Sequence[Sequence[int]]

_RESOLVED = 1e-6  # the square of Z's trace times its determinant, below which the mode is not yet stationary
_PAIRS = list(product(range(2), repeat=2))


def missed_area(tape: Tape, z: Registers2, solver: Registers2, diffusion: Registers2, half_step: int) -> int:
    """`diffusion` is that of half a step, and `solver` the inverse of 1 + Z."""
    determinant = tape.sum([Term(1.0, z[0][0], z[1][1]), Term(-1.0, z[0][1], z[1][0])])
    divisor = tape.sum([Term(1.0, determinant, z[k][k]) for k in range(2)])
    inverse = tape.inverse([Term(1.0, divisor, divisor), Term(_RESOLVED)])
    covariance = {}
    for a, b in _PAIRS:  # Lyapunov's equation in two dimensions, by the adjugate of Z
        turned = [
            tape.product((-1.0) ** (a + b + c + d), [z[1 - c][1 - a], diffusion[c][d], z[1 - d][1 - b]])
            for c, d in _PAIRS
        ]
        covariance[a, b] = tape.sum([Term(1.0, determinant, diffusion[a][b]), *turned])
    skew = tape.sum([Term(0.25 * (-1) ** a, solver[a][c], covariance[c, 1 - a]) for a, c in _PAIRS])
    return tape.sum([tape.product(1.0, [half_step, skew, divisor, inverse])])


def _derivative(monomials: Monomials, variable: int) -> Monomials:
    return [(c * powers[variable], lowered(powers, variable), k) for c, powers, k in monomials if powers[variable]]


def lie_bracket(tape: Tape, drifts: Mapping[int, Monomials], mode: Sequence[int], at: Sequence[int]) -> dict[int, int]:
    """For each of the other variables, whose drifts are given."""

    def terms(monomials: Monomials, sign: float = 1.0, *more: int) -> list[Term]:
        return [tape.product(sign * c, [*np.repeat(at, powers).tolist(), *more], k) for c, powers, k in monomials]

    responses = {(row, a): own for row in drifts for a in range(2) if (own := _derivative(drifts[row], mode[a]))}
    values = {key: tape.sum(terms(own)) for key, own in responses.items()}
    sums = {row: list[Term]() for row in drifts}
    for ((row, a), own), ((other, b), value) in product(responses.items(), values.items()):
        sums[row] += terms(_derivative(own, other), b - a, value) if a != b else []
    return {row: tape.sum(own) for row, own in sums.items() if own}
