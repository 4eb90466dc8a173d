"""Which entries of the density matrix a problem needs, and what they cost."""

from __future__ import annotations

import math

import numpy as np

from manyspin import features
from manyspin.algebra.bloch import BlochState
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Cost
from manyspin.solvers.dicke.basis import Unravelled, axis_of
from manyspin.solvers.dicke.blocks import Blocks
from manyspin.solvers.dicke.cost import Motion
from manyspin.solvers.dicke.steps import ORDER

LEFT_OUT = 1e-17  # the probability of the blocks that are not kept
_MIXED_REACH = 6  # in units of sqrt(N), twelve standard deviations of J in a mixed state
_PRODUCTS_PER_RADIAN = 2.5  # 28 terms carry a step about 11 radians
_LEAST_PRODUCTS = 50  # as much as building the matrix takes
_WORK_PER_LINK, _WORK_PER_ENTRY, _WORK_PER_CALL = 2, 6, 2e4  # of one product with a sparse matrix
_BYTES_PER_LINK, _SPARE_BYTES = 20, 200  # a complex number with its index; the lists of entries


def blocks_for(problem: Problem) -> Blocks:
    """Only the blocks that can be reached, and only the diagonals that matter if nothing mixes them."""
    spins = problem.spins
    state, parts = problem.state.factors[spins], [Unravelled.of(part, spins) for part in problem.schedule.parts]
    lowest = highest = 0.0
    if not state.is_pure:
        assert isinstance(state, BlochState)
        middle, reach = spins.count * (1 - axis_of(state)[0]) / 2, _MIXED_REACH * math.sqrt(spins.count)
        lowest, highest = middle - reach, middle + reach
    if any(part.local for part in parts):
        # Each local jump moves J by at most one, and their number is at most a Poisson variable (Bernstein's bound).
        mean, tail = math.inf if problem.is_steady else Motion.of(problem).local_jumps, -math.log(LEFT_OUT)
        jumps = mean + tail / 3 + math.sqrt(tail**2 / 9 + 2 * mean * tail)
        lowest, highest = lowest - jumps, highest + jumps
    keeps_diagonals = features.TWO_TIMES not in problem.features and all(
        set(part.hamiltonian.by_charge()) <= {0}
        and all(len(jump.by_charge()) <= 1 for jump, _ in part.collective)
        and all(np.count_nonzero(components) == 1 for components, _ in part.local)
        for part in parts
    )
    width = problem.weight if keeps_diagonals else spins.count
    return Blocks(spins, int(max(lowest, 0)), int(min(highest, spins.count // 2)) + 1, min(width, spins.count))


def links_of(problem: Problem) -> int:
    """About how many entries a row of the Liouvillians has."""
    links = 0
    for model in problem.schedule.parts:
        part = Unravelled.of(model, problem.spins)
        links += 2 * len((part.hamiltonian + part.damping).by_charge())
        links += sum(len(jump.by_charge()) ** 2 for jump, _ in part.collective)
        links += min(sum(3 * sum(map(bool, components)) ** 2 for components, _ in part.local), 27)
    return int(links)


def density_cost(problem: Problem) -> Cost:
    entries, links, motion = blocks_for(problem).entry_count, links_of(problem), Motion.of(problem)
    schedule = problem.schedule
    products = (
        _PRODUCTS_PER_RADIAN * (motion.phase + 2 * motion.jumps) + 2 * ORDER * len(schedule.starts) + _LEAST_PRODUCTS
    )
    runs = 1 + sum(features.TWO_TIMES in mean.features for mean in problem.means)
    work = (
        runs * products * (entries * (_WORK_PER_LINK * links + _WORK_PER_ENTRY) + _WORK_PER_CALL * len(schedule.parts))
    )
    if features.SQUARED_COMMUTATOR in problem.features:
        work += len(problem.times) * entries * problem.spins.count
    return Cost(work, entries * (_BYTES_PER_LINK * links + 16 * ORDER + _SPARE_BYTES))
