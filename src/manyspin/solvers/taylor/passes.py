"""Pushes of initial moments through a stencil, and what they cost."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from manyspin.algebra.subsystem import Powers
from manyspin.compute.precision import precision
from manyspin.compute.progress import Progress
from manyspin.moments.cone import Cone, Outline
from manyspin.moments.monomials import monomial_count
from manyspin.moments.push import push
from manyspin.moments.stencil import Stencil
from manyspin.moments.variables import Moments, Variables
from manyspin.solvers.budget import Budget
from manyspin.solvers.taylor.series import SERIES_BITS, Series
from manyspin.solvers.taylor.squared_commutator import CommutatorNorm


@dataclass
class Pass:
    """One push serves every observable that starts from the same moments."""

    variables: Variables
    stencil: Stencil
    start: Callable[[int], Moments]  # up to a degree
    start_degree: float
    wanted: set[Powers] = field(default_factory=set)
    norms: list[CommutatorNorm] = field(default_factory=list)  # these want more as the order rises
    table: Mapping[Powers, Series] = field(default_factory=dict)  # of the last run
    alternates: bool = False  # whether each of those series was even or odd
    _work_per_moment: float = 0.0
    _outlines: dict[tuple[int, int], Outline] = field(default_factory=dict)  # an order is priced before it is run

    def _outline(self, order: int) -> Outline:
        degree = max([0, *map(sum, self.wanted), *(norm.wanted_degree(order) for norm in self.norms)])
        if (order, degree) not in self._outlines:
            self._outlines[order, degree] = Outline.of(self.stencil, self.variables, self.start_degree, degree, order)
        return self._outlines[order, degree]

    def _moment_count(self, outline: Outline) -> int:
        return sum(monomial_count(self.variables.count, degree) for degree in outline.degrees)

    def _setup_cost(self, outline: Outline, order: int) -> tuple[float, float]:
        """The work and the bytes of all but the kernel."""
        work, size = self.variables.initial_cost(outline.degrees[0])
        return work + outline.work + sum(norm.work(order) for norm in self.norms) / 2, size + outline.bytes

    def cost(self, order: int) -> tuple[float, float]:
        """The work and the bytes of a run, judging the kernel's share by the last one."""
        outline = self._outline(order)
        work, size = self._setup_cost(outline, order)
        return work + self._work_per_moment * self._moment_count(outline), size

    def run(self, order: int, budget: Budget, progress: Progress) -> None:
        outline = self._outline(order)
        budget.spend(self._setup_cost(outline, order)[0])
        start = self.start(outline.degrees[0])
        wanted = sorted(self.wanted.union(*(norm.wanted(order) for norm in self.norms)))
        if not start or not wanted:
            self.table = dict.fromkeys(wanted, Series.constant(0, order + 1))
            return
        exponents = np.array(wanted)
        cone = Cone.trace(outline, np.array(list(start)), exponents)
        budget.claim(f"order {order}", cone.work, outline.bytes + cone.table_bytes)
        derivatives = push(cone, start, exponents, progress.report)
        self._work_per_moment = cone.work / self._moment_count(outline)
        self.alternates = not (derivatives.high[::2].any(axis=0) & derivatives.high[1::2].any(axis=0)).any()
        with precision(SERIES_BITS):
            self.table = {
                powers: Series.constant(start.get(powers, 0), order + 1)
                if self.stencil.keeps_norm and not any(powers)
                else Series.from_derivatives(derivatives, column)
                for column, powers in enumerate(wanted)
            }
