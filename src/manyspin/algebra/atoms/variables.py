"""An ensemble of atoms in the entries of one atom's density matrix.

An operator O is the polynomial f(rho) = tr[O rho^(⊗N)]. Multiplying it by the sum of a matrix m from the right gives
N tr[m rho] f, plus the derivative of f along m rho - tr[m rho] rho. The variables are the populations but for the
first, and twice the real and the imaginary part of each coherence that can arise. Under loss an empty site is that
first level.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, product
from typing import Any, cast

import numpy as np
from flint import fmpq

from manyspin.algebra.atoms.states import LevelState
from manyspin.algebra.letters import matrix_product, word_of
from manyspin.algebra.one_atom import letters_in, matrix_of
from manyspin.algebra.operator import Operator
from manyspin.algebra.product_states import Alike, dense
from manyspin.algebra.scalar import Scalar, exact
from manyspin.algebra.states import Factor
from manyspin.algebra.subsystem import Blocks, Ensemble, Matrix, Polynomial, SubsystemVariables, Symbols, Uses
from manyspin.arrays import Complexes, Floats

Place = tuple[int, int]


def _places(atoms: Ensemble, operator: Operator) -> set[Place]:
    return {place for _, k in letters_in(atoms, operator) for place in atoms.letter(k)}


def coherent_blocks(atoms: Ensemble, uses: Uses) -> Blocks:
    """A phase that each atom may turn by itself keeps the coherences across it zero, in every correlator."""
    groups = list(range(atoms.size))

    def join(pairs: Iterable[Place]) -> None:
        for i, j in pairs:
            groups[:] = [groups[i] if group == groups[j] else group for group in groups]

    join(place for density in uses.densities for place in density)
    join(place for operator in uses.collective for place in _places(atoms, operator))
    identity = {(k, k) for k in range(atoms.size)}
    jumps = [_places(atoms, jump) | (identity if jump.coefficient(1) else set()) for jump in uses.local]
    occupied, before = {i for density in uses.densities for i, _ in density}, None
    while before != (groups, occupied):
        before = list(groups), occupied
        occupied = {k for k in range(atoms.size) if any(groups[k] == groups[j] for j in occupied)}
        for (i, k), (j, m) in (pair for jump in jumps for pair in product(jump, repeat=2)):
            if k in occupied:
                occupied = occupied | {i}
                join([(i, j)] * (groups[k] == groups[m]) + [(k, m)] * (i == j))
    blocks = {groups[k]: tuple(j for j in sorted(occupied) if groups[j] == groups[k]) for k in sorted(occupied)}
    return tuple(blocks.values())


class AtomVariables(SubsystemVariables):
    def __init__(self, atoms: Ensemble, count: fmpq, is_lossy: bool, blocks: Blocks) -> None:
        self._atoms, self._count, self._blocks = atoms, count, blocks
        levels = sorted(level for block in blocks for level in block)
        self._pairs = [pair for block in blocks for pair in combinations(block, 2)]
        levels += [int(not levels[0])] * (len(levels) == 1)  # a stencil needs two variables
        self._first = None if is_lossy or len(levels) + len(self._pairs) == 2 else levels.pop(0)
        self._populations = levels
        self._held = {place for block in blocks for place in product(block, repeat=2)}
        self.cap, self.capped = atoms.cap_of(count), len(levels) + 2 * len(self._pairs)
        self.phases = [
            (len(levels) + 2 * k, len(levels) + 2 * k + 1, word_of(atoms, (((), letter),))[0][1])
            for k, pair in enumerate(self._pairs)
            for letter in atoms.in_letters({pair: Scalar(1)})
        ]

    def _matrices(self) -> list[Matrix]:
        """Those whose means the variables are."""
        one, i = Scalar(1), Scalar(0, 1)
        coherences = ([{(a, b): one, (b, a): one}, {(a, b): -i, (b, a): i}] for a, b in self._pairs)
        return [*({(k, k): one} for k in self._populations), *(matrix for both in coherences for matrix in both)]

    def _density(self, values: Sequence[Any], i: Any) -> dict[Place, Any]:
        count = len(self._populations)
        entries = {(k, k): value for k, value in zip(self._populations, values, strict=False)}
        if self._first is not None:
            entries[self._first, self._first] = 1 - sum(values[:count])
        for (a, b), x, y in zip(self._pairs, values[count::2], values[count + 1 :: 2], strict=True):
            entries[a, b], entries[b, a] = (x - i * y) / 2, (x + i * y) / 2
        return entries

    def centre(self, state: Factor) -> Sequence[fmpq]:
        return [_mean(matrix, cast(Alike, state).density).re for matrix in self._matrices()]

    def holds(self, operator: Operator) -> bool:
        return _places(self._atoms, operator) <= self._held

    def _flow(self, images: Iterable[Matrix], symbols: Symbols) -> Polynomial:
        """In which each variable moves by the mean of the image of its matrix."""
        density = self._density(symbols.positions, symbols.i)
        terms = (
            (entry.re + symbols.i * entry.im) * density[j, k] * partial
            for image, partial in zip(images, symbols.partials, strict=True)
            for (k, j), entry in image.items()
            if (j, k) in density
        )
        return sum(terms, symbols.i * 0) % (symbols.i**2 + 1)

    def right_factors(self, symbols: Symbols) -> list[Polynomial]:
        density, matrices = self._density(symbols.positions, symbols.i), self._matrices()
        others = self._count - sum(r * d for r, d in zip(symbols.positions, symbols.partials, strict=True))
        return [
            density[j, k] * others + self._flow((matrix_product(one, letter) for one in matrices), symbols)
            if (k, j) in self._held
            else symbols.i * 0
            for letter in map(self._atoms.letter, range(self._atoms.size**2))
            for k, j in letter
        ]

    def local_flow(self, jump: Operator, symbols: Symbols) -> Polynomial:
        own, adjoint = matrix_of(self._atoms, jump), matrix_of(self._atoms, jump.dag())
        damping, matrices = matrix_product(adjoint, own), self._matrices()
        gains = self._flow((matrix_product(matrix_product(adjoint, one), own) for one in matrices), symbols)
        losses = (
            self._flow((matrix_product(*(one, damping)[::side]) for one in matrices), symbols) for side in (1, -1)
        )
        return gains - sum(losses) / 2

    def covariance(self, centre: Sequence[fmpq]) -> list[list[Scalar]]:
        density, matrices = self._density(list(map(Scalar, centre)), Scalar(0, 1)), self._matrices()
        pairs = list(zip(matrices, centre, strict=True))
        return [[_mean(matrix_product(a, b), density) - Scalar(x * y) for b, y in pairs] for a, x in pairs]

    def _values(self, density: Complexes) -> Floats:
        return np.array([np.vdot(dense(matrix, len(density)), density).real for matrix in self._matrices()])

    def trial_mean(self, random: np.random.Generator, start: Floats, keeps_symmetry: bool, scale: float) -> Floats:
        density = dense(self._density(start.tolist(), 1j), self._atoms.size)
        for block in self._blocks:
            own = np.ix_(block, block)
            chances = np.linalg.eigvalsh(density[own]) if keeps_symmetry else random.exponential(size=len(block)) ** 2
            turn = np.linalg.qr(random.normal(size=(len(block), len(block), 2)) @ [1, 1j])[0]
            density[own] = turn * chances @ turn.conj().T
        return self._values(density / density.trace())

    def state_at(self, mean: Floats, start: Factor, keeps_symmetry: bool) -> Factor | None:
        entries = self._density(list(map(exact, mean.tolist())), Scalar(0, 1))
        return None if keeps_symmetry else LevelState.of(self._atoms, entries)

    def symmetric_constraint(self, symbols: Symbols) -> Polynomial | None:
        """That of rho² - tr[rho²] rho, which purifies."""
        if len(self._blocks) > 1 or not self._pairs:
            return None
        density, (block,) = self._density(symbols.positions, symbols.i), self._blocks
        square = {(a, b): sum(density[a, k] * density[k, b] for k in block) for a, b in self._held}
        purity = sum(square[k, k] for k in block)
        terms = (
            (sum((c.re + symbols.i * c.im) * square[j, k] for (k, j), c in matrix.items()) - purity * r) * d
            for matrix, r, d in zip(self._matrices(), symbols.positions, symbols.partials, strict=True)
        )
        return sum(terms) % (symbols.i**2 + 1)


def _mean(matrix: Matrix, density: Mapping[Place, Scalar]) -> Scalar:
    return sum((entry * density[j, k] for (k, j), entry in matrix.items() if (j, k) in density), Scalar())
