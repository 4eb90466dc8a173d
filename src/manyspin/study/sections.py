"""The sections of a study file, each turned into the object that it describes."""

from __future__ import annotations

import dataclasses
import difflib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from manyspin import limits
from manyspin.algebra.operator import as_operator
from manyspin.algebra.scalar import real_number, whole_number
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import State
from manyspin.compute.jit import Floats
from manyspin.errors import InputError, LimitError, located, shown
from manyspin.expressions.parser import Node
from manyspin.expressions.tokens import MINUS_SIGNS
from manyspin.physics.channels import Channel, Jump, Local
from manyspin.physics.observables import Observable, Squeezing
from manyspin.solvers.method import Method
from manyspin.solvers.problem import checked_times, checked_tolerance
from manyspin.solvers.solve import DEFAULT_TOLERANCE, method_called
from manyspin.study.scope import Scope
from manyspin.study.table import listed, one_of, spelling, table


def _number(entries: Mapping[str, Any], key: str, scope: Scope, default: int | None = None) -> Any:
    with located(key):
        return scope.number(entries.get(key, default))


def _real(content: Any, scope: Scope) -> float:
    return float(real_number(scope.number(content), "a time"))


def read_channel(content: Any, scope: Scope) -> Channel:
    entries = table(content, ["local", "jump", "rate"], required=["rate"])
    kind = one_of(entries, ["local", "jump"])
    with located(kind):
        operator = as_operator(scope.value(entries[kind]), "a jump")
    return (Local if kind == "local" else Jump)(operator, _number(entries, "rate", scope))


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
        assert isinstance(part, Spins)
        with located(name):
            states.append(_spin_state(entry, part, scope))
    return math.prod(states[1:], start=states[0])


def _spin_state(content: Any, spins: Spins, scope: Scope) -> State:
    if isinstance(content, str):
        return spins.coherent("".join("-" if c in MINUS_SIGNS else c for c in content if not c.isspace()))
    entries = table(content, ["theta", "phi", "bloch"])
    kind = one_of(entries, ["theta", "bloch"])
    if kind == "theta":
        return spins.coherent(_number(entries, "theta", scope), _number(entries, "phi", scope, default=0))
    if "phi" in entries:
        raise InputError(f"phi goes with theta, not with {kind}")
    with located(kind):
        return spins.product([scope.number(component) for component in listed(entries[kind])])


def read_times(content: Any, scope: Scope) -> Floats:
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
        if name.strip() in observables:
            raise InputError(f"{shown(name)} is listed twice. Keep one.")
        with located(shown(name)):
            observables[name.strip()] = _observable(source, scope)
    return observables


def _observable(source: str, scope: Scope) -> Observable:
    tree = scope.tree(source)
    if tree.kind in ("name", "call") and tree.text.lower() == "squeezing":
        return Squeezing(*[_named_ensemble(operand, scope) for operand in tree.operands] or scope.ensembles)
    if tree.kind == "name" and difflib.get_close_matches(tree.text.lower(), ["squeezing"], cutoff=0.7):
        spelling(tree.text, ["squeezing"], "observable")
    return as_operator(scope.evaluate(source, tree), "an observable")


def _named_ensemble(node: Node, scope: Scope) -> Spins:
    ensembles = {part.name: part for part in scope.ensembles}
    return ensembles[spelling(node.text if node.kind == "name" else "...", ensembles, "ensemble")]


def read_method(content: Any, scope: Scope) -> tuple[Method, float]:
    """The method and the tolerance."""
    if isinstance(content, str):
        content = {"name": content}
    if not isinstance(content, Mapping):
        raise InputError(f"expected a table, or the name of a method, got {shown(content)}")
    name = next((value for key, value in content.items() if str(key).strip().lower() == "name"), "taylor")
    kind = method_called(str(name))
    with located(kind.name):
        entries = table(content, ["name", "tolerance", *(option.name for option in dataclasses.fields(kind))])
    options = {
        key: value if isinstance(value, bool) or key == "continuation" else _number(entries, key, scope)
        for key, value in entries.items()
        if key != "name"
    }
    tolerance = checked_tolerance(options.pop("tolerance", DEFAULT_TOLERANCE))
    return kind(**options), tolerance
