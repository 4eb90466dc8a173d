"""The sections of a study file, each turned into the object that it describes."""

from __future__ import annotations

import dataclasses
import difflib
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from manyspin import limits
from manyspin.algebra.mode import Mode
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import real_number, whole_number
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import State
from manyspin.arrays import Floats
from manyspin.errors import InputError, LimitError, located, shown
from manyspin.expressions.evaluate import as_static_operator
from manyspin.expressions.tokens import MINUS_SIGNS
from manyspin.physics.channels import Channel, Jump, Local, Loss
from manyspin.physics.model import Pulse, checked_hamiltonian
from manyspin.physics.sequence import sequence
from manyspin.physics.signal import Driven
from manyspin.problem.problem import DEFAULT_TOLERANCE, checked_times, checked_tolerance
from manyspin.solvers.method import Method, all_methods, method_called
from manyspin.study.scope import Scope
from manyspin.study.table import listed, one_of, spelling, table


def _number(entries: Mapping[str, Any], key: str, scope: Scope, default: int | None = None) -> Any:
    with located(key):
        return scope.number(entries.get(key, default))


def _real(content: Any, scope: Scope) -> float:
    return float(real_number(scope.number(content), "a time"))


def _acting(content: Any, scope: Scope, example: str) -> Operator:
    operator = as_static_operator(scope.value(content))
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
            duration = _number(entries, "duration", scope) if "duration" in entries else None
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
        operator = _acting(entries[kind], scope, "Sm")
    return (Local if kind == "local" else Jump)(operator, rate)


def read_pulse(content: Any, scope: Scope) -> Pulse:
    entries = table(content, ["time", "rotate"], required=["time", "rotate"])
    with located("rotate"):
        rotate = _acting(entries["rotate"], scope, "pi * Sx")
    return Pulse(_number(entries, "time", scope), rotate)


def read_state(content: Any, scope: Scope) -> State:
    parts = scope.subsystems
    by_name = isinstance(content, Mapping) and {str(key).strip().lower() for key in content} & set(
        map(str.lower, parts)
    )
    readers = {spins.name: partial(_spin_state, spins=spins) for spins in scope.ensembles}
    readers |= {mode.name: partial(_mode_state, mode=mode) for mode in scope.modes}
    if len(parts) == 1 and not by_name:
        return next(iter(readers.values()))(content, scope=scope)
    if not isinstance(content, Mapping):
        example = ", ".join(f"{name} = ..." for name in parts)
        raise InputError(f"there are several subsystems, so give each its state by name: {{ {example} }}")
    states = []
    for name, entry in table(content, parts, required=parts).items():
        with located(name):
            states.append(readers[name](entry, scope=scope))
    return math.prod(states[1:], start=states[0])


def _spin_state(content: Any, spins: Spins, scope: Scope) -> State:
    if isinstance(content, str) and content.strip().lower() == "ghz":
        return spins.ghz()
    if isinstance(content, str):
        return spins.coherent("".join("-" if c in MINUS_SIGNS else c for c in content if not c.isspace()))
    entries = table(content, ["theta", "phi", "bloch", "dicke", "ghz", "amplitudes"])
    kind = one_of(entries, ["theta", "bloch", "dicke", "ghz", "amplitudes"])
    if kind == "theta":
        return spins.coherent(_number(entries, "theta", scope), _number(entries, "phi", scope, default=0))
    if "phi" in entries:
        raise InputError(f"phi goes with theta, not with {kind}")
    with located(kind):
        if kind in ("dicke", "ghz"):
            return (spins.dicke if kind == "dicke" else spins.ghz)(scope.number(entries[kind]))
        numbers = [scope.number(entry) for entry in listed(entries[kind])]
        return spins.product(numbers) if kind == "bloch" else spins.symmetric(list(map(complex, numbers)))


def _mode_state(content: Any, mode: Mode, scope: Scope) -> State:
    if isinstance(content, str):
        spelling(content, ["vacuum"], "state of a mode")
        return mode.vacuum()
    makers: dict[str, Any] = {"coherent": mode.coherent, "thermal": mode.thermal, "fock": mode.fock}
    entries = table(content, makers)
    kind = one_of(entries, makers)
    return makers[kind](_number(entries, kind, scope))


def read_times(content: Any, scope: Scope) -> Floats | str:
    if isinstance(content, str) and difflib.get_close_matches(content.strip().lower(), ["steady"]):
        return spelling(content, ["steady"], "word")
    entries = table(content, ["start", "stop", "points"], ["stop", "points"]) if isinstance(content, Mapping) else None
    count = whole_number(_number(entries, "points", scope), "points", 1) if entries else len(listed(content))
    if count > limits.TIME_POINTS:
        raise LimitError(f"there can be at most {limits.TIME_POINTS:,} times, got {shown(count)}")
    if entries is None:
        return checked_times([_real(entry, scope) for entry in listed(content)])
    start, stop = (_real(_number(entries, key, scope, default=0), scope) for key in ("start", "stop"))
    if not 0 <= start <= stop:
        raise InputError(
            f"the evolution runs forward from 0, so times cannot be negative or fall: got {start} to {stop}"
        )
    if count == 1 and start != stop:
        raise InputError("one point cannot hold both the start and the stop. Use points = 2, or a list of one time.")
    return checked_times(np.linspace(start, stop, count))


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
        else _number(entries, key, scope)
        for key, value in entries.items()
        if key != "name"
    }
    tolerance = checked_tolerance(options.pop("tolerance", DEFAULT_TOLERANCE))
    return kind(**options), tolerance


def _options(kind: type[Method]) -> dict[str, Any]:
    """With their defaults."""
    return {option.name: option.default for option in dataclasses.fields(kind)}
