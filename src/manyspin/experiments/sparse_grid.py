"""Quadrature over several parameters, which refines only the combinations that matter.

The integral is a sum of differences between rules, one for each tuple of levels
(Gerstner and Griebel, Computing 71, 65).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement, product
from math import prod

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.distributions import Distribution, Rule

Levels = tuple[int, ...]
Point = tuple[float, ...]


class SparseGrid:
    def __init__(self, distributions: Sequence[Distribution]) -> None:
        self._rules = [cache(one.rule) for one in distributions]
        self.points: dict[Point, int] = {}
        self._differences: dict[Levels, dict[int, float]] = {}
        self._expanded: set[Levels] = set()
        self._add(root := (0,) * len(distributions))
        # Two parameters may act only together, so every pair is looked at.
        for count in (1, 2):
            for axes in combinations_with_replacement(range(len(root)), count):
                self._add(tuple(map(axes.count, range(len(root)))))
        self._expanded = {levels for levels in self._differences if sum(levels) < 2 and not self._is_stuck(levels)}

    def _rule(self, axis: int, level: int) -> Rule | None:
        if level and ((coarser := self._rule(axis, level - 1)) is None or coarser.is_exact):
            return None
        return self._rules[axis](level)

    def _is_stuck(self, levels: Levels) -> bool:
        """Whether a rule that is not exact has no successor."""
        rules = [(self._rule(axis, level), self._rule(axis, level + 1)) for axis, level in enumerate(levels)]
        return any(own is not None and not own.is_exact and finer is None for own, finer in rules)

    def _add(self, levels: Levels) -> None:
        if levels in self._differences or any(self._rule(*pair) is None for pair in enumerate(levels)):
            return
        for earlier in before(levels):
            self._add(earlier)
        factors = []
        for axis, level in enumerate(levels):
            factors.append(factor := defaultdict[float, float](float))
            for rule, sign in [(self._rule(axis, level - k), (-1) ** k) for k in range(min(level + 1, 2))]:
                assert rule is not None
                for node, weight in zip(rule.nodes.tolist(), rule.weights.tolist(), strict=True):
                    factor[node] += sign * weight
        self._differences[levels] = {
            self.points.setdefault(tuple(node for node, _ in pairs), len(self.points)): prod(w for _, w in pairs)
            for pairs in product(*(factor.items() for factor in factors))
        }

    def _following(self, levels: Levels) -> list[Levels]:
        steps = [tuple(level + (k == axis) for k, level in enumerate(levels)) for axis in range(len(levels))]
        return [one for one in steps if all(self._rule(*pair) is not None for pair in enumerate(one))]

    @property
    def frontier(self) -> list[Levels]:
        """The differences that stand for all those beyond them."""
        unexpanded = (levels for levels in self._differences if levels not in self._expanded)
        return [levels for levels in unexpanded if self._following(levels) or self._is_stuck(levels)]

    def can_expand(self, levels: Levels) -> bool:
        return not self._is_stuck(levels)

    def beyond(self, levels: Levels, is_surprise: bool) -> list[Levels]:
        """What expanding it adds. A step waits for all that lie before it, unless those said too little of this one."""
        steps = self._following(levels)
        return steps if is_surprise else [one for one in steps if set(before(one)) <= self._expanded | {levels}]

    def size(self, levels: Levels) -> int:
        """About how many points it has."""
        rules = (self._rule(*pair) for pair in enumerate(levels))
        return prod(len(rule.nodes) for rule in rules if rule is not None)

    def expand(self, levels: Levels, steps: Sequence[Levels]) -> None:
        for one in steps:
            self._add(one)
        self._expanded.add(levels)

    def differences(self) -> dict[Levels, Floats]:
        """Their weights on the points. They add up to the rule."""
        table = {levels: np.zeros(len(self.points)) for levels in self._differences}
        for levels, weights in self._differences.items():
            table[levels][list(weights)] = list(weights.values())
        return table


def before(levels: Levels) -> list[Levels]:
    return [tuple(level - (k == axis) for k, level in enumerate(levels)) for axis, own in enumerate(levels) if own]
