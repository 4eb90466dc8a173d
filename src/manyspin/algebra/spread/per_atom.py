"""Numbers, and operators of one atom, that differ from atom to atom."""

from __future__ import annotations

import cmath
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn

import numpy as np

from manyspin import limits
from manyspin.algebra.scalar import Scalar, exact, is_number
from manyspin.algebra.spread.profiles import Profile, Quantity, Spread, text_of, times
from manyspin.errors import InputError, LimitError, shown

_EVEN, _ODD = {"cos", "cosh", "abs"}, {"sin", "tan", "sinh", "tanh", "asin", "atan", "sign"}
_FUNCTIONS = _EVEN | _ODD | {"exp", "sqrt", "log", "log10", "acos", "step"}
_OPERATORS: dict[str, Callable[..., Any]] = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul}
_OPERATORS |= {"divide": operator.truediv, "power": operator.pow, "negative": operator.neg, "square": lambda x: x * x}
_NUMPY_NAMES = {"absolute": "abs", "conjugate": "conj"}


class PerAtom:
    """A sum of real profiles, each times a number, an operator or a signal. `manyspin.spread` makes one.

    Arithmetic and numpy's functions make others. Since the profiles are real, adjoints are exact.
    """

    def __init__(self, terms: Iterable[tuple[Profile, Any]]) -> None:
        total: dict[Profile, Any] = {}
        for profile, factor in terms:
            total[profile] = total[profile] + factor if profile in total else factor
        self.terms: Mapping[Profile, Any] = {profile: total[profile] for profile in sorted(total) if total[profile]}
        if len(self.terms) > limits.PROFILES:
            raise LimitError(f"a function of spread parameters can expand to at most {limits.PROFILES} terms")

    @classmethod
    def of(cls, value: Any) -> PerAtom:
        if isinstance(value, Spread):
            return cls([(((Quantity(value.name, frozenset([value])), 1),), Scalar(1))])
        if isinstance(value, PerAtom):
            return value
        if not is_number(value) and (isinstance(value, str | list | tuple) or not hasattr(value, "__rmul__")):
            raise InputError(f"expected a number or an operator of one atom, got {shown(value)}")
        return cls([((), exact(value) if is_number(value) else +1 * value)])

    @property
    def is_number(self) -> bool:
        """Whether it holds neither an operator nor the time."""
        return all(isinstance(factor, Scalar) for factor in self.terms.values())

    def simplest(self) -> Any:
        """Its plain value if that is the same for all atoms."""
        return self if any(self.terms) else self.terms.get((), Scalar())

    def as_operator(self) -> NoReturn:
        raise InputError(
            f"{shown(self)} differs from atom to atom. Sum it over the atoms, as in sum(delta*Sz), or in Python "
            "atom_sum(delta * S.z); or use it in a local channel or in the state."
        )

    def __add__(self, other: Any) -> PerAtom:
        return PerAtom([*self.terms.items(), *PerAtom.of(other).terms.items()])

    __radd__ = __add__

    def __neg__(self) -> PerAtom:
        return self * -1

    def __sub__(self, other: Any) -> PerAtom:
        return self + -PerAtom.of(other)

    def __rsub__(self, other: Any) -> PerAtom:
        return -self + other

    def __mul__(self, other: Any) -> PerAtom:
        right = PerAtom.of(other).terms.items()
        return PerAtom((times(p, q), a * b) for p, a in self.terms.items() for q, b in right)

    def __rmul__(self, other: Any) -> PerAtom:
        return PerAtom.of(other) * self

    def __truediv__(self, other: Any) -> PerAtom:
        return self * (other**-1 if isinstance(other, PerAtom) else Scalar(1) / other)

    def __rtruediv__(self, other: Any) -> PerAtom:
        return PerAtom.of(other) / self

    def __pow__(self, power: Any) -> PerAtom:
        if isinstance(power, PerAtom):
            return (power * self.through("log")).through("exp")
        if not is_number(power) or (exponent := exact(power)).im:
            raise InputError(f"what differs from atom to atom can have a real power only, got {shown(power)}")
        if exponent.re.q == 1 and 0 <= exponent <= limits.POWER:
            return math.prod([self] * int(exponent.real), start=PerAtom.of(1))
        if exponent.re.q == 1 and exponent < 0 and self._parts("a divisor")[1]:
            return (self.dag() / (self * self.dag())) ** -exponent
        return self._real_function("^", float(exponent))

    def __rpow__(self, base: Any) -> PerAtom:
        if not (number := exact(base)):
            raise InputError("zero to such a power is not defined")
        return (self * cmath.log(complex(number))).through("exp")

    def __abs__(self) -> PerAtom:
        return self.through("abs")

    def dag(self) -> PerAtom:
        return PerAtom((p, one.dag() if hasattr(one, "dag") else one.conjugate()) for p, one in self.terms.items())

    conjugate = dag

    def through(self, function: str) -> PerAtom:
        """The function of it, by its name in a study file."""
        if function == "conj":
            return self.dag()
        real, imaginary = self._parts(f"the argument of {function}")
        if function in ("real", "imag"):
            return real if function == "real" else imaginary
        if function == "exp" and imaginary:
            return real.through("exp") * (imaginary.through("cos") + imaginary.through("sin") * 1j)
        if function == "abs" and imaginary:
            return (real * real + imaginary * imaginary).through("sqrt")
        if function not in _FUNCTIONS:
            raise InputError(f"{function} takes no spread parameter. These do: {', '.join(sorted(_FUNCTIONS))}.")
        if function in _EVEN | _ODD and self and next(reversed(list(self.terms.values()))).re < 0:
            return (-self).through(function) * (1 if function in _EVEN else -1)  # one spelling for both signs
        return self._real_function(function)

    def _parts(self, role: str) -> tuple[PerAtom, PerAtom]:
        if not self.is_number:
            raise InputError(
                f"{role} cannot hold both a spread parameter and an operator or the time. "
                "Write it as products, as in cos(x)*cos(w*t) - sin(x)*sin(w*t)."
            )
        real = PerAtom((profile, Scalar(factor.re)) for profile, factor in self.terms.items())
        return real, (self - real) * -1j

    def _real_function(self, function: str, exponent: float = 1.0) -> PerAtom:
        if self._parts("the base of this power")[1]:
            raise InputError(f"{'this power' if function == '^' else function} takes a real number, got {shown(self)}")
        text = f"(({self})^({exact(exponent)}))" if function == "^" else f"{function}({self})"
        spreads = frozenset(one for profile in self.terms for quantity, _ in profile for one in quantity.spreads)
        argument = tuple((profile, float(factor)) for profile, factor in self.terms.items())
        quantity = Quantity(text, spreads, function, argument or (((), 0.0),), exponent)
        return PerAtom([(((quantity, 1),), Scalar(1))]) if spreads else PerAtom.of(float(quantity.at({})))

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        name = function.__name__
        if method != "__call__" or options or not all(isinstance(one, PerAtom) or is_number(one) for one in operands):
            return NotImplemented
        if name in _OPERATORS:
            return _OPERATORS[name](*(one if isinstance(one, PerAtom) else exact(one) for one in operands))
        return self.through(_NUMPY_NAMES.get(name, name.replace("arc", "a")))

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PerAtom) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(tuple(self.terms))

    def __repr__(self) -> str:
        def term(profile: Profile, factor: Any) -> str:
            text = repr(factor) if isinstance(factor, Scalar) else f"({factor})"
            return text if not profile else (text[:-1] if text in ("1", "-1") else f"{text}*") + text_of(profile)

        return " + ".join(term(*pair) for pair in self.terms.items()).replace("+ -", "- ") or "0"
