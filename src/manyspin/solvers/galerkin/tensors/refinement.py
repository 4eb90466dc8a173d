"""Solutions on the tensors up to ever higher weights, two at a time, each judged by those below it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from manyspin.algebra.bloch import BlochState
from manyspin.algebra.operator import Operator
from manyspin.arrays import Floats
from manyspin.errors import LimitError
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Expectation, raw_means
from manyspin.observables.observable import Observable
from manyspin.physics.channels import Jump, Local
from manyspin.physics.model import Model
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget
from manyspin.solvers.galerkin.side_by_side import side_by_side
from manyspin.solvers.galerkin.solution import FinerBasis, GalerkinSolution
from manyspin.solvers.galerkin.start import Start, has_local_jumps
from manyspin.solvers.galerkin.tensors.space import TensorSpace
from manyspin.solvers.galerkin.tensors.states import tensor_means
from manyspin.solvers.galerkin.tensors.system import System
from manyspin.solvers.galerkin.track import Track
from manyspin.solvers.method import Resources
from manyspin.solvers.solution import Solution

_FIRST_WEIGHT = 6
_RATIO = 1.25  # between weights: their work differs by a factor of two, and converging errors by far more
_FACTORS = (4.0, 0.05)  # on the distances to the next weight below, and to the one below that
_STALLS = 3  # errors do not fall before the weight resolves the motion, but by then a weight has quadrupled
_HOPEFUL_BELOW = 200  # a weight up to which stalls say nothing
_WORK_PER_ENTRY, _BYTES_PER_ENTRY, _WORK_PER_PART = 500, 300, 6e6  # of assembling a matrix
_WORK_PER_FRONT, _BYTES_PER_FACTOR = 100, 600  # a sparse factorisation costs the cube of a cut through the basis


class RisingRank(FinerBasis):
    def __init__(self, problem: Problem, start: Start, resources: Resources) -> None:
        self._problem, self._start, self._resources = problem, start, resources
        self._means = cast(list[Expectation], raw_means(problem.means))
        self._has_one_j = not has_local_jumps(start.parts)
        self._tracks: dict[int, Track] = {}
        self._next = max(_FIRST_WEIGHT, *(mean.operator.weight for mean in self._means), 0)

    def first(self) -> Solution:
        return self._solved()

    def following(self, best: Solution, stalls: int) -> Solution | None:
        if self._problem.spins.count in self._tracks or (stalls >= _STALLS and self._next > _HOPEFUL_BELOW):
            return None
        return self._solved()

    def _solved(self) -> Solution:
        exact, higher = self._problem.spins.count, math.ceil(_RATIO * self._next) + 1
        weights = [exact] if higher >= exact else [higher, self._next]
        self._resources.progress.stage(f"galerkin, rank {weights[0]}")
        runs = [partial(self._track, weight, weight < weights[0]) for weight in weights]
        self._tracks |= dict(zip(weights, side_by_side(runs, self._resources), strict=True))
        self._next = math.ceil(_RATIO * higher)
        compared = [exact, exact] if exact in weights else sorted(self._tracks, reverse=True)[: len(_FACTORS) + 1]
        tables = partial(_tables, self._means, [self._tracks[weight] for weight in compared])
        details = {"name": "galerkin", "representation": "spherical tensors", "rank": weights[0]}
        return GalerkinSolution(self._problem, details, tables, _FACTORS[: len(compared) - 1])

    def _track(self, weight: int, is_lower: bool, budget: Budget) -> Track:
        spins, degree = self._problem.spins, max(map(_degree, self._start.parts))
        polynomials = 1 if self._has_one_j else weight / 6 + 1
        entries = (weight + degree) ** 2 * polynomials**2 * (degree + 1) ** 2
        work = len(self._start.parts) * (_WORK_PER_PART + _WORK_PER_ENTRY * entries)
        budget.claim(f"the rank {weight}", work, _BYTES_PER_ENTRY * entries)
        space = TensorSpace(spins, weight, degree // 2 + 1, self._has_one_j)
        state = space.means(tensor_means(self._start.state, spins.count, space.highest_rank, budget))
        if is_lower and not isinstance(self._start.state, BlochState):
            # A GHZ state hides its coherence at rank N. This stands in for it, and shows if an observable gets there.
            state += space.is_at_top * np.random.default_rng(0).normal(size=len(state))
        readouts = np.array([space.readout(mean.operator) for mean in self._means]).reshape(-1, len(state))
        system = System([space.generator(part) for part in self._start.parts], state, readouts).without_idle_unknowns()
        # To replace one Pauli matrix by another cancels terms of the size of N².
        rounding = ROUNDING * (weight + (0 if self._has_one_j else spins.count**2))
        if self._problem.is_steady:
            work = _WORK_PER_FRONT * (weight * polynomials) ** 3
            budget.claim(f"the steady state at rank {weight}", work, _BYTES_PER_FACTOR * entries)
            return system.steady(rounding)
        return system.evolved(self._start.stages, rounding, budget)

    def advice(self, refusal: LimitError | None) -> str:
        if refusal is not None:
            return f"The rank stopped there, since {refusal}."
        if self._problem.spins.count in self._tracks:
            return "The basis is complete: rounding is too large for this tolerance."
        return "Higher ranks stopped helping: the motion is too fine on the sphere."


def _degree(model: Model) -> int:
    """The most factors in a term of its generator."""
    jumps = [2 * channel.operator.weight for channel in model.decoherence if isinstance(channel, Jump | Local)]
    return max([cast(Operator, model.hamiltonian).weight, *jumps])


def _tables(means: Sequence[Expectation], tracks: Sequence[Track], times: Floats) -> list[dict[Observable, Estimate]]:
    doubts = tracks[0].doubt(tracks[1:])[:, None]
    tables = (track(np.where(np.isinf(times), 0, times)) for track in tracks)
    return [
        {
            mean: Estimate(row.real if mean.is_real else row, rounding.real)
            for mean, row, rounding in zip(means, table[0], table[2] + doubts, strict=True)
        }
        for table in tables
    ]
