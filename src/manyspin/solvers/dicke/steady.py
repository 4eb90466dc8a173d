"""The steady state that a given state reaches, with cut-offs that rise until they agree."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from manyspin.arrays import Floats
from manyspin.errors import LimitError, NoSteadyStateError
from manyspin.observables.estimate import Estimate
from manyspin.observables.means import Expectation
from manyspin.observables.observable import Observable, Reader, Size
from manyspin.observables.whole_state import Profile, gathered
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.cost import evolution_cost, steady_cost, table_cost
from manyspin.solvers.dicke.entries import Entries, Form, Readers
from manyspin.solvers.dicke.evolved import ROUNDING_ADVICE, details_of
from manyspin.solvers.dicke.layout import Layout
from manyspin.solvers.dicke.levels import LEFT_OUT
from manyspin.solvers.dicke.readout.gauge import Gauge
from manyspin.solvers.dicke.settling import CREEPING, DensityRegression, Settled, settle
from manyspin.solvers.dicke.space import Space
from manyspin.solvers.dicke.start import initial_entries
from manyspin.solvers.dicke.tightening import Tightening, evolved
from manyspin.solvers.dicke.wells import mean_field_cutoffs, quanta_bound
from manyspin.solvers.method import Resources
from manyspin.solvers.refinement import refined
from manyspin.solvers.solution import Solution
from manyspin.solvers.spectra.solution import SpectralSolution
from manyspin.solvers.spectra.transform import Transform

_FIRST_LOOK, _LAST_LOOK = 30, 100  # for a time average to settle: in the shortest, and in the longest time scale
_SETTLED = 0.1  # of the tolerance
_CUTOFF_FACTOR = 2.0  # on the distance to the lower cut-offs, which have at least twice the error
_TOP_LEVELS = 2  # of a mode, whose probability tells how far to go: a parity can keep every other one empty
_LEAST_RISE, _MOST_RISE = 1.12, 1.7  # of a cut-off in one round
_SURELY_CHEAP = 2e9  # of work, for cut-offs that hold any well: the search of the mean field costs as much
_FIRST_AIM = 0.3  # of the tolerance, for that probability at the lower cut-offs: levels are dear
_TOO_SLOW = "The steady state is approached too slowly to be found to this tolerance."


def _top_chances(state: Entries, mode: int) -> Floats:
    """The probabilities of a mode's levels, from the highest down."""
    diagonal, space = state.only(state.rows == state.columns), state.space
    return np.asarray(
        np.bincount(space.level(diagonal.rows, mode), np.abs(diagonal.values), space.cutoffs[mode])[::-1], float
    )


def _of_cutoffs(both: Estimate) -> Estimate:
    """From the readings at the best cut-offs, and then at any lower ones."""
    values, errors = (both.table, both.table_errors) if isinstance(both, Profile) else (both.values, both.errors)
    return gathered(list(values[:1]), [errors[0] + _CUTOFF_FACTOR * np.abs(values[0] - values[-1])])


class SteadySolution(Solution):
    continuous = False

    def __init__(
        self, problem: Problem, states: Sequence[Entries], budget: Budget, entry_errors: Floats | None = None
    ) -> None:
        """The first of the `states` is the best, and any other has lower cut-offs."""
        super().__init__(problem, details_of(states[0]), _TOO_SLOW if states[0].error > CREEPING else ROUNDING_ADVICE)
        self._states, self._entry_errors = states, entry_errors
        self._at_top = sum(_top_chances(states[0], k)[:_TOP_LEVELS].sum() for k in states[0].space.modes)
        gauge = Gauge(problem)
        for state in states if gauge.means else ():
            gauge.read(replace(state, error=state.error + self._at_top), budget)
        self._gauged = {mean: _of_cutoffs(both) for mean, both in gauge.estimates(len(states)).items()}

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        def read(node: Observable) -> Estimate | None:
            if not isinstance(node, Expectation):
                return self._gauged.get(node)
            best, *others = (Readers.of(state, [node.operator])(state.values) for state in self._states)
            state, norm = self._states[0], self._states[0].space.norm(node.operator)
            error = state.error * norm
            if self._entry_errors is not None:
                error = min(error, Readers.of(state, [node.operator]).largest(self._entry_errors)[0])
            error += self._at_top * norm
            return node.total([Estimate(best, error + _CUTOFF_FACTOR * np.abs(best - [best, *others][-1]))], times)

        return cache(read)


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
            chances = _top_chances(state, k)
            top, below = (max(chances[n : n + _TOP_LEVELS].sum(), 1e-300) for n in (0, 2 * _TOP_LEVELS))
            needed = 2 * _TOP_LEVELS * math.log(top / aim) / math.log(below / top) if below > 1.1 * top else math.inf
            rise = 1 + needed / cutoff if top > aim else 1
            cutoffs[k] = max(math.ceil(cutoff * np.clip(rise, _LEAST_RISE, _MOST_RISE)), cutoff + _TOP_LEVELS)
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
        is_reached = best.is_unique or (best.can_tell and self._settles(states, best))
        return states if is_reached else [replace(best.state, error=math.inf)]

    def steady_state(self) -> Entries:
        state, *lower = self._states()
        for other in (one.within(state.space) for one in lower):
            both = np.union1d(state.keys, other.keys)
            distance = state.copies * np.abs(state.on(both).values - other.on(both).values).sum()
            state = replace(state, error=state.error + _CUTOFF_FACTOR * float(distance))
        return state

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
        return SpectralSolution(problem, steady, levels, [_CUTOFF_FACTOR][: len(levels) - 1])

    def following(self, best: Solution, stalls: int) -> Solution | None:
        return super().following(best, stalls) if self.space.modes or not self.layout.problem.is_steady else None

    def _settles(self, states: list[Entries], settled: Settled) -> bool:
        """Whether the evolution is seen to reach the projection; false if the budget does not tell."""
        steady = SteadySolution(self.layout.problem.at_rest, states, self.resources.budget)
        budget = self.resources.budget
        time = _FIRST_LOOK / settled.speed
        while True:
            late = Layout.of(steady.problem.at(np.linspace(time / 2, time, 200)))
            try:
                budget.check("seeing the state settle", *evolution_cost(late))
                evolving = refined(Tightening(late, self.resources), budget)
            except LimitError:
                return False
            if all(_is_near(steady, name, evolving.requested(name)) for name in steady.problem.observables):
                return True
            if budget.refused:
                return False
            if time > _LAST_LOOK / settled.slowest:
                raise NoSteadyStateError(
                    f"no steady state is reached: the observables still move at t = {time:.3g}, long after the "
                    "decoherence has acted, and the model leaves some coherence undamped. Ask for times instead."
                )
            time *= 4


def _is_near(solution: Solution, name: str, late: Estimate) -> bool:
    steady, problem = solution.requested(name), solution.problem
    has_floor = problem.observables[name].size is Size.LARGEST_OR_ONE
    allowed = _SETTLED * problem.tolerance * max(abs(steady.values[0]), has_floor) + late.errors + steady.errors
    return bool(steady.undefined[0] or np.all(np.abs(late.values - steady.values) <= allowed))
