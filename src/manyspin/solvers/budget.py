"""The work and the memory that a method may take."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from manyspin.errors import LimitError

WORK_PER_SECOND = 1e9
"""Each solver counts its operations in units that take about a nanosecond on two present-day cores."""
GIB = 2**30
_HOPELESS = 3  # times what is left: a forecast is no better than that
_MOST_BYTES = 1024 * GIB  # no option helps beyond a large server's memory,
_MOST_WORK = 7 * 86_400 * WORK_PER_SECOND  # or beyond a week


class Cost(NamedTuple):
    work: float
    bytes: float = 0.0

    @property
    def is_conceivable(self) -> bool:
        return self.work <= _MOST_WORK and self.bytes <= _MOST_BYTES


@dataclass
class Budget:
    """Work is counted, not timed, so that a result does not depend on the machine or its load."""

    work: float
    bytes: float
    refused: Cost | None = None  # the last request in whose way it stood

    def allows(self, work: float, size: float = 0) -> bool:
        return work <= self.work and size <= self.bytes

    def spend(self, work: float) -> None:
        self.work -= work

    def check(self, task: str, work: float, size: float = 0) -> None:
        if not self.allows(work, size):
            self.refused = Cost(work, size)
            raise LimitError(f"{task} is past the budget: it needs {self._shortfall(work, size)}")

    def claim(self, task: str, work: float, size: float = 0) -> None:
        self.check(task, work, size)
        self.spend(work)

    def foresee(self, task: str, work: float) -> None:
        """Refuse now what will plainly not be finished."""
        if work > _HOPELESS * self.work:
            self.check(task, work)

    @contextmanager
    def share(self, work: float) -> Iterator[Budget]:
        """A smaller budget, whose spending counts against this one."""
        granted = min(work, self.work)
        share = Budget(granted, self.bytes)
        try:
            yield share
        finally:
            self.spend(granted - share.work)
            self.refused = share.refused or self.refused

    def _shortfall(self, work: float, size: float) -> str:
        if not size <= max(self.bytes, _MOST_BYTES):
            return "more memory than a large server has"
        if size > self.bytes:
            return f"about {size / GIB:.3g} GiB, more than memory = {self.bytes / GIB:.3g}"
        if not work <= _MOST_WORK:
            return "more than a week of work"
        return (
            f"about {work / WORK_PER_SECOND:,.0f} s of work" if work > 2 * WORK_PER_SECOND else "more work than is left"
        )
