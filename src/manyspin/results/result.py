"""The result of `solve`."""

from __future__ import annotations

import html
import math
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from manyspin.arrays import Floats
from manyspin.errors import InputError, TrustWarning, UndefinedWarning, unknown
from manyspin.files import write_text
from manyspin.physics.observables import Squeezing
from manyspin.results.minimum import Minimum, Samples
from manyspin.results.squeezing_report import SqueezingReport
from manyspin.solvers.method import ErrorKind, Solution
from manyspin.solvers.problem import checked_times
from manyspin.solvers.taylor.solution import TaylorSeries, TaylorSolution
from manyspin.solvers.trust import Estimate


@dataclass(frozen=True)
class Column:
    """One observable of a result, with how many of its leading values are delivered."""

    estimate: Estimate
    delivered: int
    is_squeezing: bool

    def masked(self, array: NDArray[Any]) -> NDArray[Any]:
        shown = (np.arange(len(array)) < self.delivered) & ~self.estimate.undefined
        return np.where(shown, array, complex(np.nan, np.nan) if np.iscomplexobj(array) else np.nan)


class Result:
    """`result[name]` is an observable over `result.times`: real if it is Hermitian, and NaN where it is not trusted."""

    def __init__(
        self,
        times: Floats,
        columns: Mapping[str, Column],
        *,
        method: Mapping[str, Any],
        tolerance: float,
        error_kind: ErrorKind,
        advice: str,
        solution: Solution | None = None,
    ) -> None:
        self.times = times
        self.method = dict(method)
        """The name of the method that ran, and what it chose, such as the order."""
        self.tolerance = tolerance
        self.error_kind = error_kind
        """What `error` holds: an "estimated" bound, one standard error if "sampled", NaN if "uncontrolled"."""
        self.study: dict[str, Any] = {}
        """The content of the study file, if the result came from one."""
        self._columns, self._advice, self._solution = dict(columns), advice, solution
        self._reports: dict[str, SqueezingReport] = {}
        self._minima: dict[str, Minimum] = {}

    @classmethod
    def _of(cls, solution: Solution, times: Floats | None = None) -> Result:
        problem, columns = solution.problem, {}
        for name, observable in problem.observables.items():
            estimate = solution.requested(name) if times is None else solution.estimate(name, times)
            columns[name] = Column(estimate, solution.delivered(name, estimate), isinstance(observable, Squeezing))
        return cls(
            problem.times.copy() if times is None else times,
            columns,
            method=solution.details,
            tolerance=problem.tolerance,
            error_kind=solution.error_kind,
            advice=solution.advice,
            solution=solution,
        )

    def __getitem__(self, name: str) -> NDArray[Any]:
        column = self._column(name)
        return column.masked(column.estimate.values)

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def keys(self) -> list[str]:
        return list(self._columns)

    @property
    def error(self) -> dict[str, Floats]:
        """The absolute error of each delivered value."""
        return {name: column.masked(column.estimate.errors) for name, column in self._columns.items()}

    @property
    def untrusted(self) -> dict[str, NDArray[Any]]:
        """Every value that was computed, also past the end of trust, where it may be wrong by any amount."""
        return {name: column.estimate.values.copy() for name, column in self._columns.items()}

    @property
    def trusted_ends(self) -> dict[str, float]:
        """The last of the times at which each observable is delivered; NaN if there is none."""
        return {
            name: float(self.times[column.delivered - 1]) if column.delivered else math.nan
            for name, column in self._columns.items()
        }

    @property
    def trusted_until(self) -> float:
        """The earliest of the `trusted_ends`."""
        return float(np.min(list(self.trusted_ends.values())))

    @property
    def complete(self) -> bool:
        """Whether every observable is delivered to the last time."""
        return all(column.delivered == len(self.times) for column in self._columns.values())

    @property
    def series(self) -> TaylorSeries:
        """The coefficients and the plain sum behind a result of the method `taylor`."""
        solution = self._live("the series")
        if not isinstance(solution, TaylorSolution):
            raise InputError(f"the method {self.method['name']} made this result, so it has no series. Use Taylor().")
        return TaylorSeries(solution)

    def at(self, times: ArrayLike) -> Result:
        """The same observables at other times, under the same rule of trust. A series is not computed again."""
        solution = self._live("evaluating at other times")
        if not solution.continuous or solution.problem.is_steady:
            raise InputError(f"this result of {self.method['name']} holds its own times only. Solve again for others.")
        result = Result._of(solution, checked_times(times))
        if result.times[-1] > self.times[-1] and self.complete:
            result._advice = "The method was tuned for the original times. Solve again with the new ones."
        result._warn()
        return result

    def minimum(self, name: str) -> Minimum:
        """The least value of a real observable and its time, between the first time and the end of trust.

        A result of `trajectories`, or one from a file, is searched at its own times only, with an error to match.
        """
        if name not in self._minima:
            with np.errstate(all="ignore"):
                self._minima[name] = self._minimum(name)
        return self._minima[name]

    def _best(self, name: str) -> Minimum | None:
        return self.minimum(name) if np.isfinite(self[name]).sum() > (len(self.times) == 1) else None

    def _minimum(self, name: str) -> Minimum:
        column, times, solution = self._column(name), self.times, self._solution
        if np.iscomplexobj(column.estimate.values):
            raise InputError(f"{name!r} is complex, so it has no minimum. Ask for its Hermitian part instead.")
        samples = Samples(times, column.estimate, column.delivered)
        if not len(samples):
            raise InputError(f"{name!r} has no trusted value, so it has no minimum")
        if solution is not None and solution.continuous and times[0] < times[-1]:
            # The search runs on to the first time that is withheld, since trust ends somewhere before it.
            samples.refine(solution, name, times[min(column.delivered, len(times) - 1)])
        return samples.minimum(column.delivered < len(times))

    def squeezing(self, name: str | None = None) -> SqueezingReport:
        """Decibels, the Kitagawa-Ueda parameter, the squeezed direction and the moments behind a squeezing."""
        names = self._squeezings()
        if name is None and len(names) != 1:
            raise InputError(f"name one of the observables that are a Squeezing: {', '.join(names) or 'there is none'}")
        if name is not None and name not in names:
            raise unknown("squeezing", name, names)
        name = name or names[0]
        if name not in self._reports:
            solution, tolerance = self._live("this"), self.tolerance if self.error_kind == "estimated" else math.inf
            with np.errstate(all="ignore"):
                moments = solution.spin_moments(name, self.times)
                length = solution.spin_length(name, moments, self.times)
                self._reports[name] = SqueezingReport.of(self[name], self.error[name], moments, length, tolerance)
        return self._reports[name]

    # The three conversions import late: they build on this class, and their libraries are slow to load.

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as .json, which `load_result` reads back, or its delivered values as .csv."""
        from manyspin.results.formats import as_csv
        from manyspin.results.storage import as_json

        writers = {".json": as_json, ".csv": as_csv}
        if Path(path).suffix.lower() not in writers:
            raise InputError(f"cannot tell the format from the name {path}. End it in .json or .csv.")
        write_text(Path(path), writers[Path(path).suffix.lower()](self))

    def to_xarray(self) -> Any:
        """A dataset over `time`, with the variables NAME and NAME_error for each observable."""
        from manyspin.results.dataset import to_dataset

        return to_dataset(self)

    def plot(self, *names: str, **options: Any) -> Any:
        """Draw the named observables, or all of them; see `manyspin.plot.curves` for the options."""
        from manyspin.plot import curves

        return curves(self, names, **options)

    def _column(self, name: str) -> Column:
        if name not in self._columns:
            raise unknown("observable", name, self._columns)
        return self._columns[name]

    def _squeezings(self) -> list[str]:
        return [name for name, column in self._columns.items() if column.is_squeezing]

    def _live(self, purpose: str) -> Solution:
        if self._solution is None:
            raise InputError(f"{purpose} needs the solver's state, which a file does not hold. Run the study again.")
        return self._solution

    def _notes(self) -> list[Warning]:
        notes: list[Warning] = []
        ends = [
            name if np.isinf(self.times[0]) else f"{name} from t = {self.times[column.delivered]:.6g} on"
            for name, column in self._columns.items()
            if column.delivered < len(self.times)
        ]
        if ends:
            reason = f"the estimated error exceeds the tolerance {self.tolerance:g} there"
            reason = reason if self.error_kind == "estimated" else "the method gives no finite value there"
            notes.append(TrustWarning(f"Values are withheld for {', '.join(ends)}: {reason}. {self._advice}".strip()))
        for name, column in self._columns.items():
            gaps = self.times[: column.delivered][column.estimate.undefined[: column.delivered]]
            if len(gaps):
                others = f" and {len(gaps) - 1} later times" if len(gaps) > 1 else ""
                notes.append(UndefinedWarning(f"{name} is not defined at t = {gaps[0]:.6g}{others}: no mean spin."))
        return notes

    def _warn(self) -> None:
        for note in self._notes():
            warnings.warn(note, stacklevel=3)

    def _headline(self) -> str:
        choices = ", ".join(f"{key} {value}" for key, value in self.method.items() if type(value) is int)
        quality = {
            "estimated": f"tolerance {self.tolerance:g}",
            "sampled": "errors are one standard error",
            "uncontrolled": "UNCONTROLLED: no error estimate",
        }[self.error_kind]
        return f"{self.method['name']}{f' ({choices})' if choices else ''}, {quality}"

    def _summary(self) -> tuple[str, str, dict[str, str]]:
        span = f"{len(self.times)} times from {self.times[0]:.6g} to {self.times[-1]:.6g}"
        extents = {}
        for name, column in self._columns.items():
            extents[name] = "all delivered" if column.delivered == len(self.times) else "nothing delivered"
            if 0 < column.delivered < len(self.times):
                extents[name] = f"trusted until {self.trusted_ends[name]:.6g}"
        return f"Result of {self._headline()}", "steady state" if np.isinf(self.times[0]) else span, extents

    def __repr__(self) -> str:
        title, span, extents = self._summary()
        return "\n  ".join([title, span, *(f"{name}: {extent}" for name, extent in extents.items())])

    def _repr_html_(self) -> str:
        title, span, extents = self._summary()
        rows = "".join(
            f"<tr><td><code>{html.escape(name)}</code></td><td>{text}</td></tr>" for name, text in extents.items()
        )
        return f"<b>{html.escape(title)}</b><br>{span}<table>{rows}</table>"
