"""The one call that runs every method."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from manyspin.algebra.states import State
from manyspin.compute.progress import Progress
from manyspin.errors import InputError, LimitError, MethodError, shown, unknown
from manyspin.physics.model import Model
from manyspin.physics.observables import Observable
from manyspin.results.result import Result
from manyspin.solvers.auto import Auto
from manyspin.solvers.closed_form import ClosedForm
from manyspin.solvers.dicke.method import Dicke
from manyspin.solvers.dicke.trajectories import Trajectories
from manyspin.solvers.hierarchy.method import Cumulant, Hierarchy
from manyspin.solvers.method import Method
from manyspin.solvers.problem import Problem
from manyspin.solvers.taylor.method import Taylor

DEFAULT_TOLERANCE = 1e-4
METHODS: dict[str, type[Method]] = {
    method.name: method for method in (Auto, Taylor, Hierarchy, Dicke, ClosedForm, Trajectories, Cumulant)
}
_CAVEATS = {"dicke": " (exact, for few spins)", "trajectories": " (sampled)", "cumulant": " (uncontrolled)"}


def solve(
    model: Model,
    state: State,
    times: ArrayLike | Literal["steady"],
    observables: Mapping[str, Any] | Iterable[Observable] | Observable,
    *,
    method: Method | str = "auto",
    tolerance: float = DEFAULT_TOLERANCE,
    progress: bool | None = None,
    client: Any = None,
) -> Result:
    """Evolve `state` under `model` from t = 0, and give `observables` at `times`, each with an error.

    A value is delivered only if its estimated error is within `tolerance` times its size. Later ones are NaN, with a
    `TrustWarning`. `method` is a method object, or the name of one. Long work shows a bar in terminals and notebooks,
    unless `progress` says otherwise. Trajectories go to the Dask `client` if there is one.
    """
    result = run(Problem.checked(model, state, times, observables, tolerance), method, progress, client)
    result._warn()
    return result


def run(problem: Problem, method: Method | str, progress: bool | None, client: Any = None) -> Result:
    if isinstance(method, str):
        method = method_called(method)()
    if not isinstance(method, Method):
        raise InputError(f"the method must be a name or an object such as Taylor(order=35), got {shown(method)}")
    check_client(client)
    if client is not None and not isinstance(method, Trajectories):
        raise InputError(f"only trajectories and sweeps spread over a cluster, not the method {method.name}")
    if refusal := method._refusal(problem):
        raise MethodError(f"the method {method.name} cannot take {refusal}. {_alternatives(problem, method)}".strip())
    with Progress(progress) as bar, np.errstate(all="ignore"):
        if not problem.model._is_static:
            _ = problem.schedule  # a fault in a signal is the model's, and no method's
        try:
            if isinstance(method, Trajectories):
                solution = method._solve(problem, method._budget(), bar, client)
            else:
                solution = method._solve(problem, method._budget(), bar)
        except LimitError as error:
            raise LimitError(f"{error}. {_alternatives(problem, method)}".strip()) from None
        except OverflowError:
            raise LimitError("a number of this problem is beyond 1e308. Use other units, or lower powers.") from None
        if solution.short():
            solution.advice += f" {_alternatives(problem, method)}"
        return Result._of(solution)


def check_client(client: Any) -> None:
    if client is not None and not hasattr(client, "scheduler_info"):
        raise InputError(f"the client must be a distributed.Client, got {shown(client)}")


def _alternatives(problem: Problem, method: Method) -> str:
    candidates = ["trajectories", "cumulant"] if isinstance(method, Auto) else list(METHODS)
    able = [name for name in candidates if name != method.name and not METHODS[name]()._refusal(problem)]
    return f"Other methods that take this problem: {', '.join(n + _CAVEATS.get(n, '') for n in able)}." if able else ""


def method_called(name: str) -> type[Method]:
    spelled = "-".join(name.lower().replace("_", " ").replace("-", " ").split())
    if spelled not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[spelled]
