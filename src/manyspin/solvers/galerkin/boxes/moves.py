"""The generator on operators of one charge q, as moves on the Dicke lattice.

Such an operator is S+^q F. Its entry |J, m + q><J, m| sits at a = J - m - q and b = J + m, and

    (T F)(a, b) = V F + sum over moves of  rate · k(J) · ladder(a, da) · ladder(b, db) · [F(a + da, b + db) - F(a, b)]

with ladder(x, -n) = x (x - 1) ... (x - n + 1) and ladder(x, n) = (x + q + 1) ... (x + q + n). V is T(S+^q) / S+^q. A
collective jump S+^c G or G S-^c moves by (-c, c) or (c, -c), with k = G at m times its conjugate at m + q. A local jump
changes J by 0, -1 or 1, with the factors k of Chase and Geremia (Phys. Rev. A 78, 052101).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.spins import Spins
from manyspin.arrays import Complexes, Floats, Integers
from manyspin.compute.jit import called, inlined
from manyspin.physics.channels import Jump, Local
from manyspin.physics.model import Model

_COLLECTIVE = 2  # in place of a change of J


class Diagonals(NamedTuple):
    """Several functions on the lattice, each a sum of terms S+^n Sz^k S-^n."""

    starts: Integers  # [function]: its first term
    powers: Integers  # [term]: n and k
    coefficients: Complexes

    @classmethod
    def of(cls, operators: Sequence[Operator], count: int) -> Diagonals:
        """Each operator has one charge, and stands for what is left of it without the ladder operators of that."""
        terms = [
            (min(plus, minus), z, complex(coefficient * count**number))
            for operator in operators
            for word, coefficient in operator.terms.items()
            for plus, z, minus, number in [word[0][1] if word else (0, 0, 0, 0)]
        ]
        return cls(
            np.cumsum([0, *(len(operator.terms) for operator in operators)]),
            np.array([term[:2] for term in terms], dtype=np.int64).reshape(-1, 2),
            np.array([term[2] for term in terms], dtype=complex),
        )

    @property
    def degree(self) -> int:
        return int((self.powers @ [2, 1]).max(initial=0))


@called
def diagonal(functions: Diagonals, which: int, down: float, up: float) -> complex:
    """At J - m = down and J + m = up."""
    total = 0j
    for term in range(functions.starts[which], functions.starts[which + 1]):
        value, pairs = 1.0, functions.powers[term, 0]
        for step in range(pairs):
            value *= (up - step) * (down + 1 + step)
        for _ in range(functions.powers[term, 1]):
            value *= (up - down) / 2 - pairs
        total += functions.coefficients[term] * value
    return total


class Moves(NamedTuple):
    spins: int
    charge: int
    shifts: Integers  # [move]: da and db
    starts: Integers  # [move]: the first of the channels that make it
    kinds: Integers  # [channel]: its change of J, or _COLLECTIVE; and then which of the functions is its G
    rates: Floats
    functions: Diagonals  # the first is V

    @classmethod
    def of(cls, model: Model, spins: Spins, charge: int, potential: Operator) -> Moves:
        """For a model that `is_symmetric`, with S+^charge V as `potential`."""
        functions, channels = [potential], defaultdict(list)
        for channel in model.decoherence:
            assert isinstance(channel, Jump | Local)
            rate = float(channel.fixed_rate)
            for step, part in channel.traceless()[0].by_charge().items() if rate else ():
                if isinstance(channel, Jump):
                    channels[-step, step].append((_COLLECTIVE, len(functions), rate))
                    functions.append(part)
                    continue
                (coefficient,) = part.terms.values()
                for change in (-1, 0, 1):
                    channels[change - step, change + step].append((change, 0, rate * abs(coefficient) ** 2))
        channels.pop((0, 0), None)
        rows = [row for group in channels.values() for row in group]
        return cls(
            spins.count,
            charge,
            np.array(list(channels), dtype=np.int64).reshape(-1, 2),
            np.cumsum([0, *map(len, channels.values())]),
            np.array([row[:2] for row in rows], dtype=np.int64).reshape(-1, 2),
            np.array([row[2] for row in rows], dtype=float),
            Diagonals.of(functions, spins.count),
        )

    @property
    def degree(self) -> int:
        """The most by which the generator raises the degree of a polynomial."""
        return max(2 * self.functions.degree + int(np.abs(self.shifts).sum(axis=1).max(initial=1)) - 1, 1)

    @property
    def is_empty(self) -> bool:
        return not len(self.shifts) and not self.functions.starts[1]

    @property
    def is_real(self) -> bool:
        functions = self.functions
        has_phase = [
            functions.coefficients[a:b].imag.any() for a, b in zip(functions.starts, functions.starts[1:], strict=False)
        ]
        return not self.charge or not (has_phase[0] or (any(has_phase) and functions.degree))


@inlined
def _ladder(x: float, step: int, charge: int) -> float:
    value = 1.0
    for k in range(abs(step)):
        value *= x + charge + 1 + k if step > 0 else x - k
    return value


@called
def move_rate(moves: Moves, move: int, a: float, b: float) -> complex:
    charge, step = moves.charge, moves.shifts[move, 1]
    ladders = _ladder(a, moves.shifts[move, 0], charge) * _ladder(b, step, charge)
    if ladders == 0:  # also where J = 0 would be divided by
        return 0j
    total, j, half = 0j, (a + b + charge) / 2, moves.spins / 2
    for channel in range(moves.starts[move], moves.starts[move + 1]):
        kind, which, below = moves.kinds[channel, 0], moves.kinds[channel, 1], min(step, 0)
        if kind == _COLLECTIVE:
            lower = diagonal(moves.functions, which, a + charge - below, b + below)
            upper = diagonal(moves.functions, which, a - below, b + charge + below) if charge else lower
            total += moves.rates[channel] * lower * upper.conjugate()
        elif kind == 0:
            total += moves.rates[channel] * (half + 1) / (2 * j * (j + 1))
        elif kind < 0:
            total += moves.rates[channel] * (half + j + 1) / (2 * j * (2 * j + 1))
        else:
            total += moves.rates[channel] * (half - j) / (2 * (j + 1) * (2 * j + 1))
    return total * ladders


def is_symmetric(model: Model) -> bool:
    """Whether a model free of time commutes with turns about z. Jumps such as Sx and Sy may do so only together."""
    hamiltonian = model.hamiltonian
    assert isinstance(hamiltonian, Operator)
    crossed: defaultdict[object, Scalar] = defaultdict(Scalar)
    for channel in model.decoherence:
        assert isinstance(channel, Jump | Local)
        jump, field = channel.traceless()
        hamiltonian += field * channel.fixed_rate
        for (p, first), (q, second) in product(jump.by_charge().items(), repeat=2):
            for (u, x), (v, y) in product(first.terms.items(), second.terms.items()) if p != q else ():
                crossed[type(channel), u, v] += channel.fixed_rate * x * y.conjugate()
    return set(hamiltonian.by_charge()) <= {0} and not any(crossed.values())
