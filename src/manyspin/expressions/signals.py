"""Formulas outside a study: signals and constants."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from manyspin.algebra.scalar import Number, exact
from manyspin.errors import InputError, located, shown, unknown
from manyspin.expressions.evaluate import CONSTANTS, Evaluator, Value
from manyspin.expressions.parser import parse
from manyspin.expressions.tokens import plain_name
from manyspin.physics.signal import Signal


def signal(
    source: Any, values: ArrayLike | None = None, /, *, resolution: Number | None = None, **parameters: Number
) -> Signal:
    """A number that depends on time, to multiply an operator or to serve as a rate.

    - `signal("cos(w*t)", w=3)`: a formula, as in a study file. Its features are found however short they are.
    - `signal(function)`: a Python function of t. It is probed at a million times (65,536 if it cannot take an array);
      if it has features shorter than that spacing, give their length as `resolution`.
    - `signal(times, values)`: samples, joined by straight lines.
    """
    if resolution is not None and not callable(source):
        raise InputError("a resolution is for a Python function only")
    if parameters and not isinstance(source, str):
        raise InputError(f"parameters such as {next(iter(parameters))} are for a formula only")
    if values is not None:
        return Signal.sampled(source, values)
    if callable(source):
        return source if isinstance(source, Signal) else Signal.called(source, resolution)
    if not isinstance(source, str):
        raise InputError(f"a signal is a formula in t, a function, or times and values, got {shown(source)}")
    names: dict[str, Value] = dict(CONSTANTS)
    for name, value in parameters.items():
        with located(f"the parameter {name}"):
            if name in CONSTANTS:
                raise InputError("this name is taken. Choose another.")
            names[plain_name(name)] = exact(value)
    return Signal.of(_formula(source, names))


def _formula(source: str, names: Mapping[str, Value]) -> Any:
    def lookup(name: str) -> Value:
        if name not in names:
            raise unknown("name", name, names)
        return names[name]

    return Evaluator(source, lookup)(parse(source))


def constant_value(content: Any) -> Any:
    """A number, or the value of a formula that has no parameters."""
    return _formula(content, CONSTANTS) if isinstance(content, str) else content
