"""The observables from the closed form, at one accuracy of its sums."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, cast

import numpy as np
from flint import acb, arb

from manyspin.algebra.states import State
from manyspin.arrays import Floats
from manyspin.compute.precision import precision
from manyspin.compute.progress import Progress
from manyspin.compute.threads import single_threaded_blas
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Expectation, raw_means
from manyspin.observables.observable import Observable, Reader
from manyspin.observables.whole_state import StateMean, gathered
from manyspin.problem.problem import Problem
from manyspin.solvers.closed_form.arithmetic import Arithmetic
from manyspin.solvers.closed_form.cost import aims, forecast
from manyspin.solvers.closed_form.course import Course
from manyspin.solvers.closed_form.moments import Correlators, circular
from manyspin.solvers.closed_form.products import Products
from manyspin.solvers.solution import Solution

_FEWEST_POINTS, _MOST_POINTS = 16, 256  # of the first grid in the search for a minimum
_SEARCH_WORK = 3e8  # for that grid
_DEAREST_POINT = 5e7  # a search takes two hundred at least
ROUNDING_ADVICE = "Doubles cannot hold the value to this tolerance."

Row = dict[Observable, Any]


class PathSolution(Solution):
    def __init__(self, problem: Problem, accuracy: float, arithmetic: Arithmetic, progress: Progress) -> None:
        super().__init__(problem, {"name": "closed-form"}, ROUNDING_ADVICE)
        self.accuracy, self.arithmetic, self.lost, self.rounding = accuracy, arithmetic, 0.0, 0.0
        self._own: list[Row] | None = self._table(problem.means, problem.times, progress)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_own": None}  # balls cannot be pickled

    def points_to_search(self, name: str) -> int:
        alone = replace(self.problem, observables={name: self.problem.observables[name]})
        with np.errstate(all="ignore"):
            work = forecast(alone, self.accuracy).of(self.arithmetic).work / len(alone.times)
        return 0 if work > _DEAREST_POINT else int(np.clip(_SEARCH_WORK / work, _FEWEST_POINTS, _MOST_POINTS))

    def _table(self, means: Sequence[Observable], times: Floats, progress: Progress) -> list[Row]:
        """For each time: moments as balls, and products as readings."""
        problem, arithmetic, table = self.problem, self.arithmetic, list[Row]()
        course, end = problem.derived(Course), problem.times[-1]
        if problem.model.is_static and 0 < end < times[-1]:  # any other model may leave the closed form later
            course, end = problem.at(times).derived(Course), times[-1]
        products = [mean for mean in means if isinstance(mean, StateMean)]
        moments = cast(list[Expectation], raw_means([mean for mean in means if mean not in products]))
        aim, product_aim = aims(problem, self.accuracy)
        correlators, reader = Correlators(course, arithmetic, aim), Products(course, arithmetic, product_aim)
        with precision(course.bits), single_threaded_blas(), np.errstate(all="ignore"):
            alone = State({course.spins: problem.state.factors[course.spins]})
            expansions = circular([mean.operator for mean in moments], alone)
            for time in times[times <= end].tolist():
                cut = course.cut(time)
                balls = zip(moments, correlators.means(expansions, cut), strict=True)
                table.append({mean: ball.real if mean.is_real else ball for mean, ball in balls})
                table[-1].update(zip(products, reader.readings(products, cut), strict=True))
                progress.report(len(table) / len(times))
        unknown: Row = {**dict.fromkeys(moments, arb.nan()), **dict.fromkeys(products, (math.nan, math.inf))}
        table += [dict(unknown) for _ in times[len(table) :]]
        self.lost = max(self.lost, correlators.lost, reader.lost)
        self.rounding = max(self.rounding, correlators.rounding, reader.rounding)
        return table

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        bits = self.problem.derived(Course).bits
        if self._own is not None and np.array_equal(times, self.problem.times):
            return partial(_enclosed, self._own, bits)
        means = list(dict.fromkeys(mean for observable in observables for mean in observable.means))
        return partial(_enclosed, self._table(means, times, Progress()), bits)


def _enclosed(table: list[Row], bits: int, node: Observable) -> Estimate | None:
    """Covariances and invariants are formed before any rounding."""
    if isinstance(node, StateMean):
        return gathered(*zip(*(row[node] for row in table), strict=True))
    with precision(bits):
        for mean, row in product([mean for mean in node.means if mean not in table[0]], table):
            a, b, both = (row[argument] for argument in mean.arguments)
            row[mean] = both - a * b
        if node.is_mean:
            return _rounded([row[node] for row in table], node.is_real)
        if node.enclosed(table[0].__getitem__) is None:
            return None
        estimate = _rounded([cast(arb, node.enclosed(row.__getitem__)) for row in table], True)
        is_unbounded = ~np.isfinite(estimate.values)
        # A ball that is unbounded since the sums were cut short is not undefined: the means tell which it is.
        if is_unbounded.any():
            plain = node.combined(partial(_enclosed, table, bits), np.zeros(len(table)))
            values = np.where(is_unbounded, plain.values, estimate.values)
            return Estimate(values, np.where(is_unbounded, np.inf, estimate.errors), is_unbounded & plain.undefined)
    return estimate


def _rounded(balls: Sequence[acb | arb], is_real: bool) -> Estimate:
    values = np.array([complex(acb(ball).mid()) if ball.is_finite() else math.nan for ball in balls], dtype=complex)
    errors = np.array([float(ball.rad()) for ball in balls]) + ROUNDING * np.nan_to_num(np.abs(values))
    return Estimate(values.real if is_real else values, errors)
