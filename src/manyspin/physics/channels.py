"""Channels of decoherence. Each adds rate * (J† O J - {J† J, O}/2) to dO/dt."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from manyspin import limits
from manyspin.algebra.operator import Operator, anticommutator, as_operator
from manyspin.algebra.scalar import Number, Scalar, real_number
from manyspin.algebra.single_spin import SpinMatrix, local_dissipator, transform_factor
from manyspin.algebra.spins import Spins
from manyspin.algebra.subsystem import Subsystem
from manyspin.errors import InputError, LimitError, shown


def _checked_rate(rate: Number) -> Scalar:
    value = real_number(rate, "the rate")
    if value < 0:
        raise InputError(
            f"the rate must not be negative, got {Scalar(value)}. For gain, use the adjoint jump at a positive rate."
        )
    return Scalar(value)


@dataclass(frozen=True, init=False)
class Jump:
    """One collective jump operator, which may be any polynomial: `Jump(S.minus, rate=0.1)`."""

    operator: Operator
    rate: Scalar

    def __init__(self, operator: Operator, rate: Number = 1) -> None:
        object.__setattr__(self, "operator", as_operator(operator, "a jump"))
        object.__setattr__(self, "rate", _checked_rate(rate))
        if 2 * self.operator.weight > limits.MODEL_WEIGHT:
            raise LimitError(f"a jump can have at most {limits.MODEL_WEIGHT // 2} factors in a term")

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return self.operator.subsystems

    def _dissipate(self, observable: Operator) -> Operator:
        jump, adjoint = self.operator, self.operator.dag()
        return adjoint * observable * jump - anticommutator(adjoint * jump, observable) / 2


@dataclass(frozen=True, init=False)
class Local:
    """The same jump on each spin separately, S standing for that spin's s: `Local(S.minus, rate=100)` is decay."""

    operator: Operator
    rate: Scalar

    def __init__(self, operator: Operator, rate: Number = 1) -> None:
        object.__setattr__(self, "operator", as_operator(operator, "a local jump"))
        object.__setattr__(self, "rate", _checked_rate(rate))
        parts = self.subsystems
        ensemble = parts[0] if len(parts) == 1 else None
        if not isinstance(ensemble, Spins) or self.operator.weight != 1 or self.operator.coefficient(ensemble.number):
            raise InputError(
                f"a local jump must be linear in the spin of one ensemble, such as Sm or 0.6*Sz + 0.8*Sp, "
                f"got {shown(self.operator)}. Any polynomial can be a collective jump instead."
            )

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return self.operator.subsystems

    @property
    def _spins(self) -> Spins:
        (ensemble,) = self.subsystems
        assert isinstance(ensemble, Spins)
        return ensemble

    @property
    def _matrix(self) -> SpinMatrix:
        return SpinMatrix.of(self.operator, self._spins)

    def _dissipate(self, observable: Operator) -> Operator:
        spins, jump = self._spins, self._matrix
        return transform_factor(observable, spins, lambda powers: local_dissipator(jump, spins, powers, spins.count))


Channel: TypeAlias = Jump | Local
