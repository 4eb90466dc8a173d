"""What a problem needs in the Dicke basis, from bounds that take no array of the size of its space."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from manyspin import features
from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.operator import Operator
from manyspin.algebra.subsystem import Ensemble, Subsystem
from manyspin.observables.means import LinearMean, Mean, raw_means
from manyspin.observables.preparation import Preparation
from manyspin.observables.whole_state import StateMean
from manyspin.problem.charges import Lattice, charge_of, charges_moved, charges_of, charges_read
from manyspin.problem.frame import phase_error, rotating
from manyspin.problem.problem import Problem
from manyspin.solvers.dicke.basis import Unravelled
from manyspin.solvers.dicke.kinds import KINDS
from manyspin.solvers.dicke.levels import Reach
from manyspin.solvers.dicke.space import Space

_SPARE_LEVELS = 12  # above those of a mode's initial state, at first
_MOST_EMITTED = 40  # quanta that the first cut-off leaves room for, one from each atom


@dataclass(frozen=True)
class Motion:
    """Bounds over the whole evolution."""

    phase: float  # the integral of the norm of H
    jumps: float  # the mean number of jumps
    bands: int


class Layout:
    def __init__(self, problem: Problem, keeps_all: bool = False) -> None:
        self.keeps_all = keeps_all
        self.problem, (self.turned, self.omega) = problem, rotating(problem)
        self.phase_error = phase_error(problem, self.omega)
        self.parts = list(map(Unravelled.of, self.turned.schedule.parts))
        self.subsystems = problem.state.subsystems
        self.wanted: dict[Preparation | None, dict[Operator, None]] = {}
        """The operators whose means are read, after each preparation."""
        for mean in raw_means(problem.means):
            for operator, preparation in mean.terms if isinstance(mean, LinearMean) else ():
                self.wanted.setdefault(preparation, {})[operator] = None
            if isinstance(mean, StateMean):
                self.wanted.setdefault(None, {})

    @staticmethod
    def of(problem: Problem) -> Layout:
        return problem.derived(Layout)

    @cached_property
    def held(self) -> Space:
        """The space whose cut-offs just hold the initial state."""
        levels, exposures = [], self.turned.schedule.exposures().tolist()
        for part, factor in self.problem.state.factors.items():
            jumps = sum(
                (math.inf if self.problem.settles else exposure) * norm_bound(damping)
                for one, exposure in zip(self.parts, exposures, strict=True)
                for (atoms, _, rate), damping in zip(one.local, one.dampings[len(one.collective) :], strict=True)
                if atoms == part and rate
            )
            levels.append(KINDS[part.feature](part, factor, jumps, self._reach(part)))
        tight = Space(levels)
        # A preparation can lift the state past the cut-off, and from there the model must still show its outflow.
        moving = [
            operator for one in self.parts for operator in (one.hamiltonian, *(jump for jump, _ in one.collective))
        ]
        reach = max((operator.weight for operator in moving + [one.damping for one in self.parts]), default=0)
        lift = max((m.weight for m in self.problem.means if _prepares(m)), default=0)
        return Space(levels, max(reach, 1) + lift).cut_at(tight.cutoffs)

    def _reach(self, part: Subsystem) -> Reach | None:
        if not isinstance(part, Ensemble) or part.feature is not features.ATOMS:
            return None
        problem = self.problem
        means = (one for one in problem.means if isinstance(one, Mean) and features.MEANS not in one.features)
        operators = [*problem.model.collective, *(operator for one in means for operator in one.operators)]
        steps = {part.charges(powers) for one in operators for word in one.terms for own, powers in word if own == part}
        occupied = sorted(level for block in problem.coherent_blocks(part) for level in block)
        return Reach(occupied, [*steps, *problem.state.factors[part].charge_steps()])

    @cached_property
    def space(self) -> Space:
        """With the first guess at the cut-offs."""
        emitted = sum(part.count for part in self.subsystems if isinstance(part, Ensemble))
        spare = _SPARE_LEVELS + min(emitted, _MOST_EMITTED)
        return self.held.cut_at({k: cutoff + spare for k, cutoff in self.held.cutoffs.items()})

    @cached_property
    def stays_pure(self) -> bool:
        """Whether kets serve."""
        problem = self.problem
        return (
            not any(channel.rate for channel in problem.model.decoherence)
            and features.SQUARED_COMMUTATOR not in problem.features
            and all(levels.has_ket(problem.state.factors[levels.part]) for levels in self.held.levels)
            and 1 + 2 * sum(len(one.sandwiches) for one in self.wanted if one) <= self.space.size
        )

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(charges_moved(self.turned.schedule.parts, self.subsystems))

    def charges(self, preparation: Preparation | None) -> list[Sequence[int]] | None:
        """Those that are read after a preparation; None for all."""
        if preparation is None and any(isinstance(mean, StateMean) for mean in self.problem.means):
            return self.lasting_charges
        return [charge for operator in self.wanted[preparation] for charge in charges_of(operator, self.subsystems)]

    @cached_property
    def state_charges(self) -> list[Sequence[int]] | None:
        """Those that are read of the state itself, at the origin too; None for all."""
        pairs = [(operator, one) for one, operators in self.wanted.items() for operator in operators]
        pairs += [pair for half in self.problem.halves for pair in half.terms]
        if self.keeps_all:
            return None
        has_phase = any(factor.charges() for factor in self.problem.state.factors.values())
        for mean in raw_means(self.problem.means):
            is_neutral = isinstance(mean, StateMean) and (mean.is_diagonal or not has_phase)
            if not (is_neutral or isinstance(mean, LinearMean) or mean in self.problem.spectra):
                return None
        identity, plain = Operator() + 1, Preparation()
        pairs += [each for o, one in pairs if one and one.is_centred for each in ((o, None), (identity, one))]
        return [c for o, one in [(identity, None), *pairs] for c in charges_read(o, one or plain, self.subsystems)]

    @property
    def lasting_charges(self) -> list[Sequence[int]] | None:
        """Those that a stage must leave to the next. What is read from a whole state needs all that were made."""
        reads_all = any(isinstance(mean, StateMean) and not mean.is_diagonal for mean in self.problem.means)
        return None if reads_all or self.stays_pure else self.state_charges

    @cached_property
    def widths(self) -> list[float]:
        """For each subsystem: how far from the diagonal its state is read, if nothing moves it further."""
        firsts = accumulate((part.charge_count for part in self.subsystems), initial=0)
        return [
            math.inf
            if self.state_charges is None or part.feature is features.ATOMS or any(row[k] for row in self.lattice.basis)
            else max(abs(charge[k]) for charge in self.state_charges)
            for part, k in zip(self.subsystems, firsts, strict=False)
        ]

    def motion(self, is_turning: bool = True) -> Motion:
        schedule = (self.turned if is_turning else self.problem).schedule
        parts = self.parts if is_turning or not self.omega else list(map(Unravelled.of, schedule.parts))
        phase = jumps = 0.0
        charges = {charge_of((), self.subsystems)}
        for part, exposure in zip(parts, schedule.exposures().tolist(), strict=True):
            phase += exposure * self.space.norm(part.hamiltonian - part.hamiltonian.coefficient(1))
            jumps += exposure * self.space.norm(part.damping)
            charges.update(
                tuple(c) for one in (part.hamiltonian, part.damping) for c in charges_of(one, self.subsystems)
            )
        return Motion(phase, jumps, len(charges) * max(one.bands_per_factor for one in self.held.levels))


def _prepares(mean: object) -> bool:
    return isinstance(mean, Mean) and not {features.TWO_TIMES, features.SPECTRA}.isdisjoint(mean.features)
