"""The methods `hierarchy` and `cumulant`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from manyspin import features, limits
from manyspin.algebra.scalar import whole_number
from manyspin.algebra.subsystem import Ensemble
from manyspin.compute.threads import single_threaded_blas
from manyspin.errors import LimitError, shown
from manyspin.problem.problem import Problem
from manyspin.problem.rates import damping_rates
from manyspin.solvers.classes import in_rising_classes
from manyspin.solvers.hierarchy.factored.equations import has_two_factors
from manyspin.solvers.method import Method, Resources
from manyspin.solvers.solution import Solution
from manyspin.solvers.uncontrolled import Uncontrolled

_MANY_LIFETIMES, _HEAD_START = 100, 4e9
_SUPPORTED = features.ANY_SYSTEM | features.CORRELATORS | {features.EMULATED_LOSS, features.TIME_DEPENDENCE}
_SUPPORTED |= {features.SPREAD}
_MANY_VARIABLES = 20  # beyond these, weight 4 is dear
_STIFF = 3e3  # lifetimes of the fastest decay: beyond these explicit steps are dear


def _suits_factors(problem: Problem) -> bool:
    if not has_two_factors(problem):
        return False
    ensembles = [part for part in problem.state.subsystems if isinstance(part, Ensemble)]
    variables = sum(len(block) ** 2 for part in ensembles for block in problem.coherent_blocks(part)) - len(ensembles)
    is_large = features.SPREAD in problem.features or variables > _MANY_VARIABLES
    lifetimes = (max(damping_rates(part), default=0) for part in problem.schedule.parts)
    return is_large and bool(problem.schedule.exposures() @ list(lifetimes) < _STIFF)


def _over_classes(problem: Problem, solve: Callable[..., Solution], resources: Resources, is_cheap: bool) -> Solution:
    if features.SPREAD not in problem.features:
        return solve(problem, resources)
    return in_rising_classes(problem, partial(solve, resources=resources), resources.budget, is_cheap)


def _checked_order(order: object, least: int) -> int:
    weight = whole_number(order, "the order", least)
    if weight > limits.WEIGHT:
        raise LimitError(f"the order of a hierarchy can be at most {limits.WEIGHT}, got {shown(weight)}")
    return weight


@dataclass(frozen=True, kw_only=True)
class Hierarchy(Method):
    """d<u^e>/dt = <T u^e>, for the moments about the moving mean up to a weight; those above it are dropped.

    `order` fixes that weight; by default it rises while the result improves.
    """

    name: ClassVar[str] = "hierarchy"
    supports = _SUPPORTED
    least_work = 2e8
    order: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.order is not None:
            object.__setattr__(self, "order", _checked_order(self.order, least=2))

    def head_start(self, problem: Problem) -> float:
        """No series gets through many lifetimes of a photon, nor far in many variables."""
        if problem.derived(_suits_factors):
            return _HEAD_START
        if not problem.model.is_static or features.MODES not in problem.features:
            return 0.0
        duration = math.inf if problem.is_steady else float(problem.times[-1])
        return _HEAD_START * any(rate * duration > _MANY_LIFETIMES for rate in damping_rates(problem.model))

    @single_threaded_blas()
    def solve(self, problem: Problem, resources: Resources) -> Solution:
        from manyspin.solvers.hierarchy.factored.judging import from_second_order
        from manyspin.solvers.hierarchy.weights import by_weights

        if self.order is None and problem.derived(_suits_factors):
            return from_second_order(problem, by_weights, resources)
        return _over_classes(problem, partial(by_weights, order=self.order), resources, is_cheap=False)


@dataclass(frozen=True, kw_only=True)
class Cumulant(Method):
    """The conventional cumulant expansion: connected correlators of more than `order` spins and quanta are set to zero.

    It is uncontrolled: every value is delivered, with no error, right or wrong. The tolerance steers the integrator
    only. In a correlator the operators at the origin count as one, which at order 2 is the usual quantum regression.
    """

    name: ClassVar[str] = "cumulant"
    supports = _SUPPORTED
    error_kind = "uncontrolled"
    least_work = 2e8
    order: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "order", _checked_order(self.order, least=1))

    def _objection(self, problem: Problem) -> str | None:
        if any(atoms.count < max(self.order, 2) for atoms in problem.model.losing("emulated")):
            return "emulated loss from fewer spins than the order"
        return None

    def last_resort(self, problem: Problem) -> tuple[Method, None]:
        return self, None

    @single_threaded_blas()
    def solve(self, problem: Problem, resources: Resources) -> Solution:
        from manyspin.solvers.hierarchy.weights import by_cumulants, by_factored_cumulants

        is_factored = self.order <= 2 and problem.derived(_suits_factors)
        solve = partial(by_factored_cumulants if is_factored else by_cumulants, order=self.order)
        solution = _over_classes(problem, solve, resources, is_factored)
        solution.details["name"] = self.name
        return Uncontrolled(solution) if solution.error_kind == "estimated" else solution
