"""Trajectories of one ensemble, each on its own window of m."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from manyspin.algebra.bloch import BlochState
from manyspin.algebra.operator import Operator
from manyspin.algebra.states import Factor
from manyspin.arrays import Complexes
from manyspin.compute.workers import check_cancelled
from manyspin.physics.model import Model, Pulse
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Cost
from manyspin.solvers.dicke.basis import axis_of, down_ratio, initial_ket, sector_probabilities
from manyspin.solvers.dicke.cost import walk_cost
from manyspin.solvers.dicke.ladder.tables import WalkTables
from manyspin.solvers.dicke.ladder.walk import LEG, place_of, walk
from manyspin.solvers.dicke.trajectories.composite import Spread

_CUTOFF = 1e-22  # the probability below which an entry leaves the window, far below any sampling error
_WINDOW_SAVING = 8  # two cores share the work, and a window spans about a quarter of m
_WORK_BETWEEN_CHECKS = 5 * 10**7


def cost_of_one(problem: Problem) -> Cost:
    work, size = walk_cost(_drawn_along_z(problem))
    return Cost(work / _WINDOW_SAVING, 2 * size)


def sums_of(problem: Problem, operators: Sequence[Operator], seed: int, spread: Spread) -> Complexes:
    """[group, time, operator]"""
    tables = WalkTables.of(problem.spins, _drawn_along_z(problem).schedule, problem.times, operators, _CUTOFF)
    return np.array(spread(partial(_sum_over, tables, problem.state.factors[problem.spins], seed)))


def _drawn_along_z(problem: Problem) -> Problem:
    """A mixed state is drawn along z, and turned."""
    spins, model = problem.spins, problem.model
    state = problem.state.factors[spins]
    if state.is_pure:
        return problem
    assert isinstance(state, BlochState)
    _, theta, phi = axis_of(state)
    pulses = [Pulse(0, theta * spins.y), Pulse(0, phi * spins.z), *model.pulses]
    return replace(problem, model=Model(model.hamiltonian, model.decoherence, pulses=pulses))


def _sum_over(tables: WalkTables, state: Factor, seed: int, numbers: range) -> Complexes:
    """[time, operator]: the sum over these trajectories."""
    sums = np.zeros((tables.leg_stops.max() + 1, len(tables.measured)), dtype=complex)
    start = initial_ket(state) if state.is_pure else np.zeros(tables.spins + 1, dtype=complex)
    sectors = sector_probabilities(state, tables.spins)
    for number in numbers:
        random, ket, double = np.random.default_rng([seed, number]), start.copy(), tables.spins
        if not state.is_pure:
            assert isinstance(state, BlochState)
            double -= 2 * int(random.choice(len(sectors), p=sectors))
            chances = down_ratio(state) ** np.arange(double + 1)
            ket[random.choice(double + 1, p=chances / chances.sum())] = 1
        place, clock = place_of(ket, double, _CUTOFF), np.zeros(2)
        while place[LEG] < len(tables.leg_ends):
            check_cancelled()
            walk(tables, ket, place, clock, random, len(tables.leg_ends) - 1, _WORK_BETWEEN_CHECKS, sums)
    return sums
