"""Whether an interval of time could hide a feature of a signal between sample points.

A formula, also of samples, is examined in ball arithmetic, operation by operation, so a pulse is found however short it
is. A Python function is a black box, and can only be probed on a fine grid.
"""

from __future__ import annotations

from typing import cast

from flint import acb, arb

from manyspin.physics.signal import ARITHMETIC, Signal
from manyspin.physics.sources import Called

_NEGLIGIBLE = arb(2) ** -200
_FLATTEST_ROOT = 0.25  # a lower power dips to zero so sharply that samples of it could miss that
_GENTLE = 4  # how far an exponent or a phase may move within an interval


class _Rough(Exception):
    pass


def is_smooth(signal: Signal, start: float, stop: float, edges_known: bool) -> bool:
    """It spans no time of a sample or a window. With `edges_known`, no step lies inside it either, but on its ends."""
    if any(isinstance(node.content, Called) for node in signal.nodes()):
        return all(is_smooth(operand, start, stop, edges_known) for operand in signal.operands)
    try:
        _ball(signal, acb(arb(start).union(arb(stop))), edges_known)
    except _Rough:
        return False
    return True


def _require(condition: bool) -> None:
    if not condition:
        raise _Rough


def _ball(signal: Signal, time: acb, edges_known: bool) -> acb:
    kind, is_sampled = signal.kind, signal.has_source
    if is_sampled and (line := _line(signal, middle := float(time.real.mid()))) is not None:
        return acb(line[0]) + acb(line[1]) * (time - middle) if line[1] else acb(line[0])
    if not signal.operands:
        return time if kind == "t" else acb(signal.content)
    x, *others = (_ball(operand, time, edges_known) for operand in signal.operands)
    if kind in ("+", "-", "*"):
        return ARITHMETIC[kind](x, others[0])
    if kind == "/":
        return x * _inverse(others[0], signal.operands[1])
    if kind == "^" and is_sampled and x.contains(0) and _is_root(others[0]):
        return acb(arb(0, x.abs_upper() ** others[0].real))  # samples are often zero, and a cusp shows by itself
    if kind == "^":
        return _power(x, others[0])
    if kind == "conj":
        return x.conjugate()
    if kind in ("step", "sign", "abs"):
        if edges_known and x.imag == 0:
            side = _ball(signal.operands[0], time.mid(), edges_known).real.mid()
        else:
            _require(x.rad() == 0 or not (x if kind == "abs" else x.real).contains(0))
            side = x.real.mid()
        return acb(abs(x) if kind == "abs" else int(side >= 0) if kind == "step" else side.sgn())
    return _analytic(kind, x)


def _line(signal: Signal, time: float) -> tuple[complex, complex] | None:
    """Its value and its slope, if it is a straight line there. Balls would not see that two lines cancel."""
    if not signal.operands:
        return (
            signal.content.line_at(time)
            if signal.kind == "source"
            else (time, 1)
            if signal.kind == "t"
            else (signal.content, 0)
        )
    lines = [_line(operand, time) for operand in signal.operands] if signal.kind in ("+", "-", "*") else [None]
    if None in lines:
        return None
    (a, p), (b, q) = cast(list[tuple[complex, complex]], lines)
    if signal.kind == "*":
        return None if p and q else (a * b, a * q + p * b)
    return ARITHMETIC[signal.kind](a, b), ARITHMETIC[signal.kind](p, q)


def _is_root(exponent: acb) -> bool:
    return bool(exponent.is_exact() and exponent.imag == 0 and _FLATTEST_ROOT <= exponent.real < 1)


def _inverse(x: acb, divisor: Signal) -> acb:
    if divisor.kind in ("cosh", "exp", "^", "+") and x.abs_lower() * _NEGLIGIBLE > 1:
        return acb(arb(0, _NEGLIGIBLE))
    _require(_is_steady(x))
    return 1 / x


def _is_steady(x: acb) -> bool:
    return bool(x.rad() <= abs(x.mid()) / 3)


def _power(base: acb, exponent: acb) -> acb:
    if exponent.is_exact() and exponent.imag == 0:
        power = exponent.real
        if power.is_integer() and 0 <= power <= 8:
            return base ** int(power.unique_fmpz())
        if power > 0 and (bound := base.abs_upper() ** power) < _NEGLIGIBLE:
            return acb(arb(0, bound))
        if power.is_integer() and base.real < 0:
            return _power(-base, exponent) * (-1) ** int(power.unique_fmpz())
    return _analytic("exp", exponent * _analytic("log", base))


def _analytic(kind: str, x: acb) -> acb:
    if kind == "log10":
        return _analytic("log", x) / arb(10).log()
    if x.rad() == 0:
        return getattr(x, kind)()
    if kind == "exp" and x.real < _NEGLIGIBLE.log():
        return acb(arb(0, _NEGLIGIBLE))
    if kind in ("sqrt", "log"):
        _require(_is_steady(x))
    elif kind in ("asin", "acos"):
        _require(_is_steady(1 - x * x))
    elif kind in ("tanh", "atan"):
        _require(x.rad() < 0.5 or (x.imag == 0 and _is_steady(x)))
    elif kind == "tan":
        _require(_is_steady(x.cos()))
    elif kind in ("exp", "cosh") and x.imag == 0 and x.abs_lower() > -_NEGLIGIBLE.log():
        # So large that it matters only as a divisor; a ball cannot span such a range, so its least value stands in.
        return acb(getattr(x.abs_lower(), kind)())
    else:
        _require(x.rad() < _GENTLE)
    value = getattr(x, kind)()
    _require(value.is_finite())
    return value
