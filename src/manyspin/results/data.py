"""Values over time, with their errors and the end of trust."""

from __future__ import annotations

import html
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from manyspin.arrays import Flags, Floats, Integers
from manyspin.errors import InputError, TrustWarning, UndefinedWarning, unknown
from manyspin.observables.estimate import Estimate
from manyspin.observables.spectra import CoherentPeak
from manyspin.observables.squeezing_report import SqueezingReport
from manyspin.problem.trust import ErrorKind, may_be_zero
from manyspin.results.minimum import Minimum, Samples

ABSOLUTE_ONLY = "as an absolute error, not at its own size"


@dataclass(frozen=True)
class Axis:
    """What a result runs over."""

    name: str
    plural: str
    symbol: str


TIME, FREQUENCY = Axis("time", "times", "t"), Axis("frequency", "frequencies", "omega")


@dataclass(frozen=True)
class Column:
    """One observable in rising order of time, with how many of its leading values are delivered."""

    estimate: Estimate
    delivered: int
    has_best: bool = False  # whether tables, files and sweeps hold its minimum
    in_decibels: bool = False  # as a squeezing is, which also has a report
    is_resolved: bool = True  # false if it is delivered only since its size counts as at least 1
    why_undefined: str = ""
    past_gaps: Flags | bool = False  # where a formula is delivered after its first failure

    def masked(self, array: NDArray[Any]) -> NDArray[Any]:
        shown = ((np.arange(len(array)) < self.delivered) | self.past_gaps) & ~self.estimate.undefined
        return np.where(shown, array, complex(np.nan, np.nan) if np.iscomplexobj(array) else np.nan)

    @property
    def reaches_end(self) -> bool:
        return self.delivered == len(self.estimate.values) or bool(np.isfinite(self.shown.values[-1]))

    def withheld_times(self, times: Floats, axis: Axis) -> str:
        gaps = np.flatnonzero(np.isnan(self.shown.values) & ~self.estimate.undefined)
        if len(gaps) == len(times) - self.delivered or not np.any(self.past_gaps):
            return f"from {axis.symbol} = {times[self.delivered]:.6g} on"
        return _some(times[gaps], axis)

    @property
    def shown(self) -> Estimate:
        return Estimate(self.masked(self.estimate.values), self.masked(self.estimate.errors))


def _some(points: Floats, axis: Axis) -> str:
    others = f" and {len(points) - 1} {'later' if axis == TIME else 'higher'} {axis.plural}" * (len(points) > 1)
    return f"at {axis.symbol} = {points[0]:.6g}{others}"


@dataclass(eq=False, repr=False)
class ResultData:
    """`result[name]` is an observable over `result.times`: real if it is Hermitian, and NaN where it is not trusted."""

    times: Floats
    columns: Mapping[str, Column]
    method: dict[str, Any]
    """The name of the method that ran, and what it chose, such as the order."""
    tolerance: float
    error_kind: ErrorKind
    """What `error` holds: an "estimated" bound, one standard error if "sampled", NaN if "uncontrolled"."""
    advice: str
    study: dict[str, Any] = field(default_factory=dict)
    """The content of the study file, if the result came from one."""
    reports: dict[str, SqueezingReport] = field(default_factory=dict)
    minima: dict[str, Minimum] = field(default_factory=dict)
    axis: Axis = TIME
    origin: float = 0.0
    """The time from which the `times` count; infinite for the steady state."""
    peaks: dict[str, CoherentPeak] = field(default_factory=dict)

    @property
    def frequencies(self) -> Floats | None:
        """Those of a spectrum, where they take the place of the `times`."""
        return self.times if self.axis == FREQUENCY else None

    def coherent_peak(self, name: str) -> CoherentPeak:
        """The δ function at ω = 0 that a spectrum leaves out."""
        if name not in self.peaks:
            raise unknown("spectrum", name, self.peaks)
        return self.peaks[name]

    @property
    def rising_times(self) -> Floats:
        return np.sort(self.times)

    @property
    def places(self) -> Integers:
        """Where each of the `times` stands in a column."""
        return np.argsort(np.argsort(self.times, kind="stable"))

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.column(name).shown.values[self.places]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    def keys(self) -> list[str]:
        return list(self.columns)

    def column(self, name: str) -> Column:
        if name not in self.columns:
            raise unknown("observable", name, self.columns)
        return self.columns[name]

    @property
    def error(self) -> dict[str, Floats]:
        """The absolute error of each delivered value."""
        places = self.places
        return {name: column.shown.errors[places] for name, column in self.columns.items()}

    @property
    def untrusted(self) -> dict[str, NDArray[Any]]:
        """Every value that was computed, also past the end of trust, where it may be wrong by any amount."""
        places = self.places
        return {name: column.estimate.values[places] for name, column in self.columns.items()}

    @property
    def trusted_ends(self) -> dict[str, float]:
        """The latest of the times at which each observable is delivered; NaN if there is none."""
        times = self.rising_times
        return {name: float(times[c.delivered - 1]) if c.delivered else math.nan for name, c in self.columns.items()}

    @property
    def trusted_until(self) -> float:
        """The earliest of the `trusted_ends`."""
        return float(np.min(list(self.trusted_ends.values())))

    @property
    def complete(self) -> bool:
        """Whether every observable is delivered to the last time."""
        return all(column.delivered == len(self.times) for column in self.columns.values())

    def minimum(self, name: str) -> Minimum:
        """The least value of a real observable and its time, between the first time and the end of trust.

        A result of `trajectories`, or one from a file, is searched at its own times only, with an error to match.
        """
        if self.axis != TIME:
            raise InputError("a minimum is sought over time. Over frequencies, use numpy's nanmin on the values.")
        if name not in self.minima:
            with np.errstate(all="ignore"):
                self.minima[name] = self._samples(name).minimum(not self.column(name).reaches_end)
        return self.minima[name]

    def best(self, name: str) -> Minimum | None:
        """The minimum that tables, files and sweeps hold, if any."""
        is_held = self.column(name).has_best and len(self.times) > 1 and np.isfinite(self[name]).any()
        return self.minimum(name) if is_held else None

    def _samples(self, name: str) -> Samples:
        column = self.column(name)
        if np.iscomplexobj(column.estimate.values):
            raise InputError(f"{name!r} is complex, so it has no minimum. Ask for its Hermitian part instead.")
        samples = Samples(self.rising_times, column.shown)
        if not len(samples):
            raise InputError(f"{name!r} has no trusted value, so it has no minimum")
        return samples

    def squeezing(self, name: str | None = None) -> SqueezingReport:
        """Decibels, the Kitagawa-Ueda parameter, the squeezed direction and the moments behind a squeezing."""
        names = [name for name, column in self.columns.items() if column.in_decibels]
        if name is None and len(names) != 1:
            raise InputError(f"name one of the observables that are a Squeezing: {', '.join(names) or 'there is none'}")
        if name is not None and name not in names:
            raise unknown("squeezing", name, names)
        name = name or names[0]
        if name not in self.reports:
            self.reports[name] = self._report(name)
        return self.reports[name]

    def _report(self, name: str) -> SqueezingReport:
        raise InputError(f"the result holds no report on {name!r}. Run the study again.")

    def notes(self) -> list[Warning]:
        """What a user must know before using the values."""
        times, remarks = self.rising_times, [self._withheld(), *map(self._unresolved, self.columns)]
        notes: list[Warning] = [TrustWarning(" ".join(filter(None, [*remarks, self.advice])).strip())] * any(remarks)
        for name, column in self.columns.items():
            gaps = times[: column.delivered][column.estimate.undefined[: column.delivered]]
            if len(gaps):
                place = "in the steady state" if np.isinf(gaps[0]) else _some(gaps, self.axis)
                notes.append(UndefinedWarning(f"{name} is not defined {place}: {column.why_undefined}."))
        return notes

    def _withheld(self) -> str:
        times = self.rising_times
        cut_short = {name: column for name, column in self.columns.items() if column.delivered < len(times)}
        if not cut_short:
            return ""
        ends = [
            name if np.isinf(times[0]) else f"{name} {c.withheld_times(times, self.axis)}"
            for name, c in cut_short.items()
        ]
        if self.error_kind != "estimated":
            return f"Values are withheld for {', '.join(ends)}: the method gives no finite value there."
        text = f"Values are withheld for {', '.join(ends)}: "
        text += f"the estimated error exceeds the tolerance {self.tolerance:g} there."
        for name, column in cut_short.items():
            if may_be_zero(column.estimate) and (bound := 2 * column.estimate.errors.max()) < self.tolerance:
                text += f" {name} cannot be told from zero: its magnitude is below {bound:.1e}."
        return text

    def _unresolved(self, name: str) -> str:
        column = self.columns[name]
        if column.is_resolved:
            return ""
        size, error = np.nanmax(np.abs(column.shown.values)), np.nanmax(column.shown.errors)
        return (
            f"{name} is small, at most {size:.1e}, and known only to within {error:.1e}: it meets the tolerance "
            f"{self.tolerance:g} {ABSOLUTE_ONLY}."
        )

    def headline(self) -> str:
        choices = ", ".join(f"{key} {value}" for key, value in self.method.items() if type(value) is int)
        quality = {
            "estimated": f"tolerance {self.tolerance:g}",
            "sampled": "errors are one standard error",
            "uncontrolled": "UNCONTROLLED: no error estimate",
        }[self.error_kind]
        return f"{self.method['name']}{f' ({choices})' if choices else ''}, {quality}"

    def _summary(self) -> tuple[str, str, dict[str, str]]:
        span = f"{len(self.times)} {self.axis.plural} from {self.times.min():.6g} to {self.times.max():.6g}"
        if self.origin:
            span += " after " + ("the steady state" if math.isinf(self.origin) else f"t = {self.origin:.6g}")
        extents = {}
        for name, column in self.columns.items():
            extents[name] = "all delivered" if column.delivered == len(self.times) else "nothing delivered"
            if 0 < column.delivered < len(self.times):
                extents[name] = f"trusted until {self.trusted_ends[name]:.6g}"
        return f"Result of {self.headline()}", "steady state" if np.isinf(self.times[0]) else span, extents

    def __repr__(self) -> str:
        title, span, extents = self._summary()
        return "\n  ".join([title, span, *(f"{name}: {extent}" for name, extent in extents.items())])

    def _repr_html_(self) -> str:
        title, span, extents = self._summary()
        rows = "".join(
            f"<tr><td><code>{html.escape(name)}</code></td><td>{text}</td></tr>" for name, text in extents.items()
        )
        return f"<b>{html.escape(title)}</b><br>{span}<table>{rows}</table>"
