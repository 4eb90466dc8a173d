"""Classes of atoms at Gauss's nodes, which stand for the distribution. Their counts need not be whole."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq

from manyspin import limits
from manyspin.algebra.scalar import exact
from manyspin.algebra.spread.per_atom import PerAtom
from manyspin.algebra.spread.profiles import Profile, Quantity, Spread, in_order, tensor
from manyspin.arrays import Complexes, Floats
from manyspin.compute.distributions import Distribution, Listed, Rule
from manyspin.errors import LimitError

_WHOLE = 1e-9  # a count this near a whole number is one
_DIGITS = 2.0**44  # values of a function that agree to these are one
_PANELS = 64  # on which a function's own distribution is found, at least
_REFERENCE = 60_000  # nodes, to judge a function of several parameters
_BLIND = 30  # rules that miss a mean by so many times their distance are blind alike
_MISSED = 0.05  # of its mean or that of its square: a rule that is off by more has not seen the function
_MEAN_COUNTS, _MOST_FOR_A_MEAN, _CONVERGED = (6, 19, 58, 175, 526), 20_000, 1e-12


@dataclass(frozen=True, eq=False)
class Classes:
    """`known` holds the value of each quantity in each class. They run over the `axes`, the last one fastest."""

    weights: Floats
    known: Mapping[Quantity, Floats]
    axes: Mapping[Axis, int]  # with how many nodes each has

    def __len__(self) -> int:
        return len(self.weights)

    def values(self, profile: Profile) -> Floats:
        return np.prod([np.ones(len(self)), *(self.known[one] ** power for one, power in profile)], axis=0)

    def of(self, number: PerAtom) -> Complexes:
        return np.zeros(len(self), dtype=complex) + sum(complex(c) * self.values(p) for p, c in number.terms.items())

    def counts(self, total: int) -> list[fmpq]:
        """They add up to the total exactly."""
        shares = total * self.weights
        if np.abs(shares - shares.round()).max() < _WHOLE * shares.min() and sum(map(round, shares.tolist())) == total:
            return [fmpq(round(share)) for share in shares.tolist()]
        weights = [exact(weight).re for weight in self.weights.tolist()]
        scale = total / sum(weights)
        return [weight * scale for weight in weights]


ALIKE = Classes(np.ones(1), {}, {})


class Axis:
    """One spread parameter. If it acts through one function alone, the nodes are Gauss's for that function's values."""

    def __init__(self, spread: Spread, powers: Mapping[Quantity, set[int]]) -> None:
        self.spread, self._rules = spread, dict[int, Rule]()
        (only, own), *others = powers.items()
        self._root = 1 if any(power % 2 for power in own) else 2
        is_alone = not others and len(only.spreads) == 1 and bool(only.function or self._root > 1)
        self.through = only if is_alone else None

    def _distribution(self, panels: int) -> Distribution:
        if (quantity := self.through) is None:
            return self.spread.distribution
        nodes, weights, _ = self.spread.distribution.fine(lambda x: quantity.at({self.spread: x}) ** self._root, panels)
        values = quantity.at({self.spread: nodes}) ** self._root
        unit = 2.0 ** np.ceil(np.log2(np.abs(values).max() or 1)) / _DIGITS
        _, first, groups = np.unique(np.round(values / unit), return_index=True, return_inverse=True)
        return Listed.of(values[first], np.bincount(groups, weights).astype(float))

    def rule(self, count: int) -> Rule:
        if count not in self._rules:
            rule = self._distribution(max(_PANELS, 2 * count)).gauss(count)
            self._rules[count] = rule._replace(nodes=np.sqrt(rule.nodes)) if self.through and self._root > 1 else rule
        return self._rules[count]


class Spreading:
    """How the atoms differ, by the profiles that each of some groups of them meets."""

    def __init__(self, profiles: Mapping[Any, Collection[Profile]]) -> None:
        powers: dict[Quantity, set[int]] = {}
        self._quantities: dict[Any, set[Quantity]] = {}
        self._profiles = {profile for own in profiles.values() for profile in own}
        for group, own in profiles.items():
            for quantity, power in (factor for profile in own for factor in profile):
                powers.setdefault(quantity, set()).add(power)
                self._quantities.setdefault(group, set()).add(quantity)
        spreads = in_order(one for quantity in powers for one in quantity.spreads)
        if len(spreads) > limits.SPREAD_PARAMETERS:
            raise LimitError(f"at most {limits.SPREAD_PARAMETERS} parameters can be spread, got {len(spreads)}")
        self.axes = [Axis(one, {q: powers[q] for q in sorted(powers) if one in q.spreads}) for one in spreads]

    def classes(self, group: Any, counts: Sequence[int]) -> Classes:
        """With so many nodes along each axis that the group meets."""
        quantities = self._quantities.get(group, set())
        rules = {
            axis: axis.rule(count)
            for axis, count in zip(self.axes, counts, strict=True)
            if any(axis.spread in one.spreads for one in quantities)
        }
        nodes, weights = tensor(list(rules.values()))
        direct = {axis.through: own for axis, own in zip(rules, nodes, strict=True)}
        places = {axis.spread: own for axis, own in zip(rules, nodes, strict=True)}
        known = {one: direct[one] if one in direct else one.at(places) for one in quantities}
        return Classes(weights, known, {axis: len(rule.nodes) for axis, rule in rules.items()})

    @cached_property
    def _known_means(self) -> dict[Profile, tuple[list[int], Floats]]:
        """The axes of each profile that Gauss's rules may miss, with the true means of it and of its square."""
        known, alone = {}, {axis.through for axis in self.axes}
        for profile in (one for one in self._profiles if any(q.function and q not in alone for q, _ in one)):
            axes = [k for k, axis in enumerate(self.axes) if any(axis.spread in q.spreads for q, _ in profile)]
            fine = (
                _finely(profile, _PANELS) if len(axes) == 1 else _evenly(profile, round(_REFERENCE ** (1 / len(axes))))
            )
            known[profile] = axes, _means(profile, fine)
        return known

    def understatements(self, counts: Sequence[int], lower: Sequence[int]) -> Floats:
        """[axis]: by how much a rule misses the known means, in units of its distance from the lower rules."""
        worst = np.zeros(len(self.axes))
        for profile, (axes, true) in self._known_means.items():
            group = next(group for group, own in self._quantities.items() if own >= {q for q, _ in profile})
            choices = [counts, *([lower[j] if j == k else count for j, count in enumerate(counts)] for k in axes)]
            own, *others = (_means(profile, self.classes(group, choice)) for choice in choices)
            missed, *moved = (
                np.max(np.abs(own - one) / (true[1] ** np.array([0.5, 1]) + 1e-300)) for one in (true, *others)
            )
            ratio = missed / max(sum(moved), 1e-300) * (missed > 10 * _CONVERGED)
            worst[axes] = np.maximum(worst[axes], np.inf if missed > _MISSED or ratio > _BLIND else ratio)
        return worst


def _means(profile: Profile, classes: Classes) -> Floats:
    return np.array([classes.weights @ classes.values(profile) ** power for power in (1, 2)])


def _finely(factors: Profile, panels: int) -> Classes:
    """For functions of one parameter, with intervals that end at the jumps of each."""
    (spread,) = in_order(one for quantity, _ in factors for one in quantity.spreads)

    def mixture(x: Floats) -> Any:
        return sum(quantity.at({spread: x}) * (k + 2) ** 0.5 for k, (quantity, _) in enumerate(factors))

    nodes, weights, _ = spread.distribution.fine(mixture, panels)
    return Classes(weights, {quantity: quantity.at({spread: nodes}) for quantity, _ in factors}, {})


def _evenly(factors: Profile, count: int) -> Classes:
    spreads = in_order(one for quantity, _ in factors for one in quantity.spreads)
    nodes, weights = tensor([one.distribution.gauss(count) for one in spreads])
    return Classes(weights, {one: one.at(dict(zip(spreads, nodes, strict=True))) for one, _ in factors}, {})


def converged(profiles: Collection[Profile], mean: Callable[[Classes], tuple[complex, float]]) -> complex:
    """A mean over the atoms, by ever more classes. `mean` also gives the scale of its terms."""
    spreading, last = Spreading({0: profiles}), complex(np.nan)
    axes, factors = len(spreading.axes), tuple(factor for profile in profiles for factor in profile)
    is_rough = axes == 1 and any(one.function and one != spreading.axes[0].through for one, _ in factors)
    for count in (count for count in _MEAN_COUNTS if count**axes <= _MOST_FOR_A_MEAN):
        value, scale = mean(_finely(factors, _PANELS + count) if is_rough else spreading.classes(0, [count] * axes))
        is_seen = is_rough or spreading.understatements([count] * axes, [1] * axes).max(initial=0) < np.inf
        if abs(value - last) <= _CONVERGED * scale and is_seen:
            return complex(*(part * (abs(part) > _CONVERGED * scale) for part in (value.real, value.imag)))
        last = value
    raise LimitError("this mean over the atoms varies too roughly or too fast for any quadrature")


def average(number: PerAtom) -> complex:
    """Over the atoms, profile by profile."""

    def of(profile: Profile) -> complex:
        def mean(classes: Classes) -> tuple[complex, float]:
            values = classes.values(profile)
            return float(classes.weights @ values), float(classes.weights @ np.abs(values))

        return converged([profile], mean)

    return sum((complex(factor) * of(profile) for profile, factor in number.terms.items()), 0j)
