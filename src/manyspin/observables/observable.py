"""What an observable is: a tree whose leaves are means, which the methods give. Arithmetic on any makes a formula."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np
from flint import arb

from manyspin import limits
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar, exact, is_number
from manyspin.algebra.subsystem import Subsystem, distinct
from manyspin.arrays import Flags, Floats
from manyspin.errors import InputError, LimitError, shown
from manyspin.features import Feature
from manyspin.observables.estimate import ROUNDING, Estimate, weighted
from manyspin.observables.operations import ALWAYS_REAL, OPERATIONS, TAKING_COMPLEX, power
from manyspin.observables.preparation import Preparation
from manyspin.physics.signal import Signal

Reader: TypeAlias = Callable[["Observable"], Estimate | None]
"""A method's estimate of an observable, or None if that is to be combined from its arguments."""

_UFUNCS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "power": "^",
    "absolute": "abs",
    "conjugate": "conj",
}


class Size(Enum):
    """What the tolerance is relative to."""

    OWN_VALUE = auto()  # for what is positive, and interesting where it is small
    LARGEST = auto()  # the largest magnitude among the delivered values
    LARGEST_OR_ONE = auto()


class Invariants(ABC):
    """Polynomials in the means that take a cancellation before any rounding. They are attributes, of any exact kind."""

    names: ClassVar[tuple[str, ...]]  # those that every evaluation reads

    @abstractmethod
    def combine(self, read: Callable[[str], Estimate], tolerance: float) -> Estimate:
        """The observable, from estimates of the polynomials."""

    @abstractmethod
    def enclose(self) -> arb:
        """The observable, if the means were balls; not finite where it is undefined."""


class Knowledge(Protocol):
    """What is known of a problem without solving it."""

    def constant(self, operator: Operator) -> Scalar | None:
        """The operator's mean, if that is the same at all times."""

    def forbids(self, evolved: Operator, preparation: Preparation) -> bool:
        """Whether a symmetry keeps the mean of evolved(t) zero after the preparation."""


class Setting(NamedTuple):
    origin: float  # from which any t counts; infinite for the steady state
    stays_pure: bool


class Observable:
    """A new kind gives its `arguments` and `combine`s them. All else has a default."""

    is_mean: ClassVar[bool] = False
    is_arithmetic: ClassVar[bool] = False
    cancels_errors: ClassVar[bool] = False
    """Whether errors of its arguments largely cancel in it, so that a method should judge it as a whole."""
    ignores_precession: ClassVar[bool] = False
    """Whether it stays the same if all subsystems turn about z."""
    in_decibels: ClassVar[bool] = False
    why_undefined: ClassVar[str] = "a divisor vanishes there, or an argument lies outside its function's range"

    @property
    def arguments(self) -> tuple[Observable, ...]:
        return ()

    def combine(self, arguments: Sequence[Estimate], times: Floats) -> Estimate:
        raise NotImplementedError(f"only a method can give {self!r}")

    @property
    def size(self) -> Size:
        return Size.LARGEST

    @property
    def is_real(self) -> bool:
        return all(argument.is_real for argument in self.arguments)

    @property
    def has_best(self) -> bool:
        """Whether tables, files and sweeps hold its minimum."""
        return self.is_real

    @property
    def largest(self) -> float:
        """The most that its magnitude can be."""
        return math.inf

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return distinct(part for mean in self.means for part in mean.subsystems)

    @property
    def weight(self) -> int:
        """The largest number of factors in a term of any mean."""
        return max((mean.weight for mean in self.means), default=0)

    @property
    def features(self) -> tuple[Feature, ...]:
        return tuple(feature for mean in self.means for feature in mean.features)

    def invariants(self, exact_mean: Callable[[Observable], Any]) -> Invariants | None:
        """A fast path for the methods that hold means as series or balls."""
        return None

    def enclosed(self, ball: Callable[[Observable], Any]) -> arb | None:
        """Its value from the means as balls, if that spares a cancellation; not finite where it is undefined."""
        invariants = self.invariants(ball)
        return None if invariants is None else invariants.enclose()

    def is_ill_conditioned(self, read: Callable[[Observable], Estimate]) -> Flags | bool:
        """Where it is so near to being undefined that a large error says nothing about later times."""
        return False

    def vanishes(self, knowledge: Knowledge) -> bool:
        """Whether it is known to be zero at all times."""
        return False

    def in_setting(self, setting: Setting) -> Observable:
        """What it comes to in one problem."""
        return self

    @property
    def shot_parts(self) -> tuple[Observable, ...]:
        """What each shot must give for its average over shots; nothing if that follows from its arguments."""
        return ()

    def averaged(self, shots: Sequence[Estimate], weights: Floats) -> Estimate:
        """From those parts, each as [shot, time]. Some weights may be negative."""
        return weighted(shots[0], weights)

    def report(
        self, evaluate: Callable[[Sequence[Observable]], list[Estimate]], own: Estimate, tolerance: float
    ) -> Any:
        """Related measures, as for `Result.squeezing`. `own` holds the delivered values."""
        return None

    @cached_property
    def means(self) -> tuple[Observable, ...]:
        """The leaves of the tree."""
        return tuple(dict.fromkeys(node for node in self.nodes() if node.is_mean))

    def nodes(self) -> Iterator[Observable]:
        yield self
        for argument in () if self.is_mean else self.arguments:
            yield from argument.nodes()

    def terms_of_formula(self) -> Iterator[Observable]:
        """What is left if all arithmetic is taken apart."""
        if not self.is_arithmetic:
            yield self
        for argument in self.arguments if self.is_arithmetic else ():
            yield from argument.terms_of_formula()

    def estimate(self, read: Reader, times: Floats) -> Estimate:
        given = read(self)
        return self.combined(read, times) if given is None else given

    def combined(self, read: Reader, times: Floats) -> Estimate:
        return self.combine([argument.estimate(read, times) for argument in self.arguments], times)

    def __add__(self, other: Any) -> Observable:
        return formula("+", self, other)

    def __radd__(self, other: Any) -> Observable:
        return formula("+", other, self)

    def __sub__(self, other: Any) -> Observable:
        return formula("-", self, other)

    def __rsub__(self, other: Any) -> Observable:
        return formula("-", other, self)

    def __mul__(self, other: Any) -> Observable:
        return formula("*", self, other)

    def __rmul__(self, other: Any) -> Observable:
        return formula("*", other, self)

    def __truediv__(self, other: Any) -> Observable:
        return formula("/", self, other)

    def __rtruediv__(self, other: Any) -> Observable:
        return formula("/", other, self)

    def __pow__(self, other: Any) -> Observable:
        return formula("^", self, other)

    def __rpow__(self, other: Any) -> Observable:
        return formula("^", other, self)

    def __neg__(self) -> Observable:
        return formula("*", -1, self)

    def __pos__(self) -> Observable:
        return self

    def conjugate(self) -> Observable:
        return formula("conj", self)

    def __abs__(self) -> Observable:
        return formula("abs", self)

    @property
    def real(self) -> Observable:
        return formula("real", self)

    @property
    def imag(self) -> Observable:
        return formula("imag", self)

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Observable:
        """So that `np.log10(squeezing)` is a formula."""
        name = _UFUNCS.get(function.__name__, function.__name__.replace("arc", "a"))
        if name in ("negative", "square"):
            return -self if name == "negative" else self**2
        if method != "__call__" or options or name not in (*OPERATIONS, "^"):
            known = ", ".join(name for name in OPERATIONS if name.isalnum() and name != "step")
            raise InputError(f"a formula cannot use numpy's {function.__name__}. It can use {known}.")
        return formula(name, *operands)

    def __array_function__(self, function: Callable[..., Any], _: Any, operands: Any, options: Any) -> Any:
        if function in (np.real, np.imag, np.angle) and len(operands) == 1 and not options:
            return formula(function.__name__, self)
        return NotImplemented


@dataclass(frozen=True)
class _Number(Observable):
    value: Scalar
    is_arithmetic = True

    def combine(self, arguments: Sequence[Estimate], times: Floats) -> Estimate:
        values = np.full(len(times), float(self.value) if self.is_real else complex(self.value))
        return Estimate(values, ROUNDING * np.abs(values))

    @property
    def is_real(self) -> bool:
        return not self.value.imag

    def vanishes(self, knowledge: Knowledge) -> bool:
        return not self.value

    def __repr__(self) -> str:
        text = repr(self.value)
        return f"({text})" if "/" in text or text[0] == "-" else text


@dataclass(frozen=True)
class _OfTime(Observable):
    """The time itself, or the samples or the Python function of a signal, whose values count as exact."""

    signal: Signal
    origin: float = 0.0
    is_arithmetic = True

    def in_setting(self, setting: Setting) -> Observable:
        return replace(self, origin=setting.origin) if setting.origin < math.inf else self

    def combine(self, arguments: Sequence[Estimate], times: Floats) -> Estimate:
        values = self.signal(times - self.origin)
        undefined = ~np.isfinite(values) | (self.is_real & (values.imag != 0))
        errors = np.where(undefined, np.inf, ROUNDING * np.abs(values))
        if self.origin:  # the sum with it has rounded the time
            errors += np.abs(self.signal(times * (1 + ROUNDING) - self.origin) - values) * (times > self.origin)
        return Estimate(np.where(undefined, np.nan, values.real if self.is_real else values), errors, undefined)

    @cached_property
    def is_real(self) -> bool:
        return self.signal.kind == "t" or self.signal.content.is_real

    def __repr__(self) -> str:
        return repr(self.signal)


@dataclass(frozen=True)
class _Formula(Observable):
    operation: str  # a key of OPERATIONS, or "^"
    operands: tuple[Observable, ...]
    length: int
    is_arithmetic = True

    @property
    def arguments(self) -> tuple[Observable, ...]:
        return self.operands

    def in_setting(self, setting: Setting) -> Observable:
        return replace(self, operands=tuple(operand.in_setting(setting) for operand in self.operands))

    def combine(self, arguments: Sequence[Estimate], times: Floats) -> Estimate:
        if self.operation == "^":
            return power(arguments[0], _fixed_exponent(self.operands[1]) or 0.0)
        return OPERATIONS[self.operation](*arguments)

    @cached_property
    def is_real(self) -> bool:
        return self.operation in ALWAYS_REAL or all(operand.is_real for operand in self.operands)

    def vanishes(self, knowledge: Knowledge) -> bool:
        zeros = (operand.vanishes(knowledge) for operand in self.operands)
        if self.operation in ("+", "-", "*"):
            return any(zeros) if self.operation == "*" else all(zeros)
        if self.operation == "imag" and self.operands[0].is_real:
            return True
        return self.operation not in ("exp", "cos", "cosh", "acos", "log", "log10", "step", "angle") and next(zeros)

    def __repr__(self) -> str:
        if len(self.operands) == 1:
            return f"{self.operation}({self.operands[0]!r})"
        left, right = (
            f"({operand!r})" if self._needs_brackets(operand, is_right) else repr(operand)
            for is_right, operand in enumerate(self.operands)
        )
        return f"{left} {self.operation} {right}" if self.operation in "+-" else f"{left}{self.operation}{right}"

    def _needs_brackets(self, operand: Observable, is_right: int) -> bool:
        ranks = {"+": 0, "-": 0, "*": 1, "/": 1, "^": 2}
        inner = ranks.get(operand.operation, 3) if isinstance(operand, _Formula) else 3
        return inner < ranks[self.operation] + (is_right or self.operation == "^")


def _fixed_exponent(exponent: Observable) -> float | None:
    if isinstance(exponent, _Number) and exponent.is_real:
        return float(exponent.value)
    return None


def _operand(value: Any) -> Observable:
    if isinstance(value, Observable):
        return value
    if is_number(value):
        return _Number(exact(value))
    if isinstance(value, Signal):  # taken apart, so that rounding is carried through it
        if value.operands:
            return formula(value.kind, *value.operands)
        return _Number(exact(value.content)) if value.kind == "constant" else _OfTime(value)
    if isinstance(value, Operator | Subsystem):
        raise InputError("a formula takes the means of operators, not operators. Write mean(...) around each.")
    raise InputError(f"a formula takes observables and numbers, got {shown(value)}")


def formula(operation: str, *values: Any) -> Observable:
    """An arithmetic operation or a function, of observables and numbers."""
    operands = tuple(map(_operand, values))
    exponent = _fixed_exponent(operands[1]) if operation == "^" else None
    if operation == "^" and exponent is None:
        return formula("exp", operands[1] * formula("log", operands[0]))
    takes_complex = operation in TAKING_COMPLEX if exponent is None else exponent.is_integer()
    if not takes_complex and not operands[0].is_real:
        raise InputError(
            f"{'this power' if operation == '^' else operation} takes a real number, but {shown(operands[0])} is "
            "complex. Take its abs, real or imag first."
        )
    length = 1 + sum(operand.length if isinstance(operand, _Formula) else 1 for operand in operands)
    if length > limits.FORMULA_SIZE:
        raise LimitError(f"a formula can have at most {limits.FORMULA_SIZE} means, numbers and operations")
    return _Formula(operation, operands, length)


def depends_on_time(observable: Observable) -> bool:
    return any(isinstance(node, _OfTime) for node in observable.nodes())
