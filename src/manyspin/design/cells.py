"""The cells of a data file and the numbers in them, as people and spreadsheets write those."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from manyspin.errors import InputError, shown
from manyspin.expressions.tokens import INVISIBLE, MINUS_SIGNS

_DELIMITERS = ",;\t|"
_HEADER_LINES = 200  # above which only a title can stand
_MISSING = {"", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none"}
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d*)?")
_COMMENT = re.compile(r"```|#(?![A-Z/0]+[!?]$|N/A$|#+$)")  # but not a spreadsheet's error, such as #DIV/0!
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)


class Row(NamedTuple):
    line: int
    cells: list[str]


def _tidy(cell: str) -> str:
    return " ".join(re.sub(f"[{INVISIBLE}\x1a]", "", cell).split())


def _split(text: str, delimiter: str) -> Iterable[Row]:
    if delimiter == " ":
        return (Row(k, re.split(r"\s+(?!error\b)", line.strip())) for k, line in enumerate(text.split("\n"), start=1))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    return (Row(reader.line_num, cells) for cells in reader)


def _joined(cells: list[str], delimiter: str) -> list[str]:
    """A header such as cov(Sy, Sz) may lack its quotes."""
    joined: list[str] = []
    for cell in cells:
        if joined and joined[-1].count("(") > joined[-1].count(")"):
            joined[-1] += delimiter + cell
        else:
            joined.append(cell)
    return joined


def rows_of(text: str, is_axis: Callable[[str], bool]) -> tuple[Row, list[Row], str] | None:
    """The header, which is the first row with the axis, the rows below it that hold anything, and the delimiter."""
    top, found = "\n".join(text.split("\n", _HEADER_LINES)[:_HEADER_LINES]), []
    try:
        for delimiter in _DELIMITERS + " ":
            for line, cells in _split(top, delimiter):
                names = [_tidy(cell.lstrip("#") if not k else cell) for k, cell in enumerate(_joined(cells, delimiter))]
                names = names[1:] if delimiter == " " and not names[0] else names
                if sum(map(bool, names)) > 1 and any(map(is_axis, names)):
                    found.append((delimiter == " ", line, delimiter, names))
                    break
        if not found:
            return None
        _, line, delimiter, names = min(found)
        rows = [Row(row.line, list(map(_tidy, row.cells))) for row in _split(text, delimiter) if row.line > line]
    except csv.Error as error:
        raise InputError(f"this is no table: {error}") from None
    kept = [row for row in rows if any(row.cells) and not _COMMENT.match(row.cells[0]) and row.cells != names]
    return Row(line, names), kept, delimiter


def _plain(cell: str) -> str:
    text = re.sub(
        f"[{MINUS_SIGNS}]", "-", unicodedata.normalize("NFKC", cell) if not re.search("[⁰-⁹²³¹]", cell) else cell
    )
    text = text.removeprefix("'").lower()
    return re.sub("[ '\u2019]", "", text) if _SPACED.fullmatch(text) else text


def _decimal_mark(text: str) -> str | None:
    """The one that this number proves, if any."""
    if "." in text and "," in text:
        return max(".,", key=text.rfind)
    for mark, other in (".,", ",."):
        if mark in text:
            return other if text.count(mark) > 1 else None if _GROUPED[mark].fullmatch(text) else mark
    return None


class Numbers:
    """Whether a comma or a point marks the decimals is decided for the whole file."""

    def __init__(self, cells: Sequence[tuple[str, str]], delimiter: str) -> None:
        """Each cell comes with its place."""
        proofs = {
            _decimal_mark(_plain(cell)): (place, cell) for place, cell in reversed(cells) if re.search(r"\d", cell)
        }
        proofs.pop(None, None)
        if len(proofs) > 1:
            first, second = (f"{shown(cell)} at {place}" for place, cell in proofs.values())
            raise InputError(f"{first} and {second} mark their decimals differently. Use one kind of mark.")
        self._mark = next(iter(proofs), None)
        self._doubtful = "," + "." * (delimiter == ";")

    def __call__(self, cell: str) -> float:
        text, mark = _plain(cell), self._mark or "."
        if text in _MISSING:
            return math.nan
        other = ",."[mark == ","]
        if self._mark is None and any(_GROUPED[one].fullmatch(text) for one in self._doubtful):
            raise InputError(
                f"{shown(cell)} is ambiguous: its mark may stand for decimals or for thousands. Write it with a "
                "fourth decimal, or without the mark."
            )
        if other in text and _GROUPED[other].fullmatch(text.partition(mark)[0]):
            text = text.replace(other, "")
        if other in text or not _NUMBER.fullmatch(text := text.replace(mark, ".")) or not math.isfinite(float(text)):
            raise InputError(
                f"{shown(cell)} is no plain number. Leave out any unit, and give its error in a column of its own."
            )
        return float(text)
