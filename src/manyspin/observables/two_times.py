"""Quantities of A at time t and B at time 0, which is the origin."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from manyspin import features
from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.operator import Operator, as_operator, commutator
from manyspin.arrays import Floats
from manyspin.errors import InputError
from manyspin.features import Feature
from manyspin.observables.estimate import Estimate
from manyspin.observables.means import LinearMean, Mean
from manyspin.observables.observable import Knowledge, Observable, Setting, Size
from manyspin.observables.preparation import IDENTITY, Preparation


@dataclass(frozen=True, init=False)
class OfTwo(Mean):
    a: Operator
    b: Operator

    def __init__(self, a: Operator, b: Operator) -> None:
        for name, value in (("a", a), ("b", b)):
            object.__setattr__(self, name, as_operator(value, f"an argument of {type(self).__name__}"))

    @property
    def operators(self) -> tuple[Operator, ...]:
        return self.a, self.b


class _TwoTime(OfTwo):
    @property
    def features(self) -> tuple[Feature, ...]:
        return (features.TWO_TIMES,)

    @property
    def size(self) -> Size:
        return Size.LARGEST_OR_ONE

    @property
    def has_best(self) -> bool:
        return False

    @property
    def largest(self) -> float:
        return 2 * norm_bound(self.a) * norm_bound(self.b)


@dataclass(frozen=True, init=False, repr=False)
class Correlation(_TwoTime, LinearMean):
    """<A(t) B(0)>, or <B(0) A(t)> if `reverse`; less <A(t)><B(0)> if `connected`.

    Of three operators, `Correlation(B, A, C)` is <B(0) A(t) C(0)>, as for g2; `connected` takes <A(t)><B C(0)> off.
    """

    connected: bool
    reverse: bool
    before: Operator  # the first of three

    def __init__(
        self, a: Operator, b: Operator, c: Operator | None = None, *, connected: bool = False, reverse: bool = False
    ) -> None:
        if c is not None and reverse:
            raise InputError("three operators stand in the order given, <B(0) A(t) C(0)>, and cannot be reversed")
        super().__init__(*((a, b) if c is None else (b, c)))
        object.__setattr__(self, "connected", bool(connected))
        object.__setattr__(self, "reverse", bool(reverse))
        object.__setattr__(self, "before", as_operator(1 if c is None else a, "an argument of Correlation"))

    @property
    def operators(self) -> tuple[Operator, ...]:
        return self.a, self.b, self.before

    @property
    def is_real(self) -> bool:
        return bool(self.before.weight) and self.a.is_hermitian and self.before == self.b.dag()

    @property
    def largest(self) -> float:
        return super().largest * norm_bound(self.before)

    @property
    def preparation(self) -> Preparation:
        return Preparation(((self.b, IDENTITY) if self.reverse else (self.before, self.b),), self.connected)

    @property
    def terms(self) -> list[tuple[Operator, Preparation | None]]:
        return [(self.a, self.preparation)]

    def vanishes(self, knowledge: Knowledge) -> bool:
        return knowledge.forbids(self.a, self.preparation)

    @property
    def shot_parts(self) -> tuple[Observable, ...]:
        if self.connected:
            raise InputError(
                "a connected correlator cannot be averaged over shots. Write it as a formula: "
                "correlation(A, B) - mean(A)*correlation(1, B)."
            )
        return (self,)

    def __repr__(self) -> str:
        if self.before != IDENTITY:
            return f"Correlation({self.before}, {self.a}, {self.b}, connected={self.connected})"
        return f"Correlation(a={self.a}, b={self.b}, connected={self.connected}, reverse={self.reverse})"


class SquaredCommutator(_TwoTime):
    """<[A(t), B]† [A(t), B]>, the out-of-time-ordered correlator. With decoherence it leaves out noise operators."""

    @property
    def shot_parts(self) -> tuple[Observable, ...]:
        return (self,)

    @property
    def features(self) -> tuple[Feature, ...]:
        return features.SQUARED_COMMUTATOR, features.TWO_TIMES

    @property
    def largest(self) -> float:
        return super().largest * super().largest


class ShortTimeResponse(_TwoTime, LinearMean):
    """(i t / 2) (<[B, A](t)> + <[B, A(t)]>): by Perlin and Rey, the change of <A(t)> when B is added to H.

    It is the true linear response through second order in t only. Its error is that of evaluating this formula.
    """

    grows_with_time = True
    origin = 0.0

    def in_setting(self, setting: Setting) -> Observable:
        later = copy.copy(self)
        object.__setattr__(later, "origin", setting.origin if setting.origin < math.inf else 0.0)
        return later

    def total(self, terms: Sequence[Estimate], times: Floats) -> Estimate:
        whole, elapsed = super().total(terms, times), np.maximum(times - self.origin, 0)
        return Estimate(whole.values * elapsed, whole.errors * elapsed)

    @property
    def is_real(self) -> bool:
        return self.a.is_hermitian and self.b.is_hermitian

    @property
    def largest(self) -> float:
        return math.inf

    @property
    def _commuting(self) -> Preparation:
        return Preparation(((self.b * 0.5j, IDENTITY), (IDENTITY, self.b * -0.5j)))

    @property
    def terms(self) -> list[tuple[Operator, Preparation | None]]:
        return [(commutator(self.b, self.a) * 0.5j, None), (self.a, self._commuting)]

    def vanishes(self, knowledge: Knowledge) -> bool:
        return knowledge.forbids(self.a, self._commuting) and knowledge.constant(commutator(self.b, self.a)) == 0
