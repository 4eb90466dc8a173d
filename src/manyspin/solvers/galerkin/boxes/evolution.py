"""Carrying a state forward through the stages, or an operator back.

A constant stage takes Krylov windows. One whose strengths vary takes steps of the L-stable, stiffly accurate method of
order 4 of Hairer and Wanner (Solving Ordinary Differential Equations II, table IV.6.5).
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from manyspin.arrays import Complexes, Floats
from manyspin.compute.block_matrix import Numbers
from manyspin.errors import LimitError
from manyspin.problem.schedule.stages import Stage
from manyspin.solvers.galerkin.boxes.equations import Equations, Solver
from manyspin.solvers.galerkin.boxes.krylov import KrylovSegment, Reduced, ShiftedArnoldi, exponentials
from manyspin.solvers.track import PolynomialSegment, Segment

_SHIFTS_PER_WINDOW = 130  # the shift that needs the fewest vectors for a burst or a laser
_SIZES = (
    6,
    12,
    20,
    28,
    38,
    48,
    60,
    72,
    84,
    96,
    108,
    120,
    134,
    150,
    168,
    188,
    210,
    234,
)  # of the Krylov space, at which it is judged
_CHECKS = np.arange(1, 25) / 24  # of a window
_SAMPLES = np.concatenate([[0], np.geomspace(2.0**-12, 2.0**-6, 4), np.arange(1, 33) / 32])  # for refining the mesh
_MOST_CHECKS = 64  # of the requested times in a window
_LONGEST_WINDOW = 200  # in units of the time to the first requested point, which a longer one would not resolve
_SHRINKING = 8
_STATE_SLACK = 10  # most of a state's error lies in its highest moments, which no smooth function feels
_ROUNDING = 1e-14  # of the sum of the terms' magnitudes: two Krylov spaces differ by that much at best
_SHORTEST = 1e-14  # of a stage: no window or step can be shorter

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


@dataclass(frozen=True)
class Piece:
    """A window or a step."""

    start: float  # within its stage
    length: float
    segment: Segment
    elapsed: Floats  # the times of the samples
    samples: Numbers  # [time, unknown]: the last is the end
    size: int = 0  # of its Krylov space


def constant_segment(readouts: Complexes, vector: Numbers) -> Segment:
    means = readouts @ vector
    return PolynomialSegment(np.array([[means, means, np.abs(readouts) @ np.abs(vector)]]))


class Evolution:
    def __init__(self, equations: Equations, tolerance: float, least_size: int = 0) -> None:
        """The first window is not judged below `least_size`."""
        self._least_size = least_size
        self._equations, self._tolerance, self._readouts = equations, tolerance, equations.level.readouts
        self._largest = np.zeros(len(self._readouts))  # so far, of each mean
        self._step = math.inf

    def forward(self, stage: Stage, state: Numbers, requested: Floats, is_last: bool) -> Iterator[Piece]:
        """`requested` counts from the stage's start. Nothing reads the end of the last stage but the readouts."""
        strengths = self._equations.acting(stage.strengths)
        self._largest = np.maximum(self._largest, np.abs(self._readouts @ state))
        if not strengths.any() or not stage.duration or not state.any():
            yield Piece(0.0, stage.duration, constant_segment(self._readouts, state), np.zeros(1), state[None])
        elif strengths[:, 1:].any():
            yield from self._steps(strengths, stage.duration, state)
        else:
            yield from self._windows(strengths[:, 0], stage.duration, state, requested, is_last)

    def backward(self, stage: Stage, operator: Numbers, start: float, length: float, size: int) -> Piece:
        """From the end of a piece of the state's evolution back to its start, or over a part of that."""
        strengths = self._equations.acting(stage.strengths)
        if not strengths.any() or not length or not operator.any():
            return Piece(start, length, constant_segment(self._readouts[:0], operator), np.zeros(1), operator[None])
        middle = _at(strengths, (start + length / 2) / stage.duration)
        shift = _shift(length)
        arnoldi = ShiftedArnoldi(self._equations.solver(middle, shift, False), shift, operator, size)
        self._extend(arnoldi, size)
        samples = arnoldi.reduced(length * _SAMPLES).coordinates.T @ arnoldi.vectors
        return Piece(start, length, constant_segment(self._readouts[:0], operator), length * _SAMPLES, samples)

    def _extend(self, arnoldi: ShiftedArnoldi, size: int) -> None:
        self._equations.budget.claim("following the motion", arnoldi.work(size))
        arnoldi.extend(size)

    def _windows(
        self, strengths: Floats, duration: float, state: Numbers, requested: Floats, is_last: bool
    ) -> Iterator[Piece]:
        start, longest = 0.0, duration
        while start < duration:
            ahead = requested[requested > start] - start
            length = min(
                longest, duration - start, _LONGEST_WINDOW * max(ahead.min(initial=np.inf), start / _SHRINKING)
            )
            ends_stage = length == duration - start
            piece = self._window(strengths, start, length, state, ahead, is_last and ends_stage)
            if piece is None:
                longest = _checked_length(length / _SHRINKING, duration)
                continue
            yield piece
            is_whole = piece.length == length
            state, start = piece.samples[-1], duration if ends_stage and is_whole else start + piece.length
            longest = length * _SHRINKING if is_whole and piece.size < _SIZES[-4] else 2 * piece.length

    def _window(
        self, strengths: Floats, start: float, length: float, state: Numbers, requested: Floats, is_last: bool
    ) -> Piece | None:
        """As much of the window as converges."""
        inside = requested[requested <= length]
        times = np.union1d(length * _CHECKS, inside[:: -(-len(inside) // _MOST_CHECKS) or 1])
        shift = _shift(length)
        arnoldi = ShiftedArnoldi(self._equations.solver(strengths, shift, True), shift, state, _SIZES[-1])
        earlier = latest = Reduced(np.zeros((1, 1)), np.full((1, len(times)), np.nan))
        readouts, magnitudes = self._readouts[:, :0], self._readouts[:, :0].real
        sizes, self._least_size = _SIZES[min(max(bisect_left(_SIZES, self._least_size) - 1, 0), len(_SIZES) - 2) :], 0
        for size in sizes:
            self._extend(arnoldi, size)
            earlier, latest = latest, arnoldi.reduced(times)
            earlier = latest if arnoldi.is_invariant else earlier
            added = arnoldi.vectors[readouts.shape[1] :].T
            readouts = np.hstack([readouts, self._readouts.real @ added + 1j * (self._readouts.imag @ added)])
            magnitudes = np.hstack([magnitudes, np.abs(self._readouts) @ np.abs(added)])
            change = latest.coordinates - np.pad(
                earlier.coordinates, [(0, arnoldi.size - len(earlier.coordinates)), (0, 0)]
            )
            largest = np.maximum.accumulate(
                np.maximum(np.abs(readouts @ latest.coordinates), self._largest[:, None]), axis=1
            )
            allowed = self._tolerance * largest + _ROUNDING * magnitudes @ np.abs(latest.coordinates)
            is_read = np.logical_and.accumulate(np.all(np.abs(readouts @ change) <= allowed, axis=0))
            norms = np.maximum(np.linalg.norm(latest.coordinates, axis=0), self._tolerance * arnoldi.norm)
            may_end = is_read & (np.linalg.norm(change, axis=0) <= _STATE_SLACK * self._tolerance * norms)
            may_end[-1] |= is_last and is_read[-1]
            if may_end[-1] or arnoldi.is_invariant:
                break
        if not may_end.any():
            return None
        end = np.flatnonzero(may_end)[-1]
        self._largest, elapsed = largest[:, end], times[end] * _SAMPLES
        segment = KrylovSegment(
            (latest.generator, earlier.generator),
            arnoldi.norm * readouts,
            arnoldi.norm * magnitudes,
            0 if start else latest.blind,
        )
        samples = (arnoldi.norm * exponentials(latest.generator, elapsed)).T @ arnoldi.vectors
        return Piece(start, float(times[end]), segment, elapsed, samples, arnoldi.size)

    def _steps(self, strengths: Floats, duration: float, state: Numbers) -> Iterator[Piece]:
        equations, readouts, start = self._equations, self._readouts, 0.0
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
                _STEP_SLACK * self._tolerance * np.maximum(self._largest, np.abs(readouts @ end))
                + _ROUNDING * magnitudes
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
                state, slope, self._largest = end, slopes[-1], np.maximum(self._largest, np.abs(after))
            factor = float(np.clip(0.85 * np.nan_to_num(excess, nan=np.inf) ** -0.25 if excess else 4, 0.1, 4))
            self._step = length = (
                _checked_length(length * (1 if 1 <= factor < 1.4 else factor), duration)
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
        return self._image(_at(self._strengths, time / self._duration), state)

    def solve(self, time: float, shift: float, known: Numbers, guess: Numbers) -> Numbers:
        strengths, change = _at(self._strengths, time / self._duration), 0.0
        for _ in range(_ITERATIONS if shift == self._shift else 0):
            earlier, guess = guess, self.filtered(known + shift * self._image(strengths - self._factored, guess))
            before, change = change, float(np.linalg.norm(guess - earlier))
            if change * (min(change / before, 1) if before else 1) <= self._tolerance * np.linalg.norm(guess):
                return guess
        self._shift, self._factored = shift, strengths
        self.filtered = self._equations.solver(strengths, shift, True)
        return self.filtered(known)


def _at(strengths: Floats, share: float) -> Floats:
    """After this share of their stage."""
    return np.asarray(polyval(2 * share - 1, strengths.T))


def _shift(length: float) -> float:
    """A power of √2, so that windows of about the same length share their factors."""
    return 2.0 ** (round(2 * math.log2(length / _SHIFTS_PER_WINDOW)) / 2)


def _checked_length(length: float, duration: float) -> float:
    if length < _SHORTEST * duration:
        raise LimitError("the motion is too fast to follow for so long")
    return length
