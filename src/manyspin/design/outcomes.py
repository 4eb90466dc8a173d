"""What an optimisation and a fit find, and that as text."""

from __future__ import annotations

import json
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from manyspin.arrays import Floats
from manyspin.design.data import Data
from manyspin.design.looks import Look, curve_of
from manyspin.errors import InputError
from manyspin.files import write_text
from manyspin.formats.storage import plain
from manyspin.formats.text import csv_text, one_line
from manyspin.result import Result, warned
from manyspin.study.experiment import Experiment
from manyspin.version import __version__

_CURVE_POINTS = 121


def apart_from(parameters: Collection[str], observable: str) -> str:
    """An observable's name among those of parameters, one of which it may share."""
    return f"{observable} (observable)" if observable in parameters else observable


def _nullable(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _with_error(value: float, error: float) -> str:
    return f"{value:.7g}" + (f" ± {error:.2g}" if math.isfinite(error) else "" if math.isnan(error) else " (not fixed)")


@dataclass(frozen=True, repr=False)
class Finding(ABC):
    experiment: Experiment
    parameters: dict[str, float]
    errors: dict[str, float]
    value: float
    notes: list[str]
    """What a user must know before using it."""
    evaluations: int
    interrupted: bool

    @property
    @abstractmethod
    def is_trusted(self) -> bool: ...

    @abstractmethod
    def _rows(self) -> list[tuple[str, float, float]]:
        """Beyond the parameters."""

    @abstractmethod
    def _details(self) -> dict[str, Any]: ...

    def _footer(self) -> list[str]:
        method = self.experiment.method
        caveat = [f"UNCONTROLLED: the curves of {method.name} have no error estimate"] * (
            method.error_kind != "estimated"
        )
        return [f"{self.evaluations} evaluations", *caveat, *self.notes]

    def _all_rows(self) -> list[tuple[str, float, float]]:
        return [*((name, value, self.errors[name]) for name, value in self.parameters.items()), *self._rows()]

    def as_text(self, format: str) -> str:
        """A "table", "csv" or "json"."""
        if format == "csv":
            return csv_text([["name", "value", "error"], *self._all_rows()])
        if format == "json":
            parameters = {k: {"value": v, "error": _nullable(self.errors[k])} for k, v in self.parameters.items()}
            document = {
                "parameters": parameters,
                "value": _nullable(self.value),
                **self._details(),
                "notes": self.notes,
            }
            document |= {"evaluations": self.evaluations, "interrupted": self.interrupted}
            document["error_kind"] = self.experiment.method.error_kind
            return (
                json.dumps(document | {"study": self.experiment.content, "version": __version__}, default=plain) + "\n"
            )
        width = max(len(name) for name, _, _ in self._all_rows())
        lines = [f"{name:{width}}  {_with_error(value, error)}" for name, value, error in self._all_rows()]
        return "\n".join(map(one_line, [*lines, *(f"# {line}" for line in self._footer())])) + "\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """As .json or .csv."""
        if Path(path).suffix.lower() not in (".json", ".csv"):
            raise InputError(f"cannot tell the format from the name {path}. End it in .json or .csv.")
        write_text(Path(path), self.as_text(Path(path).suffix.lower()[1:]))

    def run(self, *, progress: bool | None = None, client: Any = None, workers: int | None = None) -> Result:
        """The whole experiment at these parameters."""
        return warned(self.experiment.at(self.parameters).solved(progress, client, workers))

    def __repr__(self) -> str:
        return self.as_text("table").rstrip()


@dataclass(frozen=True, repr=False)
class Optimum(Finding):
    """The `errors` say how far each parameter can move, with the others, before the value worsens by the tolerance."""

    observable: str
    error: float
    time: float
    time_error: float
    edges: dict[str, str]
    """For the parameters and the "time" that are at no turning point: "lower", "upper" or "trust"."""
    trail: dict[str, Floats]
    """Every trusted evaluation: the parameters, and the observable."""

    @property
    def is_trusted(self) -> bool:
        return not self.interrupted and "trust" not in self.edges.values()

    @property
    def _axis(self) -> str:
        return "frequency" if self.experiment.problem.is_over_frequencies else "time"

    def _rows(self) -> list[tuple[str, float, float]]:
        when = [(self._axis, self.time, self.time_error)] * math.isfinite(self.time)
        return [*when, (apart_from(self.parameters, self.observable), self.value, self.error)]

    def _footer(self) -> list[str]:
        is_squeezing = self.experiment.problem.observables[self.observable].in_decibels and self.value > 0
        return [*([f"that is {10 * math.log10(self.value):.2f} dB"] if is_squeezing else []), *super()._footer()]

    def _details(self) -> dict[str, Any]:
        when = {self._axis: _nullable(self.time), f"{self._axis}_error": _nullable(self.time_error)}
        return {"error": _nullable(self.error), **when, "observable": self.observable, "edges": self.edges}

    def plot(self, **options: Any) -> Any:
        """The observable against each parameter wherever it was evaluated, and its curve at the optimum."""
        from manyspin.plot.findings import draw_optimum  # late, since matplotlib is slow to load

        curve = None
        if np.ptp(self.experiment.times) > 0:
            shares = np.linspace(0, 1, _CURVE_POINTS)
            curve = curve_of(
                Look(self.experiment, self.parameters, [self.observable], shares, self.experiment.tolerance, True)
            )
        heights = self.trail[apart_from(self.parameters, self.observable)]
        trails = {name: (self.trail[name], best) for name, best in self.parameters.items()}
        return draw_optimum(self.observable, (heights, self.value), trails, self.time, curve, **options)


@dataclass(frozen=True, repr=False)
class Fit(Finding):
    """`value` is the reduced chi-square. A parameter that the data cannot fix has an infinite error."""

    correlations: Floats
    degrees_of_freedom: int
    data: Data
    residuals: dict[str, Floats]
    """The data less the curve, for each column: by rising time, without the empty rows."""
    has_converged: bool

    @property
    def is_trusted(self) -> bool:
        return self.has_converged and all(map(math.isfinite, self.errors.values()))

    def _rows(self) -> list[tuple[str, float, float]]:
        return [("reduced chi-square", self.value, math.nan)]

    def _footer(self) -> list[str]:
        names, pairs = list(self.parameters), zip(*np.triu_indices(len(self.parameters), 1), strict=True)
        lines = [
            f"correlation of {names[a]} and {names[b]}: {self.correlations[a, b]:+.3f}"
            for a, b in pairs
            if math.isfinite(self.correlations[a, b])
        ]
        return [*lines, f"{self.degrees_of_freedom} degrees of freedom", *super()._footer()]

    def _details(self) -> dict[str, Any]:
        correlations = [list(map(_nullable, row)) for row in self.correlations.tolist()]
        return {"correlations": correlations, "degrees_of_freedom": self.degrees_of_freedom}

    def plot(self, **options: Any) -> Any:
        """The data with the curve, and the residuals below."""
        from manyspin.plot.findings import draw_fit

        everywhere, names = self.data.points, list(dict.fromkeys(column.observable for column in self.data.columns))
        points = np.unique(np.linspace(everywhere[0], everywhere[-1], _CURVE_POINTS))
        curve = curve_of(Look(self.experiment, self.parameters, names, points, self.experiment.tolerance))
        series = [
            (one.name, one.points, one.values, one.errors, self.residuals[one.name], one.part(curve[one.observable]))
            for one in self.data.columns
        ]
        return draw_fit(series, points, curve.axis.name, **options)
