"""The method `dicke`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from manyspin import features
from manyspin.compute.threads import single_threaded_blas
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Cost
from manyspin.solvers.dicke.cost import evolution_cost, readout_cost, steady_cost, table_cost, walk_cost
from manyspin.solvers.dicke.layout import Layout
from manyspin.solvers.dicke.readout.gauge import state_means
from manyspin.solvers.dicke.separated import Separated, Separation, whole_classes
from manyspin.solvers.method import Method, Resources
from manyspin.solvers.refinement import refined
from manyspin.solvers.solution import Solution

_MOST_GAIN = 30  # from leaving entries out: a problem whose cost is further beyond the budget is not begun
_USUAL_GAIN, _MOST_HEAD_START = 10, 3e9  # for such a ket; and what `auto` may lose where that hope fails
BASIS = features.ONE_ENSEMBLE | {
    features.ATOMS,
    features.MODES,
    features.SEVERAL_SUBSYSTEMS,
    features.CORRELATED_STATES,
    features.LOWER_SPIN,
    features.ENTANGLED_SUBSYSTEMS,
    features.TIME_DEPENDENCE,
}


@dataclass(frozen=True, kw_only=True)
class Dicke(Method):
    """The exact master equation: in the basis |J, m> of spins, that of occupations for atoms, and Fock's for modes.

    A pure state of a closed system is a ket. Anything else is a permutation-invariant density matrix, of up to N³/6
    entries for one ensemble. It keeps those that matter at the tolerance, and raises each cut-off by itself.
    """

    name: ClassVar[str] = "dicke"
    supports = BASIS | features.CORRELATORS | features.STATE_FUNCTIONS | {features.SQUARED_COMMUTATOR, features.SPREAD}
    least_work = 2e7
    budget: float = 600.0

    def _objection(self, problem: Problem) -> str | None:
        if features.SQUARED_COMMUTATOR in problem.features and features.TIME_DEPENDENCE in problem.features:
            return "a squared commutator in a model that depends on time"
        if features.SPREAD in problem.features and problem.derived(whole_classes) is None:
            return "atoms that differ, unless a short list gives a whole number of atoms for each value"
        if features.SPREAD in problem.features and any(one.operators for one in state_means(problem)):
            return "a probability, a picture or the Fisher information of atoms that differ"
        return None

    def cost(self, problem: Problem) -> Cost:
        return (problem.derived(Separation).problem if features.SPREAD in problem.features else problem).derived(_cost)

    def head_start(self, problem: Problem) -> float:
        """A ket of several levels or subsystems often keeps to a corner of its space, far below its cost."""
        if features.SPREAD in problem.features or problem.settles:
            return 0.0
        layout = Layout.of(problem)
        is_ket = layout.stays_pure and not _is_one_ladder(layout)
        return min(self.cost(problem).work / _USUAL_GAIN, _MOST_HEAD_START) if is_ket else 0.0

    @single_threaded_blas()
    def solve(self, problem: Problem, resources: Resources) -> Solution:
        from manyspin.solvers.dicke.ladder.solution import LadderSolution
        from manyspin.solvers.dicke.steady import RisingCutoffs
        from manyspin.solvers.dicke.tightening import Tightening

        if features.SPREAD in problem.features:
            separation = problem.derived(Separation)
            return Separated(problem, separation, self.solve(separation.problem, resources))
        budget, layout, cost = resources.budget, Layout.of(problem), self.cost(problem)
        task = "the exact solution"
        if _is_one_ladder(layout):
            budget.claim(task, *cost)
            return LadderSolution(problem, budget.bytes, resources.progress)
        gain = 1 if problem.settles and not layout.space.modes else _MOST_GAIN
        if not budget.allows(cost.work / gain, max(cost.bytes / gain, table_cost(layout, layout.space).bytes)):
            budget.check(task, *cost)
        return refined((RisingCutoffs if problem.settles else Tightening)(layout, resources), budget)


def _is_one_ladder(layout: Layout) -> bool:
    """Whether it is the symmetric ket of one ensemble, and no other."""
    others = {features.ATOMS, features.MODES, features.SEVERAL_SUBSYSTEMS, features.LOWER_SPIN, features.TWO_TIMES}
    return others.isdisjoint(layout.problem.features) and layout.stays_pure


def _cost(problem: Problem) -> Cost:
    layout = Layout.of(problem)
    readout = readout_cost(layout)
    if _is_one_ladder(layout):
        walk = walk_cost(problem)
        return Cost(walk.work + readout.work, walk.bytes + readout.bytes)
    steady = steady_cost(layout, layout.space) if problem.settles else Cost(0)
    evolution = Cost(0) if problem.is_steady else evolution_cost(layout)
    return Cost(steady.work + evolution.work + readout.work, max(steady.bytes, evolution.bytes) + readout.bytes)
