"""A steady state from an evolution that starts on the mean field's only attractor.

The images of that under the model's symmetries are one attractor for an observable with those symmetries. Any other
observable gets its average over them. A laser's line is as wide as its phase diffuses fast along the circle.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from manyspin import limits
from manyspin.algebra.operator import Operator
from manyspin.algebra.product_states import Divided
from manyspin.algebra.states import State
from manyspin.arrays import Floats
from manyspin.observables.estimate import Estimate
from manyspin.observables.means import Covariance, Expectation, cov, mean
from manyspin.observables.observable import Observable, Reader
from manyspin.observables.spectra import Linewidth
from manyspin.physics.channels import Jump, Local
from manyspin.problem.problem import Problem
from manyspin.solvers.hierarchy.landscape import Landscape
from manyspin.solvers.solution import Solution

_SPARE_TIMES = 4  # of relaxation, beyond those in which an offset of order one falls to the tolerance
_LOOKS = np.array([1, 1.13, 1.31, 1.5])  # in units of that time; uneven, so that no oscillation keeps step
_MARGIN = 0.3  # of the tolerance, for the evolution
_LINE_MARGIN = 0.01  # since a width is the small change of what is evolved
_DRIFT = 2  # on what still moves between the looks
_WIDEST_PHASE = 0.3  # the share of the intensity that may have lost its phase, for the line to be a Lorentzian


def can_attract(problem: Problem, landscape: Landscape) -> bool:
    is_found = problem.is_steady and landscape.group.is_known and landscape.attractor is not None
    return is_found and landscape.relaxation() > 0 and _state_at(problem, landscape) is not None


def _state_at(problem: Problem, landscape: Landscape) -> State | None:
    """A product state there must have what the initial one conserves."""
    shaken = {one.ensemble for one in problem.model.decoherence if isinstance(one, Local) and one.rate}
    factors, mean = dict[Any, Any](), cast(Floats, landscape.attractor)
    for part, start in problem.state.factors.items():
        blocks = landscape.variables.blocks_of(part)
        states: Any = [one.kind.state_at(mean[one.indices], one.state, part not in shaken) for one in blocks]
        if not all(states):
            return None
        factors[part] = replace(start, states=states) if isinstance(start, Divided) else states[0]
    return State(factors)


def _forgets_its_side(problem: Problem, landscape: Landscape) -> bool:
    """If every jump kept the symmetry, which well it started in could be conserved, as in a cat qubit."""
    linear = [axis for part in problem.state.subsystems for axis in part.axes.values()]
    if (
        all(problem.state.expect(axis - landscape.group.averaged(axis)) == 0 for axis in linear)
        and problem.state.is_uncorrelated
    ):
        return True
    jumps = [one.operator for one in problem.model.decoherence if isinstance(one, Jump | Local) and one.rate]
    return any(jump.weight == 1 and not landscape.group.averaged(jump).weight for jump in jumps)


class Attracted(Solution):
    continuous = False

    def __init__(self, problem: Problem, landscape: Landscape, evolve: Callable[[Problem], Solution]) -> None:
        self._rate, self._stand_ins = landscape.relaxation(), dict[Observable, Observable]()
        average, is_fair = landscape.group.averaged, _forgets_its_side(problem, landscape)
        for node in problem.means:
            if isinstance(node, Linewidth) and landscape.is_circle and not average(node.b):
                self._stand_ins[node] = cov(node.a, node.b) / mean((node.a * node.b + node.b * node.a) / 2)
            elif isinstance(node, Expectation | Covariance):
                if landscape.is_plain or all(average(one) == one for one in node.operators):
                    self._stand_ins[node] = node
                elif is_fair:
                    means = [
                        replace(one, operator=average(one.operator))
                        for one in cast(Sequence[Expectation], node.arguments or [node])
                    ]
                    self._stand_ins[node] = means[0] if len(means) == 1 else means[2] - means[0] * means[1]
        times = _LOOKS * (math.log(1 / problem.tolerance) + _SPARE_TIMES) / self._rate
        observables = {str(k): one for k, one in enumerate(self._stand_ins.values())} or {"": mean(Operator() + 1)}
        tolerance = max(problem.tolerance * (_LINE_MARGIN if problem.spectra else _MARGIN), limits.SMALLEST_TOLERANCE)
        late = replace(
            problem.at(times),
            state=cast(State, _state_at(problem, landscape)),
            observables=observables,
            tolerance=tolerance,
        )
        self._evolved = evolve(late)
        advice = "The mean field breaks a symmetry. " * (not landscape.is_plain)
        if len(self._stand_ins) < len(problem.means):
            advice += "A spectrum, or what depends on the side that it takes, is then out of this method's reach. "
        super().__init__(problem, self._evolved.details, advice + self._evolved.advice)
        self.error_kind = self._evolved.error_kind

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        names = {node: str(k) for k, node in enumerate(self._stand_ins)}

        def read(node: Observable) -> Estimate | None:
            if not node.is_mean:
                return None
            value: Any = math.nan
            error = math.inf
            if node in names:
                late = self._evolved.requested(names[node])
                value, error = self._width(late) if isinstance(node, Linewidth) else _limit(late)
            return Estimate(np.full(len(times), value), np.full(len(times), error))

        return read

    def peak_and_area(self, name: str) -> tuple[Estimate, Estimate]:
        unknown = Estimate(np.full(1, np.nan), np.full(1, np.inf))
        return unknown, unknown

    def _width(self, lost: Estimate) -> tuple[float, float]:
        """From the share of the intensity that has lost its phase. The pedestal of the line widens it a little."""
        logs, times = -np.log1p(-lost.values.real), self._evolved.problem.times
        rates = (logs[-1] - logs[:-1]) / (times[-1] - times[:-1])
        error = 2 * (lost.errors[0] + lost.errors[-1]) / (times[-1] - times[0]) + _DRIFT * np.ptp(rates)
        is_line = lost.values[-1].real < _WIDEST_PHASE
        return rates[0], error + 4 * logs[0] * rates[0] ** 2 / self._rate if is_line else math.inf


def _limit(late: Estimate) -> tuple[Any, float]:
    return late.values[-1], float(late.errors[-1] + _DRIFT * np.abs(late.values - late.values[-1]).max())
