"""Channels of decoherence. A jump J adds rate * (J† O J - {J† J, O}/2) to dO/dt."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal, Self, cast

import numpy as np

from manyspin import features, limits
from manyspin.algebra.one_atom import local_dissipator, loss_dissipator
from manyspin.algebra.operator import Operator, anticommutator, as_operator
from manyspin.algebra.printing import word_weight
from manyspin.algebra.scalar import Number, Scalar, exact, real_number
from manyspin.algebra.spread.classes import Classes
from manyspin.algebra.spread.per_atom import PerAtom
from manyspin.algebra.spread.profiles import sampled
from manyspin.algebra.subsystem import Ensemble, Subsystem
from manyspin.arrays import Floats
from manyspin.errors import InputError, LimitError, shown, unknown
from manyspin.features import Feature
from manyspin.physics.signal import Driven, Signal
from manyspin.physics.sums import atom_sum, profiles_in

_CLIPPED = 1e-6  # the share of the atoms, in the tail of a Gaussian, whose negative rate may count as zero
_ROUNDING = 1e-14


class Channel(ABC):
    rate: Scalar | Signal
    share: PerAtom | None = None  # what multiplies the rate of each atom, if that differs

    def _set_rate(self, rate: Number | Signal | PerAtom) -> None:
        rate = rate.simplest() if isinstance(rate, PerAtom) else rate
        if isinstance(rate, PerAtom):
            share, rate = _split(rate)
            object.__setattr__(self, "share", share)
        object.__setattr__(self, "rate", _checked_rate(rate))

    def shares(self, classes: Classes) -> Floats:
        return np.ones(len(classes)) if self.share is None else np.maximum(classes.of(self.share).real, 0)

    @property
    @abstractmethod
    def subsystems(self) -> tuple[Subsystem, ...]: ...

    @property
    @abstractmethod
    def features(self) -> tuple[Feature, ...]: ...

    @abstractmethod
    def dissipate(self, observable: Operator, lossy: Collection[Ensemble]) -> Operator:
        """The channel's share of dO/dt at rate 1. `lossy` are the ensembles whose number of atoms is not fixed."""

    @property
    def rate_text(self) -> str:
        return repr(self.rate if self.share is None else self.share * self.rate)

    @property
    def fixed_rate(self) -> Scalar:
        assert isinstance(self.rate, Scalar)
        return self.rate

    def at_rate(self, rate: Number | Signal) -> Self:
        changed = copy.copy(self)
        object.__setattr__(changed, "rate", _checked_rate(rate))
        return changed


def _split(rate: PerAtom) -> tuple[PerAtom, Scalar | Signal]:
    """Into each atom's share, which is about 1, and what they have in common."""
    (profile, factor), *others = rate.terms.items()
    if not rate.is_number and (others or not isinstance(factor, Signal)):
        raise InputError("a rate that differs from atom to atom is a number, or one product with a function of time")
    share, common = (rate, Scalar(1)) if rate.is_number else (PerAtom([(profile, Scalar(1))]), factor)
    values, weights = sampled(share.terms)
    is_negative = values.real < -_ROUNDING * np.abs(values).max()
    if np.any(np.imag(values)) or weights[is_negative].sum() > _CLIPPED:
        raise InputError(
            f"the rate {shown(rate)} must be real, and not negative for any atom. "
            "For a wide spread, use uniform, or exp() of a Gaussian."
        )
    scale = exact(float(f"{weights @ np.abs(values) or 1:.1g}"))
    return share / scale, common * scale


def _checked_rate(rate: Any) -> Scalar | Signal:
    if isinstance(rate, PerAtom):
        raise InputError("a collective jump has one rate. Weight its atoms in the jump instead, as in sum(g*Sm).")
    if isinstance(rate, Signal):
        return rate
    if callable(rate):
        raise InputError("a rate that depends on time is a signal. Write rate=manyspin.signal(function).")
    value = Scalar(real_number(rate, "the rate"))
    if value.re < 0:
        raise InputError(
            f"the rate must not be negative, got {value}. For gain, use the adjoint jump at a positive rate."
        )
    return value


def _static(operator: Any) -> Operator:
    if isinstance(operator, Driven | Signal):
        raise InputError("a jump cannot depend on time. Put the dependence in its rate.")
    return as_operator(operator, "a jump")


@dataclass(frozen=True, init=False, repr=False)
class _WithOperator(Channel):
    operator: Operator
    rate: Scalar | Signal
    share: PerAtom | None = None

    def __repr__(self) -> str:
        return f"{type(self).__name__}(operator={self.operator}, rate={self.rate_text})"

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return self.operator.subsystems

    def traceless(self) -> tuple[Operator, Operator]:
        """The jump without its constant, and the field that the constant adds to the Hamiltonian at rate 1."""
        constant = self.operator.coefficient(1)
        jump = self.operator - constant
        half = jump * constant.conjugate() * 0.5j
        return jump, half + half.dag()


class Jump(_WithOperator):
    """One collective jump operator, which may be any polynomial: `Jump(S.minus, rate=0.1)`."""

    features = (features.JUMPS,)

    def __init__(self, operator: Operator, rate: Number | Signal = 1) -> None:
        object.__setattr__(self, "operator", _static(operator))
        if 2 * self.operator.weight > limits.MODEL_WEIGHT:
            raise LimitError(f"a jump can have at most {limits.MODEL_WEIGHT // 2} factors in a term")
        object.__setattr__(self, "rate", _checked_rate(rate))

    def dissipate(self, observable: Operator, lossy: Collection[Ensemble]) -> Operator:
        jump, adjoint = self.operator, self.operator.dag()
        return adjoint * observable * jump - anticommutator(adjoint * jump, observable) / 2


class Local(_WithOperator):
    """The same jump on each spin separately, S standing for that spin's s: `Local(S.minus, rate=100)` is decay.

    On one spin every polynomial is linear, and `operator` is that linear form: Sp*Sm becomes Sz + 1/2.
    """

    features = (features.LOCAL_JUMPS,)

    def __init__(self, operator: Operator | PerAtom, rate: Number | Signal | PerAtom = 1) -> None:
        object.__setattr__(
            self, "operator", self._linear(operator.simplest() if isinstance(operator, PerAtom) else operator)
        )
        self._set_rate(rate)

    @staticmethod
    def _linear(given: Operator | PerAtom) -> Operator:
        operator = _static(atom_sum(given) if isinstance(given, PerAtom) else given)
        if profiles_in(operator) and not isinstance(given, PerAtom):
            raise InputError("a local jump is one atom's, as g*Sm is. Leave out the sum, or make it a collective jump.")
        ensemble, *others = operator.subsystems or [None]
        if others or not isinstance(ensemble, Ensemble):
            raise InputError(
                f"a local jump acts on the spins of one ensemble, as Sm or 0.6*Sz + 0.8*Sp does, "
                f"got {shown(operator)}. Any polynomial can be a collective jump instead."
            )
        linear = operator if isinstance(given, PerAtom) else ensemble.on_one_atom(operator)
        if not linear.weight:
            raise InputError(
                f"on one spin {shown(operator)} is the number {linear}, so as a local jump it does nothing. "
                "Make it a collective jump, or use one such as Sm."
            )
        return linear

    @property
    def ensemble(self) -> Ensemble:
        return cast(Ensemble, self.subsystems[0])

    def dissipate(self, observable: Operator, lossy: Collection[Ensemble]) -> Operator:
        atoms = self.ensemble
        if self.share or profiles_in(self.operator) or profiles_in(observable):
            dissipator = local_dissipator(atoms, self.operator, self.share or PerAtom.of(1))
            return observable.with_factor_replaced(atoms, dissipator)
        number = atoms.number if atoms in lossy else atoms.count
        return observable.with_factor_replaced(
            atoms, lambda own: atoms.dissipate_locally(self.operator, own[0][1], number)
        )


@dataclass(frozen=True, init=False, repr=False)
class Loss(Channel):
    """Each atom leaves the ensemble at `rate`, whatever its state; `ensemble.number` counts those that remain.

    `model="emulated"` is the rule of Perlin and Rey instead: each ordered product decays at `rate` times its weight.
    """

    ensemble: Ensemble
    rate: Scalar | Signal
    model: str
    share: PerAtom | None = None

    def __init__(
        self,
        ensemble: Ensemble,
        rate: Number | Signal | PerAtom = 1,
        model: Literal["exact", "emulated"] | str = "exact",
    ) -> None:
        if not isinstance(ensemble, Ensemble):
            raise InputError(f"loss takes the ensemble itself, as in Loss(S, rate=2), got {shown(ensemble)}")
        if model not in ("exact", "emulated"):
            raise unknown("model of loss", model, ["exact", "emulated"])
        object.__setattr__(self, "ensemble", ensemble)
        object.__setattr__(self, "model", model)
        self._set_rate(rate)
        if model == "emulated" and ensemble.feature is not features.SPINS:
            raise InputError("emulated loss is a rule for spins. Use exact loss.")

    def __repr__(self) -> str:
        return f"Loss(ensemble={self.ensemble!r}, rate={self.rate_text}, model={self.model!r})"

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return (self.ensemble,)

    @property
    def features(self) -> tuple[Feature, ...]:
        return (features.LOSS, features.EMULATED_LOSS) if self.model == "emulated" else (features.LOSS,)

    def dissipate(self, observable: Operator, lossy: Collection[Ensemble]) -> Operator:
        atoms = self.ensemble
        if self.model == "emulated":
            return observable.with_factor_replaced(atoms, lambda own: Operator([(own, Scalar(-word_weight(own)))]))
        if self.share or profiles_in(observable):
            return observable.with_factor_replaced(atoms, loss_dissipator(atoms, self.share or PerAtom.of(1)))
        return observable.with_factor_replaced(atoms, lambda own: atoms.dissipate_by_loss(own[0][1]))
