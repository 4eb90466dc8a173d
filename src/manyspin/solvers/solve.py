"""The one call that runs every method."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manyspin.algebra.states import State
from manyspin.compute.progress import Progress
from manyspin.errors import InputError, shown, unknown
from manyspin.physics.model import Model
from manyspin.physics.observables import Observable
from manyspin.solvers.method import Method
from manyspin.solvers.problem import Problem
from manyspin.solvers.result import Result
from manyspin.solvers.taylor.method import Taylor

DEFAULT_TOLERANCE = 1e-4
METHODS: dict[str, type[Method]] = {method.name: method for method in (Taylor,)}


def solve(
    model: Model,
    state: State,
    times: ArrayLike,
    observables: Mapping[str, Any] | Iterable[Observable] | Observable,
    *,
    method: Method | str = "taylor",
    tolerance: float = DEFAULT_TOLERANCE,
    progress: bool | None = None,
) -> Result:
    """Evolve `state` under `model` from t = 0, and give `observables` at `times`, each with an error.

    A value is delivered only if its estimated error is within `tolerance` times its size. Later ones are NaN, with a
    `TrustWarning`. `method` is a method object, or the name of one. Long work shows a bar in terminals and notebooks,
    unless `progress` says otherwise.
    """
    result = run(Problem.checked(model, state, times, observables, tolerance), method, progress)
    result._warn()
    return result


def run(problem: Problem, method: Method | str, progress: bool | None) -> Result:
    if isinstance(method, str):
        method = method_called(method)()
    if not isinstance(method, Method):
        raise InputError(f"the method must be a name or an object such as Taylor(order=35), got {shown(method)}")
    with Progress(progress) as bar, np.errstate(all="ignore"):
        return Result._of(method._solve(problem, method._budget(), bar))


def method_called(name: str) -> type[Method]:
    spelled = "-".join(name.lower().replace("_", " ").replace("-", " ").split())
    if spelled not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[spelled]
