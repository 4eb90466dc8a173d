"""The names of a study: its subsystems' operators and its parameters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from manyspin import limits
from manyspin.algebra.mode import Mode
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar, exact, is_number, real_number
from manyspin.algebra.spins import Spins
from manyspin.algebra.subsystem import Subsystem
from manyspin.errors import InputError, LimitError, located, shown, unknown
from manyspin.expressions.evaluate import CONSTANTS, Evaluator, Value, as_number, checked
from manyspin.expressions.parser import Node, parse
from manyspin.expressions.tokens import is_name, plain_name
from manyspin.expressions.units import without_unit
from manyspin.physics.signal import Signal
from manyspin.study.table import listed, spelling

_SUFFIXES = {"x": "x", "y": "y", "z": "z", "p": "plus", "m": "minus", "n": "number"}
_OTHER_SUFFIXES = {"+": "plus", "-": "minus", "plus": "plus", "minus": "minus"}


class Scope:
    """Parameters may refer to each other in any order, and N is the total number of spins unless one is called so."""

    def __init__(self, spins: Any, parameters: Any, modes: Any = ()) -> None:
        with located("spins"):
            self._counts = by_name(spins if isinstance(spins, Mapping) else {"S": spins})
            if not (self._counts or modes) or len(self._counts) > limits.SUBSYSTEMS:
                raise InputError(f"there must be from 1 to {limits.SUBSYSTEMS} ensembles, got {len(self._counts)}")
        with located("modes"):
            self._modes = list(_by_name([(name, None) for name in listed(modes)]))
            if len(self._modes) > limits.SUBSYSTEMS:
                raise LimitError(f"there can be at most {limits.SUBSYSTEMS} modes, got {len(self._modes)}")
            for name in {*self._counts, *CONSTANTS, "N"}.intersection(self._modes):
                raise InputError(f"the name {name} is taken. Choose another, such as a.")
        with located("parameters"):
            self._definitions = by_name(parameters)
        self._spellings: dict[str, tuple[str, str]] = {}
        for text, meaning in self._operator_spellings():
            if self._spellings.setdefault(text, meaning) != meaning:
                raise InputError(f"{text} would name two operators. Rename one of the ensembles or modes.")
        for name in self._definitions:
            if name in self._spellings or name in CONSTANTS:
                owner = "an operator" if name in self._spellings else "the time" if name == "t" else "a constant"
                raise InputError(f"parameters: {name} already names {owner}. Call the parameter {name}0, say.")
        self._values: dict[str, Value] = {}
        self._pending: list[str] = []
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

    def _counted(self, name: str) -> Spins:
        with located("spins" if len(self._counts) == 1 else f"spins.{name}"):
            return Spins(self.number(self._counts[name]), name)

    @property
    def subsystems(self) -> Mapping[str, Subsystem]:
        return self._parts

    def ensemble(self, name: Any) -> Spins:
        ensembles = {part.name: part for part in self.ensembles}
        return ensembles[spelling(name, ensembles, "ensemble")]

    def unused(self) -> list[str]:
        """The parameters that nothing has asked for so far. They are checked all the same."""
        names = [name for name in self._definitions if name not in self.used]
        for name in names:
            self.lookup(name)
        return names

    def tree(self, source: str) -> Node:
        return parse(
            source,
            [*self._counts, "J"] if "J" not in self._definitions else self._counts,
            [*self._definitions, *self._modes],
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
        value = float(real_number(as_number(self.lookup(name)), f"the parameter {name}"))
        self.used = used if name not in used else self.used
        return value

    def has_parameter(self, name: str) -> bool:
        return name in self._definitions

    def value(self, content: Any) -> Value:
        if isinstance(content, str):
            return Evaluator(content, self.lookup)(self.tree(content))
        if not is_number(content):
            raise InputError(f"expected a number, or an expression in quotes, got {shown(content)}")
        return checked(exact(content))

    def number(self, content: Any) -> Scalar:
        return as_number(self.value(content))

    def entry(self, entries: Mapping[str, Any], key: str, default: int | None = None) -> Any:
        """The number under a key of a table."""
        with located(key):
            return self.number(entries.get(key, default))

    def rate(self, content: Any) -> Scalar | Signal:
        """A number that may depend on time."""
        value = self.value(content)
        return value if isinstance(value, Signal) else as_number(value)

    def lookup(self, name: str) -> Value:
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
            dict.fromkeys([*self._definitions, *operators, *self._modes, *["N"] * bool(self._counts), "pi", "t"]),
        )

    def _parameter(self, name: str) -> Value:
        self.used.add(name)
        if name not in self._values:
            if name in self._pending:
                raise InputError(f"parameters are defined by each other: {' -> '.join([*self._pending, name])}")
            if len(self._pending) >= limits.EXPRESSION_DEPTH:
                raise LimitError(f"parameters can be defined through at most {limits.EXPRESSION_DEPTH} others")
            self._pending.append(name)
            with located(f"parameters.{name}"):
                self._values[name] = self.rate(self._definitions[name])
            self._pending.pop()
        return self._values[name]


def by_name(content: Any) -> dict[str, Any]:
    if not isinstance(content, Mapping):
        raise InputError(f"expected a table of names and values, got {shown(content)}")
    return _by_name(content.items())


def _by_name(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        name = plain_name(str(key))
        if not isinstance(key, str) or not is_name(key.strip()) or not is_name(name):
            raise InputError(f"{shown(key)} cannot be a name. Use letters, digits and _, with a letter first.")
        if name in entries:
            raise InputError(f"{name} is given twice. Keep one.")
        entries[name] = value
    return entries
