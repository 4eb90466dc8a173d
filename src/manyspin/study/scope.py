"""The names of a study: its subsystems' operators and its parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, cast

from manyspin import limits
from manyspin.algebra.atoms.atoms import Atoms
from manyspin.algebra.mode import Mode
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar, exact, is_number, real_float
from manyspin.algebra.spins import Spins
from manyspin.algebra.spread.classes import average
from manyspin.algebra.spread.per_atom import PerAtom
from manyspin.algebra.subsystem import Ensemble, Subsystem
from manyspin.errors import InputError, LimitError, located, shown, unknown
from manyspin.expressions.evaluate import CONSTANTS, Evaluator, Value, as_number, checked
from manyspin.expressions.parser import Node, parse
from manyspin.expressions.units import without_unit
from manyspin.observables.observable import Observable
from manyspin.observables.operations import OPERATIONS
from manyspin.physics.signal import Driven, Signal
from manyspin.physics.sums import atom_sum, ensembles_in
from manyspin.study.spread import read_spread
from manyspin.study.table import by_name, listed, named, spelling, table

_SUFFIXES = {"x": "x", "y": "y", "z": "z", "p": "plus", "m": "minus", "n": "number"}
_OTHER_SUFFIXES = {"+": "plus", "-": "minus", "plus": "plus", "minus": "minus"}


class Scope:
    """Parameters may refer to each other in any order, and N is the total number of spins unless one is called so."""

    def __init__(self, content: Mapping[str, Any]) -> None:
        with located("spins"):
            spins = content.get("spins", {})
            self._counts = by_name(spins if isinstance(spins, Mapping) else {"S": spins})
        with located("atoms"):
            self._atoms = read_atoms(content.get("atoms", {}))
            for name in {*self._counts, *CONSTANTS, "N", "sum", "dag", *OPERATIONS}.intersection(self._atoms):
                raise InputError(f"the name {name} is taken. Choose another, such as A.")
            self._counts |= {name: entries["count"] for name, entries in self._atoms.items()}
        if not (self._counts or content.get("modes")) or len(self._counts) > limits.SUBSYSTEMS:
            raise InputError(f"spins: there must be from 1 to {limits.SUBSYSTEMS} ensembles, got {len(self._counts)}")
        with located("modes"):
            self._modes = list(named([(name, None) for name in listed(content.get("modes", []))]))
            if len(self._modes) > limits.SUBSYSTEMS:
                raise LimitError(f"there can be at most {limits.SUBSYSTEMS} modes, got {len(self._modes)}")
            for name in {*self._counts, *CONSTANTS, "N"}.intersection(self._modes):
                raise InputError(f"the name {name} is taken. Choose another, such as a.")
        with located("parameters"):
            self._definitions = by_name(content.get("parameters", {}))
        with located("spread"):
            self._spreads = by_name(content.get("spread", {}))
        self._spellings: dict[str, tuple[str, str]] = {}
        for text, meaning in self._operator_spellings():
            if self._spellings.setdefault(text, meaning) != meaning:
                raise InputError(f"{text} would name two operators. Rename one of the ensembles or modes.")
        for name in {"N"}.intersection(self._spreads):
            raise InputError(f"spread: {name} counts the atoms. If it differs from shot to shot, put it in [noise].")
        for name in (*self._definitions, *self._spreads):
            if name in self._spellings or name in CONSTANTS:
                owner = "an operator" if name in self._spellings else "the time" if name == "t" else "a constant"
                heading = "parameters" if name in self._definitions else "spread"
                raise InputError(f"{heading}: {name} already names {owner}. Call the parameter {name}0, say.")
        self._values: dict[tuple[str, str], Value] = {}
        self._pending: list[tuple[str, str]] = []
        self._parts: dict[str, Subsystem] = {}
        self.used: set[str] = set()
        self.slopes: set[str] = set()  # the parameters by which one is taken
        self.ensembles = [self._counted(name) for name in self._counts]
        self.modes = [Mode(name) for name in self._modes]
        self._parts = {part.name: part for part in (*self.ensembles, *self.modes)}

    def _operator_spellings(self) -> Iterator[tuple[str, tuple[str, str]]]:
        yield from ((name, (name, "a")) for name in self._modes)
        for name in self._counts:
            for prefix in [name, "J"] if list(self._counts) == ["S"] else [name]:
                for suffix, attribute in (_SUFFIXES | _OTHER_SUFFIXES).items():
                    yield from ((prefix + joint + suffix, (name, attribute)) for joint in ("", "_"))

    def _counted(self, name: str) -> Ensemble:
        if name in self._atoms:
            with located(f"atoms.{name}"):
                return Atoms(self.number(self._counts[name]), self._atoms[name]["levels"], name)
        with located("spins" if len(self._counts) == 1 else f"spins.{name}"):
            return Spins(self.number(self._counts[name]), name)

    @property
    def subsystems(self) -> Mapping[str, Subsystem]:
        return self._parts

    def ensemble(self, name: Any) -> Ensemble:
        ensembles = {part.name: part for part in self.ensembles}
        return ensembles[spelling(name, ensembles, "ensemble")]

    def unused(self) -> list[str]:
        """The parameters that nothing has asked for so far. They are checked all the same."""
        names = [name for name in self._definitions if name not in self.used]
        spreads = [name for name in self._spreads if ("spread", name) not in self._values and name not in names]
        for name in names:
            self._parameter(name)
        for name in spreads:
            self.lookup(name)
        return names + spreads

    def tree(self, source: str) -> Node:
        return parse(
            source,
            [*self._counts, "J"] if "J" not in self._definitions else self._counts,
            [*self._definitions, *self._spreads, *self._modes],
            self._atoms,
        )

    def define(self, values: Mapping[str, float]) -> None:
        """Those that have no value yet."""
        for name, value in values.items():
            if name in self._spellings or name in CONSTANTS:
                raise InputError(f"{name} names an operator or a constant, and so no parameter")
            if name != "N":
                self._definitions.setdefault(name, value)

    def parameter(self, name: str) -> float:
        """Its value, without counting as a use of it."""
        if name not in self._definitions and name != "N":
            raise InputError(f"{unknown('parameter', name, self._definitions)} Give it a value in [parameters].")
        used = set(self.used)
        own = self._parameter(name) if name in self._definitions else self.lookup(name)
        value = real_float(as_number(own), f"the parameter {name}")
        self.used = used if name not in used else self.used
        return value

    def has_parameter(self, name: str) -> bool:
        return name in self._definitions or name in self._spreads

    def value(self, content: Any) -> Value:
        if isinstance(content, str):
            return Evaluator(content, self.lookup, self.special)(self.tree(content))
        if not is_number(content):
            raise InputError(f"expected a number, or an expression in quotes, got {shown(content)}")
        return checked(exact(content))

    def number(self, content: Any) -> Scalar:
        return as_number(self.value(content))

    def real(self, content: Any, name: str = "this") -> float:
        return real_float(self.number(content), name)

    def entry(self, entries: Mapping[str, Any], key: str, default: int | None = None) -> Any:
        """The number under a key of a table."""
        with located(key):
            return self.number(entries.get(key, default))

    def rate(self, content: Any) -> Scalar | Signal | PerAtom:
        """A number that may depend on time, and on the atom."""
        value = self.value(content)
        is_varying = isinstance(value, PerAtom) and not any(Driven.of(one).weight for one in value.terms.values())
        return cast(Signal | PerAtom, value) if is_varying or isinstance(value, Signal) else as_number(value)

    def per_atom(self, content: Any) -> Scalar | PerAtom:
        value = self.rate(content)
        return value if isinstance(value, PerAtom) else as_number(value)

    def special(self, node: Node, value_of: Callable[[Node], Value]) -> Value | None:
        """The calls that need the subsystems."""
        if node.kind != "call" or not (node.text in self._atoms or node.text.lower() == "sum"):
            return None
        if not self._parts:
            raise InputError(f"the number of atoms cannot depend on {node.text}(...)")
        if node.text in self._atoms:
            atoms = cast(Atoms, self._parts[node.text])
            if len(node.operands) != 2:
                raise InputError(f"{node.text} takes two levels, as in {node.text}({','.join(atoms.levels[:2])})")
            return atoms(*(operand.text for operand in node.operands))
        if len(node.operands) != 1 or isinstance(term := value_of(node.operands[0]), Observable):
            raise InputError("sum takes an operator of one atom, as in sum(delta*Sz). Put any mean() around the sum.")
        if ensembles_in(term) or len(self.ensembles) != 1:
            return atom_sum(term) or Scalar()
        pieces = PerAtom.of(term).terms.items()
        return sum(
            (one * (average(PerAtom([(p, Scalar(1))])) * exact(self.ensembles[0].count)) for p, one in pieces), Scalar()
        )

    def lookup(self, name: str) -> Value:
        if name in self._spreads:
            return self._once("spread", name, partial(self._spread, name))
        if name in self._definitions:
            return self._parameter(name)
        if name in CONSTANTS:
            return CONSTANTS[name]
        if (name == "N" or name in self._spellings) and not self._parts:
            raise InputError(
                f"the number of spins cannot depend on {name}. Give a number, or define N in [parameters]."
            )
        if name == "N" and self.ensembles:
            return Scalar(sum(part.count for part in self.ensembles))
        if name in self._spellings:
            ensemble, attribute = self._spellings[name]
            operator: Operator = getattr(self._parts[ensemble], attribute)
            return operator
        if name in self._atoms:
            raise InputError(f"{name} is an ensemble. Write {name}(i,j) for the sum of |i><j| over its atoms.")
        if name in self._counts:
            raise InputError(f"{name} is an ensemble. Write one of {', '.join(name + s for s in 'xyzpm')}.")
        if name.lower() == "squeezing":
            raise InputError("squeezing is no operator, and can stand in an observable only")
        if advice := without_unit("1", name):
            raise InputError(advice.replace("write", f"define {name} in [parameters] as"))
        if name in ("i", "I", "j"):
            raise InputError("write the imaginary unit as 1j")
        operators = [ensemble + suffix for ensemble in self._counts for suffix in "xyzpm"]
        raise unknown(
            "name",
            name,
            dict.fromkeys(
                [*self._definitions, *self._spreads, *operators, *self._modes, *["N"] * bool(self._counts), "pi", "t"]
            ),
        )

    def _spread(self, name: str) -> Value:
        def centre() -> float:
            return real_float(as_number(self._parameter(name))) if name in self._definitions else 0.0

        return read_spread(name, self._spreads[name], self.real, centre).simplest()

    def _parameter(self, name: str) -> Value:
        self.used.add(name)
        return self._once("parameters", name, lambda: self.rate(self._definitions[name]))

    def _once(self, heading: str, name: str, make: Callable[[], Value]) -> Value:
        if (key := (heading, name)) not in self._values:
            if key in self._pending:
                names = [one for _, one in self._pending]
                raise InputError(f"parameters are defined by each other: {' -> '.join([*names, name])}")
            if len(self._pending) >= limits.EXPRESSION_DEPTH:
                raise LimitError(f"parameters can be defined through at most {limits.EXPRESSION_DEPTH} others")
            self._pending.append(key)
            with located(f"{heading}.{name}"):
                self._values[key] = make()
            self._pending.pop()
        return self._values[key]


def read_atoms(content: Any) -> dict[str, dict[str, Any]]:
    """The count and the levels of each ensemble. A single one may go without its name, A."""
    is_bare = isinstance(content, Mapping) and any(str(key).strip().lower() in ("count", "levels") for key in content)
    ensembles = {}
    for name, entry in by_name({"A": content} if is_bare else content).items():
        with located(name):
            ensembles[name] = table(entry, ["count", "levels"], required=["count", "levels"])
    return ensembles
