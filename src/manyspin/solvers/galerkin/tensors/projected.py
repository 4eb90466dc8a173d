"""All that a problem asks for, on the tensors up to one weight."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from manyspin.algebra.bloch import BlochState
from manyspin.algebra.operator import Operator
from manyspin.arrays import Complexes, Floats
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Expectation, LinearMean, raw_means
from manyspin.observables.observable import Observable
from manyspin.observables.preparation import Preparation
from manyspin.observables.two_times import Correlation
from manyspin.physics.channels import Jump, Local
from manyspin.physics.model import Model
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget, Cost
from manyspin.solvers.galerkin.start import Start, has_local_jumps
from manyspin.solvers.galerkin.tensors.space import TensorSpace
from manyspin.solvers.galerkin.tensors.states import tensor_means
from manyspin.solvers.galerkin.tensors.system import System
from manyspin.solvers.spectra.regression import Regression, SparseRegression
from manyspin.solvers.track import Track

_WORK_PER_ENTRY, _BYTES_PER_ENTRY, _WORK_PER_PART = 500, 300, 6e6  # of assembling a matrix
_WORK_PER_FRONT, _BYTES_PER_FACTOR = 100, 600  # a sparse factorisation costs the cube of a cut through the basis
_COMPLEX_WORK = 3  # times that of a real factorisation


class Projected:
    def __init__(self, problem: Problem, start: Start, weight: int, is_lower: bool, budget: Budget) -> None:
        self._means = cast(list[LinearMean], raw_means(problem.without_spectra.means))
        self._wanted: dict[Preparation | None, list[Operator]] = {}
        for operator, preparation in dict.fromkeys(term for mean in self._means for term in mean.terms):
            self._wanted.setdefault(preparation, []).append(operator)
        preparations = [*filter(None, self._wanted), *(half.preparation for half in problem.halves)]
        spins, has_one_j = problem.spins, not has_local_jumps(start.parts)
        degree = max([*map(_degree, start.parts), *(one.weight for one in preparations)])
        polynomials = 1 if has_one_j else weight / 6 + 1
        entries = (weight + degree) ** 2 * polynomials**2 * (degree + 1) ** 2
        work = (len(start.parts) + len(preparations)) * (_WORK_PER_PART + _WORK_PER_ENTRY * entries)
        budget.claim(f"the rank {weight}", work, _BYTES_PER_ENTRY * entries)
        space = TensorSpace(spins, weight, degree // 2 + 1, has_one_j)
        state = space.means(tensor_means(start.state, spins.count, space.highest_rank, budget))
        if is_lower and not isinstance(start.state, BlochState):
            # A GHZ state hides its coherence at rank N. This stands in for it, and shows if an observable gets there.
            state += space.is_at_top * np.random.default_rng(0).normal(size=len(state))
        matrices = [space.generator(part) for part in start.parts]
        # To replace one Pauli matrix by another cancels terms of the size of N².
        rounding = ROUNDING * (weight + (0 if has_one_j else spins.count**2))

        def system(operators: Sequence[Operator], vector: Floats) -> System:
            return System(matrices, vector, np.array(list(map(space.readout, operators))).reshape(-1, len(state)))

        self._tracks: dict[Preparation | None, list[tuple[complex, Track]]] = {}
        self.steady: Track | None = None
        own, origin, noise = system(self._wanted.get(None, []), state), np.zeros(len(state)), 0.0
        everything = replace(own, readouts=np.ones((1, len(state)), dtype=complex))
        kept = (everything if preparations else own).busy_unknowns()
        factorising = Cost(_WORK_PER_FRONT * (weight * polynomials) ** 3, _BYTES_PER_FACTOR * entries)
        if problem.settles:
            budget.claim(f"the steady state at rank {weight}", *factorising)
            # The means behind the correlators stand last, so that their relaxation is judged too.
            behind = [term.operator for term in raw_means(problem.at_rest.means) if isinstance(term, Expectation)]
            resting = system([*self._wanted.get(None, []), *behind * bool(preparations)], state)
            self.steady, origin[kept], noise = resting.on(kept).steady(rounding)
            self._tracks[None] = [(1, self.steady)]
        else:
            if None in self._wanted:
                self._tracks[None] = [(1, own.on(own.busy_unknowns()).evolved(start.stages, rounding, budget))]
            if preparations:
                origin[kept], noise = own.on(kept).after(start.stages[: start.origin], rounding, budget)
        for preparation in filter(None, self._wanted):
            moments, doubt = _prepared(space, preparation, origin, noise)
            self._tracks[preparation] = []
            for unit, part in ((1, moments.real), (1j, moments.imag)):
                if part.any() or unit == 1:
                    part[0] = part[0] or 1e-300  # or a start of zeros would have no rounding
                    later, relative = system(self._wanted[preparation], part.copy()), doubt / np.abs(part).max()
                    track = later.on(later.busy_unknowns()).evolved(
                        start.stages[start.origin :], rounding + relative, budget
                    )
                    self._tracks[preparation].append((unit, track))
        self.regressions: dict[Correlation, list[Regression]] = {}
        for half in problem.halves:
            moments, doubt = _prepared(space, half.preparation, origin, noise)
            later = system([half.a], np.abs(moments))
            busy, cost = later.busy_unknowns()[1:], Cost(_COMPLEX_WORK * factorising.work, 2 * factorising.bytes)
            regression = SparseRegression(matrices[0][busy][:, busy], moments[busy], later.readouts[0, busy], cost)
            regression.start_error = doubt * float(np.abs(regression.readout).sum())
            regression.drift += (
                rounding * float(np.abs(matrices[0].diagonal()[busy]).min(initial=np.inf)) if len(busy) else 0
            )
            self.regressions[half] = [regression]

    def table(self, times: Floats, doubt: float) -> dict[Observable, Estimate]:
        points, terms = np.where(np.isinf(times), 0, times), {}
        for preparation, operators in self._wanted.items():
            tables = [(unit, track(points)) for unit, track in self._tracks[preparation]]
            for k, operator in enumerate(operators):
                values = np.sum([unit * one[0, k] for unit, one in tables], axis=0)
                errors = np.sum([one[2, k].real for _, one in tables], axis=0)
                terms[operator, preparation] = Estimate(values, errors + doubt)
        return {mean: mean.total([terms[term] for term in mean.terms], times) for mean in self._means}


def _prepared(space: TensorSpace, preparation: Preparation, state: Floats, noise: float) -> tuple[Complexes, float]:
    """The means of the basis after it, and about their rounding."""
    matrix = space.preparing(preparation)
    moments, gain = matrix @ state + 0j, float(abs(matrix).sum(axis=1).max())
    if preparation.is_centred:
        moments, gain = moments - moments[0] * state, gain * (1 + 2 * np.abs(state).max())
    return moments, gain * (noise + ROUNDING * np.abs(state).max())


def _degree(model: Model) -> int:
    """The most factors in a term of its generator."""
    jumps = [2 * channel.operator.weight for channel in model.decoherence if isinstance(channel, Jump | Local)]
    return max([cast(Operator, model.hamiltonian).weight, *jumps])
