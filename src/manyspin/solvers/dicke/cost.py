"""How fast things move in the Dicke basis, from bounds that need no array of size N."""

from __future__ import annotations

from dataclasses import dataclass

from manyspin.algebra.bounds import norm_bound
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Cost
from manyspin.solvers.dicke.basis import Unravelled

# A term is one product of the bands with the window.
_TERMS_PER_RADIAN = 0.8  # Chebyshev's series needs one, and the bound on the phase is a little loose
_TERMS_PER_JUMP = 100  # a jump ends a step, and so do the candidates that are rejected
_TERMS_PER_STOP = 200  # the shortest step, and the measurement
_STOPS_PER_STAGE = 4  # a stage that depends on time takes at least so many steps
_TAYLOR_SLOWING = 8  # Taylor's series takes 48 terms for 6 radians
_WINDOW_OVERHEAD = 60  # the margins on both sides
_WORK_PER_BAND, _WORK_PER_SUM = 0.2, 0.3  # for each entry of a term, on vector lanes
_SPARE_VECTORS = 10  # the recurrence, the measurement and the stored kets


@dataclass(frozen=True)
class Motion:
    """Bounds over the whole evolution."""

    phase: float  # the integral of the norm of H
    jumps: float  # the mean number of jumps
    local_jumps: float
    bands: int

    @classmethod
    def of(cls, problem: Problem) -> Motion:
        spins, schedule = problem.spins, problem.schedule
        phase = jumps = local_jumps = 0.0
        charges = {0}
        for model, exposure in zip(schedule.parts, schedule.exposures().tolist(), strict=True):
            part = Unravelled.of(model, spins)
            phase += exposure * norm_bound(part.hamiltonian - part.hamiltonian.coefficient(1))
            jumps += exposure * norm_bound(part.damping)
            local_jumps += exposure * sum(map(norm_bound, part.dampings[len(part.collective) :]))
            charges.update(part.hamiltonian.by_charge(), part.damping.by_charge())
        return cls(phase, jumps, local_jumps, len(charges))


def walk_cost(problem: Problem) -> Cost:
    """That of one ket's walk, if its window takes in all of m."""
    motion, schedule, size = Motion.of(problem), problem.schedule, problem.spins.count + _WINDOW_OVERHEAD
    stops = len(problem.times) + _STOPS_PER_STAGE * len(schedule.starts)
    terms = _TERMS_PER_RADIAN * motion.phase + _TERMS_PER_JUMP * motion.jumps + _TERMS_PER_STOP * stops
    slowing = 1 if schedule.is_constant else _TAYLOR_SLOWING * (1 + len(schedule.parts))
    vectors = 2 * motion.bands + _SPARE_VECTORS + 4 * slowing
    return Cost(terms * slowing * size * (_WORK_PER_BAND * motion.bands + _WORK_PER_SUM), size * 16 * vectors)
