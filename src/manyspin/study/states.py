"""The initial state as a study file spells it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, cast

from manyspin import features
from manyspin.algebra.atoms.atoms import Atoms
from manyspin.algebra.mode import Mode
from manyspin.algebra.operator import Operator
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import State
from manyspin.algebra.subsystem import Subsystem
from manyspin.errors import InputError, located, shown
from manyspin.expressions.evaluate import as_static_operator
from manyspin.expressions.tokens import MINUS_SIGNS, plain_name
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
    levels = {level for part in parts.values() if isinstance(part, Atoms) for level in part.levels}
    if not levels and (ground := _ground_state(content, scope, hamiltonian, list(parts.values()))) is not None:
        return ground
    keys = {str(key).strip() for key in content} - (levels - set(parts)) if isinstance(content, Mapping) else set()
    by_name = set(map(str.lower, keys)) & set(map(str.lower, parts))
    readers: dict[str, Any] = {
        one.name: partial(_atom_state if one.feature is features.ATOMS else _spin_state, cast(Any, one))
        for one in scope.ensembles
    }
    readers |= {mode.name: partial(_mode_state, mode) for mode in scope.modes}
    if len(parts) == 1 and not by_name:
        return next(iter(readers.values()))(content, scope=scope)
    if not isinstance(content, Mapping):
        example = ", ".join(f"{name} = ..." for name in parts)
        raise InputError(f"there are several subsystems, so give each its state by name: {{ {example} }}")
    states = []
    for name, entry in table(content, parts, required=parts).items():
        with located(name):
            ground = None if isinstance(parts[name], Atoms) else _ground_state(entry, scope, None, [parts[name]])
            states.append(ground or readers[name](entry, scope=scope))
    return math.prod(states[1:], start=states[0])


def _spin_state(spins: Spins, content: Any, scope: Scope) -> State:
    if isinstance(content, str) and content.strip().lower() == "ghz":
        return spins.ghz()
    if isinstance(content, str):
        return spins.coherent(_plain(content))
    entries = table(content, ["theta", "phi", "bloch", "dicke", "j", "m", "ghz", "amplitudes"])
    kind = one_of(entries, ["theta", "bloch", "dicke", "m", "ghz", "amplitudes"])
    if "j" in entries and kind not in ("dicke", "m"):
        raise InputError(f"j goes with m, not with {kind}")
    if kind == "theta":
        return spins.coherent(*_angles(entries, scope))
    if "phi" in entries:
        raise InputError(f"phi goes with theta, not with {kind}")
    spin = scope.entry(entries, "j") if "j" in entries else None
    with located(kind):
        if kind in ("dicke", "m"):
            return spins.dicke(scope.number(entries[kind]), j=spin)
        if kind == "ghz":
            return spins.ghz(scope.number(entries[kind]))
        if kind == "bloch":
            return spins.product(list(map(scope.per_atom, listed(entries[kind]))))
        return spins.symmetric([complex(scope.number(entry)) for entry in listed(entries[kind])])


def _plain(text: Any) -> str:
    return "".join("-" if c in MINUS_SIGNS else c for c in plain_name(str(text)) if not c.isspace())


def _angles(entries: Mapping[str, Any], scope: Scope) -> list[Any]:
    angles = []
    for key in ("theta", "phi"):
        with located(key):
            angles.append(scope.per_atom(entries.get(key, 0)))
    return angles


def _numbers(content: Any, scope: Scope) -> Any:
    """In the tables and lists that they stand in."""
    if isinstance(content, Mapping):
        return {_plain(key): _numbers(entry, scope) for key, entry in content.items()}
    return [_numbers(entry, scope) for entry in content] if isinstance(content, list) else scope.per_atom(content)


def _atom_state(atoms: Atoms, content: Any, scope: Scope) -> State:
    if not isinstance(content, Mapping | list):
        word = _plain(content)
        is_direction = word.lower() in ("+x", "-x", "+y", "-y", "+z", "-z") and word not in atoms.levels
        return atoms.coherent(word) if is_direction else atoms.pure(word)
    keys = (
        {str(key).strip().lower() for key in content if key not in atoms.levels} if isinstance(content, Mapping) else ()
    )
    if "theta" in keys:
        return atoms.coherent(*_angles(table(content, ["theta", "phi"]), scope))
    for kind in {"populations", "density", "amplitudes"}.intersection(keys):
        with located(kind):
            return (atoms.pure if kind == "amplitudes" else atoms.mixed)(_numbers(table(content, [kind])[kind], scope))
    return atoms.pure(_numbers(content, scope))


def _mode_state(mode: Mode, content: Any, scope: Scope) -> State:
    if isinstance(content, str):
        spelling(content, ["vacuum"], "state of a mode")
        return mode.vacuum()
    makers: dict[str, Any] = {"coherent": mode.coherent, "thermal": mode.thermal, "fock": mode.fock}
    entries = table(content, makers)
    kind = one_of(entries, makers)
    return makers[kind](scope.entry(entries, kind))
