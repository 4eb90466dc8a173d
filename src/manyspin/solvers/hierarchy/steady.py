"""The hierarchy at long times: coming to rest, and the wells that it cannot see."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.errors import LimitError, NoSteadyStateError
from manyspin.physics.channels import Jump
from manyspin.problem.problem import Problem
from manyspin.problem.rates import damping_rates, slowest_rate
from manyspin.solvers.budget import Budget
from manyspin.solvers.hierarchy.stepping import Stepper, Tolerance
from manyspin.solvers.hierarchy.system import System

_CONSTANT = np.ones((1, 1))
_DOUBLINGS = 200
_STEPS_OF_A_CYCLE = 300  # so many steps in one doubling are many periods
_OTHER_STARTS = 16  # random starts of the mean field, enough to find a basin of a fifth of all
_FEW_ATTEMPTS = 100  # to escape; so few are covered by the distance between weights. Without noise, ten times as many
_RELAXATION_TIMES = 30  # after these, what decays is down to rounding
_AT_REST = 1e-14  # for each period of the fastest motion, from 100 to 1e5 of which add up
_SMALL_SWING = 1e-3  # below this the state is near its fixed point, and two ends are the same
_UNDAMPED = 0.9  # a swing that shrinks less in two doublings is a cycle
_MEAN_FIELD_TOLERANCE = Tolerance(1e-7, 1e-7)
_SEARCH_SHARE = 1 / 6  # of the budget, for the other wells
_FIELD_MARGIN = 10  # trial fields reach this far beyond what the atoms could emit


def _speed(stepper: Stepper, strengths: Floats) -> float:
    """About the fastest rate of the equations at present."""
    jacobian = stepper.equations.jacobian(strengths, 0.0, stepper.state)
    if isinstance(jacobian, np.ndarray):
        return float(np.abs(np.linalg.eigvals(jacobian)).max())
    return float(np.abs(jacobian.diagonal()).max())


def settle(stepper: Stepper, problem: Problem, progress: Progress, is_patient: bool = True) -> None:
    """Double the time until the motion is down to rounding and, if patient, the slowest conceivable creep is over."""
    model = problem.schedule.parts[0]
    rates = damping_rates(model) or [1.0]
    speed = max(_speed(stepper, _CONSTANT), *rates)
    slowest = slowest_rate(model, speed) if is_patient else min(rates)
    duration, swings = 1 / speed, [np.inf, np.inf]
    for doubling in range(_DOUBLINGS):
        before, swing, steps = stepper.state.copy(), 0.0, 0
        for _ in stepper.steps(_CONSTANT, duration):
            scale = np.maximum(stepper.scales, np.abs(before))
            swing, steps = max(swing, float(np.max(np.abs(stepper.state - before) / scale))), steps + 1
        progress.report(doubling / _DOUBLINGS)
        if stepper.has_failed or (
            swing < _AT_REST * np.clip(speed * duration, 100, 1e5) and duration * slowest > _RELAXATION_TIMES
        ):
            return
        if (
            steps > _STEPS_OF_A_CYCLE
            and swing > max(_UNDAMPED * swings[-2], _SMALL_SWING)
            and duration * min(rates) > _RELAXATION_TIMES
        ):
            raise NoSteadyStateError(
                f"no steady state is reached: at t = {2 * duration:.3g} the mean still circles, as on a limit cycle. "
                "Ask for times instead. Its phase may diffuse much later, which only galerkin and dicke can follow."
            )
        # An explicit integrator would jitter around the fixed point for ever.
        stepper.is_stiff |= swing < _SMALL_SWING
        duration, swings = 2 * duration, [*swings, swing]
    stepper.has_failed = True


def escape_rate(system: System, budget: Budget) -> float:
    """How often the state attempts to leave its well for another, which no weight shows; zero if it need not count."""
    problem, equations = system.problem, system.equations(1, False, budget, is_alone=True)
    if problem.settles:
        return float(_is_multistable(system, budget))
    stepper, schedule = (
        Stepper(equations, system.start(equations), _MEAN_FIELD_TOLERANCE, budget, guarded=False),
        problem.schedule,
    )
    running = schedule.is_pulse == 0
    strengths = schedule.durations[running] @ np.abs(schedule.strengths[running]).sum(axis=2) / (problem.times[-1] or 1)
    rates = [
        strength * rate
        for part, strength in zip(schedule.parts, strengths, strict=True)
        for rate in damping_rates(part)
    ]
    speed = max([_speed(stepper, strengths[:, None]), *rates])
    if speed * problem.times[-1] < (_FEW_ATTEMPTS if rates else 10 * _FEW_ATTEMPTS):
        return 0.0
    # Looking for other wells pays only if there are too many attempts to make up for by a higher weight.
    if rates and problem.model.is_static and speed * problem.times[-1] > 10 * _FEW_ATTEMPTS:
        with budget.share(_SEARCH_SHARE * budget.work) as share, contextlib.suppress(LimitError, NoSteadyStateError):
            return speed * _is_multistable(system, share)
    return speed


class End(NamedTuple):
    """Where the mean field ends, or is when it is seen to circle."""

    mean: Floats
    is_bounded: bool
    cycle: NoSteadyStateError | None


def attractors(system: System, budget: Budget) -> Iterator[End]:
    """From the initial state, and then from random ones."""
    equations, variables = system.equations(1, False, budget, is_alone=True), system.variables
    start, random = system.start(equations), np.random.default_rng(0)
    shrinking = {part for c in system.problem.model.decoherence if not isinstance(c, Jump) for part in c.subsystems}
    largest_field = _FIELD_MARGIN * np.sqrt(10 + sum(count for _, count in variables.degree_caps()))
    for attempt in range(_OTHER_STARTS + 1):
        state, cycle = start.copy(), None
        for part, indices in variables.indices.items() if attempt else ():
            entries = state[1 + indices.start : 1 + indices.stop]
            trial = variables.kinds[part].trial_mean(random, entries, part not in shrinking, largest_field)
            entries[: len(trial)] = trial
        stepper = Stepper(equations, state, _MEAN_FIELD_TOLERANCE, budget, guarded=False)
        try:
            settle(stepper, system.problem, Progress(), is_patient=False)
        except NoSteadyStateError as error:
            cycle = error
        yield End(stepper.state[1 : 1 + variables.count], not stepper.has_failed, cycle)
        if not attempt:
            largest_field = max(largest_field, _FIELD_MARGIN * np.abs(stepper.state[1 : 1 + variables.count]).max())


def _is_multistable(system: System, budget: Budget) -> bool:
    """Whether the mean field can end in more than one place."""
    ends = attractors(system, budget)
    first = next(ends)
    if first.cycle is not None:
        raise first.cycle
    same = _SMALL_SWING * max(np.abs(first.mean).max(), 1)
    return any(
        end.cycle or not end.is_bounded or np.abs(end.mean - first.mean).max() > same for end in chain([first], ends)
    )
