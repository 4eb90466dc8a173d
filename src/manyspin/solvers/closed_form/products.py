"""What follows from the means of operators that are the same matrix on every spin.

A parity and the fidelity are such means. So is the generating function of a component's outcomes, of which one Fourier
transform gives the distribution, and so is the Husimi function.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import acb, arb, fmpq

from manyspin.arrays import Floats
from manyspin.observables.component import Component
from manyspin.observables.estimate import ROUNDING
from manyspin.observables.whole_state import Counted, Distribution, Husimi, Parity, Probability, StateMean
from manyspin.solvers.closed_form.arithmetic import Arithmetic, Numbers, power, rough
from manyspin.solvers.closed_form.course import Course, Cut
from manyspin.solvers.closed_form.links import sign_of
from manyspin.solvers.closed_form.paths import Paths, PathSum

_ONE = [acb(1), acb(0), acb(0), acb(0)]


class Reading(NamedTuple):
    values: Any
    errors: Any


def _pauli(vector: Sequence[arb]) -> list[acb]:
    x, y, z = vector
    return [acb(0), acb(x, -y) / 2, acb(x, y) / 2, acb(z)]


def _along(component: Component) -> list[acb]:
    ((_, vector),) = component.directions
    length = arb(sum((one * one for one in vector), fmpq())).sqrt()
    return _pauli([arb(one) / length for one in vector])


def needs_distribution(mean: StateMean) -> bool:
    """The two extreme outcomes are products by themselves."""
    return isinstance(mean, Distribution) or (isinstance(mean, Probability) and 0 < mean.place < mean.component.atoms)


def turns_freely(cut: Cut) -> bool:
    """Whether the azimuth of a direction only gives each charge of the last block a phase."""
    return bool(cut.stretches and sign_of(cut.trailing))


def row_count(mean: StateMean, cut: Cut) -> int:
    if isinstance(mean, Husimi):
        return len(mean.theta) * (1 if turns_freely(cut) else len(mean.phi))
    return (mean.component.atoms + 1) // 2 + 1 if isinstance(mean, Counted) and needs_distribution(mean) else 1


def rows_of(mean: StateMean, course: Course, cut: Cut, arithmetic: Arithmetic, most: float = math.inf) -> Numbers:
    """[operator, 4] at the end of the last block; or about `most` of them, for a forecast in doubles."""
    of, one = arithmetic.of, arithmetic.of(_ONE)
    if isinstance(mean, Husimi):
        step = 1 if math.isinf(most) else -(-len(mean.theta) // int(most))
        azimuths = [0.0] if turns_freely(cut) else mean.phi if math.isinf(most) else mean.phi[:: -(-len(mean.phi) // 4)]
        poles = of([_pauli([arb(theta).sin(), arb(0), arb(theta).cos()]) for theta in mean.theta[::step]])
        turns = of([[acb(1), acb(0, -phi).exp(), acb(0, phi).exp(), acb(1)] for phi in azimuths])
        rows = (one + (poles[:, None] * turns).reshape(-1, 4)) / 2
    elif not isinstance(mean, Counted):
        rows = (one + of([_pauli(list(map(arb, course.bloch)))])) / 2
    elif isinstance(mean, Parity):
        rows = of([_along(mean.component)])
    elif needs_distribution(mean):
        count, up = mean.component.atoms + 1, (one + of(_along(mean.component))) / 2
        roots = arithmetic.roots(int(min(count, 2 * most)))
        rows = one - up + roots[: len(roots) // 2 + 1, None] * up
    else:
        assert isinstance(mean, Probability)
        rows = (one + of([_along(mean.component)]) * (1 if mean.place else -1)) / 2
    return rows @ of(cut.trailing)


class Products:
    def __init__(self, course: Course, arithmetic: Arithmetic, aim: float) -> None:
        self._course, self._arithmetic, self._aim = course, arithmetic, aim
        self.lost = self.rounding = 0.0  # the largest so far

    def readings(self, means: Sequence[StateMean], cut: Cut) -> list[Reading]:
        distributions: dict[Component, Reading] = {}
        readings = []
        for mean in means:
            if isinstance(mean, Husimi):
                readings.append(self._husimi(mean, cut))
            elif isinstance(mean, Counted) and needs_distribution(mean):
                if mean.component not in distributions:
                    distributions[mean.component] = self._distribution(mean, cut)
                place = mean.place if isinstance(mean, Probability) else slice(None)
                readings.append(Reading(*(one[place] for one in distributions[mean.component])))
            else:
                values, errors = _rounded(*self._sums(mean, cut))
                readings.append(Reading(values.real.item(), errors.item()))
        return readings

    def _sums(self, mean: StateMean, cut: Cut, by_charge: bool = False) -> tuple[Numbers, float]:
        """[charge, operator], and the sum of their errors."""
        course, of = self._course, self._arithmetic.of
        rows, summed = rows_of(mean, course, cut, self._arithmetic), PathSum(course, self._arithmetic, 0)
        zeros, aim = np.repeat(of([acb(0)]), len(rows)), self._aim * (len(rows) if needs_distribution(mean) else 1)
        start = Paths(rows[:, None], zeros + 1, np.repeat(zeros[:, None], len(course.fields), 1), np.arange(len(rows)))
        sums = np.tile(zeros, 2 * summed.reach(cut.stretches, start, aim) + 1 if by_charge else 1)
        for terms in summed.terms(cut.stretches, start, aim, stride=len(rows) * by_charge):
            np.add.at(sums, terms.owners, terms.weights * power(terms.factors[:, 0], course.spins.count))
        self.lost, self.rounding = max(self.lost, summed.lost), max(self.rounding, summed.rounding)
        return sums.reshape(-1, len(rows)), summed.lost + summed.rounding

    def _distribution(self, mean: Counted, cut: Cut) -> Reading:
        ((half,), error), count = self._sums(mean, cut), mean.component.atoms + 1
        whole = np.concatenate([half, np.conj(half[1 : count - len(half) + 1][::-1])])
        if self._arithmetic.is_exact:
            values, errors = _rounded(self._arithmetic.of(acb.dft(list(whole))) / count, 2 * error / count)
        else:
            rounding = self._arithmetic.rounding * math.log2(2 * count) * float(np.abs(whole).sum())
            values, errors = _rounded(np.fft.fft(whole) / count, (2 * error + rounding) / count)
        return Reading(np.maximum(values.real, 0), errors)

    def _husimi(self, mean: Husimi, cut: Cut) -> Reading:
        sums, error = self._sums(mean, cut, turns_freely(cut))
        values, errors = _rounded(sums, 0.0)
        if turns_freely(cut):
            angles = np.outer(np.arange(len(sums)) - len(sums) // 2, mean.phi) * sign_of(cut.trailing)
            errors += np.abs(values) * ROUNDING * (np.abs(angles).max() + len(sums))
            values = values.T @ np.exp(-1j * angles)
        return Reading(np.maximum(values.real, 0).reshape(len(mean.theta), -1), error + errors.sum(axis=0).max())


def _rounded(values: Numbers, error: float) -> tuple[Any, Floats]:
    radii = np.vectorize(lambda ball: float(ball.rad()))(values) if values.dtype == object else 0.0
    return rough(values), error + radii + ROUNDING * np.abs(rough(values))
