"""The value of an expression: an exact number or an operator, which may depend on time."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from typing import Any, TypeAlias, cast

import numpy as np

from manyspin import limits
from manyspin.algebra.operator import Operator, as_operator
from manyspin.algebra.scalar import Scalar, exact, whole_number
from manyspin.algebra.spread.per_atom import PerAtom
from manyspin.errors import InputError, LimitError, shown, unknown
from manyspin.expressions.parser import Node
from manyspin.expressions.tokens import pointing
from manyspin.observables.observable import Observable, formula
from manyspin.observables.operations import OPERATIONS
from manyspin.physics.signal import ARITHMETIC, FUNCTIONS, Driven, Signal

Value: TypeAlias = Scalar | Operator | Signal | Driven | PerAtom | Observable
CONSTANTS: Mapping[str, Value] = {"t": Signal("t"), "pi": exact(math.pi), "π": exact(math.pi)}

_EXACT_BITS = 4096  # longer fractions are rounded to doubles
_LARGEST = 10**300
_WORK = 300_000  # terms handled in one expression


class _Placed(Exception):
    """Carries an error that already points at its place through the levels above it."""


class Evaluator:
    """`lookup` gives the value of a name, or raises an InputError.

    `special` may give the value of a name or a call in its own way, or else None. It gets an evaluator for operands.
    """

    def __init__(
        self,
        source: str,
        lookup: Callable[[str], Value],
        special: Callable[[Node, Callable[[Node], Value]], Value | None] = lambda node, value: None,
    ) -> None:
        self._source, self._lookup, self._special = source, lookup, special
        self._work = 0

    def __call__(self, tree: Node) -> Value:
        try:
            return self._value(tree)
        except _Placed as placed:
            raise placed.args[0] from None

    @contextmanager
    def _at(self, node: Node) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise _Placed(pointing(self._source, node.place, str(error), type(error))) from None

    def _value(self, node: Node) -> Value:
        if node.kind == "chain":
            total = self._value(node.operands[0])
            for step in node.operands[1:]:
                with self._at(step):
                    total = self._combined(step.text, total, self._value(step.operands[0]))
            return total
        with self._at(node):
            if node.kind == "number":
                return _literal(node.text)
            if node.kind in ("name", "call") and (special := self._special(node, self._value)) is not None:
                return special
            if node.kind == "name":
                return self._lookup(node.text)
            if node.kind == "call":
                return self._called(node)
            operands = [self._value(operand) for operand in node.operands]
            return -operands[0] if node.kind == "negate" else self._power(*operands)

    def _combined(self, symbol: str, left: Value, right: Value) -> Value:
        if symbol == "/" and isinstance(right, Operator | Driven | PerAtom) and _size(right)[1]:
            raise InputError("one cannot divide by an operator. For a ratio of means, write mean(...) / mean(...).")
        if symbol == "/" and not right:
            raise InputError("division by zero")
        if isinstance(left, Observable) or isinstance(right, Observable):
            return formula(symbol, left, right)
        if symbol == "/" and isinstance(left, PerAtom) and isinstance(right, Signal):
            symbol, right = "*", 1 / right
        sizes, weights = zip(_size(left), _size(right), strict=True)
        self._work += sum(sizes) if symbol in "+-" else math.prod(sizes) * (1 + min(weights)) ** 2
        if symbol == "*" and sum(weights) > limits.OBSERVABLE_WEIGHT:
            raise LimitError(f"a term can have at most {limits.OBSERVABLE_WEIGHT} operators as factors")
        if self._work > _WORK:
            raise LimitError("the expression expands to too many terms; use lower powers")
        return _tidy(ARITHMETIC[symbol](left, right))

    def _power(self, base: Value, exponent: Value) -> Value:
        if isinstance(exponent, Operator | Driven):
            raise InputError("an operator cannot be an exponent")
        if isinstance(base, Observable) or isinstance(exponent, Observable):
            return formula("^", base, exponent)
        if isinstance(exponent, PerAtom) or (isinstance(base, PerAtom) and base.is_number):
            return _tidy(pow(cast(Any, base if isinstance(base, PerAtom) else as_number(base)), exponent))
        if isinstance(base, Scalar | Signal):
            if isinstance(base, Scalar) and isinstance(exponent, Scalar):
                return _number_power(base, exponent)
            return Signal.of(base) ** exponent
        count = whole_number(exponent, "the power of an operator", least=0)
        if count * max(_size(base)[1], 1) > limits.OBSERVABLE_WEIGHT:
            raise LimitError(f"a term can have at most {limits.OBSERVABLE_WEIGHT} operators as factors")
        result: Value = Scalar(1)
        for _ in range(count):
            result = self._combined("*", result, base)
        return result

    def _called(self, node: Node) -> Value:
        name = node.text.lower().replace("arc", "a", 1) if node.text.lower() != "ln" else "log"
        if name not in OPERATIONS and name != "dag":
            error = unknown("function", node.text, ["dag", *filter(str.isalnum, OPERATIONS)])
            raise InputError(f"{error} For a product, write {node.text}*(...).")
        if len(node.operands) != 1:
            raise InputError(f"{name} takes one argument, got {len(node.operands)}")
        argument = self._value(node.operands[0])
        if isinstance(argument, Observable):
            return formula("conj" if name == "dag" else name, argument)
        if isinstance(argument, PerAtom):
            return _tidy(argument.through("conj" if name == "dag" else name))
        if name in ("dag", "conj"):
            return argument.conjugate() if isinstance(argument, Scalar | Signal) else argument.dag()
        if isinstance(argument, Operator | Driven):
            raise InputError(
                f"{name} takes a number, not an operator: only polynomials in operators are possible. "
                f"For a function of its mean, write {name}(mean(...))."
            )
        if name not in FUNCTIONS:
            if isinstance(argument, Signal):
                raise InputError(f"{name} takes no function of time. Write it with conj.")
            return _rounded(lambda: complex(getattr(np, name)(complex(argument))))
        if isinstance(argument, Signal):
            return Signal(name, (argument,))
        return _rounded(lambda: complex(getattr(cmath, name, FUNCTIONS[name])(complex(argument))))


def _size(value: Value) -> tuple[int, int]:
    """The number of terms, and their weight."""
    if isinstance(value, PerAtom):
        sizes, weights = zip((1, 0), *map(_size, value.terms.values()), strict=True)
        return sum(sizes), max(weights)
    driven = Driven.of(value)
    return 1 + len(driven.static.terms) + sum(len(part.terms) for _, part in driven.drives), driven.weight


def _literal(text: str) -> Scalar:
    digits, _, exponent = text.lower().rstrip("j").partition("e")
    if len(digits) > 400 or len(exponent) > 5 or abs(int(exponent or 0)) > 300:
        raise LimitError("a number can have at most 400 digits, and an exponent up to 300")
    value = exact(Decimal(text.rstrip("jJ")))
    return checked(value * Scalar(0, 1) if text[-1] in "jJ" else value)


def _bits(value: Scalar) -> int:
    return int(max(value.re.height_bits(), value.im.height_bits()))


def checked(value: Scalar) -> Scalar:
    size = max(abs(value.re), abs(value.im))
    if size > _LARGEST or 0 < size * _LARGEST < 1:
        raise LimitError("the magnitude of a number other than zero must be from 1e-300 to 1e300")
    return value if _bits(value) <= _EXACT_BITS else exact(complex(value))


def _tidy(value: Value) -> Value:
    if isinstance(value, PerAtom):
        return PerAtom((profile, _tidy(factor)) for profile, factor in value.terms.items()).simplest()
    if isinstance(value, Scalar):
        return checked(value)
    if not isinstance(value, Operator):
        return value.mapped(_bounded) if isinstance(value, Driven) else value
    if value.weight == 0:
        return checked(value.coefficient(1))
    return _bounded(value)


def _bounded(value: Operator) -> Operator:
    return Operator((word, checked(coefficient)) for word, coefficient in value.terms.items())


def _rounded(compute: Callable[[], complex]) -> Scalar:
    try:
        value = compute()
    except OverflowError:
        value = math.inf
    except (ValueError, ZeroDivisionError):
        raise InputError("this is not defined") from None
    if not cmath.isfinite(value):
        raise LimitError("the magnitude of a number can be at most 1e300")
    return checked(exact(value)) if abs(value.real) > 1e-300 or abs(value.imag) > 1e-300 else Scalar()


def _number_power(base: Scalar, exponent: Scalar) -> Scalar:
    if exponent.im == 0 and exponent.re.q == 1 and abs(exponent.re) * _bits(base) <= _EXACT_BITS:
        return checked(base ** int(exponent.re.p))
    if base.im == exponent.im == 0 and (base.re > 0 or exponent.re.q == 1):
        return _rounded(lambda: math.pow(float(base), float(exponent)))
    return _rounded(lambda: complex(base) ** complex(exponent))


def as_number(value: Value) -> Scalar:
    if isinstance(value, PerAtom):
        value.as_operator()
    if isinstance(value, Signal):
        raise InputError("only the Hamiltonian and the rates can depend on t")
    if not isinstance(value, Scalar):
        raise InputError(f"expected a number, got {shown(value)}")
    return value


def as_static_operator(value: Value) -> Operator:
    if isinstance(value, Signal | Driven):
        raise InputError("only the Hamiltonian, the rates and a formula of means can depend on t")
    if isinstance(value, Observable):
        raise InputError(f"expected an operator, but {shown(value)} is a number that is measured")
    return as_operator(value, "this")
