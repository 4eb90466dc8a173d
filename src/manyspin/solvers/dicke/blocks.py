"""The permutation-invariant density matrix: one block for each total spin J, whose trace is the probability of J."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from manyspin.algebra.bloch import BlochState
from manyspin.algebra.operator import Operator
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import Factor
from manyspin.arrays import Complexes, Floats, Integers
from manyspin.physics.model import Model
from manyspin.solvers.dicke.basis import (
    Table,
    Unravelled,
    amplitudes,
    axis_of,
    down_ratio,
    initial_ket,
    local_amplitudes,
    sector_probabilities,
)

Sparse: TypeAlias = Any
Bands: TypeAlias = dict[tuple[int, int], Complexes]
"""A map between states: for (blocks, offset), the amplitude with which each state reads the one so far from it."""


@dataclass(frozen=True)
class Blocks:
    """The blocks from J = N/2 - first to N/2 - stop, exclusive, each with its diagonals up to |m - m'| = width."""

    spins: Spins
    first: int
    stop: int
    width: int

    @cached_property
    def entry_count(self) -> int:
        """Without listing the blocks, of which there may be too many."""

        def up_to(size: int) -> int:  # over the blocks of size, size - 2, ...
            if size <= self.width:
                return max(size, 0) * (size + 1) * (size + 2) // 6
            wide = (size - self.width + 1) // 2
            total = wide * (size - wide + 1)
            return total * (2 * self.width + 1) - wide * self.width * (self.width + 1) + up_to(size - 2 * wide)

        return up_to(self.spins.count + 1 - 2 * self.first) - up_to(self.spins.count + 1 - 2 * self.stop)

    @property
    def doubles(self) -> range:
        return range(self.spins.count - 2 * self.first, self.spins.count - 2 * self.stop, -2)

    @cached_property
    def _states(self) -> tuple[Integers, Integers, Integers]:
        """The block and the index of each state, and the first state of each block."""
        sizes = np.array(self.doubles) + 1
        starts, block = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
        return block, np.arange(sizes.sum()) - starts[block], starts

    @cached_property
    def _entries(self) -> tuple[Integers, Integers, Integers]:
        """The row and the column state of each entry, and for each row state its entry less that column state."""
        block, index, _ = self._states
        states = np.arange(len(block))
        lowest = states - np.minimum(index, self.width)
        counts = states + np.minimum(np.array(self.doubles)[block] - index, self.width) + 1 - lowest
        bases = np.cumsum(counts) - counts - lowest
        rows = np.repeat(states, counts)
        return rows, np.arange(counts.sum()) - bases[rows], bases

    def bands(self, operator: Operator) -> Bands:
        table = Table.of([operator], self.spins.count)
        bands: Bands = {}
        for (plus, z, minus), coefficient in zip(table.words.tolist(), table.coefficients[0], strict=True):
            if coefficient:
                values = np.empty(len(self._states[0]))
                for double, start in zip(self.doubles, self._states[2], strict=True):
                    amplitudes(plus, z, minus, double, 0, values[start : start + double + 1])
                bands[0, plus - minus] = bands.get((0, plus - minus), 0) + coefficient * values
        return bands

    def _local_bands(self, components: list[complex], change: int) -> Bands:
        bands: Bands = {}
        for charge, component in zip((-1, 0, 1), components, strict=True):
            if component:
                values = np.zeros(len(self._states[0]))
                for double, start in zip(self.doubles, self._states[2], strict=True):
                    if double - 2 * change in self.doubles:
                        target = values[start : start + double + 1]
                        local_amplitudes(self.spins.count, double - 2 * change, change, charge, charge - change, target)
                bands[change, charge - change] = component * values.astype(complex)
        return bands

    def _sandwiches(self, pairs: Iterator[tuple[Bands, Bands]]) -> Sparse:
        """The matrix of rho -> the sum of left rho right†."""
        from scipy import sparse

        (block, index, starts), (rows, columns, bases) = self._states, self._entries
        terms = defaultdict(list)
        for left, right in pairs:
            for ((blocks, down), a), ((_, across), b) in product(left.items(), right.items()):
                terms[blocks, down, across].append((a, b.conj()))
        data = np.zeros((len(rows), len(terms)), dtype=complex)
        sources = np.zeros(data.shape, dtype=np.int32 if data.size < 2**31 else np.int64)
        for slot, ((blocks, down, across), factors) in enumerate(terms.items()):
            values = sum(a[rows] * b[columns] for a, b in factors)
            origin = starts[np.clip(block + blocks, 0, len(starts) - 1)] + index
            source = bases[np.clip(origin + down, 0, len(bases) - 1)][rows] + origin[columns] + across
            data[:, slot], sources[:, slot] = values, np.where(values != 0, source, 0)
        pointers = np.arange(len(rows) + 1, dtype=sources.dtype) * len(terms)
        matrix = sparse.csr_array((data.ravel(), sources.ravel(), pointers), shape=(len(rows), len(rows)))
        matrix.eliminate_zeros()
        return matrix

    def multiplying(self, left: Operator, right: Operator) -> Sparse:
        """The matrix of rho -> left rho + rho right."""
        return self._sandwiches(self._one_sided(left, right))

    def _one_sided(self, left: Operator, right: Operator) -> Iterator[tuple[Bands, Bands]]:
        identity = self.bands(Operator() + 1)
        yield self.bands(left), identity
        yield identity, self.bands(right.dag())

    def liouvillian(self, model: Model) -> Sparse:
        part = Unravelled.of(model, self.spins)

        def pairs() -> Iterator[tuple[Bands, Bands]]:
            drift = part.hamiltonian * -1j - part.damping / 2
            yield from self._one_sided(drift, drift.dag())
            jumps = [(self.bands(jump), rate) for jump, rate in part.collective]
            jumps += [(self._local_bands(g, change), rate) for g, rate in part.local for change in (-1, 0, 1)]
            for bands, rate in jumps:
                yield {key: rate * values for key, values in bands.items()}, bands

        return self._sandwiches(pairs())

    def reader(self, operator: Operator) -> Sparse:
        """The row vector of rho -> tr(operator rho)."""
        from scipy import sparse

        entries, factors = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=complex)]
        for (_, offset), values in self.bands(operator).items():
            states = np.flatnonzero(values)
            entries.append(self._entries[2][states + offset] + states)
            factors.append(values[states])
        columns = np.concatenate(entries)
        return sparse.csr_array((np.concatenate(factors), (0 * columns, columns)), shape=(1, self.entry_count))

    def matrices(self, vector: Complexes) -> list[Complexes]:
        """The blocks of a vector that has all its diagonals."""
        sizes = [double + 1 for double in self.doubles]
        pieces = np.split(vector, np.cumsum([size**2 for size in sizes])[:-1])
        return [piece.reshape(size, size) for piece, size in zip(pieces, sizes, strict=True)]

    def density(self, state: Factor) -> Complexes:
        (block, index, _), (rows, columns, _) = self._states, self._entries
        vector = np.zeros(len(rows), dtype=complex)
        probabilities = sector_probabilities(state, self.spins.count)[self.first : self.stop]
        edges = np.searchsorted(block[rows], np.arange(len(probabilities) + 1))
        for number in np.flatnonzero(probabilities):
            inside = slice(edges[number], edges[number + 1])
            down, across = index[rows[inside]], index[columns[inside]]
            if state.is_pure:
                ket = initial_ket(state)
                vector[inside] = ket[down] * ket[across].conj()
            else:
                assert isinstance(state, BlochState)
                vector[inside] = probabilities[number] * _mixed_block(state, self.doubles[number])[down, across]
        return vector

    def scrambled(self, vector: Complexes, across_blocks: bool) -> Complexes:
        """Another state, with no symmetry, and with the same probabilities of J unless `across_blocks`."""
        (block, _, _), (rows, columns, _) = self._states, self._entries
        ket = np.random.default_rng(0).normal(size=(len(block), 2)) @ [1, 1j]
        norms = np.bincount(block, np.abs(ket) ** 2)
        traces = norms / norms.sum() if across_blocks else np.bincount(block, vector[rows == columns].real)
        return ket[rows] * ket[columns].conj() * (traces / norms)[block[rows]]


def _mixed_block(state: BlochState, double: int) -> Complexes:
    from scipy.linalg import eigh_tridiagonal

    _, theta, phi = axis_of(state)
    index = np.arange(double + 1.0)
    ladder = np.sqrt(index[1:] * (double + 1 - index[1:]))
    vectors = eigh_tridiagonal(math.cos(theta) * (double / 2 - index), math.sin(theta) * ladder / 2)[1]
    vectors = vectors[:, ::-1] * np.exp(1j * phi * index)[:, None]
    chances: Floats = down_ratio(state) ** index
    return (vectors * chances / chances.sum()) @ vectors.conj().T
