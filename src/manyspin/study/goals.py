"""The tables [optimise] and [fit]."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from manyspin import limits
from manyspin.errors import InputError, LimitError, located, shown
from manyspin.experiments.source import Posed
from manyspin.expressions.tokens import plain_name
from manyspin.problem.problem import Problem
from manyspin.study.table import by_name, listed, one_of, spelling, table

AMERICAN = {"optimize": "optimise", "minimize": "minimise", "maximize": "maximise"}


@dataclass(frozen=True)
class Goal:
    observable: str
    sign: int  # 1 for a minimum, and -1 for a maximum
    bounds: dict[str, tuple[float, float]]


def _check_count(count: int) -> None:
    if count > limits.FREE_PARAMETERS:
        raise LimitError(f"at most {limits.FREE_PARAMETERS} parameters can be varied, got {count}")


def read_goal(content: Any, number: Callable[[Any], float], problem: Problem | None) -> Goal | None:
    """Without the `problem`, the observable is not checked."""
    if content is None:
        return None
    entries, bounds = table(content, ["minimise", "maximise", "over"], also=AMERICAN), {}
    sense = one_of(entries, ["minimise", "maximise"])
    with located("over"):
        for name, entry in by_name(entries.get("over", {})).items():
            with located(name):
                ends = [number(end) for end in listed(entry)]
                if len(ends) != 2 or ends[0] >= ends[1]:
                    raise InputError(f"give the bounds as [low, high], with low below high, got {shown(entry)}")
                bounds[name] = ends[0], ends[1]
        _check_count(len(bounds))
    name = str(entries[sense])
    if problem is not None:
        with located(sense):
            name = name if name in problem.observables else spelling(name, problem.observables, "observable")
            if not problem.observables[name].is_real:
                raise InputError(f"{name} is complex. Add its abs, real or imag to the observables, and name that.")
    return Goal(name, 1 if sense == "minimise" else -1, bounds)


def read_fit(content: Any, posed: Posed) -> list[str]:
    """The parameters to vary."""
    if content is None:
        return []
    with located("vary"):
        names = [plain_name(str(name)) for name in listed(table(content, ["vary"], required=["vary"])["vary"])]
        if not names or len(set(names)) < len(names):
            raise InputError(f"name at least one parameter, and each only once; got {shown(names)}")
        _check_count(len(names))
        for name in names:
            posed.value(name)
            if posed.is_count(name):
                raise InputError(
                    f"{name} counts atoms, and a fit cannot vary a whole number. Fit at a few values of it."
                )
    return names
