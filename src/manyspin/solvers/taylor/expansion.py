"""From a problem to the series of its observables, at any order."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import TypeAlias

import numpy as np
from flint import fmpq

from manyspin.algebra.operator import Operator
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import State
from manyspin.algebra.subsystem import Powers
from manyspin.compute.progress import Progress
from manyspin.errors import LimitError
from manyspin.moments.cone import Cone, Outline
from manyspin.moments.generator import generator
from manyspin.moments.monomials import monomial_count
from manyspin.moments.push import push
from manyspin.moments.stencil import Stencil
from manyspin.moments.variables import Variables
from manyspin.physics.observables import Observable, Squeezing
from manyspin.solvers.method import Budget
from manyspin.solvers.problem import Problem
from manyspin.solvers.taylor.curves import Curve, LinearCurve, SqueezingCurve
from manyspin.solvers.taylor.series import SERIES_BITS, Series, precision

Moments: TypeAlias = dict[Powers, fmpq]
Tables: TypeAlias = Mapping[Hashable, Mapping[Powers, Series]]
Recipe: TypeAlias = Callable[[Tables, int], Curve]
_STATE = "state"


@dataclass
class _Pass:
    """One push of initial moments through a stencil. It serves every observable that starts from those moments."""

    stencil: Stencil
    start: Callable[[int], Moments]  # up to a degree
    start_degree: float
    wanted: set[Powers] = field(default_factory=set)

    @property
    def wanted_degree(self) -> int:
        return max(map(sum, self.wanted), default=0)


class Expansion:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        state = problem.state
        self._variables = variables = Variables({part: factor.centre() for part, factor in state.factors.items()})
        # Rows run along the mean spin, which no parity can involve; so whole rows vanish by symmetry.
        on_spins = [index for indices, _ in variables.degree_caps() for index in indices]
        inner = max(on_spins or [0], key=lambda index: abs(variables.origin[index]))
        stencil = Stencil.of(list(variables.terms(generator(problem.model, variables))), variables.count, inner)
        is_point = all(factor.is_point for factor in state.factors.values())
        self._may_end = not all(isinstance(part, Spins) for part in state.subsystems)
        self._passes: dict[Hashable, _Pass] = {
            _STATE: _Pass(stencil, lambda degree: central_moments(state, degree), 0 if is_point else math.inf)
        }
        self._series_count = 0
        self._recipes = {name: self._recipe(observable) for name, observable in problem.observables.items()}
        self._work_per_moment = 0.0

    def _recipe(self, observable: Observable) -> Recipe:
        if isinstance(observable, Squeezing):
            readers = [self._reader(operator)[0] for operator in observable._operators()]
            count, tolerance = observable._count, self._problem.tolerance
            return lambda tables, order: SqueezingCurve(
                [_combined(weights, tables[_STATE], order) for weights in readers], count, tolerance, self._may_end
            )
        parts = self._reader(observable)
        largest = math.inf if self._may_end else _norm_bound(observable)
        return lambda tables, order: LinearCurve(
            [_combined(weights, tables[_STATE], order) for weights in parts], largest, self._may_end
        )

    def _reader(self, operator: Operator) -> list[Moments]:
        """The weights of the moments in the operator's real part, and in its imaginary part if it has one."""
        real, imaginary = self._variables.parts(self._variables.symbol(operator))
        parts = [self._variables.monomials(part) for part in ([real] if imaginary.is_zero() else [real, imaginary])]
        self._passes[_STATE].wanted.update(*parts)
        self._series_count += len(parts)
        return parts

    def _outlines(self, order: int) -> dict[Hashable, Outline]:
        caps = self._variables.degree_caps()
        return {
            key: Outline.of(one.stencil, caps, one.start_degree, one.wanted_degree, order)
            for key, one in self._passes.items()
            if one.wanted
        }

    def _moments_in(self, outlines: Iterable[Outline]) -> int:
        return sum(monomial_count(self._variables.count, degree) for outline in outlines for degree in outline.degrees)

    def _continuation_work(self, order: int) -> float:
        return self._series_count * (3e5 + 300 * order**2 + order**3)

    def cost(self, order: int) -> tuple[float, float]:
        """The work and the bytes that `curves` will take, judging by the last order computed."""
        outlines = self._outlines(order).values()
        work = sum(outline.work for outline in outlines) + self._work_per_moment * self._moments_in(outlines)
        return work + self._continuation_work(order), max((outline.bytes for outline in outlines), default=0)

    def curves(self, order: int, budget: Budget, progress: Progress) -> dict[str, Curve]:
        if not budget.allows(*self.cost(order)):
            raise LimitError(f"order {order} is past the budget: {budget.shortfall(*self.cost(order))}")
        outlines = self._outlines(order)
        tables: dict[Hashable, Mapping[Powers, Series]] = {key: {} for key in self._passes}
        kernel_work = 0
        for key, outline in outlines.items():
            progress.stage(f"series, order {order}")
            start, wanted = self._passes[key].start(outline.degrees[0]), sorted(self._passes[key].wanted)
            exponents = np.array(wanted)
            cone = Cone.trace(outline, np.array(list(start)), exponents)
            budget.spend(outline.work)
            cost = cone.work, outline.bytes + cone.table_bytes
            if not budget.allows(*cost):
                raise LimitError(f"order {order} is past the budget: {budget.shortfall(*cost)}")
            derivatives = push(cone, start, exponents, progress.report)
            budget.spend(cone.work)
            kernel_work += cone.work
            with precision(SERIES_BITS):
                tables[key] = {powers: Series.from_derivatives(derivatives, i) for i, powers in enumerate(wanted)}
        self._work_per_moment = kernel_work / max(self._moments_in(outlines.values()), 1)
        budget.spend(self._continuation_work(order))
        return {name: recipe(tables, order) for name, recipe in self._recipes.items()}


def central_moments(state: State, degree: int) -> Moments:
    """The moments of the whole state about its centre that are not zero, up to `degree`."""
    moments = {}
    for choice in product(*(factor.central_moments(degree).items() for factor in state.factors.values())):
        powers = tuple(power for exponents, _ in choice for power in exponents)
        if sum(powers) <= degree:
            moments[powers] = math.prod(value for _, value in choice)
    return moments


def _combined(weights: Moments, table: Mapping[Powers, Series], order: int) -> Series:
    with precision(SERIES_BITS):
        return sum((table[powers] * weight for powers, weight in weights.items()), Series.constant(0, order + 1))


def _norm_bound(operator: Operator) -> float:
    """A bound on the magnitude of a spin operator's expectation value, about S^weight for an ordered product."""
    total = 0.0
    for word, coefficient in operator.terms.items():
        bits = (
            math.log2(int(coefficient.squared_magnitude().p)) - math.log2(int(coefficient.squared_magnitude().q))
        ) / 2
        for part, (plus, z, minus, number) in word:
            assert isinstance(part, Spins)
            bits += (plus + minus) * math.log2(part.count + 1) + (z + number) * math.log2(part.count) - plus - z - minus
        total += 2.0**bits * (1 + 1e-12) if bits < 1000 else math.inf
    return total
