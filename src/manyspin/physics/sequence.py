"""Models that follow one another, such as twist, rotate, untwist."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar, real_number
from manyspin.errors import InputError, located, shown
from manyspin.physics.channels import Channel
from manyspin.physics.model import Model, Pulse
from manyspin.physics.signal import Driven, Signal
from manyspin.physics.sources import Windows

_LATEST = 10**11  # a step's start over its duration: beyond this a double holds too few digits of that


def sequence(steps: Iterable[Any], decoherence: Iterable[Channel] | Channel = ()) -> Model:
    """One model from steps that run in turn, with `decoherence` acting throughout.

    A step is a pair (Hamiltonian or model, duration), or a lone operator R for the instant pulse exp(-i R). Signals and
    pulses inside a step count time from the start of the whole sequence. After the last step only `decoherence` acts,
    unless its duration is None, for no end.
    """
    pulses: list[Pulse] = []
    terms: defaultdict[tuple[Signal | None, Operator], list[Scalar]] = defaultdict(list)  # when each goes on and off
    channels: defaultdict[tuple[int, Channel], list[Scalar]] = defaultdict(list)
    start, steps = Scalar(), list(steps) if isinstance(steps, Iterable) else [steps]
    for index, step in enumerate(steps):
        with located(f"step {index + 1} of the sequence"):
            if isinstance(step, Operator):
                pulses.append(Pulse(start, step))
                continue
            if not isinstance(step, tuple | list) or len(step) != 2:
                raise InputError(f"expected (Hamiltonian, duration), or an operator for a pulse, got {shown(step)}")
            model = step[0] if isinstance(step[0], Model) else Model(step[0])
            duration = None if step[1] is None else _checked_duration(step[1], start)
            edges = [start] if duration is None else [start, start + duration]
            for term in Driven.of(model.hamiltonian).terms:
                terms[term] += edges
            for place in enumerate(model.decoherence):
                channels[place] += edges
            pulses += model.pulses
            if duration is None and index + 1 < len(steps):
                raise InputError("only the last step can go without a duration")
            start += duration or 0
    hamiltonian = Driven((_within(edges, signal), part) for (signal, part), edges in terms.items())
    switched = [channel.at_rate(_within(edges, None) * channel.rate) for (_, channel), edges in channels.items()]
    return Model(hamiltonian, [*Model(0, decoherence).decoherence, *switched], pulses=pulses)


def _within(edges: list[Scalar], signal: Signal | None) -> Signal:
    window = Signal("source", content=Windows(tuple(edges)))
    return window if signal is None else window * signal


def _checked_duration(value: Any, start: Scalar) -> Scalar:
    duration = Scalar(real_number(value, "the duration"))
    if duration.re < 0:
        raise InputError(f"the duration must not be negative, got {duration}")
    if 0 < duration.re * _LATEST < start.re:
        raise InputError("the step is too short to resolve so late. Write it as an instant pulse, an operator.")
    return duration
