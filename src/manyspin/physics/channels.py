"""Channels of decoherence. A jump J adds rate * (J† O J - {J† J, O}/2) to dO/dt."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, Self

from manyspin import limits
from manyspin.algebra.operator import Operator, anticommutator, as_operator, ordered_product
from manyspin.algebra.scalar import Number, Scalar, real_number
from manyspin.algebra.single_spin import SpinMatrix, local_dissipator, loss_dissipator, transform_factor
from manyspin.algebra.spins import Spins
from manyspin.algebra.subsystem import Subsystem
from manyspin.errors import InputError, LimitError, shown, unknown
from manyspin.physics.signal import Driven, Signal


class Channel(ABC):
    rate: Scalar | Signal

    @property
    @abstractmethod
    def subsystems(self) -> tuple[Subsystem, ...]: ...

    @abstractmethod
    def _dissipate(self, observable: Operator, lossy: Collection[Spins]) -> Operator:
        """The channel's share of dO/dt at rate 1. `lossy` are the ensembles whose number of atoms is not fixed."""

    @property
    def _fixed_rate(self) -> Scalar:
        assert isinstance(self.rate, Scalar)
        return self.rate

    def _set_rate(self, rate: Number | Signal) -> None:
        if callable(rate) and not isinstance(rate, Signal):
            raise InputError("a rate that depends on time is a signal. Write rate=manyspin.signal(function).")
        value = rate if isinstance(rate, Signal) else Scalar(real_number(rate, "the rate"))
        if isinstance(value, Scalar) and value.re < 0:
            raise InputError(
                f"the rate must not be negative, got {value}. For gain, use the adjoint jump at a positive rate."
            )
        object.__setattr__(self, "rate", value)

    def _at_rate(self, rate: Number | Signal) -> Self:
        changed = copy.copy(self)
        changed._set_rate(rate)
        return changed


@dataclass(frozen=True, init=False)
class _WithOperator(Channel):
    operator: Operator
    rate: Scalar | Signal

    def __init__(self, operator: Operator, rate: Number | Signal = 1) -> None:
        if isinstance(operator, Driven | Signal):
            raise InputError("a jump cannot depend on time. Put the dependence in its rate.")
        object.__setattr__(self, "operator", as_operator(operator, "a jump"))
        self._set_rate(rate)
        self._check()

    @abstractmethod
    def _check(self) -> None: ...

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return self.operator.subsystems


class Jump(_WithOperator):
    """One collective jump operator, which may be any polynomial: `Jump(S.minus, rate=0.1)`."""

    def _check(self) -> None:
        if 2 * self.operator.weight > limits.MODEL_WEIGHT:
            raise LimitError(f"a jump can have at most {limits.MODEL_WEIGHT // 2} factors in a term")

    def _dissipate(self, observable: Operator, lossy: Collection[Spins]) -> Operator:
        jump, adjoint = self.operator, self.operator.dag()
        return adjoint * observable * jump - anticommutator(adjoint * jump, observable) / 2


class Local(_WithOperator):
    """The same jump on each spin separately, S standing for that spin's s: `Local(S.minus, rate=100)` is decay."""

    def _check(self) -> None:
        parts = self.subsystems
        ensemble = parts[0] if len(parts) == 1 else None
        if not isinstance(ensemble, Spins) or self.operator.weight != 1 or self.operator.coefficient(ensemble.number):
            raise InputError(
                f"a local jump must be linear in the spin of one ensemble, such as Sm or 0.6*Sz + 0.8*Sp, "
                f"got {shown(self.operator)}. Any polynomial can be a collective jump instead."
            )

    @property
    def _spins(self) -> Spins:
        (ensemble,) = self.subsystems
        assert isinstance(ensemble, Spins)
        return ensemble

    @property
    def _coefficients(self) -> list[Scalar]:
        """Those of s+, sz, s- and 1."""
        by_powers = {word[0][1][:3] if word else (): coefficient for word, coefficient in self.operator.terms.items()}
        return [by_powers.get(powers, Scalar()) for powers in ((1, 0, 0), (0, 1, 0), (0, 0, 1), ())]

    @property
    def _matrix(self) -> SpinMatrix:
        plus, z, minus, constant = self._coefficients
        return SpinMatrix(constant + z / 2, plus, minus, constant - z / 2)

    def _dissipate(self, observable: Operator, lossy: Collection[Spins]) -> Operator:
        spins, jump = self._spins, self._matrix
        number = spins.number if spins in lossy else spins.count
        return transform_factor(observable, spins, lambda powers: local_dissipator(jump, spins, powers, number))


@dataclass(frozen=True, init=False)
class Loss(Channel):
    """Each atom leaves the ensemble at `rate`, whatever its state; `ensemble.number` counts those that remain.

    `model="emulated"` is the rule of Perlin and Rey instead: each ordered product decays at `rate` times its weight.
    """

    ensemble: Spins
    rate: Scalar | Signal
    model: str

    def __init__(
        self, ensemble: Spins, rate: Number | Signal = 1, model: Literal["exact", "emulated"] | str = "exact"
    ) -> None:
        if not isinstance(ensemble, Spins):
            raise InputError(f"loss takes the ensemble itself, as in Loss(S, rate=2), got {shown(ensemble)}")
        if model not in ("exact", "emulated"):
            raise unknown("model of loss", model, ["exact", "emulated"])
        object.__setattr__(self, "ensemble", ensemble)
        object.__setattr__(self, "model", model)
        self._set_rate(rate)

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return (self.ensemble,)

    def _dissipate(self, observable: Operator, lossy: Collection[Spins]) -> Operator:
        spins = self.ensemble
        if self.model == "emulated":
            return transform_factor(observable, spins, lambda powers: ordered_product(spins, powers) * -sum(powers))
        return transform_factor(observable, spins, lambda powers: loss_dissipator(spins, powers))
