"""From the text of a study file, as people type it, to its content."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Any

from manyspin import limits
from manyspin.errors import InputError, LimitError
from manyspin.expressions.tokens import INVISIBLE, MINUS_SIGNS, plain_name, pointing
from manyspin.expressions.units import without_unit
from manyspin.files import decode, read_bytes

_DOUBLE = "\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}\N{DOUBLE LOW-9 QUOTATION MARK}«»"
_SINGLE = "\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}\N{SINGLE LOW-9 QUOTATION MARK}"
_PIECE = re.compile(
    rf"""(?P<comment>\#[^\n]*|```[^\n]*)
    | (?P<block>\"\"\"[\s\S]*?\"\"\"|'''[\s\S]*?''')
    | ["{_DOUBLE}](?P<double>(?:\\.|[^\\\n"{_DOUBLE}])*+)["{_DOUBLE}]
    | ['{_SINGLE}](?P<single>[^\n'{_SINGLE}]*+)['{_SINGLE}]
    | (?P<key>[^\W\d]\w*+)(?=[^\S\n]*+[=.\]])
    | (?P<word>[^\W\d]\w*+)
    | (?P<number>\d[\d_]*+\.?+[\d_]*+|\.\d[\d_]*+)
    | (?P<minus>[{MINUS_SIGNS}])
    | (?P<space>[^\S\n\t ]|[{INVISIBLE}\x1a])""",
    re.VERBOSE,
)
_PIECE_AROUND_QUOTES = re.compile(
    rf"""(?P<straight>"(?!"")(?:\\.|[^\\\n"])*+"|'(?!'')[^\n']*+') | {_PIECE.pattern}""", re.VERBOSE
)


def read_study(path: Path) -> dict[str, Any]:
    return parse_toml(decode(read_bytes(path, limits.FILE_BYTES)))


def parse_toml(text: str) -> dict[str, Any]:
    """Valid TOML stands as it is. Otherwise it is mended: first around the text in straight quotes, then everywhere."""
    for pieces in (None, _PIECE_AROUND_QUOTES, _PIECE):
        plain = text if pieces is None else pieces.sub(_strict, text)
        try:
            return tomllib.loads(plain)
        except tomllib.TOMLDecodeError as error:
            failure = _explained(str(error), plain)
        except (RecursionError, ValueError):
            raise LimitError("the file has brackets nested too deeply, or a number of thousands of digits") from None
    raise failure


def _strict(piece: re.Match[str]) -> str:
    """The spelling that TOML demands for one piece of the file."""
    kind = piece.lastgroup
    text = piece.group(kind or 0)
    if kind == "double" or (kind == "key" and not text.isascii()):
        return f'"{text}"'
    if kind in ("key", "word") and text.lower() in ("true", "false"):
        return text.lower()
    if kind == "number":
        return f"{'0' * text.startswith('.')}{text}{'0' * text.endswith('.')}"
    return {"comment": "", "single": f"'{text}'", "minus": "-", "space": " "}.get(kind or "", text)


def _explained(message: str, text: str) -> InputError:
    lines = text.rstrip().split("\n")
    place = re.search(r" \(at (?:line (\d+), column (\d+)|end of document)\)", message)
    if place is None:
        return InputError(message)
    number = min(int(place[1] or len(lines)), len(lines))
    line = lines[number - 1]
    column = min(int(place[2] or len(line) + 1) - 1, len(line))
    cause = message[: place.start()]
    if comma := re.search(r"=\s*(-?\d{1,30}),(\d{1,30})", line):
        cause = (
            f"a comma between digits is ambiguous. Write {comma[1]}.{comma[2]} for a decimal, or {comma[1]}{comma[2]}"
        )
    elif "overwrite" in cause or "twice" in cause or "Duplicate" in cause:
        cause = "this key or table is given twice. Keep one"
    elif "\\" in line:
        cause += ". Write names without LaTeX: chi, or the Greek letter itself"
    elif cause.startswith(("Invalid value", "Expected newline", "Unclosed inline")):
        cause += '. Put text and expressions in quotes, as in rate = "2*chi", and commas between entries'
        if (unit := re.search(r"=\s*([\d._eE+-]+)\s*(\w+)", line)) and (
            advice := without_unit(unit[1], plain_name(unit[2]))
        ):
            cause = advice.removesuffix(".")
    return pointing(line, column, f"line {number}: {cause}.")
