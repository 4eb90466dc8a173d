"""Carrying a state forward through the stages, or an operator back. A constant stage takes Krylov windows."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.block_matrix import Numbers
from manyspin.problem.schedule.stages import Stage
from manyspin.solvers.galerkin.boxes.equations import Equations
from manyspin.solvers.galerkin.boxes.implicit import ImplicitSteps
from manyspin.solvers.galerkin.boxes.krylov import KrylovSegment, Reduced, ShiftedArnoldi, exponentials
from manyspin.solvers.galerkin.boxes.pieces import MEAN_ROUNDING, Piece, checked_length, constant_segment, strengths_at

_SHIFTS_PER_WINDOW = 130  # the shift that needs the fewest vectors for a burst or a laser
# Of the Krylov space, at which it is judged.
_SIZES = (6, 12, 20, 28, 38, 48, 60, 72, 84, 96, 108, 120, 134, 150, 168, 188, 210, 234)
_CHECKS = np.arange(1, 25) / 24  # of a window
# Small spaces agree that a mean has collapsed by the first check, while they let it fall far too fast. So they must
# also agree roughly on its way down, at these shares of that time.
_COLLAPSED, _ROUGHLY, _EARLY = 1e-2, 0.1, np.array([0.125, 0.25, 0.5])
_SAMPLES = np.concatenate([[0], np.geomspace(2.0**-12, 2.0**-6, 4), np.arange(1, 33) / 32])  # for refining the mesh
_MOST_CHECKS = 64  # of the requested times in a window
_LONGEST_WINDOW = 200  # in units of the time to the first requested point, which a longer one would not resolve
_SHRINKING = 8
_STATE_SLACK = 10  # most of a state's error lies in its highest moments, which no smooth function feels
Windows = dict[tuple[float, float, float], tuple[float, int]]
"""By the start and the duration of a stage and the time within it: a window's length, and the size that it needed."""


class Evolution:
    def __init__(self, equations: Equations, tolerance: float, windows: Windows | None = None) -> None:
        """It starts from the `windows` that served on the last mesh, and leaves its own there."""
        self._known = {} if windows is None else windows
        self._equations, self._tolerance, self._readouts = equations, tolerance, equations.level.readouts
        self._largest = np.zeros(len(self._readouts))  # so far, of each mean
        self._steps = ImplicitSteps(equations, tolerance)

    def forward(self, stage: Stage, state: Numbers, requested: Floats, is_last: bool) -> Iterator[Piece]:
        """`requested` counts from the stage's start. Nothing reads the end of the last stage but the readouts."""
        strengths = self._equations.acting(stage.strengths)
        self._largest = np.maximum(self._largest, np.abs(self._readouts @ state))
        if not strengths.any() or not stage.duration or not state.any():
            yield Piece(0.0, stage.duration, constant_segment(self._readouts, state), np.zeros(1), state[None])
        elif strengths[:, 1:].any():
            yield from self._steps.through(strengths, stage.duration, state, self._largest)
        else:
            yield from self._windows(strengths[:, 0], stage, state, requested, is_last)

    def backward(self, stage: Stage, operator: Numbers, start: float, length: float, size: int) -> Piece:
        """From the end of a piece of the state's evolution back to its start, or over a part of that."""
        strengths = self._equations.acting(stage.strengths)
        if not strengths.any() or not length or not operator.any():
            return Piece(start, length, constant_segment(self._readouts[:0], operator), np.zeros(1), operator[None])
        middle = strengths_at(strengths, (start + length / 2) / stage.duration)
        shift = _shift(length)
        arnoldi = ShiftedArnoldi(self._equations.solver(middle, shift, False), shift, operator, size)
        self._extend(arnoldi, size)
        samples = arnoldi.reduced(length * _SAMPLES).coordinates.T @ arnoldi.vectors
        return Piece(start, length, constant_segment(self._readouts[:0], operator), length * _SAMPLES, samples)

    def _extend(self, arnoldi: ShiftedArnoldi, size: int) -> None:
        self._equations.budget.claim("following the motion", arnoldi.work(size))
        arnoldi.extend(size)

    def _windows(
        self, strengths: Floats, stage: Stage, state: Numbers, requested: Floats, is_last: bool
    ) -> Iterator[Piece]:
        start, longest, duration = 0.0, stage.duration, stage.duration
        while start < duration:
            ahead = requested[requested > start] - start
            longest, size = self._known.pop((stage.start, duration, start), (longest, 0))
            length = min(
                longest, duration - start, _LONGEST_WINDOW * max(ahead.min(initial=np.inf), start / _SHRINKING)
            )
            ends_stage = length == duration - start
            piece = self._window(strengths, start, length, size, state, ahead, is_last and ends_stage)
            if piece is None:
                longest = checked_length(length / _SHRINKING, duration)
                continue
            self._known[stage.start, duration, start] = length, piece.size
            yield piece
            is_whole = piece.length == length
            state, start = piece.samples[-1], duration if ends_stage and is_whole else start + piece.length
            longest = length * _SHRINKING if is_whole and piece.size < _SIZES[-4] else 2 * piece.length

    def _window(
        self, strengths: Floats, start: float, length: float, least: int, state: Numbers, ahead: Floats, is_last: bool
    ) -> Piece | None:
        """As much of the window as converges. It is not judged below the size `least`."""
        inside = ahead[ahead <= length]
        times = np.union1d(length * _CHECKS, inside[:: -(-len(inside) // _MOST_CHECKS) or 1])
        times = np.concatenate([times[0] * _EARLY, times])
        shift = _shift(length)
        arnoldi = ShiftedArnoldi(self._equations.solver(strengths, shift, True), shift, state, _SIZES[-1])
        earlier = latest = Reduced(np.zeros((1, 1)), np.full((1, len(times)), np.nan))
        readouts, magnitudes = self._readouts[:, :0], self._readouts[:, :0].real
        for size in _SIZES[min(max(bisect_left(_SIZES, least) - 1, 0), len(_SIZES) - 2) :]:
            self._extend(arnoldi, size)
            earlier, latest = latest, arnoldi.reduced(times)
            earlier = latest if arnoldi.is_invariant else earlier
            added = arnoldi.vectors[readouts.shape[1] :].T
            readouts = np.hstack([readouts, self._readouts.real @ added + 1j * (self._readouts.imag @ added)])
            magnitudes = np.hstack([magnitudes, np.abs(self._readouts) @ np.abs(added)])
            change = latest.coordinates - np.pad(
                earlier.coordinates, [(0, arnoldi.size - len(earlier.coordinates)), (0, 0)]
            )
            largest, allowed = self._allowed(np.abs(readouts @ latest.coordinates))
            allowed += MEAN_ROUNDING * magnitudes @ np.abs(latest.coordinates)
            is_read = np.logical_and.accumulate(np.all(np.abs(readouts @ change) <= allowed, axis=0))
            norms = np.maximum(np.linalg.norm(latest.coordinates, axis=0), self._tolerance * arnoldi.norm)
            may_end = is_read & (np.linalg.norm(change, axis=0) <= _STATE_SLACK * self._tolerance * norms)
            may_end[: len(_EARLY)], may_end[-1] = False, may_end[-1] or (is_last and is_read[-1])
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

    def _allowed(self, means: Floats) -> tuple[Floats, Floats]:
        """[readout, time]: the largest of the means so far, and what they may be off by. The early times come first."""
        (early, later), before = np.hsplit(means, [len(_EARLY)]), self._largest[:, None]
        largest = np.hstack([np.tile(before, len(_EARLY)), np.maximum.accumulate(np.maximum(later, before), axis=1)])
        slack = np.where(later[:, :1] < _COLLAPSED * before, _ROUGHLY * early, np.inf)
        return largest, self._tolerance * largest + np.hstack([slack, np.zeros_like(later)])


def _shift(length: float) -> float:
    """A power of √2, so that windows of about the same length share their factors."""
    return 2.0 ** (round(2 * math.log2(length / _SHIFTS_PER_WINDOW)) / 2)
