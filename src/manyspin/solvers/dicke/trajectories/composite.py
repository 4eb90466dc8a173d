"""Trajectories of any ensembles and modes. The cut-offs double until no trajectory reaches one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.arrays import Complexes, Integers
from manyspin.compute.workers import check_cancelled
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget, Cost
from manyspin.solvers.dicke.cost import table_cost
from manyspin.solvers.dicke.layout import Layout
from manyspin.solvers.dicke.levels import Block
from manyspin.solvers.dicke.space import Space
from manyspin.solvers.dicke.start import independent_factors
from manyspin.solvers.dicke.trajectories.walk import ORDER, Course, walk

OverGroups: TypeAlias = Callable[[Callable[[range], Any]], list[Any]]
"""Runs a task on the numbers of each group of trajectories."""

_STEPS_PER_RADIAN, _STEPS_PER_JUMP = 0.1, 2.5
_WORK_PER_AMPLITUDE = 0.5  # of a product, shared by two cores
_NEGLIGIBLE = 1e-14  # an initial amplitude far below any sampling error


def cost_of_one(problem: Problem) -> Cost:
    layout = Layout.of(problem)
    space, motion = layout.space, layout.motion()
    steps = (
        _STEPS_PER_RADIAN * motion.phase
        + _STEPS_PER_JUMP * motion.jumps
        + len(problem.times)
        + 4 * len(problem.schedule.starts)
    )
    states = math.prod(space.shape[len(space.parts) :])
    size = table_cost(layout, space).bytes + 48.0 * space.size * (4 + len(problem.means))
    return Cost(_WORK_PER_AMPLITUDE * ORDER * steps * states * (motion.bands + 2), size)


def sums_of(
    problem: Problem, operators: Sequence[Operator], seed: int, spread: OverGroups, work: float, budget: Budget
) -> Complexes:
    """[group, time, operator]. `work` is that of all trajectories at the first cut-offs."""
    layout = Layout.of(problem)
    space = layout.space
    pieces = [(k, q, part) for k, operator in enumerate(operators) for q, part in operator.by_charge().items()]
    while True:
        course = _course(layout, space, [part for _, _, part in pieces])
        factors = [list(blocks) for _, blocks in independent_factors(space, problem.state)]
        sums, full = zip(*spread(partial(_sum_over, course, factors, seed)), strict=True)
        if max(full) < 0:
            break
        space = space.cut_at({k: 2 * space.cutoffs[k] for k in set(full) - {-1}})
        budget.claim(
            "trajectories with more levels", work * space.size / layout.space.size, table_cost(layout, space).bytes
        )
    totals = np.zeros((len(sums), len(problem.times), len(operators)), dtype=complex)
    for (k, charge, _), column in zip(pieces, np.transpose(sums, (2, 0, 1)), strict=True):
        totals[:, :, k] += column * np.exp(1j * charge * layout.omega * problem.times)
    return totals


def _course(layout: Layout, space: Space, measured: Sequence[Operator]) -> Course:
    schedule, times = layout.turned.schedule, layout.problem.times
    drifts = [space.bands(part.hamiltonian * -1j - part.damping / 2) for part in layout.parts]
    jumps = [
        (number, rate, space.bands(jump)) for number, part in enumerate(layout.parts) for jump, rate in part.collective
    ]
    jumps += [
        (number, rate, bands)
        for number, part in enumerate(layout.parts)
        for atoms, jump, rate in part.local
        for bands in space.local_jumps(atoms, jump)
    ]
    operators = [*drifts, *(bands for _, _, bands in jumps), *map(space.bands, measured)]
    states, tops = np.arange(space.size), np.full(space.size, -1, dtype=np.int8)
    for k, cutoff in space.cutoffs.items():
        tops[space.level(states, k) >= cutoff - space.margin] = k
    stages = schedule.stages_at(times)
    return Course(
        np.array([band for bands in operators for band in bands.values()], dtype=complex).reshape(-1, space.size),
        np.array([offset for bands in operators for offset in bands], dtype=np.int64),
        np.cumsum([0, *map(len, operators)]),
        np.array([number for number, _, _ in jumps], dtype=np.int64),
        np.array([rate for _, rate, _ in jumps], dtype=float),
        schedule.strengths,
        schedule.durations,
        stages,
        np.minimum(times - schedule.starts[stages], schedule.durations[stages]),
        space.is_beyond,
        tops,
    )


def _drawn(blocks: Sequence[tuple[Integers, Block]], random: np.random.Generator) -> tuple[Integers, Complexes]:
    """One of the kets of which a state is the mixture."""
    chances = [b.vectors[:, 0].real if b.is_diagonal else (np.abs(b.vectors) ** 2).sum(axis=0) for _, b in blocks]
    totals = np.array([own.sum() for own in chances])
    number = random.choice(len(blocks), p=totals / totals.sum()) if len(blocks) > 1 else 0
    (states, block), own = blocks[number], chances[number]
    which = random.choice(len(own), p=own / own.sum()) if len(own) > 1 else 0
    ket = (
        np.eye(1, len(states), which, dtype=complex)[0]
        if block.is_diagonal
        else block.vectors[:, which] / own[which] ** 0.5
    )
    return states[np.abs(ket) > _NEGLIGIBLE], ket[np.abs(ket) > _NEGLIGIBLE]


def _sum_over(
    course: Course, factors: Sequence[Sequence[tuple[Integers, Block]]], seed: int, numbers: range
) -> tuple[Complexes, int]:
    """[time, operator]: the sum over these trajectories; and the mode whose cut-off one has reached, or -1."""
    count = len(course.first_bands) - 1 - course.strengths.shape[1] - len(course.jump_rates)
    sums, places = np.zeros((len(course.stop_stages), count), dtype=complex), np.full(len(course.tops), -1)
    for number in numbers:
        check_cancelled()
        random = np.random.default_rng([seed, number])
        states = np.zeros(1, dtype=np.int64)
        ket = np.ones(1, dtype=complex)
        for own, amplitudes in (_drawn(blocks, random) for blocks in factors):
            states, ket = np.add.outer(states, own).ravel(), np.outer(ket, amplitudes).ravel()
        if (full := walk(course, states, ket, random, places, sums)) >= 0:
            return sums, full
    return sums, -1
