"""The one call that runs every method."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from manyspin.algebra.states import State
from manyspin.compute.progress import Progress
from manyspin.errors import InputError, LimitError, MethodError, shown
from manyspin.physics.model import Model
from manyspin.problem.checking import checked_problem
from manyspin.problem.points import Frequencies
from manyspin.problem.problem import DEFAULT_TOLERANCE, Problem
from manyspin.result import Result, result_of, warned
from manyspin.solvers.advice import remedies, remedy
from manyspin.solvers.method import Method, Resources, all_methods, method_called
from manyspin.solvers.solution import Solution

_GENERAL_REMEDY = "A larger budget or a looser tolerance may help."


def solve(
    model: Model,
    state: State,
    times: ArrayLike | Literal["steady"] | Frequencies,
    observables: Mapping[str, Any] | Iterable[Any] | Any,
    *,
    origin: float | Literal["steady"] = 0,
    method: Method | str = "auto",
    tolerance: float = DEFAULT_TOLERANCE,
    progress: bool | None = None,
    client: Any = None,
) -> Result:
    """Evolve `state` under `model` from t = 0, and give `observables` at `times`, each with an error.

    The times, and the 0 of every correlator, count from the `origin`. `Frequencies` in place of the times give spectra.
    A value is delivered only if its estimated error is within `tolerance` times its size. Later ones are NaN, with a
    `TrustWarning`. `method` is a method object, or the name of one. Long work shows a bar in terminals and notebooks,
    unless `progress` says otherwise. Trajectories go to the Dask `client` if there is one.
    """
    problem = checked_problem(model, state, times, observables, tolerance, origin)
    return warned(run(problem, method, progress, client))


def checked_method(method: Any) -> Method:
    if isinstance(method, str):
        return method_called(method)()
    if not isinstance(method, Method):
        raise InputError(f"the method must be a name or an object such as Taylor(order=35), got {shown(method)}")
    return method


def run(
    problem: Problem, method: Method | str, progress: bool | None, client: Any = None, for_study: bool = False
) -> Result:
    """`for_study` spells advice as in a study file."""
    method = checked_method(method)
    if client is not None and not method.uses_cluster:
        able = ", ".join(other.name for other in all_methods() if other.uses_cluster)
        raise InputError(f"only {able} and sweeps spread over a cluster, not the method {method.name}")
    with Progress(progress) as bar, np.errstate(all="ignore"):
        return result_of(solved(problem, method, Resources(method.full_budget(), bar, client), for_study))


def solved(problem: Problem, method: Method, resources: Resources, for_study: bool, is_inner: bool = False) -> Solution:
    """With advice on whatever it refuses or leaves unfinished. The tolerance of an inner solve is not the user's."""

    def advice() -> str:
        return remedies(problem, method, resources.budget.refused, for_study)

    if not problem.model.is_static:
        _ = problem.schedule  # a fault in a signal is the model's, and no method's
    try:
        for refusal in method.refusals(problem):
            raise MethodError(f"the method {method.name} cannot take {refusal}. {advice()}".strip())
        try:
            solution = method.solve(problem, resources)
        except LimitError as error:
            raise LimitError(f"{error}. {advice()}".strip()) from None
        if solution.unfinished() and solution.lacks_only_zeros():
            solution.advice = "It may be exactly zero."
        elif solution.unfinished():
            change = _GENERAL_REMEDY if is_inner else remedy(solution, method, resources.budget.refused, for_study)
            solution.advice = f"{solution.advice} {change}".strip()
    except OverflowError:
        raise LimitError("a number of this problem is beyond 1e308. Use other units, or lower powers.") from None
    return solution
