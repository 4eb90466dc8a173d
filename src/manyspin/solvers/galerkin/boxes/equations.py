"""A level's matrix at given strengths of its parts: products, shifted solves, and what they cost."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute import block_matrix
from manyspin.compute.block_matrix import Numbers
from manyspin.compute.workers import check_cancelled
from manyspin.solvers.budget import Budget, Cost
from manyspin.solvers.galerkin.boxes.level import Level

Solver = Callable[[Numbers], Numbers]

_WORK_PER_FLOP = 0.06  # of small products in BLAS
_WORK_PER_ENTRY = 1.0  # of reading the factors once, with the orthogonalisation that goes with it
_WORK_PER_SOLVE = 7e4
_KEPT_FACTORS = 3  # a sequence returns to the same few matrices, and the adjoint to those of the state


class Equations:
    def __init__(self, level: Level, budget: Budget) -> None:
        self.level, self.budget = level, budget
        self.is_real = not any(np.iscomplexobj(part) for part in level.parts if part is not None)
        self.fastest = np.array([0 if part is None else np.abs(part).max() for part in level.parts])
        self._factors: dict[tuple[bytes, float], Numbers] = {}
        self._task = f"the mesh of {len(level.cells)} boxes"

    def acting(self, strengths: Floats) -> Floats:
        """With zeros for the parts that only turn the phase."""
        return np.where([part is not None for part in self.level.parts], strengths.T, 0).T

    def blocks(self, strengths: Floats) -> Numbers:
        acting = [(s, part) for s, part in zip(strengths, self.level.parts, strict=True) if s and part is not None]
        if len(acting) == 1 and acting[0][0] == 1 and np.isrealobj(acting[0][1]) == self.is_real:
            return acting[0][1]  # a copy would cost a third of a factorisation
        size = len(self.level.space.exponents)
        total = np.zeros((len(self.level.pattern.pairs), size, size), dtype=float if self.is_real else complex)
        for strength, part in acting:
            total += strength * part
        return total

    def multiply(self, blocks: Numbers, vector: Numbers, is_state: bool) -> Numbers:
        self.budget.claim(self._task, _WORK_PER_SOLVE + _WORK_PER_ENTRY * blocks.nbytes / 8)
        return self.product(blocks, vector, is_state)

    def product(self, blocks: Numbers, vector: Numbers, is_state: bool) -> Numbers:
        """Whose work is not counted."""
        return self._by_parts(lambda part: block_matrix.multiply(self.level.pattern, blocks, part, is_state), vector)

    def cost(self, is_complex: bool) -> Cost:
        """That of a factorisation."""
        pattern, width = self.level.pattern, 1 + is_complex
        work = _WORK_PER_FLOP * pattern.factor_flops * width**2 + pattern.factor_size * width
        return Cost(work, 8 * width * pattern.factor_size * (_KEPT_FACTORS + 2))

    def solver(self, strengths: Floats, shift: float, is_state: bool) -> Solver:
        """For 1 - shift A, or its transpose for a state."""
        pattern, key, width = self.level.pattern, (strengths.tobytes(), shift), 1 if self.is_real else 2
        if (factors := self._factors.pop(key, None)) is None:
            self.budget.claim(self._task, *self.cost(not self.is_real))
            self._factors = dict(list(self._factors.items())[1 - _KEPT_FACTORS :])
            factors = block_matrix.factorise(pattern, self.blocks(strengths), shift)
        self._factors[key] = factors

        def solve(vector: Numbers) -> Numbers:
            check_cancelled()
            self.budget.claim(self._task, _WORK_PER_SOLVE + _WORK_PER_ENTRY * pattern.factor_size * width)
            return self._by_parts(lambda part: block_matrix.solve(pattern, factors, part, is_state), vector)

        return solve

    def typed(self, vector: Numbers) -> Numbers:
        """Real if both it and the matrix are."""
        return vector.real.copy() if self.is_real and not vector.imag.any() else vector.astype(complex)

    def _by_parts(self, linear: Solver, vector: Numbers) -> Numbers:
        if self.is_real and np.iscomplexobj(vector):
            return linear(vector.real.copy()) + 1j * linear(vector.imag.copy())
        return linear(np.ascontiguousarray(vector))
