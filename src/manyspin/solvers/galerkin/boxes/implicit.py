"""Steps through a stage whose strengths vary.

They are those of the L-stable, stiffly accurate method of order 4 of Hairer and Wanner (Solving Ordinary Differential
Equations II, table IV.6.5).
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.block_matrix import Numbers
from manyspin.solvers.galerkin.boxes.equations import Equations, Solver
from manyspin.solvers.galerkin.boxes.pieces import MEAN_ROUNDING, Piece, checked_length, strengths_at
from manyspin.solvers.track import PolynomialSegment

_DIAGONAL = 1 / 4
_TABLEAU = np.array(
    [
        [0, 0, 0, 0],
        [1 / 2, 0, 0, 0],
        [17 / 50, -1 / 25, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12],
    ]
)
_ERROR_WEIGHTS = np.array([-3 / 16, -27 / 32, 25 / 32, 0, 1 / 4])  # less those of the embedded method of order 3
_STEP_SLACK = 6  # that method's error is far above the one of order 4 which is kept
_STEP_STATE_SLACK = 300  # as for a window, and the steps damp those moments
_ITERATIONS = 6  # with old factors; if those do not suffice, new ones are cheaper


class ImplicitSteps:
    def __init__(self, equations: Equations, tolerance: float) -> None:
        self._equations, self._tolerance, self._step = equations, tolerance, math.inf

    def through(self, strengths: Floats, duration: float, state: Numbers, largest: Floats) -> Iterator[Piece]:
        """It keeps the `largest` that each mean has been up to date."""
        equations, readouts, start = self._equations, self._equations.level.readouts, 0.0
        stages = _Implicit(equations, strengths, duration, self._tolerance)
        slope = stages.derivative(0.0, state)
        length = min(duration, self._step)
        while start < duration:
            length = min(length, duration - start)
            slopes = np.zeros((5, len(state)), dtype=state.dtype)
            for k, row in enumerate(_TABLEAU):
                known = state + length * (row @ slopes[:4])
                guess = known + length * _DIAGONAL * (slopes[k - 1] if k else slope)
                end = stages.solve(start + length * (row.sum() + _DIAGONAL), length * _DIAGONAL, known, guess)
                slopes[k] = (end - known) / (length * _DIAGONAL)
            error = stages.filtered(length * (_ERROR_WEIGHTS @ slopes))
            magnitudes = np.abs(readouts) @ np.abs(end)
            allowed = (
                _STEP_SLACK * self._tolerance * np.maximum(largest, np.abs(readouts @ end))
                + MEAN_ROUNDING * magnitudes
                + 1e-300
            )
            excess = max(
                np.max(np.abs(readouts @ error) / allowed),
                np.linalg.norm(error) / (_STEP_STATE_SLACK * _STEP_SLACK * self._tolerance * np.linalg.norm(end)),
            )
            if excess <= 1:
                before, after, first, last = (readouts @ v for v in (state, end, length * slope, length * slopes[-1]))
                cubic = [before, first, 3 * (after - before) - 2 * first - last, 2 * (before - after) + first + last]
                coefficients = np.array([[c, c, 0 * c] for c in cubic])
                coefficients[0, 2], coefficients[1, 1] = magnitudes, first - readouts @ error / 2
                yield Piece(
                    start,
                    length,
                    PolynomialSegment(coefficients, length),
                    np.array([0, length]),
                    np.array([state, end]),
                )
                start = duration if length == duration - start else start + length
                state, slope, largest[:] = end, slopes[-1], np.maximum(largest, np.abs(after))
            factor = float(np.clip(0.85 * np.nan_to_num(excess, nan=np.inf) ** -0.25 if excess else 4, 0.1, 4))
            self._step = length = (
                checked_length(length * (1 if 1 <= factor < 1.4 else factor), duration)
                if start < duration
                else length * factor
            )


class _Implicit:
    """Solves (1 - shift A(t)ᵀ) x = known with the factors of an earlier time, for as long as those serve."""

    def __init__(self, equations: Equations, strengths: Floats, duration: float, tolerance: float) -> None:
        self._equations, self._duration, self._tolerance = equations, duration, tolerance
        self._strengths = strengths
        self._parts = {k: equations.blocks(unit) for k, unit in enumerate(np.eye(len(strengths))) if strengths[k].any()}
        self._shift, self._factored = 0.0, strengths[:, 0]
        self.filtered: Solver = lambda vector: vector

    def _image(self, strengths: Floats, state: Numbers) -> Numbers:
        products = (
            strengths[k] * self._equations.multiply(part, state, True)
            for k, part in self._parts.items()
            if strengths[k]
        )
        return sum(products, np.zeros_like(state))

    def derivative(self, time: float, state: Numbers) -> Numbers:
        return self._image(strengths_at(self._strengths, time / self._duration), state)

    def solve(self, time: float, shift: float, known: Numbers, guess: Numbers) -> Numbers:
        strengths, change = strengths_at(self._strengths, time / self._duration), 0.0
        for _ in range(_ITERATIONS if shift == self._shift else 0):
            earlier, guess = guess, self.filtered(known + shift * self._image(strengths - self._factored, guess))
            before, change = change, float(np.linalg.norm(guess - earlier))
            if change * (min(change / before, 1) if before else 1) <= self._tolerance * np.linalg.norm(guess):
                return guess
        self._shift, self._factored = shift, strengths
        self.filtered = self._equations.solver(strengths, shift, True)
        return self.filtered(known)
