"""How far neighbouring classes drift apart. Whatever happens between them shows only faintly, or not at all."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from manyspin.algebra.letters import factors_of, profile_of
from manyspin.algebra.operator import Operator, single_factor
from manyspin.algebra.product_states import Divided
from manyspin.algebra.spread.classes import Axis, Classes
from manyspin.algebra.spread.profiles import Profile, sampled
from manyspin.arrays import Floats
from manyspin.physics.channels import Channel, Jump, Local
from manyspin.physics.model import Model
from manyspin.physics.sums import profiles_in
from manyspin.problem.problem import Problem
from manyspin.problem.rates import damping_rates, slowest_rate

_WEIGHTY = 1e-3  # of the largest weight


def _gap(classes: Classes, axis: Axis, rows: Iterable[Any]) -> float:
    """The largest sum of the steps between neighbours along the axis, of some values for each class."""
    if axis.spread not in (own := [other.spread for other in classes.axes]):
        return 0.0
    shape, along = list(classes.axes.values()), own.index(axis.spread)
    weights = np.delete(classes.weights.reshape(shape), 0, along)
    gaps = sum((np.abs(np.diff(np.reshape(row, shape), axis=along)) for row in rows), 0 * weights)
    return float(np.max(gaps, where=weights > _WEIGHTY * classes.weights.max(), initial=0))


def _local(model: Model, state: Divided) -> list[Channel]:
    return [one for one in model.decoherence if not isinstance(one, Jump) and state.atoms in one.subsystems]


def _rates(model: Model, problem: Problem, state: Divided) -> list[Floats]:
    """The frequencies that the initial mean field gives each class, and its rates."""
    assert isinstance(model.hamiltonian, Operator)
    classes, strengths = state.classes, dict[Profile, float]()
    for word, coefficient in model.hamiltonian.terms.items():
        factors = factors_of(word)
        for k, (host, (profile, _)) in enumerate(factors):
            if host == state.atoms and profile:
                others = (abs(problem.state.expect(single_factor(*other))) for other in factors[:k] + factors[k + 1 :])
                strengths[profile] = strengths.get(profile, 0) + abs(coefficient) * math.prod(others)
    rows = [size * classes.values(profile) for profile, size in strengths.items()]
    for channel in _local(model, state):
        terms = channel.operator.terms.items() if isinstance(channel, Local) else ()
        size = sum(abs(c) * np.abs(classes.values(profile_of(word[0][0]))) for word, c in terms if word) if terms else 1
        rows.append(float(channel.fixed_rate) * channel.shares(classes) * size**2)
    return rows


def _lifetime(model: Model, state: Divided) -> float:
    """Of the slowest local relaxation. A dark state of several levels lives longer than any rate says."""
    channels = [one for one in _local(model, state) if not (isinstance(one, Local) and profiles_in(one.operator))]
    rates = damping_rates(Model(0, [one for one in channels if one.share is None]))
    least = (one.at_rate(one.rate * max(sampled(one.share.terms)[0].real.min(), 0)) for one in channels if one.share)
    rates = rates or [max(damping_rates(Model(0, list(least))), default=0)]
    if state.atoms.size > 2 and max(rates):
        rates.append(slowest_rate(model, max(rates)))
    return 2 / max(min(rates), 1e-100)


class PhaseGaps:
    def __init__(self, problem: Problem, axes: Sequence[Axis]) -> None:
        schedule, states = problem.schedule, [one for one in problem.state.factors.values() if isinstance(one, Divided)]
        strengths = np.abs(schedule.strengths).sum(axis=2)
        running = np.where(schedule.is_pulse[:, None], 0, strengths).max(axis=0) + problem.is_steady
        rates = [[_rates(part, problem, state) for part in schedule.parts] for state in states]
        gaps = [
            [[_gap(state.classes, axis, rows) for rows in own] for state, own in zip(states, rates, strict=True)]
            for axis in axes
        ]
        table = np.reshape(gaps, (len(axes), len(states), len(schedule.parts)))
        angles = [[_gap(one.classes, axis, map(one.classes.of, one.numbers)) for one in states] for axis in axes]
        pulses = (table @ (strengths * schedule.is_pulse[:, None]).T).max(axis=1, initial=0)
        self._kicks = np.reshape(angles, table.shape[:2]).max(axis=1, initial=0)[:, None] + pulses.cumsum(axis=1)
        self._rates, self._starts, self._settles = table @ running, schedule.starts, problem.settles
        self._lifetimes = np.array([_lifetime(schedule.parts[0], state) for state in states])

    def gathered(self, times: Floats) -> Floats:
        """[axis, time]: the phase, or the exponent of a decay, while the atoms remember it."""
        spans = np.minimum(self._lifetimes[:, None], np.full(len(times), np.inf) if self._settles else times)
        return (self._rates[..., None] * spans).max(axis=1, initial=0) + self.sudden(times)

    def sudden(self, times: Floats) -> Floats:
        """[axis, time]: that of the initial state and of pulses, which has no history."""
        return self._kicks[:, np.searchsorted(self._starts, times, side="right") - 1] * (not self._settles)
