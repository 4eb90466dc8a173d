"""What a method is, what it returns, and the budget within which it works."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from manyspin.algebra.scalar import real_number
from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.errors import InputError, LimitError, shown
from manyspin.physics.observables import Squeezing
from manyspin.solvers.problem import Problem
from manyspin.solvers.spin_moments import SpinMoments
from manyspin.solvers.trust import Estimate, delivered_count

ErrorKind: TypeAlias = Literal["estimated", "sampled", "uncontrolled"]
WORK_PER_SECOND = 1e9
"""Each solver counts its operations in units that take about a nanosecond on two present-day cores."""


@dataclass
class Budget:
    """Work is counted, not timed, so that a result does not depend on the machine or its load."""

    work: float
    bytes: float
    refused: bool = False  # whether it ever stood in the way

    def allows(self, work: float, size: float = 0) -> bool:
        return work <= self.work and size <= self.bytes

    def spend(self, work: float) -> None:
        self.work -= work

    def check(self, task: str, work: float, size: float = 0) -> None:
        if not self.allows(work, size):
            self.refused = True
            raise LimitError(f"{task} is past the budget: {self._shortfall(work, size)}")

    def claim(self, task: str, work: float, size: float = 0) -> None:
        self.check(task, work, size)
        self.spend(work)

    @contextmanager
    def share(self, work: float) -> Iterator[Budget]:
        """A smaller budget, whose spending counts against this one."""
        granted = min(work, self.work)
        share = Budget(granted, self.bytes)
        try:
            yield share
        finally:
            self.spend(granted - share.work)
            self.refused |= share.refused

    def _shortfall(self, work: float, size: float = 0) -> str:
        if size > self.bytes:
            return f"it needs about {size / 2**30:.3g} GiB, more than the option memory = {self.bytes / 2**30:.3g}"
        amount = f"about {work / WORK_PER_SECOND:.3g} s of work, " if work > WORK_PER_SECOND else ""
        return f"it needs {amount}more than the option budget leaves"


class Solution(ABC):
    """A solved problem, which gives each observable with its error."""

    error_kind: ClassVar[ErrorKind] = "estimated"
    continuous: ClassVar[bool] = True  # whether it can be asked for other times than the problem's
    search_points: ClassVar[int] = 1024  # how many of those are cheap enough for finding a minimum

    def __init__(self, problem: Problem, details: dict[str, Any], advice: str = "") -> None:
        self.problem = problem
        self.details = details  # the method's name and what it chose
        self.advice = advice  # why it may end early, and what to try then
        self._requested: dict[str, Estimate] = {}

    @abstractmethod
    def _estimate(self, name: str, times: Floats) -> Estimate: ...

    def estimate(self, name: str, times: Floats) -> Estimate:
        if name in self._requested and np.array_equal(times, self.problem.times):
            return self._requested[name]
        with np.errstate(all="ignore"):  # far past the end of trust anything may overflow, and the errors say so
            return self._estimate(name, times)

    def requested(self, name: str) -> Estimate:
        """The estimate at the problem's own times."""
        if name not in self._requested:
            self._requested[name] = self.estimate(name, self.problem.times)
        return self._requested[name]

    def short(self) -> list[str]:
        """The observables that are not trusted to the end."""
        wanted = len(self.problem.times)
        return [name for name in self.problem.observables if self.delivered(name, self.requested(name)) < wanted]

    @abstractmethod
    def spin_moments(self, name: str, times: Floats) -> SpinMoments:
        """The moments behind the squeezing called `name`."""

    def spin_length(self, name: str, moments: SpinMoments, times: Floats) -> Estimate:
        """The length of the mean spin, which a method may know better than its components."""
        return moments.length

    def delivered(self, name: str, estimate: Estimate) -> int:
        if self.error_kind != "estimated":
            return int(np.logical_and.accumulate(np.isfinite(estimate.values) | estimate.undefined).sum())
        return delivered_count(estimate, self.problem.tolerance, isinstance(self.problem.observables[name], Squeezing))


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """`budget` bounds the work, in nominal seconds, and `memory` the memory in GiB."""

    name: ClassVar[str]
    budget: float = 30.0
    memory: float = 4.0

    def __post_init__(self) -> None:
        for option in ("budget", "memory"):
            value = real_number(getattr(self, option), f"the option {option}")
            if not 0 < value < 10**12:
                raise InputError(f"the option {option} must be positive and below 1e12, got {shown(value)}")
            object.__setattr__(self, option, float(value))

    def _budget(self) -> Budget:
        return Budget(self.budget * WORK_PER_SECOND, self.memory * 2**30)

    def _refusal(self, problem: Problem) -> str | None:
        """What it is about the problem that this method cannot take, if anything."""
        return None

    @abstractmethod
    def _solve(self, problem: Problem, budget: Budget, progress: Progress) -> Solution: ...
