"""Atoms that take a few listed values, a whole number of them each: every class is an ensemble of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from manyspin.algebra.letters import Letter
from manyspin.algebra.operator import Operator, single_factor
from manyspin.algebra.product_states import Divided
from manyspin.algebra.states import State
from manyspin.algebra.subsystem import Ensemble, Subsystem
from manyspin.arrays import Floats
from manyspin.observables.estimate import Estimate
from manyspin.observables.means import Mean
from manyspin.observables.observable import Observable, Reader, Size
from manyspin.physics.channels import Channel, Jump, Local
from manyspin.physics.model import Model, Pulse
from manyspin.physics.signal import Driven
from manyspin.physics.sums import in_class
from manyspin.problem.problem import Problem
from manyspin.solvers.solution import Solution

_MOST_CLASSES = 24  # of two states each, at least: more would not fit


def whole_classes(problem: Problem) -> Problem | None:
    axes = problem.spreading.axes
    if not all(axis.rule(_MOST_CLASSES).is_exact for axis in axes):
        return None
    divided = problem.in_classes([_MOST_CLASSES] * len(axes))
    states = [state for state in divided.state.factors.values() if isinstance(state, Divided)]
    if sum(len(state.classes) for state in states) > _MOST_CLASSES:
        return None
    return divided if all(n.q == 1 for state in states for n in state.classes.counts(state.atoms.count)) else None


@dataclass(frozen=True)
class _Over(Observable):
    """The original, as a function of other arguments."""

    original: Observable
    operands: tuple[Observable, ...]

    @property
    def arguments(self) -> tuple[Observable, ...]:
        return self.operands

    def combine(self, arguments: Sequence[Estimate], times: Floats) -> Estimate:
        return self.original.combine(arguments, times)

    @property
    def size(self) -> Size:
        return self.original.size

    @property
    def is_arithmetic(self) -> bool:  # type: ignore[override]
        return self.original.is_arithmetic


class Separation:
    def __init__(self, problem: Problem) -> None:
        divided, factors = problem.derived(whole_classes), dict[Any, Any]()
        assert divided is not None
        self._portions: dict[Subsystem, tuple[Divided, list[Ensemble]]] = {}
        for part, state in divided.state.factors.items():
            if not isinstance(state, Divided):
                factors[part] = state
                continue
            each = enumerate(zip(state.classes.counts(state.atoms.count), state.states, strict=True))
            own = dict(state.atoms.portion(int(n), f"{part.name}__{k}", one.density) for k, (n, one) in each)
            self._portions[part], factors = (state, list(own)), factors | own
        model, self.node = problem.model, cache(self._node)
        channels = [one for channel in model.decoherence for one in self._channels(channel)]
        pulses = [Pulse(pulse.time, self._keeping_adjoints(pulse.rotate)) for pulse in model.pulses]
        self.problem = replace(
            problem,
            model=Model(Driven.of(model.hamiltonian).mapped(self._keeping_adjoints), channels, pulses=pulses),
            state=State(factors),
            observables={name: self.node(one) for name, one in problem.observables.items()},
        )

    def _image(self, host: Subsystem, letter: Letter) -> Operator:
        if host not in self._portions:
            return single_factor(host, letter)
        state, portions = self._portions[host]
        values = state.classes.values(letter[0])
        return sum(
            (single_factor(one, ((), letter[1])) * x for one, x in zip(portions, values, strict=True)), Operator()
        )

    def _operator(self, operator: Operator) -> Operator:
        return operator.substituted(self._image)

    def _keeping_adjoints(self, operator: Operator) -> Operator:
        """Ordering has put squares of functions into it, which round unlike the products of their values."""
        return (self._operator(operator) + self._operator(operator.dag()).dag()) / 2

    def _channels(self, channel: Channel) -> list[Channel]:
        if isinstance(channel, Jump):
            return [Jump(self._operator(channel.operator), channel.rate)]
        if not isinstance(channel, Local) or channel.ensemble not in self._portions:
            return [channel]
        state, portions = self._portions[channel.ensemble]
        channels: list[Channel] = []
        for k, (atoms, share) in enumerate(zip(portions, channel.shares(state.classes), strict=True)):
            jump = in_class(atoms, channel.operator, state.classes, k)
            channels += [Local(jump, channel.rate * share)] if jump.weight else []
        return channels

    def _node(self, node: Observable) -> Observable:
        if isinstance(node, Mean):
            return node.with_operators(self._operator)
        return _Over(node, tuple(map(self.node, node.arguments)))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"node": self._node}


class Separated(Solution):
    def __init__(self, problem: Problem, separation: Separation, inner: Solution) -> None:
        super().__init__(problem, inner.details, inner.advice)
        self._separation, self._inner = separation, inner
        self.continuous, self.search_points = inner.continuous, inner.search_points

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        images = {mean: self._separation.node(mean) for one in observables for mean in one.means}
        return dict(zip(images, self._inner.evaluate(list(images.values()), times), strict=True)).get

    def peak_and_area(self, name: str) -> tuple[Estimate, Estimate]:
        return self._inner.source(name).peak_and_area(name)
