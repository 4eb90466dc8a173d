"""Units, which only advice and pictures know: all times are in one unit, and all rates in its inverse."""

import re
from typing import Any

from manyspin.errors import unknown

_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}


def without_unit(number: str, word: str) -> str | None:
    """How to write `number word`, if the word is a unit."""
    unit = re.fullmatch(rf"([{''.join(_PREFIXES)}]?)(s|sec|[Hh]z)", word)
    if unit is None or not re.fullmatch(r"[+-]?[\d._]+([eE][+-]?\d{1,5})?", number):
        return None
    digits, _, exponent = number.lower().partition("e")
    power = int(exponent or 0) + _PREFIXES[unit[1]]
    value = f"{digits}e{power}" if power else digits
    if unit[2] in ("s", "sec"):
        return f"there are no units. With all times in seconds, write {value}."
    return f"there are no units. With all times in seconds, write 2*pi*{value} for an angular frequency, or {value}."


_TIME_UNITS = {"s": 1.0, "ms": 1e3, "µs": 1e6, "ns": 1e9}


def time_axis(unit: Any) -> tuple[float, str]:
    """For pictures of times in seconds: their factor, and the unit as it is written."""
    spelled = re.sub("^[uμ]", "µ", str(unit).strip().lower().removesuffix("ec"))
    if spelled not in _TIME_UNITS:
        raise unknown("unit of time", unit, _TIME_UNITS)
    return _TIME_UNITS[spelled], spelled
