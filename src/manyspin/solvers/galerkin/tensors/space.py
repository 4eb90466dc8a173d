"""The spherical tensors T_lq up to a weight, and the generator and the observables on them.

Products are S X = (A + L/2) X and X S = (A - L/2) X, where the commutator L keeps the rank and A changes it by one.
Every term of the generator is formed with a factor L, so nothing of the size of N² has to cancel.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from manyspin.algebra.operator import Operator
from manyspin.algebra.spins import Spins
from manyspin.arrays import Complexes, Floats
from manyspin.observables.preparation import Preparation
from manyspin.physics.channels import Jump, Local
from manyspin.physics.model import Model
from manyspin.solvers.galerkin.tensors.radial import Radial

Matrix: TypeAlias = Any  # a sparse array

_CANCELLED = 1e-14  # of the sum of its terms: such an entry is a zero by symmetry, and would only cost time
_PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class _Action(NamedTuple):
    """What an operator does to X: from the left, from the right, and their difference."""

    left: Matrix
    right: Matrix
    commutator: Matrix


class TensorSpace:
    """Unknowns are ordered by rank, q and polynomial. `spare` more weights keep all products exact up to `weight`."""

    def __init__(self, spins: Spins, weight: int, spare: int, has_one_j: bool) -> None:
        self._spins, self._radial = spins, Radial(spins.count, weight + spare, has_one_j)
        self._counts = np.array([basis.shape[1] for basis in self._radial.bases])
        sizes = (2 * np.arange(len(self._counts)) + 1) * self._counts
        self._offsets, self._size = np.cumsum(sizes) - sizes, int(sizes.sum())
        self._ranks = np.repeat(np.arange(len(sizes)), sizes)
        places, self._degrees = np.divmod(np.arange(self._size) - self._offsets[self._ranks], self._counts[self._ranks])
        self._qs, self._weights = places - self._ranks, self._ranks + 2 * self._degrees
        self._hermitian = self._hermitian_basis()[:, np.flatnonzero(self._weights <= weight)]
        self.is_at_top = self._weights[self._weights <= weight] > max(
            weight - spare, 0
        )  # where higher weights would enter
        source = np.flatnonzero(self._qs < self._ranks)
        steps = np.sqrt((self._ranks - self._qs) * (self._ranks + self._qs + 1.0))[source]
        self._raising = self._matrix(steps, source + self._counts[self._ranks[source]], source)
        blocks = [self._radial.product(rank) for rank in range(1, len(sizes))]
        bidiagonal = [np.triu(np.tril(block, 1)) for block in blocks]
        self._products = self._vector([(block, block.T) for block in bidiagonal])
        turns = [self._raising, sparse.diags_array(self._qs.astype(float)).tocsr(), self._raising.T.tocsr()]
        self._letters = [_Action(a + c / 2, a - c / 2, c) for a, c in zip(self._products, turns, strict=True)]

    def _matrix(self, values: Any, rows: Any, columns: Any) -> Matrix:
        return sparse.csr_array((values, (rows, columns)), shape=(self._size, self._size))

    def _hermitian_basis(self) -> Matrix:
        """Its columns are the real and imaginary parts of the tensors, so that states and generators are real."""
        own, signs = np.arange(self._size), (-1.0) ** self._qs
        mirrored = own - 2 * self._qs * self._counts[self._ranks]
        factors = np.select([self._qs > 0, self._qs < 0], [np.sqrt(0.5), 1j * np.sqrt(0.5)], 0.5)
        return (self._matrix(factors, own, own) + self._matrix(factors.conj() * signs, mirrored, own)).tocsc()

    def _vector(self, blocks: Sequence[tuple[Floats, Floats]]) -> list[Matrix]:
        """The components +, z and - of a vector, from its reduced blocks up to each rank and back down."""
        entries = []
        for rank, (up, down) in enumerate(blocks, 1):
            q = np.arange(1 - rank, rank)[:, None]
            upper = self._offsets[rank] + (q + rank) * self._counts[rank]
            lower = self._offsets[rank - 1] + (q + rank - 1) * self._counts[rank - 1]
            for block, target, source in ((up, upper, lower), (down, lower, upper)):
                rows, columns = np.nonzero(block)
                values = np.sqrt(rank**2 - q**2) * block[rows, columns]
                entries.append((values.ravel(), (target + rows).ravel(), (source + columns).ravel()))
        z, raising = self._matrix(*map(np.concatenate, zip(*entries, strict=True))), self._raising
        return [z @ raising - raising @ z, z, raising.T @ z - z @ raising.T]

    def _words(self, operator: Operator) -> Iterator[tuple[complex, list[_Action]]]:
        for word, coefficient in operator.terms.items():
            *powers, number = word[0][1] if word else (0, 0, 0, 0)
            letters = [letter for letter, power in zip(self._letters, powers, strict=True) for _ in range(power)]
            yield complex(coefficient * self._spins.count**number), letters

    def _action(self, operator: Operator) -> _Action:
        """Without its constant."""
        total = [sparse.csr_array((self._size, self._size))] * 3
        for coefficient, letters in self._words(operator):
            if letters:
                left, right, commutator = letters[0]
                for last in letters[1:]:
                    commutator = left @ last.commutator + last.right @ commutator
                    left, right = left @ last.left, last.right @ right
                total = [sum_ + coefficient * one for sum_, one in zip(total, (left, right, commutator), strict=True)]
        return _Action(*total)

    def generator(self, model: Model) -> Matrix:
        """The real matrix by which the means of the basis move, for a model free of time."""
        hamiltonian, total = model.hamiltonian, sparse.csr_array((self._size, self._size))
        assert isinstance(hamiltonian, Operator)
        for channel in model.decoherence:
            if isinstance(channel, Jump):
                jump, field = channel.traceless()
                hamiltonian += field * channel.fixed_rate
                c, adjoint = self._action(jump), self._action(jump.dag())
                total += float(channel.fixed_rate) / 2 * (c.right @ adjoint.commutator - adjoint.left @ c.commutator)
        if local := [channel for channel in model.decoherence if isinstance(channel, Local)]:
            total += self._on_each_spin(sum(_on_one_spin(channel, self._spins) for channel in local))
        total, basis = total + 1j * self._action(hamiltonian).commutator, self._hermitian
        real, magnitudes = (basis.conj().T @ total @ basis).real, abs(basis).T @ abs(total) @ abs(basis)
        return real.multiply(abs(real) > _CANCELLED * magnitudes).T.tocsr()

    @cached_property
    def _removals(self) -> list[Matrix]:
        """Of the Pauli matrices X, Y and Z: each takes one from each spin in turn."""
        return _cartesian(self._vector([self._radial.removal(rank) for rank in range(1, len(self._counts))]))

    def _on_each_spin(self, single: Any) -> Matrix:
        """Pauli matrices Pk -> single[j, k] Pj on each spin. To replace one is a commutator of its removal with A."""
        blocks = [sparse.kron(sparse.eye_array(2 * k + 1), self._radial.weight(k)) for k in range(len(self._counts))]
        weight, products = sparse.block_diag(blocks, format="csr"), _cartesian(self._products)
        rest = single[1:, 1:] - single[1, 1] * np.eye(3)
        total = single[1, 1] * weight + sum(single[0, k + 1] * self._removals[k] for k in range(3) if single[0, k + 1])
        for j, k in np.argwhere(rest):
            replaced = -2 * (self._removals[k] @ products[j] - products[j] @ self._removals[k])
            if j == k:
                replaced += self._spins.count * sparse.eye_array(self._size) - weight
            total += rest[j, k] * replaced
        total = total.tocoo()
        kept = (self._weights[total.row] <= self._weights[total.col]) & (total.col > 0)  # the rest is rounding
        return self._matrix(total.data[kept], total.row[kept], total.col[kept])

    def preparing(self, preparation: Preparation) -> Matrix:
        """The matrix that gives the means of the basis after it from those before, without its centring."""
        identity, total = sparse.eye_array(self._size), 0
        for left, right in preparation.sandwiches:
            before = self._action(left).left + self._constant(left) * identity
            total += before @ (self._action(right).right + self._constant(right) * identity)
        return (self._hermitian.conj().T @ total @ self._hermitian).T.tocsr()

    def _constant(self, operator: Operator) -> complex:
        return sum(coefficient for coefficient, letters in self._words(operator) if not letters)

    def readout(self, operator: Operator) -> Complexes:
        """What multiplies the means of the basis, whose first member is the identity."""
        total = np.zeros(self._size, dtype=complex)
        for coefficient, letters in self._words(operator):
            vector = np.eye(1, self._size)[0]
            for letter in reversed(letters):
                vector = letter.left @ vector
            total += coefficient * vector
        return self._hermitian.conj().T @ total

    def means(self, tensors: Complexes) -> Floats:
        """Those of the basis, from those of T_lq at J = N/2 as [l, q >= 0], with T_00 = 1."""
        values = tensors[self._ranks, np.abs(self._qs)]
        values = np.where(self._qs < 0, (-1.0) ** self._qs * values.conj(), values)
        tops = np.concatenate([np.tile(basis[0], 2 * rank + 1) for rank, basis in enumerate(self._radial.bases)])
        return (self._hermitian.T @ (values * tops / tops[0])).real

    @property
    def highest_rank(self) -> int:
        return len(self._counts) - 1


def _cartesian(circular: Sequence[Matrix]) -> list[Matrix]:
    plus, z, minus = circular
    return [(plus + minus) / 2, (plus - minus) / 2j, z]


def _on_one_spin(channel: Local, spins: Spins) -> Floats:
    """[j, k]: the share of Pj in dPk/dt."""
    one, plus, z, minus = (
        complex(channel.operator.coefficient(part)) for part in (1, spins.plus, spins.z, spins.minus)
    )
    jump = np.array([[one + z / 2, plus], [minus, one - z / 2]])
    adjoint, square = jump.conj().T, jump.conj().T @ jump
    images = adjoint @ _PAULI @ jump - (square @ _PAULI + _PAULI @ square) / 2
    return float(channel.fixed_rate) * np.einsum("jab,kba->jk", _PAULI, images).real / 2
