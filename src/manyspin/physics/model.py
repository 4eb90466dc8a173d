"""The model: a Hamiltonian and its channels of decoherence."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from manyspin import limits
from manyspin.algebra.operator import Operator, as_operator, commutator
from manyspin.algebra.scalar import Number
from manyspin.algebra.subsystem import Subsystem, distinct
from manyspin.errors import InputError, LimitError, shown
from manyspin.physics.channels import Channel


@dataclass(frozen=True, init=False)
class Model:
    """dO/dt = i [H, O] + sum over the channels of rate * (J† O J - {J† J, O}/2), with hbar = 1."""

    hamiltonian: Operator
    decoherence: tuple[Channel, ...]

    def __init__(self, hamiltonian: Operator | Number, decoherence: Iterable[Channel] | Channel = ()) -> None:
        channels = tuple(decoherence) if isinstance(decoherence, Iterable) else (decoherence,)
        for index, channel in enumerate(channels):
            if not isinstance(channel, Channel):
                raise InputError(
                    f"decoherence[{index}] must be a channel, got {shown(channel)}. "
                    "Write Local(operator, rate=...) for each spin separately, or Jump(operator, rate=...)."
                )
        object.__setattr__(self, "hamiltonian", hermitian(hamiltonian, "the Hamiltonian"))
        object.__setattr__(self, "decoherence", channels)
        distinct(self.subsystems)

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return distinct(part for source in (self.hamiltonian, *self.decoherence) for part in source.subsystems)

    def derivative(self, operator: Operator | Number) -> Operator:
        """The Heisenberg equation of motion: the operator whose expectation value is d<operator>/dt."""
        observable = as_operator(operator, "the argument of derivative")
        distinct([*self.subsystems, *observable.subsystems])
        change = commutator(self.hamiltonian, observable) * 1j
        for channel in self.decoherence:
            change += channel._dissipate(observable) * channel.rate
        return change

    def __repr__(self) -> str:
        lines = [f"Model of {', '.join(map(repr, self.subsystems)) or 'nothing'}", f"  H = {self.hamiltonian}"]
        return "\n".join(lines + [f"  {channel!r}" for channel in self.decoherence])


def hermitian(value: Operator | Number, name: str) -> Operator:
    """`value` less the anti-Hermitian part that rounded coefficients leave; any larger one is an error."""
    operator = as_operator(value, name)
    if operator.weight > limits.MODEL_WEIGHT:
        raise LimitError(f"{name} can have at most {limits.MODEL_WEIGHT} factors in a term, got {operator.weight}")
    adjoint = operator.dag()
    if operator == adjoint:
        return operator
    mean, excess = (operator + adjoint) / 2, operator - adjoint
    for word, coefficient in excess.terms.items():
        if word not in mean.terms or coefficient.squared_magnitude() * 10**26 > mean.terms[word].squared_magnitude():
            raise InputError(
                f"{name} is not Hermitian: it differs from its adjoint by {shown(excess, 100)}. "
                "Add the adjoint of each such term, as in Sp + Sm or Sx*Sy + Sy*Sx; decay belongs in the decoherence."
            )
    return mean
