"""A checked question, as every method receives it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from manyspin import limits
from manyspin.algebra.mode import Mode
from manyspin.algebra.operator import Operator, as_operator
from manyspin.algebra.scalar import is_number, real_number
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import State
from manyspin.arrays import Floats
from manyspin.errors import InputError, LimitError, NoSteadyStateError, shown, unknown
from manyspin.physics.model import Model
from manyspin.physics.observables import Observable, SquaredCommutator, Squeezing, TwoTime
from manyspin.solvers.schedule.stages import Schedule


@dataclass(frozen=True)
class Problem:
    model: Model
    state: State
    times: Floats
    observables: dict[str, Observable]
    tolerance: float

    @classmethod
    def checked(cls, model: Any, state: Any, times: Any, observables: Any, tolerance: Any) -> Problem:
        if not isinstance(model, Model):
            raise InputError(f"the model must be a Model, as in Model(S.z**2), got {shown(model)}")
        if isinstance(state, list | tuple) and state and all(isinstance(factor, State) for factor in state):
            state = math.prod(state[1:], start=state[0])
        if not isinstance(state, State):
            raise InputError(f"the state must be a State, as in S.coherent('+x'), got {shown(state)}")
        state._require(model.subsystems, "the model")
        named = _named(observables)
        for name, observable in named.items():
            state._require(observable.subsystems, f"the observable {name!r}")
            if observable.weight > limits.OBSERVABLE_WEIGHT:
                raise LimitError(
                    f"the observable {name!r} can have at most {limits.OBSERVABLE_WEIGHT} factors in a term"
                )
        is_steady = isinstance(times, str) and times.strip().lower() == "steady"
        points = np.array([np.inf]) if is_steady else checked_times(times)
        problem = cls(model, state, points, named, checked_tolerance(tolerance))
        if is_steady and (reason := problem.beyond("time dependence", "two times")):
            raise InputError(f"a steady state cannot go with {reason}. Ask for late times instead.")
        if is_steady and not any(channel.rate for channel in model.decoherence):
            raise NoSteadyStateError(
                "a closed system has no steady state: it never stops moving. Add decoherence, or give times."
            )
        return problem

    @property
    def is_steady(self) -> bool:
        return bool(np.isinf(self.times[-1]))

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.of(self.model, np.zeros(1) if self.is_steady else self.times)

    def beyond(self, *features: str) -> str | None:
        """The first of `features` that this problem has, in words for a refusal."""
        parts, observables = self.state.subsystems, self.observables.values()
        present = {
            "composite": (len(parts) > 1 or not isinstance(parts[0], Spins)) and "modes or several ensembles",
            "loss": bool(self.model._lossy) and "loss of atoms",
            "emulated loss": bool(self.model._emulated) and "emulated loss",
            "time dependence": not self.model._is_static and "pulses, or a Hamiltonian or rate that depends on time",
            "steady": self.is_steady and "a steady state",
            "two times": any(isinstance(o, TwoTime) for o in observables) and "correlators between two times",
            "squared commutator": any(isinstance(o, SquaredCommutator) for o in observables) and "a squared commutator",
            "entangled": not self.state._is_point and "a state that is not a product of identical spins",
        }
        return next((words for feature in features if (words := present[feature])), None)

    def known(self, name: str) -> str:
        if name not in self.observables:
            raise unknown("observable", name, self.observables)
        return name


def checked_tolerance(tolerance: Any) -> float:
    value = real_number(tolerance, "the tolerance")
    if not 0 < value < 1 or float(value) < limits.SMALLEST_TOLERANCE:
        raise InputError(
            f"the tolerance is relative and must be from {limits.SMALLEST_TOLERANCE:g} to below 1, "
            f"got {shown(tolerance)}"
        )
    return float(value)


def checked_times(times: Any) -> Floats:
    if hasattr(times, "__len__") and not is_number(times) and len(times) > limits.TIME_POINTS:
        raise LimitError(f"there can be at most {limits.TIME_POINTS:,} times, got {len(times):,}")
    try:
        if isinstance(times, str) or np.iscomplexobj(times):
            raise TypeError
        points = np.array(times, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"the times must be real numbers, as from np.linspace(0, 1, 101), or 'steady'; got {shown(times)}"
        ) from None
    if points.ndim != 1 or not len(points):
        raise InputError(f"the times must be a flat list with at least one entry, got the shape {points.shape}")
    for index in np.flatnonzero(~np.isfinite(points) | (points < 0))[:1]:
        raise InputError(
            f"times[{index}] is {points[index]}, but the evolution starts at 0: use finite times from 0 on"
        )
    for index in np.flatnonzero(np.diff(points) < 0)[:1]:
        raise InputError(f"times[{index + 1}] is {points[index + 1]}, before times[{index}]: put them in rising order")
    return points + 0.0  # no negative zero


def _default_name(observable: Any, among: list[Any]) -> str:
    """As in a study file."""
    if isinstance(observable, Squeezing) and sum(isinstance(other, Squeezing) for other in among) == 1:
        return "squeezing"
    for part in observable.subsystems if isinstance(observable, Operator) else ():
        if isinstance(part, Spins) and observable in (part.x, part.y):
            return part.name + ("x" if observable == part.x else "y")
    return observable.name if isinstance(observable, Mode) else repr(observable)


def _named(observables: Any) -> dict[str, Observable]:
    if isinstance(observables, Mapping):
        pairs = list(observables.items())
    else:
        several = isinstance(observables, Iterable) and not isinstance(observables, str)
        given = list(observables) if several else [observables]
        pairs = [(_default_name(observable, given), observable) for observable in given]
    if not pairs:
        raise InputError("there are no observables. Name at least one, as in {'Sx': S.x}.")
    for name, _ in pairs:
        if not isinstance(name, str):
            raise InputError(f"the name of an observable must be text, got {shown(name)}")
    return {
        name: value if isinstance(value, Observable) else as_operator(value, f"the observable {name!r}")
        for name, value in pairs
    }
