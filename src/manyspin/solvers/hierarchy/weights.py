"""The weights at which the hierarchy runs: rising while that helps, or one that cumulants close."""

from __future__ import annotations

import math

from manyspin import limits
from manyspin.algebra.subsystem import Ensemble
from manyspin.errors import LimitError, MethodError
from manyspin.moments.monomials import monomial_count
from manyspin.problem.problem import Problem
from manyspin.solvers.attracted import Attracted, can_attract
from manyspin.solvers.budget import Budget
from manyspin.solvers.hierarchy.factored.run import FactoredRun
from manyspin.solvers.hierarchy.landscape import Landscape, escape_rate
from manyspin.solvers.hierarchy.run import Run
from manyspin.solvers.hierarchy.solution import CumulantSolution, HierarchySolution
from manyspin.solvers.hierarchy.stepping import Tolerance
from manyspin.solvers.hierarchy.system import System
from manyspin.solvers.method import Resources
from manyspin.solvers.refinement import Refinement, refined
from manyspin.solvers.solution import Solution
from manyspin.solvers.spectra.solution import SpectralSolution, Transforms
from manyspin.solvers.spectra.transform import Transform

_TIGHTEST = 3e-14  # below this the integrators' estimates are rounding
_ROUNDING_NOISE = 1e-19  # what the rounding of large moments feeds into small ones; no step can control less
_FIRST_MARGIN = 1e-3  # the integrator's tolerance starts at this share of the problem's, since its errors add up
_TIGHTENING = 0.1  # and falls by this with each weight, so that comparing weights also judges the integrator
_CUMULANT_MARGIN = 1e-4  # with nothing to judge it, the integrator gets a wide margin
_FEW_MOMENTS = 500  # so few that the exact hierarchy is cheaper than climbing to it
_COMPARISON_SHARE = 1 / 3  # of the budget: a run that is only for comparison must leave work for the one that it judges
_RESERVE = 0.8  # of a run's share, which is not spent past the time where the lower weights blow up
_STALLS = 2  # the odd weights in between can hide a gain once
# The factors on the distance to another run. The error at least halves from one weight to the next; it falls faster
# from the one before, which only guards against two weights that cross; and a tighter integration gains less surely.
_LAST_FACTOR, _EARLIER_FACTOR, _INTEGRATOR_FACTOR = 2.0, 0.3, 3.0
_NO_CONVERGENCE = (
    "A higher weight does not help: the state spreads too far over the sphere, or the tolerance is too tight."
)


def by_weights(problem: Problem, resources: Resources, order: int | None = None) -> Solution:
    """In one choice of classes, if the atoms differ."""
    weights = _RisingWeight(problem, resources)
    if not weights.is_truncated(order is not None):
        return _solved(weights, resources, order)
    if not problem.settles:
        weights.escape_rate = escape_rate(weights.system, resources.budget)
        return _solved(weights, resources, order)
    landscape = Landscape(problem, resources.budget)
    landscape.check_for_cycle()
    if not landscape.is_plain and can_attract(problem, landscape):
        attracted = Attracted(
            problem, landscape, lambda late: _solved(_RisingWeight(late, resources), resources, order)
        )
        if not attracted.unfinished() or weights.exact > limits.WEIGHT:
            return attracted
    weights.escape_rate = float(not landscape.is_plain)
    solution = _solved(weights, resources, order)
    if weights.escape_rate and solution.details["order"] < weights.exact:
        solution.advice = landscape.branches()
    return solution


def _solved(weights: _RisingWeight, resources: Resources, order: int | None) -> Solution:
    if order is None:
        return refined(weights, resources.budget)
    solution = weights.solution(order)
    solution.advice = "The order was fixed: raise it, or leave it out so that it rises by itself."
    return solution


def by_factored_cumulants(problem: Problem, resources: Resources, order: int) -> Solution:
    run = FactoredRun(problem, resources, order)
    if run.refusal is not None:
        raise run.refusal
    return run


def by_cumulants(problem: Problem, resources: Resources, order: int) -> Solution:
    tolerance, budget = max(problem.tolerance * _CUMULANT_MARGIN, _TIGHTEST), resources.budget
    run = Run(System(problem, budget), order, True, Tolerance(tolerance, tolerance), budget, resources.progress)
    if run.refusal is not None:
        raise run.refusal
    solution = CumulantSolution(problem.without_spectra, run)
    return SpectralSolution(problem, solution, [_transforms(run, budget)], []) if problem.spectra else solution


def _transforms(run: Run, budget: Budget) -> Transforms:
    return {half: Transform(regressions, budget) for half, regressions in run.regressions.items()}


class _RisingWeight(Refinement):
    def __init__(self, problem: Problem, resources: Resources) -> None:
        self._problem, self._budget, self._progress = problem, resources.budget, resources.progress
        self.system = system = System(problem, self._budget)
        self._runs: dict[tuple[int, Tolerance], Run] = {}
        self._spectra: dict[Run, Transforms] = {}
        self._tightenings = self._weight = 0
        self._hopeful_until, self._least_size = math.inf, 1.0
        self._refusal: LimitError | None = None
        # A term with k derivatives creates k-th moments out of nothing, so weights closer than that can agree blindly.
        self._stride = max(2, system.links.lowers + system.links.lowers % 2)
        weight = max(2, system.degree, problem.weight)
        self._lowest = weight + weight % 2
        self._highest = min([limits.WEIGHT, *(atoms.count for atoms in problem.model.losing("emulated"))])
        self.exact = system.exact_weight or weight
        self._is_small = (
            self.exact < math.inf and monomial_count(system.variables.count, int(self.exact)) <= _FEW_MOMENTS
        )
        self.escape_rate = 0.0
        ensembles = [(p.count, one) for p, one in problem.state.factors.items() if isinstance(p, Ensemble)]
        self._counts = [count for count, _ in ensembles]
        self._entangled = [count for count, one in ensembles if not one.is_uncorrelated]

    def is_truncated(self, is_fixed: bool) -> bool:
        return self.system.exact_weight > 0 and (is_fixed or not self._is_small)

    def _run(self, weight: int, tightenings: int, is_best: bool) -> Run:
        wanted, slack = self._problem.tolerance * _FIRST_MARGIN * _TIGHTENING**tightenings, 1 if is_best else 10
        relative = max(wanted, _TIGHTEST * slack)
        tolerance = Tolerance(relative, max(relative * self._least_size, _ROUNDING_NOISE * slack))
        if (weight, tolerance) not in self._runs:
            with self._budget.share(self._budget.work * (1 if is_best else _COMPARISON_SHARE)) as budget:
                reserve = _RESERVE * budget.work

                def is_futile(time: float) -> bool:
                    """Work spent where the lower weights blow up would be missing for the higher ones."""
                    return weight < self.exact and time > self._hopeful_until and budget.work < reserve

                run = Run(self.system, weight, False, tolerance, budget, self._progress, is_futile)
            self._runs[weight, tolerance] = run
            self._refusal = self._refusal or run.refusal
        return self._runs[weight, tolerance]

    def solution(self, weight: int) -> Solution:
        """Each call integrates more tightly than the last, whose runs it reuses."""
        self._tightenings += 1
        self._weight = weight = int(min(weight, self.exact))
        is_exact, stride = weight >= self.exact, self._stride
        if weight > self._highest:
            raise MethodError(f"emulated loss needs at least {weight} spins here. Use exact loss for so few.")
        if is_exact:
            others = [(weight, 1, _INTEGRATOR_FACTOR)]
        elif weight - stride < self._lowest:
            raise MethodError(f"the hierarchy needs at least order {self._lowest + stride} to judge this problem")
        elif weight - 2 * stride < self._lowest:
            others = [(weight - stride, 1, _LAST_FACTOR), (weight - 1, 1, _LAST_FACTOR)]
        else:
            others = [(weight - stride, 1, _LAST_FACTOR), (weight - 2 * stride, 2, _EARLIER_FACTOR)]
        if not is_exact and any(count / 2 < weight < count for count in self._counts):
            # Past N/2 the error no longer falls with the weight, but its sign still alternates.
            others = list(dict.fromkeys([*others, (weight - 1, 1, _LAST_FACTOR)]))
        for count in self._entangled:
            # Near N the weights converge sooner than operators stop growing, and miss the coherence of a GHZ state.
            if not is_exact and (half := max(count // 4 * 2, self._lowest)) < weight < count:
                others.append((half, 1, _LAST_FACTOR))
        runs = [(self._run(other, max(self._tightenings - back, 0), False), factor) for other, back, factor in others]
        best = self._run(weight, self._tightenings, True)
        solution = HierarchySolution(self._problem.without_spectra, best, runs, is_exact, self.escape_rate)
        self._hopeful_until = solution.settled_until / 2
        if not self._problem.spectra:
            return solution
        levels = [self._transforms(run) for run in (best, *(run for run, _ in runs))]
        spectral = SpectralSolution(self._problem, solution, levels, [factor for _, factor in runs])
        self._refusal = self._refusal or spectral.refusal
        return spectral

    def _transforms(self, run: Run) -> Transforms:
        if run not in self._spectra:
            self._spectra[run] = _transforms(run, self._budget)
        return self._spectra[run]

    def first(self) -> Solution:
        return self.solution(int(self.exact) if self._is_small else self._lowest + self._stride)

    def following(self, best: Solution, stalls: int) -> Solution | None:
        if self._refusal is not None:
            raise self._refusal
        self._least_size = min(self._least_size, best.least_size())
        weight = min(self._weight + self._stride, self.exact)
        is_hopeless = stalls >= _STALLS or (self._problem.settles and self.escape_rate)
        if is_hopeless and self._weight < self.exact <= self._highest:
            return self.solution(int(self.exact))
        return None if is_hopeless or weight > self._highest else self.solution(int(weight))

    def advice(self, refusal: LimitError | None) -> str:
        return _NO_CONVERGENCE if refusal is None else f"The hierarchy stopped there, since {refusal}."
