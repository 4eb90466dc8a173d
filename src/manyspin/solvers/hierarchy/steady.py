"""Following the hierarchy until it comes to rest."""

from __future__ import annotations

import numpy as np

from manyspin.algebra.spins import Spins
from manyspin.compute.progress import Progress
from manyspin.errors import NoSteadyStateError
from manyspin.physics.channels import Jump
from manyspin.solvers.hierarchy.stepping import Stepper
from manyspin.solvers.hierarchy.system import System, damping_rates
from manyspin.solvers.method import Budget
from manyspin.solvers.problem import Problem

_CONSTANT = np.ones((1, 1))
_DOUBLINGS = 70
_STEPS_OF_A_CYCLE = 300
_OTHER_STARTS = 16


def settle(stepper: Stepper, problem: Problem, progress: Progress) -> None:
    """Double the time until the motion is down to rounding, so that even a very slow creep is seen to its end."""
    equations = stepper.equations
    speed = float(abs(equations.jacobian(_CONSTANT, 0.0, stepper.state)).diagonal().max())
    speed = max(speed, *(rates := damping_rates(problem.schedule.parts[0]) or [1.0]))
    duration, swings = 1 / speed, [np.inf, np.inf]
    for doubling in range(_DOUBLINGS):
        before, swing, steps = stepper.state.copy(), 0.0, 0
        for _ in stepper.steps(_CONSTANT, duration):
            scale = np.maximum(stepper.scales, np.abs(before))
            swing, steps = max(swing, float(np.max(np.abs(stepper.state - before) / scale))), steps + 1
        progress.report(doubling / _DOUBLINGS)
        if stepper.has_failed or (swing < 1e-14 * max(speed * duration, 100) and duration * min(rates) > 30):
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


def has_rivals(system: System, budget: Budget) -> bool:
    """Whether the mean field can end in more than one place.

    Noise then carries the state between those, on a time scale that no weight of the hierarchy shows.
    """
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
            settle(stepper, system.problem, Progress())
        except NoSteadyStateError:
            if not attempt:
                raise
            return True
        ends.append(stepper.state)
        largest_field = max(largest_field, 10 * np.abs(ends[0]).max())
        if stepper.has_failed or np.abs(ends[-1] - ends[0]).max() > 1e-3 * max(np.abs(ends[0]).max(), 1):
            return True
    return False
