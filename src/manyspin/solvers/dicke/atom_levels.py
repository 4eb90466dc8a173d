"""The states of atoms with several levels: by their occupations if they stay symmetric, or else atom by atom."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import matmul
from typing import Any, cast

import numpy as np

from manyspin.algebra.atoms.atoms import Atoms
from manyspin.algebra.letters import letters_of
from manyspin.algebra.one_atom import matrix_of
from manyspin.algebra.operator import Operator
from manyspin.algebra.product_states import Alike, dense
from manyspin.algebra.states import Factor
from manyspin.algebra.subsystem import Powers, Subsystem
from manyspin.arrays import Complexes, Flags, Floats, Integers
from manyspin.problem.charges import Lattice
from manyspin.solvers.dicke.levels import LEFT_OUT, Block, Levels, Moves, Reach

_FEW_STATES = 10**5  # whose tables cost nothing
_COUNTLESS = 2**70  # states: so many tell that nothing fits, and keep the costs finite


@dataclass(frozen=True)
class AtomLevels(Levels):
    part: Atoms
    occupied: tuple[int, ...]  # the levels of one atom that it holds
    charge_per_level = 1

    @classmethod
    def holding(cls, part: Subsystem, state: Factor, local_jumps: float, reach: Reach | None = None) -> Levels:
        atoms = cast(Atoms, part)
        occupied, steps = reach or (range(atoms.size), np.eye(atoms.size - 1, dtype=int).tolist())
        first = min(i for i, _ in cast(Alike, state).density)
        each = AtomByAtom(atoms, tuple(occupied))
        together = Occupations(atoms, tuple(occupied), first, tuple(map(tuple, Lattice(steps).basis)))
        is_smaller = max(each.shape[1], _FEW_STATES) < together.shape[1]
        return each if (local_jumps or not state.is_pure or is_smaller) and len(occupied) > 1 else together

    def _own(self, table: Complexes) -> Complexes:
        return table[np.ix_(self.occupied, self.occupied)]

    def _density(self, state: Factor) -> Complexes:
        return self._own(dense(cast(Alike, state).density, self.part.size))

    def _ket(self, state: Factor) -> Complexes:
        density = self._density(state)
        column = density[:, np.argmax(density.diagonal().real)]
        return column / np.linalg.norm(column)

    @abstractmethod
    def _counts(self, levels: Integers) -> Integers:
        """[..., level of one atom]"""

    def occupations(self, levels: Integers) -> Integers:
        return self._counts(levels)[..., 1:]

    def total_charge(self, levels: Integers) -> Integers:
        return -self._counts(levels) @ np.arange(self.part.size)

    def _places(self, powers: Powers) -> list[tuple[int, int]]:
        """The row and the column of each factor."""
        return [next(iter(self.part.letter(k))) for _, k in letters_of(((self.part, powers),))]

    def _selection(self, targets: Integers, levels: Integers, values: Any, basis: str) -> Any:
        from scipy import sparse

        return sparse.csr_array((values, (targets, levels)), shape=(self.part.dimension(basis, None), self.shape[1]))

    @abstractmethod
    def embeddings(self, basis: str) -> list[Any]:
        """[target, level], unless it has states that the basis lacks."""


def _bands_of(matrix: Any) -> dict[int, Any]:
    entries, bands = matrix.tocoo(), {}
    offsets = entries.col.astype(np.int64) - entries.row
    for offset in np.unique(offsets[entries.data != 0]).tolist():
        bands[offset] = np.zeros((1, matrix.shape[0]), dtype=entries.dtype)
        bands[offset][0, entries.row[offsets == offset]] = entries.data[offsets == offset]
    return bands


@dataclass(frozen=True)
class Occupations(AtomLevels):
    """The digits of a level count the `steps` from the state with all atoms in one level.

    So a conserved magnetisation costs nothing. A level with a negative occupation does not exist.
    """

    first: int
    steps: tuple[Powers, ...]  # of the charges, in echelon form

    @cached_property
    def _origin(self) -> list[int]:
        return [self.part.count * (level == self.first) for level in range(1, self.part.size)]

    @cached_property
    def _pivots(self) -> list[int]:
        return [int(np.flatnonzero(step)[0]) for step in self.steps]

    @cached_property
    def _digits(self) -> list[range]:
        """Those that keep each step's leading occupation from 0 to N."""
        ranges: list[range] = []
        for step, pivot in zip(self.steps, self._pivots, strict=True):
            ends = [
                sorted((one[0] * other[pivot], one[-1] * other[pivot]))
                for one, other in zip(ranges, self.steps, strict=False)
            ]
            least, most = (self._origin[pivot] + sum(one[side] for one in ends) for side in (0, 1))
            top = self.part.count * (pivot + 1 in self.occupied)
            ranges.append(range(-(most // step[pivot]), (top - least) // step[pivot] + 1))
        return ranges

    @property
    def shape(self) -> tuple[int, int]:
        return 1, min(math.prod(one.stop - one.start for one in self._digits), _COUNTLESS)

    @property
    def entry_count(self) -> float:
        return float(min(math.comb(self.part.count + len(self.occupied) - 1, self.part.count), self.shape[1])) ** 2

    @property
    def charge_ranges(self) -> list[float]:
        return [(one.stop - one.start + 1) / 2 for one in self._digits]

    @cached_property
    def _strides(self) -> Integers:
        return np.array([math.prod(map(len, self._digits[k + 1 :])) for k in range(len(self.steps))], dtype=np.int64)

    def _counts(self, levels: Integers) -> Integers:
        sizes, starts = (np.array(list(map(of, self._digits)), dtype=np.int64) for of in (len, min))
        digits = levels[..., None] // self._strides % sizes + starts
        others = self._origin + digits @ np.array(self.steps, dtype=np.int64).reshape(-1, len(self._origin))
        return np.concatenate([self.part.count - others.sum(axis=-1, keepdims=True), others], axis=-1)

    def exists(self, blocks: Integers, levels: Integers) -> Flags:
        counts = self._counts(levels)
        return (counts >= 0).all(axis=-1) & (counts[..., self.occupied].sum(axis=-1) == self.part.count)

    @cached_property
    def _states(self) -> tuple[Integers, Integers]:
        """Those that exist, and their occupations."""
        levels = np.flatnonzero(self.exists(0 * self._strides, np.arange(self.shape[1])))
        return levels, self._counts(levels)

    def _bands(self, powers: Powers) -> dict[int, Floats]:
        rest, offset, places = np.array(self.part.charges(powers)), 0, self._places(powers)
        for step, pivot, stride in zip(self.steps, self._pivots, self._strides.tolist(), strict=True):
            taken = int(rest[pivot] // step[pivot])
            rest, offset = rest - taken * np.array(step), offset - taken * stride
        if rest.any() or not {level for place in places for level in place} <= set(self.occupied):
            return {}
        (levels, counts), amplitudes = self._states, np.zeros(self.shape)
        counts, squares = counts.astype(float), np.ones(len(levels))
        for to, start in places:  # the bra goes through the factors from the left
            squares *= np.maximum(counts[:, to], 0)
            counts[:, to] -= 1
            counts[:, start] += 1
            squares *= np.maximum(counts[:, start], 0)
        amplitudes[0, levels] = np.sqrt(squares)
        return {offset: amplitudes}

    def local_jumps(self, jump: Operator) -> list[Moves]:
        """They act only on atoms that have a single level, each of which gains a phase by itself."""
        own = self._own(dense(matrix_of(self.part, jump), self.part.size))
        return [{(0, 0): math.sqrt(self.part.count) * own}] if len(own) == 1 else []

    def blocks_of(self, state: Factor) -> Iterator[Block]:
        one, (levels, counts) = self._ket(state), self._states
        counts = counts[:, self.occupied]
        # The logarithms are as large as N, so doubles would lose as many digits.
        factorials = np.append(0, np.cumsum(np.log(np.arange(1, self.part.count + 1, dtype=np.longdouble))))
        logs = (
            counts @ np.log(np.maximum(np.abs(one), 1e-300).astype(np.longdouble)) - factorials[counts].sum(axis=1) / 2
        )
        ket = np.zeros(self.shape[1], dtype=complex)
        ket[levels] = np.exp((logs - logs.max()).astype(float) + 1j * (counts @ np.angle(one)))
        yield Block(0, (ket / np.linalg.norm(ket))[:, None])

    def embeddings(self, basis: str) -> list[Any]:
        if basis == "full":
            whole = AtomByAtom(self.part, tuple(range(self.part.size)))
            counts = whole.occupations(np.arange(whole.shape[1]))
            counts = np.column_stack([self.part.count - counts.sum(axis=1), counts])
        else:
            counts = self.part.occupations()
        numbers = dict(zip(map(tuple, self._states[1].tolist()), self._states[0].tolist(), strict=True))
        targets, levels = np.array(
            [(k, numbers[one]) for k, one in enumerate(map(tuple, counts.tolist())) if one in numbers]
        ).T
        return [self._selection(targets, levels, np.bincount(levels)[levels] ** -0.5, basis)]


class AtomByAtom(AtomLevels):
    """The digits of a level are those of the atoms."""

    @property
    def shape(self) -> tuple[int, int]:
        return 1, min(len(self.occupied) ** min(self.part.count, 70), _COUNTLESS)

    @property
    def charge_ranges(self) -> list[float]:
        return [math.sqrt(self.part.count) + 1] * (len(self.occupied) - 1)

    @property
    def bands_per_factor(self) -> int:
        return self.part.count

    def _digits(self, levels: Integers) -> Integers:
        """[..., atom]"""
        radix = len(self.occupied)
        return levels[..., None] // radix ** np.arange(self.part.count)[::-1] % radix

    def _counts(self, levels: Integers) -> Integers:
        return (np.array(self.occupied)[self._digits(levels)][..., None] == np.arange(self.part.size)).sum(axis=-2)

    def _on_each(self, matrix: Any) -> list[Any]:
        from scipy import sparse

        sizes = [len(matrix) ** k for k in range(self.part.count)]
        pairs = zip(map(sparse.eye_array, sizes), map(sparse.eye_array, sizes[::-1]), strict=True)
        return [sparse.kron(sparse.kron(before, sparse.csr_array(matrix)), after, "csr") for before, after in pairs]

    def _bands(self, powers: Powers) -> dict[int, Floats]:
        units = np.eye(self.part.size)[:, self.occupied]
        factors = (sum(self._on_each(np.outer(units[to], units[start]))) for to, start in self._places(powers))
        return _bands_of(reduce(matmul, factors))

    def local_jumps(self, jump: Operator) -> list[Moves]:
        each = self._on_each(self._own(dense(matrix_of(self.part, jump), self.part.size)))
        return [{(0, offset): values for offset, values in _bands_of(one).items()} for one in each]

    def blocks_of(self, state: Factor) -> Iterator[Block]:
        density = self._density(state)
        is_diagonal = not state.is_pure and not state.charges()
        if state.is_pure or is_diagonal:
            vectors = (density.diagonal() if is_diagonal else self._ket(state))[:, None]
        else:
            chances, vectors = np.linalg.eigh(density)
            vectors = vectors[:, chances > LEFT_OUT] * np.sqrt(chances[chances > LEFT_OUT])
        yield Block(0, reduce(cast(Any, np.kron), [vectors] * self.part.count), is_diagonal)

    def embeddings(self, basis: str) -> list[Any]:
        levels = np.arange(self.shape[1])
        targets = np.array(self.occupied)[self._digits(levels)] @ self.part.size ** np.arange(self.part.count)[::-1]
        return [self._selection(targets, levels, np.ones(len(levels)), basis)] if basis == "full" else []
