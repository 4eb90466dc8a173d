"""The entries of a density matrix, or of a few kets, that are kept."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.arrays import Complexes, Flags, Floats, Integers
from manyspin.observables.estimate import ROUNDING
from manyspin.observables.preparation import Preparation
from manyspin.problem.charges import Lattice
from manyspin.solvers.dicke.levels import Levels
from manyspin.solvers.dicke.space import Space

_PRODUCT_ROUNDING = 4 * ROUNDING  # of an entry times two amplitudes


class Form(Enum):
    HERMITIAN = auto()  # only row <= column is held
    GENERAL = auto()
    KETS = auto()  # each column is one


@dataclass(frozen=True)
class Entries:
    space: Space
    form: Form
    keys: Integers  # row · size + column, rising
    values: Complexes
    error: float  # a bound on the trace norm of what it is off by, or on the norm for a ket

    @classmethod
    def summed(cls, space: Space, form: Form, keys: Integers, values: Complexes, error: float) -> Entries:
        """From keys in any order, which may repeat. A Hermitian matrix comes whole."""
        is_kept = (values != 0) & (keys // space.size <= keys % space.size if form is Form.HERMITIAN else True)
        distinct, places = np.unique(keys[is_kept], return_inverse=True)
        real, imaginary = (np.bincount(places, part[is_kept], len(distinct)) for part in (values.real, values.imag))
        return cls(space, form, distinct, real + 1j * imaginary, error)

    @cached_property
    def rows(self) -> Integers:
        return self.keys // self.space.size

    @cached_property
    def columns(self) -> Integers:
        return self.keys % self.space.size

    @property
    def copies(self) -> int:
        """At most how many entries of the matrix one value stands for."""
        return 2 if self.form is Form.HERMITIAN else 1

    @property
    def norm(self) -> float:
        """The sum of the magnitudes, which bounds the trace norm."""
        return self.copies * float(np.abs(self.values).sum())

    @property
    def trace(self) -> complex:
        return complex(self.values[self.rows == self.columns].sum())

    def unfolded(self) -> Entries:
        if self.form is not Form.HERMITIAN:
            return self
        apart = self.rows != self.columns
        keys = np.concatenate([self.keys, self.columns[apart] * self.space.size + self.rows[apart]])
        values, order = np.concatenate([self.values, self.values[apart].conj()]), np.argsort(keys)
        return Entries(self.space, Form.GENERAL, keys[order], values[order], self.error)

    def only(self, is_kept: Flags) -> Entries:
        return replace(self, keys=self.keys[is_kept], values=self.values[is_kept])

    def pruned(self, threshold: float) -> Entries:
        sizes = np.abs(self.values)
        lost = self.copies * float(sizes[sizes <= threshold].sum())
        return replace(self.only(sizes > threshold), error=self.error + lost)

    def on(self, keys: Integers) -> Entries:
        """With these keys. What they leave out counts as an error."""
        places, is_found = located(keys, self.keys)
        values = np.zeros(len(keys), dtype=complex)
        values[places[is_found]] = self.values[is_found]
        lost = self.copies * float(np.abs(self.values[~is_found]).sum())
        return Entries(self.space, self.form, keys, values, self.error + lost)

    def within(self, space: Space) -> Entries:
        """In a space with higher cut-offs."""
        rows = space.renumbered(self.rows, self.space)
        columns = self.columns if self.form is Form.KETS else space.renumbered(self.columns, self.space)
        return replace(self, space=space, keys=rows * space.size + columns)

    def distance(self, other: Entries) -> float:
        """A bound on the trace norm of the difference from one whose cut-offs are no higher."""
        other = other.within(self.space)
        both = np.union1d(self.keys, other.keys)
        return self.copies * float(np.abs(self.on(both).values - other.on(both).values).sum())

    def _difference(self, of: Callable[[Levels, Integers], Integers]) -> list[Integers]:
        """For each subsystem, between the column and the row."""
        space, columns = self.space, 0 * self.rows if self.form is Form.KETS else self.columns
        return [
            of(one, space.level(columns, k)) - of(one, space.level(self.rows, k)) for k, one in enumerate(space.levels)
        ]

    def _charges(self) -> Integers:
        """[entry, charge]: those of the operators which read it."""
        return np.hstack(self._difference(lambda one, levels: one.occupations(levels) * one.charge_per_level))

    def turned(self, angle: float) -> Entries:
        """Out of a frame that has turned by this angle."""
        if not angle:
            return self
        angles = angle * np.sum(self._difference(lambda one, levels: one.total_charge(levels)), axis=0)
        error = self.error + self.copies * ROUNDING * float(np.abs(angles) @ np.abs(self.values))
        return replace(self, values=self.values * np.exp(1j * angles), error=error)

    def of_charges(self, lattice: Lattice, read: Sequence[Sequence[int]]) -> Entries:
        """Only those that the steps of the `lattice` can bring to an operator with one of the charges `read`."""
        wanted: Integers = np.array(read, dtype=np.int64).reshape(
            -1, sum(part.charge_count for part in self.space.parts)
        )
        wanted = lattice.remainders(np.vstack([wanted, -wanted]) if self.form is Form.HERMITIAN else wanted)
        rests, is_kept = lattice.remainders(self._charges()), np.zeros(len(self.keys), dtype=bool)
        for rest in set(map(tuple, wanted.tolist())):
            is_kept |= (rests == rest).all(axis=1)
        return self.only(is_kept)

    def times(self, left: Operator, right: Operator) -> tuple[Integers, Complexes]:
        """The keys and values of left · matrix · right, with repeats. It is not folded."""
        space = self.space
        # What an entry feeds is what the adjoint reads from it.
        downs = space.bands(left.dag(), self.rows)
        acrosses = space.bands(right, 0 * self.columns if self.form is Form.KETS else self.columns)
        keys, values = [self.keys[:0]], [self.values[:0]]
        for (down, a), (across, b) in product(downs.items(), acrosses.items()):
            keys.append(self.keys + down * space.size + across)
            values.append(a.conj() * self.values * b)
        return np.concatenate(keys), np.concatenate(values)

    def prepared(self, preparation: Preparation) -> Entries:
        """The matrix in which the mean of any O is that of the prepared O in this one."""
        whole, space = self.unfolded(), self.space
        pieces = [whole.times(right, left) for left, right in preparation.sandwiches]
        gain = sum(space.norm(left) * space.norm(right) for left, right in preparation.sandwiches)
        keys, values = map(np.concatenate, zip(*pieces, strict=True))
        if preparation.is_centred:
            trace = values[keys // space.size == keys % space.size].sum()
            keys = np.append(keys, whole.keys)
            values = np.append(values, -trace * whole.values)
            gain = 2 * gain + abs(trace)
        error = gain * self.error + _PRODUCT_ROUNDING * float(np.abs(values).sum())
        return Entries.summed(
            space, Form.HERMITIAN if preparation.keeps_hermitian else Form.GENERAL, keys, values, error
        )

    def matrix(self) -> Any:
        from scipy import sparse

        whole = self.unfolded()
        return sparse.csr_array((whole.values, (whole.rows, whole.columns)), shape=(self.space.size,) * 2)


def located(keys: Integers, wanted: Integers) -> tuple[Integers, Flags]:
    """Where each of the `wanted` stands among the rising `keys`, and whether it does."""
    places = np.minimum(np.searchsorted(keys, wanted), max(len(keys) - 1, 0))
    return places, keys[places] == wanted if len(keys) else np.zeros(len(wanted), dtype=bool)


@dataclass(frozen=True)
class Readers:
    """The means of some operators in a density matrix with given keys."""

    places: Integers  # of the entries that they read
    plain: Complexes  # [operator, place]
    mirrored: Complexes | None  # what multiplies the conjugate of an entry

    @classmethod
    def of(cls, state: Entries, operators: Sequence[Operator]) -> Readers:
        space, distance = state.space, state.rows - state.columns
        offsets = {offset for operator in operators for offset in space.bands(operator, state.keys[:0])}
        places = np.flatnonzero(np.isin(np.abs(distance), list(map(abs, offsets))))
        distance, sides = distance[places], [(state.columns, 1), (state.rows, -1)][: state.copies]
        weights = np.zeros((len(sides), len(operators), len(places)), dtype=complex)
        for side, (states, sign) in zip(weights, sides, strict=True):
            for row, operator in zip(side, operators, strict=True):
                for offset, band in space.bands(operator, states[places]).items():
                    row += band * (sign * distance == offset) if sign > 0 or offset else 0
        return cls(places, weights[0], weights[1] if len(sides) > 1 else None)

    def of_read(self, values: Complexes) -> Complexes:
        """[..., operator] from [..., place]"""
        means = values @ self.plain.T
        return means if self.mirrored is None else means + values.conj() @ self.mirrored.T

    def largest(self, sizes: Floats) -> Floats:
        """The most that the means can be, for entries of these magnitudes."""
        return (np.abs(self.plain) + (0 if self.mirrored is None else np.abs(self.mirrored))) @ sizes[self.places]

    def __call__(self, values: Complexes | Floats) -> Complexes:
        return self.of_read(values[..., self.places].astype(complex, copy=False))
