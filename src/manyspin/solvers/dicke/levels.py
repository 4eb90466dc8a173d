"""The states of one subsystem, in blocks that no collective operator leaves, and its operators and states on them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeAlias, cast

import numpy as np

from manyspin.algebra.bloch import BlochState
from manyspin.algebra.lower_spin import LowerSpinState
from manyspin.algebra.mode import CoherentField, PhaselessField
from manyspin.algebra.operator import Operator
from manyspin.algebra.states import Factor
from manyspin.algebra.subsystem import Ensemble, Powers, Subsystem
from manyspin.arrays import Complexes, Flags, Floats, Integers
from manyspin.solvers.dicke import basis
from manyspin.solvers.dicke.joint import Share

LEFT_OUT = 1e-17
"""The probability of the blocks and of the levels that a state is not given."""
_MIXED_REACH = 6  # in units of sqrt(N), twelve standard deviations of J in a mixed state
_COHERENT_REACH = 13  # standard deviations of the quanta, beyond which an amplitude is below LEFT_OUT

Moves: TypeAlias = dict[tuple[int, int], Complexes]
"""For (blocks, levels): the amplitude with which each state, as [block, level], reads the one so far from it."""


class Block(NamedTuple):
    """Part of a density matrix: the sum of |v><v| over the `vectors`, or the `vectors` as its diagonal."""

    number: int
    vectors: Complexes  # [level, vector]
    is_diagonal: bool = False


class Reach(NamedTuple):
    """Where a problem can take atoms with several levels."""

    occupied: Sequence[int]  # the levels of one atom
    steps: Sequence[Sequence[int]]  # by which their charges change


@dataclass(frozen=True)
class Levels(ABC):
    part: Subsystem
    is_cut: ClassVar[bool] = False  # whether more levels exist than it holds
    charge_per_level: ClassVar[int]

    @classmethod
    @abstractmethod
    def holding(cls, part: Subsystem, state: Factor, local_jumps: float, reach: Reach | None = None) -> Levels:
        """Those that the state has, and can reach in a mean number of local jumps."""

    def occupations(self, levels: Integers) -> Integers:
        """[state, charge]: what `charge_per_level` multiplies to give the subsystem's charges."""
        return levels[:, None]

    def total_charge(self, levels: Integers) -> Integers:
        """The value of the charge operator, up to a constant."""
        return levels * self.charge_per_level

    @property
    def charge_ranges(self) -> list[float]:
        """By about which factor each charge cuts the entries down, if it is conserved."""
        return [self.shape[1]]

    @property
    def bands_per_factor(self) -> int:
        return 1

    def exists(self, blocks: Integers, levels: Integers) -> Flags:
        return levels < self.sizes()[blocks]

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The number of blocks, and of levels in the largest."""

    @property
    def entry_count(self) -> float:
        """Of a density matrix."""
        return float(self.shape[0] * self.shape[1] ** 2)

    def log2_norm(self, powers: Powers) -> float:
        return self.part.log2_norm(powers)

    @cached_property
    def _products(self) -> dict[Powers, dict[int, Floats]]:
        return {}

    def product(self, powers: Powers) -> dict[int, Floats]:
        """An ordered product: for how many levels further it reads, its amplitudes."""
        if powers not in self._products:
            self._products[powers] = self._bands(powers)
        return self._products[powers]

    @abstractmethod
    def _bands(self, powers: Powers) -> dict[int, Floats]: ...

    def local_jumps(self, jump: Operator) -> list[Moves]:
        """The jumps that together act as this one on each atom."""
        raise NotImplementedError

    def has_ket(self, state: Factor) -> bool:
        """Whether the state is one vector in one block."""
        return state.is_pure

    @abstractmethod
    def blocks_of(self, state: Factor) -> Iterator[Block]: ...

    def sizes(self) -> Integers:
        """[block]: how many levels it has."""
        return np.full(*self.shape)


@dataclass(frozen=True)
class SpinLevels(Levels):
    """A block has the total spin J = N/2 - pairs, and its levels run from m = J down."""

    part: Ensemble
    pairs: range
    charge_per_level = -1

    @classmethod
    def holding(cls, part: Subsystem, state: Factor, local_jumps: float, reach: Reach | None = None) -> Levels:
        atoms = cast(Ensemble, part)
        lowest = highest = 0.0
        if isinstance(state, LowerSpinState):
            lowest = highest = (atoms.count - state.unpaired.count) // 2
        elif isinstance(state, Share):
            lowest = highest = state.block
        elif not state.is_pure:
            middle = atoms.count * (1 - basis.axis_of(cast(BlochState, state))[0]) / 2
            lowest, highest = (middle + side * _MIXED_REACH * math.sqrt(atoms.count) for side in (-1, 1))
        if local_jumps:  # each moves J by at most one, and their number is at most a Poisson variable (Bernstein)
            tail = -math.log(LEFT_OUT)
            jumps = local_jumps + tail / 3 + math.sqrt(tail**2 / 9 + 2 * local_jumps * tail)
            lowest, highest = lowest - jumps, highest + jumps
        return cls(atoms, range(int(max(lowest, 0)), int(min(highest, atoms.count // 2)) + 1))

    @property
    def doubles(self) -> range:
        return range(self.part.count - 2 * self.pairs.start, self.part.count - 2 * self.pairs.stop, -2)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.pairs), self.doubles[0] + 1

    @property
    def entry_count(self) -> float:
        return float(math.comb(self.doubles[0] + 3, 3) - math.comb(self.doubles[-1] + 1, 3))

    def sizes(self) -> Integers:
        return np.array(self.doubles) + 1

    def _bands(self, powers: Powers) -> dict[int, Floats]:
        values = np.zeros(self.shape)
        for row, double in zip(values, self.doubles, strict=True):
            basis.amplitudes(powers[0], powers[1], powers[2], double, 0, row[: double + 1])
        return {self.part.charge(powers): values * float(self.part.count) ** powers[3]}

    def local_jumps(self, jump: Operator) -> list[Moves]:
        jumps: list[Moves] = []
        for change in (-1, 0, 1):
            jumps.append({})
            for charge, component in zip((-1, 0, 1), basis.local_components(jump), strict=True):
                if not component:
                    continue
                values = np.zeros(self.shape)
                for row, double in zip(values, self.doubles, strict=True):
                    if (source := double - 2 * change) in self.doubles:
                        basis.local_amplitudes(
                            self.part.count, source, change, charge, charge - change, row[: double + 1]
                        )
                jumps[-1][change, charge - change] = component * values.astype(complex)
        return jumps

    def has_ket(self, state: Factor) -> bool:
        return state.is_pure or not isinstance(state, BlochState)

    def blocks_of(self, state: Factor) -> Iterator[Block]:
        chances = basis.sector_probabilities(state, self.part.count)[self.pairs.start : self.pairs.stop]
        for number in np.flatnonzero(chances > LEFT_OUT / len(chances)).tolist():
            if self.has_ket(state):
                yield Block(number, basis.initial_ket(state)[:, None])
            else:
                yield _mixed_block(cast(BlochState, state), number, self.doubles[number], chances[number])


def _mixed_block(state: BlochState, number: int, double: int, chance: float) -> Block:
    from scipy.linalg import eigh_tridiagonal

    (_, theta, phi), index = basis.axis_of(state), np.arange(double + 1.0)
    chances = basis.down_ratio(state) ** index
    chances *= chance / chances.sum()
    if not state.charges():
        return Block(number, (chances[::-1] if theta else chances)[:, None].astype(complex), is_diagonal=True)
    ladder = np.sqrt(index[1:] * (double + 1 - index[1:]))
    vectors = eigh_tridiagonal(math.cos(theta) * (double / 2 - index), math.sin(theta) * ladder / 2)[1]
    vectors = vectors[:, ::-1] * np.exp(1j * phi * index)[:, None] * np.sqrt(chances)
    return Block(number, vectors[:, chances > LEFT_OUT**2])


@dataclass(frozen=True)
class FockLevels(Levels):
    count: int
    is_cut = True
    charge_per_level = 1

    @classmethod
    def holding(cls, part: Subsystem, state: Factor, local_jumps: float, reach: Reach | None = None) -> Levels:
        if isinstance(state, Share):
            return cls(part, state.levels)
        quanta = float(state.expect((1, 1)))
        if isinstance(state, PhaselessField):
            return cls(
                part, 1 + math.ceil(-math.log(LEFT_OUT) / math.log1p(1 / quanta) if state.is_thermal else quanta)
            )
        return cls(part, 1 + math.ceil(quanta + _COHERENT_REACH * (math.sqrt(quanta) + 2) if quanta else 0))

    @property
    def shape(self) -> tuple[int, int]:
        return 1, self.count

    def log2_norm(self, powers: Powers) -> float:
        return sum(powers) / 2 * math.log2(self.count + max(powers))

    def _bands(self, powers: Powers) -> dict[int, Floats]:
        middle, squares = np.arange(self.count, dtype=float) - powers[0], np.ones(self.count)
        for step in (*range(powers[0]), *range(powers[1])):
            squares *= middle + step + 1
        is_inside = (middle >= 0) & (middle + powers[1] < self.count)
        return {-self.part.charge(powers): np.sqrt(np.where(is_inside, squares, 0))[None]}

    def blocks_of(self, state: Factor) -> Iterator[Block]:
        quanta = np.arange(self.count)
        if isinstance(state, CoherentField):
            amplitude = complex(state.amplitude)
            sizes = basis.outward(np.full(self.count - 1, abs(amplitude)), np.sqrt(quanta[1:]))
            ket = sizes * np.exp(1j * np.angle(amplitude) * (quanta - np.argmax(sizes)))
            yield Block(0, (ket / np.linalg.norm(ket))[:, None])
            return
        assert isinstance(state, PhaselessField)
        mean = float(state.quanta)
        values = np.exp(-quanta * math.log1p(1 / mean)) / (1 + mean) if state.is_thermal else quanta == mean
        yield Block(0, values.astype(complex)[:, None], is_diagonal=state.is_thermal)
