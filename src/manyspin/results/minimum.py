"""The least value of an observable over the trusted range."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from manyspin.compute.jit import Floats
from manyspin.solvers.trust import Estimate

_EDGES = {
    "start": "at the first time, so it is no turning point",
    "end": "only at the last time: lower values may follow",
    "trust": "only at the edge of the trusted range: lower values may follow",
}


@dataclass(frozen=True)
class Minimum:
    """`edge` is None for a true turning point; otherwise it names the end of the range at which the value lies."""

    value: float
    error: float
    time: float
    time_error: float
    edge: Literal["start", "end", "trust"] | None

    def __str__(self) -> str:
        error, time_error = (f" ± {e:.1g}" if e > 0 else "" for e in (self.error, self.time_error))
        text = f"{self.value:.7g}{error} at t = {self.time:.7g}{time_error}"
        return f"{text} ({_EDGES[self.edge]})" if self.edge else text


def find_minimum(times: Floats, known: Estimate, cut_short: bool, more: Callable[[Floats], Estimate] | None) -> Minimum:
    """The minimum of trusted values `known` at `times`, refined by asking for `more` of them where that is possible."""
    defined = ~known.undefined & np.isfinite(known.values)
    times, first = np.unique(times[defined], return_index=True)
    values, errors = known.values[defined][first], known.errors[defined][first]
    best = int(np.argmin(values))
    # Times whose values cannot be told from the least one are all candidates.
    rivals = times[values - errors <= values[best] + errors[best]] if np.isfinite(errors[best]) else times[[best]]
    time_error = float(np.abs(rivals - times[best]).max())
    last_is_rival = times[-1] in rivals and times[0] not in rivals
    if best in (0, len(times) - 1) and (more is None or len(times) == 1):
        return Minimum(float(values[best]), float(errors[best]), float(times[best]), time_error, _edge(best, cut_short))
    start, end = times[0], times[-1]
    if more is not None:
        times = np.linspace(times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)], 129)
        finer = more(times)
        values, errors = np.nan_to_num(finer.values, nan=np.inf), finer.errors
        best = int(np.argmin(values))
    time, value, error = float(times[best]), float(values[best]), float(errors[best])
    if time in (start, end) or best in (0, len(times) - 1):
        edge = _edge(int(time == end), cut_short) if time in (start, end) else None
        return Minimum(value, error, time, time_error, edge)
    width = (times[best + 1] - times[best - 1]) / 2
    around = slice(best - 1, best + 2)
    curvature, slope, _ = np.polyfit((times[around] - time) / width, values[around] - value, 2)
    if curvature > 0:
        shift, drop = -slope / (2 * curvature), slope**2 / (4 * curvature)
        # Three points do not show how far the curve is from a parabola, so the error spans their spacing.
        error += curvature / 4
        time, value = time + shift * width, value - drop
        time_error = max(time_error, float(width * np.sqrt(2 * error / curvature)))
    return Minimum(float(value), float(error), float(time), time_error, _edge(1, cut_short) if last_is_rival else None)


def _edge(index: int, cut_short: bool) -> Literal["start", "end", "trust"]:
    return "start" if index == 0 else "trust" if cut_short else "end"
