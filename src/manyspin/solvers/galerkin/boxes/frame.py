"""The toggling frame: pulses by π about an axis in the plane turn the model over, and leave the state alone."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from manyspin.algebra.bloch import point_on_circle
from manyspin.algebra.operator import Operator
from manyspin.algebra.printing import Word
from manyspin.algebra.spins import Spins
from manyspin.arrays import Flags, Floats, Integers
from manyspin.observables.preparation import Preparation
from manyspin.physics.channels import Jump, Local
from manyspin.physics.model import Model
from manyspin.problem.schedule.stages import Stage
from manyspin.solvers.galerkin.boxes.moves import is_symmetric
from manyspin.solvers.galerkin.start import Start, pulse_of, rotation_of


class TogglingFrame:
    """The true state is the frame's, turned by π about x if it is `flipped`, and then by `angles` about z."""

    def __init__(self, start: Start, spins: Spins) -> None:
        self.state, self._spins = start.state, spins
        is_flipped, angle, kept, frames = False, 0.0, list[Stage](), []
        for number, stage in enumerate(start.stages):
            if number == start.origin:
                self.origin, self._at_origin = len(kept), (is_flipped, angle)
            axis = rotation_of(pulse_of(stage, start), spins) if stage.is_pulse else None
            cos, sin = point_on_circle(math.hypot(*axis[:2])) if axis is not None and not axis[2] else (0, 1)
            if sin:
                kept.append(stage)
                frames.append((is_flipped, angle))
            elif cos < 0 and axis is not None:
                is_flipped, angle = not is_flipped, (2 * math.atan2(axis[1], axis[0]) - angle) % (2 * math.pi)
        keys = list(
            dict.fromkeys(
                (int(k), f) for s, (f, _) in zip(kept, frames, strict=True) for k in np.flatnonzero(s.largest_strengths)
            )
        )
        self.parts = [self._flipped_model(start.parts[k]) if f else start.parts[k] for k, f in keys] or [Model(0)]
        self.stages = [
            replace(
                stage, strengths=np.array([stage.strengths[k] * (f == flipped) for k, f in keys] or stage.strengths[:1])
            )
            for stage, (flipped, _) in zip(kept, frames, strict=True)
        ]
        self._starts = np.array([stage.start for stage in kept])
        self.flipped: Flags = np.array([flipped for flipped, _ in frames])
        self.angles: Floats = np.array([angle for _, angle in frames])

    @property
    def is_symmetric(self) -> bool:
        return all(map(is_symmetric, self.parts))

    @property
    def varies(self) -> bool:
        return any(stage.strengths[:, 1:].any() for stage in self.stages)

    @property
    def lasting_stage(self) -> Stage:
        """That of a constant model itself, as against those that prepare its state."""
        return next(stage for stage in self.stages if not stage.is_pulse)

    def stage_at(self, times: Floats) -> Integers:
        return np.searchsorted(self._starts, times, side="right") - 1

    def at_origin(self, preparation: Preparation) -> Preparation:
        """In the frame."""
        is_flipped, angle = self._at_origin
        turned = preparation.turned(angle)
        flipped = tuple((self.flip(left), self.flip(right)) for left, right in turned.sandwiches if is_flipped)
        return replace(turned, sandwiches=flipped or turned.sandwiches)

    def _integrals(self, frequencies: Floats) -> tuple[Floats, Floats, Floats]:
        """[stage]: its phase as a polynomial, its duration, and the phase before it."""
        polynomials = np.polynomial.polynomial.polyint(
            [frequencies @ s.strengths for s in self.stages], lbnd=-1, axis=1
        )
        durations = np.array([stage.duration for stage in self.stages])
        whole = polynomials.sum(axis=1) * durations / 2
        return np.asarray(polynomials, dtype=float), durations, np.cumsum(whole) - whole

    def phase_at_origin(self, frequencies: Floats) -> float:
        return float(self._integrals(frequencies)[2][self.origin])

    def phases(self, frequencies: Floats, times: Floats) -> Floats:
        """The integral over time of the parts' strengths times their `frequencies`."""
        (polynomials, durations, before), stages = self._integrals(frequencies), self.stage_at(times)
        x = np.minimum(2 * (times - self._starts[stages]) / np.where(durations > 0, durations, 1)[stages] - 1, 1)
        within = np.polynomial.polynomial.polyval(x, polynomials[stages].T, tensor=False) * durations[stages] / 2
        return before[stages] + within

    def flip(self, operator: Operator) -> Operator:
        spins = self._spins

        def turned(share: Word) -> Operator:
            plus, z, minus, number = share[0][1]
            return spins.minus**plus * (-spins.z) ** z * spins.plus**minus * spins.number**number

        return operator.with_factor_replaced(spins, turned) + operator.coefficient(1)

    def _flipped_model(self, model: Model) -> Model:
        assert isinstance(model.hamiltonian, Operator)
        channels = [type(c)(self.flip(c.operator), c.rate) for c in model.decoherence if isinstance(c, Jump | Local)]
        return Model(self.flip(model.hamiltonian), channels)
