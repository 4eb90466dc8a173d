"""How fast things move in the Dicke basis, from bounds that need no array of size N."""

from __future__ import annotations

from dataclasses import dataclass

from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.spins import Spins
from manyspin.solvers.dicke.basis import Unravelled
from manyspin.solvers.problem import Problem


def ensemble_of(problem: Problem) -> Spins:
    (spins,) = problem.state.subsystems
    assert isinstance(spins, Spins)
    return spins


@dataclass(frozen=True)
class Motion:
    """Bounds over the whole evolution."""

    phase: float  # the integral of the norm of H
    jumps: float  # the mean number of jumps
    local_jumps: float
    bands: int

    @classmethod
    def of(cls, problem: Problem) -> Motion:
        spins, schedule = ensemble_of(problem), problem.schedule
        phase = jumps = local_jumps = 0.0
        charges = {0}
        for model, exposure in zip(schedule.parts, schedule.exposures().tolist(), strict=True):
            part = Unravelled.of(model, spins)
            phase += exposure * norm_bound(part.hamiltonian - part.hamiltonian.coefficient(1))
            jumps += exposure * norm_bound(part.damping)
            local_jumps += exposure * sum(map(norm_bound, part.dampings[len(part.collective) :]))
            charges.update(part.hamiltonian._by_charge(), part.damping._by_charge())
        return cls(phase, jumps, local_jumps, len(charges))


def walk_cost(problem: Problem) -> tuple[float, float]:
    """The work of one ket's walk and its bytes, if its window takes in all of m."""
    motion, schedule, size = Motion.of(problem), problem.schedule, ensemble_of(problem).count + 60
    stops = len(problem.times) + 4 * len(schedule.starts)
    terms = 0.8 * motion.phase + 100 * motion.jumps + 200 * stops
    slowing = 1 if schedule.is_constant else 8 * (1 + len(schedule.parts))
    return terms * slowing * size * (0.2 * motion.bands + 0.3), size * 16 * (2 * motion.bands + 10 + 4 * slowing)
