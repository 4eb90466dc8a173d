"""What the sums over paths take, from a few paths at the last time of each block."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from manyspin.compute.precision import precision
from manyspin.observables.means import raw_means
from manyspin.observables.whole_state import Counted, StateMean
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Cost
from manyspin.solvers.closed_form.arithmetic import DOUBLES, Arithmetic
from manyspin.solvers.closed_form.course import Course, Cut
from manyspin.solvers.closed_form.paths import PathSum
from manyspin.solvers.closed_form.products import needs_distribution, row_count, rows_of

_WORK_PER_VALUE, _WORK_PER_MAP, _WORK_PER_SUM, _WORK_PER_SUBSTITUTION = 3e4, 3e4, 5e5, 1e3
_PRUNING = 0.8  # the share of the pairs of a path and a charge that carry weight
_KEPT_TURNS = 60  # of a pair in the first block: the others leave nothing
_WORK_PER_LOOK, _WORK_PER_BOUND = 8, 4000  # at a turn of the first block; on the charges of a path
_WORK_PER_TERM, _WORK_PER_ROW = 50, 200  # for each kind of factor, in the first block and in any other
_BYTES_PER_PAIR, _BYTES_PER_ROW = 60, 3000
_SAMPLED_ROWS = 8


class Forecast(NamedTuple):
    fixed: float  # the work that is done in balls or in doubles, whatever the arithmetic
    sums: float  # and the rest, in doubles
    bytes: float

    def of(self, arithmetic: Arithmetic) -> Cost:
        return Cost(self.fixed + self.sums * arithmetic.slowing, self.bytes)


def moment_degree(problem: Problem) -> int:
    weight = max((mean.weight for mean in problem.means if not isinstance(mean, StateMean)), default=0)
    return min(weight, problem.derived(Course).spins.count)


def aims(problem: Problem, accuracy: float) -> tuple[float, float]:
    """For a correlator, whose coefficient is a power of N, and for a product."""
    count = problem.derived(Course).spins.count + 1.0
    return max(accuracy * count ** -moment_degree(problem), 1e-300), max(accuracy / count, 1e-300)


def _work(widths: Sequence[float], rows: int, kinds: int) -> tuple[float, float]:
    """As in a `Forecast`."""
    work, paths = 0.0, float(rows)
    for width in widths[:-1]:
        paths *= width * math.ceil(_PRUNING * width)
        work += paths * kinds * _WORK_PER_ROW
    width = widths[-1] if widths else 1
    pairs = paths * math.ceil(_PRUNING * width)
    fixed = _WORK_PER_SUM + _WORK_PER_MAP * sum(widths) + _WORK_PER_BOUND * paths + _WORK_PER_LOOK * pairs * width
    return fixed, work + pairs * min(width, _KEPT_TURNS) * kinds * _WORK_PER_TERM


def _sums(problem: Problem, cut: Cut, accuracy: float) -> list[tuple[list[float], int, int]]:
    """The widths, the rows and the kinds of factor of each sum at one time."""
    course, degree = problem.derived(Course), moment_degree(problem)
    (of_moments, of_products), sums = aims(problem, accuracy), []
    for charge in range(degree + 1) if degree and len(cut.stretches) > 1 else ():
        rows = DOUBLES.of(cut.stretches[-1].matrix(charge))[:1]
        sums.append((PathSum(course, DOUBLES, degree).forecast(cut.stretches[:-1], rows, of_moments), 1, 2 + degree))
    products = [mean for mean in problem.means if isinstance(mean, StateMean)]
    shared = {m.component if isinstance(m, Counted) and needs_distribution(m) else m: m for m in products}
    for mean in shared.values():
        rows = rows_of(mean, course, cut, DOUBLES, _SAMPLED_ROWS)
        sums.append((PathSum(course, DOUBLES, 0).forecast(cut.stretches, rows, of_products), row_count(mean, cut), 1))
    return sums


def forecast(problem: Problem, accuracy: float) -> Forecast:
    course, times, degree = problem.derived(Course), problem.times.tolist(), moment_degree(problem)
    blocks = course.blocks_at(times)
    per_time = (
        _WORK_PER_VALUE * len(raw_means(problem.means)) + _WORK_PER_SUBSTITUTION * math.comb(degree + 3, 3) ** 2 / 4
    )
    fixed, sums, size = len(times) * per_time + _WORK_PER_MAP * course.length * (degree + 1), 0.0, 0.0
    lasts = dict(zip(blocks, times, strict=True))
    with precision(course.bits):
        for count, repeats in sorted(Counter(blocks).items(), reverse=True):
            for widths, rows, kinds in _sums(problem, course.cut(lasts[count]), accuracy):
                (common, own), widest = _work(widths, rows, kinds), max(widths, default=0)
                fixed, sums = fixed + _WORK_PER_MAP * course.length * widest + repeats * common, sums + repeats * own
                size = max(size, rows * (_BYTES_PER_PAIR * widest + _BYTES_PER_ROW))
            if not Cost(fixed + sums).is_conceivable:
                break
    return Forecast(fixed, sums, size)
