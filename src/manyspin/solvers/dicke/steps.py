"""Adaptive Taylor steps for a sparse linear equation that follows a schedule."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from manyspin.arrays import Complexes, Floats
from manyspin.compute.progress import Progress
from manyspin.problem.schedule.stages import Schedule
from manyspin.solvers.dicke.blocks import Sparse
from manyspin.solvers.dicke.propagation import recentred

ORDER = 28
_STEP_ERROR = 2e-15  # of the terms left out, which is about the rounding of those that are kept
_TRIAL_ANGLE = 10  # the step for which the terms are computed, in units of the fastest motion
_LARGEST_TERM = 30  # in units of the state; larger terms would cancel


@dataclass(frozen=True)
class Step:
    start: float
    length: float
    terms: Complexes  # [k, entry]: valid until the next step is made
    powers: Floats  # the state is the sum of terms[k] powers[k] u^k, for u from 0 to 1
    error: float  # so far, in the sum of the magnitudes of the entries


def taylor_steps(
    matrices: Sequence[Sparse], schedule: Schedule, vector: Complexes, progress: Progress
) -> Iterator[Step]:
    """Taylor steps, each as long as its last terms allow. Their sums give the state in between for free."""
    norms = np.array([abs(matrix).sum(axis=1).max(initial=0) for matrix in matrices])
    terms, orders, error = np.zeros((ORDER + 1, len(vector)), dtype=complex), np.arange(ORDER + 1), 0.0
    terms[0] = vector
    for stage in schedule:
        active, speed, elapsed = np.flatnonzero(stage.largest_strengths), float(norms @ stage.largest_strengths), 0.0
        while elapsed < stage.duration:
            unit = min(stage.duration - elapsed, _TRIAL_ANGLE / speed if speed else np.inf)
            x, scale = 2 * elapsed / stage.duration - 1, 2 * unit / stage.duration
            strengths = {
                part: np.trim_zeros(recentred(stage.strengths[part], x, scale), "b") for part in active.tolist()
            }
            for k in range(1, ORDER + 1):
                terms[k] = 0
                for part, strength in strengths.items():
                    recent = strength[:k][::-1] * (unit / k)
                    mixed = recent[0] * terms[k - 1] if len(recent) == 1 else recent @ terms[k - len(recent) : k]
                    terms[k] += matrices[part] @ mixed
            sizes = np.array([np.abs(term.view(float)).sum() for term in terms]) + 1e-300
            sizes[0] += 1e-250  # a vector of zeros takes long steps
            ratio = min(np.min((_STEP_ERROR * sizes[0] / sizes[-3:]) ** (1 / orders[-3:])), 1e3)
            ratio = min(ratio, np.min((_LARGEST_TERM * sizes[0] / sizes[1:]) ** (1 / orders[1:])))
            length = min(ratio * unit, stage.duration - elapsed)
            powers: Floats = np.power(length / unit, orders, dtype=float)
            error += (2 * _STEP_ERROR + speed * length * schedule.accuracy) * sizes[0] + 2.0**-52 * (sizes @ powers)
            if not stage.is_pulse:
                yield Step(stage.start + elapsed, length, terms, powers, error)
                progress.report((stage.start + elapsed) / schedule.starts[-1])
            terms[0] = powers @ terms
            elapsed = stage.duration if length == stage.duration - elapsed else elapsed + length
    yield Step(float(schedule.starts[-1]), 0.0, terms[:1], np.ones(1), error)
