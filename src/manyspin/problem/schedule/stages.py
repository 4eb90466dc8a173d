"""The stages of an evolution."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from manyspin import limits
from manyspin.algebra.operator import Operator
from manyspin.arrays import Complexes, Floats, Integers
from manyspin.errors import InputError, LimitError, shown
from manyspin.physics.model import Model
from manyspin.physics.signal import Driven, Signal
from manyspin.problem.schedule.pieces import ACCURACY, DEGREE, SLIVER, knots_of, polynomials

_SAMPLE_POWERS = np.linspace(-1, 1, 15) ** np.arange(DEGREE + 1)[:, None]
_SLACK = 1e-9  # of a strength: its polynomials may be so far from Hermitian, or below zero
_SAME_TIME = 1e-14


@dataclass(frozen=True)
class Stage:
    """The generator is the sum over the schedule's parts of strengths[part](x) times that part's, for x from -1 to 1.

    A pulse takes no time, and is evolved over a `duration` of 1.
    """

    start: float
    duration: float
    strengths: Floats
    is_pulse: bool

    @property
    def largest_strengths(self) -> Floats:
        return np.abs(self.strengths).sum(axis=1)


@dataclass(frozen=True)
class Schedule:
    """`parts` are models free of time. The last stage has no duration, and holds the state at the end."""

    parts: list[Model]
    starts: Floats
    durations: Floats
    strengths: Floats  # [stage, part, k]
    is_pulse: Integers

    @classmethod
    def of(cls, model: Model, times: Floats, origin: float = 0.0) -> Schedule:
        """A stage starts at the `origin`."""
        end, times = float(times[-1]), np.union1d(times, [origin]) if origin else times
        moments = snapped(np.array([pulse.time for pulse in model.pulses]), times).tolist()
        pulses = [(time, pulse.rotate) for time, pulse in zip(moments, model.pulses, strict=True) if time <= end]
        hamiltonian = Driven.of(model.hamiltonian)
        varying = [(channel.rate, channel) for channel in model.decoherence if isinstance(channel.rate, Signal)]
        signals = list(dict.fromkeys(signal for signal, _ in [*hamiltonian.drives, *varying])) if end else []
        knots = np.unique([0, origin, end, *(t for t, _ in pulses)])
        knots = np.union1d(knots, snapped(np.concatenate([[0.0], *(knots_of(s, end) for s in signals)]), knots))
        if (len(knots) + len(pulses)) * (1 + len(signals) + len({r for _, r in pulses})) > 10 * limits.SIGNAL_PIECES:
            raise LimitError("there are too many different pulses and pieces of signals. Shorten the evolution.")
        fitted = {signal: polynomials(signal, knots) for signal in signals}
        constant = np.zeros((len(knots) - 1, DEGREE + 1))
        constant[:, 0] = 1
        static = [channel for channel in model.decoherence if not isinstance(channel.rate, Signal) and channel.rate]
        terms = [(Model((hamiltonian.static + hamiltonian.static.dag()) / 2, static), constant)]
        if signals:
            _check_hermitian([(hamiltonian.static, constant), *((o, fitted[s]) for s, o in hamiltonian.drives)], knots)
            for signal, part in hamiltonian.drives:
                for half, strength in ((part / 2, fitted[signal].real), (part * 0.5j, fitted[signal].imag)):
                    if half + half.dag() and strength.any():
                        terms.append((Model(half + half.dag()), strength))
            terms += [(Model(0, channel.at_rate(1)), _rate(s, fitted[s], knots)) for s, channel in varying]
        return cls._joined(terms, knots, pulses)

    @classmethod
    def _joined(
        cls, terms: list[tuple[Model, Floats]], knots: Floats, pulses: list[tuple[float, Operator]]
    ) -> Schedule:
        rotations = {rotate: len(terms) + k for k, rotate in enumerate(dict.fromkeys(r for _, r in pulses))}
        strengths = np.zeros((len(pulses) + len(knots), len(terms) + len(rotations), DEGREE + 1))
        for index, (_, rotate) in enumerate(pulses):
            strengths[index, rotations[rotate], 0] = 1
        for index, (_, strength) in enumerate(terms):
            strengths[len(pulses) : -1, index] = strength
        starts = np.concatenate([[time for time, _ in pulses], knots])
        durations = np.concatenate([np.ones(len(pulses)), np.diff(knots), [0]])
        order = np.argsort(starts, kind="stable")
        parts = [part for part, _ in terms] + [Model(rotate) for rotate in rotations]
        return cls(parts, starts[order], durations[order], strengths[order], (order < len(pulses)).astype(np.int64))

    def __iter__(self) -> Iterator[Stage]:
        for start, duration, strengths, is_pulse in zip(
            self.starts, self.durations, self.strengths, self.is_pulse, strict=True
        ):
            yield Stage(float(start), float(duration), strengths, bool(is_pulse))

    def stages_at(self, times: Floats) -> Integers:
        """A pulse has acted by its own time."""
        return np.searchsorted(self.starts, times, side="right") - 1

    def exposures(self) -> Floats:
        """[part]: a bound on the time integral of the magnitude of its strength."""
        return self.durations @ np.abs(self.strengths).sum(axis=2)

    @property
    def is_constant(self) -> bool:
        return not self.strengths[:, :, 1:].any()

    @cached_property
    def accuracy(self) -> float:
        """The relative accuracy of the strengths, and of the times at which they jump."""
        running = self.is_pulse == 0
        strengths, starts = self.strengths[running][:-1], self.starts[running]
        if len(strengths) < 2 and self.is_constant:
            return 2.0**-52
        steps = np.abs(strengths[1:] @ (-1.0) ** np.arange(DEGREE + 1) - strengths[:-1].sum(axis=2)).sum(axis=0)
        blur = steps * SLIVER * starts[-1] / np.maximum(self.exposures(), 1e-300)
        return (0 if self.is_constant else ACCURACY / 10) + 2.0**-52 + float(blur.max())


def snapped(times: Floats, grid: Floats) -> Floats:
    """A pulse at 0.3 is meant to fall on the grid point 0.1 + 0.1 + 0.1. The grid rises."""
    nearest = grid[np.minimum(np.searchsorted(grid, times * (1 - _SAME_TIME)), len(grid) - 1)]
    return np.where(np.abs(nearest - times) <= _SAME_TIME * times, nearest, times)


def _check_hermitian(terms: list[tuple[Operator, Complexes | Floats]], knots: Floats) -> None:
    pairs = [(part, part.dag(), strength @ _SAMPLE_POWERS) for part, strength in terms]
    for word in {word for part, _ in terms for word in part.terms}:
        own = [complex(part.terms[word]) * values for part, _, values in pairs if word in part.terms]
        other = [complex(adjoint.terms[word]) * values.conj() for _, adjoint, values in pairs if word in adjoint.terms]
        excess = np.abs(sum(own) - sum(other))
        for piece in np.flatnonzero(np.max(excess, axis=1) > _SLACK * max(np.abs(term).max() for term in own))[:1]:
            raise InputError(
                f"the Hamiltonian is not Hermitian between t = {knots[piece]:.6g} and {knots[piece + 1]:.6g}. "
                "Add the adjoint of each such term, as in exp(1j*w*t)*Sp + exp(-1j*w*t)*Sm."
            )


def _rate(signal: Signal, strength: Complexes, knots: Floats) -> Floats:
    values = strength @ _SAMPLE_POWERS
    slack = _SLACK * np.abs(values).max()
    for piece, sample in np.argwhere((values.real < -slack) | (np.abs(values.imag) > slack))[:1]:
        time = np.interp(_SAMPLE_POWERS[1, sample], [-1, 1], knots[piece : piece + 2])
        raise InputError(f"the rate {shown(signal)} must be real and not negative, but fails that at t = {time:.6g}")
    return strength.real
