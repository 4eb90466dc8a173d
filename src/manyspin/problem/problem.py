"""A checked question, as every method receives it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from manyspin import features, limits
from manyspin.algebra.operator import Operator, as_operator
from manyspin.algebra.scalar import is_number, real_number
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import State
from manyspin.algebra.subsystem import Subsystem
from manyspin.arrays import Floats
from manyspin.errors import InputError, LimitError, NoSteadyStateError, shown
from manyspin.features import Feature
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Expectation, LinearMean, spelled
from manyspin.observables.observable import Observable, depends_on_time
from manyspin.observables.squeezing import Squeezing
from manyspin.physics.model import Model
from manyspin.problem.schedule.stages import Schedule
from manyspin.problem.symmetry import Step, Symmetries, steps_of

DEFAULT_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Problem:
    model: Model
    state: State
    times: Floats  # in rising order
    observables: dict[str, Observable]
    tolerance: float
    given_times: Floats  # the same in the user's order

    @classmethod
    def checked(cls, model: Any, state: Any, times: Any, observables: Any, tolerance: Any) -> Problem:
        if not isinstance(model, Model):
            raise InputError(f"the model must be a Model, as in Model(S.z**2), got {shown(model)}")
        if isinstance(state, list | tuple) and state and all(isinstance(factor, State) for factor in state):
            state = math.prod(state[1:], start=state[0])
        if not isinstance(state, State):
            raise InputError(f"the state must be a State, as in S.coherent('+x'), got {shown(state)}")
        state.require(model.subsystems, "the model")
        named = _named(observables)
        for name, observable in named.items():
            state.require(observable.subsystems, f"the observable {name!r}")
            if observable.weight > limits.OBSERVABLE_WEIGHT:
                raise LimitError(
                    f"the observable {name!r} can have at most {limits.OBSERVABLE_WEIGHT} factors in a term"
                )
        is_steady = isinstance(times, str) and times.strip().lower() == "steady"
        points = np.array([np.inf]) if is_steady else checked_times(times)
        problem = cls(model, state, np.sort(points), named, checked_tolerance(tolerance), points)
        for feature in (features.TIME_DEPENDENCE, features.TWO_TIMES) if is_steady else ():
            if feature in problem.features:
                raise InputError(f"a steady state cannot go with {feature.words}. Ask for late times instead.")
        if is_steady and any(map(depends_on_time, named.values())):
            raise InputError("a steady state has no time, so no observable can contain t. Ask for late times instead.")
        if is_steady and not any(channel.rate for channel in model.decoherence):
            raise NoSteadyStateError(
                "a closed system has no steady state: it never stops moving. Add decoherence, or give times."
            )
        return problem

    def at(self, times: Floats) -> Problem:
        """The same at other times, which rise."""
        return replace(self, times=times, given_times=times)

    @property
    def is_steady(self) -> bool:
        return bool(np.isinf(self.times[-1]))

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.of(self.model, np.zeros(1) if self.is_steady else self.times)

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        """All that a method must take to solve it."""
        conditions = {
            features.SEVERAL_SUBSYSTEMS: len(self.state.subsystems) > 1,
            features.TIME_DEPENDENCE: not self.model.is_static,
            features.STEADY_STATE: self.is_steady,
            features.CORRELATED_STATES: not self.state.is_uncorrelated,
        }
        present = [
            *(part.feature for part in self.state.subsystems),
            *(feature for channel in self.model.decoherence for feature in channel.features),
            *(feature for feature, holds in conditions.items() if holds),
            *(feature for mean in self.means for feature in mean.features),
        ]
        return tuple(dict.fromkeys(present))

    @cached_property
    def means(self) -> list[Observable]:
        """All that a method must give."""
        return list(dict.fromkeys(mean for observable in self.observables.values() for mean in observable.means))

    @property
    def spins(self) -> Spins:
        """The only subsystem, for the methods that take no other."""
        (part,) = self.state.subsystems
        return cast(Spins, part)

    @property
    def weight(self) -> int:
        return max((mean.weight for mean in self.means), default=0)

    def is_undefined_at_start(self, observable: Observable) -> bool:
        """By the exact means of the state, unless a pulse acts on that first."""
        start = np.zeros(1)

        def read(node: Observable) -> Estimate | None:
            if not isinstance(node, LinearMean):
                return Estimate(start + np.nan, start + np.inf) if node.is_mean and not node.arguments else None
            products = (o if p is None else p.left * o + o * p.right for o, p in node.terms(self.state))
            value = np.array([complex(self.state.expect(sum(products, Operator())))])
            return node.total([Estimate(value, ROUNDING * np.abs(value))], start)

        with np.errstate(all="ignore"):
            return all(pulse.time for pulse in self.model.pulses) and bool(
                observable.estimate(read, start).undefined[0]
            )

    @cached_property
    def _vanishing(self) -> dict[Observable, bool]:
        return {}

    def vanishes(self, observable: Observable) -> bool:
        """Whether a symmetry or a conservation law keeps it zero."""
        if observable not in self._vanishing:
            moves = self.times[-1] > 0 or bool(self.model.pulses)
            if not moves or self.model.is_static:
                steps = [Step([self.model] * bool(moves), is_pulse=False, is_observed=True)]
            else:
                steps = steps_of(self.schedule, self.times)
            symmetries = Symmetries(self.model, steps, self.state, forgets_state=self.is_steady)
            self._vanishing[observable] = observable.vanishes(symmetries)
        return self._vanishing[observable]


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
    return points + 0.0  # no negative zero


def _default_name(observable: Any, among: list[Any]) -> str:
    """As in a study file."""
    if isinstance(observable, Squeezing) and sum(isinstance(other, Squeezing) for other in among) == 1:
        return "squeezing"
    if isinstance(observable, Operator) and len(observable.subsystems) == 1 and spelled(observable).isidentifier():
        return spelled(observable)
    return observable.name if isinstance(observable, Subsystem) else repr(observable)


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
        name: value
        if isinstance(value, Observable)
        else Expectation(as_operator(value, f"the observable {name!r}"), is_bare=True)
        for name, value in pairs
    }
