"""Trajectories of one ensemble, each on its own window of m."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from manyspin.algebra.bloch import BlochState
from manyspin.algebra.operator import Operator
from manyspin.algebra.states import Factor
from manyspin.arrays import Complexes
from manyspin.compute.workers import check_cancelled
from manyspin.observables.component import Component
from manyspin.observables.whole_state import Counted, StateMean
from manyspin.physics.model import Model, Pulse
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Cost
from manyspin.solvers.dicke.basis import axis_of, down_ratio, initial_ket, sector_probabilities
from manyspin.solvers.dicke.cost import walk_cost
from manyspin.solvers.dicke.ladder.tables import WalkTables
from manyspin.solvers.dicke.ladder.walk import DOUBLE, FIRST, LEG, STOP, place_of, walk
from manyspin.solvers.dicke.readout.counting import Counter, counted
from manyspin.solvers.dicke.readout.gauge import state_means
from manyspin.solvers.dicke.readout.reduced import Sector
from manyspin.solvers.dicke.trajectories.composite import OverGroups

_CUTOFF = 1e-22  # the probability below which an entry leaves the window, far below any sampling error
_WINDOW_SAVING = 8  # two cores share the work, and a window spans about a quarter of m
_WORK_PER_READOUT = 1e5
_WORK_BETWEEN_CHECKS = 5 * 10**7


def cost_of_one(problem: Problem) -> Cost:
    work, size = walk_cost(_drawn_along_z(problem))
    readouts = len(problem.times) * bool(state_means(problem)) * (_WORK_PER_READOUT + problem.spins.count**2)
    return Cost(work / _WINDOW_SAVING + readouts, 2 * size)


def sums_of(problem: Problem, operators: Sequence[Operator], seed: int, spread: OverGroups) -> Complexes:
    """[group, time, mean]: the operators, and then what is read from whole states."""
    tables = WalkTables.of(problem.spins, _drawn_along_z(problem).schedule, problem.times, operators, _CUTOFF)
    return np.array(
        spread(partial(_sum_over, tables, problem.state.factors[problem.spins], state_means(problem), seed))
    )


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


def _sum_over(tables: WalkTables, state: Factor, means: Sequence[StateMean], seed: int, numbers: range) -> Complexes:
    """[time, mean]: the sum over these trajectories."""
    sums = np.zeros((tables.leg_stops.max() + 1, len(tables.measured)), dtype=complex)
    start = initial_ket(state) if state.is_pure else np.zeros(tables.spins + 1, dtype=complex)
    read = np.zeros((len(sums), len(means)))
    counters = {mean.component: Counter(mean.component) for mean in means if isinstance(mean, Counted)}
    pauses = np.flatnonzero(tables.leg_stops >= 0).tolist() if means else [len(tables.leg_ends) - 1]
    sectors, varying = sector_probabilities(state, tables.spins), tables.varying
    for number in numbers:
        random, ket, double = np.random.default_rng([seed, number]), start.copy(), tables.spins
        if not state.is_pure:
            assert isinstance(state, BlochState)
            double -= 2 * int(random.choice(len(sectors), p=sectors))
            chances = down_ratio(state) ** np.arange(double + 1)
            ket[random.choice(double + 1, p=chances / chances.sum())] = 1
        place, clock = place_of(ket, double, _CUTOFF), np.zeros(2)
        for row, leg in zip(read, pauses, strict=False):
            while place[LEG] <= leg:
                check_cancelled()
                walk(tables, varying, ket, place, clock, random, leg, _WORK_BETWEEN_CHECKS, sums)
            if means:
                ket[: place[FIRST]] = ket[place[STOP] :] = 0
                row += _readings(means, counters, ket[: place[DOUBLE] + 1], start)
    return np.hstack([sums, read])


def _readings(
    means: Sequence[StateMean], counters: Mapping[Component, Counter], ket: Complexes, start: Complexes
) -> list[float]:
    chances = {key: counter.of_sector(Sector([len(ket)], ket[:, None], True)) for key, counter in counters.items()}
    fidelity = abs(np.vdot(start, ket)) ** 2 if len(ket) == len(start) else 0.0
    return [counted(mean, chances[mean.component]) if isinstance(mean, Counted) else fidelity for mean in means]
