"""The model: a Hamiltonian, its channels of decoherence and its pulses."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from manyspin import limits
from manyspin.algebra.operator import Operator, as_operator, commutator
from manyspin.algebra.printing import plain_text
from manyspin.algebra.scalar import Number, real_float
from manyspin.algebra.subsystem import Ensemble, LossModel, Subsystem, distinct
from manyspin.errors import InputError, LimitError, shown
from manyspin.physics.channels import Channel, Jump, Loss
from manyspin.physics.signal import Driven, Signal

_Entry = TypeVar("_Entry")

_NEARLY_HERMITIAN = 10**13  # a coefficient over its mismatch, which rounded input can leave


@dataclass(frozen=True, init=False)
class Pulse:
    """The unitary exp(-i rotate), applied at once at `time`. A value asked for at that time is the one after it."""

    time: float
    rotate: Operator

    def __init__(self, time: Number, rotate: Operator) -> None:
        object.__setattr__(self, "time", real_float(time, "the time of a pulse"))
        object.__setattr__(self, "rotate", hermitian(rotate, "the rotation of a pulse"))
        if self.time < 0:
            raise InputError(f"the time of a pulse must not be negative, got {self.time}: the evolution starts at 0")

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return self.rotate.subsystems


@dataclass(frozen=True, init=False)
class Model:
    """dO/dt = i [H, O] + sum over the channels of rate * (J† O J - {J† J, O}/2), with hbar = 1.

    Signals in the Hamiltonian or as rates make it depend on time. Pulses at one time act in the order given.
    """

    hamiltonian: Operator | Driven
    decoherence: tuple[Channel, ...]
    pulses: tuple[Pulse, ...]

    def __init__(
        self,
        hamiltonian: Operator | Driven | Number,
        decoherence: Iterable[Channel] | Channel = (),
        *,
        pulses: Iterable[Pulse] | Pulse = (),
    ) -> None:
        remedy = "Write Local(operator, rate=...) for each spin separately, or Jump(operator, rate=...)."
        kicks = _entries(pulses, Pulse, "pulses", "Write Pulse(time, rotate).")
        object.__setattr__(self, "hamiltonian", checked_hamiltonian(hamiltonian))
        object.__setattr__(self, "decoherence", _entries(decoherence, Channel, "decoherence", remedy))
        object.__setattr__(self, "pulses", tuple(sorted(kicks, key=lambda pulse: pulse.time)))
        distinct(self.subsystems)
        if len({(c.ensemble, c.model) for c in self.decoherence if isinstance(c, Loss)}) > len(self.losses):
            raise InputError("an ensemble has both exact and emulated loss. Choose one model of loss.")

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        sources: list[Any] = [self.hamiltonian, *self.decoherence, *self.pulses]
        return distinct(part for source in sources for part in source.subsystems)

    @property
    def losses(self) -> dict[Subsystem, LossModel]:
        """The ensembles that lose atoms, and how."""
        return {c.ensemble: cast(LossModel, c.model) for c in self.decoherence if isinstance(c, Loss)}

    @property
    def collective(self) -> list[Operator]:
        """The operators of the Hamiltonian, of the collective jumps and of the pulses."""
        jumps = (channel.operator for channel in self.decoherence if isinstance(channel, Jump))
        return [*(part for _, part in Driven.of(self.hamiltonian).terms), *jumps, *(one.rotate for one in self.pulses)]

    def losing(self, model: LossModel) -> list[Ensemble]:
        return [c.ensemble for c in self.decoherence if isinstance(c, Loss) and c.model == model]

    @property
    def is_static(self) -> bool:
        rates_vary = any(isinstance(channel.rate, Signal) for channel in self.decoherence)
        return isinstance(self.hamiltonian, Operator) and not rates_vary and not self.pulses

    def derivative(self, operator: Operator | Number) -> Any:
        """The Heisenberg equation of motion between pulses: the operator whose expectation value is d<operator>/dt.

        It is an `Operator`, or `Driven` if it depends on time.
        """
        observable = as_operator(operator, "the argument of derivative")
        distinct([*self.subsystems, *observable.subsystems])
        change = Driven.of(self.hamiltonian).mapped(lambda part: commutator(part, observable) * 1j)
        for channel in self.decoherence:
            change += channel.dissipate(observable, self.losing("exact")) * channel.rate
        return change if change.drives else change.static

    def __repr__(self) -> str:
        lines = [f"Model of {', '.join(map(repr, self.subsystems)) or 'nothing'}", f"  H = {self.hamiltonian}"]
        return "\n".join(lines + [f"  {entry!r}" for entry in (*self.decoherence, *self.pulses)])

    def _repr_latex_(self) -> str:
        rows = [f"H &= {self.hamiltonian.latex()}"]
        for channel in self.decoherence:
            rate = plain_text(channel.rate_text) if channel.share else Driven.of(channel.rate).latex() or "0"
            kind = f"{channel.model} loss" if isinstance(channel, Loss) else type(channel).__name__.lower()
            target = channel.ensemble.latex_name if isinstance(channel, Loss) else vars(channel)["operator"].latex()
            rows.append(rf"\text{{{kind}}} &: {target} \text{{ at rate }} {rate}")
        rows += [rf"\text{{pulse}} &: {pulse.rotate.latex()} \text{{ at t = {pulse.time:g}}}" for pulse in self.pulses]
        return r"$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$"


def _entries(given: Any, kind: type[_Entry], name: str, remedy: str) -> tuple[_Entry, ...]:
    entries = tuple(given) if isinstance(given, Iterable) else (given,)
    for index, entry in enumerate(entries):
        if not isinstance(entry, kind):
            raise InputError(f"{name}[{index}] must be a {kind.__name__.lower()}, got {shown(entry)}. {remedy}")
    return entries


def checked_hamiltonian(value: Any) -> Operator | Driven:
    """One that depends on time is checked for being Hermitian when it is solved, over the times that matter."""
    if not isinstance(value, Driven | Signal):
        return hermitian(value, "the Hamiltonian")
    driven = Driven.of(value)
    _check_weight(driven.weight, "the Hamiltonian")
    return driven if driven.drives else hermitian(driven.static, "the Hamiltonian")


def _check_weight(weight: int, name: str) -> None:
    if weight > limits.MODEL_WEIGHT:
        raise LimitError(f"{name} can have at most {limits.MODEL_WEIGHT} factors in a term, got {weight}")


def hermitian(value: Any, name: str) -> Operator:
    """`value` less the anti-Hermitian part that rounded coefficients leave; any larger one is an error."""
    operator = as_operator(value, name)
    _check_weight(operator.weight, name)
    adjoint = operator.dag()
    if operator == adjoint:
        return operator
    mean, excess = (operator + adjoint) / 2, operator - adjoint
    for word, coefficient in excess.terms.items():
        if (
            word not in mean.terms
            or coefficient.squared_magnitude() * _NEARLY_HERMITIAN**2 > mean.terms[word].squared_magnitude()
        ):
            raise InputError(
                f"{name} is not Hermitian: it differs from its adjoint by {shown(excess, 100)}. "
                "Add the adjoint of each such term, as in Sp + Sm or Sx*Sy + Sy*Sx; decay belongs in the decoherence."
            )
    return mean
