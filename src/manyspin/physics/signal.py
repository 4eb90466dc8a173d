"""Numbers that depend on time, and operators with such coefficients."""

from __future__ import annotations

import inspect
import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manyspin import limits
from manyspin.algebra.operator import Operator, as_operator
from manyspin.algebra.printing import plain_text
from manyspin.algebra.scalar import Number, Scalar, exact, is_number, real_float
from manyspin.algebra.spread.per_atom import PerAtom
from manyspin.algebra.subsystem import Subsystem, distinct
from manyspin.arrays import Complexes, Floats
from manyspin.errors import InputError, LimitError
from manyspin.physics.sources import Called, Sampled

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    name: getattr(np, name)
    for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
} | {"abs": np.abs, "sign": lambda x: np.sign(x.real), "step": lambda x: np.heaviside(x.real, 1.0), "conj": np.conj}
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow}


@dataclass(frozen=True)
class Signal:
    """A number that depends on time. `manyspin.signal` makes one; it multiplies operators and serves as a rate."""

    kind: str  # "t", "constant", "source", or a key of FUNCTIONS or ARITHMETIC
    operands: tuple[Signal, ...] = ()
    content: Any = None
    size: int = field(init=False, compare=False)
    __array_ufunc__ = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", 1 + sum(operand.size for operand in self.operands))
        if self.size > limits.SIGNAL_SIZE:
            raise LimitError(f"a function of time can have at most {limits.SIGNAL_SIZE} numbers and operations")

    @classmethod
    def of(cls, value: Signal | Number) -> Signal:
        return value if isinstance(value, Signal) else cls("constant", content=complex(exact(value)))

    @classmethod
    def sampled(cls, times: Any, values: Any) -> Signal:
        try:
            knots, samples = np.asarray(times, dtype=float), np.asarray(values, dtype=complex)
        except (TypeError, ValueError):
            raise InputError("the times and the values of a sampled signal must be arrays of numbers") from None
        if knots.ndim != 1 or knots.shape != samples.shape or not 2 <= len(knots) <= limits.TIME_POINTS:
            raise InputError(
                f"a sampled signal needs as many values as times, from 2 to {limits.TIME_POINTS:,}; "
                f"got the shapes {samples.shape} and {knots.shape}"
            )
        if not (np.isfinite(knots).all() and np.isfinite(samples).all() and (np.diff(knots) > 0).all()):
            raise InputError("a sampled signal needs finite values, at finite times in strictly rising order")
        return cls("source", content=Sampled(tuple(knots.tolist()), tuple(samples.tolist())))

    @classmethod
    def called(cls, function: Callable[[Any], Any], resolution: Number | None) -> Signal:
        spacing = None if resolution is None else real_float(resolution, "the resolution")
        if spacing is not None and spacing <= 0:
            raise InputError(f"the resolution is a time and must be positive, got {spacing}")
        try:
            inspect.signature(function, follow_wrapped=False).bind(0.0)
        except TypeError:
            raise InputError("the function of a signal takes the time alone, as in lambda t: 1") from None
        except ValueError:  # a built-in function may have no signature
            pass
        return cls("source", content=Called(function, spacing))

    def __call__(self, times: ArrayLike) -> Complexes:
        points = np.asarray(times, dtype=float)
        with np.errstate(all="ignore"):
            return np.broadcast_to(self.unchecked(points), points.shape).astype(complex)

    def unchecked(self, times: Floats) -> Any:
        """The values in whatever shape and type numpy gives them."""
        if not self.operands:
            return times if self.kind == "t" else self.content(times) if self.kind == "source" else self.content
        arguments = [np.asarray(operand.unchecked(times)) for operand in self.operands]
        # Real numbers overflow to a clean infinity, whose inverse is zero, as in the tails of 1/cosh.
        arguments = [x.real if not x.imag.any() else x for x in arguments]
        function: Callable[..., Any] = ARITHMETIC.get(self.kind) or FUNCTIONS[self.kind]
        values = function(*arguments)
        return function(*(x + 0j for x in arguments)) if np.isnan(values).any() else values

    @cached_property
    def has_source(self) -> bool:
        return self.kind == "source" or any(operand.has_source for operand in self.operands)

    def nodes(self) -> Iterator[Signal]:
        yield self
        for operand in self.operands:
            yield from operand.nodes()

    def _joined(self, kind: str, left: Any, right: Any) -> Any:
        other = right if left is self else left
        if isinstance(other, Operator | Driven):
            return ARITHMETIC[kind](*(Driven.of(side) if side is self else side for side in (left, right)))
        if not isinstance(other, Signal) and not is_number(other):
            return NotImplemented
        return Signal(kind, (Signal.of(left), Signal.of(right)))

    def __add__(self, other: Any) -> Any:
        return self._joined("+", self, other)

    def __sub__(self, other: Any) -> Any:
        return self._joined("-", self, other)

    def __rsub__(self, other: Any) -> Any:
        return self._joined("-", other, self)

    def __mul__(self, other: Any) -> Any:
        return self._joined("*", self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        return self._joined("/", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return other * (1 / self) if isinstance(other, Operator | Driven) else self._joined("/", other, self)

    def __pow__(self, other: Any) -> Any:
        return self._joined("^", self, other)

    def __rpow__(self, other: Any) -> Any:
        return self._joined("^", other, self)

    def __neg__(self) -> Signal:
        return self * -1

    def conjugate(self) -> Signal:
        return self.operands[0] if self.kind == "conj" else Signal("conj", (self,))

    def __repr__(self) -> str:
        if self.kind == "source":
            return str(self.content)
        if self.kind == "constant":
            text = repr(exact(self.content))
            return f"({text})" if "/" in text or text[0] == "-" else text
        if self.kind in ARITHMETIC:
            return f"({self.operands[0]} {self.kind} {self.operands[1]})"
        return f"{self.kind}({self.operands[0]})" if self.operands else "t"


class Driven:
    """An operator that depends on time: a static part, and operators multiplied by signals."""

    __array_ufunc__ = None

    def __init__(self, terms: Iterable[tuple[Signal | None, Operator]]) -> None:
        total: dict[Signal | None, Operator] = {}
        for signal, part in terms:
            total[signal] = total[signal] + part if signal in total else part
        self._terms = {signal: part for signal, part in total.items() if part}
        if len(self._terms) > limits.DRIVES:
            raise LimitError(f"an operator can have at most {limits.DRIVES} different functions of time")

    @classmethod
    def of(cls, value: Any) -> Driven:
        if isinstance(value, Driven):
            return value
        return cls([(value, as_operator(1, "")) if isinstance(value, Signal) else (None, as_operator(value, "a term"))])

    @property
    def terms(self) -> list[tuple[Signal | None, Operator]]:
        return list(self._terms.items())

    @property
    def static(self) -> Operator:
        return self._terms.get(None, Operator())

    @property
    def drives(self) -> list[tuple[Signal, Operator]]:
        return [(signal, part) for signal, part in self._terms.items() if signal is not None]

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return distinct(subsystem for part in self._terms.values() for subsystem in part.subsystems)

    @property
    def weight(self) -> int:
        return max((part.weight for part in self._terms.values()), default=0)

    def at(self, time: Number) -> Operator:
        """The operator at one time."""
        moment = real_float(time, "the time")
        return sum((part * complex(signal(moment)) for signal, part in self.drives), self.static)

    def dag(self) -> Driven:
        return Driven((signal and signal.conjugate(), part.dag()) for signal, part in self._terms.items())

    def mapped(self, change: Callable[[Operator], Operator]) -> Driven:
        return Driven((signal, change(part)) for signal, part in self._terms.items())

    def __add__(self, other: Any) -> Driven:
        if isinstance(other, PerAtom):
            return NotImplemented
        return Driven([*self._terms.items(), *Driven.of(other).terms])

    __radd__ = __add__

    def __neg__(self) -> Driven:
        return self * -1

    def __sub__(self, other: Any) -> Driven:
        return NotImplemented if isinstance(other, PerAtom) else self + -Driven.of(other)

    def __rsub__(self, other: Any) -> Driven:
        return -self + other

    def __mul__(self, other: Any) -> Driven:
        if isinstance(other, PerAtom):
            return NotImplemented
        return Driven(
            (first * second if first and second else first or second, left * right)
            for first, left in self._terms.items()
            for second, right in Driven.of(other).terms
        )

    def __rmul__(self, other: Any) -> Driven:
        return Driven.of(other) * self

    def __truediv__(self, other: Signal | Number) -> Driven:
        return self * (1 / other if isinstance(other, Signal) else Scalar(1) / other)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Driven) and self._terms == other._terms

    def __hash__(self) -> int:
        return hash(frozenset(self._terms.items()))

    def __repr__(self) -> str:
        return " + ".join(f"{signal}*({part})" if signal else repr(part) for signal, part in self._terms.items()) or "0"

    def latex(self) -> str:
        """With the signals as plain text, since a function's name is the user's."""
        return " + ".join(
            rf"{plain_text(repr(signal))} \left({part.latex()}\right)" if signal else part.latex()
            for signal, part in self._terms.items()
        )

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"
