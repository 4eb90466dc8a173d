"""Classes of atoms at Gauss's nodes, which stand for the distribution. Their counts need not be whole."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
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
from manyspin.errors import InputError, LimitError

_WHOLE = 1e-9  # a count this near a whole number is one
_DIGITS = 2.0**44  # values of a function that agree to these are one
_PANELS = 64  # on which a function's own distribution is found, at least
_OTHER_NODES, _FINE_NODES = 7, 400  # of the other parameters and of its own, to judge a function of several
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
        self.spread, self._quantities, self._rules = spread, list(powers), dict[int, Rule]()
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

    def _means(self, quantity: Quantity, rule: Rule) -> Floats:
        """Of the function and of its square."""
        others = in_order(quantity.spreads - {self.spread})
        nodes, weights = tensor([rule, *(one.distribution.gauss(_OTHER_NODES) for one in others)])
        values = quantity.at(dict(zip([self.spread, *others], nodes, strict=True)))
        return np.array([weights @ values, weights @ values**2])

    @cached_property
    def _true_means(self) -> dict[Quantity, Floats]:
        def fine(one: Quantity) -> Rule:
            own = self.spread.distribution
            return (
                own.gauss(_FINE_NODES)
                if len(one.spreads) > 1
                else own.fine(lambda x: one.at({self.spread: x}), _PANELS)
            )

        return {one: self._means(one, fine(one)) for one in self._quantities if one.function and not self.through}

    def understatement(self, count: int, lower: int) -> float:
        """By how much a rule misses the known means of the functions, in units of its distance from a lower rule."""
        worst = 0.0
        for quantity, true in self._true_means.items():
            own, other = (self._means(quantity, self.rule(one)) for one in (count, lower))
            scales = np.array([np.sqrt(true[1]), true[1]]) + 1e-300
            missed, moved = (np.max(np.abs(own - one) / scales) for one in (true, other))
            worst = max(worst, missed / max(moved, 1e-300) if missed > 10 * _CONVERGED else 0.0)
        return worst


class Spreading:
    """How the atoms differ, by the profiles that each of some groups of them meets."""

    def __init__(self, profiles: Mapping[Any, Iterable[Profile]]) -> None:
        powers: dict[Quantity, set[int]] = {}
        self._quantities: dict[Any, set[Quantity]] = {}
        for group, own in profiles.items():
            for quantity, power in (factor for profile in own for factor in profile):
                powers.setdefault(quantity, set()).add(power)
                self._quantities.setdefault(group, set()).add(quantity)
        spreads = in_order(one for quantity in powers for one in quantity.spreads)
        if len(spreads) > limits.SPREAD_PARAMETERS:
            raise LimitError(f"at most {limits.SPREAD_PARAMETERS} parameters can be spread, got {len(spreads)}")
        self.axes = [Axis(one, {q: powers[q] for q in sorted(powers) if one in q.spreads}) for one in spreads]

    @property
    def groups(self) -> list[Any]:
        """Those whose atoms differ."""
        return list(self._quantities)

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


def converged(profiles: Iterable[Profile], mean: Callable[[Classes], tuple[complex, float]]) -> tuple[complex, bool]:
    """A mean over the atoms by ever more classes, and whether it has settled. `mean` also gives its scale."""
    spreading, last = Spreading({0: profiles}), complex(np.nan)
    for count in _MEAN_COUNTS:
        if count ** len(spreading.axes) > _MOST_FOR_A_MEAN:
            break
        value, scale = mean(spreading.classes(0, [count] * len(spreading.axes)))
        if abs(value - last) <= _CONVERGED * scale:
            return complex(*(part * (abs(part) > _CONVERGED * scale) for part in (value.real, value.imag))), True
        last = value
    return last, False


def average(number: PerAtom) -> complex:
    """Over the atoms, profile by profile."""

    def of(profile: Profile) -> complex:
        def mean(classes: Classes) -> tuple[complex, float]:
            values = classes.values(profile)
            return float(classes.weights @ values), float(classes.weights @ np.abs(values))

        value, has_settled = converged([profile], mean)
        if not has_settled:
            raise InputError(f"the mean of {PerAtom([(profile, exact(1))])} over the atoms does not settle")
        return value

    return sum((complex(factor) * of(profile) for profile, factor in number.terms.items()), 0j)
