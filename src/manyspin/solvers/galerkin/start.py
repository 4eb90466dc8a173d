"""The initial state of a method that starts from pure states, and the stages that lead on from it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from manyspin import features
from manyspin.algebra.bloch import BlochState, point_on_circle
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar, exact
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import Factor
from manyspin.arrays import Floats
from manyspin.physics.channels import Jump, Local
from manyspin.physics.model import Model
from manyspin.problem.problem import Problem
from manyspin.problem.schedule.stages import Schedule, Stage

_Rationals = NDArray[Any]


@dataclass(frozen=True)
class Start:
    """A mixed product state is a pure one after some local decay, which is one more stage that takes no time."""

    state: Factor
    parts: list[Model]
    stages: list[Stage]
    origin: int = 0  # the stage before which correlators start

    @classmethod
    def of(cls, problem: Problem, late_time: float = 1.0) -> Start:
        """For a steady state, the stages run to `late_time`."""
        start = cls._without_origin(problem, late_time)
        if problem.offset:
            return replace(
                start, origin=[s.start == problem.offset and not s.is_pulse for s in start.stages].index(True)
            )
        return replace(start, origin=len(start.parts) - len(problem.schedule.parts))  # after the decay, if there is one

    @classmethod
    def _without_origin(cls, problem: Problem, late_time: float) -> Start:
        only_settles = problem.is_steady or (problem.settles and not problem.times[-1])
        spins, schedule = problem.spins, (problem.at(np.array([late_time])) if only_settles else problem).schedule
        state, stages = problem.state.factors[spins], list(schedule)
        if not isinstance(state, BlochState):
            return cls(state, schedule.parts, stages)
        vector, is_pure = np.array(state.centre()), state.is_pure
        may_turn = features.TWO_TIMES not in problem.features or problem.origin > 0
        while (
            may_turn and stages[0].is_pulse and (axis := rotation_of(pulse_of(stages[0], schedule), spins)) is not None
        ):
            vector, stages = _turned(vector, axis), stages[1:]
        side = 1 if vector[2] >= 0 else -1  # decay from the nearer pole takes at most a half-life
        height = 1 + side * vector[2]
        if is_pure:
            return cls(_projected(spins.count, vector[:2] / height, side), schedule.parts, stages)
        sine = float(vector[:2] @ vector[:2] / (2 * height))  # squared, of half the angle from that pole
        decay = max(math.log1p(-sine) - math.log1p(float(height / 2 - 1)), 0.0)
        pure = _projected(spins.count, vector[:2] * exact(1 / math.sqrt(2 * float(height) * (1 - sine))).re, side)
        strengths = np.zeros((len(schedule.parts) + 1, stages[0].strengths.shape[1]))
        strengths[-1, 0] = 1
        stages = [
            Stage(0.0, 1.0, strengths, True),
            *(replace(s, strengths=np.pad(s.strengths, [(0, 1), (0, 0)])) for s in stages),
        ]
        return cls(pure, [*schedule.parts, Model(0, Local(spins.minus if side > 0 else spins.plus, decay))], stages)


def has_local_jumps(parts: Sequence[Model]) -> bool:
    return any(isinstance(channel, Local) and channel.rate for part in parts for channel in part.decoherence)


def charged_jumps(parts: Sequence[Model]) -> list[Operator]:
    """The collective jumps that change Sz."""
    jumps = [channel.operator for part in parts for channel in part.decoherence if isinstance(channel, Jump)]
    return [jump for jump in jumps if set(jump.by_charge()) - {0}]


def pulse_of(stage: Stage, schedule: Schedule | Start) -> Model:
    return schedule.parts[int(np.argmax(stage.largest_strengths))]


def rotation_of(pulse: Model, spins: Spins) -> Floats | None:
    """Its axis times its angle, if the pulse is a rotation."""
    generator = pulse.hamiltonian
    assert isinstance(generator, Operator)
    plus, z = generator.coefficient(spins.plus), generator.coefficient(spins.z)
    if pulse.decoherence or (generator - plus * spins.plus - plus.conjugate() * spins.minus - z * spins.z).weight:
        return None
    return np.array([2 * float(plus.real), -2 * float(plus.imag), float(z)])


def _turned(vector: _Rationals, axis: Floats) -> _Rationals:
    """By Rodrigues's formula, with right angles exact."""
    angle = float(np.linalg.norm(axis))
    unit, (cos, sin) = np.array([exact(float(part / (angle or 1))).re for part in axis]), point_on_circle(angle)
    across = np.roll(unit, -1) * np.roll(vector, 1) - np.roll(unit, 1) * np.roll(vector, -1)
    return np.asarray(vector * cos + across * sin + unit * (unit @ vector * (1 - cos)))


def _projected(count: int, point: _Rationals, side: int) -> BlochState:
    """The pure state at a point of the stereographic plane round a pole. Angles would lose a small tilt from -z."""
    square = point @ point
    return BlochState(count, tuple(Scalar(part / (1 + square)) for part in (*(2 * point), side * (1 - square))))
