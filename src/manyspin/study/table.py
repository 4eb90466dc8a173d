"""A table of a study file, whose keys may be in any letter case and none of which is ignored."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from manyspin.errors import InputError, shown, unknown
from manyspin.expressions.tokens import is_name, plain_name


def table(
    content: Any, keys: Iterable[str], required: Iterable[str] = (), also: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """`content` with its keys spelled as in `keys`. `also` holds other spellings of some."""
    known = list(keys)
    if not isinstance(content, Mapping):
        raise InputError(f"expected a table with keys among {', '.join(known)}, got {shown(content)}")
    entries: dict[str, Any] = {}
    for key, value in content.items():
        other = (also or {}).get(plain_name(str(key)).lower())
        spelled = other if other and other in known else spelling(key, known, "key")
        if spelled in entries:
            raise InputError(f"the key {spelled!r} is given twice. Keep one.")
        entries[spelled] = value
    for key in required:
        if key not in entries:
            raise InputError(f"the key {key!r} is missing")
    return entries


def spelling(word: Any, known: Iterable[str], kind: str) -> str:
    """The one of `known` that `word` is, but for letter case and stray spaces."""
    choices, plain = list(known), plain_name(str(word))
    matches = [plain] if plain in choices else [choice for choice in choices if choice.lower() == plain.lower()]
    if len(matches) != 1:
        raise unknown(kind, word, choices)
    return matches[0]


def one_of(entries: Mapping[str, Any], kinds: Iterable[str]) -> str:
    """The only one of `kinds` that is a key of `entries`."""
    choices = list(kinds)
    present = [kind for kind in choices if kind in entries]
    if len(present) != 1:
        raise InputError(f"give exactly one of {', '.join(choices)}; got {' and '.join(present) or 'none'}")
    return present[0]


def listed(content: Any) -> list[Any]:
    """A single entry may stand without its brackets."""
    return list(content) if isinstance(content, list | tuple) else [content]


def by_name(content: Any) -> dict[str, Any]:
    if not isinstance(content, Mapping):
        raise InputError(f"expected a table of names and values, got {shown(content)}")
    return named(content.items())


def named(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        name = plain_name(str(key))
        if not isinstance(key, str) or not is_name(key.strip()) or not is_name(name):
            raise InputError(f"{shown(key)} cannot be a name. Use letters, digits and _, with a letter first.")
        if name in entries:
            raise InputError(f"{name} is given twice. Keep one.")
        entries[name] = value
    return entries
