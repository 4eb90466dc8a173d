"""The sections of a study file, each turned into the object that it describes."""

from __future__ import annotations

import dataclasses
import difflib
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from manyspin import limits
from manyspin.algebra.mode import Mode
from manyspin.algebra.operator import Operator, as_operator
from manyspin.algebra.scalar import real_number, whole_number
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import State
from manyspin.arrays import Floats
from manyspin.errors import InputError, LimitError, located, shown, unknown
from manyspin.expressions.evaluate import Value
from manyspin.expressions.tokens import MINUS_SIGNS
from manyspin.physics.channels import Channel, Jump, Local, Loss
from manyspin.physics.model import Pulse, checked_hamiltonian
from manyspin.physics.observables import Correlation, Observable, ShortTimeResponse, SquaredCommutator, Squeezing
from manyspin.physics.sequence import sequence
from manyspin.physics.signal import Driven, Signal
from manyspin.solvers.method import Method
from manyspin.solvers.problem import checked_times, checked_tolerance
from manyspin.solving import DEFAULT_TOLERANCE, method_called
from manyspin.study.scope import Scope
from manyspin.study.table import listed, one_of, spelling, table

_TWO_TIME: dict[str, Callable[[Operator, Operator], Observable]] = {
    "correlation": Correlation,
    "connected": partial(Correlation, connected=True),
    "reverse_correlation": partial(Correlation, reverse=True),
    "reverse_connected": partial(Correlation, connected=True, reverse=True),
    "otoc": SquaredCommutator,
    "short_time_response": ShortTimeResponse,
}


def _number(entries: Mapping[str, Any], key: str, scope: Scope, default: int | None = None) -> Any:
    with located(key):
        return scope.number(entries.get(key, default))


def _real(content: Any, scope: Scope) -> float:
    return float(real_number(scope.number(content), "a time"))


def _operator(value: Value) -> Operator:
    if isinstance(value, Signal | Driven):
        raise InputError("only the Hamiltonian and the rates can depend on t")
    return as_operator(value, "this")


def _acting(content: Any, scope: Scope, example: str) -> Operator:
    operator = _operator(scope.value(content))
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
        return Loss(_ensemble(entries["loss"], scope), rate, model)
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
    if len(parts) == 1 and not by_name:
        return _spin_state(content, scope.ensembles[0], scope)
    if not isinstance(content, Mapping):
        example = ", ".join(f"{name} = ..." for name in parts)
        raise InputError(f"there are several subsystems, so give each its state by name: {{ {example} }}")
    states = []
    for name, entry in table(content, parts, required=parts).items():
        part = parts[name]
        with located(name):
            states.append(
                _spin_state(entry, part, scope) if isinstance(part, Spins) else _mode_state(entry, Mode(name), scope)
            )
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


def read_observables(content: Any, scope: Scope) -> dict[str, Observable]:
    """A list of expressions, each its own name, or a table of names and expressions."""
    pairs = content.items() if isinstance(content, Mapping) else [(entry, entry) for entry in listed(content)]
    if len(pairs) > limits.OBSERVABLES:
        raise LimitError(f"there can be at most {limits.OBSERVABLES:,} observables, got {len(pairs):,}")
    observables: dict[str, Observable] = {}
    for name, source in pairs:
        if not isinstance(source, str):
            raise InputError(f'an observable is an expression in quotes, such as "Sx", got {shown(source)}')
        if name.strip() == "t" and source != name:
            raise InputError("t names the time. Choose another name.")
        if name.strip() in observables:
            raise InputError(f"{shown(name)} is listed twice. Keep one.")
        with located(shown(name)):
            observables[name.strip()] = _observable(source, scope)
    return observables


def _observable(source: str, scope: Scope) -> Observable:
    tree = scope.tree(source)
    word = tree.text.lower()
    if tree.kind in ("name", "call") and word == "squeezing":
        return Squeezing(
            *[_ensemble(operand.text if operand.kind == "name" else "...", scope) for operand in tree.operands]
            or scope.ensembles
        )
    if tree.kind == "call" and word in _TWO_TIME:
        if len(tree.operands) != 2:
            raise InputError(f"{word} takes two operators, as in {word}(Sp, Sm), got {len(tree.operands)}")
        return _TWO_TIME[word](*(_operator(scope.evaluate(source, operand)) for operand in tree.operands))
    if len(tree.operands) == 2 and tree.kind == "call":
        raise unknown("observable", tree.text, ["squeezing", *_TWO_TIME])
    if tree.kind == "name" and difflib.get_close_matches(word, ["squeezing"], cutoff=0.7):
        raise unknown("observable", tree.text, ["squeezing"])
    return _operator(scope.evaluate(source, tree))


def _ensemble(name: Any, scope: Scope) -> Spins:
    ensembles = {part.name: part for part in scope.ensembles}
    return ensembles[spelling(name, ensembles, "ensemble")]


def read_method(content: Any, scope: Scope) -> tuple[Method, float]:
    """The method and the tolerance."""
    if isinstance(content, str):
        content = {"name": content}
    if not isinstance(content, Mapping):
        raise InputError(f"expected a table, or the name of a method, got {shown(content)}")
    name = next((value for key, value in content.items() if str(key).strip().lower() == "name"), "auto")
    kind = method_called(str(name))
    given = {str(key).strip().lower() for key in content}
    for option in {"order", "continuation", "trajectories", "seed"} & given if kind.name == "auto" else ():
        raise InputError(f'auto has no option {option}. Name the method too, as in name = "taylor".')
    with located(kind.name):
        entries = table(content, ["name", "tolerance", *(option.name for option in dataclasses.fields(kind))])
    options = {
        key: value if isinstance(value, bool) or key == "continuation" else _number(entries, key, scope)
        for key, value in entries.items()
        if key != "name"
    }
    tolerance = checked_tolerance(options.pop("tolerance", DEFAULT_TOLERANCE))
    return kind(**options), tolerance
