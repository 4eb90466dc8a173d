"""What has converged in its slopes, shots or classes, but starts from values that have no errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from manyspin.arrays import Floats
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Observable, Reader, Size
from manyspin.problem.trust import delivered_count, may_be_zero
from manyspin.solvers.solution import Solution


class Uncontrolled(Solution):
    error_kind = "uncontrolled"
    continuous = False

    def __init__(self, converged: Solution) -> None:
        super().__init__(converged.problem, converged.details, converged.advice)
        self._converged = converged

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        reach = max(map(self._count, self.problem.observables))
        return lambda node: _without_errors(self._converged.evaluate([node], times)[0], reach)

    def _count(self, name: str) -> int:
        """Such a method delivers a zero too."""
        estimate = self._converged.requested(name)
        as_zero = delivered_count(estimate, self.problem.tolerance, Size.LARGEST_OR_ONE) * may_be_zero(estimate)
        return max(self._converged.delivered(name, estimate), as_zero)

    def _estimate(self, name: str, times: Floats) -> Estimate:
        estimate = self._converged.requested(name)
        return _without_errors(estimate, self._count(name))

    def peak_and_area(self, name: str) -> tuple[Estimate, Estimate]:
        both, area = self._converged.source(name).peak_and_area(name)
        return _without_errors(both, len(both.values)), area


def _without_errors(estimate: Estimate, count: int) -> Estimate:
    values = np.where(np.arange(len(estimate.values)) < count, estimate.values, np.nan)
    return Estimate(values, np.full(len(values), np.nan), estimate.undefined)
