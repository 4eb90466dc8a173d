"""Whether a state comes to rest at all, where the model has several steady states. Its projection is a time average.

Observables that are seen near it may only have collapsed, to revive later. So either the whole state must be near it,
or they must be blind to whatever still moves.
"""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from manyspin.errors import LimitError, NoSteadyStateError
from manyspin.observables.estimate import Estimate
from manyspin.observables.means import Expectation, raw_means
from manyspin.observables.observable import Size
from manyspin.problem.problem import Problem
from manyspin.solvers.dicke.cost import evolution_cost
from manyspin.solvers.dicke.entries import Entries
from manyspin.solvers.dicke.evolved import state_in, whole_at
from manyspin.solvers.dicke.layout import Layout
from manyspin.solvers.dicke.settling import Settled
from manyspin.solvers.dicke.steady_solution import SteadySolution
from manyspin.solvers.dicke.tightening import Tightening, evolved, first_accuracy
from manyspin.solvers.method import Resources
from manyspin.solvers.refinement import refined
from manyspin.solvers.solution import Solution

_FIRST_LOOK, _LAST_LOOK = 30, 100  # for a time average to settle: in the shortest, and in the longest time scale
_SETTLED = 0.1  # of the tolerance
_STILL = 1e-8  # of an operator's norm. What revives keeps about one over the root of the levels, in a random state
_POINTS = 200  # at which the observables are looked at, in the later half of a time


def arrives(layout: Layout, settled: Settled, states: list[Entries], resources: Resources) -> bool:
    """False if the budget does not tell. The `states` are at the best cut-offs, and at any lower ones."""
    steady, budget = SteadySolution(layout.problem.at_rest, states, resources.budget), resources.budget
    time = _FIRST_LOOK / settled.speed
    while True:
        late = steady.problem.at(np.linspace(time / 2, time, _POINTS))
        try:
            budget.check("seeing the state settle", *evolution_cost(Layout.of(late)))
            evolving = refined(Tightening(Layout.of(late), resources), budget)
            if all(_is_near(steady, name, evolving.requested(name)) for name in late.observables) and (
                _is_at_rest(late, settled.start, states, resources)
                or (not layout.keeps_all and _is_blind(late, settled.state, resources))
            ):
                return True
        except LimitError:
            return False
        if budget.refused:
            return False
        if time > _LAST_LOOK / settled.slowest:
            raise NoSteadyStateError(
                f"no steady state is reached: the state still moves at t = {time:.3g}, long after the "
                "decoherence has acted, and the model leaves some coherence undamped. Ask for times instead."
            )
        time *= 4


def _is_near(solution: Solution, name: str, late: Estimate) -> bool:
    steady, problem = solution.requested(name), solution.problem
    has_floor = problem.observables[name].size is Size.LARGEST_OR_ONE
    allowed = _SETTLED * problem.tolerance * max(abs(steady.values[0]), has_floor) + late.errors + steady.errors
    return bool(steady.undefined[0] or np.all(np.abs(late.values - steady.values) <= allowed))


def _is_at_rest(late: Problem, start: Entries, states: list[Entries], resources: Resources) -> bool:
    best, accuracy = states[0], first_accuracy(late, start.space)
    state = state_in(evolved(whole_at(late, late.times[-1]), start.space, start.within, _SETTLED * accuracy, resources))
    return state.distance(best) <= accuracy + state.error + best.error + best.distance(states[-1])


def _is_blind(late: Problem, steady: Entries, resources: Resources) -> bool:
    """Whether the means also stand still from a random state on the same levels, in which nothing can collapse."""
    means = raw_means(late.means)
    if not all(isinstance(mean, Expectation) for mean in means):
        return False
    diagonal = steady.only(steady.rows == steady.columns)
    ket = np.zeros(steady.space.size, dtype=complex)
    ket[diagonal.rows] = np.random.default_rng(0).normal(size=(len(diagonal.keys), 2)) @ [1, 1j]
    ket[diagonal.rows] *= np.sqrt(np.abs(diagonal.values) / 2)
    probe = replace(steady, values=ket[steady.rows] * ket[steady.columns].conj(), error=0.0)
    evolving = evolved(Layout.of(late), steady.space, probe.within, _SETTLED * _STILL, resources)
    if evolving.refusal is not None:
        raise evolving.refusal
    norms = [steady.space.norm(cast(Expectation, mean).operator) for mean in means]
    return all(
        np.abs(one.values - one.values[-1]).max() <= _STILL * norm + 2 * one.errors[-1]
        for norm, one in zip(norms, evolving.evaluate(means, late.times), strict=True)
    )
