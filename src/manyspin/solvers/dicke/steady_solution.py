"""The observables of a steady state, judged by that at lower cut-offs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from manyspin.arrays import Floats
from manyspin.observables.estimate import Estimate
from manyspin.observables.means import Expectation
from manyspin.observables.observable import Observable, Reader
from manyspin.observables.whole_state import Profile, gathered
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.entries import Entries, Readers
from manyspin.solvers.dicke.evolved import ROUNDING_ADVICE, details_of
from manyspin.solvers.dicke.readout.gauge import Gauge
from manyspin.solvers.dicke.settling import CREEPING
from manyspin.solvers.solution import Solution

CUTOFF_FACTOR = 2.0  # on the distance to the lower cut-offs, which have at least twice the error
TOP_LEVELS = 2  # of a mode, whose probability tells how far to go: a parity can keep every other one empty
_TOO_SLOW = "The steady state is approached too slowly to be found to this tolerance."


def top_chances(state: Entries, mode: int) -> Floats:
    """The probabilities of a mode's levels, from the highest down."""
    diagonal, space = state.only(state.rows == state.columns), state.space
    return np.asarray(
        np.bincount(space.level(diagonal.rows, mode), np.abs(diagonal.values), space.cutoffs[mode])[::-1], float
    )


def _of_cutoffs(both: Estimate) -> Estimate:
    """From the readings at the best cut-offs, and then at any lower ones."""
    values, errors = (both.table, both.table_errors) if isinstance(both, Profile) else (both.values, both.errors)
    return gathered(list(values[:1]), [errors[0] + CUTOFF_FACTOR * np.abs(values[0] - values[-1])])


class SteadySolution(Solution):
    continuous = False

    def __init__(
        self, problem: Problem, states: Sequence[Entries], budget: Budget, entry_errors: Floats | None = None
    ) -> None:
        """The first of the `states` is the best, and any other has lower cut-offs."""
        super().__init__(problem, details_of(states[0]), _TOO_SLOW if states[0].error > CREEPING else ROUNDING_ADVICE)
        self._states, self._entry_errors = states, entry_errors
        self._at_top = sum(top_chances(states[0], k)[:TOP_LEVELS].sum() for k in states[0].space.modes)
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
            return node.total([Estimate(best, error + CUTOFF_FACTOR * np.abs(best - [best, *others][-1]))], times)

        return cache(read)
