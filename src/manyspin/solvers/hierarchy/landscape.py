"""Where the mean field can end, and so which wells there are that no weight can see."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from manyspin.algebra.subsystem import Ensemble
from manyspin.arrays import Floats
from manyspin.errors import LimitError, NoSteadyStateError
from manyspin.observables.means import Mean
from manyspin.physics.channels import Jump
from manyspin.problem.group import Group
from manyspin.problem.problem import Problem
from manyspin.problem.rates import damping_rates, weakest_damping
from manyspin.solvers.budget import Budget
from manyspin.solvers.hierarchy import steady
from manyspin.solvers.hierarchy.stepping import Stepper, Tolerance
from manyspin.solvers.hierarchy.system import System

_OTHER_STARTS = 16  # random starts of the mean field, enough to find a basin of a fifth of all
_FEW_ATTEMPTS = 100  # to escape; so few are covered by the distance between weights. Without noise, ten times as many
_TOLERANCE = Tolerance(1e-5, 1e-5)
_AT_REST, _SAME = 1e-6, 1e-3  # a swing, and a distance between two ends
_JITTER = 1e-4  # the swing that the integrator's error leaves, when a laser's phase keeps turning
_STRETCH, _STRETCHES = 4, 100  # each look at the mean field is so many times longer than the last
_SEARCH_SHARE = 1 / 6  # of the budget, for the other wells
_FIELD_MARGIN = 10  # trial fields reach this far beyond what the atoms could emit
_NEUTRAL = 1e-5  # of the weakest damping: a slower relaxation is that of a phase or a conserved length
_SLAVED = 100  # times faster than all else: such a decay only follows, and attempts nothing
_NAMED = 3


class End(NamedTuple):
    """Where the mean field ends, or is when it is seen to circle."""

    mean: Floats
    is_bounded: bool
    cycle: NoSteadyStateError | None


class Landscape:
    """For a constant model with some damping. A turn that is a symmetry does not count as motion."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem, self._budget = problem, budget
        self._system = system = System(problem.at_rest.at(np.ones(1)) if problem.settles else problem, budget)
        self.variables, self._equations = system.variables, system.equations(1, False, budget, is_alone=True)
        self._rates = damping_rates(problem.model) or [1.0]
        self._rates.append(weakest_damping(problem.model, max(self._rates)))
        self.group = Group(problem.model, self.variables)

    def _linearised(self, state: Floats) -> Floats:
        return np.nan_to_num(self._equations.jacobian(steady.CONSTANT, 0.0, state))[1:, 1:]

    def _eigenvalues(self, state: Floats) -> Any:
        return np.linalg.eigvals(self._linearised(state))

    def _relaxation_rates(self, state: Floats) -> Floats:
        """The slowest first, in the frame that turns with the state."""
        matrix = self._linearised(state)
        if self.group.broken(state[1:], _SAME)[1]:
            velocity, turning = self._equations.derivative(steady.CONSTANT, 0.0, state)[1:], self.group.turnings()
            speeds = np.linalg.lstsq((turning @ state[1:]).T, velocity, rcond=1e-6)[0]
            matrix = matrix - np.tensordot(speeds, turning, 1)
        return np.sort(-np.linalg.eigvals(matrix).real)

    def _end(self, state: Floats) -> End:
        stepper = Stepper(self._equations, state, _TOLERANCE, self._budget, guarded=False)
        unturned = self.group.unturned
        duration, swings = 1 / max(np.abs(self._eigenvalues(state)).max(), *self._rates), [np.inf]
        for _ in range(_STRETCHES):
            before, swing, steps = unturned(stepper.state[1:]), 0.0, 0
            for some in stepper.steps(steady.CONSTANT, duration):
                moves = np.abs(unturned(some.states[:, -1, 1:]) - before) / np.maximum(np.abs(before), 1)
                swing, steps = max(swing, float(moves.max())), steps + len(moves)
            is_late = duration * min(self._rates) > steady.RELAXATION_TIMES
            is_trapped = swing < _JITTER and self._is_trapped(stepper.state, duration)
            if stepper.has_failed or is_trapped or (swing < _AT_REST and is_late):
                return End(stepper.state[1:], not stepper.has_failed, None)
            if is_late and steps > steady.STEPS_OF_A_CYCLE and swing > max(steady.UNDAMPED * swings[-1], _SAME):
                return End(stepper.state[1:], True, steady.circling(duration))
            stepper.is_stiff |= swing < _SAME
            duration, swings = _STRETCH * duration, [swing]
        return End(stepper.state[1:], False, None)

    def _is_trapped(self, state: Floats, duration: float) -> bool:
        """Whether all but a phase has had time to relax, so that a weak channel has nothing left to change."""
        rates = self._relaxation_rates(state)
        is_circle = self.group.broken(state[1:], _SAME)[1]
        return bool(rates[int(is_circle)] * duration > 1 and rates[0] * duration > -0.1)

    def ends(self) -> Iterator[End]:
        """From the initial state, and then from random ones."""
        variables, start, random = self.variables, self._system.start(self._equations), np.random.default_rng(0)
        shrinking = {part for c in self._problem.model.decoherence if not isinstance(c, Jump) for part in c.subsystems}
        largest_field = _FIELD_MARGIN * np.sqrt(10 + sum(count for _, count in variables.degree_caps()))
        for attempt in range(_OTHER_STARTS + 1):
            state = start.copy()
            for part, kind, indices, *_ in variables.blocks if attempt else ():
                entries = state[1 + indices.start : 1 + indices.stop]
                trial = kind.trial_mean(random, entries, part not in shrinking, largest_field)
                entries[: len(trial)] = trial
            yield (end := self._end(state))
            if not attempt and end.is_bounded:
                largest_field = max(largest_field, _FIELD_MARGIN * np.abs(end.mean).max())

    @cached_property
    def _found(self) -> tuple[list[End], bool]:
        """One end of each kind, until there are two; and whether the initial state rests on an unstable balance."""
        kinds, is_balanced = list[End](), False
        for number, end in enumerate(self.ends()):
            if not number and self._is_unstable(end):
                is_balanced = True
            elif not any(self._are_alike(end, other) for other in kinds):
                kinds.append(end)
            if len(kinds) > 1 or (kinds and kinds[0].cycle):
                break
        return kinds, is_balanced

    def _is_unstable(self, end: End) -> bool:
        is_point = end.is_bounded and end.cycle is None and not self.group.broken(end.mean, _SAME)[1]
        eigenvalues = self._eigenvalues(np.append(1.0, end.mean)) if is_point else np.zeros(1)
        return bool(eigenvalues.real.max() > max(_NEUTRAL * min(self._rates), 1e-9 * np.abs(eigenvalues).max()))

    def _are_alike(self, first: End, second: End) -> bool:
        if first.cycle or second.cycle or not (first.is_bounded and second.is_bounded):
            return False
        own = self.group.unturned(first.mean)
        distances = (np.abs(self.group.unturned(image) - own) for image in self.group.images(second.mean))
        return any(np.all(one <= _SAME * np.maximum(np.abs(own), 1)) for one in distances)

    def check_for_cycle(self) -> None:
        if (cycle := self._found[0][0].cycle) is not None:
            raise cycle

    @property
    def attractor(self) -> Floats | None:
        """The only one, but for its images under the model's symmetries."""
        first, *others = self._found[0]
        return first.mean if first.is_bounded and not first.cycle and not others else None

    @property
    def is_plain(self) -> bool:
        """Whether the initial state leads to the only attractor, which has all the symmetries."""
        return self.attractor is not None and not self._found[1] and not self.group.broken(self.attractor, _SAME)[0]

    @property
    def is_circle(self) -> bool:
        return self.attractor is not None and self.group.broken(self.attractor, _SAME)[1]

    def allows_escape(self) -> bool:
        """Into a well that the observables can tell from this one. Along a circle there is no barrier."""
        if self.attractor is None:
            return True
        operators = (one for mean in self._problem.means if isinstance(mean, Mean) for one in mean.operators)
        is_blind = all(self.group.averaged(one) == one for one in operators)
        return self.group.broken(self.attractor, _SAME) == (True, False) and not is_blind

    def relaxation(self) -> float:
        """The slowest rate about the attractor."""
        assert self.attractor is not None
        rates = self._relaxation_rates(np.append(1.0, self.attractor))[int(self.is_circle) :]
        moving = rates[rates > max(_NEUTRAL * min(self._rates), 1e-9 * rates[-1])]
        return float(moving[0]) if len(moving) else 0.0

    def branches(self) -> str:
        """For a message."""
        names = []
        for end in self._found[0]:
            values = []
            for part in self.variables.state.subsystems[:_NAMED]:
                axes = list(part.axes.items())[:_NAMED]
                for name, one in (
                    axes if isinstance(part, Ensemble) else [(repr(part.charge_operator), part.charge_operator)]
                ):
                    terms = self.variables.terms(self.variables.parts(self.variables.symbol(one))[0])
                    value = sum(float(c) * np.prod(end.mean**powers) for powers, _, c in terms)
                    size = part.count / 2 if isinstance(part, Ensemble) else 1
                    values.append(f"{name} = {round(value / size, 4) * size + 0:.4g}")
            names.append("a limit cycle" if end.cycle else ", ".join(values) if end.is_bounded else "a runaway")
        if len(names) < 2:
            return "The mean field breaks a symmetry, or has no fixed point."
        return f"The mean field has several attractors, and this method sees only one: ({') and ('.join(names)})."


def escape_rate(system: System, budget: Budget) -> float:
    """How often the state attempts to leave its well for another, which no weight shows; zero if none is possible."""
    problem, equations = system.problem, system.equations(1, False, budget, is_alone=True)
    schedule, end = problem.schedule, float(problem.times[-1])
    running = schedule.is_pulse == 0
    strengths = schedule.durations[running] @ np.abs(schedule.strengths[running]).sum(axis=2) / (end or 1)
    rates = [
        strength * rate
        for part, strength in zip(schedule.parts, strengths, strict=True)
        for rate in damping_rates(part)
    ]
    eigenvalues = np.linalg.eigvals(equations.jacobian(strengths[:, None], 0.0, system.start(equations)))
    speed = max([np.abs(eigenvalues).max(), *rates])
    if speed * end < (_FEW_ATTEMPTS if rates else 10 * _FEW_ATTEMPTS):
        return 0.0
    if rates and problem.model.is_static:
        with budget.share(_SEARCH_SHARE * budget.work) as share, contextlib.suppress(LimitError):
            if not Landscape(problem, share).allows_escape():
                return 0.0
    slow = _unslaved(eigenvalues, rates, end)
    return slow if slow * end >= _FEW_ATTEMPTS or slow == speed else 0.0


def _unslaved(eigenvalues: Any, rates: list[float], end: float) -> float:
    """The fastest rate, apart from decays so fast that they only follow the rest, as that of a bad cavity."""
    fastest = float(-eigenvalues.real.min())
    is_slaved = -eigenvalues.real > fastest / 3
    rest = max([np.abs(eigenvalues[~is_slaved]).max(), *(rate for rate in rates if rate < fastest / 3), 1 / end])
    return float(rest if fastest > _SLAVED * rest else max([np.abs(eigenvalues).max(), *rates]))
