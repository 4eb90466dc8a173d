"""What a method is: what it takes, what it would cost, and how it solves."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

from manyspin.algebra.scalar import real_number
from manyspin.compute.progress import Progress
from manyspin.errors import InputError, shown, unknown
from manyspin.features import Feature
from manyspin.problem.problem import Problem
from manyspin.problem.trust import ErrorKind
from manyspin.solvers.budget import GIB, WORK_PER_SECOND, Budget, Cost
from manyspin.solvers.solution import Solution

METHODS: dict[str, type[Method]] = {}
"""Every subclass of Method that gives itself a name."""


@dataclass(frozen=True)
class Resources:
    budget: Budget
    progress: Progress
    client: Any = None  # of a Dask cluster


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """`budget` bounds the work, in nominal seconds, and `memory` the memory in GiB."""

    name: ClassVar[str]
    supports: ClassVar[frozenset[Feature]] = frozenset()
    error_kind: ClassVar[ErrorKind] = "estimated"
    least_work: ClassVar[float]
    """About what it takes on an easy problem. `auto` looks at the methods in this order."""
    uses_cluster: ClassVar[bool] = False
    budget: float = 30.0
    memory: float = 4.0

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            METHODS[cls.name] = cls

    def __post_init__(self) -> None:
        for option in ("budget", "memory"):
            value = real_number(getattr(self, option), f"the option {option}")
            if not 0 < value < 10**12:
                raise InputError(f"the option {option} must be positive and below 1e12, got {shown(value)}")
            object.__setattr__(self, option, float(value))

    def full_budget(self) -> Budget:
        return Budget(self.budget * WORK_PER_SECOND, self.memory * GIB)

    def refusals(self, problem: Problem) -> list[str]:
        """All that it cannot take about the problem."""
        unsupported = [feature.words for feature in problem.features if feature not in self.supports]
        return unsupported or list(filter(None, [self._objection(problem)]))

    def _objection(self, problem: Problem) -> str | None:
        """What it cannot take, though it supports each feature of the problem."""
        return None

    def cost(self, problem: Problem) -> Cost | None:
        """What it takes to reach the last time; None if nobody can tell whether it ever will."""
        return None

    def least_work_for(self, problem: Problem) -> float:
        """About what it takes if the problem is an easy one of its size and tolerance."""
        return self.least_work

    def head_start(self, problem: Problem) -> float:
        """The work that `auto` should give it before the others, if it is likely to be the one for this problem."""
        return 0.0

    def last_resort(self, problem: Problem) -> tuple[Method, float | None] | None:
        """The form of it that would give an uncontrolled curve to the end, with any other tolerance that this needs."""
        return None

    @abstractmethod
    def solve(self, problem: Problem, resources: Resources) -> Solution:
        """It imports its own machinery, since most runs only ask whether the method would suit."""


def all_methods() -> list[Method]:
    """With their default options, the quickest first."""
    return [_by_default(kind) for kind in sorted(METHODS.values(), key=lambda kind: kind.least_work)]


@cache
def _by_default(kind: type[Method]) -> Method:
    return kind()


def method_called(name: str) -> type[Method]:
    spelled = "-".join(name.lower().replace("_", " ").replace("-", " ").split())
    if spelled not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[spelled]
