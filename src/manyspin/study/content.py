"""A study from Python as the plain data that a file would give, so that whatever is solved can also be stored."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set, Sized
from itertools import islice
from typing import Any

from manyspin import limits
from manyspin.algebra.scalar import is_number
from manyspin.errors import InputError, LimitError, located, shown


def storable(content: Any) -> Any:
    """A copy in which every sequence is a list."""
    if isinstance(content, str | bool) or is_number(content):
        return content
    if isinstance(content, Mapping):
        copy = {}
        for key, value in content.items():
            with located(str(key)):
                copy[key] = storable(value)
        return copy
    if getattr(content, "ndim", None) == 0:  # a truth value of numpy's, or one entry of an xarray
        return storable(content.item())
    if isinstance(content, Iterable) and not isinstance(content, Set | bytes):
        if isinstance(content, Sized) and len(content) > limits.AMPLITUDES:
            raise LimitError(f"a list can have at most {limits.AMPLITUDES:,} entries, got {len(content):,}")
        entries = list(islice(content, limits.AMPLITUDES + 1))
        return storable(entries) if len(entries) > limits.AMPLITUDES else list(map(storable, entries))
    raise InputError(f"expected a number, text, a list or a table, got {shown(content)}")
