"""What a study and a Python function have in common: a problem for any values of their parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, cast

from manyspin.compute.distributions import Distribution, Rule
from manyspin.errors import located
from manyspin.problem.problem import Problem
from manyspin.solvers.method import Method

Values: TypeAlias = Mapping[str, float]


@dataclass(frozen=True)
class Noisy:
    distribution: Distribution
    follows_value: bool  # whether it lies about the parameter's value, or has its own place

    @cached_property
    def rule(self) -> Rule:
        """The coarsest that shows its width."""
        return self.distribution.rule(1) or cast(Rule, self.distribution.rule(0))

    @property
    def mean(self) -> float:
        return float(self.rule.weights @ self.rule.nodes)


@dataclass(frozen=True)
class Posed:
    problem: Problem
    method: Method
    value: Callable[[str], float]  # of a parameter
    is_count: Callable[[str], bool]  # whether a parameter counts atoms
    read_noise: Callable[[], Mapping[str, Noisy]]

    @cached_property
    def noise(self) -> Mapping[str, Noisy]:
        """A single shot has no use for it, and its values may not even allow one."""
        with located("noise"):
            return self.read_noise()


class Source(ABC):
    is_study = False  # whether advice is spelled as in a study file

    @abstractmethod
    def posed(self, values: Values, offsets: Values | None = None) -> Posed:
        """With these parameters in place of their own values.

        One that has an offset lies so far from its definition instead, if that is a formula of other parameters.
        """
