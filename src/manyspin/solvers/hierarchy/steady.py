"""The hierarchy at long times: coming to rest."""

from __future__ import annotations

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.errors import NoSteadyStateError
from manyspin.problem.problem import Problem
from manyspin.problem.rates import damping_rates, slowest_rate, weakest_damping
from manyspin.solvers.hierarchy.stepping import Stepper

CONSTANT = np.ones((1, 1))
_DOUBLINGS = 200
STEPS_OF_A_CYCLE = 300  # so many steps in one doubling are many periods
_FEW_ENTRIES = 400  # whose eigenvalues are cheap
RELAXATION_TIMES = 30  # after these, what decays is down to rounding
_AT_REST = 1e-14  # for each period of the fastest motion, from 100 to 1e5 of which add up
SMALL_SWING = 1e-3  # below this the state is near its fixed point
_ONE_WAY = 0.999  # a motion that ends this near its furthest has not turned back
UNDAMPED = 0.9  # a swing that shrinks less in two doublings is a cycle


def _speed(stepper: Stepper, strengths: Floats) -> float:
    """About the fastest rate of the equations at present."""
    if len(stepper.state) > _FEW_ENTRIES:
        stepper.equations.derivative(strengths, 0.0, stepper.state)
        return stepper.equations.fastest_decay()
    return float(
        np.abs(np.linalg.eigvals(np.nan_to_num(stepper.equations.jacobian(strengths, 0.0, stepper.state)))).max()
    )


def settle(stepper: Stepper, problem: Problem, progress: Progress) -> None:
    """Double the time until the motion is down to rounding and the slowest conceivable creep is over."""
    model = problem.schedule.parts[0]
    rates = damping_rates(model) or [1.0]
    speed = max(_speed(stepper, CONSTANT), *rates)
    slowest = slowest_rate(model, speed)
    duration, swings = 1 / speed, [np.inf, np.inf]
    for doubling in range(_DOUBLINGS):
        before, swing, steps = stepper.state.copy(), 0.0, 0
        for some in stepper.steps(CONSTANT, duration):
            scale = np.maximum(stepper.scales, np.abs(before))
            swing = max(swing, float(np.max(np.abs(some.states[:, -1] - before) / scale)))
            steps = steps + len(some.starts)
        progress.report(doubling / _DOUBLINGS)
        if stepper.has_failed or (
            swing < _AT_REST * np.clip(speed * duration, 100, 1e5) and duration * slowest > RELAXATION_TIMES
        ):
            return
        is_creep = np.max(np.abs(stepper.state - before) / scale) > _ONE_WAY * swing
        if (
            steps > STEPS_OF_A_CYCLE
            and not is_creep
            and swing > max(UNDAMPED * swings[-2], SMALL_SWING)
            and duration * weakest_damping(model, speed) > RELAXATION_TIMES
        ):
            raise circling(2 * duration)
        # An explicit integrator would jitter around the fixed point for ever.
        stepper.is_stiff |= swing < SMALL_SWING
        duration, swings = 2 * duration, [*swings, swing]
    stepper.has_failed = True


def circling(time: float) -> NoSteadyStateError:
    return NoSteadyStateError(
        f"no steady state is reached: at t = {time:.3g} the mean still circles, as on a limit cycle. "
        "Ask for times instead. Its phase may diffuse much later, which only galerkin and dicke can follow."
    )
