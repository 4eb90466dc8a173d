"""Advice for those who type a unit. There are none: all times are in one unit, and all rates in its inverse."""

import re

_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}


def without_unit(number: str, word: str) -> str | None:
    """How to write `number word`, if the word is a unit."""
    unit = re.fullmatch(rf"([{''.join(_PREFIXES)}]?)(s|sec|[Hh]z)", word)
    if unit is None or not re.fullmatch(r"[\d._eE+-]+", number):
        return None
    digits, _, exponent = number.lower().partition("e")
    power = int(exponent[:6] or 0) + _PREFIXES[unit[1]]
    value = f"{digits}e{power}" if power else digits
    if unit[2] in ("s", "sec"):
        return f"there are no units. With all times in seconds, write {value}."
    return f"there are no units. With all times in seconds, write 2*pi*{value} for an angular frequency, or {value}."
