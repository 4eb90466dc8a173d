"""A pulse that acts on each ensemble by itself, applied as its unitary matrix in each block."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.arrays import Complexes, Integers
from manyspin.observables.estimate import ROUNDING
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.entries import Entries, Form
from manyspin.solvers.dicke.space import Space

_MOST_LEVELS = 1500  # beyond this a dense matrix costs more than a series on the entries that matter
_LEAST_ANGLE = 10  # and so it does for a smaller one, in radians of the fastest entry
_WORK_PER_CUBE, _WORK_PER_ENTRY, _BYTES_PER_ENTRY = 1.0, 250, 120


class Rotation:
    def __init__(self, space: Space, rotate: Operator) -> None:
        self._space, self._angle = space, space.norm(rotate)
        self._shares = {
            k: share
            for k, part in enumerate(space.parts)
            if (share := Operator(term for term in rotate.terms.items() if part in dict(term[0])))
        }
        self.is_worthwhile = self._angle > _LEAST_ANGLE and all(
            len(share.subsystems) == 1 and k not in space.modes and space.levels[k].shape[1] <= _MOST_LEVELS
            for k, share in self._shares.items()
        )
        self._unitaries: dict[tuple[int, int], Complexes] = {}

    def _unitary(self, k: int, block: int, budget: Budget) -> Complexes:
        if (k, block) not in self._unitaries:
            space, size = self._space, int(self._space.levels[k].sizes()[block])
            budget.claim("a pulse", _WORK_PER_CUBE * size**3)
            stride, matrix = space.strides[len(space.parts) + k], np.zeros((size, size), dtype=complex)
            for offset, band in space.bands(
                self._shares[k], block * space.strides[k] + np.arange(size) * stride
            ).items():
                rows = np.flatnonzero(band)
                matrix[rows, rows + offset // stride] = band[rows]
            angles, vectors = np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)
            self._unitaries[k, block] = (vectors * np.exp(-1j * angles)) @ vectors.conj().T
        return self._unitaries[k, block]

    def applied(self, state: Entries, threshold: float, budget: Budget) -> Entries:
        whole, size = state.unfolded(), self._space.size
        for k in self._shares:
            for scale in (size,) if state.form is Form.KETS else (size, 1):
                keys, values = self._on_side(whole, k, scale, budget)
                levels = self._space.levels[k].shape[1]
                rounding = ROUNDING * (self._angle + 4 * math.sqrt(levels)) * state.norm
                whole = replace(whole, keys=keys, values=values, error=whole.error + rounding).pruned(threshold)
        return Entries.summed(self._space, state.form, whole.keys, whole.values, whole.error)

    def _on_side(self, state: Entries, k: int, scale: int, budget: Budget) -> tuple[Integers, Complexes]:
        """On the rows if a row counts `scale` in a key, and otherwise on the columns."""
        space, states = self._space, state.rows if scale > 1 else state.columns
        levels, blocks = space.level(states, k), states // space.strides[k] % space.shape[k]
        step = scale * space.strides[len(space.parts) + k]
        pieces: list[Any] = [(state.keys[:0], state.values[:0])]
        for block in np.unique(blocks).tolist():
            inside, unitary = np.flatnonzero(blocks == block), self._unitary(k, block, budget)
            rests, places = np.unique(state.keys[inside] - step * levels[inside], return_inverse=True)
            count = len(unitary) * len(rests)
            total = count + sum(len(keys) for keys, _ in pieces)
            budget.claim("a pulse", count * (_WORK_PER_ENTRY + 0.2 * len(unitary)), _BYTES_PER_ENTRY * total)
            table = np.zeros((len(unitary), len(rests)), dtype=complex)
            table[levels[inside], places] = state.values[inside]
            keys = np.add.outer(step * np.arange(len(unitary)), rests)
            pieces.append((keys.ravel(), ((unitary if scale > 1 else unitary.conj()) @ table).ravel()))
        return np.concatenate([keys for keys, _ in pieces]), np.concatenate([values for _, values in pieces])
