"""Where rounding of the fast rates has swamped the slow ones, so that comparing two degrees says nothing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from manyspin.arrays import Complexes, Floats
from manyspin.observables.estimate import ROUNDING
from manyspin.physics.channels import Jump, Local
from manyspin.physics.model import Model
from manyspin.solvers.track import Segment

_MOST_DRIFT = 1e-3  # below this its effect is linear, and shows in the distance between degrees that round differently
_SUM_ROUNDING = 64 * ROUNDING  # of the sum of a mean's terms, which an evolution has gone into
_TRACE_SLACK = 10  # time tolerances: so much of a change of the trace is the steps' own, and counted with them


def memory(parts: Sequence[Model], strengths: Floats, count: int) -> float:
    """For how long an error of the state can add up: until its slowest channel has acted, if it forgets its start."""
    rates, forgets = [], False
    for part, strength in zip(parts, strengths.tolist(), strict=True):
        for channel in part.decoherence if strength else ():
            assert isinstance(channel, Jump | Local)
            for charge, jump in channel.traceless()[0].by_charge().items() if channel.rate else ():
                is_local, size = isinstance(channel, Local), max(abs(complex(c)) for c in jump.terms.values())
                if is_local or charge:
                    power = 0 if is_local else 2 * jump.weight - 1
                    rates.append(strength * float(channel.fixed_rate) * size**2 * (count / 2) ** power)
                forgets |= bool(charge) and jump.weight == 1
    return 1 / min(rates) if forgets and min(rates) > 0 else math.inf


@dataclass(frozen=True)
class Guarded:
    """A segment's readouts with their absolute rounding. If it `has_trace`, that is its last one, and is dropped."""

    segment: Segment
    has_trace: bool
    tolerance: float
    before: float = 0.0  # the drift at its start
    rate: float = 0.0

    def __call__(self, elapsed: Floats) -> Complexes:
        rows = self.segment(elapsed)
        loss = np.maximum(np.abs(rows[0, -1] - 1) - _TRACE_SLACK * self.tolerance, 0) if self.has_trace else 0.0
        is_sound = self.before + self.rate * elapsed + loss <= _MOST_DRIFT
        rows[2] = np.where(is_sound, rows[2].real * (_SUM_ROUNDING + 2 * loss), np.inf)
        return rows[:, : rows.shape[1] - self.has_trace]
