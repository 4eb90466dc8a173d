"""The result of `solve`: its data, what the solver's state adds to that, and the ways to files and pictures."""

from __future__ import annotations

import math
import os
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manyspin.arrays import Floats
from manyspin.errors import InputError
from manyspin.files import write_text
from manyspin.formats.storage import as_json, read_json
from manyspin.formats.text import as_csv
from manyspin.observables.spectra import Spectrum
from manyspin.observables.squeezing_report import SqueezingReport
from manyspin.problem.points import Frequencies, checked_times
from manyspin.problem.schedule.stages import snapped
from manyspin.results.data import FREQUENCY, TIME, Column, ResultData
from manyspin.results.minimum import Samples
from manyspin.solvers.solution import Solution


@dataclass(eq=False, repr=False)
class Result(ResultData):
    """`result[name]` is an observable over `result.times`: real if it is Hermitian, and NaN where it is not trusted."""

    solution: Solution | None = None

    @property
    def series(self) -> Any:
        """The coefficients and the plain sum behind a result of the method `taylor`."""
        sources = {name: self._live("the series").source(name) for name in self}
        return next(iter(sources.values())).series(sources)

    def at(self, times: ArrayLike | Frequencies) -> Result:
        """The same observables at other times or frequencies, under the same rule of trust."""
        solution = self._live("evaluating at other times")
        if not solution.continuous or np.isinf(self.times[0]):
            raise InputError(f"this result of {self.method['name']} holds its own times only. Solve again for others.")
        if isinstance(times, Frequencies) and self.axis != FREQUENCY:
            raise InputError("this result runs over times. Solve again for a spectrum.")
        if self.axis == FREQUENCY and not isinstance(times, Frequencies):
            times = Frequencies(times)
        result = result_of(solution, times.values.copy() if isinstance(times, Frequencies) else checked_times(times))
        if self.axis == TIME and result.times.max() > self.times.max() and self.complete:
            result.advice = "The method was tuned for the original times. Solve again with the new ones."
        return warned(result)

    def _samples(self, name: str) -> Samples:
        samples, solution, times = super()._samples(name), self.solution, self.rising_times
        if solution is not None and times[0] < times[-1] and (points := solution.source(name).points_to_search(name)):
            # The search runs on to the first time that is withheld, since trust ends somewhere before it.
            end = times[min(self.columns[name].delivered, len(times) - 1)]
            samples.refine(
                lambda grid: solution.estimate(name, grid + solution.problem.offset),
                partial(solution.delivered, name),
                points,
                end,
            )
        return samples

    def _report(self, name: str) -> SqueezingReport:
        solution = self._live("this").source(name)
        evaluate = partial(solution.evaluate, times=self.rising_times + solution.problem.offset)
        tolerance = self.tolerance if self.error_kind == "estimated" else math.inf
        with np.errstate(all="ignore"):
            report = solution.problem.observables[name].report(evaluate, self.columns[name].shown, tolerance)
        return report.reordered(self.places)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as .json, which `load_result` reads back, or its delivered values as .csv."""
        writers = {".json": as_json, ".csv": as_csv}
        if Path(path).suffix.lower() not in writers:
            raise InputError(f"cannot tell the format from the name {path}. End it in .json or .csv.")
        write_text(Path(path), writers[Path(path).suffix.lower()](self))

    def to_xarray(self) -> Any:
        """A dataset over `time` or `frequency`, with the variables NAME and NAME_error for each observable."""
        from manyspin.formats.dataset import to_dataset  # late, since xarray is slow to load

        return to_dataset(self)

    def plot(self, *names: str, **options: Any) -> Any:
        """Draw the named observables, or all of them; see `manyspin.plot.curves` for the options."""
        from manyspin.plot import curves  # likewise matplotlib

        return curves(self, names, **options)

    def _live(self, purpose: str) -> Solution:
        if self.solution is None:
            raise InputError(f"{purpose} needs the solver's state, which a file does not hold. Run the study again.")
        return self.solution


def result_of(solution: Solution, times: Floats | None = None) -> Result:
    """At the problem's own times, unless others are given."""
    problem, columns = solution.problem, {}
    rising = problem.times if times is None else np.sort(times) + problem.offset
    if times is not None and problem.model.pulses:
        rising = snapped(rising, problem.schedule.starts)
    for name, observable in problem.observables.items():
        estimate = solution.requested(name) if times is None else solution.estimate(name, rising)
        columns[name] = Column(
            estimate,
            solution.delivered(name, estimate),
            problem.has_best(name),
            observable.in_decibels,
            solution.is_resolved(name, estimate),
            observable.why_undefined,
            solution.past_gaps(name, estimate, rising),
        )
    points = problem.given_times.copy() if times is None else times
    settings = dict(solution.details), problem.tolerance, solution.error_kind, solution.advice
    tolerance = problem.tolerance if solution.error_kind == "estimated" else math.inf
    peaks = {
        name: observable.coherent_peak(*solution.source(name).peak_and_area(name), tolerance)
        for name, observable in problem.observables.items()
        if isinstance(observable, Spectrum)
    }
    axis = FREQUENCY if problem.is_over_frequencies else TIME
    return Result(points, columns, *settings, axis=axis, origin=problem.origin, peaks=peaks, solution=solution)


def warned(result: Result) -> Result:
    """For a public function to return: the warnings point at its caller."""
    for note in result.notes():
        warnings.warn(note, stacklevel=3)
    return result


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` or `manyspin run` wrote as JSON."""
    return Result(**vars(read_json(path)))
