"""The table [plot] of a study file: the unit of the time axis, and the pictures of the state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import real_float
from manyspin.algebra.subsystem import Ensemble
from manyspin.detection import Question, Time
from manyspin.errors import InputError, located, shown
from manyspin.experiments.source import Posed
from manyspin.expressions.evaluate import as_static_operator
from manyspin.expressions.units import time_axis
from manyspin.observables.component import Component
from manyspin.observables.whole_state import Husimi, OnSphere, WignerFunction
from manyspin.problem.problem import Problem
from manyspin.results.profiles import Histogram, SphereFunction, checked_noise
from manyspin.solvers.auto import Auto
from manyspin.solvers.method import Method
from manyspin.study.scope import Scope
from manyspin.study.table import listed, table

_SPHERES: dict[str, type[OnSphere]] = {"husimi": Husimi, "wigner": WignerFunction}
_TOLERANCE = 1e-3  # finer than a picture shows


@dataclass(frozen=True)
class Pictures:
    time_unit: str | None
    time: float | None  # from the origin; by default the last
    detection: float
    histograms: dict[str, Operator]
    spheres: Sequence[tuple[type[OnSphere], Ensemble]]

    @property
    def shows_state(self) -> bool:
        return bool(self.histograms or self.spheres)

    def of_state(self, problem: Problem, method: Method) -> list[Histogram | SphereFunction]:
        """By whichever method can give them, within the budget of this one."""
        question = Question(
            problem.model, problem.state, Auto(budget=method.budget, memory=method.memory), _TOLERANCE, True
        )
        late = float(problem.given_times.max()) if self.time is None else self.time
        time: Time = "steady" if problem.settles else problem.offset + late
        pictures: list[Histogram | SphereFunction] = [
            replace(question.histogram(time, component).detected(self.detection), name=name)
            for name, component in self.histograms.items()
        ]
        pictures += [question.on_sphere(kind, time, ensemble, None, None) for kind, ensemble in self.spheres]
        return pictures if problem.settles else [replace(one, time=late) for one in pictures]


def read_pictures(content: Any, scope: Scope, posed: Posed) -> Pictures:
    problem = posed.problem
    entries, histograms, spheres = table(content, ["time_unit", "time", "histogram", "detection", *_SPHERES]), {}, []
    with located("histogram"):
        for source in listed(entries.get("histogram", [])):
            if not isinstance(source, str):
                raise InputError(f'expected a spin component in quotes, such as "Sy", got {shown(source)}')
            histograms[source] = Component.of_spins(as_static_operator(scope.value(source)), "a histogram").operator
    for key, kind in _SPHERES.items():
        with located(key):
            wanted = entries.get(key, False)
            chosen = (
                scope.ensembles if wanted is True else [] if wanted is False else map(scope.ensemble, listed(wanted))
            )
            spheres += [(kind, ensemble) for ensemble in chosen]
    time = real_float(scope.entry(entries, "time"), "the time") if "time" in entries else None
    if time is not None and (time < 0 or problem.settles or not (histograms or spheres)):
        raise InputError(
            "time is that of a histogram or a sphere. It must not be negative, nor go with a steady state."
        )
    if posed.noise and (histograms or spheres):
        raise InputError("a picture of the state cannot be averaged over [noise]. Ask for probabilities instead.")
    if "detection" in entries and not histograms:
        raise InputError("detection is the noise of a histogram, and there is none")
    if "time_unit" in entries and problem.is_over_frequencies:
        raise InputError("a spectrum has no time axis. Leave out time_unit.")
    unit = time_axis(entries["time_unit"])[1] if "time_unit" in entries else None
    return Pictures(unit, time, checked_noise(scope.entry(entries, "detection", 0)), histograms, spheres)
