"""Means and covariances from the first two moments of single factors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from manyspin.algebra.letters import Letter, factors_of
from manyspin.algebra.operator import Operator, single_factor
from manyspin.algebra.subsystem import Subsystem
from manyspin.arrays import Complexes, Floats
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Covariance, Expectation
from manyspin.observables.observable import Observable

Single: TypeAlias = tuple[Subsystem, Letter]


def are_quadratic(means: Iterable[Observable]) -> bool:
    """Whether they all follow from such moments."""
    return all(
        isinstance(one, Expectation | Covariance) and max(o.weight for o in one.operators) * len(one.operators) <= 2
        for one in means
    )


def singles_in(operators: Iterable[Operator]) -> list[Single]:
    return list(dict.fromkeys(single for one in operators for word in one.terms for single in factors_of(word)))


class LetterMoments:
    """`means` is [time, factor]; `central` is [time, factor, factor], and holds <A B> - <A><B> in that order.

    They are given in a frame that has turned by the `angles`.
    """

    def __init__(self, singles: Sequence[Single], means: Estimate, central: Estimate, angles: Floats) -> None:
        self._places = {single: k for k, single in enumerate(singles)}
        self._means, self._central = means, central
        turns = np.outer(angles, [next(iter(single_factor(*single).by_charge())) for single in singles])
        self._phases, self._blur = np.exp(1j * turns), 4 * ROUNDING * (1 + np.abs(turns))

    def _by_weight(self, operator: Operator) -> tuple[complex, Complexes, Complexes]:
        linear, square = np.zeros(len(self._places), dtype=complex), np.zeros((len(self._places),) * 2, dtype=complex)
        for word, coefficient in operator.terms.items():
            if word:
                places = tuple(self._places[single] for single in factors_of(word))
                (linear if len(places) == 1 else square)[places] = complex(coefficient)
        return complex(operator.coefficient(1)), linear, square

    def _paired(self, form: Complexes, values: Any, errors: Any) -> tuple[Complexes, Floats]:
        rows, columns = np.nonzero(form)
        own, blur = values[:, rows, columns], self._blur[:, rows] + self._blur[:, columns]
        turned = own * self._phases[:, rows] * self._phases[:, columns]
        return turned @ form[rows, columns], (errors[:, rows, columns] + blur * np.abs(own)) @ np.abs(
            form[rows, columns]
        )

    def read(self, node: Observable) -> Estimate | None:
        means, central = self._means, self._central
        if isinstance(node, Covariance):
            both = np.outer(*(self._by_weight(operator)[1] for operator in node.operators))
            values, errors = self._paired((both + both.T) / 2, central.values, central.errors)
            return Estimate(values.real, errors)
        if not isinstance(node, Expectation):
            return None
        (constant, linear, square), sizes = self._by_weight(node.operator), np.abs(means.values)
        values = constant + (means.values * self._phases) @ linear
        errors = (means.errors + self._blur * sizes) @ np.abs(linear) + ROUNDING * abs(constant)
        if square.any():
            raw = central.values + means.values[:, :, None] * means.values[:, None]
            mixed = (sizes + means.errors / 2)[:, :, None] * means.errors[:, None]
            more, doubts = self._paired(square, raw, central.errors + mixed + mixed.mT)
            values, errors = values + more, errors + doubts
        return Estimate(values.real if node.is_real else values, errors)
