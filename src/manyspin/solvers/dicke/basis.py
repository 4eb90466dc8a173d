"""Operators, local jumps and initial states in the Dicke basis.

A state is named by twice its total spin, `double` = 2 J, and by `index` = J - m.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from manyspin.algebra.bloch import BlochState
from manyspin.algebra.lower_spin import LowerSpinState
from manyspin.algebra.operator import Operator
from manyspin.algebra.single_spin import linear_coefficients
from manyspin.algebra.states import Factor
from manyspin.algebra.subsystem import Ensemble
from manyspin.algebra.symmetric import SymmetricState
from manyspin.arrays import Complexes, Floats, Integers
from manyspin.compute.jit import inlined, interpretable
from manyspin.physics.channels import Jump, Local
from manyspin.physics.model import Model


@dataclass(frozen=True)
class Table:
    """Operators as rows of coefficients over one list of ordered products."""

    words: Integers  # [word]: the powers of S+, Sz and S-
    coefficients: Complexes  # [operator, word]

    @classmethod
    def of(cls, operators: Sequence[Operator], count: int) -> Table:
        entries = [
            (row, powers[:3], complex(coefficient * count ** powers[3]))
            for row, operator in enumerate(operators)
            for word, coefficient in operator.terms.items()
            for powers in [word[0][1] if word else (0, 0, 0, 0)]
        ]
        words = sorted({(0, 0, 0), *(powers for _, powers, _ in entries)})
        coefficients = np.zeros((len(operators), len(words)), dtype=complex)
        for row, powers, value in entries:
            coefficients[row, words.index(powers)] += value
        return cls(np.array(words, dtype=np.int64), coefficients)


@interpretable
def amplitudes(plus: int, z: int, minus: int, double: int, first: int, out: Floats) -> None:
    """out[k] = <first + k| S+^plus Sz^z S-^minus |first + k + plus - minus>, which is zero outside the block."""
    for k in range(len(out)):
        lowest = first + k + plus  # the index between the lowering and the raising
        square = 1.0 if max(plus, minus) <= lowest <= double else 0.0
        for step in range(max(plus, minus)):
            ladder = float(lowest - step) * float(double - lowest + step + 1)
            square *= ladder * ladder if step < min(plus, minus) else ladder
        value = math.sqrt(abs(square))
        for _ in range(z):
            value *= 0.5 * double - lowest
        out[k] = value


@inlined
def _local_amplitude(count: int, double: int, change: int, charge: int, index: int) -> float:
    j, m = 0.5 * double, 0.5 * double - index
    if not 0 <= index <= double or not 0 <= double + 2 * change <= count or (double == 0 and change == 0):
        return 0.0
    along = j + charge * m
    if change == 0:
        square = (0.5 * count + 1) / (2 * j * (j + 1))
        return math.sqrt(square) * m if charge == 0 else math.sqrt(square * (double - along) * (along + 1))
    if change < 0:
        square = (0.5 * count + j + 1) / (double * (double + 1.0))
        square *= (j + m) * (j - m) if charge == 0 else (double - along) * (double - along - 1)
    else:
        square = (0.5 * count - j) / ((double + 2.0) * (double + 1.0))
        square *= (j + m + 1) * (j - m + 1) if charge == 0 else (along + 1) * (along + 2)
    return math.sqrt(abs(square)) * (1 if charge == 0 else -charge * change)


@interpretable
def local_amplitudes(count: int, double: int, change: int, charge: int, first: int, out: Floats) -> None:
    """s+, sz or s- (`charge` 1, 0, -1) on each spin acts as three effective jumps, which change J by -1, 0 or 1.

    out[k] is the amplitude from the index first + k to that index + change - charge. By the Wigner-Eckart theorem it is
    a Clebsch-Gordan coefficient times a factor free of m (Chase and Geremia, Phys. Rev. A 78, 052101).
    """
    for k in range(len(out)):
        out[k] = _local_amplitude(count, double, change, charge, first + k)


@dataclass(frozen=True)
class Unravelled:
    """A model as d rho/dt = -i [H, rho] - {damping, rho}/2 + the sum of rate J rho J†."""

    hamiltonian: Operator
    collective: list[tuple[Operator, float]]  # the jump and its rate
    local: list[tuple[Ensemble, Operator, float]]  # likewise, after its ensemble
    dampings: list[Operator]  # rate J† J of each of those, in that order

    @classmethod
    def of(cls, model: Model) -> Unravelled:
        hamiltonian = model.hamiltonian
        assert isinstance(hamiltonian, Operator)
        jumps = [channel for channel in model.decoherence if isinstance(channel, Jump)]
        dampings = [jump.operator.dag() * jump.operator * jump.fixed_rate for jump in jumps]
        local = []
        for channel in model.decoherence:
            if isinstance(channel, Local):
                (jump, field), rate, atoms = channel.traceless(), channel.fixed_rate, channel.ensemble
                hamiltonian += field * rate
                local.append((atoms, jump, float(rate)))
                square = atoms.on_one_atom(jump.dag() * jump)
                dampings.append((square + square.coefficient(1) * (atoms.count - 1)) * rate)
        return cls(hamiltonian, [(jump.operator, float(jump.fixed_rate)) for jump in jumps], local, dampings)

    @cached_property
    def damping(self) -> Operator:
        return sum(self.dampings, Operator())


def local_components(jump: Operator) -> list[complex]:
    """The coefficients of s-, sz and s+."""
    return list(map(complex, linear_coefficients(jump)[2::-1]))


def axis_of(state: BlochState) -> tuple[float, float, float]:
    """The length of the Bloch vector, its polar angle and its azimuth."""
    x, y, z = map(float, state.vector)
    return math.hypot(x, y, z), math.atan2(math.hypot(x, y), z), math.atan2(y, x)


def initial_ket(state: Factor) -> Complexes:
    """Its 2J + 1 amplitudes."""
    state = state.unpaired if isinstance(state, LowerSpinState) else state
    if isinstance(state, SymmetricState):
        ket = np.zeros(state.count + 1, dtype=complex)
        indices, values = zip(*state.amplitudes, strict=True)
        ket[list(indices)] = values
        ket /= np.abs(ket).max()
    else:
        assert isinstance(state, BlochState)
        z, downs = state.centre()[2], np.arange(state.count + 1)
        sizes = outward(np.sqrt(float(1 - z) * (state.count - downs[:-1])), np.sqrt(float(1 + z) * downs[1:]))
        ket = sizes * np.exp(1j * axis_of(state)[2] * (downs - np.argmax(sizes)))
    return ket / np.linalg.norm(ket)


def outward(rises: Floats, falls: Floats) -> Floats:
    """A sequence with one peak, of height 1, whose ratios are rises / falls. Working outward keeps full precision."""
    peak = int(np.count_nonzero(rises > falls))
    before, after = np.cumprod((falls[:peak] / rises[:peak])[::-1])[::-1], np.cumprod(rises[peak:] / falls[peak:])
    return np.concatenate([before, [1.0], after])


def sector_probabilities(state: Factor, count: int) -> Floats:
    """[N/2 - J]: the probability of each total spin."""
    probabilities = np.zeros(count // 2 + 1)
    if not isinstance(state, BlochState) or state.is_pure:
        probabilities[(count - state.unpaired.count) // 2 if isinstance(state, LowerSpinState) else 0] = 1
        return probabilities
    ratio, pairs = down_ratio(state), np.arange(count // 2 + 1.0)
    sizes = count - 2 * pairs + 1
    sums = sizes if ratio == 1 else np.expm1(sizes * np.log(ratio)) / np.expm1(np.log(ratio))
    probabilities = outward(ratio * (count - pairs[:-1] + 1), pairs[1:]) * sizes * sums
    return probabilities / probabilities.sum()


def down_ratio(state: BlochState) -> float:
    """In a mixed state each step down its axis is less likely by this factor."""
    return float(1 - sum(component**2 for component in state.centre())) / (1 + axis_of(state)[0]) ** 2
