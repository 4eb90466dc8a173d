"""Evolutions that leave out ever less, until the observables meet the tolerance."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from manyspin.errors import LimitError
from manyspin.problem.problem import Problem
from manyspin.solvers.dicke.cost import table_cost
from manyspin.solvers.dicke.density import EvolvedDensity
from manyspin.solvers.dicke.entries import Entries, Form
from manyspin.solvers.dicke.evolution import CutOffTooLow
from manyspin.solvers.dicke.evolved import WHOLE_STATE, Evolved, Snapshot
from manyspin.solvers.dicke.kets import EvolvedKets
from manyspin.solvers.dicke.layout import Layout
from manyspin.solvers.dicke.space import Space
from manyspin.solvers.dicke.start import initial_entries
from manyspin.solvers.method import Resources
from manyspin.solvers.refinement import Refinement
from manyspin.solvers.solution import Solution

_MARGIN = 0.03  # of the tolerance. The work grows only with the logarithm of the accuracy, so a second run costs more
_FINEST = 1e-18  # rounding rules below it
_LEAST_TIGHTENING, _MOST_TIGHTENING = 1e-2, 1e-6
_START_SHARE = 1e-3  # of the accuracy, for an amplitude of the initial state


def first_accuracy(problem: Problem, space: Space) -> float:
    """A mean may be as small as the root of its operator's norm, and a squeezed variance smaller still."""
    levels = max(space.shape)
    cancels = any(node.cancels_errors for observable in problem.observables.values() for node in observable.nodes())
    return max(_MARGIN * problem.tolerance / levels ** (0.6 * max(problem.weight, 1) + 0.7 * cancels), _FINEST)


def evolved(
    layout: Layout, space: Space, start: Callable[[Space], Entries], accuracy: float, resources: Resources
) -> Solution:
    """It begins anew with twice the levels whenever the state reaches a cut-off."""
    kind, budget = EvolvedKets if layout.stays_pure else EvolvedDensity, resources.budget
    make: type[Evolved] = Snapshot if layout.problem.means == [WHOLE_STATE] else kind
    while True:
        budget.claim(f"a basis of {space.size:,} states", *table_cost(layout, space))
        try:
            return make(layout, start(space), accuracy, budget, resources.progress)
        except CutOffTooLow as low:
            space = space.cut_at({k: 2 * space.cutoffs[k] for k in low.args[0]})


class Tightening(Refinement):
    def __init__(self, layout: Layout, resources: Resources) -> None:
        self.layout, self.resources, self.space = layout, resources, layout.space
        self.accuracy = first_accuracy(layout.problem, layout.space)
        self._latest: Solution

    def _start(self, space: Space) -> Entries:
        layout, self.space = self.layout, space
        form, threshold = Form.KETS if layout.stays_pure else Form.HERMITIAN, _START_SHARE * self.accuracy
        return initial_entries(space, layout.problem.state, form, threshold, self.resources.budget, layout.widths)

    def solved(self) -> Solution:
        return evolved(self.layout, self.space, self._start, self.accuracy, self.resources)

    def first(self) -> Solution:
        self._latest = self.solved()
        if self._latest.refusal is not None and not any(
            self._latest.delivered(name, self._latest.requested(name)) > (self.layout.problem.times[0] == 0)
            for name in self.layout.problem.observables
        ):
            raise self._latest.refusal
        return self._latest

    def following(self, best: Solution, stalls: int) -> Solution | None:
        if self._latest.refusal is not None:
            raise self._latest.refusal
        if stalls or self.accuracy <= _FINEST:
            return None
        worst = max(np.max(best.excess(name)) for name in best.unfinished())
        self.accuracy = max(
            self.accuracy * np.clip(_LEAST_TIGHTENING / worst, _MOST_TIGHTENING, _LEAST_TIGHTENING), _FINEST
        )
        self._latest = self.solved()
        return self._latest

    def advice(self, refusal: LimitError | None) -> str:
        if refusal is not None:
            return f"The exact solution stopped there, since {refusal}."
        return self._latest.advice
