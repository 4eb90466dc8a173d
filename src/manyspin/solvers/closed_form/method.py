"""The method `closed-form`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from manyspin import features
from manyspin.errors import LimitError
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Cost
from manyspin.solvers.classes import in_rising_classes
from manyspin.solvers.closed_form.actions import NoClosedForm
from manyspin.solvers.closed_form.arithmetic import ARITHMETICS, BALLS, DOUBLES, Arithmetic
from manyspin.solvers.closed_form.cost import Forecast, forecast, moment_degree
from manyspin.solvers.closed_form.course import Course
from manyspin.solvers.closed_form.solution import ROUNDING_ADVICE, PathSolution
from manyspin.solvers.closed_form.unequal import Twist, UnequalTwist
from manyspin.solvers.method import Method, Resources
from manyspin.solvers.refinement import Refinement, refined
from manyspin.solvers.solution import Solution

_MARGIN = 1e-3  # of the tolerance. The work grows only with the logarithm of the accuracy
_CHEAP_BALLS = 1e7  # of work, which is not worth a try in doubles
_SUM_ROUNDING = 300  # about the roundings that a sum over paths gathers for each spin
_AIM = 1e-2  # of the tolerance, for what a second round leaves out
_MOST_TIGHTENING = 1e-10
_FEW_CLASSES = 4e7  # the work for atoms that differ, unless they dephase far
_ROUNDS = 6  # the accuracy is squared in each while nothing can be told from zero, which then reaches underflow


@dataclass(frozen=True, kw_only=True)
class ClosedForm(Method):
    """Any sequence of one-axis twists and rotations from a product state, with local noise and collective dephasing.

    A mode that the twisting axis pushes is exact too, if no spin flips. N costs nothing; twists that are mixed do.
    Atoms that differ can take one constant twist.
    """

    name: ClassVar[str] = "closed-form"
    supports = (
        features.ONE_ENSEMBLE
        | features.PRODUCTS
        | {features.TIME_DEPENDENCE, features.MODES, features.SEVERAL_SUBSYSTEMS, features.CORRELATED_STATES}
        | {features.SPREAD}
    )
    least_work = 1e6

    def _objection(self, problem: Problem) -> str | None:
        return problem.derived(_objection)

    def cost(self, problem: Problem) -> Cost:
        if features.SPREAD in problem.features:
            return Cost(_FEW_CLASSES)
        return problem.derived(_first_forecast).of(_first_arithmetic(problem))

    def solve(self, problem: Problem, resources: Resources) -> Solution:
        if features.SPREAD in problem.features:
            solve = partial(UnequalTwist, twist=problem.derived(Twist), budget=resources.budget)
            return in_rising_classes(problem, solve, resources.budget, is_cheap=True)
        return refined(_Tightening(problem, resources), resources.budget)


def _first_forecast(problem: Problem) -> Forecast:
    with np.errstate(all="ignore"):
        return forecast(problem, _MARGIN * problem.tolerance)


def _objection(problem: Problem) -> str | None:
    try:
        if features.SPREAD in problem.features:
            problem.derived(Twist)
            return None
        course = problem.derived(Course)
    except NoClosedForm as refusal:
        return str(refusal)
    (blocks,) = course.blocks_at(problem.times[-1:].tolist())
    if blocks > 1 and not problem.derived(_first_forecast).of(DOUBLES).is_conceivable:
        return f"{blocks} twists with such large turns between them, whose paths are too many to sum"
    return None


def _first_arithmetic(problem: Problem) -> Arithmetic:
    """A variance of N spins is N times smaller than its terms, each of which loses a factor N."""
    if problem.derived(_first_forecast).sums * BALLS.slowing <= _CHEAP_BALLS:
        return BALLS
    loss = _SUM_ROUNDING * float(problem.derived(Course).spins.count) ** (1 + min(moment_degree(problem), 2) / 2)
    return next(one for one in ARITHMETICS if loss * one.rounding < problem.tolerance)


class _Tightening(Refinement):
    def __init__(self, problem: Problem, resources: Resources) -> None:
        self._problem, self._resources = problem, resources
        self._solutions: list[PathSolution] = []

    def _solved(self, accuracy: float, arithmetic: Arithmetic, prices: Forecast) -> Solution:
        """In the best arithmetic up to that one which the budget allows, and which is a step forward."""
        least = ARITHMETICS.index(self._solutions[-1].arithmetic) + 1 if self._solutions else 0
        choices = ARITHMETICS[least : ARITHMETICS.index(arithmetic) + 1] or [arithmetic]
        arithmetic = ([one for one in choices if self._resources.budget.allows(*prices.of(one))] or choices[:1])[-1]
        cost = prices.of(arithmetic)
        self._resources.budget.claim("the closed form" + " at so many times" * (not prices.sums), *cost)
        self._resources.progress.stage("closed form")
        self._solutions.append(PathSolution(self._problem, accuracy, arithmetic, self._resources.progress))
        return self._solutions[-1]

    def first(self) -> Solution:
        prices = self._problem.derived(_first_forecast)
        return self._solved(_MARGIN * self._problem.tolerance, _first_arithmetic(self._problem), prices)

    def following(self, best: Solution, stalls: int) -> Solution | None:
        latest = self._solutions[-1]
        if not (latest.lost or latest.rounding) or stalls > 1 or len(self._solutions) >= _ROUNDS:
            return None
        worst = max(np.max(best.excess(name)) for name in best.unfinished())
        truncation = min(worst, 1 / _MOST_TIGHTENING) * latest.lost / (latest.lost + latest.rounding)
        accuracy = latest.accuracy * _AIM / max(truncation, _AIM)
        accuracy = max(min(accuracy, latest.accuracy**2) if worst * self._problem.tolerance > 1 else accuracy, 1e-300)
        arithmetic = latest.arithmetic
        if latest.rounding * worst > latest.lost + latest.rounding:
            needed = arithmetic.rounding / worst
            arithmetic = next(one for one in ARITHMETICS if one.is_exact or one.rounding < needed)
        return self._solved(accuracy, arithmetic, forecast(self._problem, accuracy))

    def advice(self, refusal: LimitError | None) -> str:
        return ROUNDING_ADVICE if refusal is None else f"The sums were not refined further, since {refusal}."
