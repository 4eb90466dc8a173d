"""The state of some ensembles alone, as a dense array for each choice of their total spins."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from manyspin.algebra.subsystem import Subsystem
from manyspin.arrays import Complexes, Floats, Integers
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.entries import Entries, Form
from manyspin.solvers.dicke.levels import SpinLevels
from manyspin.solvers.dicke.space import Space

_BYTES_PER_ENTRY = 64  # with the copies that turning it takes
_WORK_PER_SECTOR = 5e4  # however small it is


class Sector(NamedTuple):
    sizes: list[int]  # 2 J + 1 of each ensemble
    table: Complexes  # the density matrix; or if it `is_factor`, the T of T T†
    is_factor: bool

    def band(self, offset: int) -> Complexes:
        """The entries (i, i + offset)."""
        if self.is_factor:
            return np.einsum("ij,ij->i", self.table[: len(self.table) - offset], self.table[offset:].conj())
        return self.table.diagonal(offset)


def sectors(state: Entries, parts: Sequence[Subsystem], budget: Budget) -> Iterator[Sector]:
    space, whole, is_ket = state.space, state.unfolded(), state.form is Form.KETS
    axes = list(map(space.parts.index, parts))

    def rest(states: Integers) -> Integers:
        return states - sum(space.level(states, k) * space.strides[len(space.parts) + k] for k in axes)

    whole = whole if is_ket else whole.only(rest(whole.rows) == rest(whole.columns))
    for blocks, inside in by_blocks(space, whole.rows, axes):
        sizes = [int(space.levels[k].sizes()[block]) for k, block in zip(axes, blocks, strict=True)]
        rows = np.ravel_multi_index([space.level(whole.rows[inside], k) for k in axes], sizes)
        if is_ket:
            columns = np.unique(rest(whole.rows[inside]), return_inverse=True)[1]
        else:
            columns = np.ravel_multi_index([space.level(whole.columns[inside], k) for k in axes], sizes)
        shape = math.prod(sizes), int(columns.max()) + 1 if is_ket else math.prod(sizes)
        budget.claim("the state as a dense matrix", _WORK_PER_SECTOR, _BYTES_PER_ENTRY * math.prod(shape))
        table = np.zeros(shape, dtype=complex)
        np.add.at(table, (rows, columns), whole.values[inside])
        yield Sector(sizes, table, is_ket)


def by_blocks(space: Space, states: Integers, axes: Sequence[int]) -> Iterator[tuple[list[int], Integers]]:
    """The blocks of these subsystems that the states lie in, each with the places of its states."""
    shape = [space.shape[k] for k in axes]
    labels = np.ravel_multi_index([states // space.strides[k] % space.shape[k] for k in axes], shape)
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    for label, inside in zip(distinct, np.split(order, starts[1:]), strict=False):
        yield list(map(int, np.unravel_index(label, shape))), inside


def log_copies(space: Space, states: Integers) -> Floats:
    """How often the block of each state occurs in the space of all spins. The state is spread evenly over those."""
    from scipy.special import gammaln

    total = np.zeros(len(states))
    for k, levels in enumerate(space.levels):
        if isinstance(levels, SpinLevels):
            count, pairs = levels.part.count, np.array(levels.pairs, dtype=float)
            copies = (
                gammaln(count + 1) - gammaln(pairs + 1) - gammaln(count - pairs + 2) + np.log(count - 2 * pairs + 1)
            )
            total += np.where(pairs, copies, 0)[states // space.strides[k] % space.shape[k]]
    return total
