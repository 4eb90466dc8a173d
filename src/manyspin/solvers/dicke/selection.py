"""Which entries of the density matrix a problem needs, and what they cost."""

from __future__ import annotations

import math

import numpy as np

from manyspin.algebra.bloch import BlochState
from manyspin.algebra.operator import Operator
from manyspin.physics.observables import Squeezing
from manyspin.solvers.dicke.basis import Unravelled, axis_of
from manyspin.solvers.dicke.blocks import Blocks
from manyspin.solvers.dicke.cost import Motion, ensemble_of
from manyspin.solvers.dicke.steps import ORDER
from manyspin.solvers.problem import Problem

LEFT_OUT = 1e-17  # the probability of the blocks that are not kept


def blocks_for(problem: Problem) -> Blocks:
    """Only the blocks that can gain weight, and only the diagonals that matter if nothing mixes them."""
    spins = ensemble_of(problem)
    state, parts = problem.state.factors[spins], [Unravelled.of(part, spins) for part in problem.schedule.parts]
    lowest = highest = 0.0
    if not state.is_pure:
        assert isinstance(state, BlochState)
        middle, spread = spins.count * (1 - axis_of(state)[0]) / 2, 6 * math.sqrt(spins.count)
        lowest, highest = middle - spread, middle + spread
    if any(part.local for part in parts):
        # Each local jump moves J by at most one, and their number is at most a Poisson variable (Bernstein's bound).
        mean, tail = math.inf if problem.is_steady else Motion.of(problem).local_jumps, -math.log(LEFT_OUT)
        jumps = mean + tail / 3 + math.sqrt(tail**2 / 9 + 2 * mean * tail)
        lowest, highest = lowest - jumps, highest + jumps
    keeps_diagonals = not problem.beyond("two times") and all(
        set(part.hamiltonian._by_charge()) <= {0}
        and all(len(jump._by_charge()) <= 1 for jump, _ in part.collective)
        and all(np.count_nonzero(components) == 1 for components, _ in part.local)
        for part in parts
    )
    width = max(observable.weight for observable in problem.observables.values()) if keeps_diagonals else spins.count
    return Blocks(spins, int(max(lowest, 0)), int(min(highest, spins.count // 2)) + 1, min(width, spins.count))


def links_of(problem: Problem) -> int:
    """About how many entries a row of the Liouvillians has."""
    links = 0
    for model in problem.schedule.parts:
        part = Unravelled.of(model, ensemble_of(problem))
        links += 2 * len((part.hamiltonian + part.damping)._by_charge())
        links += sum(len(jump._by_charge()) ** 2 for jump, _ in part.collective)
        links += min(sum(3 * sum(map(bool, components)) ** 2 for components, _ in part.local), 27)
    return int(links)


def density_cost(problem: Problem) -> tuple[float, float]:
    """Work and bytes."""
    entries, links, motion = blocks_for(problem).entry_count, links_of(problem), Motion.of(problem)
    products = 2.5 * (motion.phase + 2 * motion.jumps) + 2 * ORDER * len(problem.schedule.starts) + 50
    runs = 1 + sum(not isinstance(o, Operator | Squeezing) for o in problem.observables.values())
    work = runs * products * (entries * (2 * links + 6) + 2e4 * len(problem.schedule.parts))
    if problem.beyond("squared commutator"):
        work += len(problem.times) * entries * ensemble_of(problem).count
    return work, entries * (20 * links + 16 * ORDER + 200)
