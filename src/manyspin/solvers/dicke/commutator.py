"""The squared commutator, for which the operator A(t) itself is evolved."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.two_times import SquaredCommutator
from manyspin.problem.problem import Problem
from manyspin.problem.schedule.stages import Schedule
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.basis import Unravelled
from manyspin.solvers.dicke.entries import Entries, Form
from manyspin.solvers.dicke.evolution import Evolution, Place
from manyspin.solvers.dicke.generator import Generator
from manyspin.solvers.dicke.space import Space

_HIGHER = 1.4  # between the cut-offs that judge each other
_AIM = 0.1  # of the tolerance, for twice their distance
_WORK_PER_PRODUCT = 0.3


def squared_commutator(
    observable: SquaredCommutator, problem: Problem, state: Entries, times: Floats, budget: Budget, progress: Progress
) -> Estimate:
    """For a constant model, from the `state` at the origin. Cut-offs are judged by comparing two."""
    progress.stage("Heisenberg operator")
    estimate = _within_cutoffs(observable, problem, state, times, budget, progress)
    while state.space.modes:
        state = state.within(state.space.cut_at({k: math.ceil(_HIGHER * n) for k, n in state.space.cutoffs.items()}))
        lower, estimate = estimate, _within_cutoffs(observable, problem, state, times, budget, progress)
        distances = 2 * np.abs(estimate.values - lower.values)
        if np.all(distances <= _AIM * problem.tolerance * estimate.values.max() + lower.errors + estimate.errors):
            return Estimate(estimate.values, estimate.errors + distances)
    return estimate


def _entries_of(operator: Operator, space: Space) -> Entries:
    states = space.existing()
    identity = Entries(space, Form.GENERAL, states * (space.size + 1), np.ones(len(states), dtype=complex), 0.0)
    whole = Entries.summed(space, Form.GENERAL, *identity.times(operator, Operator() + 1), 0.0)
    return whole.only(~space.is_beyond[whole.rows])


def _within_cutoffs(
    observable: SquaredCommutator, problem: Problem, state: Entries, times: Floats, budget: Budget, progress: Progress
) -> Estimate:
    space, schedule = state.space, Schedule.of(problem.model, times)
    generator = Generator(space, [Unravelled.of(schedule.parts[0])], on_kets=False, is_adjoint=True)
    evolution = Evolution(generator, schedule, ROUNDING, budget, is_truncated=True)
    size = math.prod(space.shape[len(space.parts) :])
    other = _entries_of(observable.b, space).matrix()
    density = state.matrix()
    spans = [slice(first, first + size) for first in np.unique(state.rows // size) * size]
    blocks: list[Any] = [(span, other[span, span], density[span, span].toarray()) for span in spans]
    values, errors = np.zeros(len(times)), np.zeros(len(times))
    a, b = space.norm(observable.a), space.norm(observable.b)
    for piece in evolution.pieces(
        _entries_of(observable.a, space), Place(), evolution.place_of(times[-1]), times, progress
    ):
        for point, entries in zip(piece.stops, piece.states, strict=True):
            budget.claim("the squared commutator", _WORK_PER_PRODUCT * len(blocks) * size**3, 64 * size**2)
            whole = Entries(space, Form.GENERAL, piece.end.keys, entries, 0.0).matrix()
            for span, fixed, block in blocks:
                evolved = whole[span, span].toarray()
                commutator = evolved @ fixed - fixed @ evolved
                values[point] += np.vdot(commutator, commutator @ block).real
            drift = 2 * b * (piece.end.error + 8 * ROUNDING * a)
            errors[point] = drift * (2 * math.sqrt(abs(values[point])) + drift) + 4 * (a * b) ** 2 * state.error
    return Estimate(values, errors)
