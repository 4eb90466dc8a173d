"""Means of polynomials in the spin, from the correlators u^a v^b z^c of distinct spins.

Each has a charge of its own, a - b, so the last block needs no sum.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb

from manyspin.algebra.operator import Operator
from manyspin.algebra.states import State
from manyspin.algebra.subsystem import Powers
from manyspin.moments.variables import Variables
from manyspin.physics.model import Model
from manyspin.solvers.closed_form.arithmetic import BALLS, Arithmetic, displaced, power
from manyspin.solvers.closed_form.course import Course, Cut
from manyspin.solvers.closed_form.links import IDENTITY
from manyspin.solvers.closed_form.paths import Paths, PathSum

Expansion = dict[Powers, acb]


def circular(operators: Iterable[Operator], state: State) -> list[Expansion]:
    """Their polynomials in u, v and z, for a state of the ensemble alone."""
    variables, expansions = Variables(state, Model(0), centred=False), list[Expansion]()
    i, u, v, *rest = variables.ring.gens()
    for operator in operators:
        polynomial = variables.reduced(variables.symbol(operator).compose(i, (u + v) / 2, -i * (u - v) / 2, *rest))
        terms: Expansion = {}
        expansions.append(terms)
        for part, unit in zip(variables.parts(polynomial), (acb(1), acb(0, 1)), strict=True):
            for powers, _, coefficient in variables.terms(part):
                if variables.exists(powers):
                    terms[powers] = terms.get(powers, 0) + unit * arb(coefficient)
    return expansions


def _before(needed: Iterable[Powers], matrix: acb_mat) -> dict[Powers, Expansion]:
    """Correlators after a map on each spin, in terms of those before it."""
    rows = [[(k, entry) for k, entry in enumerate(row) if not entry.is_zero()] for row in matrix.tolist()[1:]]

    @cache
    def image(powers: Powers) -> Expansion:
        if not any(powers):
            return {powers: acb(1)}
        axis, total = next(k for k in range(3) if powers[k]), defaultdict[Powers, acb](acb)
        for (a, b, c), value in image(tuple(p - (k == axis) for k, p in enumerate(powers))).items():
            for k, entry in rows[axis]:
                total[a + (k == 1), b + (k == 2), c + (k == 3)] += value * entry
        return total

    return {powers: image(powers) for powers in needed}


class Correlators:
    def __init__(self, course: Course, arithmetic: Arithmetic, aim: float) -> None:
        self._course, self._arithmetic, self._aim = course, arithmetic, aim
        self.lost = self.rounding = 0.0  # the largest so far

    def means(self, expansions: Sequence[Expansion], cut: Cut) -> list[acb]:
        needed = set().union(*expansions)
        if not cut.stretches:
            vector = (cut.trailing * self._course.start).entries()
            values = dict(zip(needed, self._monomials(needed, vector, acb(1)), strict=True))
        elif cut.trailing == IDENTITY:
            values = self._after_twists(needed, cut)
        else:
            images = _before(needed, cut.trailing)
            earlier = self._after_twists(set().union(*images.values()), cut)
            values = {powers: _total(image, earlier) for powers, image in images.items()}
        return [_total(expansion, values) for expansion in expansions]

    def _after_twists(self, needed: set[Powers], cut: Cut) -> Expansion:
        groups, values = defaultdict[int, set[Powers]](set), dict[Powers, acb]()
        for a, b, c in needed:
            groups[abs(a - b)].add((max(a, b), min(a, b), c))
        for charge, group in groups.items():
            for (a, b, c), value in zip(group, self._of_charge(charge, group, cut), strict=True):
                values[b, a, c], values[a, b, c] = value.conjugate(), value
        return values

    def _of_charge(self, charge: int, group: set[Powers], cut: Cut) -> list[acb]:
        *earlier, last = cut.stretches
        course, of, weight = self._course, self._arithmetic.of, acb(last.damping(charge))
        shifts = [[-charge * shift for shift in last.shifts]]
        if not earlier:
            weight *= displaced(course.fields, BALLS.of(shifts), BALLS)[0] if course.fields else 1
            return self._monomials(group, (last.matrix(charge) * course.start).entries(), weight)
        summed, totals = PathSum(course, self._arithmetic, max(map(sum, group))), of([acb(0)] * len(group))
        start = Paths(of(last.matrix(charge))[None], of([weight]), of(shifts), np.zeros(1, dtype=np.int64))
        for terms in summed.terms(earlier, start, self._aim):
            totals += of([one.sum() for one in self._monomials(group, terms.factors.T, terms.weights)])
        self.lost, self.rounding = max(self.lost, summed.lost), max(self.rounding, summed.rounding)
        error = arb(0, summed.lost + summed.rounding)
        return [total + acb(error, error) for total in self._arithmetic.balls(totals)]

    def _monomials(self, group: set[Powers], factors: Any, weights: Any) -> list[Any]:
        """For numbers or arrays."""
        degree = max(map(sum, group), default=0)
        common, results = weights * power(factors[0], self._course.spins.count - degree), []
        raised = cache(lambda kind, exponent: power(factors[kind], exponent) if exponent > 1 else factors[kind])
        for powers in group:
            product = common
            for kind, exponent in enumerate((degree - sum(powers), *powers)):
                product = product * raised(kind, exponent) if exponent else product
            results.append(product)
        return results


def _total(expansion: Expansion, values: Expansion) -> acb:
    return sum((values[powers] * factor for powers, factor in expansion.items()), acb(0))
