"""Atoms that differ, as ever more classes. Any method that can solve one choice of classes goes through this."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from manyspin.algebra.letters import factors_of
from manyspin.algebra.operator import Operator, single_factor
from manyspin.algebra.product_states import Divided, classes_of
from manyspin.algebra.spread.classes import Axis
from manyspin.algebra.subsystem import Subsystem
from manyspin.arrays import Floats
from manyspin.errors import LimitError
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Observable
from manyspin.physics.channels import Jump
from manyspin.physics.model import Model
from manyspin.problem.problem import Problem
from manyspin.problem.rates import damping_rates
from manyspin.solvers.budget import Budget
from manyspin.solvers.compared import Compared, one
from manyspin.solvers.refinement import Refinement, refined
from manyspin.solvers.solution import Solution

Counts: TypeAlias = tuple[int, ...]
"""The nodes along each axis."""

COUNTS = (1, 2, 3, 4, 5, 6, 7, *(2 * round(3.7 * 1.3**k) + (k + 1) % 2 for k in range(1, 31)))
"""Odd and even in turn, so that a resonance at the centre cannot hide from two in a row."""
_MOST_ALONG = 2000  # but for a Gaussian, whose far nodes are dropped
_OWN_SHARE, _AIM = 0.5, 0.4  # of the tolerance: for one choice of classes, and for all the axes together
# The factors on the distance to the last rule and the one before. That one counts fully unless a history is compared.
_LAST_FACTOR, _EARLIER_FACTOR = 2.0, 0.03
_MOST_HIDDEN = 1e6
_FIRST_PHASE, _MOST_AT_FIRST = 1.5 * math.pi, 40  # between neighbours, and the classes, where a cheap method starts
_WORK_PER_CHOICE, _WORK_PER_CLASS = 1e7, 1e4
_WEIGHTY = 1e-3  # of the largest weight


def class_count(problem: Problem) -> int:
    return max(len(classes_of(state)[0]) for state in problem.state.factors.values())


def _detuning(model: Model, problem: Problem, atoms: Subsystem, axis: Axis) -> float:
    """About by how much the mean field's frequencies differ between neighbouring classes."""
    assert isinstance(model.hamiltonian, Operator)
    classes, strengths = classes_of(problem.state.factors[atoms])[0], dict[Any, float]()
    if axis.spread not in (own := [other.spread for other in classes.axes]):
        return 0.0
    for word, coefficient in model.hamiltonian.terms.items():
        factors = factors_of(word)
        for k, (host, (profile, _)) in enumerate(factors):
            if host == atoms and profile:
                others = (abs(problem.state.expect(single_factor(*other))) for other in factors[:k] + factors[k + 1 :])
                strengths[profile] = strengths.get(profile, 0) + abs(coefficient) * math.prod(others)
    shape, along = list(classes.axes.values()), own.index(axis.spread)
    gaps = sum(
        size * np.abs(np.diff(classes.values(one).reshape(shape), axis=along)) for one, size in strengths.items()
    )
    weights = np.delete(classes.weights.reshape(shape), 0, along)
    return float(np.max(gaps + 0 * weights, where=weights > _WEIGHTY * classes.weights.max(), initial=0))


class PhaseGaps:
    """The phase that neighbouring classes gather on each other while they stay coherent."""

    def __init__(self, problem: Problem, axes: Sequence[Axis]) -> None:
        schedule, groups = problem.schedule, [p for p, s in problem.state.factors.items() if isinstance(s, Divided)]
        strengths = np.abs(schedule.strengths).sum(axis=2)
        running = np.where(schedule.is_pulse[:, None], 0, strengths).max(axis=0) + problem.is_steady
        gaps = [
            [[_detuning(part, problem, atoms, axis) for part in schedule.parts] for atoms in groups] for axis in axes
        ]
        table = np.reshape(gaps, (len(axes), len(groups), len(schedule.parts)))
        self._rates, self._kicks = table @ running, table @ (schedule.is_pulse @ strengths)
        local = [one for one in schedule.parts[0].decoherence if not isinstance(one, Jump)]
        damping = (damping_rates(Model(0, [one for one in local if atoms in one.subsystems])) for atoms in groups)
        self._lifetimes, self._settles = np.array([2 / max(one, default=1e-100) for one in damping]), problem.settles

    def __call__(self, times: Floats) -> Floats:
        """[axis, time]"""
        spans = np.minimum(self._lifetimes[:, None], np.full(len(times), np.inf) if self._settles else times)
        return (self._rates[..., None] * spans + self._kicks[..., None]).max(axis=1)


def lowered(counts: Counts, axis: int, steps: int) -> Counts:
    return tuple(COUNTS[COUNTS.index(count) - steps * (k == axis)] for k, count in enumerate(counts))


def open_axes(problem: Problem, counts: Counts) -> list[int]:
    """Those whose rule is not the whole distribution."""
    return [k for k, axis in enumerate(problem.spreading.axes) if not axis.rule(counts[k]).is_exact]


class InClasses(Compared):
    def __init__(self, problem: Problem, counts: Counts, solve: Callable[[Counts], Solution]) -> None:
        axes, self.open = problem.spreading.axes, open_axes(problem, counts)
        self._lower = [[solve(lowered(counts, k, steps)) for steps in (2, 1)] for k in self.open]
        best, self.counts = solve(counts), counts
        super().__init__(problem, best, best.details | {"classes": class_count(best.problem)})
        self._gaps = PhaseGaps(best.problem, [axes[k] for k in self.open])
        self._understated = [axes[k].understatement(counts[k], lowered(counts, k, 1)[k]) for k in self.open]

    def distances(self, node: Observable, times: Floats) -> tuple[Estimate, Floats]:
        best, distances = one(self.best, node, times), np.zeros((len(self.open), len(times)))
        for row, lower, understated in zip(distances, self._lower, self._understated, strict=True):
            earlier, last = (np.abs(one(other, node, times).values - best.values) for other in lower)
            is_smooth = len(self.grid) and understated < 1
            row += np.maximum(_LAST_FACTOR * last, (_EARLIER_FACTOR if is_smooth else 1) * earlier)
            row += (row + 1e-16 * np.abs(best.values)) * understated * (understated > 1)
        return best, distances

    def added(self, node: Observable, estimate: Estimate, distances: Floats, times: Floats) -> Floats:
        """A resonance between two classes shows only by its wings, which are smaller by the phase between them."""
        return distances * np.clip(self._gaps(times) / np.pi, 1, _MOST_HIDDEN)


class _RisingClasses(Refinement):
    def __init__(self, problem: Problem, solve: Callable[[Problem], Solution], budget: Budget, is_cheap: bool) -> None:
        self._problem, self._solve, self._budget = problem, solve, budget
        self._solutions: dict[Counts, Solution] = {}
        self._counts = self._first_counts(is_cheap)

    def _first_counts(self, is_cheap: bool) -> Counts:
        axes, end = self._problem.spreading.axes, self._problem.times[-1:]
        counts = [COUNTS[2]] * len(axes)
        for k, axis in enumerate(axes):
            if axis.rule(_MOST_AT_FIRST if is_cheap else COUNTS[3]).is_exact:
                counts[k] = min(count for count in COUNTS[2:] if axis.rule(count).is_exact)
        while is_cheap and (pending := open_axes(self._problem, tuple(counts))):
            gaps = PhaseGaps(self._problem.in_classes(counts), [axes[k] for k in pending])(end)[:, 0]
            raised = lowered(tuple(counts), pending[int(np.argmax(gaps))], -1)
            if gaps.max() < _FIRST_PHASE or math.prod(raised) > _MOST_AT_FIRST:
                break
            counts = list(raised)
        return tuple(counts)

    def _at(self, counts: Counts) -> Solution:
        if counts not in self._solutions:
            size = math.prod(
                len(axis.rule(count).nodes) for axis, count in zip(self._problem.spreading.axes, counts, strict=True)
            )
            self._budget.claim(f"{size:,} classes", _WORK_PER_CHOICE + _WORK_PER_CLASS * size)
            divided = self._problem.in_classes(counts)
            self._solutions[counts] = self._solve(replace(divided, tolerance=_OWN_SHARE * divided.tolerance))
        return self._solutions[counts]

    def first(self) -> Solution:
        self._latest = InClasses(self._problem, self._counts, self._at)
        return self._latest

    def following(self, best: Solution, stalls: int) -> Solution | None:
        latest, axes = self._latest, self._problem.spreading.axes
        if latest.best.refusal is not None:
            raise latest.best.refusal
        excesses = latest.excesses(len(latest.open))
        chosen = [k for k, excess in zip(latest.open, excesses, strict=True) if excess * len(latest.open) > _AIM]
        self._end = latest.best.advice or "The solution for these classes is not accurate enough."
        for k in chosen:
            if self._counts[k] == COUNTS[-1] or len(axes[k].rule(self._counts[k]).nodes) > _MOST_ALONG:
                self._end = f"The atoms dephase too far over {axes[k].spread.name} for any number of classes."
                return None
            self._counts = lowered(self._counts, k, -1)
        return self.first() if chosen else None

    def advice(self, refusal: LimitError | None) -> str:
        return self._end if refusal is None else f"The classes were not refined further, since {refusal}."


def in_rising_classes(
    problem: Problem, solve: Callable[[Problem], Solution], budget: Budget, is_cheap: bool
) -> Solution:
    """If it `is_cheap`, it starts with about as many as the detunings ask for."""
    return refined(_RisingClasses(problem, solve, budget, is_cheap), budget)
