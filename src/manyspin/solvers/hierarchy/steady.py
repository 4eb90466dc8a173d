"""The hierarchy at long times: coming to rest, and the wells that it cannot see."""

from __future__ import annotations

import contextlib

import numpy as np

from manyspin.algebra.spins import Spins
from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.errors import LimitError, NoSteadyStateError
from manyspin.physics.channels import Jump
from manyspin.solvers.hierarchy.stepping import Stepper
from manyspin.solvers.hierarchy.system import System
from manyspin.solvers.method import Budget
from manyspin.solvers.problem import Problem
from manyspin.solvers.rates import damping_rates, slowest_rate

_CONSTANT = np.ones((1, 1))
_DOUBLINGS = 200
_STEPS_OF_A_CYCLE = 300
_OTHER_STARTS = 16
_FEW_ATTEMPTS = 100


def _speed(stepper: Stepper, weights: Floats) -> float:
    """About the fastest rate of the equations at present."""
    jacobian = stepper.equations.jacobian(weights, 0.0, stepper.state)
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
        if stepper.has_failed or (swing < 1e-14 * np.clip(speed * duration, 100, 1e5) and duration * slowest > 30):
            return
        if steps > _STEPS_OF_A_CYCLE and swing > max(0.9 * swings[-2], 1e-3) and duration * min(rates) > 30:
            raise NoSteadyStateError(
                f"no steady state is reached: at t = {2 * duration:.3g} the mean still circles, as on a limit cycle. "
                "Ask for times instead. Its phase may diffuse much later, which only the method dicke can follow."
            )
        # An explicit integrator would jitter around the fixed point for ever.
        stepper.is_stiff |= swing < 1e-3
        duration, swings = 2 * duration, [*swings, swing]
    stepper.has_failed = True


def escape_rate(system: System, budget: Budget) -> float:
    """How often the state attempts to leave its well for another, which no weight shows; zero if it need not count."""
    problem, equations = system.problem, system.equations(1, False, budget)
    if problem.is_steady:
        return float(_has_rivals(system, budget))
    stepper, schedule = Stepper(equations, system.start(equations), 1e-7, budget, guarded=False), problem.schedule
    running = schedule.is_pulse == 0
    weights = schedule.durations[running] @ np.abs(schedule.weights[running]).sum(axis=2) / (problem.times[-1] or 1)
    rates = [
        weight * rate for part, weight in zip(schedule.parts, weights, strict=True) for rate in damping_rates(part)
    ]
    speed = max([_speed(stepper, weights[:, None]), *rates])
    if speed * problem.times[-1] < (_FEW_ATTEMPTS if rates else 10 * _FEW_ATTEMPTS):
        return 0.0
    # Looking for other wells pays only if there are too many attempts to make up for by a higher weight.
    if rates and problem.model._is_static and speed * problem.times[-1] > 10 * _FEW_ATTEMPTS:
        with budget.share(budget.work / 6) as share, contextlib.suppress(LimitError, NoSteadyStateError):
            return speed * _has_rivals(system, share)
    return speed


def _has_rivals(system: System, budget: Budget) -> bool:
    """Whether the mean field can end in more than one place."""
    equations, variables = system.equations(1, False, budget), system.variables
    start, random, ends = system.start(equations), np.random.default_rng(0), []
    shrinking = {part for c in system.problem.model.decoherence if not isinstance(c, Jump) for part in c.subsystems}
    largest_field = 10 * np.sqrt(10 + sum(count for _, count in variables.degree_caps()))
    for attempt in range(_OTHER_STARTS + 1):
        state = start.copy()
        for part, indices in variables.indices.items() if attempt else ():
            entries = state[1 + indices.start : 1 + indices.start + (3 if isinstance(part, Spins) else 2)]
            direction = random.normal(size=len(entries))
            if not isinstance(part, Spins):
                length = largest_field * 10 ** random.uniform(-2, 0)
            else:  # only collective terms keep the length of the spin
                length = random.random() if part in shrinking else float(np.linalg.norm(entries))
            entries[:] = direction / np.linalg.norm(direction) * length
        stepper = Stepper(equations, state, 1e-7, budget, guarded=False)
        try:
            settle(stepper, system.problem, Progress(), is_patient=False)
        except NoSteadyStateError:
            if not attempt:
                raise
            return True
        ends.append(stepper.state)
        largest_field = max(largest_field, 10 * np.abs(ends[0]).max())
        if stepper.has_failed or np.abs(ends[-1] - ends[0]).max() > 1e-3 * max(np.abs(ends[0]).max(), 1):
            return True
    return False
