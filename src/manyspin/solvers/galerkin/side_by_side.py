"""Runs that judge each other go side by side on the cores, and share one budget."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from manyspin.compute.workers import Threads, gathered
from manyspin.errors import LimitError
from manyspin.solvers.budget import Budget
from manyspin.solvers.method import Resources

_Outcome = TypeVar("_Outcome")
_OVERLAP = 0.7  # the time that two unequal runs take on two cores, as a share of their sum


def side_by_side(runs: Sequence[Callable[[Budget], _Outcome]], resources: Resources) -> list[_Outcome]:
    """Each run has its own part of the budget, so that what is refused does not depend on which one is quicker."""
    whole, pairs = resources.budget, max(len(runs) / 2, 1)
    granted = whole.work / pairs
    budgets = [Budget(granted, whole.bytes / pairs) for _ in runs]

    def attempt(number: int) -> _Outcome | LimitError:
        try:
            with np.errstate(all="ignore"):
                return runs[number](budgets[number])
        except LimitError as refusal:
            return refusal

    outcomes = gathered(attempt, {k: k for k in range(len(runs))}, Threads(), resources.progress)
    spent = [granted - budget.work for budget in budgets]
    whole.spend(max(_OVERLAP * sum(spent), *spent, 0))
    for budget, outcome in zip(budgets, outcomes, strict=True):
        whole.refused = budget.refused or whole.refused
        if isinstance(outcome, LimitError):
            raise outcome
    return outcomes
