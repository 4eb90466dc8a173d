"""Solutions on the tensors up to ever higher weights, two at a time, each judged by those below it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

from manyspin.arrays import Floats
from manyspin.errors import LimitError
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Observable
from manyspin.problem.problem import Problem
from manyspin.solvers.galerkin.side_by_side import side_by_side
from manyspin.solvers.galerkin.solution import FinerBasis, GalerkinSolution
from manyspin.solvers.galerkin.start import Start
from manyspin.solvers.galerkin.tensors.projected import Projected
from manyspin.solvers.method import Resources
from manyspin.solvers.solution import Solution
from manyspin.solvers.spectra.solution import SpectralSolution, Transforms
from manyspin.solvers.spectra.transform import Transform

_FIRST_WEIGHT = 6
_RATIO = 1.25  # between weights: their work differs by a factor of two, and converging errors by far more
_FACTORS = (4.0, 0.05)  # on the distances to the next weight below, and to the one below that
_LEAST_OF_TREND = 0.7  # of the work that the last two pairs foretell: the next one takes at least this
_STALLS = 3  # errors do not fall before the weight resolves the motion, but by then a weight has quadrupled
_HOPEFUL_BELOW = 200  # a weight up to which stalls say nothing


class RisingRank(FinerBasis):
    def __init__(self, problem: Problem, start: Start, resources: Resources) -> None:
        self._problem, self._start, self._resources = problem, start, resources
        self._projected: dict[int, Projected] = {}
        self._transforms: dict[int, Transforms] = {}
        self._next = max(_FIRST_WEIGHT, problem.weight)
        self._works: list[float] = []  # of each pair so far
        self._refusal: LimitError | None = None

    def first(self) -> Solution:
        return self._solved()

    def following(self, best: Solution, stalls: int) -> Solution | None:
        if self._refusal is not None:
            raise self._refusal
        if self._problem.spins.count in self._projected or (stalls >= _STALLS and self._next > _HOPEFUL_BELOW):
            return None
        return self._solved()

    def _solved(self) -> Solution:
        exact, higher = self._problem.spins.count, math.ceil(_RATIO * self._next) + 1
        weights = [exact] if higher >= exact else [higher, self._next]
        self._resources.progress.stage(f"galerkin, rank {weights[0]}")
        self._project(weights)
        self._next = math.ceil(_RATIO * higher)
        compared = [exact, exact] if exact in weights else sorted(self._projected, reverse=True)[: len(_FACTORS) + 1]
        tables = partial(_tables, [self._projected[weight] for weight in compared])
        details = {"name": "galerkin", "representation": "spherical tensors", "rank": weights[0]}
        problem, factors, budget = self._problem, _FACTORS[: len(compared) - 1], self._resources.budget
        solution = GalerkinSolution(problem.without_spectra, details, tables, factors)
        if not problem.spectra:
            return solution
        for weight in weights:
            regressions = self._projected[weight].regressions
            self._transforms[weight] = {half: Transform(own, budget) for half, own in regressions.items()}
        spectral = SpectralSolution(problem, solution, [self._transforms[weight] for weight in compared], factors)
        self._refusal = spectral.refusal
        return spectral

    def _project(self, weights: Sequence[int]) -> None:
        budget = self._resources.budget
        if len(weights) > 1 and len(self._works) > 1:  # a pair that runs out of work on its way gives nothing
            earlier, last = self._works[-2:]
            budget.check(f"the rank {weights[0]}", _LEAST_OF_TREND * last * last / earlier)
        runs = [partial(Projected, self._problem, self._start, weight, weight < weights[0]) for weight in weights]
        before = budget.work
        self._projected |= dict(zip(weights, side_by_side(runs, self._resources), strict=True))
        self._works.append(before - budget.work)

    def advice(self, refusal: LimitError | None) -> str:
        if refusal is not None:
            return f"The rank stopped there, since {refusal}."
        if self._problem.spins.count in self._projected:
            return "The basis is complete: rounding is too large for this tolerance."
        return "Higher ranks stopped helping: the motion is too fine on the sphere."


def _tables(levels: Sequence[Projected], times: Floats) -> list[dict[Observable, Estimate]]:
    steady = [level.steady for level in levels if level.steady is not None]
    doubt = float(steady[0].doubt(steady[1:]).max(initial=0)) if steady else 0.0
    return [level.table(times, doubt) for level in levels]
