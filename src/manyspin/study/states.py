"""The initial state as a study file spells it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from manyspin.algebra.mode import Mode
from manyspin.algebra.operator import Operator
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import State
from manyspin.algebra.subsystem import Subsystem
from manyspin.errors import InputError, located, shown
from manyspin.expressions.evaluate import as_static_operator
from manyspin.expressions.tokens import MINUS_SIGNS
from manyspin.physics.signal import Driven
from manyspin.solvers.dicke.ground import ground_state
from manyspin.study.scope import Scope
from manyspin.study.table import listed, one_of, spelling, table


def _ground_state(
    content: Any, scope: Scope, hamiltonian: Operator | Driven | None, parts: list[Subsystem]
) -> State | None:
    """The word ground for that of the study's Hamiltonian at t = 0, or { ground = H }; else None."""
    if isinstance(content, str) and content.strip().lower() == "ground":
        if hamiltonian is None:
            raise InputError('give the Hamiltonian of this subsystem alone, as in { ground = "Sz^2 + Sx" }')
        operator, is_symmetric = hamiltonian.at(0) if isinstance(hamiltonian, Driven) else hamiltonian, False
    elif isinstance(content, Mapping) and "ground" in {str(key).strip().lower() for key in content} - set(
        scope.subsystems
    ):
        entries = table(content, ["ground", "symmetric"])
        with located("ground"):
            operator, is_symmetric = as_static_operator(scope.value(entries["ground"])), entries.get("symmetric", False)
        if not isinstance(is_symmetric, bool):
            raise InputError(f"symmetric must be true or false, got {shown(is_symmetric)}")
    else:
        return None
    if set(operator.subsystems) != set(parts):
        names = ", ".join(part.name for part in parts)
        raise InputError(f"the Hamiltonian of this ground state must act on {names}, and on nothing else")
    return ground_state(operator, symmetric=is_symmetric)


def read_state(content: Any, scope: Scope, hamiltonian: Operator | Driven) -> State:
    parts = scope.subsystems
    if (ground := _ground_state(content, scope, hamiltonian, list(parts.values()))) is not None:
        return ground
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
            states.append(_ground_state(entry, scope, None, [parts[name]]) or readers[name](entry, scope=scope))
    return math.prod(states[1:], start=states[0])


def _spin_state(content: Any, spins: Spins, scope: Scope) -> State:
    if isinstance(content, str) and content.strip().lower() == "ghz":
        return spins.ghz()
    if isinstance(content, str):
        return spins.coherent("".join("-" if c in MINUS_SIGNS else c for c in content if not c.isspace()))
    entries = table(content, ["theta", "phi", "bloch", "dicke", "j", "m", "ghz", "amplitudes"])
    kind = one_of(entries, ["theta", "bloch", "dicke", "m", "ghz", "amplitudes"])
    if "j" in entries and kind not in ("dicke", "m"):
        raise InputError(f"j goes with m, not with {kind}")
    if kind == "theta":
        return spins.coherent(scope.entry(entries, "theta"), scope.entry(entries, "phi", default=0))
    if "phi" in entries:
        raise InputError(f"phi goes with theta, not with {kind}")
    spin = scope.entry(entries, "j") if "j" in entries else None
    with located(kind):
        if kind in ("dicke", "m"):
            return spins.dicke(scope.number(entries[kind]), j=spin)
        if kind == "ghz":
            return spins.ghz(scope.number(entries[kind]))
        numbers = [scope.number(entry) for entry in listed(entries[kind])]
        return spins.product(numbers) if kind == "bloch" else spins.symmetric(list(map(complex, numbers)))


def _mode_state(content: Any, mode: Mode, scope: Scope) -> State:
    if isinstance(content, str):
        spelling(content, ["vacuum"], "state of a mode")
        return mode.vacuum()
    makers: dict[str, Any] = {"coherent": mode.coherent, "thermal": mode.thermal, "fock": mode.fock}
    entries = table(content, makers)
    kind = one_of(entries, makers)
    return makers[kind](scope.entry(entries, kind))
