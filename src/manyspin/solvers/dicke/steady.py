"""The steady state that a given state reaches, with cut-offs that rise until they agree."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from manyspin.solvers.dicke.arrival import arrives
from manyspin.solvers.dicke.cost import steady_cost, table_cost
from manyspin.solvers.dicke.entries import Entries, Form
from manyspin.solvers.dicke.layout import Layout
from manyspin.solvers.dicke.levels import LEFT_OUT
from manyspin.solvers.dicke.settling import DensityRegression, Settled, settle
from manyspin.solvers.dicke.space import Space
from manyspin.solvers.dicke.start import initial_entries
from manyspin.solvers.dicke.steady_solution import CUTOFF_FACTOR, TOP_LEVELS, SteadySolution, top_chances
from manyspin.solvers.dicke.tightening import Tightening, evolved
from manyspin.solvers.dicke.wells import mean_field_cutoffs, quanta_bound
from manyspin.solvers.method import Resources
from manyspin.solvers.solution import Solution
from manyspin.solvers.spectra.solution import SpectralSolution
from manyspin.solvers.spectra.transform import Transform

_LEAST_RISE, _MOST_RISE = 1.12, 1.7  # of a cut-off in one round
_SURELY_CHEAP = 2e9  # of work, for cut-offs that hold any well: the search of the mean field costs as much
_FIRST_AIM = 0.3  # of the tolerance, for that probability at the lower cut-offs: levels are dear


class RisingCutoffs(Tightening):
    """The accuracy is that of the steady state, and of any evolution from it."""

    def __init__(self, layout: Layout, resources: Resources) -> None:
        super().__init__(layout, resources)
        self._settled: list[Settled] = []  # the last two
        if layout.problem.is_steady and not layout.keeps_all:
            self.accuracy = _FIRST_AIM * layout.problem.tolerance
        if self.space.modes:
            self.space = self._past_all_wells(layout.space)

    def _past_all_wells(self, space: Space) -> Space:
        def at_least(cutoffs: dict[int, int]) -> Space:
            return space.cut_at({k: max(cutoffs[k], cutoff) for k, cutoff in space.cutoffs.items()})

        bound = quanta_bound(self.layout.problem.model, space)
        if bound <= min(space.cutoffs.values()):
            return space
        if bound < math.inf:
            wide = at_least(dict.fromkeys(space.modes, math.ceil(bound)))
            if steady_cost(self.layout, wide).work < _SURELY_CHEAP + steady_cost(self.layout, space).work:
                return wide
        return at_least(mean_field_cutoffs(self.layout.problem.at_rest, space, self.resources.budget))

    def _settle(self) -> None:
        layout, budget = self.layout, self.resources.budget
        self.resources.progress.stage("steady state")
        budget.claim("the tables of the steady state", *table_cost(layout, self.space))
        start = initial_entries(self.space, layout.problem.state, Form.HERMITIAN, LEFT_OUT, budget, layout.widths)
        if layout.state_charges is not None:
            start = start.of_charges(layout.lattice, layout.state_charges)
        self._settled = [*self._settled[-1:], settle(layout, start, budget)]

    def _raise_cutoffs(self, aim: float) -> bool:
        """Whether the last ones left less than the `aim` at their top."""
        state, cutoffs, is_held = self._settled[-1].state, {}, True
        for k, cutoff in self.space.cutoffs.items():
            chances = top_chances(state, k)
            top, below = (max(chances[n : n + TOP_LEVELS].sum(), 1e-300) for n in (0, 2 * TOP_LEVELS))
            needed = 2 * TOP_LEVELS * math.log(top / aim) / math.log(below / top) if below > 1.1 * top else math.inf
            rise = 1 + needed / cutoff if top > aim else 1
            cutoffs[k] = max(math.ceil(cutoff * np.clip(rise, _LEAST_RISE, _MOST_RISE)), cutoff + TOP_LEVELS)
            is_held &= bool(top <= aim)
        self.space = self.space.cut_at(cutoffs)
        return is_held

    def _states(self) -> list[Entries]:
        """At the cut-offs that suffice, and at the last ones before those."""
        if not self._settled:
            self._settle()
        while self.space.modes:
            is_held = self._raise_cutoffs(self.accuracy)
            self._settle()
            if is_held:
                break
        states, best = [one.state for one in self._settled[::-1]], self._settled[-1]
        is_reached = best.is_unique or (best.can_tell and arrives(self.layout, best, states, self.resources))
        return states if is_reached else [replace(best.state, error=math.inf)]

    def steady_state(self) -> Entries:
        states = self._states()
        return replace(states[0], error=states[0].error + CUTOFF_FACTOR * states[0].distance(states[-1]))

    def solved(self) -> Solution:
        problem, budget = self.layout.problem, self.resources.budget
        if not problem.is_steady:
            state = self.steady_state()
            return evolved(self.layout, state.space, state.within, self.accuracy, self.resources)
        steady = SteadySolution(problem.at_rest, self._states(), budget, self._settled[-1].entry_errors)
        if not problem.spectra:
            return steady
        levels = [
            {half: Transform([DensityRegression(half, one, self.layout, budget)], budget) for half in problem.halves}
            for one in self._settled[::-1]
        ]
        return SpectralSolution(problem, steady, levels, [CUTOFF_FACTOR][: len(levels) - 1])

    def following(self, best: Solution, stalls: int) -> Solution | None:
        return super().following(best, stalls) if self.space.modes or not self.layout.problem.is_steady else None
