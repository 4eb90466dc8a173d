"""Real functions of the spread parameters. A product of them, a profile, weights a sum over the atoms."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.distributions import Distribution, Rule
from manyspin.errors import InputError

_SAMPLES, _MOST_ALONG = 4000, 200  # of the atoms, for a first look at a function: in all, and for one parameter


@dataclass(frozen=True)
class Spread:
    name: str
    distribution: Distribution


@dataclass(frozen=True, order=True)
class Quantity:
    """A spread parameter itself, or a `function` of a sum of profiles. Its text tells it from all others."""

    text: str
    spreads: frozenset[Spread]
    function: str = field(default="", compare=False)
    argument: tuple[tuple[Profile, float], ...] = field(default=(), compare=False)
    exponent: float = field(default=1.0, compare=False)  # of the function "^"

    def at(self, places: Mapping[Spread, Floats]) -> Floats:
        if not self.function:
            return places[next(iter(self.spreads))]
        inner: Any = sum(factor * value_of(profile, places) for profile, factor in self.argument)
        with np.errstate(all="ignore"):
            if self.function in ("^", "step"):
                values = inner**self.exponent if self.function == "^" else np.heaviside(inner, 1.0)
            else:
                values = getattr(np, self.function)(inner)
        for bad in np.argwhere(~np.isfinite(values))[:1]:
            where = (f"{one.name} = {places[one][tuple(bad)]:.4g}" for one in in_order(self.spreads))
            raise InputError(
                f"{self.text} is no finite real number for the atoms with {', '.join(where)}. "
                "A Gaussian reaches 8 sigma; uniform keeps a parameter within bounds."
            )
        return values


Profile: TypeAlias = tuple[tuple[Quantity, int], ...]
"""Quantities with their powers, in order; () is the same for all atoms."""


def value_of(profile: Profile, places: Mapping[Spread, Floats]) -> Any:
    return math.prod(quantity.at(places) ** power for quantity, power in profile)


def times(left: Profile, right: Profile) -> Profile:
    return tuple(sorted((Counter(dict(left)) + Counter(dict(right))).items())) if left and right else left or right


def text_of(profile: Profile) -> str:
    return "*".join(one.text if power == 1 else f"{one.text}^{power}" for one, power in profile)


def in_order(spreads: Iterable[Spread]) -> list[Spread]:
    by_name: dict[str, Spread] = {}
    for one in spreads:
        if by_name.setdefault(one.name, one) != one:
            raise InputError(f"two different spreads are called {one.name}. Use one throughout, or rename the other.")
    return [by_name[name] for name in sorted(by_name)]


def tensor(rules: Sequence[Rule]) -> tuple[list[Floats], Floats]:
    """The nodes along each rule, and the weights, of all their combinations. The last runs fastest."""
    nodes, weights = (np.meshgrid(*(rule[k] for rule in rules), indexing="ij") for k in range(2))
    return [one.ravel() for one in nodes], np.ravel(np.prod(weights, axis=0))


def _sample(spreads: Sequence[Spread]) -> tuple[dict[Spread, Floats], Floats]:
    count = min(round(_SAMPLES ** (1 / max(len(spreads), 1))), _MOST_ALONG)
    nodes, weights = tensor([one.distribution.gauss(count) for one in spreads])
    return dict(zip(spreads, nodes, strict=True)), weights


def sampled(terms: Mapping[Profile, Any]) -> tuple[Any, Floats]:
    """The values and the weights of a sum of profiles."""
    places, weights = _sample(in_order(one for profile in terms for quantity, _ in profile for one in quantity.spreads))
    return sum(complex(factor) * value_of(profile, places) for profile, factor in terms.items()), weights


@lru_cache(maxsize=256)
def largest(profile: Profile) -> float:
    """About its largest magnitude."""
    return float(np.abs(sampled({profile: 1})[0]).max())
