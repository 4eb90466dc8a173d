"""The method `galerkin`: what it takes, and which basis it takes it on."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, cast

from manyspin import features
from manyspin.algebra.operator import Operator
from manyspin.algebra.spins import Spins
from manyspin.compute.threads import single_threaded_blas
from manyspin.observables.means import LinearMean, raw_means
from manyspin.observables.preparation import Preparation
from manyspin.physics.channels import Jump, Local
from manyspin.problem.charges import charges_read
from manyspin.problem.problem import Problem
from manyspin.solvers.galerkin.boxes.frame import TogglingFrame
from manyspin.solvers.galerkin.start import Start, charged_jumps, has_local_jumps
from manyspin.solvers.method import Method, Resources
from manyspin.solvers.refinement import refined
from manyspin.solvers.solution import Solution

MOST_SPINS = 10**9  # rates reach N² where a linewidth is 1, and beyond this their sums are mostly rounding
MOST_SPINS_IN_A_BALL = 10**4  # with local jumps and no symmetry, terms of the size of N² cancel
_SETTLED = 160  # inverse rates of collective jumps: their slowest motion has then fallen by exp(-80), below 1/N²
_FEW_SPINS = 3000  # up to about here, noise spreads a driven state before the mean field has done anything of note
_ONE_SMALL_MESH = 5e7  # the work of a steady state of so few
_BRIEF_HEAD_START = 1e9  # enough for a time crystal; below its threshold the state stays compact, for the hierarchy


@dataclass(frozen=True, kw_only=True)
class Galerkin(Method):
    """The exact generator of one ensemble, projected on polynomials. It follows a state however far that spreads.

    With a symmetry about z the basis is a mesh of boxes that refines itself, and otherwise spherical tensors.
    """

    name: ClassVar[str] = "galerkin"
    supports = features.ONE_ENSEMBLE | features.CORRELATORS | {features.CORRELATED_STATES, features.TIME_DEPENDENCE}
    least_work = 3e8

    def _objection(self, problem: Problem) -> str | None:
        if problem.spins.count > MOST_SPINS:
            return f"more than {MOST_SPINS:,} spins"
        start, frame = problem.derived(_start_and_frame)
        is_symmetric = frame.is_symmetric
        if not is_symmetric and has_local_jumps(start.parts) and problem.spins.count > MOST_SPINS_IN_A_BALL:
            return f"more than {MOST_SPINS_IN_A_BALL:,} spins with local jumps or a mixed state, if z is no symmetry"
        settles_by_j = is_symmetric and problem.is_steady and not problem.spectra and _settling_rate(problem)
        if problem.settles and not _has_one_steady_state(problem, start) and not settles_by_j:
            return "a steady state without decay or pumping, local or collective, that would make it the only one"
        return None

    def least_work_for(self, problem: Problem) -> float:
        is_small = problem.is_steady and not problem.spectra and problem.spins.count <= _FEW_SPINS
        return _ONE_SMALL_MESH if is_small and self.head_start(problem) == math.inf else self.least_work

    def head_start(self, problem: Problem) -> float:
        """It has one where jumps spread the state over a sphere that the Hamiltonian leaves smooth."""
        (start, frame), spins = problem.derived(_start_and_frame), problem.spins
        if not charged_jumps(start.parts):
            return 0.0
        if not frame.is_symmetric:
            is_linear = all(cast(Operator, part.hamiltonian).weight <= 1 for part in start.parts)
            return _BRIEF_HEAD_START * (problem.settles or (is_linear and spins.count <= _FEW_SPINS))
        has_phase = abs(complex(start.state.expect((1, 0, 0, 0)))) ** 2 > _FEW_SPINS * spins.count
        terms = (term for mean in raw_means(problem.means) if isinstance(mean, LinearMean) for term in mean.terms)
        reads_phase = any(any(charge) for o, one in terms for charge in charges_read(o, one or Preparation(), [spins]))
        if problem.settles or not (has_phase or reads_phase):
            return math.inf
        return _BRIEF_HEAD_START * (spins.count <= _FEW_SPINS)

    @single_threaded_blas()
    def solve(self, problem: Problem, resources: Resources) -> Solution:
        from manyspin.solvers.galerkin.boxes.refinement import FinerBoxes
        from manyspin.solvers.galerkin.boxes.spectra import FinerSpectra
        from manyspin.solvers.galerkin.tensors.refinement import RisingRank

        (start, frame), late_time = problem.derived(_start_and_frame), math.inf
        if not frame.is_symmetric:
            return refined(RisingRank(problem, start, resources), resources.budget)
        if problem.is_steady and not _has_one_steady_state(problem, start):
            late_time = _SETTLED / _settling_rate(problem)
            frame = TogglingFrame(Start.of(problem, late_time), problem.spins)
        return refined(
            (FinerSpectra if problem.spectra else FinerBoxes)(problem, frame, late_time, resources), resources.budget
        )


def _start_and_frame(problem: Problem) -> tuple[Start, TogglingFrame]:
    start = Start.of(problem)
    return start, TogglingFrame(start, problem.spins)


def _is_ladder(jump: Operator, spins: Spins) -> bool:
    """Whether it is S- about some axis, plus a constant."""
    plus, z, minus = (jump.coefficient(part) for part in (spins.plus, spins.z, spins.minus))
    return jump.weight == 1 and bool(plus or minus) and not z * z + plus * minus * 4


def _has_one_steady_state(problem: Problem, start: Start) -> bool:
    """A ladder leads every invariant subspace to the same lowest state, so there cannot be two (Schirmer and Wang)."""
    spins = problem.spins
    channels = [c for c in problem.model.decoherence if isinstance(c, Jump | Local) and c.rate]
    if any(isinstance(c, Local) and _is_ladder(c.operator, spins) for c in channels):
        return True
    if not has_local_jumps(start.parts):
        return any(_is_ladder(c.operator, spins) for c in channels)
    jumps = [(type(c), set(c.traceless()[0].by_charge())) for c in channels if c.operator.weight == 1]
    return (Local, {0}) in jumps and ((Jump, {1}) in jumps or (Jump, {-1}) in jumps)


def _settling_rate(problem: Problem) -> float:
    """That of collective decay and pumping, if nothing else moves the populations: each J then settles by itself."""
    rate, spins = 0.0, problem.spins
    for channel in problem.model.decoherence:
        if not isinstance(channel, Jump):
            return 0.0
        jump = channel.traceless()[0]
        if set(jump.by_charge()) != {0}:
            if jump.weight > 1 or len(jump.by_charge()) > 1:
                return 0.0
            rate += float(channel.fixed_rate) * abs(jump.coefficient(spins.plus) + jump.coefficient(spins.minus)) ** 2
    return rate
