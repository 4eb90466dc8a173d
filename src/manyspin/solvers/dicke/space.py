"""The product of the subsystems' levels. States are numbered in a mixed radix, so every operator is a few bands."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias, cast

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.algebra.subsystem import Subsystem
from manyspin.arrays import Complexes, Flags, Integers
from manyspin.solvers.dicke.levels import FockLevels, Levels

Bands: TypeAlias = dict[int, Complexes]
"""For each offset: the amplitude with which each state reads the one so far from it."""


class Space:
    """The digits of a state are the block of each subsystem, and then the level of each.

    The top `margin` levels of a mode hold no state. They are there to show what flows past the cut-off.
    """

    def __init__(self, levels: Sequence[Levels], margin: int = 0) -> None:
        self.levels, self.margin = list(levels), margin
        self.parts = [one.part for one in levels]
        self.shape = (*(one.shape[0] for one in levels), *(one.shape[1] for one in levels))
        self.size = math.prod(self.shape)
        self.strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        self.modes = [k for k, one in enumerate(levels) if one.is_cut]
        self._norms: dict[Operator, float] = {}

    @property
    def cutoffs(self) -> dict[int, int]:
        """How many levels of each mode can hold a state."""
        return {k: self.levels[k].shape[1] - self.margin for k in self.modes}

    def cut_at(self, cutoffs: dict[int, int]) -> Space:
        levels = [
            replace(cast(FockLevels, one), count=cutoffs[k] + self.margin) if k in cutoffs else one
            for k, one in enumerate(self.levels)
        ]
        return Space(levels, self.margin)

    def digits(self, states: Integers | None) -> tuple[Any, ...]:
        """[axis][state]; those of all states broadcast to the `shape`."""
        return tuple(np.indices(self.shape, sparse=True)) if states is None else np.unravel_index(states, self.shape)

    def level(self, states: Integers, part: int) -> Integers:
        axis = len(self.levels) + part
        return states // self.strides[axis] % self.shape[axis]

    def renumbered(self, states: Integers, other: Space) -> Integers:
        """From a space with lower cut-offs."""
        return np.asarray(np.ravel_multi_index(other.digits(states), self.shape))

    def _flat(self, values: Any, states: Integers | None) -> Any:
        table = np.empty(self.shape if states is None else len(states), dtype=np.asarray(values).dtype)
        table[...] = values
        return table.ravel()

    @cached_property
    def is_beyond(self) -> Flags:
        digits, beyond = self.digits(None), np.False_
        for k, cutoff in self.cutoffs.items():
            beyond = beyond | (digits[len(self.levels) + k] >= cutoff)
        return self._flat(beyond, None)

    def existing(self) -> Integers:
        digits, exists, count = self.digits(None), np.array(True), len(self.levels)
        for k, one in enumerate(self.levels):
            exists = exists & one.exists(digits[k], digits[count + k])
        return np.flatnonzero(self._flat(exists, None) & ~self.is_beyond)

    def bands(self, operator: Operator, states: Integers | None = None) -> Bands:
        """On these states, or on all."""
        digits, count = self.digits(states), len(self.levels)
        bands: dict[int, Any] = {}
        for word, coefficient in operator.terms.items():
            own: list[tuple[int, Any]] = [(0, complex(coefficient))]
            for part, powers in word:
                k = self.parts.index(part.host)
                own = [
                    (offset + step * self.strides[count + k], values * amplitudes[digits[k], digits[count + k]])
                    for step, amplitudes in self.levels[k].product(powers).items()
                    for offset, values in own
                ]
            for offset, values in own:
                bands[offset] = bands[offset] + values if offset in bands else values
        return {offset: self._flat(values, states) for offset, values in bands.items()}

    def local_jumps(self, part: Subsystem, jump: Operator) -> list[Bands]:
        digits, k = self.digits(None), self.parts.index(part)
        axis = len(self.levels) + k
        jumps = []
        for moves in self.levels[k].local_jumps(jump):
            bands: dict[int, Any] = {}
            for (blocks, levels), values in moves.items():
                offset = blocks * self.strides[k] + levels * self.strides[axis]
                bands[offset] = bands.get(offset, 0) + self._flat(values[digits[k], digits[axis]], None)
            jumps.append(bands)
        return jumps

    def norm(self, operator: Operator) -> float:
        """A bound on it, within these levels."""
        if operator not in self._norms:
            bits = [
                math.log2(abs(coefficient) or 1e-300)
                + sum(self.levels[self.parts.index(p.host)].log2_norm(w) for p, w in word)
                for word, coefficient in operator.terms.items()
            ]
            self._norms[operator] = sum(2.0**one if one < 1000 else math.inf for one in bits)
        return self._norms[operator]
