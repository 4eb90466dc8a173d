"""Quantities of A at time t and B at time 0."""

from __future__ import annotations

import math
from dataclasses import dataclass

from manyspin import features
from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.operator import Operator, as_operator, commutator
from manyspin.algebra.states import State
from manyspin.features import Feature
from manyspin.observables.means import LinearMean, Mean, Preparation
from manyspin.observables.observable import Knowledge, Size


@dataclass(frozen=True, init=False)
class _TwoTime(Mean):
    a: Operator
    b: Operator

    def __init__(self, a: Operator, b: Operator) -> None:
        for name, value in (("a", a), ("b", b)):
            object.__setattr__(self, name, as_operator(value, f"an argument of {type(self).__name__}"))

    @property
    def operators(self) -> tuple[Operator, ...]:
        return self.a, self.b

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


@dataclass(frozen=True, init=False)
class Correlation(_TwoTime, LinearMean):
    """<A(t) B(0)>, or <B(0) A(t)> if `reverse`; less <A(t)><B(0)> if `connected`."""

    connected: bool
    reverse: bool

    def __init__(self, a: Operator, b: Operator, *, connected: bool = False, reverse: bool = False) -> None:
        super().__init__(a, b)
        object.__setattr__(self, "connected", bool(connected))
        object.__setattr__(self, "reverse", bool(reverse))

    @property
    def is_real(self) -> bool:
        return False

    def terms(self, state: State) -> list[tuple[Operator, Preparation | None]]:
        b = self.b - state.expect(self.b) if self.connected else self.b
        return [(self.a, Preparation(b, Operator()) if self.reverse else Preparation(Operator(), b))]

    def vanishes(self, knowledge: Knowledge) -> bool:
        return knowledge.forbids(self.a, *((self.b, Operator()) if self.reverse else (Operator(), self.b)))


class SquaredCommutator(_TwoTime):
    """<[A(t), B]† [A(t), B]>, the out-of-time-ordered correlator. With decoherence it leaves out noise operators."""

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

    @property
    def is_real(self) -> bool:
        return self.a.is_hermitian and self.b.is_hermitian

    @property
    def largest(self) -> float:
        return math.inf

    def terms(self, state: State) -> list[tuple[Operator, Preparation | None]]:
        return [(commutator(self.b, self.a) * 0.5j, None), (self.a, Preparation(self.b * 0.5j, self.b * -0.5j))]

    def vanishes(self, knowledge: Knowledge) -> bool:
        return knowledge.forbids(self.a, self.b, -self.b) and knowledge.constant(commutator(self.b, self.a)) == 0
