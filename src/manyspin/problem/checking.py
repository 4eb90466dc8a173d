"""From what a user passes to a `Problem`, or to an error that says what is wrong."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from manyspin import features, limits
from manyspin.algebra.operator import Operator, as_operator
from manyspin.algebra.product_states import Independent
from manyspin.algebra.scalar import real_number
from manyspin.algebra.spread.profiles import largest
from manyspin.algebra.states import UNEQUAL_NEED_PRODUCT, State
from manyspin.algebra.subsystem import Subsystem
from manyspin.errors import InputError, LimitError, NoSteadyStateError, shown
from manyspin.observables.estimate import ROUNDING
from manyspin.observables.means import Expectation, spelled
from manyspin.observables.observable import Observable, Setting, depends_on_time
from manyspin.observables.spectra import Linewidth, Spectrum
from manyspin.observables.squeezing import Squeezing
from manyspin.physics.model import Model
from manyspin.problem.points import Frequencies, checked_origin, checked_times, says_steady
from manyspin.problem.problem import Problem

_TIME_ROUNDING = 0.01  # of the tolerance: the most that adding the origin may round the span of the times


def checked_problem(model: Any, state: Any, times: Any, observables: Any, tolerance: Any, origin: Any = 0) -> Problem:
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
            raise LimitError(f"the observable {name!r} can have at most {limits.OBSERVABLE_WEIGHT} factors in a term")
    is_spectrum, start = isinstance(times, Frequencies), checked_origin(origin)
    points = times.values.copy() if is_spectrum else np.array([np.inf]) if says_steady(times) else checked_times(times)
    if is_spectrum or says_steady(times):
        if 0 < start < math.inf:
            raise InputError("a steady state, and so its spectrum, has no origin in time. Leave the origin out.")
        start = 0.0
    offset = start if start < math.inf else 0.0
    is_closed = not any(channel.rate for channel in model.decoherence)
    setting = Setting(start, is_closed and all(factor.is_pure for factor in state.factors.values()))
    named = {name: observable.in_setting(setting) for name, observable in named.items()}
    rising = np.sort(points) + offset
    problem = Problem(model, state, rising, named, checked_tolerance(tolerance), points, start, is_spectrum)
    _check_points(problem)
    _check_spread(problem)
    return problem


def _check_spread(problem: Problem) -> None:
    for atoms, profiles in problem.profiles.items():
        if not isinstance(problem.state.factors[atoms], Independent):
            raise InputError(UNEQUAL_NEED_PRODUCT)
        if problem.model.losing("emulated"):
            raise InputError("emulated loss cannot go with atoms that differ. Use exact loss.")
        for profile in profiles:
            largest(profile)  # which refuses a pole
    _ = problem.spreading  # which refuses too many parameters


def _check_points(problem: Problem) -> None:
    if 0 < _TIME_ROUNDING * problem.tolerance * problem.given_times.max() < ROUNDING * problem.offset:
        raise LimitError("the origin is too late to resolve such short times. Use an earlier one, or 'steady'.")
    if not problem.is_over_frequencies and any(isinstance(mean, Spectrum) for mean in problem.means):
        raise InputError(
            "a spectrum needs frequencies in place of the times: frequencies = { start, stop, points } "
            "in a study, or Frequencies(values) in Python"
        )
    if not problem.is_steady and any(isinstance(mean, Linewidth) for mean in problem.means):
        raise InputError('a linewidth is that of the steady state. Give "steady" as the times.')
    if problem.is_over_frequencies and not any(isinstance(mean, Spectrum) for mean in problem.means):
        raise InputError("only a spectrum depends on frequency. Ask for one, such as spectrum(Sp, Sm), or give times.")
    if problem.is_steady and features.TWO_TIMES in problem.features:
        raise InputError(
            f'a steady state cannot go with {features.TWO_TIMES.words}. Give times, and "steady" as the origin.'
        )
    if problem.settles and not problem.model.is_static:
        raise InputError(f"a steady state cannot go with {features.TIME_DEPENDENCE.words}. Ask for late times instead.")
    if problem.is_steady and any(map(depends_on_time, problem.observables.values())):
        raise InputError("a steady state has no time, so no observable can contain t. Ask for late times instead.")
    if problem.settles and not any(channel.rate for channel in problem.model.decoherence):
        raise NoSteadyStateError(
            "a closed system has no steady state: it never stops moving. Add decoherence, or give times."
        )


def checked_tolerance(tolerance: Any) -> float:
    value = real_number(tolerance, "the tolerance")
    if not 0 < value < 1 or float(value) < limits.SMALLEST_TOLERANCE:
        raise InputError(
            f"the tolerance is relative and must be from {limits.SMALLEST_TOLERANCE:g} to below 1, "
            f"got {shown(tolerance)}"
        )
    return float(value)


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
        pairs = []
        for observable in given:  # two signals, such as two lambdas, can print alike
            name = _default_name(observable, given)
            others = {id(one) for own, one in pairs if own.partition(" #")[0] == name and one != observable}
            pairs.append((f"{name} #{len(others) + 1}" if others else name, observable))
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
