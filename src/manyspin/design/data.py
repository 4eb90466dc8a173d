"""Measured values, matched to the observables of a problem."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from manyspin import limits
from manyspin.arrays import Floats
from manyspin.design.cells import Numbers, rows_of
from manyspin.errors import InputError, LimitError, located, shown, unknown
from manyspin.files import decode, read_bytes
from manyspin.problem.problem import Problem

_AXES = {False: ("t", "time", "times"), True: ("omega", "frequency", "frequencies")}
_UNIT = re.compile(r"\s*(?:[(\[]\s*(\w+)\s*[)\]]|/\s*(\w+))$")
_ERROR = re.compile(r"[\s_]+(?:error|err)$", re.IGNORECASE)


@dataclass(frozen=True)
class Measured:
    name: str
    observable: str
    is_imaginary: bool
    points: Floats  # rising
    values: Floats
    errors: Floats | None

    def part(self, values: Any) -> Floats:
        """What it holds of the observable's values."""
        return np.asarray(values.imag if self.is_imaginary else values.real)


@dataclass(frozen=True)
class Data:
    columns: list[Measured]

    @property
    def points(self) -> Floats:
        return np.unique(np.concatenate([column.points for column in self.columns]))


class _Table(NamedTuple):
    headers: list[str]
    numbers: Floats  # [row, column]
    places: list[str]  # of each row


def _folded(text: str) -> str:
    return "".join(text.casefold().split())


def _is_axis(header: str, problem: Problem) -> bool:
    return header not in problem.observables and _folded(_UNIT.sub("", header)) in _AXES[problem.is_over_frequencies]


def _from_file(path: Path, problem: Problem) -> _Table:
    found = rows_of(decode(read_bytes(path, limits.DATA_BYTES)), lambda header: _is_axis(header, problem))
    if found is None:
        axis, name = _AXES[problem.is_over_frequencies][0], next(iter(problem.observables))
        raise InputError(
            f"no line names a column {axis} and another. The header should be like: {axis}, {name}, {name} error"
        )
    (_, headers), rows, delimiter = found
    _check_length(len(rows))
    for line, cells in rows:
        if any(cells[len(headers) :]) or (delimiter == " " and len(cells) != len(headers)):
            hint = " With decimal commas, separate the cells by semicolons." * (delimiter == ",")
            raise InputError(f"line {line} has {len(cells)} cells, but the header has {len(headers)}.{hint}")
    cells_at = [
        (f"line {line}, column {shown(header)}", cell)
        for line, cells in rows
        for header, cell in zip(headers, [*cells, *[""] * len(headers)], strict=False)
    ]
    _match(headers, problem)  # a column of remarks is better named than its first cell
    read, numbers = Numbers(cells_at, delimiter), []
    for place, cell in cells_at:
        with located(place):
            numbers.append(read(cell))
    return _Table(headers, np.reshape(numbers, (len(rows), len(headers))), [f"line {row.line}" for row in rows])


def _check_length(count: int) -> None:
    if count > limits.TIME_POINTS:
        raise LimitError(f"the data can have at most {limits.TIME_POINTS:,} rows, got {count:,}")


def _unmasked(column: Any) -> Any:
    """With NaN for what a mask hides."""
    if np.ma.isMaskedArray(column) and column.dtype.kind in "iuf":
        return np.ma.filled(column.astype(float), np.nan)
    try:
        return np.asarray(column)
    except ValueError:  # its rows differ in length
        return np.array(None)


def _from_columns(given: Any) -> _Table:
    if not hasattr(given, "keys"):
        raise InputError(f"the data are the path of a file, or columns by name, got {shown(given)}")
    columns = {str(name): _unmasked(given[name]) for name in given.keys()}  # noqa: SIM118 (a data frame has keys too)
    for name, column in columns.items():
        if column.dtype.kind not in "iuf" or column.shape != next(iter(columns.values())).shape or column.ndim != 1:
            raise InputError(f"the column {shown(name)} must be a list of real numbers, as long as the others")
        if np.isinf(column).any():
            raise InputError(f"the column {shown(name)} holds an infinite number")
        _check_length(len(column))
    numbers = np.array(list(columns.values()), dtype=float).T
    return _Table(list(columns), numbers, [f"row {k}" for k in range(len(numbers))])


def _targets(problem: Problem) -> dict[str, tuple[str, bool]]:
    """For each header of values: its observable, and whether it is the imaginary part."""
    targets: dict[str, tuple[str, bool]] = {}
    for name, observable in problem.observables.items():
        targets |= (
            {name: (name, False)} if observable.is_real else {f"Re {name}": (name, False), f"Im {name}": (name, True)}
        )
    return targets


def _named(header: str, known: Sequence[str]) -> str | None:
    plain = header.strip().removeprefix("'")
    for same in (str, lambda text: "".join(text.split()), _folded):
        matches = [name for name in known if same(name) == same(plain)]
        if len(matches) > 1:
            raise InputError(f"the column {shown(header)} could be {' or '.join(matches)}. Spell it as the study does.")
        if matches:
            return matches[0]
    return None


def _match(headers: Sequence[str], problem: Problem) -> dict[tuple[str, str], int]:
    """The place of the ("axis", ""), and of each ("value", header) and ("error", observable or header)."""
    targets, places = list(_targets(problem)), dict[tuple[str, str], int]()
    for place, header in enumerate(headers):
        if _is_axis(header, problem):
            unit, key = _UNIT.search(header), ("axis", "")
            if unit and (problem.is_over_frequencies or (unit[1] or unit[2]).lower() not in ("s", "sec")):
                raise InputError(
                    f"the column {shown(header)} has a unit, and a study has none. Convert it to the study's, and "
                    "drop that."
                )
        elif name := _named(header, targets):
            key = "value", name
        elif _ERROR.search(header) and (
            name := _named(_ERROR.sub("", header), list(dict.fromkeys([*targets, *problem.observables])))
        ):
            key = "error", name
        elif header:
            choices = [*targets, *(f"{name} error" for name in problem.observables)]
            raise InputError(
                f"column {place + 1}: {unknown('observable', header, choices)} Add it to the study, or remove the "
                "column."
            )
        else:
            continue
        if places.setdefault(key, place) != place:
            raise InputError(f"columns {places[key] + 1} and {place + 1} both hold {shown(header)}. Keep one.")
    if ("axis", "") not in places:
        raise InputError(f"the data need a column {_AXES[problem.is_over_frequencies][0]}")
    return places


def _columns(table: _Table, problem: Problem) -> list[Measured]:
    places, columns = _match(table.headers, problem), []
    for nameless in set(range(len(table.headers))) - set(places.values()):
        cells = table.numbers[:, nameless]
        if np.isfinite(cells).any() and (nameless or np.any(cells % 1)):  # the first may just count the rows
            raise InputError(f"column {nameless + 1} holds numbers, but has no header")
    points = table.numbers[:, places["axis", ""]]

    def require(holds: Any, message: str) -> None:
        for row in np.flatnonzero(~holds)[:1]:
            raise InputError(f"{table.places[row]}: {message}")

    for header, (name, is_imaginary) in _targets(problem).items():
        place = places.get(("error", header), places.get(("error", name)))
        if ("value", header) not in places:
            if ("error", header) in places:
                raise InputError(f"there is a column of errors of {header}, but none of its values")
            continue
        values = table.numbers[:, places["value", header]]
        is_given = np.isfinite(values)
        errors = None if place is None or np.isnan(table.numbers[is_given, place]).all() else table.numbers[:, place]
        require(~is_given | np.isfinite(points), f"{header} has a value, but no time")
        require(~is_given | (points >= 0) | problem.is_over_frequencies, "a time cannot be negative")
        if errors is not None:
            require(~is_given | (errors >= 0), f"the error of {header} is missing or negative")
        order = np.lexsort((values, points) if errors is None else (errors, values, points))
        order = order[is_given[order]]
        if len(order):
            columns.append(
                Measured(
                    header, name, is_imaginary, points[order], values[order], None if errors is None else errors[order]
                )
            )
    return columns


def read_data(given: Any, problem: Problem) -> Data:
    """From a file, or from columns by name."""
    if problem.is_steady and not problem.is_over_frequencies:
        raise InputError("a steady state has no curve to fit. Give the study times or frequencies.")
    is_file = isinstance(given, str | os.PathLike)
    with located(os.fspath(given) if is_file else "the data"):
        columns = _columns(_from_file(Path(given), problem) if is_file else _from_columns(given), problem)
        if not columns:
            raise InputError("there are no values of any observable")
        without = [column.name for column in columns if column.errors is None]
        if 0 < len(without) < len(columns):
            raise InputError(f"{without[0]} has no errors, though other columns have. Add a column {without[0]} error.")
    return Data(columns)
