"""What is read from the state as a whole, and not from a few of its moments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from manyspin import features
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Number
from manyspin.algebra.subsystem import Ensemble
from manyspin.arrays import Floats
from manyspin.errors import InputError
from manyspin.features import Feature
from manyspin.observables.component import Component
from manyspin.observables.estimate import Estimate
from manyspin.observables.means import Mean
from manyspin.observables.observable import Knowledge, Observable, Setting, Size


class StateMean(Mean):
    feature: ClassVar[Feature]

    @property
    def operators(self) -> tuple[Operator, ...]:
        return ()

    @property
    def features(self) -> tuple[Feature, ...]:
        return (self.feature,)

    @cached_property
    def weight(self) -> int:
        return 0

    @property
    def is_real(self) -> bool:
        return True

    @property
    def has_best(self) -> bool:
        return False

    @property
    def is_diagonal(self) -> bool:
        """Whether it reads only the probabilities of Sz and of the quanta."""
        return False


@dataclass(frozen=True)
class Counted(StateMean):
    component: Component
    feature = features.COUNTING

    @property
    def operators(self) -> tuple[Operator, ...]:
        return (self.component.operator,)

    @property
    def shot_parts(self) -> tuple[Observable, ...]:
        return (self,)

    @property
    def is_diagonal(self) -> bool:
        return self.component.is_diagonal

    @property
    def largest(self) -> float:
        return 1.0


@dataclass(frozen=True)
class Probability(Counted):
    place: int

    def __repr__(self) -> str:
        return f"probability({self.component!r}, {self.place - self.component.atoms / 2:.16g})"


@dataclass(frozen=True)
class Parity(Counted):
    @property
    def size(self) -> Size:
        return Size.LARGEST_OR_ONE

    def __repr__(self) -> str:
        return f"parity({self.component!r})"


@dataclass(frozen=True)
class Fidelity(StateMean):
    feature = features.FIDELITY

    @property
    def largest(self) -> float:
        return 1.0

    @property
    def shot_parts(self) -> tuple[Observable, ...]:
        return (self,)

    def in_setting(self, setting: Setting) -> Observable:
        if setting.origin:
            raise InputError("the fidelity compares with the initial state, so it cannot go with an origin")
        return self

    def __repr__(self) -> str:
        return "fidelity"


@dataclass(frozen=True)
class Entropy(StateMean):
    feature = features.ENTROPY

    @property
    def size(self) -> Size:
        return Size.LARGEST_OR_ONE

    def in_setting(self, setting: Setting) -> Observable:
        return _NoEntropy() if setting.stays_pure else self

    def __repr__(self) -> str:
        return "entropy"


@dataclass(frozen=True)
class _NoEntropy(Observable):
    @property
    def shot_parts(self) -> tuple[Observable, ...]:
        return Entropy().shot_parts

    def combine(self, arguments: Sequence[Estimate], times: Floats) -> Estimate:
        return Estimate(np.zeros(len(times)), np.zeros(len(times)))

    @property
    def has_best(self) -> bool:
        return False

    def vanishes(self, knowledge: Knowledge) -> bool:
        return True


@dataclass(frozen=True)
class Profile(Estimate):
    """Many values at each time. As an estimate it is their largest magnitude, with their largest error."""

    table: Floats = field(kw_only=True)
    table_errors: Floats = field(kw_only=True)


def gathered(values: Sequence[Any], errors: Sequence[Any]) -> Estimate:
    """From a number or an array at each time. One error may stand for all at its time."""
    table = np.array(np.broadcast_arrays(*values), dtype=float)
    each = np.array([np.broadcast_to(error, table.shape[1:]) for error in errors], dtype=float)
    if table.ndim == 1:
        return Estimate(table, each)
    largest, worst = (np.abs(one).reshape(len(table), -1).max(axis=1) for one in (table, each))
    return Profile(largest, worst, table=table, table_errors=each)


@dataclass(frozen=True)
class Distribution(Counted):
    feature = features.DISTRIBUTION

    def __repr__(self) -> str:
        return f"the distribution of {self.component!r}"


@dataclass(frozen=True)
class OnSphere(StateMean):
    """A function of one ensemble's state, on a grid of directions."""

    ensemble: Ensemble
    theta: tuple[float, ...]
    phi: tuple[float, ...]

    @property
    def operators(self) -> tuple[Operator, ...]:
        return self.ensemble.spin

    def __repr__(self) -> str:
        return self.feature.words


class Husimi(OnSphere):
    feature = features.HUSIMI


class WignerFunction(OnSphere):
    feature = features.WIGNER


def probability(component: Operator, outcome: Number) -> Observable:
    """That a spin component, or a mode's number of quanta, is found to be `outcome`: `probability(S.x, N / 2)`."""
    counted = Component.of(component, "probability")
    return Probability(counted, counted.place_of(outcome))


def parity(component: Operator) -> Observable:
    """The product of every spin's Pauli matrix along that component, or (-1)^n for a mode's number of quanta."""
    return Parity(Component.of(component, "parity"))


def fidelity() -> Observable:
    """tr[rho(0) rho(t)]: for a pure initial state, the probability of finding it again."""
    return Fidelity()


def entropy() -> Observable:
    """Von Neumann's, of the whole system, with the natural logarithm."""
    return Entropy()
