"""The linear equations at one weight: their evolution through the stages, and their steady state."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from manyspin.arrays import Complexes, Floats, Integers
from manyspin.errors import LimitError
from manyspin.problem.schedule.stages import Stage
from manyspin.solvers.budget import Budget
from manyspin.solvers.galerkin.tensors.space import Matrix
from manyspin.solvers.galerkin.tensors.steps import Step, constant_steps, varying_steps
from manyspin.solvers.track import PolynomialSegment, Track

_NOISE_SAFETY = 10  # on what one random choice of the rounding does


@dataclass(frozen=True)
class System:
    """The first unknown is the mean of the identity."""

    matrices: Sequence[Matrix]  # for each part of the schedule
    start: Floats
    readouts: Complexes  # [observable, unknown]

    def busy_unknowns(self) -> Integers:
        """A symmetry splits the unknowns into groups, of which some are never read and some stay zero."""
        groups = connected_components(sum(map(abs, self.matrices)))[1]
        needed = np.intersect1d(groups[self.readouts.any(axis=0)], groups[self.start != 0])
        return np.flatnonzero(np.isin(groups, [groups[0], *needed]))

    def on(self, kept: Integers) -> System:
        return System([matrix[kept][:, kept] for matrix in self.matrices], self.start[kept], self.readouts[:, kept])

    def evolved(self, stages: Sequence[Stage], rounding: float, budget: Budget) -> Track:
        """`rounding` is that of the equations themselves, relative to the state."""
        track, sizes = Track(len(self.readouts), stages[-1].start), np.abs(self.readouts).sum(axis=1)
        state, largest = self.start, np.abs(self.start).max()
        for stage in stages:
            time = stage.start
            for step in self._steps(stage, state, budget):
                state, largest = step.state, max(largest, np.abs(step.state).max())
                rounding = math.hypot(rounding, step.rounding)
                if not stage.is_pulse:
                    track.add(time, partial(_segment, step, rounding * largest * sizes))
                    time += step.length
        return track

    def after(self, stages: Sequence[Stage], rounding: float, budget: Budget) -> tuple[Floats, float]:
        """The state, and a bound on the rounding of its entries."""
        state, largest = self.start, np.abs(self.start).max()
        for stage in stages:
            for step in self._steps(stage, state, budget):
                state, largest = step.state, max(largest, np.abs(step.state).max())
                rounding = math.hypot(rounding, step.rounding)
        return state, rounding * largest

    def _steps(self, stage: Stage, state: Floats, budget: Budget) -> Iterator[Step]:
        acting = [k for k, one in enumerate(self.matrices) if stage.duration and one.nnz and stage.strengths[k].any()]
        parts, strengths = [self.matrices[k] for k in acting], stage.strengths[acting]
        if strengths[:, 1:].any():
            return varying_steps(parts, strengths, stage.duration, state, self.readouts, budget)
        total = sum((s * part for s, part in zip(strengths[:, 0], parts, strict=True)), 0 * self.matrices[0])
        if total.count_nonzero():
            return constant_steps(total, stage.duration, state, self.readouts, budget)
        return iter([Step(stage.duration, PolynomialSegment((self.readouts @ state)[None]), state, 0.0)])

    def steady(self, rounding: float) -> tuple[Track, Floats, float]:
        """Its error is what the `rounding` of each entry of the matrix would do, by the adjoint equations.

        It comes with the state, and about the rounding of its entries.
        """
        matrix, readouts, state = self.matrices[0], self.readouts, np.eye(1, len(self.start))[0]
        (errors, relaxation), noise = np.zeros((2, len(readouts))), rounding
        if len(state) > 1:
            try:
                factors = splu(matrix[1:, 1:].tocsc())
            except RuntimeError:
                raise LimitError("the equations of the steady state are singular to rounding") from None
            for _ in range(2):
                state[1:] -= factors.solve((matrix @ state)[1:])
            residual = (np.abs(matrix @ state) + rounding * (abs(matrix) @ np.abs(state)))[1:]
            signs = np.random.default_rng(0).choice([-1.0, 1.0], size=len(residual))
            noise += _NOISE_SAFETY * np.abs(factors.solve(signs * residual)).max()
            for part in (readouts.real, readouts.imag):
                responses = factors.solve(part[:, 1:].T.copy(), "T")
                errors += residual @ np.abs(responses)
                relaxation += np.linalg.norm(responses, axis=0)
        means, track = readouts @ state, Track(len(readouts), math.inf, relaxation=relaxation)
        errors += rounding * np.abs(readouts) @ np.abs(state)
        track.add(0.0, PolynomialSegment(np.array([[means, means, errors]])))
        return track, state, noise


def _segment(step: Step, rounding: Floats, elapsed: Floats) -> Complexes:
    means = step.readouts(elapsed)
    return np.array([means, means, np.broadcast_to(rounding[:, None], means.shape)])
