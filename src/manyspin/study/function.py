"""A Python function from parameters to a problem, in the place of a study."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

from manyspin.algebra.scalar import is_number, real_float
from manyspin.algebra.states import State
from manyspin.algebra.subsystem import Ensemble
from manyspin.errors import InputError, located, shown, unknown
from manyspin.experiments.source import Posed, Values
from manyspin.physics.model import Model
from manyspin.problem.checking import checked_problem
from manyspin.problem.problem import DEFAULT_TOLERANCE
from manyspin.solvers.method import Method
from manyspin.solving import checked_method
from manyspin.study.content import storable
from manyspin.study.experiment import Experiment
from manyspin.study.goals import read_fit, read_goal
from manyspin.study.grid import read_grid
from manyspin.study.noise import read_noise
from manyspin.study.study import load_study


@dataclass(frozen=True, eq=False)
class Problem:
    """The arguments of `solve`, for a function of parameters to return. `noise` is like the table [noise]."""

    model: Model
    state: State
    times: Any
    observables: Any
    _: KW_ONLY
    origin: Any = 0
    method: Method | str = "auto"
    tolerance: float = DEFAULT_TOLERANCE
    noise: Mapping[str, Any] | None = None


class _Function(Experiment):
    def __init__(self, function: Callable[..., Any], given: Mapping[str, Any], tables: Mapping[str, Any]) -> None:
        self._function, self._given, self._tables = function, dict(given), storable(tables)
        self.source = getattr(getattr(function, "func", function), "__name__", "the function")
        with self.located():
            arguments = inspect.signature(function).parameters.values()
            self._takes_any = any(one.kind is one.VAR_KEYWORD for one in arguments)
            named = [one for one in arguments if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)]
            self._names, self._counts = [one.name for one in named], dict[str, bool]()
            self._own = {one.name: one.default for one in named if one.default is not one.empty} | self._given
            self._read_tables()

    def _read_tables(self) -> None:
        """A parameter with no default starts at its first value in the sweep, or in the middle of its bounds."""
        with located("sweep"):
            self.grid = read_grid(self._tables.get("sweep", {}), {"N"})
        goal = read_goal(self._tables.get("optimise"), real_float, None)
        bounds = goal.bounds if goal else {}
        middles = {name: round(sum(ends) / 2) if name == "N" else sum(ends) / 2 for name, ends in bounds.items()}
        self._own = middles | {name: values[0] for name, values in self.grid.items()} | self._own
        for name in self._own if not self._takes_any else ():
            if name not in self._names:
                raise unknown("parameter", name, self._names)
        for name in [name for name in self._names if name not in self._own][:1]:
            raise InputError(
                f"the parameter {name} has no value. Give it a default, or use experiment(function, {name}=...)."
            )
        self.own = self.posed({})
        _ = self.own.noise
        with located("sweep"):
            self.grid = read_grid(self._tables.get("sweep", {}), [name for name in self.grid if self._is_count(name)])
        self.goal = read_goal(self._tables.get("optimise"), real_float, self.problem)
        self.varied = read_fit(self._tables.get("fit"), self.own)
        self.check_free([*self.grid, *bounds, *self.varied])

    def _stated(self, values: Values) -> Problem:
        whole = {name: int(value) if self._is_whole(name, value) else value for name, value in values.items()}
        stated = self._function(**(self._own | whole))
        if isinstance(stated, tuple) and len(stated) == 4:
            return Problem(*stated)
        if not isinstance(stated, Problem):
            raise InputError(f"it must return Problem(model, state, times, observables), got {shown(stated)}")
        return stated

    def _is_whole(self, name: str, value: float) -> bool:
        """So that the function can count with it."""
        return value % 1 == 0 and abs(value) < 2**53 and (name == "N" or isinstance(self._own.get(name), int))

    def _is_count(self, name: str) -> bool:
        def atoms(values: Values) -> list[int]:
            return [part.count for part in self._stated(values).state.subsystems if isinstance(part, Ensemble)]

        if name not in self._counts:
            value = self._own.get(name)
            try:
                self._counts[name] = (
                    is_number(value)
                    and real_float(value) in (own := atoms({})) + [sum(own)]
                    and atoms({name: real_float(value) + 2}) != own
                )
            except InputError:
                self._counts[name] = False
        return self._counts[name]

    def posed(self, values: Values, offsets: Values | None = None) -> Posed:
        stated = self._stated(values)

        def value(name: str) -> float:
            if name not in self._own:
                raise unknown("parameter", name, self._own)
            return real_float(values.get(name, self._own[name]), f"the parameter {name}")

        arguments = stated.model, stated.state, stated.times, stated.observables, stated.tolerance, stated.origin
        problem = checked_problem(*arguments)
        noise = partial(read_noise, storable(stated.noise or {}), real_float, value, self._is_count)
        return Posed(problem, checked_method(stated.method), value, self._is_count, noise)

    @property
    def content(self) -> dict[str, Any]:
        return {
            "function": self.source,
            "parameters": {k: v for k, v in self._own.items() if is_number(v)},
            **self._tables,
        }

    @property
    def observables(self) -> dict[str, Any]:
        return dict(self.problem.observables)

    def content_at(self, values: Values) -> None:
        return None

    def at(self, values: Values) -> Experiment:
        whole = {name: int(value) if self._is_whole(name, value) else value for name, value in values.items()}
        return _Function(self._function, self._own | whole, {})

    def with_tables(self, **tables: Mapping[str, Any]) -> Experiment:
        return _Function(self._function, self._given, self._tables | tables)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Function, (self._function, self._given, self._tables)

    def __repr__(self) -> str:
        return f"experiment({self.source}: {', '.join(self.problem.observables)} by {self.method.name})"


def experiment(function: Callable[..., Any], /, **parameters: Any) -> Experiment:
    """A function that returns a `Problem`, as a study. Its parameters have their defaults, or these values."""
    if not callable(function):
        raise InputError(f"expected a function from parameters to a Problem, got {shown(function)}")
    return _Function(function, parameters, {})


def as_experiment(given: Any, **tables: Mapping[str, Any] | None) -> Experiment:
    """From a study, its file or a function, with those of the tables that are given."""
    chosen = {name: one for name, one in tables.items() if one is not None}
    if callable(given):
        return _Function(given, {}, chosen)
    if not isinstance(given, Experiment | str | os.PathLike):
        raise InputError(
            f"expected a study, the path of one, or a function, got {shown(given)}. Study(content) takes a dict."
        )
    known = given if isinstance(given, Experiment) else load_study(given)
    return known.with_tables(**chosen) if chosen else known
