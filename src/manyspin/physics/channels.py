"""Channels of decoherence. A jump J adds rate * (J† O J - {J† J, O}/2) to dO/dt."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Literal, Self, cast

from manyspin import features, limits
from manyspin.algebra.operator import Operator, anticommutator, as_operator, ordered_product
from manyspin.algebra.scalar import Number, Scalar, real_number
from manyspin.algebra.subsystem import Ensemble, Subsystem
from manyspin.errors import InputError, LimitError, shown, unknown
from manyspin.features import Feature
from manyspin.physics.signal import Driven, Signal


class Channel(ABC):
    rate: Scalar | Signal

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
    def fixed_rate(self) -> Scalar:
        assert isinstance(self.rate, Scalar)
        return self.rate

    def at_rate(self, rate: Number | Signal) -> Self:
        changed = copy.copy(self)
        object.__setattr__(changed, "rate", _checked_rate(rate))
        return changed


def _checked_rate(rate: Number | Signal) -> Scalar | Signal:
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


@dataclass(frozen=True, init=False)
class _WithOperator(Channel):
    operator: Operator
    rate: Scalar | Signal

    def __init__(self, operator: Operator, rate: Number | Signal = 1) -> None:
        if isinstance(operator, Driven | Signal):
            raise InputError("a jump cannot depend on time. Put the dependence in its rate.")
        object.__setattr__(self, "operator", self._checked(as_operator(operator, "a jump")))
        object.__setattr__(self, "rate", _checked_rate(rate))

    @abstractmethod
    def _checked(self, operator: Operator) -> Operator: ...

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

    def _checked(self, operator: Operator) -> Operator:
        if 2 * operator.weight > limits.MODEL_WEIGHT:
            raise LimitError(f"a jump can have at most {limits.MODEL_WEIGHT // 2} factors in a term")
        return operator

    def dissipate(self, observable: Operator, lossy: Collection[Ensemble]) -> Operator:
        jump, adjoint = self.operator, self.operator.dag()
        return adjoint * observable * jump - anticommutator(adjoint * jump, observable) / 2


class Local(_WithOperator):
    """The same jump on each spin separately, S standing for that spin's s: `Local(S.minus, rate=100)` is decay.

    On one spin every polynomial is linear, and `operator` is that linear form: Sp*Sm becomes Sz + 1/2.
    """

    features = (features.LOCAL_JUMPS,)

    def _checked(self, operator: Operator) -> Operator:
        ensemble, *others = operator.subsystems or [None]
        if others or not isinstance(ensemble, Ensemble):
            raise InputError(
                f"a local jump acts on the spins of one ensemble, as Sm or 0.6*Sz + 0.8*Sp does, "
                f"got {shown(operator)}. Any polynomial can be a collective jump instead."
            )
        linear = ensemble.on_one_atom(operator)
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
        number = atoms.number if atoms in lossy else atoms.count
        return observable.with_factor_replaced(atoms, partial(atoms.dissipate_locally, self.operator, number=number))


@dataclass(frozen=True, init=False)
class Loss(Channel):
    """Each atom leaves the ensemble at `rate`, whatever its state; `ensemble.number` counts those that remain.

    `model="emulated"` is the rule of Perlin and Rey instead: each ordered product decays at `rate` times its weight.
    """

    ensemble: Ensemble
    rate: Scalar | Signal
    model: str

    def __init__(
        self, ensemble: Ensemble, rate: Number | Signal = 1, model: Literal["exact", "emulated"] | str = "exact"
    ) -> None:
        if not isinstance(ensemble, Ensemble):
            raise InputError(f"loss takes the ensemble itself, as in Loss(S, rate=2), got {shown(ensemble)}")
        if model not in ("exact", "emulated"):
            raise unknown("model of loss", model, ["exact", "emulated"])
        object.__setattr__(self, "ensemble", ensemble)
        object.__setattr__(self, "model", model)
        object.__setattr__(self, "rate", _checked_rate(rate))

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return (self.ensemble,)

    @property
    def features(self) -> tuple[Feature, ...]:
        return (features.LOSS, features.EMULATED_LOSS) if self.model == "emulated" else (features.LOSS,)

    def dissipate(self, observable: Operator, lossy: Collection[Ensemble]) -> Operator:
        atoms = self.ensemble
        if self.model == "emulated":
            return observable.with_factor_replaced(atoms, lambda powers: ordered_product(atoms, powers) * -sum(powers))
        return observable.with_factor_replaced(atoms, atoms.dissipate_by_loss)
