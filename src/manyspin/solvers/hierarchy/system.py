"""A problem as the hierarchy sees it: equations at any weight, their initial values, and how to read observables."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from manyspin.algebra.scalar import exact
from manyspin.algebra.spins import Spins
from manyspin.algebra.subsystem import Powers
from manyspin.arrays import Floats, Integers
from manyspin.moments.generator import generator
from manyspin.moments.monomials import monomial_count, rank
from manyspin.moments.moving import Links, MovingMoments, about_mean, in_units
from manyspin.moments.variables import Moments, Variables, moments_after
from manyspin.physics.channels import Jump
from manyspin.physics.observables import PAIRS, Squeezing, linear_terms
from manyspin.solvers.hierarchy.frame import rotating
from manyspin.solvers.method import Budget
from manyspin.solvers.problem import Problem
from manyspin.solvers.rates import damping_rates

Expansion = defaultdict[tuple[Powers, Powers], fmpq]
"""The coefficient of each power of u times each power of the mean."""


@dataclass(frozen=True)
class Reader:
    """The sum of coefficient · exp(i charge omega t) · mean^powers · (a recorded moment)."""

    coefficients: list[complex]
    charges: list[int]
    powers: list[Powers]
    columns: list[int]

    def __call__(self, means: Floats, moments: Floats, angles: Floats, precision: float) -> tuple[Floats, Floats]:
        """The values, and their errors if each term has this relative `precision`."""
        values, rounding = np.zeros(len(means), dtype=complex), np.zeros(len(means))
        phases = {charge: np.exp(1j * charge * angles) for charge in set(self.charges)}
        for coefficient, charge, powers, column in zip(
            self.coefficients, self.charges, self.powers, self.columns, strict=True
        ):
            term = math.prod(
                (means[:, v] ** power for v, power in enumerate(powers) if power), start=moments[:, column]
            )
            values += coefficient * phases[charge] * term
            rounding += np.abs(coefficient * term) * (precision + 2.0**-50 * np.abs(charge * angles))
        return values, rounding


class System:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._budget = budget
        self.problem, self.omega = rotating(problem)
        # A pulse that does not commute with the frame needs its angle, which is only as good as the time is.
        self.phase_error = (
            2.0**-50 * abs(self.omega) * sum(p.time for p in problem.model.pulses if p.time <= problem.times[-1])
        )
        self.variables = variables = Variables(problem.state, problem.model, centred=False)
        self.links = self._links(2)
        ceiling = variables.degree_ceiling()
        self.exact_weight = 0 if self.links.raises <= 0 else max(ceiling, 2) if ceiling else math.inf
        """From this weight on nothing is truncated."""
        self._held_links: dict[tuple[Spins, ...], Links] = {(): self.links}
        self._centred = Variables(problem.state, problem.model)
        self._columns: dict[tuple[int, Powers], int] = {}  # what is recorded besides the mean: (copy, moment)
        pairs = np.array(np.triu_indices(variables.count)).T
        self.second_moments = [
            self._column(0, tuple(np.bincount(pair, minlength=variables.count).tolist())) for pair in pairs
        ]
        self._preparations = {
            preparation: None
            for observable in problem.observables.values()
            if not isinstance(observable, Squeezing)
            for _, preparation in linear_terms(observable, problem.state)
            if preparation is not None
        }
        self.readers: dict[str, list[Reader]] = {}
        for name, observable in problem.observables.items():
            if isinstance(observable, Squeezing):
                self.readers[name] = self._spin_readers(observable)
                continue
            terms = []
            for operator, preparation in linear_terms(observable, problem.state):
                first = 0 if preparation is None else 1 + 2 * list(self._preparations).index(preparation)
                for copy, unit in [(0, 1 + 0j)] if preparation is None else [(first, 1 + 0j), (first + 1, 1j)]:
                    for charge, part in operator._by_charge().items():
                        for expansion, other in zip(
                            map(self._expansion, variables.weights(part)), (1, 1j), strict=False
                        ):
                            terms.append((expansion, copy, unit * other, charge))
            self.readers[name] = [self._reader(terms)]

    def _links(self, weight: int, held: tuple[Spins, ...] = ()) -> Links:
        """For the ensembles in `held`, damping also pulls towards the sphere |r| = 1.

        A symmetric state stays on that sphere, so this changes nothing in the exact equations. The truncated ones would
        otherwise drift off it, since they conserve S² but not its powers, and never come to rest.
        """
        variables, stencils = self.variables, []
        for part in self.problem.schedule.parts:
            stencil, rate = generator(part, variables, weight), exact(max(damping_rates(part), default=0)).re
            for r, partials in map(variables.of, held):
                stencil -= rate / 2 * (sum(x * x for x in r) - 1) * sum(x * d for x, d in zip(r, partials, strict=True))
            stencils.append(list(variables.terms(stencil)))
        shares = sum(math.prod(power + 1 for power in p if power) for terms in stencils for p, _, _ in terms)
        self._budget.claim("writing down the equations", (1.5e4 + 1e3 * variables.count) * shares, 600 * shares)
        return Links(stencils, variables)

    def _symmetric(self) -> list[Spins]:
        """The ensembles that start in a symmetric state and stay in one."""
        broken = {
            part for c in self.problem.model.decoherence if not isinstance(c, Jump) and c.rate for part in c.subsystems
        }
        factors = self.problem.state.factors.items()
        return [part for part, state in factors if isinstance(part, Spins) and part not in broken and state.is_pure]

    def _column(self, copy: int, powers: Powers) -> int:
        return self._columns.setdefault((copy, powers), len(self._columns))

    def _expansion(self, weights: Moments) -> Expansion:
        expansion: Expansion = defaultdict(fmpq)
        for powers, coefficient in weights.items():
            for taken, rest, ways in about_mean(powers):
                expansion[taken, rest] += coefficient * ways * in_units(taken, self.links.units)
        return expansion

    def _reader(self, terms: list[tuple[Expansion, int, complex, int]]) -> Reader:
        rows = [
            (float(coefficient) * unit, charge, rest, self._column(copy, taken))
            for expansion, copy, unit, charge in terms
            for (taken, rest), coefficient in expansion.items()
            if coefficient and (copy or sum(taken) != 1)
        ]
        return Reader([r[0] for r in rows], [r[1] for r in rows], [r[2] for r in rows], [r[3] for r in rows])

    def _spin_readers(self, observable: Squeezing) -> list[Reader]:
        """In the rotating frame, with the products of the means taken off exactly."""
        expansions = list(map(self._expansion, self.variables.spin_weights(observable.ensembles)))
        zero = (0,) * self.variables.count
        means = [
            [(rest, c) for (taken, rest), c in expansion.items() if taken == zero] for expansion in expansions[1:4]
        ]
        for expansion, (a, b) in zip(expansions[4:], PAIRS, strict=True):
            for first, left in means[a]:
                for second, right in means[b]:
                    expansion[zero, tuple(map(sum, zip(first, second, strict=True)))] -= left * right
        return [self._reader([(expansion, 0, 1, 0)]) for expansion in expansions]

    @property
    def degree(self) -> int:
        """The highest degree that is read."""
        return max(sum(powers) for _, powers in self._columns)

    def recorded(self) -> tuple[Integers, Integers]:
        """The copy and the rank of each recorded moment."""
        return np.array([copy for copy, _ in self._columns]), rank(np.array([powers for _, powers in self._columns]))

    def equations(self, weight: int, closed: bool, budget: Budget) -> MovingMoments:
        task, count = f"weight {weight}", self.variables.count
        needs_holding = not closed and weight < self.exact_weight and bool(self.problem.model.decoherence)
        held = tuple(spins for spins in self._symmetric() if needs_holding and weight + 2 <= spins.count)
        if self.problem.model._emulated:
            budget.claim(task, 200 * weight**7)
        if self.problem.model._emulated or held not in self._held_links:
            self._held_links[held] = self._links(weight, held)
        links = self._held_links[held]
        top = max(weight + links.raises, self.degree) if closed else weight
        copies, entries = 1 + 2 * len(self._preparations), sum(links.spans(weight, top).values())
        pairs = monomial_count(2 * count, top) if top > weight else 0
        work, size = self.variables.initial_cost(weight)
        size += monomial_count(count, top) * (40 * count + 400 * copies) + 40 * entries + 64 * pairs
        budget.check(task, work + 100 * entries * copies, size)  # not even a few steps would fit
        budget.spend(work + size + 3e4 * len(links.shares))
        return MovingMoments(links, weight, top, copies)

    def start(self, equations: MovingMoments) -> Floats:
        reach = max([0, *(max(one.left.weight, one.right.weight) for one in self._preparations)])
        moments = self._centred.initial_moments(equations.weight + 2 * reach)
        prepared = [
            moments_after(terms, moments) for one in self._preparations for terms in self._centred.preparing(one)
        ]
        state = np.concatenate([self._vector(copy, equations) for copy in (moments, *prepared)])
        state[1 : 1 + self.variables.count] = [float(component) for component in self.variables.centre]
        return state

    def _vector(self, moments: Moments, equations: MovingMoments) -> Floats:
        vector = np.zeros(equations.size)
        kept = {p: m for p, m in moments.items() if sum(p) <= equations.weight and self.variables.exists(p)}
        if kept:
            vector[rank(np.array(list(kept)))] = [float(m / in_units(p, self.links.units)) for p, m in kept.items()]
        return vector
