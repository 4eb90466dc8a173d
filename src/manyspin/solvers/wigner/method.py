"""The method `wigner`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from manyspin import features
from manyspin.algebra.mode import PhaselessField
from manyspin.algebra.scalar import whole_number
from manyspin.algebra.subsystem import Ensemble
from manyspin.compute.threads import single_threaded_blas
from manyspin.errors import InputError, MethodError, shown
from manyspin.problem.problem import Problem
from manyspin.problem.trust import SIGMAS
from manyspin.solvers.method import Method, Resources
from manyspin.solvers.refinement import refined
from manyspin.solvers.solution import Solution

_FEWEST_ATOMS = 10  # with fewer, the second order of the bias is as large as the first
_LEAST_WORK_PER_PATH = 1e3  # twenty steps of a single ensemble
_QUICK_TOLERANCE = 0.02  # that plain paths meet in seconds


@dataclass(frozen=True, kw_only=True)
class Wigner(Method):
    """Sampled paths of the truncated Wigner approximation, at a cost that does not depend on N.

    Their bias is measured to first order and taken off. The error is four standard errors, that of the steps and what
    may be left of the bias. Without `check` it leaves the bias in, delivers every point and is uncontrolled.
    """

    name: ClassVar[str] = "wigner"
    supports = features.ONE_ENSEMBLE | {
        features.ATOMS,
        features.MODES,
        features.SEVERAL_SUBSYSTEMS,
        features.CORRELATED_STATES,
        features.LOSS,
        features.TIME_DEPENDENCE,
        features.STEADY_STATE,
    }
    least_work = 8e8
    uses_cluster = True
    check: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.check, bool | np.bool_):
            raise InputError(f"the option check must be true or false, got {shown(self.check)}")
        object.__setattr__(self, "seed", whole_number(self.seed, "the seed", least=0))
        object.__setattr__(self, "error_kind", "estimated" if self.check else "uncontrolled")

    def _objection(self, problem: Problem) -> str | None:
        factors = problem.state.factors
        if not all(
            one.is_uncorrelated or (isinstance(one, PhaselessField) and one.is_thermal) for one in factors.values()
        ):
            return "a state that is not a product of identical spins and of coherent or thermal fields"
        if problem.settles and not problem.is_steady:
            return "a steady origin"
        if self.check and any(isinstance(part, Ensemble) and part.count < _FEWEST_ATOMS for part in factors):
            return f"fewer than {_FEWEST_ATOMS} atoms in an ensemble, whose bias cannot be measured"
        return None

    def least_work_for(self, problem: Problem) -> float:
        """One path gives a mean of N atoms to about 1/sqrt(N) at best."""
        atoms = max((part.count for part in problem.state.subsystems if isinstance(part, Ensemble)), default=math.inf)
        return max(self.least_work, _LEAST_WORK_PER_PATH * (SIGMAS / problem.tolerance) ** 2 / atoms)

    def last_resort(self, problem: Problem) -> tuple[Method, float] | None:
        """A steady state needs a single attractor, so it may be refused."""
        return None if problem.is_steady else (replace(self, check=False), max(problem.tolerance, _QUICK_TOLERANCE))

    @single_threaded_blas()
    def solve(self, problem: Problem, resources: Resources) -> Solution:
        from manyspin.solvers.attracted import Attracted, can_attract
        from manyspin.solvers.hierarchy.landscape import Landscape, escape_rate
        from manyspin.solvers.hierarchy.system import System
        from manyspin.solvers.wigner.refinement import MorePaths
        from manyspin.solvers.wigner.solution import Unchecked

        budget = resources.budget

        def sampled(one: Problem, escapes: float = 0.0) -> Solution:
            return refined(MorePaths(one, self.check, self.seed, resources, escapes), budget)

        if problem.is_steady:
            landscape = Landscape(problem, budget)
            landscape.check_for_cycle()
            if not can_attract(problem, landscape):
                raise MethodError(f"the method wigner finds no single steady state. {landscape.branches()}")
            solution: Solution = Attracted(problem, landscape, sampled)
        else:
            system = System(problem, budget) if self.check else None
            solution = sampled(problem, escape_rate(system, budget) if system and system.exact_weight else 0.0)
        return solution if self.check else Unchecked(solution)
