"""Wineland's squeezing parameter."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, fmpq

from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import is_number
from manyspin.algebra.spread.classes import average
from manyspin.algebra.spread.per_atom import PerAtom
from manyspin.algebra.subsystem import Ensemble, Subsystem, distinct
from manyspin.arrays import Flags, Floats
from manyspin.errors import InputError, shown
from manyspin.observables.estimate import ROUNDING, Estimate, sharper, weighted
from manyspin.observables.least_variance import enclosed_root, lesser_root, square_root
from manyspin.observables.means import Covariance, Expectation
from manyspin.observables.observable import Invariants, Observable, Size
from manyspin.observables.operations import OPERATIONS, product
from manyspin.observables.spin_moments import PAIRS, SpinMoments, length_of
from manyspin.observables.squeezing_report import SqueezingReport
from manyspin.physics.sums import atom_sum

_WELL_KNOWN = 1e-7  # of the number of atoms: a mean spin that is zero to this error is taken for zero
_HEISENBERG_SLACK = 1e-9  # a state on the limit may pass it by the rounding of its variance
_LENGTH_SLACK = 1e-14  # and a coherent state the longest mean spin
_CLEAR_DIRECTION = 1e3  # a mean spin of fewer errors than this has too vague a direction to judge the variance by
_LEAST_LENGTH = 1e-12  # of the number of atoms: a shorter mean spin is rounding


def _wineland(number: Estimate, variance: Estimate, square: Estimate, length: Estimate, count: int) -> Estimate:
    """N V / |<S>|², distrusted where it breaks the Heisenberg limit or the mean spin is longer than it can be."""
    values, shortest = number.values * variance.values / square.values, square.values - square.errors
    largest = (np.abs(number.values) + number.errors) * (np.abs(variance.values) + variance.errors) / shortest
    errors = np.where(shortest > 0, largest - np.abs(values) + 4 * ROUNDING * np.abs(values), np.inf)
    unphysical = values + errors < number.values / count**2 * (1 - _HEISENBERG_SLACK)
    unphysical |= shortest > count**2 / 4 * (1 + _LENGTH_SLACK)
    undefined = (length.values <= length.errors) & (length.errors <= _WELL_KNOWN * count)
    return Estimate(np.where(undefined, np.nan, values), np.where(unphysical | undefined, np.inf, errors), undefined)


def _of_moments(number: Estimate, variance: Estimate, length: Estimate, count: int) -> Estimate:
    nearer = np.minimum(length.errors, length.values)  # only a shorter spin makes the squeezing larger
    return _wineland(number, variance, Estimate(length.values**2, nearer * (2 * length.values - nearer)), length, count)


class _SpinInvariants(Invariants):
    """|m|², and |m|² times the trace and the determinant of the covariance across m, in units of a coherent state's.

    The two variances across the mean spin m are then the roots v of: square v² - trace v + determinant. The squeezed
    one is a tiny difference of large covariances; these polynomials do that cancellation, and take precession out.
    """

    names = ("square", "trace", "determinant")

    def __init__(self, number: Any, moments: Sequence[Any], count: int) -> None:
        self.number, self._count = number, count
        mean = [value * fmpq(2, count) for value in moments[:3]]
        entries = {pair: value * fmpq(4, count) for pair, value in zip(PAIRS, moments[3:], strict=True)}

        def entry(a: int, b: int) -> Any:
            return entries[min(a % 3, b % 3), max(a % 3, b % 3)]

        self.square = self.trace = self.determinant = number * 0
        for a, b in PAIRS:
            if not (share := mean[a] * mean[b] * (1 if a == b else 2)):
                continue
            cofactor = entry(a + 1, b + 1) * entry(a + 2, b + 2) - entry(a + 1, b + 2) * entry(a + 2, b + 1)
            self.determinant += share * cofactor
            if a == b:
                self.square += share
                self.trace += share * (entry(a + 1, a + 1) + entry(a + 2, a + 2))
            else:
                self.trace -= share * entry(a, b)

    @cached_property
    def discriminant(self) -> Any:
        return self.trace * self.trace - self.determinant * self.square * 4

    def combine(self, read: Callable[[str], Estimate], tolerance: float) -> Estimate:
        square, half = read("square"), self._count / 2
        root = lesser_root(square, read, tolerance)
        return _wineland(
            read("number"),
            Estimate(root.values * half / 2, root.errors * half / 2),
            Estimate(square.values * half**2, square.errors * half**2),
            Estimate(np.sqrt(np.abs(square.values)) * half, np.sqrt(square.errors) * half),
            self._count,
        )

    def enclose(self) -> arb:
        root = 2 * self.determinant / (self.trace + enclosed_root(self.discriminant))
        return self.number / self._count * root / self.square


class _SquaredLength(Invariants):
    names = ("square",)

    def __init__(self, x: Any, y: Any, z: Any) -> None:
        self.square = x * x + y * y + z * z

    def combine(self, read: Callable[[str], Estimate], tolerance: float) -> Estimate:
        return square_root(read("square"))

    def enclose(self) -> arb:
        return enclosed_root(self.square)


@dataclass(frozen=True)
class _Length(Observable):
    """That of the mean spin."""

    components: tuple[Observable, ...]
    count: int
    cancels_errors = ignores_precession = True

    @property
    def arguments(self) -> tuple[Observable, ...]:
        return self.components

    def combine(self, arguments: Sequence[Estimate], times: Floats) -> Estimate:
        return length_of(arguments)

    @property
    def largest(self) -> float:
        return self.count / 2

    def invariants(self, exact_mean: Callable[[Observable], Any]) -> Invariants:
        return _SquaredLength(*map(exact_mean, self.components))


@dataclass(frozen=True)
class _VarianceAcross(Observable):
    """The least variance across the mean spin."""

    length: _Length
    covariances: tuple[Observable, ...]
    cancels_errors = ignores_precession = True

    @property
    def arguments(self) -> tuple[Observable, ...]:
        return *self.length.components, *self.covariances

    def combine(self, arguments: Sequence[Estimate], times: Floats) -> Estimate:
        return SpinMoments(arguments).least_variance

    @property
    def size(self) -> Size:
        return Size.OWN_VALUE

    def is_ill_conditioned(self, read: Callable[[Observable], Estimate]) -> Flags:
        length = read(self.length)
        return length.values <= _CLEAR_DIRECTION * length.errors + _LEAST_LENGTH * self.length.count


def _normalised(weight: Any) -> PerAtom | None:
    if weight is None or (is_number(plain := weight.simplest() if isinstance(weight, PerAtom) else weight) and plain):
        return None
    if not isinstance(weight, PerAtom) or not weight.is_number or weight != weight.dag():
        raise InputError(f"the weight is a real function of spread parameters, such as cos(x)^2, got {shown(weight)}")
    if not (first := average(weight).real):
        raise InputError(f"the weight {shown(weight)} averages to zero, so the weighted spin has no length")
    return weight * (first / average(weight * weight).real)


@dataclass(frozen=True, init=False)
class Squeezing(Observable):
    """Wineland's parameter N V_min / |<S>|² of the total spin of the given ensembles.

    V_min is the least variance across the mean spin, and N the mean number of atoms.
    `Result.squeezing` gives the related measures. For atoms of spin F, N is 2 F times their number.

    With a `weight` η for each atom, it is that of the spin as a cavity sees it: S is the sum of η s times <η>/<η²>, and
    N is N <η>²/<η²> (Hu et al., Phys. Rev. A 92, 063816).
    """

    ensembles: tuple[Ensemble, ...]
    weight_of_atom: PerAtom | None
    in_decibels = True
    why_undefined = "no mean spin"

    def __init__(self, *ensembles: Ensemble, weight: PerAtom | None = None) -> None:
        if not ensembles or not all(isinstance(part, Ensemble) for part in ensembles):
            raise InputError(f"squeezing is that of one or more ensembles, as in Squeezing(S), got {shown(ensembles)}")
        object.__setattr__(self, "ensembles", distinct(ensembles))
        object.__setattr__(self, "weight_of_atom", _normalised(weight))

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return self.ensembles

    @property
    def size(self) -> Size:
        return Size.OWN_VALUE

    @property
    def is_real(self) -> bool:
        return True

    @cached_property
    def arguments(self) -> tuple[Observable, _VarianceAcross, _Length]:
        def total(operators: Iterable[Operator], power: int = 1) -> Operator:
            weight = self.weight_of_atom
            each = operators if weight is None else (atom_sum(weight**power * one) for one in operators)
            return Operator(term for operator in each for term in operator.terms.items())

        numbers = [part.number * (part.size - 1) for part in self.ensembles]
        spin = list(map(total, zip(*(part.spin for part in self.ensembles), strict=True)))
        length = _Length(tuple(map(Expectation, spin)), sum(part.count * (part.size - 1) for part in self.ensembles))
        number: Observable = Expectation(total(numbers))
        return (
            number if self.weight_of_atom is None else number**2 / Expectation(total(numbers, 2)),
            _VarianceAcross(length, tuple(Covariance(spin[a], spin[b]) for a, b in PAIRS)),
            length,
        )

    def combine(self, arguments: Sequence[Estimate], times: Floats) -> Estimate:
        number, variance, length = arguments
        return _of_moments(number, variance, length, self.arguments[2].count)

    @property
    def shot_parts(self) -> tuple[Observable, ...]:
        number, variance, length = self.arguments
        return self, number, length, *variance.arguments

    def averaged(self, shots: Sequence[Estimate], weights: Floats) -> Estimate:
        used = np.flatnonzero(weights)
        own, number, length, *parts = (Estimate(one.values[used], one.errors[used]) for one in shots)
        means, weights = parts[:3], weights[used]
        covariances = [
            one.averaged([rows, means[a], means[b]], weights)
            for one, rows, (a, b) in zip(self.arguments[1].covariances, parts[3:], PAIRS, strict=True)
        ]
        mixture = SpinMoments([*(weighted(one, weights) for one in means), *covariances])
        least = OPERATIONS["/"](product(own, product(length, length)), number)
        least, *flat = (Estimate(one.values.ravel(), one.errors.ravel()) for one in (least, *parts))
        variance = sharper(mixture.least_variance, mixture.least_over_shots(SpinMoments(flat), least, weights))
        count = max(self.arguments[2].count, math.ceil(np.nan_to_num(number.values).max()))
        return _of_moments(weighted(number, weights), variance, mixture.length, count)

    def invariants(self, exact_mean: Callable[[Observable], Any]) -> Invariants | None:
        number, variance, length = self.arguments
        if not number.is_mean:
            return None
        return _SpinInvariants(exact_mean(number), list(map(exact_mean, variance.arguments)), length.count)

    def report(
        self, evaluate: Callable[[Sequence[Observable]], list[Estimate]], own: Estimate, tolerance: float
    ) -> SqueezingReport:
        number, variance, length = self.arguments
        atoms, spin_length, *moments = evaluate([number, length, *variance.arguments])
        return SqueezingReport.of(own, atoms, SpinMoments(moments), spin_length, tolerance)

    def __repr__(self) -> str:
        weight = f", weight={self.weight_of_atom}" * (self.weight_of_atom is not None)
        return f"Squeezing({', '.join(part.name for part in self.ensembles)}{weight})"
