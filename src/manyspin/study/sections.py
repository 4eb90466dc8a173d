"""The sections of a study file, each turned into the object that it describes."""

from __future__ import annotations

import dataclasses
import difflib
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from manyspin import limits
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import real_float, whole_number
from manyspin.algebra.spread.per_atom import PerAtom
from manyspin.arrays import Floats
from manyspin.errors import InputError, LimitError, located, shown
from manyspin.expressions.evaluate import Value, as_static_operator
from manyspin.physics.channels import Channel, Jump, Local, Loss
from manyspin.physics.model import Pulse, checked_hamiltonian
from manyspin.physics.sequence import sequence
from manyspin.physics.signal import Driven, Signal
from manyspin.problem.checking import checked_tolerance
from manyspin.problem.points import Frequencies, checked_origin, checked_times
from manyspin.problem.problem import DEFAULT_TOLERANCE
from manyspin.solvers.method import Method, all_methods, method_called
from manyspin.study.scope import Scope
from manyspin.study.table import listed, one_of, spelling, table


def _acting(value: Value, example: str) -> Operator:
    operator = as_static_operator(value)
    if operator and not operator.weight:
        raise InputError(f"a plain number does nothing here. Give an operator, such as {example}.")
    return operator


def read_hamiltonian(content: Any, scope: Scope) -> Operator | Driven:
    """An expression, or a list of pieces { value, duration } that follow each other; the last may have no duration."""
    if not isinstance(content, list) or not content:
        return checked_hamiltonian(scope.value(content))
    steps = []
    for number, piece in enumerate(content, start=1):
        with located(f"piece {number}"):
            entries = table(piece, ["value", "duration"], ["value", "duration"][: 1 + (number < len(content))])
            duration = scope.entry(entries, "duration") if "duration" in entries else None
            steps.append((checked_hamiltonian(scope.value(entries["value"])), duration))
    return sequence(steps).hamiltonian


def read_channel(content: Any, scope: Scope) -> Channel:
    entries = table(content, ["local", "jump", "loss", "rate", "model"], required=["rate"])
    kind = one_of(entries, ["local", "jump", "loss"])
    with located("rate"):
        rate = scope.rate(entries["rate"])
    if kind == "loss":
        model = spelling(entries.get("model", "exact"), ["exact", "emulated"], "model of loss")
        return Loss(scope.ensemble(entries["loss"]), rate, model)
    if "model" in entries:
        raise InputError(f"model goes with loss, not with {kind}")
    with located(kind):
        value = scope.value(entries[kind])
        is_unequal = kind == "local" and isinstance(value, PerAtom)
        operator: Any = value if is_unequal else _acting(value, "Sm")
    return Local(operator, rate) if kind == "local" else Jump(operator, cast(Signal, rate))


def read_pulse(content: Any, scope: Scope) -> Pulse:
    entries = table(content, ["time", "rotate"], required=["time", "rotate"])
    with located("rotate"):
        rotate = _acting(scope.value(entries["rotate"]), "pi * Sx")
    return Pulse(scope.entry(entries, "time"), rotate)


def _is_steady(content: Any, scope: Scope) -> bool:
    """A near miss is a misspelling, unless a parameter has that name."""
    if not isinstance(content, str) or (scope.has_parameter(content.strip()) and content.strip() != "steady"):
        return False
    is_near = difflib.get_close_matches(content.strip().lower(), ["steady"])
    return bool(is_near and spelling(content, ["steady"], "word"))


def read_origin(content: Any, scope: Scope) -> float | str:
    is_steady = _is_steady(content, scope) and not scope.has_parameter(content.strip())
    return "steady" if is_steady else checked_origin(scope.number(content))


def read_times(content: Any, scope: Scope) -> Floats | str:
    if _is_steady(content, scope):
        return "steady"
    times = _points(content, scope, ["stop", "points"], "time", "times")
    if isinstance(content, Mapping) and not 0 <= times[0] <= times[-1]:
        raise InputError(
            f"the evolution runs forward from 0, so times cannot be negative or fall: got {times[0]} to {times[-1]}"
        )
    return checked_times(times)


def read_frequencies(content: Any, scope: Scope) -> Frequencies:
    return Frequencies(_points(content, scope, ["start", "stop", "points"], "frequency", "frequencies"))


def _points(content: Any, scope: Scope, required: list[str], name: str, plural: str) -> Floats:
    """A list, or an even grid."""
    entries = table(content, ["start", "stop", "points"], required) if isinstance(content, Mapping) else None
    count = whole_number(scope.entry(entries, "points"), "points", 1) if entries else len(listed(content))
    if count > limits.TIME_POINTS:
        raise LimitError(f"there can be at most {limits.TIME_POINTS:,} {plural}, got {shown(count)}")
    if entries is None:
        return np.array([scope.real(entry, f"a {name}") for entry in listed(content)])
    start, stop = (real_float(scope.entry(entries, key, default=0), f"a {name}") for key in ("start", "stop"))
    if count == 1 and start != stop:
        raise InputError(f"one point cannot hold both the start and the stop. Use points = 2, or a list of one {name}.")
    return np.linspace(start, stop, count)


def read_method(content: Any, scope: Scope) -> tuple[Method, float]:
    """The method and the tolerance."""
    if isinstance(content, str):
        content = {"name": content}
    if not isinstance(content, Mapping):
        raise InputError(f"expected a table, or the name of a method, got {shown(content)}")
    name = next((value for key, value in content.items() if str(key).strip().lower() == "name"), "auto")
    kind = method_called(str(name))
    given = {str(key).strip().lower() for key in content}
    for other in all_methods() if kind.name == "auto" else ():
        for option in given & _options(type(other)).keys() - _options(kind).keys():
            raise InputError(f'auto has no option {option}. Name the method too, as in name = "{other.name}".')
    with located(kind.name):
        entries = table(content, ["name", "tolerance", *_options(kind)])
    options = {
        key: value
        if isinstance(value, bool) or isinstance(_options(kind).get(key), bool)
        else scope.entry(entries, key)
        for key, value in entries.items()
        if key != "name"
    }
    tolerance = checked_tolerance(options.pop("tolerance", DEFAULT_TOLERANCE))
    return kind(**options), tolerance


def _options(kind: type[Method]) -> dict[str, Any]:
    """With their defaults."""
    return {option.name: option.default for option in dataclasses.fields(kind)}
