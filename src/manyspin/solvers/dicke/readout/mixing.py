"""The entropy and the quantum Fisher information, from the eigenstates of a density matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.algebra.subsystem import Ensemble
from manyspin.arrays import Complexes, Floats, Integers
from manyspin.observables.estimate import ROUNDING
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.entries import Entries, Form, located
from manyspin.solvers.dicke.readout.reduced import by_blocks, log_copies

_WORK_PER_CUBE, _BYTES_PER_SQUARE = 2.0, 160


class _Part(NamedTuple):
    states: Integers
    chances: Floats
    vectors: Complexes | None  # [state, eigenstate]; None if the states are those


class Eigenstates:
    def __init__(self, state: Entries, budget: Budget) -> None:
        self._space, self._budget, self._parts = state.space, budget, list[_Part]()
        if state.form is Form.KETS:
            self._parts, self._error = [_Part(state.rows, np.ones(1), state.values[:, None])], 3 * state.error
            return
        whole, self._error = state.unfolded(), 2 * state.error  # as much again for what is negative
        for _, inside in by_blocks(state.space, whole.rows, range(len(state.space.parts))):
            states, rows = np.unique(whole.rows[inside], return_inverse=True)
            columns, values = np.searchsorted(states, whole.columns[inside]), whole.values[inside]
            if np.array_equal(rows, columns):
                self._parts.append(_Part(states, np.maximum(values.real, 0), None))
                continue
            self._claim(len(states))
            matrix = np.zeros((len(states),) * 2, dtype=complex)
            matrix[rows, columns] = values
            chances, vectors = np.linalg.eigh(matrix)
            self._parts.append(_Part(states, np.maximum(chances, 0), vectors))
            self._error += 4 * ROUNDING * len(states) * chances[-1]

    def _claim(self, size: int) -> None:
        self._budget.claim("the eigenstates of the state", _WORK_PER_CUBE * size**3, _BYTES_PER_SQUARE * size**2)

    def entropy(self) -> tuple[float, float]:
        """Its error is that of Fannes and Audenaert."""
        from scipy.special import entr

        space, total = self._space, 0.0
        for states, chances, _ in self._parts:
            total += float(entr(chances).sum() + chances.sum() * log_copies(space, states[:1])[0])
        atoms = sum(part.count * math.log2(part.size) for part in space.parts if isinstance(part, Ensemble))
        dimension = atoms * math.log(2) + sum(math.log(2 * cutoff) for cutoff in space.cutoffs.values())
        distance = self._error + ROUNDING * (1 + atoms)
        return total, distance * (dimension + 1 - math.log(distance)) if distance < 0.5 else math.inf

    def fisher(self, generators: Sequence[Operator]) -> tuple[float, float]:
        """That of their best combination.

        It is the largest 2 tr(rho i[A, L]) - tr(rho L²), so it moves by the state's error times those norms. The best L
        is 2A under a Schur multiplier whose norm, like that of a triangular truncation, grows as a logarithm.
        """
        matrix = sum(self._fisher_matrix(part, generators) for part in self._parts)
        gain = 1 + math.log(max(len(part.states) for part in self._parts))
        square = sum(self._space.norm(one - one.coefficient(1)) ** 2 for one in generators)
        return float(np.linalg.eigvalsh(matrix)[-1]), square * (8 * gain + 4 * gain**2) * (self._error + 4 * ROUNDING)

    def _fisher_matrix(self, part: _Part, generators: Sequence[Operator]) -> Floats:
        from scipy import sparse

        states, chances, count = part.states, part.chances, len(part.states)
        bands = [self._space.bands(one - one.coefficient(1), states) for one in generators]
        targets = np.unique([states + offset for offset in {0}.union(*bands)])
        home, images = located(targets, states)[0], []
        if part.vectors is not None and len(chances) > 1:
            self._claim(count)
        for one in bands:
            places = np.concatenate([np.searchsorted(targets, states + offset) for offset in one])
            entries = np.concatenate(list(one.values())).conj(), (places, np.tile(np.arange(count), len(one)))
            image = sparse.csr_array(entries, shape=(len(targets), count))
            images.append(image if part.vectors is None else image @ part.vectors)
        inner = [image[home] if part.vectors is None else part.vectors.conj().T @ image[home] for image in images]
        matrix = np.zeros((len(generators),) * 2)
        for a, b in zip(*np.tril_indices(len(generators)), strict=True):
            pairs = sparse.coo_array((inner[a].conj() * inner[b]).real)
            first, second = chances[pairs.row], chances[pairs.col]
            shared = pairs.data @ (first * second / np.maximum(first + second, 1e-300))
            matrix[a, b] = matrix[b, a] = 4 * (images[a].conj() * images[b]).real.sum(axis=0) @ chances - 8 * shared
        return matrix
