"""What runs, sweeps, is optimised and is fitted: a study, or a Python function."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from itertools import product
from typing import Any

from manyspin.algebra.states import State
from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.compute.workers import Crew, workers_for
from manyspin.errors import InputError, LimitError, UnusedWarning, located
from manyspin.experiments.evaluation import derived_result, is_plain
from manyspin.experiments.source import Posed, Source, Values
from manyspin.experiments.tasks import Team
from manyspin.physics.model import Model
from manyspin.problem.problem import Problem
from manyspin.result import Result, warned
from manyspin.solvers.method import Method
from manyspin.solving import run
from manyspin.study.goals import Goal


class Experiment(Source):
    source: str  # its name in messages
    grid: dict[str, list[float]]
    """The values that `sweep` runs over, by parameter."""
    goal: Goal | None
    varied: list[str]  # by a fit
    own: Posed  # at the parameters' own values

    @property
    @abstractmethod
    def content(self) -> dict[str, Any]: ...

    @abstractmethod
    def with_tables(self, **tables: Mapping[str, Any]) -> Experiment:
        """With these in place of its own `sweep`, `optimise` or `fit`."""

    @abstractmethod
    def at(self, values: Values) -> Experiment:
        """With these as the parameters' own values, and no sweep."""

    @abstractmethod
    def content_at(self, values: Values) -> dict[str, Any] | None:
        """All that its result there depends on, if that can be written down."""

    def points(self) -> list[dict[str, float]]:
        """The values at each point of the grid, with the last parameter fastest."""
        return [dict(zip(self.grid, values, strict=True)) for values in product(*self.grid.values())]

    def check_free(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self.own.noise and not self.own.noise[name].follows_value:
                raise InputError(
                    f"the noise fixes the values of {name}, so it cannot be varied. Use sigma, or add an offset."
                )

    @contextmanager
    def located(self) -> Iterator[None]:
        with located(self.source) if self.source else nullcontext():
            try:
                yield
            except RecursionError:
                raise LimitError("the definitions are nested too deeply") from None

    @property
    def problem(self) -> Problem:
        return self.own.problem

    @property
    def method(self) -> Method:
        return self.own.method

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def state(self) -> State:
        return self.problem.state

    @property
    def times(self) -> Floats:
        return self.problem.given_times.copy()

    @property
    def tolerance(self) -> float:
        return self.problem.tolerance

    def run(self, *, progress: bool | None = None, client: Any = None, workers: int | None = None) -> Result:
        """Solve it, as `solve` would. The solves behind slopes and noise use `workers` cores, or the Dask `client`."""
        self.warn_of_unused()
        self.warn_of_sweep(())
        return warned(self.solved(progress, client, workers))

    def warn_of_sweep(self, varied: Container[str]) -> None:
        if held := [name for name in self.grid if name not in varied]:
            message = f"This solves one point only, at one value of {', '.join(held)}; [sweep] is for `manyspin sweep`."
            warnings.warn(UnusedWarning(message), stacklevel=3)

    def warn_of_unused(self) -> None:
        for pulse in [pulse for pulse in self.model.pulses if pulse.time > self.problem.times[-1] * (1 + 1e-12)][:1]:
            warnings.warn(UnusedWarning(f"The pulse at t = {pulse.time:g} comes after the last time."), stacklevel=4)

    def solved(self, progress: bool | None, client: Any, workers: int | None = None) -> Result:
        """Without any warning."""
        with self.located():
            if is_plain(self.own):
                result = run(self.problem, self.method, progress, client, for_study=self.is_study)
            else:
                with Progress(progress) as bar:
                    team = Team(self.method.full_budget(), bar, workers_for(workers, client, Crew))
                    result = derived_result(self, self.own, team)
        result.study = self.content if self.is_study else {}
        return result
