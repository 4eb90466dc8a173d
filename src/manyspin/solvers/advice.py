"""What to try next, as text to paste."""

from __future__ import annotations

import math
from dataclasses import fields, replace

from manyspin.problem.problem import DEFAULT_TOLERANCE, Problem
from manyspin.solvers.auto import Auto
from manyspin.solvers.budget import GIB, WORK_PER_SECOND, Cost
from manyspin.solvers.method import Method, all_methods

_MORE_BUDGET = 4  # work grows like the fourth power of an order, so less would hardly show
_HEADROOM = 1.25  # over a known cost, for what a method spends besides


def remedies(problem: Problem, method: Method, refused: Cost | None, for_study: bool) -> str:
    """For a `method` that did not finish; `refused` is what its budget last stood in the way of."""

    def spelled(one: Method) -> str:
        return _for_study(one, problem.tolerance) if for_study else _for_python(one)

    sentences, names = [feature.remedy for feature in problem.features if feature.remedy], []
    if refused is not None and (larger := _enlarged(method, problem, refused)):
        sentences.append(f"To allow more, use {spelled(larger)}.")
    for other in sorted(all_methods(), key=lambda one: one.error_kind != "estimated"):
        if other.name == method.name or other.refusals(problem):
            continue
        cost, was_tried = other.cost(problem), isinstance(method, Auto) and other.error_kind == "estimated"
        if cost is not None and not cost.is_conceivable:
            continue
        if cost is not None and not (method if was_tried else other).full_budget().allows(*cost):
            sentences.append(
                f"{other.name}{_caveat(other)} would reach the end in about {max(cost.work / WORK_PER_SECOND, 1):,.0f} "
                f"s: use {spelled(_affording(other, cost))}."
            )
        elif not was_tried:
            names.append(other.name + _caveat(other))
    return " ".join([*sentences, *([f"Other methods that take this problem: {', '.join(names)}."] if names else [])])


def _caveat(method: Method) -> str:
    return "" if method.error_kind == "estimated" else f" ({method.error_kind})"


def _rounded_up(value: float) -> float:
    unit = 10 ** math.floor(math.log10(value))
    return float(f"{math.ceil(value / unit) * unit:.1g}")


def _affording(method: Method, cost: Cost) -> Method:
    budget, memory = _HEADROOM * cost.work / WORK_PER_SECOND, _HEADROOM * cost.bytes / GIB
    return replace(
        method,
        budget=method.budget if budget <= method.budget else _rounded_up(budget),
        memory=method.memory if memory <= method.memory else _rounded_up(memory),
    )


def _enlarged(method: Method, problem: Problem, refused: Cost) -> Method | None:
    cost = method.cost(problem)
    if cost is None or method.full_budget().allows(*cost):
        if isinstance(method, Auto):  # the last refusal may be that of a method which is advised by itself
            refused = Cost(0)
        lacks_work = refused.bytes <= method.full_budget().bytes
        cost = Cost(max(refused.work, lacks_work * _MORE_BUDGET / _HEADROOM * method.full_budget().work), refused.bytes)
    return _affording(method, cost) if cost.is_conceivable else None


def _options(method: Method) -> dict[str, object]:
    values = {option.name: getattr(method, option.name) for option in fields(method)}
    changed = {option.name: values[option.name] for option in fields(method) if values[option.name] != option.default}
    return {name: int(v) if isinstance(v, float) and v.is_integer() else v for name, v in changed.items()}


def _for_python(method: Method) -> str:
    options = ", ".join(f"{name}={value}" for name, value in _options(method).items())
    return f"method=ms.{type(method).__name__}({options})"


def _for_study(method: Method, tolerance: float) -> str:
    options = _options(method) | ({} if tolerance == DEFAULT_TOLERANCE else {"tolerance": tolerance})
    entries = [f'name = "{method.name}"', *(f"{name} = {str(value).lower()}" for name, value in options.items())]
    return f"method = {{ {', '.join(entries)} }} as the study's first line, in place of any [method]"
