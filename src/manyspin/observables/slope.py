"""How an observable changes with a parameter, and the metrological gain that follows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from manyspin import features
from manyspin.algebra.operator import Operator, as_operator
from manyspin.algebra.scalar import Number, real_number
from manyspin.algebra.subsystem import Ensemble
from manyspin.errors import InputError, shown
from manyspin.features import Feature
from manyspin.observables.means import Mean, mean, var
from manyspin.observables.observable import Observable, Setting


@dataclass(frozen=True)
class Slope(Mean):
    """No method gives it: an experiment does, from the problem at nearby values of the parameter."""

    observable: Observable
    parameter: str

    @property
    def operators(self) -> tuple[Operator, ...]:
        return tuple(one for leaf in self.observable.means if isinstance(leaf, Mean) for one in leaf.operators)

    @cached_property
    def weight(self) -> int:
        return self.observable.weight

    @property
    def features(self) -> tuple[Feature, ...]:
        return (features.SLOPE,)

    @property
    def is_real(self) -> bool:
        return self.observable.is_real

    def in_setting(self, setting: Setting) -> Observable:
        return replace(self, observable=self.observable.in_setting(setting))

    def __repr__(self) -> str:
        return f"slope({self.observable!r}, {self.parameter})"


def slope(observable: Operator | Observable, parameter: str) -> Observable:
    """d<A>/dp at fixed times, for the parameter of that name. A may be any observable."""
    if not isinstance(parameter, str):
        raise InputError(f'a slope takes the name of a parameter, as in slope(S.y, "phi"), got {shown(parameter)}')
    inner: Any = observable
    return Slope(
        inner if isinstance(inner, Observable) else mean(as_operator(inner, "the first argument of slope")), parameter
    )


def gain(signal: Operator, parameter: str, detection: Number = 0) -> Observable:
    """slope² / (N (var + detection²)): how far an estimate of that phase beats the standard quantum limit.

    N is the mean number of atoms in the signal's ensembles, and `detection` the noise of its readout.
    """
    operator, noise = as_operator(signal, "the first argument of gain"), real_number(detection, "the detection noise")
    atoms = sum((part.number for part in operator.subsystems if isinstance(part, Ensemble)), Operator())
    if not atoms or not operator.is_hermitian:
        raise InputError(f"gain takes a Hermitian operator of atoms, such as Sy, got {shown(operator)}")
    if noise < 0:
        raise InputError(f"the detection noise is a standard deviation and must not be negative, got {noise}")
    return slope(operator, parameter) ** 2 / (mean(atoms) * (var(operator) + noise * noise))
