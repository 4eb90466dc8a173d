"""The quantum Fisher information, and the lower bound on it that moments give."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from flint import arb, arb_mat

from manyspin import features, limits
from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.operator import Operator, commutator
from manyspin.algebra.scalar import whole_number
from manyspin.algebra.subsystem import Ensemble
from manyspin.arrays import Floats
from manyspin.compute.precision import precision
from manyspin.errors import InputError, LimitError, shown
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Covariance, Expectation, spelled
from manyspin.observables.observable import Knowledge, Observable, Setting, Size
from manyspin.observables.whole_state import StateMean
from manyspin.physics.model import hermitian

_BITS = 160  # for a solve whose condition is the inverse of the rounding of doubles
_LEAST_NOISE = arb(2) ** -280  # of a readout's squared norm, so that exact moments leave no singular matrix


def _spelled(generators: Sequence[Operator]) -> list[str]:
    return list(map(spelled, generators)) if len(generators) == 1 else [part.name for part in generators[0].subsystems]


@dataclass(frozen=True)
class Fisher(StateMean):
    """For the best combination of the generators with unit length."""

    generators: tuple[Operator, ...]
    feature = features.FISHER

    @property
    def operators(self) -> tuple[Operator, ...]:
        return self.generators

    @cached_property
    def weight(self) -> int:
        return 2 * max(generator.weight for generator in self.generators)

    @property
    def size(self) -> Size:
        return Size.LARGEST_OR_ONE

    def in_setting(self, setting: Setting) -> Observable:
        return _PureFisher(self.generators) if setting.stays_pure else self

    @property
    def shot_parts(self) -> tuple[Observable, ...]:
        raise InputError(f"the Fisher information cannot be averaged over shots. {self.feature.remedy}")

    def __repr__(self) -> str:
        return f"fisher({', '.join(_spelled(self.generators))})"


@dataclass(frozen=True)
class _FromMoments(Observable):
    generators: tuple[Operator, ...]

    @property
    def size(self) -> Size:
        return Size.LARGEST_OR_ONE

    @property
    def has_best(self) -> bool:
        return False

    def vanishes(self, knowledge: Knowledge) -> bool:
        return all(Covariance(one, one).vanishes(knowledge) for one in self.generators)


def _covariances(operators: Sequence[Operator]) -> list[Covariance]:
    """A whole matrix, row by row."""
    return [Covariance(*(operators[k] for k in sorted(pair))) for pair in product(range(len(operators)), repeat=2)]


class _PureFisher(_FromMoments):
    """Four times the largest variance, which every method can give."""

    @property
    def shot_parts(self) -> tuple[Observable, ...]:
        return Fisher(self.generators).shot_parts

    @cached_property
    def arguments(self) -> tuple[Observable, ...]:
        return tuple(_covariances(self.generators))

    def combine(self, arguments: Sequence[Estimate], times: Floats) -> Estimate:
        shape = len(times), len(self.generators), len(self.generators)
        values = np.column_stack([one.values for one in arguments]).reshape(shape)
        errors = np.linalg.norm([one.errors + 4 * ROUNDING * np.abs(one.values) for one in arguments], axis=0)
        is_known = np.isfinite(values).all(axis=(1, 2))
        largest = np.linalg.eigvalsh(np.where(is_known[:, None, None], values, 0))[:, -1]
        return Estimate(np.where(is_known, 4 * largest, np.nan), 4 * errors)


@dataclass(frozen=True)
class _FisherBound(_FromMoments):
    """The best (d<X>/dθ)² / var X over the polynomials X (Gessner, Smerzi and Pezzè, Phys. Rev. Lett. 122, 090503).

    The errors of the moments count as noise on the readouts. That can only lower it, and so it stays a bound.
    """

    order: int

    @cached_property
    def readouts(self) -> list[Operator]:
        axes = [axis for part in self.generators[0].subsystems for axis in part.axes.values()]
        words = (w for count in range(1, self.order + 1) for w in combinations_with_replacement(axes, count))
        products = (math.prod(word[1:], start=word[0]) for word in words)
        return [(one + one.dag()) / 2 for one in products]

    @cached_property
    def arguments(self) -> tuple[Observable, ...]:
        slopes = [Expectation(commutator(one, readout) * 1j) for readout in self.readouts for one in self.generators]
        return *slopes, *_covariances(self.readouts)

    def enclosed(self, ball: Callable[[Observable], Any]) -> arb:
        return self._of_balls(list(map(ball, self.arguments)))

    def combine(self, arguments: Sequence[Estimate], times: Floats) -> Estimate:
        values = np.array([one.values for one in arguments]).T
        errors = np.array([one.errors for one in arguments]).T + ROUNDING * np.abs(values)
        table = np.tile([np.nan, np.inf], (len(times), 1))
        with precision(_BITS):
            for point in np.flatnonzero(np.isfinite(values + errors).all(axis=1)):
                bound = self._of_balls(list(map(arb, values[point].tolist(), errors[point].tolist())))
                table[point] = float(bound.mid()), float(bound.rad() + ROUNDING * abs(bound))
        return Estimate(*table.T)

    def _of_balls(self, balls: list[arb]) -> arb:
        count, width = len(self.readouts), len(self.generators)
        slopes = arb_mat(count, width, balls[: count * width])
        covariance = arb_mat(count, count, balls[count * width :])
        if not all(ball.is_finite() for ball in balls):
            return arb(0, math.inf)
        # By Gershgorin's theorem, this much noise outweighs the errors.
        bounds = map(norm_bound, self.readouts)  # a mode has none, and its quantum noise stands in
        norms = [arb(bound if math.isfinite(bound) else 1) ** 2 * _LEAST_NOISE for bound in bounds]
        scales = [(covariance[k, k].abs_upper() + norms[k]).sqrt() for k in range(count)]
        noisy = covariance.mid()
        for k in range(count):
            noisy[k, k] += norms[k] + 2 * sum(covariance[k, j].rad() * scales[k] / scales[j] for j in range(count))
        best = noisy.mid().solve(slopes.mid(), algorithm="approx").mid()
        gains = np.array((slopes.transpose() * best).mid().entries(), dtype=float).reshape(width, width)
        direction = arb_mat(np.linalg.eigh(gains)[1][:, -1:].tolist())
        readout = (best * direction).mid()
        return (readout.transpose() * (2 * slopes * direction - covariance * readout))[0, 0]

    def __repr__(self) -> str:
        return f"fisher_bound({', '.join(_spelled(self.generators))}, {self.order})"


def _generators(given: Sequence[Any], user: str) -> tuple[Operator, ...]:
    if given and all(isinstance(part, Ensemble) for part in given):
        return tuple(sum(axes, Operator()) for axes in zip(*(part.spin for part in dict.fromkeys(given)), strict=True))
    if len(given) != 1 or not isinstance(given[0], Operator) or not given[0].weight:
        raise InputError(
            f"{user} takes the operator that turns the state, or ensembles for their best spin component, "
            f"got {shown(list(given))}"
        )
    return (hermitian(given[0], f"the argument of {user}"),)


def fisher(*generator: Operator | Ensemble) -> Observable:
    """The quantum Fisher information for exp(-i θ A). Given ensembles, it is that of their best spin component."""
    return Fisher(_generators(generator, "fisher"))


def fisher_bound(*generator: Operator | Ensemble, order: int = 2) -> Observable:
    """A lower bound on `fisher`: what the best readout of a polynomial up to that order gives. It works at any N."""
    generators, degree = _generators(generator, "fisher_bound"), whole_number(order, "the order", least=1)
    axes = sum(len(part.axes) for part in generators[0].subsystems)
    if degree > limits.READOUTS or math.comb(axes + degree, degree) - 1 > limits.READOUTS:
        raise LimitError(f"a bound can weigh at most {limits.READOUTS} readouts: order 4 for one ensemble")
    return _FisherBound(generators, degree)
