"""A problem as the hierarchy sees it: equations at any weight, their initial values, and how to read observables."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from manyspin.algebra.scalar import exact
from manyspin.algebra.subsystem import Polynomial
from manyspin.arrays import Floats, Integers
from manyspin.moments.generator import generator
from manyspin.moments.monomials import monomial_count, rank
from manyspin.moments.moving import Links, MovingMoments, in_units
from manyspin.moments.preparing import Preparer
from manyspin.moments.variables import Block, Moments, moments_after
from manyspin.observables.means import Covariance, LinearMean
from manyspin.observables.two_times import Correlation
from manyspin.physics.channels import Jump
from manyspin.problem.frame import phase_error, rotating
from manyspin.problem.problem import Problem
from manyspin.problem.rates import felt_damping
from manyspin.solvers.budget import Budget, Cost
from manyspin.solvers.hierarchy.readout import Readouts
from manyspin.solvers.hierarchy.stepping import factorising_work
from manyspin.solvers.spectra.regression import Regression, SparseRegression

_WORK_PER_SHARE, _WORK_PER_VARIABLE, _BYTES_PER_SHARE = 1.5e4, 1e3, 600  # of writing a link down, in Python
_WORK_PER_LINK = 3e4  # of laying it out for one weight
_EMULATION_WORK = 200  # times weight^7: emulated loss is found by pairs of ordered products
_LEAST_STEPS = 100  # evaluations of the equations, without which a run is of no use
_BYTES_PER_MOMENT, _BYTES_PER_ENTRY = 400, 40  # the integrator's stages; an index and a factor, with their drafts


class System:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._budget = budget
        self.halves = problem.halves
        problem = problem.without_spectra
        self.problem, self.omega = rotating(problem)
        self.phase_error = phase_error(problem, self.omega)
        self.variables = variables = problem.variables(False, budget.claim)
        self.links = self._links(2)
        ceiling = variables.degree_ceiling()
        self.exact_weight = 0 if self.links.raises <= 0 else max(ceiling, 2) if ceiling else math.inf
        """From this weight on nothing is truncated."""
        self._held_links: dict[tuple[Block, ...], Links] = {(): self.links}
        self._centred = problem.variables(True, budget.claim)
        self._readouts = readouts = Readouts(variables, self.links.units)
        pairs = np.array(np.triu_indices(variables.count)).T
        self.second_moments = [
            readouts.column(0, tuple(np.bincount(pair, minlength=variables.count).tolist())) for pair in pairs
        ]
        nodes = [node for observable in problem.observables.values() for node in observable.nodes()]
        turning = {mean: readouts.of(mean, False) for node in nodes if node.ignores_precession for mean in node.means}
        self.readouts = {(mean, True): readout for mean, readout in turning.items()}
        """By mean, and by whether it is read in the rotating frame."""
        for mean in problem.means:
            is_same = not self.omega and isinstance(mean, Covariance) and mean in turning
            by_charge = bool(self.omega) or not isinstance(mean, Covariance)
            self.readouts[mean, False] = turning[mean] if is_same else readouts.of(mean, by_charge)
        pairs_read = [
            pair for mean in (*problem.means, *self.halves) if isinstance(mean, LinearMean) for pair in mean.terms
        ]
        self._correlated = [(operator, one) for operator, one in pairs_read if one is not None]
        self._preparers = {
            one: Preparer(one.turned(self.omega * problem.offset), variables)
            for _, one in self._correlated
            if problem.origin or problem.is_steady
        }

    def _links(self, weight: int, held: tuple[Block, ...] = ()) -> Links:
        """For the ensembles in `held`, damping also pulls towards the sphere |r| = 1.

        A symmetric state stays on that sphere, so this changes nothing in the exact equations. The truncated ones would
        otherwise drift off it, since they conserve S² but not its powers, and never come to rest.
        """
        variables, stencils = self.variables, []
        for part in self.problem.schedule.parts:
            stencil = generator(part, variables, weight)
            stencil += sum(exact(felt_damping(part, one.part)).re * self._constraints[one] for one in held)
            stencils.append(list(variables.terms(stencil)))
        shares = sum(math.prod(power + 1 for power in p if power) for terms in stencils for p, _, _ in terms)
        self._budget.claim(
            "writing down the equations",
            (_WORK_PER_SHARE + _WORK_PER_VARIABLE * variables.count) * shares,
            _BYTES_PER_SHARE * shares,
        )
        return Links(stencils, variables)

    @cached_property
    def _constraints(self) -> dict[Block, Polynomial]:
        """Those of the ensembles that start in a symmetric state and stay in one."""
        broken = {
            part for c in self.problem.model.decoherence if not isinstance(c, Jump) and c.rate for part in c.subsystems
        }
        constraints = {
            block: block.kind.symmetric_constraint(self.variables.of(block))
            for block in self.variables.blocks
            if block.part not in broken and block.state.is_pure
        }
        return {block: constraint for block, constraint in constraints.items() if constraint is not None}

    @property
    def degree(self) -> int:
        """The highest degree that is read."""
        return max(sum(powers) for _, powers in self._readouts.columns)

    def recorded(self) -> tuple[Integers, Integers]:
        """The copy and the rank of each recorded moment."""
        return np.array([copy for copy, _ in self._readouts.columns]), rank(
            np.array([powers for _, powers in self._readouts.columns])
        )

    def equations(self, weight: int, closed: bool, budget: Budget, is_alone: bool = False) -> MovingMoments:
        """If it `is_alone`, the state has no further copies."""
        task, count = f"weight {weight}", self.variables.count
        needs_holding = not closed and weight < self.exact_weight and bool(self.problem.model.decoherence)
        held = tuple(one for one in self._constraints if needs_holding and weight + 2 <= (one.kind.cap or math.inf))
        if self.problem.model.losing("emulated"):
            budget.claim(task, _EMULATION_WORK * weight**7)
        if self.problem.model.losing("emulated") or held not in self._held_links:
            self._held_links[held] = self._links(weight, held)
        links = self._held_links[held]
        top = max(weight + links.raises, self.degree) if closed else weight
        copy_degree = max((min(max(weight - 1, o.weight, 1), weight) for o, _ in self._correlated), default=0)
        top = max([top, *(max(copy_degree + one.weight, o.weight) for o, one in self._correlated if closed)])
        copies = 1 if is_alone else 1 + 2 * len(self._readouts.preparations)
        entries = sum(links.spans(weight, top).values())
        pairs = monomial_count(2 * count, top) if top > weight else 0
        work, size = self.variables.initial_cost(weight)
        size += (
            monomial_count(count, top) * (_BYTES_PER_ENTRY * count + _BYTES_PER_MOMENT * copies)
            + _BYTES_PER_ENTRY * entries
            + 64 * pairs
        )
        budget.check(task, work + _LEAST_STEPS * entries * copies, size)
        budget.spend(work + size + _WORK_PER_LINK * len(links.shares))
        return MovingMoments(links, weight, top if closed else None, copies, copy_degree)

    def start(self, equations: MovingMoments) -> Floats:
        """Before a later origin the further copies are zero."""
        preparations = self._readouts.preparations if equations.copies > 1 and not self.problem.origin else []
        moments = self._centred.initial_moments(equations.weight + 2 * max([0, *(one.weight for one in preparations)]))
        prepared = [
            moments_after(terms, moments) for one in preparations for terms in self._centred.preparing_start(one)
        ]
        state = np.concatenate([self._vector(copy, equations) for copy in (moments, *prepared)])
        state[1 : 1 + self.variables.count] = [float(component) for component in self.variables.centre]
        return np.pad(state, (0, equations.copies * equations.size - len(state)))

    def at_origin(self, equations: MovingMoments, state: Floats) -> Floats:
        """With the further copies prepared from the first."""
        copies = (self._preparers[one](equations, state) for one in self._readouts.preparations)
        return np.concatenate([state[: equations.size], *(part for copy in copies for part in (copy.real, copy.imag))])

    def regression(self, half: Correlation, equations: MovingMoments, state: Floats) -> Regression:
        """In a steady state. The correlator's trace stays zero, and is left out."""
        extension, kept = equations.extension(state), np.flatnonzero(equations.exists[: equations.copy_size])[1:]
        matrix = (equations.linear_part(np.ones((1, 1)), 0.0, state) @ extension)[kept][:, kept]
        form = self._readouts.linear_form(half.a, state[1 : 1 + self.variables.count], len(equations.exponents))
        start = self._preparers[half.preparation](equations, state)
        cost = Cost(factorising_work(len(kept)), 16 * len(kept) ** 2)
        return SparseRegression(matrix, start[kept], (form @ extension)[kept], cost)

    def _vector(self, moments: Moments, equations: MovingMoments) -> Floats:
        vector = np.zeros(equations.size)
        kept = {p: m for p, m in moments.items() if sum(p) <= equations.weight and self.variables.exists(p)}
        if kept:
            vector[rank(np.array(list(kept)))] = [float(m / in_units(p, self.links.units)) for p, m in kept.items()]
        return vector
