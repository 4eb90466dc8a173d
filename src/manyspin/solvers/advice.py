"""What to try next, as text to paste."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from manyspin.problem.problem import DEFAULT_TOLERANCE, Problem
from manyspin.solvers.auto import Auto
from manyspin.solvers.budget import GIB, WORK_PER_SECOND, Cost
from manyspin.solvers.method import Method, all_methods
from manyspin.solvers.solution import Solution

_MORE_BUDGET = 4  # work grows like the fourth power of an order, so less would hardly show
_WORTH_WAITING = 3600 * WORK_PER_SECOND  # for a sure answer, before a less sure remedy is named
_LOOSEST = 0.05  # a tolerance beyond this is no remedy
_HEADROOM = 1.25  # over a known cost, for what a method spends besides


def remedies(problem: Problem, method: Method, refused: Cost | None, for_study: bool) -> str:
    """For a `method` that gave nothing; `refused` is what its budget last stood in the way of."""
    spelled = _spelling(problem, for_study)
    sentences = [feature.remedy for feature in problem.features if feature.remedy]
    if refused is not None and (larger := _enlarged(method, problem, refused)):
        sentences.append(f"To allow more, use {spelled(larger)}.")
    others = _others(problem, method)
    dear = [(other, cost) for other, cost in others if cost and not _was_afforded(other, cost, method)]
    sentences += [_at_its_price(other, cost, spelled) for other, cost in dear]
    names = [o.name + _caveat(o) for o, cost in others if (o, cost) not in dear and not _was_tried(o, method)]
    return " ".join([*sentences, *([f"Other methods that take this problem: {', '.join(names)}."] if names else [])])


def remedy(solution: Solution, method: Method, refused: Cost | None, for_study: bool) -> str:
    """The one change that is most likely to finish a `solution`: sure ones first, and uncontrolled ones last."""
    problem, spelled = solution.problem, _spelling(solution.problem, for_study)
    others = _others(problem, method)
    priced = [
        (o, cost) for o, cost in others if cost and not (_was_tried(o, method) and _was_afforded(o, cost, method))
    ]
    for other, cost in priced:
        if other.error_kind == "estimated" and cost.work < _WORTH_WAITING:
            return _at_its_price(other, cost, spelled)
    if refused is not None and not solution.finest.is_far_short() and (larger := _enlarged(method, problem, refused)):
        return f"To allow more, use {spelled(larger)}."
    for text in filter(None, (feature.remedy for feature in problem.features)):
        return text
    if not isinstance(method, Auto) and any(other.error_kind == "estimated" for other, _ in others):
        return f"Another method may get further: use {spelled(Auto())}."
    needed = _HEADROOM * problem.tolerance * np.max([solution.excess(name) for name in solution.unfinished()])
    if problem.tolerance < needed < _LOOSEST:
        return f"All would be delivered with tolerance{' = ' if for_study else '='}{_rounded_up(needed):g}."
    for other, cost in priced:
        if cost.work < _WORTH_WAITING:
            return _at_its_price(other, cost, spelled)
    offers = (one.last_resort(problem) for one in reversed(all_methods()) if one.name != method.name)
    for other, tolerance in filter(None, offers):  # the dearer, the nearer to the truth
        if not other.refusals(problem):
            return f"For an uncontrolled curve to the end, use {_spelling(problem, for_study, tolerance)(other)}."
    return ""


def _others(problem: Problem, method: Method) -> list[tuple[Method, Cost | None]]:
    """Those that take the problem, at a conceivable cost. The controlled ones come first."""
    ordered = sorted(all_methods(), key=lambda one: one.error_kind != "estimated")
    others = [(one, one.cost(problem)) for one in ordered if one.name != method.name and not one.refusals(problem)]
    return [(one, cost) for one, cost in others if cost is None or cost.is_conceivable]


def _was_tried(other: Method, method: Method) -> bool:
    return isinstance(method, Auto) and other.error_kind == "estimated"


def _was_afforded(other: Method, cost: Cost, method: Method) -> bool:
    return (method if _was_tried(other, method) else other).full_budget().allows(*cost)


def _at_its_price(method: Method, cost: Cost, spelled: Callable[[Method], str]) -> str:
    seconds = max(cost.work / WORK_PER_SECOND, 1)
    return (
        f"{method.name}{_caveat(method)} would reach the end in about {seconds:,.0f} s: "
        f"use {spelled(_affording(method, cost))}."
    )


def _spelling(problem: Problem, for_study: bool, tolerance: float | None = None) -> Callable[[Method], str]:
    """With a `tolerance` in place of the problem's."""
    if for_study:
        return lambda method: _for_study(method, tolerance or problem.tolerance)
    return lambda method: _for_python(method) + (f", tolerance={tolerance:g}" if tolerance else "")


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
