"""Splitting an expression into tokens, with the spellings that come from a PDF made plain."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from manyspin import limits
from manyspin.errors import InputError, LimitError

MINUS_SIGNS = "\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FIGURE DASH}"
INVISIBLE = "\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\N{WORD JOINER}"
_TIMES = "\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}\N{DOT OPERATOR}\N{ASTERISK OPERATOR}"
_PLAIN = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys(_TIMES, "*")
    | dict.fromkeys(INVISIBLE, " ")
    | {"\N{DIVISION SIGN}": "/", "\N{DIVISION SLASH}": "/", "\N{MODIFIER LETTER CIRCUMFLEX ACCENT}": "^"}
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(dict(zip("⁻" + _RAISED, "-0123456789", strict=True)))
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][+-]?[0-9]+)?(?:[jJ](?!\w))?)
    | (?P<name>{_NAME}(?:(?<=_)(?:[+-]|\{{(?:\w+|[+-])\}})|[₊₋]|[⁺⁻](?![{_RAISED}]))?)
    | (?P<raised>⁻?[{_RAISED}]+)
    | (?P<symbol>\*\*|[-+*/^(),†])""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Token:
    kind: Literal["number", "name", "raised", "symbol", "end"]
    text: str
    start: int
    stop: int


def pointing(source: str, place: int, message: str, kind: type[InputError] = InputError) -> InputError:
    """An error that shows the expression, with a mark under `place`."""
    start = max(place - 50, 0)
    excerpt = "".join(c if c.isprintable() else " " for c in source[start : place + 40])
    return kind(f"{message}\n    {excerpt}\n    {' ' * (place - start)}^")


def plain_name(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and mu."""
    plain = unicodedata.normalize("NFKC", name).strip().strip(INVISIBLE)
    return re.sub(r"_\{(.*)\}", r"_\1", plain.replace("\N{MINUS SIGN}", "-"))


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def tokenize(source: str) -> list[Token]:
    if len(source) > limits.EXPRESSION_LENGTH:
        raise LimitError(f"an expression can have at most {limits.EXPRESSION_LENGTH:,} characters, got {len(source):,}")
    text, tokens, place = source.translate(_PLAIN), [], 0
    while place < len(text):
        if text[place].isspace():
            place += 1
            continue
        match = _TOKEN.match(text, place)
        if match is None:
            hint = {
                "[": " Use round brackets.",
                "<": " Leave out the angle brackets.",
                "{": " Use round brackets.",
                "\\": " Write names without LaTeX.",
            }
            raise pointing(source, place, f"{source[place]!r} has no meaning here.{hint.get(text[place], '')}")
        word = match.group()
        if match.lastgroup == "name":
            tokens.append(Token("name", plain_name(word), *match.span()))
        elif match.lastgroup == "raised":
            tokens.append(Token("raised", word.translate(_LOWERED), *match.span()))
        else:
            tokens.append(Token("number" if match.lastgroup == "number" else "symbol", word, *match.span()))
        place = match.end()
    return [*tokens, Token("end", "", len(text), len(text))]
